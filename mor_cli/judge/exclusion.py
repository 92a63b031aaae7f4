"""The frequencies for which no absolute bound is claimed.

Beside a pole on the axis the gain has no limit, and so neither has the effect of rounding. A band is left out only
around such a singularity, only where the error is measured to rise, and only as far as rounding explains the rise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mor_cli.analysis.peaks import Interval
from mor_cli.judge.frequencies import Forecast, Frequencies
from mor_cli.judge.sweep import ErrorSweep
from mor_cli.linalg.arrays import Array
from mor_cli.tolerances import CANCELLATION, MATRIX_ROUNDINGS, PEAK_ACCURACY, VALUE_ROUNDING, VISIBLE_EXCESS

# An edge is placed on the low side of the last bisection, so a high gain must be this much higher.
_EDGE_MARGIN, _BISECTIONS = 3.0, 6


@dataclass(frozen=True)
class Exclusion:
    """`level` is the largest error outside the bands. The masks are over the sweep's frequencies."""

    level: float
    inside: Array
    # The wider zones around the singularities, within which a band may lie.
    zones: Array
    # At the edges of the first kind, the gain is a million times the limit.
    high_gain: list[Interval]
    rounding: list[Interval]

    def covers(self, frequencies: Array) -> Array:
        return within(frequencies, [*self.high_gain, *self.rounding])


def within(frequencies: Array, bands: Sequence[Interval]) -> Array:
    """A band holds its end only if that is zero or infinity."""
    covered = np.zeros(frequencies.shape, bool)
    for low, high in bands:
        covered |= ((frequencies > low) | (frequencies == low) & (low == 0)) & ((frequencies < high) | (high == np.inf))
    return covered


def find_bands(sweep: ErrorSweep, places: Frequencies, forecast: Forecast) -> Exclusion:
    """Mark the sweep's frequencies, and narrow each band by bisection towards its singularity."""
    exclusion = mark_bands(sweep, places, forecast)
    for _ in range(_BISECTIONS // (1 + places.are_few) if exclusion.inside.any() else 0):
        edges = np.flatnonzero(exclusion.inside[1:] != exclusion.inside[:-1])
        sweep.add(
            np.array([_between(sweep.frequencies[k], sweep.frequencies[k + 1], places.singularities) for k in edges])
        )
        exclusion = mark_bands(sweep, places, forecast)
    return exclusion


def mark_bands(sweep: ErrorSweep, places: Frequencies, forecast: Forecast) -> Exclusion:
    """Find the zone around each singularity, and within it the band where the error rises above its level elsewhere.

    A zone is where the gain is so high that rounding alone could pass the level, or where the error is no more than
    the rounding of the matrices would cause. A higher level asks for a higher gain, so the two are found together.
    """
    errors, known, frequencies, expected = sweep.errors, sweep.accurate, sweep.frequencies, forecast.peaks[0].gain
    singularities = places.singularities[forecast.band.contains(places.singularities)]
    marks = np.searchsorted(frequencies, singularities).clip(max=len(errors) - 1)
    level, previous = VALUE_ROUNDING * forecast.gain, -1.0
    is_rounding = np.maximum(errors, max(expected, level) / 2) <= MATRIX_ROUNDINGS * sweep.normwise
    is_rounding = ~known | (is_rounding & places.neighbourhoods(frequencies))
    if np.isinf(singularities).any():
        # Beyond a pole that rounding made, the response stays changed.
        heights = np.abs(frequencies)
        is_rounding |= heights >= heights[is_rounding & (heights > places.fastest) & known].min(initial=np.inf)
    while level > previous:
        high_gain = max(_EDGE_MARGIN * max(forecast.limit, level) / CANCELLATION, 2 * forecast.gain)
        zones = np.zeros(len(errors), bool)
        for start, stop in _runs(is_rounding | (sweep.gains > high_gain)):
            zones[start:stop] = np.any((marks >= start) & (marks < stop))
        previous, level = level, max(level, float(errors[known & ~zones].max(initial=0.0)), expected * zones.any())

    has_risen = errors + sweep.uncertainty > level * (1 + PEAK_ACCURACY) + 2 * sweep.tolerance
    # An iteration shares the rounding of the reduction's own basis, so it cannot show that the error stays level.
    known_directly = known & sweep.is_direct
    has_risen = np.where(known_directly, has_risen, np.isfinite(frequencies) | sweep.discrete)
    inside, at_high_gain, by_rounding = np.zeros(len(errors), bool), list(forecast.windows), list[Interval]()
    for start, stop in _runs(zones):
        own = marks[(marks >= start) & (marks < stop)]
        for first, last in _hulls(start + np.flatnonzero(has_risen[start:stop]), own, len(errors)):
            if known_directly[first:last].all() and errors[first:last].max() <= (1 + VISIBLE_EXCESS) * level:
                continue  # so slight a rise is counted in the error
            inside[first:last] = True
            band = float(frequencies[max(first - 1, 0)]), float(frequencies[min(last, len(errors) - 1)])
            is_high = all(sweep.gains[k] > high_gain / _EDGE_MARGIN for k in (first - 1, last) if 0 <= k < len(errors))
            (at_high_gain if is_high else by_rounding).append(band)
    level = max(level, float(errors[known & ~inside].max(initial=0.0)))
    return Exclusion(level, inside, zones, at_high_gain, by_rounding)


def _runs(mask: Array) -> list[tuple[int, int]]:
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
    return centre + np.sqrt(max(near, far * 1e-6) * far) * (1 if low >= centre else -1)
