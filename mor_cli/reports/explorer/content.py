"""What the explorer shows, as plain values for its script."""

import base64
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mor_cli.reports import Report, plain_values, wording
from mor_cli.reports.drawings import Array, Curves, Detail, Trace
from mor_cli.reports.escaping import plain
from mor_cli.reports.results import OBJECTIVES, accuracy_rows, error_label, headline_row, marked_frequencies

_DETAIL = Detail(channels=16, frequencies=500, times=400)
# A channel of one result takes at most 5 kB. This many keep the page under 5 MB.
_MOST_CURVES = 850
# Error curves, poles and figures take about as much room as this many channels.
_OVERHEAD = 2
_MOST_RESULTS = 90
_MOST_POLES = 3000
_MOST_MARKS = 60
# Curves are stored as 16-bit levels between their extremes. The last level marks a gap.
_GAP = 2**16 - 1
# Decades below a curve's peak at which it breaks off, so that its levels stay fine.
_DEPTH = 12


class Entry(NamedTuple):
    """A method at an order, and the command that gives it. If it has no result, the last of the notes says why."""

    method: str
    order: int
    command: str
    notes: list[str]
    has_result: bool


def room_for_results(channels: int) -> int:
    """How many results a page can hold for a model with so many channels."""
    return min(_MOST_RESULTS, _MOST_CURVES // (min(_DETAIL.channels, channels) + _OVERHEAD))


def detail_for(report: Report) -> Detail:
    """As much as keeps the page of this comparison small."""
    marks = list(dict.fromkeys(reversed(marked_frequencies(report))))  # the band's ends come first
    return _DETAIL._replace(
        channels=int(np.clip(_MOST_CURVES // len(report["results"]) - _OVERHEAD, 1, _DETAIL.channels)),
        marks=marks[:2] + marks[2 :: 1 + len(marks) // _MOST_MARKS],
    )


def page_content(report: Report, entries: Sequence[Entry], data: Curves) -> Report:
    """`report` is that of the comparison. It has a row, and `data` a trace, for each entry that has a result."""
    model = report["model"]
    with np.errstate(all="ignore"):
        drawn = iter(
            _figures(report | row) | _trace(data, trace, model) for row, trace in zip(report["results"], data.reduced)
        )
        results = [
            {
                "method": entry.method,
                "order": entry.order,
                "command": entry.command,
                "notes": list(map(plain, entry.notes)),
                **(next(drawn) if entry.has_result else {}),
            }
            for entry in entries
        ]
        full = _trace(data, data.full, model)
    warnings = list(map(plain, report["warnings"]))
    drawn_pairs = {(channel.output, channel.input) for channel in data.channels}
    if left_out := model["inputs"] * model["outputs"] - len(drawn_pairs):
        warnings.append(f"the {left_out} weakest channels are not drawn; choose them with --inputs and --outputs")
    kinds = {row.get("objective", {}).get("kind") for row in report["results"]}
    goal = kinds.pop() if len(kinds) == 1 else None
    return plain_values(
        {
            "about": wording.model_rows(report) + wording.note_rows(report),
            "warnings": warnings,
            "goal": goal and OBJECTIVES[goal],
            "band": wording.option(report, "band"),
            "labels": {
                "error": error_label(report),
                "bound": wording.bound_label(report),
                "unit": wording.unit_of(report).name.replace("Hz", "rad/s"),
                "inHertz": wording.unit_of(report).name == "Hz",
                "time": wording.time_label(report),
                "poles": wording.pole_title(report),
                "step": "Step response of the stable proper part" if data.steps_are_partial else "Step response",
                "errorCurve": "RMS error for a sinusoid" if report["model"]["period"] else "Error over all channels",
            },
            "isDiscrete": bool(model["sample_time"]),
            "frequencies": data.frequencies,
            "times": data.times,
            "channels": [plain(channel.name(report)) for channel in data.channels],
            "full": full,
            "results": results,
        }
    )


def _figures(report: Report) -> Report:
    objective = report.get("objective", {})
    return {
        "rows": [headline_row(report), *accuracy_rows(report)],
        "error": report["errors"]["hinf"],
        "relative": report["errors"]["relative"],
        "bound": report["error_bound"],
        "lowerBound": report["error_lower_bound"],
        "goalError": objective.get("error"),
        "goalBound": objective.get("bound"),
    }


def _trace(data: Curves, trace: Trace, model: Report) -> Report:
    """One model's curves, packed, and its slowest poles. Of a conjugate pair, only the upper pole is stored."""
    poles = trace.poles if model["complex"] else trace.poles[trace.poles.imag >= 0]
    poles = poles[np.isfinite(poles)]
    dc = 1 if model["sample_time"] else 0
    poles = poles[np.argsort(np.abs(poles - dc))[:_MOST_POLES]]
    return {
        "magnitudes": [_packed(20 * _decades(column)) for column in trace.responses.T],
        "phases": list(map(_packed, data.phases(trace).T)),
        "steps": list(map(_packed, trace.steps.T)),
        "errorCurve": None if trace.error is None else _packed(_decades(trace.error)),
        "goalCurve": None if trace.goal_error is None else _packed(_decades(trace.goal_error)),
        "poles": [[float(f"{part:.5g}") for part in (pole.real, pole.imag)] for pole in poles],
    }


def _decades(values: Array) -> Array:
    decades = np.log10(np.abs(values))
    return np.where(decades > decades[np.isfinite(decades)].max(initial=-np.inf) - _DEPTH, decades, np.nan)


def _packed(values: Array) -> dict[str, Any]:
    """A curve as 16-bit levels, from which the script finds each value as low + step·level."""
    finite = np.isfinite(values)
    low, high = (values[finite].min(), values[finite].max()) if finite.any() else (0.0, 0.0)
    step = (high - low) / (_GAP - 1) or 1.0
    levels = np.where(finite, np.round((values - low) / step), _GAP).astype("<u2")
    return {"low": low, "step": step, "levels": base64.b64encode(levels.tobytes()).decode()}
