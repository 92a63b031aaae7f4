"""The text of a SPICE subcircuit, in words that its simulator takes."""

import re
import textwrap
from collections.abc import Iterable, Mapping

from mor_cli.exports.names import printable
from mor_cli.formats.spice.frozen import guard_cards
from mor_cli.linalg.arrays import Array
from mor_cli.models.ports import GROUND
from mor_cli.runtime.errors import InputError

# PSpice's limit, which is the lowest.
_LONGEST_LINE = 132
# The largest resistance that HSPICE takes as it is.
_TIE_OHMS = 1e15
# One word that starts no comment, and that does not join the next line to its own.
_NAME = re.compile(r"""(?!//|\$(?![a-z]_\w)|params:)[^\s=(),;{}'"]+(?<!\\)""", re.IGNORECASE)


def is_name(text: str) -> bool:
    """Whether a netlist can hold it as the name of a subcircuit or a pin."""
    return text.isprintable() and bool(_NAME.fullmatch(text))


class Cards:
    """The cards so far. Inner nodes start with `prefix`, which no pin does.

    HSPICE takes expressions in quotes and no `params:`, and PSpice only the reverse. ngspice and LTspice take both.
    """

    def __init__(self, pins: list[str], is_for_hspice: bool) -> None:
        self._lines: list[str] = []
        self.count = 0  # of the elements
        self._quotes = "''" if is_for_hspice else "{}"
        self._before_parameters = "" if is_for_hspice else "params: "
        self.prefix = "n_"
        while any(pin.lower().startswith(self.prefix) for pin in pins):
            self.prefix = f"n{self.prefix}"

    def nodes(self, letter: str, count: int) -> list[str]:
        """Names for inner nodes or parameters."""
        return [f"{self.prefix}{letter}{k + 1}" for k in range(count)]

    def add(self, letter: str, value: float, *nodes: str) -> None:
        """An element, unless its value is zero."""
        if value:
            self._element(letter, nodes, repr(float(value)))

    def weighted(self, letter: str, terms: Array, weights: list[str], *nodes: str) -> None:
        """A current source whose value is Σ terms[k]·weights[k], in parameters of the subcircuit.

        A long sum is divided among sources in parallel, since simulators continue an expression in different ways.
        """
        products = " ".join(f"{term:+}*{weight}" for term, weight in zip(terms.tolist(), weights) if term)
        room = _LONGEST_LINE - len(f"{letter}{self.count + len(weights)} {' '.join(nodes)} {self._quotes}")
        for summand in _wrapped(products, room):
            self._element(letter, nodes, self._quoted(summand.replace(" ", "").removeprefix("+")))

    def feed(self, targets: list[str], gains: Array, controls: list[str]) -> None:
        """A current gains[i, j]·v(controls[j]) into each targets[i]. Two opposite gains share one source."""
        for target, row in zip(targets, gains):
            waiting = {control: gain for control, gain in zip(controls, row.tolist()) if gain}
            while waiting:
                control = next(iter(waiting))
                gain = waiting.pop(control)
                opposite = next((other for other, own in waiting.items() if own == -gain), GROUND)
                waiting.pop(opposite, None)
                self.add("G", gain, GROUND, target, control, opposite)

    def tie(self, node: str) -> None:
        """A path to ground for direct current, which some simulators demand. Its current and its noise vanish."""
        self.add("R", _TIE_OHMS, node, GROUND)

    def conductance(self, siemens: float, plus: str, minus: str = GROUND) -> None:
        """A conductance without noise: a tie, and a source that its own voltage controls."""
        self.add("R", _TIE_OHMS, plus, minus)
        self.add("G", siemens - 1 / _TIE_OHMS, plus, minus, plus, minus)

    def line(self, near: str, far: str, delay: float) -> None:
        """An ideal line of 1 Ω over ground."""
        self._element("T", (near, GROUND, far, GROUND), f"Z0=1 TD={float(delay)!r}")

    def define(self, name: str, expression: str) -> None:
        """A parameter within the subcircuit."""
        self._lines.append(f".param {name}={self._quoted(expression)}")

    def guard(self, ranges: Mapping[str, tuple[float, float]]) -> None:
        """Makes the simulator stop if one of these parameters is outside its range."""
        for (name, (low, high)), node in zip(ranges.items(), self.nodes("g", len(ranges))):
            self._lines += guard_cards(name, low, high, node, self._quotes)
            self.count += 1

    def start(self, node: str, volts: float) -> None:
        """A transient analysis begins with the node at this voltage."""
        self._lines.append(f".ic v({node})={float(volts)!r}")

    def file(
        self,
        comments: Iterable[str],
        name: str,
        pins: list[str],
        parameters: Mapping[str, float],
        global_parameters: Mapping[str, float],
        global_nodes: list[str],
    ) -> str:
        """The subcircuit, after its comments and what it needs at the top level."""
        if unspellable := [word for word in (*parameters, *global_parameters, *global_nodes) if not is_name(word)]:
            raise InputError(f"SPICE cannot spell {unspellable[0][:30]!r}; rename it in the model's file")
        cards = [f".global {node}" for node in global_nodes]
        cards += [f".param {key}={value!r}" for key, value in global_parameters.items()]
        cards.append(f".subckt {name} {' '.join(pins)}")
        if parameters:
            settings = " ".join(f"{key}={value!r}" for key, value in parameters.items())
            cards.append(f"+ {self._before_parameters}{settings}")
        cards += [*self._lines, f".ends {name}"]
        lines = [f"* {line}" for text in comments for line in textwrap.wrap(printable(text), _LONGEST_LINE - 2)]
        return "\n".join([*lines, *map(_continued, cards), ""])

    def _element(self, letter: str, nodes: Iterable[str], value: str) -> None:
        self.count += 1
        self._lines.append(f"{letter}{self.count} {' '.join(nodes)} {value}")

    def _quoted(self, expression: str) -> str:
        return f"{self._quotes[0]}{expression}{self._quotes[1]}"


def _continued(card: str) -> str:
    return card if len(card) <= _LONGEST_LINE else "\n+ ".join(_wrapped(card, _LONGEST_LINE - 2))


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
