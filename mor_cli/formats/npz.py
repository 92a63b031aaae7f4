"""NumPy .npz archives."""

import math
import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from mor_cli import formats
from mor_cli.formats.tree import MAX_DEPTH, Deferred, Tree, check_declared_size, plain_arrays
from mor_cli.runtime.errors import InputError


def holds_arrays(path: Path) -> bool:
    """Whether a zip file has a .npy member. A damaged archive counts, so that it is reported as one."""
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.endswith(".npy") for name in archive.namelist())
    except Exception:
        return True


def read_npz(path: Path) -> Tree:
    return array_tree(zipfile.ZipFile(path))


def array_tree(archive: zipfile.ZipFile) -> Tree:
    """The archive's arrays by name. A slash in a name nests it, which is how a large sparse matrix is stored."""
    tree: dict[str, Any] = {}
    for member in archive.infolist():
        if member.filename.endswith(".npy"):
            *groups, name = member.filename.removesuffix(".npy").split("/", MAX_DEPTH)
            node = tree
            for group in groups:
                node = node.setdefault(group, {})
            node[name] = Deferred(partial(_read_member, archive, member))
    return tree


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    with archive.open(member) as stream:
        value = read_array(stream, member.filename.removesuffix(".npy"), member.file_size)
        stream.read()  # the checksum is tested at the end of the member
    return value


def read_array(stream: IO[bytes], name: str, size: int) -> Any:
    """One .npy array from a stream of `size` bytes."""
    is_version_1 = np.lib.format.read_magic(stream)[0] == 1
    read_header = np.lib.format.read_array_header_1_0 if is_version_1 else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    check_declared_size(name, shape, dtype.itemsize)
    if dtype.hasobject:
        return formats.array_pickle.read_pickled_array(stream, name)
    if math.prod(shape) * dtype.itemsize > size:
        raise InputError(f"{name} is declared larger than its data; the file is damaged, so save it again")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def write_npz(path: Path, variables: Tree) -> None:
    arrays: dict[str, Any] = plain_arrays(variables)
    with path.open("wb") as file:
        np.savez(file, **arrays)
