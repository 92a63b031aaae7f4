"""Reading a post-layout netlist in SPICE, or in DSPF, which is SPICE with declarations in its comments."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mor_cli.formats.layouts.declarations import Declaration, declarations_in
from mor_cli.formats.layouts.node_names import (
    ends_of_designed_resistors,
    is_from_a_designer,
    labels_at_the_top,
    possible_globals,
)
from mor_cli.formats.layouts.parts import Parts, edges_of
from mor_cli.formats.layouts.spice_cards import (
    VOLTAGE,
    WITH_A_MODEL,
    comparable,
    names_in,
    nodes_and_rest,
    other_references,
    plain_value,
    transistor_of,
)
from mor_cli.formats.notes import note
from mor_cli.formats.spice.cards import Card, cards_in, has_title, included_files, included_path
from mor_cli.formats.text import decoded
from mor_cli.linalg.arrays import Array
from mor_cli.models.layout import Cell, Device, Layout, Role
from mor_cli.models.network import GROUND
from mor_cli.runtime.errors import InputError

_IS_DSPF = re.compile(r"\*\|(?:DSPF|NET)\b")
_GLOBAL_IN_CDL = re.compile(r"\*\.(?i:global)[ \t]+(.*)")
_GROUND_NET = re.compile(r"\*\|GROUND_NET[ \t]+(\S+)")
# The cards between these are not, or not always, part of the circuit.
_OPENING, _CLOSING = (".if", ".control", ".protect", ".prot"), (".endif", ".endc", ".endl", ".unprotect", ".unprot")
# The dot cards that name no node, and all those on which a device depends.
_WITHOUT_NODES = (".model", ".param", ".func", ".option", ".inc", ".lib", ".temp")
_DEFINING = (*_WITHOUT_NODES, ".global", ".connect", ".if", ".else", ".ic")


class Places(NamedTuple):
    """Where the cards are, by the indices of lines."""

    # The first of each card, and of each plain R or C, with the cell of that.
    cards: Array
    plain: Array
    cells: Array
    # By cell, and by the node of a DSPF declaration: the line after which its new cards belong.
    of_cells: dict[int, int]
    of_nodes: dict[int, int]
    # Each *|S, with its cell.
    subnodes: list[tuple[Declaration, int]]
    has_title: bool


def read_spice(text: str, path: Path | None) -> Layout:
    """With no `path`, the text is one that was just written: its first line is no card, and includes are not opened."""
    return _Reader(text, path).layout()


class _Reader:
    def __init__(self, text: str, path: Path | None) -> None:
        self.path, self.lines, self.parts = path, text.split("\n"), Parts()
        self.is_dspf = bool(_IS_DSPF.search(text))
        first = self.lines[0].strip().lstrip("\ufeff")
        self.has_title = not first.startswith(".") and (path is None or has_title(path, text))
        # All words that may name a node or an element which must stay. A title may be a card, once it is included.
        self.mentions = set(names_in(first) if self.has_title and not first.startswith("*") else ())
        self.declarations = list(declarations_in(self.lines)) if self.is_dspf else []
        # An R or C that is declared as an instance is a device. Its card may repeat its letter, as RR1 does for R1.
        for words in (words for each in self.declarations if each.kind == "I" for words in each.groups):
            self.mentions.update(name.lower() for instance in words[1:2] for name in (instance, instance[0] + instance))
        self.globals = {"gnd", *" ".join(_GLOBAL_IN_CDL.findall(text)).lower().split()}
        self.grounds = {"0": GROUND}
        if (found := _GROUND_NET.search(text)) and not re.search(r"(?m)^[cCrR]\S*[ \t]+(?:\S+[ \t]+)?0[ \t]+\S", text):
            self.parts.names[GROUND] = found[1]
            self.grounds[found[1]] = self.parts.numbers[0][found[1]] = GROUND
        self.starts: list[int] = []
        # Two nodes, the value, the line, the cell, and whether it is a resistor.
        self.plain: list[tuple[int, int, float, int, int, bool]] = []
        # The open subcircuits, and the cell that begins at each line where that changes.
        self.open, self.changes = [0], [(0, 0)]
        self.missing_includes: list[tuple[int, Card]] = []
        self.depth, self.has_ended, self.is_script = 0, False, False
        self.has_sections = bool(re.search(r"\.[eE][nN][dD][lL]", text))
        for card in cards_in(text, path.name if path else "the result", self.has_title):
            self._take(card)

    def _node(self, cell: int, name: str) -> int:
        return self.parts.node(cell, name if self.is_dspf else name.lower(), name)

    def _take(self, card: Card) -> None:
        text, line, cell = card.text, card.line - 1, self.open[-1]
        self.starts.append(line)
        if text[0] == ".":
            self._take_dot_card(card, cell)
            return
        if self.is_script or self.has_ended:
            self.mentions.update(names_in(text))
        if self.is_script:
            return
        may_be_plain, words = text[0] in "rRcC" and not (self.depth or self.has_ended), text.split()
        if may_be_plain and (value := plain_value(words, text, self.lines[line])) is not None:
            a, b = self._node(cell, words[1]), self._node(cell, words[2])
            self.plain.append((a, b, value, line, cell, text[0] in "rR"))
        else:
            self._take_device(card, cell)

    def _take_device(self, card: Card, cell: int) -> None:
        names, rest = nodes_and_rest(card)
        nodes, transistor = tuple(self._node(cell, name) for name in names), transistor_of(card, names)
        name, text = card.text.split(None, 1)[0], comparable(" ".join(rest))
        self.parts.devices.append(Device(cell, name, nodes, text, card.line - 1, transistor=transistor))
        self.parts.at_least(Role.JOINABLE if transistor else Role.DRIVEN, *nodes)
        self.mentions.update(names_in(other_references(card, rest)))

    def _take_dot_card(self, card: Card, cell: int) -> None:
        keyword, parts = re.split(r"[\s(]", card.text.lower(), maxsplit=1)[0], self.parts
        if keyword in (".subckt", ".macro"):
            self._open_cell(card)
        elif keyword in (".ends", ".eom") and len(self.open) > 1:
            self.open.pop()
            self.changes.append((card.line, self.open[-1]))
        elif not keyword.startswith(_WITHOUT_NODES):
            self.mentions.update(names_in(card.text[len(keyword) :]))
        else:
            self.mentions.update(names_in(" ".join(VOLTAGE.findall(card.text))))
        words = card.text.lower().split()
        if keyword.startswith(_DEFINING):
            parts.devices.append(Device(cell, keyword, (), comparable(" ".join(words[1:])), card.line - 1))
        if keyword == ".global":
            self.globals.update(words[1:])
        if keyword.startswith(".inc") and self.path:
            if file := included_path(self.path, card):
                note(f"any R and C in the included {file.name} are neither reduced nor measured")
            else:
                self.missing_includes.append((cell, card))
        is_section = keyword == ".lib" and self.has_sections and len(words) == 2 and "." not in words[1]
        self.depth = max(self.depth + (keyword in _OPENING or is_section) - (keyword in _CLOSING), 0)
        self.is_script = keyword == ".control" or (self.is_script and keyword != ".endc")
        # What follows .end may be run, if the file is included. It is kept as it is, as is what follows .alter.
        self.has_ended |= keyword in (".end", ".alter")

    def _open_cell(self, card: Card) -> None:
        (_, *words), named = card.fields()
        if not words:
            raise card.refusal("a .subckt has no name; correct it")
        parts, cell = self.parts, len(self.parts.cells)
        parts.numbers.append(dict(self.grounds))
        pins = tuple(self._node(cell, pin) for pin in words[1:])
        parts.cells.append(Cell(words[0], pins))
        parts.at_least(Role.PIN, *pins)
        parameters = " ".join(f"{name}={value}" for name, value in sorted(named.items()))
        parts.devices.append(Device(cell, ".subckt", (), comparable(parameters), card.line - 1))
        self.open.append(cell)
        self.changes.append((card.line, cell))

    def layout(self) -> Layout:
        if len(self.open) > 1:
            name = self.parts.cells[self.open[-1]].name
            raise InputError(f"the subcircuit {name[:60]} has no .ends, so the file may be truncated; copy it again")
        starts = np.array(self.starts, int)
        self.mentions.update(self._names_elsewhere(starts))
        table = self._unmentioned(np.array(self.plain, float).reshape(-1, 6))
        lines, cells, is_resistor = table[:, 3].astype(int), table[:, 4].astype(int), table[:, 5] > 0
        ohms, farads = edges_of(table[is_resistor]), edges_of(table[~is_resistor])
        with_cards, firsts = np.unique(cells, return_index=True)
        places = Places(
            starts, lines, cells, dict(zip(with_cards.tolist(), lines[firsts].tolist())), {}, [], self.has_title
        )
        self._require_includes(set(places.of_cells))
        self._find_instances()
        self._settle_roles()
        if self.is_dspf:
            self._take_declarations(places)
        else:
            is_run = any(each.name[0] in "vViI" and not each.cell for each in self.parts.devices)
            self.parts.at_least(Role.NAMED if is_run else Role.PIN, *labels_at_the_top(self.parts, ohms))
            self.parts.at_least(Role.NAMED, *ends_of_designed_resistors(self.parts, ohms))
        self.parts.at_least(Role.OPEN, *possible_globals(self.parts, ohms))
        return self.parts.layout("DSPF" if self.is_dspf else "SPICE", self.lines, ohms, farads, places)

    def _names_elsewhere(self, starts: Array) -> Iterator[str]:
        """Those in included cards that may attach to this file's nodes, and those that may only look like a comment."""
        for device in self.parts.devices:
            for line in (self.lines[index] for index in lines_of_card(self.lines, starts, device.line)):
                if device.name[0] != "." and (found := re.search(r"\s\$\S.*", line)):
                    yield from names_in(found[0])
        for file in included_files(self.path)[1:] if self.path else ():
            depth = 0
            for card in cards_in(decoded(file.read_bytes()), file.name):
                keyword = card.name.lower()
                depth += (keyword in (".subckt", ".macro")) - (keyword in (".ends", ".eom"))
                if keyword == ".global":
                    self.globals.update(card.text.lower().split()[1:])
                elif not depth and not keyword.startswith(_WITHOUT_NODES):
                    yield from names_in(card.text)

    def _unmentioned(self, table: Array) -> Array:
        """The rows of the plain R and C that no other card names. The others become devices."""
        is_plain = np.ones(len(table), bool)
        if wanted := {name for name in self.mentions if name[:1] in ("r", "c")}:
            for k, (a, b, value, line, cell, _) in enumerate(self.plain):
                if (name := self.lines[line].split(None, 1)[0]).lower() in wanted:
                    is_plain[k] = False
                    self.parts.devices.append(Device(cell, name, (a, b), f"{value:.9g}", line))
                    self.parts.at_least(Role.DRIVEN, a, b)
        return table[is_plain]

    def _require_includes(self, cells_with_cards: set[int]) -> None:
        """A missing file beside the devices is taken for their models. Elsewhere it may hold the devices themselves."""
        with_devices = {each.cell for each in self.parts.devices if each.name[0].lower() in WITH_A_MODEL}
        for cell, card in self.missing_includes:
            if cell in cells_with_cards and (cell or cell not in with_devices):
                raise card.refusal(
                    f"`{card.text[:80]}` finds no file, which may connect to any node here; put it there"
                )
            if cell in cells_with_cards:
                note(f"the file of `{card.text[:80]}` is missing, and is taken to hold only models")

    def _find_instances(self) -> None:
        parts = self.parts
        cells = {cell.name.lower(): k for k, cell in enumerate(parts.cells) if k}
        for k, device in enumerate(parts.devices):
            called = cells.get(device.rest.removeprefix("/ ").partition(" ")[0]) if device.name[0] in "xX" else None
            if called and len(parts.cells[called].pins) == len(device.nodes):
                parts.devices[k] = device._replace(calls=called)

    def _settle_roles(self) -> None:
        parts = self.parts
        for node, name in enumerate(map(str.lower, parts.names)):
            if name in self.globals or name[-1] == "!" or name.startswith("$g_"):
                parts.at_least(Role.PIN, node)
            elif name in self.mentions:
                parts.at_least(Role.NAMED, node)
        # A DSPF file declares each terminal by its name.
        named = [node for node in parts.roles if self.is_dspf or is_from_a_designer(parts.names[node])]
        parts.at_least(Role.NAMED, *named)

    def _take_declarations(self, places: Places) -> None:
        parts, net, has_driver = self.parts, "", False
        for declaration in self.declarations:
            kind, last = declaration.kind, declaration.lines[-1]
            cell = self.changes[bisect_right(self.changes, last, key=lambda change: change[0]) - 1][1]
            if kind == "NET":
                net, has_driver = (declaration.text.split() or [""])[0], False
                places.of_nodes[parts.numbers[cell].get(net, GROUND)] = last
                continue
            if kind == "S":
                places.subnodes.append((declaration, cell))
            for words in declaration.groups:
                node = self._node(cell, words[0])
                places.of_nodes[node], parts.net_names[node] = last, net
                if kind != "S":
                    parts.at_least(Role.PIN if kind == "P" else Role.NAMED, node)
                    parts.devices.append(Device(cell, f"*|{kind} {words[0]}", (node,), " ".join(words[1:]), last))
                if declaration.drives(words) and node != GROUND and not has_driver:
                    parts.drivers.append(node)
                    has_driver = True


def lines_of_card(lines: list[str], starts: Array, first: int) -> list[int]:
    """The indices of the lines of the card that starts at `first`, without the comments among them."""
    following = np.searchsorted(starts, first, side="right")
    end = starts[following] if following < len(starts) else len(lines)
    return [first, *(index for index in range(first + 1, end) if lines[index].lstrip()[:1] not in ("", "*"))]


def includes_lost_at(path: Path, layout: Layout) -> list[str]:
    """The cards that find their file from the layout's source, but would not from a file at this path."""
    lines = [layout.lines[each.line].strip() for each in layout.devices if each.name.startswith((".inc", ".lib"))]
    cards, source = [Card("", 0, line) for line in lines], Path(layout.source.path) if layout.source else path
    return [card.text[:100] for card in cards if included_path(source, card) and not included_path(path, card)]
