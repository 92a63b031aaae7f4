"""Low-rank ADI for both Gramians at once. It sees only "multiply" and "solve shifted"."""

from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from typing import Any

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, adjoint, norm
from mor_cli.linalg.lyapunov import truncate_factor
from mor_cli.linalg.sparse.adi_budget import WIDE_FACTOR, Budget
from mor_cli.linalg.sparse.columns import GrowingColumns
from mor_cli.linalg.sparse.convergence import Convergence
from mor_cli.linalg.sparse.deflation import MOST_DEFLATED, Deflated
from mor_cli.linalg.sparse.factor_cache import FactorCache
from mor_cli.linalg.sparse.shifts import ResidualSpectrum, new_shifts, schedule
from mor_cli.runtime.errors import Diverged, SingularMatrix
from mor_cli.runtime.resources import available_memory, blas_threads
from mor_cli.tolerances import PROBE_MARGIN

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

# A residual that grows by this factor is looked at for unstable poles. It has then lost so many digits.
_SUSPECT_GROWTH = 100.0
# A combination of the ports, or of the solution's columns, below these shares of the largest is rounding.
_DEPENDENT_PORTS, _DEPENDENT_COLUMNS = 1e-15, 1e-14
# Beyond this order the two equations run side by side, and BLAS gets one thread.
_SMALLEST_SHARED = 300
# A round factors once for each thread, and once more for each after every so many steps of each.
_STEPS_FOR_A_SHIFT = 12
# A Ritz value that steers the shifts has at least this damping ratio, so that no shift lies on the axis.
_LEAST_DAMPING = 1e-8
# Ritz vectors, and the squared sizes of the directions behind them, are dependent below these shares.
_DEPENDENT_MODES, _DEPENDENT_SQUARES = 1e-8, 1e-13


