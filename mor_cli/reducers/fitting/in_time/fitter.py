"""Fits of any order to one record in time.

The rungs of their ladder are the fits with 0, 1, 2, … states, and each starts from those below it. The floor is the
order that leaves only noise.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from mor_cli.linalg.arrays import Array, rms
from mor_cli.reducers.fitting.in_time.noise import Noise
from mor_cli.reducers.fitting.in_time.samples import TimeData
from mor_cli.reducers.fitting.in_time.starts import extended, pairs, real_poles, spread, with_a_pair_parted, without
from mor_cli.reducers.fitting.refinement import LinearFit, best_refined, refined
from mor_cli.response.rational.terms import Terms

MOST_STATES = 100
# Each start gets a few steps of the optimizer, and the best of them many.
_FEW_STEPS, _MANY_STEPS = 4, 60
# So many starts are refined, those with the least error first.
_REFINED_STARTS = 5
# The search runs on about so many samples of a longer record. The result is then refined on all.
_SEARCHED_SAMPLES = 1500
# An order leaves only noise if so many further states gain no more than chance. They can hold one more pair.
_LOOK_AHEAD = 2
# The search ends where so many further states have taken less than this share off the error.
_PATIENCE, _NO_GAIN = 6, 1e-3
# Lawson's iteration for the least peak error has so many rounds, and may raise the rms error by this factor.
_LAWSON_ROUNDS, _LAWSON_RMS = 25, 1.25
# A round multiplies each weight by this power of its share of the peak error, to which the second number is added.
_LAWSON_POWER, _LAWSON_FLOOR = 0.6, 0.05


class TimeFitter:
    """`fit(order)` is the least-squares fit with that many states. It costs a refinement of a few starts at each lower
    order.
    """

    def __init__(
        self, data: TimeData, noise: Noise, progress: Callable[[str], None], guesses: Sequence[Terms] = ()
    ) -> None:
        """`guesses` are the `rungs` of a search on nearly the same data, which take the place of another."""
        self._guesses = guesses
        self.data, self._noise, self._progress = data, noise, progress
        self._searched = _thinned(data)
        outputs, inputs = data.values.shape[1:]
        nothing = Terms(
            np.zeros(0, complex), np.zeros((0, inputs)), np.zeros((outputs, 0)), np.zeros((outputs, inputs))
        )
        self.rungs = [LinearFit(nothing, self._searched).terms]
        # A state has a pole and two directions with one common scale. There must be more numbers than that.
        numbers = len(np.unique(data.times[data.times > 0])) * outputs * inputs
        self.most_states = min(MOST_STATES, max(1, (numbers - 1) // (outputs + inputs)))
        self.fit = cache(self._fit)
        # The lowest order that leaves only noise, once the search has reached it.
        self.floor: int | None = None
        self._is_finished = False

    @property
    def finest(self) -> Terms:
        """The best so far that fits no noise."""
        return self.fit(self._finest_order)

    @property
    def _finest_order(self) -> int:
        return len(self.rungs) - 1 if self.floor is None else self.floor

    def needed_order(self, order: int) -> int:
        """This order, or the lower one beyond which states fit only noise, or nothing at all."""
        for lower in range(min(order, self.most_states) + 1):
            if self._is_finished and lower >= self._finest_order:
                break
            if self._leaves_only_noise(lower):
                self.floor, self._is_finished = self._fewest_states(lower), True
                break
            is_stuck = lower >= _PATIENCE and self._error(lower) > (1 - _NO_GAIN) * self._error(lower - _PATIENCE)
            self._is_finished = self._is_finished or is_stuck
        return min(order, lower if self.floor is None else self.floor)

    def noise_level(self) -> float | None:
        """The rms of the weighted noise, once a fit has reached it."""
        if self.floor is None:
            return None
        count, spent = self.data.values.size, self._parameters(self.fit(self.floor))
        return self._error(self.floor) * float(np.sqrt(count / max(count - spent, 1)))

    def with_least_peak(self, terms: Terms, end_weight: float = 1.0) -> Terms:
        """A nearby fit with a lower peak error, by Lawson's iteration, which weights the samples by their errors so
        far. The error of the last sample counts `end_weight` times.
        """
        data = self.data._replace(weights=np.append(self.data.weights[:-1], end_weight * self.data.weights[-1]))
        best, latest = terms, terms
        most_rms = _LAWSON_RMS * data.error(terms)
        if not (terms.order and most_rms):
            return terms
        emphasis = np.ones(len(data.times))
        for _ in range(_LAWSON_ROUNDS):
            gaps = np.abs(data.residual(latest)).max(axis=(1, 2))
            emphasis = emphasis * (gaps / gaps.max() + _LAWSON_FLOOR) ** _LAWSON_POWER
            emphasis = emphasis / emphasis.max()
            latest = refined(latest, data._replace(weights=data.weights * np.sqrt(emphasis)), 2)
            if not data.admits(latest) or data.error(latest) > most_rms:
                break
            best = min(best, latest, key=lambda fit: np.abs(data.residual(fit)).max())
        return best

    def with_mended_misses(self, terms: Terms, misses: Callable[[Terms], Array]) -> Terms:
        """A nearby fit whose `misses`, one for each sample, are at most 1, or else the fit as it is.

        Least squares may give up a short stretch to follow a long disturbance. Each round weights the missed samples
        more.
        """
        data, latest, emphasis = self.data, terms, np.ones(len(self.data.times))
        for _ in range(_LAWSON_ROUNDS):
            if (missed := misses(latest)).max() <= 1:
                return latest
            emphasis = emphasis * (1 + np.minimum(missed, 1))
            latest = refined(latest, data._replace(weights=data.weights * np.sqrt(emphasis)), _FEW_STEPS)
            if not data.admits(latest) or data.error(latest) > _LAWSON_RMS * data.error(terms):
                break
        return terms

    def is_exact(self, terms: Terms) -> bool:
        """Whether the fit matches the record to its rounding."""
        return self._noise.explains(self.data.residual(terms))

    def peak(self, terms: Terms) -> float:
        return float(np.abs(self.data.residual(terms)).max())

    def _fit(self, order: int) -> Terms:
        while len(self.rungs) <= order:
            self._progress(f"fitting {len(self.rungs)} states")
            best = self._best_of(self._starts(len(self.rungs)), self.rungs[-1])
            self.rungs.append(self._best_of(with_a_pair_parted(best, self._searched), best))
        terms = self.rungs[order]
        if self._searched is self.data:
            return terms
        polished = refined(terms, self.data, _FEW_STEPS)
        return polished if self.data.admits(polished) else terms

    def _starts(self, order: int) -> list[Terms]:
        """Starts with one more real pole, one more pair, a pair in place of a real pole, and real poles spread anew.

        Each avoids a local minimum: thermal impedances need the spread poles, and well-damped oscillations the
        exchange.
        """
        data, last = self._searched, self.rungs[-1]
        if order < len(self._guesses):
            return [self._guesses[order]._replace(C=0 * self._guesses[order].C, D=0 * last.D)]
        starts = extended(last, real_poles(data), data)
        if last.D.size == 1:
            starts.append(spread(order, data, last))
        if order > 1 and not data.is_positive:
            weaker = [LinearFit(without(last, k), data) for k in np.flatnonzero(last.poles.imag == 0)]
            for base in (self.rungs[-2], *(fit.terms for fit in sorted(weaker, key=lambda fit: fit.error)[:1])):
                starts += extended(base, pairs(self.data, base), data)
        return starts

    def _best_of(self, starts: list[Terms], fallback: Terms) -> Terms:
        """The best admissible fit that refinement finds from the most promising starts, unless `fallback` is better."""
        data = self._searched
        fits = [fit for start in starts if data.admits((fit := LinearFit(start, data)).terms)]
        fits = sorted(fits, key=lambda fit: fit.error)[:_REFINED_STARTS]
        if not fits:
            return fallback
        best = best_refined([fit.terms for fit in fits], data, _FEW_STEPS, _MANY_STEPS)
        return min(fallback, best, key=data.error) if data.admits(best) else fallback

    def _error(self, order: int) -> float:
        return self.data.error(self.fit(order))

    def _leaves_only_noise(self, order: int) -> bool:
        residual = self.data.residual(terms := self.fit(order))
        if self._noise.explains(residual):
            return True
        if not self._noise.may_explain(residual):
            return False
        higher = [self.fit(more) for more in range(order + 1, min(order + _LOOK_AHEAD, self.most_states) + 1)]
        return bool(higher) and not any(self._is_better(each, terms) for each in higher)

    def _fewest_states(self, order: int) -> int:
        """The lowest order that fits as well as this one, by dropping one term at a time.

        The search may have passed a local minimum on its way. Then some term of its last fit is not needed.
        """
        floor = self.fit(order)
        while (terms := self.rungs[order]).order:
            smaller = [without(terms, k) for k in np.flatnonzero(terms.poles.imag >= 0)]
            best = self._best_of(smaller, self.rungs[0])
            if self._searched.error(best) >= self._searched.error(self.rungs[best.order]):
                break
            self.rungs[best.order] = best
            self.fit.cache_clear()
            if self._is_better(floor, self.fit(best.order)):
                break
            order = best.order
        return order

    def _is_better(self, richer: Terms, terms: Terms) -> bool:
        added = max(self._parameters(richer) - self._parameters(terms), 1)
        before, after = self.data.residual(terms), self.data.residual(richer)
        if self._noise.is_below_resolution(before, after):
            return False
        return self._noise.is_gain_real(rms(before), after, added, self._parameters(richer))

    def _parameters(self, terms: Terms) -> int:
        return terms.parameter_count + (terms.D.size if self.data.constant else 0)


def _thinned(data: TimeData) -> TimeData:
    """A long record with all its early samples, and fewer later ones that weigh as many. Random ones alias nothing."""
    if (count := len(data.times)) <= 2 * _SEARCHED_SAMPLES:
        return data
    half = _SEARCHED_SAMPLES // 2
    edges: Array = np.unique(np.append(np.geomspace(1, count, half), np.linspace(0, count, half)).round().astype(int))
    chosen = np.random.default_rng(0).integers(edges[:-1], edges[1:])
    weights = data.weights[chosen] * np.sqrt(np.diff(edges))
    return data._replace(times=data.times[chosen], values=data.values[chosen], weights=weights)
