"""What an ADI iteration has cost, and whether it should go on.

Costs come from the fill rather than the clock, so that results are reproducible.
"""

from collections.abc import Sequence

import numpy as np

from mor_cli.linalg.convergence import NotConverged
from mor_cli.linalg.shifts import step_cost

# Growth of the residual's factor that counts as divergence, and the columns beyond which a factor is not low-rank.
DIVERGED = 1e8
WIDE_FACTOR = 1000
_MOST_STEPS = 2000


class Account:
    """`work` is in factorizations, and `factorization_cost` is one factorization in steps."""

    def __init__(self, size: int, real: bool, affordable_flops: float, most_columns: float, tolerance: float) -> None:
        self.steps, self.work, self.factorization_cost = 0, 0.0, 0.0
        self._size, self._real, self._most_columns, self._tolerance = size, real, most_columns, tolerance
        self._affordable_flops, self._affordable_work = affordable_flops, np.inf
        self._converged_at = np.inf
        # After each round: the work done, and the log of the residual over its tolerance.
        self._history = [(0.0, -np.log(tolerance))]

    def charge(self, factored: Sequence[complex], applied: Sequence[complex], entries: int, width: float) -> None:
        """One round, whose factorizations have this many entries and whose right-hand sides this many columns."""
        fill = entries / self._size
        self.factorization_cost = float(np.clip(fill / 2.5, 8, 30)) * 2 / (1 + width) + 2
        self.steps += len(applied)
        self.work += self._cost(factored) + self._cost(applied) / self.factorization_cost
        # For a sparse LU, the dense flops that take as long.
        flops = entries * (2 * fill / 3 if fill == self._size else 2000 + 10 * fill)
        self._affordable_work = self._affordable_flops / flops

    def is_done(self, residual: float, excess: float, columns: int) -> bool:
        """Raises NotConverged if it is time to give up. `excess` includes the stability probe; `residual` does not.

        Where there is no other route, converged Gramians are accepted even if the probe lingers.
        """
        if excess <= 1:
            return True
        converged = residual <= self._tolerance**2
        self._converged_at = min(self._converged_at, self.steps) if converged else np.inf
        self._history.append((self.work, float(np.log(excess))))
        cause = self._reason_to_stop(residual, columns)
        if cause and not (converged and excess < 1e6 and np.isinf(self._affordable_flops)):
            raise NotConverged(cause, residual)
        return bool(cause)

    def approve(self, shifts: Sequence[complex], residual: float) -> None:
        """Give up before paying for many factorizations, where the direct route is cheaper."""
        if self._cost(shifts) > self._affordable_work / 4:
            raise NotConverged("was too slow", residual)

    def _cost(self, shifts: Sequence[complex]) -> float:
        return sum(step_cost(shift, self._real) for shift in shifts)

    def _reason_to_stop(self, residual: float, columns: int) -> str | None:
        history, excess = self._history, self._history[-1][1]
        if not excess < np.log(DIVERGED / self._tolerance):
            return "diverged"
        if columns > self._most_columns:
            return "ran out of memory"
        earlier_work, earlier_excess = history[max(0, min(len(history) - 3, len(history) // 2))]
        remaining = excess * (self.work - earlier_work) / max(earlier_excess - excess, 1e-12)
        if len(history) > 2 and self.work > 0.08 * self._affordable_work and remaining > 0.6 * self._affordable_work:
            return "was too slow"
        is_endless = self.steps > _MOST_STEPS or (self.steps > 200 and remaining > 20 * self.work)
        is_not_low_rank = self.steps > 60 and columns > WIDE_FACTOR and residual > 1e-2
        return "stalled" if is_endless or is_not_low_rank or self.steps > 2 * self._converged_at + 40 else None
