"""Fits of any order to one frequency response.

They all start from a ladder of vector fits with more and more poles. Each of those is a rung, and the floor is the rung
that leaves only noise. A rung has min(p, m) states for each pole.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np

from mor_cli.linalg.arrays import Array, largest_singular_values, noise_rms, rms
from mor_cli.reducers.fitting.refinement import LinearFit, best_refined, refined
from mor_cli.reducers.fitting.ringing import HALF_WIDTHS, Steps
from mor_cli.reducers.fitting.slow_poles import invented_poles
from mor_cli.reducers.fitting.truncation import SampledBalancing, dominant_terms
from mor_cli.response.rational.fit_data import FitData
from mor_cli.response.rational.terms import Terms
from mor_cli.response.rational.vector_fitting import CommonPoles, grown, mixtures_of, settled

# Each rung has this many times the poles of the one before, up to the most that is ever tried.
_GROWTH, MOST_POLES = 1.4, 600
# Data that are matched to this share of their size are matched exactly. A refined fit gets to the second share.
_EXACT, _NEARLY_EXACT = 1e-10, 1e-9
# A residual is noise if nearly all of it is rough, and it is small beside the data.
_ROUGH_SHARE, _LOUDEST_NOISE = 0.9, 0.3
# Fitting noise takes off each parameter's share of the squared error. Chance may take so many times as much, and as
# much as so many more parameters would.
_CHANCE, _CHANCE_PARAMETERS = 3.0, 10
# The floor is looked for up to so many rungs, and so many poles, above a fit's order.
_RUNGS_AHEAD, _POLES_AHEAD = 3, 4
# A rung is good enough for an order if it has this share of the error that the cut to that order leaves.
FAR_BELOW = 0.4
# So is a rung whose cut leaves this share of the error that the cut of the rung before left.
_NO_GAIN = 0.95
# Before balancing, a rung is cut to this many times the order, but not below so many states.
_SPARE_STATES, _FEW_STATES = 2, 300
# That cut may raise the rung's error by this factor. To keep to it, up to so many states are balanced.
_HARMLESS, _MOST_BALANCED = 1.5, 1300
# The refinement of one start may cost so many flops, within these numbers of steps.
_REFINING_FLOPS, _FEWEST_STEPS, _MOST_STEPS = 2e10, 4, 60
# A step takes as long as so many flops for each multiplication that its cost counts.
_FLOPS_FOR_A_PRODUCT = 50
# Each start gets this share of the steps before the best is chosen.
_SCREENING = 0.25
# A misfit is local if its peak is this many times its rms. The cut is then repeated, up to so many times.
_LOCAL_MISFIT, _MOST_RECUTS = 10.0, 2


def peak_of(residual: Array) -> float:
    return float(largest_singular_values(residual).max())


class Fitter:
    """`fit(order)` is the least-squares fit with that many states. Fits and rungs are computed once."""

    def __init__(self, data: FitData, progress: Callable[[str], None]) -> None:
        self.data, self._progress = data, progress
        self._mixtures = mixtures_of(data)
        self._rungs = [CommonPoles(data, np.zeros(0))]
        # The fit that the next rung grows from. It is no rung itself if it rings.
        self._latest = self._rungs[0]
        self.steps = Steps(data)
        self.rank = min(data.values.shape[1:])
        self._size = rms(data.weighted)
        # An entry has two numbers at each frequency. Its residues and its share of the poles must be fewer.
        numbers = 2 * len(data.frequencies)
        if data.frequencies[0] == 0:
            numbers -= 1  # the value at DC is real
        self._most_poles = min(MOST_POLES, int((numbers - 1) / (1 + 1 / data.values[0].size)))
        # The rung that leaves only noise, once the ladder has reached it.
        self.floor: CommonPoles | None = None
        self.fit, self._balancing = cache(self._fit), cache(self._balanced)
        self._with_room = cache(lambda rung, room: SampledBalancing(self.pruned(rung, room), data))

    def rungs(self) -> Iterator[CommonPoles]:
        """The rungs so far, and then new ones, up to the floor or the most poles that the data can place."""
        yield from self._rungs
        while not self.floor and (before := self._latest.count) < self._most_poles:
            count = min(self._most_poles, max(before + 2, 2 * round(_GROWTH * before / 2)))
            self._progress(f"fitting {count} poles")
            last = self._rungs[-1]
            if (rung := self._grown(count)) is None:
                continue
            if self._looks_like_noise(last.residual) and not self._is_better(rung, last):
                self.floor = last
                return
            self._rungs.append(rung)
            self.floor = rung if rung.error <= _EXACT * self._size else None
            yield rung

    def rung_for_order(self, order: int) -> CommonPoles:
        """The first rung with far less error than its cut to `order`, or beyond which that cut gains nothing."""
        least = np.inf
        for rung in self.rungs():
            if rung.count * self.rank <= order:
                continue
            error = LinearFit(self._balancing(rung, order).truncated(order), self.data).error
            if rung.error < FAR_BELOW * error or rung.count > order or error > _NO_GAIN * least:
                return rung
            least = error
        return rung

    def first_rung(self, error: float, most_poles: int, measure: Callable[[Array], float] = peak_of) -> CommonPoles:
        """The first rung whose residual has a `measure` within `error`, or else the first with `most_poles`."""
        for rung in self.rungs():
            if measure(rung.residual) <= error or rung.count >= most_poles:
                break
        return rung

    def essential_terms(self, rung: CommonPoles, order: int) -> Terms:
        """The rung without the terms that a cut to `order` would never keep."""
        return self._balancing(rung, order).terms

    def pruned(self, rung: CommonPoles, room: int) -> Terms:
        """The rung cut to its dominant terms, if it has more states than `room`."""
        if rung.terms.order <= room:
            return rung.terms
        return LinearFit(dominant_terms(rung.terms, self.data, room), self.data).terms

    def best_from(self, starts: Sequence[Terms]) -> Terms:
        """The best fit that refinement finds from these starts."""
        steps = self.affordable_steps(max(start.order for start in starts))
        products = _REFINING_FLOPS / steps / _FLOPS_FOR_A_PRODUCT
        best = best_refined(starts, self.data, int(_SCREENING * steps), steps, products)
        return self.without_ringing(best, lambda start, data: refined(start, data, steps))

    def without_invented_poles(self, terms: Terms) -> Terms:
        """The terms, refined without any `invented_poles`. Their order may be lower."""
        while (is_invented := invented_poles(terms, self.data)).any():
            terms = self.best_from([terms.chosen(np.flatnonzero(~is_invented))])
        return terms

    def without_ringing(self, terms: Terms, refit: Callable[[Terms, FitData], Terms]) -> Terms:
        """The terms, or if they ring between the samples, what `refit` makes of them against restrained data."""
        for half_width in HALF_WIDTHS:
            if not self.steps.rings(terms):
                break
            data = self.steps.restrained(terms, half_width)
            terms = refit(LinearFit(terms._replace(poles=data.stable(terms.poles)), data).terms, data)
        return terms

    def starts(self, order: int) -> list[Terms]:
        """The balanced cut and the dominant terms of a rung with more states, and the vector fit of just this order.

        A network analyser's four-port needs the first, a capacitor the second, and a resonator the third.
        """
        rung = self.rung_for_order(order)
        count = min(order // self.rank, self._most_poles)
        if rung.terms.order <= order:
            return [rung.terms]
        below = [each for each in self._rungs if each.count <= count][-1]
        return [
            self._balancing(rung, order).truncated(order),
            dominant_terms(rung.terms, self.data, order),
            (below if below.count == count else grown(below, count, self._mixtures)).terms,
        ]

    def affordable_steps(self, order: int) -> int:
        """How many steps of refinement a fit of this order gets."""
        flops = (
            _FLOPS_FOR_A_PRODUCT
            * order
            * (len(self.data.frequencies) * (order + self.data.values[0].size) + 20 * order**2)
        )
        return int(np.clip(_REFINING_FLOPS / (flops + 1), _FEWEST_STEPS, _MOST_STEPS))

    def leaves_only_noise(self, terms: Terms) -> bool:
        """Whether the rest of the ladder has nothing to add to this fit."""
        residual = self.data.residual(terms)
        if rms(residual) <= _EXACT * self._size:
            return True
        has_exact_rung = self.floor is not None and self.floor.error <= _EXACT * self._size
        if not (has_exact_rung or self._looks_like_noise(residual)):
            return False
        self.first_rung(0.0, int(_GROWTH**_RUNGS_AHEAD * terms.order) + _POLES_AHEAD)
        if not self.floor:
            return False
        spare = self._parameters(self.floor) - terms.parameter_count - terms.D.size
        return rms(residual) <= max(self._by_chance(self.floor.error, abs(spare)), _NEARLY_EXACT * self._size)

    def needed_order(self, enough: int) -> int:
        """The lowest order that leaves only noise, given one that does."""
        return bisect_left(range(enough), True, key=lambda order: self.leaves_only_noise(self.fit(order)))

    def _grown(self, count: int) -> CommonPoles | None:
        """The next rung, or None if it rings between the samples even with a least damping."""
        rung = self._latest = grown(self._latest, count, self._mixtures)
        for half_width in HALF_WIDTHS:
            if not self.steps.rings(rung.terms):
                break
            data = self.data._replace(least_damping=self.steps.least_damping(rung.terms, half_width))
            rung = CommonPoles(self.data, settled(CommonPoles(data, data.stable(rung.poles)), self._mixtures).poles)
        else:
            if self.steps.rings(rung.terms):
                return None
        self._latest = rung
        return rung

    def _fit(self, order: int) -> Terms:
        if not order:
            return self._rungs[0].terms
        terms = self.best_from(self.starts(order))
        return self._recut(terms, order) if self.affordable_steps(order) < _MOST_STEPS else terms

    def _recut(self, terms: Terms, order: int) -> Terms:
        """The fit, or a better one from a cut that weighs the frequencies at which it is far off.

        A state just beyond an end of the band has little energy within it, so a balanced cut drops it. The few steps
        that a large fit can afford do not bring it back.
        """
        rung, weights = self.rung_for_order(order), self.data.weights
        for _ in range(_MOST_RECUTS if rung.terms.order > order else 0):
            gaps = largest_singular_values(self.data.residual(terms))
            if gaps.max() <= _LOCAL_MISFIT * rms(gaps):
                break
            weights = weights * np.maximum(1, gaps / rms(gaps))
            balancing = SampledBalancing(self.essential_terms(rung, order), self.data._replace(weights=weights))
            other = self.best_from([balancing.truncated(order)])
            if self.data.error(other) >= self.data.error(terms):
                break
            terms = other
        return terms

    def _balanced(self, rung: CommonPoles, order: int) -> SampledBalancing:
        """The balancing of as few of the rung's terms as a cut to `order` needs.

        Where modes overlap, each is spread over many weak terms. So the room doubles while pruning is to blame.
        """
        room = max(_FEW_STATES, _SPARE_STATES * order)
        while True:
            balancing = self._with_room(rung, min(room, rung.terms.order))
            error = self.data.error(balancing.terms)
            room *= 2
            if error <= _HARMLESS * rung.error or room > _MOST_BALANCED or room >= 2 * rung.terms.order:
                return balancing
            if error <= FAR_BELOW * LinearFit(balancing.truncated(order), self.data).error:
                return balancing
            room = _FEW_STATES * 2 ** int(np.log2(room / _FEW_STATES))  # so that other orders can share the work

    def _looks_like_noise(self, residual: Array) -> bool:
        return _ROUGH_SHARE * rms(residual) <= noise_rms(residual) and rms(residual) <= _LOUDEST_NOISE * self._size

    def _is_better(self, rung: CommonPoles, last: CommonPoles) -> bool:
        return last.error > self._by_chance(rung.error, self._parameters(rung) - self._parameters(last))

    def _parameters(self, rung: CommonPoles) -> int:
        return rung.count + (rung.count + 1) * self.data.values[0].size

    def _by_chance(self, error: float, parameters: int) -> float:
        """The error that a fit with so many parameters fewer may have, if those fitted only noise."""
        return error * float(np.sqrt(1 + _CHANCE * (parameters + _CHANCE_PARAMETERS) / (2 * self.data.values.size)))
