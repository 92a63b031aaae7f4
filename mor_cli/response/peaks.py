"""Finding the peaks of a gain over warped frequency by a sweep, refined around each maximum."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.tolerances import POLE_GAP, RESONANCE_GAP

Gain = Callable[[Array], Array]
Interval = tuple[float, float]

# The highest maxima of a sweep are refined, and more of them if they are within a few percent of the top, as the
# ripples of a nearly all-pass error are.
_PEAKS_REFINED, _RIPPLES_REFINED, _RIPPLE = 10, 40, 0.97
# With more resonances than this, their half-power points are left out.
_MANY_RESONANCES = 1000
# Each zoom narrows a peak's bracket fourfold, so its height is then found to about 4⁻¹⁴.
_ZOOMS = 7
# Frequencies within this share of each other are one.
_TWINS = 1e-12
# A pole makes a peak of its own if its real part is below this share of its imaginary part.
RESONANT = 0.3
# A sweep goes this factor beyond the poles, with so many points in a decade, and so many in all.
_BEYOND_THE_POLES, _POINTS_IN_A_DECADE, _MOST_POINTS = 100, 12, 400
# A closed band also gets so many evenly spaced points.
_EVEN_POINTS = 41
# A climb moves only for a gain of more than this share, so that a maximum does not wander on rounding.
_REAL_GAIN = 1e-13
# Above slow poles, the peaks count from this share of the next pole, where a lag has 95 % of its steady gain.
_BELOW_THE_REST = 1 / 3


class Peak(NamedTuple):
    gain: float
    frequency: float


class Band(NamedTuple):
    """The warped frequencies with low ≤ |ν| ≤ high."""

    low: float = 0.0
    high: float = np.inf

    def contains(self, frequencies: Array) -> Array:
        return (np.abs(frequencies) >= self.low) & (np.abs(frequencies) <= self.high)


WHOLE_AXIS = Band()


def merged(intervals: Iterable[Interval]) -> tuple[Interval, ...]:
    """The intervals in ascending order, with those that overlap joined."""
    found: list[Interval] = []
    for low, high in sorted(intervals):
        if found and low <= found[-1][1]:
            low, high = found[-1][0], max(high, found.pop()[1])
        found.append((float(low), float(high)))
    return tuple(found)


def within(frequencies: Array, intervals: Iterable[Interval]) -> Array:
    """Mark the frequencies inside any of the intervals. An interval holds its end only if that is zero or infinity."""
    covered = np.zeros(frequencies.shape, bool)
    for low, high in intervals:
        is_above = frequencies >= 0 if low == 0 else frequencies > low
        covered |= is_above if high == np.inf else is_above & (frequencies < high)
    return covered


def band_above_slow_poles(poles: Array, band: Band) -> Band:
    """The part of the band in which peaks count: above any slow poles that stand apart from the rest.

    Such poles act as integrators for the rest, as slight friction does in a servo, and their gain would make any error
    look small. If they are more than the rest, it is the rest that is fast, as a sensor's lag is. A resonance stands
    apart sooner than a lag does: it rises far above its surroundings, and so matters in a loop however small it is.
    """
    poles = poles[np.argsort(np.abs(poles))]
    poles = poles[np.abs(poles) <= band.high]
    speeds = np.abs(poles)
    least_gaps = np.where(np.abs(poles.real) < RESONANT * np.abs(poles.imag), RESONANCE_GAP, POLE_GAP)
    gaps = np.flatnonzero(speeds[1:] >= least_gaps[1:] * speeds[:-1])
    gaps = gaps[2 * (gaps + 1) <= len(speeds)]
    if not gaps.size:
        return band
    return band._replace(low=max(band.low, _BELOW_THE_REST * float(speeds[gaps[-1] + 1])))


def to_radians(frequency: Array | float, dt: float) -> Array:
    """Warped frequency in rad/s, or in rad/sample where no sample time is stated."""
    return np.asarray(2 * np.arctan(frequency) / abs(dt) if dt else frequency)


def to_warped(radians: Array | float, dt: float) -> Array:
    """The inverse of `to_radians`. The Nyquist frequency, and any beyond it, becomes infinite."""
    if not dt:
        return np.asarray(radians)
    angles = np.clip(radians * abs(dt), -np.pi, np.pi)
    return np.where(np.abs(angles) < np.pi, np.tan(angles / 2), np.copysign(np.inf, angles))


def sweep_frequencies(poles: Array, real: bool) -> Array:
    """Twelve points a decade across the poles, and each resonance; with its half-power points unless there are many."""
    speeds = np.abs(poles[poles != 0])
    low, high = (speeds.min() / _BEYOND_THE_POLES, speeds.max() * _BEYOND_THE_POLES) if speeds.size else (0.1, 10.0)
    grid = np.geomspace(low, high, int(min(_POINTS_IN_A_DECADE * np.log10(high / low), _MOST_POINTS)) + 2)
    resonant = poles[np.abs(poles.real) < RESONANT * np.abs(poles.imag)]
    offsets = [-1, 0, 1] if len(resonant) < _MANY_RESONANCES else [0]
    resonances = (resonant.imag[:, None] + resonant.real[:, None] * offsets).ravel()
    return np.concatenate([grid, resonances[resonances > 0]] if real else [grid, -grid, resonances])


def band_sweep(poles: Array, band: Band, real: bool, sharpest: float = 0.0) -> Array:
    """`sweep_frequencies` within a band, with its ends.

    A peak with less damping than `sharpest` gets only its flanks.
    """
    is_sharp = np.abs(poles.real) < sharpest * np.abs(poles.imag)
    flanks = (poles.imag[is_sharp, None] * (1 + sharpest * np.array([-1, 1]))).ravel()
    broad = sweep_frequencies(np.append(poles[~is_sharp], -np.abs(poles[is_sharp])), real)
    even = np.linspace(*band, _EVEN_POINTS) if band.high < np.inf else np.array(band)
    grid = np.concatenate([broad, flanks, even, [] if real else -even])
    grid = np.unique(grid[band.contains(grid)])
    return grid[grid >= 0] if real else grid


def find_peaks(gain: Gain, frequencies: Array, real: bool, band: Band = WHOLE_AXIS) -> list[Peak]:
    """The highest local maxima of `gain` in the band, highest first, starting from a sweep at `frequencies`.

    A maximum of the sweep is climbed if it has at least half the height of the top, at 42 more evaluations each.
    """
    ends = np.array(band if real else [*band, -band.low, -band.high])
    grid = np.unique(np.concatenate([frequencies[band.contains(frequencies)], ends]))
    # The poles of a model and of its reduction give pairs of frequencies too close to bracket a peak between them.
    grid = grid[np.append(True, ~np.isclose(grid[1:], grid[:-1], rtol=_TWINS, atol=0))]
    gains = gain(grid)
    padded = np.concatenate([[-1], gains, [-1]])
    maxima = np.flatnonzero((gains >= padded[:-2]) & (gains >= padded[2:]) & (gains >= gains.max() / 2))
    ripples = min(_RIPPLES_REFINED, int(np.count_nonzero(gains[maxima] > _RIPPLE * gains.max())))
    maxima = maxima[np.argsort(-gains[maxima], kind="stable")[: max(_PEAKS_REFINED, ripples)]]
    peaks = [Peak(float(gains[j]), float(grid[j])) for j in maxima if np.isinf(grid[j])]
    maxima = maxima[np.isfinite(grid[maxima])]
    frequencies, heights = climb(gain, grid, gains, maxima, _ZOOMS, band)
    return sorted(peaks + list(map(Peak, heights.tolist(), frequencies.tolist())), key=lambda peak: -peak.gain)


def climb(
    gain: Gain, grid: Array, gains: Array, maxima: Array, zooms: int, band: Band = WHOLE_AXIS
) -> tuple[Array, Array]:
    """The frequencies and heights of the peaks beside `grid[maxima]`, where the sweep found `gains`.

    Each zoom quarters both sides of each bracket, and keeps the highest point and its neighbours: six evaluations.
    """
    centres, heights = grid[maxima], gains[maxima]
    lower, upper = grid[np.maximum(maxima - 1, 0)], grid[np.minimum(maxima + 1, len(grid) - 1)]
    lower, upper = (np.where(np.isfinite(side), side, _BEYOND_THE_POLES * centres) for side in (lower, upper))
    rows = np.arange(len(centres))
    # A bracket has nine points. Its ends, 0 and 8, and its centre, 4, are known already.
    fractions = np.linspace(0, 1, 5)[:-1]
    if not len(centres):
        return centres, heights
    for _ in range(zooms):
        below = lower[:, None] + np.outer(centres - lower, fractions)
        above = upper[:, None] + np.outer(centres - upper, fractions[::-1])
        points = np.column_stack([below, centres, above])
        values = np.full(points.shape, -np.inf)
        fresh = band.contains(points) & (points != centres[:, None]) & ~np.isin(np.arange(9), (0, 8))
        values[fresh] = gain(points[fresh]) if fresh.any() else 0
        values[:, 4] = heights + _REAL_GAIN * np.abs(heights)
        best = values.argmax(axis=1)
        heights = np.where(best == 4, heights, values[rows, best])
        lower, centres, upper = (points[rows, best + shift] for shift in (-1, 0, 1))
    return centres, heights
