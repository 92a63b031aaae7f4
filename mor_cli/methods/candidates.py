"""Running an all-pass construction safely, and choosing the best of its results."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mor_cli.analysis.norms import exact_is_quick, hinf_peaks
from mor_cli.analysis.peaks import Peak
from mor_cli.balancing.time_invariant import Balancing
from mor_cli.errors import UnusableOrder
from mor_cli.linalg.arrays import EPS, Array, norm_estimate, spectral_norm
from mor_cli.methods.algorithm import Approximation
from mor_cli.methods.feedthrough import best_constant, rough_minimum
from mor_cli.models.realization import Realization
from mor_cli.models.schur_model import SchurModel

# From a continuous balanced model and its values to a candidate, or None where rounding defeats it.
Construction = Callable[[Realization, Array], Approximation | None]


# Each attempt leaves out the values below this many times the rounding level.
_CUTOFFS = (0.0, 1e2, 1e4, 1e6)


@dataclass(frozen=True)
class _Trial:
    approximation: Approximation
    error: SchurModel
    peaks: list[Peak]


def best_of(balancing: Balancing, order: int, tune: bool, constructions: list[Construction]) -> Approximation:
    """Run each construction, pick the one that promises the least error, and improve its D if `tune`.

    The constructions divide by differences of values, so each result is held to its bound by a sweep. If none
    passes they are repeated without the smallest values, which are the least accurate.
    """
    if order == balancing.minimal_order:
        return Approximation(balancing.minimal, 0.0)
    A, B, C, D = balancing.minimal.to_continuous() if balancing.discrete else balancing.minimal
    sigma, values = balancing.sigma, balancing.values
    for cutoff in _CUTOFFS:
        (size,) = values.admissible((int(np.count_nonzero(sigma > cutoff * values.zeros[0])),))
        if size <= order:
            break
        system = Realization(A[:size, :size], B[:size], C[:, :size], D)
        results = [construct(system, sigma[:size]) for construct in constructions]
        truncation = 2 * values.tail((size,))
        trials = [trial for result in results if result and (trial := _tried(balancing, result, truncation))]
        if trials:
            best = min(trials, key=lambda trial: rough_minimum(trial.error)) if len(trials) > 1 else trials[0]
            return _tuned(best, values.tail((order,))) if tune else best.approximation
    raise UnusableOrder(
        f"the Hankel construction lost its accuracy at order {order}, where the values are too close together "
        "or too near rounding; choose another order, or --method bt"
    )


def _tried(balancing: Balancing, result: Approximation, truncation: float) -> _Trial | None:
    """The result in the model's own time domain, with its sampled error; None if unstable or above its bound."""
    system = result.system.to_discrete() if balancing.discrete else result.system
    reduced, bound = SchurModel.of(system, balancing.discrete), result.bound + truncation
    if not reduced.is_stable:
        return None
    error = balancing.parts.stable.minus(reduced)
    peaks = hinf_peaks(error, False)
    excess = max(0.0, peaks[0].gain - bound)
    # The construction mixes fast and slow states, so it rounds on the scale of the fastest.
    rounding = 100 * EPS * norm_estimate(balancing.minimal.A) * reduced.sensitivity(reduced.fragile_points()).max()
    if excess > balancing.values.floor + 1e-9 * bound + rounding:
        return None
    return _Trial(
        Approximation(system, bound, overrun=2 * excess * (excess > balancing.values.floor / 2)), error, peaks
    )


def _tuned(trial: _Trial, tail: float) -> Approximation:
    """The trial with the best D, if that is better and a bound of at most `tail` is still proved for it."""
    (system, bound), error = trial.approximation[:2], trial.error
    shift = best_constant(error, trial.peaks)
    if exact_is_quick(error):
        is_better = hinf_peaks(error.shifted(-shift), True)[0].gain < trial.peaks[0].gain
    else:
        # Without an exact norm, only the triangle inequality proves a bound for the shifted model.
        bound += spectral_norm(shift)
        is_better = bound <= tail
    tuned = trial.approximation._replace(system=system._replace(D=system.D + shift), bound=bound)
    return tuned if is_better else trial.approximation
