"""The variables of a file as a tree, and the limits that every reader observes."""

import csv
import math
import struct
import traceback
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, Matrix
from mor_cli.models.validation import check_sides
from mor_cli.runtime.errors import InputError, MorError
from mor_cli.runtime.resources import require_memory

# Variables by name. A struct or group is a mapping too, a cell array is a list, and any node may be `Deferred`.
Tree = Mapping[str, Any]
# Under these keys, which no variable can have, a reader hands over what is no matrix.
# The matrix of a file that holds only that one, and belongs to no set.
SOLE_MATRIX = "the file's matrix"
# What is known of the nodes of a mesh besides their numbers.
NODES = "the nodes of the mesh"
# The `Ports` of a netlist.
PORTS = "the ports"
# The entries of a transfer function, by row.
TRANSFER_FUNCTION = "#transfer function"
# The delays with which a model's last outputs come back as its last inputs.
INNER_DELAYS = "#inner delays"
# The further `Term`s of a netlist.
TERMS = "#terms"

# What the standard library documents for malformed data, and the packages that document nothing narrower than that
# their parsers may raise anything.
_MALFORMED = (
    ValueError,
    LookupError,
    EOFError,
    OSError,
    OverflowError,
    StopIteration,
    struct.error,
    zlib.error,
    csv.Error,
)
_PARSERS = (
    "scipy.io",
    "h5py",
    "matio",
    "numpy.lib",
    "zipfile",
    "tarfile",
    "gzip",
    "mor_cli.formats.array_pickle",
)

# No model is nested deeper than this, or stands among more objects.
MAX_DEPTH = 32
MAX_ENTRIES = 1_000_000
# Larger sparse matrices are written as CSC groups to formats that have no sparse type.
_LARGEST_DENSIFIED = 4_000_000
# The memory of one entry of a sparse matrix, with its row and its column.
TRIPLET_BYTES = 24


@dataclass(frozen=True)
class Deferred:
    """A variable that is read only if the model needs it, so that unrelated ones cost nothing and cannot fail.

    `is_model` marks an object that holds a whole model; `is_usable` is False if loading can only explain why not.
    """

    load: Callable[[], Any]
    is_model: bool = False
    is_usable: bool = True
    # Whether it is a model in another form than state space, which yields to any that is in that form.
    is_converted: bool = False
    # Whether it is a measured response, which yields to any model.
    is_response: bool = False


class Exported:
    """A matrix from an exchange format, whose meaning or size only the other matrices of its model can settle."""

    def plainest(self) -> Any:
        """What it is taken for where there are no others."""
        return self


class ModelArray(list[Any]):
    """Several models in one object."""


def unusable(reason: str, is_model: bool = False) -> Deferred:
    """A variable that is refused for this `reason`, but only if the model needs it."""

    def refuse() -> None:
        raise InputError(reason)

    return Deferred(refuse, is_model, is_usable=False)


def resolved(node: Any) -> Any:
    """The value of a node, which is loaded now if it was deferred."""
    while isinstance(node, Deferred):
        with decoding():
            node = node.load()
    return node


@contextmanager
def decoding() -> Iterator[None]:
    """Within the block, what a parser raises for damaged bytes is the file's fault. Anything else stays mor's own."""
    try:
        yield
    except (MorError, MemoryError):
        raise
    except Exception as problem:
        modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(problem.__traceback__)]
        if not (isinstance(problem, _MALFORMED) or any(module.startswith(_PARSERS) for module in modules)):
            raise
        if isinstance(problem, OSError) and problem.filename:
            raise
        raise DamagedFile(str(problem).partition("\n")[0][:120] or type(problem).__name__) from None


class DamagedFile(Exception):
    """The message is the parser's."""


def too_deep(name: str) -> Deferred:
    """What stands in for a node below the deepest level that is read."""
    return unusable(
        f"{name[:80]} is nested more than {MAX_DEPTH} levels deep; save the model nearer the top", is_model=True
    )


