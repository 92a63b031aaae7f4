"""The small model that a basis gives."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mor_cli.linalg.arrays import EPS, Array, Matrix, adjoint, is_diagonal, is_symmetric, norm
from mor_cli.linalg.extended import DoubleDouble, wide_product
from mor_cli.linalg.normal_modes import normal_modes, rigid_modes, stiffness_rounding
from mor_cli.linalg.sparse.subspace import Subspace
from mor_cli.linalg.weighted_sums import weighted_sum
from mor_cli.models.mechanical import Mechanical
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.large.ritz import RitzModes, ritz_modes, without_massless
from mor_cli.response import Samples
from mor_cli.response.sparse.operators import ModelOperator, StructureOperator
from mor_cli.tolerances import ENTRY_ROUNDING

# Directions with less than this share of the mesh's stiffness would lose half their digits, and are projected in
# extended precision.
_SLOW = 1e-7
# A projected mass matrix up to this condition number is moved to the right-hand side.
_WORST_MASS = 1e9
# So many of the slowest modes are examined on the stored stiffness: four free bodies.
_MOST_RIGID = 24
# A projected mass matrix this near to the identity is taken for it.
_UNIT_MASS = 1e-11
# Rounding is taken to move a pole at zero this many times as far as its first-order estimate.
_SCATTER_MARGIN = 5

# From a model with E to an ordinary one and its left and right bases, or to None.
Condenser = Callable[[StateSpace], tuple[Realization, Array, Array] | None]


@dataclass(frozen=True)
class Galerkin:
    """The small model Uᴴ K(s) U for U = `basis`·`rotation`. For a symmetric K, U holds Ritz modes, slowest first."""

    operator: ModelOperator
    basis: Array
    rotation: Array
    terms: list[Array]
    dt: float
    # How many of the first directions are so soft that the rounding of the mesh's stiffness shows in them.
    slow: int
    # How many of the first Ritz modes have no stiffness but the rounding of the stored one.
    rigid: int = 0
    # How many of the last directions have neither mass nor damping.
    static: int = 0
    # Where only a band matters, the way from a model with E to an ordinary one that is the same there.
    within_band: Condenser | None = None

    @classmethod
    def of(cls, operator: ModelOperator, subspace: Subspace, dt: float, accurately: bool) -> "Galerkin":
        """The projection onto the subspace as it is now. O(k³), and O(n·k) for each slow direction.

        Vᴴ K V in doubles is wrong by ε‖K‖, which is all of a rigid-body mode's stiffness. `accurately` recomputes the
        slow directions in extended precision, which a slender free body needs.
        """
        degree, basis = operator.degree, subspace.basis
        scale = operator.speed**degree
        rotation, terms, modes = _slowest_first(operator, subspace.terms[: degree + 1], dt)
        stiffnesses, masses = (abs(term.diagonal()) for term in (_at_dc(terms, dt), terms[-1]))
        slow = int(np.count_nonzero(stiffnesses < _SLOW * scale * masses))
        rigid = 0
        if modes and slow and not dt and (stored := operator.stored_term(0)) is not None:
            first = slice(min(_MOST_RIGID, slow + 1, int(modes.masses.sum())))
            rigid = int(rigid_modes(stored, modes.stiffnesses[first], basis @ rotation[:, first], scale).sum())
            terms[0][:rigid] = 0
        if accurately and slow:
            terms = _with_accurate_border(operator, terms, basis, rotation, slow)
        terms += [adjoint(rotation) @ term @ rotation for term in subspace.terms[degree + 1 :]]
        terms = [(term + adjoint(term)) / 2 if is_so else term for term, is_so in zip(terms, operator.symmetries)]
        terms, losses = terms[: degree + 1], terms[degree + 1 :]
        if operator.modal_damping:
            terms[1] = terms[1] + _modal_damping(operator.modal_damping, terms[2], terms[0], rigid)
        for loss in losses:
            terms[0] = terms[0] + 1j * loss
        return cls(operator, basis, rotation, terms, dt, slow, rigid, modes.static if modes else 0)

    @cached_property
    def ports(self) -> tuple[Array, list[Array]]:
        """The projected B, and the projected coefficients of C(s)."""
        inputs, outputs = self.operator.B, self.operator.outputs
        touched = np.flatnonzero(np.vstack([inputs.T, *outputs]).any(axis=0))
        rows = touched if 2 * len(touched) < len(inputs) else slice(None)
        basis = self.basis[rows]
        B = adjoint(self.rotation) @ (adjoint(basis) @ inputs[rows])
        return B, [C[:, rows] @ basis @ self.rotation for C in outputs]

    @cached_property
    def _has_unit_mass(self) -> bool:
        return np.allclose(self.terms[-1], np.eye(len(self.rotation)), rtol=0, atol=_UNIT_MASS)

    @cached_property
    def _inverse_mass(self) -> Array | None:
        mass = self.terms[-1]
        if self._has_unit_mass:
            return np.eye(len(mass))
        return np.linalg.inv(mass) if np.linalg.cond(mass) < _WORST_MASS else None

    @cached_property
    def _condensed(self) -> tuple[Realization, Array, Array] | None:
        """An ordinary model and its left and right bases, where the projected mass is too near singular to invert."""
        (B, outputs), mass = self.ports, self.terms[-1]
        if self.operator.degree == 2 and is_diagonal(mass) and not mass[-1, -1] and not outputs[1].any():
            structure = Mechanical(
                mass, self.terms[1], self.terms[0], B, outputs[0], outputs[1], self.operator.constant
            )
            return without_massless(structure, self.static)
        return self.within_band(self._projected) if self.within_band and self._inverse_mass is None else None

    @cached_property
    def model(self) -> StateSpace:
        """The small model in first order, without E wherever that is safe."""
        return StateSpace(*self._condensed[0]) if self._condensed else self._projected

    @cached_property
    def _projected(self) -> StateSpace:
        (B, outputs), terms, D = self.ports, self.terms, self.operator.constant
        if self._has_unit_mass:
            terms = [*terms[:-1], np.eye(len(B))]
        elif self._inverse_mass is not None:
            B, terms = self._inverse_mass @ B, [*(self._inverse_mass @ term for term in terms[:-1]), np.eye(len(B))]
        if self.operator.degree == 1:
            return StateSpace(-terms[0], B, outputs[0], D, terms[1], dt=self.dt)
        return StateSpace(*Mechanical(terms[2], terms[1], terms[0], B, outputs[0], outputs[1], D).first_order())

    def structure(self) -> tuple[Mechanical, Array]:
        """The small model in second order, and the displacements that its coordinates stand for."""
        assert isinstance(self.operator, StructureOperator)
        (B, (Cp, Cv)), (K, damping, M) = self.ports, self.terms
        shapes = self.operator.displacements(self.basis @ self.rotation)
        return Mechanical(M, damping, K, B, Cp, Cv, self.operator.constant), shapes

    def at(self, points: Array) -> Samples:
        """The transfer function. In these coordinates K(s) is graded and nearly diagonal, so doubles are enough."""
        (B, outputs), D = self.ports, self.operator.constant
        samples = Samples.unknown(len(points), D.shape, is_direct=False)
        is_arrow = all(is_diagonal(term[self.slow :, self.slow :]) for term in self.terms)
        solve: Callable[..., Array] = partial(_solve_arrow, self.slow) if is_arrow else np.linalg.solve
        for k in np.flatnonzero(np.isfinite(points)):
            powers = points[k] ** np.arange(len(self.terms))
            matrix, C = weighted_sum(powers, self.terms), weighted_sum(powers, outputs)
            with suppress(np.linalg.LinAlgError):
                X = solve(matrix, B)
                samples.values[k] = C @ X + D
                rounding = EPS * norm(np.abs(C) @ np.abs(X))
                samples.uncertainty[k] = samples.sensitivity[k] = samples.normwise[k] = rounding
                if self.slow:  # the rounding of the mesh's stiffness moves those
                    Y = solve(adjoint(matrix), adjoint(C))
                    samples.normwise[k] += EPS * self.operator.speed**self.operator.degree * norm(X) * norm(Y)
        return samples

    def test_vectors(self, left: Array) -> Array:
        """From a left basis of `model` to one of the projected equations, with their mass matrix."""
        if self._condensed:
            return self._condensed[1] @ left
        if self._inverse_mass is None:
            return left
        count = len(self.rotation)
        return np.vstack([left[:-count], adjoint(self._inverse_mass) @ left[-count:]])

    def states(self, right: Array) -> Array:
        """From a right basis of `model` to one of the projected equations."""
        return self._condensed[2] @ right if self._condensed else right

    def embed(self, left: Array, right: Array) -> tuple[Array, Array]:
        """From bases of `model` to bases in the large model's own coordinates."""
        return self.operator.embed(self.basis @ self.rotation, self.test_vectors(left), self.states(right))

    def scatter(self) -> float:
        """How far from zero rounding in the stored stiffness can put the pole of a rigid-body mode or integrator."""
        stiffness = self.operator.stored_term(0)
        if stiffness is None:
            return _SCATTER_MARGIN * ENTRY_ROUNDING * self.operator.speed
        count = max(1, min(_MOST_RIGID, self.slow + 1, int(np.count_nonzero(self.terms[-1].diagonal()))))
        masses = np.maximum(np.abs(self.terms[-1].diagonal()[:count]), 1e-300)
        shapes = self.basis @ self.rotation[:, :count] / np.sqrt(masses)
        noise = float(stiffness_rounding(stiffness, shapes[:, :1])[0])
        if self.operator.degree == 1:
            return noise
        squares = self.terms[0].diagonal()[:count].real / masses
        damping = abs(self.terms[1][0, 0]) / masses[0]
        noise = np.abs(squares[rigid_modes(stiffness, squares, shapes, self.operator.speed**2)]).max(initial=noise)
        # The small root of s² + damping·s − noise; or both roots, where they cannot be told apart.
        return 2 * noise / damping if damping**2 > 16 * noise else _SCATTER_MARGIN * np.sqrt(noise)

    def eigen_residuals(self, vectors: Array, block: Array, is_adjoint: bool = False) -> Array:
        """Σ K_j X Λʲ for an invariant subspace X of the small model, on which its state matrix is Λ = `block`."""
        shapes = self.basis @ (self.rotation @ vectors)
        powers = range(self.operator.degree + 1)
        return np.sum(
            [self.operator.term(j, shapes, is_adjoint) @ np.linalg.matrix_power(block, j) for j in powers], axis=0
        )


