"""Reading a family whose members are given one by one: their files, and the value that belongs to each."""

import re
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mor_cli.formats.answers import IN_ORDER
from mor_cli.formats.assembly.matrices import plainest, shape_of
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.files import models_in_file, sha256
from mor_cli.formats.registry import NETLIST
from mor_cli.linalg.arrays import dense
from mor_cli.models.base import Model, with_labels
from mor_cli.models.family import Family
from mor_cli.models.validation import as_matrix
from mor_cli.options.reading import Reading, parameter_values, sweep_values
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.phrases import listed
from mor_cli.runtime.quantities import PREFIXES

# A number in a name, with its sign and its prefix: 12, -40, m40, 2.5, 2p5, 1e-3 or 470pF.
_NUMBER = re.compile(
    r"(?i)(-|−|minus_?|neg_?|m)?(\d+(?:[.p]\d+)?(?:e[-+]?\d+)?)(?-i:([pnumkKMG])(?=[A-Za-z]{0,3}(?![A-Za-z\d])))?"
)
# A value that was converted and typed with few digits is off by up to this share of the gap to its neighbour.
_TYPED_DIGITS = 0.05
# Two spellings of one value differ by no more than rounding.
_SAME_VALUE = 1e-9
_ZERO_CELSIUS = 273.15
_PLAIN_NUMBER = re.compile(r"(\d+(?:\.\d+)?)")


def read_sweep(path: Path, reading: Reading) -> Model:
    """The family of --sweep. Its members are a folder's files, an array of models, or a netlist at each value."""
    start = time.perf_counter()
    name, values = sweep_values(reading.sweep or "")
    given = parameter_values(reading.at)
    member_files: dict[float, str] = {}
    if path.suffix.lower() in NETLIST.extensions:
        models = _netlist_members(path, reading, name, values)
        given = {key: value for key, value in given.items() if key == name.lower()}
    else:
        models, member_files = _stored_members(path, reading, name, values)
    try:
        model = Family.sweep(name, values, models).at(given)
    except InputError as refusal:
        raise InputError(f"cannot read {path}: {refusal}") from None
    files = dict.fromkeys(file for each in models for file in each.source.files)
    notes = list(dict.fromkeys(text for each in models for text in each.source.notes))
    if member_files:
        notes.append(", ".join(f"{file} is {name} = {value:g}" for value, file in sorted(member_files.items())))
    source = replace(
        models[0].source,
        path=str(path),
        variable=models[0].source.variable.rpartition(".")[0],
        sha256=sha256(list(map(Path, files))),
        files=tuple(files),
        options=tuple(reading.recorded().items()),
        notes=tuple(notes),
        member_files=tuple(member_files.items()),
        seconds=time.perf_counter() - start,
    )
    return with_labels(model, source=source)


def _netlist_members(path: Path, reading: Reading, name: str, values: Sequence[float]) -> list[Any]:
    """The netlist at each value of the parameter, and at the values that --at gives to the other parameters."""
    others = tuple(entry for entry in reading.at if name.lower() not in parameter_values([entry]))

    def member(*settings: str) -> Model:
        return models_in_file(path, replace(reading, at=(*others, *settings)), takes_array=False)[0]

    models = [member(f"{name}={value!r}") for value in values]
    with suppress(InputError):  # the subcircuit keeps its own default, where it can be read with that
        models[0] = with_labels(models[0], ports=member().ports)
    return models


def _stored_members(
    path: Path, reading: Reading, name: str, values: Sequence[float]
) -> tuple[list[Any], dict[float, str]]:
    """The models of a folder or an array in the order of the values, and for a folder the file of each value."""
    entries = sweep_members(path)
    of_members = replace(reading, at=(), read_as=tuple(word for word in reading.read_as if word != IN_ORDER))
    models: list[Any] = []
    for place in entries or [path]:
        models += models_in_file(place, of_members, takes_array=not entries)
    labels = [entry.name for entry in entries]
    stored = [model.source.sweep_value for model in models]
    order = paired(labels, stored, name, values, IN_ORDER in reading.read_as)
    member_files = {value: labels[k] for value, k in zip(values, order)} if entries else {}
    return [models[k] for k in order], member_files


def stored_value(variables: Variables, sweep: str) -> float | None:
    """The value of a sweep's parameter that a member's file holds: one number, or one for each matrix of a stack."""
    name = sweep_values(sweep)[0].lower()
    key = next((key for key in variables.unused() if key.lower() == name), None)
    if not key or min(shape_of(variables.scope.get(key)) or (0,)) != 1:
        return None
    values = np.ravel(dense(as_matrix(plainest(variables.get(key)), key))).real
    if variables.page is None:
        return float(values[0]) if len(values) == 1 else None
    return float(values[variables.page - 1]) if len(values) >= variables.page else None


def sweep_members(folder: Path) -> list[Path]:
    """The folder's entries with the commonest extension, in natural order: run2 before run10, 2.5 before 2.75."""
    try:
        entries = [entry for entry in folder.iterdir() if not entry.name.startswith(".")]
    except OSError:
        return []
    kinds = Counter(map(_kind, entries)).most_common(1)
    return sorted((entry for entry in entries if _kind(entry) == kinds[0][0]), key=_natural_order)


