"""Frequency response functions in a Universal File: datasets 58 and 58b."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mor_cli.formats.notes import leave_out, note
from mor_cli.formats.tables.headings import parsed_heading
from mor_cli.formats.text import with_plain_exponents
from mor_cli.formats.tree import Tree
from mor_cli.linalg.arrays import Array
from mor_cli.models.validation import first_bad_sample
from mor_cli.runtime.errors import InputError

_START = re.compile(rb"(?m)^ *-1 *\r?\n( *58(b?)\b[^\n]*\n(?:[^\n]*\n){11})")
_END = re.compile(rb"(?m)^ *-1 *\r?$")
# Fields are of fixed width and may touch, so an exponent ends after two digits unless a gap or a sign follows.
_NUMBER = re.compile(r"[-+]?(?:\d*\.\d*(?:E[-+]?(?:\d{3}(?![\d.])|\d{1,2}))?|nan|inf)|\d+", re.IGNORECASE)
# The format's codes for a type of function, for types of values, for a binary notation, and for types of abscissa.
_FREQUENCY_RESPONSE = 4
_COMPLEX_SINGLE, _COMPLEX_DOUBLE = 5, 6
_IEEE = 2
_UNSTATED, _HERTZ, _RPM = (0, 1), 18, 19
# Each is the derivative of the one before.
_MOTIONS = {8: "displacement", 11: "velocity", 12: "acceleration"}
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
# The frequencies of two functions agree to the six digits of the format.
_SAME_FREQUENCY = 1e-5


class _Function(NamedTuple):
    line: int
    output: str
    input: str
    hertz: Array
    values: Array
    # The types of the ordinate's numerator and denominator.
    types: tuple[int, int]


def read_universal_file(path: Path) -> Tree:
    """The response whose entries are the file's functions. They must make a whole matrix, at the same frequencies."""
    functions = list(_functions(data := path.read_bytes()))
    _account_for_other_sets(data)
    if not functions:
        raise InputError("it holds no complex frequency response function (dataset 58, type 4); export those")
    outputs, inputs = (list(dict.fromkeys(getattr(each, side) for each in functions)) for side in ("output", "input"))
    hertz = functions[0].hertz
    places = {(each.output, each.input): each for each in functions}
    for each in functions:
        if fault := first_bad_sample(each.hertz, each.values):
            raise InputError(f"sample {fault[0] + 1} of the function at line {each.line} {fault[1]}")
        if each.hertz.shape != hertz.shape or not np.allclose(each.hertz, hertz, rtol=_SAME_FREQUENCY, atol=0):
            raise InputError(
                f"the function at line {each.line} has other frequencies than the first; export them alike"
            )
        if places[each.output, each.input] is not each:
            raise InputError(f"the function at line {each.line} is repeated later; export one for each pair of points")
    if missing := [(output, source) for output in outputs for source in inputs if (output, source) not in places]:
        raise InputError(f"it has no function from {missing[0][1]} to {missing[0][0]}; export a whole matrix of them")
    if sorted(inputs) == sorted(outputs):
        outputs = inputs
    values = np.array(
        [
            [
                _in_common_quantities(places[output, source], places[output, inputs[0]], places[outputs[0], source])
                for source in inputs
            ]
            for output in outputs
        ]
    )
    if not np.isfinite(values[:, :, 0]).all():
        note("the sample at 0 Hz was left out, since it cannot be integrated")
        hertz = hertz[1:]
        values = values[:, :, 1:]
    return {
        "omega": 2 * np.pi * hertz,
        "response": np.moveaxis(values, 2, 0),
        "InputName": inputs,
        "OutputName": outputs,
    }


def _in_common_quantities(function: _Function, of_output: _Function, of_input: _Function) -> Array:
    """A function's values in the quantities of the first functions of its output and of its input.

    Displacement, velocity and acceleration are converted by powers of iω. Any other difference is refused.
    """
    own, force = function.types
    wanted = of_output.types[0]
    is_known = all(kind not in _UNSTATED for kind in (own, wanted))
    has_other_force = force != of_input.types[1] and not {force, of_input.types[1]} & set(_UNSTATED)
    has_other_response = is_known and own != wanted and not {own, wanted} <= set(_MOTIONS)
    if has_other_force or has_other_response:
        raise InputError(
            f"the function at line {function.line} relates other quantities than its fellows; export them alike"
        )
    if own == wanted or not is_known:
        return function.values
    note(f"the {_MOTIONS[own]} of {function.output} was made {_MOTIONS[wanted]}, which its first function has")
    derivatives = list(_MOTIONS).index(wanted) - list(_MOTIONS).index(own)
    return np.asarray(function.values * (2j * np.pi * function.hertz) ** float(derivatives))


