"""The panels, laid out as one image."""

import io
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from mor_cli.curves.traces import Detail
from mor_cli.reports import wording
from mor_cli.reports.keys import PlotSource, Report
from mor_cli.reports.plots.families import family_figure
from mor_cli.reports.plots.passivity import draw_margin, has_margin
from mor_cli.reports.plots.responses import Panels
from mor_cli.reports.plots.style import STYLE, literal
from mor_cli.reports.plots.transients import fit_figure, simulation_figure
from mor_cli.reports.plots.values import draw_bounds, draw_hankel_values
from mor_cli.reports.transients import Transients, is_in_time

_DETAIL = Detail(channels=3, frequencies=900, times=1200)


def pictures(report: Report, plot_source: PlotSource | Transients, formats: Iterable[str]) -> dict[str, bytes]:
    """The image in each of the formats png, svg or pdf. The responses are computed once for all."""
    with matplotlib.rc_context(STYLE), np.errstate(all="ignore"):
        if isinstance(plot_source, Transients):
            draw = partial(simulation_figure, report, plot_source)
        elif "parameters" in report["model"]:
            draw = partial(family_figure, report, plot_source)
        elif is_in_time(report):
            draw = partial(fit_figure, report, plot_source)
        else:
            draw = partial(_figure, report, plot_source, _panels(report, plot_source) if plot_source.reduced else None)
        return {file_format: _image(draw(), file_format) for file_format in formats}


def _panels(report: Report, plot_source: PlotSource) -> Panels:
    full, reduced = plot_source.prepared.transfer, list(plot_source.reduced.values())
    detail = _DETAIL._replace(marks=wording.marked_frequencies(report))
    data = plot_source.prepared.curves(reduced, [plot_source.objective] * len(reduced), detail)
    data = replace(data, frequencies=data.frequencies * wording.unit_of(report).factor)
    return Panels(report, data, list(plot_source.reduced), [channel.name(full.model) for channel in data.channels])


def _figure(report: Report, plot_source: PlotSource, panels: Panels | None) -> Figure:
    figure = Figure(figsize=(14, 7.4) if panels else (11, 4.2), layout="constrained")
    axes = (figure.subplots(2, 3) if panels else figure.subplots(1, 2)).ravel()
    draw_hankel_values(axes[0], report, plot_source)
    if panels:
        last = partial(draw_margin, report=report, plot_source=plot_source) if has_margin(report) else panels.steps
        for each, draw in zip(axes[1:], (panels.gains, panels.errors, panels.poles, panels.phases, last)):
            draw(each)
    else:
        draw_bounds(axes[1], report)
    orders = [wording.order_text(report[key]) for key in ("full_order", "reduced_order") if key in report]
    orders[0] = "data" if "data" in report else orders[0]
    figure.suptitle(literal(f"{report['model']['path']}:  {' → '.join(orders)} states"), fontsize=12)
    return figure


def _image(figure: Figure, file_format: str) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=file_format, dpi=110)
    return image.getvalue()
