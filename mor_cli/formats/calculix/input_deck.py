"""What an input deck says about the matrices that it made, and that their own files leave out."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mor_cli.formats.includes import Includes
from mor_cli.formats.text import numbers_in
from mor_cli.formats.tree import check_declared_size
from mor_cli.linalg.arrays import Array
from mor_cli.runtime.errors import InputError

INCLUDES = Includes(
    re.compile(r'(?im)^[ \t]*+\*INCLUDE[ \t]*+,[ \t]*+INPUT[ \t]*+=[ \t]*+(?:"([^"\n]+)"|([^\s,]+)).*'),
    lambda found: found[1] or found[2],
)
# The direction of a temperature in job.dof, and in a deck.
TEMPERATURE, _TEMPERATURE_IN_DECK = 0, 11
_SHELL = re.compile(r"(?:S|M3D)(\d)R?")
_BEAM = re.compile(r"(?:B[23]|T[23]D)\dR?")
_PLANE = re.compile(r"C(AX|PE|PS)\d")
# Elements that act on their nodes themselves. The size of a solid is in its name.
_SOLID = re.compile(r"C3D(\d+)")
_POINT_ELEMENTS = {"MASS": 1, "SPRING1": 1, "SPRING2": 2, "SPRINGA": 2, "DASHPOTA": 2}
_CONSTRAINTS = ("EQUATION", "MPC", "RIGIDBODY", "COUPLING", "DISTRIBUTINGCOUPLING", "TIE")
_DAMPING = ("DAMPING", "MODALDAMPING", "DASHPOT")
# The memory that a node takes in a Python set.
_BYTES_A_NODE = 100


class Card(NamedTuple):
    """A keyword line and the lines below it, in upper case and without blanks, as CalculiX reads them."""

    keyword: str
    parameters: dict[str, str]
    body: str

    @property
    def lines(self) -> list[list[str]]:
        """The comma-separated fields of each line of the body."""
        return [line.rstrip(",").split(",") for line in self.body.split()]

    @property
    def words(self) -> list[str]:
        """The fields of all lines of the body, in one list."""
        return self.body.replace(",", " ").split()


@dataclass
class Deck:
    """The model as it stands at the end of the step that stores the matrices. Pairs are (node, direction)."""

    name: str
    sets: "NodeSets"
    # The card with SOLVER=MATRIXSTORAGE.
    procedure: Card | None = None
    # Of a heat transfer step, if the deck settles it. It is infinite for a steady state.
    time_increment: float | None = None
    is_axisymmetric: bool = False
    is_damped: bool = False
    has_constraints: bool = False
    # For each node of a beam or a shell, the number of nodes that it is expanded into.
    expansions: dict[int, int] = field(default_factory=dict)
    plane_nodes: set[int] = field(default_factory=set)
    # The nodes of beams and shells that also belong to a solid, a spring or a mass.
    joined_nodes: set[int] = field(default_factory=set)
    held: set[tuple[int, int]] = field(default_factory=set)
    loaded: set[tuple[int, int]] = field(default_factory=set)
    # Those that an *EQUATION expresses another by.
    in_equations: set[tuple[int, int]] = field(default_factory=set)
    # For each node under *TRANSFORM, its local directions as the rows of a matrix.
    axes: dict[int, Array] = field(default_factory=dict)
    # CalculiX numbers on from here for the inner modes of C3D8I bricks and linear shells, which are no displacements.
    last_node: int = 0


def read_deck(path: Path) -> Deck:
    """The facts in a deck and in the files that it includes."""
    try:
        return _deck_of(list(_cards(INCLUDES.text(path))), path.name)
    except (ValueError, LookupError) as fault:
        raise InputError(
            f"its deck {path.name} cannot be read ({str(fault)[:80]}); put the one that made the matrices there"
        ) from None


def mesh_cards(path: Path) -> list[Card]:
    """The cards of a deck that hold its nodes and its elements."""
    return [card for card in _cards(INCLUDES.text(path)) if card.keyword in ("NODE", "ELEMENT")]


def _cards(text: str) -> Iterator[Card]:
    """The cards of a deck, up to the end of the step that stores the matrices."""
    text = re.sub(r"(?m)^\*\*.*", "", text.upper().replace(" ", "").replace("\t", ""))
    is_last_step = False
    for block in f"\n{text}".split("\n*")[1:]:
        heading, _, body = block.partition("\n")
        keyword, *settings = heading.split(",")
        if keyword == "ENDSTEP" and is_last_step:
            return
        parameters = dict(setting.partition("=")[::2] for setting in settings)
        is_last_step = is_last_step or _stores_matrices(parameters)
        yield Card(keyword, parameters, body)


def _stores_matrices(parameters: dict[str, str]) -> bool:
    return parameters.get("SOLVER") == "MATRIXSTORAGE"


def _deck_of(cards: list[Card], name: str) -> Deck:
    """What a deck's cards say of its matrices: the procedure, the elements, and the held, loaded and tied nodes."""
    sets = NodeSets(cards)
    deck = Deck(name, sets)
    deck.last_node = max((int(line[0]) for card in cards if card.keyword == "NODE" for line in card.lines), default=0)
    for card in cards:
        if _stores_matrices(card.parameters):
            deck.procedure = card
        elif card.keyword == "ELEMENT":
            _add_elements(deck, card)
        elif card.keyword == "BOUNDARY":
            if card.parameters.get("OP") == "NEW":
                deck.held.clear()
            for place, first, *rest in card.lines:
                last = rest[0] if rest and rest[0] else first
                directions = range(int(first), min(int(last), _TEMPERATURE_IN_DECK) + 1)
                deck.held |= {(node, _direction(each)) for node in sets.nodes(place) for each in directions}
        elif card.keyword in ("CLOAD", "CFLUX"):
            for place, direction, *_ in card.lines:
                deck.loaded |= {(node, _direction(int(direction or 0))) for node in sets.nodes(place)}
        elif card.keyword == "EQUATION" and not {"REMOVE", "REMOVEALL"} & set(card.parameters):
            for place, own in _independent_terms(card):
                deck.in_equations |= {(node, _direction(int(own))) for node in sets.nodes(place)}
        elif card.keyword == "TRANSFORM":
            deck.axes |= _local_axes(card, sets.nodes(card.parameters["NSET"]), cards)
    # An output at stated times can cut the first increment short.
    if deck.procedure and not any("TIMEPOINTS" in card.parameters for card in cards):
        deck.time_increment = _first_increment(deck.procedure)
    deck.is_damped = any(card.keyword in _DAMPING for card in cards)
    deck.has_constraints = any(card.keyword in _CONSTRAINTS for card in cards)
    if deck.expansions:
        deck.joined_nodes = {node for card in cards for node in _unexpanded_nodes(card)} & set(deck.expansions)
    return deck


