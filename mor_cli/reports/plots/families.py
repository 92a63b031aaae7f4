"""The error of a reduced family over its range."""

import numpy as np
from matplotlib.figure import Figure

from mor_cli.analysis.peaks import to_radians
from mor_cli.judge.family import FamilyJudge
from mor_cli.reports import wording
from mor_cli.reports.keys import PlotSource, Report
from mor_cli.reports.plots.style import COLOURS, FULL, literal
from mor_cli.response.members import MemberResponse

_COLUMNS = 4


def family_figure(report: Report, plot_source: PlotSource) -> Figure:
    """A panel for each parameter with every member that was tested, and one with the worst member's response."""
    judge = plot_source.prepared.judge
    assert isinstance(judge, FamilyJudge)
    family, unit = judge.full.model, wording.unit_of(report)
    count = len(family.parameters) + 1
    rows, columns = -(-count // _COLUMNS), min(count, _COLUMNS)
    figure = Figure(figsize=(max(11, 3.6 * columns), 4 * rows), layout="constrained")
    *panels, last = (figure.add_subplot(rows, columns, k + 1) for k in range(count))
    for number, reduced in enumerate(plot_source.reduced.values()):
        tested, colour = judge.findings(reduced).tested, COLOURS[number % len(COLOURS)]
        label = f"order {reduced.model.order}"
        values, errors = family.values_at(np.array([each.shares for each in tested])), [each.error for each in tested]
        for axes, own in zip(panels, values.T):
            axes.plot(own, errors, ".", color=colour, alpha=0.6)
            axes.plot(own[0], errors[0], "o", color=colour, fillstyle="none", markersize=11)
        member = judge.member(tested[0].shares)
        grid, gaps = member.gaps_to(MemberResponse(reduced.model, member.values, member.axis))
        frequencies = unit.factor * to_radians(grid, family.dt)
        last.plot(frequencies, member.shares(member.at(grid)), color=FULL, label="" if number else "gain")
        last.plot(frequencies, member.shares(gaps), color=colour, label=f"error, {label}")
    for axes, parameter in zip(panels, family.parameters):
        axes.set(xlabel=literal(parameter.name), xscale="log" if parameter.is_logarithmic else "linear", yscale="log")
    panels[0].set(title="Error of each member tested", ylabel="share of the member's peak")
    last.set(title="The worst member", xlabel=f"frequency ({unit})", xscale="log", yscale="log")
    last.legend()
    figure.suptitle(literal(f"{report['model']['path']}:  {report['full_order']} states"), fontsize=12)
    return figure
