"""A reduced model with its verdict. No result leaves here with an error above its bound."""

import math
from dataclasses import dataclass, replace

from mor_cli.errors import ReductionError, UnstableLoop, UnusableOrder
from mor_cli.pipeline.plans.base import Candidate, Plan
from mor_cli.pipeline.reducers.base import Reducer, stable_orders
from mor_cli.splitting.parts import Parts
from mor_cli.verification.measures import Errors, Inspection
from mor_cli.verification.objectives import Score
from mor_cli.verification.properties import Finding

# Rounding may exceed its estimate by this share of the bound, or of the peak gain, before the result is distrusted.
_EXCESS_OVER_BOUND, _EXCESS_OVER_GAIN = 1e-2, 1e-4
# An error this many times its estimate means that the surrogate has missed part of the model.
_WORST_ESTIMATE = 1e3
# A raised bound clears the measured error by more than the accuracy of the measurement.
_HEADROOM = 1 + 1e-5

_OTHER_ORDER = "choose another order, or rescale the model"


@dataclass(frozen=True)
class Outcome:
    """`errors` is None if the result was not verified. The bounds hold on the stored matrices if it was."""

    plan: Plan
    candidate: Candidate
    bound: float
    lower_bound: float
    is_stable: bool
    errors: Errors | None = None
    score: Score | None = None
    objective_bound: float = math.inf
    # The property that the method preserves.
    preserved: Finding | None = None
    warnings: tuple[str, ...] = ()

    @property
    def measured(self) -> float:
        """The error that --max-error limits."""
        assert self.errors is not None
        return self.score.error if self.score else self.errors.hinf

    @property
    def proved(self) -> float:
        """The bound that --tol limits."""
        return self.objective_bound if self.plan.objective else self.bound


def judged(plan: Plan, candidate: Candidate, must_measure: bool = False) -> Outcome:
    """Verify the stored result as `mor check` would: split afresh, with nothing taken from its construction."""
    reducer, method, mode = plan.reducer, plan.method, plan.reducer.settings.verify
    lower_bound = reducer.values.largest_dropped(stable_orders(candidate.parts))
    is_stable = candidate.parts.is_stable or not (plan.takes_all_poles or reducer.kept_order)
    outcome = Outcome(
        plan, candidate, candidate.bound, lower_bound, is_stable, objective_bound=candidate.objective_bound
    )
    if mode == "none" and not (must_measure or method.preserves):
        return outcome
    with reducer.journal.stage("verify", "separating the result's stable part"):
        stored = candidate.parts if plan.takes_all_poles else reducer.split_other(candidate.model)
    claim = candidate.bound if candidate.bound < math.inf else 0.0
    errors = reducer.measure(stored, Inspection(mode, claim=claim, with_hankel=method.reports_hankel_norm))
    if errors.unbounded_because and not plan.takes_all_poles:
        raise UnusableOrder(
            f"the result failed its verification ({errors.unbounded_because}) and was not written; "
            "choose another order, or keep the slowest poles with --offset"
        )
    _require_faithful_surrogate(reducer, errors)
    scale = 0.0 if errors.hinf <= candidate.bound else reducer.peak_gain
    bound, notices = _bound_that_holds(reducer, candidate.bound, errors.hinf, errors.disagreement, scale)
    outcome = replace(outcome, bound=bound, lower_bound=min(lower_bound, errors.hinf), is_stable=stored.is_stable)
    outcome = replace(outcome, errors=errors, warnings=errors.warnings + notices)
    return _with_goal(outcome, stored, errors) if isinstance(stored, Parts) else outcome


def _with_goal(outcome: Outcome, stored: Parts, errors: Errors) -> Outcome:
    plan = outcome.plan
    with plan.journal.stage("verify", "testing the goal"):
        if plan.method.preserves:
            finding = plan.method.preserves(stored, plan.goal)
            if not finding.holds:
                raise UnusableOrder(
                    f"rounding left a result that is {finding.text}, so it was not written; choose another order"
                )
            outcome = replace(outcome, preserved=finding)
        if not plan.objective:
            return outcome
        if not plan.objective.accepts(stored):
            raise UnstableLoop("the result destabilizes the loop")
        score = plan.objective.measure(stored, errors)
    advice = "raise --regularization, or use --method bt" if plan.objective.kind == "relative" else _OTHER_ORDER
    bound, notices = _bound_that_holds(plan.reducer, outcome.objective_bound, score.error, 0.0, 1.0, advice)
    return replace(outcome, score=score, objective_bound=bound, warnings=outcome.warnings + notices)


def _require_faithful_surrogate(reducer: Reducer, errors: Errors) -> None:
    if reducer.parts.convergence and errors.disagreement > max(errors.hinf / 2, _WORST_ESTIMATE * reducer.values.floor):
        raise ReductionError(
            f"the small model that stood in for this one differs from it by {errors.disagreement:.1e}, about as much "
            "as the error, so the result cannot be trusted and was not written; use --solver dense"
        )


def _bound_that_holds(
    reducer: Reducer, bound: float, error: float, disagreement: float, scale: float, advice: str = _OTHER_ORDER
) -> tuple[float, tuple[str, ...]]:
    """The theorem's bound, raised by whatever the stored matrices showed beyond it."""
    needed = error + min(disagreement, error)
    if needed <= bound:
        return bound, ()
    finding, excess = f"the measured error {error:.6g} is above the bound {bound:.6g}", error - bound
    if reducer.parts.convergence:
        if not error <= _WORST_ESTIMATE * bound:
            raise ReductionError(f"{finding}, which low-rank Gramians only estimate; use --solver dense")
    elif not excess <= max(_EXCESS_OVER_BOUND * bound, _EXCESS_OVER_GAIN * scale):
        raise UnusableOrder(
            f"{finding}, so the result cannot be trusted and was not written. The model is too ill-conditioned for "
            f"this order; {advice}"
        )
    notice = f"{finding} that the values give, so the bound was raised to cover it"
    return needed * _HEADROOM, (notice,) if excess > _EXCESS_OVER_BOUND * bound else ()
