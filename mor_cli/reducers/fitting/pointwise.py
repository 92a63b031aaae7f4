"""Telling an error from noise, point by point, and the share of --accuracy for one impedance in time."""

from collections.abc import Iterator
from math import comb

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mor_cli.linalg.arrays import Array
from mor_cli.tolerances import FEW_SAMPLES_NOISE, MOST_NOISE

# The noise at a sample is judged by so many around it. With fewer than twice as many, it looks like the curve's shape.
_NEAR = 21
# So few often understate it, so it is no less than that of this many.
_WIDE = 101
# Noise averages out over so many samples, and an error of the model does not.
_AVERAGED = (1, 9, 45)
# The noise is only estimated, so its peak is taken to lie so many standard deviations above the expected one.
_MARGIN = 2.0
# Differences of these orders remove a smooth curve: the data's own, and the much flatter error of a model.
_ORDER_FOR_DATA, _ORDER_FOR_GAPS = 4, 2
# The median modulus of Gaussian noise, over its rms.
_MEDIAN_MODULUS = 0.6745


def pointwise_shares(data: Array, gaps: Array, sizes: Array) -> Array:
    """Each gap over its size, or the mean of those around it if that is larger. What noise explains counts as zero.

    Noise makes both the data and the relative gaps rough, while a sharp feature or a rippling error makes only one of
    them so.
    """
    scales = np.where(sizes > 0, sizes, np.inf)
    ratios = gaps / scales
    of_data, of_gaps = _roughness(data, _ORDER_FOR_DATA) / scales, _roughness(ratios, _ORDER_FOR_GAPS)
    noise = np.minimum(_local_rms(of_data, sizes), _local_rms(of_gaps, sizes))
    noise = np.minimum(noise, MOST_NOISE if len(data) >= 2 * _NEAR else FEW_SAMPLES_NOISE)
    return np.asarray(np.abs(list(significant_means(ratios, noise))).max(axis=0))


def significant_means(gaps: Array, noise: Array) -> Iterator[Array]:
    """Yield the gaps, and then their means over more and more neighbours, with zero wherever noise explains them.

    The samples run along the first axis. The largest of N samples of noise is about √(2 ln N) times their rms, and a
    mean of w has 1/√w of it.
    """
    peak = np.sqrt(2 * np.log(len(gaps))) + _MARGIN
    for width in _AVERAGED:
        if width == 1 or 2 * width <= len(gaps):
            means, variances = _local_means(gaps, width), _local_means(noise**2, width)
            yield np.where(np.abs(means) > peak * np.sqrt(variances / width), means, 0.0)


def _roughness(samples: Array, order: int) -> Array:
    """The moduli of differences of this order k, scaled so that white noise keeps its rms: over √(2k choose k)."""
    if len(samples) <= order:
        return np.zeros(len(samples))
    return np.pad(np.abs(np.diff(samples, order)), order // 2, mode="edge") / np.sqrt(comb(2 * order, order))


def _local_rms(roughness: Array, sizes: Array) -> Array:
    """Relative to each size, the rms of noise that is either proportional to the sizes, or constant nearby."""
    relative, absolute = (np.median(_windows(each, _NEAR), axis=1) for each in (roughness, roughness * sizes))
    relative = np.maximum(relative, np.median(_windows(roughness, _WIDE), axis=1))
    return np.asarray(np.maximum(relative, absolute / np.where(sizes > 0, sizes, np.inf)) / _MEDIAN_MODULUS)


def _windows(values: Array, width: int) -> Array:
    """A row for each sample, with those around it. Near an end, the window stays within the samples."""
    width = min(width, len(values))
    return np.asarray(sliding_window_view(values, width)[_starts(len(values), width)])


def _local_means(values: Array, width: int) -> Array:
    return np.asarray(sliding_window_view(values, width, axis=0).mean(axis=-1)[_starts(len(values), width)])


def _starts(count: int, width: int) -> Array:
    return np.clip(np.arange(count) - width // 2, 0, count - width)
