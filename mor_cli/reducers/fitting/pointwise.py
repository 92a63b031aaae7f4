"""Telling an error from noise, point by point, and the share of --accuracy for one curve in time."""

from collections.abc import Iterable, Iterator
from math import comb

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mor_cli.linalg.arrays import Array
from mor_cli.tolerances import FEW_SAMPLES_NOISE, MOST_NOISE

# The noise at a sample is judged by so many around it. With fewer than twice as many, it looks like the curve's shape.
_NEAR = 21
# So few often understate it, so it is no less than that of this many.
_WIDE = 101
# Noise averages out, and an error of the model does not. Means take so many samples, and then this factor more in turn.
_SHORTEST_MEAN, _LONGER = 9, 5
# A mean is taken anew at least so many times within its own length.
_RENEWALS = 45
# The noise is only estimated, so its peak is taken to lie so many standard deviations above the expected one.
_MARGIN = 2.0
# Differences of these orders remove a smooth curve: the data's own, and the much flatter error of a model.
_ORDER_FOR_DATA, _ORDER_FOR_GAPS = 4, 2
# The median modulus of Gaussian noise, over its rms.
_MEDIAN_MODULUS = 0.6745
# A record with more samples than this was measured, not read off a graph. Its noise may have this share of its peak.
FEW_SAMPLES, _MOST_MEASURED_NOISE = 200, 0.15
# Filtered noise has levelled off at the first of these lags whose double raises its roughness by less than that factor.
_LAGS, _LEVEL = (1, 2, 4, 8, 16), 1.12
# It is at most so many times as rough there as between neighbours, and the record is so many times as long as the lag.
_MOST_FILTERED, _FEWEST_LAGS = 5.0, 12
# Doubling the lag makes a random walk rougher by √2, and a smooth curve by 4. This factor lies between them.
_RANDOM_GROWTH = 1.6
# Noise never gets smoother with the lag by this factor, as an oscillation does.
_RINGING = 0.7
# Up to so many stretches agree on a bias of so many standard errors, which noise gives in under one record in 1000.
_MOST_STRETCHES, _AGREED = 16, 4.5
# This quantile of the roughness scatters less than its median, and still ignores a local feature.
_TYPICAL = 0.8
# Noise of this share of a quantum would make a rounded record flicker somewhere.
_LEAST_FLICKER = 0.1


def pointwise_shares(data: Array, gaps: Array, sizes: Array, quantum: float) -> Array:
    """Each gap over its size, or the mean of those around it if that is larger. What noise explains counts as zero.

    Noise makes both the data and the relative gaps rough, while a sharp feature or a rippling error makes only one of
    them so. Data that were rounded to a `quantum` may be off by half of it, which no mean takes away, and may flicker
    between two levels. Filtered noise is measured, and averaged, over samples that are too far apart to share it.
    """
    scales = np.where(sizes > 0, sizes, np.inf)
    ratios = gaps / scales
    lag = whitening_lag(ratios)
    of_data, of_gaps = _roughness(data, _ORDER_FOR_DATA, lag) / scales, _roughness(ratios, _ORDER_FOR_GAPS, lag)
    noise = np.minimum(_local_rms(of_data, sizes, lag), _local_rms(of_gaps, sizes, lag))
    if quantum:
        # A median overlooks a rare flicker, which the rms shows.
        flicker = np.sqrt(_local_means(of_data**2, min(_WIDE, len(data))))
        noise = np.maximum(noise, np.minimum(flicker, quantum / np.sqrt(12) / scales))
        if never_flickers(data, quantum):
            noise = np.minimum(noise, _LEAST_FLICKER * quantum / scales)
    noise = np.minimum(noise, _most_noise(sizes) / scales)
    beyond_rounding = np.sign(ratios) * np.maximum(np.abs(ratios) - quantum / 2 / scales, 0)
    shares = np.zeros(len(gaps))
    for first in range(lag):
        apart = np.s_[first::lag]
        means = significant_means(beyond_rounding[apart], noise[apart], _widths(len(shares[apart])))
        shares[apart] = np.abs(list(means)).max(axis=0)
    return shares if lag == 1 else np.maximum(shares, _common_bias(beyond_rounding, 2 * lag))


def never_flickers(data: Array, quantum: float) -> bool:
    """Whether no value is left and returned to at once. Then rounding is all that makes the data rough."""
    steps = np.diff(data)
    return not np.any(steps[1:] * steps[:-1] < -((quantum / 2) ** 2))


