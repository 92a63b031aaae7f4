"""One LU interface for dense and sparse matrices."""

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs

from mor_cli.linalg.arrays import Array, Matrix, dense, identity_like
from mor_cli.linalg.scaling import equilibrate, scaled
from mor_cli.linalg.sparse.direct import SingularMatrix, SparseFactors, fill_ordering, sparse_factors


class LU:
    """An equilibrated LU factorization that solves with the matrix and with its adjoint.

    `in_place` hands over a dense matrix that is scaled already: it is overwritten, and has no `condition`.
    `ordering` is the `fill_ordering` of a sparse matrix.
    """

    def __init__(self, matrix: Matrix, in_place: bool = False, ordering: Array | None = None) -> None:
        self.size = matrix.shape[0]
        self._is_complex = np.iscomplexobj(matrix)
        self._rows = self._columns = np.ones(self.size)
        if not in_place:
            self._rows, self._columns = equilibrate(matrix, sweeps=4)
            matrix = scaled(matrix, self._rows, self._columns)
            self._norm = float(abs(matrix).sum(axis=0).max(initial=0.0))
        self._sparse: SparseFactors | None
        if sparse.issparse(matrix) and self.size:
            self._sparse = sparse_factors(matrix, ordering)
            self.entries = int(self._sparse.nnz)
            return
        self._sparse, self.entries = None, self.size**2
        if self.size:
            getrf, self._getrs = get_lapack_funcs(("getrf", "getrs"), (matrix,))
            self._factors, self._pivots, zero_pivot = getrf(matrix, overwrite_a=in_place)
            if zero_pivot:
                raise SingularMatrix

    @property
    def nbytes(self) -> int:
        return self.entries * ((16 if self._is_complex else 8) + (0 if self._sparse is None else 4))

    def solve(self, rhs: Array, adjoint: bool = False) -> Array:
        before, after = (self._columns, self._rows) if adjoint else (self._rows, self._columns)
        return after[:, None] * self._solve_scaled(before[:, None] * rhs, adjoint)

    def condition(self) -> float:
        """An estimate of the equilibrated matrix's condition number, by one step of inverse iteration."""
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
        factors = LU(matrix, ordering=fill_ordering(matrix))
    except SingularMatrix:
        return None
    return factors if factors.condition() <= limit else None


def matching_storage(E: Matrix | None, A: Matrix) -> Matrix:
    """E, or the identity, stored as A is."""
    if E is None:
        return identity_like(A)
    return sparse.csc_array(E) if sparse.issparse(A) else dense(E)
