"""Spending the error where it removes the most elements.

The changes of S that single steps cause may add up, as along a supply rail, or leave each other alone, as at the
fingers of a transistor. So no sum of costs predicts the error. Instead each net has a price for an element less.
The prices rise in trials, after each of which the error of every net is measured. A net that is over the limit takes
that trial back, and bisects between its last good price and the bad one.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from mor_cli.judge.layouts.conditions import Sweep
from mor_cli.judge.layouts.nets import delay_changes
from mor_cli.judge.layouts.scattering import ByNet, Change
from mor_cli.linalg.arrays import Array
from mor_cli.models.network import Network, sums
from mor_cli.reducers.parasitics.capacitors import with_grounded_couplings, with_merged_capacitors
from mor_cli.reducers.parasitics.nodes import without_nodes
from mor_cli.reducers.parasitics.probes import Probes, View
from mor_cli.reducers.parasitics.resistors import without_weak_resistors
from mor_cli.reducers.parasitics.terms import Prices, Terms
from mor_cli.response.loaded_network import ElmoreDelays, LoadedNetwork

# The first price, as a share of the limit, and the factor by which a price rises until one fails.
_FIRST_PRICE, _RISE = 4.0**-5, 4.0
# All three prices rise together in so many trials, and then one at a time in so many turns.
_JOINT_TRIALS, _SINGLE_TURNS = 6, 3
# Those turns gain a few per cent. Their number, times the elements and the views that are measured, stays below this.
_SINGLE_WORK = 2_000_000
# A trial ends with a round that removes less than this fraction of the elements.
_LEAST_PROGRESS = 0.01
# The solutions need only this fraction of the limit as their tolerance, since the judge follows.
_TOLERANCE = 1e-2
# The search aims at this share of the accuracy, since it measures less finely than the judge. The couplings of others
# may add so much more to a net that is left out of a trial.
_AIM, _LENIENCE = 0.9, 1.05
_REPETITIONS = 4
# A coupling is grounded only after its pieces have merged, or they would each use up their nets' allowance.
_PHASES = (
    (without_nodes, without_weak_resistors, with_merged_capacitors),
    (with_grounded_couplings, with_merged_capacitors),
)


class _Gauge:
    """Measures the error of each net, in all the views that the sweeps have at one frequency a decade."""

    def __init__(self, source: Network, sweeps: Sequence[Sweep], limit: float) -> None:
        self.loaded, self.tolerance = LoadedNetwork(source), _TOLERANCE * limit
        self.views = [
            View(sweep.loading, frequency, sweep.weight)
            for sweep in sweeps
            for frequency in sweep.frequencies(self.loaded.slowest_time(sweep.loading), per_decade=1)
        ]
        self.delays = ElmoreDelays(source) if source.is_driver.any() and source.capacitors.size else None
        self._full = [self.loaded.at(view.loading, view.frequency, self.tolerance) for view in self.views]
        self._by_net, self._limit = ByNet(source), limit
        self.count = self._by_net.count

    def errors(self, network: Network) -> Array:
        reduced = LoadedNetwork(network)
        errors = delay_changes(self.delays, network) if self.delays else np.zeros(self.count)
        for view, full in zip(self.views, self._full):
            change = Change(full, reduced.at(view.loading, view.frequency, self.tolerance))
            errors = np.maximum(errors, view.weight * self._by_net.errors(change, self._limit / view.weight))
        return errors

    def with_neighbours(self, is_chosen: Array) -> Array:
        ends = self._by_net.neighbours.both_ways()
        return is_chosen | (sums(ends.a, is_chosen[ends.b], self.count) > 0)


def simplifications(
    source: Network,
    stays: Array,
    stands_alone: Array,
    sweeps: Sequence[Sweep],
    accuracy: float,
    progress: Callable[[str], None],
) -> list[Network]:
    """Ever smaller networks from the source on, each forecast to be within the accuracy. Terms explains the masks."""
    limit = _AIM * accuracy
    gauge = _Gauge(source, sweeps, limit)
    probes = Probes(gauge.loaded, gauge.views, gauge.delays, gauge.tolerance)
    terms = Terms(source, probes, limit, stays, stands_alone, source.is_timed[source.nets], draws=np.zeros(0))

    kinds = len(Prices._fields)
    good, bad = np.zeros((kinds, gauge.count)), np.full((kinds, gauge.count), np.inf)
    turns = min(_SINGLE_TURNS, _SINGLE_WORK // (source.elements * len(gauge.views) + 1))
    schedule = [np.ones(kinds, bool)] * _JOINT_TRIALS + list(np.eye(kinds, dtype=bool)) * turns
    networks = [source]
    for seed, rises in enumerate(schedule):
        progress(f"simplifying the network: {networks[-1].elements:,} elements are left")
        prices = np.where(rises[:, None], _next_prices(good, bad, limit), good)
        smaller, has_failed = _trial(networks[-1], prices, terms, gauge, seed)
        networks += [smaller] if smaller else []
        bad = np.where(rises[:, None] & has_failed, prices, bad)
        good = np.where(has_failed, good, prices)
    return networks


def _next_prices(good: Array, bad: Array, limit: float) -> Array:
    untried = np.clip(_RISE * good, _FIRST_PRICE * limit, limit)
    between = np.where(good > 0, np.sqrt(good * np.minimum(bad, limit)), bad / _RISE**2)
    return np.where(np.isinf(bad), untried, between)


def _trial(network: Network, prices: Array, terms: Terms, gauge: _Gauge, seed: int) -> tuple[Network | None, Array]:
    """A smaller network in which no net fails, if there is one, and the nets that had to be left out for that.

    Each repetition has the same draws, so that the other nets come out as before. A net that fails although it was left
    out owes that to its couplings, so its neighbours are left out too.
    """
    left_out = np.zeros(gauge.count, bool)
    for _ in range(_REPETITIONS):
        smaller = _at_prices(network, Prices(*(prices * ~left_out)), terms, seed)
        if smaller.elements >= network.elements:
            break
        is_over = gauge.errors(smaller) > terms.limit * np.where(left_out, _LENIENCE, 1.0)
        if not is_over.any():
            return smaller, left_out
        left_out |= is_over | gauge.with_neighbours(is_over & left_out)
    return None, left_out


def _at_prices(network: Network, prices: Prices, terms: Terms, seed: int) -> Network:
    """The network after all the steps that are worth their cost."""
    for steps in _PHASES:
        for round_number in count():
            terms = replace(terms, draws=np.random.default_rng((seed, round_number)).random(network.nodes))
            before = network.elements + network.is_used.sum()
            for step in steps:
                network = step(network, prices, terms)
            if network.elements + network.is_used.sum() >= (1 - _LEAST_PROGRESS) * before:
                break
    return network
