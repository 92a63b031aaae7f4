"""A small structure in normal coordinates: the rigid-body modes, which are kept, and the flexible rest with M = I."""

from dataclasses import dataclass

import numpy as np

from mor_cli.errors import ReductionError
from mor_cli.linalg.arrays import Array, adjoint, dense, is_symmetric
from mor_cli.linalg.extended import Wide, wide_product
from mor_cli.linalg.factorization import well_conditioned_lu
from mor_cli.models.mechanical import Mechanical
from mor_cli.poles.modes import normal_modes
from mor_cli.poles.verdict import rigid_modes

_WORST_CONDITION = 1e13


@dataclass(frozen=True)
class SplitStructure:
    """`whole` has the rigid-body modes last. `left` and `right` lead to the model's degrees of freedom.

    Those without mass are condensed, and their own static flexibility is in D.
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
    """`structure` is the `stored` one, or its projection onto `shapes`. O(n³).

    Modes with a frequency under `rigid_below` are rigid, whatever the digits of K say.
    """
    structure = structure.with_explicit_damping()
    structure = structure._replace(M=dense(structure.M), damping=dense(structure.damping), K=dense(structure.K))
    if structure.has_normal_modes:
        modes = normal_modes(structure.M, structure.stiffness)
        is_rigid = (
            modes.is_rigid if shapes is None else rigid_modes(stored.stiffness, modes.squares, shapes @ modes.shapes)
        )
        is_rigid = is_rigid | (np.abs(modes.squares) < rigid_below**2)
        left = right = modes.shapes[:, np.argsort(is_rigid, kind="stable")]
        count, static = int(is_rigid.sum()), modes.flexibility(structure.B)
    else:
        (left, right, static), count = _unit_mass_bases(structure), 0
    # In doubles, the stiffness of a rigid-body mode would be only the rounding of the product.
    damping, K = (
        like_symmetry(adjoint(left) @ wide_product(each, Wide.of(right), 2).high, each if left is right else None)
        for each in structure[1:3]
    )
    if structure.has_loss_factor and static.any():
        static = static * (np.vdot(static, structure.K.real @ static) / np.vdot(static, structure.K @ static))
    whole = structure.project(left, right)._replace(
        M=np.eye(len(K)), damping=damping, K=K, D=structure.D + structure.Cp @ static
    )
    if shapes is not None:
        left, right = (shapes @ right,) * 2 if left is right else (shapes @ left, shapes @ right)
    return SplitStructure(whole, count, left, right)


def congruence(structure: Mechanical, basis: Array) -> Mechanical:
    """Vᴴ M V and so on, in extended precision, with each matrix as symmetric or skew as it was."""
    M, damping, K = (
        like_symmetry(adjoint(basis) @ wide_product(each, Wide.of(basis), 2).high, dense(each))
        for each in structure[:3]
    )
    return structure.project(basis, basis)._replace(M=M, damping=damping, K=K)


def like_symmetry(projected: Array, original: Array | None) -> Array:
    """A congruence of a symmetric or skew matrix, without the rounding that spoils that."""
    if original is None:
        return projected
    if np.iscomplexobj(original) and is_symmetric(original.real) and is_symmetric(original.imag):
        return (projected + projected.T) / 2
    is_skew = not np.any(original + adjoint(original))
    return (
        (projected + adjoint(projected)) / 2
        if is_symmetric(original)
        else (projected - adjoint(projected)) / 2
        if is_skew
        else projected
    )


def _unit_mass_bases(structure: Mechanical) -> tuple[Array, Array, Array]:
    """W and V with Wᴴ M V = I, equal if M is symmetric; and the static deflection of what has no mass."""
    M, K, size = structure.M, structure.K, structure.size
    has_mass = M.any(axis=0) | M.any(axis=1)
    left, right, static = (
        np.eye(size, dtype=K.dtype)[:, has_mass],
        np.eye(size, dtype=K.dtype)[:, has_mass],
        0 * structure.B.astype(K.dtype),
    )
    stiffness = well_conditioned_lu(K[np.ix_(~has_mass, ~has_mass)], _WORST_CONDITION)
    mass = well_conditioned_lu(M[np.ix_(has_mass, has_mass)], _WORST_CONDITION)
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
