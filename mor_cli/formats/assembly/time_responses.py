"""A response in time from the variables of a file, and back."""

import re
from typing import Any

import numpy as np

from mor_cli.formats.answers import answer_among, refuse_answers
from mor_cli.formats.assembly.channels import positions_of
from mor_cli.formats.assembly.labels import seconds_of_variable, time_unit
from mor_cli.formats.assembly.matrices import is_empty, plainest, texts
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.notes import note
from mor_cli.formats.responses.onsets import Jump, jumps_of, late_start, switching_time
from mor_cli.linalg.arrays import Array
from mor_cli.models.base import with_labels
from mor_cli.models.time_response import AT_START, IMPULSE, THERMAL, TimeResponse
from mor_cli.models.units import stated_unit
from mor_cli.options.reading import Reading
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.phrases import listed

# Times that start so many times later than the record is long are those of a clock.
_LATEST_START = 10.0
_INPUT_NAME = re.compile(r"(?i)u\d?|input|set[ _]?point|sp|ref(?:erence)?|command|cmd|v_?in|v\(in\)")
# What a cycler or a logger counts besides its measurements.
_BOOKKEEPING = re.compile(r"(?i)(step|cycle|loop|mode|state|status|channel)[ _]?(index|no\.?|number|count|time|id)?\d?")
# A logger that waits so many of its usual steps may have missed the moment of the step.
_LONG_GAP = 2.0


def time_response_from(variables: Variables, keys: tuple[str, str, str], reading: Reading) -> TimeResponse:
    """The response in these variables, with its times in seconds from the step.

    `keys` are its kind, and the names of its times and values. A raw record is also searched for the moment of its
    step, and for a column that is the input itself.
    """
    kind, time_key, value_key = keys
    if reading.dt:
        raise InputError("a response in time is fitted in continuous time; drop --dt")
    times, values = (np.asarray(plainest(variables.get(key))) for key in (time_key, value_key))
    if (seconds := seconds_of_variable(variables, time_key, time_unit(variables))) not in (None, 1):
        times = times * seconds
    if values.ndim == 3 and values.shape[0] != times.size == values.shape[1]:
        values = np.moveaxis(values, 0, 2)  # a MAT file with time first, which was read as if time were last
    sizes = _optional(variables, "StepSize")
    offset = _optional(variables, "Offset")
    if reading.step_size and sizes is not None:
        note("--step-size takes the place of the sizes in the file")
    sizes = reading.step_size or sizes
    names = texts(variables.get("OutputName"))
    record = TimeResponse(times, values, kind=kind)
    if len(names) == record.outputs:
        record = with_labels(record, output_names=tuple(names))
    # A file that names its own kind, as mor's do, is a step test as it should be. Loggers and testers write raw ones.
    is_from_tester = kind == THERMAL and offset is not None and np.isnan(offset).all()
    is_raw = kind in reading.read_as or is_from_tester
    if is_raw and kind == THERMAL and sizes is None and record.are_temperatures.any():
        raise InputError(
            "it holds a temperature, and no power; give the watts with --step-size, which is negative for a cooling "
            "curve, and 1 if the values are per watt"
        )
    step_time = reading.step_time
    if is_raw and record.inputs == 1 and record.outputs > 1:
        _refuse_own_input(record, reading)
    if is_raw and step_time is None and record.times[0] >= 0 and reading.delay in (None, "none"):
        step_time = _step_time(record, reading.skip)
    times = record.times - (step_time or 0.0)
    values = record.values
    if times[0] > _LATEST_START * (times[-1] - times[0]):
        raise InputError(
            f"its times start at {times[0]:.6g} s, long after time 0; say when the step came, as in --step-time "
            f"{record.times[0]:.15g}"
        )
    is_kept = _kept(times, values, kind, reading.skip)
    if times[0] < 0:
        refuse_answers(reading.read_as, ["offset"], "the samples before the step show the offset")
    if offset is None and kind != IMPULSE and times[0] == times[1] == 0:  # a row just before the step, and one after
        offset = values[0]
    if told := answer_among(reading.read_as, "offset", "no-offset"):
        offset = AT_START if told == "offset" else 0.0
    return TimeResponse(
        times[is_kept], values[is_kept], kind=kind, step_size=1.0 if sizes is None else sizes, offset=offset
    )


def time_response_variables(model: TimeResponse) -> dict[str, Any]:
    """The variables from which `time_response_from` reads the response back. Those that are None are not written."""
    sizes = model.step_size[None] if np.any(model.step_size != 1) or model.starts_at_rest else None
    return {"time": model.times, f"{model.kind}_response": model.values, "StepSize": sizes, "Offset": model.offset}


