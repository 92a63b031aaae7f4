"""`mor explore`: every method over a range of orders, on one balancing."""

from dataclasses import dataclass

import numpy as np

from mor_cli.errors import ReductionError
from mor_cli.kinds.plan import Plan
from mor_cli.options import Comparison
from mor_cli.pipeline.driver import run_plan
from mor_cli.pipeline.ordering import reduce_to_order
from mor_cli.pipeline.outcome import Outcome
from mor_cli.pipeline.signals import restated

# The range of orders ends where the values fall below this share of the first, or near what the solver resolves,
# or at this many states: a model beyond any of them is hardly a reduced one.
_SMALLEST_VALUE, _ABOVE_FLOOR, _MOST_STATES = 1e-10, 100, 100
# A method that optimizes each result gets this many orders, unless all methods do.
_FEW_ORDERS = 3
# Every other method gets at least this many, where the model has them.
_MANY_ORDERS = 32


@dataclass(frozen=True)
class Attempt:
    """What `mor reduce` gives for a method and an order. With no outcome, the last of the notes says why."""

    method: str
    order: int
    outcome: Outcome | None
    notes: list[str]


def run_exploration(plans: list[Plan], comparison: Comparison, most_results: int) -> list[Attempt]:
    """Verified results at the comparison's orders; or if it has none, forecasts at every useful order that has room."""
    attempts = []
    are_costly = [plan.method.is_costly for plan in plans]
    room = (most_results - _FEW_ORDERS * sum(are_costly)) // max(1, len(plans) - sum(are_costly))
    for plan, is_costly in zip(plans, are_costly):
        count = _FEW_ORDERS if is_costly and not all(are_costly) else max(_MANY_ORDERS, room)
        orders = sorted(set(comparison.order) or _coarse_to_fine(_useful_orders(plan))[:count])
        attempts += [_attempt(plan, comparison, order) for order in orders]
    if not any(attempt.outcome for attempt in attempts):
        raise ReductionError(attempts[-1].notes[-1])
    return attempts


def _attempt(plan: Plan, comparison: Comparison, order: int) -> Attempt:
    journal, name = plan.journal, plan.method.name
    shared, journal.warnings = journal.warnings, []
    try:
        request = comparison.request(name, order)
        if comparison.order:
            outcome = run_plan(plan, request)
        else:
            outcome = restated(reduce_to_order(plan, order, "forecast"), "forecast")
        return Attempt(name, order, outcome, journal.warnings)
    except ReductionError as refusal:
        return Attempt(name, order, None, [str(refusal)])
    finally:
        journal.warnings = shared


def _useful_orders(plan: Plan) -> list[int]:
    values, fixed = plan.prepared.values, max(plan.fixed_orders)
    largest = max(step.max(initial=0.0) for step in values.by_step)
    least = max(_SMALLEST_VALUE * largest, _ABOVE_FLOOR * values.floor)
    count = min(_MOST_STATES, max(int(np.count_nonzero(step > least)) for step in values.by_step))
    highest = (
        fixed + _MANY_ORDERS * 2
        if plan.prepared.transfer.is_focused or plan.method.keeps_boundary
        else max(plan.prepared.fixed_orders) + count
    )
    orders = sorted({max(plan.total_orders(cut)) for cut in plan.cuts()})
    return [order for order in orders if max(1, fixed) <= order <= highest] or orders[-1:]


def _coarse_to_fine(orders: list[int]) -> list[int]:
    """Both ends first, and then always the order farthest from those before it, so that any start covers the range.

    Distances are between square roots, since one state matters more at a low order than at a high one.
    """
    places, chosen = np.sqrt(orders), [0]
    while len(chosen) < len(orders):
        chosen.append(int(np.abs(places[:, None] - places[chosen]).min(axis=1).argmax()))
    return [orders[position] for position in chosen]
