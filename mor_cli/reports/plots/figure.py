"""The panels, laid out as one image."""

import io

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from mor_cli.analysis.curves import curves
from mor_cli.reports import wording
from mor_cli.reports.plots.responses import draw_errors, draw_gains, draw_steps
from mor_cli.reports.plots.style import STYLE, literal
from mor_cli.reports.plots.values import draw_bounds, draw_hankel_values
from mor_cli.reports.report import Evidence, Report


def picture(report: Report, evidence: Evidence, file_format: str) -> bytes:
    """`file_format` is png, svg or pdf."""
    with matplotlib.rc_context(STYLE), np.errstate(all="ignore"):
        figure = Figure(figsize=(11, 7.4 if evidence.reduced else 4.2), layout="constrained")
        axes = figure.subplots(2 if evidence.reduced else 1, 2).ravel()
        draw_hankel_values(axes[0], report, evidence)
        if evidence.reduced:
            peak = (report.get("errors") or {}).get("peak_frequency")
            data = curves(evidence.reducer.parts, list(evidence.reduced.values()), peak)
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
