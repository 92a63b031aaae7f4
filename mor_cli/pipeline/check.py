"""`mor check`: the certificate of any reduced model, held against the user's limits."""

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace

import numpy as np

from mor_cli.judge.base import Objective, Question
from mor_cli.judge.claims import Certificate, Figure, relative_error
from mor_cli.judge.goal import Goal
from mor_cli.judge.signal import SignalError
from mor_cli.models.base import Model
from mor_cli.models.port_conversion import with_ports
from mor_cli.models.systems import Response
from mor_cli.options import Options
from mor_cli.options.commands import Limits
from mor_cli.pipeline.advice import advice
from mor_cli.pipeline.report import certificate_keys, finished_report, model_keys, with_own_keys
from mor_cli.reducers.contract import Prepared
from mor_cli.reports import Report
from mor_cli.response.peaks import WHOLE_AXIS
from mor_cli.response.transfer import Transfer
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.journal import Journal
from mor_cli.runtime.phrases import FrequencyUnit, bands_text, frequency_unit, listed
from mor_cli.tolerances import SIMULATION_ACCURACY


@dataclass(frozen=True)
class Verdict:
    """Whether one limit is met. `name` is that of its option, or of a condition that every check has."""

    name: str
    passed: bool
    message: str
    value: float | None = None
    limit: float | None = None


@dataclass(frozen=True)
class Judgement:
    """All that a check found about the reduced model."""

    reduced: Transfer
    objective: Objective | None
    certificate: Certificate
    verdicts: list[Verdict]


def require_comparable(full: Model, reduced: Model) -> None:
    """Raise InputError unless the two have the same parameters, size, period, unit of time and sample time."""
    if isinstance(reduced, Response):
        raise InputError(f"the reduced model is a {reduced.description}; give the data first, and then the model")
    _require_same_parameters(full, reduced)

    def require_same(described: Callable[[Model], str], way_out: str) -> None:
        if described(full) != described(reduced):
            raise InputError(
                f"the models cannot be compared: the full one has {described(full)} and the reduced one has "
                f"{described(reduced)}; {way_out}"
            )

    require_same(
        lambda model: f"size {model.outputs}×{model.inputs} (outputs × inputs)", "check that they belong together"
    )
    require_same(
        lambda model: f"period {model.period}" if model.period else "no period", "check that they belong together"
    )
    # A model that states no unit of time takes that of the other.
    require_same(
        lambda model: f"its time in {model.time_unit or full.time_unit or reduced.time_unit}",
        "convert one with MATLAB's chgTimeUnit, or ignore the unit with --var TimeUnit=0",
    )
    require_same(_sampling_text, "where a file does not state its sample time, give it with --dt")


def _sampling_text(model: Model) -> str:
    if not model.dt:
        return "continuous time"
    return f"sample time {model.dt:.7g}" if model.dt > 0 else "an unstated sample time"


def _require_same_parameters(full: Model, reduced: Model) -> None:
    of_full, of_reduced = (getattr(model, "ranges", {}) for model in (full, reduced))
    if sorted(map(str.lower, of_full)) == sorted(map(str.lower, of_reduced)):
        return
    way_out = "choose one member with --at"
    if getattr(reduced, "knots", ()):
        way_out = f"give --sweep {next(iter(of_reduced))}=…, or {way_out}"
    elif of_reduced:
        options = " ".join(f"--param {name}={low:g}:{high:g}" for name, (low, high) in of_reduced.items())
        way_out = f"read the full one as for `mor reduce`, with {options}, or {way_out}"
    raise InputError(
        f"the parameters differ: the full model has {listed(of_full) or 'none'}, and the reduced one "
        f"{listed(of_reduced) or 'none'}; {way_out}"
    )


def run_check(prepared: Prepared, reduced: Model, limits: Limits, goal: Goal) -> Judgement:
    """Have the judge certify the reduced model against the prepared one, and give a verdict on each limit."""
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
            plain_limit = max(limits.max_error or 0.0, (limits.max_rel_error or 0.0) * judge.gain(band))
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
    journal.warn(*transfer.warnings, *certificate.warnings, *filter(None, [prepared.hint()]))
    journal.warn(*advice(judge, certificate, goal))
    compare_labels(journal, full, reduced)
    unit = frequency_unit(full.dt, full.time_unit, goal.in_hertz or bool(prepared.transfer.samples[0].size))
    verdicts = [
        *_error_verdicts(certificate, objective, limits, unit),
        *_other_verdicts(certificate, limits, unit),
        *_use_verdicts(certificate, limits, full, unit),
    ]
    return Judgement(transfer, objective, certificate, verdicts)


