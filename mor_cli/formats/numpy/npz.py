"""NumPy .npz archives."""

import math
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mor_cli.errors import InputError
from mor_cli.formats.numpy.array_pickle import read_pickled_array
from mor_cli.formats.plugin import Format
from mor_cli.formats.tree import MAX_DEPTH, Deferred, Tree, check_declared_size, flattened


def _read(path: Path) -> Tree:
    """A slash in a name nests it, which is how a large sparse matrix is stored."""
    archive = zipfile.ZipFile(path)
    tree: dict[str, Any] = {}
    for member in archive.infolist():
        if member.filename.endswith(".npy"):
            *groups, name = member.filename.removesuffix(".npy").split("/", MAX_DEPTH)
            node = tree
            for group in groups:
                node = node.setdefault(group, {})
            node[name] = Deferred(partial(_read_member, archive, member))
    if not tree:
        raise InputError("it is a ZIP archive with no NumPy arrays in it; unpack it and give the model file")
    return tree


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    name = member.filename.removesuffix(".npy")
    with archive.open(member) as stream:
        is_version_1 = np.lib.format.read_magic(stream)[0] == 1
        shape, _, dtype = (
            np.lib.format.read_array_header_1_0 if is_version_1 else np.lib.format.read_array_header_2_0
        )(stream)
        check_declared_size(name, shape, dtype.itemsize)
        if dtype.hasobject:
            value = read_pickled_array(stream, name)
        elif math.prod(shape) * dtype.itemsize > member.file_size:
            raise InputError(f"{name} is declared larger than its data; the file is damaged, so save it again")
        else:
            stream.seek(0)
            value = np.lib.format.read_array(stream, allow_pickle=False)
        stream.read()  # the checksum is tested at the end of the member
    return value


def _write(path: Path, variables: Tree) -> None:
    arrays: dict[str, Any] = flattened(variables)
    with path.open("wb") as file:
        np.savez(file, **arrays)


NPZ = Format("NumPy .npz", (".npz",), _read, _write, lambda head: head.startswith((b"PK\x03\x04", b"PK\x05\x06")))
