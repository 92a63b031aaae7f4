"""A reduced model with its certificate. No result leaves here that lacks what its method promises."""

import math
from dataclasses import dataclass, replace

from mor_cli.judge.base import Objective, Question
from mor_cli.judge.cancellation import why_growth_differs
from mor_cli.judge.claims import Certificate, Figure, Theorem
from mor_cli.models.mechanical import why_no_gramians
from mor_cli.reducers.contract import Candidate, Job, Prepared, Reducer
from mor_cli.response.transfer import Transfer
from mor_cli.runtime.errors import PolesDiffer, UnstableLoop, UnusableOrder
from mor_cli.tolerances import SURROGATE_SHARE, WORST_EXCESS

# A candidate whose forecast error is so many times the target is not verified.
_HOPELESS = 1.1


@dataclass(frozen=True)
class Outcome:
    """`transfer` is that of the candidate's model as it will be stored, and `prepared` holds the full model."""

    job: Job
    prepared: Prepared
    objective: Objective | None
    candidate: Candidate
    transfer: Transfer
    certificate: Certificate

    @property
    def error(self) -> Figure:
        """The one that --max-error limits. A loop must keep to it both to first order and exactly."""
        assert self.certificate.errors is not None
        if self.certificate.closed_loop.value > self.certificate.objective_error.value:
            return self.certificate.closed_loop
        return self.certificate.objective_error if self.objective else self.certificate.errors.hinf

    @property
    def bound(self) -> Figure:
        """The one that --tol limits."""
        return self.certificate.objective_bound if self.objective else self.certificate.bound

    @property
    def contradicts_surrogate(self) -> bool:
        """Whether the stored matrices show the surrogate to be worse than both its aim and its own estimate."""
        full = self.prepared.transfer
        if not (full.surrogate and self.certificate.errors):
            return False
        gain = self.objective.scale if self.objective else self.certificate.gain
        allowed = max(SURROGATE_SHARE / 2 * self.error.value, full.discrepancy) + WORST_EXCESS * gain / 10
        return self.error.disagreement > allowed


def judged(reducer: Reducer, candidate: Candidate, mode: str, target: float = math.inf) -> Outcome:
    """As `mor check` would judge it: from its stored matrices, with nothing taken from its construction but the
    theorem.

    Raises UnusableOrder if it breaks a promise, or if a forecast shows that it cannot meet the `target`. That costs far
    less than the solves that would confirm it.
    """
    candidate, transfer = reducer.finished(candidate)
    objective = reducer.objective
    if objective and target < math.inf and (forecast := objective.estimate(transfer)) > _HOPELESS * target:
        raise UnusableOrder(f"the error is about {forecast:.3g}")
    return certified(reducer, candidate, transfer, mode)


def certified(
    reducer: Reducer, candidate: Candidate, transfer: Transfer, mode: str, is_finished: bool = True
) -> Outcome:
    """The outcome of a candidate with its Transfer. Only a finished one need be passive."""
    prepared, job, objective = reducer.prepared, reducer.job, reducer.objective
    theorem = _completed(candidate.theorem, prepared, transfer)
    question = Question(
        mode,
        job.goal,
        objective,
        limit=theorem.total if theorem.total < math.inf else 0.0,
        theorem=theorem,
        hankel_norm=job.method.shows == "hankel",
        passivity=reducer.promises.passive and is_finished,
        gain_limit=reducer.promises.gain_limit,
    )
    with job.journal.stage("verify", "measuring the error"):
        certificate = prepared.judge.certify(transfer, question)
    reason = certificate.errors and certificate.errors.unbounded_because
    if reason and prepared.keeps_poles and not job.method.takes_all_poles:
        raise PolesDiffer(
            f"the result failed its verification ({reason}) and was not written; choose another order, or keep the "
            "slowest poles with --offset"
        )
    for promise in (certificate.passive, certificate.within_gain_limit):
        if promise.value is False:
            raise UnusableOrder(
                f"rounding left a result that is {promise.text}, so it was not written; choose another order"
            )
    if certificate.loop_stable.value is False:
        raise UnstableLoop("the result destabilizes the loop")
    if job.goal.states and mode != "none":
        with job.journal.stage("verify", "measuring the error in the states"):
            certificate = replace(certificate, of_states=reducer.state_errors(candidate, mode))
    return Outcome(job, prepared, objective, candidate, transfer, certificate)


def require_same_growth(outcome: Outcome) -> None:
    """Refuse a result that only approximates the model's poles, and has lost or gained a growing one."""
    prepared, model = outcome.prepared, outcome.prepared.transfer.model
    if prepared.keeps_poles or not model.is_real:
        return
    if reason := why_growth_differs(prepared.transfer.growing_poles, outcome.transfer.growing_poles, model):
        way_out = "use --method bt without --second-order, which keeps such poles"
        if why_no_gramians(model):
            way_out = "widen --band to hold it, or raise --order"
        raise PolesDiffer(f"{reason}, so it was not written; {way_out}")


def _completed(theorem: Theorem, prepared: Prepared, reduced: Transfer) -> Theorem:
    """With what holds whatever the method: the model's own rounding, and σ_{r+1} as a lower bound."""
    values = None if prepared.transfer.is_focused else prepared.hankel_values
    return theorem._replace(
        allowance=max(theorem.allowance, prepared.rounding_floor),
        lower_bound=values.largest_dropped(reduced.stable_orders) if values else 0.0,
    )


def with_use(outcome: Outcome) -> Outcome:
    """With the errors in each output, at DC and under load. A search needs them only of its last result."""
    job, certificate = outcome.job, outcome.certificate
    if not certificate.errors:
        return outcome
    with job.journal.stage("verify", "measuring the error in each output"):
        use = outcome.prepared.judge.use(outcome.transfer, certificate.errors, job.goal)
    return replace(outcome, certificate=replace(certificate, use=use))
