"""The cards of a netlist and of the files that it includes."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from mor_cli.formats.notes import leave_out, note
from mor_cli.formats.spice.dialects import Dialects, Rejected
from mor_cli.formats.text import decoded
from mor_cli.runtime.errors import InputError

# Of files within files, and of subcircuits within subcircuits.
DEEPEST_NESTING = 50
# In place of an include whose file is not there. It matters only if that part of the netlist is used.
MISSING = ".missing"
_MOST_INCLUDES = 10_000
# A dollar starts a comment, except within a name and in PSpice's $N_0001, $G_VCC and their like.
_INLINE_COMMENT = re.compile(r";|(?:^|\s)//|(?:^|\s)\$(?![A-Za-z]_\w|CDNENC)")
_WORD = re.compile(r"""(?:\{(?:[^{}]|\{[^{}]*+\})*+\}|'[^']*+'|"[^"]*+"|[^\s,(){}'"])++""")
_NEEDS_CARE = re.compile(r"""[=:,(){}'"]""")
_ASSIGNED = re.compile(r"(?<![\w.])([A-Za-z_][\w.]*+(?:\([\w\s,]*+\))?)\s*+=(?!=)")
_NO_FIELD = re.compile(r"(?i)\bparams:|\snoiseless\b")
_INCLUDE = re.compile(r"""(?im)^[ \t]*+\.(inc\w*|lib)[ \t]++("[^"\n]*"|'[^'\n]*'|\S+)[ \t]*['"]?([^\s'";$]*)""")
_LIKE_AN_ELEMENT = re.compile(r"(?i)[rlcvi]\w*+\s++(\S++)\s++(\S++)\s++(?:[-\d.{']|(?:dc|ac|sine?|pulse|pwl)\b)")
_GROUND_NET = re.compile(r"(?m)^\*\|GROUND_NET[ \t]+(\S+)")
# Files with these extensions are written to be included, where the first line is no title.
_INCLUDED = (".inc", ".lib", ".sub", ".subckt", ".mod")
# A DSPF file's header stands within so many characters.
_HEADER = 10_000
_ENCRYPTED = re.compile(r"(?i)LTspice (?:Encrypted|Binary) File|<Binary File>")


class Card(NamedTuple):
    """One statement, with its continuation lines and without comments."""

    file: str
    line: int
    text: str

    @property
    def name(self) -> str:
        """The card's first word, shortened for a message."""
        return self.text.split(None, 1)[0][:30]

    def refusal(self, cause: str) -> InputError:
        """An error that gives the card's file and line before the `cause`."""
        return InputError(f"line {self.line} of {self.file}: {cause}")

    def rejection(self, cause: str) -> Rejected:
        """A refusal of what the simulator would refuse too."""
        return Rejected(str(self.refusal(cause)))

    def fields(self) -> tuple[list[str], Mapping[str, str]]:
        """The words before the first NAME=VALUE, and those values by name in lower case. Neither may be changed."""
        return _fields(self.text) if _NEEDS_CARE.search(self.text) else (self.text.split(), {})


@lru_cache(maxsize=4096)
def _fields(text: str) -> tuple[list[str], Mapping[str, str]]:
    head, *rest = _ASSIGNED.split(_NO_FIELD.sub(" ", text))
    values = {name.lower(): value.strip(" \t,") for name, value in zip(rest[::2], rest[1::2])}
    for opening, closing in ("()", "{}"):
        if values and head.count(opening) > head.count(closing):  # the list stands in brackets
            values[rest[-2].lower()] = rest[-1].strip(" \t,").removesuffix(closing).strip()
    return _WORD.findall(head) or ["="], values


