"""What is left of the gaps between a measured frequency response and a model, once the data's noise is allowed for.

Arrays are indexed [frequency, entry], and each entry has a noise of its own.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mor_cli.linalg.arrays import EPS, Array, row_norms
from mor_cli.reducers.fitting.pointwise import significant_means
from mor_cli.tolerances import FEW_SAMPLES_NOISE, MOST_NOISE, TINY

# The noise is estimated in blocks of so many samples. With fewer than so many, it looks like the curve's shape.
_BLOCK, _FEW_SAMPLES = 25, 42
# Gaps are averaged over so many samples. A longer mean would spread a local flaw over the band.
_AVERAGED = (9, 45)
# The number of zeros of the filter. It passes 2 % of a causal response.
_ZEROS = 6
# The median modulus of complex Gaussian noise, over its rms: √(ln 2).
_MEDIAN_MODULUS = 0.8326
# Noise grows with at most this power of the response. An impedance that was measured as a reflection reaches it.
_STEEPEST = 2.0
# The degree of the rational function that is fitted to a block, and the fewest samples for each degree.
_DEGREE, _SAMPLES_A_DEGREE = 6, 4
# That fit follows the noise too, and so understates it by up to this factor.
_UNDERSTATED = 6.0


def beyond_noise(data: Array, gaps: Array, scales: Array) -> Iterator[Array]:
    """Yield the gaps, and then their means over more and more neighbours, with zero wherever noise explains them.

    All arrays are indexed [frequency, output, input]. The gaps are averaged as shares of the `scales`, and roughness
    beyond a few per cent of those is no noise.
    """
    scales = np.broadcast_to(np.maximum(scales, np.sqrt(TINY)), data.shape)
    noise = noise_levels(data.reshape(len(data), -1), gaps.reshape(len(data), -1)).reshape(data.shape)
    most = MOST_NOISE if len(data) >= _FEW_SAMPLES else FEW_SAMPLES_NOISE
    noise = np.minimum(noise, most * np.maximum(scales, np.median(scales, axis=0)))
    widths = [1, *(width for width in _AVERAGED if 2 * width <= len(data))]
    for means in significant_means(gaps / scales, noise / scales, widths):
        yield means * scales


def noise_at_samples(data: Array) -> Array:
    """The rms over the entries of the noise at each frequency, as far as the data show it without a fit."""
    entries = data.reshape(len(data), -1)
    return np.asarray(row_norms(noise_levels(entries, entries)) / np.sqrt(entries.shape[1]))


def noise_levels(data: Array, gaps: Array) -> Array:
    """The rms of the noise in each sample: ρ·|data|^p, with one p for an entry and one ρ for a block. O(K) an entry.

    ρ is the lesser of two estimates, since each can be deceived alone. The part of the gaps that is not causal ignores
    delays, but not sharp resonances. The misfit of a local rational function ignores those, but not a long delay.
    """
    if len(data) <= 2 * _ZEROS:
        return np.zeros(data.shape)
    peaks = np.maximum(np.abs(data).max(axis=0), np.sqrt(TINY))
    data, gaps = data / peaks, gaps / peaks
    sizes = np.maximum(np.abs(data), EPS)
    shape = sizes ** _power_of_noise(sizes, gaps)
    width = min(_BLOCK, len(data))
    starts = np.minimum(np.arange(0, len(data), width), len(data) - width)
    blocks = starts[:, None] + np.arange(width)
    rough = np.pad(_noncausal(gaps / shape), ((_ZEROS // 2, _ZEROS // 2), (0, 0)), mode="reflect")
    of_gaps = np.median(rough[blocks], axis=1) / _MEDIAN_MODULUS
    of_data = _UNDERSTATED * _local_misfits(data[blocks], 1 / shape[blocks])
    levels = np.minimum(_with_neighbours(of_gaps), _with_neighbours(of_data))
    return np.asarray(peaks * shape * levels[np.arange(len(data)) // width])


def _taps() -> Array:
    """A filter of unit norm whose zeros are the Chebyshev points of the lower half of the unit circle."""
    nodes = np.cos(np.pi * (np.arange(_ZEROS) + 0.5) / _ZEROS)
    taps = np.poly(np.exp(1j * (2 * np.arcsin(nodes / np.sqrt(2)) - np.pi / 2)))
    return np.asarray(taps[::-1] / np.linalg.norm(taps))


def _noncausal(samples: Array) -> Array:
    """The moduli of the filtered samples. White noise keeps its rms.

    A causal response is a sum of delays e^(−iωτ), each of which turns clockwise from one sample to the next. The filter
    removes all that turn by up to half a circle.
    """
    return np.abs(sliding_window_view(samples, _ZEROS + 1, axis=0) @ _taps())


def _power_of_noise(sizes: Array, gaps: Array) -> Array:
    """The slope of log(noise) against log(size), by least squares: 0 for noise that is added, 1 for a factor."""
    x = np.log(sliding_window_view(sizes**2, _ZEROS + 1, axis=0) @ np.abs(_taps()) ** 2) / 2
    y = np.log(np.maximum(_noncausal(gaps), EPS))
    x -= x.mean(axis=0)
    # The 1 gives a slope of 0 to a response whose size hardly varies.
    return np.asarray(np.clip((x * y).sum(axis=0) / (1 + (x * x).sum(axis=0)), 0, _STEEPEST))


def _local_misfits(data: Array, weights: Array) -> Array:
    """For each block and entry, the least ‖w·(a·data − b)‖ / ‖a‖ over polynomials a and b in the sample's number.

    That is Levy's linearized misfit of the rational function b/a. For an orthonormal basis Q of the polynomials, it is
    the least singular value of diag(w·data)·Q, once the span of diag(w)·Q has been projected out.
    """
    width = data.shape[1]
    degree = min(_DEGREE, width // _SAMPLES_A_DEGREE)
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, width), degree + 1))[0]
    data, weights = (each.swapaxes(1, 2)[..., None] for each in (data, weights))
    span = np.linalg.qr(weights * basis)[0]
    products = weights * data * basis
    return np.asarray(np.linalg.svd(products - span @ (span.swapaxes(2, 3) @ products), compute_uv=False)[..., -1])


def _with_neighbours(levels: Array) -> Array:
    """The largest of each block's level and its two neighbours', since one block often understates it."""
    return np.asarray(sliding_window_view(np.pad(levels, ((1, 1), (0, 0)), mode="reflect"), 3, axis=0).max(axis=-1))
