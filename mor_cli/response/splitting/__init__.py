"""A small model as the sum of a stable part, poles that are kept exactly, and a polynomial. Start at dense.py."""
