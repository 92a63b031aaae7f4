"""A reduced model with its certificate. No result leaves here that lacks what its method promises."""

from dataclasses import dataclass, replace

from mor_cli.errors import PolesDiffer, UnstableLoop, UnusableOrder
from mor_cli.judge.base import Question
from mor_cli.judge.claims import Certificate
from mor_cli.kinds.plan import Candidate, Plan
from mor_cli.models.ports import is_scattering
from mor_cli.pipeline.passivity import made_passive
from mor_cli.pipeline.steady_state import with_exact_dc
from mor_cli.tolerances import SURROGATE_SHARE, WORST_EXCESS
from mor_cli.transfers.base import Transfer


@dataclass(frozen=True)
class Outcome:
    """`transfer` is that of the candidate's model as it will be stored."""

    plan: Plan
    candidate: Candidate
    transfer: Transfer
    certificate: Certificate

    @property
    def measured(self) -> float:
        """The error that --max-error limits."""
        assert self.certificate.errors is not None
        return (self.certificate.objective_error if self.plan.objective else self.certificate.errors.hinf).value

    @property
    def contradicts_surrogate(self) -> bool:
        """Whether the stored matrices show the surrogate to be worse than both its aim and its own estimate."""
        certificate, full = self.certificate, self.plan.prepared.transfer
        if not (full.surrogate and certificate.errors):
            return False
        error = certificate.objective_error if self.plan.objective else certificate.errors.hinf
        gain = self.plan.objective.scale if self.plan.objective else certificate.gain
        return error.disagreement > max(SURROGATE_SHARE / 2 * error.value, full.discrepancy) + WORST_EXCESS * gain / 10

    @property
    def proved(self) -> float:
        """The bound that --tol limits."""
        return (self.certificate.objective_bound if self.plan.objective else self.certificate.bound).value


def judged(plan: Plan, candidate: Candidate, mode: str) -> Outcome:
    """As `mor check` would judge it: split afresh, with nothing taken from its construction but the theorem."""
    prepared, algorithm, goal = plan.prepared, plan.algorithm, plan.asked
    with plan.journal.stage("verify", "separating the result's stable part"):
        candidate, transfer = with_exact_dc(plan, candidate, prepared.transfer_of(candidate.model))
    if plan.wants_passivity:
        with plan.journal.stage("passivity", "testing passivity"):
            candidate, transfer = made_passive(plan, candidate, transfer)
    allowance, lower_bound = (
        max(candidate.theorem.allowance, prepared.values.floor),
        plan.lower_bound(transfer.stable_orders),
    )
    theorem = candidate.theorem._replace(allowance=allowance, lower_bound=lower_bound)
    keeps_passivity = algorithm.keeps_gain and goal.gain_limit <= 1 and is_scattering(candidate.model.ports)
    question = Question(
        mode,
        goal,
        plan.objective,
        limit=theorem.total if theorem.total < float("inf") else 0.0,
        theorem=theorem,
        hankel_norm=plan.method.shows == "hankel",
        passivity=plan.wants_passivity or keeps_passivity,
        gain_limit=goal.gain_limit if algorithm.keeps_gain else None,
    )
    with plan.journal.stage("verify", "measuring the error"):
        certificate = prepared.judge.certify(transfer, question)
    if (reason := certificate.errors and certificate.errors.unbounded_because) and not plan.method.takes_all_poles:
        if prepared.keeps_poles:
            raise PolesDiffer(
                f"the result failed its verification ({reason}) and was not written; choose another order, or keep "
                "the slowest poles with --offset"
            )
        certificate = replace(certificate, warnings=(f"{reason}; a higher order may mend that",))
    for promise in (certificate.passive, certificate.within_gain_limit):
        if promise.value is False:
            raise UnusableOrder(
                f"rounding left a result that is {promise.text}, so it was not written; choose another order"
            )
    if certificate.loop_stable.value is False:
        raise UnstableLoop("the result destabilizes the loop")
    return Outcome(plan, candidate, transfer, certificate)


def with_use(outcome: Outcome) -> Outcome:
    """With the errors in each output, at DC and under load. A search needs them only of its last result."""
    plan, certificate = outcome.plan, outcome.certificate
    if not certificate.errors:
        return outcome
    with plan.journal.stage("verify", "measuring the error in each output"):
        use = plan.prepared.judge.use(outcome.transfer, certificate.errors, plan.asked)
    return replace(outcome, certificate=replace(certificate, use=use))
