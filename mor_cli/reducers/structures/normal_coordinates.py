"""A small structure in normal coordinates: the rigid-body modes, which are kept, and the flexible rest with M = I."""

from dataclasses import dataclass

import numpy as np

from mor_cli.linalg.arrays import Array, Matrix, adjoint, dense, is_symmetric
from mor_cli.linalg.extended import DoubleDouble, wide_product
from mor_cli.linalg.factorization import well_conditioned_lu
from mor_cli.linalg.free_modes import SoftModes, are_free, drag_on
from mor_cli.linalg.normal_modes import normal_modes, rigid_modes
from mor_cli.models.mechanical import Mechanical
from mor_cli.runtime.errors import ReductionError
from mor_cli.tolerances import SINGULAR_CONDITION

# A coordinate is a rigid-body motion if no more than this share of it is anything else.
_ALL_RIGID = 1e-6


@dataclass(frozen=True)
class SplitStructure:
    """A structure with M = I. `whole` has its `rigid_modes` rigid-body modes last.

    The bases `left` and `right` lead to the model's degrees of freedom. Those without mass are condensed statically,
    and their own flexibility is in D.
    """

    whole: Mechanical
    rigid_modes: int
    left: Array
    right: Array

    @property
    def flexible(self) -> Mechanical:
        unit = np.eye(self.whole.size, self.whole.size - self.rigid_modes)
        return self.whole.project(unit, unit)


def split_structure(
    structure: Mechanical, shapes: Array | None, stored: Mechanical, rigid_below: float = 0.0
) -> SplitStructure:
    """The structure in coordinates with M = I. It is the `stored` one, or its projection onto `shapes`. O(n³).

    With symmetric M and K, the coordinates are the normal modes, K φ = ω² M φ. A mode is rigid if its ω² is only the
    rounding of the stored K, or if ω is below `rigid_below`. Any other structure is only given a unit mass, and no
    rigid-body modes are set apart.
    """
    structure = structure.with_explicit_damping()
    structure = structure._replace(M=dense(structure.M), damping=dense(structure.damping), K=dense(structure.K))
    if structure.has_normal_modes:
        modes = normal_modes(structure.M, structure.stiffness)
        in_stored = modes.shapes if shapes is None else shapes @ modes.shapes
        is_rigid = rigid_modes(stored.stiffness, modes.squares, in_stored) | (np.abs(modes.squares) < rigid_below**2)
        is_rigid |= are_free(stored.stiffness, modes.squares, in_stored)
        left = right = modes.shapes[:, np.argsort(is_rigid, kind="stable")]
        count, static = int(is_rigid.sum()), modes.flexibility(structure.B)
    else:
        left, right, static = _unit_mass_bases(structure)
        count = 0
    # In doubles, the stiffness of a rigid-body mode would be only the rounding of the product.
    damping, K = (_accurately_projected(matrix, left, right) for matrix in (structure.damping, structure.K))
    if left is right:
        damping, K = _with_symmetry_of(damping, structure.damping), _with_symmetry_of(K, structure.K)
    if structure.has_loss_factor and static.any():
        # The deflection was found with the real part of K. Its Rayleigh quotient restores the loss factor.
        static = static * (np.vdot(static, structure.K.real @ static) / np.vdot(static, structure.K @ static))
    whole = structure.project(left, right)._replace(
        M=np.eye(len(K)), damping=damping, K=K, D=structure.D + structure.Cp @ static
    )
    if shapes is not None:
        if left is right:
            left = right = shapes @ right
        else:
            left, right = shapes @ left, shapes @ right
    return SplitStructure(whole, count, left, right)


