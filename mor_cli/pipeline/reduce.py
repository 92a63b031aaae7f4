"""`mor reduce`: from a request to a verified result."""

import math
from dataclasses import replace

from mor_cli.errors import ReductionError
from mor_cli.goals.goal import Goal
from mor_cli.options import Request
from mor_cli.pipeline.ordering import reduce_to_bound, reduce_to_error, reduce_to_order
from mor_cli.pipeline.outcome import Outcome
from mor_cli.pipeline.plans.base import Plan
from mor_cli.pipeline.plans.choice import plan_for
from mor_cli.pipeline.plans.time_invariant import TimeInvariantPlan
from mor_cli.pipeline.prepared.base import NCF_ADVICE, Prepared


def run_reduction(prepared: Prepared, request: Request, goal: Goal) -> Outcome:
    return run_plan(prepare_plan(prepared, request, goal), request)


def prepare_plan(prepared: Prepared, request: Request, goal: Goal) -> Plan:
    plan = plan_for(prepared, request, goal)
    if plan.takes_all_poles:
        return plan
    if (
        request.order is not None
        and isinstance(plan, TimeInvariantPlan)
        and (roomy := _with_room_for(prepared, request.order)) is not prepared
    ):
        plan = plan_for(roomy, request, goal)
    else:
        _require_stable_part(prepared)
    warn_of_kept_states(plan.prepared)
    return plan


def run_plan(plan: Plan, request: Request) -> Outcome:
    prepared, target = plan.prepared, request.max_error or request.tol
    if request.rtol:
        target = request.rtol * (plan.objective.scale if plan.objective else prepared.peak_gain)
    if target is None:
        outcome = reduce_to_order(plan, plan.order_of_band() if request.order is None else request.order)
    elif plan.has_bound and not request.max_error:
        outcome = reduce_to_bound(plan, target)
    else:
        outcome = reduce_to_error(plan, target)
    prepared.journal.warn(*outcome.candidate.notes, *outcome.warnings)
    if outcome.candidate.variant == "plain bt" and plan.method.name != "bt":
        prepared.journal.warn(f"plain bt met the goal better than {plan.method.name}, so the DC gain is not matched")
    if plan.goal.horizon and not prepared.parts.model.is_discrete and outcome.errors and outcome.errors.h2 == math.inf:
        prepared.journal.warn("the result's D differs from the model's; that impulse at t = 0 is not in the objective")
    return replace(outcome, errors=None) if prepared.settings.verify == "none" else outcome


def _with_room_for(prepared: Prepared, order: int | tuple[int, ...]) -> Prepared:
    """Hidden modes are dropped only if the order leaves no room for them."""
    if not (prepared.hidden_order and isinstance(order, int) and order < prepared.fixed_orders[0]):
        return prepared
    prepared.journal.warn(
        f"order {order} has no room for the {prepared.hidden_order} hidden unstable or marginal states, so they were "
        "dropped; the response is the same, but the result no longer shows how they can drift"
    )
    return prepared.without_hidden_modes()


def warn_of_kept_states(prepared: Prepared) -> None:
    if prepared.kept_order:
        kind = "inside the --offset margin" if prepared.parts.is_stable else "unstable or marginal"
        count = "1 pole is" if prepared.kept_order == 1 else f"{prepared.kept_order} poles are"
        rest = (
            "values, bounds and errors are those of the rest"
            if _has_stable_part(prepared)
            else "there is no stable part to reduce"
        )
        prepared.journal.warn(f"{count} {kind} and kept exactly; {rest}")
    if prepared.hidden_order:
        prepared.journal.warn(
            f"{prepared.hidden_order} of those are hidden: no input reaches them or no output sees them. "
            f"An --order below {prepared.fixed_orders[0]} drops them"
        )
    if hint := prepared.hint():
        prepared.journal.warn(hint)


def _require_stable_part(prepared: Prepared) -> None:
    if prepared.kept_order and not _has_stable_part(prepared):
        advice = prepared.hint() or (
            "lower --offset"
            if prepared.parts.is_stable
            else NCF_ADVICE
            if prepared.suits_coprime_factors
            else "stabilize it with feedback first, or use it as it is"
        )
        raise ReductionError(
            f"the model has no stable part to reduce: all {prepared.kept_order} of its poles must be kept (the minimum "
            f"order is {max(prepared.fixed_orders) - prepared.hidden_order}); {advice}"
        )


def _has_stable_part(prepared: Prepared) -> bool:
    return any(len(values) for values in prepared.values.by_step)
