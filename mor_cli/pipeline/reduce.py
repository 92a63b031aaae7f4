"""`mor reduce`: from a request to a verified result."""

import math
from dataclasses import replace

from mor_cli.analysis.goal import Goal
from mor_cli.errors import ReductionError
from mor_cli.options import Request
from mor_cli.pipeline.ordering import reduce_to_bound, reduce_to_error, reduce_to_order
from mor_cli.pipeline.outcome import Outcome
from mor_cli.pipeline.plans.base import Plan
from mor_cli.pipeline.plans.choice import plan_for
from mor_cli.pipeline.reducers.base import NCF_ADVICE, Reducer


def run_reduction(reducer: Reducer, request: Request, goal: Goal) -> Outcome:
    return run_plan(prepare_plan(reducer, request, goal), request)


def prepare_plan(reducer: Reducer, request: Request, goal: Goal) -> Plan:
    plan = plan_for(reducer, request, goal)
    if plan.takes_all_poles:
        return plan
    if (
        request.order is not None
        and not request.second_order
        and (roomy := _with_room_for(reducer, request.order)) is not reducer
    ):
        plan = plan_for(roomy, request, goal)
    else:
        _require_stable_part(reducer)
    warn_of_kept_states(plan.reducer)
    return plan


def run_plan(plan: Plan, request: Request) -> Outcome:
    reducer, target = plan.reducer, request.max_error or request.tol
    if request.rtol:
        target = request.rtol * (plan.objective.scale if plan.objective else reducer.peak_gain)
    if target is None:
        outcome = reduce_to_order(plan, plan.order_of_band() if request.order is None else request.order)
    elif plan.has_bound and not request.max_error:
        outcome = reduce_to_bound(plan, target)
    else:
        outcome = reduce_to_error(plan, target)
    reducer.journal.warn(*outcome.warnings)
    if outcome.candidate.variant == "plain bt" and plan.method.name != "bt":
        reducer.journal.warn(f"plain bt met the goal better than {plan.method.name}, so the DC gain is not matched")
    if plan.goal.horizon and not reducer.parts.model.is_discrete and outcome.errors and outcome.errors.h2 == math.inf:
        reducer.journal.warn("the result's D differs from the model's; that impulse at t = 0 is not in the objective")
    return replace(outcome, errors=None) if reducer.settings.verify == "none" else outcome


def _with_room_for(reducer: Reducer, order: int | tuple[int, ...]) -> Reducer:
    """Hidden modes are dropped only if the order leaves no room for them."""
    if not (reducer.hidden_order and isinstance(order, int) and order < reducer.fixed_orders[0]):
        return reducer
    reducer.journal.warn(
        f"order {order} has no room for the {reducer.hidden_order} hidden unstable or marginal states, so they were "
        "dropped; the response is the same, but the result no longer shows how they can drift"
    )
    return reducer.without_hidden_modes()


def warn_of_kept_states(reducer: Reducer) -> None:
    if reducer.kept_order:
        kind = "inside the --offset margin" if reducer.parts.is_stable else "unstable or marginal"
        count = "1 pole is" if reducer.kept_order == 1 else f"{reducer.kept_order} poles are"
        rest = (
            "values, bounds and errors are those of the rest"
            if _has_stable_part(reducer)
            else "there is no stable part to reduce"
        )
        reducer.journal.warn(f"{count} {kind} and kept exactly; {rest}")
    if reducer.hidden_order:
        reducer.journal.warn(
            f"{reducer.hidden_order} of those are hidden: no input reaches them or no output sees them. "
            f"An --order below {reducer.fixed_orders[0]} drops them"
        )
    if hint := reducer.hint():
        reducer.journal.warn(hint)


def _require_stable_part(reducer: Reducer) -> None:
    if reducer.kept_order and not _has_stable_part(reducer):
        advice = reducer.hint() or (
            "lower --offset"
            if reducer.parts.is_stable
            else NCF_ADVICE
            if reducer.suits_coprime_factors
            else "stabilize it with feedback first, or use it as it is"
        )
        raise ReductionError(
            f"the model has no stable part to reduce: all {reducer.kept_order} of its poles must be kept (the minimum "
            f"order is {max(reducer.fixed_orders) - reducer.hidden_order}); {advice}"
        )


def _has_stable_part(reducer: Reducer) -> bool:
    return any(len(values) for values in reducer.values.by_step)
