"""A network of resistors and capacitors as two weighted graphs. Node 0 is ground."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mor_cli.linalg.arrays import Array, Matrix

GROUND = 0
# Two node numbers make one key, with the second in so many bits.
_NODE_BITS = 32


class Edges(NamedTuple):
    """Elements from the nodes `a` to the nodes `b`, with their conductances or capacitances."""

    a: Array
    b: Array
    values: Array

    @property
    def size(self) -> int:
        return len(self.values)

    def where(self, chosen: Array) -> "Edges":
        return Edges(self.a[chosen], self.b[chosen], self.values[chosen])

    def plus(self, *others: "Edges") -> "Edges":
        return Edges(*map(np.concatenate, zip(self, *others)))

    def renumbered(self, numbers: Array) -> "Edges":
        return Edges(numbers[self.a], numbers[self.b], self.values)

    def both_ways(self) -> "Edges":
        """Each element as it is seen from its first node, and then each as it is seen from its second."""
        return self.plus(Edges(self.b, self.a, self.values))

    def strongest_first(self) -> Array:
        """The order by first node, and at each by falling value, but with ground last. The values must be positive."""
        logarithms = np.log(self.values)
        fractions = (logarithms - logarithms.min(initial=0.0) + 1) / (np.ptp(np.append(logarithms, 0.0)) + 2)
        return np.argsort(self.a - fractions * (self.b != GROUND))

    def merged(self) -> "Edges":
        """Parallel elements as one, sorted, with a < b. Those of value 0, and those from a node to itself, are gone."""
        keys = _pair_keys(self.a, self.b)
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        summed = Edges(*np.divmod(keys[starts], 1 << _NODE_BITS), np.add.reduceat(self.values[order], starts))
        return summed.where((summed.a != summed.b) & (summed.values != 0))

    def find(self, a: Array, b: Array) -> Array:
        """The index of the element between each pair of nodes, or −1. The edges must be merged."""
        keys, wanted = np.append(_pair_keys(self.a, self.b), -1), _pair_keys(a, b)
        places = np.searchsorted(keys[:-1], wanted)
        return np.where(keys[places] == wanted, places, -1)

    def between(self, a: Array, b: Array) -> Array:
        """The value between each pair of nodes, which is 0 if there is no element. The edges must be merged."""
        return np.append(self.values, 0.0)[self.find(a, b)]

    def totals(self, nodes: int) -> Array:
        """The sum of the values at each node."""
        return sums(self.a, self.values, nodes) + sums(self.b, self.values, nodes)

    def degrees(self, nodes: int) -> Array:
        """The number of elements at each node."""
        return np.bincount(self.a, minlength=nodes) + np.bincount(self.b, minlength=nodes)

    def laplacian(self, nodes: int) -> Matrix:
        """The nodal matrix, with a row and a column for ground too."""
        ends = self.both_ways()
        between = sparse.csr_array((ends.values, (ends.a, ends.b)), shape=(nodes, nodes))
        return sparse.diags_array(self.totals(nodes), format="csr") - between

    def components(self, nodes: int) -> Array:
        """For each node, the number of its connected component. That of node 0 is 0."""
        links = sparse.coo_array((np.ones(self.size, bool), (self.a, self.b)), shape=(nodes, nodes))
        return connected_components(links, directed=False)[1].astype(np.int64)


def _pair_keys(a: Array, b: Array) -> Array:
    return (np.minimum(a, b).astype(np.int64) << _NODE_BITS) | np.maximum(a, b)


def sums(groups: Array, values: Array, count: int) -> Array:
    """For each of `count` groups, the sum of its values, which may be rows."""
    if values.ndim == 1:
        return np.bincount(groups, values, count).astype(float)
    members = np.arange(len(groups) + 1)
    return sparse.csc_array((np.ones(len(groups), values.dtype), groups, members), shape=(count, len(groups))) @ values


def maxima(groups: Array, values: Array, count: int) -> Array:
    """For each of `count` groups, the largest of its values, or 0."""
    found = np.zeros(count)
    np.maximum.at(found, groups, values)
    return found


@dataclass(frozen=True, eq=False)
class Network:
    """Both sets of edges are merged. Several terminals may stand at one node, once they have been joined."""

    nodes: int
    resistors: Edges
    capacitors: Edges
    # For each node of the source that has terminals: where they are now, and how many they are.
    terminals: Array
    counts: Array
    # The conductance of the transistors' channels there when they are on, and the capacitance of their gates.
    transistors: Array
    # Whether it may have any impedance, as a pin may, and whether the file names it as its net's driver.
    is_pin: Array
    is_driver: Array

    @property
    def elements(self) -> int:
        return self.resistors.size + self.capacitors.size

    @cached_property
    def nets(self) -> Array:
        """For each node the number of its net, which is all that resistors connect it to. Ground is net 0, alone."""
        return self.resistors.where(self.resistors.a != GROUND).components(self.nodes)

    @cached_property
    def is_timed(self) -> Array:
        """For each net, whether it has a driver, as in a file for a timing tool."""
        return np.isin(np.arange(self.nets.max() + 1), self.nets[self.terminals[self.is_driver]])

    @cached_property
    def links_pins(self) -> Array:
        """For each net, whether it has two pins, or a pin and a resistor to ground."""
        pins = np.bincount(self.nets[self.terminals[self.is_pin]], minlength=self.nets.max() + 1)
        pins[self.nets[self.resistors.b[self.resistors.a == GROUND]]] += 1
        return pins > 1

    @cached_property
    def is_used(self) -> Array:
        """Whether an element or a terminal is at each node."""
        used = np.zeros(self.nodes, bool)
        for nodes in (*self.resistors[:2], *self.capacitors[:2], self.terminals, GROUND):
            used[nodes] = True
        return used

    @cached_property
    def is_floating(self) -> Array:
        """Whether each node is used, and has no path through resistors to a terminal or to ground."""
        parts = self.resistors.components(self.nodes)
        return self.is_used & ~np.isin(parts, np.append(parts[self.terminals], parts[GROUND]))

    @property
    def is_positive(self) -> bool:
        """Whether no capacitor is negative. No resistor ever is."""
        return bool((self.capacitors.values > 0).all())

    @property
    def inner_nodes(self) -> int:
        """The number of used nodes that are neither ground nor a terminal."""
        return int(self.is_used.sum()) - len(np.union1d(self.terminals, [GROUND]))

    @cached_property
    def between_nets(self) -> Edges:
        """The capacitors that lead from one net to another, or to ground."""
        return self.capacitors.where(self.nets[self.capacitors.a] != self.nets[self.capacitors.b])
