"""The value of one variable as a matrix, or as one matrix for each time step."""

import itertools
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from mor_cli.formats.tree import DamagedFile, Deferred, Exported, Tree, compressed_matrix, diagonal_matrix, resolved
from mor_cli.linalg.arrays import Matrix, nonzeros
from mor_cli.models.validation import as_matrix, check_sides
from mor_cli.runtime.errors import InputError

Shape = tuple[int, int]
# Matrices are looked for among so many variables of a struct, and so many structs deep.
_MOST_SEARCHED, _DEEPEST_SEARCHED = 500, 3


def matrix_value(value: Any, name: str) -> Any:
    """A matrix, a list of matrices by time step, or None. Shapes are left for the model types to check."""
    value = plainest(resolved(value))
    if isinstance(value, Mapping):
        return _sparse_group(value, name)
    if getattr(value, "ndim", 0) == 3 and value.dtype != object:
        return list(value) or None
    if isinstance(value, list) or getattr(value, "ndim", 0) == 3:
        return [matrix_value(step, f"{name}_{k}") for k, step in enumerate(value)] or None
    return value


def plainest(value: Any) -> Any:
    """The value itself, or for an exported matrix what it is taken for where no set helps to decide."""
    return value.plainest() if isinstance(value, Exported) else value


def is_empty(value: Any) -> bool:
    """Whether a variable is missing, or is a matrix with no entries such as MATLAB's []."""
    return value is None or (getattr(value, "shape", None) is not None and 0 in value.shape)


def texts(value: Any) -> list[str]:
    """The strings in a string, a list or an array of them; a blank stands in for anything else."""
    value = resolved(value)
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist()
    entries = [resolved(entry) for entry in (value if isinstance(value, list) else [value])]
    entries = [entry.decode(errors="replace") if isinstance(entry, bytes) else entry for entry in entries]
    return [entry if isinstance(entry, str) else "" for entry in entries]


def is_triangle(value: Any) -> bool:
    """Whether the value is a square matrix with entries on just one side of its diagonal."""
    if getattr(value, "ndim", 0) != 2 or not value.shape[0] == value.shape[1] > 0:
        return False
    # Most full matrices show both sides in their first row and column.
    if not sparse.issparse(value) and value[0, 1:].any() and value[1:, 0].any():
        return False
    rows, columns = value.nonzero()
    return bool(np.any(rows > columns) != np.any(rows < columns))


def shape_of(node: Any) -> Shape | None:
    """The shape of a numeric matrix. None for anything else, or for what cannot be read."""
    if isinstance(node, Deferred) and (node.is_model or not node.is_usable):
        return None
    with suppress(InputError, DamagedFile, AttributeError):  # an unrelated variable may be damaged in any way
        value = matrix_value(node, "A")
        if isinstance(value, int | float | complex):
            return (1, 1)
        shape = tuple(value.shape) or (1,)
        if value.dtype.kind in "biufc" and len(shape) in (1, 2) and all(shape):
            return (shape[0], shape[1] if len(shape) == 2 else 1)
    return None


def matrix_shapes(scope: Tree, wanted: Callable[[str], object] = bool, prefix: str = "") -> dict[str, Shape]:
    """The shapes of the matrices whose dotted names are `wanted`, inside structs too."""
    found: dict[str, Shape] = {}
    for name, node in itertools.islice(scope.items(), _MOST_SEARCHED):
        if wanted(prefix + name) and (shape := shape_of(node)):
            found[prefix + name] = shape
        elif isinstance(node, Mapping) and prefix.count(".") < _DEEPEST_SEARCHED:
            found |= matrix_shapes(node, wanted, f"{prefix}{name}.")
    return found


def _saved_by_scipy(first: Callable[..., Any], name: str) -> Matrix:
    """The COO and DIA layouts of scipy.sparse.save_npz."""
    shape = tuple(int(length) for length in np.ravel(first("shape")))
    check_sides(name, shape)
    if first("offsets") is not None:
        return diagonal_matrix(first("data"), first("offsets"), shape)
    places = (first("row"), first("col")) if first("coords") is None else tuple(first("coords"))
    return sparse.coo_array((first("data"), places), shape=shape)  # this constructor checks every index


def _sparse_group(group: Mapping[str, Any], name: str) -> Matrix:
    """A group with data, indices and indptr, as SciPy, AnnData and h5sparse write them."""

    def first(*keys: str) -> Any:
        return next((resolved(group[key]) for key in keys if key in group), None)

    if {"data", "shape", "format"} <= set(group) and "indptr" not in group:
        return _saved_by_scipy(first, name)
    if not {"data", "indices", "indptr"} <= set(group):
        raise InputError(f"{name} is a struct or group, not a matrix; name the right variable with --var")
    arrays = first("data"), first("indices"), first("indptr")
    count = np.size(arrays[2]) - 1
    shape = first("shape", "h5sparse_shape")
    if shape is None and name[0] not in "AEMK":
        raise InputError(f"the sparse group {name} does not state its size; add an attribute or dataset named shape")
    shape = (count, count) if shape is None else tuple(np.ravel(shape))
    stated = texts(first("format", "encoding-type", "h5sparse_format", "layout"))[0][:3].lower()
    if stated in ("csr", "csc"):
        layouts = [stated]
    else:  # there is a pointer for each row in CSR, and for each column in CSC
        layouts = [key for key, size in zip(("csr", "csc"), shape) if size == count]
    matrix = compressed_matrix(name, layouts[0] if layouts else "csr", shape, *arrays)
    if len(layouts) > 1 and nonzeros(as_matrix(matrix, name) - as_matrix(matrix.T, name)):
        raise InputError(f"the sparse group {name} could be CSR or CSC; add an attribute named format that says which")
    return matrix
