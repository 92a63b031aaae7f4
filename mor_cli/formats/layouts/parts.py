"""What the readers and writers of all three formats share."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.layout import Cell, Device, Layout, Role
from mor_cli.models.network import GROUND, Edges

# Extractors tie two names of one node with 0 Ω. This stands for it, and for anything less.
LEAST_OHMS = 1e-6


@dataclass
class Parts:
    """A layout while it is read."""

    cells: list[Cell] = field(default_factory=lambda: [Cell("")])
    devices: list[Device] = field(default_factory=list)
    names: list[str] = field(default_factory=lambda: ["0"])
    cell_of: list[int] = field(default_factory=lambda: [0])
    roles: dict[int, Role] = field(default_factory=dict)
    drivers: list[int] = field(default_factory=list)
    net_names: dict[int, str] = field(default_factory=dict)
    # For each cell, the number of each node by its name as that is compared.
    numbers: list[dict[str, int]] = field(default_factory=lambda: [{"0": GROUND}])

    def node(self, cell: int, key: str, name: str) -> int:
        number = self.numbers[cell].setdefault(key, len(self.names))
        if number == len(self.names):
            self.names.append(name)
            self.cell_of.append(cell)
        return number

    def at_least(self, role: Role, *nodes: int) -> None:
        for node in nodes:
            self.roles[node] = max(role, self.roles.get(node, Role.INNER))

    def layout(self, notation: str, lines: list[str], ohms: Edges, farads: Edges, places: Any) -> Layout:
        roles = np.zeros(len(self.names), np.int8)
        roles[list(self.roles)] = list(self.roles.values())
        resistors = ohms._replace(values=1 / np.maximum(ohms.values, LEAST_OHMS))
        nodes = self.names, np.array(self.cell_of), roles
        return Layout(
            notation,
            lines,
            self.cells,
            self.devices,
            *nodes,
            resistors,
            farads,
            np.array(self.drivers, int),
            places,
            self.net_names,
        )


def edges_of(rows: Sequence[Sequence[float]] | Array) -> Edges:
    """From rows that start with two nodes and a value."""
    table = np.array(rows, float) if len(rows) else np.zeros((0, 3))
    return Edges(table[:, 0].astype(np.int64), table[:, 1].astype(np.int64), table[:, 2].copy())


def rows_of(edges: Edges) -> Iterator[tuple[int, int, float]]:
    return zip(edges.a.tolist(), edges.b.tolist(), edges.values.tolist())


def free_names(prefix: str, taken: Collection[str]) -> Iterator[str]:
    """The prefix with 1, 2, 3 and so on. `taken` is in lower case."""
    return (name for number in count(1) if (name := f"{prefix}{number}").lower() not in taken)


def number_text(value: float) -> str:
    """With no suffix, since simulators differ on those. Nine digits keep a net's capacitance to the source's seven."""
    return f"{value:.9g}"


def edited(lines: Sequence[str], changed: Mapping[int, str | None], added: Mapping[int, list[str]]) -> str:
    """The text with the `changed` lines replaced, or gone if they are None, and the `added` ones after each index."""
    result = list(added.get(-1, ()))
    for index, line in enumerate(lines):
        if (new := changed.get(index, line)) is not None:
            result.append(new)
        result += added.get(index, ())
    return "\n".join(result)
