"""Judging a reduced model against the full one, from the two models alone."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from mor_cli.analysis.peaks import WHOLE_AXIS
from mor_cli.errors import InputError, ReductionError
from mor_cli.goals.errors import Inspection
from mor_cli.goals.goal import Goal
from mor_cli.goals.objectives import NuGap, Objective, RelativeError, Score
from mor_cli.goals.properties import gain_within, passivity
from mor_cli.models.mechanical import needs_band
from mor_cli.models.ports import is_scattering
from mor_cli.models.systems import MeasuredResponse, Model, PeriodicSystem, StateSpace, with_labels
from mor_cli.options import GoalOptions, Request, flag, require_number
from mor_cli.pipeline.prepared.base import Prepared, SplitModel
from mor_cli.pipeline.prepared.preparation import accuracy_for
from mor_cli.runtime.journal import Journal
from mor_cli.surrogates.accuracy import Accuracy, Route
from mor_cli.surrogates.routes import split
from mor_cli.transfers.parts import Boundary, Parts
from mor_cli.transfers.sampled import Sampled
from mor_cli.transfers.whole import Whole
from mor_cli.verification.measures import Errors, FrequencyUnit, bands_text, frequency_unit


@dataclass(frozen=True)
class Limits:
    max_error: float | None = None
    max_rel_error: float | None = None
    max_dc_error: float | None = None
    require_stable: bool = False
    max_pointwise_error: float | None = None
    max_gap: float | None = None
    require_passive: bool = False
    goal: GoalOptions = field(default_factory=GoalOptions)

    def __post_init__(self) -> None:
        for name in ("max_error", "max_rel_error", "max_dc_error", "max_pointwise_error", "max_gap"):
            if getattr(self, name) is not None:
                require_number(flag(name), getattr(self, name), zero_allowed=True)

    @property
    def needs_bounded_error(self) -> bool:
        """The ν-gap alone compares models whose unstable parts differ."""
        additive = (self.max_error, self.max_rel_error, self.max_dc_error, self.max_pointwise_error)
        return self.max_gap is None or any(limit is not None for limit in additive)


@dataclass(frozen=True)
class Verdict:
    name: str
    passed: bool
    message: str
    value: float | None = None
    limit: float | None = None


@dataclass(frozen=True)
class Judgement:
    reduced: SplitModel
    errors: Errors
    gain: float
    verdicts: list[Verdict]
    objective: Objective | None = None
    score: Score | None = None
    passive: bool | None = None


def relative_error(error: float, gain: float) -> float:
    return error / gain if gain else math.inf if error else 0.0


def require_comparable(full: Model, reduced: Model) -> None:
    def described(model: Model) -> tuple[str, ...]:
        period = f"period {model.period}" if isinstance(model, PeriodicSystem) else "no period"
        time = f"sample time {model.dt:.7g}" if model.dt > 0 else "an unstated sample time"
        time = time if model.dt else "continuous time"
        return (
            f"size {model.outputs}×{model.inputs} (outputs × inputs)",
            period,
            f"its time in {model.time_unit or full.time_unit or reduced.time_unit}",
            time,
        )

    if isinstance(reduced, MeasuredResponse):
        raise InputError("the reduced model is a measured response; give the data first, and then the model")
    if full.ports and reduced.ports:
        own, other = ((ports.kinds, ports.references * is_scattering(ports)) for ports in (full.ports, reduced.ports))
        if own != other and full.inputs == reduced.inputs:
            raise InputError("the models cannot be compared: their ports differ in kind or reference; convert one")
    advice = (
        *("check that they belong together",) * 2,
        "convert one with MATLAB's chgTimeUnit, or ignore the unit with --var TimeUnit=0",
        "where a file does not state its sample time, give it with --dt",
    )
    for mine, theirs, way_out in zip(described(full), described(reduced), advice):
        if mine != theirs:
            raise InputError(
                f"the models cannot be compared: the full one has {mine} and the reduced one has {theirs}; {way_out}"
            )


def accuracy_of_check(model: Model, reduced: Model, limits: Limits, goal: Goal) -> Accuracy:
    """In a band a large model is taken whole, unless a limit needs its parts."""
    needs_parts = (
        limits.max_gap is not None or limits.max_pointwise_error is not None or limits.max_dc_error is not None
    )
    accuracy = accuracy_for(model, goal, Request(int(np.max(reduced.order))))
    if isinstance(model, MeasuredResponse):
        if limits.max_dc_error is not None and (model.frequencies[0] or (accuracy.focus and accuracy.focus.band.low)):
            raise InputError("--max-dc-error needs data at frequency 0; drop it")
        return accuracy
    if goal.kind == "band" and (not needs_parts or (isinstance(model, StateSpace) and needs_band(model))):
        return replace(accuracy, may_stay_whole=True)
    return replace(accuracy, focus=None)


def run_check(prepared: Prepared, reduced: Model, limits: Limits, goal: Goal) -> Judgement:
    full, journal = prepared.parts, prepared.journal
    with journal.stage("split", "separating the reduced model's stable part"):
        parts = prepared.split_other(with_labels(reduced, ports=reduced.ports or full.model.ports))
    # A band alone narrows the plain error. With weights it belongs to the objective.
    is_plain = goal.kind in (None, "band")
    band = goal.warped_band(full.model.dt) if is_plain else WHOLE_AXIS
    gain = prepared.gain(band)
    claim = max(limits.max_error or 0.0, (limits.max_rel_error or 0.0) * gain) if is_plain else 0.0
    errors = prepared.measure(parts, Inspection(prepared.settings.verify, band, claim))
    journal.warn(*parts.warnings, *errors.warnings, *filter(None, [prepared.hint()]))
    _warn_of_labels(journal, full.model, reduced)

    judgement = Judgement(parts, errors, gain, [])
    if not is_plain and (objective := prepared.objective(goal)):
        with journal.stage("verify", "measuring the goal's error"):
            judgement = replace(judgement, objective=objective, score=objective.measure(parts, errors))
    unit = frequency_unit(full.model.dt, full.model.time_unit, goal.in_hertz or isinstance(full, Sampled))
    verdicts = list(_error_verdicts(judgement, limits, prepared, unit))
    if limits.require_stable:
        state = "stable" if parts.is_stable else "not stable: it has unstable or marginal poles"
        verdicts.append(Verdict("require-stable", bool(parts.is_stable), f"the reduced model is {state}"))
    with journal.stage("verify", "testing the other limits"):
        verdicts += _goal_verdicts(judgement, limits, goal, full, unit)
    passive = next((verdict.passed for verdict in verdicts if verdict.name == "require-passive"), None)
    return replace(judgement, verdicts=verdicts, passive=passive)


def _warn_of_labels(journal: Journal, full: Model, reduced: Model) -> None:
    if reduced.source:
        journal.warn(*(f"reduced model: {warning}" for warning in reduced.source.warnings))
    if (unit := {full.time_unit, reduced.time_unit} - {"", "seconds"}) and full.time_unit != reduced.time_unit:
        journal.warn(f"only one of the files states its unit of time; both were taken to be in {unit.pop()}")
    for side in ("input", "output"):
        mine, theirs = getattr(full, f"{side}_names"), getattr(reduced, f"{side}_names")
        if mine and theirs and mine != theirs:
            journal.warn(f"the two models name their {side}s differently; they were compared by position")


def _error_verdicts(judgement: Judgement, limits: Limits, prepared: Prepared, unit: FrequencyUnit) -> Iterator[Verdict]:
    errors, unbounded = judgement.errors, judgement.errors.unbounded_because
    bands = sorted(errors.excluded_bands + errors.rounding_bands)
    exception = f", except {bands_text(bands, unit)}" if bands else ""
    exception += " at the data's frequencies" * isinstance(prepared.parts, Sampled)
    if not (unbounded or "hinf" in errors.confirmed) and bands:
        yield Verdict("bounded-error", False, f"no verdict: no claim can be made {bands_text(bands, unit)}")
        return
    if limits.needs_bounded_error:
        yield Verdict("bounded-error", not unbounded, unbounded or f"the error is bounded{exception}")
    peak, scale, kind = Score(errors.hinf, errors.exact, errors.peak_frequency), judgement.gain, ""
    if judgement.objective and judgement.score:
        peak, scale, kind = judgement.score, judgement.objective.scale, f"{judgement.objective.kind} "
    for name, label, score, limit in (
        ("max-error", f"{kind}error", peak, limits.max_error),
        (
            "max-rel-error",
            f"relative {kind}error",
            peak._replace(error=relative_error(peak.error, scale)),
            limits.max_rel_error,
        ),
        ("max-dc-error", "DC error", Score(errors.dc_gain, True, 0.0), limits.max_dc_error),
    ):
        if limit is None:
            continue
        if unbounded:
            yield Verdict(
                name, False, f"the {label} is unbounded, so it exceeds the limit {limit:.6g}", score.error, limit
            )
            continue
        verdict = _limited(name, label, score, limit, unit, "" if name == "max-dc-error" else exception)
        if verdict.passed and not score.exact and not isinstance(prepared.parts, Sampled):
            prepared.journal.warn("this pass rests on a sampled error, which is a lower bound on the true one")
        yield verdict


def _goal_verdicts(
    judgement: Judgement, limits: Limits, goal: Goal, full: SplitModel, unit: FrequencyUnit
) -> Iterator[Verdict]:
    reduced, errors, gain_limit = judgement.reduced, judgement.errors, limits.goal.gain_limit
    needs_both = limits.max_pointwise_error is not None or limits.max_gap is not None
    needs_reduced = limits.require_passive or gain_limit is not None
    if isinstance(reduced, Whole) and needs_reduced:
        reduced = split(reduced.model, Route(), Boundary(), lambda activity: None)
    if not isinstance(reduced, Parts) or (needs_both and not isinstance(full, Parts)):
        if needs_both or needs_reduced:
            kind = "a periodic model" if isinstance(full.model, PeriodicSystem) else "a model without Gramians"
            raise ReductionError(f"passivity, gain, gap and pointwise limits do not apply to {kind}; drop them")
        return
    if goal.plant and judgement.objective:
        is_stable = judgement.objective.accepts(reduced)
        yield Verdict(
            "stable-loop",
            is_stable,
            f"the loop with the reduced controller is {'stable' if is_stable else 'not stable'}",
        )
    if limits.max_pointwise_error is not None and isinstance(full, Parts):
        relative = RelativeError(full, goal.regularization or 0.0)
        relative.band = goal.warped_band(full.model.dt)
        yield _limited(
            "max-pointwise-error",
            "pointwise error",
            relative.measure(reduced, errors),
            limits.max_pointwise_error,
            unit,
        )
    if limits.max_gap is not None and isinstance(full, Parts):
        yield _limited("max-gap", "ν-gap", NuGap(full, "gap").measure(reduced, errors), limits.max_gap, unit)
    if limits.require_passive:
        finding = passivity(reduced)
        yield Verdict(
            "require-passive",
            finding.holds,
            f"the reduced model is {finding.text}",
            finding.value and max(0.0, -finding.value),
        )
    if gain_limit is not None:
        finding = gain_within(reduced, gain_limit)
        yield Verdict("gain-limit", finding.holds, f"the reduced model is {finding.text}", finding.value, gain_limit)


def _limited(name: str, label: str, score: Score, limit: float, unit: FrequencyUnit, exception: str = "") -> Verdict:
    passed, place = bool(score.error <= limit), ""
    if score.frequency is not None:
        place = (
            " as the frequency tends to infinity"
            if math.isinf(score.frequency)
            else f" at {unit.text(score.frequency)}"
        )
    message = f"{label} {score.error:.6g}{place} {'is within' if passed else 'exceeds'} the limit {limit:.6g}"
    if passed:
        message += exception + ("" if score.exact else " (sampled: a narrower peak could have been missed)")
    return Verdict(name, passed, message, score.error, limit)
