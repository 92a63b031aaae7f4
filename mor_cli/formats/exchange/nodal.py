"""Matrices whose rows are labelled by node and degree of freedom, as finite-element codes export them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mor_cli.formats.exchange.triangles import mirrored
from mor_cli.formats.tree import TRIPLET_BYTES, Exported, check_declared_size
from mor_cli.linalg.arrays import Array, Matrix
from mor_cli.models.validation import check_sides
from mor_cli.runtime.errors import InputError

DIRECTIONS = {
    **{"UX": 1, "UY": 2, "UZ": 3, "ROTX": 4, "ROTY": 5, "ROTZ": 6},
    **{"X": 1, "Y": 2, "Z": 3, "RX": 4, "RY": 5, "RZ": 6},
}
# The numbers of directions stay below this, so that a label can be one whole number.
DIRECTIONS_A_NODE = 1000


@dataclass(frozen=True)
class NodalMatrix(Exported):
    """Rows and columns are labelled (node, dof), or (number, 0) without `has_nodes`. A load's columns are (case, 0).

    The file states no size, and leaves out empty rows. So only all the matrices of a model together fix the numbering.
    """

    rows: Array
    columns: Array
    values: Array
    name: str
    has_nodes: bool = True
    is_load: bool = False
    # Whether a matrix with entries in one triangle only is symmetric.
    may_be_half: bool = True
    # How many columns a load has, if the file says. Their labels then count them from 1.
    cases: int = 0

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    @property
    def shape(self) -> tuple[int, int]:
        size = len(nodal_labels([self]))
        if not self.is_load:
            return size, size
        return size, self.cases or len(np.unique(_keys(self.columns)))

    def without(self, labels: Array) -> "NodalMatrix":
        """The matrix without the rows and columns that have these labels. A load keeps its columns."""
        is_kept = ~np.isin(_keys(self.rows), _keys(labels))
        if not self.is_load:
            is_kept &= ~np.isin(_keys(self.columns), _keys(labels))
        columns, cases = self.columns, self.cases
        if self.is_load and not cases:
            numbers = np.unique(_keys(columns), return_inverse=True)[1] + 1
            columns = np.column_stack([numbers, 0 * numbers])
            cases = int(numbers.max(initial=0))
        return replace(
            self, rows=self.rows[is_kept], columns=columns[is_kept], values=self.values[is_kept], cases=cases
        )

    def numbered(self, labels: Array) -> Matrix:
        """The sparse matrix whose rows are those of the ascending `labels`.

        A triangle is mirrored if it may be half.
        """
        if (unknown := ~np.isin(_keys(self.rows), _keys(labels))).any():
            raise InputError(
                f"{self.name} has a load at {dof_names(self.rows[unknown])[0]}, which the matrices do not have; "
                "export them together"
            )
        rows = np.searchsorted(_keys(labels), _keys(self.rows))
        if self.is_load:
            check_declared_size(self.name, (len(labels), self.shape[1]))
            columns = self.columns[:, 0] - 1 if self.cases else np.unique(_keys(self.columns), return_inverse=True)[1]
            return sparse.coo_array((self.values, (rows, columns)), shape=(len(labels), self.shape[1]))
        columns = np.searchsorted(_keys(labels), _keys(self.columns))
        matrix = sparse.coo_array((self.values, (rows, columns)), shape=(len(labels),) * 2)
        has_both = np.any(rows > columns) and np.any(rows < columns)
        return mirrored(matrix, "symmetric", self.name) if self.may_be_half and not has_both else matrix


def weighted_sum(terms: Sequence[tuple[complex, NodalMatrix]]) -> NodalMatrix:
    """The sum of these matrices, each times its factor. It is real if they and their factors are."""
    values = np.concatenate([weight * matrix.values for weight, matrix in terms])
    return replace(
        terms[0][1],
        rows=np.vstack([matrix.rows for _, matrix in terms]),
        columns=np.vstack([matrix.columns for _, matrix in terms]),
        values=values if values.imag.any() else values.real,
        cases=max(matrix.cases for _, matrix in terms),
    )


def nodal_labels(matrices: Sequence[NodalMatrix]) -> Array:
    """The label of each degree of freedom, in ascending order."""
    square = [matrix for matrix in matrices if not matrix.is_load]
    labels = np.vstack(
        [side for matrix in square for side in (matrix.rows, matrix.columns)] or [each.rows for each in matrices]
    )
    if any(matrix.has_nodes for matrix in matrices):
        if not all(matrix.has_nodes for matrix in matrices):
            raise InputError("one matrix is in Abaqus's COORDINATE form and another is not; export them alike")
        return labels[np.unique(_keys(labels), return_index=True)[1]]
    size = int(labels[:, 0].max())
    check_declared_size(matrices[0].name, [size], TRIPLET_BYTES)
    check_sides(matrices[0].name, [size, size])
    return np.column_stack([np.arange(1, size + 1), np.zeros(size, np.int64)])


def dof_names(labels: Array) -> tuple[str, ...]:
    """Each label as the text NODE:DOF."""
    return tuple(f"{node}:{dof}" for node, dof in labels.tolist())


def ansys_mapping(text: str, name: str) -> list[str]:
    """NODE:DOF by row, from the file that HBMAT writes beside a matrix."""
    rows = [words for line in text.split("\n") if len(words := line.split()) == 3 and words[0].isdecimal()]
    if [int(words[0]) for words in rows] != list(range(1, len(rows) + 1)) or not rows:
        raise InputError(f"{name} does not list the equations from 1 in order; it is truncated or was edited")
    return [f"{node}:{DIRECTIONS.get(direction.upper(), direction)}" for _, node, direction in rows]


def _keys(labels: Array) -> Array:
    return labels[:, 0] * DIRECTIONS_A_NODE + labels[:, 1]
