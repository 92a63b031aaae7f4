"""A table of numbers, the way that instruments, loggers, simulators and spreadsheets save it.

    table = [titles] [heading [units]] rows [footer]

Tables in frequency and in time are both read here. A line with a number in it is never passed over in silence: it is
a row, or a note names it, or it is refused.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from mor_cli.formats.notes import leave_out, note
from mor_cli.formats.tables.cells import (
    DECIMAL_COMMA,
    GROUPED,
    LOOKALIKES,
    NUMBER,
    Rows,
    cells_of,
    decimal_mark,
    entry_in,
    is_missing,
    is_number,
    is_numbers,
    ungrouped,
)
from mor_cli.formats.tables.headings import Column, Part, is_time, is_unit, parsed_heading
from mor_cli.formats.tables.stamps import STAMP, is_stamp
from mor_cli.formats.tables.titles import headings_among, too_few_units
from mor_cli.linalg.arrays import Array
from mor_cli.runtime.errors import InputError

# LTspice writes (gain dB,phase°) or real,imaginary in one cell, and ngspice "real, imaginary".
_POLAR = re.compile(rf"\(({NUMBER})dB,({NUMBER})[^\s()]{{0,2}}\)")
_CARTESIAN = re.compile(rf"(?<=\s)({NUMBER}),\s*({NUMBER})")
_STARTS_WITH_GAP = re.compile(rf"\s*{NUMBER}[ \t]+[-+\d.(]")
_STARTS_AS_NUMBER = re.compile(r"""[\s"]*+[-+.]*+\d""")
# Most rows show what they are by their first cell, which saves a look at the others.
_DATUM_FIRST = re.compile(r'[ "]*+[-+]?\d[-+\d.:/eETZ ]*+"?[,;\t]')
_REMARK = re.compile(r"""[\s"]*(?:[#%!*]|//|[-=_\s,;|:+"]*$|(?:END|BEGIN)\b|```)""")
# A heading is looked for in so many lines, and so many may stand between it and the numbers.
_MOST_TITLES, _MOST_BETWEEN = 2000, 3
# A text with a longer line is not searched further.
_WIDEST_LINE = 100_000
# So many rows show what separates the cells.
_FIRST_ROWS = 5

Lines = list[tuple[int, str]]


