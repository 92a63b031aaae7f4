"""Whether two layouts are the same circuit, and which of their nodes belong together."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.layout import Device, Layout, Role
from mor_cli.models.network import GROUND, Network


class Differs(Exception):
    """The two are not the same circuit. The message says where."""


class Match(NamedTuple):
    # The reduced network, with its terminals in the order of the full one's.
    network: Network
    # For each of its nodes, the net of the full layout.
    nets: Array
    # For each terminal node of the full layout, that of the reduced one; −1 for the other nodes.
    homes: Array


def matched(full: Layout, reduced: Layout) -> Match:
    """A terminal is found by its place on a device's card, and else by its name. Raises Differs."""
    cells = _same_cells(full, reduced)
    by_name = {
        (cell, full.key(name)): node for node, (cell, name) in enumerate(zip(reduced.cell_of.tolist(), reduced.names))
    }

    def namesake(node: int) -> int:
        return by_name.get((cells[full.cell_of[node]], full.key(full.names[node])), -1)

    homes = np.full(len(full.names), -1)
    homes[GROUND] = GROUND
    for node in np.union1d(np.flatnonzero(full.roles == Role.PIN), full.kept).tolist():
        homes[node] = node and namesake(node)
    for ours, theirs in _same_devices(full, reduced):
        for node, home in zip(ours.nodes, theirs.nodes):
            if homes[node] not in (-1, home) or (home == GROUND) != (node == GROUND):
                raise Differs(f"{ours.name} is connected to {reduced.names[home]} in place of {full.names[node]}")
            homes[node] = home
    terminals = full.network.terminals
    for node in terminals[homes[terminals] < 0].tolist():
        if (home := namesake(node)) < 0:
            raise Differs(f"the node {full.label(node)} is missing")
        homes[node] = home
    _require_apart(full, homes)

    own = reduced.network
    network = replace(
        full.network, nodes=own.nodes, resistors=own.resistors, capacitors=own.capacitors, terminals=homes[terminals]
    )
    nets = _same_nets(full, network)
    floating = [
        (home, node) for node in np.flatnonzero(full.network.is_floating).tolist() if (home := namesake(node)) > 0
    ]
    for home, node in floating:
        if network.is_floating[home]:
            nets[network.nets[home]] = full.network.nets[node]
    if len(lost := np.flatnonzero(network.is_floating & (nets[network.nets] == GROUND))):
        raise Differs(f"the node {reduced.label(lost[0])} is left floating")
    return Match(network, nets[network.nets], homes)


def _same_cells(full: Layout, reduced: Layout) -> list[int]:
    """For each cell of the full layout, that of the reduced one."""
    ours, theirs = (dict(_numbered(cell.name.lower() for cell in each.cells)) for each in (full, reduced))
    for name, _ in ours.keys() ^ theirs.keys():
        raise Differs(f"only one of the two has the subcircuit {name}")
    for key, cell in ours.items():
        pins, others = (
            [full.key(each.names[pin]) for pin in each.cells[k].pins]
            for each, k in ((full, cell), (reduced, theirs[key]))
        )
        if pins != others:
            raise Differs(f"the subcircuit {full.cells[cell].name} has other pins, or has them in another order")
    return [theirs[key] for key in ours]


def _numbered(keys: Iterator[object]) -> Iterator[tuple[tuple[object, int], int]]:
    """Each key with the count of its repetitions so far, and its position."""
    seen: Counter[object] = Counter()
    for position, key in enumerate(keys):
        yield (key, seen[key]), position
        seen[key] += 1


def _same_devices(full: Layout, reduced: Layout) -> Iterator[tuple[Device, Device]]:
    """The order of the cards does not matter. A dot card is known by its text, and an element by its name."""

    def by_key(layout: Layout) -> dict[tuple[object, int], Device]:
        names = (f"{each.name} {each.rest}" if each.name[0] == "." else each.name for each in layout.devices)
        keys = ((layout.cells[each.cell].name.lower(), full.key(name)) for each, name in zip(layout.devices, names))
        return {key: layout.devices[position] for key, position in _numbered(keys)}

    ours, theirs = by_key(full), by_key(reduced)
    for key, device in ours.items():
        if (other := theirs.pop(key, None)) is None:
            raise Differs(f"{_called(device)} is missing")
        if device.rest != other.rest or len(device.nodes) != len(other.nodes):
            raise Differs(f"{device.name} has changed from `{_text(full, device)}` to `{_text(reduced, other)}`")
        yield device, other
    for device in theirs.values():
        raise Differs(f"{_called(device)} is new")


def _called(device: Device) -> str:
    return f"`{device.name} {device.rest[:60]}`" if device.name[0] == "." else device.name


def _text(layout: Layout, device: Device) -> str:
    return " ".join([*(layout.names[node] for node in device.nodes), device.rest])[:200]


def _require_apart(full: Layout, homes: Array) -> None:
    sharing = np.bincount(homes[full.network.terminals], minlength=1)
    for node in full.kept[sharing[homes[full.kept]] > 1]:
        raise Differs(f"the kept node {full.label(node)} is joined to another")


def _same_nets(full: Layout, network: Network) -> Array:
    """For each net of the reduced network that has a terminal, the net of the full one; ground for the others."""
    terminals = full.network.terminals
    ours, theirs = full.network.nets[terminals], network.nets[network.terminals]
    for first, second, fault in (
        (theirs, ours, "are joined, though they are two nets"),
        (ours, theirs, "are no longer connected"),
    ):
        member = np.zeros(first.max(initial=0) + 1, int)
        member[first] = np.arange(len(first))
        for k in np.flatnonzero(second != second[member[first]]):
            raise Differs(f"{full.label(terminals[k])} and {full.label(terminals[member[first[k]]])} {fault}")
    nets = np.full(network.nets.max() + 1, GROUND)
    nets[theirs] = ours
    return nets
