"""A line of a table as cells, and a cell as a number, with either decimal mark and any grouping of digits."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress

from mor_cli.formats.notes import note
from mor_cli.formats.tables.stamps import STAMP
from mor_cli.formats.text import with_plain_exponents
from mor_cli.runtime.errors import InputError

LOOKALIKES = str.maketrans(
    {"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u200b": "", "\ufeff": "", "\x1a": ""}
)
NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"
DECIMAL_COMMA = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")
# By the decimal mark: a number whose digits are grouped by the other mark, a space or an apostrophe.
GROUPED = {
    ".": re.compile(r"(?m)^[-+]?[1-9]\d{0,2}(?:[, '’]\d{3})+(?:\.\d*)?$"),
    ",": re.compile(r"(?m)^[-+]?[1-9]\d{0,2}(?:[. '’]\d{3})+(?:,\d*)?$"),
}
# 1,200 and 1.200 are numbers with either decimal mark.
_EITHER_WAY = re.compile(r"(?m)^[-+]?[1-9]\d{0,2}[.,]\d{3}$")
_PLAIN_ROW = re.compile(rf"\s*+{NUMBER}(?:[\s,;]++{NUMBER})++[\s,;]*+")
_NUMBER_FIRST = re.compile(rf'\s*+"?{NUMBER}"? *+[,;\t]')
_IMAGINARY_UNIT = re.compile(r"(?<=[\d.])\*?(im|i)$")
# What spreadsheets, loggers and Fortran write where they have no number.
_MISSING = re.compile(r"(?i)#(?:n/?[av]|div/0!|[a-z]+[!?])|n/?a|n\.a\.|null|none|missing|err(?:or)?|\?+|\*{3,}|#{3,}")
# So many words of a line show whether it is a row of numbers.
_TELLING_WORDS = 40

# The number of each line in its file, and its cells.
Rows = list[tuple[int, list[str]]]


def cells_of(line: str, delimiter: str | None) -> list[str]:
    """The cells of a line, without the empty ones at its end. With no delimiter, spaces separate them."""
    if " + " in line or " - " in line:  # Julia puts spaces inside a complex number
        line = re.sub(r"(?<=[\d.]) ([-+]) (?=[\d.][^\s,;]*(im|[ij])\b)", r"\1", line)
    cells = [cell.strip() for cell in (_quoted_cells(line, delimiter) if '"' in line else line.split(delimiter))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _quoted_cells(line: str, delimiter: str | None) -> list[str]:
    reader = csv.reader([line if delimiter else line.strip()], delimiter=delimiter or " ", skipinitialspace=True)
    try:
        return next(reader)
    except csv.Error as fault:
        raise InputError(f"a line cannot be cut into cells ({fault}); save the file again") from None


def is_numbers(line: str, fewest: int = 2) -> bool:
    """Whether a line is a row of data, whatever separates its cells. A date or a clock time counts as a number.

    It has the `fewest` numbers at least. They are half of its words, or one of them is its first cell.
    """
    if _PLAIN_ROW.fullmatch(line):
        return True
    line = STAMP.sub("0", line)
    words = [word for word in re.split(r'[\s,;|"]+', line, maxsplit=_TELLING_WORDS)[:_TELLING_WORDS] if word]
    count = sum(map(is_number, words))
    return count >= fewest and (2 * count >= len(words) or bool(_NUMBER_FIRST.match(line)))


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark, and with or without groups of digits."""
    return number_in(cell) is not None or any(pattern.match(cell) for pattern in GROUPED.values())


def is_missing(cell: str) -> bool:
    """Whether it stands in for a number, as #N/A does."""
    return bool(_MISSING.fullmatch(cell))


def number_in(cell: str) -> complex | None:
    """The number in a cell, or None. A comma is a decimal mark here, so `ungrouped` must have joined any groups."""
    cell = _IMAGINARY_UNIT.sub("j", cell.strip("()'").replace(",", ".").replace("+-", "-").replace("_", "?"))
    with suppress(ValueError):
        return None if cell in ("j", "J") else complex(cell)
    with suppress(ValueError):
        return complex(with_plain_exponents(cell))
    return None


def entry_in(cell: str, place: str) -> complex:
    """The number in a cell, or a refusal that names its `place`."""
    if re.fullmatch(r"\([\d.,]+([eE][-+]?\d+)?\)", cell):
        raise InputError(f"{place} holds {cell[:30]}, whose brackets may mean a minus sign; write the sign")
    if (value := number_in(cell)) is None:
        content = f"holds {cell[:30]!r}" if cell else "is empty"
        raise InputError(f"{place} {content} where a number belongs; write every entry, zeros too")
    return value


def decimal_mark(rows: Rows, name: str, places: Sequence[int] | None = None, is_point_usual: bool = True) -> str:
    """The decimal mark that the cells in these columns show, or else the other cells: 0,5 shows that 1.200 is 1200.

    If no cell shows it, a comma is refused, and so is a point where that is not the usual mark.
    """
    own = [cell for _, cells in rows for k, cell in enumerate(cells) if places is None or k in places]
    marks = _marks_shown(own)
    if not marks and any("," in cell or "." in cell for cell in own):
        marks = _marks_shown([cell for _, cells in rows for cell in cells if is_number(cell)])
    if len(marks) == 1:
        return marks.pop()
    doubtful = "," if marks or is_point_usual else ",."
    for number, cells in rows:
        for k, cell in enumerate(cells):
            if (places is None or k in places) and is_number(cell) and (found := set(cell) & set(doubtful)):
                mark = "comma" if "," in found else "point"
                form = "decimal points and no grouping" if "," in found else "no grouping, or with four decimals"
                raise InputError(
                    f"line {number}, column {k + 1} of {name} holds {cell[:30]}, whose {mark} may separate thousands "
                    f"or decimals; save it with {form}"
                )
    return "."


def _marks_shown(cells: list[str]) -> set[str]:
    """The decimal marks for which some cell is a number that it would not be with the other."""
    text = _EITHER_WAY.sub("", "\n".join(cells))
    marks = set()
    for mark, other in (".,", ",."):
        has_mark = mark in text and re.search(rf"[{mark}]\d", GROUPED[other].sub("", text))
        is_grouped_by_other = other in text and any(other in found[0] for found in GROUPED[mark].finditer(text))
        if has_mark or is_grouped_by_other:
            marks.add(mark)
    return marks


def ungrouped(cells: list[str], mark: str) -> list[str]:
    """The cells with their groups of digits joined, and with points for the decimal `mark`."""
    text, count = GROUPED[mark].subn(lambda found: re.sub(rf"[^-+\d{mark}]", "", found[0]), "\n".join(cells))
    if count:
        note(f"its digits are grouped in thousands, and the decimal mark is the {'comma' if mark == ',' else 'point'}")
    return text.replace(mark, ".").split("\n")
