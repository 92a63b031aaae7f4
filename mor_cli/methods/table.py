"""The algorithm of each method in the catalog."""

import math
from dataclasses import replace

from mor_cli.balancing import spectral
from mor_cli.balancing.values import HankelValues, Truncation
from mor_cli.judge.objectives import CoprimeError, H2Error, RelativeError
from mor_cli.methods.algorithm import Algorithm, truncate
from mor_cli.methods.h2_optimal import h2_optimal
from mor_cli.methods.hankel_optimal import hankel_optimal, stepwise_hankel
from mor_cli.methods.modes import dominant_modes
from mor_cli.methods.peak_optimal import peak_optimal
from mor_cli.methods.perturbation import singular_perturbation
from mor_cli.options.methods import Method


def _product_bound(values: HankelValues, cut: Truncation) -> float:
    """Π (1 + σ)/(1 − σ) − 1 over the dropped values (Green). A zero in the right half-plane has the value 1."""
    dropped = values.by_step[0][cut[0] :].tolist()
    logarithm = sum(2 * math.atanh(value) if value < 1 - 1e-6 else math.inf for value in dropped)
    return math.expm1(logarithm) if logarithm < 700 else math.inf


ALGORITHMS = {
    "bt": Algorithm(uses_goal_gramians=True),
    "bspa": Algorithm(singular_perturbation, keeps_dc=True, uses_goal_gramians=True),
    "hankel": Algorithm(hankel_optimal, bound=HankelValues.tail, sharpens_bound=True),
    "periodic-bt": Algorithm(),
    # It is never worse than the Hankel-optimal result that it starts from.
    "hinf": Algorithm(peak_optimal, bound=HankelValues.tail),
    "h2": Algorithm(h2_optimal, bound=None, objective=lambda parts, goal: H2Error("h2", parts)),
    "modal": Algorithm(dominant_modes, bound=None),
    # Its plan builds the basis itself.
    "craig-bampton": Algorithm(bound=None),
    "bst": Algorithm(
        gramians=spectral.stochastic,
        bound=_product_bound,
        objective=lambda parts, goal: RelativeError(parts, spectral.regularization(parts, goal)),
    ),
    "prbt": Algorithm(gramians=spectral.positive_real, bound=None, keeps_passivity=True),
    "brbt": Algorithm(gramians=spectral.bounded_real, keeps_gain=True),
    "ncf": Algorithm(gramians=spectral.coprime, objective=lambda parts, goal: CoprimeError(parts)),
}


def algorithm_for(method: Method, stepwise: bool = False, exact_dc: bool = False) -> Algorithm:
    """Singular perturbation keeps every property of a balancing that truncation keeps, and the DC gain besides."""
    algorithm = ALGORITHMS[method.name]
    if exact_dc and algorithm.reduce is truncate:
        return replace(algorithm, reduce=singular_perturbation, keeps_dc=True)
    return replace(algorithm, reduce=stepwise_hankel) if stepwise else algorithm
