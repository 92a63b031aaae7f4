"""Masses that only the printed digits of a file have made."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mor_cli.linalg.arrays import Matrix, is_symmetric
from mor_cli.tolerances import MATRIX_ROUNDINGS, NORM_ROUNDING, PRINTED_DIGITS

# A lumped mass with an offset couples the six directions of its node, and a rigid link those of a few nodes.
_LARGEST_LUMP = 60


def without_rounded_mass(M: Matrix) -> Matrix | None:
    """M with its eigenvalues within the printed digits set to zero, if any of those is negative; else None.

    A point mass with an offset has rank 3 of 6. Rounded, it has tiny masses of either sign, and each negative one is
    a very fast unstable pole. Each lump is scaled to a unit diagonal first. O(n).
    """
    if np.iscomplexobj(M) or not is_symmetric(M):
        return None
    M = sparse.csr_array(M)
    labels = connected_components(M != 0, directed=False)[1]
    sizes, ordered, changes, is_negative = np.bincount(labels)[labels], np.argsort(labels, kind="stable"), [], False
    for size in np.unique(sizes[(sizes > 1) & (sizes <= _LARGEST_LUMP)]):
        dofs = ordered[sizes[ordered] == size].reshape(-1, size)
        rows, columns = np.repeat(dofs, size, axis=1).ravel(), np.tile(dofs, size).ravel()
        roots = np.sqrt(np.abs(M.diagonal()[dofs]))
        scales = np.maximum(roots[:, :, None] * roots[:, None], 1e-300)
        masses, directions = np.linalg.eigh(M[rows, columns].reshape(scales.shape) / scales)
        rounded = masses * (np.abs(masses) < MATRIX_ROUNDINGS * PRINTED_DIGITS)
        is_negative |= bool(rounded.min() < -NORM_ROUNDING * size)
        excess = directions * rounded[:, None] @ directions.transpose(0, 2, 1) * scales
        changes.append(sparse.coo_array((excess.ravel(), (rows, columns)), shape=M.shape))
    if not is_negative:
        return None
    cleaned = M - sum(changes[1:], changes[0])
    return sparse.csc_array((cleaned + cleaned.T) / 2)
