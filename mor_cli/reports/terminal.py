"""The report in a terminal. Everything is printed as `Text`, so no name is ever taken for markup."""

import math
import os
import shutil
import sys
import textwrap
from collections.abc import Sequence

from mor_cli.reports import Report, wording
from mor_cli.reports.escaping import plain
from mor_cli.reports.results import (
    bound_chain,
    error_label,
    error_rows,
    export_rows,
    goal_rows,
    margin_rows,
    method_of,
    mode_rows,
    network_table,
    reduced_stability_text,
    result_rows,
    solver_rows,
)
from mor_cli.reports.wording import Row, by_step, number
from mor_cli.runtime.phrases import counted, orders_text

# Text, or text and its style.
Piece = str | tuple[str, str]

_LABEL_WIDTH = 14
_BAR_WIDTH = 36
_LEAST_TEXT_WIDTH = 30
# Off a terminal, text is wrapped to this width.
_USUAL_WIDTH = 80
# How much of a long list is shown. The JSON report has all of it.
_MOST_STEPS = 6
_MOST_ORDERS = 40
_MOST_VALUES_OF_A_STEP = 10
_MOST_PERIODIC_BOUNDS = 13
_MOST_VALUES_AT_INFINITY = 5
_VALUES_BESIDE_THE_CUT = 3


def print_report(report: Report, written: Sequence[object] = ()) -> None:
    """Print the model, what the command found, the notes, and the paths that were `written`."""
    screen = _Screen()
    if "layout" in report["model"]:
        from mor_cli.reports.layouts import layout_rows

        screen.rows(layout_rows(report))
        _verdicts(screen, report)
    else:
        screen.rows(wording.model_rows(report))
        _VIEWS[report["command"]](screen, report)
        screen.rows(export_rows(report))
        _network(screen, report)
        screen.rows(wording.note_rows(report))
    screen.rows(wording.rows_under("Wrote", (plain(str(path)) for path in written)))


def print_export(report: Report) -> None:
    """Print what `mor convert` found on writing a file. Its report has only the keys `export` and `notes`."""
    screen = _Screen()
    screen.rows(margin_rows(report))
    _network(screen, report)
    screen.rows(wording.note_rows(report))


class _Screen:
    """Off a terminal there is nothing to style, so rich is not even imported."""

    def __init__(self) -> None:
        self.width = shutil.get_terminal_size().columns if sys.stdout.isatty() else _USUAL_WIDTH

    def emit(self, *pieces: Piece) -> None:
        """Print one line, with no column for a label."""
        if not sys.stdout.isatty() or os.environ.get("NO_COLOR"):
            print("".join(piece if isinstance(piece, str) else piece[0] for piece in pieces).rstrip())
            return
        from rich.console import Console
        from rich.text import Text

        text = Text.assemble(*pieces)
        text.rstrip()
        Console(highlight=False, soft_wrap=True).print(text)

    def line(self, label: str = "", *pieces: Piece) -> None:
        self.emit((label.ljust(_LABEL_WIDTH), "bold"), *pieces)

    def rows(self, rows: Sequence[Row]) -> None:
        width = max(_LEAST_TEXT_WIDTH, self.width - _LABEL_WIDTH)
        for label, text in rows:
            for k, part in enumerate(textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)):
                self.line("" if k else label, part)

    def table(self, table: Sequence[Sequence[str]], label: str | None = None) -> None:
        widths = [max(map(len, column)) for column in zip(*table)]
        for k, row in enumerate(table):
            text = ("  ".join(cell.rjust(width) for cell, width in zip(row, widths)), "" if k else "dim")
            if label is None:
                self.emit(text)
            else:
                self.line("" if k else label, text)


