"""Reading the pickles that numpy.savez makes of sparse matrices, without running any of them.

The unpickler resolves a short list of names, and to inert stand-ins rather than to NumPy or SciPy: even
ndarray and dtype can be made to follow forged pointers. Real arrays are then built from the checked contents.
"""

import pickle
import re
from typing import IO, Any

import numpy as np
from scipy import sparse

from mor_cli.formats.tree import MAX_DEPTH, compressed_matrix, diagonal_matrix
from mor_cli.models.validation import check_sides
from mor_cli.runtime.errors import InputError

_SPARSE_CLASS = re.compile(r"(csr|csc|coo|dia|lil|dok|bsr)_(matrix|array)")
_NUMPY_NAMES = ("_reconstruct", "ndarray", "dtype", "scalar", "_frombuffer")


class _StandIn(dict[Any, Any]):
    """Records how the pickle would have built an object of the kind `kind`."""

    kind = ""
    arguments: tuple[Any, ...] = ()
    state: Any = None
    __hash__ = object.__hash__  # type: ignore[assignment]  # NumPy integers occur as the keys of a DOK matrix

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Unpickler(pickle.Unpickler):
    def __init__(self, stream: IO[bytes], name: str) -> None:
        super().__init__(stream)
        self._name = name

    def find_class(self, module: str, name: str) -> Any:
        is_numpy = re.fullmatch(r"numpy(\._?core\.(multiarray|numeric))?", module) and name in _NUMPY_NAMES
        if is_numpy or (re.fullmatch(r"scipy\.sparse(\.\w+)?", module) and _SPARSE_CLASS.fullmatch(name)):
            return type(name, (_StandIn,), {"kind": name})
        if (module, name) in (("copyreg", "_reconstructor"), ("builtins", "dict")):  # how a DOK matrix is stored
            return type(name, (_StandIn,), {"kind": name})
        raise _refusal(self._name, f"{module}.{name}")


def read_pickled_array(stream: IO[bytes], name: str) -> Any:
    """The array, sparse matrix or list of them that a pickle holds. Anything else is refused."""
    return _rebuilt(_Unpickler(stream, name).load(), name, 0)


def _refusal(name: str, what: str) -> InputError:
    return InputError(
        f"{name} is a pickle of {what}, which is not loaded because pickles can run code; "
        "save plain arrays or SciPy sparse matrices"
    )


def _rebuilt(value: Any, name: str, depth: int) -> Any:
    """The real object for which a stand-in has recorded the recipe."""
    if value is None or isinstance(value, int | float | str):
        return value
    if not isinstance(value, _StandIn | list | tuple) or depth > MAX_DEPTH:
        raise _refusal(name, f"a {type(value).__name__}")
    if not isinstance(value, _StandIn):
        return [_rebuilt(entry, name, depth + 1) for entry in value]
    if value.kind == "_reconstructor" and getattr(value.arguments[0], "kind", "").startswith("dok_"):
        value.kind = value.arguments[0].kind
        value.update(value.arguments[2])
    if value.kind == "scalar":
        return np.frombuffer(value.arguments[1], _dtype(value.arguments[0], name))[0]
    if value.kind == "_frombuffer":
        data, dtype, shape, order = value.arguments
    elif value.kind == "_reconstruct":
        shape, dtype, is_fortran, data = value.state[-4:]
        order = "F" if is_fortran else "C"
    elif _SPARSE_CLASS.fullmatch(value.kind):
        return _sparse(value, name, depth + 1)
    else:
        raise _refusal(name, value.kind)
    if isinstance(data, list):
        entries = _rebuilt(data, name, depth + 1)
        return entries if shape else entries[0]
    return np.frombuffer(data, _dtype(dtype, name)).reshape(shape, order=order)


def _dtype(dtype: _StandIn, name: str) -> np.dtype[Any]:
    if not re.fullmatch(r"[biufc]\d+", dtype.arguments[0]):
        raise _refusal(name, f"an array of type {dtype.arguments[0]}")
    return np.dtype(dtype.arguments[0]).newbyteorder(dtype.state[1])


def _sparse(matrix: _StandIn, name: str, depth: int) -> Any:
    """A SciPy sparse matrix, rebuilt from the pickled fields of any of its layouts."""

    def field(key: str) -> Any:
        return _rebuilt(matrix.state[key], name, depth)

    layout = matrix.kind[:3]
    shape = tuple(int(length) for length in field("_shape"))
    check_sides(name, shape)
    if layout in ("csr", "csc"):
        return compressed_matrix(name, layout, shape, field("data"), field("indices"), field("indptr"))
    if layout == "lil":
        pointers = np.cumsum([0, *map(len, field("rows"))])
        return compressed_matrix(
            name, "csr", shape, np.concatenate(field("data")), np.concatenate(field("rows")), pointers
        )
    if layout == "bsr":
        blocks = field("data")
        pattern = compressed_matrix(
            name, "csr", np.floor_divide(shape, blocks.shape[1:]), blocks[:, 0, 0], field("indices"), field("indptr")
        )
        return sparse.bsr_array((blocks[: pattern.nnz], pattern.indices, pattern.indptr), shape=shape)
    if layout == "dia":
        return diagonal_matrix(field("data"), field("offsets"), shape)
    if layout == "dok":
        entries = matrix.state.get("_dict") or matrix
        values = np.array(_rebuilt(list(entries.values()), name, depth))
        places = list(np.array(_rebuilt(list(entries), name, depth), int).reshape(-1, 2).T)
    else:
        values = field("data")
        places = field("coords") if "coords" in matrix.state else [field("row"), field("col")]
    return sparse.coo_array((values, tuple(places)), shape=shape)  # this constructor checks every index
