"""The square-root step of balancing: from two Gramian factors to Hankel singular values and bases."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import EPS, Array, adjoint, row_norms

_SMALLEST_PARTIAL_SVD = 1000


class SquareRoot:
    """The SVD Lᴴ E Z = U Σ Vᴴ for Gramians P = Z Zᴴ and Q = L Lᴴ. O(n·k²) for factors k columns wide.

    `values` has one entry for each state, or `count` of them. Those at or below `zero` are rounding.
    `mass` applies E, if that is not the identity.
    """

    def __init__(
        self, reach: Array, observe: Array, count: int | None = None, mass: Callable[[Array], Array] | None = None
    ) -> None:
        self.reach, self.observe = reach, observe
        self._product = adjoint(observe) @ (mass(reach) if mass else reach)
        # The values alone come from dqds, which keeps the digits of small ones; vectors are computed on demand.
        values = np.linalg.svd(self._product, compute_uv=False)
        self._left, self._right = self._product[:, :0], adjoint(self._product[:0])
        count = len(reach) if count is None else count
        self.values = np.concatenate([values, np.zeros(count)])[:count]
        # Σ sqrt(P_ii Q_ii) bounds the terms summed in Lᴴ Z, and does not depend on the units of the states.
        uncancelled = float(row_norms(reach) @ row_norms(observe))
        self.zero = EPS * max(
            max(10, np.sqrt(len(reach))) * uncancelled, max(len(values), 20) * float(values.max(initial=0.0))
        )

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.values > self.zero))

    def raw_bases(self, order: int) -> tuple[Array, Array]:
        """W = L U₁ Σ₁^(−½) and V = Z V₁ Σ₁^(−½), which balance the leading states."""
        if order > self._left.shape[1]:
            is_well_scaled = self.values[order - 1] > 1e-3 * self.values[0]
            is_few = _SMALLEST_PARTIAL_SVD < min(self._product.shape) > 8 * order
            self._left, self._right = _singular_vectors(
                self._product, order + 20 if is_few and is_well_scaled else None
            )
        weights = 1 / np.sqrt(self.values[:order])
        return self.observe @ (self._left[:, :order] * weights), self.reach @ (self._right[:, :order] * weights)

    def bases(self, order: int) -> tuple[Array, Array]:
        """The same, with the rounding in Wᴴ V = I corrected."""
        left, right = self.raw_bases(order)
        return left @ np.linalg.inv(adjoint(right) @ left), right


def resolved_order(pairing: Array) -> int:
    """How many leading states have Wᴴ V = I, given that product. Beyond them the bases are only rounding."""
    wrong = np.abs(pairing - np.eye(len(pairing))) > 1e-2
    return int(np.flatnonzero(np.append(np.tril(wrong | wrong.T).any(axis=1), True))[0])


def _singular_vectors(matrix: Array, count: int | None) -> tuple[Array, Array]:
    """All of them, or the leading `count` through the Gram matrix, which is accurate only for large values."""
    if count is not None:
        size = matrix.shape[1]
        basis = la.eigh(adjoint(matrix) @ matrix, subset_by_index=(size - count, size - 1), check_finite=False)[1]
        left, right = _singular_vectors(matrix @ basis, None)
        return left, basis @ right
    try:
        left, _, right = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        left, _, right = la.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return left, adjoint(right)
