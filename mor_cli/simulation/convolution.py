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
# So many values of S cost no more than the Python around them, and so many pairs of times no more than interpolating.
_DIRECT_VALUES, _DIRECT_PAIRS = 2**14, 4 * len(_NODES) ** 2
# Over an interval shorter than this share of its lag, the mean of S is its value: a difference would have few digits.
_NARROW = 1e-6


def convolved(response: PPoly, signal: Waveform, tolerance: Array) -> Array:
    """`response` is indexed [time, output, channel], and is known to `tolerance`. O(N log N) where it is smooth."""
    lags = signal.times - signal.times[0]
    outputs = PPoly.construct_fast(response.c @ signal.values[0], response.x)(lags)
    if step := signal.even_step:
        outputs[1:] += _by_fourier_transform(response, np.diff(signal.values, axis=0), step)
    else:
        _Tree(response, signal._replace(times=lags), tolerance, outputs).add(range(len(lags)), range(len(lags) - 1))
    return np.asarray(outputs)


def _by_fourier_transform(response: PPoly, changes: Array, step: float) -> Array:
    count = len(changes)
    length, ramp = 2 ** (2 * count - 1).bit_length(), response.antiderivative()
    spectrum = np.zeros((length // 2 + 1, response.c.shape[2]), complex)
    for channel in np.flatnonzero(changes.any(axis=0)):
        own = PPoly.construct_fast(np.ascontiguousarray(ramp.c[..., channel]), ramp.x)
        means = np.diff(own(step * np.arange(count + 1)), axis=0) / step
        spectrum += np.fft.rfft(means, length, axis=0) * np.fft.rfft(changes[:, channel], length)[:, None]
    return np.fft.irfft(spectrum, length, axis=0)[:count]


class _Tree:
    """Groups of times and of intervals are halved until they are small, or so far apart that S is smooth between."""

    def __init__(self, response: PPoly, signal: Waveform, tolerance: Array, outputs: Array) -> None:
        self._response, self._ramp, self._tolerance = response, response.antiderivative(), tolerance
        self._times, self._changes, self._outputs = signal.times, np.diff(signal.values, axis=0), outputs
        self._most_pairs = max(_DIRECT_PAIRS, _DIRECT_VALUES // tolerance.size)
        self._moments, self._polynomials = (lru_cache(256)(each) for each in (self._moments_of, self._polynomials_at))

    def add(self, targets: range, sources: range) -> None:
        """Add what the intervals `sources` contribute at the times `targets`."""
        if sources[0] >= targets[-1] or not self._changes[sources.start : sources.stop].any():
            return
        if len(targets) * len(sources) <= self._most_pairs:
            self._add_directly(targets, sources)
            return
        (first, last), (start, end) = self._times[[targets[0], targets[-1]]], self._times[[sources[0], sources.stop]]
        if first - end >= max(last - first, end - start) / 2 > 0 and self._interpolates(targets, sources):
            return
        if len(sources) == 1 or (last - first >= end - start and len(targets) > 1):
            for half in _halves(targets):
                self.add(half, sources)
        else:
            for half in _halves(sources):
                self.add(targets, half)

    def _add_directly(self, targets: range, sources: range) -> None:
        rows, ends = slice(targets.start, targets.stop), self._times[sources.start : sources.stop + 1]
        lags, widths = (self._times[rows, None] - ends).clip(min=0), np.diff(ends)
        is_narrow = widths <= _NARROW * lags[:, 1:]
        means = -np.diff(self._ramp(lags), axis=1) / np.where(is_narrow, np.inf, widths)[:, :, None, None]
        is_narrow &= np.array(sources) < np.array(targets)[:, None]
        means[is_narrow] = self._response((lags[:, 1:] + widths / 2)[is_narrow])
        self._outputs[rows] += np.einsum("tsoc,sc->to", means, self._changes[sources.start : sources.stop])

    def _interpolates(self, targets: range, sources: range) -> bool:
        """Whether polynomials match S between the two groups. If so, their contribution has been added."""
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
    return 2 * (times - times[0]) / (times[-1] - times[0] or 1.0) - 1


def _halves(places: range) -> tuple[range, range]:
    return places[: len(places) // 2], places[len(places) // 2 :]