def _reduction(screen: _Screen, report: Report) -> None:
    """The result, the values by which its states were chosen, and its errors."""
    screen.rows(result_rows(report))
    screen.line()
    # Unstable and algebraic states are always kept, and have no Hankel value.
    always_kept = [report["unstable_order"] + count for count in by_step(report, "algebraic_order")]
    cuts = [total - count for total, count in zip(by_step(report, "reduced_order"), always_kept)]
    if report["model"]["period"]:
        _cut_by_step(screen, report["hsv"], cuts)
    elif "characteristic_values" in report:
        cut = report["reduced_order"] if method_of(report).takes_all_poles else cuts[0]
        _around_the_cut(screen, "Values", report["characteristic_values"], cut)
    elif "data" not in report:
        _around_the_cut(screen, "Hankel values", report["hsv"], cuts[0])
    _errors(screen, report)
    # Beside the values, a table would not leave the summary on one screen.
    screen.rows(mode_rows(report, is_brief=bool(report["hsv"]) and "data" not in report))


def _around_the_cut(screen: _Screen, label: str, values: list[float], cut: int) -> None:
    """The largest value, and a few on either side of the cut, each with a bar."""
    shown = sorted({0, *range(cut - _VALUES_BESIDE_THE_CUT, cut + _VALUES_BESIDE_THE_CUT)} & set(range(len(values))))
    smallest = min((values[k] for k in shown if values[k]), default=0.0)
    for position, k in enumerate(shown):
        if position and k > shown[position - 1] + 1:
            screen.line("", ("    ⋮", "dim"))
        if k == cut:
            screen.line("", (f"{'─' * 18} cut {'─' * (_BAR_WIDTH - 5)}", "yellow"))
        bar = (_bar(values[k], values[0], smallest), "cyan" if k < cut else "dim")
        screen.line("" if position else label, f"{k + 1:5}  {number(values[k]):9}  ", bar)
    if shown:
        screen.line()


def _bar(value: float, largest: float, smallest: float) -> str:
    """A bar on a logarithmic scale, which runs from a decade below the smallest value up to the largest."""
    if not value:
        return ""
    return "■" * round(_BAR_WIDTH * math.log(10 * value / smallest) / math.log(10 * largest / smallest))


def _cut_by_step(screen: _Screen, values: list[list[float]], cut: list[int]) -> None:
    table = [["step", "kept", "largest", "last kept", "first dropped"]]
    for k, (step, count) in list(enumerate(zip(values, cut)))[:_MOST_STEPS]:
        picks = (number(step[j] if 0 <= j < len(step) else None) for j in (0, count - 1, count))
        table.append([str(k), f"{count} of {len(step)}", *picks])
    if len(cut) > _MOST_STEPS:
        table.append(["⋮", "", "", "", ""])
    screen.table(table, "Causal values")
    screen.line()


def _errors(screen: _Screen, report: Report) -> None:
    screen.rows(goal_rows(report))
    chain = bound_chain(report)
    figures: list[Piece] = []
    for figure, caption in chain:
        if figures:
            figures.append("  ≤  ")
        figures.append((figure.ljust(11), "" if "bound" in caption else "bold green"))
    screen.line(error_label(report), *figures)
    screen.line("", ("".join(caption.ljust(16) for _, caption in chain), "dim"))
    screen.rows(error_rows(report))


def _values(screen: _Screen, report: Report) -> None:
    screen.rows(solver_rows(report))
    screen.line()
    heading = "bt bound" if report["bound_kind"] == "guaranteed" else "estimate"
    if report["model"]["period"]:
        _periodic_values(screen, report, heading)
    else:
        _values_with_bounds(screen, report, heading)


def _periodic_values(screen: _Screen, report: Report, bound_heading: str) -> None:
    """The values of the first few steps, and the bounds at evenly spread orders."""
    _by_step_table(screen, "Causal", report["hsv"])
    _by_step_table(screen, "Noncausal", report.get("noncausal_hsv", []))
    bounds = report["bounds"]
    rows = [
        [orders_text(row["reduced_order"]), number(row["error_lower_bound"]), number(row["error_bound"])]
        for row in bounds[:: math.ceil(len(bounds) / _MOST_PERIODIC_BOUNDS)]
    ]
    screen.table([["order", "lower bound", bound_heading], *rows], "Bounds")