def _first_increment(procedure: Card) -> float:
    if procedure.keyword != "HEATTRANSFER" or {"STEADYSTATE", "FREQUENCY"} & set(procedure.parameters):
        return np.inf
    return _real(procedure.lines[0][0]) if procedure.lines else 1.0


def _independent_terms(card: Card) -> Iterator[tuple[str, str]]:
    """An equation is its number of terms, and then a node, a direction and a factor for each. The first is removed."""
    words = card.words
    start = 0
    while start < len(words):
        end = start + 1 + 3 * max(int(words[start]), 0)
        yield from zip(words[start + 4 : end : 3], words[start + 5 : end : 3])
        start = end


def _direction(in_deck: int) -> int:
    return TEMPERATURE if in_deck == _TEMPERATURE_IN_DECK else in_deck


def _real(word: str) -> float:
    return float(numbers_in(word or "0", "the deck")[0])


class NodeSets:
    """A set is listed only when it is asked for, since most are large and serve the output alone."""

    def __init__(self, cards: list[Card]) -> None:
        self._cards = [card for card in cards if card.keyword in ("NODE", "NSET") and "NSET" in card.parameters]
        self._listed: dict[str, set[int]] = {}

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(card.parameters["NSET"] for card in self._cards))

    def nodes(self, place: str) -> set[int]:
        """The nodes that a node's number or a set's name stands for."""
        if place.isdecimal():
            return {int(place)}
        if place not in self._listed:
            self._listed[place] = set()
            for card in self._cards:
                if card.parameters["NSET"] == place:
                    self._listed[place] |= self._members(card)
        return self._listed[place]

    def _members(self, card: Card) -> set[int]:
        if card.keyword == "NODE":
            return {int(line[0]) for line in card.lines}
        if "GENERATE" not in card.parameters:
            return {node for word in card.words for node in self.nodes(word)}
        runs = [range(int(first), int(last) + 1, int(step[0]) if step else 1) for first, last, *step in card.lines]
        check_declared_size("a node set of the deck", [sum(map(len, runs))], _BYTES_A_NODE)
        return {node for run in runs for node in run}


