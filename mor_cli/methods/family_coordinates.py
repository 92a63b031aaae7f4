"""The states of a reduced family, chosen for their digits and for its limit at infinite frequency."""

from contextlib import suppress

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, dense, is_symmetric
from mor_cli.models.energy import at_corners, stable_by_energy
from mor_cli.models.family import Family
from mor_cli.response.pencils import projected
from mor_cli.surrogates.families.snapshots import middle_pencil
from mor_cli.transfers.family import Members

# A mass is divided out if its sizes span less than the first figure. It is then the identity to the second.
_WIDEST_MASS, _IDENTITY = 1e13, 1e-9
# This share of each row of A is above the rounding of a projection, and far below any error that is reported.
_TRACE_OF_LOSS = 1e-12


def normalized(full: Members, W: Array, V: Array) -> tuple[Family, Array, Array]:
    """The projection and its bases, with E or M the identity in the middle where that is far from singular.

    One basis then holds the middle member's modes, which keeps the digits of the slow ones beside the fast.
    """
    family, role = full.small, "M" if full.small.is_second_order else "E"
    mass = dense(family.sum(role, family.middle))
    is_congruence, mass = W is V and is_symmetric(mass), W.T @ mass @ V
    pencil, sizes = W.T @ middle_pencil(family, full.axis) @ V, np.full(len(mass), np.inf)
    with suppress(np.linalg.LinAlgError):
        if is_congruence:
            sizes, modes = la.eigh((mass + mass.T) / 2, (pencil + pencil.T) / 2)
            W = V = V @ modes[:, ::-1]
            sizes = sizes[::-1]
        else:
            left, sizes, right = np.linalg.svd(np.linalg.solve(pencil, mass))
            W, V = np.linalg.solve(pencil, W.T).T @ left, V @ right.T
    if is_congruence and np.isinf(sizes).all():
        # Only a dissipative family is sure to have such modes.
        with suppress(np.linalg.LinAlgError):
            W = V = la.solve_triangular(np.linalg.cholesky(mass), V.T, lower=True).T
    is_dynamic = np.abs(sizes) > _algebraic_level(full)
    if is_dynamic.all() and 0 < sizes[0] < _WIDEST_MASS * sizes[-1]:
        W, V = [V / np.sqrt(sizes)] * 2 if W is V else (W / np.sqrt(sizes), V / np.sqrt(sizes))
    small, identity = projected(family, W, V), np.eye(len(mass))
    is_identity = not family.varies(role) and np.abs(small.pieces[0][role] - identity).max() < _IDENTITY
    pieces = [
        {**piece, role: identity if is_identity else piece[role] * np.outer(is_dynamic, is_dynamic)}
        if role in piece
        else piece
        for piece in small.pieces
    ]
    small = small.with_pieces(pieces)
    is_marginal = full.axis.stillness or full.axis.damping
    return _clear_of_rounding(small) if is_congruence and not is_marginal else small, W, V


def _clear_of_rounding(family: Family) -> Family:
    """A circuit has directions that lose no energy, and rounding makes some gain it. They get a trace of loss."""
    if family.is_second_order or family.is_discrete or at_corners(stable_by_energy, family):
        return family
    signs = [1] * len(family.knots) or [1, *((each.low >= 0) - (each.high <= 0) for each in family.parameters)]
    lossy = family.with_pieces(
        [
            {**piece, "A": piece["A"] - sign * _TRACE_OF_LOSS * np.diag(np.abs(piece["A"]).sum(axis=1))}
            if "A" in piece
            else piece
            for sign, piece in zip(signs, family.pieces)
        ]
    )
    return lossy if at_corners(stable_by_energy, lossy) else family


def _algebraic_level(full: Members) -> float:
    """The size of E or M, beside K(s), below which a state is made algebraic.

    Where a model's algebraic states pass an input straight through, a basis imitates that by a pole beyond all of the
    model's own. Left there, it would lose the response at infinite frequency.
    """
    member = full.member(np.full(len(full.model.parameters), 0.5))
    if len(member.poles) == full.small.order or full.axis.is_discrete or np.isfinite(full.axis.band.high):
        return 0.0
    return float(member.grid[-1]) ** -(1 + full.small.is_second_order)
