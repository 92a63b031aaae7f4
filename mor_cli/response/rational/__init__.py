"""Partial fractions, and fitting them to samples of a response."""
