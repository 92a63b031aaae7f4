"""The ways in which one file can be read. The set that it belongs to decides among them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mor_cli.formats.notes import note
from mor_cli.formats.tree import Exported
from mor_cli.linalg.arrays import Array, Matrix
from mor_cli.models.validation import check_sides

# A writer answers these questions alike for all the files of a set.
HABITS = (("header", "no-header"), ("index", "no-index"), ("decimal-comma", "columns"), ("table", "triplets"))


class Interpretation(NamedTuple):
    """One way to read a file: the matrix, and the `answers` of --read-as that would ask for it.

    `is_odd` says that the way in which the numbers are written speaks against it.
    """

    answers: frozenset[str]
    value: Any
    is_odd: bool = False


@dataclass(frozen=True)
class MatrixFile(Exported):
    """A file of one matrix, with each way to interpret it. The plainest of these `options` comes first."""

    name: str
    options: list[Interpretation] = field(repr=False)
    # NODE:DOF for each row, from a mapping beside the file; and the right-hand sides in it.
    dofs: tuple[str, ...] = ()
    loads: Array | None = None

    def plainest(self) -> Any:
        """The matrix of the first interpretation that the file's own numbers do not speak against."""
        first, last = self.options[0], self.options[-1]
        chosen = min(self.options, key=lambda option: option.is_odd)
        if "decimal-comma" in last.answers and np.size(last.value) == 1:
            chosen = last
        elif chosen is not first:
            answers = " and ".join(sorted(chosen.answers - first.answers))
            note(f"by how its numbers are written, {self.name} is {answers}")
        return chosen.value.sized(0, 0) if isinstance(chosen.value, Unsized) else chosen.value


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
        """The sparse matrix, with at least so many rows and columns."""
        shape = max(rows, self.shape[0]), max(columns, self.shape[1])
        check_sides("a matrix of triplets", shape)
        return sparse.coo_array((self.values, (self.rows, self.columns)), shape=shape)


def triplet_interpretations(table: Array, is_first_whole: bool, answers: frozenset[str]) -> list[Interpretation]:
    """The ways to read a table of three columns as rows, columns and values: with a line of sizes, or without.

    `is_first_whole` says that the first value is written as an integer while others are not, as a count would be.
    """
    places = table[:, :2].real
    if not (np.array_equal(places, np.floor(places)) and places.min() >= 1 and places.max() < 2**31):
        return []
    rows, columns = places.astype(np.int64).T - 1
    values = table[:, 2]
    found = []
    keys = rows << 31 | columns
    has_size_line = values[0] == len(table) - 1 > 0 and rows[0] >= rows.max() and columns[0] >= columns.max()
    if has_size_line:
        matrix = Unsized(rows[1:], columns[1:], values[1:]).sized(rows[0] + 1, columns[0] + 1)
        found.append(Interpretation(answers | {"triplets", "size-line"}, matrix))
    if not has_size_line or keys[0] not in keys[1:]:
        is_odd = bool(has_size_line and is_first_whole)
        found.append(Interpretation(answers | {"triplets", "no-size-line"}, Unsized(rows, columns, values), is_odd))
    return found
