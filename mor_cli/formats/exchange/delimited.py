"""A matrix as delimited text, the way that spreadsheets, MATLAB, NumPy, pandas, Julia and people save it."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from mor_cli.formats.exchange.interpretations import Interpretation, MatrixFile, triplet_interpretations
from mor_cli.formats.notes import note
from mor_cli.formats.tables.cells import (
    DECIMAL_COMMA,
    LOOKALIKES,
    Rows,
    cells_of,
    decimal_mark,
    entry_in,
    is_missing,
    is_number,
    is_numbers,
    ungrouped,
)
from mor_cli.formats.tree import check_declared_size
from mor_cli.linalg.arrays import Array
from mor_cli.runtime.errors import InputError

# A spreadsheet's error values start with # too, and are entries.
_COMMENT = re.compile(r"\s*(#(?!N/A|DIV/0!|[A-Z]+[!?]|#+\s*[,;\t])|%|//|sep=|```)")
_WHOLE = re.compile(r"[-+]?\d+")
# How a program writes a whole number when it writes all numbers alike.
_WHOLE_AS_FLOAT = re.compile(r"[-+]?\d+\.0+([eE][-+]?0+)?")
# The layout of a large file is taken from so many of its first lines.
_SAMPLED_LINES = 12
# The memory that a cell takes as a Python string.
_BYTES_A_CELL = 64


def read_delimited(text: str, name: str) -> MatrixFile:
    """Each interpretation of a text as a matrix. A single row or column becomes a vector, which fits as either."""
    lines = _numbered_lines(text)
    if not lines:
        raise InputError(f"{name} holds no numbers; export it again")
    # Titles may hold any mark, so only the lines of numbers have a say.
    data = "\n".join(re.sub('"[^"]*"', "", line).strip() for _, line in lines if is_numbers(line, fewest=1))
    delimiter = next((mark for mark in ";\t|," if mark in data), None)
    may_be_decimal = delimiter == "," and all(map(DECIMAL_COMMA.fullmatch, data.split()))
    # No program writes a whole number with a leading zero.
    looks_decimal = may_be_decimal and bool(re.search(r",0\d", data))
    marks = [delimiter]
    if looks_decimal:
        marks = [None]
    elif may_be_decimal:
        marks = [delimiter, None]
    options: list[Interpretation] = []
    refusals = []
    for mark in marks:
        try:
            found = _cut_at(mark, lines, name)
        except InputError as refusal:
            refusals.append(refusal)
            continue
        # Five digits after a comma are likelier to be decimals than a whole number.
        is_odd = mark == "," and may_be_decimal and bool(re.search(r",\d{5}", data))
        options += [each._replace(is_odd=True) if is_odd else each for each in found]
    if not options:
        raise refusals[0]
    return MatrixFile(name, options)


def _cut_at(mark: str | None, lines: list[tuple[int, str]], name: str) -> list[Interpretation]:
    """The interpretations of the lines if this mark separates their cells. None stands for spaces."""
    rows, answers = _without_labels([(number, cells_of(line, mark)) for number, line in lines], name)
    if mark in (",", ";") and all(line.rstrip().endswith(mark) for _, line in lines[-len(rows) :]):
        column = len(cells_of(lines[-1][1], mark)) + 1
        note(f"column {column} of {name} is empty from line {rows[0][0]} on, so the matrix ends before it")
    check_declared_size(name, [sum(len(cells) for _, cells in rows)], _BYTES_A_CELL)
    decimal = decimal_mark(rows, name)
    if mark == "," or (decimal == "." and any("." in cell for _, cells in rows for cell in cells)):
        answers |= {"columns"}
    elif mark == ";" or any("," in cell for _, cells in rows for cell in cells):
        answers |= {"decimal-comma"}
    rows = [(number, ungrouped(cells, decimal)) for number, cells in rows]
    return _interpretations(_values(rows, name), rows, answers)


def read_regular(path: Path) -> MatrixFile | None:
    """NumPy's reader for a large table of plain numbers below any titles. None for any other, which is read slowly."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        lines = _numbered_lines("".join(line for _, line in zip(range(_SAMPLED_LINES), file)))
    delimiter = next((mark for mark in ";\t," if lines and mark in lines[-1][1]), None)
    sample = [(number, cells_of(line, delimiter)[:_SAMPLED_LINES]) for number, line in lines]
    if not any("." in cell for _, cells in sample for cell in cells) and delimiter == "," and len(sample[0][1]) < 3:
        return None
    with suppress(ValueError, InputError):
        rows, answers = _without_labels(sample, path.name)
        values = np.loadtxt(
            path, delimiter=delimiter, skiprows=rows[0][0] - 1, ndmin=2, encoding="utf-8-sig", comments=None
        )
        values.flags.writeable = False  # so that the model takes it without a copy
        if "index" in answers:
            values = values[:, 1:]
        return MatrixFile(path.name, _interpretations(values, rows, answers | {"columns"}))
    return None


