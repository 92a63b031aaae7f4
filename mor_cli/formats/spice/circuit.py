"""A circuit with its subcircuits written out and its values computed."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from mor_cli.errors import InputError, listed
from mor_cli.formats.spice.cards import DEEPEST_NESTING, Card, Definition
from mor_cli.formats.spice.expressions import Scope, plain_number
from mor_cli.formats.tree import assume
from mor_cli.runtime.resources import require_memory

_DEVICES = {
    "q": "a bipolar transistor", "m": "a MOS transistor", "j": "a JFET", "z": "a MESFET", "d": "a diode",
    "b": ("a "
    "behavioural source"), "s": "a switch", "w": "a switch", "t": "a transmission line", "o": "a transmission line",
}  # fmt: skip
# These do not change the response at the nominal temperature.
_HARMLESS = {"ic", "tc", "tc1", "tc2", "noisy"}
_VALUE_FIELD = {"r": 3, "c": 3, "l": 3, "e": 5, "g": 5, "f": 4, "h": 4}
_WAVEFORMS = frozenset({"pulse", "sin", "sine", "exp", "pwl", "sffm", "am", "trnoise", "trrandom", "pat"})
_BYTES_AN_ELEMENT = 700


class Source(NamedTuple):
    """`is_idle` marks one with no value, which only measures a current or ties two nodes.

    `constant` is its value if that does not change with time. `varies` marks a waveform or an AC value.
    """

    name: str
    letter: str
    plus: int
    minus: int
    is_idle: bool
    is_own: bool
    constant: float
    varies: bool


@dataclass
class Circuit:
    """Node 0 is ground. A row of `elements` is two nodes, then any controlling nodes or branch, and the value.

    A branch is an element whose current is an unknown: L, V, E, H, and a resistor of zero ohms.
    """

    nodes: dict[str, int] = field(default_factory=lambda: {"0": 0})
    elements: dict[str, list[tuple[float, ...]]] = field(default_factory=lambda: defaultdict(list))
    # Each branch's nodes and inductance, and its number by its name.
    branches: list[tuple[int, int, float]] = field(default_factory=list)
    branch_numbers: dict[str, int] = field(default_factory=dict)
    sources: list[Source] = field(default_factory=list)
    # The global nodes that a subcircuit touches, and the values of the parameters that an instance may set.
    global_nodes: list[str] = field(default_factory=list)
    parameters: dict[str, float] = field(default_factory=dict)

    def node(self, name: str) -> int:
        return self.nodes.setdefault(name, len(self.nodes))

    def add_branch(self, name: str, plus: int, minus: int, inductance: float = 0.0) -> int:
        self.branch_numbers[name] = len(self.branches)
        self.branches.append((plus, minus, inductance))
        return len(self.branches) - 1


def flattened(deck: Definition, definition: Definition, at: Mapping[str, float]) -> Circuit:
    """`at` takes the place of the parameters' own values."""
    if unknown := [name for name in at if name not in definition.parameters | deck.parameters]:
        names = listed(definition.parameters | deck.parameters, 20)
        raise InputError(f"--at {unknown[0]} names no parameter; the circuit has {names or 'none'}")
    count = _element_count(definition, {}, ())
    require_memory(
        count * _BYTES_AN_ELEMENT, f"a circuit of {count:,} elements", "choose a part with --subckt", InputError
    )
    circuit, own = Circuit(), {name: value for name, value in at.items() if name in definition.parameters}
    scope = outer = Scope(deck.parameters, None, dict(at))
    pins = {pin.lower(): circuit.node(pin.lower()) for pin in definition.pins}
    if definition is not deck:
        outer = Scope(deck.parameters, None, {name: value for name, value in at.items() if name not in own})
        scope = Scope(definition.parameters, outer, own)
    _Instance(circuit, deck, definition, "", pins, scope, 1.0).expand()
    circuit.global_nodes *= definition is not deck
    free, used = outer.used, scope.used
    for name, (text, card) in definition.parameters.items() if definition is not deck else ():
        # An instance may set those of a .param card too, unless they are derived from others.
        if name in definition.declared or name in own or plain_number(text.lower().strip("{}'")) is not None:
            with suppress(InputError):  # one that nothing uses may have no value
                circuit.parameters[name] = scope.value(name, card)
            free |= {name: used[name]} if name in used else {}
    if free:
        values = listed(f"{name}={value:g}" for name, value in free.items())
        assume(f"these parameters were frozen at the file's values: {values}; set others with --at NAME=VALUE")
    return circuit


