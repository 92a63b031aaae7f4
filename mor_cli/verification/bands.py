"""The frequencies for which no absolute bound is claimed.

Beside a pole on the axis the gain has no limit, and so neither has the effect of rounding. A band is left out only
around such a singularity, only where the error is measured to rise, and only as far as rounding explains the rise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mor_cli.analysis.peaks import Interval
from mor_cli.linalg.arrays import Array
from mor_cli.verification.frequencies import Frequencies
from mor_cli.verification.measures import SHARED_TOLERANCE, Hints
from mor_cli.verification.sweep import ErrorSweep

# An edge is placed on the low side of the last bisection, so a high gain must be this much higher.
_EDGE_MARGIN, _BISECTIONS = 3.0, 6
# The error has risen if it is this far above its level elsewhere. A rise that stays within the second factor is
# counted in the error, and makes no band.
_RISEN, _HARMLESS_RISE = 1 + 1e-8, 1.01
# An error below this share of the gain is the rounding of the values themselves.
VALUE_ROUNDING = 1e-12
# An error within this many roundings of the matrices says nothing about the reduction.
ROUNDINGS = 100


@dataclass(frozen=True)
class Exclusion:
    """`level` is the largest error outside the bands. The masks are over the sweep's frequencies."""

    level: float
    inside: Array
    # The wider zones around the singularities, within which a band may lie.
    zones: Array
    # At the edges of the first kind, the gain is a million times the claim.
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


def find_bands(sweep: ErrorSweep, places: Frequencies, hints: Hints) -> Exclusion:
    """Mark the sweep's frequencies, and narrow each band by bisection towards its singularity."""
    exclusion = mark_bands(sweep, places, hints)
    for _ in range(_BISECTIONS if exclusion.inside.any() else 0):
        edges = np.flatnonzero(exclusion.inside[1:] != exclusion.inside[:-1])
        sweep.add(
            np.array([_between(sweep.frequencies[k], sweep.frequencies[k + 1], places.singularities) for k in edges])
        )
        exclusion = mark_bands(sweep, places, hints)
    return exclusion


def mark_bands(sweep: ErrorSweep, places: Frequencies, hints: Hints) -> Exclusion:
    """The level and the zones depend on each other, since a higher level asks for a higher gain."""
    errors, known, frequencies, forecast = sweep.errors, sweep.decided, sweep.frequencies, hints.peaks[0].gain
    singularities = places.singularities[hints.band.contains(places.singularities)]
    marks = np.searchsorted(frequencies, singularities).clip(max=len(errors) - 1)
    level, previous = VALUE_ROUNDING * hints.gain, -1.0
    is_rounding = np.maximum(errors, max(forecast, level) / 2) <= ROUNDINGS * sweep.normwise
    is_rounding = ~known | (is_rounding & places.neighbourhoods(frequencies))
    if np.isinf(singularities).any():
        # Beyond a pole that rounding made, the response stays changed.
        speeds = np.abs(frequencies)
        is_rounding |= speeds >= speeds[is_rounding & (speeds > places.fastest) & known].min(initial=np.inf)
    while level > previous:
        high_gain = max(_EDGE_MARGIN * max(hints.claim, level) / SHARED_TOLERANCE, 2 * hints.gain)
        zones = np.zeros(len(errors), bool)
        for start, stop in _runs(is_rounding | (sweep.gains > high_gain)):
            zones[start:stop] = np.any((marks >= start) & (marks < stop))
        previous, level = level, max(level, float(errors[known & ~zones].max(initial=0.0)), forecast * zones.any())
    inside, bands = np.zeros(len(errors), bool), (list(hints.windows), list[Interval]())
    risen = (~known & np.isfinite(frequencies)) | (
        known & (errors + sweep.uncertainty > level * _RISEN + 2 * sweep.tolerance)
    )
    risen |= ~known & sweep.discrete
    for start, stop in _runs(zones):
        own = marks[(marks >= start) & (marks < stop)]
        for first, last in _hulls(start + np.flatnonzero(risen[start:stop]), own, len(errors)):
            if known[first:last].all() and errors[first:last].max() <= _HARMLESS_RISE * level:
                continue
            inside[first:last] = True
            low = frequencies[max(first - 1, 0)]
            high = frequencies[min(last, len(errors) - 1)]
            edges = [k for k in (first - 1, last) if 0 <= k < len(errors)]
            is_high = all(sweep.gains[k] > high_gain / _EDGE_MARGIN for k in edges)
            bands[not is_high].append((float(low), float(high)))
    return Exclusion(max(level, float(errors[known & ~inside].max(initial=0.0))), inside, zones, *bands)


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
