"""Recursive blocked solvers for equations with (quasi-)triangular coefficients."""

import numpy as np
from scipy.linalg import get_lapack_funcs

from mor_cli.linalg.arrays import EPS, Array, adjoint, is_diagonal, times

# The recursions end at these orders, below which halving saves less than its calls cost.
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
    """The recursion of `solve_sylvester`, which overwrites the right-hand side X with the solution.

    One half of X has an equation of its own. Its solution is then subtracted from the other half's right-hand side.
    """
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
        if adjoint_right:
            first, second = tail, head
            coupling = adjoint(right[head, tail])
        else:
            first, second = head, tail
            coupling = right[head, tail]
        _sylvester_in_place(left, right[first, first], X[:, first], adjoint_right)
        X[:, second] -= X[:, first] @ coupling
        _sylvester_in_place(left, right[second, second], X[:, second], adjoint_right)


def halves(T: Array) -> tuple[slice, slice]:
    """The leading and trailing states of a Schur form, split near the middle but never through a 2×2 block."""
    middle = len(T) // 2
    if T[middle, middle - 1] != 0:
        middle += 1
    return slice(None, middle), slice(middle, None)


def solve_shifted(T: Array, shifts: Array, rhs: Array) -> Array:
    """X whose column j solves (shifts[j]·I − T) x = rhs[:, j], for upper triangular T.

    One blocked back substitution serves every shift: n² flops a column, in matrix products. A modal form, whose
    states are coupled in pairs at most, takes O(n).
    """
    solution = np.array(rhs, dtype=np.result_type(T, shifts, rhs), order="C")
    firsts = np.flatnonzero(T.diagonal(1))
    if len(T) > _SHIFTED_LEAF and _is_coupled_in_pairs(T, firsts):
        pivots = shifts - T.diagonal()[:, None]
        solution /= pivots
        solution[firsts] += T[firsts, firsts + 1][:, None] * solution[firsts + 1] / pivots[firsts]
    else:
        _shifted_in_place(T, shifts, solution)
    return solution


def _is_coupled_in_pairs(T: Array, firsts: Array) -> bool:
    """Whether T has only 1×1 and 2×2 diagonal blocks. `firsts` are the rows in which its superdiagonal is not zero."""
    if T[0, 2:].any() or np.any(np.diff(firsts) == 1):
        return False
    return bool(np.count_nonzero(T) == np.count_nonzero(T.diagonal()) + len(firsts))


def _shifted_in_place(T: Array, shifts: Array, X: Array) -> None:
    """Back substitution by halves for `solve_shifted`, which overwrites the right-hand side X with the solution."""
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


def eigenvectors(T: Array) -> Array:
    """The unit upper triangular X with T X = X diag(T), for upper triangular T. O(n³), in matrix products.

    By halves: column j of the corner X₁₂ solves (λⱼ − T₁₁) x = T₁₂ X₂₂[:, j]. Each λⱼ is moved by a rounding, so that
    equal eigenvalues which are not coupled give 0 and not 0/0. Those that are coupled give huge entries.
    """
    X = np.eye(len(T), dtype=T.dtype)
    if len(T) > 1:
        head, tail = halves(T)
        X[head, head], X[tail, tail] = eigenvectors(T[head, head]), eigenvectors(T[tail, tail])
        if T[head, tail].any():
            shifts = T.diagonal()[tail] * (1 + EPS)
            X[head, tail] = solve_shifted(T[head, head], shifts, T[head, tail] @ X[tail, tail])
    return X


def flipped_adjoint(T: Array) -> Array:
    """Tᴴ with rows and columns reversed: upper triangular again, so one solver serves both."""
    return np.ascontiguousarray(adjoint(T)[::-1, ::-1])
