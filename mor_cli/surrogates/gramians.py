"""A surrogate from low-rank factors of both Gramians, after the few poles that are not stable have been taken out."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, adjoint, norm
from mor_cli.linalg.dense.square_root import SquareRoot, resolved_order
from mor_cli.linalg.sparse.adi import adi_factors
from mor_cli.linalg.sparse.convergence import UNPROVEN_STABILITY, Diverged, NotConverged
from mor_cli.linalg.sparse.deflation import Deflated, undeflated
from mor_cli.models.constrained_pencil import CayleyPencil, ConstrainedPencil
from mor_cli.models.realization import Realization
from mor_cli.models.schur_model import Embedding
from mor_cli.models.systems import StateSpace
from mor_cli.poles.verdict import rounding_level
from mor_cli.response.direct import RationedResponse
from mor_cli.splitting.proper import split_proper
from mor_cli.surrogates.accuracy import Accuracy
from mor_cli.transfers.base import Surrogate
from mor_cli.transfers.parts import Boundary, Parts

# The surrogate keeps the values above the first of these fractions of σ₁ that leaves it stable, with those values.
CUTOFFS = (1e-14, 1e-13, 1e-12, 1e-11, 1e-10, 1e-9)

# Up to this order ADI takes about a second, and it resolves the values down to rounding.
LARGEST_QUICK_ADI = 2000
# ADI may stop once its relative residual is below this, and a round has hardly changed the values. What is left of
# their change is taken to be this many times that round's.
_LOOSEST_RESIDUAL, _ROUNDS_LEFT = 1e-7, 3.0
# The outputs may see only a small part of the Gramian, so a residual can move the response by this many times itself.
_RESIDUAL_EFFECT = 1e3
# A few unstable poles make the residual grow. Only a model that is unstable throughout takes it this far at once.
HOPELESS_RESIDUAL = 1e60
# How often the iteration starts again, and how many poles may be taken out in all.
_MOST_STARTS, _MOST_DEFLATED = 6, 60


def by_gramians(
    model: StateSpace,
    pencil: ConstrainedPencil,
    accuracy: Accuracy,
    boundary: Boundary,
    affordable_flops: float,
    progress: Callable[[str], None],
) -> Parts:
    """Balanced truncation from ADI factors, cut where the values are lost in rounding."""

    history, left_over = list[Array](), [np.inf]

    def is_enough(reach: Array, observe: Array, residual: float) -> bool:
        if model.order <= LARGEST_QUICK_ADI or residual > _LOOSEST_RESIDUAL:
            return False
        values = np.linalg.svd(adjoint(observe) @ pencil.mass(reach), compute_uv=False)
        before = history[-1] if history else np.full(1, np.inf)
        history.append(values)
        change = _ROUNDS_LEFT * (
            np.abs(values[: len(before)] - before[: len(values)]).sum() + values[len(before) :].sum()
        )
        left_over[:] = [min(change, _RESIDUAL_EFFECT * residual * values.max(initial=0.0))]
        return left_over[0] <= accuracy.tolerance_for(values)

    weight, probe = (
        np.sqrt(2) if model.is_discrete else 1.0,
        pencil.project(np.random.default_rng(0).standard_normal((pencil.size, 1))),
    )
    is_known_stable = not model.is_discrete and pencil.is_strictly_dissipative
    rest = undeflated(CayleyPencil(pencil) if model.is_discrete else pencil, probe, model.is_real)
    if not is_known_stable and (sparse.issparse(pencil.matrices[1]) or model.order <= LARGEST_QUICK_ADI):
        progress("looking for integrators")
        rest = rest.without(rest.slowest_poles(), _MOST_DEFLATED)
    for start in range(_MOST_STARTS):
        try:
            reach, observe, convergence = adi_factors(
                rest,
                weight * rest.loads(pencil.B),
                weight * adjoint(rest.loads(adjoint(pencil.C), True)),
                rest.loads(probe),
                real=model.is_real,
                is_known_stable=is_known_stable,
                affordable_flops=affordable_flops,
                progress=progress,
                is_enough=is_enough,
            )
            break
        except NotConverged as failure:
            before = rest.right.shape[1]
            if (
                is_known_stable
                or failure.residual > HOPELESS_RESIDUAL
                or start == _MOST_STARTS - 1
                or before > _MOST_DEFLATED
            ):
                raise
            progress("taking out the poles that are not stable")
            if (rest := rest.without(failure.poles, _MOST_DEFLATED // 5)).right.shape[1] == before:
                raise
    progress("balancing the low-rank factors")
    root = SquareRoot(reach, observe, min(reach.shape[1], observe.shape[1]), pencil.mass)
    values = root.values
    # Factors that were only as accurate as the request needs give the values no better than that.
    largest = values.max(initial=0.0)
    allowance = max(CUTOFFS[-1] * largest, accuracy.tolerance_for(values))
    levels = [*(largest * np.array(CUTOFFS)), allowance / 100, allowance / 10, allowance]
    orders = sorted({int(np.count_nonzero(values > level)) for level in levels}, reverse=True)
    left, right = root.raw_bases(orders[0])
    del reach, observe, root
    E, A = adjoint(left) @ pencil.mass(right), adjoint(left) @ pencil.stiffness(right)
    B, C, D = adjoint(left) @ pencil.B, pencil.C @ right, model.D + sum(pencil.markov[:1])
    for order in np.minimum(orders, resolved_order(E)):
        inverse = np.linalg.inv(E[:order, :order])
        surrogate = Realization(inverse @ A[:order, :order], inverse @ B[:order], C[:, :order], D)

        def embed(W: Array, V: Array, inverse: Array = inverse) -> tuple[Array, Array]:
            return pencil.embed(left[:, : len(W)] @ (adjoint(inverse) @ W), right[:, : len(V)] @ V)

        parts = split_proper(model, surrogate, Boundary(), embed, accuracy=np.inf)
        if parts.is_stable and np.allclose(parts.stable.square_root.values, values[:order], 1e-6, allowance):
            break
    else:
        raise Diverged("left poles too near the stability boundary", max(convergence.residuals.values()))
    if rest.right.size:
        parts = _with_deflated(parts, surrogate, embed, pencil, rest, boundary)
    unconverged = min(
        left_over[0], _RESIDUAL_EFFECT * max(*convergence.residuals.values(), 1e-15) * values.max(initial=0.0)
    )
    return replace(
        parts,
        surrogate=Surrogate(convergence, RationedResponse(model, convergence)),
        discrepancy=parts.discrepancy + 2 * float(values[order:].sum()) + float(unconverged),
        warnings=() if convergence.stability_shown else (UNPROVEN_STABILITY,),
    )


def _with_deflated(
    parts: Parts, stable: Realization, embed: Embedding, pencil: ConstrainedPencil, rest: Deflated, boundary: Boundary
) -> Parts:
    """The poles that were taken out rejoin the surrogate, where they are judged like any others."""
    V, order = rest.right, stable.order
    W = rest.left @ adjoint(np.linalg.inv(adjoint(rest.left) @ pencil.mass(V)))
    taken = Realization(adjoint(W) @ pencil.stiffness(V), adjoint(W) @ pencil.B, pencil.C @ V, 0 * stable.D)

    def whole(left: Array, right: Array) -> tuple[Array, Array]:
        first, second = embed(left[:order], right[:order]), pencil.embed(W @ left[order:], V @ right[order:])
        return first[0] + second[0], first[1] + second[1]

    noise = rounding_level(np.array([[rest.speed]])) * norm(W)
    return split_proper(parts.model, stable.plus(taken), replace(boundary, noise=noise), whole, accuracy=np.inf)
