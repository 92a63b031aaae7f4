"""A netlist of devices, with the resistors and capacitors that an extractor has found between them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Model
from mor_cli.models.network import GROUND, Edges, Network


class Role(IntEnum):
    """What may happen to a node. All but the inner ones are terminals."""

    INNER = 0
    # A transistor's terminal, which may be joined to another node of its net.
    JOINABLE = 1
    # It stays under its name, since a card or a designer knows it by that.
    NAMED = 2
    # A bench may declare it global, and so drive it. It stays, but has no load unless a device's terminal is there.
    OPEN = 3
    # The terminal of any other device. It stays too, and may have any impedance, as a source or an inductor has.
    DRIVEN = 4
    # A pin or a global node, which is all that, and known outside by its name.
    PIN = 5


class Cell(NamedTuple):
    """A subcircuit, or with no name the top level."""

    name: str
    pins: tuple[int, ...] = ()


class Transistor(NamedTuple):
    """Estimates from its size: the conductance of its channel when it is on, and the capacitance of its gate."""

    channel: float
    gate: float


class Device(NamedTuple):
    """A card that is no plain R or C. `rest` is all that it says besides its nodes, in a spelling fit to compare."""

    cell: int
    name: str
    nodes: tuple[int, ...]
    rest: str
    # The index of its first line.
    line: int
    # The cell that it is an instance of, if the file defines that.
    calls: int | None = None
    # For a MOS transistor of known size, whose nodes are its drain, its gate, its source and its bulk.
    transistor: Transistor | None = None

    @property
    def is_declaration(self) -> bool:
        """Whether it only names a terminal, as *I does in SPEF."""
        return self.name[0] == "*"


@dataclass(frozen=True, eq=False, repr=False)
class Layout(Model):
    """All cells share one numbering of nodes, and so one network, in which they touch only at ground."""

    # The format that it is written in, and its text.
    notation: str
    lines: list[str]
    cells: list[Cell]
    devices: list[Device]
    # For each node: its name, its cell and its Role.
    names: list[str]
    cell_of: Array
    roles: Array
    # One for each card, with conductances and capacitances.
    resistors: Edges
    capacitors: Edges
    # The nodes that the file names as the drivers of their nets.
    drivers: Array
    # What the format's writer needs to put another network in the place of this one.
    places: Any
    # The name of a net, by one of its nodes, where the file declares it.
    net_names: dict[int, str]
    # The nodes that the user keeps, to which nothing is joined.
    kept: Array = field(default_factory=lambda: np.zeros(0, int))

    @cached_property
    def network(self) -> Network:
        terminals = np.flatnonzero(self.roles)
        terminals = terminals[terminals != GROUND]
        counts = self.terminal_counts(self.devices, [pin for cell in self.cells for pin in cell.pins])
        return Network(
            len(self.names),
            self.resistors.merged(),
            self.capacitors.merged(),
            terminals,
            counts=np.maximum(counts[terminals], self.roles[terminals] != Role.OPEN),
            transistors=self.transistors[terminals],
            is_pin=self.roles[terminals] >= Role.OPEN,
            is_driver=np.isin(terminals, self.drivers),
        )

    @cached_property
    def transistors(self) -> Array:
        """For each node, the conductance of the channels that end there, and the capacitance of the gates."""
        found = np.zeros((len(self.names), 2))
        for device in self.devices:
            if device.transistor:
                drain, gate, source, *_ = device.nodes
                found[[drain, source], 0] += device.transistor.channel
                found[gate, 1] += device.transistor.gate
        return found

    def terminal_counts(self, devices: Iterable[Device], pins: Sequence[int]) -> Array:
        """For each node: the terminals of these devices, and one more for a pin or a kept node."""
        nodes = [node for device in devices if not device.is_declaration for node in device.nodes]
        return np.bincount(np.array([*nodes, *{*pins, *self.kept.tolist()}], int), minlength=len(self.names))

    @property
    def description(self) -> str:
        return "post-layout netlist"

    @property
    def inputs(self) -> int:
        return int(self.network.counts.sum())

    @property
    def outputs(self) -> int:
        return self.inputs

    @property
    def order(self) -> int:
        """The number of nodes that are no terminals."""
        return self.network.inner_nodes

    @property
    def elements(self) -> int:
        """The number of plain R and C in the file."""
        return self.resistors.size + self.capacitors.size

    @property
    def text(self) -> str:
        return "\n".join(self.lines)

    def storage(self) -> dict[str, Any]:
        counts = {"resistors": self.resistors.size, "capacitors": self.capacitors.size, "devices": self.device_count}
        return {"sparse": True, "nonzeros": self.network.elements, "layout": counts}

    @property
    def device_count(self) -> int:
        return sum(bool(device.nodes) and not device.is_declaration for device in self.devices)

    def key(self, name: str) -> str:
        """A name as its format compares it. Only plain SPICE ignores case."""
        return name.lower() if self.notation == "SPICE" else name

    def label(self, node: int, name: str = "") -> str:
        """The node's name or another, after that of its cell if several cells have nodes."""
        cell, name = self.cells[self.cell_of[node]].name, name or self.names[node]
        return f"{cell}/{name}" if cell and self._has_several_cells else name

    def net_label(self, net: int) -> str:
        """As the file declares it. Or else the name of a pin on it, or the shortest of its nodes'."""
        nodes = np.flatnonzero(self.network.nets == net).tolist()
        node = min(nodes, key=lambda k: (k not in self.net_names, self.roles[k] != Role.PIN, len(self.names[k])))
        return self.label(node, self.net_names.get(node, ""))

    @cached_property
    def _has_several_cells(self) -> bool:
        return len(np.unique(self.cell_of[1:])) > 1

    def keeping(self, nodes: Array) -> "Layout":
        """With these nodes as terminals that stay apart."""
        roles = self.roles.copy()
        roles[nodes] = np.maximum(roles[nodes], Role.NAMED)
        changed = replace(self, roles=roles, kept=nodes)
        vars(changed)["source"] = self.source
        return changed
