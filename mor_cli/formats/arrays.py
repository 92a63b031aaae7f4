"""Files of arrays that are no model: an initial state, or a basis."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mor_cli.formats.assembly.matrices import plainest
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.files import matrix_from
from mor_cli.formats.isolation import isolated
from mor_cli.formats.registry import MATRIX_FILES, MATRIX_MARKET, format_to_read
from mor_cli.formats.tree import DamagedFile, decoding
from mor_cli.linalg.arrays import dense
from mor_cli.models.validation import as_matrix
from mor_cli.runtime.errors import InputError


def read_arrays(path: Path, names: Sequence[str]) -> dict[str, Any]:
    """Those of these variables that the file holds."""

    def read() -> dict[str, Any]:
        if (file_format := format_to_read(path)) in (MATRIX_MARKET, MATRIX_FILES):
            return {}
        tree = file_format.read(path)
        return {name: Variables(tree, tree, {"A": name}).get("A") for name in names if name in tree}

    return dict(_guarded(path, read))


def read_start(path: Path, name: str) -> Any:
    """The variable of this name. With none, the file's x0 and any v0, or else its only array."""
    found = {} if name else read_arrays(path, ("x0", "v0"))
    if not found:
        return _guarded(path, lambda: plainest(matrix_from(path, name or None)))
    halves = {role: dense(as_matrix(values, role)).ravel() for role, values in found.items()}
    if "v0" in halves and len(halves.setdefault("x0", 0 * halves["v0"])) != len(halves["v0"]):
        raise InputError(f"x0 and v0 in {path} differ in size; name one as {path}:x0")
    return np.concatenate([halves[role] for role in ("x0", "v0") if role in halves])


def _guarded(path: Path, read: Callable[[], Any]) -> Any:
    def parsed() -> list[Any]:
        try:
            with decoding(), warnings.catch_warnings(action="ignore"):
                return [read()]
        except DamagedFile as detail:
            raise InputError(f"it is truncated or damaged ({detail}); copy or save it again") from None

    try:
        return isolated(parsed, path.stat().st_size)[0]
    except OSError as problem:
        raise InputError(f"cannot read {path}: {problem.strerror or problem}; check the path") from None
    except InputError as refusal:
        raise InputError(f"cannot read {path}: {str(refusal).removeprefix(f'{path}: ')}") from None
