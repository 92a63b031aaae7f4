"""L D Lᵀ of sparse real and complex symmetric matrices, by rslab.

It takes half the memory of an LU, and on a 3-D mesh a fraction of the time. It pivots only within each block of
columns, which can fail on an indefinite matrix. So no factorization is used before a residual has tested it.
"""

import threading
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import ASSEMBLY_ROUNDING, Array, Matrix
from mor_cli.runtime.resources import core_count, require_memory

# A solve must be exact for a matrix that differs by this share of its norm. SuperLU's threshold pivoting does as well.
_BACKWARD_ERROR = 1e-12


@cache
def is_installed() -> bool:
    """It has no wheel for Linux or Windows on ARM."""
    return find_spec("rslab") is not None


def is_self_transposed(matrix: Matrix) -> bool:
    """Whether M = Mᵀ, without conjugation and to rounding, as three products with one random vector show."""
    probe = np.random.default_rng(0).uniform(1, 2, matrix.shape[0])
    return bool(np.all(np.abs(matrix @ probe - probe @ matrix) <= ASSEMBLY_ROUNDING * (abs(matrix) @ probe)))


class SymmetricFactors:
    """P L D Lᵀ Pᵀ. `nnz` counts the entries as an LU would have them, since a solve passes over L twice."""

    def __init__(self, factors: Any) -> None:
        self._factors = factors
        self.nnz = 2 * int(factors.factor_nnz)
        self.nbytes = int(factors.heap_bytes)

    @property
    def negative_eigenvalues(self) -> int:
        """Those of a real matrix are as many as D has, by Sylvester's law of inertia."""
        return int(self._factors.inertia[1])

    def solve(self, rhs: Array, trans: str) -> Array:
        """The adjoint of a symmetric matrix is its conjugate."""
        if trans == "H" and np.iscomplexobj(rhs):
            return self.solve(rhs.conj(), "N").conj()
        solution = np.asarray(self._factors.solve_many(np.ascontiguousarray(rhs, self._factors.dtype)))
        return solution.conj() if trans == "H" else solution


class Analysis:
    """The order of elimination and the structure of L, for all symmetric matrices with entries only in this pattern."""

    def __init__(self, pattern: Matrix) -> None:
        lower = _lower_triangle(pattern + sparse.eye_array(pattern.shape[0]))
        self._places = _places_of(lower)
        self._symbolic = _solver().analyze(lower, path="ldlt")

    def factors(self, matrix: Matrix) -> SymmetricFactors | None:
        """The factors of an equilibrated matrix. None if it is singular, or if they fail the test of their residual."""
        lower = _lower_triangle(matrix)
        values, places = lower.data, _places_of(lower)
        if not np.array_equal(places, self._places):
            positions = np.searchsorted(self._places, places)
            if not np.array_equal(self._places[positions], places):
                return Analysis(abs(matrix)).factors(matrix)
            values = np.zeros(len(self._places), matrix.dtype)
            values[positions] = lower.data
        del lower, places
        needed = self._symbolic.memory_plan(dtype=matrix.dtype.name)["peak_bytes"]
        require_memory(needed, f"factoring {matrix.shape[0]:,} equations", "use a larger machine, or a coarser mesh")
        try:
            factors = SymmetricFactors(self._symbolic.factor(values))
        except RuntimeError:  # a zero pivot
            return None
        return factors if _backward_error(matrix, factors) <= _BACKWARD_ERROR else None


@cache
def _solver() -> Any:
    """All threads of the process share its one pool of workers, so factorizations side by side do not compete."""
    if threading.current_thread() is not threading.main_thread():
        _import_in_a_lasting_thread()
    import rslab

    rslab.set_threads(core_count())
    rslab.set_log_level("error")
    return rslab


def _import_in_a_lasting_thread() -> None:
    """Its allocator keeps a heap in the thread that loads it, and crashes in any new thread once that one has ended."""
    is_done = threading.Event()

    def load_and_stay() -> None:
        with suppress(ImportError):
            import_module("rslab")
        is_done.set()
        threading.Event().wait()

    threading.Thread(target=load_and_stay, daemon=True).start()
    is_done.wait()


def _lower_triangle(matrix: Matrix) -> Matrix:
    """In CSC, with ascending rows in each column."""
    matrix = sparse.csc_array(matrix)
    matrix.sum_duplicates()
    columns = np.repeat(np.arange(matrix.shape[1], dtype=matrix.indices.dtype), np.diff(matrix.indptr))
    is_lower = matrix.indices >= columns
    starts = np.append(0, np.cumsum(np.bincount(columns[is_lower], minlength=matrix.shape[1])))
    return sparse.csc_array((matrix.data[is_lower], matrix.indices[is_lower], starts), shape=matrix.shape)


def _places_of(matrix: Matrix) -> Array:
    """The index of each stored entry, if the columns stood one after another. These ascend."""
    size = matrix.shape[0]
    return np.asarray(np.repeat(np.arange(size, dtype=np.int64) * size, np.diff(matrix.indptr)) + matrix.indices)


def _backward_error(matrix: Matrix, factors: SymmetricFactors) -> float:
    """‖b − M x‖∞ / (‖M‖∞·‖x‖∞) for the computed solution x of M x = b, where b = M v for a random v.

    With a random b, x would lie along the weakest directions of M, and be so large that it hid any residual.
    """
    load = matrix @ np.random.default_rng(0).standard_normal((matrix.shape[0], 1))
    with np.errstate(all="ignore"):
        solution = factors.solve(load, "N")
        return float(np.abs(load - matrix @ solution).max() / (abs(matrix).sum(axis=1).max() * np.abs(solution).max()))
