"""The response of a model to a signal."""
