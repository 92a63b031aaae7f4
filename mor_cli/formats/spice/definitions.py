"""A netlist as its subcircuits, with what the dot cards say."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from mor_cli.formats.spice.cards import Card
from mor_cli.formats.spice.changes import Changes, refusal
from mor_cli.formats.spice.dialects import Dialects
from mor_cli.runtime.errors import InputError

# The name m within an expression, where it may also be a node in V(…).
_USES_M = re.compile(r"(?i)[{'][^}']{0,200}(?<![\w.])m\b(?!\s*=)")
_SIGNAL = re.compile(r"(?i)\b[vi]\s*\([^()]*\)")

# An expression, and the card that it stands on.
Expression = tuple[str, Card]


@dataclass(eq=False)
class Definition:
    """A subcircuit. Its `fault` is raised only if it is used."""

    name: str = ""
    pins: tuple[str, ...] = ()
    parent: "Definition | None" = None
    parameters: dict[str, Expression] = field(default_factory=dict)
    # The parameters on its own card.
    declared: tuple[str, ...] = ()
    functions: dict[str, tuple[list[str], Expression]] = field(default_factory=dict)
    models: dict[str, Card] = field(default_factory=dict)
    # With the cards of any .if among them.
    elements: list[Card] = field(default_factory=list)
    children: dict[str, "Definition"] = field(default_factory=dict)
    fault: InputError | None = None

    def find(self, name: str) -> "Definition | None":
        """The subcircuit of this name, as it is defined here or in an enclosing one."""
        return self.children.get(name.lower()) or (self.parent.find(name) if self.parent else None)

    def model(self, name: str) -> Card | None:
        """The .model card of this name, here or in an enclosing subcircuit."""
        return self.models.get(name.lower()) or (self.parent.model(name) if self.parent else None)

    @cached_property
    def has_own_m(self) -> bool:
        """Whether m is one of its parameters, and so does not count copies of it."""
        texts = [*(card.text for card in self.elements), *(f"{{{text}" for text, _ in self.parameters.values())]
        return "m" in self.parameters or any(_USES_M.search(_SIGNAL.sub("", text)) for text in texts)

    def descendants(self) -> Iterator["Definition"]:
        """The subcircuits that are defined within this one, at any depth."""
        for child in self.children.values():
            yield child
            yield from child.descendants()


@dataclass(eq=False)
class Deck(Definition):
    """The top level of a netlist."""

    dialects: Dialects = field(default_factory=Dialects)
    global_nodes: set[str] = field(default_factory=set)
    options: dict[str, Expression] = field(default_factory=dict)
    missing_files: list[str] = field(default_factory=list)
    changes: Changes = field(default_factory=Changes)
    # The second of two different .model cards with one name.
    redefined: set[Card] = field(default_factory=set)
    # Raised whichever subcircuit is chosen.
    general_fault: InputError | None = None

    def require_fixed(self, name: str, is_parameter: bool = True) -> None:
        """Refuse the netlist if its runs change this parameter, model, subcircuit or, after a dot, option."""
        if card := self.changes.names.get(name):
            can_be_set = is_parameter and (name == ".temp" or name[0] != ".")
            raise refusal(card, name.lstrip("."), can_be_set)

    @cached_property
    def multiplied(self) -> set[str]:
        """The subcircuits that any instance gives an m."""
        calls = (
            card.fields() for each in (self, *self.descendants()) for card in each.elements if card.text[0] in "xX"
        )
        return {words[-1].lower() for words, named in calls if "m" in named}
