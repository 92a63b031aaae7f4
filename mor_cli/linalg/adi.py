"""Low-rank ADI for both Gramians at once. It sees only "multiply" and "solve shifted"."""

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Protocol

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, adjoint, norm
from mor_cli.linalg.convergence import Convergence, NotConverged
from mor_cli.linalg.factor_cache import FactorCache, Factors
from mor_cli.linalg.factorization import SingularMatrix
from mor_cli.linalg.lyapunov import truncate_factor
from mor_cli.linalg.shifts import Remainder, new_shifts, schedule, step_cost
from mor_cli.resources import available_memory, blas_threads, core_count

# On the residual's factor W, so the residual W Wᴴ itself falls to the square of this.
TOLERANCE = 1e-8
_DIVERGED = 1e8
_STEPS_IN_A_ROUND = 8
_MOST_STEPS = 2000
_RITZ_WIDTH = 24
_SHIFTS_FORESEEN = 32
_LARGEST_CACHE = 5e9
_WIDE_FACTOR = 1000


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
    affordable_flops: float,
    progress: Callable[[str], None],
) -> tuple[Array, Array, Convergence]:
    """Z and L with A Z Zᴴ Eᴴ + E Z Zᴴ Aᴴ + B Bᴴ ≈ 0 and Aᴴ L Lᴴ E + Eᴴ L Lᴴ A + Cᴴ C ≈ 0.

    Each step solves (A + pE) V = W and updates the residual factor W; one LU serves both equations and many
    steps. The random column `probe` rides along: no shift can shrink an unstable component, so its decay shows
    that the pencil is stable even where B and C do not reach. Raises NotConverged on divergence, on
    stagnation, or as soon as finishing looks dearer than `affordable_flops`.
    """
    size = len(B)
    sides = [_Side(pencil, B, False, real, probe), _Side(pencil, adjoint(C), True, real, probe[:, :0])]
    threads = min(core_count(), 4)
    memory = available_memory()
    cache = FactorCache(pencil.factorize, threads, min(0.4 * memory, _LARGEST_CACHE))
    history: list[tuple[float, float]] = [(0.0, -np.log(TOLERANCE))]
    steps, work, converged_at = 0, 0.0, np.inf
    with closing(cache), blas_threads(1 if size > 300 else None):
        speed = norm(pencil.stiffness(probe)) / (norm(pencil.mass(probe)) or 1.0) or 1.0
        fresh = [complex(-speed / 3.1), complex(-speed / 310)]
        plan = fresh * 2
        remainder = None
        while True:
            try:
                cache.add(fresh)
            except SingularMatrix:
                raise NotConverged("met an unstable pole", max(_residuals(sides))) from None
            if remainder:
                plan = schedule(remainder, cache.shifts, real, max(_STEPS_IN_A_ROUND, len(fresh)))
            for job in [cache.lanes[i % threads].submit(side.advance, cache, plan) for i, side in enumerate(sides)]:
                job.result()
            cache.mark_used(plan)
            cost = _factorization_cost(cache.entries / size, sum(side.width for side in sides) / 2)
            steps += len(plan)
            work += sum(step_cost(p, real) for p in fresh) + sum(step_cost(p, real) for p in plan) / cost
            residual = max(_residuals(sides))
            progress(f"low-rank Gramians: step {steps}, residual {residual:.0e}")
            excess = max(side.excess for side in sides)
            if excess <= 1:
                break
            history.append((work, float(np.log(excess))))
            flops = 2 * cache.entries**2 / size / 3 if cache.entries == size**2 else _sparse_flops(cache.entries, size)
            cause = _reason_to_stop(history, steps, affordable_flops / flops)
            columns = max(side.columns for side in sides)
            converged_at = min(converged_at, steps) if residual <= TOLERANCE**2 else np.inf
            if steps > 2 * converged_at + 40 or (steps > 60 and columns > _WIDE_FACTOR and residual > 1e-2):
                cause = cause or "stalled"
            if 8 * size * columns > 0.15 * memory:
                cause = "ran out of memory"
            if cause:
                if residual <= TOLERANCE**2 and excess < 1e6 and not np.isfinite(affordable_flops):
                    break
                raise NotConverged(cause, residual)
            for side in sides:
                side.tidy()
            found = [
                job.result() for job in [cache.lanes[i % threads].submit(s.remainder) for i, s in enumerate(sides)]
            ]
            remainder = Remainder(
                np.hstack([part.values for part in found]), np.hstack([part.weights for part in found])
            )
            wanted = new_shifts(remainder, cache.shifts, real, cost, _SHIFTS_FORESEEN)
            if sum(step_cost(shift, real) for shift in wanted) > affordable_flops / flops / 4:
                raise NotConverged("was too slow", residual)
            fresh = wanted[: min(cache.capacity, max(2, threads, steps // 12))]
    convergence = Convergence(
        "adi",
        dict(zip(("reachability", "observability"), _residuals(sides))),
        steps,
        cache.computed,
        work,
        stability_shown=excess <= 1,
    )
    return sides[0].factor(), sides[1].factor(), convergence


def _residuals(sides: Sequence["_Side"]) -> tuple[float, float]:
    return sides[0].residual, sides[1].residual


def _factorization_cost(entries_in_a_row: float, width: float) -> float:
    """One factorization in steps. From the fill rather than the clock, so that results are reproducible."""
    return float(np.clip(entries_in_a_row / 2.5, 8, 30) * 2 / (1 + width)) + 2


def _sparse_flops(entries: int, size: int) -> float:
    """The dense flops that take as long as a sparse LU with this fill."""
    return entries * (2000 + 10 * entries / size)


def _reason_to_stop(history: list[tuple[float, float]], steps: int, affordable: float) -> str | None:
    """`history` holds (work done, log of the residual over its tolerance) after each round."""
    work, excess = history[-1]
    if not excess < np.log(_DIVERGED / TOLERANCE):
        return "diverged"
    earlier_work, earlier_excess = history[max(0, min(len(history) - 3, len(history) // 2))]
    rate = max(earlier_excess - excess, 1e-12) / (work - earlier_work)
    if len(history) > 2 and work > 0.08 * affordable and excess / rate > 0.6 * affordable:
        return "was too slow"
    if steps > _MOST_STEPS or (steps > 200 and excess / rate > 20 * work):
        return "stalled"
    return None


class _Side:
    """One of the two equations: its residual factor and the columns of its solution so far."""

    def __init__(self, pencil: Pencil, rhs: Array, is_adjoint: bool, real: bool, probe: Array) -> None:
        self._pencil, self._adjoint, self._real = pencil, is_adjoint, real
        rhs = truncate_factor(rhs, 1e-15)
        self.width, self._scale = rhs.shape[1], norm(rhs) or 1.0
        # An unstable mode holds about 1/√n of a random vector; scaled so, the probe must fall 1000 times below that.
        probe = probe * (TOLERANCE * 1e3 * np.sqrt(len(rhs)) / (norm(probe) or 1.0))
        self._W = np.hstack([rhs / self._scale, probe]).astype(float if real else complex, order="F")
        self._blocks: list[Array] = [np.asfortranarray(rhs[:, :0])]
        self._recent: list[Array] = []
        self._compress_at = _WIDE_FACTOR

    @property
    def columns(self) -> int:
        return sum(block.shape[1] for block in self._blocks)

    @property
    def residual(self) -> float:
        return min(norm(self._W[:, : self.width]), 1e150) ** 2

    @property
    def excess(self) -> float:
        size = norm(self._W)
        return size / TOLERANCE if np.isfinite(size) else np.inf

    def advance(self, cache: FactorCache, shifts: Sequence[complex]) -> None:
        for shift in shifts:
            if self.excess > _DIVERGED / TOLERANCE:
                return
            V = cache.solve(shift, self._W, self._adjoint)
            gain = np.sqrt(-2 * shift.real)
            if self._real and shift.imag:
                # The steps with p and p̄ together, in real arithmetic (Benner, Kürschner and Saak).
                ratio = shift.real / (-shift.imag if self._adjoint else shift.imag)
                gain *= np.sqrt(2)
                directions = [V.real + ratio * V.imag, np.hypot(ratio, 1) * V.imag]
            else:
                directions = [V]
            self._W += gain**2 * self._pencil.mass(directions[0], self._adjoint)
            self._blocks += [np.asfortranarray(gain * self._scale * block[:, : self.width]) for block in directions]
            self._recent = [*self._recent, *directions][-_STEPS_IN_A_ROUND * 2 :]

    def tidy(self) -> None:
        """Drop the probe once it has decayed, and compress the columns once they have doubled."""
        if self._W.shape[1] > self.width and norm(self._W[:, self.width :]) < TOLERANCE:
            self._W = self._W[:, : self.width].copy(order="F")
            self._recent = [block[:, : self.width] for block in self._recent]
        if self.columns > min(self._compress_at, 2 * len(self._W)):
            self._blocks = [truncate_factor(self.factor(), 1e-14)]
            self._compress_at = max(self._compress_at, 2 * self.columns)

    def remainder(self) -> Remainder:
        """Ritz values on the latest directions, mirrored into the left half-plane, with the residual along each."""
        if not self._W.any():
            return Remainder(np.zeros(0, complex), np.zeros(0))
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
        weights *= self.excess / (weights.max(initial=0.0) or 1.0)
        values = -np.maximum(abs(values.real), 1e-8 * abs(values)) + 1j * values.imag
        return Remainder(values.conj() if self._adjoint else values, weights)

    def factor(self) -> Array:
        self._blocks = [np.hstack(self._blocks)]
        return self._blocks[0]


def _orthonormal(vectors: Array) -> Array:
    """A basis for the leading directions from the Gram matrix: far cheaper than QR, and accurate enough for shifts."""
    gram = adjoint(vectors) @ vectors
    scales = 1 / np.sqrt(np.maximum(gram.diagonal().real, 1e-300))
    squares, directions = np.linalg.eigh(scales[:, None] * gram * scales)
    keep = squares > 1e-13 * squares[-1]
    return vectors @ (scales[:, None] * directions[:, keep] / np.sqrt(squares[keep]))
