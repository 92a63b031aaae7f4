"""The low-rank route: a large stable model is replaced by a small one that is accurate to near rounding.

That surrogate then goes down the direct route, so every method and measurement works on it unchanged.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mor_cli.linalg.arrays import EPS, Array, adjoint
from mor_cli.linalg.dense.square_root import SquareRoot, resolved_order
from mor_cli.linalg.sparse.adi import adi_factors
from mor_cli.linalg.sparse.convergence import NotConverged, UnsupportedStructure
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.splitting.large.constrained_pencil import CayleyPencil, ConstrainedPencil
from mor_cli.splitting.large.interpolation import interpolating_surrogate
from mor_cli.splitting.parts import Boundary, Parts, with_polynomial
from mor_cli.splitting.probing import REFUSED_MISMATCH, mismatch
from mor_cli.splitting.proper import split_proper

# The surrogate keeps the values above the first of these fractions of σ₁ that leaves it stable, with those values.
CUTOFFS = (1e-14, 1e-13, 1e-12, 1e-11, 1e-10, 1e-9)

UNPROVEN_STABILITY = "modes that the inputs and outputs do not reach could not be shown to be stable; they were dropped"


def split_low_rank(
    model: StateSpace, affordable_flops: float, may_interpolate: bool, progress: Callable[[str], None]
) -> Parts:
    """The parts of a stable model, with a surrogate for its proper part. Nothing n×n is formed."""
    pencil = ConstrainedPencil(model)
    if pencil.size == 0:
        raise UnsupportedStructure("it has no dynamic states")
    parts = None
    try:
        parts = _from_gramians(model, pencil, affordable_flops, progress)
    except NotConverged as failure:
        if not (failure.stalled and may_interpolate):
            raise
    parts = parts or interpolating_surrogate(model, pencil, progress)
    if not pencil.constraints:
        return parts
    progress("checking the constraints against direct solves")
    noise = [1e3 * EPS * size for size in pencil.cancelled]
    count = min(pencil.constraints, len(pencil.markov) * min(model.D.shape))
    parts = with_polynomial(parts, pencil.markov, noise, 0.0 if parts.stable.order else 1.0, count)
    absolute, _, relative = mismatch(parts, 4)
    if absolute > parts.discrepancy and relative > REFUSED_MISMATCH:
        raise UnsupportedStructure(f"with its constraints eliminated it differs from direct solves by {relative:.0e}")
    return replace(parts, discrepancy=max(parts.discrepancy, 2 * absolute))


def _from_gramians(
    model: StateSpace, pencil: ConstrainedPencil, affordable_flops: float, progress: Callable[[str], None]
) -> Parts:
    """Balanced truncation from ADI factors, cut where the values are lost in rounding."""
    weight = np.sqrt(2) if model.is_discrete else 1.0
    reach, observe, convergence = adi_factors(
        CayleyPencil(pencil) if model.is_discrete else pencil,
        weight * pencil.B,
        weight * pencil.C,
        pencil.project(np.random.default_rng(0).standard_normal((pencil.size, 1))),
        real=model.is_real,
        affordable_flops=affordable_flops,
        progress=progress,
    )
    progress("balancing the low-rank factors")
    root = SquareRoot(reach, observe, min(reach.shape[1], observe.shape[1]), pencil.mass)
    values = root.values
    orders = [int(np.count_nonzero(values > cutoff * values.max(initial=0.0))) for cutoff in CUTOFFS]
    left, right = root.raw_bases(orders[0])
    del reach, observe, root
    E, A = adjoint(left) @ pencil.mass(right), adjoint(left) @ pencil.stiffness(right)
    B, C, D = adjoint(left) @ pencil.B, pencil.C @ right, model.D + sum(pencil.markov[:1])
    for order in np.minimum(orders, resolved_order(E)):
        inverse = np.linalg.inv(E[:order, :order])
        surrogate = Realization(inverse @ A[:order, :order], inverse @ B[:order], C[:, :order], D)

        def embed(W: Array, V: Array, inverse: Array = inverse) -> tuple[Array, Array]:
            return pencil.embed(left[:, : len(W)] @ (adjoint(inverse) @ W), right[:, : len(V)] @ V)

        parts = split_proper(model, surrogate, Boundary(), embed, may_recondition=False)
        if parts.is_stable and np.allclose(
            parts.stable.square_root.values, values[:order], rtol=1e-6, atol=1e-9 * values.max(initial=0.0)
        ):
            break
    else:
        raise NotConverged("left poles too near the stability boundary", max(convergence.residuals.values()))
    return replace(
        parts,
        convergence=convergence,
        discrepancy=parts.discrepancy + 2 * float(values[order:].sum()) + 1e-12 * float(values.max(initial=0.0)),
        warnings=() if convergence.stability_shown else (UNPROVEN_STABILITY,),
    )
