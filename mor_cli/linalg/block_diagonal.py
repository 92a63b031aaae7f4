"""The finest block-diagonal form that a well-conditioned change of coordinates reaches."""

import numpy as np
import scipy.linalg as la
from scipy.linalg.lapack import dtrexc, dtrsyl

from mor_cli.linalg.arrays import EPS, Array, row_norms

# Two groups of poles are separated only by a change whose entries stay below this. Cancellation in the outputs grows
# with it, and a simulator's tolerance must cover that.
_LARGEST_COUPLING = 1e3
# Each Newton step doubles the correct digits.
_NEWTON_STEPS = 6


def block_diagonalized(A: Array, B: Array, C: Array, least_gap: float = 0.0) -> tuple[list[Array], Array, Array]:
    """The diagonal blocks of S⁻¹ A S, with S⁻¹ B and C S, for real matrices (Bavely and Stewart 1979). O(n³).

    In the real Schur form T, the solution of T₁₁ X − X T₂₂ = −T₁₂ gives the change [I X; 0 I] that cuts the leading
    block from the rest. If X is large, the nearest other pole is moved into the leading block, and the cut is tried
    again. The same is done while the blocks are coupled and have poles within `least_gap` of each other.
    """
    if not len(A):
        return [], B, C
    scales = _safe_scales(A, B, C)
    T, Q = la.schur(A / scales[:, None] * scales)
    B, C = Q.T @ (B / scales[:, None]), C * scales @ Q
    blocks = []
    done = 0  # the states in `blocks`; T holds the others
    while len(T):
        size = _block_end(T, 0)
        while size < len(T):
            X, scale, is_singular = dtrsyl(T[:size, :size], T[size:, size:], -T[:size, size:], isgn=-1)
            poles = _poles(T)
            gaps = np.abs(poles[size:, None] - poles[:size]).min(axis=1)
            is_benign = not is_singular and np.abs(X).max() <= _LARGEST_COUPLING * scale
            is_separable = is_benign and gaps.min() >= least_gap
            if is_separable or not T[:size, size:].any():
                B[done : done + size] -= X / scale @ B[done + size :]
                C[:, done + size :] += C[:, done : done + size] @ X / scale
                break
            nearest = size + int(gaps.argmin())
            T, Q, _ = dtrexc(T, np.eye(len(T)), nearest + 1, size + 1)
            Q = Q[: nearest + 2, : nearest + 2]
            moved = slice(done, done + len(Q))
            B[moved], C[:, moved] = Q.T @ B[moved], C[:, moved] @ Q
            size = _block_end(T, size)
        blocks.append(T[:size, :size].copy())
        T = T[size:, size:]
        done += size
    return blocks, B, C


def _safe_scales(A: Array, B: Array, C: Array) -> Array:
    """Those that balance A, unless they make B and C so large that the outputs would be differences of huge terms.

    That happens to a nearly triangular A, whose balancing shrinks the couplings through which the signals pass.
    """
    scales = la.matrix_balance(A, permute=False, separate=True)[1][0]
    before, after = (np.outer(row_norms(C * each), row_norms(B.T / each)) for each in (1.0, scales))
    return scales if np.all(after <= _LARGEST_COUPLING * before) else np.ones(len(A))


def decoupled(blocks: list[Array], coupling: Array, B: Array, C: Array) -> tuple[list[Array], Array, Array] | None:
    """The blocks of Λ + F after a change of coordinates that removes F, with the new B and C. O(n³).

    Here Λ = diag(blocks), and F is the small `coupling`. In each step of Newton's method, the diagonal blocks of F are
    added to Λ. The change I + X with Λ X − X Λ = −F then leaves a coupling of second order. Nothing is rounded on the
    scale of Λ, so a slow block keeps its digits beside a fast one. The result is None if F is too large for the
    iteration to converge.
    """
    ends = np.cumsum([len(block) for block in blocks])
    places = [slice(end - len(block), end) for end, block in zip(ends, blocks)]
    inside = la.block_diag(*map(np.ones_like, blocks))
    diagonal = la.block_diag(*blocks)
    for _ in range(_NEWTON_STEPS):
        diagonal, coupling = diagonal + inside * coupling, (1 - inside) * coupling
        X = _decoupling_change(diagonal, coupling, places)
        if not np.abs(X).max() < 1:
            return None
        change = np.eye(len(X)) + X
        coupling = np.linalg.solve(change, diagonal @ X - X @ diagonal + coupling + coupling @ X)
        B, C = np.linalg.solve(change, B), C @ change
        if np.abs(X).max() ** 2 <= EPS:
            return [(diagonal + coupling)[rows, rows] for rows in places], B, C
    return None


def _decoupling_change(diagonal: Array, coupling: Array, places: list[slice]) -> Array:
    """X with Λ X − X Λ = −F and zero diagonal blocks, by block rows in the Schur coordinates of each block of Λ."""
    forms = [la.schur(diagonal[rows, rows]) for rows in places]
    T, Q = (la.block_diag(*factors) for factors in zip(*forms))
    rotated = Q.T @ coupling @ Q
    X = np.zeros(T.shape)
    for rows in places:
        for others in (slice(rows.start), slice(rows.stop, None)):
            if rotated[rows, others].any():
                solved, scale, _ = dtrsyl(T[rows, rows], T[others, others], -rotated[rows, others], isgn=-1)
                X[rows, others] = solved / scale
    return Q @ X @ Q.T


def _block_end(T: Array, start: int) -> int:
    """The end of the 1×1 or 2×2 diagonal block of a real Schur form that begins at `start`."""
    is_pair = start + 1 < len(T) and T[start + 1, start] != 0
    return start + 2 if is_pair else start + 1


def _poles(T: Array) -> Array:
    """The eigenvalues of a real Schur form. A block [a b; c a] gives a + i·√|bc| in both of its places."""
    heights = np.sqrt(np.abs(T.diagonal(1) * T.diagonal(-1)))
    return T.diagonal() + 1j * (np.append(heights, 0) + np.append(0, heights))
