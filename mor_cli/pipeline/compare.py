"""`mor compare`: several methods and orders on one balancing."""

from collections.abc import Callable

from mor_cli.errors import ReductionError
from mor_cli.judge.goal import Goal
from mor_cli.kinds.base import Prepared
from mor_cli.kinds.plan import Plan
from mor_cli.methods.catalog import METHODS
from mor_cli.options import Comparison, Request
from mor_cli.pipeline.driver import prepare_plan, run_plan
from mor_cli.pipeline.outcome import Outcome

# The model, prepared as `mor reduce` would prepare it for a request.
Preparer = Callable[[Request], Prepared]


def compared_plans(prepared_for: Preparer, requests: list[Request], comparison: Comparison, goal: Goal) -> list[Plan]:
    """A method that was named must apply. Of `all` or the default ones, those that do not are left out."""
    plans, left_out = [], []
    for request in requests:
        name = request.method
        try:
            prepared = prepared_for(request)
            if comparison.names_methods or prepared.offers(METHODS[name]):
                plans.append(prepare_plan(prepared, comparison.request(name, max(prepared.fixed_orders)), goal))
        except ReductionError as refusal:
            if comparison.names_methods or not (plans or comparison.method):
                raise
            left_out.append(f"{name} was left out: {refusal}")
    if not plans:
        raise ReductionError("no method applies to this model with these options; drop some of them")
    plans[0].journal.warn(*left_out)
    return plans


def run_comparison(prepared_for: Preparer, comparison: Comparison, goal: Goal) -> list[tuple[int, Outcome]]:
    """Each result with the order that was asked for."""
    plans, results = compared_plans(prepared_for, comparison.requests(), comparison, goal), []
    for order in comparison.order:
        for plan in plans:
            request, prepared = comparison.request(plan.method.name, order), plan.prepared
            try:
                results.append((order, run_plan(plan.with_room_for(order), request)))
            except ReductionError as refusal:
                if comparison.method != ("all",) and not goal.plants:
                    raise
                prepared.journal.warn(f"{plan.method.name} has no result at order {order}: {refusal}")
    if not results:
        raise ReductionError(plans[0].journal.warnings[-1])
    return results
