"""A large model as K(s) = Σ weight(s)·term, which is what a projection works on, and the way back to its states."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, Matrix, adjoint, is_symmetric, nonzeros, padded, power_of_two
from mor_cli.linalg.factorization import LU, well_conditioned_lu
from mor_cli.linalg.normal_modes import rayleigh_coefficients
from mor_cli.linalg.scaling import scaled
from mor_cli.linalg.sparse.direct import Pattern
from mor_cli.linalg.sparse.factor_cache import Factors
from mor_cli.linalg.sparse.subspace import Operator
from mor_cli.linalg.weighted_sums import weighted_sum
from mor_cli.models.mechanical import Mechanical
from mor_cli.models.systems import StateSpace
from mor_cli.response.sparse.constrained_pencil import ConstrainedPencil, LeadingBlock
from mor_cli.runtime.errors import UnsupportedStructure
from mor_cli.tolerances import REGULAR_CONDITION, SINGULAR_CONDITION

# An undamped structure is resolved as sharply as one with this damping ratio.
_LEAST_DAMPING = 2e-3


class ModelOperator(Operator, Protocol):
    """`speed` is about that of the fastest poles. `constant` is the feedthrough."""

    speed: float
    constant: Array
    modal_damping: float
    # Whether each term is Hermitian.
    symmetries: list[bool]

    @property
    def has_constraints(self) -> bool: ...

    def stored_term(self, power: int) -> Matrix:
        """K_j as a matrix; None if constraints keep it from being formed."""

    def embed(self, basis: Array, left: Array, right: Array) -> tuple[Array, Array]:
        """From bases of the projected first-order model to the model's own coordinates."""


class FirstOrderOperator:
    """K(s) = sE − A, on the states that satisfy the constraints."""

    degree = 1
    modal_damping = 0.0
    rayleigh = None

    def __init__(self, model: StateSpace, pencil: ConstrainedPencil) -> None:
        self.pencil = pencil
        self.is_real = model.is_real
        self.B, self.outputs = pencil.B, [pencil.C]
        self.constant = model.D + sum(pencil.markov[:1])
        E, A = pencil.matrices
        self.symmetries = [is_symmetric(matrix) and not pencil.has_multipliers for matrix in (A, E)]
        self.is_symmetric = all(self.symmetries)
        ratios = abs(A).sum(axis=1)[: pencil.size] / np.maximum(abs(E).sum(axis=1)[: pencil.size], 1e-300)
        self.speed = 1.0 if model.is_discrete else float(np.median(ratios)) or 1.0

    def term(self, power: int, vectors: Array, adjoint: bool = False) -> Array:
        return self.pencil.mass(vectors, adjoint) if power else -self.pencil.stiffness(vectors, adjoint)

    def weights(self, points: Array) -> Array:
        return np.column_stack([np.ones(len(points)), points])

    @property
    def has_constraints(self) -> bool:
        return len(self.B) < self.pencil.matrices[1].shape[0]

    def stored_term(self, power: int) -> Matrix:
        E, A = self.pencil.matrices
        if self.has_constraints:
            return None
        return E if power else -A

    def factorize(self, point: complex) -> Factors:
        return self.pencil.factorize(-point)

    def admissible(self, vectors: Array) -> Array:
        return self.pencil.admissible(vectors)

    def embed(self, basis: Array, left: Array, right: Array) -> tuple[Array, Array]:
        return self.pencil.embed(basis @ left, basis @ right)


