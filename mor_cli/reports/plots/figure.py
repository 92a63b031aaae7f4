"""The panels, laid out as one image."""

import io
from collections.abc import Iterable
from dataclasses import replace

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
    """Six panels on the reduced models, or if there are none, the Hankel singular values beside their bounds."""
    if drawing.curves:
        figure = Figure(figsize=(14, 7.4), layout="constrained")
        (values, gains, errors), (poles, phases, last) = figure.subplots(2, 3)
        draw_hankel_values(values, report, drawing.values)
        curves = replace(drawing.curves, frequencies=drawing.curves.frequencies * wording.unit_of(report).factor)
        panels = Panels(report, curves, drawing.labels, [channel.name(report) for channel in curves.channels])
        panels.gains(gains)
        panels.errors(errors)
        panels.poles(poles)
        panels.phases(phases)
        if drawing.margins:
            draw_margins(last, report, drawing.margins)
        else:
            panels.steps(last)
    else:
        figure = Figure(figsize=(11, 4.2), layout="constrained")
        values, bounds = figure.subplots(1, 2)
        draw_hankel_values(values, report, drawing.values)
        draw_bounds(bounds, report)
    orders = ["data" if "data" in report else orders_text(report["full_order"])]
    if "reduced_order" in report:
        orders.append(orders_text(report["reduced_order"]))
    figure.suptitle(literal(f"{report['model']['path']}:  {' → '.join(orders)} states"), fontsize=12)
    return figure


def _image(figure: Figure, file_format: str) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=file_format, dpi=110)
    return image.getvalue()
