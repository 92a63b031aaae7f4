"""Writing a post-layout netlist in SPICE or DSPF: the source's text, with another network in the place of its own."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain

import numpy as np

from mor_cli.formats.layouts.parts import edited, free_names, number_text, rows_of
from mor_cli.formats.layouts.spice_reader import Places, lines_of_card
from mor_cli.linalg.arrays import Array
from mor_cli.models.layout import Layout, Role
from mor_cli.models.network import GROUND, Network, maxima

_WORD = re.compile(r"[^\s(),+][^\s(),]*")


def write_spice(layout: Layout, network: Network, remark: str) -> str:
    places: Places = layout.places
    names = _names(layout, network)
    changed: dict[int, str | None] = dict.fromkeys(places.plain.tolist())
    ends = np.append(places.cards, len(layout.lines))[np.searchsorted(places.cards, places.plain) + 1]
    for first in places.plain[ends > places.plain + 1].tolist():
        changed.update(dict.fromkeys(lines_of_card(layout.lines, places.cards, first)))
    changed.update(_renamed_terminals(layout, network, names))
    changed.update(_remaining_subnodes(layout, network))

    added: dict[int, list[str]] = defaultdict(list)
    added[0 if places.has_title else -1].append(f"* {remark}")
    anchors = _anchors(layout).tolist()
    ohms = network.resistors._replace(values=1 / network.resistors.values)
    card_names, cell_of = _card_names(layout), layout.cell_of.tolist()
    for letter, edges in (("r", ohms), ("c", network.capacitors)):
        for a, b, value in rows_of(edges):
            a, b = (b, a) if a == GROUND else (a, b)
            added[anchors[a]].append(
                f"{next(card_names[cell_of[a], letter])} {names[a]} {names[b]} {number_text(value)}"
            )
    return edited(layout.lines, changed, added)


def _card_names(layout: Layout) -> dict[tuple[int, str], Iterator[str]]:
    """By cell and letter, the names of the source's cards, which clash with none in any other file. More follow."""
    used: dict[tuple[int, str], list[str]] = defaultdict(list)
    for line, cell in zip(layout.places.plain.tolist(), layout.places.cells.tolist()):
        name = layout.lines[line].split(None, 1)[0]
        used[cell, name[0].lower()].append(name)
    return {key: chain(names, free_names(f"{names[0]}_more", ())) for key, names in used.items()}


def _names(layout: Layout, network: Network) -> list[str]:
    """An inner node to which terminals have moved takes the name of the first, so that its device reads as before."""
    names = list(layout.names)
    for terminal, home in reversed(list(zip(layout.network.terminals.tolist(), network.terminals.tolist()))):
        if layout.roles[home] == Role.INNER:
            names[home] = layout.names[terminal]
    return names


def _renamed_terminals(layout: Layout, network: Network, names: list[str]) -> Iterator[tuple[int, str]]:
    """The lines of the devices whose terminals were joined to other nodes."""
    homes = zip(layout.network.terminals.tolist(), network.terminals.tolist())
    renamed = {terminal: names[home] for terminal, home in homes if names[home] != layout.names[terminal]}
    for device in layout.devices:
        if new := {layout.names[node].lower(): renamed[node] for node in device.nodes if node in renamed}:
            for index in lines_of_card(layout.lines, layout.places.cards, device.line):
                yield index, _with_words(layout.lines[index], new)


def _with_words(line: str, new: dict[str, str]) -> str:
    return _WORD.sub(lambda word: new.get(word[0].lower(), word[0]), line)


def _remaining_subnodes(layout: Layout, network: Network) -> Iterator[tuple[int, str | None]]:
    """Each *|S line without the nodes that are gone."""
    if not layout.places.subnodes:
        return
    left = {(int(layout.cell_of[node]), layout.names[node]) for node in np.flatnonzero(network.is_used)}
    for declaration, cell in layout.places.subnodes:
        kept = [f"({' '.join(words)})" for words in declaration.groups if (cell, words[0]) in left]
        if len(kept) < len(declaration.groups):
            yield from dict.fromkeys(declaration.lines).items()
            yield declaration.lines[0], f"*|S {' '.join(kept)}" if kept else None


def _anchors(layout: Layout) -> Array:
    """For each node, the line after which its cards go: the last declaration of its net, or its cell's first R or C."""
    places, nets = layout.places, layout.network.nets
    declared = maxima(nets[list(places.of_nodes)], np.array(list(places.of_nodes.values())), len(nets)).astype(int)
    of_cells = np.array([places.of_cells.get(cell, 0) for cell in range(len(layout.cells))])
    return np.where(declared[nets] > 0, declared[nets], of_cells[layout.cell_of])
