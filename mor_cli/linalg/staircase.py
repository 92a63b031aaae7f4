"""Separating the finite and the infinite part of a periodic pencil. Period 1 is an ordinary pencil."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mor_cli.linalg.arrays import EPS, Array, adjoint, norm_estimate, row_norms, spectral_norm
from mor_cli.linalg.scaling import equilibrate, scaled
from mor_cli.runtime.errors import SingularPencil
from mor_cli.tolerances import FEWEST_STAIRCASE_ROUNDINGS, LARGEST_STAIRCASE_TOLERANCE, TINY

# Each stair multiplies the tolerance of the rank decisions by this, and by the condition of its constraints.
_GROWTH_OF_A_STAIR = 4


@dataclass(frozen=True)
class DeflatingPart:
    """A diagonal block of a periodic pencil, with its left and right bases at each step.

    For the matrices of the whole pencil, left[k]ᴴ E[k] right[k+1] is this part's E[k], and left[k]ᴴ A[k] right[k] is
    its A[k].
    """

    E: list[Array]
    A: list[Array]
    left: list[Array]
    right: list[Array]


@dataclass(frozen=True)
class Separation:
    """A finite part with invertible E, and an infinite part with A = I and nilpotent E."""

    finite: DeflatingPart
    infinite: DeflatingPart
    index: int
    # How clear the rank decisions were: the least ratio of a singular value of E that was kept to its threshold.
    clearance: float


def separate_infinite(E: Sequence[Array], A: Sequence[Array], noise: float = 0.0) -> Separation:
    """Block-diagonalize E[k] x[k+1] = A[k] x[k] into its finite and infinite parts.

    This is Van Dooren's staircase, taken around the period. Each stair has two halves. First an SVD turns the equations
    so that E[k] vanishes in the last ones, which are then constraints on x[k]. Then a QR step turns the states so that
    those constraints fix the last ones. The constraints and their states are set aside, and the next stair works on the
    rest, until every E[k] that is left is invertible. The number of stairs is the index.

    A singular value of E[k] counts as zero below `noise`, or below a tolerance that starts at a few roundings of ‖E[k]‖
    and grows with the condition of the constraints. So the pencil must be scaled first. Constraints that are dependent
    raise SingularPencil. O(K·n³) for each stair.
    """
    period = len(A)
    dtype = np.result_type(*{matrix.dtype for matrix in (*E, *A)})
    E, A = [matrix.astype(dtype) for matrix in E], [matrix.astype(dtype) for matrix in A]
    # How many equations and states of each step have not been set aside, and the rotations of both so far.
    rows, states = [len(matrix) for matrix in A], [matrix.shape[1] for matrix in A]
    Q, Z = [np.eye(size, dtype=dtype) for size in rows], [np.eye(size, dtype=dtype) for size in states]
    size_of_E = [norm_estimate(matrix) for matrix in E]
    row_sizes = [row_norms(matrix) for matrix in A]  # of all that was mixed into a row: the scale of its rounding
    tolerance = EPS * max(FEWEST_STAIRCASE_ROUNDINGS, *rows)
    clearance = np.inf
    index = 0
    while True:
        ranks = []
        for k in range(period):
            width = states[(k + 1) % period]
            threshold = max(tolerance * size_of_E[k], noise)
            rotation, values = _null_rows_last(E[k][: rows[k], :width], threshold)
            ranks.append(len(values))
            if len(values):
                clearance = min(clearance, values[-1] / threshold)
            if rotation is not None:
                for matrix in (E[k], A[k]):
                    matrix[: rows[k]] = adjoint(rotation) @ matrix[: rows[k]]
                row_sizes[k] = row_norms(adjoint(rotation) * row_sizes[k][: rows[k]])
                Q[k][:, : rows[k]] = Q[k][:, : rows[k]] @ rotation
                E[k][ranks[k] : rows[k], :width] = 0
        if ranks == rows:
            break
        index += 1
        growth = 1.0
        for k in range(period):
            if count := rows[k] - ranks[k]:
                constraints = A[k][ranks[k] : rows[k], : states[k]] / (row_sizes[k][ranks[k] :, None] + TINY)
                weakest = np.linalg.svd(constraints, compute_uv=False)[-1] if count <= states[k] else 0.0
                if weakest <= tolerance:
                    raise SingularPencil
                growth = max(growth, 1 / weakest)
                rotation = _span_last(adjoint(constraints))
                for matrix in (A[k], E[k - 1], Z[k]):
                    matrix[:, : states[k]] = matrix[:, : states[k]] @ rotation
                A[k][ranks[k] : rows[k], : states[k] - count] = 0
                rows[k], states[k] = ranks[k], states[k] - count
        tolerance = min(LARGEST_STAIRCASE_TOLERANCE, _GROWTH_OF_A_STAIR * tolerance * growth)
    return Separation(*_decouple(E, A, Q, Z, states, index), index, float(clearance))


def _null_rows_last(block: Array, threshold: float) -> tuple[Array | None, Array]:
    """A unitary U with the negligible rows of Uᴴ·block last, and the singular values above `threshold`. O(n³).

    U is None if the block has full row rank, and a permutation if its rows of zeros account for all the rank it lacks.
    Otherwise the last columns of U span those rows and the left singular vectors of the small values.
    """
    values = np.linalg.svd(block, compute_uv=False)
    values = values[values > threshold]
    if len(values) == len(block):
        return None, values
    empty = ~block.any(axis=1)
    if empty.sum() == len(block) - len(values):
        return np.eye(len(block))[:, np.argsort(empty, kind="stable")], values
    # A null vector is only as accurate as the gap above it, and E's own scaling gives the widest gap. Where E has
    # entries that are only rounding, as in mixed coordinates, scaling magnifies those, and the block is taken as it is.
    rows, columns = equilibrate(block)
    for scales, candidate in ((rows, scaled(block, rows, columns)), (np.ones(len(block)), block)):
        null = np.zeros((len(block), len(block) - empty.sum() - len(values)), block.dtype)
        null[~empty] = np.linalg.svd(candidate[~empty])[0][:, len(values) :]
        rotation = _span_last(np.hstack([np.eye(len(block))[:, empty], scales[:, None] * null]))
        if spectral_norm(adjoint(rotation[:, len(values) :]) @ block) <= threshold:
            break
    return rotation, values


def _span_last(vectors: Array) -> Array:
    """A unitary matrix whose last columns span `vectors`, and which mixes only the rows that they touch.

    It is the Q of Householder's QR decomposition, with the largest rows taken first. O(n²·k) for k vectors.
    """
    order = np.argsort(-np.abs(vectors).max(axis=1), kind="stable")
    unitary = np.linalg.qr(vectors[order], mode="complete")[0]
    return np.roll(unitary, -vectors.shape[1], axis=1)[np.argsort(order)]


def _decouple(
    E: list[Array], A: list[Array], Q: list[Array], Z: list[Array], states: list[int], index: int
) -> tuple[DeflatingPart, DeflatingPart]:
    """The finite and infinite parts of a block triangular pencil whose first `states[k]` states are the finite ones.

    The changes [I L[k]; 0 I] of the equations and [I R[k]; 0 I] of the states remove the coupling blocks if

        E₁₁ R[k+1] + L[k] E₂₂ = −E₁₂   and   A₁₁ R[k] + L[k] A₂₂ = −A₁₂.

    A₂₂ is first divided out, which leaves E₂₂ nilpotent. So substituting each equation into the other is exact after
    `index` sweeps. Q and Z are the rotations that led to the triangular form. O(K·n³) a sweep.
    """
    period = len(A)
    finite, infinite = DeflatingPart([], [], [], []), DeflatingPart([], [], [], [])
    E12, A12 = [], []
    for k in range(period):
        here, ahead = states[k], states[(k + 1) % period]
        inverse = np.linalg.inv(A[k][ahead:, here:])
        finite.E.append(E[k][:ahead, :ahead])
        finite.A.append(A[k][:ahead, :here])
        infinite.E.append(inverse @ E[k][ahead:, ahead:])
        infinite.A.append(np.eye(len(inverse)))
        infinite.left.append(Q[k][:, ahead:] @ adjoint(inverse))
        E12.append(E[k][:ahead, ahead:])
        A12.append(A[k][:ahead, here:])
    L = [np.zeros_like(block) for block in A12]
    R = [np.zeros((states[k], A12[k].shape[1])) for k in range(period)]
    for _ in range(index):
        for k in range(period):
            R[(k + 1) % period] = -np.linalg.solve(finite.E[k], E12[k] + L[k] @ infinite.E[k])
        L = [-(A12[k] + finite.A[k] @ R[k]) for k in range(period)]
    for k in range(period):
        here, ahead = states[k], states[(k + 1) % period]
        finite.left.append(Q[k][:, :ahead] + infinite.left[k] @ adjoint(L[k]))
        finite.right.append(Z[k][:, :here])
        infinite.right.append(Z[k][:, here:] + Z[k][:, :here] @ R[k])
    return finite, infinite
