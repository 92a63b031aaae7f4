"""Factored solutions of Lyapunov and Stein equations with a triangular coefficient."""

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import EPS, Array, Matrix, adjoint, norm
from mor_cli.linalg.scaling import balance_matrix
from mor_cli.linalg.schur import schur_form, triangularize
from mor_cli.linalg.triangular import solve_sylvester

# Relative to ‖B‖, a row this small counts as zero. Left alone it decays into subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-100
_LARGEST_SORTED_QR = 600


def lyapunov_factor(T: Array, B: Array) -> Array:
    """Upper triangular U such that P = U Uᴴ solves T P + P Tᴴ + B Bᴴ = 0, for stable triangular T.

    Hammarling's method, by halves. With the trailing block solved, M = U₂₂⁻¹ B₂ and S = U₂₂⁻¹ T₂₂ U₂₂
    are known without inverting anything, because S is triangular and S + Sᴴ = −M Mᴴ. Then
    T₁₁ U₁₂ + U₁₂ Sᴴ = −T₁₂ U₂₂ − B₁ Mᴴ, and the leading block sees the input B₁ − U₁₂ M.
    About 2n³/3 flops, nearly all in matrix products. P is never formed.
    """
    dtype = np.result_type(T, B)
    factor = np.zeros(T.shape, dtype)
    if scale := norm(B):
        inputs = (compress(B) / scale).astype(dtype)
        _hammarling(T.astype(dtype, copy=False), inputs, factor)
        factor *= scale
    return factor


def _hammarling(T: Array, B: Array, U: Array) -> None:
    """Fill U, and overwrite B with M = U⁻¹ B."""
    if len(T) == 1:
        length, decay = np.linalg.norm(B), np.sqrt(-2 * T[0, 0].real)
        if length > _NEGLIGIBLE:
            U[0, 0] = length / decay
            B *= decay / length
        else:
            B[:] = 0
        return
    head, tail = slice(None, len(T) // 2), slice(len(T) // 2, None)
    M = B[tail]
    _hammarling(T[tail, tail], M, U[tail, tail])
    if M.any():
        S = np.triu(-M @ adjoint(M))
        np.fill_diagonal(S, T.diagonal()[tail])
        rhs = -(T[head, tail] @ U[tail, tail]) - B[head] @ adjoint(M)
        U[head, tail] = solve_sylvester(T[head, head], S, rhs, adjoint_right=True)
        B[head] -= U[head, tail] @ M
    _hammarling(T[head, head], B[head], U[head, head])


def stein_factor(T: Array, B: Array) -> Array:
    """Upper triangular U such that P = U Uᴴ solves T P Tᴴ − P + B Bᴴ = 0, for stable triangular T.

    The Cayley transform (T + z)⁻¹(T − z), |z| = 1, keeps T triangular and leaves P unchanged, so the
    blocked Lyapunov solver applies. z is put where −z is farthest from every pole. O(n³).
    """
    if len(T) == 0:
        return np.zeros((0, 0))
    poles = T.diagonal()
    choices = np.exp(2j * np.pi * np.arange(64) / 64) if np.iscomplexobj(T) else np.array([1.0, -1.0])
    z = choices[np.abs(poles[:, None] + choices).min(axis=0).argmax()]
    shift = z * np.eye(len(T))
    solved = la.solve_triangular(T + shift, np.hstack([T - shift, B]), check_finite=False)
    cayley = (
        solved[:, : len(T)].astype(np.result_type(T, z)) if np.iscomplexobj(T) else solved[:, : len(T)].real
    )
    return lyapunov_factor(cayley, np.sqrt(2) * solved[:, len(T) :])


def general_stein_factor(A: Array, B: Array) -> Array | None:
    """Z such that P = Z Zᴴ solves A P Aᴴ − P + B Bᴴ = 0 for any square A; None if A is not stable."""
    if len(A) == 0:
        return B
    balanced, scales = balance_matrix(A)
    T, Q = schur_form(balanced)
    triangular, rotation = triangularize(T)
    if np.abs(triangular.diagonal()).max() >= 1:
        return None
    factor = stein_factor(triangular, adjoint(rotation) @ (adjoint(Q) @ (B / scales[:, None])))
    return scales[:, None] * (Q @ rotated_factor(rotation, factor, np.isrealobj(A) and np.isrealobj(B)))


def rotated_factor(rotation: Matrix, factor: Array, real: bool) -> Array:
    """A factor of G U Uᴴ Gᴴ without negligible columns; a real one if that Gramian is `real`."""
    sizes = np.abs(factor).max(axis=0, initial=0.0)
    count = np.count_nonzero(sizes > EPS**2 * sizes.max(initial=0.0))
    if real and np.iscomplexobj(factor) and count > max(_LARGEST_SORTED_QR, len(factor) / 2):
        return _real_triangular_factor(rotation @ factor)
    factor = np.ascontiguousarray(rotation @ factor[:, np.argsort(-sizes, kind="stable")[:count]])
    # The real view interleaves real and imaginary parts, so the columns still decrease in size,
    # which is what lets Householder QR keep the small ones accurate.
    return compress(factor.view(float)) if real and np.iscomplexobj(factor) else factor


def _real_triangular_factor(Z: Array) -> Array:
    """Real R with R Rᵀ = Z Zᴴ for quasi-triangular Z, in a fifth of the flops of a general QR step.

    Rotations from the right make Z triangular; LAPACK's tpqrt then merges its real and imaginary triangles.
    """
    for j in np.flatnonzero(Z.diagonal(-1)):
        a, b = Z[j + 1, j : j + 2] / np.hypot(*np.abs(Z[j + 1, j : j + 2]))
        Z[: j + 2, j : j + 2] = Z[: j + 2, j : j + 2] @ np.array([[b, a.conjugate()], [-a, b.conjugate()]])
        Z[j + 1, j] = 0
    first, second = (np.asfortranarray(part[::-1, ::-1].T) for part in (Z.real, Z.imag))
    merged = la.lapack.dtpqrt(len(Z), 64, first, second, overwrite_a=True, overwrite_b=True)[0]
    return np.ascontiguousarray(merged.T[::-1])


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
