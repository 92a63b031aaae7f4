"""OUTPUT4 files, text or binary, with dense or sparse columns."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mor_cli.formats.assembly.matrices import is_triangle
from mor_cli.formats.exchange.triangles import mirrored
from mor_cli.formats.nastran.names import with_roles
from mor_cli.formats.signatures import OP4_TEXT_HEADER, op4_layout
from mor_cli.formats.text import decoded, numbers_in
from mor_cli.formats.tree import Tree
from mor_cli.linalg.arrays import Array, Matrix, nonzeros
from mor_cli.models.validation import check_sides
from mor_cli.runtime.errors import InputError

_SYMMETRIC_FORM = 6
# From this many rows, or with a negative count, a run of entries has its length and its first row in two words.
_BIG = 65536
_TRUNCATED = "the file ends inside a matrix; copy or write it again"
# The width of a field in a text file that states none.
_USUAL_WIDTH = 16


class _Header(NamedTuple):
    columns: int
    rows: int
    form: int
    # 1 and 2 are real in single and double precision, and 3 and 4 complex.
    kind: int
    name: str

    @property
    def is_big(self) -> bool:
        return self.rows < 0 or self.rows >= _BIG

    @property
    def is_complex(self) -> bool:
        return self.kind > 2


# A column, the first row of a run of its entries, and their real numbers.
ColumnSegment = tuple[int, int, Array]


def read_op4(path: Path) -> Tree:
    """The matrices by their names, and by the roles that those give them."""
    data = path.read_bytes()
    found = _binary(data, *layout) if (layout := op4_layout(data)) else _text(decoded(data))
    return with_roles(_named([(header.name, _assembled(header, segments)) for header, segments in found]))


def _named(matrices: list[tuple[str, Matrix]]) -> dict[str, Matrix]:
    """Different matrices of one name, as from several parts, become NAME#1, NAME#2, …, so that none hides another."""
    versions: dict[str, list[Matrix]] = {}
    for name, matrix in matrices:
        known = versions.setdefault(name, [])
        if not known or known[-1].shape != matrix.shape or nonzeros(known[-1] - matrix):
            known.append(matrix)
    return {
        f"{name}#{number}" if len(own) > 1 else name: matrix
        for name, own in versions.items()
        for number, matrix in enumerate(own, 1)
    }


def _binary(data: bytes, order: str, word: int) -> Iterator[tuple[_Header, list[ColumnSegment]]]:
    """Each matrix of a binary file, as its header and its columns' segments. `word` is the bytes of an integer."""
    integer = np.dtype(f"{order}i{word}")
    position = 0

    def record() -> bytes:
        nonlocal position
        length = int(np.frombuffer(data[position : position + 4].ljust(4), f"{order}u4")[0])
        start, position = position + 4, position + length + 8
        if position > len(data):
            raise InputError(_TRUNCATED)
        return data[start : start + length]

    while position < len(data):
        first = record()
        columns, rows, form, kind = np.frombuffer(first, integer, 4).tolist()
        header = _Header(columns, rows, form, kind, first[4 * word :].decode("ascii").replace(" ", ""))
        segments = []
        real = np.dtype(f"{order}f{max(word, 4 if kind % 2 else 8)}")
        while (column := int(np.frombuffer(body := record(), integer, 1)[0])) <= columns:
            row = int(np.frombuffer(body, integer, 2)[1])
            body = body[3 * word :]
            if row:
                segments.append((column, row, np.frombuffer(body, real)))
            while body and not row:
                words = np.frombuffer(body, integer, 2 if header.is_big else 1).tolist()
                length, start = (words[0] - 1, words[1]) if header.is_big else (words[0] // _BIG - 1, words[0] % _BIG)
                body = body[word * len(words) :]
                segments.append((column, start, np.frombuffer(body[: max(1, length) * word], real)))
                body = body[max(1, length) * word :]
        yield header, segments


def _text(text: str) -> Iterator[tuple[_Header, list[ColumnSegment]]]:
    """A line without a decimal point starts a column or a run. The fields of the others may touch."""
    header = None
    segments = list[tuple[int, int, list[str]]]()
    column = 0
    width = _USUAL_WIDTH
    for line in filter(str.strip, text.split("\n")):
        if found := OP4_TEXT_HEADER.match(line):
            columns, rows, form, kind = (int(word) for word in re.findall(r"-?\d+", found[1]))
            header = _Header(columns, rows, form, kind, found[2].strip().upper())
            segments = []
            width = int(found[3] or _USUAL_WIDTH)
        elif header and "." in line:
            segments[-1][2].extend(line[start : start + width] for start in range(0, len(line.rstrip()), width))
        elif header:
            words = [int(word) for word in line.split()]
            column = words[0] if len(words) == 3 else column
            segments.append((column, words[1] if len(words) > 1 else words[0] % _BIG, []))
            if column > header.columns:
                filled = [(at, row, " ".join(fields)) for at, row, fields in segments[:-1] if fields]
                yield header, [(at, row, numbers_in(numbers, header.name)) for at, row, numbers in filled]
                header = None
    if header or "." not in line:
        raise InputError(_TRUNCATED)


def _assembled(header: _Header, segments: list[ColumnSegment]) -> Matrix:
    shape = abs(header.rows), header.columns
    check_sides(header.name, shape)
    entries = [
        values[::2] + 1j * values[1::2] if header.is_complex else values.astype(float) for _, _, values in segments
    ]
    rows = [np.arange(len(values)) + row - 1 for (_, row, _), values in zip(segments, entries)]
    columns = [np.full(len(values), column - 1) for (column, _, _), values in zip(segments, entries)]
    if not segments:
        return sparse.coo_array(shape)
    matrix = sparse.coo_array((np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns))), shape=shape)
    if header.form == _SYMMETRIC_FORM and is_triangle(matrix):
        return mirrored(matrix, "symmetric", header.name)
    return matrix
