"""Low-rank ADI for both Gramians at once. It sees only "multiply" and "solve shifted"."""

from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from typing import Any

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, adjoint, norm
from mor_cli.linalg.dense.lyapunov import truncate_factor
from mor_cli.linalg.sparse.adi_budget import WIDE_FACTOR, Budget
from mor_cli.linalg.sparse.columns import GrowingColumns
from mor_cli.linalg.sparse.convergence import Convergence, Diverged
from mor_cli.linalg.sparse.deflation import MOST_DEFLATED, Deflated
from mor_cli.linalg.sparse.direct import SingularMatrix
from mor_cli.linalg.sparse.factor_cache import FactorCache
from mor_cli.linalg.sparse.shifts import ResidualSpectrum, new_shifts, schedule
from mor_cli.runtime.resources import available_memory, blas_threads

# On the residual's factor W, so the residual W Wᴴ itself falls to the square of this.
TOLERANCE = 1e-8
# Steps between two looks at the residual's spectrum, each of which costs about one step.
_STEPS_IN_A_ROUND = 8
# Columns on which Ritz values are computed, and how many shifts are planned from them.
_RITZ_WIDTH = 24
_SHIFTS_FORESEEN = 32
# The share of the free memory that each Gramian factor may take.
_FACTOR_SHARE = 0.15
_RESERVED_COLUMNS = 400
# The first shifts, as fractions of the fastest poles: one among them and one two decades below. They are not round
# numbers, so that they miss the mirror images of a hand-made model's poles.
_FIRST_SHIFTS = (1 / 3.1, 1 / 310)
# An unstable mode holds about 1/√n of a random vector. The probe must fall this many times below that.
_PROBE_MARGIN = 1e3

# A residual that grows by this factor is looked at for unstable poles. It has then lost so many digits.
_SUSPECT_GROWTH = 100.0


