"""Each kind of model as the judge sees it: its stored response, and hints on where to look."""
