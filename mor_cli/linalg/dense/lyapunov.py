"""Factored solutions of Lyapunov and Stein equations, for a coefficient in real or complex Schur form."""

import numpy as np
from scipy.linalg import lapack

from mor_cli.linalg.arrays import EPS, Array, adjoint, norm
from mor_cli.linalg.dense.schur import schur_form, triangularize
from mor_cli.linalg.dense.triangular import halves, solve_sylvester
from mor_cli.linalg.scaling import balance_matrix

# Relative to ‖B‖, a row this small counts as zero. Left alone it decays into subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-100
_IDENTITY, _TURN = np.eye(2), np.array([[0.0, 1.0], [-1.0, 0.0]])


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
    dtype, scale = np.result_type(T, B), norm(B)
    U = np.zeros(T.shape, dtype)
    if scale:
        _hammarling(T.astype(dtype, copy=False), (compress(B) / scale).astype(dtype), U, np.zeros(T.shape, dtype))
    sizes = np.abs(U).max(axis=0, initial=0.0)
    count = np.count_nonzero(sizes > EPS**2 * sizes.max(initial=0.0))
    return scale * U.take(np.argsort(-sizes, kind="stable")[:count], axis=1)


def _hammarling(T: Array, B: Array, U: Array, S: Array) -> None:
    """Fill U and S, and overwrite B with M = U⁻¹ B."""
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
    """A real 2×2 block with trace t and determinant d, where −2t·P = F Fᵀ for F = [B, (T − t) B/√d].

    An RQ step F = R [V₁ V₂] gives U and M. The symmetric part of S is −M Mᵀ/2, and (S − t) V₁ = √d·V₂ fixes the rest.
    """
    (a, b), (c, d) = T.tolist()
    trace, size = a + d, max(abs(a), abs(b), abs(c), abs(d))
    root, weight = size * np.sqrt((a / size) * (d / size) - (b / size) * (c / size)), np.sqrt(-2 * trace)
    shift, width = trace * _IDENTITY, B.shape[1]
    # LAPACK directly: this runs once for each pair of poles, and NumPy's wrapper costs far more than the work.
    reflectors, factors, _, _ = lapack.dgerqf(np.concatenate([B, (T - shift) @ B / root], axis=1))
    U[:] = reflectors[:, -2:] / weight
    U[1, 0] = 0
    rows = lapack.dorgrq(reflectors, factors)[0]
    first, second = rows[:, :width], rows[:, width:]
    B[:] = weight * first
    symmetric = -B @ B.T / 2
    skew = np.vdot(_TURN @ first, root * second - (symmetric - shift) @ first) / np.vdot(first, first)
    S[:] = symmetric + skew * _TURN


def stein_factor(T: Array, B: Array) -> Array:
    """Z such that P = Z Zᴴ solves T P Tᴴ − P + B Bᴴ = 0, for stable T.

    The Cayley transform (T + z)⁻¹(T − z), z = ±1, keeps the shape of T and leaves P unchanged, so the blocked
    Lyapunov solver applies. The sign puts −z as far from the poles as it can. O(n³).
    """
    if len(T) == 0:
        return B
    poles = triangularize(T)[0].diagonal()
    shift = np.eye(len(T)) * (1 if np.abs(poles + 1).min() >= np.abs(poles - 1).min() else -1)
    return lyapunov_factor(np.linalg.solve(T + shift, T - shift), np.sqrt(2) * np.linalg.solve(T + shift, B))


def general_stein_factor(A: Array, B: Array) -> Array | None:
    """The same for any square A; None if A is not stable."""
    if len(A) == 0:
        return B
    balanced, scales = balance_matrix(A)
    T, Q = schur_form(balanced)
    if np.abs(triangularize(T)[0].diagonal()).max() >= 1:
        return None
    return scales[:, None] * (Q @ stein_factor(T, adjoint(Q) @ (B / scales[:, None])))


def compress(factor: Array) -> Array:
    """A factor of the same Z Zᴴ with no more columns than rows, by one QR step."""
    rows, columns = factor.shape
    if columns <= rows or rows == 0:
        return factor[:, :rows]
    return adjoint(np.linalg.qr(adjoint(factor), mode="r"))


def truncate_factor(factor: Array, tolerance: float) -> Array:
    """Z V, where V drops the right singular vectors of Z below `tolerance`·‖Z‖.

    Rows are brought to one size first, so that the units of the states do not decide what is dropped.
    """
    if factor.size == 0:
        return factor
    sizes = np.abs(factor).max(axis=1)
    scaled = factor / np.maximum(sizes, max(1e-8 * sizes.max(), 1e-300))[:, None]
    _, values, right = np.linalg.svd(np.linalg.qr(scaled, mode="r"), full_matrices=False)
    return factor @ adjoint(right[values > tolerance * values[0]])
