"""Gramians from Riccati equations: stochastic, positive-real, bounded-real and coprime-factor balancing.

Each Riccati solution only supplies the right-hand side of a Lyapunov equation, whose factor is then accurate in its
small values too. A discrete model is balanced through its bilinear image, which has the same values and norms.
"""

import math

import numpy as np

from mor_cli.judge.goal import Goal
from mor_cli.judge.objectives import CoprimeError, RelativeError, continuous_system
from mor_cli.judge.passivity import gain_within, passivity
from mor_cli.linalg.arrays import EPS, Array, adjoint
from mor_cli.linalg.lyapunov import lyapunov_factor
from mor_cli.linalg.riccati import inverse_root, lure_factor, stabilizing_solution
from mor_cli.linalg.schur import schur_form
from mor_cli.linalg.square_root import SquareRoot
from mor_cli.models.realization import Realization
from mor_cli.reducers.hankel_values import HankelValues, Truncation
from mor_cli.reducers.lti.algorithm import Algorithm
from mor_cli.reducers.lti.balancing import Balancing
from mor_cli.response.feedback import coprime_factors
from mor_cli.response.parts import Parts
from mor_cli.response.schur_model import in_schur_form
from mor_cli.runtime.errors import ReductionError
from mor_cli.tolerances import WORST_EXCESS_OVER_ONE

# β, as a fraction of the peak gain, where D is rank-deficient and none is given.
_REGULARIZATION = 1e-3
# D is rank-deficient if its least singular value is below this fraction of the peak gain.
_DEFICIENT = 1e-10
# A Hermitian part that falls below zero by less than this fraction of the gain does no harm to the Lur'e equations.
_HARMLESS_VIOLATION = 1e-13


def stochastic(plain: Balancing, goal: Goal) -> Balancing:
    """Balanced stochastic truncation, which keeps the relative error small (Desai and Pal). O(n³).

    It balances the reachability Gramian P of G against the observability Gramian X of the stable minimum-phase W with
    W~ W = G G~ + β², where G~(s) = G(−s̄)ᴴ. With R = D Dᴴ + β² and B_W = P Cᴴ + B Dᴴ, X is the stabilizing solution of

        Aᴴ X + X A + (C − B_Wᴴ X)ᴴ R⁻¹ (C − B_Wᴴ X) = 0.

    A model with more outputs than inputs is balanced through its dual.
    """
    _require_stable(plain, "bst")
    system = _continuous(plain)
    beta = regularization(plain.parts, goal)
    is_tall = len(system.D) > system.D.shape[1]
    A, B, C, D = system.dual() if is_tall else system
    reach = _lyapunov_factor(A, B)
    root = inverse_root(D @ adjoint(D) + beta**2 * np.eye(len(D)))
    # With R^(−½) taken into both, the equation has R = I.
    B_W, C_W = (reach @ adjoint(C @ reach) + B @ adjoint(D)) @ root, root @ C
    X = stabilizing_solution(A - B_W @ C_W, -B_W @ adjoint(B_W), adjoint(C_W) @ C_W)
    observe = _lyapunov_factor(adjoint(A), adjoint(C_W) - X @ B_W)
    if is_tall:
        reach, observe = observe, reach
    balancing = _bounded_by_one(plain, system, reach, observe)
    if beta and goal.regularization is None:
        balancing.notes.append(
            f"D is rank-deficient, so the error is taken relative to √(G Gᴴ + β²) with β = {beta:.3g}, a thousandth "
            "of the peak gain; --regularization sets β"
        )
    return balancing


def regularization(parts: Parts, goal: Goal) -> float:
    """β of the model [G βI] that is balanced in place of one whose gain vanishes at the highest frequency."""
    if goal.regularization:
        return goal.regularization
    gain = parts.peak_gain()
    least = np.linalg.svd(parts.stable.response(np.array([np.inf]))[0], compute_uv=False)[-1]
    return 0.0 if least > _DEFICIENT * gain else _REGULARIZATION * gain


def positive_real(plain: Balancing, goal: Goal) -> Balancing:
    """Positive-real balancing, whose truncations are passive. O(n³).

    In place of the observability Gramian stands the least X with

        Aᴴ X + X A = −Lᴴ L,   X B − Cᴴ = −Lᴴ W,   D + Dᴴ = Wᴴ W,

    which measures the energy that a state can give back. The same X of the dual model stands for the other Gramian.
    """
    finding = passivity(plain.parts)
    if finding.value is False:
        raise ReductionError(
            f"prbt needs a passive model, and this one is {finding.text}; use --method bt, or brbt for scattering "
            "parameters"
        )
    if plain.parts.is_stable and plain.parts.kept_order:
        raise ReductionError("the poles that --offset leaves need not be passive by themselves; drop --offset")
    system = _continuous(plain)
    gain = plain.parts.stable.rough_gain()
    # A violation within the test's tolerance would still leave the equations without a solution, so D is raised.
    lift = max(0.0, -2 * (finding.figure or 0.0) - _HARMLESS_VIOLATION * gain)
    system = system._replace(D=system.D + lift * np.eye(len(system.D)))

    def storage_factor(A: Array, B: Array, C: Array, D: Array) -> Array:
        L = lure_factor(A, B, 0 * A, -adjoint(C), D + adjoint(D), gain)[:, : len(A)]
        return _lyapunov_factor(adjoint(A), adjoint(L))

    return _bounded_by_one(plain, system, storage_factor(*system.dual()), storage_factor(*system))


