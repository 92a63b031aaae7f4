"""The sparse direct solvers: SuperLU always, CHOLMOD if the extra `fast` is installed, and their ordering."""

import os
import re
import threading
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, Matrix, is_symmetric
from mor_cli.runtime.errors import SingularMatrix

# A diagonal with this share of each column's weight can supply the pivots, which are accepted down to half that.
_STRONG_DIAGONAL = 0.02
# Nested dissection repays its own cost on meshes with more neighbours than a five-point stencil, from this order up.
_SMALLEST_DISSECTED, _FEWEST_NEIGHBOURS = 3000, 5.5
# Narrow panels suit the thin supernodes of a minimum-degree ordering. SuperLU corrupts memory with wider ones than
# its default.
_NARROW_PANELS = {"relax": 1, "panel_size": 4}

# Hashes of the latest patterns that have a choice of pivots. The test costs more than factoring a network.
_regular_patterns = deque[int](maxlen=8)


class SparseFactors(Protocol):
    @property
    def nnz(self) -> int: ...

    def solve(self, rhs: Array, trans: str) -> Array: ...


def fill_ordering(pattern: Matrix) -> Array | None:
    """A nested-dissection ordering by METIS, for every matrix with this pattern; None where it would not pay."""
    size = pattern.shape[0]
    is_mesh = sparse.issparse(pattern) and size >= _SMALLEST_DISSECTED and pattern.nnz > _FEWEST_NEIGHBOURS * size
    if not (is_mesh and pattern.diagonal().all() and find_spec("pymetis")):
        return None
    import pymetis

    graph = sparse.csr_array(abs(pattern) + abs(pattern).T)
    graph.setdiag(0)
    graph.eliminate_zeros()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    return np.array(pymetis.nested_dissection(adjacency)[0])


def has_cholmod() -> bool:
    return not os.environ.get("MOR_NO_CHOLMOD") and find_spec("kvxopt") is not None


def sparse_factors(matrix: Matrix, ordering: Array | None) -> SparseFactors:
    """The factors of a CSC matrix. Where the diagonal can supply the pivots, the fill is about half."""
    magnitudes = abs(matrix)
    if not np.all(magnitudes.diagonal() > _STRONG_DIAGONAL * magnitudes.sum(axis=0)):
        _require_full_structural_rank(matrix)
        return _superlu(matrix, **_NARROW_PANELS)
    symmetric_mode = {"diag_pivot_thresh": _STRONG_DIAGONAL / 2, "options": {"SymmetricMode": True}}
    if ordering is None:
        return _superlu(matrix, permc_spec="MMD_AT_PLUS_A", **symmetric_mode, **_NARROW_PANELS)
    del magnitudes
    matrix = matrix[ordering][:, ordering].tocsc()
    if has_cholmod() and np.isrealobj(matrix) and np.all(matrix.diagonal() > 0) and is_symmetric(matrix):
        with suppress(ArithmeticError):  # it is not positive definite
            return _Permuted(_Cholmod(matrix), ordering)
    return _Permuted(_superlu(matrix, permc_spec="NATURAL", **symmetric_mode), ordering)


def negative_pivots(matrix: Matrix, ordering: Array | None) -> int | None:
    """The number of negative eigenvalues of a symmetric matrix, from L D Lᵀ; None if the diagonal has no pivots."""
    if not matrix.diagonal().all():
        return None
    scales = sparse.diags_array(np.abs(matrix.diagonal()) ** -0.5)
    matrix = sparse.csc_array(scales @ matrix @ scales)
    matrix = matrix if ordering is None else matrix[ordering][:, ordering].tocsc()
    if ordering is not None and has_cholmod() and np.isrealobj(matrix):
        with suppress(ArithmeticError):  # it is not positive definite
            _Cholmod(matrix)
            return 0
    order = "MMD_AT_PLUS_A" if ordering is None else "NATURAL"
    try:
        factors: Any = _superlu(matrix, permc_spec=order, diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except SingularMatrix:
        return None
    return int(np.sum(factors.U.diagonal().real < 0)) if np.array_equal(factors.perm_r, factors.perm_c) else None


def _require_full_structural_rank(matrix: Matrix) -> None:
    """SuperLU reads beyond its arrays, and prints, when no choice of pivots exists.

    The matching of rows to columns is found as a maximum flow: SciPy's `structural_rank` can take hours on a mesh.
    """
    from scipy.sparse.csgraph import maximum_flow

    if matrix.diagonal().all():
        return
    size = matrix.shape[0]
    rows, columns = matrix.nonzero()
    if (pattern := hash((rows.tobytes(), columns.tobytes()))) in _regular_patterns:
        return
    nodes, source, sink = np.arange(size), 2 * size, 2 * size + 1
    tails = np.concatenate([np.full(size, source), rows, size + nodes]).astype(np.int32)
    heads = np.concatenate([nodes, size + columns, np.full(size, sink)]).astype(np.int32)
    network = sparse.csr_array((np.ones(len(tails), np.int32), (tails, heads)), shape=(sink + 1, sink + 1))
    if maximum_flow(network, source, sink).flow_value < size:
        raise SingularMatrix
    _regular_patterns.append(pattern)


def _superlu(matrix: Matrix, **options: object) -> SparseFactors:
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix, **options)
    except RuntimeError as failure:
        if re.search("memory|malloc", str(failure), re.IGNORECASE):
            raise MemoryError from failure
        raise SingularMatrix from None


@dataclass(frozen=True)
class _Permuted:
    factors: SparseFactors
    ordering: Array

    @property
    def nnz(self) -> int:
        return self.factors.nnz

    def solve(self, rhs: Array, trans: str) -> Array:
        permuted = self.factors.solve(rhs[self.ordering], trans)
        solution = np.empty_like(permuted)
        solution[self.ordering] = permuted
        return solution


class _Cholmod:
    """A supernodal Cholesky factorization in the matrix's own order."""

    # kvxopt keeps CHOLMOD's workspace in a global.
    _lock = threading.Lock()

    def __init__(self, matrix: Matrix) -> None:
        import kvxopt
        from kvxopt import cholmod

        size, lower = matrix.shape[0], sparse.tril(matrix, format="coo")
        columns = (lower.data, lower.row.astype(np.int64), lower.col.astype(np.int64))
        stored = kvxopt.spmatrix(*map(kvxopt.matrix, columns), matrix.shape)
        with self._lock:
            cholmod.options.update(supernodal=2, nmethods=1, print=0)
            self._factor = cholmod.symbolic(stored, p=kvxopt.matrix(np.arange(size)))
            cholmod.numeric(stored, self._factor)
            cholmod.solve(self._factor, kvxopt.matrix(np.ones(size)))  # only this tells of a failure
        # CHOLMOD does not tell its fill. This is that of a 3-D mesh with so many neighbours, and serves only for costs.
        self.nnz = int(matrix.nnz * size ** (1 / 3) / 2)

    def solve(self, rhs: Array, trans: str) -> Array:
        import kvxopt
        from kvxopt import cholmod

        solution = kvxopt.matrix(np.asfortranarray(rhs, float))
        with self._lock:
            cholmod.solve(self._factor, solution)
        return np.array(solution)
