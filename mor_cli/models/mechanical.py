"""The mass, damping and stiffness of a structure, found again in its first-order matrices."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, Matrix, adjoint, best_storage, dense, nonzeros
from mor_cli.linalg.factorization import matching_storage
from mor_cli.models.systems import StateSpace

NO_DAMPING = "the structure has no damping; add some with --rayleigh ALPHA,BETA or --modal-damping ZETA"


class Mechanical(NamedTuple):
    """M q'' + damping q' + K q = B u, y = Cp q + Cv q' + D u."""

    M: Matrix
    damping: Matrix
    K: Matrix
    B: Array
    Cp: Array
    Cv: Array
    D: Array

    @property
    def size(self) -> int:
        return len(self.B)

    def project(self, left: Array, right: Array) -> "Mechanical":
        M, damping, K = (adjoint(left) @ (matrix @ right) for matrix in self[:3])
        return Mechanical(M, damping, K, adjoint(left) @ self.B, self.Cp @ right, self.Cv @ right, self.D)

    def first_order(self) -> tuple[Matrix, Array, Array, Array, Matrix]:
        """A, B, C, D and E for the states (q, q')."""
        identity = sparse.eye_array(self.size)
        M, damping, K = (sparse.csc_array(matrix) for matrix in self[:3])
        A, E = sparse.block_array([[None, identity], [-K, -damping]], format="csc"), sparse.block_diag([identity, M])
        B, C = np.vstack([np.zeros(self.B.shape), self.B]), np.hstack([self.Cp, self.Cv])
        return best_storage(A), B, C, self.D, best_storage(E)


def mechanical_form(model: StateSpace) -> Mechanical | None:
    """The second-order form of a continuous model with the states (q, q') or (q, q', λ); None if it has none.

    Lagrange multipliers λ become further degrees of freedom, with no mass or damping.
    """
    if model.is_discrete or model.order < 2:
        return None
    first_row = np.flatnonzero(dense(model.A[:1]))
    size = int(first_row[0]) if len(first_row) == 1 else 0
    if not 0 < 2 * size <= model.order or model.B[:size].any():
        return None
    A = sparse.csr_array(model.A)
    E = sparse.csr_array(matching_storage(model.E, A))
    if nonzeros(A[:size] - sparse.eye_array(size, model.order, k=size)) or nonzeros(
        E[:size] - sparse.eye_array(size, model.order)
    ):
        return None
    A, E, velocities = A[size:], E[size:], slice(size, 2 * size)
    multipliers = model.order - 2 * size
    M, damping = E[:, velocities], -A[:, velocities]
    if nonzeros(E) != nonzeros(M[:size]):
        return None
    K = -(sparse.hstack([A[:, :size], A[:, 2 * size :]]) if multipliers else A[:, :size])
    for matrix in (M, damping):
        matrix.resize(K.shape)
    Cp, Cv = np.delete(model.C, velocities, axis=1), np.pad(model.C[:, velocities], ((0, 0), (0, multipliers)))
    return Mechanical(
        sparse.csc_array(M), sparse.csc_array(damping), sparse.csc_array(K), model.B[size:], Cp, Cv, model.D
    )
