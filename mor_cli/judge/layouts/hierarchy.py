"""A hierarchical layout written out, since the errors of many instances may add up along a net."""

from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from mor_cli.judge.layouts.matching import Match
from mor_cli.linalg.arrays import Array
from mor_cli.models.layout import Device, Layout, Role
from mor_cli.models.network import GROUND, Edges, Network, sums
from mor_cli.runtime.errors import InputError

# A cell that would have more elements and instances than these is judged in its parts.
_MOST_ELEMENTS = 3_000_000


class _Flat(NamedTuple):
    nodes: int
    resistors: Edges
    capacitors: Edges
    # For each copy of a terminal: its flat node, and its node in the full layout.
    terminals: Array
    origins: Array


class Hierarchy:
    """The instances that bring R or C with them. `roots` are the outermost cells with any that are not too large."""

    def __init__(self, layout: Layout) -> None:
        self.layout, network = layout, layout.network
        calls: dict[int, list[Device]] = defaultdict(list)
        for device in layout.devices:
            if device.calls:
                calls[device.cell].append(device)
        try:
            inner_first = list(
                TopologicalSorter({k: {each.calls or 0 for each in calls[k]} for k in calls}).static_order()
            )
        except CycleError as cycle:
            raise InputError(f"{layout.cells[cycle.args[1][0]].name} contains itself; remove that instance") from None
        owners = layout.cell_of[np.concatenate([network.resistors.b, network.capacitors.b])]
        sizes = sums(owners, np.ones(len(owners)), len(layout.cells))
        self.instances: dict[int, list[Device]] = {}
        for cell in inner_first:
            self.instances[cell] = [each for each in calls.get(cell, ()) if sizes[each.calls]]
            sizes[cell] += sum(sizes[each.calls] + 1 for each in self.instances[cell])
        self.too_large = [
            layout.cells[cell].name or "the top level" for cell in inner_first if sizes[cell] > _MOST_ELEMENTS
        ]
        self.cells = [cell for cell in reversed(inner_first) if sizes[cell] <= _MOST_ELEMENTS]
        called = {each.calls for cell in self.cells for each in self.instances[cell]}
        self.roots = {cell for cell in self.cells if self.instances[cell] and cell not in called}

    def written_out(self, reduced: Layout, match: Match) -> tuple[Network, Network]:
        """The roots of both layouts as flat networks. Their terminals are the devices', and the roots' pins."""
        layout, network = self.layout, self.layout.network
        instances = {each for cell in self.cells for each in self.instances[cell]}
        outer_pins = [pin for cell in self.roots for pin in layout.cells[cell].pins]
        counts = layout.terminal_counts((each for each in layout.devices if each not in instances), outer_pins)
        is_pin = layout.roles >= Role.OPEN
        is_pin[[pin for cell in layout.cells for pin in cell.pins]] = False
        is_pin[[node for each in instances for node in each.nodes]] = False
        is_pin[outer_pins] = True
        is_terminal = (counts > 0) | is_pin
        is_terminal[GROUND] = False

        cell_of = np.zeros(len(reduced.cells), int)
        cell_of[reduced.cell_of[match.homes[network.terminals]]] = layout.cell_of[network.terminals]
        full = self._flat(network, layout.cell_of, np.arange(network.nodes), is_terminal)
        small = self._flat(match.network, cell_of[reduced.cell_of], match.homes, is_terminal)

        # A node may have terminals both inside and outside an instance.
        nodes, firsts, groups = np.unique(full.terminals, return_index=True, return_inverse=True)
        totals, transistors, pins = (
            sums(groups, each[full.origins], len(nodes))[nodes != GROUND]
            for each in (counts, layout.transistors, is_pin)
        )
        firsts = firsts[nodes != GROUND]
        flags = np.maximum(totals, 1), transistors, pins > 0, np.zeros(len(firsts), bool)
        return Network(*full[:3], full.terminals[firsts], *flags), Network(*small[:3], small.terminals[firsts], *flags)

    def _flat(self, network: Network, cell_of: Array, homes: Array, is_terminal: Array) -> _Flat:
        """`cell_of` has the full layout's cell for each node of the network, and `homes` its node for each terminal."""
        layout, count = self.layout, 1
        # For each cell, the flat nodes at the pins of each of its copies.
        at_pins: dict[int, list[Array]] = defaultdict(list)
        resistors, capacitors, terminals, origins = list[Edges](), list[Edges](), [], []
        for cell in (cell for cell in self.cells if at_pins[cell] or cell in self.roots):
            own = np.append(GROUND, 1 + np.flatnonzero(cell_of[1:] == cell))
            columns = np.zeros(network.nodes, int)
            columns[own] = np.arange(len(own))
            copies = sum(map(len, at_pins[cell])) or 1
            flat = count + np.arange(copies * len(own)).reshape(copies, -1)
            count += flat.size
            if at_pins[cell]:
                flat[:, columns[homes[list(layout.cells[cell].pins)]]] = np.concatenate(at_pins[cell])
            flat[:, GROUND] = GROUND
            for instance in self.instances[cell]:
                at_pins[instance.calls or 0].append(flat[:, columns[homes[list(instance.nodes)]]])
            for edges, found in ((network.resistors, resistors), (network.capacitors, capacitors)):
                a, b, values = edges.where(cell_of[edges.b] == cell).renumbered(columns)
                found.append(Edges(flat[:, a].ravel(), flat[:, b].ravel(), np.tile(values, copies)))
            sources = np.flatnonzero((layout.cell_of == cell) & is_terminal)
            terminals.append(flat[:, columns[homes[sources]]].ravel())
            origins.append(np.tile(sources, copies))
        first, second = (each[0].plus(*each[1:]).merged() for each in (resistors, capacitors))
        return _Flat(count, first, second, np.concatenate(terminals), np.concatenate(origins))
