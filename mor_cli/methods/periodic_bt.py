"""Periodic descriptor balanced truncation."""

from mor_cli.balancing.periodic.balancing import PeriodicBalancing
from mor_cli.balancing.periodic.steps import Steps
from mor_cli.balancing.values import Cut


def periodic_truncation(balancing: PeriodicBalancing, cut: Cut) -> tuple[Steps, float]:
    """Keep cut[k] causal states at step k. O(K·n²·r).

    This is balanced truncation of the cyclic lift, so its error is at most twice the sum of all dropped values.
    Noncausal states are never dropped: they are constraints, and a model without one can be unstable.
    """
    return balancing.truncated(cut), 2 * balancing.values.tail(cut)
