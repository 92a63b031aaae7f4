"""Signals in time: a load that drives a model, or what its outputs do."""

from typing import Any, NamedTuple

import numpy as np

from mor_cli.linalg.arrays import EPS, Array
from mor_cli.models.validation import first_bad_instant
from mor_cli.runtime.errors import InputError
from mor_cli.tolerances import VALUE_ROUNDING

# Times are even if none is further from its place than this share of a step, or than its own rounding.
_EVEN = 1e-8
_TIME_ROUNDING = 4 * EPS


class Waveform(NamedTuple):
    """`values[k]` holds every channel at `times[k]`, and straight lines join them. A time that repeats is a jump."""

    times: Array
    values: Array

    @classmethod
    def of(cls, times: Any, values: Any) -> "Waveform":
        """The waveform of a caller's arrays. Raises InputError unless they are real, finite and in order of time."""
        times = np.ravel(times)
        values = np.asarray(values)
        if times.dtype.kind not in "iuf" or values.dtype.kind not in "biuf" or values.ndim not in (1, 2):
            raise InputError("a signal needs real times, and a real number or a row of them at each")
        if len(values) != len(times):
            raise InputError(f"the signal has {len(times)} times and {len(values)} rows of values; give one for each")
        times, values = np.asarray(times, float), np.asarray(values, float).reshape(len(times), -1)
        if fault := first_bad_instant(times, values):
            raise InputError(f"row {fault[0] + 1} of the signal {fault[1]}")
        return cls(times, values)

    @property
    def span(self) -> float:
        """The time from the first sample to the last."""
        return float(self.times[-1] - self.times[0])

    @property
    def sizes(self) -> Array:
        """The largest absolute value of each channel."""
        return np.array([np.abs(channel).max() for channel in self.values.T])

    @property
    def even_step(self) -> float:
        """The step between its times, or 0 if they are uneven."""
        step = self.span / (len(self.times) - 1)
        gaps = np.abs(self.times - np.linspace(self.times[0], self.times[-1], len(self.times)))
        return step if gaps.max() <= _EVEN * step + _TIME_ROUNDING * np.abs(self.times[[0, -1]]).max() else 0.0

    @property
    def slopes(self) -> Array:
        """The slope of each channel in each interval, which is zero across a jump."""
        widths = np.diff(self.times)[:, None]
        return np.diff(self.values, axis=0) / np.where(widths > 0, widths, np.inf)

    @property
    def jumps(self) -> Array:
        """The jump from rest at its start, and that at each time that repeats, indexed [jump, channel]."""
        rows = np.flatnonzero(np.diff(self.times) == 0)
        return np.vstack([self.values[:1], self.values[rows + 1] - self.values[rows]])

    def rows(self, chosen: Array | slice) -> "Waveform":
        return Waveform(self.times[chosen], self.values[chosen])

    def between(self, rows: Array, lags: Array) -> "Waveform":
        """The waveform at a lag after each of these rows, on the line that leads to the next row."""
        widths = self.times[rows + 1] - self.times[rows]
        fractions = (lags / np.where(widths > 0, widths, np.inf))[:, None]
        values = self.values[rows] + fractions * (self.values[rows + 1] - self.values[rows])
        return Waveform(np.minimum(self.times[rows] + lags, self.times[rows + 1]), values)

    def independent(self) -> tuple[Array, "Waveform"]:
        """The fewest directions in which the channels move, as columns, and the waveform along each.

        They are the significant right singular vectors of the samples, after each channel has been scaled to unit size.
        """
        sizes = np.where(self.sizes > 0, self.sizes, 1.0)
        _, values, rows = np.linalg.svd(np.linalg.qr(self.values / sizes, mode="r"), full_matrices=False)
        rows = rows[values > VALUE_ROUNDING * values[0]]
        return (rows * sizes).T, self._replace(values=self.values / sizes @ rows.T)

    def at(self, times: Array) -> "Waveform":
        """The waveform at other times. Beyond its ends it keeps its value, and at a jump it has the later one."""
        return Waveform(times, np.column_stack([np.interp(times, self.times, channel) for channel in self.values.T]))
