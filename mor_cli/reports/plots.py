"""The report as a picture."""

import io
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mor_cli.analysis.curves import Curves, curves
from mor_cli.pipeline.checking import frequency_unit
from mor_cli.reports import wording
from mor_cli.reports.escaping import plain
from mor_cli.reports.report import Evidence, Report

_FULL, _LIMIT = "#9aa3ad", "#333333"
# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_STYLE: dict[Any, Any] = {
    "text.parse_math": True,
    "text.usetex": False,
    "font.size": 9,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "legend.fontsize": 8,
    "legend.framealpha": 0.85,
    "legend.edgecolor": "none",
    "svg.hashsalt": "mor",
}


def picture(report: Report, evidence: Evidence, file_format: str) -> bytes:
    """`file_format` is png, svg or pdf."""
    with matplotlib.rc_context(_STYLE), np.errstate(all="ignore"):
        figure = Figure(figsize=(11, 7.4 if evidence.reduced else 4.2), layout="constrained")
        axes = figure.subplots(2 if evidence.reduced else 1, 2).ravel()
        _hankel_values(axes[0], report, evidence)
        if evidence.reduced:
            peak = (report.get("errors") or {}).get("peak_frequency")
            data = curves(evidence.reducer.parts, list(evidence.reduced.values()), peak)
            labels = list(evidence.reduced)
            _gains(axes[1], report, data, labels)
            _errors(axes[2], report, data, labels)
            _steps(axes[3], report, data, labels)
        else:
            _bounds(axes[1], report)
        orders = [wording.order_text(report[key]) for key in ("full_order", "reduced_order") if key in report]
        figure.suptitle(_literal(f"{report['model']['path']}:  {' → '.join(orders)} states"), fontsize=12)
        image = io.BytesIO()
        figure.savefig(image, format=file_format, dpi=130)
    return image.getvalue()


def _literal(text: str) -> str:
    """Dollar signs would start mathtext."""
    text = plain(text)
    return (text if len(text) <= 110 else "…" + text[-110:]).replace("$", r"\$")


def _hankel_values(axes: Axes, report: Report, evidence: Evidence) -> None:
    values, cut = evidence.reducer.values, evidence.cut
    cuts = (
        [cut]
        if cut
        else [
            tuple(np.ravel(parts.stable.orders if report["model"]["period"] else parts.stable.order))
            for parts in evidence.reduced.values()
        ]
    )
    deepest = max((max(each) for each in cuts), default=max(values.minimal))
    steps = [step[: min(rank, max(3 * deepest, 30))] for step, rank in zip(values.by_step, values.minimal)]
    axes.set(title="Hankel singular values" + " by time step" * bool(report["model"]["period"]))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if not any(map(len, steps)):
        axes.text(0.5, 0.5, "no stable dynamics", ha="center", transform=axes.transAxes)
    elif len(steps) > 40:
        _values_as_image(axes, steps, cuts)
    elif report["model"]["period"]:
        for k, step in enumerate(steps):
            _dots(axes, np.full(len(step), k), step, cuts[0][k] if cuts else None, labelled=k == 0)
        for k, step in enumerate(report.get("noncausal_hsv", [])):
            nonzero = [value for value in step if value]
            axes.plot(
                [k + 0.15] * len(nonzero),
                nonzero,
                "x",
                ms=4,
                color=_COLOURS[1],
                label="" if k else "noncausal (kept)",
            )
        axes.set(xlabel="time step", xlim=(-0.5, len(steps) - 0.5))
        _legend_above_data(axes, 3)
    else:
        _dots(
            axes,
            np.arange(1, len(steps[0]) + 1),
            steps[0],
            cuts[0][0] if len(set(cuts)) == 1 else None,
            labelled=True,
        )
        for k, each in enumerate(sorted(set(cuts))):
            axes.axvline(each[0] + 0.5, color=_LIMIT, lw=0.8, ls="--", label="" if k else "cut")
        axes.set(xlabel="index")
        axes.legend(loc="upper right")


def _legend_above_data(axes: Axes, columns: int) -> None:
    rows = -(-len(axes.get_legend_handles_labels()[1]) // columns)
    axes.autoscale_view()
    top = axes.transData.inverted().transform(axes.transAxes.transform((0, 1.03 + 0.07 * rows)))[1]
    axes.set_ylim(axes.get_ylim()[0], top)
    axes.legend(loc="upper center", ncols=columns)


def _dots(axes: Axes, places: Any, values: Any, cut: int | None, labelled: bool) -> None:
    axes.semilogy(
        places[:cut],
        values[:cut],
        "o",
        ms=3.5,
        color=_COLOURS[0],
        label=("value" if cut is None else "kept") * labelled,
    )
    if cut is not None:
        axes.semilogy(
            places[cut:], values[cut:], "o", ms=3.5, mfc="none", color=_FULL, label="dropped" * labelled
        )


def _values_as_image(axes: Axes, steps: list[Any], cuts: list[Any]) -> None:
    depth = max(map(len, steps))
    table = np.array([np.pad(step, (0, depth - len(step)), constant_values=np.nan) for step in steps]).T
    image = axes.imshow(
        table,
        norm=LogNorm(),
        aspect="auto",
        origin="lower",
        extent=(-0.5, len(steps) - 0.5, 0.5, depth + 0.5),
    )
    axes.figure.colorbar(image, ax=axes)
    for cut in cuts:
        axes.step(range(len(steps)), np.add(cut, 0.5), where="mid", color="white", lw=1.5)
    axes.set(xlabel="time step", ylabel="index" + " (the white line is the cut)" * bool(cuts))
    axes.grid(False)


def _bounds(axes: Axes, report: Report) -> None:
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
            color=_COLOURS[1],
            label="bound" if report["bound_kind"] == "guaranteed" else "estimated bound",
        )
        axes.semilogy(orders, lower, ".-", ms=3, color=_COLOURS[0], label="lower bound")
        axes.fill_between(orders, lower, upper, color=_FULL, alpha=0.15)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend()


