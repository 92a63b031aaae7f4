"""The error between two time-invariant models, from their stored matrices. A forecast only says where to look."""

from dataclasses import replace

import numpy as np

from mor_cli.analysis.peaks import Interval, Peak, find_peaks, to_radians
from mor_cli.errors import ReductionError
from mor_cli.linalg.arrays import EPS, Array, largest_singular_values
from mor_cli.response.protocol import Response
from mor_cli.verification.bands import ROUNDINGS, VALUE_ROUNDING, Exclusion, find_bands, mark_bands, within
from mor_cli.verification.frequencies import Frequencies
from mor_cli.verification.measures import (
    CONFIRMED_TO,
    KEPT_PARTS_DIFFER,
    SHARED_TOLERANCE,
    Errors,
    Hints,
    bands_text,
    disagreement_notice,
    frequency_unit,
)
from mor_cli.verification.sweep import ErrorSweep

# Stored values are computed to this share of the error.
_RESOLUTION = 1e-9
# Up to this gap from the stored matrices, as a share of the error, the forecast's peaks are the true ones.
_FAITHFUL = 1e-8
# A rise of the error by less than this share does not show in the six digits that messages give.
_VISIBLE_RISE = 1e-6
# Polishing the peaks takes this many more evaluations.
_POLISHING_POINTS = 200
# The trapezoidal rule on a sweep of every resonance gives an integral to within this factor.
_COARSE_INTEGRAL = 2.0


