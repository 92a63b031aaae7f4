"""Iterations that only multiply by a large matrix and solve with it."""
