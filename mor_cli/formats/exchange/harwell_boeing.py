"""Harwell-Boeing and Rutherford-Boeing files: compressed columns in Fortran's fixed-width fields."""

import re

from mor_cli.formats.exchange.triangles import mirrored
from mor_cli.formats.notes import leave_out, note
from mor_cli.formats.text import numbers_in
from mor_cli.formats.tree import TRIPLET_BYTES, check_declared_size, compressed_matrix
from mor_cli.linalg.arrays import Array, Matrix, is_symmetric
from mor_cli.models.validation import check_sides
from mor_cli.runtime.errors import InputError

_TYPE = re.compile(r"([RCIP])([SUHZR])([AE])\s+(\d+)\s+(\d+)\s+(\d+)", re.IGNORECASE)
_FIELDS = re.compile(r"\((?:\s*-?\d+P\s*,?)?\s*(\d*)\s*\(?(?:\d+P)?(?:I|E|ES|D|F|G)(\d+)", re.IGNORECASE)
_BY_ANSYS = re.compile(r"from ANSYS \w+ file dumped", re.IGNORECASE)
_SYMMETRIES = {"S": "symmetric", "H": "hermitian", "Z": "skew-symmetric"}


def is_harwell_boeing(text: str) -> bool:
    lines = text.split("\n", 4)
    return len(lines) > 4 and bool(_TYPE.match(lines[2].strip())) and "(" in lines[3]


def read_harwell_boeing(text: str, name: str) -> tuple[Matrix, Array | None]:
    """The matrix, and any right-hand sides."""
    lines = text.split("\n")
    header = _TYPE.match(lines[2].strip().upper())
    assert header is not None
    kind, symmetry, storage = header.groups()[:3]
    rows, columns, entries = map(int, header.groups()[3:])
    if storage == "E" or kind == "P":
        raise InputError(
            f"{name} holds element matrices or only a pattern; export the assembled matrix with its values"
        )
    check_sides(name, (rows, columns))
    check_declared_size(name, [entries], TRIPLET_BYTES)
    counts = [int(word) for word in lines[1].split()]
    layouts = _FIELDS.findall(lines[3])
    # The header has a fifth line if there are right-hand sides.
    position = 5 if counts[4:] and counts[4] else 4
    numbers_an_entry = 2 if kind == "C" else 1
    sizes = (columns + 1, entries, entries * numbers_an_entry)
    arrays = []
    for count, (_, width), size in zip(counts[1:4], layouts[:3], sizes, strict=True):
        arrays.append(_fields(lines[position : position + count], int(width), size, name))
        position += count
    pointers, indices, values = arrays
    values = values[::2] + 1j * values[1::2] if kind == "C" else values
    matrix = compressed_matrix(name, "csc", (rows, columns), values, indices - 1, pointers - 1)
    matrix = mirrored(matrix, _SYMMETRIES[symmetry], name) if symmetry in _SYMMETRIES else matrix
    if symmetry == "U" and rows == columns and _BY_ANSYS.search(lines[0]) and not is_symmetric(matrix):
        note(f"{name} was transposed, since ANSYS's HBMAT writes an unsymmetric matrix by rows")
        matrix = matrix.T
    if not any(counts[4:]):
        return matrix, None
    form, cases = lines[4].split()[:2]
    if form[0] not in "Ff" or len(layouts) < 4:
        leave_out(f"the sparse right-hand sides of {name}")
        return matrix, None
    # Guesses and solutions may follow the right-hand sides.
    size = int(cases) * rows * numbers_an_entry
    loads = _fields(lines[position : position + counts[4]], int(layouts[3][1]), size * len(form), name)[:size]
    return matrix, (loads[::2] + 1j * loads[1::2] if kind == "C" else loads).reshape(-1, rows).T


def _fields(lines: list[str], width: int, size: int, name: str) -> Array:
    """Fields may touch, so they are cut by width. Some writers misstate it, but leave spaces."""
    words = " ".join(lines).split()
    if len(words) != size:
        words = [
            line[start : start + width].replace(" ", "")
            for line in lines
            for start in range(0, len(line.rstrip()), width)
        ]
    numbers = numbers_in(" ".join(words), name)
    if len(numbers) != size:
        raise InputError(
            f"{name} has {len(numbers)} numbers where its header declares {size}; it is truncated or was edited"
        )
    return numbers
