"""What the signs of a large model's matrices prove about growth, also where only their scaling hides the signs."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from mor_cli.linalg.arrays import Array, Matrix, adjoint, best_storage, is_symmetric, nonzeros
from mor_cli.linalg.factorization import matching_storage
from mor_cli.linalg.sparse.direct import Pattern
from mor_cli.linalg.sparse.inertia import is_mass, negative_eigenvalues
from mor_cli.models.systems import StateSpace
from mor_cli.response.sparse.operators import StructureOperator
from mor_cli.tolerances import EIGENVALUE_ROUNDING, ENTRY_ROUNDING, PRINTED_DIGITS

# In units of the rounding of doubles, how far the digits of an exported matrix can move an eigenvalue.
PRINTED_MARGIN = PRINTED_DIGITS / EIGENVALUE_ROUNDING


def first_order_cannot_grow(model: StateSpace) -> bool:
    """Whether Gershgorin's discs or a store of energy show that no pole grows. Up to three factorizations.

    For an eigenvector x, Re λ = xᴴ (A + Aᴴ) x / 2xᴴ E x. Each equation may be multiplied by a number first, as a
    circuit needs whose equations were divided by its capacitances. A discrete model is taken as (A − E, A + E).
    """
    A = best_storage(model.A)
    E = matching_storage(model.E, A)
    if _has_dominant_diagonal(A, E, model.is_discrete):
        return True
    if model.is_discrete:
        E, A = A + E, A - E

    def dissipates(weights: Array) -> bool:
        rows = sparse.diags_array(weights * _signs(E, A))
        return is_symmetric(rows @ E) and _only_loses(-(rows @ A)) and is_mass(rows @ E)

    return dissipates(np.ones(model.order)) or (not is_symmetric(A) and dissipates(_symmetrizing_weights(A)))


def energy_form(operator: StructureOperator) -> tuple[Matrix, Matrix, Matrix] | None:
    """Symmetric K and M ≥ 0, and damping that only loses energy, with the structure's poles; None if none is found.

    A pole of such a structure can grow only if K has a negative eigenvalue. A loss factor is left out.
    """
    K, damping, M = (operator.stored_term(power) for power in range(3))
    is_scaled = not (operator.symmetries[0] and operator.symmetries[2])
    if is_scaled:
        rows = sparse.diags_array(_symmetrizing_weights(K))
        K, damping, M = _with_fluid_potential(rows @ K, rows @ damping, rows @ M)
        if not (is_symmetric(K) and is_symmetric(M)):
            return None
    # α·M + β·K needs no test where M and K get one.
    is_proportional = not is_scaled and operator.rayleigh is not None and _are_losses(operator.rayleigh, operator.speed)
    if is_mass(M) and (is_proportional or _only_loses(damping, PRINTED_MARGIN)):
        return K, damping, M
    return None


def negative_stiffnesses(K: Matrix, others: Matrix, pattern: Pattern | None, margin: float = 1.0) -> int | None:
    """The number of negative eigenvalues of symmetric K after static condensation; None if the count fails.

    The degrees of freedom that are condensed have empty rows in `others`. By Haynsworth's formula, the negative
    eigenvalues of their own block do not count. The electric potentials of a piezoelectric part have such.
    """
    count = negative_eigenvalues(K, margin, pattern)
    static = np.flatnonzero(abs(others).sum(axis=1) == 0)
    if not (count and static.size):
        return count
    own = negative_eigenvalues(K[static][:, static], margin)
    return None if own is None else count - own


def _are_losses(rayleigh: tuple[float, float], speed: float) -> bool:
    """Whether neither of α and β is negative beyond the rounding of their estimates."""
    at_speed = np.array([rayleigh[0], rayleigh[1] * speed**2])
    return bool(at_speed.min() >= -PRINTED_DIGITS * at_speed.max())


def _has_dominant_diagonal(A: Matrix, E: Matrix, discrete: bool) -> bool:
    """Whether sE − A is diagonally dominant, by rows or by columns, at every s beyond the stability boundary."""
    if discrete:
        centres, entries = np.abs(E.diagonal()), abs(E) + abs(A)
    elif nonzeros(E) == np.count_nonzero(E.diagonal() > 0) and np.isrealobj(E):
        centres, entries = -A.diagonal().real, abs(A)
    else:
        return False
    return any(np.all(2 * centres >= (1 - ENTRY_ROUNDING) * entries.sum(axis=axis)) for axis in (0, 1))


def _signs(E: Matrix, A: Matrix) -> Array:
    """The sign for each equation that makes its diagonal entry of E positive, or else that of A negative."""
    masses = E.diagonal().real
    return np.where(np.where(masses != 0, masses, -A.diagonal().real) < 0, -1.0, 1.0)


def _only_loses(loss: Matrix, margin: float = 1.0) -> bool:
    """Whether the Hermitian part is semidefinite to `margin` roundings. Entries that cancel to ten digits are zero."""
    total = loss + adjoint(loss)
    total = total * (abs(total) > PRINTED_DIGITS * (abs(loss) + abs(loss).T))
    return bool(np.all(total.diagonal().real >= 0)) and negative_eigenvalues(total, margin) == 0


def _symmetrizing_weights(matrix: Matrix) -> Array:
    """Weights with wᵢ·|aᵢⱼ| = wⱼ·|aⱼᵢ| along a spanning forest of the entries that go both ways. O(n log n).

    If any weights make the magnitudes symmetric, these do. Where they overflow, as in a strong flow, they are all 1.
    """
    size, magnitudes = matrix.shape[0], abs(sparse.csr_array(matrix))
    links = _both_ways(magnitudes)
    roots = np.unique(connected_components(links)[1], return_index=True)[1]
    # One further node joins the roots, so that a single search covers the forest.
    joint = sparse.csr_array((np.ones(len(roots)), (np.zeros_like(roots), roots)), shape=(1, size))
    graph = sparse.vstack([links, joint], format="csr")
    graph.resize(size + 1, size + 1)
    parents = breadth_first_order(graph, size)[1][:size]
    parents[roots] = roots
    weights, children = np.ones(size), np.flatnonzero(parents != np.arange(size))
    if not children.size:
        return weights
    weights[children] = magnitudes[parents[children], children] / magnitudes[children, parents[children]]
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        while not np.array_equal(parents, ancestors := parents[parents]):
            weights, parents = weights * weights[parents], ancestors
        return weights if np.isfinite(weights**4 + weights**-4).all() else np.ones(size)


def _both_ways(matrix: Matrix) -> Matrix:
    """The pattern of the entries aᵢⱼ for which aⱼᵢ is not zero either."""
    pattern = sparse.csr_array(matrix != 0)
    return sparse.csr_array(pattern.multiply(pattern.T), dtype=float)


def _with_fluid_potential(K: Matrix, damping: Matrix, M: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """The gyroscopic form of a structure that is coupled to a fluid's pressure; any other structure as it is.

    With M = [Mₛ 0; ρRᵀ M_f] and K = [Kₛ −R; 0 K_f], write the pressure as the derivative of a potential, and divide the
    fluid's equations by ρs. M and K become block diagonal, and the damping gains [0 −R; Rᵀ 0] (Everstine's form). Only
    poles at zero change.
    """
    count, labels = connected_components(_both_ways(K) + _both_ways(M))
    inertia, pressure = (_between(matrix, labels) for matrix in (M, K))
    is_fluid = np.isin(labels, labels[inertia.nonzero()[0]])
    is_coupled_so = not is_fluid[inertia.nonzero()[1]].any() and not is_fluid[pressure.nonzero()[0]].any()
    is_coupled_so = is_coupled_so and is_fluid[pressure.nonzero()[1]].all()
    if not (is_fluid.any() and is_coupled_so) or nonzeros(_between(damping, is_fluid)):
        return K, damping, M
    ours, theirs = (np.bincount(labels, abs(side).sum(axis=1), count)[labels] for side in (inertia, pressure.T))
    if not theirs[is_fluid].all():
        return K, damping, M
    rows = sparse.diags_array(np.divide(theirs, ours, out=np.ones(len(labels)), where=is_fluid))
    return rows @ (K - pressure), rows @ (damping + inertia + pressure), rows @ (M - inertia)


def _between(matrix: Matrix, labels: Array) -> Matrix:
    """The entries whose row and column have different labels."""
    entries = sparse.coo_array(matrix)
    chosen = (labels[entries.row] != labels[entries.col]) & (entries.data != 0)
    return sparse.csr_array((entries.data[chosen], (entries.row[chosen], entries.col[chosen])), shape=matrix.shape)
