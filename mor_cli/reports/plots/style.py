"""What all plots share."""

from typing import Any

from matplotlib.axes import Axes

from mor_cli.reports.escaping import plain

FULL, LIMIT = "#9aa3ad", "#333333"
# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
STYLE: dict[Any, Any] = {
    "text.parse_math": True,
    "text.usetex": False,
    "font.size": 9,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "legend.fontsize": 8,
    "legend.framealpha": 0.85,
    "legend.edgecolor": "none",
    "svg.hashsalt": "mor",
}


def literal(text: str) -> str:
    """Dollar signs would start mathtext."""
    text = plain(text)
    return (text if len(text) <= 110 else "…" + text[-110:]).replace("$", r"\$")


def legend_above_data(axes: Axes, columns: int) -> None:
    rows = -(-len(axes.get_legend_handles_labels()[1]) // columns)
    axes.autoscale_view()
    top = axes.transData.inverted().transform(axes.transAxes.transform((0, 1.03 + 0.07 * rows)))[1]
    axes.set_ylim(axes.get_ylim()[0], top)
    axes.legend(loc="upper center", ncols=columns)
