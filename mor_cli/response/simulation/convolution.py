"""From a step response S to the response to straight lines: y(t) = S(t − t₀)·u₀ + ∫ S(t − τ)·u'(τ) dτ.

An interval of the signal contributes its change of u, times the mean of S over its lags.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.interpolate import PPoly

from mor_cli.linalg.arrays import Array
from mor_cli.models.waveform import Waveform

# Between two groups of times, S is interpolated at so many Chebyshev points of each.
_NODES = chebyshev.chebpts1(16)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
# Gauss's rule, which is exact for those polynomials.
_ABSCISSAS, _GAUSS_WEIGHTS = legendre.leggauss(len(_NODES) // 2)
# So many values of S cost no more than the Python around them.
_DIRECT_VALUES = 2**14
# So many pairs of a time and an interval cost no more than interpolating.
_DIRECT_PAIRS = 4 * len(_NODES) ** 2
# The polynomials and moments of so many groups are remembered, since each group meets several others.
_REMEMBERED_GROUPS = 256
# Over an interval shorter than this fraction of its lag, the mean of S is its value: a difference has few digits.
_NARROW = 1e-6


def convolved(response: PPoly, signal: Waveform, tolerance: Array) -> Array:
    """The response to the signal, indexed [time, output]. O(N log N) for N times, where the step response is smooth.

    `response` is the step response S, indexed [time, output, channel], and it is known to within `tolerance`.
    """
    lags = signal.times - signal.times[0]
    outputs = PPoly.construct_fast(response.c @ signal.values[0], response.x)(lags)
    if step := signal.even_step:
        outputs[1:] += _by_fourier_transform(response, np.diff(signal.values, axis=0), step)
    else:
        _Tree(response, signal._replace(times=lags), tolerance, outputs).add(range(len(lags)), range(len(lags) - 1))
    return np.asarray(outputs)


def _by_fourier_transform(response: PPoly, changes: Array, step: float) -> Array:
    """The convolution of the input's `changes` with the means of S over each step, for evenly spaced times.

    The means are differences of the integral of S. Both sequences are padded with zeros, so the FFT does not wrap
    around.
    """
    count = len(changes)
    length = 2 ** (2 * count - 1).bit_length()
    ramp = response.antiderivative()
    spectrum = np.zeros((length // 2 + 1, response.c.shape[2]), complex)
    for channel in np.flatnonzero(changes.any(axis=0)):
        own = PPoly.construct_fast(np.ascontiguousarray(ramp.c[..., channel]), ramp.x)
        means = np.diff(own(step * np.arange(count + 1)), axis=0) / step
        spectrum += np.fft.rfft(means, length, axis=0) * np.fft.rfft(changes[:, channel], length)[:, None]
    return np.fft.irfft(spectrum, length, axis=0)[:count]


class _Tree:
    """The convolution for uneven times, in the manner of a fast multipole method. It adds to `outputs`.

    *Targets* are a range of the times at which the output is wanted, and *sources* a range of the signal's intervals. A
    pair of such groups is summed directly if it is small. If the two are far apart, S(t − τ) is smooth across them, and
    is replaced by a polynomial in t and τ. Otherwise the longer group is halved.
    """

    def __init__(self, response: PPoly, signal: Waveform, tolerance: Array, outputs: Array) -> None:
        self._response = response
        self._ramp = response.antiderivative()
        self._tolerance = tolerance
        self._times = signal.times
        self._changes = np.diff(signal.values, axis=0)
        self._outputs = outputs
        self._most_pairs = max(_DIRECT_PAIRS, _DIRECT_VALUES // tolerance.size)
        self._moments = lru_cache(_REMEMBERED_GROUPS)(self._moments_of)
        self._polynomials = lru_cache(_REMEMBERED_GROUPS)(self._polynomials_at)

    def add(self, targets: range, sources: range) -> None:
        """Add what the intervals `sources` contribute at the times `targets`."""
        if sources[0] >= targets[-1] or not self._changes[sources.start : sources.stop].any():
            return
        if len(targets) * len(sources) <= self._most_pairs:
            self._add_directly(targets, sources)
            return
        first, last = self._times[[targets[0], targets[-1]]]
        start, end = self._times[[sources[0], sources.stop]]
        are_far_apart = first - end >= max(last - first, end - start) / 2 > 0
        if are_far_apart and self._add_interpolated(targets, sources):
            return
        are_targets_longer = last - first >= end - start and len(targets) > 1
        if are_targets_longer or len(sources) == 1:
            for half in _halves(targets):
                self.add(half, sources)
        else:
            for half in _halves(sources):
                self.add(targets, half)

    def _add_directly(self, targets: range, sources: range) -> None:
        """Add each interval's change of u, times the mean of S over its lags, at each of the times."""
        rows = slice(targets.start, targets.stop)
        ends = self._times[sources.start : sources.stop + 1]
        lags = (self._times[rows, None] - ends).clip(min=0)
        widths = np.diff(ends)
        is_narrow = widths <= _NARROW * lags[:, 1:]
        means = -np.diff(self._ramp(lags), axis=1) / np.where(is_narrow, np.inf, widths)[:, :, None, None]
        is_narrow &= np.array(sources) < np.array(targets)[:, None]  # a jump acts only on the rows after it
        means[is_narrow] = self._response((lags[:, 1:] + widths / 2)[is_narrow])
        self._outputs[rows] += np.einsum("tsoc,sc->to", means, self._changes[sources.start : sources.stop])

    def _add_interpolated(self, targets: range, sources: range) -> bool:
        """Add the contribution through S(t − τ) ≈ Σ c_ij·T_i(t)·T_j(τ), and return whether that was done.

        T_i are Chebyshev's polynomials on each group. Nothing is added if the last two rows or columns of the
        coefficients exceed the tolerance. The cost is the sum of the groups' sizes, and not their product.
        """
        late, early = (
            (self._times[low] * (1 - _NODES) + self._times[high] * (1 + _NODES)) / 2
            for low, high in ((targets[0], targets[-1]), (sources[0], sources.stop))
        )
        values = self._response(late[:, None] - early)
        by_source = _TO_COEFFICIENTS @ values.reshape(len(_NODES), len(_NODES), -1)
        coefficients = np.tensordot(_TO_COEFFICIENTS, by_source, 1).reshape(values.shape)
        if any(np.any(np.abs(tail) > self._tolerance) for tail in (coefficients[-2:], coefficients[:, -2:])):
            return False
        series = np.einsum("tsoc,sc->to", coefficients, self._moments(sources))
        self._outputs[targets.start : targets.stop] += self._polynomials(targets) @ series
        return True

    def _polynomials_at(self, targets: range) -> Array:
        return chebyshev.chebvander(_normalized(self._times[targets.start : targets.stop]), len(_NODES) - 1)

    def _moments_of(self, sources: range) -> Array:
        """∫ T_j·u' dτ for each Chebyshev polynomial T_j of the group."""
        ends = _normalized(self._times[sources.start : sources.stop + 1])[:, None]
        places = (ends[:-1] * (1 - _ABSCISSAS) + ends[1:] * (1 + _ABSCISSAS)) / 2
        means = _GAUSS_WEIGHTS / 2 @ chebyshev.chebvander(places, len(_NODES) - 1)
        return np.asarray(means.T @ self._changes[sources.start : sources.stop])


def _normalized(times: Array) -> Array:
    """The times, mapped onto the interval from −1 to 1."""
    return 2 * (times - times[0]) / (times[-1] - times[0] or 1.0) - 1


def _halves(places: range) -> tuple[range, range]:
    return places[: len(places) // 2], places[len(places) // 2 :]
