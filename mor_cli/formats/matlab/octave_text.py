"""The text format that Octave's `save` writes by default."""

import math
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from mor_cli.formats.matlab.objects import object_node
from mor_cli.formats.text import decoded
from mor_cli.formats.tree import MAX_DEPTH, Deferred, Tree, check_declared_size, time_last, unusable
from mor_cli.linalg.arrays import Array
from mor_cli.models.validation import check_sides
from mor_cli.runtime.errors import InputError

_KEYWORD = re.compile(r"\s*[#%]\s*(\w+)\s*:\s*(.*?)\s*$")
_NUMERIC = re.compile(r"(null_)?(\w+ )*(matrix|scalar|bool|range|double_range|lazy_index)")
# A range reaches its limit if it misses that by less than this share of a step.
_RANGE_ROUNDING = 1e-10


def read_octave_text(path: Path) -> Tree:
    lines = _Lines(decoded(path.read_bytes()))
    tree = {}
    while lines.seek_variable():
        name, value = _variable(lines, 1)
        tree[name] = value
    return tree


class _Lines:
    def __init__(self, text: str) -> None:
        self._lines = text.split("\n")
        self.position = 0

    def seek_variable(self) -> bool:
        while self.position < len(self._lines) and self._keyword()[0] != "name":
            self.position += 1
        return self.position < len(self._lines)

    def header(self, *keys: str) -> dict[str, str]:
        """The `# key: value` lines that come next, each key at most once."""
        found: dict[str, str] = {}
        while self.position < len(self._lines):
            key, value = self._keyword()
            if key in keys and key not in found:
                found[key] = value
            elif self._lines[self.position].strip() or len(found) == len(keys):
                break
            self.position += 1
        return found

    def take(self) -> str:
        if self.position >= len(self._lines):
            raise InputError("the file is truncated: it ends inside a variable. Copy or save it again")
        self.position += 1
        return self._lines[self.position - 1]

    def body(self) -> str:
        """The lines up to the next variable, without comments."""
        start = self.position
        self.seek_variable()
        return "\n".join(
            line for line in self._lines[start : self.position] if not line.lstrip().startswith(("#", "%"))
        )

    def _keyword(self) -> tuple[str, str]:
        match = _KEYWORD.match(self._lines[self.position])
        return (match[1], match[2]) if match else ("", "")


def _variable(lines: _Lines, depth: int) -> tuple[str, Any]:
    """The name and value of the next variable. Its numbers are parsed only when they are needed."""
    if depth > 2 * MAX_DEPTH:
        raise InputError(f"variables are nested more than {MAX_DEPTH} levels deep; save the model nearer the top")
    if not lines.seek_variable():
        lines.take()
    header = lines.header("name", "type")
    name = header["name"]
    kind = header.get("type", "").removeprefix("global ")
    if "string" in kind:
        rows = [_text_row(lines) for _ in range(int(lines.header("elements").get("elements", 0)))]
        return name, rows if len(rows) > 1 else "".join(rows)
    header = lines.header("nnz", "rows", "columns", "ndims", "size", "orient", "classname")
    if "ndims" in header:
        shape = [int(length) for length in lines.take().split()]
    else:
        shape = [int(header.get(key, header.get("size", 1))) for key in ("rows", "columns")]
    if kind == "cell":
        return name, [_variable(lines, depth + 1)[1] for _ in range(math.prod(shape))]
    if kind in ("scalar struct", "struct", "class"):
        fields = dict(_variable(lines, depth + 1) for _ in range(int(lines.header("length")["length"])))
        if kind == "class":
            return name, object_node(name, header["classname"], partial(struct_elements, fields))
        return name, struct_elements(fields) if kind == "struct" else fields
    if kind == "function handle":
        _skip_function(lines, depth)
    elif _NUMERIC.fullmatch(kind):
        return name, Deferred(partial(_numeric, name, kind, header, shape, lines.position + 1, lines.body()))
    return name, unusable(f"{name} is an Octave {kind}, not a matrix; name the right variable with --var")


