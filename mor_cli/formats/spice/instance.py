"""One copy of a subcircuit, as its elements see it."""

from collections.abc import Mapping
from dataclasses import dataclass

from mor_cli.formats.spice.cards import Card
from mor_cli.formats.spice.circuit import Circuit
from mor_cli.formats.spice.deck import Deck, Definition
from mor_cli.formats.spice.scope import Scope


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
        if (number := self.local.get(name := name.lower())) is None:
            if (number := self.shared_node(name, card)) is None:
                number = self.circuit.node(self.prefix + name)
            self.local[name] = number
        return number

    def shared_node(self, name: str, card: Card) -> int | None:
        """Ground or a global node, if the name is that of one."""
        if name[0] not in "0g$" and name not in self.deck.global_nodes:
            return None
        dialects, others = self.deck.dialects, None
        if name == "gnd!":
            others = dict.fromkeys(("ngspice", "ltspice", "pspice"), "a node of its own")
        elif name == "gnd" and dialects.told == "pspice":
            return None
        if name in ("0", "gnd") or (others and dialects.choose(card, "gnd!", "ground", **others) == "ground"):
            return 0
        if name == "ground" and dialects.possible == ["hspice"]:
            return 0
        if name not in self.deck.global_nodes and not name.startswith("$g_"):
            return None
        if name not in self.circuit.global_nodes:
            self.circuit.global_nodes.append(name)
        return self.circuit.node(name)

    def parallel(self, named: Mapping[str, str], card: Card) -> float:
        """How many copies an element stands for. With none, it is not there."""
        if (count := self.scope.value(named["m"], card) if "m" in named else 1.0) < 0:
            raise card.refusal("m counts copies in parallel, so it cannot be negative")
        return self.copies * count

    def branch(self, name: str, card: Card) -> int:
        if (number := self.circuit.branch_numbers.get(self.prefix + name.lower())) is None:
            raise card.refusal(f"there is no inductor or voltage source {name[:30]}; correct the name")
        return number
