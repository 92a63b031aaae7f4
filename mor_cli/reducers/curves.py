"""The curves of a model from its values at some frequencies alone."""

from collections.abc import Sequence

import numpy as np

from mor_cli.linalg.arrays import Array, largest_singular_values
from mor_cli.reports.drawings import Channel, Curves, Detail, Trace
from mor_cli.response.peaks import to_radians
from mor_cli.response.transfer import Transfer


def forecast_curves(full: Transfer, reduced: Sequence[Transfer], detail: Detail) -> Curves:
    """The curves of any Transfer, at the frequencies that it says show its features."""
    grid = full.sweep(full.band)
    grid = grid[(grid > 0) & np.isfinite(grid)]
    grid = np.union1d(grid[:: 1 + len(grid) // detail.frequencies], np.geomspace(grid[0], grid[-1], detail.frequencies))
    no_poles = np.zeros(0, complex)
    others = [(each.forecast(grid)[1], no_poles) for each in reduced]
    return sampled_curves(to_radians(grid, full.model.dt), full.forecast(grid)[1], no_poles, others, detail)


def sampled_curves(
    frequencies: Array, values: Array, poles: Array, reduced: Sequence[tuple[Array, Array]], detail: Detail
) -> Curves:
    """The curves from responses and poles alone, with no step response."""
    channels = strongest_channels(values, detail.channels)

    def trace(response: Array, own_poles: Array, error: Array | None = None) -> Trace:
        return Trace(
            largest_singular_values(response),
            columns(response, channels),
            np.zeros((0, len(channels))),
            own_poles,
            error,
        )

    traces = [trace(response, own, largest_singular_values(values - response)) for response, own in reduced]
    return Curves(frequencies, np.zeros(0), channels, trace(values, poles), traces, steps_are_partial=False)


def strongest_channels(responses: Array, count: int) -> list[Channel]:
    """The `count` channels with the highest peaks. `responses` is indexed [frequency, output, input]."""
    sizes = np.abs(responses).max(axis=0)
    places = np.unravel_index(np.argsort(-sizes, axis=None, kind="stable")[:count], sizes.shape)
    return [Channel(int(output), int(source)) for output, source in zip(*places)]


def columns(values: Array, channels: Sequence[Channel]) -> Array:
    """One column for each channel, from values that are indexed [point, output, input]."""
    return values[:, [each.output for each in channels], [each.input for each in channels]]
