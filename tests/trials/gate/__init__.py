"""Sound results that are spoiled in every way that applies, and how wrong each then is. `mor check` must tell."""
