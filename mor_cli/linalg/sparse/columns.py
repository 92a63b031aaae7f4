"""A tall matrix that grows by blocks of columns."""

import numpy as np
from numpy.typing import DTypeLike

from mor_cli.linalg.arrays import Array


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
