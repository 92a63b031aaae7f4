"""The low-rank route for periodic models: a small surrogate from Krylov factors of the Gramians."""

from collections.abc import Callable, Sequence

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint
from mor_cli.linalg.lyapunov import truncate_factor
from mor_cli.linalg.sparse.convergence import Convergence
from mor_cli.linalg.square_root import SquareRoot, resolved_order
from mor_cli.models.realization import Realization
from mor_cli.models.systems import PeriodicSystem
from mor_cli.reducers.large.gramians import CUTOFFS
from mor_cli.reducers.periodic.gramian_figures import gramian_norm, relative_residual
from mor_cli.reducers.periodic.krylov_stein import krylov_stein_factor
from mor_cli.reducers.periodic.noncausal import Noncausal
from mor_cli.reducers.periodic.parts import PeriodicParts, StepFigures
from mor_cli.reducers.periodic.steps import Steps
from mor_cli.response.periodic import PeriodicResponse
from mor_cli.response.sparse.causal_form import CausalForm
from mor_cli.response.transfer import Surrogate
from mor_cli.runtime.errors import Diverged
from mor_cli.runtime.resources import available_memory
from mor_cli.tolerances import STABLE_MULTIPLIER_MARGIN

# Beyond this many vectors the projected equation costs more than the model's own steps.
_WIDEST_BASIS = 3000
# Directions of a factor below this fraction of its norm are the rounding of the sparse solves.
_TRUNCATION = 1e-13
# What the Krylov iteration's tolerance leaves of each step's largest value.
_ITERATION_ERROR = 1e-11
# The bytes that one entry of the Krylov basis needs, with its copies.
_BYTES_FOR_AN_ENTRY = 64


def split_low_rank(model: PeriodicSystem, progress: Callable[[str], None]) -> PeriodicParts:
    """The parts of a stable sparse periodic model of index at most 1. Nothing n×n is formed.

    The surrogate is the balanced truncation, step by step, by low-rank factors of both Gramians. Ever lower orders are
    tried until one is stable. It takes one sparse LU for each step of the period.
    """
    form, period = CausalForm(model), model.period
    progress("low-rank reachability Gramians")
    reach, reach_figures, forward = _factors(form.advance, form.B)
    progress("low-rank observability Gramians")
    reversed_outputs = [adjoint(C) for C in reversed(form.C)]
    observe, dual_figures, backward = _factors(lambda j, V: form.retreat(period - 1 - j, V), reversed_outputs)
    observe_figures = StepFigures([dual_figures.norms[-k] for k in range(period)], dual_figures.residuals[::-1])
    residuals = {"reachability": max(reach_figures.residuals), "observability": max(observe_figures.residuals)}
    roots = [SquareRoot(Z, observe[-k], min(Z.shape[1], observe[-k].shape[1])) for k, Z in enumerate(reach)]
    for cutoff in CUTOFFS:
        orders = [
            int(np.count_nonzero(root.values > max(root.zero, cutoff * root.values.max(initial=0.0)))) for root in roots
        ]
        orders = [resolved_order(adjoint(W) @ V) for W, V in map(SquareRoot.raw_bases, roots, orders)]
        left, right = zip(*map(SquareRoot.bases, roots, orders))
        tests = [adjoint(left[(k + 1) % period]) for k in range(period)]
        stable = Steps(
            Realization(tests[k] @ form.advance(k, right[k]), tests[k] @ form.B[k], form.C[k] @ right[k], model.D[k])
            for k in range(period)
        )
        if np.abs(stable.multipliers).max(initial=0.0) < 1 - STABLE_MULTIPLIER_MARGIN:
            break
    else:
        raise Diverged("left multipliers too near the unit circle", max(residuals.values()))
    convergence = Convergence("krylov", residuals, forward + backward, period, period, stability_shown=True)
    return PeriodicParts(
        model=model,
        stable=stable,
        kept=stable.emptied(),
        noncausal=Noncausal.from_feedthrough(form.algebraic),
        is_stable=True,
        left=[form.equations(k - 1, left[k]) for k in range(period)],
        right=[form.states(k, right[k]) for k in range(period)],
        gramian_figures=lambda: {"causal_reachability": reach_figures, "causal_observability": observe_figures},
        index=int(form.has_constraints),
        discrepancy=sum(
            2 * root.values[order:].sum() + _ITERATION_ERROR * root.values.max(initial=0.0)
            for root, order in zip(roots, orders)
        ),
        surrogate=Surrogate(convergence, PeriodicResponse(model, form)),
    )


def _factors(advance: Callable[[int, Array], Array], inflows: Sequence[Array]) -> tuple[list[Array], StepFigures, int]:
    """Factors of the periodic solution of P[k+1] = A[k] P[k] A[k]ᴴ + B[k] B[k]ᴴ, their figures, and the laps taken.

    `advance` applies A[k], and the `inflows` are B[k]. P[0] solves a Stein equation with the monodromy matrix, and the
    recursion gives the others. A lap is one pass through the period.
    """

    def lap(vectors: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            for k in range(len(inflows)):
                vectors = advance(k, vectors)
        return vectors

    forced = inflows[-1][:, :0]
    for k, inflow in enumerate(inflows):
        forced = truncate_factor(np.hstack([advance(k, forced), inflow]), _TRUNCATION)
    widest = int(min(_WIDEST_BASIS, available_memory() / (_BYTES_FOR_AN_ENTRY * max(1, len(forced)))))
    start, laps = krylov_stein_factor(lap, forced, widest)
    factors, residuals = [truncate_factor(start, _TRUNCATION)], []
    for k, inflow in enumerate(inflows):
        image = advance(k, factors[k])
        factors.append(
            factors[0] if k == len(inflows) - 1 else truncate_factor(np.hstack([image, inflow]), _TRUNCATION)
        )
        residuals.append(relative_residual(factors[-1], image, inflow))
    return factors[:-1], StepFigures([gramian_norm(factor) for factor in factors[:-1]], residuals), laps
