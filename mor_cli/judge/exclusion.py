"""The frequencies for which no absolute bound is claimed.

Beside a pole on the axis the gain has no limit, and so neither has the effect of rounding. A band is left out only
around such a singularity, only where the error is measured to rise, and only as far as rounding explains the rise.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mor_cli.judge.confirm import Solves
from mor_cli.judge.frequencies import Forecast, Frequencies
from mor_cli.linalg.arrays import Array
from mor_cli.response.peaks import Band, Interval, merged, within
from mor_cli.tolerances import (
    CANCELLATION,
    MATRIX_ROUNDINGS,
    PEAK_ACCURACY,
    RESONANCE_WINDOW,
    RIGID_WINDOW,
    VALUE_ROUNDING,
    VISIBLE_EXCESS,
    WINDOW_SPACING,
)

if TYPE_CHECKING:
    from mor_cli.response.spectrum import Spectrum

# An edge is placed on the low side of the last bisection, so a high gain must be this much higher.
_EDGE_MARGIN = 3.0
# An edge is bisected so often, or half as often if points are few.
_BISECTIONS = 6
# A bisection towards a singularity comes no nearer than the square root of this share of the distance.
_NEAREST_SHARE = 1e-6
# Resonances within this share of a window of each other are copies of one.
_SAME_RESONANCE = 0.25


@dataclass(frozen=True)
class Exclusion:
    """`level` is the largest error outside the bands. The masks are over the frequencies that were solved."""

    level: float
    inside: Array
    # The wider zones around the singularities, within which a band may lie.
    zones: Array
    # At the edges of the first kind, the gain is a million times the limit.
    high_gain: list[Interval]
    rounding: list[Interval]

    def covers(self, frequencies: Array) -> Array:
        """Mark the frequencies that lie in a band of either kind."""
        return within(frequencies, [*self.high_gain, *self.rounding])


def resonance_windows(spectrum: "Spectrum", band: Band, may_narrow: bool = True) -> tuple[Interval, ...]:
    """The intervals around each undamped resonance of a full model that is not split, as far as they touch the band.

    A reduced model only approximates such a pole, so the error beside it is infinite. It has no say in the windows.
    Those of close resonances are narrowed, to leave something between them.
    """
    windows = []
    for frequency in (resonances := spectrum.resonances).tolist():
        if frequency:
            distances = np.abs(resonances - frequency)
            spacing = distances[distances > _SAME_RESONANCE * RESONANCE_WINDOW * frequency].min(initial=np.inf)
            reach = min(RESONANCE_WINDOW * frequency, WINDOW_SPACING * spacing if may_narrow else np.inf)
        else:
            # Damping turns half of a free body's poles into slow real ones, which are no flexible modes either.
            poles = spectrum.poles
            is_flexible = ~spectrum.is_integrator & (np.abs(poles.imag) > np.abs(poles.real))
            reach = RIGID_WINDOW * np.abs(poles[is_flexible]).min(initial=spectrum.speed)
        windows.append((max(0.0, frequency - reach), frequency + reach))
    return tuple((low, high) for low, high in merged(windows) if high > band.low and low < band.high)


def find_bands(solves: Solves, grid: Frequencies, forecast: Forecast) -> Exclusion:
    """Mark the bands, and narrow each by bisection towards its singularity. That adds to the solves."""
    exclusion = mark_bands(solves, grid, forecast)
    if not exclusion.inside.any():
        return exclusion
    for _ in range(_BISECTIONS // 2 if grid.are_few else _BISECTIONS):
        edges = np.flatnonzero(exclusion.inside[1:] != exclusion.inside[:-1])
        solves.add(np.array([_between(solves.places[k], solves.places[k + 1], grid.singularities) for k in edges]))
        exclusion = mark_bands(solves, grid, forecast)
    return exclusion


def mark_bands(solves: Solves, grid: Frequencies, forecast: Forecast) -> Exclusion:
    """Find the zone around each singularity, and in it the band where the error rises above its level elsewhere."""
    errors, known, frequencies = solves.errors, solves.accurate, solves.places
    count = len(frequencies)
    singularities = grid.singularities[forecast.band.contains(grid.singularities)]
    marks = np.searchsorted(frequencies, singularities).clip(max=count - 1)
    zones, level, high_gain = _zones(solves, grid, forecast, marks, bool(np.isinf(singularities).any()))

    has_risen = errors + solves.uncertainty > level * (1 + PEAK_ACCURACY) + 2 * solves.tolerance
    # An iteration shares the rounding of the reduction's own basis, so it cannot show that the error stays level.
    known_directly = known & solves.is_direct
    has_risen = np.where(known_directly, has_risen, np.isfinite(frequencies) | grid.is_discrete)
    inside = np.zeros(count, bool)
    at_high_gain = list(forecast.windows)
    by_rounding: list[Interval] = []
    for start, stop in _runs(zones):
        own_marks = marks[(marks >= start) & (marks < stop)]
        for first, last in _hulls(start + np.flatnonzero(has_risen[start:stop]), own_marks, count):
            if known_directly[first:last].all() and errors[first:last].max() <= (1 + VISIBLE_EXCESS) * level:
                continue  # so slight a rise is counted in the error
            inside[first:last] = True
            band = float(frequencies[max(first - 1, 0)]), float(frequencies[min(last, count - 1)])
            is_high = all(solves.gains[k] > high_gain / _EDGE_MARGIN for k in (first - 1, last) if 0 <= k < count)
            (at_high_gain if is_high else by_rounding).append(band)
    level = max(level, float(errors[known & ~inside].max(initial=0.0)))
    return Exclusion(level, inside, zones, at_high_gain, by_rounding)


def _zones(
    solves: Solves, grid: Frequencies, forecast: Forecast, marks: Array, reaches_infinity: bool
) -> tuple[Array, float, float]:
    """The zones, the level of the error outside them, and the gain that counts as high.

    A zone surrounds one of the `marks`. In it the gain is so high that rounding alone could pass the level, or the
    error is no more than the rounding of the matrices would cause. A higher level asks for a higher gain, and so
    shrinks the zones, which can raise the level again. The two are therefore found together.
    """
    errors, known, expected = solves.errors, solves.accurate, forecast.peaks[0].gain
    level = VALUE_ROUNDING * forecast.gain
    is_explained = np.maximum(errors, max(expected, level) / 2) <= MATRIX_ROUNDINGS * solves.normwise
    is_rounding = ~known | (is_explained & grid.neighbourhoods(solves.places))
    if reaches_infinity:
        # Beyond a pole that rounding made, the response stays changed.
        heights = np.abs(solves.places)
        is_rounding |= heights >= heights[is_rounding & (heights > grid.fastest) & known].min(initial=np.inf)
    while True:
        high_gain = max(_EDGE_MARGIN * max(forecast.limit, level) / CANCELLATION, 2 * forecast.gain)
        zones = np.zeros(len(errors), bool)
        for start, stop in _runs(is_rounding | (solves.gains > high_gain)):
            zones[start:stop] = np.any((marks >= start) & (marks < stop))
        outside = max(float(errors[known & ~zones].max(initial=0.0)), expected if zones.any() else 0.0)
        if not outside > level:
            return zones, level, high_gain
        level = outside


def _runs(mask: Array) -> list[tuple[int, int]]:
    """The start and the stop of each unbroken run of marks."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], mask, [0]])))
    return list(zip(edges[::2], edges[1::2]))


def _hulls(risen: Array, marks: Array, count: int) -> list[tuple[int, int]]:
    """The ranges from each risen position to the mark that is nearest to it; merged."""
    covered = np.zeros(count, bool)
    for position in risen:
        mark = marks[np.abs(marks - position).argmin()]
        covered[min(mark, position) : max(mark, position) + 1] = True
    return _runs(covered)


def _between(low: float, high: float, singularities: Array) -> float:
    """The geometric mean of the distances from the nearest singularity."""
    finite = singularities[np.isfinite(singularities)]
    centre = finite[np.abs(finite - (low + high) / 2).argmin()] if finite.size and np.isfinite(high - low) else 0.0
    near, far = sorted((abs(low - centre), abs(high - centre)))
    if not np.isfinite(far):
        return low if np.isfinite(low) else high
    if low < centre < high:
        return (low + high) / 2
    return centre + np.sqrt(max(near, far * _NEAREST_SHARE) * far) * (1 if low >= centre else -1)
