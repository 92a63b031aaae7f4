"""A file of values over time, opened so that its columns can be chosen before they are read."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mor_cli.formats.notes import note
from mor_cli.formats.tables.cells import is_missing, is_number
from mor_cli.formats.tables.columns import Table, bare_table, column_of, single_column, tables_in
from mor_cli.formats.tables.headings import Column, is_time, parsed_heading, seconds_of
from mor_cli.formats.tables.peer import is_peer_record, read_peer_record
from mor_cli.formats.tables.stamps import is_stamp
from mor_cli.formats.text import decoded
from mor_cli.linalg.arrays import Array
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.quantities import seconds_per

# A longer file is first tried as plain numbers, with the layout that so many of its first bytes and rows show.
_HEAD, _SAMPLED_ROWS = 2**17, 100
_TIME_UNIT = re.compile(r"(?i)\W*(?:horizontal|time|x)[ _]?units?\W+(\w+)")


class Log(NamedTuple):
    """A file's columns, which are known by their places in it, from 0."""

    columns: list[Column]
    # Those that hold numbers. The others hold words or nothing, or they are among the `stamps`.
    numeric: list[int]
    # The cells of those that hold dates or clock times.
    stamps: dict[int, list[str]]
    # Reads columns side by side, and refuses a cell in them that is no number.
    numbers: Callable[[list[int]], Array]
    # Finds a row in the file.
    line_of: Callable[[int], int]


def open_log(path: Path, is_lone_column: Callable[[Column], bool] = lambda column: False) -> Log:
    """The columns of a file. Lines such as 1,5 under one title are two columns, unless that title `is_lone_column`."""
    with path.open("rb") as file:
        head = file.read(_HEAD + 1)
    text = decoded(head)
    if len(head) > _HEAD:
        with suppress(ValueError, InputError):
            return _of_plain_numbers(path, _table_in(text.rpartition("\n")[0], path.name, is_lone_column))
        text = decoded(path.read_bytes())
    if is_peer_record(text):
        title, numbers = read_peer_record(text, path.name)
        return _of_array([parsed_heading("time [s]"), parsed_heading(title)], numbers, lambda row: row + 1)
    return _of_table(_table_in(text, path.name, is_lone_column))


def _table_in(text: str, name: str, is_lone_column: Callable[[Column], bool]) -> Table:
    """The table under a heading that names a time, or else under any heading, or else under none."""
    table = _first_long(tables_in(text, name, is_time))
    single = None if table else single_column(text, name)
    if single and single.heading and "," not in single.heading and is_lone_column(single.columns[0]):
        return single
    table = table or _first_long(tables_in(text, name, lambda column: True))
    # Text between two runs of rows is no heading.
    if not table or len(table.earlier_rows()) > 1:
        table = bare_table(text, name) or single
    if not table:
        raise InputError(f"{name} holds no numbers; give a column of times, and beside it the values")
    return _with_stated_time_unit(table) if any(column.text for column in table.columns) else _without_heading(table)


def _with_stated_time_unit(table: Table) -> Table:
    """An oscilloscope may state it in a line above the heading."""
    lines = (line for _, line in table.earlier)
    if not (found := next(filter(None, map(_TIME_UNIT.match, lines)), None)) or not seconds_per(found[1]):
        return table
    columns = [
        parsed_heading(f"{column.text} [{found[1]}]") if is_time(column) and not seconds_of(column) else column
        for column in table.columns
    ]
    return table._replace(columns=columns)


def _first_long(tables: Iterator[Table]) -> Table | None:
    """The first with several rows, or else the first."""
    first = None
    for table in tables:
        if not table.has_one_row():
            return table
        first = first or table
    return first


def _without_heading(table: Table) -> Table:
    """Text above the numbers is a title, unless it names the time. pandas heads the columns with their numbers."""
    titles = [title.strip('" ') for title in re.split("[,;\t]", table.heading)]
    if len(titles) > 1 and any(is_time(parsed_heading(title)) for title in titles):
        raise InputError(
            f"its heading {table.heading.strip()[:60]!r} does not fit the {len(table.columns)} entries of line "
            f"{table.lines[0][0]}; give each column one title, and put numbers that hold the separator in quotes"
        )
    if table.heading.strip()[:1] not in ("", "#", "%"):
        note(f"{table.heading.strip()[:40]!r} is a title, since it has no entry for each column")
    first = table.first_row()
    if table.lines[1:] and first == ["", *map(str, range(len(first) - 1))]:
        note("the first row and the first column only number the others")
        return table._replace(columns=[Column("index"), *table.columns[1:]], lines=table.lines[1:])
    return table


def _of_table(table: Table) -> Log:
    """The table as a log, with its columns sorted into numbers and time stamps."""
    rows = table.rows()
    numeric = []
    stamps = {}
    for place in range(len(table.columns)):
        cells = column_of(rows, place)
        filled = (cell for cell in cells if cell and not is_missing(cell))
        if is_stamp(first := next(filled, "")):
            stamps[place] = cells
        elif is_number(first) or any(map(is_number, set(filled))):
            numeric.append(place)

    def numbers(places: list[int]) -> Array:
        found = table.values(rows, places)
        return np.column_stack([found[place] for place in places])

    return Log(table.columns, numeric, stamps, numbers, lambda row: rows[row][0])


def _of_plain_numbers(path: Path, table: Table) -> Log:
    """The log as NumPy's fast reader gives it. For anything but plain numbers this raises ValueError."""
    first = table.lines[0][0]
    numbers = np.loadtxt(path, delimiter=table.mark, skiprows=first - 1, ndmin=2, comments=None, encoding="latin-1")
    sample = table._replace(lines=table.lines[:_SAMPLED_ROWS])
    if numbers.shape[1] != len(table.columns):
        raise ValueError
    sample.values(sample.rows(), list(range(len(table.columns))))  # refuses points that may group thousands

    def line_of(row: int) -> int:
        with path.open(encoding="latin-1") as file:
            filled = (number for number, line in enumerate(file, 1) if number >= first and line.strip())
            return next(islice(filled, row, None))

    return _of_array(table.columns, numbers, line_of)


def _of_array(columns: list[Column], numbers: Array, line_of: Callable[[int], int]) -> Log:
    return Log(columns, list(range(len(columns))), {}, lambda places: numbers[:, places], line_of)
