"""Matrix equations and decompositions. This package knows arrays, not models."""
