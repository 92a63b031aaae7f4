"""What happens in time, as a report's keys, as a table, and in words."""

from typing import Any

from mor_cli.reports.escaping import plain
from mor_cli.runtime.phrases import listed, percent

_SYMBOLS = {
    "seconds": "s",
    "milliseconds": "ms",
    "microseconds": "us",
    "nanoseconds": "ns",
    "minutes": "min",
    "hours": "h",
}
_MOST_PEAKS = 6


def channel_names(report: dict[str, Any], side: str) -> list[str]:
    """Of the "input" or the "output" side. One that has no name is u1, u2, … or y1, y2, …"""
    letter = "u" if side == "input" else "y"
    names = report[f"{side}_names"] or [""] * report["model"][f"{side}s"]
    return [name or f"{letter}{k}" for k, name in enumerate(names, 1)]


def time_symbol(unit: str) -> str:
    return _SYMBOLS.get(unit or "seconds", unit)


def time_text(report: dict[str, Any], time: float) -> str:
    model = report["model"]
    return f"sample {time:g}" if model["sample_time"] < 0 else f"{time:.4g} {time_symbol(model['time_unit'])}"


def is_in_time(report: dict[str, Any]) -> bool:
    """Whether the model is a step or impulse response."""
    return "time_range" in report["model"]


def signal_rows(report: dict[str, Any]) -> list[tuple[str, str]]:
    if not (signal := report.get("signal")):
        return []
    names = channel_names(report, "output")
    step = "a step to 1" + " in all inputs" * (report["model"]["inputs"] > 1)
    origin = step if signal["is_step"] else signal["path"] or "given in Python"
    start, end = (time_text(report, time) for time in signal["span"])
    method = "exact steps"
    if signal["method"] == "implicit":
        method = f"{signal['steps']:,} implicit steps, checked to {signal['accuracy']:.0e}"
    rows = [("Signal", f"{origin}, from {start} to {end}"), ("", f"{signal['rows']:,} rows, by {method}")]
    if report["command"] == "simulate":
        point = report["model"]["operating_point"] if report["provenance"]["options"]["operating_point"] else None
        offsets = point["outputs"] if point else [0.0] * len(names)
        peaks = [
            f"{name}: {peak + offset:.6g} at {time_text(report, time)}"
            for name, peak, offset, time in zip(names, signal["peaks"], offsets, signal["peak_times"])
        ]
        rows += [
            ("" if k else "Peaks", text)
            for k, text in enumerate(peaks[:_MOST_PEAKS] + ["…"] * (len(peaks) > _MOST_PEAKS))
        ]
    if "error" in signal:
        share = "unbounded" if signal["error"] is None else f"{signal['error']:.3e}: {percent(signal['error'])}"
        place = f"{names[signal['output'] - 1]}, at {time_text(report, signal['time'])}"
        rows.append(("Signal error", f"{share} of the size of {place}"))
    return [(label, plain(text)) for label, text in rows]


def record_rows(report: dict[str, Any]) -> list[tuple[str, str]]:
    """The offset and the noise of a step or impulse response."""
    data, rows = report["data"], []
    if offsets := dict.fromkeys(f"{value:.6g}" for row in data["offset"] for value in row if value):
        rows.append(("Offset", f"{listed(offsets, 4)}, removed"))
    if data["noise"] is not None:
        return [
            *rows,
            ("Noise", f"rms {data['noise']:.3e}; more than {report['minimal_order']} states would fit only that"),
        ]
    return rows + [("Noise", "no low order leaves only noise")] * (report["command"] == "info")


def network_table(network: dict[str, Any]) -> list[list[str]]:
    """A heading row, then the series resistance if there is one, and each stage. A Foster stage has a time constant."""
    rows = [["0", f"{network['series']:.6e}", "", ""]] * bool(network["series"])
    for k, (R, C) in enumerate(zip(network["R"], network["C"]), 1):
        rows.append([str(k), "open" if R is None else f"{R:.6e}", f"{C:.6e}", "" if R is None else f"{R * C:.6e}"])
    return [row[: 4 if network["kind"] == "foster" else 3] for row in (["stage", "R", "C", "R·C in s"], *rows)]
