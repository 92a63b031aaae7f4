"""Frequency response functions in a Universal File: datasets 58 and 58b."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mor_cli.errors import InputError
from mor_cli.formats.plugin import Format
from mor_cli.formats.text import with_plain_exponents
from mor_cli.formats.tree import Tree, assume
from mor_cli.linalg.arrays import Array
from mor_cli.models.validation import first_bad_sample

_START = re.compile(rb"(?m)^ *-1 *\r?\n( *58(b?)\b[^\n]*\n(?:[^\n]*\n){11})")
_END = re.compile(rb"(?m)^ *-1 *\r?$")
# Fields are of fixed width and may touch, so an exponent ends after two digits unless a gap or a sign follows.
_NUMBER = re.compile(r"[-+]?(?:\d*\.\d*(?:E[-+]?(?:\d{3}(?![\d.])|\d{1,2}))?|nan|inf)|\d+", re.IGNORECASE)
_FREQUENCY_RESPONSE, _COMPLEX_SINGLE, _COMPLEX_DOUBLE = 4, 5, 6
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")


class _Function(NamedTuple):
    line: int
    output: str
    input: str
    hertz: Array
    values: Array


def _read(path: Path) -> Tree:
    functions = list(_functions(path.read_bytes()))
    if not functions:
        raise InputError("it holds no complex frequency response function (dataset 58, type 4); export those")
    outputs, inputs = (list(dict.fromkeys(getattr(each, side) for each in functions)) for side in ("output", "input"))
    hertz, places = functions[0].hertz, {(each.output, each.input): each for each in functions}
    for each in functions:
        if fault := first_bad_sample(each.hertz, each.values):
            raise InputError(f"sample {fault[0] + 1} of the function at line {each.line} {fault[1]}")
        if each.hertz.shape != hertz.shape or not np.allclose(each.hertz, hertz, rtol=1e-5, atol=0):
            raise InputError(
                f"the function at line {each.line} has other frequencies than the first; export them alike"
            )
        if places[each.output, each.input] is not each:
            raise InputError(f"the function at line {each.line} is repeated later; export one for each pair of points")
    if missing := [(output, source) for output in outputs for source in inputs if (output, source) not in places]:
        raise InputError(f"it has no function from {missing[0][1]} to {missing[0][0]}; export a whole matrix of them")
    if sorted(inputs) == sorted(outputs):
        outputs = inputs
    values = np.array([[places[output, source].values for source in inputs] for output in outputs])
    return {
        "omega": 2 * np.pi * hertz,
        "response": np.moveaxis(values, 2, 0),
        "InputName": inputs,
        "OutputName": outputs,
    }


def _functions(data: bytes) -> Iterator[_Function]:
    for found in _START.finditer(data):
        header, line = found[1].decode("latin-1").split("\n"), data.count(b"\n", 0, found.start()) + 2
        kind, count, is_even = map(int, header[7].split()[:3])
        if int(header[6].split()[0]) != _FREQUENCY_RESPONSE or kind not in (_COMPLEX_SINGLE, _COMPLEX_DOUBLE):
            assume("the functions that are not complex frequency responses were skipped")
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
        (output, flip), (source, other_flip) = _point(header[6][31:55]), _point(header[6][55:80])
        values = flip * other_flip * (table[:, -2] + 1j * table[:, -1])
        if flip * other_flip < 0:
            assume("responses and forces along a negative axis were turned to the positive one")
        yield _Function(line, output, source, first + step * np.arange(count) if is_even else table[:, 0], values)


def _binary(data: bytes, heading: str, kind: int, count: int, width: int) -> Array:
    """Beside values in double precision, writers store the abscissa in either."""
    byte_order, notation, _, length = map(int, heading.split()[1:5])
    if notation != 2:
        raise InputError("its binary numbers are not in the IEEE format; export it as text")
    order, size = "<" if byte_order == 1 else ">", 4 if kind == _COMPLEX_SINGLE else 8
    sizes = [4 if length == 20 * count else size] * (width - 2) + [size, size]
    record = np.dtype([(f"field{k}", f"{order}f{each}") for k, each in enumerate(sizes)])
    table = np.frombuffer(data, record, min(count, len(data) // record.itemsize))
    return np.column_stack([table[name] for name in record.names or ()]).astype(float).ravel()


def _point(fields: str) -> tuple[str, int]:
    """The name of a degree of freedom, and the sign of its direction."""
    entity, node, direction = fields[:-14].strip(), int(fields[-14:-4].strip() or 0), int(fields[-4:].strip() or 0)
    name = str(node) if node or entity in ("", "NONE") else entity
    return name + f":{_DIRECTIONS[abs(direction)]}" * bool(direction), -1 if direction < 0 else 1


UNIVERSAL = Format("UFF", (), _read, recognizes=lambda head: bool(re.match(rb"\s*? {4}-1 *\r?\n *\d{2,4}b?\s", head)))
