"""Plots in time: two models under one signal, and a fit beside its record."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mor_cli.linalg.arrays import Array
from mor_cli.reports import wording
from mor_cli.reports.keys import PlotSource, Report
from mor_cli.reports.plots.style import COLOURS, FULL, LIMIT, literal
from mor_cli.reports.transients import Transients, channel_names
from mor_cli.transfers.record import Record, Replayed

_MOST_PANELS, _MOST_POINTS = 4, 4000
# Times are drawn on a log scale if half of them lie within this share of the span.
_LOGARITHMIC = 0.05


def simulation_figure(report: Report, transients: Transients) -> Figure:
    """The inputs, the outputs with the largest gaps, and all gaps."""
    simulated, model, point = transients.simulated, transients.model, transients.point
    times, error, names = simulated.signal.times, simulated.error, channel_names(model.output_names, model.outputs, "y")
    shown = sorted((np.argsort(-np.nan_to_num(error.by_output)) if error else np.arange(model.outputs))[:_MOST_PANELS])
    figure = Figure(figsize=(10, 1.4 + 1.7 * (len(shown) + 1 + bool(error))), layout="constrained")
    first, *panels = figure.subplots(len(shown) + 1 + bool(error), 1, sharex=True)
    style = {"drawstyle": "steps-post"} if model.dt and len(times) < 300 else {}
    for k, name in enumerate(channel_names(model.input_names, model.inputs, "u")[: len(COLOURS)]):
        values = simulated.signal.values[:, k] + (point.inputs[k] if point else 0)
        _line(first, times, values, color=COLOURS[k], lw=1.1, label=literal(name), **style)
    first.set(title="Inputs" + f" (the first {len(COLOURS)})" * (model.inputs > len(COLOURS)))
    first.legend(loc="best", ncols=3)
    looks: list[dict[str, Any]]
    looks = [{"color": FULL, "lw": 3, "label": "full"}, {"lw": 1.1, "label": "reduced"}] if error else [{"lw": 1.4}]
    for place, (axes, k) in enumerate(zip(panels, shown)):
        for run, look in zip(simulated.runs, looks):
            values = run.outputs.values[:, k].real + (point.outputs[k] if point else 0)
            _line(axes, times, values, **{"color": COLOURS[place]} | look | style)
        axes.set(title=literal(names[k]) + " (real part)" * (not model.is_real))
        if error:
            full, reduced = (run.outputs.values[:, k] for run in simulated.runs)
            gaps = 100 * (reduced - full).real / (np.abs(full).max() or 1.0)
            _line(panels[-1], times, gaps, color=COLOURS[place], lw=1.1, **style)
            axes.legend(loc="best")
    if error:
        panels[-1].set(title="Gap, in % of each output's size")
    panels[-1].set(xlabel=wording.time_label(report), xlim=times[[0, -1]])
    orders = [wording.order_text(report[key]) for key in ("full_order", "reduced_order") if key in report]
    part = f", {len(shown)} of {model.outputs} outputs" * (len(shown) < model.outputs)
    figure.suptitle(literal(f"{report['model']['path']}:  {' → '.join(orders)} states{part}"), fontsize=12)
    return figure


def fit_figure(report: Report, plot_source: PlotSource) -> Figure:
    """The entries with the largest errors: data and fit above, and the residual below."""
    record, fits = plot_source.prepared.transfer, plot_source.reduced
    assert isinstance(record, Record)
    model, times, is_relative = record.model, record.times, (report.get("objective") or {}).get("kind") == "relative"
    replays = {label: fit.values for label, fit in fits.items() if isinstance(fit, Replayed)}
    worst = np.abs(record.values - next(iter(replays.values()))).max(axis=0)
    shown = sorted(zip(*np.unravel_index(np.argsort(-worst, axis=None)[:_MOST_PANELS], worst.shape)))
    figure = Figure(figsize=(max(9, 4 * len(shown)), 6.5), layout="constrained")
    grid = figure.subplots(2, len(shown), sharex=True, squeeze=False, height_ratios=(2, 1))
    outputs, inputs = (
        channel_names(model.output_names, model.outputs, "y"),
        channel_names(model.input_names, model.inputs, "u"),
    )
    for (above, below), (row, column) in zip(grid.T, shown):
        data = record.values[:, row, column]
        _line(
            above,
            times,
            data,
            color=FULL,
            ls="",
            marker="o",
            ms=3.5,
            label="data" + " less its offset" * bool(record.offset.any()),
        )
        for k, (label, values) in enumerate(replays.items()):
            colour, residual = COLOURS[k % len(COLOURS)], data - values[:, row, column]
            _line(above, times, values[:, row, column], color=colour, lw=1.2, label=label.replace("bt", "fit"))
            residual = 100 * residual * record.weights(True)[:, row, column] if is_relative else residual
            _line(below, times, residual, color=colour, lw=0.8, marker="." if len(times) < 200 else "")
        above.set(title=literal(f"{inputs[column]} → {outputs[row]}"))
        above.set(yscale="log" if is_relative and data.min() > 0 else "linear")
        below.axhline(0, color=LIMIT, lw=0.6)
        below.set(title="Residual" + ", in % of the data" * is_relative, xlabel=wording.time_label(report))
        below.set(xscale="log" if np.median(times) < _LOGARITHMIC * times[-1] else "linear")
    grid[0, 0].legend(loc="best")
    result = f" → {wording.counted(report['reduced_order'], 'state')}" if "reduced_order" in report else ""
    figure.suptitle(literal(f"{report['model']['path']}:  {model.description}{result}"), fontsize=12)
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
