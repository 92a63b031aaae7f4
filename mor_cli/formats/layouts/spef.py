"""SPEF, of IEEE 1481. Each *D_NET lists its pins, capacitors and resistors, and a coupling stands in both nets."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mor_cli.formats.layouts.parts import Parts, edges_of, edited, free_names, number_text, rows_of
from mor_cli.models.layout import Device, Layout, Role
from mor_cli.models.network import GROUND, Network
from mor_cli.runtime.errors import InputError

_UNITS = {"*C_UNIT": {"PF": 1e-12, "FF": 1e-15}, "*R_UNIT": {"OHM": 1.0, "KOHM": 1e3}}
_COMMENT = re.compile(r'("[^"\n]*"|\\.)|//[^\n]*|/\*[\s\S]*?\*/')
_ON_NAMES = ("*DIVIDER", "*DELIMITER", "*BUS_DELIMITER")
_KEYWORD = re.compile(r"\*[A-Z_]+")
_INDEX = re.compile(r"\*\d+")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
# One number, or one for each corner.
_VALUE = re.compile(rf"{_NUMBER.pattern}(?::{_NUMBER.pattern})*")
# The two entries of one coupling agree to this fraction, though a writer rounds each to four digits or more.
_SAME_COUPLING = 1e-3


@dataclass
class _Net:
    """A *D_NET. Of its *CAP and *RES: the line of the heading, and the numbers of the entries that stay as they are."""

    name: str
    headings: dict[str, int] = field(default_factory=dict)
    kept: dict[str, set[str]] = field(default_factory=lambda: {"*CAP": set(), "*RES": set()})
    # How surely each pin drives the net, and the pin.
    pins: list[tuple[int, int]] = field(default_factory=list)


class _Entry(NamedTuple):
    """A line of a net's *CAP."""

    net: int
    line: int
    value: float


@dataclass
class Places:
    nets: list[_Net] = field(default_factory=list)
    # For each node: its net, and its name as the file has it, which may be a number of the name map.
    owners: dict[int, int] = field(default_factory=dict)
    spellings: dict[int, str] = field(default_factory=dict)
    # The lines of the plain R and C, and the node of each *N line.
    plain: list[int] = field(default_factory=list)
    coordinates: dict[int, int] = field(default_factory=dict)
    # The farads and the ohms of a 1.
    units: dict[str, float] = field(default_factory=dict)


def read_spef(text: str) -> Layout:
    return _Reader(text).layout()


