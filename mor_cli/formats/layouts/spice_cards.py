"""Telling a card's nodes from the rest of it, without knowing its model."""

import math
import re
from collections.abc import Iterator

from mor_cli.formats.spice.cards import Card
from mor_cli.formats.spice.expressions import bare_number, number, plain_number
from mor_cli.models.layout import Transistor

# The elements whose nodes are all the words before their model or subcircuit.
WITH_A_MODEL = "xmqjzdn"
_NODES = dict.fromkeys("rclvibfhweg", 2) | dict.fromkeys("sto", 4)
_IS_ODD = re.compile(r"""[=,(){}'"]""")
_WORD = re.compile(r"""[^\s=,(){}'"@%~]+""")
VOLTAGE = re.compile(r"(?i)\bv\s*\([^()]*\)")
_SIZES = ("w", "l", "nfin", "nf", "m", "mult")
# A square or a fin of an n-channel that is on, and a gate's square metre or fin. Processes differ threefold.
_OHMS_A_SQUARE, _FARADS_AN_AREA, _FARADS_A_FIN = 5e3, 1e-2, 5e-17
# A longer channel is in micrometres, as a kit with `.option scale` has it.
_LONGEST_IN_METRES = 1e-3
# In CDL, a comment names the model of a designed part.
_MODEL_IN_A_COMMENT = re.compile(r"(?i)\$(?:\[|\.model|sub\b)")


def plain_value(words: list[str], text: str, line: str) -> float | None:
    """The ohms or farads of a plain R or C, which has just two nodes and a number that simulators read alike."""
    if len(words) != 4 or _IS_ODD.search(text) or ("$" in line and _MODEL_IN_A_COMMENT.search(line)):
        return None
    word = words[3].lower()
    if (value := bare_number(word)) is None:
        written = number(word)
        if written is None or (written.others and written.suffix != "a"):
            return None
        value = written.value
    return value if math.isfinite(value) and (value >= 0 or text[0] in "cC") else None


def nodes_and_rest(card: Card) -> tuple[list[str], list[str]]:
    """The words of an element that are sure to be nodes, and those that follow, with the parameters last."""
    (_, *words), named = card.fields()
    letter = card.text[0].lower()
    count = _NODES.get(letter, 0)
    if letter in WITH_A_MODEL:
        count = len(words) - 1
        while letter != "x" and count > 0 and (words[count].lower() == "off" or bare_number(words[count].lower())):
            count -= 1
        if letter == "x" and "/" in words:  # as in CDL
            count = words.index("/")
    count = max(count, 0)
    return words[:count], [*words[count:], *(f"{name}={value}" for name, value in sorted(named.items()))]


def other_references(card: Card, rest: list[str]) -> str:
    """The part of an element that may name further nodes or elements."""
    letter = card.text[0].lower()
    if letter in WITH_A_MODEL + "vi":
        words = [word for word in rest if "=" not in word] if letter in WITH_A_MODEL else []
        return " ".join([*words, *VOLTAGE.findall(card.text)])
    return " ".join(rest) if letter in _NODES else card.text


def transistor_of(card: Card, nodes: list[str]) -> Transistor | None:
    """None unless the card is a MOS transistor with its size in numbers. A process kit wraps one in a subcircuit."""
    letter, named = card.text[0].lower(), card.fields()[1]
    if letter not in "mxn" or len(nodes) < 4:
        return None
    sizes = {name: plain_number(named[name].lower()) or 0.0 for name in _SIZES if name in named}
    if not all(0 < size < math.inf for size in sizes.values()):
        return None
    copies = sizes.get("m", 1.0) * sizes.get("mult", 1.0)
    if "w" in sizes and "l" in sizes:
        width, length = sizes["w"], sizes["l"]
        area = width * length * (1e-12 if length > _LONGEST_IN_METRES else 1.0)
        return Transistor(copies * width / length / _OHMS_A_SQUARE, copies * area * _FARADS_AN_AREA)
    if "nfin" in sizes:
        fins = copies * sizes["nfin"] * sizes.get("nf", 1.0)
        return Transistor(fins / _OHMS_A_SQUARE, fins * _FARADS_A_FIN)
    return None


def comparable(text: str) -> str:
    """In lower case, and with each assigned number in one spelling."""

    def respelled(found: re.Match[str]) -> str:
        value = plain_number(found[1])
        return f"={found[1]}" if value is None else f"={value:.9g}"

    return re.sub(r"\s*=\s*([^\s,()]*)", respelled, text.lower())


def names_in(text: str) -> Iterator[str]:
    """Whatever the text may mean as the name of a node or an element, in lower case: x1.r2[i] may mean r2."""
    for word in _WORD.findall(text.lower()):
        for name in {word, word.rpartition("[")[0], word.strip("[]"), *re.split(r"[-+*/]", word)}:
            yield name
            yield from (name[found.end() :] for found in re.finditer(r"[.:/]", name))
