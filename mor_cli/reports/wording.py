"""The phrases that all views share, and the rows that describe the model which was read.

A row is a label and a text. A row with an empty label continues the one before it.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from mor_cli.reports import Report
from mor_cli.reports.escaping import plain
from mor_cli.runtime.phrases import RECORD_NAMES, FrequencyUnit, counted, frequency_unit, listed, orders_text

Row = tuple[str, str]

_TIME_SYMBOLS = {
    "seconds": "s",
    "milliseconds": "ms",
    "microseconds": "us",
    "nanoseconds": "ns",
    "minutes": "min",
    "hours": "h",
}
# Only `mor info` lists more names of inputs or outputs.
_MOST_NAMES = 4
# Of the offsets of a record in time, so many different ones are listed.
_MOST_OFFSETS = 4


def number(value: float | None, missing: str = "–") -> str:
    if value is None:
        return missing
    return f"{value:.3e}" if value else "0"


def shortened(texts: Sequence[str], most: int) -> list[str]:
    """The first `most` texts, and an ellipsis if there are more."""
    return [*texts[:most], "…"] if len(texts) > most else list(texts)


def rows_under(label: str, texts: Iterable[str]) -> list[Row]:
    """A row for each text, of which only the first shows the label."""
    return [("" if k else label, text) for k, text in enumerate(texts)]


def by_step(report: Report, key: str) -> list[Any]:
    """The key's value for each time step. A model that is not periodic has one step."""
    return report[key] if report["model"]["period"] else [report[key]]


def option(report: Report, name: str) -> Any:
    """An option's value, which is None if it was not given, or if the command has no such option."""
    return report["provenance"]["options"].get(name)


def is_in_time(report: Report) -> bool:
    """Whether the model is a step or impulse response."""
    return "time_range" in report["model"]


def channel_names(report: Report, side: str) -> list[str]:
    """The names on the "input" or the "output" side. A channel that has no name is u1, u2, … or y1, y2, …"""
    letter = "u" if side == "input" else "y"
    names = report[f"{side}_names"] or [""] * report["model"][f"{side}s"]
    return [name or f"{letter}{k}" for k, name in enumerate(names, 1)]


def unit_of(report: Report) -> FrequencyUnit:
    """The unit in which frequencies are shown: hertz for measured data, and if the band was given in hertz."""
    model = report["model"]
    is_measured_in_hertz = "samples" in model and model["time_unit"] == "seconds"
    in_hertz = is_measured_in_hertz or option(report, "band_unit") == "Hz"
    return frequency_unit(model["sample_time"], model["time_unit"], in_hertz)


def time_symbol(unit: str) -> str:
    return _TIME_SYMBOLS.get(unit or "seconds", unit)


def time_text(report: Report, time: float) -> str:
    model = report["model"]
    return f"sample {time:g}" if model["sample_time"] < 0 else f"{time:.4g} {time_symbol(model['time_unit'])}"


def time_label(report: Report) -> str:
    model = report["model"]
    return "sample" if model["sample_time"] < 0 else f"time ({model['time_unit'].replace('seconds', 's')})"


def bound_label(report: Report) -> str:
    return "bound" if report.get("bound_kind") == "guaranteed" else "estimated bound"


def pole_title(report: Report) -> str:
    if report["model"]["period"]:
        title = "Floquet multipliers"
    elif "data" in report:
        title = "Fitted poles"
    else:
        title = "Poles"
    if report["solver"] == "sparse":
        title += " (full: those that the solver resolved)"
    return title


def stability_text(stable: bool | None) -> str:
    return {True: "stable", False: "not stable", None: "stability unknown"}[stable]


def note_rows(report: Report) -> list[Row]:
    return [("Note", plain(text)) for text in report["notes"]]


def origin_row(report: Report) -> Row:
    model = report["model"]
    origin = ", ".join(filter(None, [model["format"], model["variable"]]))
    return "Model", f"{model['path']} ({origin})" if model["path"] else "given in Python"


def model_rows(report: Report) -> list[Row]:
    """Where the model came from, its size and kind, its parameters, and the names of its channels."""
    model = report["model"]
    sizes = [_extent(report), counted(model["inputs"], "input"), counted(model["outputs"], "output")]
    rows = [
        origin_row(report),
        ("", ", ".join([*sizes, *_traits(report)])),
        *rows_under("Parameters", map(_parameter_text, model.get("parameters", ()))),
    ]
    for label, names in (("Inputs", report["input_names"]), ("Outputs", report["output_names"])):
        if names:
            numbered = [f"({k}) {name}" for k, name in enumerate(names, 1)]
            shown = numbered if report["command"] == "info" else shortened(names, _MOST_NAMES)
            rows.append((label, ", ".join(shown)))
    rows += rows_under("Left out", report.get("left_out", ()))
    return [(label, plain(text)) for label, text in rows]


def _extent(report: Report) -> str:
    """The number of states, or the samples of a record."""
    model = report["model"]
    if is_in_time(report):
        low, high = (time_text(report, end) for end in model["time_range"])
        return f"{model['samples']} times from {low} to {high}"
    if "samples" in model:
        low, high = (unit_of(report).text(end, 4) for end in model["frequency_range"])
        return f"{model['samples']} frequencies from {low} to {high}"
    return counted(orders_text(report["full_order"]), "state")


def _traits(report: Report) -> list[str]:
    """The kind of model, and then whatever is not usual about it."""
    model = report["model"]
    if is_in_time(report):
        traits = [RECORD_NAMES[model["response_kind"]]]
        if set(model["step_size"]) != {1}:
            traits.append("driven by " + listed(f"{size:g}" for size in model["step_size"]))
        return traits
    traits = ["measured" if "samples" in model else _sampling_text(model["sample_time"])]
    if model["period"]:
        traits.append(f"period {model['period']}")
    if model["descriptor"]:
        traits.append("with E")
    if model["complex"]:
        traits.append("complex")
    if model["time_unit"] != "seconds":
        traits.append(f"time in {model['time_unit']}")
    if kind := model.get("port_kind"):
        ohms = ", ".join(f"{each:g}" for each in dict.fromkeys(model.get("reference_impedances", ())))
        traits.append(f"{kind} ports at {ohms} Ω" if ohms else f"{kind} ports")
    return traits


def _sampling_text(sample_time: float) -> str:
    if not sample_time:
        return "continuous"
    return f"sample time {sample_time:g}" if sample_time > 0 else "discrete"


def _parameter_text(parameter: Report) -> str:
    low, high = parameter["range"]
    values = ", ".join(f"{value:g}" for value in parameter["values"] or ())
    span = f"at {values}" if values else f"{low:g} to {high:g}"
    text = f"{parameter['name']}: {span}"
    if matrices := [role for role in parameter["matrices"] if "Offset" not in role]:
        text += f", in {', '.join(matrices)}"
    return text


def record_rows(report: Report) -> list[Row]:
    """The offset and the noise of a step or impulse response."""
    data = report["data"]
    rows = []
    if offsets := dict.fromkeys(f"{value:.6g}" for row in data["offset"] for value in row if value):
        rows.append(("Offset", f"{listed(offsets, _MOST_OFFSETS)}, removed"))
    if data["noise"] is not None:
        rows.append(
            ("Noise", f"rms {data['noise']:.3e}; more than {report['minimal_order']} states would fit only that")
        )
    elif report["command"] == "info":
        rows.append(("Noise", "no low order leaves only noise"))
    return rows
