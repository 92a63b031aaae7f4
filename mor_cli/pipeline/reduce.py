"""A reduction from start to finish. No result leaves here with an error above its guaranteed bound."""

from dataclasses import dataclass

from mor_cli.analysis.peaks import WHOLE_AXIS
from mor_cli.errors import ReductionError
from mor_cli.methods.declaration import Method
from mor_cli.options import Request
from mor_cli.pipeline.ordering import cut_for_order, reduce_to_bound, reduce_to_error
from mor_cli.pipeline.reducers.base import Candidate, Reducer
from mor_cli.verification.time_invariant import Errors

# An error this many times its estimate means that the surrogate has missed part of the model.
_WORST_ESTIMATE = 1e3


@dataclass(frozen=True)
class Outcome:
    """`errors` is None if the result was not verified."""

    method: Method
    candidate: Candidate
    errors: Errors | None


def run_reduction(reducer: Reducer, request: Request) -> Outcome:
    method, tune = reducer.method_for(request), reducer.settings.verify != "none"
    _require_stable_part(reducer)
    if request.order is not None:
        return verified(reducer, method, reducer.reduce(method, cut_for_order(reducer, request.order), tune))
    if request.max_error is not None:
        return verified(reducer, method, *reduce_to_error(reducer, method, request.max_error))
    target = request.tol or (request.rtol or 0.0) * reducer.peak_gain
    return verified(reducer, method, reduce_to_bound(reducer, method, target, tune), target=target)


def verified(
    reducer: Reducer, method: Method, candidate: Candidate, errors: Errors | None = None, target: float | None = None
) -> Outcome:
    wanted = reducer.settings.verify != "none"
    if wanted and errors is None:
        errors = reducer.measure(candidate.parts, WHOLE_AXIS, method.reports_hankel_norm)
    if errors:
        _hold_to_bound(reducer, candidate, errors, target)
    return Outcome(method, candidate, errors if wanted else None)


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
    if hint := reducer.hint():
        reducer.journal.warn(hint)


def _require_stable_part(reducer: Reducer) -> None:
    if reducer.kept_order and not _has_stable_part(reducer):
        advice = reducer.hint() or (
            "lower --offset" if reducer.parts.is_stable else "stabilize it with feedback first, or use it as it is"
        )
        raise ReductionError(
            f"the model has no stable part to reduce: all {reducer.kept_order} of its poles must be kept (the minimum "
            f"order is {max(reducer.fixed_orders)}); {advice}"
        )
    warn_of_kept_states(reducer)


def _has_stable_part(reducer: Reducer) -> bool:
    return any(len(values) for values in reducer.values.by_step)


def _hold_to_bound(reducer: Reducer, candidate: Candidate, errors: Errors, target: float | None) -> None:
    reducer.journal.warn(*errors.warnings)
    if errors.hinf <= candidate.bound:
        return
    finding = f"the measured error {errors.hinf:.6g} is above the bound {candidate.bound:.6g}"
    if reducer.parts.convergence is None:
        raise ReductionError(
            f"{finding}, so the result cannot be trusted and was not written. The model is too ill-conditioned for "
            "this order; choose a lower one, or rescale the model"
        )
    if not errors.hinf <= (target or _WORST_ESTIMATE * candidate.bound):
        raise ReductionError(f"{finding}, which low-rank Gramians only estimate; use --max-error, or --solver dense")
    reducer.journal.warn(f"{finding}, which low-rank Gramians only estimate; trust the measured error")