def _numbered_lines(text: str) -> list[tuple[int, str]]:
    lines = enumerate(text.translate(LOOKALIKES).split("\n"), 1)
    return [(number, line) for number, line in lines if line.strip(' \t,;|"') and not _COMMENT.match(line)]


def _interpretations(values: Array, rows: Rows, answers: frozenset[str]) -> list[Interpretation]:
    """A first row or column that counts 0, 1, 2, … in whole numbers may be data, or may be what pandas adds."""

    def counts(numbers: Array, cells: list[str]) -> bool:
        return all(map(_WHOLE.fullmatch, cells)) and np.array_equal(numbers, np.arange(len(numbers)))

    found = []
    may_be_header = "header" not in answers and len(values) > 1 and counts(values[0], rows[0][1])
    may_be_index = (
        "index" not in answers and values.shape[1] > 1 and counts(values[:, 0], [cells[0] for _, cells in rows])
    )
    writes_floats = any(_WHOLE_AS_FLOAT.fullmatch(cell) for _, cells in rows for cell in cells)
    corners = {(0, 0): True, (1, 0): may_be_header, (0, 1): may_be_index}
    for top, left in [corner for corner, is_possible in corners.items() if is_possible]:
        row = {"header"} if top or "header" in answers else {"no-header"}
        column = {"index"} if left or "index" in answers else {"no-index"}
        table = values[top:, left:]
        # A writer of 1.0 would not write 0, 1, 2, … as data.
        is_odd = (top, left) == (0, 0) and writes_floats and (may_be_header or may_be_index)
        found.append(
            Interpretation(answers | row | column | {"table"}, table.ravel() if 1 in table.shape else table, is_odd)
        )
    if values.shape[1] == 3 and all(_WHOLE.fullmatch(cell) for _, cells in rows for cell in cells[:2]):
        is_first_whole = bool(_WHOLE.fullmatch(rows[0][1][2])) and not all(
            _WHOLE.fullmatch(cells[2]) for _, cells in rows
        )
        found += triplet_interpretations(values, is_first_whole, answers - {"header", "index"})
    return found


def _values(rows: Rows, name: str) -> Array:
    for number, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise InputError(
                f"line {number} of {name} has {len(cells)} entries and line {rows[0][0]} has {len(rows[0][1])}, so "
                f"column {min(len(cells), len(rows[0][1])) + 1} is incomplete; a matrix needs the same in each"
            )
    values = np.array(
        [
            [entry_in(cell, f"line {number}, column {k} of {name}") for k, cell in enumerate(cells, 1)]
            for number, cells in rows
        ]
    )
    return values if values.imag.any() else values.real


def _without_labels(rows: Rows, name: str) -> tuple[Rows, frozenset[str]]:
    """The rows without headings and row labels, and the answers of --read-as that say which of those there were.

    Titles and headings are lines with no number, or with an empty corner. Row labels are a first column with no number.
    """
    start = next((k for k, (_, cells) in enumerate(rows) if any(map(_is_entry, cells))), None)
    if start is None:
        raise InputError(
            f"{name} holds no numbers; give a matrix of them, with commas, semicolons, tabs or spaces between"
        )
    first = rows[start][1]
    body = rows[start + 1 :]
    is_counted = any(first[1:] == [str(base + k) for k in range(len(first) - 1)] for base in (0, 1))
    # Between spaces, an empty corner shows only as one entry too few.
    is_short = bool(body) and len(body[0][1]) == len(first) + 1 and first == list(map(str, range(len(first))))
    has_empty_corner = not first[0] and bool(body) and all(cells[0] for _, cells in body)
    if (is_counted and has_empty_corner) or is_short:
        start += 1
    heading, rows = rows[:start], rows[start:]
    is_indexed = bool(heading) and (is_short or not heading[-1][1][0]) and any(cells[0] for _, cells in rows)
    skipped = 0
    while all(len(cells) > skipped + 1 and not _is_entry(cells[skipped]) for _, cells in rows):
        skipped += 1
    if is_indexed:
        skipped = max(skipped, 1)
    has_row_labels = any(cell for _, cells in rows for cell in cells[:skipped])
    labels = {}
    if heading:
        labels["header"] = f"the first {len(heading)} lines" if len(heading) > 1 else "the first line"
    if has_row_labels:
        labels["index"] = "the first column"
    if labels:
        evidence = "an empty corner" if is_indexed else "the lack of numbers"
        note(f"{name} has labels in {' and '.join(labels.values())}, as {evidence} there shows")
    return [(number, cells[skipped:]) for number, cells in rows], frozenset(labels)


def _is_entry(cell: str) -> bool:
    """A number that failed, such as #N/A, is no label."""
    return is_number(cell) or (is_missing(cell) and cell[0] != "*")
