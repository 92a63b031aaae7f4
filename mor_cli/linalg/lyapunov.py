"""Factored solutions of Lyapunov and Stein equations, for a coefficient in real or complex Schur form."""

import numpy as np
from scipy.linalg import lapack

from mor_cli.linalg.arrays import EPS, Array, adjoint, norm
from mor_cli.linalg.scaling import balance_matrix
from mor_cli.linalg.schur import schur_form, triangularize
from mor_cli.linalg.triangular import halves, solve_sylvester
from mor_cli.tolerances import TINY

# Relative to ‖B‖, a row this small counts as zero. Left alone it decays into subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-100
# When a factor's rows are brought to one size, one below this fraction of the largest may be rounding, and stays small.
_SMALLEST_SCALED_ROW = 1e-8
_IDENTITY = np.eye(2)
# Every real skew 2×2 matrix is a multiple of this one.
_SKEW = np.array([[0.0, 1.0], [-1.0, 0.0]])


def lyapunov_factor(T: Array, B: Array) -> Array:
    """Z such that P = Z Zᴴ solves T P + P Tᴴ + B Bᴴ = 0, for stable T. Its columns decrease in size.

    Hammarling's method, by halves, for a triangular factor U. With the trailing block solved, M = U₂₂⁻¹ B₂ and
    S = U₂₂⁻¹ T₂₂ U₂₂ are known without inverting anything, because S has the shape of T and S + Sᴴ = −M Mᴴ. Then
    T₁₁ U₁₂ + U₁₂ Sᴴ = −T₁₂ U₂₂ − B₁ Mᴴ, and the leading block sees the input B₁ − U₁₂ M.
    About 2n³/3 flops, nearly all in matrix products. P is never formed.
    """
    if (np.iscomplexobj(T) or np.iscomplexobj(B)) and T.diagonal(-1).any():
        triangular, rotation = triangularize(T)
        return rotation @ lyapunov_factor(triangular, adjoint(rotation) @ B)
    dtype = np.result_type(T, B)
    scale = norm(B)
    U = np.zeros(T.shape, dtype)
    if scale:
        _hammarling(T.astype(dtype, copy=False), (compress(B) / scale).astype(dtype), U, np.zeros(T.shape, dtype))
    sizes = np.abs(U).max(axis=0, initial=0.0)
    count = np.count_nonzero(sizes > EPS**2 * sizes.max(initial=0.0))
    return scale * U.take(np.argsort(-sizes, kind="stable")[:count], axis=1)


def _hammarling(T: Array, B: Array, U: Array, S: Array) -> None:
    """The recursion of `lyapunov_factor`. It fills U and S = U⁻¹ T U, and overwrites B with M = U⁻¹ B."""
    if len(T) == 1 or (len(T) == 2 and T[1, 0]):
        S[:] = T
        if (length := np.linalg.norm(B)) <= _NEGLIGIBLE:
            B[:] = 0
        elif len(T) == 2:
            _complex_pair(T, B, U, S)
        else:
            U[0, 0] = length / np.sqrt(-2 * T[0, 0].real)
            B /= U[0, 0]
        return
    head, tail = halves(T)
    M = B[tail]
    _hammarling(T[tail, tail], M, U[tail, tail], S[tail, tail])
    if M.any():
        rhs = -(T[head, tail] @ U[tail, tail]) - B[head] @ adjoint(M)
        U[head, tail] = solve_sylvester(T[head, head], S[tail, tail], rhs, adjoint_right=True)
        B[head] -= U[head, tail] @ M
    _hammarling(T[head, head], B[head], U[head, head], S[head, head])
    S[head, tail] = -B[head] @ adjoint(M)


