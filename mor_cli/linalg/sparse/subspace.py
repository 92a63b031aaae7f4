"""A growing basis for the solutions of K(s) X = B and K(s)ᴴ Y = C(s)ᴴ, where K(s) = K₀ + s K₁ + s² K₂.

One basis serves both sides, so symmetric definite matrices stay so, and the error of the transfer function is
r_dᴴ K(s)⁻¹ r_p: the product of the two residuals. It grows by rational Krylov steps, which serve all frequencies, or by
solves for the residuals at a few of them (Davidson's method).
"""

from collections.abc import Sequence
from functools import partial
from itertools import repeat
from typing import Protocol

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint, norm, times
from mor_cli.linalg.lyapunov import truncate_factor
from mor_cli.linalg.sparse.columns import DEPENDENT, GrowingColumns, new_directions, unit_columns
from mor_cli.linalg.sparse.factor_cache import Factors
from mor_cli.linalg.sparse.krylov import KrylovSide
from mor_cli.linalg.weighted_sums import factored_sums, solutions
from mor_cli.runtime.resources import in_threads

# Solves with at least this many entries in the factors are shared among threads.
_ENTRIES_FOR_THREADS = 1_000_000
# So are products with a block of this many entries.
_BLOCK_FOR_THREADS = 50_000
# A combination of the ports below this share of the largest is rounding.
_DEPENDENT_PORTS = 1e-15


class Operator(Protocol):
    """K(s) = Σ weight(s)·term, B, and the coefficients of C(s) = C₀ + s C₁. The first terms have the weights sʲ."""

    B: Array
    outputs: list[Array]
    is_symmetric: bool
    is_real: bool
    degree: int

    @property
    def rayleigh(self) -> tuple[float, float] | None:
        """α and β, if K₁ = α·K₂ + β·K₀."""

    def term(self, power: int, vectors: Array, adjoint: bool = False) -> Array: ...

    def weights(self, points: Array) -> Array:
        """The weight of each term at each point, indexed [point, term]."""

    def factorize(self, point: complex) -> Factors: ...

    def admissible(self, vectors: Array) -> Array:
        """The vectors without what violates the constraints."""


