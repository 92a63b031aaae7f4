"""`mor compare`: several methods and orders on one balancing."""

from mor_cli.errors import ReductionError
from mor_cli.goals.goal import Goal
from mor_cli.models.systems import PeriodicSystem
from mor_cli.options import Comparison
from mor_cli.pipeline.outcome import Outcome
from mor_cli.pipeline.plans.base import Plan
from mor_cli.pipeline.prepared.base import Prepared
from mor_cli.pipeline.reduce import prepare_plan, run_plan, run_reduction


def compared_plans(prepared: Prepared, comparison: Comparison, goal: Goal) -> list[Plan]:
    """A method that was named must apply. Of `all` or the default ones, those that do not are left out."""
    is_periodic, plans = isinstance(prepared.parts.model, PeriodicSystem), []
    for name in comparison.candidates():
        if not comparison.names_methods and (name == "periodic-bt") != is_periodic:
            continue
        try:
            plans.append(prepare_plan(prepared, comparison.request(name, max(prepared.fixed_orders)), goal))
        except ReductionError as refusal:
            if comparison.method != ("all",):
                raise
            prepared.journal.warn(f"{name} was left out: {refusal}")
    if not plans:
        raise ReductionError("no method applies to this model with these options; drop some of them")
    return plans


def run_comparison(prepared: Prepared, comparison: Comparison, goal: Goal) -> list[tuple[int, Outcome]]:
    """Each result with the order that was asked for."""
    plans, results = compared_plans(prepared, comparison, goal), []
    for order in comparison.order:
        for plan in plans:
            request = comparison.request(plan.method.name, order)
            try:
                is_cramped = prepared.hidden_order and order < plan.fixed_orders[0]
                results.append(
                    (order, run_reduction(prepared, request, goal) if is_cramped else run_plan(plan, request))
                )
            except ReductionError as refusal:
                if comparison.method != ("all",) and not goal.plant:
                    raise
                prepared.journal.warn(f"{plan.method.name} has no result at order {order}: {refusal}")
    if not results:
        raise ReductionError(prepared.journal.warnings[-1])
    return results
