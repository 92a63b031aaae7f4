"""A matrix as delimited text, the way that spreadsheets, MATLAB, NumPy, pandas, Julia and people save it."""

import csv
import re
from contextlib import suppress

import numpy as np

from mor_cli.errors import InputError
from mor_cli.formats.text import with_plain_exponents
from mor_cli.formats.tree import assume, check_declared_size
from mor_cli.linalg.arrays import Array

_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\x1a": ""})
_IMAGINARY_UNIT = re.compile(r"(?<=[\d.])\*?(im|i)$")
# A spreadsheet's error values start with # too, and are entries.
_COMMENT = re.compile(r"\s*(#(?!N/A|DIV/0!|[A-Z]+[!?]|#+\s*[,;\t])|%|//|sep=|```)")
# A comma between groups of three digits could be a decimal mark or a thousands separator.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def read_delimited(text: str, name: str) -> Array:
    """A single row or column comes back as a vector, which fits as either."""
    text = text.translate(_LOOKALIKES)
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    lines = [(number, line) for number, line in lines if not _COMMENT.match(line)]
    if not lines:
        raise InputError(f"{name} holds no numbers; export it again")
    # Titles may hold any mark, so only the lines of numbers have a say.
    data = "\n".join(re.sub('"[^"]*"', "", line).strip() for _, line in lines if _is_half_numbers(line))
    delimiter = next((mark for mark in ";\t|," if mark in data), None)
    rows = [(number, _cells(line, delimiter)) for number, line in lines]
    check_declared_size(name, [sum(len(cells) for _, cells in rows)], 64)
    rows = _without_labels(rows, name)
    _require_clear_commas([cells for _, cells in rows], delimiter, name)
    for number, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise InputError(
                f"line {number} of {name} has {len(cells)} entries and line {rows[0][0]} has {len(rows[0][1])}; a "
                "matrix needs the same in each"
            )
    values = np.array([[_entry(cell, number, name) for cell in cells] for number, cells in rows])
    return values.ravel() if 1 in values.shape else values


def _is_half_numbers(line: str) -> bool:
    words = [word for word in re.split(r'[\s,;|"]+', line) if word]
    return bool(words) and 2 * sum(_number(word) is not None for word in words) >= len(words)


def _cells(line: str, delimiter: str | None) -> list[str]:
    # Julia puts spaces inside a complex number.
    line = re.sub(r"(?<=[\d.]) ([-+]) (?=[\d.][^\s,;]*(im|[ij])\b)", r"\1", line)
    reader = csv.reader([line if delimiter else line.strip()], delimiter=delimiter or " ", skipinitialspace=True)
    cells = [cell.strip() for cell in next(reader)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _without_labels(rows: list[tuple[int, list[str]]], name: str) -> list[tuple[int, list[str]]]:
    """Titles and column headings are lines with no number. Row labels are a first column with none, or an index."""
    start = next((k for k, (_, cells) in enumerate(rows) if any(_number(cell) is not None for cell in cells)), None)
    if start is None:
        raise InputError(
            f"{name} holds no numbers; give a matrix of them, with commas, semicolons, tabs or spaces between"
        )
    first, body = rows[start][1], rows[start + 1 :]
    counts = [cell for cell in first if cell]
    # pandas numbers its columns from 0, in whole numbers above entries that are not written so.
    is_numbered = counts == list(map(str, range(len(counts)))) and any(
        "." in cell for _, cells in body for cell in cells
    )
    is_numbered &= len(counts) > 2 or not first[0] or all("." in cell for _, cells in body for cell in cells)
    heading, rows = rows[: start + is_numbered], rows[start + is_numbered :]
    is_indexed = bool(heading) and not heading[-1][1][0] and any(cells[0] for _, cells in rows)
    skipped = 0
    while all(len(cells) > skipped + 1 and _number(cells[skipped]) is None for _, cells in rows):
        skipped += 1
    skipped = max(skipped, int(is_indexed))
    labels = [f"the first {len(heading)} lines" if len(heading) > 1 else "the first line"] * bool(heading)
    labels += ["the first column"] * any(cell for _, cells in rows for cell in cells[:skipped])
    if labels:
        assume(f"{' and '.join(labels)} of {name} were taken for labels, and skipped")
    return [(number, cells[skipped:]) for number, cells in rows]


def _require_clear_commas(rows: list[list[str]], delimiter: str | None, name: str) -> None:
    with_commas = [cell for cells in rows for cell in cells if "," in cell]
    has_points = any("." in cell for cells in rows for cell in cells)
    if with_commas and (has_points or all(_GROUPED.fullmatch(cell) for cell in with_commas)):
        raise InputError(
            f"{name} holds {with_commas[0][:30]}, whose comma may separate thousands or decimals; save it with "
            "decimal points and no grouping"
        )
    fractions = [cells[1] for cells in rows if len(cells) == 2]
    if delimiter == "," and not has_points and any(re.fullmatch(r"(0\d+|\d{5,})([eE].*)?", cell) for cell in fractions):
        raise InputError(f"{name} may be one column with decimal commas, or two columns; save it with decimal points")


def _number(cell: str) -> complex | None:
    cell = _IMAGINARY_UNIT.sub("j", cell.strip("()'").replace(",", ".").replace("+-", "-").replace("_", "?"))
    for spelling in (cell, with_plain_exponents(cell)):
        with suppress(ValueError):
            return complex(spelling)
    return None


def _entry(cell: str, line: int, name: str) -> complex:
    if re.fullmatch(r"\([\d.,]+([eE][-+]?\d+)?\)", cell):
        raise InputError(
            f"line {line} of {name} holds {cell[:30]}, whose brackets may mean a minus sign; write the sign"
        )
    if (value := _number(cell)) is None:
        raise InputError(
            f"line {line} of {name} holds '{cell[:30]}' where a number belongs; write every entry, zeros too"
        )
    return value