def _at_dc(terms: list[Array], dt: float) -> Array:
    """K(0), or K(1) in discrete time."""
    return terms[0] + terms[1] if dt else terms[0]


def _slowest_first(
    operator: ModelOperator, terms: list[Array], dt: float
) -> tuple[Array, list[Array], RitzModes | None]:
    """A change of coordinates that puts the softest directions first, the terms in them, and the Ritz modes if any."""
    degree, static, modes = operator.degree, _at_dc(terms, dt), None
    if operator.symmetries[0] and operator.symmetries[degree]:
        modes = ritz_modes(static, terms[-1], terms[1] if degree == 2 else None, operator.speed)
    if modes is None:
        rotation = _graded_rotation(static, terms[1] if degree == 1 else None)
        return rotation, [adjoint(rotation) @ term @ rotation for term in terms], None
    damping = [adjoint(modes.shapes) @ term @ modes.shapes for term in terms[1:-1]]
    if operator.rayleigh:
        damping = [np.diag(term.diagonal()) for term in damping]
    stiffness = np.diag(modes.stiffnesses - 1 if dt else modes.stiffnesses)
    return modes.shapes, [stiffness, *damping, np.diag(modes.masses)], modes


def _with_accurate_border(
    operator: ModelOperator, terms: list[Array], basis: Array, rotation: Array, count: int
) -> list[Array]:
    """The terms with their first `count` rows and columns from products in extended precision. The mass needs none."""
    directions, terms = DoubleDouble.of(basis @ rotation[:, :count]), list(terms)

    def border(matrix: Matrix) -> Array:
        return adjoint(rotation) @ (adjoint(basis) @ wide_product(matrix, directions, 1).high)

    for power in range(operator.degree):
        if (matrix := operator.stored_term(power)) is None:
            continue
        columns = border(matrix)
        rows = columns if operator.is_symmetric else border(adjoint(matrix))
        terms[power] = term = terms[power].astype(columns.dtype)
        term[:count], term[:, :count] = adjoint(rows), columns
    return terms


