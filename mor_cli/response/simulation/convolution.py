"""From a step response S to the response to straight lines: y(t) = S(t − t₀)·u₀ + ∫ S(t − τ)·u'(τ) dτ.

An interval of the signal contributes its change of u, times the mean of S over its lags.
"""

from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.fft import next_fast_len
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
# The polynomials of so many groups are remembered, since each group meets several others.
_REMEMBERED_GROUPS = 256
# Over an interval shorter than this fraction of its lag, the mean of S is its value: a difference has few digits.
_NARROW = 1e-6
# The moments of up to so many intervals are integrated directly.
_DIRECT_MOMENTS = 256
# The FFT serves all rows, and the tree is quicker for up to so many rows.
_FEW_ROWS = 64
# A value between the rows takes about so many nanoseconds for each channel.
_COST_BY_TRANSFORM = 100.0
_COST_BY_TREE = 1000.0
# A search first takes one sample for so many steps, and between these numbers of samples in an octave.
_STEPS_A_SAMPLE = 4
_LEAST_DETAIL = 3
_MOST_DETAIL = 2**10


class Convolved:
    """The ProperResponse that a step response S gives. N times take O(N log N), where S is smooth.

    `response` is S, indexed [time, output, channel], and it is known to within `tolerance`. The channels are those of
    `along`, which are the parts of the signal in some directions. `D` acts on the signal itself.
    """

    def __init__(
        self, response: PPoly, tolerance: Array, along: Waveform, signal: Waveform, D: Array, speed: float
    ) -> None:
        self._response = response
        self._tolerance = tolerance
        self._along = along._replace(times=along.times - along.times[0])
        self._D = D
        self._ramp = response.antiderivative()
        self._from_start = PPoly.construct_fast(response.c @ along.values[0], response.x)
        self._step = signal.even_step
        self._tree = _Tree(response, self._ramp, self._along, tolerance)
        self.signal = signal
        self.speed = speed
        self.noise = tolerance @ along.sizes
        self.cost = (_COST_BY_TRANSFORM if self._step else _COST_BY_TREE) * tolerance.shape[1]
        self.rows_at_once = len(signal.times)

    @cached_property
    def outputs(self) -> Array:
        times = self._along.times
        outputs = self._from_start(times) + self.signal.values @ self._D.T
        if self._step:
            outputs[1:] += self._by_fourier_transform(self._step)
        else:
            outputs += self._tree.sums(times, np.arange(len(times)))
        return np.asarray(outputs)

    def after(self, rows: Array, lags: Array) -> Array:
        times = self._along.times
        values = np.zeros((len(lags), len(self._D), len(rows)))
        if self._step and len(rows) > _FEW_ROWS:
            for own, lag in zip(values, lags):
                direct = self.signal.between(rows, np.full(len(rows), lag)).values @ self._D.T
                own[:] = (self._by_fourier_transform(lag)[rows] + self._from_start(times[rows] + lag) + direct).T
            return values
        row, lag = np.nonzero(lags <= (times[rows + 1] - times[rows])[:, None])
        values[lag, :, row] = self.at(rows[row], lags[lag])
        return values

    def at(self, rows: Array, lags: Array) -> Array:
        order = np.lexsort((lags, rows))
        times = self._along.between(rows, lags).times
        outputs = self._from_start(times) + self.signal.between(rows, lags).values @ self._D.T
        outputs[order] += self._tree.sums(times[order], rows[order] + 1)
        return np.asarray(outputs)

    def detail(self, lag: float) -> float:
        """The steps follow S far more closely than a search needs, so a sample for every few of them is enough.

        What S does late after one row shows at any lag after a later one, so the narrowest of all later steps counts.
        """
        steps = np.diff(self._response.x)[self._response.x[1:] > lag]
        return float(np.clip(lag / (_STEPS_A_SAMPLE * steps.min()), _LEAST_DETAIL, _MOST_DETAIL))

    def on_corners(self, corners: Array) -> "Convolved":
        along, signal = self._along.rows(corners), self.signal.rows(corners)
        return Convolved(self._response, self._tolerance, along, signal, self._D, self.speed)

    def _by_fourier_transform(self, lag: float) -> Array:
        """What the input's changes contribute at this lag after each row but the last, for evenly spaced times.

        That is their convolution with the means of S over each step, which are differences of the integral of S. Both
        sequences are padded with zeros, so the FFT does not wrap around.
        """
        count = len(self._along.times) - 1
        length, changes = self._transformed_changes
        ends = (lag + self._step * np.arange(-1, count)).clip(min=0)
        spectrum = np.zeros((len(self._D), length // 2 + 1), complex)
        for channel in np.flatnonzero(changes.any(axis=1)):
            own = PPoly.construct_fast(np.ascontiguousarray(self._ramp.c[..., channel]), self._ramp.x)
            spectrum += np.fft.rfft(np.diff(own(ends).T) / self._step, length) * changes[channel]
        return np.fft.irfft(spectrum, length)[:, :count].T

    @cached_property
    def _transformed_changes(self) -> tuple[int, Array]:
        changes = np.diff(self._along.values.T)
        length = next_fast_len(2 * changes.shape[1], real=True)
        return length, np.fft.rfft(changes, length)


class _Tree:
    """The convolution at any times, in the manner of a fast multipole method.

    *Targets* are a range of the times at which the output is wanted, and *sources* a range of the signal's intervals. A
    pair of such groups is summed directly if it is small. If the two are far apart, S(t − τ) is smooth across them, and
    is replaced by a polynomial in t and τ. Otherwise the longer group is halved.
    """

    def __init__(self, response: PPoly, ramp: PPoly, signal: Waveform, tolerance: Array) -> None:
        self._response = response
        self._ramp = ramp
        self._tolerance = tolerance
        self._times = signal.times
        self._changes = np.diff(signal.values, axis=0)
        # How many intervals before each row change the input.
        self._moves = np.append(0, np.cumsum(self._changes.any(axis=1)))
        self._most_pairs = max(_DIRECT_PAIRS, _DIRECT_VALUES // tolerance.size)
        self._known_moments: dict[range, Array] = {}

    def sums(self, times: Array, begun: Array) -> Array:
        """What the input's changes contribute at ascending times, by each of which so many intervals have `begun`."""
        self._targets = times
        self._begun = begun
        self._outputs = np.zeros((len(times), len(self._tolerance)))
        self._polynomials = lru_cache(_REMEMBERED_GROUPS)(self._polynomials_at)
        if len(times):
            self._add(range(len(times)), range(len(self._changes)))
        del self._polynomials  # they are those of these times, and a result must be fit for pickling
        return self._outputs

    def _add(self, targets: range, sources: range) -> None:
        """Add what the intervals `sources` contribute at the times `targets`."""
        if sources[0] >= self._begun[targets[-1]] or self._moves[sources.start] == self._moves[sources.stop]:
            return
        if len(targets) * len(sources) <= self._most_pairs:
            self._add_directly(targets, sources)
            return
        first, last = self._targets[targets[0]], self._targets[targets[-1]]
        start, end = self._times[sources[0]], self._times[sources.stop]
        are_far_apart = first - end >= max(last - first, end - start) / 2 > 0
        if are_far_apart and self._add_interpolated(targets, sources):
            return
        are_targets_longer = last - first >= end - start and len(targets) > 1
        if are_targets_longer or len(sources) == 1:
            for half in _halves(targets):
                self._add(half, sources)
        else:
            for half in _halves(sources):
                self._add(targets, half)

    def _add_directly(self, targets: range, sources: range) -> None:
        """Add each interval's change of u, times the mean of S over its lags, at each of the times."""
        rows = slice(targets.start, targets.stop)
        sources = range(sources.start, min(sources.stop, self._begun[targets[-1]]))
        ends = self._times[sources.start : sources.stop + 1]
        lags = (self._targets[rows, None] - ends).clip(min=0)
        widths = np.diff(ends)
        is_narrow = widths <= _NARROW * lags[:, 1:]
        means = -np.diff(self._ramp(lags), axis=1) / np.where(is_narrow, np.inf, widths)[:, :, None, None]
        is_narrow &= np.array(sources) < self._begun[rows, None]  # a jump acts only on the rows after it
        means[is_narrow] = self._response((lags[:, 1:] + widths / 2)[is_narrow])
        self._outputs[rows] += np.einsum("tsoc,sc->to", means, self._changes[sources.start : sources.stop])

    def _add_interpolated(self, targets: range, sources: range) -> bool:
        """Add the contribution through S(t − τ) ≈ Σ c_ij·T_i(t)·T_j(τ), and return whether that was done.

        T_i are Chebyshev's polynomials on each group. Nothing is added if the last two rows or columns of the
        coefficients exceed the tolerance. The cost is the sum of the groups' sizes, and not their product.
        """
        late, early = (
            (low * (1 - _NODES) + high * (1 + _NODES)) / 2
            for low, high in (self._targets[[targets[0], targets[-1]]], self._times[[sources[0], sources.stop]])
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
        return _chebyshev(_normalized(self._targets[targets.start : targets.stop]))

    def _moments(self, sources: range) -> Array:
        if sources not in self._known_moments:
            self._known_moments[sources] = self._moments_of(sources)
        return self._known_moments[sources]

    def _moments_of(self, sources: range) -> Array:
        """∫ T_j·u' dτ for each Chebyshev polynomial T_j of the group.

        On each half of a large group, T_j is a sum of that half's own polynomials, so its moments give the group's.
        """
        if len(sources) > _DIRECT_MOMENTS:
            moments = np.zeros((len(_NODES), self._changes.shape[1]))
            for half in _halves(sources):
                _, low, high, _ = _normalized(self._times[[sources.start, half.start, half.stop, sources.stop]])
                values = _chebyshev((low * (1 - _NODES) + high * (1 + _NODES)) / 2)
                moments += (_TO_COEFFICIENTS @ values).T @ self._moments(half)
            return moments
        ends = _normalized(self._times[sources.start : sources.stop + 1])[:, None]
        places = (ends[:-1] * (1 - _ABSCISSAS) + ends[1:] * (1 + _ABSCISSAS)) / 2
        means = _GAUSS_WEIGHTS / 2 @ _chebyshev(places)
        return np.asarray(means.T @ self._changes[sources.start : sources.stop])


def _chebyshev(points: Array) -> Array:
    return chebyshev.chebvander(points, len(_NODES) - 1)


def _normalized(times: Array) -> Array:
    """The times, mapped onto the interval from −1 to 1."""
    return 2 * (times - times[0]) / (times[-1] - times[0] or 1.0) - 1


def _halves(places: range) -> tuple[range, range]:
    return places[: len(places) // 2], places[len(places) // 2 :]
