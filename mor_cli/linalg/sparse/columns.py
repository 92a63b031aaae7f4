"""A tall matrix that grows by blocks of columns, and the new directions that keep it orthonormal."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la
from numpy.typing import DTypeLike

from mor_cli.linalg.arrays import Array, adjoint, row_norms

# What is left of a new unit vector after orthogonalization is rounding if it is below this.
DEPENDENT = 1e-11
# A unit vector that the second pass shrinks to a square below this was mostly rounding.
_SOUND = 0.25


class GrowingColumns:
    """Columns are written once, into room set aside for `reserved` of them; room that stays unused is never paged in.

    Joining a list of blocks at the end would need twice the memory, and cost more than several sparse solves.
    """

    def __init__(self, rows: int, reserved: int, dtype: DTypeLike) -> None:
        self.count = 0
        self._room = np.empty((rows, reserved), dtype, order="F")

    @property
    def matrix(self) -> Array:
        return self._room[:, : self.count]

    def append(self, block: Array) -> None:
        end = self.count + block.shape[1]
        if end > self._room.shape[1]:
            larger = np.empty((len(block), end + end // 2), self._room.dtype, order="F")
            larger[:, : self.count] = self.matrix
            self._room = larger
        self._room[:, self.count : end] = block
        self.count = end

    def replace(self, matrix: Array) -> None:
        self.count = 0
        self.append(matrix)


def new_directions(basis: Array, vectors: Array, admissible: Callable[[Array], Array] = np.asarray) -> Array:
    """Orthonormal columns that span what `vectors` add to the orthonormal `basis`. O(n·k·b) for b vectors.

    It is block Gram-Schmidt, done twice. The second pass works on unit vectors, so that small remainders stay accurate.
    `admissible` moves the vectors onto the constraints between the passes.
    """
    block = unit_columns(vectors)
    block = block - basis @ (adjoint(basis) @ block)
    if block.shape[1]:
        Q, R, _ = la.qr(block, mode="economic", pivoting=True, check_finite=False)
        count = min(int(np.count_nonzero(np.abs(R.diagonal()) > DEPENDENT)), len(Q) - basis.shape[1])
        block = admissible(Q[:, :count])
    block = block - basis @ (adjoint(basis) @ block)
    squares, directions = np.linalg.eigh(adjoint(block) @ block)
    sound = squares > _SOUND
    return block @ (directions[:, sound] / np.sqrt(squares[sound]))


def unit_columns(vectors: Array) -> Array:
    """The columns that are not zero, each scaled to unit length."""
    lengths = row_norms(vectors.T)
    return vectors[:, lengths > 0] / lengths[lengths > 0]
