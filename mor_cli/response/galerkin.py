"""The small model that a basis gives."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mor_cli.linalg.arrays import EPS, Array, adjoint, is_diagonal, is_symmetric, norm
from mor_cli.linalg.extended import Wide, wide_product
from mor_cli.linalg.sparse.subspace import Subspace
from mor_cli.models.mechanical import Mechanical
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.poles.modes import normal_modes
from mor_cli.poles.verdict import rigid_modes, stiffness_rounding
from mor_cli.response.operators import ModelOperator, StructureOperator
from mor_cli.response.protocol import Samples
from mor_cli.response.ritz import ritz_modes, without_massless
from mor_cli.tolerances import ENTRY_ROUNDING

# Directions with less than this share of the mesh's stiffness would lose half their digits, and are projected in
# extended precision.
_SLOW = 1e-7
# A projected mass matrix up to this condition number is moved to the right-hand side.
_WORST_MASS = 1e9
# So many of the slowest modes are examined on the stored stiffness: four free bodies.
_MOST_RIGID = 24
# From a model with E to an ordinary one and its left and right bases, or to None.
Condenser = Callable[[StateSpace], tuple[Realization, Array, Array] | None]


@dataclass(frozen=True)
class Galerkin:
    """The operator projected onto V·`rotation`: onto its Ritz modes, slowest first, if it is symmetric."""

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
        """Vᴴ K V in doubles is wrong by ε‖K‖, which is all of a rigid-body mode's stiffness: hence `accurately`."""
        degree, basis, scale = operator.degree, subspace.basis, operator.speed**operator.degree
        terms, loss = subspace.terms[: degree + 1], subspace.terms[degree + 1 :]
        static, modes = terms[0] + terms[1] if dt else terms[0], None
        if operator.symmetries[0] and operator.symmetries[degree]:
            modes = ritz_modes(static, terms[-1], terms[1] if degree == 2 else None, operator.speed)
        if modes:
            rotation = modes.shapes
            damping = [adjoint(rotation) @ term @ rotation for term in terms[1:-1]]
            damping = [np.diag(term.diagonal()) if operator.rayleigh else term for term in damping]
            terms = [np.diag(modes.stiffnesses - bool(dt)), *damping, np.diag(modes.masses)]
        else:
            rotation = _graded_rotation(static, terms[1] if degree == 1 else None)
            terms = [adjoint(rotation) @ term @ rotation for term in terms]
        stiffnesses, masses = (abs(term.diagonal()) for term in (terms[0] + terms[1] if dt else terms[0], terms[-1]))
        count = int(np.count_nonzero(stiffnesses < _SLOW * scale * masses))
        rigid = 0
        if modes and count and not dt and (stored := operator.stored_term(0)) is not None:
            first = slice(min(_MOST_RIGID, count + 1, int(modes.masses.sum())))
            rigid = int(rigid_modes(stored, modes.stiffnesses[first], basis @ rotation[:, first], scale).sum())
            terms[0][:rigid] = 0
        slow = Wide.of(basis @ rotation[:, :count]) if accurately and count else None
        for power, term in enumerate(terms[:-1]):
            if slow is None or (matrix := operator.stored_term(power)) is None:
                continue

            columns = adjoint(rotation) @ (adjoint(basis) @ wide_product(matrix, slow, 1).high)
            rows = columns
            if not operator.is_symmetric:
                rows = adjoint(rotation) @ (adjoint(basis) @ wide_product(adjoint(matrix), slow, 1).high)
            terms[power] = term = term.astype(columns.dtype)
            term[:count], term[:, :count] = adjoint(rows), columns

        terms += [adjoint(rotation) @ term @ rotation for term in loss]
        terms = [(term + adjoint(term)) / 2 if is_so else term for term, is_so in zip(terms, operator.symmetries)]
        terms, loss = terms[: operator.degree + 1], terms[operator.degree + 1 :]
        if operator.modal_damping:
            terms[1] = terms[1] + _modal_damping(operator.modal_damping, terms[2], terms[0], rigid)
        for term in loss:
            terms[0] = terms[0] + 1j * term
        return cls(operator, basis, rotation, terms, dt, count, rigid, modes.static if modes else 0)

    @cached_property
    def ports(self) -> tuple[Array, list[Array]]:
        B = adjoint(self.rotation) @ (adjoint(self.basis) @ self.operator.B)
        return B, [C @ self.basis @ self.rotation for C in self.operator.outputs]

    @cached_property
    def _has_unit_mass(self) -> bool:
        return np.allclose(self.terms[-1], np.eye(len(self.rotation)), rtol=0, atol=1e-11)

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
            point = points[k]
            matrix, C = (sum(point**power * each for power, each in enumerate(side)) for side in (self.terms, outputs))
            with suppress(np.linalg.LinAlgError):
                X = solve(matrix, B)
                samples.values[k] = C @ X + D
                samples.uncertainty[k] = samples.sensitivity[k] = samples.normwise[k] = EPS * norm(
                    np.abs(C) @ np.abs(X)
                )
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
        """Likewise from a right basis."""
        return self._condensed[2] @ right if self._condensed else right

    def embed(self, left: Array, right: Array) -> tuple[Array, Array]:
        return self.operator.embed(self.basis @ self.rotation, self.test_vectors(left), self.states(right))

    def scatter(self) -> float:
        """How far from zero rounding in the stored stiffness can put the pole of a rigid-body mode or integrator."""
        stiffness = self.operator.stored_term(0)
        if stiffness is None:
            return 5 * ENTRY_ROUNDING * self.operator.speed
        count = max(1, min(_MOST_RIGID, self.slow + 1, int(np.count_nonzero(self.terms[-1].diagonal()))))
        masses = np.maximum(np.abs(self.terms[-1].diagonal()[:count]), 1e-300)
        mass, shapes = masses[0], self.basis @ self.rotation[:, :count] / np.sqrt(masses)
        noise = float(stiffness_rounding(stiffness, shapes[:, :1])[0])
        if self.operator.degree == 1:
            return noise
        squares, damping = self.terms[0].diagonal()[:count].real / masses, abs(self.terms[1][0, 0]) / mass
        noise = np.abs(squares[rigid_modes(stiffness, squares, shapes, self.operator.speed**2)]).max(initial=noise)
        # The small root of s² + damping·s − noise; or both roots, where they cannot be told apart.
        return 2 * noise / damping if damping**2 > 16 * noise else 5 * np.sqrt(noise)

    def eigen_residuals(self, vectors: Array, block: Array, is_adjoint: bool = False) -> Array:
        """Σ K_j X Λʲ for an invariant subspace X of the small model, on which its state matrix is Λ = `block`."""
        shapes = self.basis @ (self.rotation @ vectors)
        powers = range(self.operator.degree + 1)
        return np.sum(
            [self.operator.term(j, shapes, is_adjoint) @ np.linalg.matrix_power(block, j) for j in powers], axis=0
        )


