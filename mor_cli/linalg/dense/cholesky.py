"""Cholesky factors of Gram matrices that rounding may have left indefinite."""

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import EPS, Array


def regular_cholesky(matrix: Array, shifts: Array | float = 0.0) -> Array:
    """The lower factor of a semidefinite matrix plus diag(shifts), with as little more added as lets it exist."""
    diagonal = np.maximum(matrix.diagonal().real + shifts, 1e-150)
    for ridge in EPS * 10.0 ** np.arange(1, 17):
        raised = np.array(matrix, order="F")
        np.fill_diagonal(raised, (1 + ridge) * diagonal)
        try:
            return la.cholesky(raised, lower=True, overwrite_a=True, check_finite=False)
        except la.LinAlgError:
            continue
    return np.diag(np.sqrt(diagonal))
