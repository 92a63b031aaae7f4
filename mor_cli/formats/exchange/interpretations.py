"""The ways in which one file can be read. The set that it belongs to decides among them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, Matrix
from mor_cli.models.validation import check_sides

# A writer answers these questions alike for all the files of a set.
HABITS = (("header", "no-header"), ("index", "no-index"), ("decimal-comma", "columns"), ("table", "triplets"))


class Interpretation(NamedTuple):
    """`is_odd` marks one that the way in which the numbers are written speaks against."""

    answers: frozenset[str]
    value: Any
    is_odd: bool = False


@dataclass(frozen=True)
class MatrixFile:
    """The plainest interpretation comes first."""

    name: str
    options: list[Interpretation] = field(repr=False)
    # NODE:DOF for each row, from a mapping beside the file; and the right-hand sides in it.
    dofs: tuple[str, ...] = ()
    loads: Array | None = None


@dataclass(frozen=True)
class Unsized:
    """Entries of a matrix whose file states no size, so that empty last rows and columns do not show."""

    rows: Array
    columns: Array
    values: Array

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.rows.max()) + 1, int(self.columns.max()) + 1

    def sized(self, rows: int, columns: int) -> Matrix:
        shape = max(rows, self.shape[0]), max(columns, self.shape[1])
        check_sides("a matrix of triplets", shape)
        return sparse.coo_array((self.values, (self.rows, self.columns)), shape=shape)


def triplet_interpretations(table: Array, is_first_whole: bool, answers: frozenset[str]) -> list[Interpretation]:
    """Of a table with three columns. `is_first_whole`: the first value is written as an integer, and others are not."""
    places = table[:, :2].real
    if not (np.array_equal(places, np.floor(places)) and places.min() >= 1 and places.max() < 2**31):
        return []
    rows, columns = places.astype(np.int64).T - 1
    values, found = table[:, 2], []
    keys = rows << 31 | columns
    has_size_line = values[0] == len(table) - 1 > 0 and rows[0] >= rows.max() and columns[0] >= columns.max()
    if has_size_line:
        matrix = Unsized(rows[1:], columns[1:], values[1:]).sized(rows[0] + 1, columns[0] + 1)
        found.append(Interpretation(answers | {"triplets", "size-line"}, matrix))
    if not has_size_line or keys[0] not in keys[1:]:
        is_odd = bool(has_size_line and is_first_whole)
        found.append(Interpretation(answers | {"triplets", "no-size-line"}, Unsized(rows, columns, values), is_odd))
    return found


def is_triangle(value: Any) -> bool:
    """Whether a matrix has entries on just one side of its diagonal."""
    if isinstance(value, Unsized):
        rows, columns = value.rows[value.values != 0], value.columns[value.values != 0]
    elif (
        getattr(value, "ndim", 0) == 2
        and value.shape[0] == value.shape[1] > 0
        and (sparse.issparse(value) or not (value[0, 1:].any() and value[1:, 0].any()))
    ):
        rows, columns = value.nonzero()
    else:
        return False
    return bool(np.any(rows > columns) != np.any(rows < columns))
