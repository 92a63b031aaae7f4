"""The error between two time-invariant models. Their decompositions forecast it, and the stored matrices decide."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mor_cli.analysis.norms import exact_is_quick, h2_norm, hinf_peaks, step_transient_energy
from mor_cli.analysis.peaks import WHOLE_AXIS, Band, Interval, Peak, find_peaks, largest_singular_values, to_radians
from mor_cli.errors import ReductionError
from mor_cli.linalg.arrays import EPS, Array, spectral_norm
from mor_cli.models.schur_model import SchurModel
from mor_cli.models.systems import StateSpace
from mor_cli.splitting.demand import Route
from mor_cli.splitting.parts import Boundary, Parts
from mor_cli.splitting.routes import split
from mor_cli.verification.bands import VALUE_ROUNDING, BandRules, Exclusion, find_bands, mark_bands
from mor_cli.verification.cancellation import why_not_shared, why_not_shared_inside
from mor_cli.verification.frequencies import anchors, approaches, general_sweep
from mor_cli.verification.measures import Errors, Inspection, bands_text, frequency_unit, raised_by_direct_solves
from mor_cli.verification.sweep import ErrorSweep

# Stored values are computed to this share of the error.
_RESOLUTION = 1e-9
# Up to the first of these gaps from the stored matrices, as a share of the error, the forecast's peaks are the true
# ones. Up to the second they need only be polished, and the error is still exact.
_FAITHFUL, _NEARLY_FAITHFUL = 1e-8, 1e-3
# A rise of the error by less than this share does not show in the six digits that messages give.
_VISIBLE_RISE = 1e-6

# Polishing the peaks takes this many more evaluations.
_POLISHING_POINTS = 200


def peak_gain(parts: Parts, band: Band = WHOLE_AXIS) -> float:
    """‖G‖∞ of the stable proper part. Only a scale, so the refined sweep serves for large models."""
    return hinf_peaks(parts.stable, parts.stable.order <= 300, band)[0].gain


def split_alike(full: Parts, model: StateSpace, route: Route, progress: Callable[[str], None]) -> Parts:
    """The parts of a model that is to be compared with `full`, from its stored matrices alone.

    A pole that is marginal in the full model is marginal here too, however precisely this model places it.
    """
    alike = Boundary(noise=full.noise, poles=full.kept.poles, cloud=full.cloud) if full.kept.order else Boundary()
    parts = split(model, route, alike, progress)
    return replace(parts, is_stable=parts.is_stable and (full.is_stable or not parts.kept.order))


def measure(full: Parts, reduced: Parts, inspection: Inspection) -> Errors:
    """The norms of G − G_r. The peak error holds on the stored matrices, outside the bands that are reported."""
    if reason := why_not_shared(full, reduced):
        return Errors(np.inf, unbounded_because=reason)
    band, dt = inspection.band, full.model.dt
    error = full.stable.minus(reduced.stable)
    is_surrogate = bool(full.convergence or reduced.convergence)
    exact = not is_surrogate and (inspection.mode == "exact" or (inspection.mode == "auto" and exact_is_quick(error)))
    peaks = hinf_peaks(error, exact, band)

    sweep, rules = _first_sweep(full, reduced, peaks, inspection)
    exclusion = _settled(sweep, rules)
    # Far beyond the poles, a gap is the rounding of the polynomial part, which no forecast holds.
    gap = _disagreement(sweep, exclusion, error, 100 * rules.fastest_pole if full.index and not dt else np.inf)
    affordable = min(parts.response.affordable_points for parts in (full, reduced))
    if gap > _FAITHFUL * peaks[0].gain and affordable >= _POLISHING_POINTS:
        _polish(sweep, exclusion, error.is_real, band)
        exclusion = mark_bands(sweep, rules)
    if reason := why_not_shared_inside(full, reduced, sweep, exclusion):
        return Errors(np.inf, unbounded_because=reason)
    peak = _highest(sweep, exclusion, peaks)

    at_dc = (sweep.frequencies == 0) & sweep.decided & ~exclusion.zones
    dc_error = float(sweep.errors[at_dc][0]) if at_dc.any() else spectral_norm(error.dc_gain())
    peak = Peak(dc_error, 0.0) if band.low == 0 and dc_error > peak.gain else peak
    if exclusion.covers(np.array([peak.frequency]))[0] and (outside := sweep.frequencies[~exclusion.inside]).size:
        peak = Peak(peak.gain, float(outside[np.abs(outside - np.nan_to_num(peak.frequency)).argmin()]))
    value_rounding = VALUE_ROUNDING * rules.ordinary_gain
    is_raised = peak.gain > 1.01 * peaks[0].gain + full.discrepancy + value_rounding
    is_forecast_close = max(gap, peak.gain - peaks[0].gain) <= _NEARLY_FAITHFUL * peak.gain + value_rounding
    # A rise too slight for a band is counted in the error, but no forecast holds it, so its top was only sampled.
    beside_poles = sweep.errors[exclusion.zones & ~exclusion.inside & sweep.decided].max(initial=0.0)
    has_risen_at_kept_pole = beside_poles >= peak.gain > peaks[0].gain * (1 + _VISIBLE_RISE) + value_rounding
    rounding_bands = _in_radians(exclusion.rounding, dt)
    warnings = [raised_by_direct_solves(peaks[0].gain, peak.gain)] if is_raised else []
    if rounding_bands:
        where = bands_text(rounding_bands, frequency_unit(dt))
        warnings.append(f"the rounding of the model's entries decides its response {where}; no claim is made there")
    feedthrough_rounding = 1e-12 * spectral_norm(full.stable.system.D) + 1e-10 * peak.gain * bool(
        full.index or reduced.index
    )
    return Errors(
        hinf=peak.gain,
        exact=exact and is_forecast_close and not has_risen_at_kept_pole,
        peak_frequency=float(to_radians(peak.frequency, dt)),
        h2=h2_norm(error, feedthrough_rounding),
        dc_gain=dc_error,
        step_ise=step_transient_energy(error, dt),
        hankel=float(error.square_root.values.max(initial=0.0)) if exact or inspection.with_hankel else np.nan,
        direct_solves=int(sweep.decided.sum()),
        excluded_bands=_in_radians(exclusion.high_gain, dt),
        rounding_bands=rounding_bands,
        disagreement=max(
            gap, float((sweep.errors + sweep.uncertainty)[~exclusion.inside].max(initial=0.0)) - peak.gain
        ),
        warnings=tuple(warnings),
    )


def _first_sweep(
    full: Parts, reduced: Parts, peaks: list[Peak], inspection: Inspection
) -> tuple[ErrorSweep, BandRules]:
    """The forecast's peaks, DC, a sweep as fine as the model's size allows, and the approach to every kept pole."""
    band, discrete, places = inspection.band, full.model.is_discrete, anchors(full, reduced)
    count = min(parts.response.affordable_points for parts in (full, reduced))
    stable_gain = max(parts.stable.rough_gain() for parts in (full, reduced))
    tolerance = max(_RESOLUTION * peaks[0].gain, EPS * stable_gain, full.response_accuracy(peaks[0].gain), 1e-300)
    sweep = ErrorSweep(full.response, reduced.response, discrete, tolerance)
    general = general_sweep(full, reduced, count)
    ends = [0.0, *band] if full.model.is_real and reduced.model.is_real else [0.0, *band, -band.low, -band.high]
    suggested = [peak.frequency for peak in peaks[: 1 + count // 4]]
    wanted = np.concatenate([suggested, ends, general, places[places >= min(ends)], approaches(full, reduced, count)])
    sweep.add(wanted[band.contains(wanted) & (np.isfinite(wanted) | discrete)])
    typical = sweep.gains[np.isin(sweep.frequencies, general) & sweep.decided]
    ordinary_gain = stable_gain or (float(np.median(typical)) if typical.size else 0.0)
    has_hidden = full.kept_part.hidden_order or reduced.kept_part.hidden_order
    places = places[band.contains(places)]
    loose = places[np.where(np.isinf(places), not discrete, bool(has_hidden))]
    fastest = float(np.abs(np.append(full.stable.poles, full.kept.poles)).max(initial=0.0))
    return sweep, BandRules(places, loose, inspection.claim, peaks[0].gain, ordinary_gain, fastest)


def _settled(sweep: ErrorSweep, rules: BandRules) -> Exclusion:
    """The bands, once every frequency outside them has been decided."""
    exclusion = find_bands(sweep, rules)
    sweep.add(sweep.frequencies[~exclusion.inside], insist=True)
    exclusion = mark_bands(sweep, rules)
    if not (sweep.decided | exclusion.inside | (sweep.uncertainty <= _NEARLY_FAITHFUL * exclusion.level)).all():
        raise ReductionError(
            "the error cannot be measured: at some frequencies the stored matrices are too ill-conditioned to solve "
            "with, even in extended precision. Export the model in modal or balanced coordinates"
        )
    return exclusion


def _disagreement(sweep: ErrorSweep, exclusion: Exclusion, forecast: SchurModel, highest: float) -> float:
    plain = sweep.decided & ~exclusion.zones & (np.abs(sweep.frequencies) <= highest)
    gaps = sweep.differences[plain] - forecast.response(sweep.frequencies[plain])
    return float(largest_singular_values(gaps).max(initial=0.0))


def _polish(sweep: ErrorSweep, exclusion: Exclusion, is_real: bool, band: Band) -> None:
    """Climb the highest peaks of the stored error."""

    def stored_error(frequencies: Array) -> Array:
        errors = np.zeros(len(frequencies))
        usable = (np.isfinite(frequencies) | sweep.discrete) & ~exclusion.covers(frequencies)
        positions = sweep.positions(frequencies[usable])
        errors[usable] = np.where(sweep.decided[positions], sweep.errors[positions], 0.0)
        return errors

    find_peaks(stored_error, sweep.frequencies, is_real, band)


def _highest(sweep: ErrorSweep, exclusion: Exclusion, peaks: list[Peak]) -> Peak:
    """The largest stored error. A forecast peak counts only where the stored matrices could not be asked."""
    usable = sweep.decided & ~exclusion.inside
    asked = sweep.frequencies[usable & ~exclusion.zones]
    found = [peak for peak in peaks if peak.frequency not in asked]
    if usable.any():
        best = np.flatnonzero(usable)[sweep.errors[usable].argmax()]
        found.append(Peak(float(sweep.errors[best]), float(sweep.frequencies[best])))
    highest = max(found or peaks, key=lambda peak: peak.gain)
    # Where the error is flat, rounding should not move the peak's frequency.
    is_as_forecast = abs(highest.gain - peaks[0].gain) <= _FAITHFUL * highest.gain
    return Peak(highest.gain, peaks[0].frequency) if is_as_forecast else highest


def _in_radians(bands: list[Interval], dt: float) -> tuple[Interval, ...]:
    return tuple((float(to_radians(low, dt)), float(to_radians(high, dt))) for low, high in bands)
