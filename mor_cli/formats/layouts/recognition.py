"""Telling a post-layout netlist from a linear circuit, with a look at all but its R and C."""

import re
from collections.abc import Iterator
from enum import Enum, auto
from functools import lru_cache
from pathlib import Path

from mor_cli.formats.layouts.spice_cards import WITH_A_MODEL, nodes_and_rest
from mor_cli.formats.notes import collected
from mor_cli.formats.registry import SPEF, format_to_read
from mor_cli.formats.spice.cards import Card, Files
from mor_cli.formats.spice.definitions import Definition
from mor_cli.formats.spice.dialects import Dialects
from mor_cli.formats.spice.sorting import deck_of
from mor_cli.formats.tree import DamagedFile, decoding
from mor_cli.runtime.errors import InputError

# A subcircuit of a state-space model couples each pin with every other. With more pins than these, that outweighs it.
_FEW_PINS = 8
_DECLARED_TERMINAL = re.compile(rb"\*\|I\b")


class Contents(Enum):
    LINEAR = auto()
    # Subcircuits of R and C alone, which could be reduced either way.
    MANY_PINS = auto()
    LAYOUT = auto()


def contents_of(path: Path) -> Contents:
    """Of a netlist or a SPEF file. One that cannot be read counts as linear, whose reader then says why."""
    try:
        return _contents(path.absolute(), (stat := path.stat()).st_size, stat.st_mtime_ns)
    except (InputError, DamagedFile, OSError):
        return Contents.LINEAR


@lru_cache(maxsize=2)
def _contents(path: Path, size: int, modified: int) -> Contents:
    if format_to_read(path) is SPEF or _DECLARED_TERMINAL.search(path.read_bytes()):
        return Contents.LAYOUT
    has_passives = False

    def other_cards() -> Iterator[Card]:
        nonlocal has_passives
        for card in Files(dialects).cards(path):
            if card.text[0] in "rRcC":
                has_passives = True
            else:
                yield card

    with collected(), decoding():
        deck = deck_of(other_cards(), dialects := Dialects(None))
    if not has_passives:
        return Contents.LINEAR
    definitions = [deck, *deck.descendants()]
    calls = {_called(each, card) for each in definitions if each is not deck for card in each.elements}
    outermost = [each for each in deck.children.values() if each not in calls]
    is_run = any(card.text[0] in "vViI" for card in deck.elements)
    if _has_devices([deck] if is_run else [deck, *outermost]):
        return Contents.LAYOUT
    is_only_rc = all(card.text[0] in "xX" for each in definitions for card in each.elements) and not deck.elements
    if not is_only_rc or sum(len(each.pins) for each in outermost) <= _FEW_PINS:
        return Contents.LINEAR
    # Calibre writes a subcircuit for each net, into a file of their own.
    return Contents.MANY_PINS if len(outermost) == 1 else Contents.LAYOUT


def _called(definition: Definition, card: Card) -> Definition | None:
    rest = [word for word in nodes_and_rest(card)[1] if word != "/"] if card.text[0] in "xX" else []
    return definition.find(rest[0]) if rest else None


def _has_devices(roots: list[Definition]) -> bool:
    """Whether they hold, at any depth and outside any .if, a semiconductor or a subcircuit that is not defined."""
    seen = set(roots)
    for definition in roots:
        depth = 0
        for card in definition.elements:
            depth += card.text.lower().startswith(".if") - card.text.lower().startswith(".endif")
            if not depth and card.text[0].lower() in WITH_A_MODEL:
                if (called := _called(definition, card)) is None:
                    return True
                if called not in seen:
                    seen.add(called)
                    roots.append(called)
    return False