def check_declared_size(name: str, shape: Sequence[int], itemsize: int = 8) -> None:
    """Refuse an array by its header, before any of it is allocated. Only memory limits the length of a vector."""
    if len(shape) > 1 or min(shape, default=0) < 0:
        check_sides(name, shape)
    size = "×".join(map(str, shape))
    # The array as it is read, and two copies of it in doubles at least.
    needed = math.prod(map(int, shape)) * (itemsize + 2 * max(itemsize, 8))
    require_memory(needed, f"{name}, declared as {size},", "store it as a sparse matrix", InputError)


def compressed_matrix(name: str, layout: str, shape: Sequence[Any], data: Any, indices: Any, pointers: Any) -> Matrix:
    """A CSR or CSC matrix from arrays out of a file, each index checked before compiled code can follow it."""
    rows, columns = (int(length) for length in shape)
    data, indices, pointers = (np.ravel(array) for array in (data, indices, pointers))
    major, minor = (rows, columns) if layout == "csr" else (columns, rows)
    check_sides(name, (rows, columns))
    are_whole = all(array.dtype.kind in "iu" or np.array_equal(array, np.floor(array)) for array in (indices, pointers))
    indices, pointers = indices.astype(np.int64), pointers.astype(np.int64)
    count = int(pointers[-1]) if len(pointers) == major + 1 else -1
    are_ordered = count >= 0 and pointers[0] == 0 and pointers.min() >= 0 and np.all(np.diff(pointers) >= 0)
    indices = indices[:count]
    data = data[:count]
    are_in_range = np.all((indices >= 0) & (indices < minor))
    if not (are_whole and are_ordered and are_in_range and count == len(indices) == len(data)):
        raise InputError(f"the sparse matrix {name} has damaged indices; save it again")
    build = sparse.csr_array if layout == "csr" else sparse.csc_array
    # SciPy takes neither half precision nor another byte order.
    native = np.float32 if data.dtype.itemsize == 2 and data.dtype.kind == "f" else data.dtype.newbyteorder("=")
    return build((data.astype(native), indices, pointers), shape=(rows, columns))


def diagonal_matrix(diagonals: Array, offsets: Array, shape: tuple[int, ...]) -> Matrix:
    """The matrix that is stored in SciPy's DIA layout. Its offsets are not trusted."""
    columns = np.broadcast_to(np.arange(diagonals.shape[1]), diagonals.shape)
    rows = columns - offsets.astype(np.int64)[:, None]
    inside = (rows >= 0) & (rows < shape[0]) & (columns < shape[1])
    return sparse.coo_array((diagonals[inside], (rows[inside], columns[inside])), shape=shape)


def time_last(array: Array) -> Array:
    """The array with time as its first axis, if it has three. MATLAB's arrays have time last."""
    return np.moveaxis(array, 2, 0) if array.ndim == 3 else array


def plain_arrays(variables: Tree) -> dict[str, Array]:
    """The variables for a format that has only plain arrays.

    Time steps become A_0, A_1, …, and a large sparse matrix becomes A/data, A/indices, …
    """
    flat: dict[str, Array] = {}
    for name, value in variables.items():
        if isinstance(value, list) and not isinstance(value[0], str):
            flat |= plain_arrays({f"{name}_{k}": step for k, step in enumerate(value)})
        elif sparse.issparse(value) and math.prod(value.shape) > _LARGEST_DENSIFIED:
            value = sparse.csc_array(value)
            flat |= {
                f"{name}/{key}": np.asarray(getattr(value, key))
                for key in ("data", "indices", "indptr", "shape", "format")
            }
        else:
            flat[name] = value.toarray() if sparse.issparse(value) else np.asarray(value)
    return flat


class Cells(list[Any]):
    """The entries of a cell array, column by column, with the shape that they had."""

    def __init__(self, entries: Iterable[Any], shape: Sequence[int]) -> None:
        super().__init__(entries)
        self.shape = tuple(shape)
