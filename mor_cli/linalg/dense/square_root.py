"""The square-root step of balancing: from two Gramian factors to Hankel singular values and bases."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import EPS, Array, adjoint, row_norms

_SMALLEST_TWO_LEVEL_SVD = 1000
# Where the columns span more than this, nearly all values are left for the second level.
_WIDEST_TWO_LEVEL_RANGE = 1e6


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
        self._vectors: tuple[Array, Array] | None = None
        if found := _two_level_svd(self._product):
            values, self._vectors = found[1], (found[0], found[2])
        else:
            # The values alone come from dqds, which keeps the digits of small ones; vectors wait until needed.
            values = np.linalg.svd(self._product, compute_uv=False)
        count = len(reach) if count is None else count
        self.values = np.concatenate([values, np.zeros(count)])[:count]
        # Σ sqrt(P_ii Q_ii) bounds the terms summed in Lᴴ Z, and does not depend on the units of the states.
        uncancelled = float(row_norms(reach) @ row_norms(observe))
        largest = float(values.max(initial=0.0))
        self.zero = EPS * max(max(10, np.sqrt(len(reach))) * uncancelled, max(len(values), 20) * largest)

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.values > self.zero))

    def raw_bases(self, order: int) -> tuple[Array, Array]:
        """W = L U₁ Σ₁^(−½) and V = Z V₁ Σ₁^(−½), which balance the leading states."""
        if self._vectors is None:
            self._vectors = _svd(self._product)[::2]
        left, right = (vectors[:, :order] / np.sqrt(self.values[:order]) for vectors in self._vectors)
        return self.observe @ left, self.reach @ right

    def bases(self, order: int) -> tuple[Array, Array]:
        """The same, with the rounding in Wᴴ V = I corrected."""
        left, right = self.raw_bases(order)
        return left @ np.linalg.inv(adjoint(right) @ left), right


def resolved_order(pairing: Array) -> int:
    """How many leading states have Wᴴ V = I, given that product. Beyond them the bases are only rounding."""
    wrong = np.abs(pairing - np.eye(len(pairing))) > 1e-2
    return int(np.flatnonzero(np.append(np.tril(wrong | wrong.T).any(axis=1), True))[0])


def _svd(matrix: Array) -> tuple[Array, Array, Array]:
    """U, σ and V."""
    try:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        left, values, right = la.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return left, values, adjoint(right)


def _two_level_svd(matrix: Array) -> tuple[Array, Array, Array] | None:
    """U, σ and V of a large matrix whose values fall slowly, in about half the time; None for any other.

    The eigenvectors of Mᴴ M give the values above 10⁻³·σ₁ to 10⁻¹³·σ₁, and the subspace of the rest, which is then
    cleared of what it holds of the former. On that the problem is smaller.
    """
    if matrix.shape[1] > len(matrix) > _SMALLEST_TWO_LEVEL_SVD:
        found = _two_level_svd(adjoint(matrix))
        return found and found[::-1]
    if min(matrix.shape) <= _SMALLEST_TWO_LEVEL_SVD or not 1e-100 < np.abs(matrix).max() < 1e100:
        return None
    if not (lengths := row_norms(matrix.T)).min() * _WIDEST_TWO_LEVEL_RANGE > lengths.max():
        return None
    squares, right = (each[..., ::-1] for each in np.linalg.eigh(adjoint(matrix) @ matrix))
    split = int(np.count_nonzero(squares >= 1e-6 * squares[0]))
    image, head = matrix @ np.ascontiguousarray(right), np.sqrt(squares[:split])
    left = image[:, :split] / head
    leak = adjoint(left) @ image[:, split:]
    rest_right = right[:, split:] - (right[:, :split] / head) @ leak
    tail_left, tail, mixtures = _svd(image[:, split:] - left @ leak)
    values = np.minimum.accumulate(np.append(head, tail))
    return np.hstack([left, tail_left]), values, np.hstack([right[:, :split], rest_right @ mixtures])
