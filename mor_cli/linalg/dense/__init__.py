"""Decompositions and matrix equations for full matrices."""
