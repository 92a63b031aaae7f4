"""Hankel-norm optimal reduction."""

import numpy as np

from mor_cli.balancing.time_invariant import Balancing
from mor_cli.linalg.arrays import Array, adjoint
from mor_cli.linalg.dense.schur import decouple, schur_form
from mor_cli.methods.algorithm import Approximation, Task
from mor_cli.methods.allpass import contraction, peel, remove_value, tied_with
from mor_cli.methods.candidates import Construction, best_of
from mor_cli.models.realization import Realization
from mor_cli.models.schur_model import SchurModel


def hankel_optimal(balancing: Balancing, task: Task) -> Approximation:
    """The stable part of Glover's all-pass construction: the Hankel norm of its error is σ_{r+1}, the least possible.

    The antistable part F is replaced by a constant, so ‖G − G_r‖∞ ≤ σ_{r+1} + Σ μ_i, over the distinct Hankel
    singular values μ_i ≤ σ_{r+1+i} of F(−s). With several inputs and outputs the optimum is not unique, and
    `tune` tries three. O(n³) each.
    """
    order, tune, zero = task.order, task.tune, balancing.values.zeros[0]

    def with_completion(completion: float) -> Construction:
        return lambda system, sigma: _optimal(system, sigma, order, zero, completion)

    several = tune and min(balancing.parts.model.D.shape) > 1 and balancing.minimal_order <= 600
    return best_of(balancing, order, tune, [with_completion(c) for c in ((0.0, 1.0, -1.0) if several else (0.0,))])


def _optimal(system: Realization, sigma: Array, order: int, zero: float, completion: float) -> Approximation | None:
    removed = tied_with(sigma, order, zero)
    A, B, C, D = remove_value(system, sigma, removed, contraction(system, removed, completion))
    T, Q = schur_form(A)
    is_stable = T.diagonal().real < 0
    if is_stable.sum() != order:
        return None
    stable, antistable = (
        Realization(block, adjoint(left) @ B, C @ right, D) for block, left, right in decouple(T, Q, is_stable)
    )
    mirrored = SchurModel(Realization(-antistable.A, antistable.B, -antistable.C, np.zeros(D.shape)), False)
    root = mirrored.square_root
    constant, cost = peel(mirrored.balanced(root.rank), root.values[: root.rank], 0, root.zero)
    bound = float(sigma[order]) + cost + 2 * float(root.values[root.rank :].sum())
    return Approximation(stable._replace(D=D + constant.D), bound)


def stepwise_hankel(balancing: Balancing, task: Task) -> Approximation:
    """Each step is Hankel-optimal and leaves an all-pass error, so ‖G − G_r‖∞ ≤ the sum of the distinct values.

    The result keeps the leading values, but need not be Hankel-optimal itself. O(n³·m).
    """
    order, tune, zero = task.order, task.tune, balancing.values.zeros[0]
    return best_of(balancing, order, tune, [lambda system, sigma: Approximation(*peel(system, sigma, order, zero))])