def _complex_pair(T: Array, B: Array, U: Array, S: Array) -> None:
    """The same as `_hammarling` for a real 2×2 block T with a pair of complex eigenvalues. O(m) for m inputs.

    With the trace t and the determinant d of T, the solution is −2t·P = F Fᵀ for F = [B, (T − t) B/√d]. The RQ
    decomposition F = R [V₁ V₂] gives U = R/√(−2t) and M = √(−2t)·V₁. The symmetric part of S is −M Mᵀ/2, and its skew
    part is the least-squares solution of (S − t) V₁ = √d·V₂.
    """
    (a, b), (c, d) = T.tolist()
    trace = a + d
    size = max(abs(a), abs(b), abs(c), abs(d))
    root = size * np.sqrt((a / size) * (d / size) - (b / size) * (c / size))  # of the determinant, without overflow
    weight = np.sqrt(-2 * trace)
    shift = trace * _IDENTITY
    width = B.shape[1]
    # LAPACK directly: this runs once for each pair of poles, and NumPy's wrapper costs far more than the work.
    reflectors, factors, _, _ = lapack.dgerqf(np.concatenate([B, (T - shift) @ B / root], axis=1))
    U[:] = reflectors[:, -2:] / weight
    U[1, 0] = 0
    rows = lapack.dorgrq(reflectors, factors)[0]
    first, second = rows[:, :width], rows[:, width:]
    B[:] = weight * first
    symmetric = -B @ B.T / 2
    skew = np.vdot(_SKEW @ first, root * second - (symmetric - shift) @ first) / np.vdot(first, first)
    S[:] = symmetric + skew * _SKEW


def stein_factor(T: Array, B: Array) -> Array:
    """Z such that P = Z Zᴴ solves T P Tᴴ − P + B Bᴴ = 0, for stable T.

    The Cayley transform (T + z)⁻¹(T − z), z = ±1, keeps the shape of T and leaves P unchanged, so the blocked
    Lyapunov solver applies. The sign puts −z as far from the poles as it can. O(n³).
    """
    if len(T) == 0:
        return B
    poles = triangularize(T)[0].diagonal()
    z = 1 if np.abs(poles + 1).min() >= np.abs(poles - 1).min() else -1
    shift = z * np.eye(len(T))
    return lyapunov_factor(np.linalg.solve(T + shift, T - shift), np.sqrt(2) * np.linalg.solve(T + shift, B))


def general_stein_factor(A: Array, B: Array) -> Array | None:
    """Z such that P = Z Zᴴ solves A P Aᴴ − P + B Bᴴ = 0, for any square A; None if A is not stable.

    A is scaled and brought to Schur form for `stein_factor`. O(n³).
    """
    if len(A) == 0:
        return B
    balanced, scales = balance_matrix(A)
    T, Q = schur_form(balanced)
    if np.abs(triangularize(T)[0].diagonal()).max() >= 1:
        return None
    return scales[:, None] * (Q @ stein_factor(T, adjoint(Q) @ (B / scales[:, None])))


def compress(factor: Array) -> Array:
    """A factor of the same Z Zᴴ with no more columns than rows: Rᴴ from Zᴴ = Q R. O(n²·k) for k columns."""
    rows, columns = factor.shape
    if columns <= rows or rows == 0:
        return factor[:, :rows]
    return adjoint(np.linalg.qr(adjoint(factor), mode="r"))


def truncate_factor(factor: Array, tolerance: float) -> Array:
    """A narrower factor Z V of nearly the same Z Zᴴ. O(n·k²) for k columns.

    V holds the right singular vectors of Z whose values are above `tolerance` times the largest. Rows are brought to
    one size first, so that the units of the states do not decide what is dropped.
    """
    if factor.size == 0:
        return factor
    sizes = np.abs(factor).max(axis=1)
    scaled = factor / np.maximum(sizes, max(_SMALLEST_SCALED_ROW * sizes.max(), TINY))[:, None]
    _, values, right = np.linalg.svd(np.linalg.qr(scaled, mode="r"), full_matrices=False)
    return factor @ adjoint(right[values > tolerance * values[0]])
