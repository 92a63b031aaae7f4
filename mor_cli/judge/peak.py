"""The peak error between two time-invariant models, from their stored matrices. A forecast only says where to look."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mor_cli.analysis.peaks import Interval, Peak, find_peaks, to_radians
from mor_cli.errors import ReductionError
from mor_cli.judge.cancellation import KEPT_PARTS_DIFFER
from mor_cli.judge.claims import NOT_COMPUTED, Basis, Claim, Domain, Errors, Stored, disagreement_notice
from mor_cli.judge.exclusion import find_bands, mark_bands, within
from mor_cli.judge.frequencies import Forecast, Frequencies
from mor_cli.judge.sweep import ErrorSweep
from mor_cli.linalg.arrays import EPS, Array, largest_singular_values
from mor_cli.phrases import bands_text, frequency_unit
from mor_cli.response.protocol import Response
from mor_cli.tolerances import (
    CANCELLATION,
    CONFIRMATION,
    MATRIX_ROUNDINGS,
    PEAK_ACCURACY,
    VALUE_ROUNDING,
    VISIBLE_EXCESS,
)

# A rise of the error by less than this fraction does not show in the six digits that messages give.
_VISIBLE_RISE = 1e-6
# Climbing the peaks of the stored error takes this many more evaluations.
_CLIMBING_POINTS = 200
# The trapezoidal rule on a sweep of every resonance gives an integral to within this factor.
_COARSE_INTEGRAL = 2.0
# Multiples of the band's ends at which the error outside it is sampled, and those among which its peak is looked for.
# An iteration reaches only the first of the latter.
_OUTSIDE, _NEARBY = np.array([1.15, 4.7, 23.0, 310.0]), np.geomspace(1.15, 10, 200)
# At this multiple of the fastest pole, a response has long become its asymptote.
_FAR_BEYOND_THE_POLES = 100.0


class StoredError:
    """G − G_r at every resonance, at the forecast's peaks, and on the way to each singularity.

    Each frequency costs a solve with each model, and there are as many as the costlier response can afford.
    """

    def __init__(self, full: Response, reduced: Response, forecast: Forecast) -> None:
        self._model, band, self._expected = full.model, forecast.band, forecast.peaks[0]
        count = min(full.affordable_points, reduced.affordable_points)
        places = Frequencies(full.model, reduced.model, forecast, count)
        resolution = max(PEAK_ACCURACY / 10, full.resolution, reduced.resolution)
        sweep = ErrorSweep(full, reduced, max(resolution * self._expected.gain, EPS * forecast.gain, 1e-300))
        ends = [0.0, *band] if places.is_real else [0.0, *band, -band.low, -band.high]
        suggested = [peak.frequency for peak in forecast.peaks[: 1 + count // 4]]
        wanted = np.concatenate([suggested, ends, places.general, places.approaches()])
        sweep.add(wanted[band.contains(wanted) & ~within(wanted, forecast.windows)])
        if not forecast.gain and sweep.accurate.any():
            forecast = replace(forecast, gain=float(np.median(sweep.gains[sweep.accurate])))
        self._sweep, self._places, self._forecast = sweep, places, forecast
        self._settle()
        if self._gaps().max() > PEAK_ACCURACY * self._expected.gain and count >= _CLIMBING_POINTS:
            find_peaks(self._error_at, sweep.frequencies, places.is_real, band)
            self._exclusion = mark_bands(sweep, places, forecast)

    def confirm(self, errors: Errors) -> Errors:
        """The forecast's figures, each replaced or confirmed where the stored matrices can give it."""
        sweep, exclusion, expected, dt = self._sweep, self._exclusion, self._expected, self._model.dt
        allowed = CANCELLATION * sweep.gains + exclusion.level + MATRIX_ROUNDINGS * sweep.normwise
        is_beside_pole = exclusion.inside & sweep.accurate & (np.abs(sweep.frequencies) < 2 * self._places.fastest)
        # Within the scatter of a multiple pole, one rounding changes the whole gain, and by more than first order.
        if np.any(is_beside_pole & (sweep.normwise < sweep.gains) & (sweep.errors > allowed)):
            return Errors.unbounded(KEPT_PARTS_DIFFER, sweep.basis)
        (band,) = _in_radians([self._forecast.band], dt)
        domain = Domain(band, _in_radians(exclusion.high_gain, dt), _in_radians(exclusion.rounding, dt))
        unit, usable = frequency_unit(dt, self._model.time_unit), sweep.accurate & ~exclusion.inside
        errors = replace(errors, direct_solves=int((sweep.accurate & sweep.is_direct).sum()))
        if not usable.any() or self._is_mostly_excluded():
            where = bands_text(domain.gaps, unit)
            notice = f"no verdict: rounding decides the response {where}, which is most of the range that matters"
            return replace(errors, hinf=replace(errors.hinf, domain=domain, is_exact=False), warnings=(notice,))

        peak, gaps, rounding = self._highest(), self._gaps(), VALUE_ROUNDING * self._forecast.gain
        disagreement = max(gaps.max(), peak.gain - expected.gain)
        is_exact = errors.hinf.is_exact and disagreement <= CONFIRMATION * peak.gain + rounding
        is_exact = is_exact and self._reach_beside_poles(usable) <= expected.gain * (1 + _VISIBLE_RISE) + rounding
        disagreement = max(disagreement, float((sweep.errors + sweep.uncertainty)[usable].max()) - peak.gain)
        hinf = Claim(peak.gain, sweep.basis, domain, float(to_radians(peak.frequency, dt)), is_exact, disagreement)
        if (at_dc := (sweep.frequencies == 0) & sweep.accurate & ~exclusion.zones).any():
            errors = replace(errors, dc_gain=Claim(float(sweep.errors[at_dc][0]), sweep.basis, Domain((0.0, 0.0))))
        if self._places.has_every_resonance and self._forecast.band == (0, np.inf) and not domain.gaps:
            errors = self._with_confirmed_norms(errors, gaps)
        warnings = []
        if peak.gain > (1 + VISIBLE_EXCESS) * expected.gain + rounding:
            warnings.append(disagreement_notice(expected.gain, peak.gain))
        # Far beyond every pole nobody looks, and the report names that range anyway.
        if any(low <= _FAR_BEYOND_THE_POLES * self._places.fastest for low, _ in exclusion.rounding):
            where = bands_text(domain.rounding, unit)
            warnings.append(f"the rounding of the model's entries decides its response {where}; no claim is made there")
        clear = usable & ~exclusion.zones
        stored = Stored(sweep.frequencies[clear], sweep.values[0][clear], sweep.values[1][clear], sweep.basis)
        return replace(errors, hinf=hinf, rounding=rounding, warnings=tuple(warnings), stored=stored)

    def _settle(self) -> None:
        """Find the bands, and solve accurately at every frequency outside them."""
        sweep, places, forecast = self._sweep, self._places, self._forecast
        inside = find_bands(sweep, places, forecast).inside
        sweep.add(sweep.frequencies[~inside], insist=True)
        self._exclusion = exclusion = mark_bands(sweep, places, forecast)
        is_settled = sweep.accurate | exclusion.inside | (sweep.uncertainty <= CONFIRMATION * exclusion.level)
        if not (is_settled | np.isinf(sweep.frequencies)).all():
            raise ReductionError(
                "the error cannot be measured: at some frequencies the stored matrices are too ill-conditioned to "
                "solve with, even in extended precision. Export the model in modal or balanced coordinates"
            )

    def _gaps(self) -> Array:
        """Between the stored error and its forecast. Far beyond the poles, a gap is only the polynomial's rounding."""
        sweep = self._sweep
        plain, gaps = sweep.accurate & ~self._exclusion.zones, np.zeros(len(sweep.frequencies))
        if self._forecast.is_descriptor and not sweep.discrete:
            plain &= np.abs(sweep.frequencies) <= 100 * self._places.fastest
        gaps[plain] = largest_singular_values(
            sweep.differences[plain] - self._forecast.expected(sweep.frequencies[plain])
        )
        return gaps

    def _reach_beside_poles(self, usable: Array) -> float:
        """No forecast holds what rounding does there, so between two samples it may add as much again."""
        sweep, beside = self._sweep, self._exclusion.zones & usable
        expected = self._forecast.expected(sweep.frequencies[beside])
        departures = largest_singular_values(sweep.differences[beside] - expected)
        return float((sweep.errors[beside] + departures).max(initial=0.0))

    def _error_at(self, frequencies: Array) -> Array:
        errors, usable = np.zeros(len(frequencies)), ~self._exclusion.covers(frequencies)
        positions = self._sweep.positions(frequencies[usable])
        errors[usable] = np.where(self._sweep.accurate[positions], self._sweep.errors[positions], 0.0)
        return errors

    def _is_mostly_excluded(self) -> bool:
        """Whether the bands cover over half of the band that was asked for, or else of the decades of the poles."""
        (low, high), places = self._forecast.band, self._places
        lowest = low or min(places.slowest, high)
        grid = np.linspace(low, high, 50) if high < np.inf else np.geomspace(lowest, max(places.fastest, lowest), 50)
        return bool(self._exclusion.covers(grid).mean() > 0.5)

    def _highest(self) -> Peak:
        """The largest stored error. A limit at infinity or in a band counts once the stored error nears it."""
        sweep, exclusion, expected = self._sweep, self._exclusion, self._expected
        errors = np.where(sweep.accurate & ~exclusion.inside, sweep.errors, -1.0)
        peak = Peak(float(errors.max()), float(sweep.frequencies[errors.argmax()]))
        there = errors[sweep.frequencies == expected.frequency].max(initial=-1.0)
        if there >= (1 - PEAK_ACCURACY) * peak.gain:  # where the error is flat, rounding should not move the peak
            return peak._replace(frequency=expected.frequency)
        is_limit = np.isinf(expected.frequency) or exclusion.zones[sweep.frequencies == expected.frequency].any()
        if is_limit and there < 0 and abs(peak.gain - expected.gain) <= CONFIRMATION * expected.gain:
            is_covered = exclusion.covers(np.array([expected.frequency]))[0]
            return Peak(max(peak.gain, expected.gain), peak.frequency if is_covered else expected.frequency)
        return peak

    def _with_confirmed_norms(self, errors: Errors, gaps: Array) -> Errors:
        """H2 and the ISE are integrals over frequency. One is confirmed if that of the gap is negligible beside it."""
        sweep, dt = self._sweep, self._model.dt
        if gaps.max() <= CONFIRMATION * errors.hankel.value:
            errors = replace(errors, hankel=errors.hankel.on(sweep.basis))
        known = sweep.accurate & (np.isfinite(sweep.frequencies) | sweep.discrete)
        angles, values = to_radians(sweep.frequencies[known], float(sweep.discrete)), sweep.differences[known]
        if not (angles == 0).any():
            return errors
        weight, gaps = 1 / np.pi if angles.min() >= 0 else 1 / (2 * np.pi), gaps[known]

        def basis_of(norm: float, sizes: Array, misses: Array, otherwise: Basis) -> Basis:
            with np.errstate(all="ignore"):
                whole, missed = (np.sqrt(weight * np.trapezoid(each**2, angles)) for each in (sizes, misses))
            is_near = whole / _COARSE_INTEGRAL <= norm <= whole * _COARSE_INTEGRAL
            return sweep.basis if is_near and missed <= CONFIRMATION * norm < np.inf else otherwise

        # The transform of a step's transient is (G(s) − G(0))/s, or over z − 1.
        steps = np.where(angles == 0, np.inf, np.abs(2 * np.sin(angles / 2) if dt else angles))
        transients = np.linalg.norm(values - values[angles == 0], axis=(1, 2)) / steps
        transient_gaps = np.minimum((gaps + gaps[angles == 0]) / steps, transients)
        h2, ise = errors.h2, errors.step_ise
        return replace(
            errors,
            h2=h2.on(basis_of(h2.value, np.linalg.norm(values, axis=(1, 2)), gaps, h2.basis)),
            step_ise=ise.on(basis_of(np.sqrt(ise.value / (abs(dt) or 1.0)), transients, transient_gaps, ise.basis)),
        )


