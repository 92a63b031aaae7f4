"""The error of a reduced family over its range."""

import math

from matplotlib.figure import Figure

from mor_cli.reports import Report, wording
from mor_cli.reports.drawings import FamilyDrawing
from mor_cli.reports.plots.style import FULL, colour, literal

_COLUMNS = 4


def family_figure(report: Report, drawing: FamilyDrawing) -> Figure:
    """A panel for each parameter with every member that was tested, and one with the worst member's response."""
    unit = wording.unit_of(report)
    count = len(drawing.parameters) + 1
    rows, columns = math.ceil(count / _COLUMNS), min(count, _COLUMNS)
    figure = Figure(figsize=(max(11, 3.6 * columns), 4 * rows), layout="constrained")
    *panels, last = (figure.add_subplot(rows, columns, k + 1) for k in range(count))
    for number, tested in enumerate(drawing.results):
        for axes, values in zip(panels, tested.values.T):
            axes.plot(values, tested.errors, ".", color=colour(number), alpha=0.6)
            axes.plot(values[0], tested.errors[0], "o", color=colour(number), fillstyle="none", markersize=11)
        frequencies = unit.factor * tested.frequencies
        last.plot(frequencies, tested.gain, color=FULL, label="" if number else "gain")
        last.plot(frequencies, tested.gap, color=colour(number), label=f"error, order {tested.order}")
    for axes, (name, is_logarithmic) in zip(panels, drawing.parameters.items()):
        axes.set(xlabel=literal(name), xscale="log" if is_logarithmic else "linear", yscale="log")
    panels[0].set(title="Error of each member tested", ylabel="share of the member's peak")
    last.set(title="The worst member", xlabel=f"frequency ({unit})", xscale="log", yscale="log")
    last.legend()
    figure.suptitle(literal(f"{report['model']['path']}:  {report['full_order']} states"), fontsize=12)
    return figure
