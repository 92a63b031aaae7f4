"""Cholesky factors of Gram matrices that rounding may have left indefinite."""

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import EPS, Array


def regular_cholesky(matrix: Array) -> Array:
    """The lower factor of a semidefinite matrix, with as little added to its diagonal as lets it exist."""
    diagonal = np.maximum(matrix.diagonal().real, 1e-150)
    for ridge in EPS * 10.0 ** np.arange(1, 17):
        try:
            return la.cholesky(matrix + np.diag(ridge * diagonal), lower=True, check_finite=False)
        except la.LinAlgError:
            continue
    return np.diag(np.sqrt(diagonal))
