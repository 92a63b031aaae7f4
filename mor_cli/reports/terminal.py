"""The report in a terminal. Everything is printed as `Text`, so no name is ever taken for markup."""

import math
import os
import shutil
import sys
import textwrap
from collections.abc import Sequence

from mor_cli.options.methods import METHODS
from mor_cli.reports import Report, wording
from mor_cli.reports.escaping import plain
from mor_cli.reports.transients import network_table, signal_rows
from mor_cli.reports.wording import Row, by_step, number
from mor_cli.runtime.phrases import counted, orders_text

# Text, or text and its style.
Piece = str | tuple[str, str]

_LABEL_WIDTH = 14
_BAR_WIDTH = 36
_MOST_STEPS = 6
_MOST_ORDERS = 40


def print_report(report: Report, written: Sequence[object] = ()) -> None:
    screen = _Screen()
    screen.rows(wording.model_rows(report))
    views = {"reduce": _reduction, "balance": _reduction, "hsv": _values, "check": _check, "compare": _comparison}
    if report["command"] == "info":
        screen.rows(wording.property_rows(report))
    elif report["command"] == "simulate":
        screen.rows([*_reduced_rows(report), *signal_rows(report)])
    else:
        views[report["command"]](screen, report)
    screen.rows(wording.export_rows(report))
    _network(screen, report)
    screen.rows(wording.note_rows(report))
    screen.rows([("" if k else "Wrote", plain(str(path))) for k, path in enumerate(written)])


def print_export(report: Report) -> None:
    screen = _Screen()
    screen.rows(wording.loop_rows(report))
    _network(screen, report)
    screen.rows(wording.note_rows(report))


class _Screen:
    """Off a terminal there is nothing to style, so rich is not even imported."""

    def __init__(self) -> None:
        self.width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 80

    def emit(self, *pieces: Piece) -> None:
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
        width = max(30, self.width - _LABEL_WIDTH)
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
    screen.rows(wording.result_rows(report))
    screen.line()
    fixed = [report["unstable_order"] + count for count in by_step(report, "algebraic_order")]
    cut = [total - count for total, count in zip(by_step(report, "reduced_order"), fixed)]
    if report["model"]["period"]:
        _cut_by_step(screen, report["hsv"], cut)
    elif "characteristic_values" in report:
        _around_the_cut(
            screen,
            "Values",
            report["characteristic_values"],
            report["reduced_order"] if METHODS[report["method"]].takes_all_poles else cut[0],
        )
    elif "data" not in report:
        _around_the_cut(screen, "Hankel values", report["hsv"], cut[0])
    _errors(screen, report)


def _around_the_cut(screen: _Screen, label: str, values: list[float], cut: int) -> None:
    shown = sorted({0, *range(cut - 3, cut + 3)} & set(range(len(values))))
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
    """Logarithmic, from the largest value down to a decade below the smallest shown."""
    return (
        "■" * round(_BAR_WIDTH * math.log(10 * value / smallest) / math.log(10 * largest / smallest)) if value else ""
    )


def _cut_by_step(screen: _Screen, values: list[list[float]], cut: list[int]) -> None:
    table = [["step", "kept", "largest", "last kept", "first dropped"]]
    for k, (step, count) in list(enumerate(zip(values, cut)))[:_MOST_STEPS]:
        picks = (number(step[j] if 0 <= j < len(step) else None) for j in (0, count - 1, count))
        table.append([str(k), f"{count} of {len(step)}", *picks])
    screen.table(table + [["⋮", "", "", "", ""]] * (len(cut) > _MOST_STEPS), "Causal values")
    screen.line()


def _errors(screen: _Screen, report: Report) -> None:
    screen.rows(wording.goal_rows(report))
    chain = wording.bound_chain(report)
    figures: list[Piece] = []
    for figure, caption in chain:
        figures += ["  ≤  " if figures else "", (figure.ljust(11), "" if "bound" in caption else "bold green")]
    screen.line(wording.error_label(report), *figures)
    screen.line("", ("".join(caption.ljust(16) for _, caption in chain), "dim"))
    screen.rows(wording.error_rows(report))


def _values(screen: _Screen, report: Report) -> None:
    screen.rows(wording.solver_rows(report))
    screen.line()
    bounds, steps = report["bounds"], by_step(report, "hsv")
    heading = "bt bound" if report["bound_kind"] == "guaranteed" else "estimate"
    if report["model"]["period"]:
        _by_step_table(screen, "Causal", steps)
        _by_step_table(screen, "Noncausal", report.get("noncausal_hsv", []))
        listed = bounds[:: math.ceil(len(bounds) / 13)]
        rows = [
            [orders_text(row["reduced_order"]), number(row["error_lower_bound"]), number(row["error_bound"])]
            for row in listed
        ]
        screen.table([["order", "lower bound", heading], *rows], "Bounds")
        return
    fixed = report["unstable_order"] + report["algebraic_order"]
    values = steps[0][: min(report["minimal_order"] + report["hidden_order"] - fixed, _MOST_ORDERS)]
    bound_at = {row["reduced_order"]: row["error_bound"] for row in bounds}
    screen.line("Hankel values", (f"{'order':>5}  {'value':>9}  {heading:>9}", "dim"))
    for order, value in enumerate(values, fixed + 1):
        bar = (_bar(value, values[0], values[-1]), "cyan")
        screen.line("", f"{order:5}  {number(value)}  {number(bound_at.get(order), 'tied'):>9}  ", bar)
    if rest := len(steps[0]) - len(values):
        screen.line("", (f"{rest} more; the minimal order is {report['minimal_order']}. --json lists all.", "dim"))
    if "low_rank" in report:
        screen.line("", (f"Values below {report['low_rank']['resolution']:.0e} are not resolved.", "dim"))
    if "noncausal_hsv" in report:
        screen.rows(
            [("At infinity", "  ".join(number(value) for value in report["noncausal_hsv"][:5] if value) or "none")]
        )


def _by_step_table(screen: _Screen, label: str, steps: list[list[float]]) -> None:
    shown = steps[: _MOST_STEPS - 1]
    if depth := max(map(len, shown), default=0):
        rows = [[number(step[j]) if j < len(step) else "" for step in shown] for j in range(min(depth, 10))]
        screen.table([[f"step {k}" for k in range(len(shown))], *rows], label)
        if depth > 10 or len(shown) < len(steps):
            screen.line("", ("--json lists every value of every step.", "dim"))
        screen.line()


def _network(screen: _Screen, report: Report) -> None:
    if network := report.get("export", {}).get("network"):
        screen.table(network_table(network), network["kind"].capitalize())


def _reduced_rows(report: Report) -> list[Row]:
    if "reduced_model" not in report:
        return []
    facts = [counted(orders_text(report["reduced_order"]), "state")]
    facts += [wording.reduced_stability_text(report)] if report.get("errors") else []
    return [("Reduced", plain(str(report["reduced_model"]["path"]))), ("", ", ".join(facts))]


def _check(screen: _Screen, report: Report) -> None:
    screen.rows(_reduced_rows(report))
    screen.line()
    if report["errors"]:
        _errors(screen, report)
    screen.rows(signal_rows(report))
    screen.line()
    for verdict in report["checks"]:
        mark = ("pass  ", "green") if verdict["passed"] else ("FAIL  ", "bold red")
        screen.emit(mark, verdict["message"])


def _comparison(screen: _Screen, report: Report) -> None:
    screen.rows(wording.solver_rows(report))
    screen.line()
    table = wording.comparison_table(report)
    screen.table(table)
    if any("*" in cell for row in table for cell in row):
        screen.emit(("* sampled", "dim"))
