"""The states of a reduced family, chosen for their digits and for its limit at infinite frequency."""

from contextlib import suppress

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, dense, is_symmetric
from mor_cli.models.family import Family
from mor_cli.response.pencils import projected
from mor_cli.surrogates.families.snapshots import middle_pencil
from mor_cli.transfers.family import Members

# A mass is divided out if its sizes span less than the first figure. It is then the identity to the second.
_WIDEST_MASS, _IDENTITY = 1e13, 1e-9


def normalized(full: Members, W: Array, V: Array) -> tuple[Family, Array, Array]:
    """The projection and its bases, with E or M the identity in the middle where that is far from singular.

    One basis then holds the middle member's modes, which keeps the digits of the slow ones beside the fast.
    """
    family, role = full.small, "M" if full.small.is_second_order else "E"
    mass = W.T @ dense(family.sum(role, family.middle)) @ V
    pencil, sizes = W.T @ middle_pencil(family, full.axis) @ V, np.full(len(mass), np.inf)
    with suppress(np.linalg.LinAlgError):
        if W is V and is_symmetric(mass):
            sizes, modes = la.eigh((mass + mass.T) / 2, (pencil + pencil.T) / 2)
            W = V = V @ modes[:, ::-1]
            sizes = sizes[::-1]
        else:
            left, sizes, right = np.linalg.svd(np.linalg.solve(pencil, mass))
            W, V = np.linalg.solve(pencil, W.T).T @ left, V @ right.T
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
    return small.with_pieces(pieces), W, V


def _algebraic_level(full: Members) -> float:
    """The size of E or M, beside K(s), below which a state is made algebraic.

    Where a model's algebraic states pass an input straight through, a basis imitates that by a pole beyond all of the
    model's own. Left there, it would lose the response at infinite frequency.
    """
    member = full.member(np.full(len(full.model.parameters), 0.5))
    if len(member.poles) == full.small.order or full.axis.is_discrete or np.isfinite(full.axis.band.high):
        return 0.0
    return float(member.grid[-1]) ** -(1 + full.small.is_second_order)
