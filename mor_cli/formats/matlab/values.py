"""From the values that scipy.io and mat-io return to a tree."""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from mor_cli.formats import matlab
from mor_cli.formats.tree import MAX_DEPTH, Cells, Deferred, resolved, time_last, too_deep, unusable
from mor_cli.runtime.errors import InputError


class MatlabValues:
    """Converts the values of one file. SciPy cannot see inside objects, so those are read again with mat-io."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._decoded = cache(self._decode)

    def node(self, value: Any, trail: tuple[str, ...]) -> Any:
        """The tree's node for a value. `trail` leads to it from the top of the file, with list positions from 1."""
        name = ".".join(trail)
        kind = type(value).__name__
        if len(trail) > MAX_DEPTH:
            return too_deep(name)
        if sparse.issparse(value) or isinstance(value, str):
            return value
        if kind == "MatlabOpaque" and isinstance(value, np.ndarray):
            return self.opaque(opaque_names(value)[1], trail)
        if kind == "MatlabOpaque":
            return matlab.objects.object_node(name, value.classname, partial(self._fields, value.properties, trail))
        if kind == "MatlabObject":
            return matlab.objects.object_node(name, value.classname, partial(self.node, np.asarray(value), trail))
        if kind == "MatlabFunction" or not isinstance(value, np.ndarray):
            return unusable(f"{name} is not a matrix; name the right variable with --var")
        if value.dtype.names:
            records = value.ravel(order="F")
            if len(records) == 1:
                return self._fields(dict(zip(value.dtype.names, records[0])), trail)
            return [self.node(records[k : k + 1], (*trail, str(k + 1))) for k in range(len(records))]
        if value.dtype.kind == "O":
            entries = enumerate(value.ravel(order="F"), 1)
            return Cells((self.node(entry, (*trail, str(k))) for k, entry in entries), value.shape)
        if value.dtype.kind in "UT":
            texts = [str(text).rstrip() for text in value.ravel(order="F")]
            return texts if len(texts) > 1 else "".join(texts)
        return time_last(value)

    def opaque(self, classname: str, trail: tuple[str, ...]) -> Deferred:
        """The node for an object that SciPy could not decode. mat-io reads it when it is used."""
        if classname == "string":
            return Deferred(partial(self._follow, trail))
        placeholder = matlab.objects.object_node(".".join(trail), classname, dict)
        return replace(placeholder, load=partial(self._follow, trail)) if placeholder.is_usable else placeholder

    def _fields(self, fields: dict[str, Any], trail: tuple[str, ...]) -> dict[str, Any]:
        return {key: self.node(value, (*trail, key)) for key, value in fields.items()}

    def _follow(self, trail: tuple[str, ...]) -> Any:
        node = self._decoded(trail[0])
        for key in trail[1:]:
            node = resolved(node)
            node = node[int(key) - 1] if isinstance(node, list) else node[key]
        return node

    def _decode(self, variable: str) -> Any:
        matio = mat_io(f"{variable} is a MATLAB object, and reading it")
        found = matio.load_from_mat(str(self._path), variable_names=[variable])
        return self.node(found[variable], (variable,))


def mat_io(purpose: str) -> Any:
    """The package mat-io, which is installed with mor only where it has a wheel. A refusal names the `purpose`."""
    try:
        import matio
    except ImportError:
        raise InputError(
            f"{purpose} needs the package mat-io; run `pip install mat-io`, which needs a C compiler on this "
            "platform, or use plain matrices: in MATLAB, [A,B,C,D] = ssdata(sys)"
        ) from None
    return matio


def opaque_names(value: Any) -> tuple[str, str]:
    """The variable name (empty if SciPy has already taken it) and the class name of an undecoded object."""
    record = value.ravel()[0]
    texts = [
        entry.decode() if isinstance(entry, bytes) else entry for entry in record if isinstance(entry, bytes | str)
    ]
    return (texts[0] if len(texts) > 2 else ""), texts[-1]
