"""Plots in time: two models under one signal, and a fit beside its record."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mor_cli.reports import Report, wording
from mor_cli.reports.drawings import Array, FitDrawing, SimulationDrawing
from mor_cli.reports.plots.style import COLOURS, FULL, LIMIT, colour, drawstyle, literal
from mor_cli.reports.wording import channel_names
from mor_cli.runtime.phrases import counted, orders_text

_MOST_PANELS = 4
# A longer curve is thinned to about so many stretches.
_MOST_POINTS = 4000
# A residual with fewer points than this gets a dot at each.
_MOST_DOTS = 200
# Times are drawn on a log scale if half of them lie within this share of the span.
_LOGARITHMIC = 0.05


def simulation_figure(report: Report, drawing: SimulationDrawing) -> Figure:
    """The inputs, the outputs with the largest gaps, and all gaps."""
    model, times = report["model"], drawing.times
    names = channel_names(report, "output")
    has_gaps = drawing.gaps is not None
    errors = np.nan_to_num(drawing.errors) if drawing.errors is not None else np.zeros(len(names))
    shown = sorted(np.argsort(-errors, kind="stable")[:_MOST_PANELS])
    count = len(shown) + (2 if has_gaps else 1)
    figure = Figure(figsize=(10, 1.4 + 1.7 * count), layout="constrained")
    first, *panels = figure.subplots(count, 1, sharex=True)
    style = {"drawstyle": drawstyle(bool(model["sample_time"]), len(times))}
    for name, values, color in zip(channel_names(report, "input"), drawing.inputs.T, COLOURS):
        _line(first, times, values, color=color, lw=1.1, label=literal(name), **style)
    first.set(title=f"Inputs (the first {len(COLOURS)})" if model["inputs"] > len(COLOURS) else "Inputs")
    first.legend(loc="best", ncols=3)
    looks: list[dict[str, Any]] = [{"lw": 1.4}]
    if has_gaps:
        looks = [{"color": FULL, "lw": 3, "label": "full"}, {"lw": 1.1, "label": "reduced"}]
    for axes, k, color in zip(panels, shown, COLOURS):
        for outputs, look in zip(drawing.outputs, looks):
            _line(axes, times, outputs[:, k].real + drawing.output_offsets[k], **{"color": color} | look | style)
        axes.set(title=literal(f"{names[k]} (real part)" if model["complex"] else names[k]))
        if drawing.gaps is not None:
            _line(panels[-1], times, 100 * drawing.gaps[:, k], color=color, lw=1.1, **style)
            axes.legend(loc="best")
    if has_gaps:
        panels[-1].set(title="Gap, in % of each output's size")
    panels[-1].set(xlabel=wording.time_label(report), xlim=times[[0, -1]])
    orders = [orders_text(report[key]) for key in ("full_order", "reduced_order") if key in report]
    part = f", {len(shown)} of {len(names)} outputs" if len(shown) < len(names) else ""
    figure.suptitle(literal(f"{model['path']}:  {' → '.join(orders)} states{part}"), fontsize=12)
    return figure


def fit_figure(report: Report, drawing: FitDrawing) -> Figure:
    """The entries with the largest errors: data and fit above, and the residual below."""
    times = drawing.times
    is_relative = (report.get("objective") or {}).get("kind") == "relative"
    worst = np.abs(drawing.data - next(iter(drawing.fits.values()))).max(axis=0)
    shown = sorted(zip(*np.unravel_index(np.argsort(-worst, axis=None)[:_MOST_PANELS], worst.shape)))
    figure = Figure(figsize=(max(9, 4 * len(shown)), 6.5), layout="constrained")
    grid = figure.subplots(2, len(shown), sharex=True, squeeze=False, height_ratios=(2, 1))
    outputs, inputs = channel_names(report, "output"), channel_names(report, "input")
    for (above, below), (row, column) in zip(grid.T, shown):
        data = drawing.data[:, row, column]
        label = "data less its offset" if drawing.has_offset else "data"
        _line(above, times, data, color=FULL, ls="", marker="o", ms=3.5, label=label)
        for k, (label, values) in enumerate(drawing.fits.items()):
            residual = data - values[:, row, column]
            if is_relative:
                residual = 100 * residual * drawing.weights[:, row, column]
            _line(above, times, values[:, row, column], color=colour(k), lw=1.2, label=label.replace("bt", "fit"))
            _line(below, times, residual, color=colour(k), lw=0.8, marker="." if len(times) < _MOST_DOTS else "")
        above.set(title=literal(f"{inputs[column]} → {outputs[row]}"))
        above.set(yscale="log" if is_relative and data.min() > 0 else "linear")
        below.axhline(0, color=LIMIT, lw=0.6)
        below.set(title="Residual, in % of the data" if is_relative else "Residual", xlabel=wording.time_label(report))
        below.set(xscale="log" if np.median(times) < _LOGARITHMIC * times[-1] else "linear")
    grid[0, 0].legend(loc="best")
    result = f" → {counted(report['reduced_order'], 'state')}" if "reduced_order" in report else ""
    figure.suptitle(literal(f"{report['model']['path']}:  {drawing.description}{result}"), fontsize=12)
    return figure


def _line(axes: Axes, times: Array, values: Array, **style: Any) -> None:
    """A long curve keeps the least and the greatest value of each short stretch."""
    if (length := len(times) // _MOST_POINTS) > 2:
        stretches = values[: len(values) // length * length].reshape(-1, length)
        starts = length * np.arange(len(stretches))
        kept = np.unique(
            np.concatenate([starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1), [0, len(times) - 1]])
        )
        times, values = times[kept], values[kept]
    axes.plot(times, values, **style)