def paired(
    labels: Sequence[str], stored: Sequence[float | None], name: str, values: Sequence[float], is_in_order: bool
) -> list[int]:
    """For each value, the position of its member.

    `labels` are the files' names in natural order, or empty for the members of one file. `stored` is the value that
    each member holds itself, if any. That decides first, and then a value in the name, in any unit. The order decides
    only where the names are serial numbers, or there are none.
    """
    if len(stored) != len(values):
        files = f" of {listed(labels)}" if labels else ""
        raise InputError(f"there are {len(stored)} models and {len(values)} values of {name}; give one for each{files}")
    own_order = tuple(range(len(values)))
    held = [value for value in stored if value is not None]
    if is_in_order:
        orders = {own_order}
    elif len(set(held)) == len(values):
        orders = {_matching_order(held, values) or _order_in_another_unit(held, values)} - {()}
    else:
        orders = _orders_by_name([_stem(label) for label in labels], name, values) if labels else {own_order}
    if len(orders) == 1:
        return list(orders.pop())
    members = labels or [f"model {k + 1}" for k in own_order]
    pairs = listed(f"{member} with {value:g}" for member, value in zip(members, values))
    evidence = f"they hold {name} = {listed(f'{value:g}' for value in held)}" if held else "their names leave that open"
    raise InputError(
        f"it is not clear which value of {name} belongs to which member, since {evidence}; put the values into the "
        f"names, or say --read-as {IN_ORDER} to pair {pairs}"
    )


def _orders_by_name(stems: list[str], name: str, values: Sequence[float]) -> set[tuple[int, ...]]:
    """Every pairing of files with values that the files' names allow."""
    fields = _fields(stems)
    own_order = tuple(range(len(stems)))
    is_named = all(name.lower() in re.findall(r"[^\W\d_]+", stem.lower()) for stem in stems)
    matches = {_matching_order(field, values) for field in fields} - {()}
    if _count_up(stems, fields) and not (is_named and matches):
        return matches | {own_order}
    if matches := matches or {_order_in_another_unit(field, values) for field in fields} - {()}:
        return matches
    return {own_order} if _are_serial_numbers(stems, fields, values) else set()


def _stem(label: str) -> str:
    return re.sub(r"\.[A-Za-z]\w*$", "", label)


def _kind(entry: Path) -> str:
    return "" if entry.is_dir() else entry.suffix.lower()


def _natural_order(entry: Path) -> list[float | str]:
    return [float(part) if k % 2 else part.lower() for k, part in enumerate(_PLAIN_NUMBER.split(entry.name))]


def _fields(stems: list[str]) -> list[list[float]]:
    """The numbers that differ between the names, as one list for each place in a name and each way to read it.

    A number is read without and with its sign, and 0_25 as two numbers and as one.
    """
    fields: list[list[float]] = []
    for spelled in (stems, [re.sub(r"(?<=\d)_(?=\d)", ".", stem) for stem in stems]):
        numbers = [_NUMBER.findall(stem) for stem in spelled]
        if len(set(map(len, numbers))) != 1:
            continue
        for column in zip(*numbers):
            sizes = [float(digits.lower().replace("p", ".")) for _, digits, _ in column]
            if len({prefix for *_, prefix in column}) > 1:
                sizes = [
                    size * 10.0 ** PREFIXES.get(prefix.replace("K", "k"), 0)
                    for size, (*_, prefix) in zip(sizes, column)
                ]
            signed = [-size if sign else size for size, (sign, *_) in zip(sizes, column)]
            fields += [field for field in (sizes, signed) if len(set(field)) == len(stems)]
    return fields


def _matching_order(field: list[float], values: Sequence[float]) -> tuple[int, ...]:
    """Where each value stands in the field; empty unless they are the same numbers."""
    if not np.allclose(sorted(field), sorted(values), rtol=_SAME_VALUE, atol=0):
        return ()
    return tuple(int(np.argmin(np.abs(np.subtract(field, value)))) for value in values)


def _order_in_another_unit(field: list[float], values: Sequence[float]) -> tuple[int, ...]:
    """Like `_matching_order`, where the numbers are the values times a factor, or °C for kelvins or the reverse."""
    own, wanted = np.sort(field), np.sort(values)
    factor = np.ptp(wanted) / np.ptp(own)
    for converted in (factor * own, own + _ZERO_CELSIUS, own - _ZERO_CELSIUS):
        if np.abs(converted - wanted).max() <= _TYPED_DIGITS * np.diff(wanted).min():
            return tuple(np.argsort(field)[np.argsort(np.argsort(values))].tolist())
    return ()


def _count_up(stems: list[str], fields: list[list[float]]) -> bool:
    """Whether the names count up by one, as run8, run9, run10 do, or case_a, case_b, case_c."""
    letters = [float(ord(stem[-1])) for stem in stems if stem[-1].isalpha() and stem[:-1] == stems[0][:-1]]
    return any(len(field) == len(stems) and np.all(np.diff(field) == 1) for field in (*fields, letters))


def _are_serial_numbers(stems: list[str], fields: list[list[float]], values: Sequence[float]) -> bool:
    """Whether the numbers in the names only rise with the values, whichever way they are read: lin_07, lin_09, …

    A number that equals a value shows that they are meant as values. And 05, 09, 075 may be decimals.
    """
    widths = {tuple(map(len, re.findall(r"\d+", stem))) for stem in stems}
    may_be_decimals = len(widths) > 1 and any(re.search(r"(?<!\d)0\d", stem) for stem in stems)
    all_rise = all(np.all(np.diff(numbers) > 0) for numbers in (*fields, values))
    return bool(fields) and all_rise and not may_be_decimals and not any(set(field) & set(values) for field in fields)
