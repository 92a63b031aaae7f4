"""What Abaqus writes for *MATRIX OUTPUT: "row column value", or "node, dof, node, dof, value"."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mor_cli.errors import InputError
from mor_cli.formats.exchange.triangles import mirrored
from mor_cli.formats.text import numbers_in
from mor_cli.formats.tree import check_declared_size
from mor_cli.linalg.arrays import Array, Matrix
from mor_cli.models.validation import check_sides


@dataclass(frozen=True)
class NodalMatrix:
    """Rows and columns are labelled (node, dof), or (number, 0) in the coordinate form.

    The file states no size, and leaves out empty rows. So only all the matrices of a model together fix the numbering.
    """

    rows: Array
    columns: Array
    values: Array
    name: str

    @property
    def shape(self) -> tuple[int, int]:
        return (len(nodal_labels([self])),) * 2

    def numbered(self, labels: Array) -> Matrix:
        """A matrix with one triangle is symmetric."""
        rows, columns = (np.searchsorted(_keys(labels), _keys(side)) for side in (self.rows, self.columns))
        matrix = sparse.coo_array((self.values, (rows, columns)), shape=(len(labels),) * 2)
        has_both = np.any(rows > columns) and np.any(rows < columns)
        return matrix if has_both else mirrored(matrix, "symmetric", self.name)


def read_abaqus(text: str, name: str) -> NodalMatrix:
    lines = [line for line in text.replace(",", " ").split("\n") if line.strip() and not line.lstrip().startswith("**")]
    widths = {len(line.split()) for line in lines}
    if widths not in ({3}, {5}):
        raise InputError(
            f"{name} is neither Matrix Market (it does not start with %%MatrixMarket) nor Abaqus's *MATRIX OUTPUT "
            "(3 or 5 "
            "numbers on every line); it is truncated, or was exported otherwise"
        )
    table = numbers_in(" ".join(lines), name).reshape(len(lines), -1)
    places = table[:, :-1] if widths == {5} else np.insert(table[:, :-1], [1, 2], 0, axis=1)
    is_in_range = np.all(np.abs(places) < 2**31) and np.all((places[:, 1::2] >= 0) & (places[:, 1::2] < 1000))
    if not (is_in_range and np.array_equal(places, np.floor(places)) and (widths == {5} or places[:, ::2].min() >= 1)):
        raise InputError(f"{name} has a row, node or dof that is no whole number in range; export it again")
    return NodalMatrix(places[:, :2].astype(np.int64), places[:, 2:].astype(np.int64), table[:, -1], name)


def nodal_labels(matrices: Sequence[NodalMatrix]) -> Array:
    """The label of each degree of freedom, in ascending order."""
    labels = np.vstack([side for matrix in matrices for side in (matrix.rows, matrix.columns)])
    if labels[:, 1].any():
        if not labels[:, 1].all():
            raise InputError("one matrix is in Abaqus's COORDINATE form and another is not; export them alike")
        return labels[np.unique(_keys(labels), return_index=True)[1]]
    size = int(labels[:, 0].max())
    check_declared_size(matrices[0].name, [size], 24)
    check_sides(matrices[0].name, [size, size])
    return np.column_stack([np.arange(1, size + 1), np.zeros(size, np.int64)])


def _keys(labels: Array) -> Array:
    return labels[:, 0] * 1000 + labels[:, 1]
