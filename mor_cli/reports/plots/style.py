"""What all plots share."""

import math
from typing import Any

from matplotlib.axes import Axes

from mor_cli.reports.escaping import plain

# The colours of the full model or the data, and of bounds and other limits.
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
_LONGEST_TITLE = 110
# With more samples than this, stairs look like a line.
_MOST_STAIRS = 300


def colour(k: int) -> str:
    return COLOURS[k % len(COLOURS)]


def drawstyle(is_discrete: bool, samples: int) -> str:
    """A short response of a discrete model is drawn as stairs."""
    return "steps-post" if is_discrete and samples < _MOST_STAIRS else "default"


def literal(text: str) -> str:
    """The text as a title or label: cut to its end if it is long, and with no dollar sign that starts mathtext."""
    text = plain(text)
    return (text if len(text) <= _LONGEST_TITLE else "…" + text[-_LONGEST_TITLE:]).replace("$", r"\$")


def legend_above_data(axes: Axes, columns: int) -> None:
    """Raise the top of the axes by the legend's height, and put the legend there."""
    rows = math.ceil(len(axes.get_legend_handles_labels()[1]) / columns)
    axes.autoscale_view()
    top = axes.transData.inverted().transform(axes.transAxes.transform((0, 1.03 + 0.07 * rows)))[1]
    axes.set_ylim(axes.get_ylim()[0], top)
    axes.legend(loc="upper center", ncols=columns)
