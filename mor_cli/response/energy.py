"""What stored energy and its dissipation prove of a large model, with no eigenvalue. Symmetry alone proves nothing."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, Matrix, adjoint, is_symmetric, norm
from mor_cli.linalg.factorization import matching_storage
from mor_cli.linalg.sparse.inertia import is_definite, is_semidefinite, negative_eigenvalues
from mor_cli.models.mechanical import Mechanical, Structure, mechanical_form
from mor_cli.models.systems import StateSpace
from mor_cli.tolerances import ENTRY_ROUNDING

if TYPE_CHECKING:
    from mor_cli.models.family import Family

# So many corners of a family's range are enough to choose a method by. A claim needs them all.
_FEW_CORNERS = 8


def stable_by_energy(model: StateSpace) -> bool | None:
    """True if all motion loses energy, False if a symmetric model can gain it, and None if the signs do not decide.

    For an eigenvector x, Re λ = xᴴ (A + Aᴴ) x / 2xᴴ E x. A discrete model is taken through its bilinear image, the
    pencil (A − E, A + E), which is enough if A is symmetric. Up to three factorizations.
    """
    if structure := mechanical_form(model):
        return _stable_structure(structure)
    E, A = matching_storage(model.E, model.A), model.A
    if model.is_discrete:
        E, A = A + E, A - E
    if not is_symmetric(E):
        return None
    if is_definite(-(A + adjoint(A))):
        stores_energy = is_definite(E) if model.is_discrete else is_semidefinite(E)
        return True if stores_energy else None
    if is_symmetric(A) and is_definite(E):
        return False
    return None


def _stable_structure(structure: Mechanical) -> bool | None:
    """The same for a structure, by the theorem of Kelvin, Tait and Chetaev.

    With M ≥ 0, symmetric K, and damping of every motion that has mass, it is stable if and only if K > 0.
    """
    M, K = structure.M, structure.K
    loss = sparse.csc_array(structure.damping + adjoint(structure.damping))
    if not (structure.has_normal_modes and is_symmetric(K) and is_semidefinite(M)):
        return None
    moving = np.flatnonzero(abs(M.diagonal()) + abs(loss).sum(axis=1))
    damps_everything = is_semidefinite(loss) if structure.modal_damping else is_definite(loss[moving][:, moving])
    if not damps_everything:
        return None
    if is_definite(K):
        return True
    if is_definite(M) and negative_eigenvalues(K):
        return False
    return None


def is_dissipative(model: StateSpace | Mechanical) -> bool:
    """Whether the matrices are a store of energy and a loss. A projection with one basis on both sides keeps that form.

    A first-order model needs E = Eᴴ ≥ 0 and A + Aᴴ ≤ 0, which in discrete time is asked of the pencil (A − E, A + E). A
    structure needs symmetric M ≥ 0 and K ≥ 0, and damping with a semidefinite Hermitian part.
    """
    stores: list[Matrix]
    model = model.mechanical if isinstance(model, Structure) else model
    if isinstance(model, Mechanical):
        stores, loss = [model.M, model.K], model.damping
    else:
        E, A = matching_storage(model.E, model.A), model.A
        stores, loss = ([E + A], E - A) if model.is_discrete else ([E], -A)
    return all(map(is_symmetric, stores)) and all(map(is_semidefinite, [*stores, loss + adjoint(loss)]))


def passive_by_energy(model: StateSpace) -> bool:
    """Whether uᴴ y is the power that enters a store of energy which can only lose it. Continuous time.

    That holds for a dissipative model with C = Bᴴ and D + Dᴴ ≥ 0. A structure's outputs must be the velocities at its
    loads.
    """
    if model.is_discrete or not is_semidefinite(model.D + adjoint(model.D)):
        return False
    if structure := mechanical_form(model):
        return not structure.Cp.any() and _is_adjoint(structure.Cv, structure.B) and is_dissipative(structure)
    return _is_adjoint(model.C, model.B) and is_dissipative(model)


def at_corners(test: Callable[[StateSpace], object], family: "Family", most: int = _FEW_CORNERS) -> bool:
    """Whether `test` holds for the members at up to `most` corners of the range, with any loss factor left out.

    The matrices are affine in the parameters, so signs that hold at all corners hold between them.
    """
    real = family.with_pieces([{role: each.real for role, each in piece.items()} for piece in family.pieces])
    corners = real.values_at(real.some_corners(most, np.random.default_rng(0)))
    return all(test(real.member(values)) for values in corners)


def _is_adjoint(C: Array, B: Array) -> bool:
    """Whether C = Bᴴ to rounding, up to a positive factor, which a change of units brings."""
    return norm(C / (norm(C) or 1.0) - adjoint(B) / (norm(B) or 1.0)) <= ENTRY_ROUNDING
