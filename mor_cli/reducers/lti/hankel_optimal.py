"""Hankel-norm optimal reduction."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mor_cli.linalg.arrays import EPS, Array, adjoint, norm_estimate, spectral_norm
from mor_cli.linalg.schur import decouple, schur_form
from mor_cli.models.realization import Realization
from mor_cli.reducers.hankel_values import HankelValues
from mor_cli.reducers.lti.algorithm import Algorithm, Approximation, Task
from mor_cli.reducers.lti.allpass import contraction, peel, remove_value, tied_with
from mor_cli.reducers.lti.balancing import Balancing
from mor_cli.reducers.lti.feedthrough import best_constant, rough_minimum
from mor_cli.response.norms import exact_is_quick, hinf_peaks
from mor_cli.response.peaks import Peak
from mor_cli.response.schur_model import SchurModel
from mor_cli.runtime.errors import UnusableOrder
from mor_cli.tolerances import HANKEL_BOUND_ROUNDING, HANKEL_CONSTRUCTION_ROUNDINGS

# From a continuous balanced model and its values to a candidate, or None where rounding defeats it.
Construction = Callable[[Realization, Array], Approximation | None]

# Where Glover's U is not unique, it is completed by these multiples of an isometry. The first is the usual one.
_COMPLETIONS = (0.0, 1.0, -1.0)
# Above this minimal order only the first is tried, since each costs a Schur form and a sweep.
_LARGEST_WITH_ALL_COMPLETIONS = 600


def hankel_optimal(balancing: Balancing, task: Task) -> Approximation:
    """The stable part of Glover's all-pass construction: the Hankel norm of its error is σ_{r+1}, the least possible.

    The antistable part F is replaced by a constant, so ‖G − G_r‖∞ ≤ σ_{r+1} + Σ μ_i, over the distinct Hankel
    singular values μ_i ≤ σ_{r+1+i} of F(−s). With several inputs and outputs the optimum is not unique, and
    `tune` tries three. O(n³) each.
    """
    zero = balancing.values.zeros[0]
    is_unique = min(balancing.parts.model.D.shape) == 1
    tries_all = task.tune and not is_unique and balancing.minimal_order <= _LARGEST_WITH_ALL_COMPLETIONS
    constructions: list[Construction] = [
        partial(_optimal, order=task.order, zero=zero, completion=completion)
        for completion in (_COMPLETIONS if tries_all else _COMPLETIONS[:1])
    ]
    return _best_of(balancing, task.order, task.tune, constructions)


def _optimal(system: Realization, sigma: Array, order: int, zero: float, completion: float) -> Approximation | None:
    """One Hankel-optimal approximation of a balanced model; None if rounding gives it the wrong number of stable poles.

    Removing σ_{r+1} leaves a stable part of order r and an antistable part F. Removing all values of the stable F(−s)
    then leaves the constant that stands for F. `zero` is the rounding level of the values.
    """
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
    """Remove the smallest distinct value by a Hankel-optimal step, again and again. O(n³·m).

    Each step leaves an all-pass error of that value's size, so ‖G − G_r‖∞ is at most the sum of the distinct values
    that are dropped. The result keeps the leading values, but need not be Hankel-optimal itself.
    """

    def construction(system: Realization, sigma: Array) -> Approximation:
        return Approximation(*peel(system, sigma, task.order, balancing.values.zeros[0]))

    return _best_of(balancing, task.order, task.tune, [construction])


@dataclass(frozen=True)
class _Trial:
    """A result that has passed its test, with its error system and the peaks that a sweep found in that."""

    approximation: Approximation
    error: SchurModel
    peaks: list[Peak]


def _best_of(balancing: Balancing, order: int, tune: bool, constructions: list[Construction]) -> Approximation:
    """The result of the construction that promises the least error, with its D improved if `tune`.

    The constructions divide by differences of values, so each result is held to its bound by a sweep. The order is
    refused if none passes.
    """
    if order >= balancing.minimal_order:
        return Approximation(balancing.minimal, 0.0)
    system = balancing.minimal.to_continuous() if balancing.discrete else balancing.minimal
    results = [construct(system, balancing.sigma[: system.order]) for construct in constructions]
    trials = [trial for result in results if result and (trial := _tried(balancing, result))]
    if not trials:
        raise UnusableOrder(
            f"the Hankel construction lost its accuracy at order {order}, where the values are too close together "
            "or too near rounding; choose another order, or --method bt"
        )
    best = min(trials, key=lambda trial: rough_minimum(trial.error)) if len(trials) > 1 else trials[0]
    return _tuned(best, balancing.values.tail((order,))) if tune else best.approximation


def _tried(balancing: Balancing, result: Approximation) -> _Trial | None:
    """The result in the model's own time domain, with its sampled error; None if unstable or above its bound."""
    system = result.system.to_discrete() if balancing.discrete else result.system
    reduced = SchurModel.of(system, balancing.discrete)
    bound = result.bound
    if not reduced.is_stable:
        return None
    error = balancing.parts.stable.minus(reduced)
    peaks = hinf_peaks(error, False)
    excess = max(0.0, peaks[0].gain - bound)
    # The construction mixes fast and slow states, so it rounds on the scale of the fastest.
    perturbation = HANKEL_CONSTRUCTION_ROUNDINGS * EPS * norm_estimate(balancing.minimal.A)
    rounding = perturbation * reduced.sensitivity(reduced.fragile_points()).max()
    floor = balancing.values.floor
    if excess > floor + HANKEL_BOUND_ROUNDING * bound + rounding:
        return None
    # The sweep may have missed the top of the peak, so the excess counts twice.
    overrun = 2 * excess if 2 * excess > floor else 0.0
    return _Trial(Approximation(system, bound, overrun=overrun), error, peaks)


def _tuned(trial: _Trial, tail: float) -> Approximation:
    """The trial with the best D, if that is better and a bound of at most `tail` is still proved for it."""
    system, bound = trial.approximation.system, trial.approximation.bound
    error = trial.error
    shift = best_constant(error, trial.peaks)
    if exact_is_quick(error):
        is_better = hinf_peaks(error.shifted(-shift), True)[0].gain < trial.peaks[0].gain
    else:
        # Without an exact norm, only the triangle inequality proves a bound for the shifted model.
        bound += spectral_norm(shift)
        is_better = bound <= tail
    tuned = trial.approximation._replace(system=system._replace(D=system.D + shift), bound=bound)
    return tuned if is_better else trial.approximation


HANKEL_OPTIMAL = Algorithm(hankel_optimal, bound=HankelValues.tail, sharpens_bound=True)
STEPWISE_HANKEL = replace(HANKEL_OPTIMAL, reduce=stepwise_hankel)
