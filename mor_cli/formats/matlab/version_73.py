"""The layout of MAT 7.3: arrays transposed, with the MATLAB class in an attribute."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mor_cli.formats.hdf5 import Trail, Walk, is_stored_elsewhere, member, read_dataset, text_attribute
from mor_cli.formats.matlab.objects import object_node
from mor_cli.formats.matlab.values import MatlabValues
from mor_cli.formats.tree import Cells, Deferred, Tree, check_declared_size, compressed_matrix, resolved, time_last
from mor_cli.runtime.errors import InputError


def read_matlab_layout(path: Path, file: Any) -> Tree:
    """The variables of the open HDF5 `file`, which lies at `path`."""
    objects = MatlabValues(path)

    def convert(walk: Walk, item: Any, trail: Trail) -> Any:
        """An HDF5 item as the MATLAB value that it stores: an object, a struct, a cell, or a sparse or full array."""
        classname = text_attribute(item, "MATLAB_class")
        if trail[-1].startswith("#"):
            return None
        if "MATLAB_object_decode" in item.attrs:
            if isinstance(item, h5py.Group):
                return object_node(".".join(trail), classname, partial(walk.members, item, trail))
            node = objects.opaque(classname, trail)
            return replace(node, load=partial(_decode_object, file, node))
        if isinstance(item, h5py.Group):
            if "MATLAB_sparse" in item.attrs:
                return Deferred(partial(_sparse, item, trail[-1]))
            return _struct(walk, item, trail)
        if h5py.check_ref_dtype(item.dtype):
            references = read_dataset(item).ravel()
            # A struct array stores each field as references with no class, but is indexed before its fields.
            trails = [
                (*trail, str(k)) if classname else (*trail[:-1], str(k), trail[-1])
                for k in range(1, len(references) + 1)
            ]
            return Cells((walk.node(file[each], place) for each, place in zip(references, trails)), item.shape[::-1])
        return Deferred(partial(_array, item, classname))

    return {name: node for name, node in Walk(convert).members(file, ()).items() if node is not None}


def _struct(walk: Walk, group: Any, trail: Trail) -> Any:
    """A struct array stores each field as references with no class of their own."""
    fields = walk.members(group, trail)
    if fields and all(
        isinstance(node, list) and "MATLAB_class" not in group[key].attrs for key, node in fields.items()
    ):
        return [dict(zip(fields, values)) for values in zip(*fields.values())]
    return fields


def _array(dataset: Any, classname: str) -> Any:
    values = read_dataset(dataset)
    if dataset.attrs.get("MATLAB_empty", 0):
        shape = [int(length) for length in values.ravel()]
        check_declared_size(dataset.name, shape)
        return "" if classname == "char" else time_last(np.zeros(shape if 0 in shape else (0, 0)))
    if classname == "char":
        rows = [row.astype("<u2").tobytes().decode("utf-16-le", "replace").rstrip() for row in np.atleast_2d(values).T]
        return rows[0] if len(rows) == 1 else rows
    return time_last(values.T.astype(bool) if classname == "logical" else values.T)


def _sparse(group: Any, name: str) -> Any:
    """An all-zero sparse matrix has only its column pointers."""
    data, rows, pointers = (
        read_dataset(member(group, key)) if key in group else np.zeros(0) for key in ("data", "ir", "jc")
    )
    shape = (np.ravel(group.attrs["MATLAB_sparse"])[0], pointers.size - 1)
    return compressed_matrix(name, "csc", shape, data, rows, pointers)


def _decode_object(file: Any, node: Deferred) -> Any:
    """mat-io follows whatever links it meets, so the whole file is cleared first."""

    def leads_outside(name: str, link: Any) -> str | None:
        is_hard = isinstance(link, h5py.HardLink)
        return name if isinstance(link, h5py.ExternalLink) or (is_hard and is_stored_elsewhere(file[name])) else None

    if name := file.visititems_links(leads_outside):
        raise InputError(
            f"{name} is an external link or uses external storage, which is not followed; save the file again"
        )
    return resolved(node)
