"""A reduced model with its verdict. No result leaves here that contradicts its theorem."""

import math
from dataclasses import dataclass, replace

from mor_cli.errors import ReductionError, UnstableLoop, UnusableOrder
from mor_cli.goals.errors import Inspection, forecast_errors
from mor_cli.goals.objectives import Score
from mor_cli.goals.properties import Finding
from mor_cli.pipeline.passivity import made_passive
from mor_cli.pipeline.plans.base import Candidate, Plan
from mor_cli.pipeline.prepared.base import Prepared, SplitModel, stable_orders
from mor_cli.transfers.parts import Parts
from mor_cli.transfers.sampled import Sampled
from mor_cli.transfers.whole import Whole
from mor_cli.verification.measures import CONFIRMED_TO, Errors

# The stored matrices may differ from the decompositions by this share of the bound, or of the peak gain.
_SHARE_OF_BOUND, _SHARE_OF_GAIN = 1e-2, 1e-6
# A surrogate that is this many times as far from the model as it was estimated to be has missed part of it.
_WORST_ESTIMATE = 1e3
# A sweep finds the top of a peak to about this share, so a bound with a measured allowance clears it by as much.
_HEADROOM = 1 + 1e-5

_OTHER_ORDER = "choose another order, or rescale the model"


@dataclass(frozen=True)
class Outcome:
    """`errors` is None if the result was not verified. The bounds hold on the stored matrices if it was."""

    plan: Plan
    candidate: Candidate
    bound: float
    lower_bound: float
    is_stable: bool | None
    errors: Errors | None = None
    score: Score | None = None
    objective_bound: float = math.inf
    # The property that the method preserves.
    preserved: Finding | None = None
    warnings: tuple[str, ...] = ()
    passive: Finding | None = None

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
    prepared, algorithm, mode = plan.prepared, plan.algorithm, plan.prepared.settings.verify
    passive = None
    if plan.wants_passivity:
        with plan.journal.stage("passivity", "testing passivity"):
            candidate, passive = made_passive(plan, candidate)
    outcome = replace(_unmeasured(plan, candidate), passive=passive)
    if mode == "none" and not (must_measure or algorithm.preserves):
        return outcome
    with prepared.journal.stage("verify", "separating the result's stable part"):
        stored = (
            candidate.parts
            if plan.takes_all_poles or isinstance(candidate.parts, Whole) or isinstance(prepared.parts, Sampled)
            else prepared.split_other(candidate.model)
        )
    claim = candidate.bound if candidate.bound < math.inf else 0.0
    errors = prepared.measure(stored, Inspection(mode, claim=claim, with_hankel=plan.method.name == "hankel"))
    if errors.unbounded_because and not plan.takes_all_poles:
        raise UnusableOrder(
            f"the result failed its verification ({errors.unbounded_because}) and was not written; "
            "choose another order, or keep the slowest poles with --offset"
        )
    outcome = replace(outcome, errors=errors, is_stable=stored.is_stable, warnings=errors.warnings)
    if not (errors.unbounded_because or prepared.is_focused):
        outcome = _held_to_theorems(outcome, errors)
    return _with_goal(outcome, stored, errors)


def _with_goal(outcome: Outcome, stored: SplitModel, errors: Errors) -> Outcome:
    plan = outcome.plan
    with plan.journal.stage("verify", "testing the goal"):
        if plan.algorithm.preserves and isinstance(stored, Parts):
            finding = plan.algorithm.preserves(stored, plan.goal)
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
    _require_faithful_surrogate(plan.prepared, score.disagreement, score.error)
    if score.error > outcome.objective_bound * _HEADROOM + _SHARE_OF_GAIN:
        advice = "raise --regularization, or use --method bt" if plan.objective.kind == "relative" else _OTHER_ORDER
        raise _above_bound(score.error, outcome.objective_bound, advice)
    return replace(outcome, score=score, objective_bound=max(outcome.objective_bound, score.error))


def _held_to_theorems(outcome: Outcome, errors: Errors) -> Outcome:
    """The theorems speak of the decompositions. The stored error may pass them only by its measured gap from those."""
    prepared, bound, gap, notices = outcome.plan.prepared, outcome.bound, errors.disagreement, []
    _require_faithful_surrogate(prepared, gap, errors.hinf)
    excess = errors.hinf - errors.rounding - bound
    if excess > gap + (_HEADROOM - 1) * bound:
        raise _above_bound(errors.hinf, bound, _OTHER_ORDER)
    if excess > _SHARE_OF_BOUND * bound:
        if not prepared.parts.surrogate and excess > _SHARE_OF_GAIN * prepared.peak_gain:
            raise _above_bound(errors.hinf, bound, _OTHER_ORDER)
        notices.append(f"the stored matrices differ from their decompositions by {gap:.2g}, which the bound includes")
    if errors.hinf + gap + prepared.values.floor < (1 - CONFIRMED_TO) * outcome.lower_bound:
        notices.append("the measured error is below the lower bound, so its peak lies where no value was taken")
        errors = replace(errors, exact=False)
    needed = errors.hinf + min(gap, errors.hinf)
    bound = bound if needed <= bound else needed * _HEADROOM
    return replace(outcome, bound=bound, errors=errors, warnings=(*outcome.warnings, *notices))


def _require_faithful_surrogate(prepared: Prepared, gap: float, error: float) -> None:
    if prepared.parts.surrogate and gap > max(error / 2, _WORST_ESTIMATE * prepared.values.floor):
        raise ReductionError(
            f"the small model that stood in for this one differs from it by {gap:.1e}, about as much as the "
            "error, so the result cannot be trusted and was not written; use --solver dense"
        )


def _above_bound(error: float, bound: float, advice: str) -> UnusableOrder:
    return UnusableOrder(
        f"the measured error {error:.6g} is above the bound {bound:.6g}, so the result cannot be trusted and was not "
        f"written. The model is too ill-conditioned for this order; {advice}"
    )


def forecast(plan: Plan, candidate: Candidate) -> Outcome:
    """The outcome that the decompositions expect, at a small share of the cost. Nothing in it is confirmed."""
    full, reduced, outcome = plan.prepared.parts, candidate.parts, _unmeasured(plan, candidate)
    if (
        plan.takes_all_poles
        or plan.algorithm.preserves
        or plan.wants_passivity
        or plan.prepared.is_focused
        or not (isinstance(full, Parts) and isinstance(reduced, Parts))
    ):
        return judged(plan, candidate)
    if plan.objective and not plan.objective.accepts(reduced):
        raise UnstableLoop("the result destabilizes the loop")
    score = Score(plan.objective.estimate(reduced), exact=False) if plan.objective else None
    return replace(outcome, errors=forecast_errors(full, reduced), score=score)


def _unmeasured(plan: Plan, candidate: Candidate) -> Outcome:
    lower_bound = (
        0.0 if plan.prepared.is_focused else plan.prepared.values.largest_dropped(stable_orders(candidate.parts))
    )
    is_stable = candidate.parts.is_stable
    return Outcome(plan, candidate, candidate.bound, lower_bound, is_stable, objective_bound=candidate.objective_bound)
