"""Which poles of a large model grow, wherever they lie and whether or not the ports reach them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from scipy import sparse

from mor_cli.linalg.arrays import Array, adjoint, norm
from mor_cli.linalg.normal_modes import growing_modes
from mor_cli.linalg.sparse.adi import LowRankGramians
from mor_cli.linalg.sparse.convergence import Convergence
from mor_cli.linalg.sparse.deflation import MOST_DEFLATED, Deflated
from mor_cli.linalg.sparse.inertia import is_mass
from mor_cli.models.mechanical import mechanical_form
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.large.routes import LARGEST_PRACTICAL_DENSE
from mor_cli.response.poles import warped
from mor_cli.response.sparse.constrained_pencil import CayleyPencil, ConstrainedPencil
from mor_cli.response.sparse.operators import FirstOrderOperator, ModelOperator, StructureOperator
from mor_cli.response.sparse.shifted_factors import unwarped
from mor_cli.response.sparse.signs import PRINTED_MARGIN, energy_form, first_order_cannot_grow, negative_stiffnesses
from mor_cli.runtime.errors import NotConverged, ReductionError, SingularMatrix, UnsupportedStructure
from mor_cli.runtime.resources import fits_in_memory
from mor_cli.tolerances import MASSLESS, NORM_ROUNDING, UNDAMPED

# All eigenvalues of a full matrix cost about this many times n³ flops, and so many bytes for each entry.
_EIGENVALUE_FLOPS, _EIGENVALUE_BYTES = 20.0, 64
# Up to this order they take less time than the iteration.
_LARGEST_QUICK_DENSE = 300
# Their shift, as a share of the fastest poles' speed. It is no round number, so that it misses a hand-made pole.
_DENSE_SHIFT = 0.137
# Rounding scatters a double integrator up to this share of that speed.
_NEAR_ZERO = 1e-7
# Two computations of a pole agree to this share of its size, and poles so near each other share one factorization.
_SAME_POLE = 1e-5
# The shift of inverse iteration stands this share of the pole's size beside it. So many steps are taken.
_BESIDE, _INVERSE_STEPS = 1e-7, 3
# A pole of a symmetric structure converges cubically, so these rounds are plenty.
_MOST_ROUNDS = 6


class Growth(NamedTuple):
    """The `poles` that grow, as values of s or z, and whether all poles were shown to decay."""

    poles: Array
    all_decay: bool = False
    # Vectors that span the modes of those poles, if the search gave them.
    modes: Array | None = None

    def recorded_in(self, run: Convergence) -> Convergence:
        """The record of an iteration, with what the search has shown."""
        return replace(run, stability_shown=self.all_decay, growing_poles=tuple(self.poles.tolist()))


def growing_poles(model: StateSpace, progress: Callable[[str], None]) -> Array:
    """The poles of a large model that grow, as values of s or z. ReductionError says that this cannot be decided."""
    operator: ModelOperator | None = None
    if structure := mechanical_form(model):
        with suppress(UnsupportedStructure):
            operator = StructureOperator(model, structure)
    elif first_order_cannot_grow(model):
        return np.zeros(0, complex)
    try:
        return search(model, operator or FirstOrderOperator(model, ConstrainedPencil(model)), progress).poles
    except UnsupportedStructure as failure:
        raise undecided(failure) from None


def undecided(failure: UnsupportedStructure, has_band: bool = False) -> ReductionError:
    """The refusal of a model whose search has failed."""
    way_out = "use --solver dense"
    if has_band:
        way_out += ", or if you know that no pole beyond the band matters, say --assume-stable"
    return ReductionError(f"could not find out which poles of the model grow: {failure}; {way_out}")


def search(model: StateSpace, operator: ModelOperator, progress: Callable[[str], None]) -> Growth:
    """The growing poles by the first of these that decides. If none does, UnsupportedStructure is raised.

    1. The signs of the matrices show that nothing grows, or the inertia of a symmetric model counts what does. That
       takes up to three factorizations, and serves however lightly the model is damped.
    2. The ADI iteration damps a random vector to nothing, once the poles that do not decay have been taken out. That
       takes a few factorizations for a flow, and some twenty for a power network.
    3. All eigenvalues are computed, in O(n³).
    """
    progress("looking for poles that grow")
    if (growth := by_signs(model, operator)) is not None:
        return growth
    size = _dense_size(operator)
    may_go_dense = size <= LARGEST_PRACTICAL_DENSE and fits_in_memory(_EIGENVALUE_BYTES * size**2)
    cause = "it has a loss factor"
    if size > _LARGEST_QUICK_DENSE and not _has_loss_factor(model):
        try:
            return _by_iteration(model, operator, _EIGENVALUE_FLOPS * size**3 if may_go_dense else np.inf, progress)
        except UnsupportedStructure as failure:
            cause = str(failure)
    if not may_go_dense:
        raise UnsupportedStructure(f"its matrices do not show that it only loses energy, and {cause}")
    progress(f"computing all {size:,} poles")
    return _by_all_eigenvalues(model, operator)


def modes_of(operator: ModelOperator, poles: Array, discrete: bool) -> Array:
    """Vectors that span the right and left modes of these poles, by inverse iteration x ← K(σ)⁻¹ K′(σ) x.

    Each distinct pole costs one factorization. A real model needs only one pole of each conjugate pair.
    """
    size, random = len(operator.B), np.random.default_rng(0)
    modes = [np.zeros((size, 0))]
    if operator.is_real:
        poles = poles[poles.imag >= 0]
    while poles.size:
        distance = abs(poles[0] - 1 if discrete else poles[0])
        is_copy = np.abs(poles - poles[0]) <= _SAME_POLE * distance
        shift = complex(poles[0] + _BESIDE * distance)
        factors = operator.factorize(shift)
        for is_adjoint in (False, True):
            point = shift.conjugate() if is_adjoint else shift
            block = random.standard_normal((size, int(is_copy.sum())))
            for _ in range(_INVERSE_STEPS):
                loads = operator.term(1, block, is_adjoint)
                if operator.degree == 2:
                    loads = loads + 2 * (point if point.imag else point.real) * operator.term(2, block, is_adjoint)
                block = la.qr(factors.solve(loads, is_adjoint), mode="economic")[0]
            modes.append(block)
        poles = poles[~is_copy]
    return np.hstack(modes)


def require_held(growing: Array, held: Array, discrete: bool, scatter: float) -> None:
    """Raise UnsupportedStructure unless each growing pole, with all its copies, is among the poles that are `held`.

    Rounding may have moved a pole by `scatter`.
    """
    for pole in growing:
        radius = _SAME_POLE * abs(pole - 1 if discrete else pole) + scatter
        if np.count_nonzero(np.abs(held - pole) <= 2 * radius) < np.count_nonzero(np.abs(growing - pole) <= radius):
            raise UnsupportedStructure(f"its surrogate lacks the unstable pole {pole:.6g}")


def by_signs(model: StateSpace, operator: ModelOperator) -> Growth | None:
    """The growth of a model that stores energy and can only lose it, or of a symmetric one; None for any other."""
    nothing, pattern = Growth(np.zeros(0, complex)), None
    if model.ports and model.ports.is_passive:
        return nothing
    if isinstance(operator, StructureOperator):
        if (form := energy_form(operator)) is None:
            return None
        K, damping, M = form
        moving, pattern = abs(M) + abs(damping), operator.pattern
    elif first_order_cannot_grow(model):
        return nothing
    elif operator.is_symmetric and not (model.is_discrete or operator.has_constraints):
        K, M = operator.stored_term(0), operator.stored_term(1)
        moving = M
        if not is_mass(M):
            return None
    else:
        return None
    if not (count := negative_stiffnesses(K, moving, pattern)):
        return None if count is None else nothing
    shapes = growing_modes(M, K, operator.speed**operator.degree)
    # Ten digits leave rigid-body modes a stiffness of either sign. Such modes are kept, but not said to grow.
    clear_count = negative_stiffnesses(K, moving, pattern, PRINTED_MARGIN)
    if clear_count == 0:
        return nothing._replace(modes=shapes if operator.is_symmetric else None)
    is_plain = operator.is_symmetric and not (operator.has_constraints or _has_loss_factor(model))
    if clear_count is None or shapes.shape[1] != count or not is_plain:
        return None
    if operator.degree == 2:
        return _buckling(operator, shapes, clear_count)
    rates = -(shapes.conj() * (K @ shapes)).sum(axis=0).real
    return Growth(np.sort(rates)[-clear_count:] + 0j, modes=shapes)


def _buckling(operator: ModelOperator, shapes: Array, count: int) -> Growth | None:
    """The `count` growing poles of a symmetric structure. They are real, one for each mode with a negative stiffness.

    The structure is projected onto these `shapes`, and then also onto its modes near the poles of that projection,
    until the poles settle. With proportional damping, the first are exact.
    """
    poles = np.zeros(count)
    for _ in range(_MOST_ROUNDS):
        K, damping, M = (adjoint(shapes) @ operator.term(power, shapes) for power in range(3))
        A = np.vstack([np.eye(len(M), 2 * len(M), len(M)), -np.linalg.solve(M, np.hstack([K, damping]))])
        before, poles = poles, np.sort(np.linalg.eigvals(A).real)[-count:]
        if operator.rayleigh or np.allclose(poles, before, rtol=_SAME_POLE**2, atol=0):
            return Growth(poles + 0j, modes=shapes)
        shapes = la.orth(np.hstack([shapes / norm(shapes), modes_of(operator, poles + 0j, False)]))
    return None


def _by_iteration(
    model: StateSpace, operator: ModelOperator, affordable_flops: float, progress: Callable[[str], None]
) -> Growth:
    """The poles that the ADI iteration must take out before a random vector decays. No step shrinks any of those."""
    pencil = operator.pencil if isinstance(operator, FirstOrderOperator) else ConstrainedPencil(model)
    probe = pencil.project(np.random.default_rng(0).standard_normal((pencil.size, 1)))
    rest = Deflated.whole(CayleyPencil(pencil) if model.is_discrete else pencil, probe, model.is_real)
    iteration = LowRankGramians(rest.without(np.zeros(1)), probe[:, :0], probe[:, :0].T, probe, affordable_flops)
    with suppress(NotConverged):
        iteration.iterate(lambda: False, 0.0, lambda _: progress("looking for poles that grow"))
    rest = iteration.rest
    poles = np.linalg.eigvals(adjoint(rest.left) @ rest.pencil.stiffness(rest.right)).astype(complex)
    growing = np.array([unwarped(pole, model.is_discrete) for pole in poles[_grows(poles, rest.near_zero)]], complex)
    if iteration.convergence.stability_shown:
        return Growth(growing, all_decay=not rest.order)
    if growing.size:
        raise UnsupportedStructure(
            f"it has {len(growing)} or more unstable poles, such as {growing[0]:.6g}, and not all could be found"
        )
    raise UnsupportedStructure("its poles lie too near the stability boundary, or too many beyond it, for an iteration")


def _by_all_eigenvalues(model: StateSpace, operator: ModelOperator) -> Growth:
    """The poles λ = σ + 1/t from the eigenvalues t of (A − σE)⁻¹ E, which are zero for the poles at infinity."""
    shift = unwarped(complex(_DENSE_SHIFT * operator.speed), model.is_discrete).real
    try:
        values = la.eigvals(_shifted_inverse(model, operator, shift), overwrite_a=True, check_finite=False)
    except SingularMatrix:
        raise UnsupportedStructure("its pencil is singular") from None
    has_infinite_poles = operator.degree == 2 or operator.has_constraints
    values = values[np.abs(values) * operator.speed > (np.sqrt(MASSLESS) if has_infinite_poles else 0.0)]
    poles = shift + 1 / values
    # Rounding moves t by about ε/σ, and so a pole by ε|λ|²/σ.
    blur = NORM_ROUNDING * np.abs(poles) ** 2 / operator.speed
    if not model.is_discrete and np.any((blur > np.abs(poles.real)) & (blur > _SAME_POLE * np.abs(poles))):
        raise UnsupportedStructure("its fastest poles lie too far beyond the others to tell whether they grow")
    poles = poles[poles != -1] if model.is_discrete else poles
    if _has_loss_factor(model):  # it describes positive frequencies only
        poles = poles[poles.imag >= -UNDAMPED * np.abs(poles)]
    images, near_zero = warped(poles, model.is_discrete), _NEAR_ZERO * operator.speed
    growing = poles[_grows(images, near_zero)]
    if len(growing) > MOST_DEFLATED:
        raise UnsupportedStructure(f"{len(growing)} of its poles grow (if it means E x' + A x = B u, say --var A=-A)")
    return Growth(growing, all_decay=len(poles) == len(values) and bool(_grows(-images, near_zero).all()))


def _shifted_inverse(model: StateSpace, operator: ModelOperator, shift: float) -> Array:
    """(A − σE)⁻¹ E as a full matrix. For a structure, it has only those states (q, q'/σ) on which it depends."""
    if not isinstance(operator, StructureOperator):
        return operator.factorize(complex(shift)).solve(operator.term(1, np.eye(len(operator.B))))
    # A real point would leave a loss factor out.
    point = complex(shift, np.finfo(float).tiny if _has_loss_factor(model) else 0.0)
    (positions, velocities), damping, M = _moving(operator), operator.stored_term(1), operator.stored_term(2)
    forces = sparse.hstack([(damping + shift * M)[:, positions], shift * M[:, velocities]])
    moved = -operator.factorize(point).solve(forces.toarray())
    rates = moved[velocities]
    rates[np.arange(len(velocities)), np.searchsorted(positions, velocities)] += 1 / shift
    return np.vstack([moved[positions], rates])


def _moving(operator: StructureOperator) -> tuple[Array, Array]:
    """The degrees of freedom that have mass or damping, and those that have mass."""
    damping, mass = (abs(operator.stored_term(power)).sum(axis=0) for power in (1, 2))
    return np.flatnonzero(damping + mass), np.flatnonzero(mass)


def _dense_size(operator: ModelOperator) -> int:
    return sum(map(len, _moving(operator))) if isinstance(operator, StructureOperator) else len(operator.B)


def _has_loss_factor(model: StateSpace) -> bool:
    structure = mechanical_form(model)
    return structure is not None and structure.has_loss_factor


def _grows(poles: Array, near_zero: float) -> Array:
    """Mark the warped poles that grow faster than rounding can make an undamped pole or an integrator grow."""
    return np.asarray((poles.real > UNDAMPED * np.abs(poles)) & (np.abs(poles) > near_zero))
