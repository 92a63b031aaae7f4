"""What stored energy and its dissipation prove of a large model, with no eigenvalue. Symmetry alone proves nothing."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import EPS, Array, Matrix, adjoint, is_symmetric, norm
from mor_cli.linalg.factorization import matching_storage
from mor_cli.linalg.sparse.inertia import is_definite, is_semidefinite, negative_eigenvalues
from mor_cli.models.family import Family
from mor_cli.models.mechanical import Mechanical, Structure, mechanical_form
from mor_cli.models.systems import StateSpace

# Enough to choose a method by. A claim needs them all.
_FEW_CORNERS = 8


def stable_by_energy(model: StateSpace) -> bool | None:
    """True if all motion loses energy, False if a symmetric model can gain it, and None if the signs do not decide.

    For an eigenvector x, Re λ = xᴴ (A + Aᴴ) x / 2xᴴ E x. A discrete model is taken through its bilinear image, the
    pencil (A − E, A + E), which is enough if A is symmetric. Up to three factorizations.
    """
    if structure := mechanical_form(model):
        return _stable_structure(structure)
    E, A = matching_storage(model.E, model.A), model.A
    E, A = (A + E, A - E) if model.is_discrete else (E, A)
    if not is_symmetric(E):
        return None
    if is_definite(-(A + adjoint(A))):
        return (is_definite(E) if model.is_discrete else is_semidefinite(E)) or None
    return False if is_symmetric(A) and is_definite(E) else None


def _stable_structure(structure: Mechanical) -> bool | None:
    """Kelvin, Tait and Chetaev: with M ≥ 0 and damping on all that has mass, it is stable if and only if K > 0."""
    M, K, damping = structure.M, structure.K, sparse.csc_array(structure.damping + adjoint(structure.damping))
    if not (structure.has_normal_modes and is_symmetric(K) and is_semidefinite(M)):
        return None
    moving = np.flatnonzero(abs(M.diagonal()) + abs(damping).sum(axis=1))
    if not (is_semidefinite(damping) if structure.modal_damping else is_definite(damping[moving][:, moving])):
        return None
    return is_definite(K) or (False if is_definite(M) and negative_eigenvalues(K) else None)


def is_dissipative(model: StateSpace | Mechanical) -> bool:
    """Whether its matrices are a store of energy and a loss. One basis on both sides keeps that form."""
    stores: list[Matrix]
    model = model.mechanical if isinstance(model, Structure) else model
    if isinstance(model, Mechanical):
        stores, loss = [model.M, model.K], model.damping
    else:
        E, A = matching_storage(model.E, model.A), model.A
        stores, loss = ([E + A], E - A) if model.is_discrete else ([E], -A)
    return all(map(is_symmetric, stores)) and all(map(is_semidefinite, [*stores, loss + adjoint(loss)]))


def passive_by_energy(model: StateSpace) -> bool:
    """Whether uᴴ y is the power that enters a store of energy which can only lose it. Continuous time."""
    if model.is_discrete or not is_semidefinite(model.D + adjoint(model.D)):
        return False
    if structure := mechanical_form(model):
        return not structure.Cp.any() and _is_adjoint(structure.Cv, structure.B) and is_dissipative(structure)
    return _is_adjoint(model.C, model.B) and is_dissipative(model)


def at_corners(test: Callable[[StateSpace], object], family: Family, most: int = _FEW_CORNERS) -> bool:
    """Whether it holds at so many corners, apart from a loss factor. Signs that hold at all of them hold between."""
    real = family.with_pieces([{role: each.real for role, each in piece.items()} for piece in family.pieces])
    corners = real.values_at(real.some_corners(most, np.random.default_rng(0)))
    return all(test(real.member(values)) for values in corners)


def _is_adjoint(C: Array, B: Array) -> bool:
    """Up to a positive factor, which a change of units brings."""
    return norm(C / (norm(C) or 1.0) - adjoint(B) / (norm(B) or 1.0)) <= 10 * EPS
