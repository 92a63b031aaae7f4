"""What happens in time, as a report's keys, as a table, and in words."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mor_cli.errors import listed
from mor_cli.formats.signals import write_table
from mor_cli.judge.units import percent
from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Model, OperatingPoint
from mor_cli.models.units import name_and_unit
from mor_cli.pipeline.simulation import Simulated
from mor_cli.reports.escaping import plain, spreadsheet_cell

_SYMBOLS = {
    "seconds": "s",
    "milliseconds": "ms",
    "microseconds": "us",
    "nanoseconds": "ns",
    "minutes": "min",
    "hours": "h",
}
_MOST_PEAKS = 6


@dataclass(frozen=True)
class Transients:
    """With an operating `point`, the outputs are absolute."""

    simulated: Simulated
    model: Model
    point: OperatingPoint | None = None

    @property
    def times(self) -> Array:
        return self.simulated.signal.times[self.simulated.rows]

    def outputs(self) -> list[Array]:
        """Of each model, in the rows of the table."""
        tables = map(self.simulated.table, self.simulated.runs)
        return [table + self.point.outputs if self.point else table for table in tables]

    def write(self, path: Path) -> None:
        """The time, the full model's outputs, and then those of the reduced one. A complex output takes two columns."""
        model, headings, columns = self.model, [], []
        for table, whose in zip(self.outputs(), ("", " reduced")):
            parts = {" re": table.real, " im": table.imag} if np.iscomplexobj(table) else {"": table}
            for k, (name, unit) in enumerate(map(name_and_unit, channel_names(model.output_names, model.outputs, "y"))):
                headings += [_with_unit(f"{name}{whose}{part}", unit) for part in parts]
                columns += [values[:, k] for values in parts.values()]
        clock = "sample" if model.dt < 0 else _with_unit("time", model.time_unit and time_symbol(model.time_unit))
        titles = [str(spreadsheet_cell(heading)) for heading in headings]
        write_table(path, [clock, *titles], self.times, np.column_stack(columns))


def _with_unit(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


def channel_names(names: Any, count: int, letter: str) -> list[str]:
    return [name or f"{letter}{k + 1}" for k, name in enumerate(names or [""] * count)]


def time_symbol(unit: str) -> str:
    return _SYMBOLS.get(unit or "seconds", unit)


def time_text(report: dict[str, Any], time: float) -> str:
    model = report["model"]
    return f"sample {time:g}" if model["sample_time"] < 0 else f"{time:.4g} {time_symbol(model['time_unit'])}"


def is_in_time(report: dict[str, Any]) -> bool:
    """Whether the model is a step or impulse response."""
    return "time_range" in report["model"]


def signal_keys(simulated: Simulated, origin: dict[str, Any]) -> dict[str, Any]:
    """The key `signal`, and what its figures rest on."""
    run, error, times = simulated.runs[0], simulated.error, simulated.signal.times
    places = np.array([np.abs(channel).argmax() for channel in run.outputs.values.T])
    peaks = run.outputs.values[places, np.arange(len(places))]
    keys = origin | {
        "span": times[[0, -1]],
        "rows": len(times[simulated.rows]),
        "method": run.method,
        "accuracy": run.accuracy if run.doubts is not None else None,
        **(run.figures or {}),
        "peaks": np.abs(peaks) if np.iscomplexobj(peaks) else peaks,
        "peak_times": times[places],
    }
    claims = {"signal.peaks": run.basis.value}
    if error:
        keys |= {
            "error": error.error.value,
            "time": error.error.time,
            "output": error.output + 1,
            "by_output": error.by_output,
        }
        claims["signal.error"] = error.error.basis.value
    return {"signal": keys, "claims": claims}


def signal_rows(report: dict[str, Any]) -> list[tuple[str, str]]:
    if not (signal := report.get("signal")):
        return []
    names = channel_names(report["output_names"], report["model"]["outputs"], "y")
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
