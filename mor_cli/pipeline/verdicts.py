"""From what the judge has claimed, and the user's limits, to a verdict on each."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mor_cli.judge.base import Objective
from mor_cli.judge.channels import channel_text
from mor_cli.judge.claims import Certificate, Figure, place_text, relative_error, worst_of
from mor_cli.judge.signal import SignalError
from mor_cli.models.base import Model
from mor_cli.models.systems import StateSpace
from mor_cli.options.commands import Limits
from mor_cli.reports import Report
from mor_cli.runtime.journal import Journal
from mor_cli.runtime.phrases import FrequencyUnit, bands_text, frequency_unit, listed, percent
from mor_cli.tolerances import SIMULATION_ACCURACY, WORST_EXCESS


@dataclass(frozen=True)
class Verdict:
    """Whether one limit is met. `name` is that of its option, or of a condition that every check has."""

    name: str
    passed: bool
    message: str
    value: float | None = None
    limit: float | None = None
    # Whether the value lies nearer to the limit than the surrogate of a large model is known.
    is_in_doubt: bool = False


def limit_verdicts(
    certificate: Certificate, objective: Objective | None, limits: Limits, full: Model, unit: FrequencyUnit
) -> Iterator[Verdict]:
    """The verdicts on all limits but that on a signal."""
    yield from _error_verdicts(certificate, objective, limits, _needs_bounded_error(limits, full), unit)
    if limits.accuracy is not None:
        share = certificate.accuracy
        label = f"error of {share.text}," if share.text else "error"
        yield _limited("accuracy", label, share, limits.accuracy, unit, as_text=partial(percent, digits=4))
    yield from _loop_verdicts(certificate)
    yield from _other_verdicts(certificate, limits, unit)
    yield from _use_verdicts(certificate, limits, full, unit)


def poles_verdict(reason: str | None) -> Verdict:
    return Verdict("same-poles", not reason, reason or "the poles that do not decay agree")


def _needs_bounded_error(limits: Limits, full: Model) -> bool:
    """Whether the unstable and marginal parts must cancel. A loop, the ν-gap and loads make up for them."""
    on_open_loop = limits.error_limits - {"max_gap", "max_loaded_error", "max_signal_error"}
    if limits.plant:
        return bool(on_open_loop - {"accuracy", "max_error", "max_rel_error"})
    # A lossless line has poles on the axis without end, and no finite model shares them all.
    is_passive_line = getattr(full, "stands_for", None) and full.ports and full.ports.is_passive
    if (limits.accuracy or is_passive_line) and isinstance(full, StateSpace) and full.ports and not limits.load:
        return bool(on_open_loop - {"accuracy"})
    return limits.max_gap is None or bool(on_open_loop)


def _error_verdicts(
    certificate: Certificate, objective: Objective | None, limits: Limits, must_be_bounded: bool, unit: FrequencyUnit
) -> Iterator[Verdict]:
    """The verdicts on whether the error is bounded, and on its peak, its relative peak and its value at DC."""
    errors = certificate.errors
    assert errors is not None
    unbounded, domain = errors.unbounded_because, errors.hinf.domain
    exception = f", except {bands_text(domain.gaps, unit)}" if domain.gaps else ""
    if domain.is_data:
        exception += " at the data's frequencies" if math.isnan(errors.hinf.time) else " at the data's times"
    # The loads damp a lossless circuit, whose response without them rounding may decide.
    is_under_loads = limits.accuracy and not must_be_bounded and not limits.plant
    if domain.gaps and not (errors.hinf.is_confirmed or is_under_loads):
        yield Verdict("bounded-error", False, f"no verdict: no claim can be made {bands_text(domain.gaps, unit)}")
        return
    if must_be_bounded:
        yield Verdict("bounded-error", not unbounded, unbounded or f"the error is bounded{exception}")
    peak, scale, kind = errors.hinf, certificate.gain, ""
    if objective:
        peak, scale, kind = certificate.objective_error, objective.scale, f"{objective.kind} "
    if certificate.loops:
        peak, exception = certificate.closed_loop, ""
    relative = replace(peak, value=relative_error(peak.value, scale), doubt=relative_error(peak.doubt, scale))
    at_dc = errors.hinf if unbounded else replace(errors.dc_gain, frequency=0.0, is_exact=True)
    for name, label, error, limit, remark, size in (
        ("max-error", f"{kind}error", peak, limits.max_error, exception, scale),
        ("max-rel-error", f"relative {kind}error", relative, limits.max_rel_error, exception, 1.0),
        ("max-dc-error", "DC error", at_dc, limits.max_dc_error, "", scale),
    ):
        if limit is not None:
            yield _limited(name, label, error, limit, unit, remark, size)


def _loop_verdicts(certificate: Certificate) -> Iterator[Verdict]:
    """Every plant that was named counts. A loop that is unstable with the full controller shows nothing."""
    if not (loops := certificate.loops):
        return
    if lost := [loop.plant for loop in loops if not loop.full_stable]:
        reason = f"the full controller does not stabilize {listed(lost)}, so nothing can be shown there"
        yield Verdict("stable-full-loop", False, f"{reason}; name only the plants that it is meant for")
    is_stable = bool(certificate.loop_stable.value)
    plants = f" for {listed(loop.plant for loop in loops if loop.stable == is_stable)}" if len(loops) > 1 else ""
    state = "stable" if is_stable else "not stable"
    yield Verdict("stable-loop", is_stable, f"the loop with the reduced controller is {state}{plants}")


def _other_verdicts(certificate: Certificate, limits: Limits, unit: FrequencyUnit) -> Iterator[Verdict]:
    """The verdicts on stability, passivity and the other measures. A property that was not established fails."""
    stable, passive, gain = certificate.stable, certificate.passive, certificate.within_gain_limit
    if limits.require_stable:
        yield Verdict("require-stable", bool(stable.value), f"the reduced model is {stable.text}")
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
        known = [
            replace(claim, value=claim.figure or 0.0) if math.isnan(claim.value) else claim for claim in use.by_output
        ]
        worst = int(np.argmax([claim.value for claim in known]))
        label = f"error of {channel_text(full, worst)} over its peak"
        yield _limited("max-output-error", label, worst_of(known), limit, unit)
    if (limit := limits.max_loaded_error) is not None:
        ohms = max(use.loaded, key=lambda ohms: use.loaded[ohms].value)
        yield _limited(
            "max-loaded-error", f"error between loads of {ohms:g} Ω", worst_of(list(use.loaded.values())), limit, unit
        )


def signal_verdict(found: SignalError, limit: float, full: Model, journal: Journal) -> Verdict:
    """The verdict on the error under a signal.

    Where the error lies closer to its limit than the simulation is accurate, the verdict gets a warning. If the
    simulation also missed the accuracy that it aims at, the check fails.
    """
    error = found.error
    label = f"signal error of {channel_text(full, found.output)}"
    verdict = _limited("max-signal-error", label, error, limit, frequency_unit(full.dt))
    if abs(error.value - limit) >= found.doubt:
        return verdict
    remark = f"the simulation is only known to {found.doubt:.1g}"
    if found.doubt > 2 * SIMULATION_ACCURACY:
        return replace(verdict, passed=False, message=f"no verdict on a signal error of {error.value:.6g}: {remark}")
    journal.warn(f"{remark}, which is more than the signal error lies from its limit")
    return verdict


def _limited(
    name: str,
    label: str,
    error: Figure,
    limit: float,
    unit: FrequencyUnit,
    exception: str = "",
    scale: float = 1.0,
    as_text: Callable[[float], str] = "{:.6g}".format,
) -> Verdict:
    """The verdict on one error and its limit. The `exception` says where a pass makes no claim.

    A surrogate that is known to WORST_EXCESS of the error's `scale` has converged, and leaves no doubt.
    """
    if math.isinf(error.value):
        message = f"the {label.rstrip(',')} is unbounded, so it exceeds the limit {as_text(limit)}"
        return Verdict(name, False, message, None, limit)
    subject = f"{label} {as_text(error.value)}{place_text(error, unit)}{',' if label.endswith(',') else ''}"
    is_in_doubt = max(abs(error.value - limit), WORST_EXCESS * scale) < error.doubt
    if not error.value <= limit:  # NaN fails too
        return Verdict(name, False, f"{subject} exceeds the limit {as_text(limit)}", error.value, limit, is_in_doubt)
    if is_in_doubt:
        message = (
            f"no verdict: {subject} is known only to {error.doubt:.1g}, since a small model stood in for the large "
            "one; --solver dense decides it"
        )
        return Verdict(name, False, message, error.value, limit, is_in_doubt)
    message = f"{subject} is within the limit {as_text(limit)}{exception}"
    if not error.is_exact and math.isnan(error.time) and name != "accuracy":
        message += " (sampled: a narrower peak could have been missed)"
    return Verdict(name, True, message, error.value, limit)


def verdict_keys(verdicts: list[Verdict]) -> Report:
    checks = [{key: value for key, value in vars(each).items() if key != "is_in_doubt"} for each in verdicts]
    return {"passed": all(verdict.passed for verdict in verdicts), "checks": checks}