class StructureOperator:
    """K(s) = s² M + s·damping + K, on the displacements with G q = 0. The order is never doubled.

    A loss factor is a fourth real term with the weight i, so that the basis stays real. Degrees of freedom with no mass
    or damping, such as electric potentials, follow the others statically; their own flexibility is in `constant`. Each
    degree of freedom is scaled to about unit mass.
    """

    degree = 2

    def __init__(self, model: StateSpace, structure: Mechanical, condenses_ports: bool = True) -> None:
        structure = structure._replace(
            **{name: sparse.csc_array(getattr(structure, name)) for name in ("M", "damping", "K")}
        )
        M, damping, K, B, Cp, Cv, self.constant, self.modal_damping = structure
        self.is_real = model.is_real or structure.has_loss_factor
        self._states, self._size = model.order, model.order - structure.size
        self._stand_in_damping = self.modal_damping or (_LEAST_DAMPING if structure.is_undamped else 0.0)
        # A degree of freedom with no mass, damping or stiffness of its own is a Lagrange multiplier.
        is_multiplier = (M.diagonal() == 0) & (damping.diagonal() == 0) & (K.diagonal() == 0)
        self._moving = np.flatnonzero(~is_multiplier)
        self._G = None
        if is_multiplier.any():
            self._G = _constraints(structure, is_multiplier)
            M, damping, K = (matrix[self._moving][:, self._moving] for matrix in (M, damping, K))
        masses, stiffnesses = np.abs(M.diagonal()), np.abs(K.diagonal())
        if not masses.any():
            raise UnsupportedStructure("it has no mass")
        self.speed = float(np.sqrt(np.median(stiffnesses[masses > 0] / masses[masses > 0]))) or 1.0
        self._scales = power_of_two(np.where(masses > 0, masses, stiffnesses / self.speed**2) ** 0.5) ** -1
        terms = (K.real, damping, M, K.imag) if structure.has_loss_factor else (K, damping, M)
        self._terms = [scaled(matrix, self._scales, self._scales).tocsr() for matrix in terms]
        self.B = self._scales[:, None] * B[self._moving]
        self.outputs = [C[:, self._moving] * self._scales for C in (Cp, Cv)]
        self.symmetries = list(map(is_symmetric, self._terms))
        self.is_symmetric = all(self.symmetries)
        self.pattern: Pattern | None = None
        # The massless rows, their equations, and the factors of their own block.
        self._static: tuple[Array, Matrix, LU] | None = None
        if self._G is None:
            self.pattern = Pattern(sum(map(abs, self._terms[1:]), abs(self._terms[0])))
            if condenses_ports:
                self._condense_ports()
            return
        self._G = self._G @ sparse.diags_array(self._scales)
        self._normal = well_conditioned_lu(sparse.csc_array(self._G @ adjoint(self._G)), REGULAR_CONDITION)
        if self._normal is None:
            raise UnsupportedStructure("its constraints are not independent")

    def term(self, power: int, vectors: Array, adjoint: bool = False) -> Array:
        matrix = self._terms[power]
        return (matrix.conj().T if adjoint and not self.is_symmetric else matrix) @ vectors

    def weights(self, points: Array) -> Array:
        """These steer the basis. Where the damping is no matrix, a loss of the same size in M stands in for it."""
        inertia = points**2 * (1 - 2j * self._stand_in_damping * np.sign(points.imag))
        return np.column_stack([np.ones(len(points)), points, inertia, np.full(len(points), 1j)])[:, : len(self._terms)]

    def stored_term(self, power: int) -> Matrix:
        return self._terms[power]

    @property
    def has_constraints(self) -> bool:
        return self._G is not None

    @cached_property
    def rayleigh(self) -> tuple[float, float] | None:
        K, damping, M = self._terms[:3]
        return rayleigh_coefficients(M, damping, K)

    def undamped_solver(self, factors: Factors, point: float) -> tuple[Callable[[Array], Array], float]:
        """A solver for K + σM, and σ. With Rayleigh damping the factors of K(point) are that already."""
        if self.rayleigh is None:
            return self._factored(self._terms[0] + point**2 * self._terms[2]).solve, point**2
        alpha, beta = self.rayleigh
        weight = 1 + beta * point
        return lambda load: weight * factors.solve(load), (point**2 + alpha * point) / weight

    def _condense_ports(self) -> None:
        """Move loads and sensors from the massless degrees of freedom to the others, which leaves G as it is.

        The electrodes of a piezoelectric part need this, or the basis would have to hold directions without mass.
        """
        K, others = self._terms[0], sum((abs(term) for term in self._terms[2:]), abs(self._terms[1]))
        rows = np.flatnonzero((others.sum(axis=0) + others.sum(axis=1) == 0) & (K.diagonal() != 0))
        if not rows.size or self.outputs[1][:, rows].any():
            return
        if (factors := well_conditioned_lu(K[rows][:, rows].tocsc(), SINGULAR_CONDITION)) is None:
            return
        self._static = rows, K[rows], factors
        deflection = factors.solve(self.B[rows])
        seen = adjoint(factors.solve(adjoint(self.outputs[0][:, rows]), True))
        self.constant = self.constant + self.outputs[0][:, rows] @ deflection
        self.B, self.outputs[0] = self.B - K[:, rows] @ deflection, self.outputs[0] - seen @ K[rows]
        self.B[rows], self.outputs[0][:, rows] = 0, 0

    def factorize(self, point: complex) -> Factors:
        """At a real point a loss factor is left out, so that the factors stay real."""
        weights = (1, point, point**2, 1j) if point.imag else (1, point.real, point.real**2)
        return self._factored(weighted_sum(weights, self._terms))

    def _factored(self, matrix: Matrix) -> Factors:
        """The factors of the matrix bordered by the constraints, [matrix Gᴴ; G 0]."""
        if self._G is not None:
            matrix = sparse.block_array([[matrix, adjoint(self._G)], [self._G, None]])
        return LeadingBlock(LU(sparse.csc_array(matrix), pattern=self.pattern), len(self.B))

    def admissible(self, vectors: Array) -> Array:
        """The vectors with their massless degrees of freedom in equilibrium, and projected onto G q = 0."""
        if self._static:
            rows, equations, factors = self._static
            vectors = vectors.copy()
            vectors[rows] -= factors.solve(equations @ vectors)
        if self._G is None or self._normal is None:
            return vectors
        return vectors - adjoint(self._G) @ self._normal.solve(self._G @ vectors)

    def unit_loads(self, rows: Array) -> Array:
        """A unit load on each of these degrees of freedom of the model."""
        return (self._moving[:, None] == rows) * self._scales[:, None]

    def displacements(self, basis: Array) -> Array:
        """The basis in the model's own degrees of freedom."""
        shapes = np.zeros((self._size, basis.shape[1]), basis.dtype)
        shapes[self._moving] = self._scales[:, None] * basis
        return shapes

    def embed(self, basis: Array, left: Array, right: Array) -> tuple[Array, Array]:
        shapes, count = self.displacements(basis), basis.shape[1]
        dual = np.linalg.solve(adjoint(shapes) @ shapes, left[:count])
        W = np.vstack([shapes @ dual, shapes @ left[count:]])
        V = np.vstack([shapes @ right[:count], shapes @ right[count:]])
        return padded(W, self._states), padded(V, self._states)


def _constraints(structure: Mechanical, is_multiplier: Array) -> Matrix:
    """G, if the multipliers only enforce G q = 0 and no port touches them."""
    moving, bound = np.flatnonzero(~is_multiplier), np.flatnonzero(is_multiplier)
    G, forces = structure.K[bound][:, moving], adjoint(structure.K[moving][:, bound])
    is_ideal = not nonzeros(G - forces) or not nonzeros(G + forces)
    others = [structure.K[bound][:, bound], structure.B[bound], structure.Cp[:, bound], structure.Cv[:, bound]]
    others += [side for matrix in structure[:2] for side in (matrix[bound], matrix[:, bound])]
    if not is_ideal or any(map(nonzeros, others)):
        raise UnsupportedStructure("its constraints move, are not ideal, or have their forces among the outputs")
    return G
