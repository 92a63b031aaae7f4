"""The table that drives a simulation, and the one that it writes."""

import csv
import io
import math
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mor_cli.formats.notes import collected, note
from mor_cli.formats.signal_columns import chosen_columns, input_labels, matched_columns, names_an_input
from mor_cli.formats.signal_units import conversion_for
from mor_cli.formats.tables.logs import Log, open_log
from mor_cli.formats.tables.stamps import UnclearTimes
from mor_cli.formats.tables.time_tables import first_as_clock, named_clock, real_numbers, times_in
from mor_cli.formats.tree import DamagedFile, decoding
from mor_cli.linalg.arrays import EPS, Array
from mor_cli.models.base import Model
from mor_cli.models.sampling import span_of_option
from mor_cli.models.validation import first_bad_instant
from mor_cli.models.waveform import Waveform
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.quantities import Seconds

_ROWS_AT_ONCE = 2**14
_GIVE_A_STEP = "give the time between its rows with --signal-step"


def read_signal(
    path: Path,
    model: Model,
    columns: Sequence[str] = (),
    step: float | None = None,
    scale: float | None = None,
    is_absolute: bool = False,
) -> tuple[Waveform, list[str]]:
    """The signal in a file, with a column for each input and in the model's units, and the notes on what was decided.

    The arguments are --column, --signal-step, --signal-scale and --operating-point. Only an absolute signal gets the
    offset between two units, such as that from °C to K.
    """
    try:
        with collected() as remarks, warnings.catch_warnings(action="ignore"), decoding():
            log = open_log(path, lambda title: model.inputs == 1 and (bool(step) or names_an_input(title, model)))
            clock, times = _clock(log, model, step)
            places = chosen_columns(log, clock, model, columns) if columns else matched_columns(log, clock, model)
            values = real_numbers(log, places)
            if times is None:
                times = even_times(len(values), abs(model.dt) if step is None else step, model)
            if fault := first_bad_instant(times, values):
                raise InputError(f"line {log.line_of(fault[0])} {fault[1]}")
            # With one input, a scale can only be meant for that column, and may be a sensor's calibration.
            is_calibrated = scale is not None and model.inputs == 1
            factors, offsets = np.transpose(
                [
                    conversion_for(log.columns[place], label, is_absolute, is_calibrated)
                    for place, label in zip(places, input_labels(model))
                ]
            )
    except OSError as problem:
        raise InputError(f"cannot read --signal {path}: {problem.strerror}; check the path") from None
    except DamagedFile as detail:
        raise InputError(f"cannot read --signal {path}: it is no table of numbers ({detail}); save it as CSV") from None
    except InputError as refusal:
        raise InputError(f"cannot read --signal {path}: {refusal}") from None
    values = values * (factors if scale is None else scale * factors) + offsets
    return Waveform(times, values), [f"--signal: {each}" for each in remarks.notes]


def even_times(count: int, step: float, model: Model) -> Array:
    """So many times from 0, one `step` apart, in the model's unit of time."""
    return span_of_option("--signal-step", step, model.dt, model.time_unit) * np.arange(count, dtype=float)


def _clock(log: Log, model: Model, step: float | None) -> tuple[list[int], Array | None]:
    """The columns that hold the time, and the times in the model's unit. There are none if the rows come in steps."""
    clock = named_clock(log)
    if not clock and step is None and not _starts_with_an_input(log, model):
        try:
            clock = first_as_clock(log)
        except UnclearTimes as doubt:
            raise InputError(f"{doubt}, or {_GIVE_A_STEP}") from None
    if not clock:
        if step is None and not model.is_discrete:
            raise InputError(f"it has no column of times; add one headed `time`, or {_GIVE_A_STEP}")
        if step is None:
            note("it has no column of times, so each row is one step of the model")
        return [], None
    try:
        times, seconds = times_in(log, clock)
    except InputError as doubt:
        if step is not None:
            return clock, None
        if isinstance(doubt, UnclearTimes) or clock[0] not in log.numeric:
            raise InputError(f"{doubt}, or {_GIVE_A_STEP}") from None
        raise
    if step is not None:
        raise InputError(f"it has its own times, in {log.columns[clock[0]].text!r}; drop --signal-step")
    if seconds:
        times = times * span_of_option("its column of times", Seconds(seconds), model.dt, model.time_unit)
    return clock, times


def _starts_with_an_input(log: Log, model: Model) -> bool:
    """Whether the first column of numbers cannot be the time, since it is headed as an input."""
    return any(names_an_input(log.columns[k], model) for k in log.numeric[:1])


def write_table(path: Path, headings: Sequence[str], times: Array, values: Array) -> None:
    """Write CSV, or with tabs if the name ends in .tsv. Times keep fifteen digits, and values ten."""
    mark = "\t" if path.suffix.lower() == ".tsv" else ","
    heading = io.StringIO()
    csv.writer(heading, delimiter=mark, lineterminator="\n").writerow(headings)
    row = (mark.join([_time_format(times), *["%.10g"] * values.shape[1]]) + "\n").encode()
    with path.open("wb") as file:
        file.write(heading.getvalue().encode(errors="replace"))
        for start in range(0, len(times), _ROWS_AT_ONCE):
            block = np.column_stack([each[start : start + _ROWS_AT_ONCE] for each in (times, values)])
            file.write(row * len(block) % tuple(block.ravel().tolist()))


def _time_format(times: Array) -> str:
    """Python prints fourteen digits much faster than fifteen, and times that were read from a table have no more."""
    decimals = 13 - math.floor(math.log10(np.abs(times).max()))
    with np.errstate(all="ignore"):
        is_short = (np.abs(times.round(decimals) - times) <= EPS * np.abs(times)).all()
    return "%.14g" if is_short else "%.15g"
