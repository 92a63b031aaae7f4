"""Cholesky factors of Gram matrices that rounding may have left indefinite."""

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import EPS, Array

# The fractions of itself by which the diagonal is raised, in turn: from ten roundings to about 2.
_RIDGES = EPS * 10.0 ** np.arange(1, 17)
# A zero on the diagonal is replaced by this, whose square does not underflow.
_LEAST_DIAGONAL = 1e-150


def regularized_cholesky(matrix: Array, shifts: Array | float = 0.0) -> Array:
    """Lower triangular L with L Lᴴ ≈ M + diag(shifts), for a semidefinite matrix M. O(n³) an attempt.

    The diagonal is raised by a growing fraction of itself until Cholesky's method succeeds. If it never does, L is the
    square root of the diagonal alone.
    """
    diagonal = np.maximum(matrix.diagonal().real + shifts, _LEAST_DIAGONAL)
    for ridge in _RIDGES:
        raised = np.array(matrix, order="F")
        np.fill_diagonal(raised, (1 + ridge) * diagonal)
        try:
            return la.cholesky(raised, lower=True, overwrite_a=True, check_finite=False)
        except la.LinAlgError:  # as for a fit whose poles nearly coincide, so that its basis functions are dependent
            continue
    return np.diag(np.sqrt(diagonal))