def _values_with_bounds(screen: _Screen, report: Report, bound_heading: str) -> None:
    """A line for each order: the last value that it keeps, and its bound. No cut is made between tied values."""
    always_kept = report["unstable_order"] + report["algebraic_order"]
    above_rounding = report["minimal_order"] + report["hidden_order"] - always_kept
    values = report["hsv"][: min(above_rounding, _MOST_ORDERS)]
    bound_at = {row["reduced_order"]: row["error_bound"] for row in report["bounds"]}
    screen.line("Hankel values", (f"{'order':>5}  {'value':>9}  {bound_heading:>9}", "dim"))
    for order, value in enumerate(values, always_kept + 1):
        bar = (_bar(value, values[0], values[-1]), "cyan")
        screen.line("", f"{order:5}  {number(value)}  {number(bound_at.get(order), 'tied'):>9}  ", bar)
    if rest := len(report["hsv"]) - len(values):
        screen.line("", (f"{rest} more; the minimal order is {report['minimal_order']}. --json lists all.", "dim"))
    if "low_rank" in report:
        screen.line("", (f"Values below {report['low_rank']['resolution']:.0e} are not resolved.", "dim"))
    if "noncausal_hsv" in report:
        at_infinity = [number(value) for value in report["noncausal_hsv"][:_MOST_VALUES_AT_INFINITY] if value]
        screen.rows([("At infinity", "  ".join(at_infinity) or "none")])


def _by_step_table(screen: _Screen, label: str, steps: list[list[float]]) -> None:
    shown = steps[: _MOST_STEPS - 1]
    if depth := max(map(len, shown), default=0):
        rows = [
            [number(step[j]) if j < len(step) else "" for step in shown]
            for j in range(min(depth, _MOST_VALUES_OF_A_STEP))
        ]
        screen.table([[f"step {k}" for k in range(len(shown))], *rows], label)
        if depth > _MOST_VALUES_OF_A_STEP or len(shown) < len(steps):
            screen.line("", ("--json lists every value of every step.", "dim"))
        screen.line()


def _network(screen: _Screen, report: Report) -> None:
    if network := report.get("export", {}).get("network"):
        screen.table(network_table(network), network["kind"].capitalize())


def _reduced_rows(report: Report) -> list[Row]:
    if "reduced_model" not in report:
        return []
    facts = [counted(orders_text(report["reduced_order"]), "state")]
    if report.get("errors"):
        facts.append(reduced_stability_text(report))
    return [("Reduced", plain(str(report["reduced_model"]["path"]))), ("", ", ".join(facts))]


def _check(screen: _Screen, report: Report) -> None:
    from mor_cli.reports.transients import signal_rows

    screen.rows(_reduced_rows(report))
    screen.line()
    if report["errors"]:
        _errors(screen, report)
    screen.rows(signal_rows(report))
    _verdicts(screen, report)


def _verdicts(screen: _Screen, report: Report) -> None:
    if "checks" in report:
        screen.line()
    for verdict in report.get("checks", ()):
        mark = ("pass  ", "green") if verdict["passed"] else ("FAIL  ", "bold red")
        screen.emit(mark, verdict["message"])


def _comparison(screen: _Screen, report: Report) -> None:
    from mor_cli.reports.surveys import comparison_table

    screen.rows(solver_rows(report))
    screen.line()
    table = comparison_table(report)
    screen.table(table)
    if any("*" in cell for row in table for cell in row):
        screen.emit(("* sampled", "dim"))


def _properties(screen: _Screen, report: Report) -> None:
    from mor_cli.reports.surveys import property_rows

    screen.rows(property_rows(report))


def _simulation(screen: _Screen, report: Report) -> None:
    from mor_cli.reports.transients import signal_rows

    screen.rows([*_reduced_rows(report), *signal_rows(report)])


# What each command shows between the model and the notes. A view imports the rows that a reduction does not need.
_VIEWS = {
    "reduce": _reduction,
    "balance": _reduction,
    "hsv": _values,
    "check": _check,
    "compare": _comparison,
    "info": _properties,
    "simulate": _simulation,
}
