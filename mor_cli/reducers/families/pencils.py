"""The equations of a family at many members and frequencies at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, Matrix, dense, is_symmetric
from mor_cli.linalg.extended import DoubleDouble, wide_product
from mor_cli.linalg.weighted_sums import factored_sums, solutions, weighted_sum
from mor_cli.models.family import SQUARE, Family

# K(s) = s·E − A or s²·M + s·damping + K, and C(s) = C or Cp + s·Cv: the sign and the power of s of each role.
_PENCIL = {"A": (-1, 0), "E": (1, 1), "K": (1, 0), "damping": (1, 1), "M": (1, 2)}
_OUTPUTS = {"C": (1, 0), "Cp": (1, 0), "Cv": (1, 1)}


class Pencils(NamedTuple):
    """K x = B u and y = C x + D u at each point, with K = Σ weights[point, t]·terms[t]. All of it is dense.

    B, C and D have a first index for the point, of length 1 where they do not vary.
    """

    terms: Array
    weights: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def of(cls, family: Family, values: Array, points: Array) -> "Pencils":
        """The equations at `points[k]`, which is s or z, for the parameters `values[k]`."""
        piece_weights = family.weights(values)

        def summed(roles: dict[str, tuple[int, int]]) -> Array:
            terms, weights = _terms(family, roles, piece_weights, points)
            is_constant = np.all(weights == weights[:1])
            return np.tensordot(weights[:1] if is_constant else weights, np.array(list(map(dense, terms))), 1)

        terms, weights = _terms(family, _PENCIL, piece_weights, points)
        B, C, D = map(summed, ({"B": (1, 0)}, _OUTPUTS, {"D": (1, 0)}))
        return cls(np.array(list(map(dense, terms))), weights, B, C, D)

    def project(self, W: Array, V: Array) -> "Pencils":
        return self._replace(terms=W.T @ self.terms @ V, B=W.T @ self.B, C=self.C @ V)

    def states(self, loads: Array | None = None, transposed: bool = False) -> Array:
        """K⁻¹ B at each point, or the solutions for other loads, or those with Kᵀ. O(n³) a point."""
        loads = self._at_each_point(self.B if loads is None else loads)
        return solutions(factored_sums(self.weights, self.terms), loads, transposed)

    def solver(self) -> Callable[[Array, bool], Array]:
        """Like `states`, with the factors of all points kept. A solve then costs O(n²) a point."""
        factors = list(factored_sums(self.weights, self.terms))
        return lambda loads, transposed: solutions(factors, self._at_each_point(loads), transposed)

    def response(self, states: Array | None = None) -> Array:
        """C K⁻¹ B + D at each point. The `states` K⁻¹ B are computed unless they are given."""
        return self.C @ (self.states() if states is None else states) + self.D

    def _at_each_point(self, loads: Array) -> Array:
        return np.broadcast_to(loads, (len(self.weights), *loads.shape[1:]))


def equations(family: Family, piece_weights: Array, point: complex) -> tuple[Matrix, Array, Array]:
    """K, B and C for one weight of each piece, stored as the family is."""

    def summed(roles: dict[str, tuple[int, int]]) -> Matrix:
        terms, weights = _terms(family, roles, piece_weights[None], np.array([point]))
        return weighted_sum(weights[0], terms)

    return summed(_PENCIL), summed({"B": (1, 0)}), summed(_OUTPUTS)


def projected(family: Family, W: Array, V: Array, is_wide: bool = False) -> Family:
    """Wᵀ X V for each square piece X. One basis on both sides keeps a symmetric piece symmetric to the last digit.

    A fine mesh's stiffness cancels most digits of a smooth shape. `is_wide` takes that product in extended precision.
    """

    def part(role: str, matrix: Matrix) -> Array:
        if role == "B":
            return W.T @ matrix
        if role not in SQUARE:
            return matrix @ V if role in _OUTPUTS else matrix
        if is_wide and role == "K":
            small = W.T @ wide_product(matrix, DoubleDouble.of(V)).high
        elif W.shape[1] < V.shape[1]:
            small = (W.T @ matrix) @ V
        elif sparse.issparse(matrix) and matrix.nnz < len(W):
            # A film or a mount touches few rows.
            rows = np.unique(matrix.nonzero()[0])
            small = W[rows].T @ (matrix[rows] @ V)
        else:
            small = W.T @ (matrix @ V)
        if np.iscomplexobj(matrix):
            parts = [matrix.real, matrix.imag]
        else:
            small, parts = small.real, [matrix]
        return (small + small.T) / 2 if W is V and all(map(is_symmetric, parts)) else small

    return family.with_pieces([{role: part(role, each) for role, each in piece.items()} for piece in family.pieces])


def _terms(
    family: Family, roles: dict[str, tuple[int, int]], piece_weights: Array, points: Array
) -> tuple[list[Matrix], Array]:
    """The matrices that have these roles, and the weight of each at each point, indexed [point, term]."""
    found = [
        (piece[role], sign * piece_weights[:, k] * (points**power if power else 1))
        for k, piece in enumerate(family.pieces)
        for role, (sign, power) in roles.items()
        if role in piece
    ]
    return [term for term, _ in found], np.column_stack([weight for _, weight in found])
