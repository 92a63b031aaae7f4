"""HDF5 files, and the walk through one that its three layouts (plain, MATLAB's and Octave's) have in common.

The walk never leaves the file: external links and external storage are refused.
"""

import io
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mor_cli.formats import matlab
from mor_cli.formats.signatures import JULIA, head_of
from mor_cli.formats.tree import (
    MAX_DEPTH,
    MAX_ENTRIES,
    Deferred,
    Tree,
    check_declared_size,
    plain_arrays,
    too_deep,
    unusable,
)
from mor_cli.runtime.errors import InputError

Trail = tuple[str, ...]


def read_hdf5(path: Path, by_columns: bool = False) -> Tree:
    """The variables of a file in any layout. `by_columns` says that a plain file stores its matrices transposed."""
    # The file stays open for as long as a deferred variable refers to it.
    file = _opened(path)
    by_columns = by_columns or head_of(path).startswith(JULIA)
    matlab_items: list[Trail] = []

    def convert(walk: "Walk", item: Any, trail: Trail) -> Any:
        """A group as a tree of its attributes and members, or a dataset that is read when it is needed."""
        if isinstance(item, h5py.Group):
            if "OCTAVE_NEW_FORMAT" in item.attrs:
                return matlab.octave_hdf5.octave_node(walk, item, trail)
            attributes = {key: Deferred(partial(item.attrs.get, key)) for key in item.attrs}
            return {**attributes, **_units_of_members(item), **walk.members(item, trail)}
        if "MATLAB_class" in item.attrs:  # MAT 7.3 that has lost its header: its arrays are still transposed
            matlab_items.append(trail)
        return Deferred(partial(_transposed_dataset if by_columns else read_dataset, item))

    tree = Walk(convert).node(file, ())
    return matlab.version_73.read_matlab_layout(path, file) if matlab_items else tree


def read_mat_73(path: Path) -> Tree:
    return matlab.version_73.read_matlab_layout(path, _opened(path))


def write_hdf5(path: Path, variables: Tree) -> None:
    """The file is built in memory, because the HDF5 library does not recover from a full disk."""
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        for name, array in plain_arrays(variables).items():
            file[name] = np.array(array.tolist(), h5py.string_dtype()) if array.dtype.kind == "U" else array
    path.write_bytes(image.getbuffer())


def _opened(path: Path) -> Any:
    try:
        return h5py.File(path, "r")
    except OSError as problem:
        if re.search(r"\block\b|already open", str(problem)):
            raise InputError("another program has it open for writing; close it there first, or read a copy") from None
        raise


def _transposed_dataset(dataset: Any) -> Any:
    """What was stored by columns shows its axes reversed, which also puts time first."""
    values = read_dataset(dataset)
    return values.swapaxes(-1, -2) if getattr(values, "ndim", 0) > 1 else values


class Walk:
    """Visits each object once, however many links lead to it."""

    def __init__(self, convert: Callable[["Walk", Any, Trail], Any]) -> None:
        self._convert = convert
        self._seen: dict[Any, Any] = {}

    def node(self, item: Any, trail: Trail) -> Any:
        """The tree's node for a group or a dataset."""
        if len(trail) > MAX_DEPTH:
            return too_deep("/".join(trail))
        if len(self._seen) > MAX_ENTRIES:
            raise InputError(f"the file holds more than {MAX_ENTRIES:,} objects; save the model in a file of its own")
        if item.id not in self._seen:
            self._seen[item.id] = unusable(f"{'/'.join(trail)} contains itself; save the model again")
            self._seen[item.id] = self._convert(self, item, trail)
        return self._seen[item.id]

    def members(self, group: Any, trail: Trail) -> dict[str, Any]:
        """The nodes of a group's members by name. One that cannot be reached is refused only if it is used."""
        found = {}
        for key in group:
            try:
                item = member(group, key)
            except InputError as refusal:
                found[key] = unusable(str(refusal))
            else:
                found[key] = self.node(item, (*trail, key))
        return found


def member(group: Any, path: str, hops: int = 0) -> Any:
    """group[path], with soft links resolved here so that none can lead through an external one."""
    item = group.file if path.startswith("/") else group
    for key in (key for key in path.split("/") if key not in ("", ".")):
        link = item.get(key, getlink=True) if isinstance(item, h5py.Group) else None
        if isinstance(link, h5py.ExternalLink):
            raise InputError(
                f"{key} is an external link to another file, which is not followed; copy the data into this file"
            )
        if link is None or hops > MAX_DEPTH:
            raise InputError(f"{key} is missing or is a broken link; save the file again")
        item = member(item, link.path, hops + 1) if isinstance(link, h5py.SoftLink) else item[key]
    return item


def is_stored_elsewhere(item: Any) -> bool:
    """Whether the item is a dataset whose values lie in another file."""
    return isinstance(item, h5py.Dataset) and bool(item.external or item.is_virtual)


def read_dataset(dataset: Any) -> Any:
    """The values, with (real, imag) records as complex numbers and strings as text."""
    name = dataset.name.lstrip("/")
    if not isinstance(dataset, h5py.Dataset):
        raise InputError(f"{name} is a group where numbers belong; save the file again")
    if is_stored_elsewhere(dataset):
        raise InputError(
            f"{name} uses external storage in another file, which is not followed; copy the data into this file"
        )
    if dataset.shape is None:
        return np.zeros((0, 0))
    check_declared_size(name, dataset.shape, dataset.dtype.itemsize)
    if h5py.check_string_dtype(dataset.dtype):
        return np.asarray(dataset.asstr(errors="replace")[()], dtype=str).tolist()
    values = np.asarray(dataset[()])
    if values.dtype.names in (("real", "imag"), ("re", "im"), ("r", "i")):
        real, imaginary = (values[field].astype(float) for field in values.dtype.names)
        return real + 1j * imaginary
    return values


def text_attribute(item: Any, name: str) -> str:
    """An attribute as text, which is empty if the item has no such attribute."""
    value = item.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _units_of_members(group: Any) -> dict[str, str]:
    """NAME_unit for each dataset with an attribute `unit` or `units`, as NeXus and netCDF write it."""
    datasets = {key: group[key] for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink)}
    return {
        f"{key}_unit": unit
        for key, item in datasets.items()
        if (unit := text_attribute(item, "units") or text_attribute(item, "unit"))
    }