def compare_labels(journal: Journal, full: Model, reduced: Model) -> None:
    """Note where the units of time or the channels' names differ. A name that stands in two places is refused."""
    if reduced.source:
        journal.note(*(f"reduced model: {text}" for text in reduced.source.notes))
    unusual_units = {full.time_unit, reduced.time_unit} - {"", "seconds"}
    if unusual_units and full.time_unit != reduced.time_unit:
        journal.note(f"only one of the files states a unit of time, so both are in {unusual_units.pop()}")
    for side, of_full, of_reduced in (
        ("input", full.input_names, reduced.input_names),
        ("output", full.output_names, reduced.output_names),
    ):
        if not (of_full and of_reduced) or of_full == of_reduced:
            continue
        if moved := [name for k, name in enumerate(of_reduced) if name in of_full and of_full[k] != name]:
            raise InputError(
                f"the {side} {moved[0]} stands in another place in each model, and the other names differ; give "
                f"both the same names, or compare by position with --var {side.capitalize()}Name=0"
            )
        journal.note(f"the two models name their {side}s differently, so they are compared by position")


def _error_verdicts(
    certificate: Certificate, objective: Objective | None, limits: Limits, unit: FrequencyUnit
) -> Iterator[Verdict]:
    """The verdicts on whether the error is bounded, and on its peak, its relative peak and its value at DC."""
    errors = certificate.errors
    assert errors is not None
    unbounded, domain = errors.unbounded_because, errors.hinf.domain
    exception = f", except {bands_text(domain.gaps, unit)}" if domain.gaps else ""
    if domain.is_data:
        exception += " at the data's frequencies" if math.isnan(errors.hinf.time) else " at the data's times"
    if domain.gaps and not errors.hinf.is_confirmed:
        yield Verdict("bounded-error", False, f"no verdict: no claim can be made {bands_text(domain.gaps, unit)}")
        return
    if limits.needs_bounded_error:
        yield Verdict("bounded-error", not unbounded, unbounded or f"the error is bounded{exception}")
    peak, scale, kind = errors.hinf, certificate.gain, ""
    if objective:
        peak, scale, kind = certificate.objective_error, objective.scale, f"{objective.kind} "
    relative = replace(peak, value=relative_error(peak.value, scale))
    for name, label, error, limit, remark in (
        ("max-error", f"{kind}error", peak, limits.max_error, exception),
        ("max-rel-error", f"relative {kind}error", relative, limits.max_rel_error, exception),
        ("max-dc-error", "DC error", replace(errors.dc_gain, frequency=0.0, is_exact=True), limits.max_dc_error, ""),
    ):
        if limit is None:
            continue
        if unbounded:
            yield Verdict(name, False, f"the {label} is unbounded, so it exceeds the limit {limit:.6g}", None, limit)
        else:
            yield _limited(name, label, error, limit, unit, remark)


def _other_verdicts(certificate: Certificate, limits: Limits, unit: FrequencyUnit) -> Iterator[Verdict]:
    """The verdicts on stability, passivity and the other measures. A property that was not established fails."""
    stable, passive, gain = certificate.stable, certificate.passive, certificate.within_gain_limit
    if limits.require_stable:
        yield Verdict("require-stable", bool(stable.value), f"the reduced model is {stable.text}")
    if (is_stable := certificate.loop_stable.value) is not None:
        state = "stable" if is_stable else "not stable"
        asked = [loop.plant for loop in certificate.loops if loop.stable == is_stable]
        plants = f" for {listed(asked)}" if len(certificate.loops) > 1 else ""
        yield Verdict("stable-loop", is_stable, f"the loop with the reduced controller is {state}{plants}")
    if (limit := limits.max_pointwise_error) is not None:
        yield _limited("max-pointwise-error", "pointwise error", certificate.pointwise_error, limit, unit)
    if limits.max_gap is not None:
        yield _limited("max-gap", "ν-gap", certificate.gap, limits.max_gap, unit)
    if limits.require_passive:
        violation = passive.figure and max(0.0, -passive.figure)
        yield Verdict("require-passive", bool(passive.value), f"the reduced model is {passive.text}", violation)
    if (limit := limits.gain_limit) is not None:
        yield Verdict("gain-limit", bool(gain.value), f"the reduced model is {gain.text}", gain.figure, limit)