class Table(NamedTuple):
    """A table whose heading has been read, and whose rows are still text. With no heading, its columns have no text."""

    name: str
    columns: list[Column]
    # The lines from the first row of numbers on, and the mark between their cells.
    lines: Lines
    mark: str | None
    heading: str
    # The lines that stand above the first row.
    earlier: Sequence[tuple[int, str]] = ()

    def first_row(self) -> list[str]:
        return _cells(self.lines[0][1], self.mark)

    def has_one_row(self) -> bool:
        """Whether one row is all, as in a title block with the date and the operator under a heading of their own."""
        following = next((line for _, line in islice(self.lines, 1, None) if not self._says_nothing(line)), "")
        return not _is_row(following) and not _is_faulty_row(following, self.mark, len(self.columns))

    def earlier_rows(self) -> list[int]:
        """The numbers of the lines above its heading that could be rows of it."""
        rows = [(number, _cells(line, self.mark)) for number, line in self.earlier if _is_row(line)]
        return [number for number, cells in rows if len(cells) == len(self.columns) and all(map(_is_datum, cells))]

    def rows(self) -> Rows:
        """The rows, without remarks, repeated headings and a footer. A faulty row stays, for `values` to refuse."""
        # Between spaces, nothing says which columns have no unit.
        for number, line in self.earlier[-1:]:
            if not self.mark and line != self.heading and too_few_units(line, None, len(self.columns)):
                raise InputError(f"line {number} of {self.name} has fewer units than columns; write - for the others")
        if self.earlier_rows():
            note(f"the table is that from line {self.lines[0][0]} of {self.name} on; the numbers above are another's")
        last = next(k for k in reversed(range(len(self.lines))) if not k or self._is_own_row(self.lines[k][1]))
        rows: Rows = []
        for k, (number, line) in enumerate(self.lines[: last + 1]):
            if _DATUM_FIRST.match(line) or _is_row(line) or _is_faulty_row(line, self.mark, len(self.columns)):
                rows.append((number, _cells(line, self.mark)))
            elif not self._says_nothing(line):
                if not self._is_followed_by_another(k):
                    raise InputError(
                        f"line {number} of {self.name} interrupts the numbers with {line.strip()[:40]!r}; if the file "
                        "holds several runs, keep one"
                    )
                note(f"the table ends above line {number} of {self.name}, where one with other columns starts")
                return rows
        self._account_for_footer(self.lines[last + 1 :])
        return rows

    def values(self, rows: Rows, wanted: list[int]) -> dict[int, Array]:
        """The numbers of the `wanted` columns, by position. The other columns may hold anything."""
        for number, cells in rows:
            if len(cells) > len(self.columns):
                raise InputError(
                    f"line {number} of {self.name} has {len(cells)} entries for {len(self.columns)} columns; write "
                    "one for each, and put numbers that hold the separator in quotes"
                )
        # Semicolons are there because the decimal mark is the comma, so 1.200 may well be 1200.
        mark = decimal_mark(rows, self.name, wanted, is_point_usual=self.mark != ";" or len(self.columns) == 1)
        return {k: _column(rows, k, mark, self.name) for k in wanted}

    def _says_nothing(self, line: str) -> bool:
        return bool(_REMARK.match(line)) or line.split() == self.heading.split()

    def _is_own_row(self, line: str) -> bool:
        """Whether a line is a row, and not a footer that starts with a word where the rows have a number, as "mean"
        does.
        """
        if not _is_row(line) and not _is_faulty_row(line, self.mark, len(self.columns)):
            return False
        label = _cells(line, self.mark)[0]
        is_word = label[:1].isalpha() and not _is_datum(label) and not is_missing(label)
        return not is_word or not any(map(_is_datum, self.first_row()[:1]))

    def _is_followed_by_another(self, start: int) -> bool:
        """Whether the next numbers below the text at `start` have a heading of their own, and another width."""
        k = next((k for k in range(start + 1, len(self.lines)) if _is_row(self.lines[k][1])), None)
        if k is None or _STARTS_AS_NUMBER.match(self.lines[start][1]):
            return False
        width = len(_cells(self.lines[k][1], self.mark))
        above = [line for _, line in reversed(self.lines[start:k][-_MOST_BETWEEN:])]
        return width not in (len(self.columns), len(self.first_row())) and any(headings_among(above, self.mark, width))

    def _account_for_footer(self, footer: Lines) -> None:
        texts = [(number, line.strip()) for number, line in footer if not _REMARK.match(line)]
        if texts and _STARTS_AS_NUMBER.match(texts[0][1]) and len(texts[0][1].split()) == 1:
            raise InputError(f"line {texts[0][0]} of {self.name} is incomplete; copy the file again, or delete it")
        if counted := [(number, line) for number, line in texts if re.search(r"\b\d", line)]:
            note(f"line {counted[0][0]} of {self.name}, {counted[0][1][:40]!r}, is a footer and no row")
        elif texts:
            leave_out(f"the text from line {texts[0][0]} on")


def column_of(rows: Rows, place: int) -> list[str]:
    """The cells of one column. A short row has an empty one."""
    return [cells[place] if place < len(cells) else "" for _, cells in rows]


def tables_in(text: str, name: str, is_abscissa: Callable[[Column], bool]) -> Iterator[Table]:
    """Each way to take a line for the heading of the numbers below it, if that names an abscissa. The best first."""
    lines = _lines_of(text)
    for above, start, mark, width in _blocks(lines):
        for heading, titles in headings_among(above, mark, width):
            columns = list(map(parsed_heading, titles))
            if any(map(is_abscissa, columns)):
                yield Table(name, columns, lines[start:], mark, heading, lines[:start])


def bare_table(text: str, name: str) -> Table | None:
    """The first numbers in a text, with no heading. Its `heading` is whatever line stands above them."""
    lines = _lines_of(text)
    for above, start, mark, width in _blocks(lines):
        return Table(name, [Column("")] * width, lines[start:], mark, above[0] if above else "")
    return None


def single_column(text: str, name: str) -> Table | None:
    """The table with one number on each line, under a heading or not, if the text is one. A comma separates nothing."""
    lines = _lines_of(text)
    start = next((k for k, (_, line) in enumerate(lines[:_MOST_TITLES]) if is_number(line.strip(' \t,;"'))), None)
    if start is None or any(_is_row(line) for _, line in lines[start - 1 : start]):
        return None
    lines[start:] = [(number, line.rstrip(" \t,;")) for number, line in lines[start:]]
    above = [line.rstrip(" \t,;") for _, line in reversed(lines[:start][-_MOST_BETWEEN:])]
    while above and is_missing(above[0].strip()):
        above = above[1:]
        start = start - 1
    has_unit = bool(above) and is_unit(above[0].strip(' "[]()'))
    heading, titles = next(headings_among(above[: 2 if has_unit else 1], ";", 1), ("", [""]))
    return Table(name, [parsed_heading(titles[0])], lines[start:], ";", heading)


def _lines_of(text: str) -> Lines:
    lines = enumerate(text.translate(LOOKALIKES).split("\n"), 1)
    return [(number, line) for number, line in lines if line.strip(' \t,;|"')]


