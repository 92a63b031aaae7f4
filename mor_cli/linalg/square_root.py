"""The square-root step of balancing: from two Gramian factors to Hankel singular values and bases."""

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import EPS, Array, adjoint, row_norms


class SquareRoot:
    """The SVD Lᴴ Z = U Σ Vᴴ for Gramians P = Z Zᴴ and Q = L Lᴴ. O(n·k²) for factors k columns wide.

    `values` has one entry for each state, or `count` of them. Those at or below `zero` are rounding.
    """

    def __init__(self, reach: Array, observe: Array, count: int | None = None) -> None:
        self.reach, self.observe = reach, observe
        product = adjoint(observe) @ reach
        self._left, values, right = _svd(product)
        self._right = adjoint(right)
        count = len(reach) if count is None else count
        self.values = np.concatenate([values, np.zeros(count)])[:count]
        # Σ sqrt(P_ii Q_ii) bounds the terms summed in Lᴴ Z, and does not depend on the units of the states.
        uncancelled = float(row_norms(reach) @ row_norms(observe))
        self.zero = EPS * max(10 * uncancelled, max(len(values), 20) * float(values.max(initial=0.0)))

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.values > self.zero))

    def mixtures(self, order: int) -> tuple[Array, Array]:
        """U₁ Σ₁^(−½) and V₁ Σ₁^(−½): the combinations of the factors' columns that balance the leading states."""
        weights = 1 / np.sqrt(self.values[:order])
        return self._left[:, :order] * weights, self._right[:, :order] * weights

    def bases(self, order: int) -> tuple[Array, Array]:
        """The balancing bases W and V of the leading states, with the rounding in Wᴴ V = I corrected."""
        left, right = (factor @ mix for factor, mix in zip((self.observe, self.reach), self.mixtures(order)))
        return left @ np.linalg.inv(adjoint(right) @ left), right


def _svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Divide and conquer, with the values recomputed by dqds where that is cheap: it keeps small ones' digits."""
    try:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        return la.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    if 25 < len(values) <= 1000 and values[-1] < 1e-6 * values[0]:
        values = np.linalg.svd(matrix, compute_uv=False)
    return left, values, right
