"""The rows on a simulation: its signal, the outputs' peaks, and the gap between two models."""

from mor_cli.reports import Report
from mor_cli.reports.escaping import plain
from mor_cli.reports.wording import Row, channel_names, option, rows_under, shortened, time_text
from mor_cli.runtime.phrases import percent

_MOST_PEAKS = 6


def signal_rows(report: Report) -> list[Row]:
    """There are no rows if nothing was simulated."""
    if not (signal := report.get("signal")):
        return []
    start, end = (time_text(report, time) for time in signal["span"])
    method = "exact steps"
    if signal["method"] == "implicit":
        method = f"{signal['steps']:,} implicit steps, checked to {signal['accuracy']:.0e}"
    elif signal["method"] == "modal":
        method = f"exact steps of {signal['modes']:,} modes, checked to {signal['accuracy']:.0e}"
    rows = [("Signal", f"{_origin_text(report)}, from {start} to {end}"), ("", f"{signal['rows']:,} rows, by {method}")]
    if report["command"] == "simulate":
        rows += rows_under("Peaks", shortened(_peak_texts(report), _MOST_PEAKS))
    if "error" in signal:
        share = "unbounded" if signal["error"] is None else f"{signal['error']:.3e}: {percent(signal['error'])}"
        name = channel_names(report, "output")[signal["output"] - 1]
        rows.append(("Signal error", f"{share} of the size of {name}, at {time_text(report, signal['time'])}"))
    return [(label, plain(text)) for label, text in rows]


def _origin_text(report: Report) -> str:
    if not report["signal"]["is_step"]:
        return report["signal"]["path"] or "given in Python"
    return "a step to 1 in all inputs" if report["model"]["inputs"] > 1 else "a step to 1"


def _peak_texts(report: Report) -> list[str]:
    """The report's peaks are deviations. With --operating-point they are shown as absolute values, like the table."""
    signal, names = report["signal"], channel_names(report, "output")
    point = report["model"]["operating_point"] if option(report, "operating_point") else None
    offsets = point["outputs"] if point else [0.0] * len(names)
    return [
        f"{name}: {peak + offset:.6g} at {time_text(report, time)}"
        for name, peak, offset, time in zip(names, signal["peaks"], offsets, signal["peak_times"])
    ]