def _blocks(lines: Lines) -> Iterator[tuple[list[str], int, str | None, int]]:
    """For each run of rows: the text above it, the nearest first; where it starts; its mark; and its width."""
    above: list[str] = []
    for start, (_, line) in enumerate(islice(lines, _MOST_TITLES)):
        if len(line) > _WIDEST_LINE:
            return
        if not _is_row(line):
            above.append(line)
        elif above or not start:
            mark = _mark_of([line for _, line in lines[start : start + _FIRST_ROWS] if _is_row(line)])
            width = len(_cells(line, mark))
            if above and above[-1].strip() == str(len(lines) - start):  # an instrument counts the rows to come
                above.pop()
            # First rows with a fault in them are no heading, and no line of units.
            while above and _is_faulty_row(above[-1], mark, width) and not _may_be_heading(above[-1], mark):
                above.pop()
                start -= 1
            yield above[::-1][: _MOST_BETWEEN + 1], start, mark, width
            above = []


def _is_datum(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def _is_row(line: str) -> bool:
    return is_numbers(_with_complex_cells(line)) and not re.match(r"\s*[#%!*]", line)


def _is_faulty_row(line: str, mark: str | None, width: int) -> bool:
    """Whether a line that has too few numbers for a row stands for one all the same."""
    try:
        cells = _cells(line, mark)
    except InputError:
        return False
    if not re.search(r"\w", line):  # a rule
        return False
    if all(is_missing(cell) or not cell for cell in cells):
        return True
    if _REMARK.match(line) and not is_missing(cells[0]):
        return False
    if mark:
        return len(cells) <= width and any(map(_is_datum, cells))
    is_gap = is_missing(cells[0]) and any(map(_is_datum, cells))
    return len(cells) == width and (_is_datum(cells[0]) or is_gap)


def _may_be_heading(line: str, mark: str | None) -> bool:
    """A channel's title may be its number, as in time,a,2."""
    first = parsed_heading(_cells(line, mark)[0])
    return is_time(first) or first.part is Part.FREQUENCY


def _mark_of(lines: list[str]) -> str | None:
    plain = (STAMP.sub("0", re.sub('"[^"]*"', "0", _with_complex_cells(line))).strip() for line in lines)
    text = "\n".join(plain)
    # Decimal commas are at most twice as many as the bars between them. Fewer bars belong to some label.
    marks = ";\t|," if 2 * text.count("|") >= text.count(",") else ";\t,"
    # A mark that only some rows have belongs to a remark in them.
    mark = next((mark for mark in marks if 2 * sum(mark in line for line in text.split("\n")) > len(lines)), None)
    mark = mark or next((mark for mark in marks if mark in text), None)
    words = text.split()
    spellings = (re.compile(NUMBER), DECIMAL_COMMA, *GROUPED.values())
    are_numbers = all(any(spelling.fullmatch(word) for spelling in spellings) for word in words)
    return None if mark == "," and len(words) > len(lines) and are_numbers else mark


def _cells(line: str, mark: str | None) -> list[str]:
    line = _with_complex_cells(line)
    if mark is None and ":" in line and '"' not in line:
        line = STAMP.sub(r'"\g<0>"', line)
    return cells_of(line.strip().strip("|") if mark == "|" else line, mark)


def _with_complex_cells(line: str) -> str:
    """The line with a simulator's polar and Cartesian pairs rewritten as complex numbers, such as 1+2j."""

    def polar(found: re.Match[str]) -> str:
        with np.errstate(all="ignore"):
            value = np.float64(10) ** (float(found[1]) / 20) * np.exp(1j * np.radians(float(found[2])))
        return f"{value.real:.17g}{value.imag:+.17g}j"

    def cartesian(found: re.Match[str]) -> str:
        # 1,200.5 is one number, and a simulator writes both parts alike.
        if not re.search("[.eE]", found[1]) or GROUPED[","].match(found[0]):
            return found[0]
        return f"{found[1]}+{found[2]}j".replace("+-", "-").replace("++", "+")

    if "," not in line or "." not in line or not _STARTS_WITH_GAP.match(line):
        return line
    return _CARTESIAN.sub(cartesian, _POLAR.sub(polar, line))


def _column(rows: Rows, place: int, mark: str, name: str) -> Array:
    cells = ungrouped(column_of(rows, place), mark)
    with suppress(ValueError):
        return np.array([cell.replace("_", "?") for cell in cells], float)
    places = (f"line {number}, column {place + 1} of {name}" for number, _ in rows)
    values = np.array(list(map(entry_in, cells, places)))
    return values if any(cell.rstrip(")")[-1:] in "ijm" for cell in cells) else values.real
