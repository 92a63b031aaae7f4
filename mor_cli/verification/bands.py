"""The frequencies for which no absolute bound is claimed.

Beside a pole on the axis the gain has no limit, and so neither has the effect of rounding that pole's residue. A band
is left out only where the error is measured to rise, and only where the gain is above a million times the claim.
"""

from dataclasses import dataclass

import numpy as np

from mor_cli.analysis.peaks import Interval
from mor_cli.linalg.arrays import Array
from mor_cli.verification.sweep import ErrorSweep

HIGH_GAIN = 1e6
# An edge is placed on the low side of the last bisection, so the test asks for this much more.
_EDGE_MARGIN = 3.0
_BISECTIONS = 6
# The error has risen if it is this far above its level elsewhere. A rise that stays within the second factor is
# counted in the error, and makes no band.
_RISEN, _HARMLESS_RISE = 1 + 1e-8, 1.01
# An error below this share of the gain is the rounding of the values themselves.
VALUE_ROUNDING = 1e-12
# An error within this many roundings of the matrices says nothing about the reduction.
_ROUNDINGS = 100


@dataclass(frozen=True)
class Exclusion:
    """`level` is the largest error outside the bands. The masks are over the sweep's frequencies."""

    level: float
    inside: Array
    # The wider zones around the anchors, within which a band may lie.
    zones: Array
    high_gain: list[Interval]
    rounding: list[Interval]

    def covers(self, frequencies: Array) -> Array:
        covered = np.zeros(frequencies.shape, bool)
        for low, high in (*self.high_gain, *self.rounding):
            covered |= (frequencies >= low) & (frequencies <= high)
        return covered


@dataclass(frozen=True)
class BandRules:
    """`anchors` are where a band may lie. At the `loose` ones, rounding alone may decide the stored response.

    Those are infinity, if E is singular only to rounding, and poles that no port reaches.
    """

    anchors: Array
    loose: Array
    claim: float
    # What the error is expected to be, and a gain that is nothing special for this model.
    forecast: float
    ordinary_gain: float
    fastest_pole: float


def find_bands(sweep: ErrorSweep, rules: BandRules) -> Exclusion:
    """Mark the sweep's frequencies, and narrow each band by bisection towards its anchor."""
    exclusion = mark_bands(sweep, rules)
    for _ in range(_BISECTIONS if exclusion.inside.any() else 0):
        edges = np.flatnonzero(exclusion.inside[1:] != exclusion.inside[:-1])
        sweep.add(np.array([_between(sweep.frequencies[k], sweep.frequencies[k + 1], rules.anchors) for k in edges]))
        exclusion = mark_bands(sweep, rules)
    return exclusion


def mark_bands(sweep: ErrorSweep, rules: BandRules) -> Exclusion:
    """The level and the bands depend on each other, since a higher level asks for a higher gain."""
    errors, known = sweep.errors, sweep.decided
    least_level = VALUE_ROUNDING * rules.ordinary_gain
    is_rounding = ~known | (np.maximum(errors, max(rules.forecast, least_level) / 2) <= _ROUNDINGS * sweep.exposure)
    near_loose = _runs_at(is_rounding, sweep.frequencies, rules.loose)
    if np.isinf(rules.loose).any():
        # Beyond a pole that rounding made, the response stays changed.
        speeds = np.abs(sweep.frequencies)
        near_loose |= speeds >= speeds[is_rounding & (speeds > rules.fastest_pole)].min(initial=np.inf)
    level, previous = least_level, -1.0
    while level > previous:
        least_gain = max(_EDGE_MARGIN * HIGH_GAIN * max(rules.claim, level), 2 * rules.ordinary_gain)
        is_high = _runs_at(~known | (sweep.gains > least_gain), sweep.frequencies, rules.anchors)
        zones = is_high | near_loose
        previous, level = level, max(level, float(errors[known & ~zones].max(initial=0.0)))
        level = max(level, rules.forecast if zones.any() else 0.0)
    inside, bands = np.zeros(len(errors), bool), (list[Interval](), list[Interval]())
    risen = ~known | (errors + sweep.uncertainty > level * _RISEN + 2 * sweep.tolerance)
    for start, stop in _runs(zones):
        marked = start + np.flatnonzero(risen[start:stop])
        for first, last in _hulls(marked, sweep.frequencies, rules.anchors):
            if known[first:last].all() and errors[first:last].max() <= _HARMLESS_RISE * level:
                continue
            inside[first:last] = True
            low, high = sweep.frequencies[max(first - 1, 0)], sweep.frequencies[min(last, len(errors) - 1)]
            low = -np.inf if first == 0 and low < 0 and -np.inf in rules.anchors else low
            high = np.inf if last == len(errors) and np.inf in rules.anchors else high
            edges = [k for k, is_edge in ((first, first > 0), (last - 1, high < np.inf)) if is_edge]
            is_beside_pole = all(is_high[k] and (sweep.gains[k] > least_gain or not near_loose[k]) for k in edges)
            bands[not is_beside_pole].append((float(low), float(high)))
    return Exclusion(max(level, float(errors[known & ~inside].max(initial=0.0))), inside, zones, *bands)


def _runs(mask: Array) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(np.concatenate([[0], mask, [0]])))
    return list(zip(edges[::2], edges[1::2]))


def _runs_at(mask: Array, frequencies: Array, anchors: Array) -> Array:
    """The runs of `mask` that hold an anchor."""
    places = np.searchsorted(frequencies, anchors).clip(max=len(mask) - 1)
    found = np.zeros(len(mask), bool)
    for start, stop in _runs(mask):
        found[start:stop] = np.any((places >= start) & (places < stop))
    return found


def _hulls(marked: Array, frequencies: Array, anchors: Array) -> list[tuple[int, int]]:
    """For each anchor, the range from it to the farthest marked position that is nearest to it; merged."""
    covered = np.zeros(len(frequencies), bool)
    places = np.searchsorted(frequencies, anchors).clip(max=len(frequencies) - 1)
    for position in marked:
        place = places[np.abs(places - position).argmin()]
        covered[min(place, position) : max(place, position) + 1] = True
    return _runs(covered)


def _between(low: float, high: float, anchors: Array) -> float:
    """The geometric mean of the distances from the nearest anchor."""
    finite = anchors[np.isfinite(anchors)]
    centre = finite[np.abs(finite - (low + high) / 2).argmin()] if finite.size and np.isfinite(high - low) else 0.0
    near, far = sorted((abs(low - centre), abs(high - centre)))
    if not np.isfinite(far):
        return low if np.isfinite(low) else high
    if low < centre < high:
        return (low + high) / 2
    return centre + np.sqrt(max(near, far * 1e-6) * far) * (1 if low >= centre else -1)
