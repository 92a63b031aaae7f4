"""Riccati equations, and the Lur'e equations that they become where the weight R is singular. Continuous time."""

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, adjoint, norm, power_of_two
from mor_cli.linalg.schur import schur_form
from mor_cli.linalg.triangular import solve_sylvester
from mor_cli.tolerances import TINY

# Newton's method converges quadratically from the Schur solution, so a few steps reach rounding.
_NEWTON_STEPS = 3
# An eigenvalue of R below this fraction of the problem's scale is zero.
_SINGULAR_WEIGHT = 1e-12


def stabilizing_solution(A: Array, G: Array, Q: Array) -> Array:
    """Hermitian X with Aᴴ X + X A − X G X + Q = 0, for which A − G X is stable. O(n³).

    By Laub's method, X = U₂ U₁⁻¹ for the stable invariant subspace [U₁; U₂] of the Hamiltonian matrix [A, −G; −Q, −Aᴴ],
    in which G and Q are first scaled to like size. Newton's steps Δ, from (A − G X)ᴴ Δ + Δ (A − G X) = −(the residual),
    follow for as long as they lower the residual.
    """
    size = len(A)
    if not size:
        return A
    scale = float(power_of_two(np.array(np.sqrt((norm(Q) or 1.0) / (norm(G) or 1.0)))))
    T, U = la.schur(np.block([[A, -scale * G], [-Q / scale, -adjoint(A)]]).astype(complex), output="complex")
    # Eigenvalues on the axis come in pairs, of which rounding moves one to each side.
    leading = np.isin(np.arange(2 * size), np.argsort(T.diagonal().real)[:size])
    U = la.lapack.ztrsen(leading.astype(np.int32), T, U, job="N")[1]
    X = scale * np.linalg.solve(U[:size, :size].T, U[size:, :size].T).T
    X = _hermitian(X.real if all(map(np.isrealobj, (A, G, Q))) else X)

    def residual(X: Array) -> Array:
        return adjoint(A) @ X + X @ A - X @ G @ X + Q

    for _ in range(_NEWTON_STEPS):
        T, U = schur_form(adjoint(A - G @ X))
        step = solve_sylvester(T, T, -adjoint(U) @ residual(X) @ U, adjoint_right=True)
        better = X + _hermitian(U @ step @ adjoint(U))
        if not norm(residual(better)) < norm(residual(X)):
            break
        X = better
    return X


def lure_factor(A: Array, B: Array, Q: Array, S: Array, R: Array, scale: float) -> Array:
    """[L W] with [Aᴴ X + X A + Q, X B + S; (·)ᴴ, −R] = −[L W]ᴴ [L W], for the least such X. `scale` is that of R.

    With R invertible, this is the Riccati equation Aᴴ X + X A + Q + (X B + S) R⁻¹ (X B + S)ᴴ = 0, and
    L = −R^(−½) (X B + S)ᴴ and W = R^½ in the eigenvectors of R. On the null space N of R, the equation demands
    (X B + S) N = 0, which fixes X on the range of B N. In coordinates that put that range last, X = diag(X₁, H) with
    H = −Nᴴ Sᴴ B N. The fixed states then act as further inputs of a smaller equation of the same form for X₁.

    A small ε in place of the zero would converge only as √ε. O(n³) for each level of the recursion.
    """
    weights, directions = np.linalg.eigh(_hermitian(R))
    is_regular = weights > _SINGULAR_WEIGHT * scale
    regular, singular = directions[:, is_regular], directions[:, ~is_regular]
    # A null direction of R in which H vanishes too fixes no state, and is dropped.
    values_of_H, vectors_of_H = np.linalg.eigh(_hermitian(-adjoint(S @ singular) @ B @ singular))
    singular = singular @ vectors_of_H[:, values_of_H > _SINGULAR_WEIGHT * norm(S) * norm(B)]
    if not singular.size:
        roots = np.sqrt(weights[is_regular])
        B, S = B @ regular / roots, S @ regular / roots
        X = stabilizing_solution(A + B @ adjoint(S), -B @ adjoint(B), Q + S @ adjoint(S))
        return np.hstack([-adjoint(X @ B + S), roots[:, None] * adjoint(regular)])
    singular = singular / np.linalg.norm(B @ singular, axis=0)
    count = singular.shape[1]
    H = _hermitian(-adjoint(S @ singular) @ B @ singular)
    T = np.hstack([np.linalg.qr(S @ singular, mode="complete")[0][:, count:], B @ singular])
    inverse = np.linalg.inv(T)
    free, fixed = slice(len(A) - count), slice(len(A) - count, None)
    A, B, Q, S = inverse @ A @ T, inverse @ B @ regular, adjoint(T) @ Q @ T, adjoint(T) @ S @ regular
    # The blocks of the smaller equation's R that belong to the new inputs, and that join them to the old ones.
    own = -(adjoint(A[fixed, fixed]) @ H + H @ A[fixed, fixed] + Q[fixed, fixed])
    cross = -(H @ B[fixed] + S[fixed])
    # The new inputs are scaled so that their weight has the scale of the old ones.
    unit = np.sqrt(scale / (norm(H) * norm(A[:, fixed]) + norm(Q[fixed, fixed]) or scale))
    smaller = lure_factor(
        A[free, free],
        np.hstack([unit * A[free, fixed], B[free]]),
        Q[free, free],
        np.hstack([unit * (adjoint(A[fixed, free]) @ H + Q[free, fixed]), S[free]]),
        np.block([[unit**2 * own, unit * cross], [unit * adjoint(cross), np.diag(weights[is_regular])]]),
        scale,
    )
    smaller[:, fixed.start : len(A)] /= unit
    return np.hstack([smaller[:, : len(A)] @ inverse, smaller[:, len(A) :] @ adjoint(regular)])


def inverse_root(matrix: Array) -> Array:
    """M^(−½) of a positive definite matrix, or of each in a stack, from its eigenvectors. O(n³)."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors / np.sqrt(np.maximum(values, TINY))[..., None, :]) @ vectors.conj().swapaxes(-1, -2)


def _hermitian(matrix: Array) -> Array:
    return (matrix + adjoint(matrix)) / 2
