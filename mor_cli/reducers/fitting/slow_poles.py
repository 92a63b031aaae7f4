"""The scale of a measured response that starts with an integrator, or with a slow pole far from the rest."""

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.tolerances import MOST_NOISE, TINY

# A response falls as 1/ω or 1/ω² while its slope in a log-log plot, over an octave, lies between these.
_STEEPEST, _FLATTEST = -2.5, -0.5
# The poles stand apart if it does so over this factor in frequency.
_APART = 20.0
# Below that, it may have levelled off within this factor of its peak.
_LEVEL = 2.0


def scale_profile(frequencies: Array, sizes: Array, noise: Array) -> Array:
    """At each sample, the share of its peak against which a channel with these `sizes` is held.

    It is 1, unless the channel falls from its lowest frequencies as 1/ω or 1/ω². Then it is the local size, down to
    the peak of the rest or to where `noise` takes over.
    """
    flat = np.ones(len(sizes))
    is_above = frequencies > 0
    if np.count_nonzero(is_above) < 2 or not sizes.any():
        return flat
    octaves, levels = np.log2(frequencies[is_above]), np.log2(np.maximum(sizes[is_above], TINY))
    below = np.maximum(octaves - 1, octaves[0])
    slopes = np.interp(below + 1, octaves, levels) - np.interp(below, octaves, levels)
    is_falling = (slopes > _STEEPEST) & (slopes < _FLATTEST) & (noise < MOST_NOISE * sizes)[is_above]
    start = int(np.argmax(is_falling & (levels < levels.max() - np.log2(_LEVEL))))
    end = start + int(np.argmin(np.append(is_falling[start:], False))) - 1
    has_dipped = np.any(levels[: levels.argmax()] < levels.max() - np.log2(_LEVEL))
    has_other_poles = levels[start] < levels.max() - 2 * np.log2(_LEVEL) and start > levels.argmax() + 2
    if has_dipped or has_other_poles or end < start or octaves[end] - octaves[start] < np.log2(_APART):
        return flat
    peaks_above = np.maximum.accumulate(sizes[::-1])[::-1]
    return np.asarray(np.maximum(peaks_above, peaks_above[is_above][end]) / sizes.max())
