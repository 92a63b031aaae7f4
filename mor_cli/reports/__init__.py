"""One report value, and its JSON, terminal, plot, HTML and JUnit views."""
