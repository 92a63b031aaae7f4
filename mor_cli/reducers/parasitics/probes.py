"""What a small change of the network would cost, as a change of its scattering matrix.

A change ΔY of the nodal matrix changes S by −UᵀΔY U to first order, where row i of U holds the voltages of node i for a
wave at each terminal. A few random combinations of U's columns keep the lengths of its rows and of their differences
(Johnson and Lindenstrauss). They are computed once, since a node that stays keeps its voltages. The costs only rank
the changes; budget.py measures what they add up to.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mor_cli.judge.layouts.nets import delay_scales
from mor_cli.judge.layouts.scattering import random_waves
from mor_cli.linalg.arrays import Array
from mor_cli.models.network import Edges, sums
from mor_cli.response.loaded_network import ElmoreDelays, LoadedNetwork, Loading

# With so many real combinations, a length is right to about a quarter.
_COMBINATIONS = 8


class View(NamedTuple):
    """A frequency of a sweep."""

    loading: Loading
    frequency: float
    weight: float


class Probes:
    """`rows[node]` holds the combinations for each view, one after another.

    Where nets have drivers, a last view holds the sensitivities of their Elmore delays to a capacitance at each node.
    """

    def __init__(
        self,
        loaded: LoadedNetwork,
        views: Sequence[View],
        delays: ElmoreDelays | None,
        tolerance: float,
    ) -> None:
        network, random = loaded.network, np.random.default_rng(0)
        count = len(views) + bool(delays)
        rows = np.zeros((network.nodes, count, _COMBINATIONS), np.float32)
        self._frequencies, self._of_resistors = np.zeros((2, count))
        self._loads = np.zeros((len(network.terminals), count))
        for k, (loading, frequency, weight) in enumerate(views):
            columns = _COMBINATIONS // 2 if frequency else _COMBINATIONS
            waves = random_waves((len(network.terminals), columns), not frequency, random) * np.sqrt(weight / columns)
            voltages = loaded.at(loading, frequency, tolerance).voltages(waves)
            rows[loaded.rows, k] = np.ascontiguousarray(voltages).view(float)
            self._frequencies[k], self._of_resistors[k] = frequency, 1.0
            self._loads[:, k] = weight * loading.driven(network)
        self.rows = rows.reshape(network.nodes, -1)
        self._sizes = np.sqrt(self.squares(self.rows))
        # Moving a capacitor's end by Δ costs |Δ| times this for either end, in quadrature.
        self._leverage = 2 * self._frequencies * self._sizes
        if delays:
            unit = abs(network.capacitors.values).mean()
            scales = delay_scales(delays)[:, None]
            weights = np.divide(unit / np.sqrt(_COMBINATIONS), scales, out=np.zeros_like(scales), where=scales > 0)
            signs = random_waves((len(scales), _COMBINATIONS), True, random)
            rows[:, -1] = delays.solve(sums(network.terminals, weights * signs, network.nodes))
            self._leverage[:, -1] = np.sqrt(0.5) / unit

    @staticmethod
    def squares(rows: Array) -> Array:
        """The squared length of each row in each view."""
        by_view = rows.reshape(len(rows), rows.shape[1] // _COMBINATIONS, _COMBINATIONS)
        return np.einsum("nvk,nvk->nv", by_view, by_view).astype(float)

    def gaps(self, a: Array, b: Array) -> Array:
        """The squared distance between two nodes in each view."""
        return self.squares(self.rows[a] - self.rows[b])

    def positions(self, draw: float) -> Array:
        """Where each node lies along one combination of the first view, which a number from 0 to 1 picks."""
        return self.rows[:, int(draw * _COMBINATIONS)]

    def of_resistors(self, energies: Array) -> Array:
        """The cost of changes of conductance, from their energies in each view."""
        return (energies * self._of_resistors).max(axis=1)

    def summed(self, energies: Array) -> Array:
        """Energies in each view as one number, by which conductances can be matched."""
        return energies @ self._of_resistors

    def of_terminals(self, moving: Array, groups: Array, gaps: Array) -> Array:
        """The cost of moving these terminals in groups, each of which has its gaps."""
        return np.sqrt(2 * sums(groups, self._loads[moving], len(gaps)) * gaps).max(axis=1)

    def of_moving(self, capacitors: Edges, gaps: Array, spreads: Array | float = 0.0) -> Array:
        """The cost of moving one end of each capacitor, or of sharing it among nodes that have this spread."""
        leverage = np.hypot(self._leverage[capacitors.a], self._leverage[capacitors.b])
        return abs(capacitors.values) * (leverage * np.sqrt(gaps) + self._frequencies * spreads).max(axis=1)

    def of_grounding(self, capacitors: Edges) -> Array:
        """The cost of replacing each capacitor by two to ground."""
        products = self._sizes[capacitors.a] * self._sizes[capacitors.b]
        return abs(capacitors.values) * (self._frequencies * products).max(axis=1)

    def of_dropping(self, capacitors: Edges) -> Array:
        return abs(capacitors.values) * (self._frequencies * self.gaps(capacitors.a, capacitors.b)).max(axis=1)
