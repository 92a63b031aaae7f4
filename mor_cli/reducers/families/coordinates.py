"""The states of a reduced family, chosen for their digits and for its limit at infinite frequency."""

from contextlib import suppress

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, dense, is_symmetric
from mor_cli.models.family import Family
from mor_cli.reducers.families.kept_modes import with_exact_zeros
from mor_cli.reducers.families.pencils import projected
from mor_cli.reducers.families.snapshots import middle_pencil
from mor_cli.reducers.families.transfer import Members
from mor_cli.response.energy import at_corners, stable_by_energy

# A mass is divided out if its sizes span less than this factor.
_WIDEST_MASS = 1e13
# A mass whose entries then differ from the identity's by less than this is stored as the identity.
_IDENTITY = 1e-9
# This fraction of each row of A is above the rounding of a projection, and far below any error that is reported.
_TRACE_OF_LOSS = 1e-12


def normalized(full: Members, W: Array, V: Array, at_zero: Array) -> tuple[Family, Array, Array]:
    """The family's projection onto the spans of W and V, and the bases of those spans that it was made with. O(n²·r).

    The *mass* is E, or the M of a structure. The new bases make that of the middle member diagonal, and then the
    identity if it is far from singular. States with a negligible mass are given none, which makes them algebraic. The
    first states are the modes `at_zero`, which V spans, so that their poles can be stored as exact zeros.
    """
    family = full.small
    role = "M" if family.is_second_order else "E"
    mass = dense(family.sum(role, family.middle))
    is_congruence = W is V and is_symmetric(mass)
    pencil = W.T @ middle_pencil(family, full.axis) @ V
    W, V, sizes = _with_diagonal_mass(W, V, W.T @ mass @ V, pencil, is_congruence)
    is_dynamic = np.abs(sizes) > _algebraic_level(full)
    if is_dynamic.all() and 0 < sizes[0] < _WIDEST_MASS * sizes[-1]:
        if W is V:
            W = V = V / np.sqrt(sizes)
        else:
            W, V = W / np.sqrt(sizes), V / np.sqrt(sizes)
    if at_zero.size:
        W, V = _starting_with(at_zero, W, V, is_dynamic)
    scales = 1 / np.sqrt(np.abs(middle_pencil(family, full.axis)).max(axis=0))
    small = with_exact_zeros(projected(family, W, V), family, W, V, at_zero.shape[1], scales)
    identity = np.eye(len(sizes))
    is_identity = not family.varies(role) and np.abs(small.pieces[0][role] - identity).max() < _IDENTITY
    pieces = [dict(piece) for piece in small.pieces]
    for piece in pieces:
        if role in piece:
            piece[role] = identity if is_identity else piece[role] * np.outer(is_dynamic, is_dynamic)
    small = small.with_pieces(pieces)
    is_marginal = full.axis.stillness or full.axis.damping or at_zero.size
    if is_congruence and not is_marginal:
        small = _clear_of_rounding(small)
    return small, W, V


def _starting_with(modes: Array, W: Array, V: Array, is_dynamic: Array) -> tuple[Array, Array]:
    """The bases after one rotation of their dynamic states that brings these modes to the front."""
    lengths = np.linalg.norm(V, axis=0)
    coordinates = np.linalg.lstsq(V / lengths, modes)[0] / lengths[:, None]
    rotation = np.eye(V.shape[1])
    rotation[np.ix_(is_dynamic, is_dynamic)] = np.linalg.qr(coordinates[is_dynamic], mode="complete")[0]
    turned = V @ rotation
    return turned if W is V else W @ rotation, turned


def _with_diagonal_mass(
    W: Array, V: Array, mass: Array, pencil: Array, is_congruence: bool
) -> tuple[Array, Array, Array]:
    """Bases in which the projected `pencil` K(s) is the identity and the `mass` is diagonal, and that diagonal. O(r³).

    For a congruence these are the modes of mass·x = size·pencil·x, which keep the digits of slow states beside fast
    ones. Otherwise they come from the SVD of pencil⁻¹·mass. The sizes descend. They are infinite if there are no
    such bases.
    """
    # The pencil of an unstable family, or of one that is not dissipative, need not be definite or even regular.
    with suppress(np.linalg.LinAlgError):
        if is_congruence:
            sizes, modes = la.eigh((mass + mass.T) / 2, (pencil + pencil.T) / 2)
            basis = V @ modes[:, ::-1]
            return basis, basis, sizes[::-1]
        left, sizes, right = np.linalg.svd(np.linalg.solve(pencil, mass))
        return np.linalg.solve(pencil, W.T).T @ left, V @ right.T, sizes
    if is_congruence:
        # Such a family still gets a unit mass, unless it has algebraic states.
        with suppress(np.linalg.LinAlgError):
            W = V = la.solve_triangular(np.linalg.cholesky(mass), V.T, lower=True).T
    return W, V, np.full(len(mass), np.inf)


def _clear_of_rounding(family: Family) -> Family:
    """The family with a trace of loss on the diagonal of A, if that is what it takes to prove it stable by its energy.

    A circuit has directions that lose no energy, and rounding makes some of them gain it.
    """
    if family.is_second_order or family.is_discrete or at_corners(stable_by_energy, family):
        return family
    pieces = [dict(piece) for piece in family.pieces]
    for sign, piece in zip(_weight_signs(family), pieces):
        if "A" in piece:
            piece["A"] = piece["A"] - sign * _TRACE_OF_LOSS * np.diag(np.abs(piece["A"]).sum(axis=1))
    lossy = family.with_pieces(pieces)
    return lossy if at_corners(stable_by_energy, lossy) else family


def _weight_signs(family: Family) -> list[int]:
    """The sign that the weight of each piece has throughout the range, or 0 if it has both signs."""
    if family.knots:
        return [1 for _ in family.knots]
    signs = [1]
    for parameter in family.parameters:
        if parameter.low >= 0:
            signs.append(1)
        elif parameter.high <= 0:
            signs.append(-1)
        else:
            signs.append(0)
    return signs


def _algebraic_level(full: Members) -> float:
    """The size of E or M, beside K(s), below which a state is made algebraic.

    Where a model's algebraic states pass an input straight through, a basis imitates that by a pole beyond all of the
    model's own. Left there, it would lose the response at infinite frequency.
    """
    member = full.member(np.full(len(full.model.parameters), 0.5))
    if len(member.poles) == full.small.order or full.axis.is_discrete or np.isfinite(full.axis.band.high):
        return 0.0
    power_of_s = 2 if full.small.is_second_order else 1
    return float(member.grid[-1]) ** -power_of_s
