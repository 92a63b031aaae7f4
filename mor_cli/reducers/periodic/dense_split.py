"""The direct route from a periodic model to its parts."""

from dataclasses import replace
from functools import partial

import numpy as np

from mor_cli.linalg.arrays import dense
from mor_cli.models.systems import PeriodicSystem, descriptor_steps
from mor_cli.reducers.periodic.dichotomy import dichotomy, dominant_subspaces
from mor_cli.reducers.periodic.gramian_figures import dense_figures
from mor_cli.reducers.periodic.noncausal import Noncausal
from mor_cli.reducers.periodic.parts import PeriodicParts
from mor_cli.reducers.periodic.steps import Steps
from mor_cli.response.periodic import PeriodicResponse, random_inputs, run_norms
from mor_cli.response.splitting.causal_split import split_causal
from mor_cli.runtime.errors import ReductionError
from mor_cli.tolerances import TINY, WORST_SPLIT

# So many matrices of a step's order are held for each step.
_HELD_MATRICES = 30
# The parts are compared with direct solves for so many random inputs.
_PROBES = 3


def dense_memory(model: PeriodicSystem) -> float:
    """Peak bytes of the direct route."""
    return _HELD_MATRICES * (8.0 if model.is_real else 16.0) * sum(order**2 for order in model.order)


def split_dense(model: PeriodicSystem, offset: float) -> PeriodicParts:
    """The stable, kept and noncausal parts, confirmed by direct solves. O(K·n³).

    The staircase sets the noncausal part aside. The causal part is then split by its multipliers λ, of which those with
    |λ|^(1/K) ≥ 1 − offset are kept.
    """
    split = split_causal(model)
    causal = Steps(split.causal)
    noncausal = Noncausal(split.infinite.E, split.B, split.C, split.index, split.noise)
    left, right = split.left, split.right

    count, W, V = dichotomy(causal, offset)
    stable, kept = causal, causal.emptied()
    if count:
        stable = causal.project([basis[:, :-count] for basis in W], [basis[:, :-count] for basis in V])
        kept = causal.project([basis[:, -count:] for basis in W], [basis[:, -count:] for basis in V]).strictly_causal()
        left = [outer @ inner for outer, inner in zip(left, W)]
        right = [outer @ inner for outer, inner in zip(right, V)]
    # An offset keeps stable multipliers too, so the kept ones are then tested against the unit circle itself.
    is_stable = not count or (offset > 0 and not dominant_subspaces(kept, 0.0)[0].size)
    E, A = [dense(matrix) for matrix in descriptor_steps(model)], [dense(matrix) for matrix in model.A]
    figures = partial(dense_figures, E, A, stable, (left, right), noncausal, split.infinite)
    parts = PeriodicParts(
        model=model,
        stable=stable,
        kept=kept,
        noncausal=noncausal,
        is_stable=is_stable,
        left=left,
        right=right,
        gramian_figures=figures,
        index=split.index,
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
    probes = random_inputs(parts.model, _PROBES)
    direct, uncertainty = parts.response.outputs(*probes)
    retained, allowance = PeriodicResponse(parts.retained()).outputs(*probes)
    stable = parts.stable.respond(*probes)
    gap = max(0.0, float((run_norms(direct - stable - retained) - uncertainty - allowance).max()))
    return gap, gap / max(float(run_norms(stable).max() + run_norms(retained).max()), TINY)
