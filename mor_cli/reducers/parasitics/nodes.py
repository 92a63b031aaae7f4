"""Removing nodes.

A node with the conductances g_i to its neighbours, of sum g, gives way to a *mesh* of g_i g_j / g between them, which
is exact at DC. If that takes too many elements, it gives way to a *star* of θ g_i from its *host*, the neighbour of the
largest conductance, where θ keeps the energy of the probes. A capacitor's end is shared among the neighbours as
g_i / g, which keeps every Elmore delay (Sheehan's TICER), or else it moves to the host. So do the node's terminals.

No two neighbours go in one round, which costs O(E log E) for E elements.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.network import GROUND, Edges, Network, sums
from mor_cli.reducers.parasitics.terms import Prices, Terms, expanded, independent
from mor_cli.tolerances import TINY

# A mesh is only considered for so many neighbours, since it has a resistor for each pair of them.
_LARGEST_MESH = 12
# A node less is worth this part of an element less: it is a row of the simulator's matrix.
_WORTH_OF_A_NODE = 0.25


class _Way(NamedTuple):
    """For each candidate, the cost of a way to remove it, and the number of elements that it saves."""

    cost: Array
    saving: Array

    def profit(self, price: Array) -> Array:
        return price * self.saving - self.cost


class _Stars:
    """The candidates with their resistors. `spokes` lead from each to its neighbours, with its host first."""

    def __init__(self, network: Network, is_candidate: Array, terms: Terms) -> None:
        ends = network.resistors.both_ways()
        ends = ends.where(is_candidate[ends.a])
        self.network, self.probes = network, terms.probes
        self.spokes = ends.where(ends.strongest_first())
        self.nodes, self.starts, self.degrees = np.unique(self.spokes.a, return_index=True, return_counts=True)
        self.count = len(self.nodes)
        # The number of the candidate, for each spoke and for each node of the network.
        self.owners = np.repeat(np.arange(self.count), self.degrees)
        self.numbers = np.full(network.nodes, -1)
        self.numbers[self.nodes] = np.arange(self.count)
        self.hosts = self.spokes.b[self.starts]
        self.totals = self.summed(self.spokes.values)
        # From the host to each neighbour, in the space of the probes.
        self.offsets = self.probes.rows[self.spokes.b] - self.probes.rows[self.hosts[self.owners]]
        self.gaps = self.probes.squares(self.offsets)

    def summed(self, values: Array) -> Array:
        return sums(self.owners, values, self.count)

    @cached_property
    def shares(self) -> Array:
        """Of a capacitor, for each spoke. Ground gets none, so that a net keeps its capacitance."""
        weights = self.spokes.values * (self.spokes.b != GROUND)
        return weights / self.summed(weights)[self.owners]

    def mean_offsets(self, weights: Array) -> Array:
        return self.summed(weights[:, None].astype(np.float32) * self.offsets)

    def mesh(self) -> tuple[Edges, Array, _Way]:
        """The resistors that replace each candidate exactly, and the candidate of each."""
        is_small = self.degrees <= _LARGEST_MESH
        places = np.arange(self.spokes.size)
        later = (self.starts + self.degrees)[self.owners] - places - 1
        i, j = expanded(places + 1, later * is_small[self.owners])
        owners, (_, neighbours, conductances) = self.owners[i], self.spokes
        edges = Edges(neighbours[i], neighbours[j], conductances[i] * conductances[j] / self.totals[owners])
        return edges, owners, _Way(np.where(is_small, 0.0, np.inf), self._saving(edges, owners))

    def star(self) -> tuple[Edges, Array, _Way]:
        """The resistors from each host that replace its candidate, and the candidate of each.

        The mesh's energy lies between those of the stars with θ = g_host / g and with θ = 1. The cost is the harmonic
        mean of its distances from the two.
        """
        conductances = self.spokes.values
        contracted = self.summed(conductances[:, None] * self.gaps)
        centres = self.mean_offsets(conductances / self.totals[self.owners])
        above = self.totals[:, None] * self.probes.squares(centres)
        least = conductances[self.starts] / self.totals
        below = np.maximum((1 - least[:, None]) * contracted - above, 0.0)
        factors = np.clip(1 - self.probes.summed(above) / (self.probes.summed(contracted) + TINY), least, 1.0)
        edges = Edges(self.hosts[self.owners], self.spokes.b, factors[self.owners] * conductances)
        cost = self.probes.of_resistors(2 * above * below / (above + below + TINY))
        return edges, self.owners, _Way(cost, self._saving(edges, self.owners))

    def _saving(self, edges: Edges, owners: Array) -> Array:
        is_new = (self.network.resistors.find(edges.a, edges.b) < 0) & (edges.a != edges.b)
        return self.degrees - sums(owners, is_new, self.count)


def without_nodes(network: Network, prices: Prices, terms: Terms) -> Network:
    """The network after one round, without nodes that are worth their cost."""
    terminals = sums(network.terminals, network.counts, network.nodes)
    nets = terms.source.nets
    price_by_node = np.where(terminals, prices.of_joins[nets], prices.of_wires[nets])
    resistors = network.resistors
    degrees = resistors.degrees(network.nodes)
    has_host = resistors.where(resistors.a != GROUND).totals(network.nodes) > 0
    is_candidate = has_host & ~terms.stays & (price_by_node > 0) & ~(terms.is_timed & (degrees > 2))
    if not is_candidate.any():
        return network
    stars = _Stars(network, is_candidate, terms)
    price = price_by_node[stars.nodes]

    (mesh, mesh_owners, by_mesh), (star, star_owners, by_star) = stars.mesh(), stars.star()
    takes_mesh = (by_mesh.profit(price) >= by_star.profit(price)) | (stars.degrees <= 2)
    is_shared, of_capacitors = _capacitor_ways(stars, price)
    cost = np.where(takes_mesh, 0.0, by_star.cost) + of_capacitors.cost + _cost_of_joins(stars, terminals, terms)
    saving = np.where(takes_mesh, by_mesh.saving, by_star.saving) + of_capacitors.saving

    is_worth = np.zeros(network.nodes, bool)
    is_worth[stars.nodes] = (saving >= 0) & (cost <= np.minimum(price * (saving + _WORTH_OF_A_NODE), terms.limit))
    if not is_worth.any():
        return network
    goes = independent(resistors.a, resistors.b, is_worth, terms.draws)
    chosen = goes[stars.nodes]
    resistors = resistors.where(~goes[resistors.a] & ~goes[resistors.b]).plus(
        mesh.where((chosen & takes_mesh)[mesh_owners]), star.where((chosen & ~takes_mesh)[star_owners])
    )
    homes = np.arange(network.nodes)
    homes[stars.nodes[chosen]] = stars.hosts[chosen]
    capacitors = _moved_capacitors(stars, homes, is_shared & goes[network.capacitors.both_ways().a])
    return replace(network, resistors=resistors.merged(), capacitors=capacitors, terminals=homes[network.terminals])


def _cost_of_joins(stars: _Stars, terminals: Array, terms: Terms) -> Array:
    """For each candidate, the cost of moving its terminals to its host, from where they stand in the source."""
    network, probes = stars.network, stars.probes
    moving = np.flatnonzero(stars.numbers[network.terminals] >= 0)
    owners = stars.numbers[network.terminals[moving]]
    offsets = probes.rows[terms.source.terminals[moving]] - probes.rows[stars.hosts[owners]]
    offsets = offsets * network.counts[moving, None]
    holders, owners = np.unique(owners, return_inverse=True)
    counts = terminals[stars.nodes[holders]]
    cost = np.zeros(stars.count)
    cost[holders] = probes.of_terminals(
        moving, owners, probes.squares(sums(owners, offsets, len(holders)) / counts[:, None])
    )
    cost[holders[terms.stands_alone[stars.hosts[holders]]]] = np.inf
    return cost


def _capacitor_ways(stars: _Stars, price: Array) -> tuple[Array, _Way]:
    """Whether each end of a capacitor is better shared than moved, and what that comes to for each candidate."""
    capacitors, probes = stars.network.capacitors, stars.probes
    every_end = capacitors.both_ways()
    is_affected = stars.numbers[every_end.a] >= 0
    ends = every_end.where(is_affected)
    owners = stars.numbers[ends.a]

    def is_new(nodes: Array, far: Array) -> Array:
        return (capacitors.find(nodes, far) < 0) & (nodes != far)

    own = probes.rows[stars.nodes] - probes.rows[stars.hosts]
    moved = _Way(probes.of_moving(ends, probes.squares(own)[owners]), 1.0 - is_new(stars.hosts[owners], ends.b))

    centres = stars.mean_offsets(stars.shares)
    spreads = np.maximum(stars.summed(stars.shares[:, None] * stars.gaps) - probes.squares(centres), 0.0)
    can_share = stars.degrees[owners] <= _LARGEST_MESH
    parts, spokes = expanded(stars.starts[owners], stars.degrees[owners] * can_share)
    added = sums(parts, is_new(stars.spokes.b[spokes], ends.b[parts]), ends.size)
    shared = _Way(probes.of_moving(ends, probes.squares(own - centres)[owners], spreads[owners]), 1.0 - added)

    is_better = can_share & (shared.profit(price[owners]) >= moved.profit(price[owners]))
    is_shared = np.zeros(every_end.size, bool)
    is_shared[is_affected] = is_better
    return is_shared, _Way(*(sums(owners, np.where(is_better, *both), stars.count) for both in zip(shared, moved)))


def _moved_capacitors(stars: _Stars, homes: Array, is_shared: Array) -> Edges:
    """The capacitors with each end shared among its node's neighbours, or else at its node's new home."""
    capacitors = stars.network.capacitors
    this_end, other_end = is_shared.reshape(2, -1)
    for _ in range(2):
        whole, divided = capacitors.where(~this_end), capacitors.where(this_end)
        owners = stars.numbers[divided.a]
        parts, spokes = expanded(stars.starts[owners], stars.degrees[owners])
        pieces = Edges(divided.b[parts], stars.spokes.b[spokes], divided.values[parts] * stars.shares[spokes])
        # The ends change places, so that the second pass treats the other one.
        capacitors = Edges(whole.b, homes[whole.a], whole.values).plus(pieces)
        this_end = other_end = np.concatenate([other_end[~this_end], other_end[this_end][parts]])
    return capacitors.merged()
