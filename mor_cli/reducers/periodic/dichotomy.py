"""Splitting a causal periodic model at the unit circle, without a periodic Schur form."""

from collections.abc import Sequence

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint, norm
from mor_cli.linalg.scaling import balance_matrix
from mor_cli.linalg.schur import decouple, schur_form, triangularize
from mor_cli.reducers.periodic.steps import Steps
from mor_cli.response.cyclic import CyclicSystem
from mor_cli.response.poles import doubtful, rounding_level
from mor_cli.runtime.errors import ReductionError
from mor_cli.tolerances import WORST_SUBSPACE_ANGLE

# A subspace is carried around the period at most so many times.
_MOST_LAPS = 30
# The pencil over the period is allowed so many times a Schur form's rounding for each step.
_ROUNDINGS_A_STEP = 10
# Multipliers below this need no closer look: rounding in the product cannot have moved them so far.
_CLEARLY_STABLE = 0.999
# Poles for the Möbius map, well outside the circle and not round, so that one of them misses every multiplier.
_MAP_POLES = (2.1, -2.1, 3.7, -3.7)
# A subspace has converged if one period turns it by less than this angle.
_CONVERGED_ANGLE = 1e-14


def dominant_subspaces(steps: Steps, offset: float) -> tuple[Array, Array]:
    """Left and right bases at step 0 for the multipliers with |λ|^(1/K) ≥ 1 − offset, marginal ones included.

    The product over a long period may overflow or bury the multipliers near the circle, so the period is
    collapsed to a pencil λE − A by QR steps instead. The Möbius map (pλ − 1)/(p − λ), for real p > 1 or p < −1, maps
    the unit disc onto itself. It turns the pencil into the bounded matrix (pE − A)⁻¹(pA − E) with the same invariant
    subspaces, which is split like a time-invariant model. O(K·n³).
    """
    period = len(steps)
    nothing = np.zeros((steps[0].order, 0))
    if np.abs(steps.multipliers).max(initial=0.0) <= _CLEARLY_STABLE * (1 - offset) ** period or 0 in steps.orders:
        return nothing, nothing
    # The weights give all steps the same norm, and move the circle of radius 1 − offset to the unit circle.
    sizes = np.array([norm(step.A) for step in steps])
    weights = np.exp(np.log(sizes).mean()) / sizes / (1 - offset)
    pencil = CyclicSystem([np.eye(len(step.A)) for step in steps], [w * step.A for w, step in zip(weights, steps)])
    pole = min(_MAP_POLES, key=lambda pole: np.linalg.cond(pole * pencil.E - pencil.A))
    mapped, scales = balance_matrix(np.linalg.solve(pole * pencil.E - pencil.A, pole * pencil.A - pencil.E))
    T, Q = schur_form(mapped)
    triangular = triangularize(T)[0]
    keep = doubtful(triangular, True, _ROUNDINGS_A_STEP * period * rounding_level(triangular))
    _, left, right = decouple(T, Q, keep)[0]
    return left / scales[:, None], right * scales[:, None]


def dichotomy(steps: Steps, offset: float) -> tuple[int, list[Array], list[Array]]:
    """The number of kept states, and the left and right bases of each step, with the stable states first. O(K·n³).

    The kept states span the dominant right subspace. The stable ones span the orthogonal complement of the dominant
    left subspace, which is the dominant right subspace of the dual model.
    """
    left, right = dominant_subspaces(steps, offset)
    count = right.shape[1]
    if count == 0:
        identities = [np.eye(order) for order in steps.orders]
        return 0, identities, identities
    dominant_right = _carried([step.A for step in steps], right)
    dominant_left = _carried([step.A for step in steps.dual], left)
    lefts, rights = [], []
    for k, kept in enumerate(dominant_right):
        stable = np.linalg.qr(dominant_left[-k], mode="complete")[0][:, count:]
        rights.append(np.hstack([stable, kept]))
        lefts.append(adjoint(np.linalg.inv(rights[-1])))
    return count, lefts, rights


def _carried(A: Sequence[Array], start: Array) -> list[Array]:
    """Orthonormal bases of a dominant subspace at every step, from its basis `start` at step 0.

    This is subspace iteration: each basis is the Q of A[k] times the one before. A dominant subspace attracts its
    neighbours, so the period is repeated until the last basis spans the first. O(K·n²·r) for each period.
    """
    bases = [np.linalg.qr(start)[0]]
    for _ in range(_MOST_LAPS):
        bases = bases[-1:]
        for step in A:
            bases.append(np.linalg.qr(step @ bases[-1])[0])
        gap = norm(bases[-1] - bases[0] @ (adjoint(bases[0]) @ bases[-1]))
        if gap < _CONVERGED_ANGLE:
            break
    if gap > WORST_SUBSPACE_ANGLE:
        raise ReductionError(
            "multipliers on both sides of the unit circle are too close to separate; move the boundary with --offset"
        )
    return bases[:-1]
