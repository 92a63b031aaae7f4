"""Dates and clock times in a table, as seconds since its first row."""

import datetime
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np

from mor_cli.formats.notes import note
from mor_cli.linalg.arrays import Array
from mor_cli.runtime.errors import InputError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH, _YEAR = rf"(?i:(?:{'|'.join(_MONTHS)})[a-z]{{0,6}})", r"\d\d(?:\d\d)?"
_DATE = "|".join(
    [
        *(rf"\d{{4}}{mark}\d\d?{mark}\d\d?|\d\d?{mark}\d\d?{mark}{_YEAR}" for mark in ("-", "/", r"\.")),
        rf"\d\d?[- ]{_MONTH}[- ]{_YEAR}",
        rf"{_MONTH} \d\d?,? \d{{4}}",
    ]
)
_HALF_DAY, _OFFSET = "(?i:[ap]m)", r"[-+]\d\d(?::?\d\d)?"
_CLOCK = (
    rf"\d++:\d\d(?::\d\d)?(?:\.\d++)?(?: ?{_HALF_DAY}\b)?(?:Z|{_OFFSET}| [-+]\d\d:\d\d| (?:UTC|GMT|[A-Z]{{2,3}}T)\b)?"
)
# Within a line, where a comma may end the cell.
STAMP = re.compile(rf"(?<![\w.:])(?:(?:{_DATE})(?:(?:T| ++){_CLOCK})?|{_CLOCK})(?![\d.:])")
# A whole cell: the date, the clock's two or three fields, the fraction of the last, AM or PM, and the zone.
_CELL = re.compile(
    rf"(?=.)({_DATE})?(?:(?(1)(?:T|,? ++))(\d{{1,9}}):([0-5]\d)(?::([0-5]\d|60))?(?:[.,](\d++))?"
    rf" ?({_HALF_DAY})? ?(Z|(?:UTC|GMT)?{_OFFSET}|UTC|[A-Z]{{2,3}}T)?)?"
)
_HOUR_IN_MINUTES = 60
_DAY = 86400
_YEAR_LESS_A_DAY = 363 * _DAY
# The places of the year, the month and the day.
_ORDERS = {"year/month/day": (0, 1, 2), "day/month/year": (2, 1, 0), "month/day/year": (2, 0, 1)}
# With day and month exchanged, the step to the next day or year is over twenty times as long as the others.
_MORE_UNEVEN = 10


class UnclearTimes(InputError):
    """The table does not settle the times, and a stated step would."""


def is_stamp(cell: str) -> bool:
    """Whether it is a date, a clock time, or both."""
    return bool(_CELL.fullmatch(cell))


def date_and_clock(cell: str) -> tuple[str, str]:
    """The date and the clock time of a stamp. Either may be empty."""
    found = _CELL.fullmatch(cell)
    date = found[1] if found and found[1] else ""
    return date, cell.removeprefix(date).lstrip("T, ")


def elapsed(cells: list[str], heading: str, line_of: Callable[[int], int]) -> Array:
    """The seconds from the first stamp to each. All must have the form of the first."""
    found = list(map(_CELL.fullmatch, cells))
    has_date = bool(found[0] and found[0][1])
    for row, stamp in enumerate(found):
        if not stamp or bool(stamp[1]) != has_date:
            raise InputError(
                f"line {line_of(row)} holds {cells[row][:40]!r} where a time like {cells[0]!r} belongs; correct or "
                "delete it"
            )
    dates, *clock, zones = zip(*(stamp.groups("") for stamp in found if stamp))
    seconds = _clock_seconds(clock, heading, has_date) - _zone_seconds(zones)
    seconds = _with_dates(seconds, dates, line_of) if has_date else _through_midnight(seconds)
    # One repeat is a jump of a signal. More mean that the rows come faster than the clock ticks.
    if (stuck := np.flatnonzero((seconds[2:] == seconds[1:-1]) & (seconds[2:] == seconds[:-2]))).size:
        raise UnclearTimes(
            f"line {line_of(stuck[0])} and the two after it all have the time {cells[stuck[0]]}; save finer times"
        )
    # A typical year of weather takes each month from another year.
    steps = np.abs(np.diff(seconds))
    if steps.size and steps.max() > _YEAR_LESS_A_DAY and np.median(steps) <= _DAY:
        row = int(steps.argmax()) + 1
        raise UnclearTimes(f"line {line_of(row)} goes from {cells[row - 1]} to {cells[row]}; correct the years")
    return np.round(seconds - seconds[0], 9)  # no clock is finer than a nanosecond