def without_springs(reduced: Mechanical, basis: Array, stored: Mechanical, free: SoftModes) -> Mechanical:
    """The congruence of `stored` by a basis that holds its `free` modes, without the forces that rounding puts on them.

    With their coordinates X in the basis, P = I − X Xᵀ M takes those modes out of a motion, and K becomes Pᵀ K P. So
    does a damping that does not act on them. Where a free mode is a coordinate, its row and column are then zero.
    """
    shapes = np.linalg.lstsq(reduced.M, adjoint(basis) @ (stored.M @ free.shapes))[0]
    held, mixtures = np.linalg.eigh(shapes.T @ reduced.M @ shapes)
    is_held = held > 1 - _ALL_RIGID  # a surrogate may lack the modes that no port moves
    shapes = shapes @ mixtures[:, is_held] / np.sqrt(held[is_held])
    flexible = np.eye(reduced.size) - shapes @ shapes.T @ reduced.M
    flexible[:, np.abs(flexible).max(axis=0) < _ALL_RIGID] = 0
    freed = congruence(reduced, flexible)
    is_dragged = drag_on(free, stored.damping, stored.stiffness).any()
    return reduced._replace(K=freed.K, damping=reduced.damping if is_dragged else freed.damping)


def congruence(structure: Mechanical, basis: Array) -> Mechanical:
    """The structure with the matrices Vᴴ M V and so on, each as symmetric or skew as it was. O(n²·r)."""
    M, damping, K = (
        _with_symmetry_of(_accurately_projected(matrix, basis, basis), dense(matrix)) for matrix in structure[:3]
    )
    return structure.project(basis, basis)._replace(M=M, damping=damping, K=K)


def _accurately_projected(matrix: Matrix, left: Array, right: Array) -> Array:
    """Wᴴ·matrix·V, where the product with V, whose terms cancel, is taken in extended precision."""
    return adjoint(left) @ wide_product(matrix, DoubleDouble.of(right), slices=2).high


def _with_symmetry_of(projected: Array, original: Array) -> Array:
    """A congruence of `original`, without the rounding that keeps it from being as symmetric or skew as that is."""
    if np.iscomplexobj(original) and is_symmetric(original.real) and is_symmetric(original.imag):
        return (projected + projected.T) / 2
    if is_symmetric(original):
        return (projected + adjoint(projected)) / 2
    if not np.any(original + adjoint(original)):
        return (projected - adjoint(projected)) / 2
    return projected


def _unit_mass_bases(structure: Mechanical) -> tuple[Array, Array, Array]:
    """W and V with Wᴴ M V = I, which are equal if M is symmetric, and the static deflection of what has no mass.

    The degrees of freedom without mass, numbered 2, follow the others statically: q₂ = K₂₂⁻¹ (B₂ u − K₂₁ q₁). The first
    term is that deflection, and the second goes into V. The mass M₁₁ is divided out by its Cholesky factor on both
    sides, or else by its inverse on the left. O(n³).
    """
    M, K = structure.M, structure.K
    has_mass = M.any(axis=0) | M.any(axis=1)
    left, right = (np.eye(structure.size, dtype=K.dtype)[:, has_mass] for _ in range(2))
    static = np.zeros(structure.B.shape, K.dtype)
    stiffness = well_conditioned_lu(K[np.ix_(~has_mass, ~has_mass)], SINGULAR_CONDITION)
    mass = well_conditioned_lu(M[np.ix_(has_mass, has_mass)], SINGULAR_CONDITION)
    if stiffness is None or mass is None:
        raise ReductionError(
            "this unsymmetric structure has constraints that a second-order result cannot hold; drop --second-order"
        )
    right[~has_mass] = -stiffness.solve(K[np.ix_(~has_mass, has_mass)])
    static[~has_mass] = stiffness.solve(structure.B[~has_mass])
    if is_symmetric(M):
        right = right @ adjoint(np.linalg.inv(np.linalg.cholesky(M[np.ix_(has_mass, has_mass)])))
        return right, right, static
    left[~has_mass] = -stiffness.solve(adjoint(K[np.ix_(has_mass, ~has_mass)]), adjoint=True)
    return adjoint(mass.solve(adjoint(left))), right, static
