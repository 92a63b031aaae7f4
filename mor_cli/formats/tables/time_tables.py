"""A table with a column of times: a signal, or a response to a step."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mor_cli.formats.notes import leave_out, note
from mor_cli.formats.tables.columns import tables_in
from mor_cli.formats.tables.headings import Column, Part, is_time, seconds_of
from mor_cli.formats.tables.logs import Log, open_log
from mor_cli.formats.tables.stamps import UnclearTimes, date_and_clock, elapsed
from mor_cli.formats.text import decoded
from mor_cli.linalg.arrays import Array
from mor_cli.models.units import parsed_unit, stated_unit
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.phrases import listed
from mor_cli.runtime.quantities import seconds_per

_COUNTER = re.compile(
    r"(?i)index|idx|no\.?|nr\.?|#|[nk]|row|record|samples?|scan|step|unnamed: [\d.]+|time ?step|iteration"
)
# Of several titles that may name the time, these are surest.
_SURELY_TIME = re.compile(r"(?i)time(?![ _]?stamp)|zeit|elapsed")
# From 2000 to 2100, Unix time lies in this range of seconds, and a spreadsheet's dates in this range of days.
_UNIX_TIMES, _SERIAL_DATES = (9.4e8, 4.2e9), (36526, 73051)
# Two columns of the same time agree to the few digits that they have.
_SAME_TIME = 1e-2
_UNMARKED_DATE = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-4])?([0-5]\d)?([0-5]\d)?")
_UNIX_UNITS = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
# The share by which doubles may miss a number that was printed with few decimals.
_ROUNDING = 1e-12


class TimeTable(NamedTuple):
    """Values over time. `seconds` is the unit of the times, if one is stated. `line_of` finds a row in the file."""

    times: Array
    seconds: float | None
    columns: list[Column]
    values: Array
    line_of: Callable[[int], int]


def read_time_table(path: Path) -> TimeTable:
    """The table in a file.

    Its times are in the column that is called so, or else in the first. Dates count from the first row.
    """
    log = open_log(path)
    clock = named_clock(log) or first_as_clock(log)
    if not clock:
        raise InputError("it has no column of times beside its values; add one, and head it `time`")
    places = value_places(log, clock)
    if not places:
        raise InputError("it has only the times; give a column of values beside them")
    rest = [repr(column.text) for k, column in enumerate(log.columns) if k not in (*clock, *places) and column.text]
    if rest:
        leave_out(f"the columns {listed(rest, 20)}")
    times, seconds = times_in(log, clock)
    return TimeTable(times, seconds, [log.columns[k] for k in places], real_numbers(log, places), log.line_of)


def time_heading(head: bytes) -> list[Column]:
    """The columns of a table whose heading names a time; none for any other text."""
    return next((table.columns for table in tables_in(decoded(head), "", is_time)), [])


def prefix_of(column: Column) -> float:
    """The factor that takes the prefix out of its unit. Angles and speeds of rotation stay as they are."""
    return 1.0 if column.part in (Part.PHASE, Part.FREQUENCY) else column.factor or 1.0


def named_clock(log: Log) -> list[int]:
    """The column that its title or its stamps show to be the time; or those that share it; or none."""
    named = [k for k, column in enumerate(log.columns) if is_time(column) and k not in log.stamps]
    # Anywhere but in the first place, a bare T is a temperature.
    named = [k for k in named if log.columns[k].text != "T" or [k] == log.numeric[:1]]
    sure = [k for k in named if k in log.numeric and _SURELY_TIME.search(log.columns[k].text)]
    if log.stamps and not sure:
        return _stamp_places(log.stamps)
    if not sure and len(by_unit := [k for k in named if seconds_per(log.columns[k].text)]) > 1:
        return by_unit
    return min(([k] for k in sure or named), key=lambda clock: log.columns[clock[0]].text == "T", default=[])


def first_as_clock(log: Log) -> list[int]:
    """The first column, which by convention is the time. Empty if that only counts the rows, or is the only one."""
    places = [k for k in log.numeric if not _counts_rows(log, k)]
    if len(places) < 2 or (places[0] != log.numeric[0] and log.columns[places[0]].text):
        return []
    first = log.columns[places[0]]
    if first.text:
        if seconds_of(first) is None and (first.part is Part.FREQUENCY or parsed_unit(first.unit)):
            raise UnclearTimes(f"its first column {first.text!r} is no time; head the column of times with `time`")
        steps = np.diff(real_numbers(log, places[:1])[:, 0])
        if (steps < 0).any() or (steps.size and not steps.any()):
            raise UnclearTimes(f"its first column {first.text!r} does not rise; head the column of times with `time`")
        note(f"{first.text!r} is the time, since it is the first column and rises, and no other is called so")
    return places[:1]


def value_places(log: Log, clock: list[int]) -> list[int]:
    """The columns of numbers, apart from those that count the rows or repeat the time, as ngspice does."""
    places = [k for k in log.numeric if k not in clock and not _counts_rows(log, k, before=clock)]
    title = log.columns[clock[0]].text if clock else ""
    for k in [k for k in places if title and log.columns[k].text == title]:
        if not np.array_equal(*log.numbers([clock[0], k]).T):
            raise InputError(f"columns {clock[0] + 1} and {k + 1} hold different times; give one time for all values")
        places.remove(k)
    return places


def times_in(log: Log, clock: list[int]) -> tuple[Array, float | None]:
    """The times in these columns, and the seconds in their unit if the file shows it."""
    column = log.columns[clock[-1]]
    if clock[0] in log.stamps:
        cells = log.stamps[clock[0]]
        if len(clock) > 1:
            cells = [f"{date_and_clock(day)[0]} {time}" for day, time in zip(cells, log.stamps[clock[1]])]
        return elapsed(cells, column.text, log.line_of), 1.0
    times = np.ascontiguousarray(real_numbers(log, clock)[:, -1])
    if len(clock) > 1:
        _require_one_time(log, clock)
    if cells := _dates_without_marks(column, times):
        note(f"{column.text!r} holds dates without their marks, such as {times[0]:.15g}")
        return elapsed(cells, column.text, log.line_of), 1.0
    if (seconds := seconds_of(column)) is not None:
        return times, seconds
    if stated_unit(column.text)[1] not in ("", "1") or re.search(r"(?i)/\s*\w|\b(?:year|month)s?\b", column.text):
        raise InputError(f"the unit of {column.text!r} is not known; write s, ms, us, ns, min or h")
    return _of_a_calendar(column.text, times) if is_time(column) else (times, None)


def real_numbers(log: Log, places: list[int]) -> Array:
    """These columns side by side. Complex numbers are refused."""
    if np.iscomplexobj(numbers := log.numbers(places)):
        raise InputError("it holds complex numbers; give real times and values")
    return numbers


def _require_one_time(log: Log, clock: list[int]) -> None:
    """Columns such as Hours and Minutes must be the same time in two units, and not its parts."""
    times = real_numbers(log, clock) * [seconds_of(log.columns[k]) or 1.0 for k in clock]
    if np.ptp(times, axis=1).max() > _SAME_TIME * np.abs(times).max():
        titles = listed(log.columns[k].text for k in clock)
        raise UnclearTimes(f"its time is spread over the columns {titles}; add one headed `time`")


def _stamp_places(stamps: dict[int, list[str]]) -> list[int]:
    """The first column with dates, and with it one of clock times if its own clock stands still."""
    dated = [k for k, cells in stamps.items() if date_and_clock(cells[0])[0]]
    clocks = [k for k in stamps if k not in dated]
    if dated and clocks and len({date_and_clock(cell)[1] for cell in stamps[dated[0]][:3]}) == 1:
        return [dated[0], clocks[0]]
    return (dated or clocks)[:1]


def _counts_rows(log: Log, place: int, before: list[int] | None = None) -> bool:
    """Whether it rises by one from row to row, and is called so or has no title among columns that have one."""
    title = stated_unit(log.columns[place].text)[0]
    is_called_so = _COUNTER.fullmatch(title) if title else any(column.text for column in log.columns)
    if before and place < before[0] and is_called_so and len(title) != 1:
        return True
    return bool(is_called_so and (np.diff(log.numbers([place])[:, 0]) == 1).all())


def _dates_without_marks(column: Column, times: Array) -> list[str]:
    """Stamps for numbers such as 2024013122, which weather services write. None unless every one is a date."""
    if seconds_of(column) is not None or not _UNMARKED_DATE.fullmatch(f"{times[0]:.15g}"):
        return []
    found = [_UNMARKED_DATE.fullmatch(f"{time:.15g}") for time in times]
    return ["{}-{}-{} {}:{}:{}".format(*each.groups("00")) for each in found if each] if all(found) else []


def _of_a_calendar(title: str, times: Array) -> tuple[Array, float | None]:
    """Unix time and a spreadsheet's dates state no unit, but their size shows it."""
    start = times[0]
    for unit, seconds in _UNIX_UNITS.items():
        if _UNIX_TIMES[0] < start * seconds < _UNIX_TIMES[1]:
            note(f"{title!r} is Unix time in {unit}, by its size")
            return times, seconds
    may_count_days = _SERIAL_DATES[0] < start < _SERIAL_DATES[1]
    if re.search("(?i)date|datum", title):
        if not may_count_days:
            raise InputError(f"{title!r} holds {start:.15g}, which is no date; write dates as 2024-12-31 23:59:00")
        note(f"{title!r} counts days as a spreadsheet does, by its size")
        return times - start, seconds_per("day")
    # An hour is 0.041667 days, while a logger's steps are whole milliseconds.
    if may_count_days and ("stamp" in title.lower() or not np.allclose(times, times.round(3), rtol=_ROUNDING)):
        raise InputError(
            f"{title!r} starts at {start:.15g}, which may be seconds or a spreadsheet's date; head it `time (s)` or "
            "`date`"
        )
    return times, None