def beyond_the_band(
    full: Response, reduced: Response, expected: Callable[[Array], Array], in_band: Errors, band: Interval
) -> Errors:
    """The errors of a model that was resolved only in a band, with a few solves on each side of that.

    `expected` forecasts G − G_r. It still holds roughly near the band, and places one solve at its peak on each side.
    """
    hinf = replace(in_band.hinf, domain=in_band.hinf.domain._replace(band=(0.0, np.inf)), is_exact=False)
    dc_gain = in_band.dc_gain if in_band.dc_gain.is_confirmed else NOT_COMPUTED
    found = replace(in_band, hinf=hinf, dc_gain=dc_gain, in_band=in_band)
    sides = [end * _NEARBY**sign for end, sign in zip(band, (-1, 1)) if 0 < end < np.inf]
    if in_band.hinf.basis is Basis.ITERATED:
        frequencies = np.array([side[0] for side in sides])
    else:
        peaks = [side[largest_singular_values(expected(side)).argmax()] for side in sides]
        frequencies = np.concatenate([peaks, band[1] * _OUTSIDE, band[0] / _OUTSIDE[:2]])
    frequencies = frequencies[(frequencies > 0) & np.isfinite(frequencies)]
    if in_band.unbounded_because or not frequencies.size:
        return found
    sweep = ErrorSweep(full, reduced, max(VISIBLE_EXCESS * hinf.value, in_band.rounding, 1e-300))
    sweep.add(frequencies)
    errors = np.where(sweep.uncertainty <= VISIBLE_EXCESS * sweep.errors + sweep.tolerance, sweep.errors, -1.0)
    if errors.max() > hinf.value:
        frequency = float(to_radians(sweep.frequencies[errors.argmax()], full.model.dt))
        hinf = replace(hinf, value=float(errors.max()), frequency=frequency)
    return replace(found, hinf=hinf, direct_solves=found.direct_solves + int(sweep.is_direct[errors >= 0].sum()))


def _in_radians(bands: list[Interval], dt: float) -> tuple[Interval, ...]:
    return tuple((float(to_radians(low, dt)) + 0.0, float(to_radians(high, dt))) for low, high in bands)
