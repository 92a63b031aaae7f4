"""MAT files of versions 4 to 7, through SciPy."""

import io
import struct
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from mor_cli.formats.matlab.values import MatlabValues, mat_io, opaque_names
from mor_cli.formats.tree import Tree, unusable
from mor_cli.runtime.errors import InputError

# MATLAB reads variables of up to 2 GiB from version 5.
LARGEST_VERSION_5_VARIABLE = 2**31 - 2**20
# The bytes in the header of a file, and in that of a cell at most.
_HEADER, _CELL_HEADER = 128, 64
_TRUNCATED = "the file is truncated: it ends inside a variable. Copy or save it again"


def read_version_4(path: Path) -> Tree:
    values = MatlabValues(path)
    with path.open("rb") as file:
        found = scipy.io.loadmat(io.BytesIO(file.read()))
    return {name: values.node(value, (name,)) for name, value in found.items()}


def read_version_5(path: Path) -> Tree:
    """The variables of a file. They are read one by one, so that one which SciPy cannot decode spoils no other."""
    values = MatlabValues(path)
    tree = {}
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(_HEADER)
        while tag := file.read(8):
            length = struct.unpack("<2I" if header.endswith(b"IM") else ">2I", tag.ljust(8))[1]
            # Octave overstates the length of an object, so there only SciPy can tell whether bytes are missing.
            is_short = file.tell() + length > size
            if is_short and b"Octave" not in header:
                raise InputError(_TRUNCATED)
            element = io.BytesIO(header + tag + file.read(min(length, size)))
            try:
                found = scipy.io.loadmat(element)
            except MemoryError:
                raise
            except Exception as problem:  # SciPy documents nothing narrower
                if is_short:
                    raise InputError(_TRUNCATED) from None
                ((name, _, _),) = scipy.io.whosmat(element)
                tree[name] = unusable(f"{name} is damaged ({problem}); save the file again", is_model=True)
                continue
            for name, value in found.items():
                if name in ("Ts", "dt") and scipy.io.whosmat(element)[0][2] == "logical":
                    value = value.astype(bool)
                if type(value).__name__ == "MatlabOpaque":
                    name = opaque_names(value)[0] or name
                if not name.startswith("__"):
                    tree[name] = values.node(value, (name,))
    return tree


def write_mat(path: Path, variables: Tree) -> None:
    """Write version 5, or version 7.3 if a variable is too large for that."""
    if max(map(_bytes, variables.values())) <= LARGEST_VERSION_5_VARIABLE:
        with path.open("wb") as file:
            wide = {name: value for name, value in variables.items() if _needs_utf16(value)}
            scipy.io.savemat(
                file, {name: _matlab_value(value) for name, value in variables.items() if name not in wide}
            )
            for name, value in wide.items():
                file.write(_cell_of_text(name, value))
        return
    matio = mat_io("writing a variable of over 2 GiB to a .mat file")
    matio.save_to_mat(str(path), {name: _matlab_value(value) for name, value in variables.items()}, version="v7.3")


def _needs_utf16(value: Any) -> bool:
    """SciPy writes text as UTF-8 but counts its letters, and Octave then cuts it short. Both read UTF-16."""
    text = "".join(value) if isinstance(value, list) and isinstance(value[0], str) else ""
    return not text.isascii() and max(text) < "\ud800"


def _cell_of_text(name: str, entries: list[str]) -> bytes:
    """The bytes of a cell array of strings in a MAT 5 file, in the native byte order, as SciPy writes the others."""
    int8, int32, uint32, matrix, utf16 = 1, 5, 6, 14, 17  # the format's codes for types of data
    cell_class, char_class = 1, 4

    def element(kind: int, data: bytes) -> bytes:
        return struct.pack("=2I", kind, len(data)) + data + bytes(-len(data) % 8)

    def array(kind: int, shape: tuple[int, int], label: str, contents: bytes) -> bytes:
        flags = element(uint32, struct.pack("=2I", kind, 0))
        sizes = element(int32, struct.pack("=2i", *shape))
        return element(matrix, flags + sizes + element(int8, label.encode()) + contents)

    rows = [array(char_class, (1, len(text)), "", element(utf16, text.encode("utf-16")[2:])) for text in entries]
    return array(cell_class, (len(entries), 1), name, b"".join(rows))


def _matlab_value(value: Any) -> Any:
    if isinstance(value, list):
        cells = np.empty((len(value), 1) if isinstance(value[0], str) else (1, len(value)), dtype=object)
        for k, entry in enumerate(value):
            cells[np.unravel_index(k, cells.shape)] = _matlab_value(entry)
        return cells
    if isinstance(value, str):
        return np.array([value])
    return sparse.csc_matrix(value) if sparse.issparse(value) else np.atleast_2d(value)


def _bytes(value: Any) -> int:
    if isinstance(value, list):
        return sum(_CELL_HEADER + _bytes(entry) for entry in value)
    return value.data.nbytes + 4 * (value.nnz + value.shape[1]) if sparse.issparse(value) else np.asarray(value).nbytes
