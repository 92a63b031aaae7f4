"""Each output and each input of a response on its own scale, whatever their units.

A *channel* is an output or an input. Arrays over channels hold the outputs first. Responses are stacks of matrices,
indexed [place, output, input], where a place is a frequency or a time.
"""

from collections.abc import Callable, Sequence

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Model
from mor_cli.tolerances import TINY, ZERO_STEADY_STATE

# From a response to a table with a row for each place and a column for each channel.
Sizes = Callable[[Array], Array]
# Signals whose peaks are within this factor are not worth a second pair of Gramians.
_ALIKE = 2.0
# A steady state sets a scale only if it is known to 1 %.
_CLEAR_OF_FLOOR = 100.0


def row_sizes(values: Array) -> Array:
    """For each place and output, the gain from all the inputs together."""
    return np.hypot.reduce(np.abs(values), axis=2)


def channel_sizes(values: Array) -> Array:
    """The size of each row, and then of each column."""
    return np.hstack([row_sizes(values), row_sizes(values.swapaxes(1, 2))])


def with_largest_for_zero(peaks: Array) -> Array:
    """The peaks of one side, where a signal that never moves takes the largest."""
    return np.where(peaks, peaks, peaks.max() or 1.0)


def are_of_like_size(rows: Array, columns: Array) -> bool:
    """Whether scaling the outputs and the inputs by these sizes would gain too little for its cost."""
    return all(side.max() <= _ALIKE * side.min() for side in (rows, columns))


def channel_text(model: Model, channel: int) -> str:
    """Such as "output tip", or "input 2" if it has no name."""
    side, names, index = "output", model.output_names, channel
    if channel >= model.outputs:
        side, names, index = "input", model.input_names, channel - model.outputs
    return f"{side} {(names and names[index]) or index + 1}"


class Channels:
    """The scales against which --accuracy holds the channels of one full model.

    An output's error is that of its row, once every input has been divided by its own peak. So a weak input counts as
    much as a strong one. An input's error is that of its column likewise. Each is a share of the peak that the same row
    or column of the full response has. A channel that never moves is held to the scale of the largest on its side.

    `peaks_of` takes a function that gives sizes, and returns the peak of each over the full model's response. For an
    array of samples it is `lambda sizes: sizes(samples).max(axis=0)`. If the model's channels have been divided by
    `signal_sizes`, the shares are still those of the model as it was.
    """

    def __init__(self, peaks_of: Callable[[Sizes], Array], outputs: int, signal_sizes: Sequence[float] = ()) -> None:
        self._outputs = outputs
        if signal_sizes:
            rows, columns = np.split(np.array(signal_sizes), [outputs])
            units = np.outer(rows, columns)
            own = self._without_zeros(peaks_of(lambda values: channel_sizes(units * values)))
            self._own = own / np.array(signal_sizes)
        else:
            self._own = self._without_zeros(peaks_of(channel_sizes))
        self.peaks = self._without_zeros(peaks_of(self.sizes))

    def sizes(self, values: Array) -> Array:
        """The size of each channel, after the other side has been scaled to equal peaks."""
        rows, columns = np.split(self._own, [self._outputs])
        return np.hstack([row_sizes(values / columns), row_sizes(values.swapaxes(1, 2) / rows)])

    def shares(self, gaps: Array, beside: Array | None = None) -> Array:
        """Each channel's gap over its peak. Where the response `beside` it is above that peak, it is the scale."""
        scales = self.peaks if beside is None else np.fmax(self.peaks, self.sizes(beside))
        return np.asarray(self.sizes(gaps) / scales)

    def most_share(self, norm: float) -> float:
        """The largest share that a gap with this spectral norm can have."""
        rows, columns = np.split(self._own, [self._outputs])
        evened_rows, evened_columns = np.split(self.peaks, [self._outputs])
        return float(max(norm / columns.min() / evened_rows.min(), norm / rows.min() / evened_columns.min()))

    def steady_shares(self, gaps: Array, steady: Array, floor: float = 0.0) -> Array:
        """Each output's gap over its own steady state. It is 0 where that is infinite, or zero to within `floor`.

        The inputs are scaled to equal peaks, and again to equal steady states, since a resonance makes the steady state
        of its input look small. The worse share counts.
        """
        rows, columns = np.split(self._own, [self._outputs])
        peaks, input_peaks = np.split(self.peaks, [self._outputs])

        def output_sizes(values: Array, units: Array) -> Array:
            return row_sizes(values / units)

        least = np.maximum(ZERO_STEADY_STATE * peaks, output_sizes(np.full(steady.shape, floor), columns))
        counts = output_sizes(steady, columns) > least
        known = np.where(counts[:, :, None], steady, 0)
        at_rest = row_sizes(known.swapaxes(1, 2) / rows) / input_peaks
        is_moved = (at_rest > ZERO_STEADY_STATE) & (row_sizes(known.swapaxes(1, 2)) > _CLEAR_OF_FLOOR * floor)
        shares = [
            np.where(counts, output_sizes(gaps, units), 0.0) / np.where(counts, output_sizes(steady, units), 1.0)
            for units in (columns, columns * np.where(is_moved, at_rest, 1.0)[:, None, :])
        ]
        return np.asarray(np.maximum(*shares))

    def _without_zeros(self, peaks: Array) -> Array:
        sides = np.split(peaks, [self._outputs])
        return np.concatenate([np.where(side > 0, side, max(side.max(), np.sqrt(TINY))) for side in sides])
