"""Where the peak error between two time-invariant models is solved for, and what can then be claimed of it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mor_cli.judge import confirm
from mor_cli.judge.cancellation import KEPT_PARTS_DIFFER
from mor_cli.judge.claims import NOT_COMPUTED, Basis, Claim, Domain, Errors, Figure, disagreement_notice
from mor_cli.judge.confirm import Expected, Solves
from mor_cli.judge.exclusion import find_bands, mark_bands
from mor_cli.judge.frequencies import Forecast, Frequencies
from mor_cli.linalg.arrays import EPS, Array, largest_singular_values
from mor_cli.response.peaks import Band, Interval, find_peaks, to_radians, within
from mor_cli.response.transfer import Transfer
from mor_cli.runtime.errors import ReductionError
from mor_cli.runtime.phrases import bands_text, frequency_unit
from mor_cli.tolerances import (
    CANCELLATION,
    CONFIRMATION,
    ENDLESS_GROWTH,
    MATRIX_ROUNDINGS,
    MOST_EXCLUDED,
    PEAK_ACCURACY,
    TINY,
    VALUE_ROUNDING,
    VISIBLE_EXCESS,
)

# The solves are asked for this share of the forecast peak, if the responses can give that.
_FINEST_RESOLUTION = PEAK_ACCURACY / 10
# At most this share of the affordable points goes to the forecast's lesser peaks.
_SHARE_FOR_PEAKS = 0.25
# A rise of the error by less than this fraction does not show in the six digits that messages give.
_VISIBLE_RISE = 1e-6
# Climbing the peaks of the stored error takes this many more evaluations.
_CLIMBING_POINTS = 200
# So many frequencies tell how much of a range is excluded.
_COVERAGE_POINTS = 50
# The trapezoidal rule on a sweep of every resonance gives an integral to within this factor.
_COARSE_INTEGRAL = 2.0
# Multiples of the band's ends at which the error outside it is sampled, and those among which its peak is looked for.
# An iteration reaches only the first of the latter.
_OUTSIDE, _NEARBY = np.array([1.15, 4.7, 23.0, 310.0]), np.geomspace(1.15, 10, 200)
# At this multiple of the fastest pole, a response has long become its asymptote.
_FAR_BEYOND_THE_POLES = 100.0


class PeakSearch:
    """G − G_r on the stored matrices: at every resonance, at the forecast's peaks, and on the way to each singularity.

    Where the solves disagree with the forecast, the peaks of the stored error are climbed as well. Each frequency costs
    a solve with each model, and there are as many as the costlier response can afford.
    """

    def __init__(self, full: Transfer, reduced: Transfer, forecast: Forecast) -> None:
        self._model = full.model
        self._doubt = sum(each.discrepancy for each in (full, reduced) if each.surrogate)
        self._expected = forecast.peaks[0]
        band = forecast.band
        count = min(full.response.affordable_points, reduced.response.affordable_points)
        self._grid = grid = Frequencies(full, reduced, forecast, count)
        ends = [0.0, *band] if grid.is_real else [0.0, *band, -band.low, -band.high]
        suggested = [peak.frequency for peak in forecast.peaks[: 1 + int(_SHARE_FOR_PEAKS * count)]]
        wanted = np.concatenate([suggested, ends, grid.general, grid.approaches()])
        wanted = wanted[band.contains(wanted) & ~within(wanted, forecast.windows)]
        resolution = max(_FINEST_RESOLUTION, full.response.resolution, reduced.response.resolution)
        tolerance = max(resolution * self._expected.gain, EPS * forecast.gain, TINY)
        self._solves = solves = Solves.on_axis(full, reduced, tolerance, wanted)
        if not forecast.gain and solves.accurate.any():
            forecast = replace(forecast, gain=float(np.median(solves.gains[solves.accurate])))
        self._forecast = forecast
        self._settle()
        if self._misses().max() > PEAK_ACCURACY * self._expected.gain and count >= _CLIMBING_POINTS:
            find_peaks(self._error_at, solves.places, grid.is_real, band)
            self._exclusion = mark_bands(solves, grid, forecast)

    def confirmed(self, errors: Errors) -> Errors:
        """The forecast `errors`, each replaced or confirmed where the stored matrices can give it."""
        solves, exclusion, dt = self._solves, self._exclusion, self._model.dt
        if self._kept_parts_differ():
            return Errors.unbounded(KEPT_PARTS_DIFFER, solves.basis)
        (band,) = _in_radians([self._forecast.band], dt)
        domain = Domain(band, _in_radians(exclusion.high_gain, dt), _in_radians(exclusion.rounding, dt))
        unit = frequency_unit(dt, self._model.time_unit)
        usable = solves.accurate & ~exclusion.inside
        errors = replace(errors, direct_solves=solves.direct_count)
        if not usable.any() or self._is_mostly_excluded():
            where = bands_text(domain.gaps, unit)
            notice = f"no verdict: rounding decides the response {where}, which is most of the range that matters"
            return replace(errors, hinf=replace(errors.hinf, domain=domain, is_exact=False), warnings=(notice,))

        misses = self._misses()
        rounding = VALUE_ROUNDING * self._forecast.gain
        hinf = replace(self._peak(errors.hinf.is_exact, usable, misses, rounding), domain=domain, doubt=self._doubt)
        if (at_dc := confirm.peak(solves, where=(solves.places == 0) & ~exclusion.zones)).is_confirmed:
            errors = replace(errors, dc_gain=Claim(at_dc.height, at_dc.basis, Domain((0.0, 0.0))))
        if self._grid.has_every_resonance and self._forecast.band == (0, np.inf) and not domain.gaps:
            errors = self._with_confirmed_norms(errors, misses)
        warnings = []
        if hinf.value > (1 + VISIBLE_EXCESS) * self._expected.gain + rounding:
            warnings.append(disagreement_notice(self._expected.gain, hinf.value))
        # Far beyond every pole nobody looks, and the report names that range anyway.
        if any(low <= _FAR_BEYOND_THE_POLES * self._grid.fastest for low, _ in exclusion.rounding):
            where = bands_text(domain.rounding, unit)
            warnings.append(f"the rounding of the model's entries decides its response {where}; no claim is made there")
        clear = solves.restricted(usable & ~exclusion.zones)
        return replace(errors, hinf=hinf, rounding=rounding, warnings=tuple(warnings), solves=clear)

    def _settle(self) -> None:
        """Find the bands that are left out, and solve accurately at every frequency outside them."""
        solves, grid, forecast = self._solves, self._grid, self._forecast
        inside = find_bands(solves, grid, forecast).inside
        solves.add(solves.places[~inside], insist=True)
        self._exclusion = exclusion = mark_bands(solves, grid, forecast)
        is_settled = solves.accurate | exclusion.inside | (solves.uncertainty <= CONFIRMATION * exclusion.level)
        if not (is_settled | np.isinf(solves.places)).all():
            raise ReductionError(
                "the error cannot be measured: at some frequencies the stored matrices are too ill-conditioned to "
                "solve with, even in extended precision. Export the model in modal or balanced coordinates"
            )

    def _kept_parts_differ(self) -> bool:
        """Whether the error beside a kept pole is more than rounding explains."""
        solves, exclusion = self._solves, self._exclusion
        allowed = CANCELLATION * solves.gains + exclusion.level + MATRIX_ROUNDINGS * solves.normwise
        is_beside_pole = exclusion.inside & solves.accurate & (np.abs(solves.places) < 2 * self._grid.fastest)
        # Within the scatter of a multiple pole, one rounding changes the whole gain, and by more than first order.
        is_clear_of_scatter = solves.normwise < solves.gains
        return bool(np.any(is_beside_pole & is_clear_of_scatter & (solves.errors > allowed)))

    def _peak(self, is_exact: bool, usable: Array, misses: Array, rounding: float) -> Figure:
        """The forecast's search stays exact only if the forecast held at every frequency that was solved."""
        solves, exclusion, (height, frequency) = self._solves, self._exclusion, self._expected
        is_left_out = bool(exclusion.covers(np.array([frequency]))[0])
        is_limit = is_left_out or np.isinf(frequency) or exclusion.zones[solves.places == frequency].any()
        expected = Expected(height, np.nan if is_left_out else frequency, is_limit=bool(is_limit), rounding=rounding)
        found = confirm.peak(solves, expected, where=~exclusion.inside)
        disagreement = max(float(misses.max()), found.height - height)
        is_exact = (
            is_exact
            and confirm.agrees(disagreement, found.height, rounding)
            and self._reach_beside_poles(usable) <= height * (1 + _VISIBLE_RISE) + rounding
        )
        highest_possible = float((solves.errors + solves.uncertainty)[usable].max())
        return Claim(
            found.height,
            found.basis,
            frequency=float(to_radians(found.place, self._model.dt)),
            is_exact=is_exact,
            disagreement=max(disagreement, highest_possible - found.height),
        )

    def _misses(self) -> Array:
        """‖stored error − forecast‖ at each frequency; zero beside a pole, and far out, where it is only rounding."""
        solves = self._solves
        counts = solves.accurate & ~self._exclusion.zones
        if self._forecast.is_descriptor and not self._model.is_discrete:
            counts &= np.abs(solves.places) <= _FAR_BEYOND_THE_POLES * self._grid.fastest
        misses = np.zeros(len(solves.places))
        misses[counts] = self._departures(counts)
        return misses

    def _departures(self, where: Array) -> Array:
        solves = self._solves
        return largest_singular_values(solves.differences[where] - self._forecast.expected(solves.places[where]))

    def _reach_beside_poles(self, usable: Array) -> float:
        """No forecast holds what rounding does there, so between two samples it may add as much again."""
        beside = self._exclusion.zones & usable
        return float((self._solves.errors[beside] + self._departures(beside)).max(initial=0.0))

    def _error_at(self, frequencies: Array) -> Array:
        solves, usable = self._solves, ~self._exclusion.covers(frequencies)
        solves.add(frequencies[usable], insist=True)
        positions = np.searchsorted(solves.places, frequencies[usable])
        errors = np.zeros(len(frequencies))
        errors[usable] = np.where(solves.accurate[positions], solves.errors[positions], 0.0)
        return errors

    def _is_mostly_excluded(self) -> bool:
        """Whether the bands cover most of the band that was asked for, or else of the decades of the poles."""
        low, high = self._forecast.band
        if high < np.inf:
            grid = np.linspace(low, high, _COVERAGE_POINTS)
        else:
            lowest = low or self._grid.slowest
            grid = np.geomspace(lowest, max(self._grid.fastest, lowest), _COVERAGE_POINTS)
        return bool(self._exclusion.covers(grid).mean() > MOST_EXCLUDED)

    def _with_confirmed_norms(self, errors: Errors, misses: Array) -> Errors:
        """The Hankel norm of the forecast's miss is at most its peak. H2 and the ISE are integrals over frequency.

        With e = G − G_r, H2² is (1/2π) ∫ ‖e(iω)‖²_F dω, and the ISE is the same for (e(iω) − e(0))/iω. In discrete time
        the integral is over the angle, and z − 1 takes the place of iω. The trapezoidal rule gives each only roughly,
        which is enough to tell that the miss is negligible, and that the forecast is of the right size.
        """
        solves, dt = self._solves, self._model.dt
        errors = replace(errors, hankel=confirm.norm(solves, errors.hankel, misses.max()))
        known = solves.accurate & (np.isfinite(solves.places) | self._model.is_discrete)
        angles = to_radians(solves.places[known], 1.0 if dt else 0.0)
        values, misses, at_dc = solves.differences[known], misses[known], angles == 0
        if not at_dc.any():
            return errors
        weight = 1 / np.pi if angles.min() >= 0 else 1 / (2 * np.pi)

        def basis_of(forecast: Figure, sizes: Array, misses: Array) -> Basis:
            with np.errstate(all="ignore"):
                whole, missed = (np.sqrt(weight * np.trapezoid(each**2, angles)) for each in (sizes, misses))
            is_near = whole / _COARSE_INTEGRAL <= forecast.value <= whole * _COARSE_INTEGRAL
            return confirm.norm(solves, forecast, missed if is_near else np.inf).basis

        divisors = np.where(at_dc, np.inf, np.abs(2 * np.sin(angles / 2) if dt else angles))
        transients = np.linalg.norm(values - values[at_dc], axis=(1, 2)) / divisors
        transient_misses = np.minimum((misses + misses[at_dc]) / divisors, transients)
        h2, ise = errors.h2, errors.step_ise
        root_of_ise = replace(ise, value=np.sqrt(ise.value / (abs(dt) or 1.0)))
        return replace(
            errors,
            h2=h2.on(basis_of(h2, np.linalg.norm(values, axis=(1, 2)), misses)),
            step_ise=ise.on(basis_of(root_of_ise, transients, transient_misses)),
        )


