"""Which simulator a netlist was written for, and what to do where they read it differently."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from mor_cli.formats.spice.cards import Card

TITLES = {"ngspice": "ngspice", "ltspice": "LTspice", "pspice": "PSpice", "hspice": "HSPICE"}
# What only some of them write, the surest first. A mark that contradicts the earlier ones is passed over.
_MARKS = (
    (r"^[ \t]*\.control\b|^v.*\sportnum\b", {"ngspice"}),
    (r"^[ \t]*\.backanno\b|^\*.*\.asc[ \t]*$|^[lcv].*\s(?:rser|rpar|cpar|lser)[ \t]*=", {"ltspice"}),
    (r"^[ \t]*\.(?:options?\s.*\b(?:post|ingold|parhier)|protect|alter|macro)\b", {"hspice"}),
    (r"^[ \t]*[^*\s].*\s\$N_\d|^([rlc])_\1\d|^[.+].*\bt_measured\b", {"pspice"}),
    (r"^[ \t]*[^*\s].*(?:\bparams:|\{)", {"ngspice", "ltspice", "pspice"}),
)
# Marks are looked for in so many characters at each end of a file, and of each line.
_SEARCHED, _SEARCHED_IN_A_LINE = 100_000, 300

Reading = TypeVar("Reading")


class Dialects:
    """Those that a netlist may be in. `told` is the one that --read-as names."""

    def __init__(self, told: str | None = None) -> None:
        self.told, self.possible, self._asked = told, [told] if told else list(TITLES), set[str]()

    def learn_from(self, text: str) -> None:
        """By its cards, and then by the simulators that its comments name."""
        ends = text if len(text) < 2 * _SEARCHED else f"{text[:_SEARCHED]}\n{text[-_SEARCHED:]}"
        ends = "\n".join(line[:_SEARCHED_IN_A_LINE] for line in ends.lower().split("\n"))
        named = {name for name in TITLES if re.search(rf"(?m)^\*.*\b{name}\b", ends)}
        for names in (*(names for pattern, names in _MARKS if re.search(pattern, ends, re.I | re.M)), named):
            self.possible = [name for name in self.possible if name in names] or self.possible

    def warn_once(self, card: "Card", message: str) -> None:
        if message not in self._asked:
            self._asked.add(message)
            card.warn(message)

    def choose(self, card: "Card", subject: str, usual: Reading, **others: Reading) -> Reading:
        """`usual` is the likeliest meaning, and that of every dialect that is not among the `others`.

        There is a warning, once for each `subject`, unless every dialect that is still possible has that meaning.
        """
        readings = {name: others.get(name, usual) for name in self.possible}
        taken = usual if usual in readings.values() else readings[self.possible[0]]
        if not self.told and subject not in self._asked and any(each != usual for each in readings.values()):
            self._asked.add(subject)
            _warn(card, subject, taken, {name: others.get(name, usual) for name in (*others, *TITLES)})
        return taken


def _warn(card: "Card", subject: str, taken: object, readings: Mapping[str, object]) -> None:
    def text(reading: object) -> str:
        return f"{reading:g}" if isinstance(reading, float) else str(reading)

    other = next(name for name in readings if readings[name] != taken)
    card.warn(
        f"simulators differ on {subject} in {card.name}. It was read as {text(taken)}, and {TITLES[other]} has "
        f"{text(readings[other])}; say whose netlist it is with --read-as {', '.join(list(TITLES)[:-1])} or hspice"
    )
