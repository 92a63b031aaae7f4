"""A sparse pencil of index at most 2, seen as an ordinary one on the states that satisfy its constraints."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import (
    Array,
    Matrix,
    adjoint,
    best_storage,
    is_symmetric,
    nonzeros,
    padded,
    power_of_two,
)
from mor_cli.linalg.factorization import LU, matching_storage, well_conditioned_lu
from mor_cli.linalg.scaling import pencil_scales, scaled
from mor_cli.linalg.sparse.direct import Pattern
from mor_cli.linalg.sparse.inertia import is_dominant
from mor_cli.linalg.sparse.nullspace import null_space
from mor_cli.models.systems import StateSpace
from mor_cli.runtime.errors import UnsupportedStructure
from mor_cli.tolerances import REGULAR_CONDITION, SINGULAR_CONDITION

# A sum below this share of its terms is what cancellation left of zero.
_CANCELLED = 1e-13
# E is invertible if its diagonal outweighs the rest of each column by this share.
_DOMINANCE = 1e-8
# It is also if conjugate gradients reach this residual within so many steps.
_CG_RESIDUAL, _CG_STEPS = 1e-9, 100


class ConstrainedPencil:
    """Sparse changes of basis, built from null vectors, bring the model to the form

        E₁ x' = A₁₁ x + A₁₂ v + A₁₃ λ + B₁ u
            0 = A₂₁ x + A₂₂ v         + B₂ u      A₂₂ invertible (index 1)
            0 = A₃₁ x                 + B₃ u      [E₁ A₁₃; A₃₁ 0] invertible (index 2)

    The proper part is then (E₁, Π(A₁₁ − A₁₂ A₂₂⁻¹ A₂₁), `B`, `C`), where Π projects along A₁₃. Neither the
    Schur complement nor Π is formed, and shifted systems are solved with the whole sparse pencil.
    `markov` holds the coefficients of the polynomial part, and `cancelled` the size of their terms.
    """

    def __init__(self, model: StateSpace) -> None:
        A = best_storage(model.A)
        E = sparse.eye_array(model.order, format="csc") if model.E is None else matching_storage(model.E, A)
        self.size = model.order
        self._algebraic: LU | None = None
        self._saddle: LU | None = None
        scales = pencil_scales(None if model.E is None else E, A)
        self._left, self._right = (sparse.diags_array(side, format="csc") for side in scales)
        E, A = (scaled(matrix, self._left.diagonal(), self._right.diagonal()) for matrix in (E, A))
        self.markov: list[Array] = []
        self.cancelled: list[float] = []
        self.B, self.C = adjoint(self._left) @ model.B, model.C @ self._right
        self.constraints = 0
        if model.E is not None and not _invertible(E):
            E, A = self._differentiate_constraints(E, A, model.is_discrete) or self._expose_constraints(E, A)
        self._has_mass = model.E is not None
        self._E, self._A = E, A
        self._E1, self._A11 = E, A
        if self.size < model.order:
            self.constraints = model.order - self.size
            self._eliminate(adjoint(self._left) @ model.B, model.C @ self._right)

    @property
    def matrices(self) -> tuple[Matrix, Matrix]:
        """E and A of the whole pencil, scaled and in the form above."""
        return self._E, self._A

    @property
    def has_multipliers(self) -> bool:
        """Whether there are constraints of index 2."""
        return self._saddle is not None

    @property
    def is_strictly_dissipative(self) -> bool:
        """Whether E is a positive diagonal and Gershgorin's discs show A + Aᴴ < 0, which proves stability."""
        E, A = self.matrices
        is_explicit = not self.constraints and sparse.issparse(A) and nonzeros(E) == np.count_nonzero(E.diagonal() > 0)
        return is_explicit and is_dominant(-(A + adjoint(A)))

    @cached_property
    def _pattern(self) -> Pattern | None:
        return Pattern(abs(self._A) + abs(self._E)) if sparse.issparse(self._A) else None

    def admissible(self, vectors: Array) -> Array:
        """States moved onto A₃₁ x = 0."""
        return vectors if self._saddle is None else LeadingBlock(self._saddle, self.size).solve(self.mass(vectors))

    def mass(self, vectors: Array, adjoint: bool = False) -> Array:
        """E₁·vectors."""
        return _times(self._E1, vectors, adjoint) if self._has_mass else vectors

    def stiffness(self, vectors: Array, adjoint: bool = False) -> Array:
        """Π (A₁₁ − A₁₂ A₂₂⁻¹ A₂₁)·vectors."""
        return self.project(self._complement(vectors, adjoint), adjoint)

    def project(self, vectors: Array, adjoint: bool = False) -> Array:
        """Π·vectors: right-hand sides without the component that the multipliers λ absorb."""
        if self._saddle is None:
            return vectors
        return self.mass(LeadingBlock(self._saddle, self.size).solve(vectors, adjoint), adjoint)

    def factorize(self, shift: complex) -> "LeadingBlock":
        """The factors of the stiffness plus `shift` times the mass, by one LU of the whole pencil."""
        term = (shift if shift.imag else shift.real) * self._E
        if sparse.issparse(self._A):
            return LeadingBlock(LU(-(self._A + term), pattern=self._pattern), self.size, -1.0)
        shifted = np.array(self._A, np.result_type(self._A, term.dtype), order="F")
        if self._has_mass:
            shifted += term
        else:
            shifted[np.diag_indices(self.size)] += term.diagonal()
        return LeadingBlock(LU(shifted, in_place=True), self.size)

    def embed(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Bases in the model's coordinates, with the algebraic states that belong to them."""
        return self._left @ self._completed(left, True), self._right @ self._completed(right, False)

    def _differentiate_constraints(self, E: Matrix, A: Matrix, discrete: bool) -> tuple[Matrix, Matrix] | None:
        """An invertible E and its A, if E has zero rows with no zero columns to match; None for any other E.

        A mesh with Dirichlet conditions needs this, since the null space of its E is not sparse. With x = x₀ + X u the
        constraints become A₂ x₀ = 0, and in their place stands (s + α) A₂ x₀ = 0. That E is as sparse as A, and no
        input reaches the new poles.
        """
        is_constraint, is_unused = (np.ravel(abs(E).sum(axis=axis)) == 0 for axis in (1, 0))
        if not sparse.issparse(A) or is_constraint.sum() <= is_unused.sum():
            return None
        sizes = np.ravel(abs(A).sum(axis=1))
        rows = sparse.diags_array(is_constraint / power_of_two(sizes), format="csc")
        mass = sparse.csc_array(E + rows @ A)
        if (factors := well_conditioned_lu(mass, SINGULAR_CONDITION)) is None:
            return None
        X = factors.solve(-(rows @ self.B))
        dynamic = sparse.diags_array(np.where(is_constraint, 0.0, 1.0))
        self.B = dynamic @ (self.B + A @ X)
        self.markov, self.cancelled = [self.C @ X], [0.0]
        self.constraints = int(is_constraint.sum())
        decay = 0.0 if discrete else float(np.median(sizes[~is_constraint]))
        return mass, sparse.csc_array(dynamic @ A - decay * (rows @ A))

    def _expose_constraints(self, E: Matrix, A: Matrix) -> tuple[Matrix, Matrix]:
        """E and A in the form of the class's docstring, from the null spaces of E and of A's block between those."""
        if not sparse.issparse(A):
            raise UnsupportedStructure("E is singular and A is not sparse")
        outer = null_space(adjoint(E)), null_space(E)
        corner = _congruence(outer[0].basis, A, outer[1].basis)
        inner = null_space(adjoint(corner)), null_space(corner)
        if outer[0].basis.shape != outer[1].basis.shape or inner[0].basis.shape != inner[1].basis.shape:
            raise UnsupportedStructure("the rank of E or of its constraints is not clear")
        left, right = (
            sparse.hstack([first.complement, first.basis @ second.complement, first.basis @ second.basis], "csc")
            for first, second in zip(outer, inner)
        )
        self._left, self._right = self._left @ left, self._right @ right
        self.size = outer[0].complement.shape[1]
        self._v = slice(self.size, self.size + inner[0].complement.shape[1])
        x, v, multipliers = slice(self.size), self._v, slice(self._v.stop, None)
        E, A = _congruence(left, E, right)[x, x], _congruence(left, A, right)
        blocks = [[A[rows, columns] for columns in (x, v, multipliers)] for rows in (x, v, multipliers)]
        for i, j in ((1, 2), (2, 1), (2, 2)):
            blocks[i][j] = sparse.csc_array(blocks[i][j].shape)
        self._A12, self._A21, self._A13, self._A31 = blocks[0][1], blocks[1][0], blocks[0][2], blocks[2][0]
        self._algebraic = well_conditioned_lu(blocks[1][1], SINGULAR_CONDITION)
        if self._A13.shape[1]:
            saddle = sparse.block_array([[E, self._A13], [self._A31, None]], format="csc")
            self._saddle = well_conditioned_lu(saddle, SINGULAR_CONDITION)
        is_saddle_singular = self._A13.shape[1] > 0 and self._saddle is None
        if self._algebraic is None or is_saddle_singular or not _invertible(E):
            raise UnsupportedStructure("E is singular with an index above 2, or the pencil is singular")
        E.resize(A.shape)
        return E, sparse.block_array(blocks, format="csc")

    def _eliminate(self, B: Array, C: Array) -> None:
        """Fold the constraints' inputs and outputs into B, C and the polynomial part."""
        assert self._algebraic is not None
        x, v, multipliers = slice(self.size), self._v, slice(self._v.stop, None)
        self._E1, self._A11 = self._E[x, x], self._A[x, x]
        forced = self._algebraic.solve(B[v])
        self.B = B[x] - self._A12 @ forced
        self.C = C[:, x] - adjoint(self._algebraic.solve(adjoint(C[:, v]), adjoint=True)) @ self._A21
        self.markov = [-C[:, v] @ forced]
        self.cancelled = [0.0]
        if self._saddle is None:
            return
        # x = x₀ + X u with A₃₁ x₀ = 0; Y does the same for the outputs, which read λ through C₃.
        primal, dual = (
            self._saddle.solve(np.vstack([np.zeros((self.size, rhs.shape[1])), -rhs]), is_adjoint)
            for rhs, is_adjoint in ((B[multipliers], False), (adjoint(C[:, multipliers]), True))
        )
        X, Y = primal[x], dual[x]
        self.B = self.B + self._complement(X, False)
        self.markov = [self.markov[0] + self.C @ X + adjoint(Y) @ self.B, -C[:, multipliers] @ primal[self.size :]]
        self.cancelled = [0.0, float(np.linalg.norm(C) * np.linalg.norm(primal[self.size :]))]
        self.B = self.project(self.B)
        self.C = adjoint(self.project(adjoint(self.C) + self._complement(Y, True), adjoint=True))

    def _complement(self, vectors: Array, is_adjoint: bool) -> Array:
        """(A₁₁ − A₁₂ A₂₂⁻¹ A₂₁)·vectors."""
        product = _times(self._A11, vectors, is_adjoint)
        if self._algebraic is None:
            return product
        coupling = self._A21 if is_adjoint else self._A12
        return product + _times(coupling, self._algebraic_states(vectors, is_adjoint), is_adjoint)

    def _algebraic_states(self, vectors: Array, is_adjoint: bool) -> Array:
        """v = −A₂₂⁻¹ A₂₁ x."""
        assert self._algebraic is not None
        return -self._algebraic.solve(_times(self._A12 if is_adjoint else self._A21, vectors, is_adjoint), is_adjoint)

    def _completed(self, vectors: Array, is_adjoint: bool) -> Array:
        """The states x with the v and λ that belong to them."""
        if self._algebraic is None:
            return vectors
        stacked = [vectors, self._algebraic_states(vectors, is_adjoint)]
        if self._saddle is not None:
            forces = padded(self._complement(vectors, is_adjoint), self._saddle.size)
            stacked.append(-self._saddle.solve(forces, is_adjoint)[self.size :])
        return np.vstack(stacked)


class CayleyPencil:
    """(A − E, A + E): its Lyapunov equations with √2·B and √2·C are the Stein equations of (A, E)."""

    def __init__(self, pencil: ConstrainedPencil) -> None:
        self._pencil = pencil

    def mass(self, vectors: Array, adjoint: bool = False) -> Array:
        return self._pencil.stiffness(vectors, adjoint) + self._pencil.mass(vectors, adjoint)

    def stiffness(self, vectors: Array, adjoint: bool = False) -> Array:
        return self._pencil.stiffness(vectors, adjoint) - self._pencil.mass(vectors, adjoint)

    def factorize(self, shift: complex) -> "LeadingBlock":
        # (A − E) + p(A + E) = (1 + p)(A + qE). At p = −1 the limit is approached to within rounding.
        weight = 1 + shift or 1e-17 + 0j
        factors = self._pencil.factorize((shift - 1) / weight)
        return LeadingBlock(factors.whole, factors.size, factors.weight * (weight if weight.imag else weight.real))


@dataclass(frozen=True)
class LeadingBlock:
    """Solves with `weight` times a bordered matrix, for right-hand sides and solutions in its leading block."""

    whole: LU
    size: int
    weight: complex = 1.0

    @property
    def entries(self) -> int:
        return self.whole.entries

    @property
    def nbytes(self) -> int:
        return self.whole.nbytes

    def solve(self, rhs: Array, adjoint: bool = False) -> Array:
        solution = self.whole.solve(padded(rhs, self.whole.size), adjoint)[: self.size]
        return solution if self.weight == 1 else solution / (self.weight.conjugate() if adjoint else self.weight)


def _times(matrix: Matrix, vectors: Array, is_adjoint: bool) -> Array:
    return (adjoint(matrix) if is_adjoint else matrix) @ vectors


def _invertible(E: Matrix) -> bool:
    """Whether E is invertible. Diagonal dominance or conjugate gradients spare most mass matrices a factorization."""
    magnitudes = abs(E)
    if np.all(2 * magnitudes.diagonal() > (1 + _DOMINANCE) * magnitudes.sum(axis=0)):
        return True
    if sparse.issparse(E) and magnitudes.diagonal().all() and is_symmetric(E):
        from scipy.sparse.linalg import cg

        # A random vector has a part outside the range of a singular matrix, so the iteration could not converge.
        with np.errstate(all="ignore"):
            if (
                cg(E, np.random.default_rng(0).standard_normal(E.shape[0]), rtol=_CG_RESIDUAL, maxiter=_CG_STEPS)[1]
                == 0
            ):
                return True
    return bool(magnitudes.sum(axis=0).all() and well_conditioned_lu(best_storage(E), REGULAR_CONDITION))


def _congruence(left: Matrix, matrix: Matrix, right: Matrix) -> Matrix:
    """leftᴴ·matrix·right, without the entries that are only what cancellation left behind."""
    product = sparse.csc_array(adjoint(left) @ matrix @ right)
    return sparse.csc_array(product.multiply(abs(product) > _CANCELLED * (abs(left).T @ abs(matrix) @ abs(right))))
