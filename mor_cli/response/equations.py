"""A model as G(s) = C(s) K(s)⁻¹ B(s) + D(s), where each of the four is a sum of stored matrices times functions of s.

A state-space model has K(s) = sE − A, and a structure has K(s) = s² M + s·damping + K. A delay is one more term. For
x' = A x + A_τ x(t − τ) + B u and y = C x, the equations are

    Equations(K=MatrixSum([-A, I], [(delay(τ), -A_τ)]), B=MatrixSum([B]), C=MatrixSum([C]), D=MatrixSum([D]))

In discrete time, z takes the place of s.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array, Matrix, is_identity
from mor_cli.linalg.extended import DoubleDouble, wide_product
from mor_cli.linalg.factorization import matching_storage
from mor_cli.models.mechanical import Mechanical
from mor_cli.models.systems import StateSpace

if TYPE_CHECKING:
    from mor_cli.models.terms import SystemWithTerms

# A scalar function of s, which takes an array of points and works on each.
Factor = Callable[[Array], Array]


def delay(seconds: float) -> Factor:
    """The factor e^(−sτ) of a delay by τ."""
    return lambda points: np.exp(-seconds * points)


@dataclass(frozen=True)
class MatrixSum:
    """Σⱼ sʲ·polynomial[j] + Σₖ fₖ(s)·Mₖ, where `others` holds the pairs (fₖ, Mₖ). There is at least one matrix.

    The powers of s are applied in extended precision where that is needed. Each fₖ(s) is taken as the double that it
    returns, so its last digit counts like the last digit of a stored entry.
    """

    polynomial: Sequence[Matrix]
    others: Sequence[tuple[Factor, Matrix]] = ()

    @property
    def matrices(self) -> list[Matrix]:
        return [*self.polynomial, *(matrix for _, matrix in self.others)]

    @property
    def is_constant(self) -> bool:
        return len(self.polynomial) == 1 and not self.others

    def map(self, change: Callable[[Matrix], Matrix]) -> "MatrixSum":
        """The sum with the same functions of s, and each matrix changed."""
        return MatrixSum(list(map(change, self.polynomial)), [(f, change(matrix)) for f, matrix in self.others])

    def factors(self, points: Array) -> list[Array]:
        """For each of the `matrices`, the value of its function at these points."""
        return [points**power for power in range(len(self.polynomial))] + [f(points) for f, _ in self.others]

    def at(self, point: complex) -> Matrix:
        """The matrix at one point. It is full or sparse as the terms are, and the polynomial has a constant term."""
        terms = [point**power * matrix for power, matrix in enumerate(self.polynomial) if power]
        terms += [f(np.array([point], complex))[0] * matrix for f, matrix in self.others]
        return sum(terms, self.polynomial[0]) if terms else self.polynomial[0].copy()

    def stacked(self, points: Array) -> Array:
        """The matrix at each point, along the first axis, for terms that are full. A constant is not copied."""
        if self.is_constant:
            return np.broadcast_to(self.polynomial[0], (len(points), *self.polynomial[0].shape))
        return np.sum([f[:, None, None] * matrix for f, matrix in zip(self.factors(points), self.matrices)], axis=0)

    def wide_times(self, columns: DoubleDouble, points: Array) -> DoubleDouble:
        """The product with each column at that column's own point, in extended precision by Horner's rule."""
        powers = [columns if is_identity(matrix) else wide_product(matrix, columns) for matrix in self.polynomial]
        terms = [wide_product(matrix, columns).times(f(points)) for f, matrix in self.others]
        if powers:
            terms.append(reduce(lambda total, product: total.times(points) + product, reversed(powers)))
        return reduce(DoubleDouble.__add__, terms)

    def wide_side_by_side(self, points: Array) -> DoubleDouble:
        """The matrices at all the points side by side, in extended precision."""
        if self.is_constant:
            return DoubleDouble.of(np.tile(self.polynomial[0], len(points)))
        width = self.matrices[0].shape[1]
        return self.wide_times(DoubleDouble.of(np.tile(np.eye(width), len(points))), np.repeat(points, width))


class Equations(NamedTuple):
    """K(s) x = B(s) u and y = C(s) x + D(s) u. The matrices of K may be sparse, and K has a constant term."""

    K: MatrixSum
    B: MatrixSum
    C: MatrixSum
    D: MatrixSum

    @classmethod
    def of_state_space(cls, model: StateSpace) -> "Equations":
        K = MatrixSum([-model.A, matching_storage(model.E, model.A)])
        return cls(K, MatrixSum([model.B]), MatrixSum([model.C]), MatrixSum([model.D]))

    @classmethod
    def of_structure(cls, structure: Mechanical, D: Array) -> "Equations":
        M, damping, K, B, positions, velocities = structure.with_explicit_damping()[:6]
        return cls(MatrixSum([K, damping, M]), MatrixSum([B]), MatrixSum([positions, velocities]), MatrixSum([D]))

    @classmethod
    def with_terms(cls, model: "SystemWithTerms") -> "Equations":
        own = cls.of_state_space(model.rational)
        others = [(term.factor, -(term.left @ term.right)) for term in model.terms]
        return own._replace(K=MatrixSum(own.K.polynomial, others))

    @property
    def is_state_space(self) -> bool:
        """Whether K(s) is sE − A, and the other three are constant."""
        return len(self.K.polynomial) == 2 and not self.K.others and all(each.is_constant for each in self[1:])