class Subspace:
    """The orthonormal basis V. A step of width b costs b solves and O(n·k·b)."""

    def __init__(self, operator: Operator, reserved: int) -> None:
        self.operator = operator
        dtype = float if operator.is_real else complex
        self._columns = GrowingColumns(len(operator.B), reserved, dtype)
        self._terms = [np.zeros((0, 0), dtype)] * operator.weights(np.zeros(0)).shape[1]
        self.solves = 0
        self._random = np.random.default_rng(0)
        self._inputs = unit_columns(truncate_factor(operator.B, _DEPENDENT_PORTS))
        self._outputs = unit_columns(
            truncate_factor(unit_columns(adjoint(np.vstack(operator.outputs))), _DEPENDENT_PORTS)
        )
        self._ports = np.hstack([self._inputs, self._outputs])
        if operator.is_symmetric and _spans(self._inputs, self._outputs):
            self._outputs, self._ports = self._outputs[:, :0], self._inputs
        # The ports in the basis, with one row for each of its vectors.
        self._projected_ports = np.zeros((0, self._ports.shape[1]), dtype)
        self._sides = [
            KrylovSide(ports, is_adjoint, operator.degree, bool(operator.rayleigh), operator.is_real)
            for ports, is_adjoint in ((self._inputs, False), (self._outputs, True))
        ]

    @property
    def basis(self) -> Array:
        return self._columns.matrix

    @property
    def width(self) -> int:
        return self._columns.count

    @property
    def terms(self) -> list[Array]:
        """Vᴴ K_j V. The borders for several steps are computed together, in one pass over each matrix."""
        terms, old, rayleigh = self._terms, len(self._terms[0]), self.operator.rayleigh
        if old == self.width:
            return terms
        block = np.ascontiguousarray(self.basis[:, old:])
        powers = [power for power in range(len(terms)) if not (rayleigh and power == 1)]
        sides = (False,) if self.operator.is_symmetric else (False, True)
        products = self._products([(power, block, side) for side in sides for power in powers])
        borders = [adjoint(self.basis) @ product for product in products]
        for power, columns, rows in zip(powers, borders, borders[-len(powers) :]):
            terms[power] = np.block([[terms[power], columns[:old]], [adjoint(rows)]])
        if rayleigh:
            terms[1] = rayleigh[0] * terms[2] + rayleigh[1] * terms[0]
        return terms

    def random_vectors(self, count: int) -> Array:
        return self._random.standard_normal((len(self.operator.B), count))

    @property
    def takes_krylov_steps(self) -> bool:
        """Whether the next step is one of the Krylov method, and not one of Davidson's.

        An unsymmetric flow needs Krylov steps, since its Galerkin solutions are no guide. They cannot take a loss
        factor, which is no power of s. A symmetric structure whose damping is not proportional takes Davidson's steps
        too: with Krylov steps, the surrogate of an acoustic cavity misses the error that the stored matrices show.
        """
        operator = self.operator
        is_corrected = operator.degree == 2 and operator.is_symmetric and not operator.rayleigh
        is_polynomial = len(self._terms) == operator.degree + 1
        return is_polynomial and not is_corrected and not all(side.is_exhausted for side in self._sides)

    def step(self, factors: Factors, point: complex, extra: Array) -> Array:
        """A Krylov step with the `factors` of K(point), and solves for `extra` right-hand sides. Returns the latter.

        Either residual alone can make the error small, so a side with more loads waits until the other has caught up.
        """
        live = [side for side in self._sides if not side.is_exhausted]
        moving = [side for side in live if side.width < min(other.width + other.stride for other in live)]
        primal, dual = (
            side.loads(self.basis, self.operator.term, point) if side in moving else extra[:, :0]
            for side in self._sides
        )
        solved = self._solved(factors, np.hstack([extra, primal]), dual)
        self.append(solved)
        count = extra.shape[1]
        coordinates = times(adjoint(self.basis), self.operator.admissible(solved[:, count:]))
        for side, found in zip(self._sides, np.hsplit(coordinates, [primal.shape[1]])):
            if side in moving:
                side.absorb(found, point)
        return solved[:, :count]

    def residuals(self, points: Array, is_real: bool = True) -> tuple[Array, Array]:
        """A random mixture over the points of B − K(s) V x(s), and one of Cᴴ − K(s)ᴴ V y(s).

        x and y solve the projected equations, in O(k³) a point. Real factors take only the real part of a mixture,
        which `is_real` asks for.
        """
        if not self.width:
            return self._inputs, self._outputs
        inputs, outputs = np.hsplit(self._projected_ports, [self._inputs.shape[1]])
        phases = np.exp(2j * np.pi * self._random.random(len(points)))
        weights = self.operator.weights(points)
        factors = list(factored_sums(weights, np.array(self.terms), allow_singular=True))
        x = np.nan_to_num(solutions(factors, repeat(inputs)))
        y = np.nan_to_num(solutions(factors, repeat(outputs.conj()), transposed=True)).conj()
        # The coordinates to which each term is applied.
        right = [np.tensordot(phases * weight, x, 1) for weight in weights.T]
        left = [np.tensordot(phases * weight.conj(), y, 1) for weight in weights.T]
        total = phases.sum()
        if self.operator.is_real and is_real:
            right, left, total = [each.real for each in right], [each.real for each in left], total.real
        if self.operator.is_symmetric:  # one pass over each matrix serves both sides
            primal, dual = np.hsplit(self._applied([np.hstack(pair) for pair in zip(right, left)]), [inputs.shape[1]])
        else:
            primal, dual = self._applied(right), self._applied(left, True)
        return total * self._inputs - primal, total * self._outputs - dual

    def _applied(self, coordinates: Sequence[Array], is_adjoint: bool = False) -> Array:
        """Σ K_j V coordinates[j]."""
        blocks = np.hsplit(times(self.basis, np.hstack(coordinates)), len(coordinates))
        return np.sum(self._products([(power, block, is_adjoint) for power, block in enumerate(blocks)]), axis=0)

    def extend(self, factors: Factors, primal: Array, dual: Array | None = None) -> Array:
        """Add K(σ)⁻¹ primal and K(σ)⁻ᴴ dual. Returns the former."""
        solved = self._solved(factors, primal, primal[:, :0] if dual is None else dual)
        self.append(solved)
        return solved[:, : primal.shape[1]]

    def _solved(self, factors: Factors, primal: Array, dual: Array) -> Array:
        """K(σ)⁻¹ primal and K(σ)⁻ᴴ dual, side by side."""
        jobs = [(primal, False), (dual, True)]
        if self.operator.is_symmetric and self.operator.is_real:  # one pass over the factors serves both sides
            jobs = [(np.hstack([primal, dual]), False)]
        run = partial(in_threads, most=2) if len(jobs) > 1 and factors.entries > _ENTRIES_FOR_THREADS else map
        solved = np.hstack(list(run(lambda job: factors.solve(*job), jobs)))
        self.solves += solved.shape[1]
        return solved

    def append(self, vectors: Array) -> None:
        """Add what is new in the vectors to the basis."""
        if self.operator.is_real and np.iscomplexobj(vectors):
            vectors = np.hstack([vectors.real, vectors.imag])
        block = new_directions(self.basis, vectors, self.operator.admissible)
        self._columns.append(block)
        self._projected_ports = np.vstack([self._projected_ports, adjoint(block) @ self._ports])

    def _products(self, jobs: list[tuple[int, Array, bool]]) -> list[Array]:
        """`Operator.term` for each set of arguments."""
        run = in_threads if jobs[0][1].size > _BLOCK_FOR_THREADS else map
        return list(run(lambda job: self.operator.term(*job), jobs))


def _spans(inputs: Array, outputs: Array) -> bool:
    return norm(outputs - inputs @ np.linalg.lstsq(inputs, outputs)[0]) < DEPENDENT
