"""Finding the peaks of a gain over warped frequency by a sweep, refined around each maximum."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array

Gain = Callable[[Array], Array]
Interval = tuple[float, float]

# The highest maxima of a sweep are refined, and more of them if they are within a few percent of the top, as the
# ripples of a nearly all-pass error are.
_PEAKS_REFINED, _RIPPLES_REFINED, _RIPPLE = 10, 40, 0.97
# With more resonances than this, their half-power points are left out.
_MANY_RESONANCES = 1000
# Each zoom narrows a peak's bracket fourfold, so its height is then found to about 4⁻¹⁴.
_ZOOMS = 7


_TWINS = 1e-12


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
    """In order, with those that overlap joined."""
    found: list[Interval] = []
    for low, high in sorted(intervals):
        if found and low <= found[-1][1]:
            low, high = found[-1][0], max(high, found.pop()[1])
        found.append((float(low), float(high)))
    return tuple(found)


def to_radians(frequency: Array | float, dt: float) -> Array:
    """Warped frequency in rad/s, or in rad/sample where no sample time is stated."""
    return np.asarray(2 * np.arctan(frequency) / abs(dt) if dt else frequency)


def to_warped(radians: Array | float, dt: float) -> Array:
    """The way back. The Nyquist frequency, and any beyond it, becomes infinite."""
    if not dt:
        return np.asarray(radians)
    angles = np.clip(radians * abs(dt), -np.pi, np.pi)
    return np.where(np.abs(angles) < np.pi, np.tan(angles / 2), np.copysign(np.inf, angles))


def sweep_frequencies(poles: Array, real: bool) -> Array:
    """Twelve points a decade across the poles, and each resonance; with its half-power points unless there are many."""
    speeds = np.abs(poles[poles != 0])
    low, high = (speeds.min() / 100, speeds.max() * 100) if speeds.size else (0.1, 10.0)
    grid = np.geomspace(low, high, int(min(12 * np.log10(high / low), 400)) + 2)
    resonant = poles[np.abs(poles.real) < 0.3 * np.abs(poles.imag)]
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
    even = np.linspace(*band, 41) if band.high < np.inf else np.array(band)
    grid = np.concatenate([broad, flanks, even, [] if real else -even])
    return np.unique(grid[band.contains(grid) & ((grid >= 0) | (not real))])


def find_peaks(gain: Gain, frequencies: Array, real: bool, band: Band = WHOLE_AXIS) -> list[Peak]:
    """The highest local maxima of `gain` in the band, highest first, starting from a sweep at `frequencies`."""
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
    lower, upper = (np.where(np.isfinite(side), side, 100 * centres) for side in (lower, upper))
    rows, fractions = np.arange(len(centres)), np.linspace(0, 1, 5)[:-1]
    for _ in range(zooms if len(centres) else 0):
        below = lower[:, None] + np.outer(centres - lower, fractions)
        above = upper[:, None] + np.outer(centres - upper, fractions[::-1])
        points = np.column_stack([below, centres, above])
        values = np.full(points.shape, -np.inf)
        fresh = band.contains(points) & (points != centres[:, None]) & ~np.isin(np.arange(9), (0, 8))
        values[fresh] = gain(points[fresh]) if fresh.any() else 0
        values[:, 4] = heights + 1e-13 * np.abs(heights)  # a maximum does not wander on rounding
        best = values.argmax(axis=1)
        heights = np.where(best == 4, heights, values[rows, best])
        lower, centres, upper = (points[rows, best + shift] for shift in (-1, 0, 1))
    return centres, heights
