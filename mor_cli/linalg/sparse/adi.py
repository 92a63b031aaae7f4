"""Low-rank ADI for both Gramians at once. It sees only "multiply" and "solve shifted"."""

from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from typing import Any, Protocol

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, adjoint, norm
from mor_cli.linalg.dense.lyapunov import truncate_factor
from mor_cli.linalg.sparse.adi_budget import DIVERGED, WIDE_FACTOR, Budget
from mor_cli.linalg.sparse.columns import GrowingColumns
from mor_cli.linalg.sparse.convergence import Convergence, Diverged, NotConverged
from mor_cli.linalg.sparse.direct import SingularMatrix
from mor_cli.linalg.sparse.factor_cache import FactorCache, Factors
from mor_cli.linalg.sparse.shifts import ResidualSpectrum, new_shifts, schedule
from mor_cli.runtime.resources import available_memory, blas_threads, core_count

# On the residual's factor W, so the residual W Wᴴ itself falls to the square of this.
TOLERANCE = 1e-8
# Steps between two looks at the residual's spectrum, each of which costs about one step.
_STEPS_IN_A_ROUND = 8
# Columns on which Ritz values are computed, and how many shifts are planned from them.
_RITZ_WIDTH = 24
_SHIFTS_FORESEEN = 32
# Bytes of factorizations, and the shares of the free memory that they and each Gramian factor may take.
_LARGEST_CACHE = 5e9
_CACHE_SHARE, _FACTOR_SHARE = 0.4, 0.15
_RESERVED_COLUMNS = 400
# The first shifts, as fractions of the fastest poles: one among them and one two decades below. They are not round
# numbers, so that they miss the mirror images of a hand-made model's poles.
_FIRST_SHIFTS = (1 / 3.1, 1 / 310)
# An unstable mode holds about 1/√n of a random vector. The probe must fall this many times below that.
_PROBE_MARGIN = 1e3


class Pencil(Protocol):
    def mass(self, vectors: Array, adjoint: bool = False) -> Array: ...

    def stiffness(self, vectors: Array, adjoint: bool = False) -> Array: ...

    def factorize(self, shift: complex) -> Factors:
        """Factors of stiffness + shift·mass."""