def _clock_seconds(fields: list[tuple[str, ...]], heading: str, has_date: bool) -> Array:
    hours, minutes, seconds = (np.array([int(text or 0) for text in field], float) for field in fields[:3])
    fractions = np.array([float(f"0.{digits}") for digits in fields[3]])
    halves = np.char.lower(fields[4])
    is_time_of_day = has_date or any(fields[4])
    if not any(fields[2]) and not is_time_of_day and _counts_minutes(hours, any(fields[3]), heading):
        # Such a clock starts again each hour.
        minutes, seconds = hours, minutes
        is_new_hour = np.diff(minutes, prepend=minutes[0]) < -_HOUR_IN_MINUTES / 2
        return 60 * (minutes + _HOUR_IN_MINUTES * np.cumsum(is_new_hour)) + seconds + fractions
    hours = np.where(halves == "", hours, hours % 12 + np.where(halves == "pm", 12, 0))
    return 3600 * hours + 60 * minutes + seconds + fractions


def _counts_minutes(first_fields: Array, has_fractions: bool, heading: str) -> bool:
    """Whether times such as 12:30 are minutes and seconds. A stopwatch starts at 0, and a day ends at 23 or 24."""
    if stated := re.search(r"(?i)\b(?:(h+):m|m+(?:in)?:s)", heading):
        return not stated[1]
    if has_fractions:
        return True
    if first_fields.max() > 24 or (first_fields[0] == 0 and first_fields.max() < 23):
        raise UnclearTimes(
            "its times may be hours and minutes, or minutes and seconds; head them `time (hh:mm)` or `time (mm:ss)`"
        )
    note("the times are hours and minutes, since they run as the time of day does")
    return False


def _zone_seconds(zones: tuple[str, ...]) -> Array | float:
    """How far each stamp is ahead of UTC. That does not matter if all have the same zone."""
    if len(set(zones)) == 1:
        return 0.0
    ahead = {}
    for zone in dict.fromkeys(zones):
        if not (found := re.fullmatch(r"(?=.)(?:Z|UTC|GMT)?(?:([-+])(\d\d):?(\d\d)?)?", zone)):
            raise UnclearTimes(f"its time zone changes from or to {zone or 'none'}; write each as an offset, as +01:00")
        seconds = 3600 * int(found[2] or 0) + 60 * int(found[3] or 0)
        ahead[zone] = -seconds if found[1] == "-" else seconds
    return np.array([ahead[zone] for zone in zones])


def _through_midnight(seconds: Array) -> Array:
    """A clock with no date that falls back by over half a day has passed midnight."""
    is_new_day = np.diff(seconds, prepend=seconds[0]) < -_DAY / 2
    if is_new_day.any():
        note("the clock passes midnight, and the times go on into the next day")
    return seconds + _DAY * np.cumsum(is_new_day)


def _with_dates(seconds: Array, dates: tuple[str, ...], line_of: Callable[[int], int]) -> Array:
    """The seconds with those of their dates added.

    Day and month are taken in the order that the calendar allows, and else in that which gives much more even steps.
    """
    orders = _possible_orders(dates[0])
    readings = {}
    first_faults = []
    for order in orders:
        days = np.array([_day_number(date, order) for date in dates])
        if days.all():
            readings[order] = seconds + _DAY * (days - days[0])
        else:
            first_faults.append(int(days.argmin()))
    if not readings:
        row = max(first_faults)
        raise InputError(f"line {line_of(row)} holds {dates[row]}, which is no date like those above it; correct it")
    best, *others = sorted(readings, key=lambda order: _unevenness(readings[order]))
    for other in others:
        is_worse = _unevenness(readings[other]) > _MORE_UNEVEN * _unevenness(readings[best])
        if not is_worse and not np.array_equal(readings[other], readings[best]):
            both = " or ".join(sorted((best, other)))
            raise UnclearTimes(f"its dates, such as {dates[-1]}, may be {both}; write them as 2024-12-31")
    if len(orders) > 1 and len(set(dates)) > 1:
        note(f"the dates are {best}, since only then do they follow each other")
    return readings[best]


def _possible_orders(date: str) -> list[str]:
    if re.match(r"\d{4}", date):
        return ["year/month/day"]
    if date[0].isalpha():
        return ["month/day/year"]
    if re.search("[.A-Za-z]", date):
        return ["day/month/year"]
    return ["day/month/year", "month/day/year"] if re.search(r"\d{4}", date) else list(_ORDERS)


@cache
def _day_number(date: str, order: str) -> int:
    """The number of a date's day in the calendar, or zero if there is no such day."""
    words = re.findall(r"\w+", date.lower())
    fields = [int(word) if word.isdigit() else _MONTHS.index(word[:3]) + 1 for word in words]
    year, month, day = (fields[place] for place in _ORDERS[order])
    if year < 100:  # as POSIX has it
        year += 1900 if year >= 69 else 2000
    with suppress(ValueError):
        return datetime.date(year, month, day).toordinal()
    return 0


def _unevenness(seconds: Array) -> float:
    """The longest step over the usual one. It is infinite for times that run both ways."""
    steps = np.diff(seconds)
    if (steps > 0).any() and (steps < 0).any():
        return np.inf
    lengths = np.abs(steps[steps != 0])
    return float(lengths.max() / np.quantile(lengths, 0.5, method="lower")) if lengths.size else 1.0
