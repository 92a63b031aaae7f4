"""The curves of models that are known only in a band, or at some frequencies."""

from collections.abc import Sequence

import numpy as np

from mor_cli.analysis.peaks import band_sweep, to_radians
from mor_cli.curves.traces import Curves, Detail, Trace, columns, strongest_channels
from mor_cli.linalg.arrays import Array, largest_singular_values
from mor_cli.models.shifted_form import ShiftedForm
from mor_cli.tolerances import RESONANCE_WINDOW
from mor_cli.transfers.base import Transfer
from mor_cli.transfers.parts import Parts
from mor_cli.transfers.sampled import Sampled
from mor_cli.transfers.whole import Whole, band_speed


def band_curves(full: Whole, reduced: Sequence[Transfer], detail: Detail) -> Curves:
    speeds = np.abs(full.form.warped_poles)
    high = min(full.band.high, 10 * speeds.max(initial=1.0))
    low = full.band.low or max(min(speeds.min(initial=high), high) / 10, high / 1e4)
    tips = band_sweep(full.form.warped_poles, full.band, True, RESONANCE_WINDOW)
    tips = tips[(tips >= low) & (tips <= high)][:: 1 + 2 * len(tips) // detail.frequencies]
    grid = np.unique(np.append(np.geomspace(low, high, detail.frequencies - len(tips)), tips))
    forms = [ShiftedForm(each.model, band_speed(full.band)) for each in reduced]
    values = full.form.response(grid)
    own = [(form.response(grid), form.poles) for form in forms]
    return sampled_curves(to_radians(grid, full.model.dt), values, full.form.poles, own, detail)


def measured_curves(data: Sampled, reduced: Sequence[Parts], detail: Detail) -> Curves:
    """At the data's own frequencies, thinned to the detail but with the marks."""
    frequencies = data.model.frequencies
    inside = np.flatnonzero(data.within(data.band) & (frequencies > 0))
    chosen = np.union1d(
        inside[:: 1 + len(inside) // detail.frequencies], inside[np.isin(frequencies[inside], detail.marks)]
    )
    own = [(parts.at(1j * frequencies[chosen]), parts.stable.poles) for parts in reduced]
    return sampled_curves(frequencies[chosen], data.model.values[chosen], np.zeros(0, complex), own, detail)


def sampled_curves(
    frequencies: Array, values: Array, poles: Array, reduced: Sequence[tuple[Array, Array]], detail: Detail
) -> Curves:
    """From the responses and poles alone. There is no step response."""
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
