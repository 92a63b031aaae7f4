"""Judging a reduced model against the full one, from the two models alone."""

import math
from dataclasses import dataclass

from mor_cli.analysis.peaks import WHOLE_AXIS, Band
from mor_cli.errors import InputError
from mor_cli.models.systems import Model, PeriodicSystem
from mor_cli.options import require_number
from mor_cli.pipeline.reducers.base import Reducer, SplitModel
from mor_cli.verification.measures import Errors, Inspection, bands_text, frequency_unit


@dataclass(frozen=True)
class Limits:
    """`band` is in rad/s."""

    max_error: float | None = None
    max_rel_error: float | None = None
    max_dc_error: float | None = None
    require_stable: bool = False
    band: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for name in ("max_error", "max_rel_error", "max_dc_error"):
            if getattr(self, name) is not None:
                require_number("--" + name.replace("_", "-"), getattr(self, name), zero_allowed=True)
        if self.band and not 0 <= self.band[0] < self.band[1]:
            raise InputError(f"--band {self.band[0]:g}:{self.band[1]:g} is empty; give LO:HI with 0 ≤ LO < HI")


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


def relative_error(error: float, gain: float) -> float:
    return error / gain if gain else math.inf if error else 0.0


def require_comparable(full: Model, reduced: Model, limits: Limits) -> None:
    def described(model: Model) -> tuple[str, str, str]:
        period = f"period {model.period}" if isinstance(model, PeriodicSystem) else "no period"
        time = f"sample time {model.dt:.7g}" if model.dt > 0 else "an unstated sample time"
        time = time if model.dt else "continuous time"
        return f"size {model.outputs}×{model.inputs} (outputs × inputs)", period, time

    advice = ("check that they belong together",) * 2 + (
        "where a file does not state its sample time, give it with --dt",
    )
    for mine, theirs, way_out in zip(described(full), described(reduced), advice):
        if mine != theirs:
            raise InputError(
                f"the models cannot be compared: the full one has {mine} and the reduced one has {theirs}; {way_out}"
            )
    if limits.band and full.dt and limits.band[0] * abs(full.dt) > math.pi:
        raise InputError(
            f"--band starts above the Nyquist frequency, {math.pi / abs(full.dt):g} {frequency_unit(full.dt)}; lower it"
        )


def run_check(reducer: Reducer, reduced: Model, limits: Limits) -> Judgement:
    full, journal = reducer.parts.model, reducer.journal
    band = Band.from_radians(*limits.band, full.dt) if limits.band else WHOLE_AXIS
    with journal.stage("split", "separating the reduced model's stable part"):
        parts = reducer.split_other(reduced)
    gain = reducer.gain(band)
    claim = max(limits.max_error or 0.0, (limits.max_rel_error or 0.0) * gain)
    errors = reducer.measure(parts, Inspection(reducer.settings.verify, band, claim))
    journal.warn(*parts.warnings, *errors.warnings, *filter(None, [reducer.hint()]))
    if reduced.source:
        journal.warn(*(f"reduced model: {warning}" for warning in reduced.source.warnings))
    for side in ("input", "output"):
        mine, theirs = getattr(full, f"{side}_names"), getattr(reduced, f"{side}_names")
        if mine and theirs and mine != theirs:
            journal.warn(f"the two models name their {side}s differently; they were compared by position")

    shared = errors.unbounded_because
    bands = sorted(errors.excluded_bands + errors.rounding_bands)
    exception = f", except {bands_text(bands, frequency_unit(full.dt))}" if bands else ""
    verdicts = [Verdict("bounded-error", not shared, shared or f"the error is bounded{exception}")]
    frequency = errors.peak_frequency
    where = (
        " as the frequency tends to infinity"
        if math.isinf(frequency)
        else f" at {frequency:.6g} {frequency_unit(full.dt)}"
    )
    for name, label, value, limit, place in (
        ("max-error", "error", errors.hinf, limits.max_error, where),
        ("max-rel-error", "relative error", relative_error(errors.hinf, gain), limits.max_rel_error, where),
        ("max-dc-error", "DC error", errors.dc_gain, limits.max_dc_error, f" at 0 {frequency_unit(full.dt)}"),
    ):
        if limit is not None:
            passed = bool(value <= limit)
            message = f"{label} {value:.6g}{place} {'is within' if passed else 'exceeds'} the limit {limit:.6g}"
            message += exception if passed and name != "max-dc-error" else ""
            if shared:
                message = f"the {label} is unbounded, so it exceeds the limit {limit:.6g}"
            elif passed and not errors.exact and name != "max-dc-error":
                message += " (sampled: a narrower peak could have been missed)"
                journal.warn("this pass rests on a sampled error, which is a lower bound on the true one")
            verdicts.append(Verdict(name, passed, message, value, limit))
    if limits.require_stable:
        state = "stable" if parts.is_stable else "not stable: it has unstable or marginal poles"
        verdicts.append(Verdict("require-stable", parts.is_stable, f"the reduced model is {state}"))
    return Judgement(parts, errors, gain, verdicts)