def bounded_real(plain: Balancing, goal: Goal) -> Balancing:
    """Bounded-real balancing, whose truncations keep their gain within the goal's limit γ. O(n³).

    In place of the observability Gramian stands the least X with

        Aᴴ X + X A + Cᴴ C = −Lᴴ L,   X B + Cᴴ D = −Lᴴ W,   γ² − Dᴴ D = Wᴴ W.

    The same X of the dual model stands for the other Gramian.
    """
    _require_stable(plain, "brbt")
    limit = goal.gain_limit
    finding = gain_within(plain.parts, limit)
    if finding.value is False:
        raise ReductionError(
            f"the model is {finding.text}, so it is not passive as scattering parameters; raise --gain-limit, or "
            "use --method bt"
        )
    system = _continuous(plain)

    def factor(A: Array, B: Array, C: Array, D: Array) -> Array:
        R = limit**2 * np.eye(D.shape[1]) - adjoint(D) @ D
        L = lure_factor(A, B, adjoint(C) @ C, adjoint(C) @ D, R, limit**2)[:, : len(A)]
        return _lyapunov_factor(adjoint(A), adjoint(np.vstack([C, L])))

    return _continuous_balancing(plain, system, factor(*system.dual()), factor(*system))


def coprime(plain: Balancing, goal: Goal) -> Balancing:
    """Balancing by the Gramians of the normalized coprime factors [N; M], with G = N M⁻¹. O(n³).

    The factors are stable even where G is not. Their Hankel singular values are σ = μ/√(1 + μ²) for the LQG
    characteristic values μ, which are the ones that are reported.
    """
    system = continuous_system(plain.parts)
    factors, embed = in_schur_form(coprime_factors(system), False, rescale=False)
    if not factors.is_stable:
        raise ReductionError(
            "the Riccati equation has no stabilizing solution to working precision; rescale the inputs and "
            "outputs to gains near 1"
        )
    observe, reach = embed(factors.observe_factor, factors.reach_factor)
    balancing = _continuous_balancing(plain, system, reach, observe)
    values = np.minimum(balancing.sigma, 1 - EPS)
    balancing.characteristic_values = values / np.sqrt((1 - values) * (1 + values))
    return balancing


def _continuous(plain: Balancing) -> Realization:
    """The minimal balanced realization of the stable part, or its bilinear image if that is discrete."""
    return plain.minimal.to_continuous() if plain.discrete else plain.minimal


def _lyapunov_factor(A: Array, B: Array) -> Array:
    """Z such that P = Z Zᴴ solves A P + P Aᴴ + B Bᴴ = 0, for any stable A. O(n³)."""
    T, Q = schur_form(A)
    return Q @ lyapunov_factor(T, adjoint(Q) @ B)


def _continuous_balancing(plain: Balancing, system: Realization, reach: Array, observe: Array) -> Balancing:
    return Balancing(plain.parts, system, SquareRoot(reach, observe), is_bilinear_image=plain.discrete)


def _bounded_by_one(plain: Balancing, system: Realization, reach: Array, observe: Array) -> Balancing:
    """The balancing by these factors. Its values cannot exceed 1 in theory, so it is refused if they do."""
    balancing = _continuous_balancing(plain, system, reach, observe)
    if (largest := balancing.sigma.max(initial=0.0)) > 1 + WORST_EXCESS_OVER_ONE:
        raise ReductionError(
            f"the Riccati equation lost its accuracy: a value that cannot exceed 1 came out as {largest:.6g}. The gain "
            "spans too many decades; use --method bt, or bst with --regularization"
        )
    return balancing


def _require_stable(plain: Balancing, name: str) -> None:
    if plain.parts.kept_order or plain.parts.infinite.polynomial.order:
        raise ReductionError(f"{name} needs a stable and proper model with no --offset; use --method ncf or bt")


def _product_bound(values: HankelValues, cut: Truncation) -> float:
    """Π (1 + σ)/(1 − σ) − 1 over the dropped values (Green). A zero in the right half-plane has the value 1."""
    dropped = values.by_step[0][cut[0] :].tolist()
    logarithm = sum(2 * math.atanh(value) if value < 1 - 1e-6 else math.inf for value in dropped)
    return math.expm1(logarithm) if logarithm < 700 else math.inf


STOCHASTIC = Algorithm(
    gramians=stochastic,
    bound=_product_bound,
    objective=lambda parts, goal: RelativeError(parts, regularization(parts, goal)),
)
POSITIVE_REAL = Algorithm(gramians=positive_real, bound=None, keeps_passivity=True)
BOUNDED_REAL = Algorithm(gramians=bounded_real, keeps_gain=True)
COPRIME_FACTORS = Algorithm(gramians=coprime, objective=lambda parts, goal: CoprimeError(parts))
