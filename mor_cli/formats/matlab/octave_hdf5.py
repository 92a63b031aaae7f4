"""The layout of Octave's `save -hdf5`: each variable is a group with a `type` and a transposed `value`."""

from functools import partial
from typing import Any

import h5py
import numpy as np

from mor_cli.formats.hdf5 import Trail, Walk, member, read_dataset
from mor_cli.formats.matlab.objects import object_node
from mor_cli.formats.matlab.octave_text import octave_range, struct_elements
from mor_cli.formats.tree import Deferred, check_declared_size, compressed_matrix, time_last, unusable


def octave_node(walk: Walk, group: Any, trail: Trail) -> Any:
    """The tree's node for the group that holds one of Octave's variables."""
    kind = str(read_dataset(member(group, "type")))
    value = member(group, "value")
    if not isinstance(value, h5py.Group):
        return Deferred(partial(_array, value, kind))
    if kind.startswith("sparse"):
        return Deferred(partial(_sparse, value, trail[-1]))
    if kind == "class":
        fields = walk.members(member(value, "value"), trail)
        return object_node(".".join(trail), read_dataset(member(value, "classname")), partial(struct_elements, fields))
    if kind == "cell":
        entries = {int(key[1:]): node for key, node in walk.members(value, trail).items() if key != "dims"}
        return [entries[k] for k in sorted(entries)]
    if kind in ("struct", "scalar struct"):
        fields = walk.members(value, trail)
        return struct_elements(fields) if kind == "struct" else fields
    return unusable(f"{trail[-1]} is an Octave {kind}, not a matrix; name the right variable with --var")


def _array(dataset: Any, kind: str) -> Any:
    values = read_dataset(dataset)
    if "OCTAVE_EMPTY_MATRIX" in dataset.parent.attrs:
        check_declared_size(dataset.name, values.tolist())
        return "" if "string" in kind else time_last(np.zeros(values.tolist()))
    if "range" in kind:
        return octave_range(*values.tolist())
    if "string" in kind:
        rows = [row.tobytes().decode(errors="replace").rstrip() for row in values.T]
        return rows[0] if len(rows) == 1 else rows
    return time_last(values.T)


def _sparse(group: Any, name: str) -> Any:
    rows, columns, *arrays = (read_dataset(member(group, key)) for key in ("nr", "nc", "data", "ridx", "cidx"))
    return compressed_matrix(name, "csc", (rows, columns), *arrays)
