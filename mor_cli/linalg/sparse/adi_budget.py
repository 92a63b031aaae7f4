"""What an ADI iteration has cost, and whether it should go on.

Costs come from the fill rather than the clock, so that results are reproducible.
"""

from collections.abc import Sequence

import numpy as np

from mor_cli.linalg.sparse.shifts import step_cost
from mor_cli.runtime.errors import Diverged, NotConverged, Stalled
from mor_cli.tolerances import LINGERING_PROBE

# Growth of the residual's factor that counts as divergence, and the columns beyond which a factor is not low-rank.
_DIVERGED = 1e8
WIDE_FACTOR = 1000
_MOST_STEPS = 2000
# Beyond this share of the order, and this many columns, the work on the factors will exceed that of the direct route.
# An iteration whose residual is no longer poor is near its end, and may go twice as far.
_WIDEST_USEFUL_FACTOR, _RESERVED_WIDTH = 0.2, 200
# SuperLU's measured costs. A factorization takes as long as one solve for every 2.5 entries in a row of its factors,
# within these limits; each entry takes as long as 2000 dense flops, and 10 more for every entry in its row.
_ROW_ENTRIES_FOR_A_SOLVE, _FEWEST_SOLVES, _MOST_SOLVES = 2.5, 8, 30
_FLOPS_FOR_AN_ENTRY, _FLOPS_FOR_A_NEIGHBOUR = 2000, 10
# Shares of the direct route's cost: what is spent before a forecast is believed, and what a forecast may be.
_TRIAL_SHARE, _FORECAST_SHARE = 0.08, 0.6
# After this many steps, an iteration has stalled if the forecast is so many times the work so far.
_LONG_RUN, _HOPELESS_FORECAST = 200, 20
# After this many steps, a wide factor with a residual above this shows that the Gramian is not of low rank.
_FAIR_TRIAL, _POOR_RESIDUAL = 60, 1e-2
# Once the Gramians have converged, the probe gets as many steps again, and so many more.
_STEPS_FOR_THE_PROBE = 40
# Without ports it gets the work of so many factorizations. A power network needs 40.
_WORK_FOR_A_LONE_PROBE = 400
# One round of factorizations may cost this share of the direct route.
_DEAREST_ROUND = 0.25
# The rate of convergence is measured over the later half of the rounds, and over at least so many.
_FEWEST_ROUNDS = 3


class Budget:
    """`work` is in factorizations, and `factorization_cost` is one factorization in steps."""

    def __init__(
        self, size: int, real: bool, affordable_flops: float, most_columns: float, tolerance: float, has_ports: bool
    ) -> None:
        self._has_ports = has_ports
        self.steps, self.work, self.factorization_cost = 0, 0.0, 0.0
        self._size, self._real, self._most_columns, self._tolerance = size, real, most_columns, tolerance
        self._affordable_flops, self._affordable_work = affordable_flops, np.inf
        self._converged_at = np.inf
        self._forecast_from = 0
        # After each round: the work done, and the log of the residual over its tolerance.
        self._history = [(0.0, -np.log(tolerance))]

    def charge(self, factored: Sequence[complex], applied: Sequence[complex], entries: int, width: float) -> None:
        """Count one round, whose factorizations have so many `entries`, and whose right-hand sides `width` columns."""
        fill = entries / self._size
        solves = float(np.clip(fill / _ROW_ENTRIES_FOR_A_SOLVE, _FEWEST_SOLVES, _MOST_SOLVES))
        self.factorization_cost = solves * 2 / (1 + width) + 2
        self.steps += len(applied)
        self.work += self._cost(factored) + self._cost(applied) / self.factorization_cost
        # For a sparse LU, the dense flops that take as long.
        is_full = fill == self._size
        flops = entries * (2 * fill / 3 if is_full else _FLOPS_FOR_AN_ENTRY + _FLOPS_FOR_A_NEIGHBOUR * fill)
        self._affordable_work = self._affordable_flops / flops

    def is_done(self, residual: float, excess: float, columns: int) -> bool:
        """Whether the iteration has ended well. It raises NotConverged if it is time to give up.

        `excess` is the residual's factor over its tolerance, with the stability probe; `residual` is without the probe.
        Where there is no other route, converged Gramians are accepted even if the probe lingers.
        """
        if excess <= 1:
            return True
        converged = self._has_ports and residual <= self._tolerance**2
        self._converged_at = min(self._converged_at, self.steps) if converged else np.inf
        self._history.append((self.work, float(np.log(excess))))
        failure = self._reason_to_stop(residual, columns)
        if failure is None:
            return False
        if converged and excess < LINGERING_PROBE and np.isinf(self._affordable_flops):
            return True
        raise failure

    def note_poles_found(self) -> None:
        """Without ports, finding poles is the progress that counts, so the forecast starts anew."""
        if not self._has_ports:
            self._history, self._forecast_from = self._history[-1:], self.steps

    def approve(self, shifts: Sequence[complex], residual: float) -> None:
        """Give up before paying for many factorizations, where the direct route is cheaper."""
        if self._cost(shifts) > _DEAREST_ROUND * self._affordable_work:
            raise Stalled("was too slow", residual)

    def _cost(self, shifts: Sequence[complex]) -> float:
        return sum(step_cost(shift, self._real) for shift in shifts)

    def _reason_to_stop(self, residual: float, columns: int) -> NotConverged | None:
        """The failure to raise if the iteration diverges, stalls or would cost too much, or None to go on.

        The work that remains is forecast from the fall of the log-residual over the later half of the rounds.
        """
        history, excess = self._history, self._history[-1][1]
        if not excess < np.log(_DIVERGED / self._tolerance):
            return Diverged("diverged", residual)
        if columns > self._most_columns:
            raise MemoryError(f"the Gramians need over {16e-9 * self._size * columns:.1f} GB")
        widest = _WIDEST_USEFUL_FACTOR * self._size
        is_too_wide = columns > widest * (1 if residual > _POOR_RESIDUAL else 2) and widest > _RESERVED_WIDTH
        if is_too_wide and np.isfinite(self._affordable_flops):
            return Stalled("was too slow", residual)
        earlier_work, earlier_excess = history[max(0, min(len(history) - _FEWEST_ROUNDS, len(history) // 2))]
        remaining = excess * (self.work - earlier_work) / max(earlier_excess - excess, 1e-12)
        has_had_its_trial = len(history) >= _FEWEST_ROUNDS and self.work > _TRIAL_SHARE * self._affordable_work
        if has_had_its_trial and remaining > _FORECAST_SHARE * self._affordable_work:
            return Stalled("was too slow", residual)
        is_long = self.steps - self._forecast_from > _LONG_RUN
        is_endless = self.steps > _MOST_STEPS or (is_long and remaining > _HOPELESS_FORECAST * self.work)
        is_not_low_rank = self.steps > _FAIR_TRIAL and columns > WIDE_FACTOR and residual > _POOR_RESIDUAL
        probe_lingers = self.steps > 2 * self._converged_at + _STEPS_FOR_THE_PROBE
        if not self._has_ports:
            probe_lingers = self.work > _WORK_FOR_A_LONE_PROBE
        return Stalled("stalled", residual) if is_endless or is_not_low_rank or probe_lingers else None