def _common_bias(gaps: Array, length: int) -> float:
    """The modulus of the mean gap if stretches of this length agree on it by Student's test, and else 0.

    Samples that are a lag apart hold only a part of what a record with filtered noise shows. These means hold all.
    """
    count = len(gaps) // length
    if count < _FEWEST_LAGS:
        return 0.0
    means = np.array([stretch.mean() for stretch in np.array_split(gaps, min(count, _MOST_STRETCHES))])
    bias = abs(float(means.mean()))
    return bias if bias > _AGREED * means.std(ddof=1) / np.sqrt(len(means)) else 0.0


def significant_means(gaps: Array, noise: Array, widths: Iterable[int]) -> Iterator[Array]:
    """Yield the means of the gaps over so many neighbours in turn, with zero wherever noise explains them.

    The samples run along the first axis. The largest of N samples of noise is about √(2 ln N) times their rms, and a
    mean of w has 1/√w of it.
    """
    peak = np.sqrt(2 * np.log(len(gaps))) + _MARGIN
    for width in widths:
        means, variances = _local_means(gaps, width), _local_means(noise**2, width)
        yield np.where(np.abs(means) > peak * np.sqrt(variances / width), means, 0.0)


def _widths(count: int) -> Iterator[int]:
    """Yield the lengths of the means, from one sample to all."""
    yield 1
    width = _SHORTEST_MEAN
    while 2 * width <= count:
        yield width
        width *= _LONGER
    if count >= 2 * _SHORTEST_MEAN:
        yield count


def _most_noise(sizes: Array) -> Array | float:
    """The largest rms that is believed to be noise. It need not shrink with a curve that starts from zero."""
    if len(sizes) < 2 * _NEAR:
        return FEW_SAMPLES_NOISE * sizes
    return float(sizes.max()) * (_MOST_MEASURED_NOISE if len(sizes) > FEW_SAMPLES else MOST_NOISE)


def whitening_lag(curve: Array) -> int:
    """Samples this far apart have independent noise, though an instrument's filter has joined their neighbours'.

    The second differences of such noise level off as their lag grows, and those of a smooth curve go on rising. A
    record may be too short to show the level. Then the longest lag counts at which they still grew as those of noise.
    Those of an oscillation level off too, but fall again where the lag is a whole period.
    """

    def roughness(lag: int) -> float:
        return float(np.quantile(_roughness(curve, _ORDER_FOR_GAPS, lag), _TYPICAL))

    found = 1
    for lag in _LAGS:
        if len(curve) < max(_FEWEST_LAGS * 2 * lag, 2 * _NEAR):
            break
        own, doubled = roughness(lag), roughness(2 * lag)
        if doubled > _MOST_FILTERED * roughness(1):
            break
        if doubled <= _LEVEL * own:
            found = 1 if lag == 1 else 2 * lag
            break
        if found == lag and doubled <= _RANDOM_GROWTH * own:
            found = 2 * lag
    if found == 1 or min(map(roughness, range(found, 2 * found + 1))) < _RINGING * roughness(found // 2):
        return 1
    return found


def _roughness(samples: Array, order: int, lag: int) -> Array:
    """The moduli of differences of this order k, scaled so that white noise keeps its rms: over √(2k choose k)."""
    if len(samples) <= order * lag:
        return np.zeros(len(samples))
    for _ in range(order):
        samples = samples[lag:] - samples[:-lag]
    return np.pad(np.abs(samples), order * lag // 2, mode="symmetric") / np.sqrt(comb(2 * order, order))


def _local_rms(roughness: Array, sizes: Array, lag: int) -> Array:
    """Relative to each size, the rms of noise that is either proportional to the sizes, or constant nearby."""
    relative, absolute = (_local_medians(each, _NEAR) for each in (roughness, roughness * sizes))
    relative = np.maximum(relative, _local_medians(roughness, _WIDE, lag))
    return np.asarray(np.maximum(relative, absolute / np.where(sizes > 0, sizes, np.inf)) / _MEDIAN_MODULUS)


def _local_medians(values: Array, count: int, lag: int = 1) -> Array:
    """The median of so many samples around each, up to `lag` apart. Near an end, they stay within the samples."""
    width = min(count * lag, len(values))
    windows = sliding_window_view(values, width)[:, :: max(width // count, 1)]
    return np.asarray(np.median(windows, axis=1)[_starts(len(values), width)])


def _local_means(values: Array, width: int) -> Array:
    stride = max(width // _RENEWALS, 1)
    means = sliding_window_view(values, width, axis=0)[::stride].mean(axis=-1)
    return np.asarray(means[_starts(len(values), width) // stride])


def _starts(count: int, width: int) -> Array:
    return np.clip(np.arange(count) - width // 2, 0, count - width)
