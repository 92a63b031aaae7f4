"""One copy of a subcircuit, as its elements see it."""

from collections.abc import Mapping
from dataclasses import dataclass

from mor_cli.formats.spice.cards import Card
from mor_cli.formats.spice.circuit import Circuit
from mor_cli.formats.spice.definitions import Deck, Definition
from mor_cli.formats.spice.scope import Scope

_GROUND, _NODE = "ground", "a node of its own"
# What each name usually is, and the simulators that have it the other way.
_GROUNDS = {
    "gnd": (_GROUND, ("pspice",)),
    "gnd!": (_GROUND, ("ngspice", "ltspice", "pspice")),
    "ground": (_NODE, ("hspice",)),
}


@dataclass(slots=True)
class Instance:
    """`local` maps the names of its nodes to the circuit's numbers. It stands for `copies` in parallel."""

    circuit: Circuit
    deck: Deck
    definition: Definition
    prefix: str
    local: dict[str, int]
    scope: Scope
    copies: float

    def node(self, name: str, card: Card) -> int:
        """The circuit's number for a node that a card of this instance names."""
        if (number := self.local.get(name := name.lower())) is None:
            if (number := self.shared_node(name, card)) is None:
                number = self.circuit.node(self.prefix + name)
            self.local[name] = number
        return number

    def shared_node(self, name: str, card: Card) -> int | None:
        """Ground or a global node, if the name is that of one."""
        if name[0] not in "0g${" and name not in self.deck.global_nodes:
            return None
        if name[0] == "{":
            raise card.refusal(f"{card.name} has an expression for a node; write the node's name")
        if name == "0" or (name in _GROUNDS and self._is_ground(name)):
            return 0
        if name not in self.deck.global_nodes and not name.startswith("$g_"):
            return None
        if name not in self.circuit.global_nodes:
            self.circuit.global_nodes.append(name)
        return self.circuit.node(name)

    def _is_ground(self, name: str) -> bool:
        usual, dissenters = _GROUNDS[name]
        others = dict.fromkeys(dissenters, _NODE if usual == _GROUND else _GROUND)
        return self.deck.dialects.by_convention(f"the node {name}", usual, is_plain=True, **others) == _GROUND

    def parallel(self, named: Mapping[str, str], card: Card) -> float:
        """How many copies an element stands for. With none, it is not there."""
        if (count := self.scope.value(named["m"], card) if "m" in named else 1.0) < 0:
            raise card.refusal("m counts copies in parallel, so it cannot be negative")
        return self.copies * count

    def branch(self, name: str, card: Card) -> int:
        """The number of the branch of one of this instance's inductors or voltage sources."""
        if (number := self.circuit.branch_numbers.get(self.prefix + name.lower())) is None:
            raise card.refusal(f"there is no inductor or voltage source {name[:30]}; correct the name")
        return number
