"""Splitting a causal periodic model at the unit circle, without a periodic Schur form."""

from collections.abc import Sequence

import numpy as np

from mor_cli.errors import ReductionError
from mor_cli.linalg.arrays import Array, adjoint, norm
from mor_cli.linalg.dense.cyclic import CyclicSystem
from mor_cli.linalg.dense.schur import decouple, schur_form, triangularize
from mor_cli.linalg.scaling import balance_matrix
from mor_cli.models.steps import Steps
from mor_cli.poles.verdict import doubtful, rounding_level

_MOST_LAPS = 30
# Multipliers below this need no closer look: rounding in the product cannot have moved them so far.
_CLEARLY_STABLE = 0.999
# Poles for the Möbius map, well outside the circle and not round, so that one of them misses every multiplier.
_MAP_POLES = (2.1, -2.1, 3.7, -3.7)
# A subspace has converged if a lap turns it by less than the first of these, and is of no use above the second.
_CONVERGED_ANGLE, _USABLE_ANGLE = 1e-14, 1e-9


def dominant_subspaces(steps: Steps, offset: float) -> tuple[Array, Array]:
    """Left and right bases at step 0 for the multipliers with |λ|^(1/K) ≥ 1 − offset, marginal ones included.

    The product over a long period may overflow or bury the multipliers near the circle, so the period is
    collapsed to a pencil by QR steps instead. A Möbius map that fixes the unit circle turns the pencil into a
    bounded matrix with the same invariant subspaces, which is split like a time-invariant model. O(K·n³).
    """
    period, nothing = len(steps), np.zeros((steps[0].order, 0))
    if np.abs(steps.multipliers).max(initial=0.0) <= _CLEARLY_STABLE * (1 - offset) ** period or 0 in steps.orders:
        return nothing, nothing
    sizes = np.array([norm(step.A) for step in steps])
    weights = np.exp(np.log(sizes).mean()) / sizes / (1 - offset)
    pencil = CyclicSystem([np.eye(len(step.A)) for step in steps], [w * step.A for w, step in zip(weights, steps)])
    pole = min(_MAP_POLES, key=lambda pole: np.linalg.cond(pole * pencil.E - pencil.A))
    mapped, scales = balance_matrix(np.linalg.solve(pole * pencil.E - pencil.A, pole * pencil.A - pencil.E))
    T, Q = schur_form(mapped)
    triangular = triangularize(T)[0]
    keep = doubtful(triangular, True, 10 * period * rounding_level(triangular))
    _, left, right = decouple(T, Q, keep)[0]
    return left / scales[:, None], right * scales[:, None]


def dichotomy(steps: Steps, offset: float) -> tuple[int, list[Array], list[Array]]:
    """The number of kept states, and by step the bases that put the stable states first and the kept ones last."""
    left, right = dominant_subspaces(steps, offset)
    count = right.shape[1]
    if count == 0:
        identities = [np.eye(order) for order in steps.orders]
        return 0, identities, identities
    growing, amplifying = (_carried([step.A for step in steps], right), _carried([step.A for step in steps.dual], left))
    lefts, rights = [], []
    for k, kept in enumerate(growing):
        stable = np.linalg.qr(amplifying[-k], mode="complete")[0][:, count:]
        rights.append(np.hstack([stable, kept]))
        lefts.append(adjoint(np.linalg.inv(rights[-1])))
    return count, lefts, rights


def _carried(A: Sequence[Array], start: Array) -> list[Array]:
    """A dominant subspace at every step. It attracts its neighbours, so further laps only improve it."""
    bases = [np.linalg.qr(start)[0]]
    for _ in range(_MOST_LAPS):
        bases = bases[-1:]
        for step in A:
            bases.append(np.linalg.qr(step @ bases[-1])[0])
        gap = norm(bases[-1] - bases[0] @ (adjoint(bases[0]) @ bases[-1]))
        if gap < _CONVERGED_ANGLE:
            break
    if gap > _USABLE_ANGLE:
        raise ReductionError(
            "multipliers on both sides of the unit circle are too close to separate; move the boundary with --offset"
        )
    return bases[:-1]