def _solve_arrow(head: int, matrix: Array, loads: Array) -> Array:
    """Solve with a matrix that is diagonal beyond its first `head` rows and columns, by their Schur complement."""
    if not (pivots := matrix.diagonal()[head:, None]).all():
        raise np.linalg.LinAlgError
    across, rest = matrix[head:, :head] / pivots, loads[head:] / pivots
    first = np.linalg.solve(
        matrix[:head, :head] - matrix[:head, head:] @ across, loads[:head] - matrix[:head, head:] @ rest
    )
    return np.vstack([first, rest - across @ first])


def _modal_damping(ratio: float, M: Array, K: Array, rigid: int) -> Array:
    """The damping 2·ratio·ω of each Ritz mode. As the basis grows, it converges to that of the true modes."""
    if is_diagonal(M) and is_diagonal(K):
        return np.diag(2 * ratio * np.sqrt((K.diagonal() * M.diagonal()).real.clip(min=0)))
    squares, shapes, is_rigid, _ = normal_modes(M, K)
    is_rigid[:rigid] = True
    weighted = M @ shapes * np.sqrt(2 * ratio * np.sqrt(squares.clip(min=0)) * ~is_rigid)
    return weighted @ adjoint(weighted)


def _graded_rotation(static: Array, mass: Array | None) -> Array:
    """The directions of least stiffness first. A congruence to E = I keeps A + Aᴴ as it is, where E⁻¹A would not."""
    rotation = adjoint(np.linalg.svd(static)[2])[:, ::-1]
    if mass is None or not is_symmetric(mass):
        return rotation
    values = np.linalg.eigvalsh(mass)
    if not values[-1] < _WORST_MASS * values[0]:
        return rotation
    return rotation @ adjoint(np.linalg.inv(np.linalg.cholesky(adjoint(rotation) @ mass @ rotation)))
