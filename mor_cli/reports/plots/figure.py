"""The panels, laid out as one image."""

import io
from collections.abc import Iterable

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from mor_cli.analysis.curves import Curves, curves
from mor_cli.reports import wording
from mor_cli.reports.plots.responses import draw_errors, draw_gains, draw_steps
from mor_cli.reports.plots.style import STYLE, literal
from mor_cli.reports.plots.values import draw_bounds, draw_hankel_values
from mor_cli.reports.report import Evidence, Report


def pictures(report: Report, evidence: Evidence, formats: Iterable[str]) -> dict[str, bytes]:
    """The image in each of the formats png, svg or pdf. The responses are computed once for all."""
    with matplotlib.rc_context(STYLE), np.errstate(all="ignore"):
        peak = (report.get("errors") or {}).get("peak_frequency")
        data = curves(evidence.reducer.parts, list(evidence.reduced.values()), peak) if evidence.reduced else None
        return {file_format: _image(report, evidence, data, file_format) for file_format in formats}


def _image(report: Report, evidence: Evidence, data: Curves | None, file_format: str) -> bytes:
    figure = Figure(figsize=(11, 7.4 if data else 4.2), layout="constrained")
    axes = figure.subplots(2 if data else 1, 2).ravel()
    draw_hankel_values(axes[0], report, evidence)
    if data:
        labels = list(evidence.reduced)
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
