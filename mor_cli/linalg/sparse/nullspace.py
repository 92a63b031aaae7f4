"""Sparse bases for the null spaces of a sparse matrix."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mor_cli.linalg.arrays import Array, Matrix, adjoint
from mor_cli.linalg.factorization import LU, well_conditioned_lu
from mor_cli.linalg.scaling import equilibrate, scaled
from mor_cli.runtime.errors import UnsupportedStructure
from mor_cli.tolerances import NULL_SINGULAR_VALUE

# A block up to this size gets an SVD.
_LARGEST_DENSE_BLOCK = 600
# A larger one gets so many steps of inverse iteration, with each of these numbers of vectors until some are not null.
_STEPS, _WIDTHS = 3, (4, 32, 256)
# An entry of a null vector in echelon form is rounding below this.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class NullSpace:
    """`basis` spans a null space, and the unit vectors in `complement` complete it to the whole space."""

    basis: Matrix
    complement: Matrix


def null_space(matrix: Matrix) -> NullSpace:
    """The right null space.

    Empty columns give unit vectors. If the rest is singular too (a group of capacitors or resistors that floats),
    each connected block is examined alone: by SVD if it is small, else by inverse iteration.
    """
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.eliminate_zeros()
    used_rows, used = (np.flatnonzero(abs(matrix).sum(axis=axis)) for axis in (1, 0))
    core, found = matrix[used_rows][:, used], []
    if core.nnz and not well_conditioned_lu(core.tocsc(), 1 / NULL_SINGULAR_VALUE):
        row_scales, scales = equilibrate(core)
        core = scaled(core, row_scales, scales).tocsr()
        for rows, columns in _connected_blocks(core):
            if (vectors := _block_null_vectors(core[rows][:, columns])).size:
                found.append((used[columns], scales[columns, None] * vectors))
    return _assemble(matrix.shape[1], used, found)


def _connected_blocks(matrix: Matrix) -> list[tuple[Array, Array]]:
    """The rows and columns of each block larger than 1×1."""
    rows = matrix.shape[0]
    _, labels = connected_components(sparse.block_array([[None, abs(matrix)], [abs(matrix).T, None]]))
    groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return [(group[group < rows], group[group >= rows] - rows) for group in groups if len(group) > 2]


def _block_null_vectors(block: Matrix) -> Array:
    """An orthonormal basis of the null space of one connected block M.

    A small block gets an SVD. A large one gets inverse iteration on δ² + Mᴴ M, at the cost of one sparse LU, with ever
    more vectors until some of them are not null.
    """
    rows, columns = block.shape
    if max(rows, columns) <= _LARGEST_DENSE_BLOCK:
        _, values, right = np.linalg.svd(block.toarray())
        return adjoint(right[np.count_nonzero(values > NULL_SINGULAR_VALUE * values[0]) :])
    # Solving with [δ M; Mᴴ −δ] applies (δ² + Mᴴ M)⁻¹ without forming it, for M of any shape.
    top, bottom = (NULL_SINGULAR_VALUE / 10 * sparse.eye_array(size) for size in block.shape)
    bordered = LU(sparse.block_array([[top, block], [adjoint(block), -bottom]], format="csc"))
    for width in _WIDTHS:
        basis = np.random.default_rng(0).standard_normal((columns, width))
        for _ in range(_STEPS):
            basis = np.linalg.qr(bordered.solve(np.vstack([np.zeros((rows, width)), basis]))[rows:])[0]
        _, values, directions = np.linalg.svd(block @ basis, full_matrices=False)
        if len(values) == width and values[0] > NULL_SINGULAR_VALUE:
            return basis @ adjoint(directions[values <= NULL_SINGULAR_VALUE])
    raise UnsupportedStructure(f"a connected block of {rows} equations has a large null space that is not sparse")


def _assemble(size: int, used: Array, blocks: list[tuple[Array, Array]]) -> NullSpace:
    """Bring each block's vectors to echelon form, which makes them sparse, and gather them."""
    identity = sparse.eye_array(size, format="csc")
    is_pivot = np.ones(size, bool)
    is_pivot[used] = False
    columns = [identity[:, np.flatnonzero(is_pivot)]]
    for members, vectors in blocks:
        pivots = la.qr(vectors.T, mode="r", pivoting=True)[1][: vectors.shape[1]]
        echelon = vectors @ np.linalg.inv(vectors[pivots])
        echelon[np.abs(echelon) < _ROUNDING] = 0
        is_pivot[members[pivots]] = True
        columns.append(identity[:, members] @ sparse.csc_array(echelon))
    return NullSpace(sparse.hstack(columns, format="csc"), identity[:, np.flatnonzero(~is_pivot)])
