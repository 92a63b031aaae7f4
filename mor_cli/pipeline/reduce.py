"""`mor reduce`: from a request to a verified result."""

from dataclasses import replace

from mor_cli.errors import ReductionError
from mor_cli.options import Request
from mor_cli.pipeline.ordering import reduce_to_bound, reduce_to_error, reduce_to_order
from mor_cli.pipeline.outcome import Outcome
from mor_cli.pipeline.reducers.base import Reducer


def run_reduction(reducer: Reducer, request: Request) -> Outcome:
    method, original = reducer.method_for(request), reducer
    if request.order is not None:
        reducer = _with_room_for(reducer, request.order)
    if reducer.parts is original.parts:
        _require_stable_part(reducer)
    warn_of_kept_states(reducer)
    if request.order is not None:
        outcome = reduce_to_order(reducer, method, request.order)
    elif request.max_error is not None:
        outcome = reduce_to_error(reducer, method, request.max_error)
    else:
        outcome = reduce_to_bound(reducer, method, request.tol or (request.rtol or 0.0) * reducer.peak_gain)
    reducer.journal.warn(*outcome.warnings)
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
            "lower --offset" if reducer.parts.is_stable else "stabilize it with feedback first, or use it as it is"
        )
        raise ReductionError(
            f"the model has no stable part to reduce: all {reducer.kept_order} of its poles must be kept (the minimum "
            f"order is {max(reducer.fixed_orders) - reducer.hidden_order}); {advice}"
        )


def _has_stable_part(reducer: Reducer) -> bool:
    return any(len(values) for values in reducer.values.by_step)
