"""The signs of a large Hermitian matrix's eigenvalues, as far as the rounding of its entries leaves them certain."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, Matrix
from mor_cli.linalg.sparse.direct import Pattern, negative_pivots
from mor_cli.tolerances import EIGENVALUE_ROUNDING, ENTRY_ROUNDING, NEGATIVE_MASS

# A Gershgorin disc stays clear of zero if it does so by this share of its row's absolute sum.
_CLEAR = 1e-3
# Conjugate gradients reach this residual within so many steps on the scaled mass matrix of a mesh.
_CG_RESIDUAL, _CG_STEPS = 1e-8, 150


def negative_eigenvalues(matrix: Matrix, margin: float = 1.0, pattern: Pattern | None = None) -> int | None:
    """How many lie below −`margin` roundings, by Sylvester's law of inertia; None if that needs pivoting.

    Diagonal dominance settles it at no cost. Otherwise it takes one factorization, or two if a dense matrix has any.
    A `pattern` that is at hand saves its analysis.
    """
    if isinstance(matrix, np.ndarray):
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(matrix + np.diag(margin * EIGENVALUE_ROUNDING * abs(matrix).sum(axis=1)))
            return 0
    matrix = sparse.csc_array(matrix)
    sums = abs(matrix).sum(axis=1)
    rounding = EIGENVALUE_ROUNDING * sums
    if np.all(2 * matrix.diagonal().real - sums >= -margin * rounding):
        return 0
    used = np.flatnonzero(sums)
    shifted = sparse.csc_array(matrix + sparse.diags_array(margin * rounding))[used][:, used]
    return negative_pivots(shifted, pattern if pattern and pattern.size == len(used) else None)


def is_semidefinite(matrix: Matrix) -> bool:
    """Whether no eigenvalue is negative beyond rounding. False if the factorization cannot tell."""
    return bool(np.all(matrix.diagonal().real >= 0)) and negative_eigenvalues(matrix) == 0


def is_mass(matrix: Matrix) -> bool:
    """Whether no eigenvalue is more negative than the rounding of an export leaves it. Mostly without a factorization.

    While conjugate gradients meet only positive curvatures, their residual polynomial has positive roots, and cannot
    shrink a component along a negative eigenvalue. So if a random residual vanishes, there is no such eigenvalue.
    """
    diagonal = matrix.diagonal().real
    if diagonal.min() < 0:
        return False
    weights = np.divide(1, diagonal, out=np.zeros(len(diagonal)), where=diagonal > 0)
    residual = np.sqrt(diagonal) * np.random.default_rng(0).standard_normal(len(diagonal))
    direction, square = weights * residual, float(weights @ residual**2)
    for _ in range(_CG_STEPS):
        image = matrix @ direction
        if not (curvature := np.vdot(direction, image).real) > 0:
            break
        residual = residual - square / curvature * image
        before, square = square, float(weights @ np.abs(residual) ** 2)
        if square < _CG_RESIDUAL**2 and not residual[diagonal == 0].any():
            return True
        direction = weights * residual + square / before * direction
    return negative_eigenvalues(matrix, NEGATIVE_MASS / EIGENVALUE_ROUNDING) == 0


def is_definite(matrix: Matrix) -> bool:
    """Whether every eigenvalue is positive beyond rounding. False if the factorization cannot tell."""
    return bool(np.all(matrix.diagonal().real > 0)) and (is_dominant(matrix) or negative_eigenvalues(matrix, -1.0) == 0)


def is_dominant(matrix: Matrix) -> bool:
    """Whether no Gershgorin disc crosses zero, and in each connected part one stays clear of it (Taussky)."""
    from scipy.sparse.csgraph import connected_components

    magnitudes = abs(sparse.csr_array(matrix))
    magnitudes.eliminate_zeros()
    sums: Array = magnitudes.sum(axis=1)
    clearances = 2 * matrix.diagonal().real - sums
    count, labels = connected_components(magnitudes)
    return bool(np.all(clearances >= -ENTRY_ROUNDING * sums)) and len(set(labels[clearances > _CLEAR * sums])) == count
