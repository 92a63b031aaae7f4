"""A reduced model with its verdict. No result leaves here with an error above its bound."""

from dataclasses import dataclass

from mor_cli.errors import ReductionError, UnusableOrder
from mor_cli.methods.declaration import Method
from mor_cli.pipeline.reducers.base import Candidate, Reducer
from mor_cli.verification.measures import Errors, Inspection

# Rounding may exceed its estimate by this share of the bound, or of the peak gain, before the result is distrusted.
_EXCESS_OVER_BOUND, _EXCESS_OVER_GAIN = 1e-2, 1e-4
# An error this many times its estimate means that the surrogate has missed part of the model.
_WORST_ESTIMATE = 1e3
# A raised bound clears the measured error by more than the accuracy of the measurement.
_HEADROOM = 1 + 1e-5


@dataclass(frozen=True)
class Outcome:
    """`errors` is None if the result was not verified. `bound` holds on the stored matrices if it was."""

    method: Method
    candidate: Candidate
    bound: float
    lower_bound: float
    is_stable: bool
    errors: Errors | None = None
    warnings: tuple[str, ...] = ()

    @property
    def measured(self) -> float:
        """The error that --max-error limits."""
        assert self.errors is not None
        return self.errors.hinf


def judged(reducer: Reducer, method: Method, candidate: Candidate, must_measure: bool = False) -> Outcome:
    """Verify the stored result as `mor check` would: split afresh, with nothing taken from its construction."""
    lower_bound, mode = reducer.values.largest_dropped(candidate.cut), reducer.settings.verify
    if mode == "none" and not must_measure:
        return Outcome(
            method, candidate, candidate.bound, lower_bound, reducer.parts.is_stable or not reducer.kept_order
        )
    with reducer.journal.stage("verify", "separating the result's stable part"):
        stored = reducer.split_other(candidate.model)
    errors = reducer.measure(stored, Inspection(mode, claim=candidate.bound, with_hankel=method.reports_hankel_norm))
    if errors.unbounded_because:
        raise UnusableOrder(
            f"the result failed its verification ({errors.unbounded_because}) and was not written; "
            "choose another order, or keep the slowest poles with --offset"
        )
    bound, warnings = _bound_that_holds(reducer, candidate.bound, errors)
    return Outcome(
        method, candidate, bound, min(lower_bound, errors.hinf), stored.is_stable, errors, errors.warnings + warnings
    )


def _bound_that_holds(reducer: Reducer, bound: float, errors: Errors) -> tuple[float, tuple[str, ...]]:
    """The theorem's bound, raised by whatever the stored matrices showed beyond it."""
    if reducer.parts.convergence and errors.disagreement > max(errors.hinf / 2, _WORST_ESTIMATE * reducer.values.floor):
        raise ReductionError(
            f"the small model that stood in for this one differs from it by {errors.disagreement:.1e}, about as much "
            "as the error, so the result cannot be trusted and was not written; use --solver dense"
        )
    needed = errors.hinf + min(errors.disagreement, errors.hinf)
    if needed <= bound:
        return bound, ()
    finding = f"the measured error {errors.hinf:.6g} is above the bound {bound:.6g}"
    excess = errors.hinf - bound
    if reducer.parts.convergence:
        if not errors.hinf <= _WORST_ESTIMATE * bound:
            raise ReductionError(f"{finding}, which low-rank Gramians only estimate; use --solver dense")
    elif not excess <= max(_EXCESS_OVER_BOUND * bound, _EXCESS_OVER_GAIN * reducer.peak_gain):
        raise UnusableOrder(
            f"{finding}, so the result cannot be trusted and was not written. The model is too ill-conditioned for "
            "this order; choose a lower one, or rescale the model"
        )
    notice = f"{finding} that the values give, so the bound was raised to cover it"
    return needed * _HEADROOM, (notice,) if excess > _EXCESS_OVER_BOUND * bound else ()
