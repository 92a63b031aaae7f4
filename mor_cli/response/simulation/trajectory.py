"""A continuous model's response to one signal at any time, and not only at the signal's rows.

A *place* is a row of the signal and a *lag* after it. The lag is at most the width of the interval that the row begins.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.waveform import Waveform


class ProperResponse(Protocol):
    """The response of a real model, without the terms in the derivatives of the input.

    `outputs` are those at the signal's rows, and `noise` is how far from a smooth curve each output may be computed.
    `speed` is about the modulus of the fastest pole. `cost` is about the time that one value of `after` takes, in
    nanoseconds, and `after` is only that quick if it is given `rows_at_once` rows.
    """

    signal: Waveform
    speed: float
    cost: float
    rows_at_once: int

    @property
    def outputs(self) -> Array: ...

    @property
    def noise(self) -> Array: ...

    def after(self, rows: Array, lags: Array) -> Array:
        """The outputs at each of the lags after each of the ascending rows, indexed [lag, output, row].

        A value at a lag beyond its row's interval means nothing.
        """

    def at(self, rows: Array, lags: Array) -> Array:
        """The outputs at places that have a row and a lag each, indexed [place, output]."""

    def detail(self, lag: float) -> float:
        """How many samples between this lag and twice that leave no room for a pulse to hide."""

    def on_corners(self, corners: Array) -> "ProperResponse":
        """The same response, for the signal of only these rows. The others lie on the lines between them."""


@dataclass(frozen=True)
class Trajectory:
    """The whole response: the proper one plus `slope_gain`·u'.

    If `is_complex`, the two halves of those outputs are the real and the imaginary parts of the model's.
    """

    proper: ProperResponse
    slope_gain: Array | None = None
    is_complex: bool = False

    @property
    def signal(self) -> Waveform:
        return self.proper.signal

    @property
    def noise(self) -> Array:
        return np.abs(self._joined(self.proper.noise[None])[0])

    @property
    def impulses(self) -> Array:
        """The areas of the impulses that the signal's start and its jumps cause, indexed [jump, output]."""
        jumps = self.signal.jumps
        if self.slope_gain is None:
            return np.zeros((len(jumps), len(self.noise)))
        return self._joined(jumps @ self.slope_gain.T)

    def after(self, rows: Array, lags: Array) -> Array:
        """The outputs at each of the lags after each of the ascending rows, indexed [lag, output, row]."""
        values = self.proper.after(rows, lags)
        if self.slope_gain is not None:
            values += self._from_slopes[rows].T
        return self._joined(values)

    def at(self, rows: Array, lags: Array) -> Array:
        """The outputs at places that have a row and a lag each, indexed [place, output]."""
        return self._with_slopes(self.proper.at(rows, lags), rows)

    def starts(self, rows: Array) -> Array:
        """The outputs just after these rows, indexed [output, row]."""
        return self._with_slopes(self.proper.outputs.take(rows, axis=0), rows).T

    def ends(self, rows: Array) -> Array:
        """The outputs just before the rows that follow these, indexed [output, row]."""
        return self._with_slopes(self.proper.outputs.take(rows + 1, axis=0), rows).T

    def on_corners(self, corners: Array) -> "Trajectory":
        if len(corners) == len(self.signal.times):
            return self
        return replace(self, proper=self.proper.on_corners(corners))

    @cached_property
    def _from_slopes(self) -> Array:
        assert self.slope_gain is not None
        return self.signal.slopes @ self.slope_gain.T

    def _with_slopes(self, values: Array, rows: Array) -> Array:
        return self._joined(values if self.slope_gain is None else values + self._from_slopes[rows])

    def _joined(self, values: Array) -> Array:
        if not self.is_complex:
            return values
        real, imaginary = np.split(values, 2, axis=1)
        return real + 1j * imaginary
