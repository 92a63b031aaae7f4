"""The share of --accuracy for a periodic model: each output and input on its own scale, and the steady state."""

from functools import cached_property

import numpy as np

from mor_cli.judge.channels import with_largest_for_zero
from mor_cli.linalg.arrays import Array
from mor_cli.reducers.periodic.lifted import exact_peak, lift_is_quick, sampled_peak, swept_peaks
from mor_cli.reducers.periodic.steps import Steps
from mor_cli.tolerances import TINY, ZERO_STEADY_STATE

# Lanczos takes so many steps for a single output.
_OUTPUT_ITERATIONS = 12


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

    def shares(self, error: Steps) -> Array:
        """Each channel's peak error over its own peak."""
        return np.asarray(self._sizes(error) / self._peaks)

    def forecast(self, error: Steps) -> float:
        """The largest of the `shares`, from below, at a small part of their cost."""
        outputs, inputs = len(self._rows), len(self._columns)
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
    rows = (Steps(step._replace(C=step.C[[k]], D=step.D[[k]]) for step in steps) for k in range(len(steps[0].D)))
    return np.array(
        [(exact_peak(row) if lift_is_quick(row) else sampled_peak(row, _OUTPUT_ITERATIONS))[0].gain for row in rows]
    )
