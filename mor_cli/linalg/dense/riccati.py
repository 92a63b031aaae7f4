"""Riccati equations, and the Lur'e equations that they become where the weight R is singular. Continuous time."""

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, adjoint, norm, power_of_two
from mor_cli.linalg.dense.schur import schur_form
from mor_cli.linalg.dense.triangular import solve_sylvester

_NEWTON_STEPS = 3
# An eigenvalue of R below this share of the problem's scale is zero.
_SINGULAR_WEIGHT = 1e-12


def stabilizing_solution(A: Array, G: Array, Q: Array) -> Array:
    """Hermitian X with Aᴴ X + X A − X G X + Q = 0, for which A − G X is stable. O(n³).

    Laub's method takes it from the stable invariant subspace of the Hamiltonian matrix. Newton's steps then remove
    what the scale of that matrix has cost.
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

    Where R is singular, X B + S must vanish. That fixes X on the range of those columns of B, whose states then act
    as inputs of a smaller problem of the same form. A small ε in place of the zero would converge only as √ε.
    """
    weights, directions = np.linalg.eigh(_hermitian(R))
    is_regular = weights > _SINGULAR_WEIGHT * scale
    regular, singular = directions[:, is_regular], directions[:, ~is_regular]
    pinned, mixtures = np.linalg.eigh(_hermitian(-adjoint(S @ singular) @ B @ singular))
    singular = singular @ mixtures[:, pinned > _SINGULAR_WEIGHT * norm(S) * norm(B)]
    if not singular.size:
        roots = np.sqrt(weights[is_regular])
        B, S = B @ regular / roots, S @ regular / roots
        X = stabilizing_solution(A + B @ adjoint(S), -B @ adjoint(B), Q + S @ adjoint(S))
        return np.hstack([-adjoint(X @ B + S), roots[:, None] * adjoint(regular)])
    singular = singular / np.linalg.norm(B @ singular, axis=0)
    count, H = singular.shape[1], _hermitian(-adjoint(S @ singular) @ B @ singular)
    T = np.hstack([np.linalg.qr(S @ singular, mode="complete")[0][:, count:], B @ singular])
    inverse, free, fixed = np.linalg.inv(T), slice(len(A) - count), slice(len(A) - count, None)
    A, B, Q, S = inverse @ A @ T, inverse @ B @ regular, adjoint(T) @ Q @ T, adjoint(T) @ S @ regular
    own, cross = -(adjoint(A[fixed, fixed]) @ H + H @ A[fixed, fixed] + Q[fixed, fixed]), -(H @ B[fixed] + S[fixed])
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
    """M^(−½) of a positive definite matrix, or of each in a stack."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors / np.sqrt(np.maximum(values, 1e-300))[..., None, :]) @ vectors.conj().swapaxes(-1, -2)


def _hermitian(matrix: Array) -> Array:
    return (matrix + adjoint(matrix)) / 2
