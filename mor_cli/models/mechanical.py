"""A structure: its mass, damping and stiffness, and the way to and from its first-order matrices."""

from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, Matrix, adjoint, best_storage, dense, is_identity, is_symmetric, nonzeros
from mor_cli.linalg.factorization import matching_storage
from mor_cli.models.systems import StateSpace
from mor_cli.runtime.resources import require_memory

# Finding all modes holds about ten full matrices of doubles.
_MODAL_BYTES_PER_ENTRY = 80


class Mechanical(NamedTuple):
    """M q'' + damping q' + K q = B u, y = Cp q + Cv q' + D u.

    A loss factor is the imaginary part of K. `modal_damping` is a ratio that every mode has on top of `damping`.
    """

    M: Matrix
    damping: Matrix
    K: Matrix
    B: Array
    Cp: Array
    Cv: Array
    D: Array
    modal_damping: float = 0.0

    @property
    def size(self) -> int:
        return len(self.B)

    @property
    def has_loss_factor(self) -> bool:
        return np.iscomplexobj(self.K) and not any(
            map(np.iscomplexobj, (self.M, self.damping, self.B, self.Cp, self.Cv))
        )

    @property
    def is_undamped(self) -> bool:
        """Whether nothing dissipates energy. Gyroscopic terms, which are the skew part of `damping`, do not."""
        return not (self.modal_damping or np.iscomplexobj(self.K) or nonzeros(self.damping + adjoint(self.damping)))

    @property
    def stiffness(self) -> Matrix:
        """K without its loss factor."""
        return self.K.real if self.has_loss_factor else self.K

    @property
    def has_normal_modes(self) -> bool:
        return is_symmetric(self.M) and is_symmetric(self.stiffness)

    @property
    def boundary(self) -> Array:
        """The degrees of freedom that a port touches."""
        return np.flatnonzero(self.B.any(axis=1) | self.Cp.any(axis=0) | self.Cv.any(axis=0))

    def with_explicit_damping(self) -> "Mechanical":
        """Modal damping as the full matrix M Φ diag(2ζω) Φᵀ M, for the M-orthonormal modes Φ. O(n³)."""
        if not self.modal_damping:
            return self
        # Every model is asked whether it is a structure, and few need the eigenvalue solvers that this brings in.
        from mor_cli.linalg.free_modes import are_free
        from mor_cli.linalg.normal_modes import normal_modes

        needed = _MODAL_BYTES_PER_ENTRY * self.size**2
        require_memory(needed, "modal damping as a matrix", "use --rayleigh, or reduce the model first")
        modes = normal_modes(dense(self.M), dense(self.stiffness))
        is_free = are_free(self.stiffness, modes.squares, modes.shapes)
        speeds = np.sqrt(np.where(is_free, 0, modes.squares.clip(min=0)))
        weighted = self.M @ modes.shapes * np.sqrt(2 * self.modal_damping * speeds)
        return self._replace(damping=dense(self.damping) + weighted @ adjoint(weighted), modal_damping=0.0)

    def project(self, left: Array, right: Array) -> "Mechanical":
        """The structure with the matrices Wᴴ M V and so on, for the bases W = `left` and V = `right`."""
        M, damping, K = (adjoint(left) @ (matrix @ right) for matrix in self[:3])
        return Mechanical(
            M, damping, K, adjoint(left) @ self.B, self.Cp @ right, self.Cv @ right, self.D, self.modal_damping
        )

    def first_order(self) -> tuple[Matrix, Array, Array, Array, Matrix]:
        """A, B, C, D and E for the states (q, q'): E = diag(I, M) and A = [0 I; −K −damping]."""
        identity = sparse.eye_array(self.size)
        M, damping, K = (sparse.csc_array(matrix) for matrix in self.with_explicit_damping()[:3])
        A = sparse.block_array([[None, identity], [-K, -damping]], format="csc")
        E = sparse.block_diag([identity, M])
        B, C = np.vstack([np.zeros(self.B.shape), self.B]), np.hstack([self.Cp, self.Cv])
        return best_storage(A), B, C, self.D, best_storage(E)


class Structure(StateSpace):
    """A model that keeps its M, K and damping law. Its first-order matrices are formed only if they are asked for."""

    mechanical: Mechanical
    # Of each degree of freedom, where the file has them: NODE:DIRECTION.
    dof_names: tuple[str, ...] = ()
    stores_second_order = True

    def __init__(self, mechanical: Mechanical) -> None:
        vars(self).update(mechanical=mechanical, D=mechanical.D, dt=0.0, input_names=(), output_names=())

    def __getattr__(self, name: str) -> Any:
        if name not in ("A", "B", "C", "E"):
            raise AttributeError(name)
        first_order = StateSpace(*self.mechanical.first_order())
        vars(self).update({role: getattr(first_order, role) for role in "ABCE"})
        return vars(self)[name]

    @property
    def order(self) -> int:
        return 2 * self.mechanical.size

    @property
    def is_real(self) -> bool:
        return not any(map(np.iscomplexobj, self.mechanical))

    @property
    def is_descriptor(self) -> bool:
        return not is_identity(self.mechanical.M)

    def storage(self) -> dict[str, Any]:
        _, damping, K = self.mechanical[:3]
        return {
            "sparse": sparse.issparse(best_storage(K)),
            "nonzeros": self.mechanical.size + nonzeros(K) + nonzeros(damping),
        }


class NoGramians(Enum):
    """What keeps a model from having Gramians."""

    UNDAMPED = "no damping"
    LOSS_FACTOR = "a loss factor"


def why_no_gramians(model: StateSpace) -> NoGramians | None:
    """The reason, if the form of a model shows that it has no Gramians; None for any other model."""
    if structure := mechanical_form(model):
        if structure.has_loss_factor:
            return NoGramians.LOSS_FACTOR
        return NoGramians.UNDAMPED if structure.is_undamped else None
    if model.is_discrete:
        return None
    is_skew = nonzeros(model.A) and not nonzeros(model.A + adjoint(model.A))
    return NoGramians.UNDAMPED if is_skew and (model.E is None or is_symmetric(model.E)) else None


def mechanical_form(model: StateSpace) -> Mechanical | None:
    """The second-order form of a continuous model with the states (q, q') or (q, q', λ); None if it has none.

    The first block of equations must say that the derivative of q is q', and E may hold nothing else but the mass.
    Lagrange multipliers λ become further degrees of freedom, with no mass or damping.
    """
    if isinstance(model, Structure):
        return model.mechanical
    if model.is_discrete or model.order < 2:
        return None
    # The first equation has its one entry at the first velocity, which tells how many positions there are.
    first_row = np.flatnonzero(dense(model.A[:1]))
    size = int(first_row[0]) if len(first_row) == 1 else 0
    if not 0 < 2 * size <= model.order or model.B[:size].any():
        return None
    A = sparse.csr_array(model.A)
    E = sparse.csr_array(matching_storage(model.E, A))
    picks_velocities = not nonzeros(A[:size] - sparse.eye_array(size, model.order, k=size))
    picks_positions = not nonzeros(E[:size] - sparse.eye_array(size, model.order))
    if not (picks_velocities and picks_positions):
        return None
    A, E = A[size:], E[size:]
    velocities = slice(size, 2 * size)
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