class _Reader:
    def __init__(self, text: str) -> None:
        self.lines, self.parts, self.places = text.split("\n"), Parts(numbers=[{}]), Places()
        self.name_map: dict[str, str] = {}
        self.ohms: list[tuple[int, int, float]] = []
        self.farads: list[tuple[int, int, float]] = []
        self.couplings: dict[tuple[int, int], list[_Entry]] = defaultdict(list)
        self.section, self.is_in_net = "", False
        self.bare = _COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text).split("\n")
        for index, line in enumerate(self.bare):
            try:
                if words := line.split():
                    self._take(words, index)
            except (LookupError, ValueError):
                raise InputError(
                    f"line {index + 1} is no valid SPEF: {line.strip()[:60]}; write the file again"
                ) from None

    def _take(self, words: list[str], index: int) -> None:
        keyword, places = words[0], self.places
        if keyword in _UNITS:
            places.units[keyword] = float(words[1]) * _UNITS[keyword][words[2].upper()]
        elif keyword == "*D_NET":
            self._require_closed()
            places.nets.append(_Net(self._spelled_out(words[1])))
            total = float(words[2]) * places.units.get("*C_UNIT", 1.0) if _NUMBER.fullmatch(words[2]) else None
            self._keep(f"*D_NET {places.nets[-1].name}", [], [words[2] if total is None else f"{total:.4g} F"], index)
            self.section, self.is_in_net = keyword, True
        elif keyword == "*END":
            self.section, self.is_in_net = "", False
        elif self.is_in_net:
            self._take_in_net(words, index)
        elif self.section == "*NAME_MAP" and _INDEX.fullmatch(keyword):
            self.name_map[keyword] = words[1]
        elif keyword in _ON_NAMES:
            self._keep(keyword, [], ["".join(words[1:])], index)
        elif self.section == "*PORTS" and not _KEYWORD.fullmatch(keyword):
            self._keep(f"*PORTS {self._spelled_out(keyword)}", [], words[1:2], index)
        else:
            self.section = keyword

    def _take_in_net(self, words: list[str], index: int) -> None:
        keyword, net = words[0], self.places.nets[-1]
        if keyword in ("*CONN", "*CAP", "*RES", "*INDUC"):
            if len(words) > 1:
                raise ValueError
            self.section, net.headings[keyword] = keyword, index
        elif keyword in ("*P", "*I"):
            self._keep(
                keyword, [self._own_node(words[1])], words[2:], index, Role.PIN if keyword == "*P" else Role.NAMED
            )
            drives = "I" if keyword == "*P" else "O"
            net.pins.append((2 if words[2] == drives else int(words[2] == "B"), self._node(words[1])))
        elif keyword == "*N":
            self.places.coordinates[index] = self._node(words[1])
        elif self.section in ("*CAP", "*RES", "*INDUC"):
            self._take_element(words, index)

    def _take_element(self, words: list[str], index: int) -> None:
        """A number, one or two nodes, and a value. One with three values or with sensitivities stays as it is."""
        places, section = self.places, self.section
        _, *names, value = words[: words.index("*SC")] if "*SC" in words else words
        if not (words[0].isdigit() and 1 + (section != "*CAP") <= len(names) <= 2 and _VALUE.fullmatch(value)):
            raise ValueError
        is_coupling = section == "*CAP" and len(names) == 2
        nodes = [(self._node if is_coupling else self._own_node)(name) for name in names]
        is_own = is_coupling or all(places.owners[node] == len(places.nets) - 1 for node in nodes)
        is_plain = _NUMBER.fullmatch(value) and math.isfinite(float(value)) and "*SC" not in words and is_own
        if not is_plain or section == "*INDUC" or (section == "*RES" and float(value) < 0):
            self._keep_element(section, len(places.nets) - 1, nodes, index)
        elif is_coupling:
            self.couplings[min(nodes), max(nodes)].append(_Entry(len(places.nets) - 1, index, float(value)))
        else:
            a, b = (*nodes, GROUND)[:2]
            (self.farads if section == "*CAP" else self.ohms).append((a, b, float(value)))
            places.plain.append(index)

    def _spelled_out(self, word: str) -> str:
        found = _INDEX.match(word)
        return self.name_map.get(found[0], found[0]) + word[found.end() :] if found else word

    def _node(self, word: str) -> int:
        node = self.parts.node(0, name := self._spelled_out(word), name)
        self.places.spellings.setdefault(node, word)
        return node

    def _own_node(self, word: str) -> int:
        self.places.owners.setdefault(node := self._node(word), len(self.places.nets) - 1)
        return node

    def _keep(self, kind: str, nodes: list[int], rest: list[str], index: int, role: Role = Role.NAMED) -> None:
        name = " ".join([kind, *(self.parts.names[node] for node in nodes)])
        self.parts.devices.append(Device(0, name, tuple(nodes), " ".join(map(self._spelled_out, rest)), index))
        self.parts.at_least(role, *nodes)

    def _keep_element(self, section: str, net: int, nodes: list[int], index: int) -> None:
        words = self.bare[index].split()
        self.places.nets[net].kept.setdefault(section, set()).add(words[0])
        self._keep(section, nodes, words[1 + len(nodes) :], index)

    def _require_closed(self) -> None:
        if self.is_in_net:
            name = self.places.nets[-1].name[:60]
            raise InputError(f"the net {name} has no *END, so the file may be truncated; copy or write it again")

    def _settle_coupling(self, ends: tuple[int, int], entries: list[_Entry]) -> None:
        """An entry is plain if the net of its other end lists it alike. Any other stays, so that no sum changes."""
        owners, nets = self.places.owners, {entry.net for entry in entries}
        unclaimed = nets - {owners.get(node) for node in ends}
        if len(unclaimed) == 1 and len(unowned := [node for node in ends if node not in owners]) == 1:
            owners[unowned[0]] = unclaimed.pop()
        while entries:
            entry = entries.pop()
            twins = [
                other
                for other in (() if unclaimed else entries)
                if other.net != entry.net and math.isclose(other.value, entry.value, rel_tol=_SAME_COUPLING)
            ][:1]
            if twins or not entry.value:
                self.farads.append((*ends, entry.value))
                self.places.plain += [each.line for each in (entry, *twins)]
                entries = [other for other in entries if other not in twins]
            else:
                self._keep_element("*CAP", entry.net, sorted(ends, key=self.parts.names.__getitem__), entry.line)

    def layout(self) -> Layout:
        self._require_closed()
        places = self.places
        if missing := sorted(_UNITS.keys() - places.units.keys()):
            raise InputError(f"its header has no {missing[0]}; add that, or write the file again")
        for ends, entries in self.couplings.items():
            self._settle_coupling(ends, entries)
        self.parts.drivers = [max(net.pins, key=lambda pin: pin[0])[1] for net in places.nets if net.pins]
        self.parts.net_names = {net.pins[0][1]: net.name for net in places.nets if net.pins}
        ohms, farads = (
            edges._replace(values=edges.values * places.units[unit])
            for edges, unit in ((edges_of(self.ohms), "*R_UNIT"), (edges_of(self.farads), "*C_UNIT"))
        )
        return self.parts.layout("SPEF", self.lines, ohms, farads, places)


def write_spef(layout: Layout, network: Network) -> str:
    """The source's text with this network. Each net's total stands as it was, since it still holds."""
    places: Places = layout.places
    names, owners = places.spellings, places.owners
    entries: dict[tuple[int, str], list[str]] = defaultdict(list)
    for a, b, conductance in rows_of(network.resistors):
        entries[owners[a], "*RES"].append(
            f"{names[a]} {names[b]} {number_text(1 / conductance / places.units['*R_UNIT'])}"
        )
    for own, far, farads in rows_of(network.capacitors.both_ways()):
        if own != GROUND:
            nodes = names[own] if far == GROUND else f"{names[own]} {names[far]}"
            entries[owners[own], "*CAP"].append(f"{nodes} {number_text(farads / places.units['*C_UNIT'])}")

    gone = np.flatnonzero(~network.is_used[list(places.coordinates.values())])
    changed: dict[int, str | None] = dict.fromkeys([*places.plain, *np.array(list(places.coordinates))[gone].tolist()])
    added: dict[int, list[str]] = {}
    for k, net in enumerate(places.nets):
        for section in ("*CAP", "*RES"):
            if (heading := net.headings.get(section)) is not None:
                numbers = free_names("", net.kept[section])
                added[heading] = [f"{number} {entry}" for number, entry in zip(numbers, entries[k, section])]
                if not (added[heading] or net.kept[section]):
                    changed[heading] = None
    return edited(layout.lines, changed, added)
