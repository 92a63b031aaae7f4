"""What a netlist changes from one run to the next. No one model stands for it, if that bears on the circuit."""

import re
from dataclasses import dataclass, field

from mor_cli.formats.spice.cards import Card
from mor_cli.runtime.errors import InputError

# The options that change the value of a linear element, or add one.
BEARING_OPTIONS = (
    "temp", "tnom", "rshunt", "gshunt", "cshunt", "rseries", "parhier", "scale", "scalm", "resmin", "thev_induc",
)  # fmt: skip
_NAME = re.compile(r"[a-z_][\w.]*")


@dataclass
class Changes:
    """What differs between runs, each with the card that changes it.

    `names` are those of parameters, models, subcircuits and, after a dot, options.
    """

    names: dict[str, Card] = field(default_factory=dict)
    elements: dict[str, Card] = field(default_factory=dict)
    # Names that may be of an element or of something else.
    stepped: dict[str, Card] = field(default_factory=dict)

    def add_step(self, card: Card) -> None:
        """Record what .step [lin|dec|oct] [param | a model's type] NAME … changes, or .data TABLE NAME …"""
        keyword, *words = map(str.lower, card.fields()[0])
        for word in words[1:] if keyword == ".data" else words:
            if not (found := _NAME.match(word)) or word == "list":
                break
            if word not in ("lin", "dec", "oct", "param"):
                self.names[".temp" if word == "temp" else found[0]] = card
                if "param" not in words:
                    self.stepped[found[0]] = card

    def add_command(self, card: Card) -> None:
        """Record what a line of ngspice's .control script changes."""
        command, *rest = card.text.lower().split(None, 1)
        before_value = re.split(r"[=\[]", "".join(rest))[0].replace("@", "").split()
        if command == "alter" and before_value:
            self.elements[before_value[0]] = card
        elif command in ("altermod", "alterparam") and before_value:
            self.names[before_value[0]] = card
        elif command in ("option", "options", "set"):
            assigned = re.findall(r"(\w+)\s*=", card.text.lower())
            self.names |= {f".{name}": card for name in assigned if name in BEARING_OPTIONS}
        elif command in ("source", "circbyline"):
            self.elements["the circuit"] = card


def refusal(card: Card, name: str, can_be_set: bool) -> InputError:
    """The error for a circuit that depends on what this card changes. `can_be_set` says that --at takes the name."""
    changer = card.name if card.text[0] == "." else f"the script's {card.name}"
    way_out = "write the circuit that is meant into the cards, and delete that"
    if can_be_set:
        way_out = f"choose one with --at {name}=VALUE, or several with --sweep {name}=V1,V2,…"
    return card.refusal(f"{changer} gives {name[:30]} other values than the cards alone do; {way_out}")
