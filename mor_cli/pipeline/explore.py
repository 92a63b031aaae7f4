"""`mor explore`: every method over a range of orders, on one balancing."""

import time
from dataclasses import dataclass

import numpy as np

from mor_cli.analysis.goal import Goal
from mor_cli.errors import ReductionError
from mor_cli.options import Comparison
from mor_cli.pipeline.compare import compared_plans
from mor_cli.pipeline.outcome import Outcome
from mor_cli.pipeline.plans.base import Plan
from mor_cli.pipeline.reduce import run_plan
from mor_cli.pipeline.reducers.base import Reducer

# The range of orders ends where the values fall below this share of the first, or near what the solver resolves,
# or at this many states: a model beyond any of them is hardly a reduced one.
_SMALLEST_VALUE, _ABOVE_FLOOR, _MOST_STATES = 1e-7, 100, 100
# The gaps between orders are filled for this long, but every method gets these few.
_SECONDS, _FEWEST_ORDERS = 7.0, 4


@dataclass(frozen=True)
class Attempt:
    """What `mor reduce` gives for a method and an order. With no outcome, the last of the notes says why."""

    method: str
    order: int
    outcome: Outcome | None
    notes: list[str]


def run_exploration(reducer: Reducer, comparison: Comparison, goal: Goal, most_results: int) -> list[Attempt]:
    """At the comparison's orders, or if it has none at as many as time and `most_results` allow.

    The methods share the time equally, so a slow one has fewer orders than the others.
    """
    plans = compared_plans(reducer, comparison, goal)
    most_orders = max(_FEWEST_ORDERS, most_results // len(plans))
    orders = sorted(set(comparison.order)) or _coarse_to_fine(_useful_orders(plans[0]))[:most_orders]
    required = len(orders) if comparison.order else min(len(orders), _FEWEST_ORDERS)
    done: dict[Plan, list[Attempt]] = {plan: [] for plan in plans}
    seconds = dict.fromkeys(plans, 0.0)
    while True:
        wanted = len(orders) if sum(seconds.values()) < _SECONDS else required
        if not (unfinished := [plan for plan in plans if len(done[plan]) < wanted]):
            break
        plan, start = min(unfinished, key=seconds.__getitem__), time.monotonic()
        done[plan].append(_attempt(plan, comparison, orders[len(done[plan])]))
        seconds[plan] += time.monotonic() - start
    attempts = [attempt for each in done.values() for attempt in sorted(each, key=lambda attempt: attempt.order)]
    if not any(attempt.outcome for attempt in attempts):
        raise ReductionError(attempts[-1].notes[-1])
    return attempts


def _attempt(plan: Plan, comparison: Comparison, order: int) -> Attempt:
    journal, name = plan.journal, plan.method.name
    shared, journal.warnings = journal.warnings, []
    try:
        return Attempt(name, order, run_plan(plan, comparison.request(name, order)), journal.warnings)
    except ReductionError as refusal:
        return Attempt(name, order, None, [str(refusal)])
    finally:
        journal.warnings = shared


def _useful_orders(plan: Plan) -> list[int]:
    values, fixed = plan.reducer.values, max(plan.fixed_orders)
    largest = max(step.max(initial=0.0) for step in values.by_step)
    least = max(_SMALLEST_VALUE * largest, _ABOVE_FLOOR * values.floor)
    count = min(_MOST_STATES, max(int(np.count_nonzero(step > least)) for step in values.by_step))
    highest = max(plan.reducer.fixed_orders) + count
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
