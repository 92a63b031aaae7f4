"""The share of --accuracy for one impedance: each point against its own size, down to the noise of the data."""

from math import comb

import numpy as np

from mor_cli.linalg.arrays import Array

# The noise at a sample is judged by so many around it. Its ratio to the values changes slowly, and gets a wider window.
_NEAR, _WIDE = 21, 61
# The noise is only estimated, so its peak is taken to lie so many standard deviations above the expected one.
_MARGIN = 2.0
# Differences of these orders remove a smooth curve: the data's own, and the much flatter error of a model.
_ORDER_FOR_DATA, _ORDER_FOR_GAPS = 4, 2


def pointwise_shares(data: Array, gaps: Array, sizes: Array, accuracy: float) -> Array:
    """Each gap over its size. No size counts as so small that `accuracy` of it would lie within the noise.

    Noise makes both the data and the gaps rough, while a sharp feature or a rippling error makes only one of them so.
    The largest of N samples of noise is about √(2 ln N) times their rms.
    """
    noise = np.minimum(_local_rms(data, sizes, _ORDER_FOR_DATA), _local_rms(gaps, sizes, _ORDER_FOR_GAPS))
    reach = (np.sqrt(2 * np.log(len(data))) + _MARGIN) * noise
    scales = np.maximum(sizes, reach / accuracy if accuracy else 0.0)
    return np.asarray(np.abs(gaps) / np.where(scales > 0, scales, np.inf))


def _local_rms(samples: Array, sizes: Array, order: int) -> Array:
    """At each sample, the rms of white noise that is either constant nearby, or proportional to the sizes.

    A difference of order k multiplies the variance by the binomial coefficient (2k over k). The mean modulus of
    Gaussian noise is at least √(2/π) of its rms.
    """
    if len(samples) <= order:
        return np.zeros(len(samples))
    rough = np.pad(np.abs(np.diff(samples, order)), order // 2, mode="edge") * np.sqrt(
        np.pi / 2 / comb(2 * order, order)
    )
    relative = rough / np.where(sizes > 0, sizes, np.inf)
    return np.asarray(np.maximum(_moving_mean(rough, _NEAR), sizes * _moving_mean(relative, _WIDE)))


def _moving_mean(values: Array, width: int) -> Array:
    return np.convolve(np.pad(values, width // 2, mode="symmetric"), np.full(width, 1 / width), mode="valid")
