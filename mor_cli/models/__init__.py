"""The model types, their validation, and the forms that a model takes during the work."""
