"""Balanced truncation."""

from mor_cli.balancing.balancing import Balancing
from mor_cli.methods.approximation import Approximation


def balanced_truncation(balancing: Balancing, order: int) -> Approximation:
    """Keep the leading states of the balanced realization: ‖G − G_r‖∞ ≤ 2 Σ_{i>r} σ_i (Enns, Glover). O(n²·r)."""
    return Approximation(balancing.truncated(order), 2 * balancing.values.tail((order,)))