def _hertz_a_unit(record: str, line: int) -> float:
    """The hertz in one unit of the abscissa, by its type and the label of its unit."""
    kind = _type(record)
    label = record[46:].strip()
    if kind not in (*_UNSTATED, _HERTZ, _RPM):
        what = {17: "time", 20: "order"}.get(kind, f"of type {kind}")
        raise InputError(f"the abscissa of the function at line {line} is {what}; export it over frequency")
    stated = parsed_heading(f"frequency [{label}]").factor
    if stated:
        return stated / (2 * np.pi)
    return 1 / 60 if kind == _RPM else 1.0


def _type(record: str) -> int:
    return int(next(iter(record.split()), 0))


def _account_for_other_sets(data: bytes) -> None:
    others = sorted({int(found) for found in re.findall(rb"(?m)^ *-1 *\r?\n *(\d{2,4})b?\s", data)} - {58})
    if others:
        leave_out(f"the datasets {', '.join(map(str, others))}")
    if (units := re.search(rb"(?m)^ *164 *\r?\n *(\d+)([^\r\n]{0,20})", data)) and units[1] != b"1":
        note(f"the model keeps the units that the file states: {units[2].decode('latin-1').strip()}")


def _functions(data: bytes) -> Iterator[_Function]:
    """Each complex frequency response of a universal file, from its text or binary dataset."""
    for found in _START.finditer(data):
        header = found[1].decode("latin-1").split("\n")
        line = data.count(b"\n", 0, found.start()) + 2
        kind, count, is_even = map(int, header[7].split()[:3])
        if int(header[6].split()[0]) != _FREQUENCY_RESPONSE or kind not in (_COMPLEX_SINGLE, _COMPLEX_DOUBLE):
            leave_out("the functions that are not complex frequency responses")
            continue
        width = 2 if is_even else 3
        if found[2]:
            table = _binary(data[found.end() :], header[0], kind, count, width)
        else:
            end = _END.search(data, found.end())
            text = with_plain_exponents(data[found.end() : end.start() if end else found.end()].decode("latin-1"))
            table = np.array(_NUMBER.findall(text), float)
        if table.size < count * width:
            raise InputError(f"the function at line {line} ends before its {count} samples; copy or export it again")
        table = table[: count * width].reshape(count, width)
        first, step = map(float, _NUMBER.findall(with_plain_exponents(header[7][30:]))[:2])
        output, flip = _point(header[6][31:55])
        source, other_flip = _point(header[6][55:80])
        values = flip * other_flip * (table[:, -2] + 1j * table[:, -1])
        if flip * other_flip < 0:
            note("responses and forces along a negative axis were turned to the positive one")
        hertz = _hertz_a_unit(header[8], line) * (first + step * np.arange(count) if is_even else table[:, 0])
        yield _Function(line, output, source, hertz, values, (_type(header[9]), _type(header[10])))


def _binary(data: bytes, heading: str, kind: int, count: int, width: int) -> Array:
    """Beside values in double precision, writers store the abscissa in either."""
    byte_order, notation, _, length = map(int, heading.split()[1:5])
    if notation != _IEEE:
        raise InputError("its binary numbers are not in the IEEE format; export it as text")
    order = "<" if byte_order == 1 else ">"
    size = 4 if kind == _COMPLEX_SINGLE else 8
    sizes = [size, size]
    if width == 3:  # each sample starts with its abscissa
        sizes.insert(0, 4 if length == (4 + 8 + 8) * count else size)
    record = np.dtype([(f"field{k}", f"{order}f{each}") for k, each in enumerate(sizes)])
    table = np.frombuffer(data, record, min(count, len(data) // record.itemsize))
    return np.column_stack([table[name] for name in record.names or ()]).astype(float).ravel()


def _point(fields: str) -> tuple[str, int]:
    """The name of a degree of freedom, and the sign of its direction."""
    entity = fields[:-14].strip()
    node = int(fields[-14:-4].strip() or 0)
    direction = int(fields[-4:].strip() or 0)
    name = str(node) if node or entity in ("", "NONE") else entity
    if direction:
        name += f":{_DIRECTIONS[abs(direction)]}"
    return name, -1 if direction < 0 else 1