def _frequency_axes(axes: Axes, report: Report, title: str, shown: list[Any]) -> None:
    model = report["model"]
    sides = ", larger of ±ω" if model["complex"] and not model["period"] else ""
    kind = (
        "lifted, σ_max"
        if model["period"]
        else "σ_max"
        if model["inputs"] * model["outputs"] > 1
        else "magnitude"
    )
    axes.set(title=f"{title} ({kind}{sides})", xlabel=f"frequency ({frequency_unit(model['sample_time'])})")
    axes.set_xscale("linear" if model["period"] else "log")
    axes.margins(x=0)
    if (top := max(np.max(curve) for curve in shown)) > 0:
        axes.set_yscale("log")
        bottom = max(min(np.min(curve) for curve in shown), top * 1e-7)
        axes.set_ylim(bottom / 1.5, top * max(1.5, (top / bottom) ** 0.08))
    axes.legend(loc="best", ncols=1 + (len(axes.lines) > 5))


def _style(k: int) -> dict[str, Any]:
    return {"color": _COLOURS[k % len(_COLOURS)], "lw": 1.1, "ls": ("-", "--", ":")[k // len(_COLOURS) % 3]}


def _gains(axes: Axes, report: Report, data: Curves, labels: list[str]) -> None:
    axes.plot(data.frequencies, data.gains[0], color=_FULL, lw=3, label="full")
    for k, label in enumerate(labels):
        axes.plot(data.frequencies, data.gains[k + 1], label=label, **_style(k))
    _frequency_axes(axes, report, "Frequency response", data.gains)


def _errors(axes: Axes, report: Report, data: Curves, labels: list[str]) -> None:
    for k, label in enumerate(labels):
        axes.plot(data.frequencies, data.errors[k], label=label if len(labels) > 1 else "error", **_style(k))
    options = report["provenance"]["options"]
    levels = {
        "bound" if report.get("bound_kind") == "guaranteed" else "estimated bound": (
            report.get("error_bound"),
            "--",
        ),
        "lower bound on the peak": (report.get("error_lower_bound"), ":"),
        "limit": (options.get("max_error"), "-."),
    }
    levels = {label: (level, dashes) for label, (level, dashes) in levels.items() if level}
    for label, (level, dashes) in levels.items():
        axes.axhline(level, color=_LIMIT, lw=0.9, ls=dashes, label=label)
    if len(labels) > 1:
        for k, row in enumerate(report["results"]):
            axes.axhline(
                row["error_bound"], color=_style(k)["color"], lw=0.7, ls="--", label="" if k else "bounds"
            )
    if band := options.get("band"):
        axes.axvspan(
            max(band[0], data.frequencies[0]),
            band[1] or data.frequencies[-1],
            color=_FULL,
            alpha=0.15,
            label="band",
        )
    bounds = [row["error_bound"] for row in report.get("results", [])] + [
        level for level, _ in levels.values()
    ]
    _frequency_axes(axes, report, "Error", [*data.errors, *bounds])


def _steps(axes: Axes, report: Report, data: Curves, labels: list[str]) -> None:
    """The channels with the largest responses: up to three, or one where more would crowd the picture."""
    full, model = data.steps[0].real, report["model"]
    count = 3 if len(labels) == 1 and not model["period"] else 1
    channels = list(
        zip(*np.unravel_index(np.argsort(-np.abs(full).max(axis=0), axis=None)[:count], full.shape[1:]))
    )
    inputs = report["input_names"] or [f"u{j + 1}" for j in range(model["inputs"])]
    outputs = report["output_names"] or [f"y{j + 1}" for j in range(model["outputs"])]
    names = [_literal(f"{inputs[j][-20:]} → {outputs[i][-20:]}") for i, j in channels]
    drawstyle = "steps-post" if model["sample_time"] and len(data.times) < 300 else "default"
    for rank, (i, j) in enumerate(channels):
        axes.plot(
            data.times, full[:, i, j], color=_FULL, lw=3, label="" if rank else "full", drawstyle=drawstyle
        )
        for k, label in enumerate(labels):
            label = f"{label}, {names[rank]}" if len(channels) > 1 else label
            axes.plot(
                data.times,
                data.steps[k + 1][:, i, j].real,
                label=label,
                drawstyle=drawstyle,
                **_style(k + rank),
            )
    remarks = [names[0]] * (len(channels) == 1 < full[0].size) + ["real part"] * model["complex"]
    remarks += ["stable proper part"] * bool(
        report["unstable_order"] or np.any(report.get("algebraic_order", 0))
    )
    title = "Step response" + f" ({', '.join(remarks)})" * bool(remarks)
    axes.set(title=title, xlabel="sample" if model["sample_time"] < 0 else "time (s)")
    axes.margins(x=0)
    _legend_above_data(axes, 2 if len(channels) > 1 else 4)