def _optional(variables: Variables, role: str) -> Any:
    value = variables.get(role)
    return None if is_empty(value) else plainest(value)


def _refuse_own_input(record: TimeResponse, reading: Reading) -> None:
    """Refuse a log that holds its input beside its outputs, and name the options with which it would be read.

    Whoever lists that column in --outputs means it as an output.
    """
    curves = record.values[:, :, 0].T
    names = record.output_names or [""] * record.outputs
    jumps = [jumps_of(record.times, curve) for curve in curves]
    signals = [k for k in range(record.outputs) if not _BOOKKEEPING.fullmatch(stated_unit(names[k])[0])]
    sources = [k for k in signals if jumps[k] or _is_named_input(names[k])]
    sources = sources or [k for k in signals if curves[k].any() and not np.ptp(curves[k])]
    responses = [k for k in signals if k not in sources and np.ptp(curves[k])]
    chosen = positions_of(reading.outputs, names, record.outputs, "--outputs", "outputs") if reading.outputs else []
    if not (sources and responses) or set(sources) & set(chosen):
        return
    if chosen and record.kind == IMPULSE:
        return
    titles = {k: repr(names[k]) if names[k] else f"{k + 1} after the time" for k in sources}
    source = max(sources, key=lambda k: len(jumps[k]))
    outputs = ",".join(str(k + 1) for k in chosen or responses)
    as_outputs = f"--outputs 1-{record.outputs}"
    if record.kind == IMPULSE:
        raise InputError(f"the column {titles[source]} is the input, and no output; say --outputs {outputs}")
    is_one_step = len(jumps[source]) == 1 or not np.ptp(curves[source])
    is_all_stated = chosen and reading.step_time is not None and reading.step_size
    if not is_one_step and not is_all_stated:
        raise InputError(
            f"the column {titles[source]} is the input, and it is not one step, so this is no step response; keep the "
            f"rows up to its second change. If it is an output, say {as_outputs}"
        )
    steps = {k: jumps[k][0] if jumps[k] else Jump(0.0, curves[k][0]) for k in sources}
    time, size = steps[source]
    is_time_settled = reading.step_time is not None or time == 0
    is_size_settled = reading.step_size or size == 1
    if chosen and is_time_settled and is_size_settled:
        return
    rivals = [f"{steps[k].size:.6g} for {titles[k]}" for k in sources if k != source and jumps[k]]
    remarks = [f"Other columns step too, by {listed(rivals)}"] if rivals else []
    earlier = record.times[record.times < time][-3:]
    if len(earlier) > 1 and time - earlier[-1] > _LONG_GAP * np.diff(earlier).max():
        remarks.append(f"The step may have come as early as {earlier[-1]:.15g}, since no row lies in between")
    raise InputError(
        f"the column {titles[source]} is the input, so this is no step response of {record.outputs} outputs; say "
        f"--outputs {outputs} --step-time {time:.15g} --step-size {size:.6g}. "
        + ". ".join([*remarks, f"If it is an output, say {as_outputs}"])
    )


def _is_named_input(label: str) -> bool:
    return bool(_INPUT_NAME.fullmatch(label) or _INPUT_NAME.fullmatch(stated_unit(label)[0]))


def _step_time(record: TimeResponse, skip: float | None) -> float | None:
    """The time of the impulse, if the outputs rest before it, as when the impact itself triggers the recorder.

    After a step, such a wait may also be a dead time, so there it is refused.
    """
    if (start := late_start(record.times, record.values)) is None:
        return None
    if record.kind != IMPULSE:
        if start <= (skip or switching_time(record.times, record.values) or 0.0):
            return None
        raise InputError(
            f"the outputs rest until {start:.6g} s, and then start abruptly; say --step-time {start:.15g} if the step "
            "came then, or --step-time 0 if it came at time 0 and the wait is the system's dead time. For a fit, "
            "--delay auto says so too"
        )
    note(f"the outputs rest until {start:.6g} s, so the impulse came then; for a dead time, say --step-time 0")
    return start


def _kept(times: Array, values: Array, kind: str, skip: float | None) -> Array:
    """Whether each sample stays. Those just after the step go, up to --skip or to the end of a tester's switching."""
    may_switch = skip is None and kind != IMPULSE and times[0] >= 0
    if may_switch and (start := switching_time(times, values)):
        note(
            f"the samples before {start:.3g} s swing as the switching of a tester does, while the rest goes one way, "
            "so they were left out; --skip sets another time"
        )
        return np.asarray(times >= start)
    return np.asarray((times <= 0) | (times >= (skip or 0.0)))
