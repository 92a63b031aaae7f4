"""The polynomial part M₁ s + M₂ s² + … of an improper transfer function, and its minimal realization."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint, norm, power_of_two

# A singular value of the block Hankel matrix below this fraction of the largest is the rounding of its coefficients.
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
        """M₁, M₂, …, where M_j = −C Nʲ B."""
        found, state = [], self.N @ self.B
        while state.any():
            found.append(-self.C @ state)
            state = self.N @ state
        return found

    def at(self, points: Array) -> Array:
        """The polynomial at each point, by Horner's rule."""
        values = np.zeros((len(points), *self.D.shape), complex)
        for coefficient in reversed(self.coefficients):
            values = (values + coefficient) * points[:, None, None]
        return values


def without_noise(coefficient: Array, noise: float) -> Array:
    """The matrix without its singular values up to `noise`."""
    left, values, right = np.linalg.svd(coefficient, full_matrices=False)
    keep = values > noise
    return coefficient if keep.all() else (left[:, keep] * values[keep]) @ right[keep]


def block_hankel(blocks: Sequence[Array]) -> Array:
    """[M₀ M₁ …; M₁ M₂ …; …], zero beyond the last block."""
    padded = [*blocks, *[np.zeros(blocks[0].shape)] * len(blocks)]
    return np.block([padded[row : row + len(blocks)] for row in range(len(blocks))])


def realize_polynomial(coefficients: Sequence[Array], outputs: int, inputs: int) -> PolynomialPart:
    """A realization of M₁ s + M₂ s² + … with the fewest states, by Ho and Kalman's method.

    The SVD factors the block Hankel matrix H of M₀, M₁, … as −[C; C N; …]·[B, N B, …], and N is what shifts the
    second factor by one block. M₀ is free, since D absorbs it. It is chosen as H₁₂ H₂₂⁺ H₂₁, which gives H its least
    rank. The variable s is first scaled so that the lowest and the highest coefficient are of like size. The result
    has a strictly triangular N, which stays nilpotent when it is stored. O(d⁴·m³) for the degree d and m ports.
    """
    degrees = [degree for degree, matrix in enumerate(coefficients, 1) if matrix.any()]
    if not degrees:
        return PolynomialPart.zero(outputs, inputs)
    low, high = degrees[0], degrees[-1]
    ratio = norm(coefficients[low - 1]) / norm(coefficients[high - 1])
    rate = float(power_of_two(np.array(ratio ** (1 / max(1, high - low)))))
    scaled = [matrix * rate**degree for degree, matrix in enumerate(coefficients[:high], 1)]
    hankel = block_hankel([np.zeros((outputs, inputs)), *scaled])
    hankel = hankel.astype(np.result_type(hankel, float))
    inner = np.linalg.pinv(hankel[outputs:, inputs:], _RANK_TOLERANCE)
    hankel[:outputs, :inputs] = hankel[:outputs, inputs:] @ inner @ hankel[outputs:, :inputs]
    left, values, right = np.linalg.svd(hankel, full_matrices=False)
    keep = values > _RANK_TOLERANCE * values[0]
    observe, reach = left[:, keep] * values[keep] / values[0], right[keep]
    basis, depths = _states_by_depth(observe, outputs, high)
    N = adjoint(basis) @ reach[:, inputs:] @ adjoint(reach[:, :-inputs]) @ basis
    N = np.where(depths[:, None] < depths, N, 0) / rate
    root = np.sqrt(values[0])
    B, C = root * adjoint(basis) @ reach[:, :inputs], -root * observe[:outputs] @ basis
    return PolynomialPart(N, B, C, C @ B)


def _states_by_depth(observe: Array, outputs: int, degree: int) -> tuple[Array, Array]:
    """An orthonormal basis of the states in ascending *depth*, and those depths.

    A state's depth is the highest power of N that does not annihilate it, so N lowers the depth and is strictly
    triangular in this basis. Block row j of `observe` is C Nʲ, and Nʲ annihilates the null space of rows j onward.
    """
    basis = np.zeros((observe.shape[1], 0))
    depths = np.zeros(0, int)
    for depth in range(degree, -1, -1):
        rows = observe[depth * outputs :]
        _, sizes, directions = np.linalg.svd(rows - (rows @ basis) @ adjoint(basis), full_matrices=False)
        count = len(basis) - len(depths)
        if depth:
            count = min(count, int(np.count_nonzero(sizes > _RANK_TOLERANCE)))
        basis = np.linalg.qr(np.hstack([basis, adjoint(directions[:count])]))[0]
        depths = np.append(depths, np.full(count, depth))
    return basis[:, ::-1], depths[::-1]
