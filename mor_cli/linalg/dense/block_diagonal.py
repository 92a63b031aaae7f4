"""The finest block-diagonal form that a well-conditioned change of coordinates reaches."""

import numpy as np
import scipy.linalg as la
from scipy.linalg.lapack import dtrexc, dtrsyl

from mor_cli.linalg.arrays import EPS, Array

# Two groups of poles are separated only by a change whose entries stay below this. Cancellation in the outputs grows
# with it, and a simulator's tolerance must cover that.
_LARGEST_COUPLING = 1e3
# Each doubles the digits.
_NEWTON_STEPS = 6


def block_diagonalized(A: Array, B: Array, C: Array, least_gap: float = 0.0) -> tuple[list[Array], Array, Array]:
    """The diagonal blocks of T⁻¹ A T, with T⁻¹ B and C T, for real matrices (Bavely and Stewart 1979). O(n³).

    A Sylvester equation cuts the leading block from the real Schur form. Where its solution is large, the nearest
    other pole joins the block. So does one that is coupled to it and within `least_gap`.
    """
    if not len(A):
        return [], B, C
    A, (scales, _) = la.matrix_balance(A, permute=False, separate=True)
    T, Q = la.schur(A)
    B, C, blocks, done = Q.T @ (B / scales[:, None]), C * scales @ Q, [], 0
    while len(T):
        size = _block_end(T, 0)
        while size < len(T):
            X, scale, is_singular = dtrsyl(T[:size, :size], T[size:, size:], -T[:size, size:], isgn=-1)
            poles = _poles(T)
            gaps = np.abs(poles[size:, None] - poles[:size]).min(axis=1)
            is_apart = not is_singular and gaps.min() >= least_gap and np.abs(X).max() <= _LARGEST_COUPLING * scale
            if is_apart or not T[:size, size:].any():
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
        T, done = T[size:, size:], done + size
    return blocks, B, C


def decoupled(blocks: list[Array], coupling: Array, B: Array, C: Array) -> tuple[list[Array], Array, Array] | None:
    """The block form of Λ + `coupling`, for Λ = diag(blocks) and a small coupling; None if it is too large. O(n³).

    Newton's method: its diagonal blocks join Λ, and I + X with Λ X − X Λ = −(the rest) leaves a coupling of second
    order. Nothing is rounded on the scale of Λ, so a slow block keeps its digits beside a fast one.
    """
    ends = np.cumsum([len(block) for block in blocks])
    places = [slice(end - len(block), end) for end, block in zip(ends, blocks)]
    inside, diagonal = la.block_diag(*map(np.ones_like, blocks)), la.block_diag(*blocks)
    for _ in range(_NEWTON_STEPS):
        diagonal, coupling = diagonal + inside * coupling, (1 - inside) * coupling
        T, Q = (la.block_diag(*each) for each in zip(*(la.schur(diagonal[rows, rows]) for rows in places)))
        X, rotated = np.zeros(T.shape), Q.T @ coupling @ Q
        for rows in places:
            for others in (slice(rows.start), slice(rows.stop, None)):
                if rotated[rows, others].any():
                    solved, scale, _ = dtrsyl(T[rows, rows], T[others, others], -rotated[rows, others], isgn=-1)
                    X[rows, others] = solved / scale
        if not np.abs(X := Q @ X @ Q.T).max() < 1:
            return None
        change = np.eye(len(X)) + X
        coupling = np.linalg.solve(change, diagonal @ X - X @ diagonal + coupling + coupling @ X)
        B, C = np.linalg.solve(change, B), C @ change
        if np.abs(X).max() ** 2 <= EPS:
            return [(diagonal + coupling)[rows, rows] for rows in places], B, C
    return None


def _block_end(T: Array, start: int) -> int:
    return start + 1 + int(start + 1 < len(T) and T[start + 1, start] != 0)


def _poles(T: Array) -> Array:
    """Each pair is given by its upper member, twice."""
    heights = np.sqrt(np.abs(T.diagonal(1) * T.diagonal(-1)))
    return T.diagonal() + 1j * (np.append(heights, 0) + np.append(0, heights))
