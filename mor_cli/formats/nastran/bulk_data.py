"""The cards of Nastran's bulk data, in small, large or free fields."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from mor_cli.formats.includes import Includes

# A file's name may run over several lines.
INCLUDES = Includes(
    re.compile(r"(?im)^[ \t]*+INCLUDE[ \t]*+(?:'([^']{1,1000})'|([^\s']+))"),
    lambda found: "".join(line.strip() for line in (found[1] or found[2]).split("\n")),
)
_BEGIN_BULK = re.compile(r"(?m)^[ \t]*BEGIN[ \t]+BULK.*")
# The widths of the fields.
_SMALL, _LARGE = 8, 16
# The data of a line stand in columns 9 to 72.
_DATA_COLUMNS = 64


class Card(NamedTuple):
    """`fields` are the data of all its lines, and then a line of blanks."""

    name: str
    fields: list[str]
    line: int


def sections(text: str) -> tuple[str, list[Card]]:
    """The executive and case control, in upper case and without comments; and the cards of the bulk data."""
    text = re.sub(r"\$.*", "", text.upper())
    start = found.end() if (found := _BEGIN_BULK.search(text)) else 0
    return text[:start], list(_cards(text[start:], text.count("\n", 0, start) + 1))


def _cards(text: str, first_line: int) -> Iterator[Card]:
    """Each card up to ENDDATA, joined with its continuation lines and padded with blank fields."""
    card = None
    for number, line in enumerate([*text.split("\n"), "ENDDATA"], first_line):
        if not (line := line.rstrip().expandtabs(_SMALL)):
            continue
        mark, fields = _free_fields(line) if "," in line[: _SMALL + _DATA_COLUMNS] else _fixed_fields(line)
        if mark[:1] in ("", "+", "*"):
            if card:
                card.fields.extend(fields)
            continue
        if card:
            card.fields.extend([""] * _SMALL)
            yield card
        card = Card(mark.rstrip("*").partition(" ")[0], fields, number)
        if card.name == "ENDDATA":
            return


def _fixed_fields(line: str) -> tuple[str, list[str]]:
    mark = line[:_SMALL].strip()
    width = _LARGE if "*" in mark else _SMALL
    return mark, [line[start : start + width].strip() for start in range(_SMALL, _SMALL + _DATA_COLUMNS, width)]


def _free_fields(line: str) -> tuple[str, list[str]]:
    """A line with too many fields continues itself. Continuation marks on it, which start with + or *, are no data."""
    mark, *words = (word.strip() for word in line.split(","))
    count = _DATA_COLUMNS // (_LARGE if "*" in mark else _SMALL)
    fields: list[str] = []
    while True:
        fields += (words + [""] * count)[:count]
        words = words[count:]
        if len(words) == 1 and not _is_number(words[0]):
            words = []
        for _ in ("the end of one line", "the start of the next"):
            if words and words[0].startswith(("+", "*")) and not _is_number(words[0]):
                words = words[1:]
        if not any(words):
            return mark, fields


def _is_number(word: str) -> bool:
    """+1 is a usual continuation mark, and no way to write a whole number."""
    return bool(re.match(r"-?\d|[-+]?\d*\.", word))


def real(field: str) -> float:
    """The number in a field, which is 0 if that is blank. Nastran may drop the letter of an exponent, as in 1.5-3."""
    return float(re.sub(r"(?<=[\d.])(?=[-+])", "E", field.replace("D", "E")) or 0)
