"""The signals of a simulation in which a model has delays."""

from typing import Any

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.delays import delays_of
from mor_cli.models.waveform import Waveform
from mor_cli.response.simulation.delays import delayed, unfolded, with_late_corners


class LateSignals:
    """`at_rest` are the models without their delays and their starts, which their signals then hold."""

    def __init__(self, models: list[Any], is_steady: bool) -> None:
        self._is_steady, self._step = is_steady, abs(models[0].dt)
        self._unfolded = [unfolded(model, is_steady) for model in models]
        self.at_rest: list[Any] = [each.model for each in self._unfolded]
        self.longest = float(self._unfolded[0].lags.max())
        self._lags = np.concatenate(
            [*(each.lags for each in self._unfolded), *(delays_of(model).inputs for model in models)]
        )

    def on_one_grid(
        self, signals: list[Waveform], corners: Array, shows_all: bool
    ) -> tuple[Waveform, list[Waveform], Array, Array]:
        """The given signal and that of each model, with a row at every corner of any; the corners; the rows to show."""
        given = signals[0]
        if self._step:  # its rows are the steps, however their times were rounded
            times, is_own = self._step * np.arange(len(given.times)), np.ones(len(given.times), bool)
            signals = [each._replace(times=times) for each in signals]
        else:
            times, corners, is_own = with_late_corners(given, corners, self._lags)
        late = [each.signal(own, times, self._is_steady) for each, own in zip(self._unfolded, signals)]
        if self._step:
            late = [each._replace(times=given.times) for each in late]
        return late[0]._replace(values=late[0].values[:, : given.values.shape[1]]), late, corners, is_own | shows_all

    def at_the_states(self, model: Any, table: Waveform) -> Waveform:
        """The table as it reaches the states, behind the delays of the inputs."""
        own = table._replace(times=np.arange(len(table.times), dtype=float)) if self._step else table
        before = table.values[0] * self._is_steady
        columns = [delayed(own, k, lag, before[k], own.times) for k, lag in enumerate(delays_of(model).inputs)]
        return table._replace(values=np.transpose(columns))
