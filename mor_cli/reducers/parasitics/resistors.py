"""Removing resistors that a better path runs beside."""

from dataclasses import replace

import numpy as np

from mor_cli.linalg.arrays import Array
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
    order, degrees = ends.strongest_first(), resistors.degrees(network.nodes)
    starts = np.cumsum(degrees) - degrees
    price = prices.of_wires[terms.source.nets[resistors.b]] * ~terms.is_timed[resistors.b]

    def energies(chosen: Array) -> Array:
        return resistors.values[chosen, None] * probes.gaps(resistors.a[chosen], resistors.b[chosen])

    def is_weaker(chosen: Array, others: Array) -> Array:
        """Of two equal ones, the earlier counts as the weaker."""
        ours, theirs = resistors.values[chosen], resistors.values[others]
        return (ours < theirs) | ((ours == theirs) & (chosen < others))

    # A resistor costs at least its own energy, and one at a leaf is in no triangle.
    cheap = np.flatnonzero((price > 0) & (np.minimum(degrees[resistors.a], degrees[resistors.b]) > 1))
    cheap = cheap[probes.of_resistors(energies(cheap)) <= price[cheap]]
    # For each resistor, the best path of two: its conductance, and its resistors.
    best, paths = np.zeros(resistors.size), np.zeros((2, resistors.size), int)
    for near, far in ((resistors.a, resistors.b), (resistors.b, resistors.a)):
        for choice in range(_NEIGHBOURS):
            own = cheap[choice < degrees[near[cheap]]]
            spokes = order[starts[near[own]] + choice]
            may_lead = is_weaker(own, spokes % resistors.size) & (ends.b[spokes] != GROUND)
            own, spokes = own[may_lead], spokes[may_lead]
            first, second = spokes % resistors.size, resistors.find(ends.b[spokes], far[own])
            series = 1 / (1 / resistors.values[first] + 1 / resistors.values[second])
            is_better = (second >= 0) & is_weaker(own, second) & (series > best[own])
            best[own[is_better]], paths[:, own[is_better]] = series[is_better], (first[is_better], second[is_better])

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
