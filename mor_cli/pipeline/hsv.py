"""`mor hsv`: the Hankel singular values, and the bounds at each order."""

import numpy as np

from mor_cli.balancing.values import Truncation
from mor_cli.goals.goal import Goal
from mor_cli.options import Request
from mor_cli.pipeline.plans.choice import plan_for
from mor_cli.pipeline.prepared.base import Prepared
from mor_cli.pipeline.reduce import warn_of_kept_states

# A long period has too many orders to list each with all its steps.
_MOST_LISTED_ORDERS = 50_000


def bounds_by_order(prepared: Prepared) -> list[tuple[Truncation, float]]:
    """The admissible cuts, each with the bound of balanced truncation."""
    warn_of_kept_states(prepared)
    plan = plan_for(prepared, Request(order=0), Goal())
    cuts = plan.cuts()
    count = min(len(cuts), max(2, _MOST_LISTED_ORDERS // len(prepared.fixed_orders)))
    listed = [cuts[int(position)] for position in np.linspace(0, len(cuts) - 1, count).round()]
    return [(cut, plan.a_priori_bound(cut)) for cut in listed]
