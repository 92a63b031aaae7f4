"""The plot of the margin of passivity."""

import numpy as np
from matplotlib.axes import Axes

from mor_cli.analysis.passivity import passivity_excess
from mor_cli.analysis.peaks import to_radians
from mor_cli.methods.passivation import watch_frequencies
from mor_cli.models.ports import is_scattering
from mor_cli.reports import wording
from mor_cli.reports.keys import PlotSource, Report
from mor_cli.reports.plots.style import COLOURS, FULL, LIMIT


def has_margin(report: Report) -> bool:
    asked = report["provenance"]["options"].get("passive")
    return bool(asked or ("data" in report and report["model"]["port_kind"]))


def draw_margin(axes: Axes, report: Report, plot_source: PlotSource) -> None:
    """Across all poles, since a fit loses passivity most often beyond its data."""
    full, unit = plot_source.prepared.transfer, wording.unit_of(report)
    scattering, (frequencies, values) = is_scattering(full.model.ports), full.samples
    if frequencies.size:
        axes.plot(
            frequencies * unit.factor, -passivity_excess(values, scattering), "o", ms=3.5, color=FULL, label="data"
        )
    for k, (label, reduced) in enumerate(plot_source.reduced.items()):
        stable = reduced.parts.stable
        grid = np.union1d(watch_frequencies(stable.warped_poles, True, frequencies)[:-1], frequencies)[1:]
        margins = -passivity_excess(stable.response(grid), scattering)
        places = to_radians(grid, full.model.dt) * unit.factor
        axes.plot(places, margins, lw=1.1, color=COLOURS[k % len(COLOURS)], label=label)
    axes.axhline(0, color=LIMIT, lw=0.9, ls="--")
    title = f"Margin of passivity ({'1 − σ_max' if scattering else 'least real part'})"
    axes.set(title=title, xlabel=f"frequency ({unit})", xscale="log")
    axes.legend(loc="best")