def adi_factors(
    pencil: Pencil,
    B: Array,
    C: Array,
    probe: Array,
    *,
    real: bool,
    is_known_stable: bool,
    affordable_flops: float,
    progress: Callable[[str], None],
    is_enough: Callable[[Array, Array, float], bool],
) -> tuple[Array, Array, Convergence]:
    """Z and L with A Z Zᴴ Eᴴ + E Z Zᴴ Aᴴ + B Bᴴ ≈ 0 and Aᴴ L Lᴴ E + Eᴴ L Lᴴ A + Cᴴ C ≈ 0.

    Each step solves (A + pE) V = W and updates the residual factor W; one LU serves both equations and many
    steps. The random column `probe` rides along: no shift can shrink an unstable component, so its decay shows
    that the pencil is stable even where B and C do not reach. Raises NotConverged on divergence, on
    stagnation, or as soon as finishing looks dearer than `affordable_flops`. Once the probe has decayed,
    `is_enough` is shown the factors and the residual, and may end the iteration early.
    """
    size, threads, memory = len(B), min(core_count(), 4), available_memory()
    most_columns = _FACTOR_SHARE * memory / (8 * size)
    reserved = int(min(_RESERVED_COLUMNS, most_columns / 2))
    sides = [
        _Side(pencil, B, False, real, probe[:, :0] if is_known_stable else probe, reserved),
        _Side(pencil, adjoint(C), True, real, probe[:, :0], reserved),
    ]
    cache = FactorCache(pencil.factorize, threads, min(_CACHE_SHARE * memory, _LARGEST_CACHE))
    budget = Budget(size, real, affordable_flops, most_columns, TOLERANCE)

    def on_both_sides(method: Callable[..., Any], *arguments: Any) -> list[Any]:
        jobs = [cache.lanes[i % threads].submit(method, side, *arguments) for i, side in enumerate(sides)]
        return [job.result() for job in jobs]

    with closing(cache), blas_threads(1 if size > 300 else None):
        speed = norm(pencil.stiffness(probe)) / (norm(pencil.mass(probe)) or 1.0) or 1.0
        fresh = [complex(-speed * fraction) for fraction in _FIRST_SHIFTS]
        spectrum = None
        while True:
            try:
                cache.add(fresh)
            except SingularMatrix:
                raise Diverged("met an unstable pole", max(side.residual for side in sides)) from None
            plan = schedule(spectrum, cache.shifts, real, max(_STEPS_IN_A_ROUND, len(fresh))) if spectrum else fresh * 2
            on_both_sides(_Side.advance, cache, plan)
            cache.mark_used(plan)
            budget.charge(fresh, plan, cache.entries, sum(side.width for side in sides) / 2)
            residual, excess = max(side.residual for side in sides), max(side.excess for side in sides)
            progress(f"low-rank Gramians: step {budget.steps}, residual {residual:.0e}")
            try:
                if budget.is_done(residual, excess, max(side.solution.count for side in sides)):
                    break
            except NotConverged as failure:
                with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError, ValueError):
                    values, weights = sides[0].ritz_values()
                    failure.poles = values[weights > 1e-3 * weights.max(initial=0.0)]
                raise
            for side in sides:
                side.tidy()
            if is_enough(sides[0].solution.matrix, sides[1].solution.matrix, residual) and not sides[0].has_probe:
                excess = 0.0
                break
            spectra = on_both_sides(_Side.spectrum)
            spectrum = ResidualSpectrum(*map(np.hstack, zip(*spectra)))
            wanted = new_shifts(spectrum, cache.shifts, real, budget.factorization_cost, _SHIFTS_FORESEEN)
            budget.approve(wanted, residual)
            fresh = wanted[: min(cache.capacity, max(2, budget.steps // 12))]
    residuals = {"reachability": sides[0].residual, "observability": sides[1].residual}
    convergence = Convergence("adi", residuals, budget.steps, cache.computed, budget.work, stability_shown=excess <= 1)
    return sides[0].solution.matrix, sides[1].solution.matrix, convergence


class _Side:
    """One of the two equations: its residual factor and the columns of its solution so far."""

    def __init__(self, pencil: Pencil, rhs: Array, is_adjoint: bool, real: bool, probe: Array, reserved: int) -> None:
        self._pencil, self._adjoint, self._real = pencil, is_adjoint, real
        rhs = truncate_factor(rhs, 1e-15)
        self.width, self._scale = rhs.shape[1], norm(rhs) or 1.0
        probe = probe * (TOLERANCE * _PROBE_MARGIN * np.sqrt(len(rhs)) / (norm(probe) or 1.0))
        self._W = np.hstack([rhs / self._scale, probe]).astype(float if real else complex, order="F")
        self.solution = GrowingColumns(len(rhs), reserved, self._W.dtype)
        self._recent: list[Array] = []
        self._compress_at = WIDE_FACTOR

    @property
    def residual(self) -> float:
        return min(norm(self._W[:, : self.width]), 1e150) ** 2

    @property
    def excess(self) -> float:
        size = norm(self._W)
        return size / TOLERANCE if np.isfinite(size) else np.inf

    @property
    def has_probe(self) -> bool:
        return self._W.shape[1] > self.width

    def advance(self, cache: FactorCache, shifts: Sequence[complex]) -> None:
        for shift in shifts:
            if self.excess > DIVERGED / TOLERANCE:
                return
            V = cache[shift].solve(self._W, self._adjoint)
            gain = np.sqrt(-2 * shift.real)
            if self._real and shift.imag:
                # The steps with p and p̄ together, in real arithmetic (Benner, Kürschner and Saak).
                ratio = shift.real / (-shift.imag if self._adjoint else shift.imag)
                gain *= np.sqrt(2)
                directions = [V.real + ratio * V.imag, np.hypot(ratio, 1) * V.imag]
            else:
                directions = [V]
            self._W += gain**2 * self._pencil.mass(directions[0], self._adjoint)
            for block in directions:
                self.solution.append(gain * self._scale * block[:, : self.width])
            self._recent = [*self._recent, *directions][-_STEPS_IN_A_ROUND * 2 :]

    def tidy(self) -> None:
        """Drop the probe once it has decayed, and compress the columns once they have doubled."""
        if self.has_probe and norm(self._W[:, self.width :]) < TOLERANCE:
            self._W = self._W[:, : self.width].copy(order="F")
            self._recent = [block[:, : self.width] for block in self._recent]
        if self.solution.count > min(self._compress_at, 2 * len(self._W)):
            self.solution.replace(truncate_factor(self.solution.matrix, 1e-14))
            self._compress_at = max(self._compress_at, 2 * self.solution.count)

    def spectrum(self) -> ResidualSpectrum:
        """Ritz values on the latest directions, mirrored into the left half-plane, with the residual along each."""
        values, weights = self.ritz_values()
        values = -np.maximum(abs(values.real), 1e-8 * abs(values)) + 1j * values.imag
        return ResidualSpectrum(values.conj() if self._adjoint else values, weights)

    def ritz_values(self) -> tuple[Array, Array]:
        if not self._W.any():
            return np.zeros(0, complex), np.zeros(0)
        # Only the mixtures of columns that dominate the residual matter; they keep the basis narrow.
        mixtures = np.linalg.eigh(adjoint(self._W) @ self._W)[1][:, -max(1, _RITZ_WIDTH // len(self._recent)) :]
        basis = _orthonormal(np.vstack([mixtures.T @ block.T for block in self._recent]).T)
        test = adjoint(basis)
        mass = test @ self._pencil.mass(basis, self._adjoint)
        values, vectors = la.eig(test @ self._pencil.stiffness(basis, self._adjoint), mass)
        usable = np.isfinite(values) & (values != 0)
        values, modes = values[usable], mass @ vectors[:, usable]
        modes = modes / np.maximum(np.linalg.norm(modes, axis=0), 1e-300)
        weights = np.linalg.norm(np.linalg.lstsq(modes, test @ self._W, rcond=1e-8)[0], axis=1)
        return values, weights * (self.excess / (weights.max(initial=0.0) or 1.0))


def _orthonormal(vectors: Array) -> Array:
    """A basis for the leading directions from the Gram matrix: far cheaper than QR, and accurate enough for shifts."""
    gram = adjoint(vectors) @ vectors
    scales = 1 / np.sqrt(np.maximum(gram.diagonal().real, 1e-300))
    squares, directions = np.linalg.eigh(scales[:, None] * gram * scales)
    keep = squares > 1e-13 * squares[-1]
    return vectors @ (scales[:, None] * directions[:, keep] / np.sqrt(squares[keep]))
