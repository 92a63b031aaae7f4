"""The sparse direct solvers: L D Lᵀ for symmetric matrices, SuperLU for all others, and the analysis of a pattern."""

import re
import threading
from collections import deque
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, Matrix
from mor_cli.linalg.scaling import equilibrate, scaled
from mor_cli.linalg.sparse.symmetric import Analysis, SymmetricFactors, is_installed, is_self_transposed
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


class Pattern:
    """The places where some matrices may have entries, as those of sE − A do for all s. It is analysed once."""

    def __init__(self, entries: Matrix) -> None:
        self._places = sparse.csc_array(entries != 0)
        self.size = entries.shape[0]
        self._lock = threading.Lock()

    def symmetric_factors(self, matrix: Matrix) -> SymmetricFactors | None:
        """L D Lᵀ of an equilibrated symmetric matrix, or None if that fails."""
        with self._lock:
            analysis = self._analysis
        return analysis.factors(matrix)

    @cached_property
    def _analysis(self) -> Analysis:
        return Analysis(self._places)

    @property
    def ordering(self) -> Array | None:
        """For SuperLU: nested dissection by METIS, or None where that would not pay."""
        with self._lock:
            return self._ordering

    @cached_property
    def _ordering(self) -> Array | None:
        places = self._places
        is_mesh = self.size >= _SMALLEST_DISSECTED and places.nnz > _FEWEST_NEIGHBOURS * self.size
        if not (is_mesh and places.diagonal().all() and find_spec("pymetis")):
            return None
        import pymetis

        graph = sparse.csr_array(places + places.T)
        graph.setdiag(0)
        graph.eliminate_zeros()
        adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
        return np.array(pymetis.nested_dissection(adjacency)[0])


def takes_symmetric_solver(matrix: Matrix) -> bool:
    """Whether a matrix is real or complex symmetric, and the solver for those is installed."""
    return is_installed() and is_self_transposed(matrix)


def sparse_factors(matrix: Matrix, pattern: Pattern | None, is_symmetric: bool) -> SparseFactors:
    """The factors of an equilibrated CSC matrix. Where the diagonal can supply SuperLU's pivots, its fill is halved."""
    pattern = pattern or Pattern(matrix)
    if is_symmetric and (factors := pattern.symmetric_factors(matrix)):
        return factors
    magnitudes = abs(matrix)
    if not np.all(magnitudes.diagonal() > _STRONG_DIAGONAL * magnitudes.sum(axis=0)):
        _require_full_structural_rank(matrix)
        return _superlu(matrix, **_NARROW_PANELS)
    del magnitudes
    symmetric_mode = {"diag_pivot_thresh": _STRONG_DIAGONAL / 2, "options": {"SymmetricMode": True}}
    if (ordering := pattern.ordering) is None:
        return _superlu(matrix, permc_spec="MMD_AT_PLUS_A", **symmetric_mode, **_NARROW_PANELS)
    matrix = matrix[ordering][:, ordering].tocsc()
    return _Permuted(_superlu(matrix, permc_spec="NATURAL", **symmetric_mode), ordering)


def negative_pivots(matrix: Matrix, pattern: Pattern | None) -> int | None:
    """The number of negative eigenvalues of a Hermitian matrix, from L D Lᴴ; None if no stable pivots are found.

    SuperLU counts for a complex one, and where the symmetric solver is missing or fails. It pivots on the diagonal.
    """
    pattern = pattern or Pattern(matrix)
    if is_installed() and np.isrealobj(matrix):
        scales = equilibrate(matrix)[0]
        if symmetric := pattern.symmetric_factors(scaled(sparse.csc_array(matrix), scales, scales)):
            return symmetric.negative_eigenvalues
    if not matrix.diagonal().all():
        return None
    scales = np.abs(matrix.diagonal()) ** -0.5
    matrix, ordering = scaled(sparse.csc_array(matrix), scales, scales), pattern.ordering
    matrix = matrix if ordering is None else matrix[ordering][:, ordering].tocsc()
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
