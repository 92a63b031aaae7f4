"""Hankel reduction by one distinct value at a time."""

from mor_cli.balancing.balancing import Balancing
from mor_cli.methods.allpass import peel
from mor_cli.methods.approximation import Approximation
from mor_cli.methods.candidates import best_of


def stepwise_hankel(balancing: Balancing, order: int, tune: bool) -> Approximation:
    """Each step is Hankel-optimal and leaves an all-pass error, so ‖G − G_r‖∞ ≤ the sum of the distinct values.

    The result keeps the leading values, but need not be Hankel-optimal itself. O(n³·m).
    """
    zero = balancing.values.zeros[0]
    return best_of(balancing, order, tune, [lambda system, sigma: Approximation(*peel(system, sigma, order, zero))])