class LowRankGramians:
    """Z and L with A Z Zᴴ Eᴴ + E Z Zᴴ Aᴴ + B Bᴴ ≈ 0 and Aᴴ L Lᴴ E + Eᴴ L Lᴴ A + Cᴴ C ≈ 0, for the stable part.

    The residual of the first is W Wᴴ, with W = B at the start. A step with the shift p solves (A + pE) V = W, appends
    √(−2 Re p)·V to Z, and subtracts 2 Re p·E V from W. It costs one sparse solve for each port, and one LU serves both
    equations and many steps.

    The random column `probe` rides along: no shift can shrink an unstable component, so its decay shows that the pencil
    is stable even where B and C do not reach. A pole that makes a residual grow is taken out, and `rest` is the pencil
    without it. The steps commute with that, so the iteration goes on from the round before.
    """

    def __init__(self, rest: Deflated, B: Array, C: Array, probe: Array, affordable_flops: float) -> None:
        """A `probe` with no columns says that the pencil is known to be stable."""
        self.rest = rest
        self._is_known_stable = not probe.size
        size = len(B)
        most_columns = _FACTOR_SHARE * available_memory() / (8 * size)
        reserved = int(min(_RESERVED_COLUMNS, most_columns / 2))
        self._sides = [_Side(rest, B, False, probe, reserved), _Side(rest, adjoint(C), True, probe[:, :0], reserved)]
        self._budget = Budget(size, rest.is_real, affordable_flops, most_columns, TOLERANCE, has_ports=bool(B.size))
        self._factorizations = 0
        self._is_stable = False

    @property
    def factors(self) -> list[Array]:
        """Z and L."""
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
        """Iterate until the residuals are rounding or `is_enough` says so, and the probe has decayed.

        The shifts are planned for the residual that is `expected` to be enough. A later call goes on from here. It
        raises NotConverged on divergence, on stagnation, or as soon as finishing looks dearer than is affordable.
        """
        sides, budget, real = self._sides, self._budget, self.rest.is_real
        cache = FactorCache(self.rest.pencil.factorize)
        threads = len(cache.lanes)

        def on_both_sides(method: Callable[..., Any], *arguments: Any) -> list[Any]:
            jobs = [cache.lanes[i % threads].submit(method, side, *arguments) for i, side in enumerate(sides)]
            return [job.result() for job in jobs]

        for side in sides:
            side.wake_ports()
        with closing(cache), blas_threads(1 if len(self.rest.right) > _SMALLEST_SHARED else None):
            fresh = [complex(-self.rest.speed * fraction) for fraction in _FIRST_SHIFTS]
            spectrum = None
            while True:
                self._factor(cache, fresh)
                if spectrum is None:
                    round_shifts = [*fresh, *fresh]
                else:
                    round_shifts = schedule(spectrum, cache.shifts, real, max(_STEPS_IN_A_ROUND, len(fresh)))
                on_both_sides(_Side.advance, cache, round_shifts)
                cache.mark_used(round_shifts)
                budget.charge(fresh, round_shifts, cache.entries, sum(side.width for side in sides) / 2)
                if self._took_out_poles(progress):
                    budget.note_poles_found()
                    fresh = []
                    if spectrum is None:
                        spectrum = ResidualSpectrum(np.array(cache.shifts), np.full(len(cache.shifts), 1 / TOLERANCE))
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
                fresh = wanted[: min(cache.capacity, threads * max(1, budget.steps // (_STEPS_FOR_A_SHIFT * threads)))]

    def _factor(self, cache: FactorCache, shifts: list[complex]) -> None:
        before = cache.computed
        try:
            cache.add(shifts)
        except SingularMatrix:
            raise Diverged("met an unstable pole", self.residual) from None
        self._factorizations += cache.computed - before

    def _took_out_poles(self, progress: Callable[[str], None]) -> bool:
        """If a residual has grown, take out the poles that caused it. Returns whether any were found.

        A power network with unstable machines needs this. A residual can also grow for a while in a stable model. It
        then has to grow as much again to be looked at.
        """
        growing = [side for side in self._sides if not side.excess <= _SUSPECT_GROWTH * side.least_excess]
        if self._is_known_stable or not growing or self.rest.order > MOST_DEFLATED:
            return False
        progress("taking out the poles that are not stable")
        rest = self.rest
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError, ValueError):
            values, weights = growing[0].ritz_values()
            values = values.conj() if growing[0] is self._sides[1] else values
            count = np.count_nonzero(weights > weights.max() / _SUSPECT_GROWTH)
            rest = rest.without(values[np.argsort(-weights)[:count]])
        is_new = rest is not self.rest
        for side in self._sides:
            if is_new:
                side.go_back(rest)
            side.least_excess = side.excess
        self.rest = rest
        return is_new


class _Side:
    """One of the two equations: its residual factor and the columns of its solution so far."""

    def __init__(self, rest: Deflated, rhs: Array, is_adjoint: bool, probe: Array, reserved: int) -> None:
        self._rest, self._pencil, self._real = rest, rest.pencil, rest.is_real
        self._adjoint = is_adjoint
        rhs, probe = truncate_factor(rest.loads(rhs, is_adjoint), _DEPENDENT_PORTS), rest.loads(probe)
        # The first `width` columns of W belong to the ports, and the rest to the probe.
        self.width = rhs.shape[1]
        self._scale = norm(rhs) or 1.0
        probe = probe * (TOLERANCE * PROBE_MARGIN * np.sqrt(len(rhs)) / (norm(probe) or 1.0))
        self._W = np.hstack([rhs / self._scale, probe]).astype(float if self._real else complex, order="F")
        self.solution = GrowingColumns(len(rhs), reserved, self._W.dtype)
        # The residual and the number of columns before the last round.
        self._W_before, self.settled = self._W, 0
        self.least_excess = self.excess
        # The ports' residual, while only the probe is iterated.
        self._resting = self._W[:, :0]
        # The latest directions, on which Ritz values are computed.
        self._recent: list[Array] = []
        self._compress_at = WIDE_FACTOR

    @property
    def residual(self) -> float:
        """The norm of the ports' residual W Wᴴ, relative to that of the right-hand side."""
        return min(norm(self._W[:, : self.width] if self.width else self._resting), 1e150) ** 2

    @property
    def excess(self) -> float:
        """How many times its tolerance W is, with the probe."""
        size = norm(self._W)
        return size / TOLERANCE if np.isfinite(size) else np.inf

    @property
    def has_probe(self) -> bool:
        return self._W.shape[1] > self.width

    def advance(self, cache: FactorCache, shifts: Sequence[complex]) -> None:
        """Take one round of steps with these shifts. It ends early if the residual grows."""
        if self.solution.count > min(self._compress_at, 2 * len(self._W)):
            self.solution.replace(truncate_factor(self.solution.matrix, _DEPENDENT_COLUMNS))
            self._compress_at = max(self._compress_at, 2 * self.solution.count)
        self._W_before, self.settled = self._W.copy(order="F"), self.solution.count
        self.least_excess = min(self.least_excess, self.excess)
        if not self._W.size:
            return
        for shift in shifts:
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
        """Undo the last round, and remove the poles that `rest` has taken out."""
        self._rest, self._recent = rest, []
        self._W = rest.loads(self._W_before, self._adjoint)
        self._resting = rest.loads(self._resting, self._adjoint)
        self.solution.replace(rest.states(self.solution.matrix[:, : self.settled], self._adjoint))

    def rest_ports(self) -> None:
        """Set the ports' residual aside, so that only the probe goes on."""
        self._resting, self._W = self._W[:, : self.width], self._W[:, self.width :].copy(order="F")
        self._recent = [block[:, self.width :] for block in self._recent]
        self.width = 0
        self.least_excess = self.excess

    def wake_ports(self) -> None:
        """Undo `rest_ports`."""
        if self._resting.size:
            self._W, self.width = np.hstack([self._resting, self._W]), self._resting.shape[1]
            self._resting, self._recent = self._W[:, :0], []
            self.least_excess = self.excess

    def drop_decayed_probe(self) -> None:
        if self.has_probe and norm(self._W[:, self.width :]) < TOLERANCE:
            self._W = self._W[:, : self.width].copy(order="F")
            self._recent = [block[:, : self.width] for block in self._recent]

    def spectrum(self, expected: float) -> ResidualSpectrum:
        """Ritz values on the latest directions, mirrored into the left half-plane, with the residual along each."""
        ports = np.sqrt(min(expected, self.residual / _SUSPECT_GROWTH) if not self.has_probe else expected)
        values, weights = self.ritz_values(TOLERANCE / max(ports, TOLERANCE))
        values = -np.maximum(abs(values.real), _LEAST_DAMPING * abs(values)) + 1j * values.imag
        return ResidualSpectrum(values.conj() if self._adjoint else values, weights)

    def ritz_values(self, emphasis: float = 1.0) -> tuple[Array, Array]:
        """Ritz values on the latest directions, and the residual along each. The ports count with this `emphasis`."""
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
        weights = np.linalg.norm(np.linalg.lstsq(modes, test @ W, rcond=_DEPENDENT_MODES)[0], axis=1)
        return values, weights * (norm(W) / TOLERANCE / (weights.max(initial=0.0) or 1.0))


def _orthonormal(vectors: Array) -> Array:
    """A basis for the leading directions from the Gram matrix: far cheaper than QR, and accurate enough for shifts."""
    gram = adjoint(vectors) @ vectors
    scales = 1 / np.sqrt(np.maximum(gram.diagonal().real, 1e-300))
    squares, directions = np.linalg.eigh(scales[:, None] * gram * scales)
    keep = squares > _DEPENDENT_SQUARES * squares[-1]
    return vectors @ (scales[:, None] * directions[:, keep] / np.sqrt(squares[keep]))
