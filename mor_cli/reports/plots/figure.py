"""The panels, laid out as one image."""

import io
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from mor_cli.reports import Report, wording
from mor_cli.reports.drawings import Drawing, FamilyDrawing, FitDrawing, ResponseDrawing, SimulationDrawing
from mor_cli.reports.plots.families import family_figure
from mor_cli.reports.plots.responses import Panels, draw_margins
from mor_cli.reports.plots.style import STYLE, literal
from mor_cli.reports.plots.transients import fit_figure, simulation_figure
from mor_cli.reports.plots.values import draw_bounds, draw_hankel_values
from mor_cli.runtime.phrases import orders_text


def pictures(report: Report, drawing: Drawing, formats: Iterable[str]) -> dict[str, bytes]:
    """The image in each of the formats png, svg or pdf."""
    with matplotlib.rc_context(STYLE), np.errstate(all="ignore"):
        return {file_format: _image(_figure(report, drawing), file_format) for file_format in formats}


def _figure(report: Report, drawing: Drawing) -> Figure:
    match drawing:
        case SimulationDrawing():
            return simulation_figure(report, drawing)
        case FamilyDrawing():
            return family_figure(report, drawing)
        case FitDrawing():
            return fit_figure(report, drawing)
    return _response_figure(report, drawing)


def _response_figure(report: Report, drawing: ResponseDrawing) -> Figure:
    figure = Figure(figsize=(14, 7.4) if drawing.curves else (11, 4.2), layout="constrained")
    axes = (figure.subplots(2, 3) if drawing.curves else figure.subplots(1, 2)).ravel()
    draw_hankel_values(axes[0], report, drawing.values)
    if drawing.curves:
        curves = replace(drawing.curves, frequencies=drawing.curves.frequencies * wording.unit_of(report).factor)
        panels = Panels(report, curves, drawing.labels, [channel.name(report) for channel in curves.channels])
        last = partial(draw_margins, report=report, margins=drawing.margins) if drawing.margins else panels.steps
        for each, draw in zip(axes[1:], (panels.gains, panels.errors, panels.poles, panels.phases, last)):
            draw(each)
    else:
        draw_bounds(axes[1], report)
    orders = [orders_text(report[key]) for key in ("full_order", "reduced_order") if key in report]
    orders[0] = "data" if "data" in report else orders[0]
    figure.suptitle(literal(f"{report['model']['path']}:  {' → '.join(orders)} states"), fontsize=12)
    return figure


def _image(figure: Figure, file_format: str) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=file_format, dpi=110)
    return image.getvalue()
