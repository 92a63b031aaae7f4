"""`mor check`: the certificate of any reduced model, held against the user's limits."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mor_cli.judge.accuracy import accuracy_of
from mor_cli.judge.base import Judge, Objective, Question
from mor_cli.judge.cancellation import why_circuits_grow_apart
from mor_cli.judge.circuit import loads_for
from mor_cli.judge.claims import Certificate, Figure
from mor_cli.linalg.arrays import Array
from mor_cli.models.port_conversion import with_ports
from mor_cli.models.scaling import with_scaled_signals
from mor_cli.models.systems import Response, StateSpace
from mor_cli.options.commands import Limits
from mor_cli.pipeline import Check, goals
from mor_cli.pipeline.advice import advice
from mor_cli.pipeline.agreement import agreement_verdicts
from mor_cli.pipeline.driver import Preparations, Setup, drawing_later
from mor_cli.pipeline.lasting_poles import why_data_deny_poles, why_poles_differ
from mor_cli.pipeline.report import accuracy_keys, certificate_keys, finished_report, model_keys, with_own_keys
from mor_cli.pipeline.support import Kind
from mor_cli.pipeline.verdicts import Verdict, limit_verdicts, poles_verdict, verdict_keys
from mor_cli.reducers.contract import Job, Prepared
from mor_cli.reports import Report
from mor_cli.response.peaks import WHOLE_AXIS
from mor_cli.response.transfer import Transfer
from mor_cli.runtime.phrases import FrequencyUnit

# A surrogate that leaves a verdict in doubt is refined up to so many times.
_MOST_REFINED = 2
# A large model is resolved as a whole, and so hardly in a channel whose peak is this many times below the largest.
_FAR_WEAKER = 100.0


@dataclass(frozen=True)
class Judgement:
    """All that a check found about the reduced model in frequency, or against data."""

    prepared: Prepared
    reduced: Transfer
    objective: Objective | None
    certificate: Certificate
    limits: Limits
    unit: FrequencyUnit

    @property
    def verdicts(self) -> list[Verdict]:
        full = self.prepared.transfer.model
        return list(limit_verdicts(self.certificate, self.objective, self.limits, full, self.unit))

    @property
    def in_doubt(self) -> set[str]:
        """The names of the limits that the surrogate of a large model is too coarse to decide."""
        return {verdict.name for verdict in self.verdicts if verdict.is_in_doubt}


def run_check(preparations: Preparations, job: Job, kind: Kind, reduced: Any) -> Check:
    """The verdicts on what the two models must agree in, and then those on the job's limits.

    Limits in time need only a simulation. All others need the model prepared as for a reduction to that order.
    """
    full, limits, journal = job.model, job.limits, job.journal
    assert limits is not None
    verdicts = list(agreement_verdicts(full, reduced, journal))
    free_response = None
    if full.initial_state is not None or reduced.initial_state is not None:
        from mor_cli.pipeline.states import start_verdict

        verdict, free_response = start_verdict(job, reduced)
        verdicts.append(verdict)
    in_time = None
    if limits.signal is not None:
        from mor_cli.pipeline.simulation_results import check_in_time

        limit = limits.accuracy if limits.max_signal_error is None else limits.max_signal_error
        in_time = check_in_time(full, reduced, replace(limits, max_signal_error=limit), journal)
    if (full.delays or reduced.delays) and not (in_time is not None and limits.is_only_in_time):
        from mor_cli.pipeline.delays import with_like_delays

        full, reduced, on_delays = with_like_delays(full, reduced, limits)
        verdicts += on_delays
        job = replace(job, model=full)
        if limits.plant or limits.horizon:  # those count the delays that are left at the signals
            job = replace(job, goal=replace(goals.stated_goal(limits, full, journal), states=None))
    job = goals.with_implied_goal(goals.for_a_check_under_load(job) if limits.is_under_load else job, kind)
    if in_time is not None and limits.is_only_in_time:
        verdicts.append(poles_verdict(why_poles_differ(job, reduced, partial(preparations.get, job, kind))))
        return _with_verdicts(in_time, verdicts)
    judgement = _decided(preparations, job, kind, reduced)
    prepared, transfer, certificate = judgement.prepared, judgement.reduced, judgement.certificate
    if isinstance(full, Response):
        verdicts += _verdicts_of_data(prepared, transfer)
    journal.warn(*transfer.warnings, *certificate.warnings)
    journal.note(*filter(None, [prepared.hint()]))
    if limits.accuracy is None:
        journal.warn(*advice(prepared.judge, certificate, job.goal))
    if free_response:
        judgement = replace(judgement, certificate=replace(certificate, of_states={"free_response": free_response}))
    report = _report(judgement, verdicts + judgement.verdicts)
    if in_time is not None:
        report = _with_signal(report, in_time.report)
    return Check(
        report, partial(drawing_later, prepared, {"reduced": transfer}, judgement.objective, report), report["passed"]
    )


def _decided(preparations: Preparations, job: Job, kind: Kind, reduced: Any, may_scale: bool = True) -> Judgement:
    """The judgement, with the surrogate of a large model taken as far as the verdicts need it."""
    setup: Setup | None = Setup(job, preparations.get(job, kind))
    for _ in range(_MOST_REFINED + 1):
        assert setup is not None
        judgement = _judged(setup, reduced)
        if job.limits and job.limits.accuracy is not None:
            accuracy = _accuracy(preparations, kind, setup.job, judgement, reduced)
            judgement = replace(judgement, certificate=replace(judgement.certificate, accuracy=accuracy))
        if may_scale and judgement.in_doubt:
            judgement = _with_weak_channels(preparations, job, kind, judgement)
        if not (judgement.in_doubt and (setup := preparations.refined(setup))):
            break
    return judgement


def _accuracy(preparations: Preparations, kind: Kind, job: Job, judgement: Judgement, reduced: Any) -> Figure:
    """Circuits are compared through scattering ports. A large one is spared that if its own response has a peak.

    The poles of a netlist through its own ports mean nothing, since a simulator runs it only between loads.
    """
    own, certificate, goal = judgement.prepared, judgement.certificate, job.goal
    assert certificate.errors is not None and job.limits is not None
    is_circuit = isinstance(job.model, StateSpace) and job.model.ports and not (goal.is_weighted or goal.relative)
    with job.journal.stage("verify", "measuring the accuracy"):
        has_no_peak = own.transfer.kept_order or own.transfer.polynomial_degree or certificate.errors.unbounded_because
        if not is_circuit or (own.transfer.surrogate and not has_no_peak):
            return accuracy_of(own.judge, judgement.reduced, certificate, goal, judgement.objective)
        load = goals.middle_load(replace(goal, loads=loads_for(own.judge, goal)))
        waves = preparations.get(
            replace(job, model=with_ports(job.model, load), goal=replace(goal, loads=(load,))), kind
        )
        if not goals.is_netlist(reduced) and why_circuits_grow_apart(
            own.transfer, judgement.reduced, waves.transfer.poles
        ):
            return replace(certificate.errors.hinf, value=math.inf)
        transfer = waves.transfer_of(with_ports(reduced, load))
        plain = waves.judge.certify(transfer, Question(job.limits.verify, goal, band=waves.judge.band_of(goal)))
        return accuracy_of(waves.judge, transfer, plain, goal, None, own.judge)


def _with_weak_channels(preparations: Preparations, job: Job, kind: Kind, judgement: Judgement) -> Judgement:
    """If some channels are far weaker than others, their shares are measured again with all scaled to equal peaks.

    The reduced model gives the peaks, since the surrogate of the full one is what is in doubt.
    """
    full, reduced, certificate = job.model, judgement.reduced, judgement.certificate
    if not isinstance(full, StateSpace) or full.ports or job.goal.is_weighted:
        return judgement
    gains = Judge(reduced).channel_gains(judgement.prepared.judge.band_of(job.goal))
    if not gains.any():
        return judgement
    rows, columns = (side.max() / np.where(side, side, side.max()) for side in np.split(gains, [full.outputs]))

    def scaled(rows: Array, columns: Array, **limit: float | None) -> Certificate:
        even, own = (with_scaled_signals(each, rows, columns) for each in (full, reduced.model))
        limits = Limits.of(vars(job.settings) | {"band": job.goal.band} | limit)
        return _decided(preparations, replace(job, model=even, limits=limits), kind, own, may_scale=False).certificate

    if "accuracy" in judgement.in_doubt and max(rows.max(), columns.max()) > _FAR_WEAKER:
        certificate = replace(certificate, accuracy=scaled(rows, columns, accuracy=judgement.limits.accuracy).accuracy)
    if "max-output-error" in judgement.in_doubt and rows.max() > _FAR_WEAKER:
        use = scaled(rows, np.ones(full.inputs), max_output_error=judgement.limits.max_output_error).use
        assert certificate.use is not None and use is not None
        certificate = replace(certificate, use=certificate.use._replace(by_output=use.by_output))
    return replace(judgement, certificate=certificate)


def _judged(setup: Setup, reduced: Any) -> Judgement:
    """Have the judge certify the reduced model against the prepared one."""
    prepared, goal, limits = setup.prepared, setup.job.goal, setup.job.limits
    assert limits is not None
    full, judge, journal = prepared.transfer.model, prepared.judge, prepared.journal
    with journal.stage("split", "separating the reduced model's stable part"):
        transfer = prepared.transfer_of(with_ports(reduced, full.ports) if full.ports else reduced)
    # A band alone narrows the plain error. With weights it belongs to the objective.
    is_plain = goal.kind in (None, "band") and judge.has_plain_error
    objective = None if is_plain else judge.objective(goal)
    band = WHOLE_AXIS if objective and not goal.is_for_use else goal.warped_band(full.dt)
    with journal.stage("verify", "measuring the error"):
        plain_limit = 0.0
        if not objective:
            plain_limit = max(limits.max_error or 0.0, (limits.max_rel_error or 0.0) * judge.scale(band))
        question = Question(
            limits.verify,
            goal,
            objective,
            band,
            limit=plain_limit,
            pointwise_error=limits.max_pointwise_error is not None,
            gap=limits.max_gap is not None,
            passivity=limits.require_passive,
            gain_limit=limits.gain_limit,
        )
        certificate = judge.certify(transfer, question)
        assert certificate.errors is not None
        certificate = replace(certificate, use=judge.use(transfer, certificate.errors, goal))
    return Judgement(prepared, transfer, objective, certificate, limits, prepared.frequency_unit(goal))


def _verdicts_of_data(prepared: Prepared, reduced: Transfer) -> list[Verdict]:
    """Data state neither poles nor an operating point, but show both."""
    verdicts = []
    if reason := prepared.why_offsets_differ(reduced.model):
        verdicts.append(Verdict("operating-point", False, reason))
    if reduced.kept_order:
        verdicts.append(poles_verdict(why_data_deny_poles(prepared, reduced)))
    return verdicts


def _report(judgement: Judgement, verdicts: list[Verdict]) -> Report:
    prepared, reduced, certificate = judgement.prepared, judgement.reduced.model, judgement.certificate
    keys = {
        **verdict_keys(verdicts),
        "solver": prepared.solver,
        "reduced_order": reduced.order,
        "unstable_order": prepared.transfer.kept_order,
        **certificate_keys(certificate, judgement.objective, {}),
        "reduced_model": model_keys(reduced),
    }
    if limit := judgement.limits.accuracy:
        keys = with_own_keys(keys, accuracy_keys(certificate, limit, judgement.unit))
    keys = with_own_keys(keys, prepared.result_keys(judgement.reduced, certificate))
    report = finished_report("check", prepared, keys, judgement.limits)
    report["provenance"]["reduced_sha256"] = reduced.source.sha256 if reduced.source else None
    return report


def _with_verdicts(in_time: Check, verdicts: list[Verdict]) -> Check:
    """A check in time, with these verdicts before its own."""
    keys, own = verdict_keys(verdicts), in_time.report
    report = own | {"passed": keys["passed"] and own["passed"], "checks": keys["checks"] + own["checks"]}
    return Check(report, in_time.drawing, report["passed"])


def _with_signal(in_frequency: Report, in_time: Report) -> Report:
    """The report of a check in frequency, with the signal and the verdicts of a check in time added."""
    return in_frequency | {
        "signal": in_time["signal"],
        "passed": in_frequency["passed"] and in_time["passed"],
        "checks": in_frequency["checks"] + in_time["checks"],
        "claims": in_frequency["claims"] | in_time["claims"],
    }
