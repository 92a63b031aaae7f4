"""Plots of the Hankel singular values and the bounds."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from mor_cli.reports import Report
from mor_cli.reports.drawings import Values
from mor_cli.reports.plots.style import COLOURS, FULL, LIMIT, legend_above_data
from mor_cli.reports.wording import bound_label

# The plot reaches three times as far as the deepest cut, and shows at least this many values.
_FEWEST_VALUES = 30
# A longer period is drawn as an image, since its dots would run together.
_MOST_STEPS_AS_DOTS = 40


def draw_hankel_values(axes: Axes, report: Report, values: Values | None) -> None:
    """The values that lie above rounding, and where each reduced model cuts them."""
    is_periodic = bool(report["model"]["period"])
    axes.set(title="Hankel singular values by time step" if is_periodic else "Hankel singular values")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    steps = _shown_values(values) if values else []
    if not values or not any(map(len, steps)):
        axes.text(0.5, 0.5, "none: no stable part was balanced", ha="center", transform=axes.transAxes)
    elif len(steps) > _MOST_STEPS_AS_DOTS:
        _values_as_image(axes, steps, values.cuts)
    elif is_periodic:
        _values_by_step(axes, steps, values.cuts, report.get("noncausal_hsv", []))
    else:
        _values_by_index(axes, steps[0], sorted({cut[0] for cut in values.cuts}))


def _shown_values(values: Values) -> list[Any]:
    deepest = max(map(max, values.cuts), default=max(values.minimal))
    most = max(3 * deepest, _FEWEST_VALUES)
    return [step[: min(rank, most)] for step, rank in zip(values.by_step, values.minimal)]


def _values_by_index(axes: Axes, values: Any, cuts: list[int]) -> None:
    _dots(axes, np.arange(1, len(values) + 1), values, cuts[0] if len(cuts) == 1 else None, labelled=True)
    for k, cut in enumerate(cuts):
        axes.axvline(cut + 0.5, color=LIMIT, lw=0.8, ls="--", label="" if k else "cut")
    axes.set(xlabel="index")
    axes.legend(loc="upper right")


def _values_by_step(axes: Axes, steps: list[Any], cuts: list[Any], noncausal: list[list[float]]) -> None:
    for k, step in enumerate(steps):
        _dots(axes, np.full(len(step), k), step, cuts[0][k] if cuts else None, labelled=k == 0)
    for k, step in enumerate(noncausal):
        nonzero = [value for value in step if value]
        axes.plot(
            [k + 0.15] * len(nonzero), nonzero, "x", ms=4, color=COLOURS[1], label="" if k else "noncausal (kept)"
        )
    axes.set(xlabel="time step", xlim=(-0.5, len(steps) - 0.5))
    legend_above_data(axes, 3)


def _dots(axes: Axes, places: Any, values: Any, cut: int | None, labelled: bool) -> None:
    """Filled dots up to the cut, and hollow ones beyond it."""
    label = "value" if cut is None else "kept"
    axes.semilogy(places[:cut], values[:cut], "o", ms=3.5, color=COLOURS[0], label=label if labelled else "")
    if cut is not None:
        axes.semilogy(
            places[cut:], values[cut:], "o", ms=3.5, mfc="none", color=FULL, label="dropped" if labelled else ""
        )


def _values_as_image(axes: Axes, steps: list[Any], cuts: list[Any]) -> None:
    depth = max(map(len, steps))
    table = np.array([np.pad(step, (0, depth - len(step)), constant_values=np.nan) for step in steps]).T
    image = axes.imshow(
        table, norm=LogNorm(), aspect="auto", origin="lower", extent=(-0.5, len(steps) - 0.5, 0.5, depth + 0.5)
    )
    axes.figure.colorbar(image, ax=axes)
    for cut in cuts:
        axes.step(range(len(steps)), np.add(cut, 0.5), where="mid", color="white", lw=1.5)
    axes.set(xlabel="time step", ylabel="index (the white line is the cut)" if cuts else "index")
    axes.grid(False)


def draw_bounds(axes: Axes, report: Report) -> None:
    """The upper and the lower bound on the error, at each order."""
    rows = [row for row in report["bounds"] if row["error_lower_bound"]]
    orders = [np.mean(row["reduced_order"]) for row in rows]
    lower, upper = ([row[key] for row in rows] for key in ("error_lower_bound", "error_bound"))
    axes.set(
        title="Where the error of balanced truncation lies",
        xlabel="mean order over the period" if report["model"]["period"] else "order",
    )
    if rows:
        axes.semilogy(orders, upper, ".-", ms=3, color=COLOURS[1], label=bound_label(report))
        axes.semilogy(orders, lower, ".-", ms=3, color=COLOURS[0], label="lower bound")
        axes.fill_between(orders, lower, upper, color=FULL, alpha=0.15)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend()