def verify(full: Response, reduced: Response, hints: Hints, forecast: Errors) -> Errors:
    """The forecast, with each figure that the stored matrices can give replaced or confirmed by them."""
    dt, band, expected = full.model.dt, hints.band, hints.peaks[0]
    count = min(full.affordable_points, reduced.affordable_points)
    places = Frequencies(full.model, reduced.model, hints, count)
    resolution = max(_RESOLUTION, full.resolution, reduced.resolution)
    sweep = ErrorSweep(full, reduced, max(resolution * expected.gain, EPS * hints.gain, 1e-300))
    ends = [0.0, *band] if places.is_real else [0.0, *band, -band.low, -band.high]
    suggested = [peak.frequency for peak in hints.peaks[: 1 + count // 4]]
    wanted = np.concatenate([suggested, ends, places.general, places.approaches()])
    sweep.add(wanted[band.contains(wanted) & ~within(wanted, hints.windows)])
    if not hints.gain and sweep.decided.any():
        hints = replace(hints, gain=float(np.median(sweep.gains[sweep.decided])))
    exclusion = _settled(sweep, places, hints)
    if _gaps(sweep, exclusion, hints, places).max() > _FAITHFUL * expected.gain and count >= _POLISHING_POINTS:
        _polish(sweep, exclusion, places.is_real, hints)
        exclusion = mark_bands(sweep, places, hints)
    usable = sweep.decided & ~exclusion.inside
    allowed = SHARED_TOLERANCE * sweep.gains + exclusion.level + ROUNDINGS * sweep.normwise
    is_beside_pole = exclusion.inside & sweep.decided & (np.abs(sweep.frequencies) < 2 * places.fastest)
    if np.any(is_beside_pole & (sweep.errors > allowed)):
        return Errors(np.inf, unbounded_because=KEPT_PARTS_DIFFER, confirmed=("hinf",))

    high_gain, rounding = (_in_radians(bands, dt) for bands in (exclusion.high_gain, exclusion.rounding))
    errors = replace(
        forecast, direct_solves=int(sweep.decided.sum()), excluded_bands=high_gain, rounding_bands=rounding
    )
    unit = frequency_unit(dt, full.model.time_unit)
    if not usable.any() or _is_swallowed(exclusion, places, hints):
        where = bands_text(sorted(high_gain + rounding), unit)
        notice = f"no verdict: rounding decides the response {where}, which is most of the range that matters"
        return replace(errors, exact=False, warnings=(notice,))

    peak, gaps = _highest(sweep, exclusion, hints), _gaps(sweep, exclusion, hints, places)
    value_rounding = VALUE_ROUNDING * hints.gain
    disagreement = max(gaps.max(), peak.gain - expected.gain)
    # A rise too slight for a band is counted in the error, but no forecast holds it, so its top was only sampled.
    beside_poles = sweep.errors[exclusion.zones & usable].max(initial=0.0)
    has_risen = beside_poles >= peak.gain > expected.gain * (1 + _VISIBLE_RISE) + value_rounding
    confirmed = ["hinf", "relative", "peak_frequency"]
    at_dc = (sweep.frequencies == 0) & sweep.decided & ~exclusion.zones
    if at_dc.any():
        errors, confirmed = replace(errors, dc_gain=float(sweep.errors[at_dc][0])), [*confirmed, "dc_gain"]
    if places.has_every_resonance and not (band.low or band.high < np.inf or high_gain or rounding):
        confirmed += _confirmed_integrals(sweep, gaps, forecast, dt)
        confirmed += ["hankel"] * bool(gaps.max() <= CONFIRMED_TO * forecast.hankel)
    warnings = [disagreement_notice(expected.gain, peak.gain)] * (peak.gain > 1.01 * expected.gain + value_rounding)
    if rounding:
        where = bands_text(rounding, unit)
        warnings.append(f"the rounding of the model's entries decides its response {where}; no claim is made there")
    return replace(
        errors,
        hinf=peak.gain,
        exact=forecast.exact and disagreement <= CONFIRMED_TO * peak.gain + value_rounding and not has_risen,
        peak_frequency=float(to_radians(peak.frequency, dt)),
        confirmed=tuple(confirmed),
        rounding=value_rounding,
        disagreement=max(disagreement, float((sweep.errors + sweep.uncertainty)[usable].max()) - peak.gain),
        warnings=tuple(warnings),
    )


def coarse_sweep(full: Response, reduced: Response, frequencies: Array, found: Errors) -> Errors:
    """With the peak error raised to the largest at these further frequencies, and none of it called exact."""
    sweep = ErrorSweep(full, reduced, max(found.hinf / 100, found.rounding, 1e-300))
    sweep.add(frequencies)
    errors = np.where(sweep.uncertainty <= sweep.errors / 100 + sweep.tolerance, sweep.errors, -1.0)
    found = replace(found, exact=False, direct_solves=found.direct_solves + int((errors >= 0).sum()))
    if not errors.max() > found.hinf:
        return found
    return replace(
        found,
        hinf=float(errors.max()),
        peak_frequency=float(to_radians(sweep.frequencies[errors.argmax()], full.model.dt)),
    )


def _settled(sweep: ErrorSweep, places: Frequencies, hints: Hints) -> Exclusion:
    """The bands, once every frequency outside them has been decided."""
    exclusion = find_bands(sweep, places, hints)
    sweep.add(sweep.frequencies[~exclusion.inside], insist=True)
    exclusion = mark_bands(sweep, places, hints)
    is_settled = sweep.decided | exclusion.inside | (sweep.uncertainty <= CONFIRMED_TO * exclusion.level)
    if not (is_settled | np.isinf(sweep.frequencies)).all():
        raise ReductionError(
            "the error cannot be measured: at some frequencies the stored matrices are too ill-conditioned to solve "
            "with, even in extended precision. Export the model in modal or balanced coordinates"
        )
    return exclusion


def _gaps(sweep: ErrorSweep, exclusion: Exclusion, hints: Hints, places: Frequencies) -> Array:
    """Between the stored error and its forecast. Far beyond the poles, a gap is the rounding of the polynomial part."""
    plain, gaps = sweep.decided & ~exclusion.zones, np.zeros(len(sweep.frequencies))
    if hints.is_descriptor and not sweep.discrete:
        plain &= np.abs(sweep.frequencies) <= 100 * places.fastest
    gaps[plain] = largest_singular_values(sweep.differences[plain] - hints.expected(sweep.frequencies[plain]))
    return gaps


def _polish(sweep: ErrorSweep, exclusion: Exclusion, is_real: bool, hints: Hints) -> None:
    """Climb the highest peaks of the stored error."""

    def stored_error(frequencies: Array) -> Array:
        errors, usable = np.zeros(len(frequencies)), ~exclusion.covers(frequencies)
        positions = sweep.positions(frequencies[usable])
        errors[usable] = np.where(sweep.decided[positions], sweep.errors[positions], 0.0)
        return errors

    find_peaks(stored_error, sweep.frequencies, is_real, hints.band)


def _is_swallowed(exclusion: Exclusion, places: Frequencies, hints: Hints) -> bool:
    """Whether the bands cover over half of the band that was asked for, or else of the decades that the poles span."""
    low, high = hints.band
    lowest = low or min(places.slowest, high)
    grid = np.linspace(low, high, 50) if high < np.inf else np.geomspace(lowest, max(places.fastest, lowest), 50)
    return bool(exclusion.covers(grid).mean() > 0.5)


def _highest(sweep: ErrorSweep, exclusion: Exclusion, hints: Hints) -> Peak:
    """The largest stored error. A limit at infinity or in a band counts once the stored error nears it."""
    errors, expected = np.where(sweep.decided & ~exclusion.inside, sweep.errors, -1.0), hints.peaks[0]
    peak = Peak(float(errors.max()), float(sweep.frequencies[errors.argmax()]))
    there = errors[sweep.frequencies == expected.frequency].max(initial=-1.0)
    if there >= (1 - _FAITHFUL) * peak.gain:  # where the error is flat, rounding should not move the peak
        return peak._replace(frequency=expected.frequency)
    is_limit = np.isinf(expected.frequency) or exclusion.zones[sweep.frequencies == expected.frequency].any()
    if is_limit and there < 0 and abs(peak.gain - expected.gain) <= CONFIRMED_TO * expected.gain:
        is_covered = exclusion.covers(np.array([expected.frequency]))[0]
        return Peak(max(peak.gain, expected.gain), peak.frequency if is_covered else expected.frequency)
    return peak


def _confirmed_integrals(sweep: ErrorSweep, gaps: Array, forecast: Errors, dt: float) -> list[str]:
    """H2 and the ISE are integrals over frequency. One is confirmed if that of the gap is negligible beside it."""
    known = sweep.decided & (np.isfinite(sweep.frequencies) | sweep.discrete)
    angles, values = to_radians(sweep.frequencies[known], float(sweep.discrete)), sweep.differences[known]
    if not (angles == 0).any():
        return []
    weight = 1 / np.pi if angles.min() >= 0 else 1 / (2 * np.pi)
    steps = np.where(angles == 0, np.inf, np.abs(2 * np.sin(angles / 2) if dt else angles))
    transients = np.linalg.norm(values - values[angles == 0], axis=(1, 2)) / steps
    transient_gaps = np.minimum((gaps[known] + gaps[known][angles == 0]) / steps, transients)
    found = []
    for name, figure, sizes, misses in (
        ("h2", forecast.h2, np.linalg.norm(values, axis=(1, 2)), gaps[known]),
        ("step_ise", np.sqrt(forecast.step_ise / (abs(dt) or 1.0)), transients, transient_gaps),
    ):
        with np.errstate(all="ignore"):
            whole, missed = (np.sqrt(weight * np.trapezoid(each**2, angles)) for each in (sizes, misses))
        if missed <= CONFIRMED_TO * figure < np.inf and whole / _COARSE_INTEGRAL <= figure <= whole * _COARSE_INTEGRAL:
            found.append(name)
    return found


def _in_radians(bands: list[Interval], dt: float) -> tuple[Interval, ...]:
    return tuple((float(to_radians(low, dt)), float(to_radians(high, dt))) for low, high in bands)
