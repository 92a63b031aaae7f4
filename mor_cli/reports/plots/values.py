"""Plots of the Hankel singular values and the bounds."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from mor_cli.reports import Report
from mor_cli.reports.drawings import Values
from mor_cli.reports.plots.style import COLOURS, FULL, LIMIT, legend_above_data


def draw_hankel_values(axes: Axes, report: Report, values: Values | None) -> None:
    steps, cuts = [], values.cuts if values else []
    if values:
        deepest = max(map(max, cuts), default=max(values.minimal))
        steps = [step[: min(rank, max(3 * deepest, 30))] for step, rank in zip(values.by_step, values.minimal)]
    axes.set(title="Hankel singular values" + " by time step" * bool(report["model"]["period"]))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if not any(map(len, steps)):
        axes.text(0.5, 0.5, "none: no stable part was balanced", ha="center", transform=axes.transAxes)
    elif len(steps) > 40:
        _values_as_image(axes, steps, cuts)
    elif report["model"]["period"]:
        for k, step in enumerate(steps):
            _dots(axes, np.full(len(step), k), step, cuts[0][k] if cuts else None, labelled=k == 0)
        for k, step in enumerate(report.get("noncausal_hsv", [])):
            nonzero = [value for value in step if value]
            axes.plot(
                [k + 0.15] * len(nonzero), nonzero, "x", ms=4, color=COLOURS[1], label="" if k else "noncausal (kept)"
            )
        axes.set(xlabel="time step", xlim=(-0.5, len(steps) - 0.5))
        legend_above_data(axes, 3)
    else:
        _dots(
            axes, np.arange(1, len(steps[0]) + 1), steps[0], cuts[0][0] if len(set(cuts)) == 1 else None, labelled=True
        )
        for k, each in enumerate(sorted(set(cuts))):
            axes.axvline(each[0] + 0.5, color=LIMIT, lw=0.8, ls="--", label="" if k else "cut")
        axes.set(xlabel="index")
        axes.legend(loc="upper right")


def _dots(axes: Axes, places: Any, values: Any, cut: int | None, labelled: bool) -> None:
    axes.semilogy(
        places[:cut], values[:cut], "o", ms=3.5, color=COLOURS[0], label=("value" if cut is None else "kept") * labelled
    )
    if cut is not None:
        axes.semilogy(places[cut:], values[cut:], "o", ms=3.5, mfc="none", color=FULL, label="dropped" * labelled)


def _values_as_image(axes: Axes, steps: list[Any], cuts: list[Any]) -> None:
    depth = max(map(len, steps))
    table = np.array([np.pad(step, (0, depth - len(step)), constant_values=np.nan) for step in steps]).T
    image = axes.imshow(
        table, norm=LogNorm(), aspect="auto", origin="lower", extent=(-0.5, len(steps) - 0.5, 0.5, depth + 0.5)
    )
    axes.figure.colorbar(image, ax=axes)
    for cut in cuts:
        axes.step(range(len(steps)), np.add(cut, 0.5), where="mid", color="white", lw=1.5)
    axes.set(xlabel="time step", ylabel="index" + " (the white line is the cut)" * bool(cuts))
    axes.grid(False)


def draw_bounds(axes: Axes, report: Report) -> None:
    rows = [row for row in report["bounds"] if row["error_lower_bound"]]
    orders = [np.mean(row["reduced_order"]) for row in rows]
    lower, upper = ([row[key] for row in rows] for key in ("error_lower_bound", "error_bound"))
    axes.set(
        title="Where the error of balanced truncation lies",
        xlabel="mean order over the period" if report["model"]["period"] else "order",
    )
    if rows:
        axes.semilogy(
            orders,
            upper,
            ".-",
            ms=3,
            color=COLOURS[1],
            label="bound" if report["bound_kind"] == "guaranteed" else "estimated bound",
        )
        axes.semilogy(orders, lower, ".-", ms=3, color=COLOURS[0], label="lower bound")
        axes.fill_between(orders, lower, upper, color=FULL, alpha=0.15)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend()
