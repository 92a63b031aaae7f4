"""The square-root step of balancing: from two Gramian factors to Hankel singular values and bases."""

from collections.abc import Callable

import numpy as np

from mor_cli.linalg.arrays import EPS, Array, adjoint, row_norms

# Below this size an ordinary SVD is as quick as one in two levels.
_SMALLEST_TWO_LEVEL_SVD = 1000
# Where the lengths of the columns span more than this factor, nearly all values are left for the second level.
_WIDEST_TWO_LEVEL_RANGE = 1e6
# The first level takes the squared singular values above this fraction of the largest.
_FIRST_LEVEL = 1e-6
# With a largest entry between the reciprocal of this and this, Mᴴ M neither overflows nor underflows.
_SAFE_ENTRY = 1e100
# However small the model, so many roundings are allowed for in forming Lᴴ Z, and so many in its SVD.
_PRODUCT_ROUNDINGS = 10
_SVD_ROUNDINGS = 20
# A state is only rounding if its row or column of Wᴴ V differs from that of the identity by more than this.
_WORST_PAIRING = 1e-2


class SquareRoot:
    """The SVD Lᴴ E Z = U Σ Vᴴ for Gramians P = Z Zᴴ and Q = L Lᴴ. O(n·k²) for factors k columns wide.

    `reach` is Z, `observe` is L, and `mass` applies E, if that is not the identity. `values` holds the Hankel singular
    values Σ, padded with zeros to one for each state, or to `count` of them. Those at or below `zero` are rounding, and
    `rank` counts the others.
    """

    def __init__(
        self, reach: Array, observe: Array, count: int | None = None, mass: Callable[[Array], Array] | None = None
    ) -> None:
        self.reach, self.observe = reach, observe
        self._product = adjoint(observe) @ (mass(reach) if mass else reach)
        self._vectors: tuple[Array, Array] | None = None
        if found := _two_level_svd(self._product):
            left, values, right = found
            self._vectors = left, right
        else:
            # The values alone come from dqds, which keeps the digits of small ones; vectors wait until needed.
            values = np.linalg.svd(self._product, compute_uv=False)
        count = len(reach) if count is None else count
        self.values = np.concatenate([values, np.zeros(count)])[:count]
        # Σ sqrt(P_ii Q_ii) bounds the terms summed in Lᴴ Z, and does not depend on the units of the states.
        uncancelled = float(row_norms(reach) @ row_norms(observe))
        largest = float(values.max(initial=0.0))
        in_product = max(_PRODUCT_ROUNDINGS, np.sqrt(len(reach))) * uncancelled
        in_svd = max(len(values), _SVD_ROUNDINGS) * largest
        self.zero = EPS * max(in_product, in_svd)

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.values > self.zero))

    def raw_bases(self, order: int) -> tuple[Array, Array]:
        """W = L U₁ Σ₁^(−½) and V = Z V₁ Σ₁^(−½), which balance the leading states."""
        if self._vectors is None:
            left, _, right = _svd(self._product)
            self._vectors = left, right
        left, right = (vectors[:, :order] / np.sqrt(self.values[:order]) for vectors in self._vectors)
        return self.observe @ left, self.reach @ right

    def bases(self, order: int) -> tuple[Array, Array]:
        """The `raw_bases` for E = I, with W replaced by W (Vᴴ W)⁻¹, so that Wᴴ V = I holds in spite of rounding."""
        left, right = self.raw_bases(order)
        return left @ np.linalg.inv(adjoint(right) @ left), right


def resolved_order(pairing: Array) -> int:
    """How many leading states have Wᴴ V = I, given that product. Beyond them the bases are only rounding."""
    wrong = np.abs(pairing - np.eye(len(pairing))) > _WORST_PAIRING
    spoils = np.tril(wrong | wrong.T).any(axis=1)  # entry k: state k is wrongly paired with itself or an earlier one
    return int(spoils.argmax()) if spoils.any() else len(pairing)


def _svd(matrix: Array) -> tuple[Array, Array, Array]:
    """U, σ and V of the thin SVD, with V in place of NumPy's Vᴴ."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return left, values, adjoint(right)


def _two_level_svd(matrix: Array) -> tuple[Array, Array, Array] | None:
    """U, σ and V of a large matrix M whose values fall slowly, in about half an SVD's time; None for any other.

    The first level takes the eigenvectors [V₁ V₂] of Mᴴ M. V₁ belongs to the values above 10⁻³·σ₁, which come out
    with an error of 10⁻¹³·σ₁, and U₁ = M V₁ Σ₁⁻¹. Rounding leaves a little of V₁ in V₂, which shows as U₁ᴴ M V₂ and is
    subtracted. The second level is an ordinary SVD of the narrower matrix M V₂. O(n³).
    """
    if matrix.shape[1] > len(matrix) > _SMALLEST_TWO_LEVEL_SVD:
        found = _two_level_svd(adjoint(matrix))
        return found[::-1] if found else None
    if min(matrix.shape) <= _SMALLEST_TWO_LEVEL_SVD or not 1 / _SAFE_ENTRY < np.abs(matrix).max() < _SAFE_ENTRY:
        return None
    lengths = row_norms(matrix.T)
    if not lengths.min() * _WIDEST_TWO_LEVEL_RANGE > lengths.max():
        return None
    squares, right = (ascending[..., ::-1] for ascending in np.linalg.eigh(adjoint(matrix) @ matrix))
    split = int(np.count_nonzero(squares >= _FIRST_LEVEL * squares[0]))
    image = matrix @ np.ascontiguousarray(right)
    head = np.sqrt(squares[:split])
    left = image[:, :split] / head
    leak = adjoint(left) @ image[:, split:]
    rest = right[:, split:] - (right[:, :split] / head) @ leak
    tail_left, tail, tail_right = _svd(image[:, split:] - left @ leak)
    values = np.minimum.accumulate(np.append(head, tail))
    return np.hstack([left, tail_left]), values, np.hstack([right[:, :split], rest @ tail_right])
