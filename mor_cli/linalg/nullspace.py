"""Sparse bases for the null spaces of a sparse matrix."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mor_cli.linalg.arrays import Array, Matrix, adjoint
from mor_cli.linalg.convergence import UnsupportedStructure
from mor_cli.linalg.factorization import LU, well_conditioned_lu
from mor_cli.linalg.scaling import equilibrate, scaled

_RANK_TOLERANCE = 1e-12
_LARGEST_DENSE_BLOCK = 600
_LARGEST_NULLITY_OF_A_BLOCK = 256


@dataclass(frozen=True)
class NullSpace:
    """`basis` spans a null space, and the unit vectors in `complement` complete it to the whole space."""

    basis: Matrix
    complement: Matrix


def null_spaces(matrix: Matrix) -> tuple[NullSpace, NullSpace]:
    """The left and right null spaces.

    Empty rows and columns give unit vectors. If the rest is singular too (a group of capacitors or
    resistors that floats), each connected block is examined alone: by SVD if small, else by inverse iteration.
    """
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.eliminate_zeros()
    used = [np.flatnonzero(abs(matrix).sum(axis=axis)) for axis in (1, 0)]
    found: tuple[list[tuple[Array, Array]], ...] = ([], [])
    core = matrix[used[0]][:, used[1]]
    if core.nnz and not well_conditioned_lu(core.tocsc(), 1 / _RANK_TOLERANCE):
        scales = equilibrate(core)
        core = scaled(core, *scales).tocsr()
        for members in _connected_blocks(core):
            for side, vectors in enumerate(_block_null_vectors(core[members[0]][:, members[1]])):
                if vectors.size:
                    found[side].append(
                        (used[side][members[side]], scales[side][members[side], None] * vectors)
                    )
    return _assemble(matrix.shape[0], used[0], found[0]), _assemble(matrix.shape[1], used[1], found[1])


def _connected_blocks(matrix: Matrix) -> list[tuple[Array, Array]]:
    """The rows and columns of each block larger than 1×1."""
    rows = matrix.shape[0]
    _, labels = connected_components(sparse.block_array([[None, abs(matrix)], [abs(matrix).T, None]]))
    groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return [(group[group < rows], group[group >= rows] - rows) for group in groups if len(group) > 2]


def _block_null_vectors(block: Matrix) -> tuple[Array, Array]:
    rows, columns = block.shape
    if max(rows, columns) <= _LARGEST_DENSE_BLOCK:
        left, values, right = np.linalg.svd(block.toarray())
        rank = np.count_nonzero(values > _RANK_TOLERANCE * values[0])
        return left[:, rank:], adjoint(right[rank:])
    if rows != columns:
        raise UnsupportedStructure(f"its constraints form a {rows}×{columns} block that is not square")
    random = np.random.default_rng(0)
    nudged = LU(sparse.csc_array(block + sparse.diags_array(1e-13 * random.uniform(1, 2, rows))))
    width = 4
    while width <= _LARGEST_NULLITY_OF_A_BLOCK:
        right = random.standard_normal((rows, width))
        for _ in range(3):
            left = np.linalg.qr(nudged.solve(right, adjoint=True))[0]
            right = np.linalg.qr(nudged.solve(left))[0]
        left, right = _annihilated(adjoint(block), left), _annihilated(block, right)
        if left.shape == right.shape and right.shape[1] < width:
            return left, right
        width *= 4
    raise UnsupportedStructure(
        f"a connected block of {rows} equations has a large null space that is not sparse"
    )


def _annihilated(matrix: Matrix, basis: Array) -> Array:
    _, values, directions = np.linalg.svd(matrix @ basis, full_matrices=False)
    return basis @ adjoint(directions[values <= _RANK_TOLERANCE])


def _assemble(size: int, used: Array, blocks: list[tuple[Array, Array]]) -> NullSpace:
    """Bring each block's vectors to echelon form, which makes them sparse, and gather them."""
    identity = sparse.eye_array(size, format="csc")
    is_pivot = np.ones(size, bool)
    is_pivot[used] = False
    columns = [identity[:, np.flatnonzero(is_pivot)]]
    for members, vectors in blocks:
        pivots = la.qr(vectors.T, mode="r", pivoting=True)[1][: vectors.shape[1]]
        echelon = vectors @ np.linalg.inv(vectors[pivots])
        echelon[np.abs(echelon) < 1e-14] = 0
        is_pivot[members[pivots]] = True
        columns.append(identity[:, members] @ sparse.csc_array(echelon))
    return NullSpace(sparse.hstack(columns, format="csc"), identity[:, np.flatnonzero(~is_pivot)])
