"""The delays of a subcircuit. Each is an ideal line of 1 Ω, whose far end is matched."""

import re

import numpy as np

from mor_cli.exports.spice_cards import Cards
from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Delays

_LINE = re.compile(r"(?m)^[ \t]*T\d+ (n+_([uy])(\d+)) 0 (n+_[aq]\3) 0 Z0=1 TD=(\S+)[ \t\r]*\n")
_MATCHED = r"(?m)^[ \t]*G\d+ {0} 0 {0} 0 0\.999999999999999[ \t\r]*$"


def behind_lines(cards: Cards, nodes: list[str], letter: str, delays: Array) -> list[str]:
    """Adds a line from each node that has a delay, and returns the far ends, or for no delay the node itself."""
    ends = [far if delay else near for near, far, delay in zip(nodes, cards.nodes(letter, len(nodes)), delays)]
    for near, far, delay in zip(nodes, ends, delays):
        if delay:
            cards.line(near, far, delay)
    return ends


def without_lines(text: str, inputs: int, outputs: int) -> tuple[str, Delays | None]:
    """The subcircuit with the two ends of each such line joined, and the delays that this takes out.

    An input's node has a voltage source, so a matched line passes on that voltage. An output's node has currents, which
    see the same 1 Ω with the line as without it.
    """
    delays = {"u": np.zeros(inputs), "y": np.zeros(outputs)}
    for near, side, number, far, delay in _LINE.findall(text):
        if not (re.search(_MATCHED.format(far), text) and float(delay) > 0):
            raise ValueError(f"the line to {far} is not matched")
        delays[side][int(number) - 1] = float(delay)
        text = re.sub(rf"(?m)^[ \t]*T\d+ {near} .*\n", "", text, count=1)
        text = re.sub(rf"\b{far}\b", near, text)
    return text, Delays(delays["u"], delays["y"]).unless_zero()
