"""The direct route from a periodic model to its parts."""

from dataclasses import replace
from functools import partial

import numpy as np

from mor_cli.errors import ReductionError
from mor_cli.linalg.arrays import EPS, Array, adjoint, dense, norm, norm_estimate
from mor_cli.linalg.dense.staircase import DeflatingPart, separate_infinite
from mor_cli.linalg.scaling import equilibrate_pencil, scaled_pencil
from mor_cli.models.noncausal import Noncausal
from mor_cli.models.realization import Realization
from mor_cli.models.steps import Steps
from mor_cli.models.systems import PeriodicSystem, descriptor_steps
from mor_cli.response.periodic import PeriodicResponse, random_inputs, run_norms
from mor_cli.splitting.periodic.dichotomy import dichotomy, dominant_subspaces
from mor_cli.splitting.periodic.gramian_figures import dense_figures
from mor_cli.tolerances import WORST_SPLIT
from mor_cli.transfers.periodic import PeriodicParts


def dense_memory(model: PeriodicSystem) -> float:
    return 30 * (8.0 if model.is_real else 16.0) * sum(order**2 for order in model.order)


def split_dense(model: PeriodicSystem, offset: float) -> PeriodicParts:
    """The parts by orthogonal steps around the period, confirmed by direct solves. O(K·n³)."""
    E, A = [dense(matrix) for matrix in descriptor_steps(model)], [dense(matrix) for matrix in model.A]
    if model.E is None:
        causal = Steps(Realization(*step) for step in zip(A, model.B, model.C, model.D))
        left = right = [np.eye(order) for order in model.order]
        nothing = [np.zeros((0, 0))] * model.period
        infinite = DeflatingPart(nothing, nothing, *([np.zeros((M.shape[axis], 0)) for M in A] for axis in (0, 1)))
        index, noise = 0, [0.0] * model.period
    else:
        causal, left, right, infinite, index, noise = _separate(model, E, A)
    B, C = ([adjoint(W) @ B for W, B in zip(infinite.left, model.B)], [C @ V for C, V in zip(model.C, infinite.right)])
    noncausal = Noncausal(infinite.E, B, C, index, noise)

    count, *bases = dichotomy(causal, offset)
    stable, kept = causal, causal.emptied()
    if count:
        stable = causal.project(*([basis[:, :-count] for basis in side] for side in bases))
        kept = causal.project(*([basis[:, -count:] for basis in side] for side in bases)).strictly_causal()
        left, right = ([outer @ inner for outer, inner in zip(*side)] for side in zip((left, right), bases))
    is_stable = not count or (offset > 0 and not dominant_subspaces(kept, 0.0)[0].size)
    figures = partial(dense_figures, E, A, stable, (left, right), noncausal, infinite)
    parts = PeriodicParts(
        model=model,
        stable=stable,
        kept=kept,
        noncausal=noncausal,
        is_stable=is_stable,
        left=left,
        right=right,
        gramian_figures=figures,
        index=index,
    )
    if model.E is None and not count:
        return parts
    absolute, relative = mismatch(parts)
    if not relative <= WORST_SPLIT:
        raise ReductionError(
            f"the model cannot be split reliably: its parts differ from direct solves by {relative:.0e} of the gain. "
            "Rescale the states, or set the entries of E that stand for zero to zero"
        )
    return replace(parts, discrepancy=2 * absolute * np.sqrt(model.period * model.inputs))


def mismatch(parts: PeriodicParts) -> tuple[float, float]:
    """How far the sum of the parts lies from direct solves, beyond rounding: absolutely, and relative to the gain."""
    probes = random_inputs(parts.model, 3)
    direct, uncertainty = parts.response.outputs(*probes)
    retained, allowance = PeriodicResponse(parts.retained()).outputs(*probes)
    stable = parts.stable.respond(*probes)
    gap = max(0.0, float((run_norms(direct - stable - retained) - uncertainty - allowance).max()))
    return gap, gap / max(float(run_norms(stable).max() + run_norms(retained).max()), 1e-300)


def _separate(
    model: PeriodicSystem, E: list[Array], A: list[Array]
) -> tuple[Steps, list[Array], list[Array], DeflatingPart, int, list[float]]:
    """The causal part with E = I and its bases; the infinite part, its index and the rounding in its gains."""
    steps = range(model.period)
    rows, columns = equilibrate_pencil(E, A, 1.0)
    separation = separate_infinite(*scaled_pencil(E, A, rows, columns))
    finite, infinite = (
        replace(
            part,
            left=[rows[k][:, None] * part.left[k] for k in steps],
            right=[columns[k][:, None] * part.right[k] for k in steps],
        )
        for part in (separation.finite, separation.infinite)
    )
    inverses = [np.linalg.inv(matrix) for matrix in finite.E]
    left = [finite.left[k - 1] @ adjoint(inverses[k - 1]) for k in steps]
    causal = Steps(
        Realization(
            inverses[k] @ finite.A[k],
            adjoint(left[(k + 1) % len(A)]) @ model.B[k],
            model.C[k] @ finite.right[k],
            model.D[k],
        )
        for k in steps
    )
    inflow = [norm(rows[k][:, None] * model.B[k]) * norm_estimate(separation.infinite.left[k]) for k in steps]
    outflow = [norm(model.C[k] * columns[k]) * norm_estimate(separation.infinite.right[k]) for k in steps]
    noise = [100 * EPS * inflow[k] * outflow[k] for k in steps]
    return causal, left, finite.right, infinite, separation.index, noise
