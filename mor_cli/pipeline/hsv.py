"""`mor hsv`: the Hankel singular values, and the bounds at each order."""

import numpy as np

from mor_cli.balancing.values import Cut
from mor_cli.options import Request
from mor_cli.pipeline.reduce import warn_of_kept_states
from mor_cli.pipeline.reducers.base import Reducer

# A long period has too many orders to list each with all its steps.
_MOST_LISTED_ORDERS = 50_000


def bounds_by_order(reducer: Reducer) -> list[tuple[Cut, float]]:
    """The admissible cuts, each with the bound of balanced truncation."""
    warn_of_kept_states(reducer)
    cuts, method = reducer.values.admissible_cuts(), reducer.method_for(Request(order=0))
    count = min(len(cuts), max(2, _MOST_LISTED_ORDERS // len(reducer.fixed_orders)))
    listed = [cuts[int(position)] for position in np.linspace(0, len(cuts) - 1, count).round()]
    return [(cut, reducer.a_priori_bound(method, cut)) for cut in listed]
