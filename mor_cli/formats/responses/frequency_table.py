"""A response as a table: a column of frequencies, and for each entry two real columns or a complex one."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mor_cli.formats.answers import FREQUENCY_ANSWERS, NOTATIONS, TIME_ANSWERS, answer_among, refuse_answers
from mor_cli.formats.exchange.delimited import read_delimited
from mor_cli.formats.notes import leave_out, note
from mor_cli.formats.responses.conventions import EntryColumns, values_of
from mor_cli.formats.responses.entries import matrices_of, place_of
from mor_cli.formats.responses.notations import require_good_samples
from mor_cli.formats.tables.columns import Table, tables_in
from mor_cli.formats.tables.headings import Column, Part, parsed_heading
from mor_cli.formats.text import decoded
from mor_cli.formats.tree import Tree
from mor_cli.linalg.arrays import Array
from mor_cli.models.ports import ADMITTANCE, IMPEDANCE, SCATTERING
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.phrases import listed

_PARTS = dict(zip(NOTATIONS, ((Part.REAL, Part.IMAGINARY), (Part.MAGNITUDE, Part.PHASE), (Part.DECIBELS, Part.PHASE))))
# Two notations of one entry agree to the few digits that an instrument prints.
_SAME_ENTRY = 0.02
_OHMS = re.compile(r"\w?(Ω|(?i:ohms?))")
_LOGARITHM = re.compile(r"(?i)(?<![a-z])(log|lg|ln)(?![a-z]|.?mag)")
_COMPLEX = re.compile(r"\d\*?(?:[ij]|im)\)?$")


class _EntryPlaces(NamedTuple):
    """The positions of its columns, and how those are written. A complex column has no notation."""

    places: tuple[int, ...]
    notation: str = ""


def read_table(path: Path, answers: Sequence[str] = (), kind: str | None = None) -> Tree:
    """The variables of the response in a table.

    `answers` are those of --read-as, which settle what the heading does not. `kind` is that of --port-kind.
    """
    text = decoded(path.read_bytes())
    notation = answer_among(answers, *NOTATIONS)
    refuse_answers(answers, TIME_ANSWERS.keys() - FREQUENCY_ANSWERS, "it is a table of frequencies")
    _refuse_unnamed_complex_columns(text)
    tables = _tables(text, path.name)
    if table := next((each for each in tables if _entries(each, notation)), None):
        columns = table.columns
        rows = table.rows()
        entries = _entries(table, notation)
        abscissa = _abscissa(columns)
        lines = [number for number, _ in rows]
        numbers = table.values(rows, [abscissa, *(place for entry in entries for place in entry.places)])
    elif notation and any(_entries(each, None) for each in tables):
        raise InputError(f"its heading names no columns for --read-as {notation}; drop that")
    elif notation:
        columns, numbers, entries, lines = _without_heading(text, path.name, notation)
        abscissa = 0
    else:
        raise InputError(
            f"its heading {tables[0].heading.strip()[:80]!r} names no real and imaginary part, nor a magnitude and a "
            f"phase; name them so, or say --read-as {', '.join(NOTATIONS[:-1])} or {NOTATIONS[-1]}"
        )
    entries = _without_derived(_with_one_magnitude_each(entries, columns), columns, numbers, abscissa)
    measured = [place for entry in entries for place in entry.places]
    if logarithm := next((columns[k] for k in (abscissa, *measured) if _is_logarithm(columns[k])), None):
        raise InputError(f"{logarithm.text!r} is a logarithm; save the values themselves, or a gain in decibels")
    frequencies, is_kept = _frequencies(numbers[abscissa], [numbers[place] for place in measured])
    with_numbers = [
        EntryColumns(entry.notation, [columns[k] for k in entry.places], [numbers[k][is_kept] for k in entry.places])
        for entry in entries
    ]
    found = _distinct(dict(zip(entries, values_of(frequencies, with_numbers, answers))), columns)
    _account_for(columns, {abscissa, *measured})
    firsts = [columns[entry.places[0]] for entry in found]
    values = np.transpose(list(found.values()))
    require_good_samples(frequencies, values, np.array(lines)[is_kept].tolist())
    tree: dict[str, Any] = {
        "omega": _radians_a_unit(columns[abscissa], answers) * frequencies,
        "response": matrices_of(values, [column.text for column in firsts], answers),
    }
    if tree["response"].shape[1:] == (len(firsts), 1) and len({column.text for column in firsts}) == len(firsts) > 1:
        tree["OutputName"] = [column.text for column in firsts]
    is_square = tree["response"].shape[1] == tree["response"].shape[2]
    stated_kind = _kind(firsts[0]) if is_square else None
    # A lone Z in ohms, or with no unit, is an impedance. With any other unit it may be a displacement.
    is_one_impedance = len(firsts) == 1 and stated_kind == IMPEDANCE and _OHMS.fullmatch(firsts[0].unit or "Ω")
    if stated_kind and (kind or is_one_impedance):
        tree["PortKind"] = stated_kind
    return tree


def _is_logarithm(column: Column) -> bool:
    """Other than decibels, which analysers also call "log mag" or 20 log |H|."""
    return column.part is not Part.DECIBELS and bool(_LOGARITHM.search(column.text)) and "20" not in column.text


def _tables(text: str, name: str) -> list[Table]:
    return list(tables_in(text, name, lambda column: column.part is Part.FREQUENCY))


def _abscissa(columns: list[Column]) -> int:
    """The position of the frequencies. A column that is called so comes before one that only has their unit."""
    places = [k for k, column in enumerate(columns) if column.part is Part.FREQUENCY]
    return next((k for k in places if "freq" in columns[k].quantity and "resp" not in columns[k].quantity), places[0])


def _entries(table: Table, notation: str | None) -> list[_EntryPlaces]:
    """The entries, by the parts that the heading names. Failing that they are complex columns, or pairs in order."""
    columns = table.columns
    abscissa = _abscissa(table.columns)
    named = [entry for each in NOTATIONS for entry in _pairs(columns, each)]
    if notation == "db-phase" and not _pairs(columns, notation):
        named = [entry._replace(notation=notation) for entry in _pairs(columns, "magnitude-phase")]
    others = [k for k, column in enumerate(columns) if column.text not in (columns[abscissa].text, "", "Index")]
    first = table.first_row()
    whole = [_EntryPlaces((k,)) for k in others if k < len(first) and _COMPLEX.search(first[k])]
    if found := [entry for entry in named if notation in (None, entry.notation)] + whole:
        return found
    # Position decides only where the heading does not pair the columns in another way.
    if len(others) % 2 or (named and len(others) != 2):
        return []
    pairs = list(zip(others[::2], others[1::2]))
    # ngspice heads both parts of a vector with its name.
    is_twice = all(columns[first].text == columns[second].text for first, second in pairs)
    return [_EntryPlaces(pair, notation or NOTATIONS[0]) for pair in pairs] if notation or is_twice else []


def _pairs(columns: list[Column], notation: str) -> list[_EntryPlaces]:
    """The entries in one notation. Columns of the same quantity pair up, and then the rest if they are as many."""
    firsts, seconds = ([k for k, column in enumerate(columns) if column.part is part] for part in _PARTS[notation])
    pairs = {}
    for first in firsts:
        if (second := next((k for k in seconds if columns[k].quantity == columns[first].quantity), None)) is not None:
            pairs[first] = seconds.pop(seconds.index(second))
    rest = [k for k in firsts if k not in pairs]
    is_unrelated = any(
        place_of(columns[first].text) != place_of(columns[second].text) and place_of(columns[second].text)
        for first, second in zip(rest, seconds)
    )
    if len(rest) == len(seconds) and not is_unrelated:
        pairs |= dict(zip(rest, seconds))
    return [_EntryPlaces(pair, notation) for pair in sorted(pairs.items())]


def _without_heading(
    text: str, name: str, notation: str
) -> tuple[list[Column], dict[int, Array], list[_EntryPlaces], list[int]]:
    """The frequency comes first. ngspice repeats it before each vector."""
    table = np.atleast_2d(read_delimited(text, name).options[0].value)
    others = [k for k in range(1, table.shape[1]) if not np.array_equal(table[:, k], table[:, 0])]
    if np.iscomplexobj(table):
        raise InputError("it holds complex numbers; drop --read-as, and head the columns as in f H11 H12 H21 H22")
    if len(others) % 2 or not others:
        raise InputError(f"it has {table.shape[1]} columns; give the frequency, and then two real ones for each entry")
    lines = [k for k, line in enumerate(text.split("\n"), 1) if re.match(r'(?i)[\s"]*([-+.\d]|nan)', line)]
    entries = [_EntryPlaces(pair, notation) for pair in zip(others[::2], others[1::2])]
    return [Column("")] * table.shape[1], dict(enumerate(table.T)), entries, ([1] * len(table) + lines)[-len(table) :]


def _refuse_unnamed_complex_columns(text: str) -> None:
    if counts := _unnamed_complex_columns(text):
        raise InputError(
            f"its heading has {counts[0]} names beside the frequency, for {counts[1]} complex columns; give each "
            "its own name, with its output and then its input, as in f Y11 Y12 Y21 Y22"
        )


def _unnamed_complex_columns(text: str) -> tuple[int, int] | None:
    """The counts of names and of columns, where a scan of a matrix is headed by its frequency and its ports."""
    heading, row = (line.split() for line in [*text.lstrip().split("\n", 2), ""][:2])
    if not (1 < len(heading) < len(row) and all(_COMPLEX.search(cell) for cell in row[1:])):
        return None
    return (len(heading) - 1, len(row) - 1) if parsed_heading(heading[0]).part is Part.FREQUENCY else None


def _with_one_magnitude_each(entries: list[_EntryPlaces], columns: list[Column]) -> list[_EntryPlaces]:
    """A scope also saves the amplitude of its generator. The gain is in decibels, unless those are a level."""

    def is_ratio(entry: _EntryPlaces) -> bool:
        return entry.notation == "db-phase" and columns[entry.places[0]].unit.lower() not in ("dbm", "dbv")

    kept: dict[int, _EntryPlaces] = {}
    for entry in entries:
        if rival := kept.get(phase := entry.places[-1]):
            entry = max(rival, entry, key=is_ratio)
            note(f"{columns[entry.places[0]].text!r} is a ratio, so it is the gain that goes with the phase")
        kept[phase] = entry
    return list(kept.values())


def _without_derived(
    entries: list[_EntryPlaces], columns: list[Column], numbers: dict[int, Array], abscissa: int
) -> list[_EntryPlaces]:
    """An analyser also saves what it computes from an impedance Z, such as a capacitance or a conductivity.

    The modulus of each is a constant times |Z| or 1/|Z|, and times ω, 1 or 1/ω.
    """

    def logarithms(entry: _EntryPlaces) -> Array:
        parts = entry.places if entry.notation == NOTATIONS[0] else entry.places[:1]
        return np.asarray(np.log(np.linalg.norm([numbers[place] for place in parts], axis=0)))

    def is_derived(entry: _EntryPlaces) -> bool:
        column = columns[entry.places[0]]
        if place_of(column.text) or column.quantity in ("", first.quantity) or _OHMS.fullmatch(column.unit):
            return False
        own, impedance, speeds = logarithms(entry), logarithms(entries[0]), np.log(np.abs(numbers[abscissa]))
        rests = [own + sign * impedance + power * speeds for sign in (1, -1) for power in (1, 0, -1)]
        finite = [rest[np.isfinite(rest)] for rest in rests]
        return any(not rest.size or np.ptp(rest) < _SAME_ENTRY for rest in finite)

    first = columns[entries[0].places[0]]
    if _kind(first) != IMPEDANCE or not _OHMS.fullmatch(first.unit):
        return entries
    with np.errstate(all="ignore"):
        derived = [entry for entry in entries if is_derived(entry)]
    return [entry for entry in entries if entry not in derived]


def _frequencies(column: Array, measured: list[Array]) -> tuple[Array, Array]:
    """The frequencies of the rows that count, and which rows those are. Rows of zeros are steps without a sweep."""
    if np.iscomplexobj(column) and column.imag.any():
        raise InputError("its frequencies are complex; give real ones")
    is_idle = (column == 0) & ~np.any(measured, axis=0)
    if not 1 < is_idle.sum() < len(column):  # a single one may be the response at 0 Hz
        return column.real, np.ones(len(column), bool)
    note(f"{is_idle.sum()} rows hold only zeros, so they are no samples")
    return column.real[~is_idle], ~is_idle


def _radians_a_unit(column: Column, answers: Sequence[str]) -> float:
    """The rad/s in one unit of the frequencies. The data cannot tell, so with no stated unit the symbol decides."""
    stated = column.factor if column.unit else None
    if told := answer_among(answers, "hertz", "rad/s"):
        factor = 1.0 if told == "rad/s" else 2 * math.pi
        if stated and not math.isclose(stated, factor):
            refuse_answers(answers, [told], f"{column.text!r} states another unit")
        return factor
    if column.factor is None and re.search(r"[(\[].*\w|(?i:[kmg]hz)", column.text):
        raise InputError(
            f"the unit of {column.text!r} is not known; write Hz or rad/s, or say --read-as hertz or --read-as rad/s"
        )
    if column.text and not stated:
        unit, other = ("rad/s", "hertz") if column.factor else ("hertz", "rad/s")
        note(f"{column.text!r} states no unit, and is in {unit} by convention; otherwise say --read-as {other}")
    return column.factor or 2 * math.pi


def _distinct(entries: dict[_EntryPlaces, Array], columns: list[Column]) -> dict[_EntryPlaces, Array]:
    """An entry that repeats another in another notation, or as its inverse, is left out."""
    kept: dict[_EntryPlaces, Array] = {}
    for entry, values in entries.items():
        own = columns[entry.places[0]]
        names = " and ".join(repr(columns[place].text) for place in entry.places)
        rivals = [
            other
            for other in kept
            if place_of(columns[other.places[0]].text) == place_of(own.text) or not place_of(own.text)
        ]
        alike = [other for other in rivals if other.notation != entry.notation]
        gaps = [values / kept[other] - 1 for other in alike] + [values * kept[other] - 1 for other in rivals]
        if any(np.nanmedian(np.abs(gap)) < _SAME_ENTRY for gap in gaps):
            leave_out(f"the columns {names}, which repeat others")
        elif any(
            own.quantity in ("", columns[other.places[0]].quantity) or not columns[other.places[0]].quantity
            for other in alike
        ):
            raise InputError(
                f"the columns {names} contradict those of another notation, perhaps by a sign or a unit; choose with "
                f"--read-as {alike[0].notation} or --read-as {entry.notation}"
            )
        else:
            kept[entry] = values
    return kept


def _account_for(columns: list[Column], used: set[int]) -> None:
    rest = [column for k, column in enumerate(columns) if k not in used and column.text]
    if unpaired := [repr(column.text) for column in rest if column.part not in (None, Part.FREQUENCY)]:
        note(
            f"the columns {listed(unpaired)} make no complete entry of their own, so they are not part of the response"
        )
    if others := [repr(column.text) for column in rest if column.part in (None, Part.FREQUENCY)]:
        leave_out(f"the columns {listed(others, 20)}")


def _kind(column: Column) -> str | None:
    """The parameters that a heading states, so that --port-kind can convert them."""
    words = column.quantity.split()
    if _OHMS.fullmatch(column.unit) or {"z", "impedance"} & set(words):
        return IMPEDANCE
    if {"y", "admittance"} & set(words):
        return ADMITTANCE
    return SCATTERING if "s" in words and place_of(column.text) else None


def is_table(head: bytes) -> bool:
    """Whether a heading names an entry, or surely names a frequency."""
    return bool(_unnamed_complex_columns(decoded(head))) or any(
        _entries(table, None) or table.columns[_abscissa(table.columns)].quantity not in ("f", "w")
        for table in _tables(decoded(head), "")
    )