def beyond_the_band(
    full: Transfer, reduced: Transfer, expected: Callable[[Array], Array], in_band: Errors, band: Band
) -> Errors:
    """The errors at all frequencies of a model that was resolved only in a band, from a few solves on each side of it.

    `expected` forecasts G − G_r. It still holds roughly near the band, and places one solve at its peak on each side.
    """
    hinf = replace(in_band.hinf, domain=in_band.hinf.domain._replace(band=(0.0, np.inf)), is_exact=False)
    dc_gain = in_band.dc_gain if in_band.dc_gain.is_confirmed else NOT_COMPUTED
    errors = replace(in_band, hinf=hinf, dc_gain=dc_gain, in_band=in_band)
    sides = [end * _NEARBY**sign for end, sign in zip(band, (-1, 1)) if 0 < end < np.inf]
    if in_band.hinf.basis is Basis.ITERATED:
        frequencies = np.array([side[0] for side in sides])
    else:
        peaks = [side[largest_singular_values(expected(side)).argmax()] for side in sides]
        frequencies = np.concatenate([peaks, band.high * _OUTSIDE, band.low / _OUTSIDE[:2]])
    frequencies = frequencies[(frequencies > 0) & np.isfinite(frequencies)]
    if in_band.unbounded_because or not frequencies.size:
        return errors
    solves = Solves.on_axis(full, reduced, max(VISIBLE_EXCESS * hinf.value, in_band.rounding, TINY), frequencies)
    if (outside := confirm.peak(solves)).height > hinf.value:
        hinf = replace(hinf, value=outside.height, frequency=float(to_radians(outside.place, full.model.dt)))
    return replace(errors, hinf=hinf, direct_solves=errors.direct_solves + solves.direct_count)


def endless_growth(full: Transfer, reduced: Transfer, peak: float, top: float) -> Errors | None:
    """The verdict on an error that goes on rising far above `top`, up to which its `peak` was sought; else None."""
    far = np.array([_FAR_BEYOND_THE_POLES * top])
    solves = Solves.on_axis(full, reduced, max(CONFIRMATION * peak, TINY), far)
    found = confirm.peak(solves)
    if found.height > max(ENDLESS_GROWTH * peak, CANCELLATION * solves.gains[0]):
        return Errors.unbounded("the error grows with frequency without limit", found.basis)
    return None


def _in_radians(bands: list[Interval], dt: float) -> tuple[Interval, ...]:
    # Adding zero turns −0 into 0.
    return tuple((float(to_radians(low, dt)) + 0.0, float(to_radians(high, dt))) for low, high in bands)
