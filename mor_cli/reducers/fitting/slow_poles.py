"""Slow poles of a measured response: the scale that a true one sets, and those that a fit invents."""

import numpy as np

from mor_cli.linalg.arrays import Array, norm
from mor_cli.response.rational.fit_data import FitData
from mor_cli.response.rational.terms import Terms
from mor_cli.tolerances import DEFAULT_ACCURACY, MOST_NOISE, NOISE_PEAK, TINY

# A response falls as 1/ω or 1/ω² while its slope in a log-log plot, over an octave, lies between these.
_STEEPEST, _FLATTEST = -2.5, -0.5
# The poles stand apart if it does so over this factor in frequency.
_APART = 20.0
# Below that, it may have levelled off within this factor of its peak.
_LEVEL = 2.0
# Data have levelled off if their lowest octave is real to within this share, and more so than the next.
_NEARLY_REAL = 0.25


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


def invented_poles(terms: Terms, data: FitData) -> Array:
    """Mark the poles below data that have levelled off, if they move the steady state and the data do not show them.

    The data show them if they add more to the lowest sample than the peak of noise with the rms that the fit leaves.
    """
    lowest, none = data.frequencies[0], np.zeros(terms.order, bool)
    is_slow = np.abs(terms.poles) < lowest
    if not (is_slow.any() and _has_levelled_off(data)):
        return none
    at_dc, at_lowest = terms.fractions(np.array([0, 1j * lowest]))[:, is_slow] @ terms.residues[is_slow]
    noise = data.error(terms) * np.sqrt(terms.D.size) / data.weights[0]
    moves = norm(at_dc - at_lowest) > DEFAULT_ACCURACY * norm(data.values[0])
    return is_slow if moves and norm(at_lowest) < NOISE_PEAK * noise else none


def _has_levelled_off(data: FitData) -> bool:
    octaves = np.floor(np.log2(data.frequencies / data.frequencies[0]))
    if not np.any(octaves == 1):
        return False
    first, second = (data.values[octaves == octave].mean(axis=0) for octave in (0, 1))
    return bool(norm(first.imag) < min(_NEARLY_REAL * norm(first), norm(second.imag)))