def _add_elements(deck: Deck, card: Card) -> None:
    """CalculiX expands beams, shells and plane elements into solids, with new nodes across the section."""
    kind = card.parameters.get("TYPE", "")
    if _PLANE.match(kind):
        deck.is_axisymmetric = deck.is_axisymmetric or kind.startswith("CAX")
        deck.plane_nodes |= {int(node) for line in card.lines for node in line[1:]}
    elif _BEAM.fullmatch(kind):
        for _, *nodes in card.lines:
            deck.expansions.update(zip(map(int, nodes), (8, 4, 8) if len(nodes) == 3 else (4, 4)))
    elif shell := _SHELL.fullmatch(kind):
        size = int(shell[1])
        counts = [2] * size if size <= 4 else [3] * (size // 2) + [2] * (size // 2)
        for _, *nodes in card.lines:
            deck.expansions.update(zip(map(int, nodes), counts))


def _unexpanded_nodes(card: Card) -> list[int]:
    """The nodes of a card's solids, springs and masses. An element may run over several lines."""
    kind = card.parameters.get("TYPE", "") if card.keyword == "ELEMENT" else ""
    size = int(solid[1]) if (solid := _SOLID.match(kind)) else _POINT_ELEMENTS.get(kind)
    return [int(word) for k, word in enumerate(card.words) if k % (size + 1)] if size else []


def _local_axes(card: Card, nodes: set[int], cards: list[Card]) -> dict[int, Array]:
    """The local directions that a *TRANSFORM gives to each of its nodes, from its two points a and b.

    In a rectangular system x is along a, and b lies in the x-y plane. In a cylindrical one the axis runs from a to b,
    and the directions are radial, tangential and axial.
    """
    a, b = np.reshape([_real(word) for word in [*card.lines[0], *[""] * 6][:6]], (2, 3))
    if card.parameters.get("TYPE", "R")[:1] != "C":
        x, z = _unit(a), _unit(np.cross(a, b))
        return dict.fromkeys(nodes, np.array([x, np.cross(z, x), z]))
    axial = _unit(b - a)
    axes = {}
    for number, *coordinates in (line for each in cards if each.keyword == "NODE" for line in each.lines):
        if int(number) in nodes:
            point = np.array([_real(word) for word in [*coordinates, "", "", ""][:3]])
            tangential = _unit(np.cross(axial, point - a))
            axes[int(number)] = np.array([np.cross(tangential, axial), tangential, axial])
    return axes


def _unit(vector: Array) -> Array:
    """The vector with length 1. Zero stays zero, since a point on the axis of a cylinder has no radial direction."""
    return vector / (np.linalg.norm(vector) or 1.0)