def _solve_arrow(head: int, matrix: Array, loads: Array) -> Array:
    """For a matrix that is diagonal beyond its first `head` rows and columns."""
    if not (pivots := matrix.diagonal()[head:, None]).all():
        raise np.linalg.LinAlgError
    across, rest = matrix[head:, :head] / pivots, loads[head:] / pivots
    first = np.linalg.solve(
        matrix[:head, :head] - matrix[:head, head:] @ across, loads[:head] - matrix[:head, head:] @ rest
    )
    return np.vstack([first, rest - across @ first])


def _modal_damping(ratio: float, M: Array, K: Array, rigid: int) -> Array:
    """The ratio is given to each Ritz mode. As the basis grows, that converges to the damping of the true modes."""
    if is_diagonal(M) and is_diagonal(K):
        return np.diag(2 * ratio * np.sqrt((K.diagonal() * M.diagonal()).real.clip(min=0)))
    squares, shapes, is_rigid, _ = normal_modes(M, K)
    is_rigid[:rigid] = True
    weighted = M @ shapes * np.sqrt(2 * ratio * np.sqrt(squares.clip(min=0)) * ~is_rigid)
    return weighted @ adjoint(weighted)


def _graded_rotation(static: Array, mass: Array | None) -> Array:
    """The directions of least stiffness first. A congruence to E = I keeps A + Aᴴ as it is, where E⁻¹A would not."""
    rotation = adjoint(np.linalg.svd(static)[2])[:, ::-1]
    if mass is None or not is_symmetric(mass) or not (values := np.linalg.eigvalsh(mass))[-1] < _WORST_MASS * values[0]:
        return rotation
    return rotation @ adjoint(np.linalg.inv(np.linalg.cholesky(adjoint(rotation) @ mass @ rotation)))
