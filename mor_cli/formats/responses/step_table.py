"""A step or impulse response as a table: times, and a column for each entry."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mor_cli.formats.answers import FREQUENCY_ANSWERS, TIME_ANSWERS, refuse_answers
from mor_cli.formats.notes import note
from mor_cli.formats.responses.entries import matrices_of
from mor_cli.formats.responses.t3ster import is_t3ster, read_t3ster
from mor_cli.formats.tables.headings import Column, unit_at_end
from mor_cli.formats.tables.time_tables import prefix_of, read_time_table, time_heading
from mor_cli.formats.tree import Tree
from mor_cli.models.runs import start_of_another_run
from mor_cli.models.time_response import IMPULSE, RESPONSE_KINDS, RISE, STEP, THERMAL, is_temperature
from mor_cli.models.units import conversion, name_and_unit, parsed_unit, stated_unit
from mor_cli.models.validation import first_bad_instant
from mor_cli.runtime.errors import InputError

# Zth, Z_thJC, Rth(j-c), "thermal impedance", or a temperature over a power.
_THERMAL = re.compile(
    r"(?i)(?<![a-z])[zr][_ ]?(?:th|θ)|thermal[ _](?:impedance|resistance)"
    r"|(?<![a-z])[mµu]?(?:K|°?[CF]|deg[CF]) ?/ ?[mk]?W"
)
_NORMALIZED = re.compile(r"(?i)normali[sz]ed|normiert|%|/ ?R_?(th|θ)")


def is_transient(head: bytes) -> bool:
    """Whether the first bytes are those of a T3Ster record, or of a table whose heading names a time."""
    return is_t3ster(head) or bool(time_heading(head))


def read_transient(path: Path, answers: Sequence[str] = (), step_size: Sequence[float] = ()) -> Tree:
    """The variables of the response in a table. `answers` are those of --read-as, and `step_size` is that option."""
    refuse_answers(answers, FREQUENCY_ANSWERS.keys() - TIME_ANSWERS, "it is a table in time")
    with path.open("rb") as file:
        if is_t3ster(file.readline()):
            return read_t3ster(path, answers)
    table = read_time_table(path)
    columns = table.columns
    times = table.times * (table.seconds or 1.0)
    values = table.values
    kind = _kind(columns, answers)
    order = np.argsort(times, kind="stable")
    if fault := first_bad_instant(times[order], values[order]):
        raise InputError(f"line {table.line_of(order[fault[0]])} {fault[1]}")
    is_one_jump = np.all(np.diff(times) >= 0) and np.count_nonzero(np.diff(times) == 0) == 1
    if not is_one_jump and (start := start_of_another_run(times, values)) is not None:
        raise InputError(
            f"line {table.line_of(start)} comes back to earlier times with other values, as a second run does; keep "
            "one run, or give each its own column"
        )
    if 0 < np.count_nonzero(np.diff(times) < 0) < len(times) - 1:
        note("the rows are out of order, but lie on one curve, and were sorted")
    factors = [column.sign * prefix_of(column) for column in columns]
    for column in columns:
        if prefix_of(column) != 1:
            note(f"the prefix of {column.unit} was taken out: those values were multiplied by {prefix_of(column):g}")
    if kind == THERMAL:
        factors = [factor * _to_kelvins_a_watt(column, step_size) for factor, column in zip(factors, columns)]
    titles = [column.text for column in columns]
    response = matrices_of(values[order] * factors, titles, answers, is_reciprocal=kind == THERMAL)
    tree = {"time": times[order], f"{kind}_response": response}
    names = list(map(_name, columns))
    if kind == THERMAL and len(names) == 1:
        return tree | {"InputName": ["P [W]"], "OutputName": names if is_temperature(names[0]) else [RISE]}
    if response.shape[2] == 1 and all(titles):
        return tree | {"OutputName": names}
    return tree


def _kind(columns: list[Column], answers: Sequence[str]) -> str:
    """Whether a table holds a step response, an impulse response or a thermal impedance."""
    told = set(answers) & set(RESPONSE_KINDS)
    if IMPULSE in told and len(told) > 1:
        raise InputError(f"--read-as says both {' and '.join(sorted(told)[:2])}; drop one")
    if IMPULSE in told:
        return IMPULSE
    units = [parsed_unit(name_and_unit(column.text)[1]) for column in columns]
    other = next((unit for unit in units if unit and not unit.symbols & {"K", "degC", "degF", "C"}), None)
    if THERMAL in told and other:
        raise InputError(
            f"its values are in {other.text}, so they are no thermal impedance; for a sensor's curve, with its offset, "
            "say --read-as step"
        )
    if THERMAL in told or all(_THERMAL.search(column.text) for column in columns):
        return THERMAL
    if not told:
        raise InputError(
            "it is a table in time; say what it holds with --read-as step, --read-as impulse, or --read-as thermal for "
            "a thermal impedance. If it is a load, give it as --signal"
        )
    return STEP


def _to_kelvins_a_watt(column: Column, step_size: Sequence[float]) -> float:
    """The factor from a thermal impedance's unit, without its prefix, to K/W. It is 1 for a temperature."""
    unit = stated_unit(column.text)[1] or unit_at_end(column.text)[1]
    if _NORMALIZED.search(column.text):
        if not step_size:
            raise InputError(f"{column.text!r} is normalized; say --step-size X, where X is its final value over Rth")
        return 1.0
    if "/" not in unit:
        return 1.0
    if any(abs(size) != 1 for size in step_size):
        raise InputError(f"{column.text!r} is already for one unit of power; drop --step-size")
    factor = conversion(unit, "K/W").factor / prefix_of(column)
    if not math.isclose(factor, 1):
        note(f"{column.text!r} was converted to K/W: times {factor:g}")
    return factor


def _name(column: Column) -> str:
    """The column's title, without its unit if the prefix of that was taken out."""
    if prefix_of(column) == 1:
        return column.text.strip("#% ")
    name = name_and_unit(column.text)[0]
    if name != column.text.strip():
        return name
    return column.text.rpartition(column.unit)[0].strip(" /_([") or name
