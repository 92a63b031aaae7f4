"""What a record shows of its own step: when it came, and whether a column is the input itself."""

from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array, noise_rms

# The switching of a tester disturbs at most this share of a record's span, and of its samples.
_SWITCHING_SPAN, _SWITCHING_SAMPLES = 1e-4, 0.05
# Noise turns a curve back by at most so many times its rms.
_NOISE_RANGE = 10.0
# Outputs are at rest within so many times their noise, or this share of their peak, for at least so many samples.
_ABOVE_NOISE, _STILL, _FEWEST_AT_REST = 5.0, 1e-3, 3
# A response that grows as tⁿ takes the factor 10^(1/n) in time to grow tenfold. This one would need over 16 lags, and
# diffusion takes 1.6. So a faster start is a kink.
_ABRUPT = 1.15
# A source holds its level to this share of its range. It jumps by at least the second share.
_STEADY, _LEAST_JUMP = 0.01, 0.1
# The median size of Gaussian noise, as a share of its rms.
_MEDIAN_SIZE = 0.6745
# The noise at rest is measured before a curve has made this share of its largest move.
_RISEN = 0.25
# A converter has at least so many levels. Outputs at rest may flicker by one, which is less than the second number.
_FEWEST_LEVELS, _ABOVE_QUANTUM = 20, 1.5
# A source holds each level for at least so many samples, on average.
_SHORTEST_LEVEL = 4


class Jump(NamedTuple):
    """`time` is that of the first sample at the new level."""

    time: float
    size: float


def switching_time(times: Array, values: Array) -> float | None:
    """The time at which the swings from switching a thermal tester's current have died away, if there are any.

    From then on its curve goes only one way. So the swings end near the last sample that a later one undoes by more
    than the noise. O(N).
    """
    if values[0].size > 1 or (early := int(_SWITCHING_SAMPLES * len(times))) < 3:
        return None
    curve = values.ravel() * np.sign(values.ravel()[-1] - values.ravel()[early])
    allowed = _NOISE_RANGE * noise_rms(curve[early:])
    is_undone = curve - np.minimum.accumulate(curve[::-1])[::-1] > allowed
    if not is_undone.any() or (last := int(np.flatnonzero(is_undone)[-1])) >= early:
        return None
    swings = np.diff(curve[: last + 2])
    if not swings.max() > allowed > 0 or not swings.min() < -allowed:
        return None
    start = times[last + int(curve[last : 2 * early].argmin())]
    return float(start) if start <= _SWITCHING_SPAN * times[-1] else None


def late_start(times: Array, values: Array) -> float | None:
    """The time at which outputs that were at rest start abruptly, if they do. The times start at 0 or later."""
    curves = values.reshape(len(times), -1)
    starts = [_start_of(times, curve) for curve in curves.T if np.ptp(curve)]
    known = [start for start in starts if start is not None]
    return min(known) if known and min(known) > 0 else None


def _start_of(times: Array, curve: Array) -> float | None:
    """The time at which a curve leaves its rest abruptly; 0 if it starts at once or smoothly; None if too noisy.

    The start is abrupt if the curve grows tenfold from the edge of its noise in a time that is short beside its wait.
    """
    moved = np.abs(curve - np.median(curve[:_FEWEST_AT_REST]))
    risen = int(np.argmax(moved > _RISEN * moved.max()))
    if risen <= _FEWEST_AT_REST:
        return 0.0
    # The smallest step between two values is the converter's, unless the curve has only a few levels.
    quantum = min(np.diff(np.unique(curve)).min(), moved.max() / _FEWEST_LEVELS)
    low = max(_ABOVE_NOISE * _noise_of(curve[:risen]), _STILL * moved.max(), _ABOVE_QUANTUM * quantum)
    if 10 * low >= moved.max():
        return None
    loud = int(np.argmax(moved > 10 * low))
    quiet = int(np.flatnonzero(moved[:loud] <= low).max(initial=0))
    if quiet < _FEWEST_AT_REST - 1 or np.median(moved[: quiet + 1]) > low / 2:
        return 0.0
    leaves = np.interp(low, moved[quiet : quiet + 2], times[quiet : quiet + 2])
    arrives = np.interp(10 * low, moved[loud - 1 : loud + 1], times[loud - 1 : loud + 1])
    if arrives > _ABRUPT * leaves:
        return 0.0
    # A curve has jumped if a parabola through its first three samples does not lead back to the rest before them.
    if loud == quiet + 1 and loud + 3 <= len(curve):
        first, second, third = curve[loud : loud + 3] - curve[quiet]
        if abs(3 * first - 3 * second + third) > abs(first) / 2:
            return float(times[loud])
    # A straight line from `low` to ten times that has left the rest a ninth of this time earlier.
    return float(times[np.abs(times - (leaves - (arrives - leaves) / 9)).argmin()])


def jumps_of(times: Array, curve: Array) -> list[Jump]:
    """The jumps of a curve that does nothing but jump from one level to another, as a source does. Otherwise none."""
    span = np.ptp(curve)
    steps = np.abs(np.diff(curve))
    allowed = max(_STEADY * span, _ABOVE_NOISE * _noise_of(curve))
    edges = 1 + np.flatnonzero(steps > max(_LEAST_JUMP * span, 2 * allowed))
    if not 0 < len(edges) <= len(curve) / _SHORTEST_LEVEL:
        return []
    # A single sample between two edges was caught on the flank. Two in a row make it a slope.
    if np.any(edges[2:] - edges[:-2] == 2):
        return []
    stretches = zip([0, *edges], np.split(curve, edges))
    levels = [(start, part) for start, part in stretches if len(part) > 1 or not start]
    if any(np.abs(part - np.median(part)).max() > allowed for _, part in levels):
        return []
    heights = np.diff([np.median(part) for _, part in levels])
    jumps = [Jump(float(times[start]), float(height)) for (start, _), height in zip(levels[1:], heights)]
    return [jump for jump in jumps if abs(jump.size) > allowed]


def _noise_of(curve: Array) -> float:
    """The rms of a curve's noise, whose second differences are √6 times as large. Their median ignores a few jumps."""
    return float(np.median(np.abs(np.diff(curve, 2))) / np.sqrt(6) / _MEDIAN_SIZE)
