"""Running an all-pass construction safely, and choosing the best of its results."""

from collections.abc import Callable

import numpy as np

from mor_cli.analysis.norms import exact_is_quick, hinf_peaks
from mor_cli.balancing.balancing import Balancing
from mor_cli.balancing.realization import Realization
from mor_cli.balancing.schur_model import SchurModel
from mor_cli.errors import ReductionError
from mor_cli.linalg.arrays import EPS, Array, norm_estimate, spectral_norm
from mor_cli.methods.approximation import Approximation
from mor_cli.methods.feedthrough import best_constant

# From a continuous balanced model and its values to a candidate, or None where rounding defeats it.
Construction = Callable[[Realization, Array], Approximation | None]


def best_of(balancing: Balancing, order: int, tune: bool, constructions: list[Construction]) -> Approximation:
    """Run each construction, improve its D if `tune`, and return the one with the least measured error.

    The constructions divide by differences of values, so each result is held to its bound by a sweep. One that
    fails is repeated without the smallest values, which are the least accurate.
    """
    if order == balancing.minimal_order:
        return Approximation(balancing.minimal, 0.0)
    A, B, C, D = balancing.minimal.to_continuous() if balancing.discrete else balancing.minimal
    sigma = balancing.sigma
    found: list[tuple[float, Approximation]] = []
    for cutoff in (0.0, 1e2, 1e4, 1e6):
        (size,) = balancing.values.admissible(
            (int(np.count_nonzero(sigma > cutoff * balancing.values.zeros[0])),)
        )
        if size <= order or found:
            break
        system = Realization(A[:size, :size], B[:size], C[:, :size], D)
        for construct in constructions:
            if candidate := construct(system, sigma[:size]):
                bound = candidate.bound + 2 * balancing.values.tail((size,))
                reduced = candidate.system.to_discrete() if balancing.discrete else candidate.system
                found += _measured(balancing, Approximation(reduced, bound), tune)
    if not found:
        raise ReductionError(
            f"the Hankel construction lost its accuracy at order {order}, where the values are too close together "
            "or too near rounding; choose another order, or --method bt"
        )
    return min(found, key=lambda pair: pair[0])[1]


def _measured(
    balancing: Balancing, candidate: Approximation, tune: bool
) -> list[tuple[float, Approximation]]:
    """The candidate with its sampled error, or nothing if it is unstable or exceeds its bound."""
    system, bound = candidate
    reduced = SchurModel.of(system, balancing.discrete)
    if not reduced.is_stable:
        return []
    error = balancing.parts.stable.minus(reduced)
    measured = hinf_peaks(error, False)[0].gain
    excess = max(0.0, measured - bound)
    # The construction mixes fast and slow states, so it rounds on the scale of the fastest.
    sensitivity = reduced.sensitivity(reduced.fragile_points()).max()
    if (
        excess
        > balancing.values.floor + 1e-9 * bound + 100 * EPS * norm_estimate(balancing.minimal.A) * sensitivity
    ):
        return []
    bound += 2 * excess
    if not tune:
        return [(measured, Approximation(system, bound))]
    shift, improved = best_constant(error)
    if improved < measured and exact_is_quick(error):
        improved = hinf_peaks(error.shifted(-shift), True)[0].gain
    elif improved < measured:
        # Without an exact norm, only the triangle inequality proves a bound for the shifted model.
        if bound + spectral_norm(shift) <= balancing.values.tail((system.order,)):
            bound += spectral_norm(shift)
        else:
            improved = measured
    if improved < measured:
        system, measured = system._replace(D=system.D + shift), improved
    return [(measured, Approximation(system, bound))]
