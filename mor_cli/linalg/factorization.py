"""One LU interface for dense and sparse matrices."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs

from mor_cli.linalg.arrays import Array, Matrix, dense, identity_like
from mor_cli.linalg.scaling import equilibrate, scaled
from mor_cli.runtime.errors import SingularMatrix

if TYPE_CHECKING:
    from mor_cli.linalg.sparse.direct import Pattern

# A few sweeps of equilibration are enough for the choice of pivots.
_SCALING_SWEEPS = 4


class LU:
    """The LU factorization of a matrix with equilibrated rows and columns. It solves with it and with its adjoint.

    A dense matrix costs 2n³/3 flops. With `in_place`, it is taken as scaled already and is overwritten, and `condition`
    cannot be used. Sparse matrices that share a `pattern` share its analysis, and a symmetric one is factored as
    L D Lᵀ. `entries` counts the numbers in both factors. A zero pivot raises SingularMatrix.
    """

    def __init__(self, matrix: Matrix, in_place: bool = False, pattern: "Pattern | None" = None) -> None:
        self.size = matrix.shape[0]
        self._is_complex = np.iscomplexobj(matrix)
        self._rows = self._columns = np.ones(self.size)
        is_symmetric = False
        if is_sparse := bool(sparse.issparse(matrix) and self.size):
            from mor_cli.linalg.sparse import direct

            is_symmetric = direct.takes_symmetric_solver(matrix)
        if not in_place:
            self._rows, columns = equilibrate(matrix, sweeps=_SCALING_SWEEPS)
            self._columns = self._rows if is_symmetric else columns
            matrix = scaled(matrix, self._rows, self._columns)
            self._norm = float(abs(matrix).sum(axis=0).max(initial=0.0))
        self._sparse: Any
        if is_sparse:
            self._sparse = direct.sparse_factors(matrix, pattern, is_symmetric)
            self.entries = int(self._sparse.nnz)
            return
        self._sparse = None
        self.entries = self.size**2
        if self.size:
            getrf, self._getrs = get_lapack_funcs(("getrf", "getrs"), (matrix,))
            self._factors, self._pivots, zero_pivot = getrf(matrix, overwrite_a=in_place)
            if zero_pivot:
                raise SingularMatrix

    @property
    def nbytes(self) -> int:
        value_bytes = 16 if self._is_complex else 8
        index_bytes = 0 if self._sparse is None else 4
        return int(getattr(self._sparse, "nbytes", self.entries * (value_bytes + index_bytes)))

    def solve(self, rhs: Array, adjoint: bool = False) -> Array:
        """M⁻¹·rhs, or M⁻ᴴ·rhs if `adjoint`. Each column costs about two flops for each entry of the factors."""
        before, after = (self._columns, self._rows) if adjoint else (self._rows, self._columns)
        return after[:, None] * self._solve_scaled(before[:, None] * rhs, adjoint)

    def condition(self) -> float:
        """An estimate of the condition number of the equilibrated matrix M, at the cost of two solves.

        It is ‖M‖₁·‖M⁻ᴴ v‖, where the unit vector v comes from one step of inverse iteration with a random start.
        """
        if not self.size:
            return 1.0
        with np.errstate(all="ignore"):
            vector = self._solve_scaled(np.random.default_rng(0).standard_normal((self.size, 1)), False)
            growth = np.linalg.norm(self._solve_scaled(vector / np.linalg.norm(vector), True))
        return self._norm * float(growth) if 0 < growth < np.inf else np.inf

    def _solve_scaled(self, rhs: Array, adjoint: bool) -> Array:
        if rhs.size == 0:
            return rhs
        if np.iscomplexobj(rhs) and not self._is_complex:
            return self._solve_scaled(rhs.real, adjoint) + 1j * self._solve_scaled(rhs.imag, adjoint)
        if self._sparse is not None:
            return self._sparse.solve(rhs, trans="H" if adjoint else "N")
        # SciPy's getrs shifts the pivots in place, so threads must not share them.
        return self._getrs(self._factors, self._pivots.copy(), rhs, trans=2 if adjoint else 0)[0]


def well_conditioned_lu(matrix: Matrix, limit: float) -> LU | None:
    """The factorization, or None if the matrix is not square or its condition number exceeds `limit`."""
    if matrix.shape[0] != matrix.shape[1]:
        return None
    try:
        factors = LU(matrix)
    except SingularMatrix:
        return None
    return factors if factors.condition() <= limit else None


def matching_storage(E: Matrix | None, A: Matrix) -> Matrix:
    """E, or the identity, stored as A is."""
    if E is None:
        return identity_like(A)
    return sparse.csc_array(E) if sparse.issparse(A) else dense(E)
