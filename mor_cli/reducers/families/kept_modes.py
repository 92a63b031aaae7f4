"""The modes that a basis must span, so that a projection keeps the members' poles that do not decay.

A projection keeps a pole if its right basis spans the right mode, or its left basis the left one. With both, it also
keeps the residue.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, Matrix, adjoint, dense, is_symmetric
from mor_cli.linalg.factorization import LU
from mor_cli.linalg.sparse.columns import unit_columns
from mor_cli.models.family import Family
from mor_cli.reducers.families.members import Axis, MemberResponse
from mor_cli.reducers.families.pencils import equations
from mor_cli.response.poles import warped
from mor_cli.runtime.errors import SingularMatrix
from mor_cli.tolerances import CLEAR_OF_SCATTER, PRINTED_DIGITS

# Inverse iteration starts with so many vectors, and takes so many steps.
_BLOCK, _STEPS = 8, 8
# Its shift lies this share of a growing pole's size beside it, or this share of the next pole beside an integrator.
_BESIDE_A_POLE, _BESIDE_ZERO = 1e-5, 1e-3
# A mode is spanned exactly within the first angle. Within the second, its pole is right to a few percent.
_EXACT, _NEARLY = 1e-8, 0.02
# Modes at zero are spanned exactly if that takes at most so many times the vectors of one member.
_MOST_EXACT = 3
# The states at these shares of the speed span a chain of up to so many integrators.
_CHAIN_POINTS = (1.0, 0.3, 0.1, 0.03)


class Modes(NamedTuple):
    """Real vectors that span some modes of one member, on each side."""

    left: Array
    right: Array


class KeptModes(NamedTuple):
    """The columns that a basis starts with: one set for a Galerkin projection, and a pair for two bases.

    `at_zero` are those among them that span the right modes at zero.
    """

    both: Array
    left: Array
    right: Array
    at_zero: Array

    @classmethod
    def of(cls, family: Family, members: Iterable[MemberResponse], energy: Array) -> "KeptModes":
        """For these members of a small family. The columns are orthonormal in the norm ‖energy·x‖.

        Each pole that is kept costs O(n³) in each member.
        """
        at_zero, growing = [], []
        for member in members:
            if member.is_integrator.any():
                speeds = np.abs(member.poles)
                slowest = speeds[~member.is_integrator].min(initial=member.axis.speed)
                distance = max(_BESIDE_ZERO * slowest, CLEAR_OF_SCATTER * speeds[member.is_integrator].max())
                modes = modes_near(family, member.values, 0.0, distance)
                at_zero.append(_at_the_ports(family, member, modes))
            poles = np.append(member.growing_poles, warped(member.lasting_resonances, family.is_discrete))
            if poles.size:
                growing.append(growing_modes(family, member.values, poles))

        def extended(basis: Array, blocks: list[Array], may_be_exact: bool) -> Array:
            blocks = [np.linalg.qr(energy @ each)[0] for each in blocks if each.size]
            if not blocks:
                return basis
            if may_be_exact:
                exact = _spanning(basis, blocks, _EXACT)
                if exact.shape[1] - basis.shape[1] <= _MOST_EXACT * max(each.shape[1] for each in blocks):
                    return exact
            return _spanning(basis, blocks, _NEARLY)

        nothing = np.zeros((family.size, 0))
        zero_right = extended(nothing, [each.right for each in at_zero], True)
        zero_left = [each.left for each in at_zero]
        both = extended(extended(zero_right, zero_left, True), [each.right for each in growing], False)
        right = extended(zero_right, [each.right for each in growing], False)
        left = extended(extended(nothing, zero_left, True), [each.left for each in growing], False)
        # Two bases need as many columns, so the shorter side borrows from the other.
        count = max(left.shape[1], right.shape[1])
        left, right = _spanning(left, [right], _EXACT)[:, :count], _spanning(right, [left], _EXACT)[:, :count]
        return cls(*(np.linalg.solve(energy, each) for each in (both, left, right, zero_right)))


def growing_modes(family: Family, values: Array, poles: Array) -> Modes:
    """The modes of these warped poles of one member. A complex pair costs one factorization."""
    found = [modes_near(family, values, pole, _BESIDE_A_POLE * abs(pole)) for pole in poles[poles.imag >= 0]]
    return Modes(*(_real_span(np.hstack(side)) for side in zip(*found)))


def modes_at_zero(family: Family, values: Array, axis: Axis) -> Modes:
    """The modes at zero of a large member, of which nothing is known but that the axis starts above them."""
    try:
        return modes_near(family, values, 0.0, _BESIDE_ZERO * axis.stillness)
    except SingularMatrix:
        return modes_near(family, values, 0.0, axis.stillness)


def modes_near(family: Family, values: Array, pole: complex, distance: float) -> Modes:
    """The modes of one member whose warped poles lie within about `distance` of this one.

    With λ the pole and σ a point at that distance, they are the invariant subspace of x ← K(σ)⁻¹ (K(σ) − K(λ)) x for
    its eigenvalues near 1. All others are near 0, so a few steps of subspace iteration find it, with the chains of a
    defective pole. The cost is one factorization.
    """
    pole = pole if pole.imag else pole.real
    point, shift = ((1 + each) / (1 - each) if family.is_discrete else each for each in (pole, pole + distance))
    K = equations(family, family.weights(values), shift)[0]
    factors = LU(K)
    if family.is_second_order:
        slope = family.sum("damping", values) + (shift + point) * family.sum("M", values)
    else:
        slope = family.sum("E", values)

    def side(matrix: Matrix, is_adjoint: bool, width: int = _BLOCK) -> Array:
        images = np.random.default_rng(0).standard_normal((family.size, min(width, family.size)))
        for _ in range(_STEPS):
            block = np.linalg.qr(images)[0]
            images = factors.solve(matrix @ block, is_adjoint)
        _, rotation, count = la.schur(adjoint(block) @ images, output="complex", sort=lambda value: abs(value) > 0.5)
        if count == width:
            return side(matrix, is_adjoint, 2 * width)
        return _real_span(block @ rotation[:, :count])

    change = (shift - point) * slope
    return Modes(side(adjoint(change), True), side(change, False))


def with_exact_zeros(small: Family, family: Family, W: Array, V: Array, count: int, scales: Array) -> Family:
    """The projection `small` of a family, without rounding in the first `count` columns, which hold modes at zero.

    Rounding, here or in a printed matrix, would put a free body on a spring of either sign. `scales` are the typical
    sizes of the family's states.
    """
    if not count:
        return small
    reach = (np.abs(V[:, :count]) / scales[:, None]).max(axis=0)
    pieces = [dict(piece) for piece in small.pieces]
    for piece, source in zip(pieces, family.pieces):
        for role in {"A", "K", "damping"} & set(piece):
            matrix = dense(piece[role])
            terms = np.outer(np.abs(W).T @ (abs(source[role]) @ scales), reach)
            is_zero = np.zeros(matrix.shape, bool)
            is_zero[:, :count] = np.abs(matrix[:, :count]) <= PRINTED_DIGITS * terms
            piece[role] = np.where(is_zero | is_zero.T if is_symmetric(matrix.real) else is_zero, 0, matrix)
    return small.with_pieces(pieces)


def _at_the_ports(family: Family, member: MemberResponse, modes: Modes) -> Modes:
    """Of a member's modes at zero, the combinations that its inputs reach, and those that its outputs see.

    They span the states of the model that has only these modes, and those of its adjoint, at a few real points. So one
    force on a free body costs one rigid mode and not six.
    """
    left, right = modes
    if right.shape[1] <= 1:
        return modes
    reached, seen = [], []
    for share in _CHAIN_POINTS:
        K, B, C = equations(family, family.weights(member.values), member.axis.real_point(share))
        inverse = np.linalg.pinv(left.T @ (K @ right))
        reached.append(inverse @ left.T @ B)
        seen.append((C @ right @ inverse).T)
    seen_part, reached_part = (_real_span(unit_columns(np.hstack(each))) for each in (seen, reached))
    return Modes(left @ seen_part, right @ reached_part)


def _spanning(basis: Array, blocks: list[Array], angle: float) -> Array:
    """The orthonormal basis, with as many further principal directions as bring each unit column within the angle."""
    rest = np.hstack(blocks)
    for _ in range(2):
        rest = rest - basis @ (basis.T @ rest)
    directions, sizes, mixtures = np.linalg.svd(rest, full_matrices=False)
    misses = np.sqrt(np.cumsum(((sizes[:, None] * mixtures) ** 2)[::-1], axis=0))[::-1].max(axis=1, initial=0.0)
    return np.hstack([basis, directions[:, misses > angle]])


def _real_span(vectors: Array) -> Array:
    """Orthonormal real columns that span the real and imaginary parts."""
    return la.orth(np.hstack([vectors.real, vectors.imag]), _EXACT) if vectors.size else vectors.real
