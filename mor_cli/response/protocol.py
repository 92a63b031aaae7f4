"""What every response offers."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.systems import StateSpace


class Samples(NamedTuple):
    """A transfer function at some points, with three sizes for each value.

    `uncertainty` is how far the value may be from the true one: infinite at a pole. `sensitivity` is how far
    rounding each entry of the model could move it. `normwise` is the same for a rounding of the matrices as a
    whole, in which zeros need not stay zero.
    """

    values: Array
    uncertainty: Array
    sensitivity: Array
    normwise: Array
    # Whether it came from a factorization at that very point, and not from an iteration.
    is_direct: Array

    @classmethod
    def unknown(cls, count: int, shape: tuple[int, ...], is_direct: bool) -> "Samples":
        sizes = np.full((3, count), np.inf)
        return cls(np.zeros((count, *shape), complex), sizes[0], sizes[1], sizes[2], np.full(count, is_direct))

    @classmethod
    def joined(cls, batches: Sequence["Samples"]) -> "Samples":
        return cls(*(np.concatenate(column) for column in zip(*batches)))


class Response(Protocol):
    """Whatever can evaluate a stored model. `affordable_points` cost about as much as reducing it."""

    model: StateSpace
    affordable_points: int
    # The share of an error to which values can be computed at that cost.
    resolution: float

    def at(self, points: Array, tolerance: float, insist: bool = False) -> Samples: ...
