"""The cards of a netlist and of the files that it includes, sorted into subcircuit definitions."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from mor_cli.errors import InputError
from mor_cli.formats.text import decoded
from mor_cli.formats.tree import assume

# Of files within files, and of subcircuits within subcircuits.
DEEPEST_NESTING = 50
_MOST_INCLUDES = 10_000
_INLINE_COMMENT = re.compile(r";|(?:^|\s)(?:\$(?:\s|$)|//)|\s\$")
_WORD = re.compile(r"""(?:\{[^}]*\}|'[^']*'|"[^"]*"|[^\s,(){}'"])+""")
_NEEDS_CARE = re.compile(r"""[=:,(){}'"]""")
_ASSIGNED = re.compile(r"([A-Za-z_][\w.]*)\s*=(?!=)")
_INCLUDE = re.compile(r"""(?im)^[ \t]*\.(inc|include|lib)[ \t]+("[^"\n]*"|'[^'\n]*'|\S+)[ \t]*(\w*)""")
_LIKE_AN_ELEMENT = re.compile(r"(?i)[rlcvi]\w*\s+\S+\s+\S+\s+[\d.{]\S*\s*$")
# These change the circuit in ways that are not followed. Any other dot card is an analysis, a model or an option.
_REFUSED = (".if", ".alter", ".connect", ".macro", ".hdl")


class Card(NamedTuple):
    """One statement, with its continuation lines and without comments."""

    file: str
    line: int
    text: str

    def refusal(self, cause: str) -> InputError:
        return InputError(f"line {self.line} of {self.file}: {cause}")

    def fields(self) -> tuple[list[str], dict[str, str]]:
        """The words before the first NAME=VALUE, and those values by name in lower case."""
        if not _NEEDS_CARE.search(self.text):
            return self.text.split(), {}
        head, *rest = _ASSIGNED.split(re.sub(r"(?i)\bparams:", " ", self.text))
        return _WORD.findall(head), {name.lower(): value.strip(" \t,") for name, value in zip(rest[::2], rest[1::2])}


@dataclass(eq=False)
class Definition:
    """A subcircuit, or with no name the deck itself. A parameter is its expression and the card that it stands on."""

    name: str = ""
    pins: tuple[str, ...] = ()
    parent: "Definition | None" = None
    parameters: dict[str, tuple[str, Card]] = field(default_factory=dict)
    elements: list[Card] = field(default_factory=list)
    children: dict[str, "Definition"] = field(default_factory=dict)
    global_nodes: set[str] = field(default_factory=set)
    # The parameters on its own card, which an instance may set.
    declared: tuple[str, ...] = ()

    def find(self, name: str) -> "Definition | None":
        return self.children.get(name.lower()) or (self.parent.find(name) if self.parent else None)


def read_deck(path: Path) -> Definition:
    return _deck(_cards(path, (), "", []))


def deck_in(text: str, name: str) -> Definition:
    """Of a text that has no title and includes nothing."""
    return _deck(_own_cards(text, name, has_title=False))


def _deck(cards: Iterator[Card]) -> Definition:
    deck = current = Definition()
    depth, is_script = 0, False
    for card in cards:
        keyword = card.text.split(None, 1)[0].lower() if card.text[0] == "." else ""
        if is_script or keyword == ".control":
            is_script = keyword != ".endc"
        elif not keyword:
            current.elements.append(card)
        elif keyword == ".subckt":
            (_, *words), values = card.fields()
            if not words or (depth := depth + 1) > DEEPEST_NESTING:
                raise card.refusal(f".subckt needs a name, and may be nested {DEEPEST_NESTING} deep; correct it")
            if words[0].lower() in current.children:
                raise card.refusal(f"{words[0]} is defined twice; delete one of the two")
            child = Definition(
                words[0], tuple(words[1:]), current, {name: (text, card) for name, text in values.items()}
            )
            current.children[words[0].lower()], child.declared = child, tuple(values)
            current = child
        elif keyword == ".ends":
            if not current.parent:
                raise card.refusal(".ends closes no .subckt; delete it")
            current, depth = current.parent, depth - 1
        elif keyword in (".param", ".params", ".parameter"):
            current.parameters |= {name: (text, card) for name, text in card.fields()[1].items()}
        elif keyword == ".global":
            deck.global_nodes |= set(card.text.lower().split()[1:])
        elif keyword.partition("(")[0] in _REFUSED:
            raise card.refusal(f"{keyword} is not followed; write out the circuit that is meant")
    if current.parent:
        raise InputError(f"the subcircuit {current.name} has no .ends; if the file was cut, copy it again")
    return deck


def _cards(path: Path, callers: tuple[tuple[Path, str], ...], section: str, opened: list[Path]) -> Iterator[Card]:
    """With a `section`, only the cards between its .lib and .endl."""
    callers, is_wanted, was_found = (*callers, (path.resolve(), section)), not section, not section
    for card in _own_cards(decoded(path.read_bytes()), path.name, has_title=len(callers) == 1):
        words = card.text.lower().split() if card.text[0] == "." else [""]
        if words[0] == ".end":
            break
        if words[0] == ".endl":
            is_wanted = not section
        elif (
            words[0] == ".lib"
            and len(words) == 2
            and words[1].isidentifier()
            and not (path.parent / words[1]).is_file()
        ):
            is_wanted = words[1] == section
            was_found |= is_wanted
        elif is_wanted and words[0] and (found := _INCLUDE.match(card.text)):
            target, part = _target(path, found[2]), found[3].lower() * (words[0] == ".lib")
            if not target.is_file():
                raise card.refusal(f"there is no file {target}; put it there, or correct the name")
            if (target.resolve(), part) in callers:
                raise card.refusal(f"{target.name} includes itself; remove that line")
            opened.append(target)
            if len(callers) > DEEPEST_NESTING or len(opened) > _MOST_INCLUDES:
                raise card.refusal(f"includes may be {DEEPEST_NESTING} deep and {_MOST_INCLUDES} in all; flatten them")
            yield from _cards(target, callers, part, opened)
        elif is_wanted:
            yield card
    if not was_found:
        raise InputError(f"{path.name} has no section {section}; correct the .lib card that names it")


def _own_cards(text: str, name: str, has_title: bool) -> Iterator[Card]:
    start, pieces = 0, list[str]()
    for number, line in enumerate(text.split("\n"), 1):
        if ";" in line or "$" in line or "//" in line:
            line = _INLINE_COMMENT.split(line, 1)[0]
        if not (line := line.strip()) or line[0] == "*":
            continue
        if number == 1 and has_title and line[0] != ".":
            if _LIKE_AN_ELEMENT.match(line):
                assume(
                    f"the first line, {line[:40]}, is the title, as in SPICE; if it is an element, put a line above it"
                )
        elif line[0] == "+":
            pieces += [line[1:]] * bool(pieces)
        else:
            if pieces:
                yield Card(name, start, " ".join(pieces))
            start, pieces = number, [line]
    if pieces:
        yield Card(name, start, " ".join(pieces))


def _target(path: Path, written: str) -> Path:
    return path.parent / written.strip("'\"").replace("\\", "/")


def included_files(path: Path) -> list[Path]:
    """The netlist and all that it includes, as far as they can be read."""
    files, seen = [path], {path.resolve()}
    for file in files:
        with suppress(OSError, ValueError):
            for found in _INCLUDE.finditer(decoded(file.read_bytes()) if file.is_file() else ""):
                if (target := _target(file, found[2])).is_file() and target.resolve() not in seen:
                    files.append(target)
                    seen.add(target.resolve())
    return files