def _element_count(definition: Definition, counts: dict[Definition, int], callers: tuple[Definition, ...]) -> int:
    """Found without writing anything out, so that a loop or an explosion of copies is refused at once."""
    if definition not in counts:
        total = len(definition.elements)
        for card in (card for card in definition.elements if card.text[0] in "xX"):
            called = _called(definition, card)
            if called is definition or called in callers:
                raise card.refusal(f"{called.name} contains itself; remove that instance")
            if len(callers) >= DEEPEST_NESTING:
                raise card.refusal(f"subcircuits are nested more than {DEEPEST_NESTING} deep; flatten some of them")
            total += _element_count(called, counts, (*callers, definition))
        counts[definition] = total
    return counts[definition]


def _called(definition: Definition, card: Card) -> Definition:
    words = card.fields()[0]
    if (called := definition.find(words[-1])) is None:
        raise card.refusal(f"there is no subcircuit {words[-1]}; add it, or .include its file")
    if len(words) - 2 != len(called.pins):
        raise card.refusal(
            f"{called.name} has {len(called.pins)} pins, and {len(words) - 2} nodes are given; correct them"
        )
    return called


@dataclass
class _Instance:
    """`local` maps the names of its nodes to the circuit's numbers. It stands for `copies` in parallel."""

    circuit: Circuit
    deck: Definition
    definition: Definition
    prefix: str
    local: dict[str, int]
    scope: Scope
    copies: float

    def expand(self) -> None:
        # These name other elements, which may stand below them.
        later = []
        for card in self.definition.elements:
            letter = card.text[0].lower()
            if letter in "fhk":
                later.append(card)
            elif letter in "rcleg":
                self._valued(letter, card)
            elif letter in "vi":
                self._source(letter, card)
            elif letter == "x":
                self._subcircuit(card)
            else:
                what = _DEVICES.get(letter, "no linear element")
                raise card.refusal(
                    f"{card.text.split()[0][:30]} is {what}; replace it by R, L, C, K, E, F, G and H elements"
                )
        for card in later:
            self._coupling(card) if card.text[0] in "kK" else self._valued(card.text[0].lower(), card)

    def _node(self, name: str) -> int:
        if (number := self.local.get(name := name.lower())) is None:
            is_global = name in self.deck.global_nodes
            number = 0 if name in ("0", "gnd", "gnd!") else self.circuit.node(name if is_global else self.prefix + name)
            if number and is_global and name not in self.circuit.global_nodes:
                self.circuit.global_nodes.append(name)
            self.local[name] = number
        return number

    def _valued(self, letter: str, card: Card) -> None:
        (words, named), circuit, place = card.fields(), self.circuit, _VALUE_FIELD[letter]
        if letter in "eg" and len(words) == place + 2 and words[3].lower() in ("vcvs", "vccs"):
            del words[3]
        if named:
            words += [named.pop(key) for key in (letter, "resistance", "capacitance", "inductance") if key in named]
        if len(words) != place + 1 or not named.keys() <= _HARMLESS | {"m"} or words[3].lower() == "poly":
            raise card.refusal(
                f"{words[0][:30]} must be {'two nodes' if place == 3 else 'two nodes, what controls it,'} and one "
                "constant "
                "value; write models, parasitics and expressions of signals as elements of their own"
            )
        value, copies = self.scope.value(words[place], card), self._copies(named, card)
        name, plus, minus = self.prefix + words[0].lower(), self._node(words[1]), self._node(words[2])
        if letter == "c" or (letter == "r" and value):
            circuit.elements[letter].append((plus, minus, copies * value if letter == "c" else copies / value))
        elif letter in "rl":
            circuit.add_branch(name, plus, minus, value / copies)
        elif letter in "eg":
            controls = self._node(words[3]), self._node(words[4])
            own = (circuit.add_branch(name, plus, minus),) if letter == "e" else (plus, minus)
            circuit.elements[letter].append((*own, *controls, value if letter == "e" else value * copies))
        else:
            own = (circuit.add_branch(name, plus, minus),) if letter == "h" else (plus, minus)
            gain = value / self.copies * (1 if letter == "h" else copies)
            circuit.elements[letter].append((*own, self._branch(words[3], card), gain))

    def _source(self, letter: str, card: Card) -> None:
        words, named = card.fields()
        if len(words) < 3:
            raise card.refusal(f"{words[0][:30]} needs two nodes; add them")
        plus, minus = self._node(words[1]), self._node(words[2])
        is_idle = all(word == "dc" or plain_number(word) == 0 for word in map(str.lower, [*words[3:], *named.values()]))
        if letter == "v":
            self.circuit.add_branch(self.prefix + words[0].lower(), plus, minus)
        constant, varies = self._constant([*words[3:], *(word for pair in named.items() for word in pair)], card)
        constant *= self._copies(named, card) if letter == "i" and constant else 1
        name = self.prefix + words[0]
        self.circuit.sources.append(Source(name, letter, plus, minus, is_idle, not self.prefix, constant, varies))

    def _constant(self, words: list[str], card: Card) -> tuple[float, bool]:
        """A source's value, if it has no waveform; and whether it has that or an AC value."""
        words = [word.lower() for word in words]
        value = words[words.index("dc") + 1 :] if "dc" in words else words
        if value and value[0] != "ac" and not _WAVEFORMS.intersection(words):
            with suppress(InputError):
                return self.scope.value(value[0], card), "ac" in words
        return 0.0, bool(words)

    def _coupling(self, card: Card) -> None:
        words, named = card.fields()
        words += named.values()
        if len(words) < 4 or abs(factor := self.scope.value(words[-1], card)) > 1:
            raise card.refusal(f"{words[0][:30]} must be two inductors and a coefficient from −1 to 1; correct it")
        coils = [self._branch(word, card) for word in words[1:-1]]
        if len(set(coils)) < len(coils) or min(self.circuit.branches[coil][2] for coil in coils) <= 0:
            raise card.refusal(f"{words[0][:30]} must couple different inductors, each above 0 H; correct it")
        self.circuit.elements["k"] += [
            (first, second, factor) for first in coils for second in coils if first != second
        ]

    def _subcircuit(self, card: Card) -> None:
        called, (words, named) = _called(self.definition, card), card.fields()
        copies = self.copies if "m" in called.parameters else self._copies(named, card)
        if unknown := set(named) - set(called.parameters) - {"m"}:
            assume(
                f"{called.name} declares no parameter {min(unknown)}, which line {card.line} of {card.file} gives it"
            )
        scope = Scope(
            called.parameters, self.scope, {name: self.scope.value(text, card) for name, text in named.items()}
        )
        pins = {pin.lower(): self._node(word) for pin, word in zip(called.pins, words[1:])}
        _Instance(self.circuit, self.deck, called, f"{self.prefix}{words[0].lower()}.", pins, scope, copies).expand()

    def _copies(self, named: dict[str, str], card: Card) -> float:
        if (count := self.scope.value(named["m"], card) if "m" in named else 1.0) <= 0:
            raise card.refusal("m counts copies in parallel, so it must be above 0")
        return self.copies * count

    def _branch(self, name: str, card: Card) -> int:
        if (number := self.circuit.branch_numbers.get(self.prefix + name.lower())) is None:
            raise card.refusal(f"there is no inductor or voltage source {name[:30]}; correct the name")
        return number
