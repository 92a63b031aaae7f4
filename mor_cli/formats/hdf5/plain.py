"""HDF5 files: plain ones, Octave's, and MAT 7.3. h5py is imported only when one is met."""

import io
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mor_cli.errors import InputError
from mor_cli.formats.plugin import Format
from mor_cli.formats.tree import Deferred, Tree, plain_arrays

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


_JULIA = (b"HDF5-based Julia Data Format", b"Julia data file")


def _is_hdf5(head: bytes) -> bool:
    return any(head.startswith(_SIGNATURE, offset) for offset in (0, 512, 1024, 2048))


def _is_version_73(head: bytes) -> bool:
    return head.startswith(b"MATLAB 7.3") or head[124:128] == b"\x00\x02IM"


def is_by_columns(path: Path) -> bool:
    """Whether it is an HDF5 file of Julia's or Octave's."""
    with path.open("rb") as file:
        head = file.read(2**16)
    return _is_hdf5(head) and (head.startswith(_JULIA) or b"OCTAVE_NEW_FORMAT" in head)


def read_by_columns(path: Path) -> Tree:
    return _read(path, False, by_columns=True)


def _opened(path: Path) -> Any:
    import h5py

    try:
        return h5py.File(path, "r")
    except OSError as problem:
        if re.search(r"\block\b|already open", str(problem)):
            raise InputError("another program has it open for writing; close it there first, or read a copy") from None
        raise


def _by_rows(dataset: Any) -> Any:
    """What was stored by columns shows its axes reversed, which also puts time first."""
    from mor_cli.formats.hdf5.walk import read_dataset

    values = read_dataset(dataset)
    return values.swapaxes(-1, -2) if getattr(values, "ndim", 0) > 1 else values


def _read(path: Path, is_matlab: bool, by_columns: bool = False) -> Tree:
    import h5py

    from mor_cli.formats.hdf5.walk import Trail, Walk, read_dataset, units_of_members
    from mor_cli.formats.matlab.octave_hdf5 import is_octave_variable, octave_node
    from mor_cli.formats.matlab.version_73 import read_matlab_layout

    def convert(walk: Walk, item: Any, trail: Trail) -> Any:
        if is_octave_variable(item):
            return octave_node(walk, item, trail)
        if isinstance(item, h5py.Group):
            attributes = {key: Deferred(partial(item.attrs.get, key)) for key in item.attrs}
            return {**attributes, **units_of_members(item), **walk.members(item, trail)}
        if "MATLAB_class" in item.attrs:  # MAT 7.3 that has lost its header: its arrays are still transposed
            matlab_items.append(trail)
        return Deferred(partial(_by_rows if by_columns else read_dataset, item))

    # The file stays open for as long as a deferred variable refers to it.
    file = _opened(path)
    with path.open("rb") as raw:
        by_columns = by_columns or raw.read(64).startswith(_JULIA)
    matlab_items: list[Trail] = []
    tree = {} if is_matlab else Walk(convert).node(file, ())
    return read_matlab_layout(path, file) if is_matlab or matlab_items else tree


def _write(path: Path, variables: Tree) -> None:
    """Built in memory, because the HDF5 library does not recover from a full disk."""
    import h5py

    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        for name, array in plain_arrays(variables).items():
            file[name] = np.array(array.tolist(), h5py.string_dtype()) if array.dtype.kind == "U" else array
    path.write_bytes(image.getbuffer())


MAT_73 = Format("MAT 7.3", (), partial(_read, is_matlab=True), recognizes=_is_version_73)
HDF5 = Format("HDF5", (".h5", ".hdf5"), partial(_read, is_matlab=False), _write, _is_hdf5)
