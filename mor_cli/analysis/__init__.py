"""Norms, peaks and responses of one model."""
