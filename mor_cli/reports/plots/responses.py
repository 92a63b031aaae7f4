"""Plots of the magnitude, the phase, the error, the step response and the poles."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mor_cli.reports import Report, wording
from mor_cli.reports.drawings import Curves, PassivityMargins
from mor_cli.reports.plots.style import COLOURS, FULL, LIMIT, legend_above_data, literal

# A logarithmic axis shows this range below its largest value.
_DEPTH = 1e-7


@dataclass(frozen=True)
class Panels:
    """`labels` name the reduced models, and `names` the channels."""

    report: Report
    data: Curves
    labels: list[str]
    names: list[str]

    def gains(self, axes: Axes) -> None:
        data = self.data
        if not self.report["model"]["period"]:
            axes.plot(data.frequencies, data.full.gain, label=self._full_label, **self._full_style)
            for k, (label, trace) in enumerate(zip(self.labels, data.reduced)):
                axes.plot(data.frequencies, trace.gain, label=label, **_style(k))
            self._log_axes(axes, f"Frequency response ({self._gain_kind})", [data.full.gain])
            return
        sizes = [np.abs(trace.responses) for trace in (data.full, *data.reduced)]
        captions = ["at ω", "at ω + Ω", "at ω − Ω"] if len(self.labels) == 1 else ["at ω"]
        self._by_channel(axes, data.frequencies, sizes, captions[: len(data.channels)])
        self._log_axes(axes, f"Response to an input at ω ({self._name(0)})", [sizes[0]])

    def phases(self, axes: Axes) -> None:
        data = self.data
        self._by_channel(axes, data.frequencies, [data.phases(trace) for trace in (data.full, *data.reduced)], [""])
        self._frequency_axis(axes, f"Phase ({self._name(0)})")
        axes.set(ylabel="degrees")

    def errors(self, axes: Axes) -> None:
        report, data = self.report, self.data
        options, objective = report["provenance"]["options"], report.get("objective") or {}
        has_goal = all(trace.goal_error is not None for trace in data.reduced)
        shown = [trace.goal_error if has_goal else trace.error for trace in data.reduced]
        for k, (label, error) in enumerate(zip(self.labels, shown)):
            axes.plot(data.frequencies, np.asarray(error), label=label if len(shown) > 1 else "error", **_style(k))
        bound = objective.get("bound") if has_goal else report.get("error_bound")
        lines = {
            "bound" if report.get("bound_kind") == "guaranteed" else "estimated bound": (bound, "--"),
            "lower bound on the peak": (None if objective else report.get("error_lower_bound"), ":"),
            "limit": (options.get("max_error"), "-."),
        }
        levels = []
        for label, (level, dashes) in lines.items():
            if level:
                axes.axhline(level, color=LIMIT, lw=0.9, ls=dashes, label=label)
                levels.append(level)
        for k, row in enumerate([] if has_goal else report.get("results", [])):
            if level := row["error_bound"]:
                axes.axhline(level, color=_style(k)["color"], lw=0.7, ls="--", label="" if levels else "bounds")
                levels.append(level)
        if band := options.get("band"):
            ends = np.clip(
                np.array([band[0], band[1] or np.inf]) * wording.unit_of(report).factor,
                data.frequencies[0],
                data.frequencies[-1],
            )
            axes.axvspan(*ends, color=FULL, alpha=0.15, label="band")
        self._log_axes(axes, f"{'Goal error' if has_goal else 'Error'} ({self._gain_kind})", [*shown, *levels])

    def steps(self, axes: Axes) -> None:
        """The strongest channels: up to three, or one where more would crowd the picture."""
        data, model = self.data, self.report["model"]
        if not len(data.times):
            axes.set_visible(False)
            return
        count = len(data.channels) if len(self.labels) == 1 and not model["period"] else 1
        drawstyle = "steps-post" if model["sample_time"] and len(data.times) < 300 else "default"
        steps = [trace.steps for trace in (data.full, *data.reduced)]
        captions = [self._name(k) for k in range(count)] if count > 1 else [""]
        self._by_channel(axes, data.times, steps, captions, drawstyle=drawstyle)
        remarks = [self._name(0)] * (count == 1 < model["inputs"] * model["outputs"])
        remarks += ["real part"] * model["complex"] + ["stable proper part"] * data.steps_are_partial
        title = "Step response" + f" ({', '.join(remarks)})" * bool(remarks)
        axes.set(title=title, xlabel=wording.time_label(self.report))
        axes.margins(x=0)
        legend_above_data(axes, 2 if count > 1 else 3)

    def poles(self, axes: Axes) -> None:
        """The view is that of the reduced models' poles; the full model's reach much further."""
        data, model = self.data, self.report["model"]
        if "data" not in self.report:
            axes.plot(data.full.poles.real, data.full.poles.imag, "o", ms=5, color=FULL, mec="none", label="full")
        for k, (label, trace) in enumerate(zip(self.labels, data.reduced)):
            axes.plot(trace.poles.real, trace.poles.imag, "x", ms=5, color=_style(k)["color"], label=label)
        if model["sample_time"]:
            circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
            axes.plot(circle.real, circle.imag, color=LIMIT, lw=0.6)
            axes.set_aspect("equal", adjustable="datalim")
        else:
            axes.axvline(0, color=LIMIT, lw=0.6)
            poles = np.concatenate([trace.poles for trace in data.reduced])
            if width := np.ptp(np.append(poles.real, 0)):
                axes.set_xlim(min(0, poles.real.min()) - width / 4, max(0, poles.real.max()) + width / 20)
            if height := np.abs(poles.imag).max(initial=0.0):
                axes.set_ylim(-1.3 * height, 1.3 * height)
        axes.set(title=wording.pole_title(self.report), xlabel="real part", ylabel="imaginary part")
        axes.legend(loc="best")

    def _by_channel(self, axes: Axes, places: Any, values: list[Any], captions: list[str], **style: Any) -> None:
        """`values` start with the full model's, and have a column for each channel."""
        for column, caption in enumerate(captions):
            axes.plot(
                places, values[0][:, column], label="" if column else self._full_label, **self._full_style, **style
            )
            for k, label in enumerate(self.labels):
                label = f"{label}, {caption}" if caption else label
                axes.plot(places, values[k + 1][:, column], label=label, **style, **_style(k + column))

    @property
    def _full_label(self) -> str:
        return "data" if "data" in self.report else "full"

    @property
    def _full_style(self) -> dict[str, Any]:
        return {"color": FULL} | ({"ls": "", "marker": "o", "ms": 3.5} if "data" in self.report else {"lw": 3})

    def _name(self, channel: int) -> str:
        return literal(" → ".join(end[-20:] for end in self.names[channel].split(" → ")))

    @property
    def _gain_kind(self) -> str:
        model = self.report["model"]
        if model["period"]:
            return "RMS, for a sinusoid at the input"
        kind = "σ_max" if model["inputs"] * model["outputs"] > 1 else "magnitude"
        return kind + ", larger of ±ω" * model["complex"]

    def _frequency_axis(self, axes: Axes, title: str) -> None:
        axes.set(title=title, xlabel=f"frequency ({wording.unit_of(self.report)})", xscale="log")
        axes.margins(x=0)

    def _log_axes(self, axes: Axes, title: str, shown: list[Any]) -> None:
        self._frequency_axis(axes, title)
        if (top := max(np.max(curve) for curve in shown)) > 0:
            axes.set_yscale("log")
            bottom = max(min(np.min(curve) for curve in shown), top * _DEPTH)
            axes.set_ylim(bottom / 1.5, top * max(1.5, (top / bottom) ** 0.08))
        if len(axes.lines) > 5:
            legend_above_data(axes, 2)
        else:
            axes.legend(loc="best")


def _style(k: int) -> dict[str, Any]:
    return {"color": COLOURS[k % len(COLOURS)], "lw": 1.1, "ls": ("-", "--", ":")[k // len(COLOURS) % 3]}


def draw_margins(axes: Axes, report: Report, margins: PassivityMargins) -> None:
    unit, lines = wording.unit_of(report), dict(margins.lines)
    if data := lines.pop("data", None):
        axes.plot(data[0] * unit.factor, data[1], "o", ms=3.5, color=FULL, label="data")
    for k, (label, (frequencies, values)) in enumerate(lines.items()):
        axes.plot(frequencies * unit.factor, values, lw=1.1, color=COLOURS[k % len(COLOURS)], label=label)
    axes.axhline(0, color=LIMIT, lw=0.9, ls="--")
    title = f"Margin of passivity ({'1 − σ_max' if margins.is_scattering else 'least real part'})"
    axes.set(title=title, xlabel=f"frequency ({unit})", xscale="log")
    axes.legend(loc="best")