def _text_row(lines: _Lines) -> str:
    """A row of a string may hold line breaks, and lines that look like headers."""
    length = int(lines.header("length")["length"])
    text = lines.take()
    while len(text.encode()) < length:
        text += "\n" + lines.take()
    return text.rstrip()


def _skip_function(lines: _Lines, depth: int) -> None:
    """An anonymous function stores the variables it captured, which must not pass for the file's own."""
    if lines.take().strip() == "@<anonymous>":
        lines.take()
        for _ in range(int(lines.header("length").get("length", 0))):
            _variable(lines, depth + 1)


def _numeric(name: str, kind: str, header: dict[str, str], shape: list[int], line: int, body: str) -> Any:
    """The value of a full, sparse, diagonal or permutation matrix, or of a range, from the text of its numbers."""
    is_complex = "complex" in kind
    is_sparse = "sparse" in kind
    is_diagonal = "diagonal" in kind or "permutation" in kind
    numbers = _numbers(name, line, body, is_complex)
    if is_sparse or is_diagonal:
        check_sides(name, shape)
    else:
        check_declared_size(name, shape)
    if "range" in kind:
        count = 3  # its base, its limit and its increment
    elif is_sparse:
        count = int(header["nnz"])
    else:
        count = min(shape) if is_diagonal else math.prod(shape)
    width = 2 if is_complex else 1
    if is_sparse:
        width += 2  # each entry starts with its row and its column
    if len(numbers) != count * width:
        raise InputError(
            f"{name} (line {line}) should have {count * width} numbers but has {len(numbers)}; "
            "the file is truncated or was edited, so save it again"
        )
    if "range" in kind:
        return octave_range(*numbers)
    table = numbers.reshape(count, width)
    values = table[:, -2] + 1j * table[:, -1] if is_complex else table[:, -1]
    if "float" in kind:
        values = values.astype(np.complex64 if is_complex else np.float32)
    if is_sparse:
        return _coordinates(name, values, table[:, 0], table[:, 1], shape)
    if "permutation" in kind:
        matrix = _coordinates(name, np.ones(count), values, np.arange(count) + 1.0, shape)
        return matrix if header.get("orient") == "c" else matrix.T
    if is_diagonal:
        return sparse.diags_array(values, shape=shape, format="csc")
    return time_last(values.reshape(shape, order="F" if "ndims" in header else "C"))


def _numbers(name: str, line: int, body: str, is_complex: bool) -> Array:
    words = (body.translate(str.maketrans("(,)", "   ")) if is_complex else body).split()
    try:
        return np.array([math.nan if word == "NA" else float(word.replace("_", "?")) for word in words])
    except ValueError as problem:
        raise InputError(
            f"{name} (line {line}) holds something that is not a number ({problem}); numbers need a decimal point "
            "and spaces between them, as Octave's save writes them"
        ) from None


def _coordinates(name: str, values: Array, rows: Array, columns: Array, shape: list[int]) -> Any:
    for indices, length in zip((rows, columns), shape):
        if not np.all((indices >= 1) & (indices <= length) & (indices == np.floor(indices))):
            raise InputError(f"the sparse matrix {name} has damaged indices; save it again")
    return sparse.coo_array((values, (rows.astype(int) - 1, columns.astype(int) - 1)), shape=shape)


def struct_elements(fields: Tree) -> Any:
    """The elements of a struct array or an object, which Octave stores as one cell for each field."""
    elements = [
        dict(zip(fields, values)) for values in zip(*(cell for cell in fields.values() if isinstance(cell, list)))
    ]
    return elements[0] if len(elements) == 1 else elements


def octave_range(base: float, limit: float, increment: float) -> Any:
    """The row base:increment:limit. With an increment of 0, Octave stores the length in place of the limit."""
    count = max(0, int((limit - base) / increment + 1 + _RANGE_ROUNDING)) if increment else int(limit)
    check_declared_size("a range", [count])
    return base + increment * np.arange(count)[None]
