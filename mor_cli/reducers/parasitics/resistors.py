"""Removing resistors that a better path runs beside."""

from dataclasses import replace

import numpy as np

from mor_cli.models.network import GROUND, Network, sums
from mor_cli.reducers.parasitics.terms import Prices, Terms
from mor_cli.tolerances import TINY

# A path is looked for through so many of the best connected neighbours of either end.
_NEIGHBOURS = 3


def without_weak_resistors(network: Network, prices: Prices, terms: Terms) -> Network:
    """The network without the weakest resistor of a triangle, where that is worth its cost.

    The other two grow by the factor that keeps the energy of the probes. Since they stay, no net comes apart.
    """
    resistors, probes = network.resistors, terms.probes
    ends = resistors.both_ways()
    order = np.lexsort((-ends.values, ends.a))
    starts = np.searchsorted(ends.a[order], np.arange(network.nodes + 1))
    price = prices.of_wires[terms.source.nets[resistors.b]] * ~terms.is_timed[resistors.b]
    ranks = np.argsort(np.argsort(resistors.values, kind="stable"))

    # For each resistor, the best path of two: its conductance, and its resistors.
    best, paths = np.zeros(resistors.size), np.zeros((2, resistors.size), int)
    for near, far in (resistors[:2], resistors[1::-1]):
        for choice in range(_NEIGHBOURS):
            own = np.flatnonzero((price > 0) & (starts[near] + choice < starts[near + 1]))
            spokes = order[starts[near[own]] + choice]
            first, second = spokes % resistors.size, resistors.find(ends.b[spokes], far[own])
            series = 1 / (1 / resistors.values[first] + 1 / resistors.values[second])
            is_path = (second >= 0) & (ends.b[spokes] != GROUND)
            is_better = is_path & (ranks[own] < np.minimum(ranks[first], ranks[second])) & (series > best[own])
            best[own[is_better]], paths[:, own[is_better]] = series[is_better], (first[is_better], second[is_better])

    def energies(chosen: np.ndarray) -> np.ndarray:
        return resistors.values[chosen, None] * probes.gaps(resistors.a[chosen], resistors.b[chosen])

    weak = np.flatnonzero(best)
    cost = probes.of_resistors(energies(weak)) * (1 + resistors.values[weak] / best[weak])
    goes = np.zeros(resistors.size, bool)
    goes[weak] = cost <= price[weak]
    goes &= ~goes[paths].any(axis=0)
    if not len(weak := np.flatnonzero(goes)):
        return network
    lost, *of_paths = (probes.summed(energies(chosen)) for chosen in (weak, *paths[:, weak]))
    growth = np.minimum(lost / (sum(of_paths) + TINY), resistors.values[weak] / best[weak])
    factors = 1 + sums(paths[:, weak].ravel(), np.tile(growth, 2), resistors.size)
    return replace(network, resistors=resistors._replace(values=factors * resistors.values).where(~goes))