def _use_verdicts(certificate: Certificate, limits: Limits, full: Model, unit: FrequencyUnit) -> Iterator[Verdict]:
    """The verdicts on the worst output and on the worst load."""
    use = certificate.use
    assert use is not None
    if (limit := limits.max_output_error) is not None:
        shares = np.nan_to_num([claim.value for claim in use.by_output], posinf=np.inf)
        worst = int(shares.argmax())
        label = f"error of {_output_text(full, worst)} over its peak"
        yield _limited("max-output-error", label, replace(use.by_output[worst], value=shares[worst]), limit, unit)
    if (limit := limits.max_loaded_error) is not None:
        ohms = max(use.loaded, key=lambda ohms: use.loaded[ohms].value)
        yield _limited("max-loaded-error", f"error between loads of {ohms:g} Ω", use.loaded[ohms], limit, unit)


def signal_verdict(found: SignalError, limit: float, full: Model, journal: Journal) -> Verdict:
    """The verdict on the error under a signal.

    Where the error lies closer to its limit than the simulation is accurate, the verdict gets a warning. If the
    simulation also missed the accuracy that it aims at, the check fails.
    """
    error = found.error
    label = f"signal error of {_output_text(full, found.output)}"
    verdict = _limited("max-signal-error", label, error, limit, frequency_unit(full.dt))
    if abs(error.value - limit) >= found.doubt:
        return verdict
    remark = f"the simulation is only known to {found.doubt:.1g}"
    if found.doubt > 2 * SIMULATION_ACCURACY:
        return replace(verdict, passed=False, message=f"no verdict on a signal error of {error.value:.6g}: {remark}")
    journal.warn(f"{remark}, which is more than the signal error lies from its limit")
    return verdict


def _output_text(model: Model, index: int) -> str:
    return f"output {model.output_names[index] if model.output_names else index + 1}"


def _limited(name: str, label: str, error: Figure, limit: float, unit: FrequencyUnit, exception: str = "") -> Verdict:
    """The verdict on one error and its limit. The `exception` says where a pass makes no claim."""
    subject = f"{label} {error.value:.6g}{_place_text(error, unit)}"
    if not error.value <= limit:  # NaN fails too
        return Verdict(name, False, f"{subject} exceeds the limit {limit:.6g}", error.value, limit)
    message = f"{subject} is within the limit {limit:.6g}{exception}"
    if not error.is_exact and math.isnan(error.time):
        message += " (sampled: a narrower peak could have been missed)"
    return Verdict(name, True, message, error.value, limit)


def _place_text(error: Figure, unit: FrequencyUnit) -> str:
    """Words to append that say where the error peaks, if that is known."""
    if not math.isnan(error.time):
        return f" at t = {error.time:.6g}"
    if math.isnan(error.frequency):
        return ""
    return " as the frequency tends to infinity" if math.isinf(error.frequency) else f" at {unit.text(error.frequency)}"


def check_report(prepared: Prepared, judgement: Judgement, options: Options) -> Report:
    reduced = judgement.reduced.model
    keys = {
        **verdict_keys(judgement.verdicts),
        "solver": prepared.solver,
        "reduced_order": reduced.order,
        "unstable_order": prepared.transfer.kept_order,
        **certificate_keys(judgement.certificate, judgement.objective, {}),
        "reduced_model": model_keys(reduced),
    }
    keys = with_own_keys(keys, prepared.result_keys(judgement.reduced, judgement.certificate))
    report = finished_report("check", prepared, keys, options)
    report["provenance"]["reduced_sha256"] = reduced.source.sha256 if reduced.source else None
    return report


def verdict_keys(verdicts: list[Verdict]) -> Report:
    return {"passed": all(verdict.passed for verdict in verdicts), "checks": list(map(asdict, verdicts))}


def joined_checks(in_frequency: Report, in_time: Report) -> Report:
    """The report of a check in frequency, with the signal and the verdicts of a check in time added."""
    return in_frequency | {
        "signal": in_time["signal"],
        "passed": in_frequency["passed"] and in_time["passed"],
        "checks": in_frequency["checks"] + in_time["checks"],
        "claims": in_frequency["claims"] | in_time["claims"],
    }
