"""Plots of the frequency response, the error and the step response."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mor_cli.reports.keys import Report
from mor_cli.reports.plots.curves import Curves
from mor_cli.reports.plots.style import COLOURS, FULL, LIMIT, legend_above_data, literal
from mor_cli.verification.measures import frequency_unit


def draw_gains(axes: Axes, report: Report, data: Curves, labels: list[str]) -> None:
    axes.plot(data.frequencies, data.gains[0], color=FULL, lw=3, label="full")
    for k, label in enumerate(labels):
        axes.plot(data.frequencies, data.gains[k + 1], label=label, **_style(k))
    _frequency_axes(axes, report, "Frequency response", data.gains)


def draw_errors(axes: Axes, report: Report, data: Curves, labels: list[str]) -> None:
    for k, label in enumerate(labels):
        axes.plot(data.frequencies, data.errors[k], label=label if len(labels) > 1 else "error", **_style(k))
    options = report["provenance"]["options"]
    levels = {
        "bound" if report.get("bound_kind") == "guaranteed" else "estimated bound": (report.get("error_bound"), "--"),
        "lower bound on the peak": (report.get("error_lower_bound"), ":"),
        "limit": (options.get("max_error"), "-."),
    }
    levels = {label: (level, dashes) for label, (level, dashes) in levels.items() if level}
    for label, (level, dashes) in levels.items():
        axes.axhline(level, color=LIMIT, lw=0.9, ls=dashes, label=label)
    if len(labels) > 1:
        for k, row in enumerate(report["results"]):
            axes.axhline(row["error_bound"], color=_style(k)["color"], lw=0.7, ls="--", label="" if k else "bounds")
    if band := options.get("band"):
        axes.axvspan(
            max(band[0], data.frequencies[0]), band[1] or data.frequencies[-1], color=FULL, alpha=0.15, label="band"
        )
    bounds = [row["error_bound"] for row in report.get("results", [])] + [level for level, _ in levels.values()]
    _frequency_axes(axes, report, "Error", [*data.errors, *bounds])


def draw_steps(axes: Axes, report: Report, data: Curves, labels: list[str]) -> None:
    """The channels with the largest responses: up to three, or one where more would crowd the picture."""
    full, model = data.steps[0].real, report["model"]
    count = 3 if len(labels) == 1 and not model["period"] else 1
    channels = list(zip(*np.unravel_index(np.argsort(-np.abs(full).max(axis=0), axis=None)[:count], full.shape[1:])))
    inputs = report["input_names"] or [f"u{j + 1}" for j in range(model["inputs"])]
    outputs = report["output_names"] or [f"y{j + 1}" for j in range(model["outputs"])]
    names = [literal(f"{inputs[j][-20:]} → {outputs[i][-20:]}") for i, j in channels]
    drawstyle = "steps-post" if model["sample_time"] and len(data.times) < 300 else "default"
    for rank, (i, j) in enumerate(channels):
        axes.plot(data.times, full[:, i, j], color=FULL, lw=3, label="" if rank else "full", drawstyle=drawstyle)
        for k, label in enumerate(labels):
            label = f"{label}, {names[rank]}" if len(channels) > 1 else label
            axes.plot(data.times, data.steps[k + 1][:, i, j].real, label=label, drawstyle=drawstyle, **_style(k + rank))
    remarks = [names[0]] * (len(channels) == 1 < full[0].size) + ["real part"] * model["complex"]
    remarks += ["stable proper part"] * bool(report["unstable_order"] or np.any(report.get("algebraic_order", 0)))
    title = "Step response" + f" ({', '.join(remarks)})" * bool(remarks)
    axes.set(title=title, xlabel="sample" if model["sample_time"] < 0 else "time (s)")
    axes.margins(x=0)
    legend_above_data(axes, 2 if len(channels) > 1 else 3)


def _frequency_axes(axes: Axes, report: Report, title: str, shown: list[Any]) -> None:
    model = report["model"]
    sides = ", larger of ±ω" if model["complex"] and not model["period"] else ""
    kind = "lifted, σ_max" if model["period"] else "σ_max" if model["inputs"] * model["outputs"] > 1 else "magnitude"
    axes.set(title=f"{title} ({kind}{sides})", xlabel=f"frequency ({frequency_unit(model['sample_time'])})")
    axes.set_xscale("linear" if model["period"] else "log")
    axes.margins(x=0)
    if (top := max(np.max(curve) for curve in shown)) > 0:
        axes.set_yscale("log")
        bottom = max(min(np.min(curve) for curve in shown), top * 1e-7)
        axes.set_ylim(bottom / 1.5, top * max(1.5, (top / bottom) ** 0.08))
    if len(axes.lines) > 5:
        legend_above_data(axes, 3)
    else:
        axes.legend(loc="best")


def _style(k: int) -> dict[str, Any]:
    return {"color": COLOURS[k % len(COLOURS)], "lw": 1.1, "ls": ("-", "--", ":")[k // len(COLOURS) % 3]}
