"""Plots of the magnitude, the phase, the error, the step response and the poles."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mor_cli.reports import Report, wording
from mor_cli.reports.drawings import Curves, PassivityMargins
from mor_cli.reports.plots.style import COLOURS, FULL, LIMIT, colour, drawstyle, legend_above_data, literal

# A logarithmic axis shows this range below its largest value.
_DEPTH = 1e-7
# With more lines than this, a legend finds no free place among them.
_MOST_LINES_AROUND_A_LEGEND = 5
_LONGEST_NAME = 20


@dataclass(frozen=True)
class Panels:
    """`labels` name the reduced models, and `names` the channels."""

    report: Report
    data: Curves
    labels: list[str]
    names: list[str]

    def gains(self, axes: Axes) -> None:
        """The largest singular value, or for a periodic model the strongest channel and its sidebands."""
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
        """The error over frequency, by the goal's measure if it has one, with its bounds and the band."""
        data = self.data
        has_goal = all(trace.goal_error is not None for trace in data.reduced)
        shown = [trace.goal_error if has_goal else trace.error for trace in data.reduced]
        for k, (label, error) in enumerate(zip(self.labels, shown)):
            axes.plot(data.frequencies, np.asarray(error), label=label if len(shown) > 1 else "error", **_style(k))
        levels = self._draw_levels(axes, has_goal)
        if band := wording.option(self.report, "band"):
            ends = np.array([band[0], band[1] or np.inf]) * wording.unit_of(self.report).factor
            axes.axvspan(
                *np.clip(ends, data.frequencies[0], data.frequencies[-1]), color=FULL, alpha=0.15, label="band"
            )
        self._log_axes(axes, f"{'Goal error' if has_goal else 'Error'} ({self._gain_kind})", [*shown, *levels])

    def _draw_levels(self, axes: Axes, has_goal: bool) -> list[float]:
        """Draw the bounds and the user's limit as horizontal lines, and return their heights."""
        report = self.report
        objective = report.get("objective") or {}
        bound = objective.get("bound") if has_goal else report.get("error_bound")
        lower_bound = None if objective else report.get("error_lower_bound")
        levels = []
        for label, level, dashes in (
            (wording.bound_label(report), bound, "--"),
            ("lower bound on the peak", lower_bound, ":"),
            ("limit", wording.option(report, "max_error"), "-."),
        ):
            if level:
                axes.axhline(level, color=LIMIT, lw=0.9, ls=dashes, label=label)
                levels.append(level)
        if not has_goal:
            for k, row in enumerate(report.get("results", [])):
                if level := row["error_bound"]:
                    axes.axhline(level, color=colour(k), lw=0.7, ls="--", label="" if levels else "bounds")
                    levels.append(level)
        return levels

    def steps(self, axes: Axes) -> None:
        """The strongest channels: up to three, or one where more would crowd the picture."""
        data, model = self.data, self.report["model"]
        if not len(data.times):
            axes.set_visible(False)
            return
        count = len(data.channels) if len(self.labels) == 1 and not model["period"] else 1
        steps = [trace.steps for trace in (data.full, *data.reduced)]
        captions = [self._name(k) for k in range(count)] if count > 1 else [""]
        self._by_channel(
            axes, data.times, steps, captions, drawstyle=drawstyle(bool(model["sample_time"]), len(data.times))
        )
        remarks = []
        if count == 1 and model["inputs"] * model["outputs"] > 1:
            remarks.append(self._name(0))
        if model["complex"]:
            remarks.append("real part")
        if data.steps_are_partial:
            remarks.append("stable proper part")
        title = f"Step response ({', '.join(remarks)})" if remarks else "Step response"
        axes.set(title=title, xlabel=wording.time_label(self.report))
        axes.margins(x=0)
        legend_above_data(axes, 2 if count > 1 else 3)

    def poles(self, axes: Axes) -> None:
        """The view is that of the reduced models' poles; the full model's reach much further."""
        data, model = self.data, self.report["model"]
        if "data" not in self.report:
            axes.plot(data.full.poles.real, data.full.poles.imag, "o", ms=5, color=FULL, mec="none", label="full")
        for k, (label, trace) in enumerate(zip(self.labels, data.reduced)):
            axes.plot(trace.poles.real, trace.poles.imag, "x", ms=5, color=colour(k), label=label)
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
        if "data" in self.report:
            return {"color": FULL, "ls": "", "marker": "o", "ms": 3.5}
        return {"color": FULL, "lw": 3}

    def _name(self, channel: int) -> str:
        return literal(" → ".join(end[-_LONGEST_NAME:] for end in self.names[channel].split(" → ")))

    @property
    def _gain_kind(self) -> str:
        model = self.report["model"]
        if model["period"]:
            return "RMS, for a sinusoid at the input"
        kind = "σ_max" if model["inputs"] * model["outputs"] > 1 else "magnitude"
        return f"{kind}, larger of ±ω" if model["complex"] else kind

    def _frequency_axis(self, axes: Axes, title: str) -> None:
        axes.set(title=title, xlabel=f"frequency ({wording.unit_of(self.report)})", xscale="log")
        axes.margins(x=0)

    def _log_axes(self, axes: Axes, title: str, shown: list[Any]) -> None:
        """Give the axes a title, a legend, and logarithmic scales that hold the curves and levels `shown`."""
        self._frequency_axis(axes, title)
        if (top := max(np.max(curve) for curve in shown)) > 0:
            axes.set_yscale("log")
            bottom = max(min(np.min(curve) for curve in shown), top * _DEPTH)
            axes.set_ylim(bottom / 1.5, top * max(1.5, (top / bottom) ** 0.08))
        if len(axes.lines) > _MOST_LINES_AROUND_A_LEGEND:
            legend_above_data(axes, 2)
        else:
            axes.legend(loc="best")


def _style(k: int) -> dict[str, Any]:
    """The look of the k-th reduced model. When the colours run out, the dashes change."""
    return {"color": colour(k), "lw": 1.1, "ls": ("-", "--", ":")[k // len(COLOURS) % 3]}


def draw_margins(axes: Axes, report: Report, margins: PassivityMargins) -> None:
    """The margin of passivity over frequency. A model is passive where it lies above zero."""
    unit = wording.unit_of(report)
    lines = dict(margins.lines)
    if data := lines.pop("data", None):
        axes.plot(data[0] * unit.factor, data[1], "o", ms=3.5, color=FULL, label="data")
    for k, (label, (frequencies, values)) in enumerate(lines.items()):
        axes.plot(frequencies * unit.factor, values, lw=1.1, color=colour(k), label=label)
    axes.axhline(0, color=LIMIT, lw=0.9, ls="--")
    title = f"Margin of passivity ({'1 − σ_max' if margins.is_scattering else 'least real part'})"
    axes.set(title=title, xlabel=f"frequency ({unit})", xscale="log")
    axes.legend(loc="best")
