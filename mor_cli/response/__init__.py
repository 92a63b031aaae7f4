"""G(s) = C(s) K(s)⁻¹ B(s) + D(s) of a model as it is stored: its solvers, poles, norms and simulation.

Every solver offers the `Response` below. direct.py has the usual one, and transfer.py adds hints on where to look.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from mor_cli.linalg.arrays import Array


class Samples(NamedTuple):
    """A transfer function at some points. `values` is indexed [point, output, input], and the others by point."""

    values: Array
    # How far the value may be from the true one. At a pole this is infinite, and the value is zero.
    uncertainty: Array
    # How far rounding each entry of the model could move the value.
    sensitivity: Array
    # The same for a rounding of the matrices as a whole, in which zeros need not stay zero.
    normwise: Array
    # Whether the value came from a factorization at that very point, and not from an iteration.
    is_direct: Array

    @classmethod
    def unknown(cls, count: int, shape: tuple[int, ...], is_direct: bool) -> "Samples":
        sizes = np.full((3, count), np.inf)
        return cls(np.zeros((count, *shape), complex), sizes[0], sizes[1], sizes[2], np.full(count, is_direct))

    @classmethod
    def joined(cls, batches: Sequence["Samples"]) -> "Samples":
        return cls(*(np.concatenate(column) for column in zip(*batches)))

    def chosen(self, which: Array) -> "Samples":
        """The samples that a mask or a list of positions picks."""
        return Samples(*(column[which] for column in self))


class Response(Protocol):
    """Anything that can evaluate a stored model, such as `DirectResponse`."""

    @property
    def affordable_points(self) -> int:
        """So many points cost about as much as reducing the model."""

    @property
    def resolution(self) -> float:
        """The share of an error to which values can be computed at that cost."""

    def at(self, points: Array, tolerance: float, insist: bool = False) -> Samples:
        """The values at these points in s or z, to about this absolute tolerance.

        A value that misses the tolerance says so in its uncertainty. `insist` allows slow ways to meet it.
        """


@dataclass(frozen=True)
class Tabulated:
    """The response of what is stored as its own values, as measured data are. It knows only its ascending `points`."""

    points: Array
    values: Array
    is_direct: bool = True
    resolution = 0.0

    @property
    def affordable_points(self) -> int:
        return len(self.points)

    def at(self, points: Array, tolerance: float, insist: bool = False) -> Samples:
        values = self.values[np.searchsorted(self.points, points)]
        exact = np.zeros(len(points))
        return Samples(values, exact, exact, exact, np.full(len(points), self.is_direct))