class Files:
    """Reads a netlist and what it includes. Each file tells the `dialects` what it shows."""

    def __init__(self, dialects: Dialects) -> None:
        self._dialects = dialects
        self._opened = 0
        # Those of the netlist itself, which nothing has called.
        self.sections: list[str] = []

    def cards(self, path: Path, callers: tuple[tuple[Path, str], ...] = (), section: str = "") -> Iterator[Card]:
        """The cards of a file and of those that it includes.

        With a `section`, only those between its .lib and .endl.
        """
        text = decoded(path.read_bytes())
        is_main = not callers
        if _ENCRYPTED.search(text[:1000]):
            raise InputError(f"{path.name} is encrypted for LTspice; ask its maker for a plain model or S-parameters")
        self._dialects.learn_from(text, is_main)
        callers = (*callers, (path.resolve(), section))
        is_wanted = was_found = not section
        has_ended = False
        has_sections = bool(re.search(r"\.[eE][nN][dD][lL]", text))
        for net in _GROUND_NET.findall(text, 0, _HEADER):
            yield Card(path.name, 1, f".global {net}")
        for card in cards_in(text, path.name, is_main and has_title(path, text)):
            if card.text[0] != ".":
                if is_wanted and has_ended:
                    note(f"{path.name} is included, so its .end does not end the netlist")
                if is_wanted:
                    yield card
                continue
            words = card.text.lower().replace("'", "").replace('"', "").split()
            if words[0] == ".endl":
                is_wanted = not section
            elif words[0] == ".lib" and has_sections and len(words) == 2 and _is_section(path, card.text[4:].strip()):
                is_wanted = words[1] == section
                was_found |= is_wanted
                if is_main:
                    self.sections.append(words[1])
                if not is_wanted:
                    leave_out(f"the section {words[1]} of {path.name}")
            elif is_wanted and (found := _INCLUDE.match(card.text)):
                yield from self._included(card, path, callers, found)
            elif words[0] == ".end" and not is_main:
                has_ended = True
            elif is_wanted:
                yield card
        if not was_found:
            raise InputError(f"{path.name} has no section {section}; correct the .lib card that names it")

    def _included(
        self, card: Card, path: Path, callers: tuple[tuple[Path, str], ...], found: re.Match[str]
    ) -> Iterator[Card]:
        """The cards that an .include or .lib card brings, or a marker if its file is missing."""
        target = _target(path, found[2])
        is_library = found[1].lower() == "lib"
        section = found[3].lower() if is_library else ""
        if not _is_file(target):
            # Without a section, a .lib card brings only definitions, whose lack shows where they are used.
            kind = "library" if is_library and not section else "file"
            yield card._replace(text=f"{MISSING} {kind} {target}")
            return
        if (target.resolve(), section) in callers:
            raise card.refusal(f"{target.name} includes itself; remove that line")
        self._opened += 1
        if len(callers) > DEEPEST_NESTING or self._opened > _MOST_INCLUDES:
            raise card.refusal(f"includes may be {DEEPEST_NESTING} deep and {_MOST_INCLUDES} in all; flatten them")
        cards = self.cards(target, callers, section)
        yield from self._library(cards, section) if is_library else cards

    def _library(self, cards: Iterator[Card], section: str) -> Iterator[Card]:
        """LTspice and PSpice take only definitions from a .lib. The others need a section, and take all of it."""
        usual, others = ("used", {"ltspice": "ignored"}) if section else ("ignored", {"ngspice": "used"})
        depth = 0
        subject = "an element outside the subcircuits of a .lib"
        for card in cards:
            if card.text[0] == ".":
                keyword = card.name.lower()
                if keyword in (".subckt", ".macro"):
                    depth += 1
                elif keyword in (".ends", ".eom") and depth > 0:
                    depth -= 1
            elif not depth and self._dialects.by_convention(subject, usual, is_plain=bool(section), **others) != "used":
                continue
            yield card


def has_title(path: Path, text: str) -> bool:
    """Whether the first line is a title, as it always is in a netlist that is run.

    There is a doubt only if that line looks like an element, on a node that the other cards use.
    """
    end = text.find("\n")
    if end < 0 or not (found := _LIKE_AN_ELEMENT.match(first := text[:end].strip())):
        return True
    nodes = {*found.groups()} - {"0"}
    if not any(re.search(rf"(?im)^[^*\n].*[ \t]{re.escape(node)}(?!\S)", text[end:]) for node in nodes):
        return True
    if path.suffix.lower() in _INCLUDED:
        note(f"a {path.suffix} file is one to include, so its first line, {first[:40]}, is an element")
        return False
    if re.search(r"(?im)^[ \t]*\.end\b", text):
        note(f"the netlist is whole up to its .end, so its first line, {first[:40]}, is the title, as in SPICE")
        return True
    raise InputError(
        f"the first line, {first[:40]}, is the title if the netlist is run, and an element if it is included; put "
        "a * before it, or a title above it"
    )


def cards_in(text: str, name: str, starts_with_title: bool = False) -> Iterator[Card]:
    """The cards of one text, with continuation lines joined and comments dropped. `name` is that of its file."""
    start = 0
    pieces = list[str]()
    is_continued = False
    for number, line in enumerate(text.split("\n"), 1):
        if ";" in line or "$" in line or "//" in line:
            line = _INLINE_COMMENT.split(line, 1)[0]
        if not (line := line.strip().strip("\0\x1a\ufeff").strip()) or line[0] == "*":
            continue
        if number == 1 and starts_with_title and line[0] != ".":
            continue
        follows = is_continued or line[0] == "+"
        is_continued = line[-1] == "\\"
        line = line.rstrip("\\") if is_continued else line
        if follows:
            if pieces:
                pieces.append(line.removeprefix("+"))
        elif line:
            if pieces:
                yield Card(name, start, " ".join(pieces))
            start = number
            pieces = [line]
    if pieces:
        yield Card(name, start, " ".join(pieces))


def _is_section(path: Path, written: str) -> bool:
    return bool(re.fullmatch(r"""['"]?[\w+-]+['"]?""", written)) and not _is_file(_target(path, written))


def _target(path: Path, written: str) -> Path:
    """Windows ignores the case of a name, so another spelling beside the netlist does too."""
    target = path.parent / written.strip("'\"").replace("\\", "/")
    with suppress(OSError, ValueError):
        if not target.exists():
            return next(
                (file for file in sorted(target.parent.iterdir()) if file.name.lower() == target.name.lower()), target
            )
    return target


def _is_file(path: Path) -> bool:
    with suppress(OSError, ValueError):
        return path.is_file()
    return False


def included_path(path: Path, card: Card) -> Path | None:
    """The file that an .include or .lib card of this netlist names, if it is there."""
    found = _INCLUDE.match(card.text)
    return target if found and _is_file(target := _target(path, found[2])) else None


def included_files(path: Path) -> list[Path]:
    """The netlist and all that it includes, as far as they can be read."""
    files = [path]
    seen = {path.resolve()}
    for file in files:
        with suppress(OSError, ValueError):
            text = decoded(file.read_bytes()) if file.is_file() else ""
            # A search for a fixed start is far quicker than one from every line.
            for found in _INCLUDE.finditer(text if re.search(r"\.(?:[iI][nN][cC]|[lL][iI][bB])", text) else ""):
                if _is_file(target := _target(file, found[2])) and target.resolve() not in seen:
                    files.append(target)
                    seen.add(target.resolve())
    return files