class LowRankGramians:
    """Z and L with A Z Zᴴ Eᴴ + E Z Zᴴ Aᴴ + B Bᴴ ≈ 0 and Aᴴ L Lᴴ E + Eᴴ L Lᴴ A + Cᴴ C ≈ 0, for the stable part.

    Each step solves (A + pE) V = W and updates the residual factor W; one LU serves both equations and many steps.
    The random column `probe` rides along: no shift can shrink an unstable component, so its decay shows that the pencil
    is stable even where B and C do not reach. A pole that makes a residual grow is taken out into `rest`. The steps
    commute with that, so the iteration goes on from the round before.
    """

    def __init__(self, rest: Deflated, B: Array, C: Array, probe: Array, affordable_flops: float) -> None:
        """A `probe` with no columns says that the pencil is known to be stable."""
        self.rest, self._is_known_stable, size = rest, not probe.size, len(B)
        most_columns = _FACTOR_SHARE * available_memory() / (8 * size)
        reserved = int(min(_RESERVED_COLUMNS, most_columns / 2))
        self._sides = [_Side(rest, B, False, probe, reserved), _Side(rest, adjoint(C), True, probe[:, :0], reserved)]
        self._budget = Budget(size, rest.is_real, affordable_flops, most_columns, TOLERANCE)
        self._factorizations, self._is_stable = 0, False

    @property
    def factors(self) -> list[Array]:
        return [side.solution.matrix for side in self._sides]

    @property
    def latest(self) -> list[Array]:
        """The columns of the last round."""
        return [side.solution.matrix[:, side.settled :] for side in self._sides]

    @property
    def residual(self) -> float:
        return max(side.residual for side in self._sides)

    @property
    def convergence(self) -> Convergence:
        residuals = {"reachability": self._sides[0].residual, "observability": self._sides[1].residual}
        return Convergence(
            "adi", residuals, self._budget.steps, self._factorizations, self._budget.work, self._is_stable
        )

    def iterate(self, is_enough: Callable[[], bool], expected: float, progress: Callable[[str], None]) -> None:
        """Until the residuals are rounding or `is_enough` says so, and the probe has decayed. It can be called again.

        The shifts are planned for the residual that is `expected` to be enough.
        Raises NotConverged on divergence, on stagnation, or as soon as finishing looks dearer than is affordable.
        """
        sides, budget, real = self._sides, self._budget, self.rest.is_real
        cache = FactorCache(self.rest.pencil.factorize)
        threads = len(cache.lanes)

        def on_both_sides(method: Callable[..., Any], *arguments: Any) -> list[Any]:
            jobs = [cache.lanes[i % threads].submit(method, side, *arguments) for i, side in enumerate(sides)]
            return [job.result() for job in jobs]

        for side in sides:
            side.wake_ports()
        with closing(cache), blas_threads(1 if len(self.rest.right) > 300 else None):
            fresh, spectrum = [complex(-self.rest.speed * fraction) for fraction in _FIRST_SHIFTS], None
            while True:
                self._factor(cache, fresh)
                plan = (
                    schedule(spectrum, cache.shifts, real, max(_STEPS_IN_A_ROUND, len(fresh)))
                    if spectrum
                    else fresh * 2
                )
                on_both_sides(_Side.advance, cache, plan)
                cache.mark_used(plan)
                budget.charge(fresh, plan, cache.entries, sum(side.width for side in sides) / 2)
                if self._took_out_poles(progress):
                    fresh = []
                    spectrum = spectrum or ResidualSpectrum(
                        np.array(cache.shifts), np.full(len(cache.shifts), 1 / TOLERANCE)
                    )
                    continue
                progress(f"low-rank Gramians: step {budget.steps}, residual {self.residual:.0e}")
                excess = max(side.excess for side in sides)
                if budget.is_done(self.residual, excess, max(side.solution.count for side in sides)):
                    self._is_stable = excess <= 1
                    return
                sides[0].drop_decayed_probe()
                if any(side.width for side in sides) and is_enough():
                    on_both_sides(_Side.rest_ports)
                if not any(side.excess for side in sides):
                    self._is_stable = True
                    return
                spectrum = ResidualSpectrum(*map(np.hstack, zip(*on_both_sides(_Side.spectrum, expected))))
                wanted = new_shifts(spectrum, cache.shifts, real, budget.factorization_cost, _SHIFTS_FORESEEN)
                budget.approve(wanted, self.residual)
                fresh = wanted[: min(cache.capacity, threads * max(1, budget.steps // (12 * threads)))]

    def _factor(self, cache: FactorCache, shifts: list[complex]) -> None:
        before = cache.computed
        try:
            cache.add(shifts)
        except SingularMatrix:
            raise Diverged("met an unstable pole", self.residual) from None
        self._factorizations += cache.computed - before

    def _took_out_poles(self, progress: Callable[[str], None]) -> bool:
        """A residual can grow for a while without any. It then has to grow as much again to be looked at."""
        growing = [side for side in self._sides if not side.excess <= _SUSPECT_GROWTH * side.least_excess]
        if self._is_known_stable or not growing or self.rest.order > MOST_DEFLATED:
            return False
        progress("taking out the poles that are not stable")
        rest = self.rest
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError, ValueError):
            values, weights = growing[0].ritz_values()
            values = values.conj() if growing[0] is self._sides[1] else values
            rest = rest.without(
                values[np.argsort(-weights)[: np.count_nonzero(weights > weights.max() / _SUSPECT_GROWTH)]]
            )
        for side in self._sides:
            if rest is not self.rest:
                side.go_back(rest)
            side.least_excess = side.excess
        self.rest, is_new = rest, rest is not self.rest
        return is_new


class _Side:
    """One of the two equations: its residual factor and the columns of its solution so far."""

    def __init__(self, rest: Deflated, rhs: Array, is_adjoint: bool, probe: Array, reserved: int) -> None:
        self._rest, self._pencil, self._adjoint, self._real = rest, rest.pencil, is_adjoint, rest.is_real
        rhs, probe = truncate_factor(rest.loads(rhs, is_adjoint), 1e-15), rest.loads(probe)
        self.width, self._scale = rhs.shape[1], norm(rhs) or 1.0
        probe = probe * (TOLERANCE * _PROBE_MARGIN * np.sqrt(len(rhs)) / (norm(probe) or 1.0))
        self._W = np.hstack([rhs / self._scale, probe]).astype(float if self._real else complex, order="F")
        self.solution = GrowingColumns(len(rhs), reserved, self._W.dtype)
        # The residual and the number of columns before the last round.
        self._W_before, self.settled = self._W, 0
        self.least_excess, self._resting = self.excess, self._W[:, :0]
        self._recent: list[Array] = []
        self._compress_at = WIDE_FACTOR

    @property
    def residual(self) -> float:
        return min(norm(self._W[:, : self.width] if self.width else self._resting), 1e150) ** 2

    @property
    def excess(self) -> float:
        size = norm(self._W)
        return size / TOLERANCE if np.isfinite(size) else np.inf

    @property
    def has_probe(self) -> bool:
        return self._W.shape[1] > self.width

    def advance(self, cache: FactorCache, shifts: Sequence[complex]) -> None:
        """One round. It ends early if the residual grows."""
        if self.solution.count > min(self._compress_at, 2 * len(self._W)):
            self.solution.replace(truncate_factor(self.solution.matrix, 1e-14))
            self._compress_at = max(self._compress_at, 2 * self.solution.count)
        self._W_before, self.settled = self._W.copy(order="F"), self.solution.count
        self.least_excess = min(self.least_excess, self.excess)
        for shift in shifts if self._W.size else ():
            if self.excess > _SUSPECT_GROWTH**2 * self.least_excess:
                return
            V = self._rest.states(cache[shift].solve(self._W, self._adjoint), self._adjoint)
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

    def go_back(self, rest: Deflated) -> None:
        """To before the last round, without the poles that `rest` has taken out."""
        self._rest, self._W, self._recent = rest, rest.loads(self._W_before, self._adjoint), []
        self._resting = rest.loads(self._resting, self._adjoint)
        self.solution.replace(rest.states(self.solution.matrix[:, : self.settled], self._adjoint))

    def rest_ports(self) -> None:
        """Only the probe goes on."""
        self._resting, self._W = self._W[:, : self.width], self._W[:, self.width :].copy(order="F")
        self._recent, self.width = [block[:, self.width :] for block in self._recent], 0
        self.least_excess = self.excess

    def wake_ports(self) -> None:
        if self._resting.size:
            self._W, self.width = np.hstack([self._resting, self._W]), self._resting.shape[1]
            self._resting, self._recent, self.least_excess = self._W[:, :0], [], self.excess

    def drop_decayed_probe(self) -> None:
        if self.has_probe and norm(self._W[:, self.width :]) < TOLERANCE:
            self._W = self._W[:, : self.width].copy(order="F")
            self._recent = [block[:, : self.width] for block in self._recent]

    def spectrum(self, expected: float) -> ResidualSpectrum:
        """Ritz values on the latest directions, mirrored into the left half-plane, with the residual along each."""
        ports = np.sqrt(min(expected, self.residual / _SUSPECT_GROWTH) if not self.has_probe else expected)
        values, weights = self.ritz_values(TOLERANCE / max(ports, TOLERANCE))
        values = -np.maximum(abs(values.real), 1e-8 * abs(values)) + 1j * values.imag
        return ResidualSpectrum(values.conj() if self._adjoint else values, weights)

    def ritz_values(self, emphasis: float = 1.0) -> tuple[Array, Array]:
        """With the residual along each, in which the columns of the ports count with this `emphasis`."""
        if not (self._W.any() and self._recent):
            return np.zeros(0, complex), np.zeros(0)
        # Only the mixtures of columns that dominate the residual matter; they keep the basis narrow.
        emphases = np.where(np.arange(self._W.shape[1]) < self.width, emphasis, 1.0)
        W = self._W * emphases
        mixtures = emphases[:, None] * np.linalg.eigh(adjoint(W) @ W)[1][:, -max(1, _RITZ_WIDTH // len(self._recent)) :]
        basis = _orthonormal(np.vstack([mixtures.T @ block.T for block in self._recent]).T)
        test = adjoint(basis)
        mass = test @ self._pencil.mass(basis, self._adjoint)
        values, vectors = la.eig(test @ self._pencil.stiffness(basis, self._adjoint), mass)
        usable = np.isfinite(values) & (values != 0)
        values, modes = values[usable], mass @ vectors[:, usable]
        modes = modes / np.maximum(np.linalg.norm(modes, axis=0), 1e-300)
        weights = np.linalg.norm(np.linalg.lstsq(modes, test @ W, rcond=1e-8)[0], axis=1)
        return values, weights * (norm(W) / TOLERANCE / (weights.max(initial=0.0) or 1.0))


def _orthonormal(vectors: Array) -> Array:
    """A basis for the leading directions from the Gram matrix: far cheaper than QR, and accurate enough for shifts."""
    gram = adjoint(vectors) @ vectors
    scales = 1 / np.sqrt(np.maximum(gram.diagonal().real, 1e-300))
    squares, directions = np.linalg.eigh(scales[:, None] * gram * scales)
    keep = squares > 1e-13 * squares[-1]
    return vectors @ (scales[:, None] * directions[:, keep] / np.sqrt(squares[keep]))
