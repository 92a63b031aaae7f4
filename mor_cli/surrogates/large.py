"""The large-model route: a large model is replaced by a small one that is as accurate as the request needs.

That surrogate then goes down the direct route, so every method and measurement works on it unchanged.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import EPS, Array, adjoint, best_storage
from mor_cli.linalg.dense.square_root import SquareRoot, resolved_order
from mor_cli.linalg.factorization import LU
from mor_cli.linalg.sparse.adi import adi_factors
from mor_cli.linalg.sparse.convergence import UNPROVEN_STABILITY, Diverged, NotConverged, Stalled, UnsupportedStructure
from mor_cli.models.constrained_pencil import CayleyPencil, ConstrainedPencil
from mor_cli.models.mechanical import mechanical_form
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.response.direct import rationed_response
from mor_cli.response.operators import FirstOrderOperator, StructureOperator
from mor_cli.runtime.journal import Notice
from mor_cli.splitting.parts import Boundary, Parts, Surrogate, with_polynomial
from mor_cli.splitting.probing import REFUSED_MISMATCH, mismatch
from mor_cli.splitting.proper import split_proper
from mor_cli.surrogates.accuracy import Accuracy, Route
from mor_cli.surrogates.interpolation import interpolating_surrogate
from mor_cli.surrogates.projection import split_by_projection

# The surrogate keeps the values above the first of these fractions of σ₁ that leaves it stable, with those values.
CUTOFFS = (1e-14, 1e-13, 1e-12, 1e-11, 1e-10, 1e-9)

# Up to this order ADI takes about a second, and it resolves the values down to rounding.
_LARGEST_QUICK_ADI = 2000
# ADI may stop once its relative residual is below the first of these. The error that this leaves, as a share of σ₁,
# is taken to be the residual times the second, since the outputs may see only a small part of the Gramian.
_LOOSEST_RESIDUAL, _RESIDUAL_EFFECT = 1e-9, 1e3
# A few unstable poles make ADI's residual grow. Only a model that is unstable throughout takes it this far at once.
_HOPELESS_RESIDUAL = 1e60
_SIGNS_OF_INSTABILITY = (
    "the Gramians diverged, so the model may have unstable modes. A stable model matches its frequency response, so "
    "the ports hardly reach them; they were dropped"
)
# Up to this many dynamic states, the algebraic ones are eliminated and the model is small.
_LARGEST_ELIMINATED = 1000
# Beyond this share of the order, a basis is no cheaper than the dense solver.
_WIDEST_USEFUL_BASIS = 0.3


def split_large(
    model: StateSpace,
    route: Route,
    boundary: Boundary,
    affordable_flops: float,
    may_interpolate: bool,
    progress: Callable[[str], None],
) -> Parts:
    """The parts of a large model, with a surrogate for its proper part. Nothing n×n is formed.

    Structures and symmetric meshes are projected. Other models go to ADI, which proves stability as
    it converges, and to projection if it does not.
    """
    widest = np.inf if np.isinf(affordable_flops) else _WIDEST_USEFUL_BASIS * model.order
    is_sparse = sparse.issparse(model.A) or sparse.issparse(best_storage(model.A))
    if is_sparse and (structure := mechanical_form(model)):
        with suppress(UnsupportedStructure):
            return split_by_projection(
                model, StructureOperator(model, structure), route, boundary, widest / 4, progress
            )
    pencil = ConstrainedPencil(model)
    if pencil.size == 0:
        raise UnsupportedStructure("it has no dynamic states")
    if route.solver != "sparse" and pencil.size <= _LARGEST_ELIMINATED and not pencil.has_multipliers:
        return _with_constraints(_eliminated(model, pencil, boundary), pencil, progress)

    def by_adi() -> Parts:
        return _from_gramians(model, pencil, route.accuracy, affordable_flops, progress)

    def by_projection() -> Parts:
        return split_by_projection(model, operator(), route, boundary, widest, progress)

    operator = cache(partial(FirstOrderOperator, model, pencil))
    is_mesh = is_sparse and model.order > _LARGEST_QUICK_ADI and operator().is_symmetric
    attempts = [by_projection] if boundary.offset else [by_projection, by_adi] if is_mesh else [by_adi, by_projection]
    failures: list[NotConverged] = []
    for attempt in attempts:
        # What is too slow for the one iteration is so for the other, and the dense solver is waiting.
        if failures and (
            not is_sparse
            or failures[0].residual > _HOPELESS_RESIDUAL
            or (isinstance(failures[0], Stalled) and not is_mesh)
            or (is_mesh and widest < np.inf)
        ):
            break
        try:
            return _with_constraints(attempt(), pencil, progress)
        except NotConverged as failure:
            failures.append(failure)
    if not may_interpolate or boundary.offset or failures[0].residual > _HOPELESS_RESIDUAL:
        raise failures[0]
    progress(Notice("the Gramians did not converge, so the response is interpolated; that can take several minutes"))
    parts = interpolating_surrogate(model, pencil, progress, may_be_unstable=not isinstance(failures[0], Stalled))
    if not isinstance(failures[0], Stalled) and not parts.kept.order:
        parts = replace(parts, warnings=(*parts.warnings, _SIGNS_OF_INSTABILITY))
    return _with_constraints(parts, pencil, progress)


def _eliminated(model: StateSpace, pencil: ConstrainedPencil, boundary: Boundary) -> Parts:
    """The Schur complement of the algebraic states, formed. It is the model itself, and no approximation."""
    identity = np.eye(pencil.size)
    mass = LU(pencil.mass(identity))
    D = model.D + sum(pencil.markov[:1])
    system = Realization(mass.solve(pencil.stiffness(identity)), mass.solve(pencil.B), pencil.C, D)
    return split_proper(
        model, system, boundary, lambda left, right: pencil.embed(mass.solve(left, adjoint=True), right)
    )


def _with_constraints(parts: Parts, pencil: ConstrainedPencil, progress: Callable[[str], None]) -> Parts:
    model = parts.model
    if not pencil.constraints:
        return parts
    progress("checking the constraints against direct solves")
    noise = [1e3 * EPS * size for size in pencil.cancelled]
    count = min(pencil.constraints, len(pencil.markov) * min(model.D.shape))
    parts = with_polynomial(parts, pencil.markov, noise, 0.0 if parts.stable.order else 1.0, count)
    absolute, _, relative = mismatch(parts, 4)
    if absolute > 10 * parts.discrepancy and relative > REFUSED_MISMATCH:
        raise UnsupportedStructure(f"with its constraints eliminated it differs from direct solves by {relative:.0e}")
    return replace(parts, discrepancy=max(parts.discrepancy, 2 * absolute))


def _from_gramians(
    model: StateSpace,
    pencil: ConstrainedPencil,
    accuracy: Accuracy,
    affordable_flops: float,
    progress: Callable[[str], None],
) -> Parts:
    """Balanced truncation from ADI factors, cut where the values are lost in rounding."""

    def is_enough(reach: Array, observe: Array, residual: float) -> bool:
        if model.order <= _LARGEST_QUICK_ADI or residual > _LOOSEST_RESIDUAL:
            return False
        values = np.linalg.svd(adjoint(observe) @ pencil.mass(reach), compute_uv=False)
        return _RESIDUAL_EFFECT * residual * values.max(initial=0.0) <= accuracy.tolerance_for(values)

    weight = np.sqrt(2) if model.is_discrete else 1.0
    reach, observe, convergence = adi_factors(
        CayleyPencil(pencil) if model.is_discrete else pencil,
        weight * pencil.B,
        weight * pencil.C,
        pencil.project(np.random.default_rng(0).standard_normal((pencil.size, 1))),
        real=model.is_real,
        is_known_stable=not model.is_discrete and pencil.is_strictly_dissipative,
        affordable_flops=affordable_flops,
        progress=progress,
        is_enough=is_enough,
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

        parts = split_proper(model, surrogate, Boundary(), embed, accuracy=np.inf)
        if parts.is_stable and np.allclose(
            parts.stable.square_root.values, values[:order], rtol=1e-6, atol=1e-9 * values.max(initial=0.0)
        ):
            break
    else:
        raise Diverged("left poles too near the stability boundary", max(convergence.residuals.values()))
    unconverged = _RESIDUAL_EFFECT * max(*convergence.residuals.values(), 1e-15)
    return replace(
        parts,
        surrogate=Surrogate(convergence, rationed_response(model, convergence)),
        discrepancy=parts.discrepancy + 2 * float(values[order:].sum()) + unconverged * float(values.max(initial=0.0)),
        warnings=() if convergence.stability_shown else (UNPROVEN_STABILITY,),
    )
