"""G(s) of a model as it is stored. Nothing here knows of any reduction."""
