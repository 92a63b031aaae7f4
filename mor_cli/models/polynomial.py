"""The polynomial part M₁ s + M₂ s² + … of an improper transfer function, and its minimal realization."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint, norm, power_of_two

_RANK_TOLERANCE = 1e-12


@dataclass(frozen=True)
class PolynomialPart:
    """C (sN − I)⁻¹ B + D with N strictly upper triangular. D cancels the constant term of the first summand."""

    N: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def zero(cls, outputs: int, inputs: int) -> "PolynomialPart":
        return cls(np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), np.zeros((outputs, inputs)))

    @property
    def order(self) -> int:
        return len(self.N)

    @property
    def coefficients(self) -> list[Array]:
        """M₁, M₂, …"""
        found, state = [], self.N @ self.B
        while state.any():
            found.append(-self.C @ state)
            state = self.N @ state
        return found

    def at(self, points: Array) -> Array:
        values = np.zeros((len(points), *self.D.shape), complex)
        for coefficient in reversed(self.coefficients):
            values = (values + coefficient) * points[:, None, None]
        return values


def without_noise(coefficient: Array, noise: float) -> Array:
    left, values, right = np.linalg.svd(coefficient, full_matrices=False)
    keep = values > noise
    return coefficient if keep.all() else (left[:, keep] * values[keep]) @ right[keep]


def block_hankel(blocks: Sequence[Array]) -> Array:
    """[M₀ M₁ …; M₁ M₂ …; …], zero beyond the last block."""
    padded = [*blocks, *[np.zeros(blocks[0].shape)] * len(blocks)]
    return np.block([padded[row : row + len(blocks)] for row in range(len(blocks))])


def realize_polynomial(coefficients: Sequence[Array], outputs: int, inputs: int) -> PolynomialPart:
    """A realization of M₁ s + M₂ s² + … with the fewest states, by Ho and Kalman's method.

    The constant term is free, since D absorbs it; it is chosen to give the block Hankel matrix its least
    rank. The states are then ordered by how many steps of N they survive, which makes N strictly triangular,
    so that it stays nilpotent when it is stored.
    """
    degrees = [degree for degree, matrix in enumerate(coefficients, 1) if matrix.any()]
    if not degrees:
        return PolynomialPart.zero(outputs, inputs)
    low, high = degrees[0], degrees[-1]
    ratio = norm(coefficients[low - 1]) / norm(coefficients[high - 1])
    rate = float(power_of_two(np.array(ratio ** (1 / max(1, high - low)))))
    level = [matrix * rate**degree for degree, matrix in enumerate(coefficients[:high], 1)]
    hankel = block_hankel([np.zeros((outputs, inputs)), *level])
    hankel = hankel.astype(np.result_type(hankel, float))
    inner = np.linalg.pinv(hankel[outputs:, inputs:], _RANK_TOLERANCE)
    constant = hankel[:outputs, inputs:] @ inner @ hankel[outputs:, :inputs]
    hankel[:outputs, :inputs] = constant
    left, values, right = np.linalg.svd(hankel, full_matrices=False)
    keep = values > _RANK_TOLERANCE * values[0]
    observe, reach = left[:, keep] * values[keep] / values[0], right[keep]
    # Block row j of `observe` is C Nʲ, so the states that Nʲ annihilates are the null space of rows j onward.
    basis, depths = np.zeros((keep.sum(), 0)), np.zeros(0, int)
    for depth in range(high, -1, -1):
        rows = observe[depth * outputs :]
        _, sizes, directions = np.linalg.svd(rows - (rows @ basis) @ adjoint(basis), full_matrices=False)
        count = len(basis) - len(depths)
        count = min(count, int(np.count_nonzero(sizes > _RANK_TOLERANCE))) if depth else count
        basis = np.linalg.qr(np.hstack([basis, adjoint(directions[:count])]))[0]
        depths = np.append(depths, np.full(count, depth))
    basis, depths = basis[:, ::-1], depths[::-1]
    N = adjoint(basis) @ reach[:, inputs:] @ adjoint(reach[:, :-inputs]) @ basis
    N = np.where(depths[:, None] < depths, N, 0) / rate
    root = np.sqrt(values[0])
    B, C = root * adjoint(basis) @ reach[:, :inputs], -root * observe[:outputs] @ basis
    return PolynomialPart(N, B, C, C @ B)
