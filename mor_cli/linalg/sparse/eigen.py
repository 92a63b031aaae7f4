"""The one search for a few eigenvalues of a large problem. Shift and invert makes the wanted ones the largest."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint, padded, row_norms, times
from mor_cli.linalg.sparse.columns import GrowingColumns, new_directions

# A Ritz pair has converged if its residual is below this share of its value.
_CONVERGED = 1e-10
# The Ritz values cost O(k³), so they are computed only when the basis has grown by this factor.
_GROWTH = 1.2
# The search gives up when the basis has this many vectors for each wanted one, and so many blocks more.
_VECTORS_FOR_EACH, _SPARE_BLOCKS = 5, 30


class Eigenpairs(NamedTuple):
    """Eigenvalues in order of falling modulus, their vectors, and whether each has converged."""

    values: Array
    vectors: Array
    is_converged: Array


def largest_eigenpairs(
    operator: Callable[[Array], Array],
    size: int,
    count: int,
    *,
    down_to: float = np.inf,
    block: int = 1,
    most_steps: float = np.inf,
    seed: int = 0,
) -> Eigenpairs:
    """The `count` eigenvalues of largest modulus, or as many as reach one below `down_to`, by block Arnoldi.

    With the operator (A − σE)⁻¹ E they are 1/(λ − σ) for the poles λ nearest to σ. A block of random vectors finds as
    many copies of a multiple eigenvalue as it has columns. Pairs that have not converged are returned as estimates.
    A basis of k vectors costs k products and O(n·k²).
    """
    # The first product removes what belongs to infinite poles.
    start = operator(np.random.default_rng(seed).standard_normal((size, min(block, size))))
    basis = GrowingColumns(size, min(size, 3 * count + 8 * block), start.dtype)
    basis.append(fresh := new_directions(basis.matrix, start))
    hessenberg = np.zeros((fresh.shape[1], 0), start.dtype)
    steps, examined = 0, count / _GROWTH
    while True:
        steps += 1
        known = basis.count
        images = operator(fresh)
        basis.append(fresh := new_directions(basis.matrix, images))
        hessenberg = np.hstack([padded(hessenberg, basis.count), adjoint(basis.matrix) @ images])
        is_last = steps >= most_steps or not fresh.size
        if known < _GROWTH * examined and not is_last:
            continue
        values, mixtures = np.linalg.eig(hessenberg[:known])
        examined = known
        wanted = max(count, int(np.count_nonzero(np.abs(values) >= down_to)) + 1)
        chosen = np.argsort(-np.abs(values), kind="stable")[:wanted]
        values, mixtures = values[chosen], mixtures[:, chosen]
        is_converged = row_norms((hessenberg[known:] @ mixtures).T) <= _CONVERGED * np.abs(values)
        if is_last or is_converged.all() or known > _VECTORS_FOR_EACH * wanted + _SPARE_BLOCKS * block:
            return Eigenpairs(values, times(basis.matrix[:, :known], mixtures), is_converged)
