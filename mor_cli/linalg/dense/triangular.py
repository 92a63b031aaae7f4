"""Recursive blocked solvers for equations with (quasi-)triangular coefficients."""

import numpy as np
from scipy.linalg import get_lapack_funcs

from mor_cli.linalg.arrays import Array, adjoint, is_diagonal, times

_SYLVESTER_LEAF = 48
_SHIFTED_LEAF = 16


def solve_sylvester(left: Array, right: Array, rhs: Array, *, adjoint_right: bool = False) -> Array:
    """X with L X + X R = C (or L X + X Rᴴ = C), for L and R in real or complex Schur form.

    The larger dimension is halved until LAPACK's unblocked trsyl is cheap, so that nearly all of the
    m²n + mn² flops are matrix products (Jonsson and Kågström).
    """
    solution = np.array(rhs, dtype=np.result_type(left, right, rhs))
    if solution.size:
        _sylvester_in_place(left, right, solution, adjoint_right)
    return solution


def _sylvester_in_place(left: Array, right: Array, X: Array, adjoint_right: bool) -> None:
    rows, columns = X.shape
    if max(rows, columns) <= _SYLVESTER_LEAF:
        (trsyl,) = get_lapack_funcs(("trsyl",), (X,))
        solution, scale, _ = trsyl(left, right, X, tranb="C" if adjoint_right else "N")
        X[:] = solution / scale
    elif rows >= columns:
        head, tail = halves(left)
        _sylvester_in_place(left[tail, tail], right, X[tail], adjoint_right)
        X[head] -= left[head, tail] @ X[tail]
        _sylvester_in_place(left[head, head], right, X[head], adjoint_right)
    else:
        head, tail = halves(right)
        first, second = (tail, head) if adjoint_right else (head, tail)
        _sylvester_in_place(left, right[first, first], X[:, first], adjoint_right)
        X[:, second] -= X[:, first] @ (adjoint(right[head, tail]) if adjoint_right else right[head, tail])
        _sylvester_in_place(left, right[second, second], X[:, second], adjoint_right)


def halves(T: Array) -> tuple[slice, slice]:
    """Split near the middle, but never through a 2×2 diagonal block."""
    middle = len(T) // 2
    middle += int(T[middle, middle - 1] != 0)
    return slice(None, middle), slice(middle, None)


def solve_shifted(T: Array, shifts: Array, rhs: Array) -> Array:
    """X whose column j solves (shifts[j]·I − T) x = rhs[:, j], for upper triangular T.

    One blocked back substitution serves every shift: n² flops a column, in matrix products. A modal form, whose
    states are coupled in pairs at most, takes O(n).
    """
    solution = np.array(rhs, dtype=np.result_type(T, shifts, rhs), order="C")
    firsts = np.flatnonzero(T.diagonal(1))
    is_in_pairs = len(T) > _SHIFTED_LEAF and not T[0, 2:].any() and np.all(np.diff(firsts) > 1)
    if is_in_pairs and np.count_nonzero(T) == np.count_nonzero(T.diagonal()) + len(firsts):
        solution /= (pivots := shifts - T.diagonal()[:, None])
        solution[firsts] += T[firsts, firsts + 1][:, None] * solution[firsts + 1] / pivots[firsts]
    else:
        _shifted_in_place(T, shifts, solution)
    return solution


def _shifted_in_place(T: Array, shifts: Array, X: Array) -> None:
    if len(T) > _SHIFTED_LEAF and is_diagonal(T):
        X /= shifts - T.diagonal()[:, None]
        return
    if len(T) <= _SHIFTED_LEAF:
        pivots = shifts - T.diagonal()[:, None]
        for row in reversed(range(len(T))):
            X[row] += T[row, row + 1 :] @ X[row + 1 :]
            X[row] /= pivots[row]
        return
    head, tail = halves(T)
    _shifted_in_place(T[tail, tail], shifts, X[tail])
    if T[head, tail].any():
        X[head] += times(T[head, tail], X[tail])
    _shifted_in_place(T[head, head], shifts, X[head])


def flipped_adjoint(T: Array) -> Array:
    """Tᴴ with rows and columns reversed: upper triangular again, so one solver serves both."""
    return np.ascontiguousarray(adjoint(T)[::-1, ::-1])
