"""The small model that a basis gives."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import EPS, Array, adjoint, is_symmetric, norm
from mor_cli.linalg.extended import Wide, wide_product
from mor_cli.linalg.sparse.subspace import Subspace
from mor_cli.models.mechanical import Mechanical
from mor_cli.models.systems import StateSpace
from mor_cli.poles.modes import normal_modes
from mor_cli.poles.verdict import rigid_modes, stiffness_rounding
from mor_cli.response.operators import ModelOperator, StructureOperator
from mor_cli.response.protocol import Samples
from mor_cli.tolerances import ENTRY_ROUNDING

# Directions with less than this share of the mesh's stiffness would lose half their digits, and are projected in
# extended precision.
_SLOW = 1e-7
# A projected mass matrix up to this condition number is moved to the right-hand side.
_WORST_MASS = 1e9
# Up to this one, the Ritz modes of a pencil make it diagonal to rounding, so it need not be rotated.
_BENIGN_MASS = 100
# So many of the slowest modes are examined on the stored stiffness: four free bodies.
_MOST_RIGID = 24


@dataclass(frozen=True)
class Galerkin:
    """The operator projected onto V·`rotation`: onto its Ritz modes, slowest first, if it is symmetric."""

    operator: ModelOperator
    basis: Array
    rotation: Array
    terms: list[Array]
    dt: float
    has_slow_modes: bool

    @classmethod
    def of(cls, operator: ModelOperator, subspace: Subspace, dt: float, accurately: bool) -> "Galerkin":
        """Vᴴ K V in doubles is wrong by ε‖K‖, which is all of a rigid-body mode's stiffness: hence `accurately`."""
        terms, loss, basis = (
            subspace.terms[: operator.degree + 1],
            subspace.terms[operator.degree + 1 :],
            subspace.basis,
        )
        static = terms[0] + terms[1] if dt else terms[0]
        has_modes = operator.symmetries[0] and operator.symmetries[operator.degree]
        mass_condition = _condition_if_definite(terms[-1]) if has_modes else np.inf
        if mass_condition < _WORST_MASS:
            values, rotation = la.eigh(static, terms[-1])
            slowest_first = np.argsort(np.abs(values))
            values, rotation = values[slowest_first], rotation[:, slowest_first]
            if operator.degree == 1 and mass_condition < _BENIGN_MASS and abs(values[0]) > _SLOW * operator.speed:
                diagonal_terms = [np.diag(values - bool(dt)), np.eye(len(values))]
                return cls(operator, basis, rotation, diagonal_terms, dt, has_slow_modes=False)
        else:
            rotation = adjoint(np.linalg.svd(static)[2])[:, ::-1]
            if operator.degree == 1 and is_symmetric(terms[1]) and _condition_if_definite(terms[1]) < _WORST_MASS:
                # A congruence to E = I keeps A + Aᴴ as it is, where multiplying by E⁻¹ would not.
                rotation = rotation @ adjoint(
                    np.linalg.inv(np.linalg.cholesky(adjoint(rotation) @ terms[1] @ rotation))
                )
        terms = [adjoint(rotation) @ term @ rotation for term in terms]
        stiffness = np.abs(
            (terms[0] + terms[1] if dt else terms[0]).diagonal() / np.maximum(abs(terms[-1].diagonal()), 1e-300)
        )
        count = int(np.count_nonzero(stiffness < _SLOW * operator.speed**operator.degree))
        slow = Wide.of(basis @ rotation[:, :count]) if accurately and count else None
        for power, term in enumerate(terms[:-1]):
            if slow is None or (matrix := operator.stored_term(power)) is None:
                continue

            columns = adjoint(rotation) @ (adjoint(basis) @ wide_product(matrix, slow, 1).high)
            rows = columns
            if not operator.is_symmetric:
                rows = adjoint(rotation) @ (adjoint(basis) @ wide_product(adjoint(matrix), slow, 1).high)
            term[:count], term[:, :count] = adjoint(rows), columns

        terms += [adjoint(rotation) @ term @ rotation for term in loss]
        terms = [(term + adjoint(term)) / 2 if is_so else term for term, is_so in zip(terms, operator.symmetries)]
        terms, loss = terms[: operator.degree + 1], terms[operator.degree + 1 :]
        if operator.modal_damping:
            terms[1] = terms[1] + _modal_damping(operator, terms, basis, rotation)
        for term in loss:
            terms[0] = terms[0] + 1j * term
        return cls(operator, basis, rotation, terms, dt, has_slow_modes=count > 0)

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
    def model(self) -> StateSpace:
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
        for k in np.flatnonzero(np.isfinite(points)):
            point = points[k]
            matrix, C = (sum(point**power * each for power, each in enumerate(side)) for side in (self.terms, outputs))
            with suppress(np.linalg.LinAlgError):
                X = np.linalg.solve(matrix, B)
                samples.values[k] = C @ X + D
                samples.uncertainty[k] = samples.sensitivity[k] = samples.normwise[k] = EPS * norm(
                    np.abs(C) @ np.abs(X)
                )
                if self.has_slow_modes:  # the rounding of the mesh's stiffness moves those
                    Y = np.linalg.solve(adjoint(matrix), adjoint(C))
                    samples.normwise[k] += EPS * self.operator.speed**self.operator.degree * norm(X) * norm(Y)
        return samples

    def test_vectors(self, left: Array) -> Array:
        """From a left basis of `model` to one of the projected equations, with their mass matrix."""
        if self._inverse_mass is None:
            return left
        count = len(self.rotation)
        return np.vstack([left[:-count], adjoint(self._inverse_mass) @ left[-count:]])

    def embed(self, left: Array, right: Array) -> tuple[Array, Array]:
        return self.operator.embed(self.basis @ self.rotation, self.test_vectors(left), right)

    def scatter(self) -> float:
        """How far from zero rounding in the stored stiffness can put the pole of a rigid-body mode or integrator."""
        stiffness = self.operator.stored_term(0)
        if stiffness is None:
            return 5 * ENTRY_ROUNDING * self.operator.speed
        count = _MOST_RIGID if self.has_slow_modes else 1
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


def _modal_damping(operator: ModelOperator, terms: list[Array], basis: Array, rotation: Array) -> Array:
    """The ratio is given to each Ritz mode. As the basis grows, that converges to the damping of the true modes."""
    modes = normal_modes(terms[2], terms[0])
    is_rigid, slowest = modes.is_rigid.copy(), basis @ (rotation @ modes.shapes[:, :_MOST_RIGID])
    is_rigid[:_MOST_RIGID] |= np.abs(modes.squares[:_MOST_RIGID]) <= stiffness_rounding(
        operator.stored_term(0), slowest
    )
    weighted = (
        terms[2] @ modes.shapes * np.sqrt(2 * operator.modal_damping * np.sqrt(modes.squares.clip(min=0)) * ~is_rigid)
    )
    return weighted @ adjoint(weighted)


def _condition_if_definite(mass: Array) -> float:
    values = np.linalg.eigvalsh(mass)
    return float(values[-1] / values[0]) if values[0] > 0 else np.inf
