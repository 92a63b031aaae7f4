"""What the explorer shows, as plain values for its script."""

import base64
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mor_cli.curves.traces import Curves, Detail, Trace
from mor_cli.kinds.base import Prepared
from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Model
from mor_cli.pipeline.explore import Attempt
from mor_cli.reports import wording
from mor_cli.reports.escaping import plain
from mor_cli.reports.keys import Report, plain_values

# The command that gives the result of a method and an order.
CommandFor = Callable[[str, int], str]

_DETAIL = Detail(channels=16, frequencies=500, times=400)
# A channel of one result takes at most 5 kB. This many keep the page under 5 MB.
_MOST_CURVES = 850
# Error curves, poles and figures take about as much room as this many channels.
_OVERHEAD = 2
_MOST_RESULTS, _MOST_POLES, _MOST_MARKS = 90, 3000, 60
# Curves are stored as 16-bit levels between their extremes. The last level marks a gap.
_GAP = 2**16 - 1
# Decades below a curve's peak at which it breaks off, so that its levels stay fine.
_DEPTH = 12


def room_for_results(model: Model) -> int:
    return min(_MOST_RESULTS, _MOST_CURVES // (min(_DETAIL.channels, model.inputs * model.outputs) + _OVERHEAD))


def page_content(prepared: Prepared, attempts: Sequence[Attempt], report: Report, command_for: CommandFor) -> Report:
    """`report` is that of the comparison, with one row for each attempt that has an outcome."""
    outcomes, model = [attempt.outcome for attempt in attempts if attempt.outcome], prepared.transfer.model
    marks = list(dict.fromkeys(reversed(wording.marked_frequencies(report))))  # the band's ends come first
    detail = _DETAIL._replace(
        channels=int(np.clip(_MOST_CURVES // len(outcomes) - _OVERHEAD, 1, _DETAIL.channels)),
        marks=marks[:2] + marks[2 :: 1 + len(marks) // _MOST_MARKS],
    )
    with np.errstate(all="ignore"):
        reduced, objectives = [each.transfer for each in outcomes], [each.plan.objective for each in outcomes]
        data = prepared.curves(reduced, objectives, detail)
        drawn = iter(
            _figures(report | row) | _trace(data, trace, model) for row, trace in zip(report["results"], data.reduced)
        )
        results = [
            {
                "method": attempt.method,
                "order": attempt.order,
                "command": command_for(attempt.method, attempt.order),
                "notes": list(map(plain, attempt.notes)),
                **(next(drawn) if attempt.outcome else {}),
            }
            for attempt in attempts
        ]
        full = _trace(data, data.full, model)
    left_out = model.inputs * model.outputs - len({channel[:2] for channel in data.channels})
    thinned = [f"the {left_out} weakest channels are not drawn; choose them with --inputs and --outputs"]
    kinds = {row.get("objective", {}).get("kind") for row in report["results"]}
    goal = kinds.pop() if len(kinds) == 1 else None
    return plain_values(
        {
            "about": wording.model_rows(report) + wording.note_rows(report),
            "warnings": [*map(plain, report["warnings"]), *thinned * bool(left_out)],
            "goal": goal and wording.OBJECTIVES[goal],
            "band": report["provenance"]["options"].get("band"),
            "labels": {
                "error": wording.error_label(report),
                "bound": "bound" if report["bound_kind"] == "guaranteed" else "estimated bound",
                "unit": wording.unit_of(report).name.replace("Hz", "rad/s"),
                "inHertz": wording.unit_of(report).name == "Hz",
                "time": wording.time_label(report),
                "poles": wording.pole_title(report),
                "step": "Step response" + " of the stable proper part" * data.steps_are_partial,
                "errorCurve": "RMS error for a sinusoid" if report["model"]["period"] else "Error over all channels",
            },
            "isDiscrete": bool(model.dt),
            "frequencies": data.frequencies,
            "times": data.times,
            "channels": [plain(channel.name(model)) for channel in data.channels],
            "full": full,
            "results": results,
        }
    )


def _figures(report: Report) -> Report:
    objective = report.get("objective", {})
    return {
        "rows": [wording.result_rows(report)[0], *wording.accuracy_rows(report)],
        "error": report["errors"]["hinf"],
        "relative": report["errors"]["relative"],
        "bound": report["error_bound"],
        "lowerBound": report["error_lower_bound"],
        "goalError": objective.get("error"),
        "goalBound": objective.get("bound"),
    }


def _trace(data: Curves, trace: Trace, model: Model) -> Report:
    poles = trace.poles[trace.poles.imag >= 0] if model.is_real else trace.poles
    poles = poles[np.isfinite(poles)]
    poles = poles[np.argsort(np.abs(poles - bool(model.dt)))[:_MOST_POLES]]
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
    """Value = low + step·level."""
    finite = np.isfinite(values)
    low, high = (values[finite].min(), values[finite].max()) if finite.any() else (0.0, 0.0)
    step = (high - low) / (_GAP - 1) or 1.0
    levels = np.where(finite, np.round((values - low) / step), _GAP).astype("<u2")
    return {"low": low, "step": step, "levels": base64.b64encode(levels.tobytes()).decode()}
