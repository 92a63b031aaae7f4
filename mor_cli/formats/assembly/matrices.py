"""The value of one variable as a matrix, or as one matrix for each time step."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from mor_cli.errors import InputError
from mor_cli.formats.exchange.interpretations import MatrixFile, Unsized
from mor_cli.formats.notes import note
from mor_cli.formats.tree import compressed_matrix, diagonal_matrix, resolved
from mor_cli.linalg.arrays import Matrix, nonzeros
from mor_cli.models.validation import as_matrix, check_sides


def matrix_value(value: Any, name: str) -> Any:
    """A matrix, a list of matrices by time step, or None. Shapes are left for the model types to check."""
    value = plainest(resolved(value))
    if isinstance(value, Mapping):
        return _sparse_group(value, name)
    if isinstance(value, list) or getattr(value, "ndim", 0) == 3:
        return [matrix_value(step, f"{name}_{k}") for k, step in enumerate(value)] or None
    return value


def plainest(value: Any) -> Any:
    """A file's reading where no set helps to decide: the first that its own numbers do not speak against."""
    if not isinstance(value, MatrixFile):
        return value
    first, chosen = value.options[0], min(value.options, key=lambda option: option.is_odd)
    if "decimal-comma" in value.options[-1].answers and np.size(value.options[-1].value) == 1:
        chosen = value.options[-1]
    elif chosen is not first:
        note(f"by how its numbers are written, {value.name} is {' and '.join(sorted(chosen.answers - first.answers))}")
    return chosen.value.sized(0, 0) if isinstance(chosen.value, Unsized) else chosen.value


def is_empty(value: Any) -> bool:
    return value is None or (getattr(value, "shape", None) is not None and 0 in value.shape)


def texts(value: Any) -> list[str]:
    """The strings in a string, a list or an array of them; a blank stands in for anything else."""
    value = resolved(value)
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist()
    entries = [resolved(entry) for entry in (value if isinstance(value, list) else [value])]
    entries = [entry.decode(errors="replace") if isinstance(entry, bytes) else entry for entry in entries]
    return [entry if isinstance(entry, str) else "" for entry in entries]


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
    layouts = (
        [stated] if stated in ("csr", "csc") else [key for key, size in zip(("csr", "csc"), shape) if size == count]
    )
    matrix = compressed_matrix(name, layouts[0] if layouts else "csr", shape, *arrays)
    if len(layouts) > 1 and nonzeros(as_matrix(matrix, name) - as_matrix(matrix.T, name)):
        raise InputError(f"the sparse group {name} could be CSR or CSC; add an attribute named format that says which")
    return matrix
