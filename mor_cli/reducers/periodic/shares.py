"""The share of --accuracy for a periodic model: each output and input on its own scale, and the steady state."""

from functools import cached_property

import numpy as np

from mor_cli.judge.channels import with_largest_for_zero
from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import Array
from mor_cli.models.realization import Realization
from mor_cli.reducers.periodic.lifted import exact_peak, lift_is_quick, peaks_by_output, sampled_peak, swept_peaks
from mor_cli.reducers.periodic.steps import Steps
from mor_cli.tolerances import TINY, ZERO_STEADY_STATE

# Lanczos takes so many steps for a single output.
_OUTPUT_ITERATIONS = 12
# More signals than these share one sweep of the lifted transfer function, if that has at most so many entries.
_FEW_SIGNALS, _LARGEST_TABLE = 6, 5e6


class PeriodicChannels:
    """As `Channels` defines them, for the rows and columns of the lifted transfer function of the `full` steps.

    An array over channels holds the outputs first.
    """

    def __init__(self, full: Steps) -> None:
        self._full = full
        self.output_gains = gains_by_output(full)
        self.input_gains = self.output_gains if full[0].D.size == 1 else gains_by_output(full.dual)
        self._rows, self._columns = (1 / with_largest_for_zero(each) for each in (self.output_gains, self.input_gains))

    @property
    def evening_factors(self) -> tuple[Array, Array]:
        """Factors for the outputs and for the inputs that give all of them peaks of about 1."""
        return 1 / self._peaks[: len(self._rows)], self._columns

    def factors_for(self, goal: Goal) -> tuple[Array, Array]:
        """Those of --per-output and --per-input."""
        if goal.per_output and goal.per_input:
            return self.evening_factors
        ones = np.ones(len(self._rows)), np.ones(len(self._columns))
        return (self._rows, ones[1]) if goal.per_output else (ones[0], self._columns)

    def shares(self, error: Steps) -> Array:
        """Each channel's peak error over its own peak."""
        return np.asarray(self._sizes(error) / self._peaks)

    def forecast(self, error: Steps) -> float:
        """The largest of the `shares`, from below, at a small part of their cost."""
        outputs, inputs = len(self._rows), len(self._columns)
        if outputs > _FEW_SIGNALS and len(error) ** 2 * outputs * inputs <= _LARGEST_TABLE:
            return float(self.shares(error).max())
        rows = np.vstack([np.eye(outputs), np.tile(self._rows, (inputs, 1))]) / self._peaks[:, None]
        columns = np.vstack([np.tile(self._columns, (outputs, 1)), np.eye(inputs)])
        return float(swept_peaks(error, rows, columns).max())

    def steady_shares(self, error: Steps) -> Array:
        """For each output, the rms over the period of its steady error, over that of its own steady state if any."""
        sizes = self._full_steady_sizes
        counts = sizes > ZERO_STEADY_STATE * self._peaks[: len(sizes)]
        return np.asarray(self._steady_sizes(error) / np.where(counts, sizes, np.inf))

    @cached_property
    def _peaks(self) -> Array:
        peaks = self._sizes(self._full)
        return np.where(peaks, peaks, max(peaks.max(), TINY))

    @cached_property
    def _full_steady_sizes(self) -> Array:
        return self._steady_sizes(self._full)

    def _sizes(self, steps: Steps) -> Array:
        """The peak of each channel, after the other side has been scaled to equal peaks."""
        by_output = gains_by_output(steps.scaled(np.ones(len(self._rows)), self._columns))
        if steps[0].D.size == 1:
            return np.tile(by_output, 2)
        return np.append(by_output, gains_by_output(steps.scaled(self._rows, np.ones(len(self._columns))).dual))

    def _steady_sizes(self, steps: Steps) -> Array:
        return np.asarray(np.sqrt((np.abs(steps.steady_states * self._columns) ** 2).sum(axis=2).mean(axis=0)))


def gains_by_output(steps: Steps) -> Array:
    """The peak gain of each output. One that nothing drives has none."""
    is_seen = np.any([step.C.any(axis=1) | step.D.any(axis=1) for step in steps], axis=0)
    is_driving = np.any([step.B.any(axis=0) | step.D.any(axis=0) for step in steps], axis=0)
    gains = np.zeros(len(is_seen))
    if not (is_seen.any() and is_driving.any()):
        return gains
    steps = Steps(Realization(A, B[:, is_driving], C[is_seen], D[is_seen][:, is_driving]) for A, B, C, D in steps)
    if is_seen.sum() > _FEW_SIGNALS and len(steps) ** 2 * steps[0].D.size <= _LARGEST_TABLE:
        gains[is_seen] = peaks_by_output(steps)
        return gains
    rows = (Steps(step._replace(C=step.C[[k]], D=step.D[[k]]) for step in steps) for k in range(len(steps[0].D)))
    gains[is_seen] = [
        (exact_peak(row) if lift_is_quick(row) else sampled_peak(row, _OUTPUT_ITERATIONS))[0].gain for row in rows
    ]
    return gains
