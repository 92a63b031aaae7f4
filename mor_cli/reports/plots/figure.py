"""The panels, laid out as one image."""

import io
from collections.abc import Iterable

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from mor_cli.reports import wording
from mor_cli.reports.keys import PlotSource, Report
from mor_cli.reports.plots.curves import Curves, curves
from mor_cli.reports.plots.responses import draw_errors, draw_gains, draw_steps
from mor_cli.reports.plots.style import STYLE, literal
from mor_cli.reports.plots.values import draw_bounds, draw_hankel_values


def pictures(report: Report, plot_source: PlotSource, formats: Iterable[str]) -> dict[str, bytes]:
    """The image in each of the formats png, svg or pdf. The responses are computed once for all."""
    with matplotlib.rc_context(STYLE), np.errstate(all="ignore"):
        peak = (report.get("errors") or {}).get("peak_frequency")
        data = (
            curves(plot_source.reducer.parts, list(plot_source.reduced.values()), peak) if plot_source.reduced else None
        )
        return {file_format: _image(report, plot_source, data, file_format) for file_format in formats}


def _image(report: Report, plot_source: PlotSource, data: Curves | None, file_format: str) -> bytes:
    figure = Figure(figsize=(11, 7.4 if data else 4.2), layout="constrained")
    axes = figure.subplots(2 if data else 1, 2).ravel()
    draw_hankel_values(axes[0], report, plot_source)
    if data:
        labels = list(plot_source.reduced)
        draw_gains(axes[1], report, data, labels)
        draw_errors(axes[2], report, data, labels)
        draw_steps(axes[3], report, data, labels)
    else:
        draw_bounds(axes[1], report)
    orders = [wording.order_text(report[key]) for key in ("full_order", "reduced_order") if key in report]
    figure.suptitle(literal(f"{report['model']['path']}:  {' → '.join(orders)} states"), fontsize=12)
    image = io.BytesIO()
    figure.savefig(image, format=file_format, dpi=130)
    return image.getvalue()
