"""Files of arrays that are no model: an initial state, or a basis."""

import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mor_cli.formats.assembly.matrices import plainest, texts
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.files import matrix_from
from mor_cli.formats.isolation import isolated
from mor_cli.formats.registry import MATRIX_FILES, MATRIX_MARKET, format_to_read
from mor_cli.formats.text import decoded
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


def read_start(path: Path, name: str, rows: Sequence[str] = ()) -> Any:
    """The variable of this name. With none, the file's x0 and any v0, or else its only array.

    If the file names the model's `rows` in another order, the numbers are put in the model's.
    """
    values = _start_as_stored(path, name)
    own = _row_names(path, rows) if rows else []
    if not own or own == list(rows) or len(set(rows)) < len(rows) or np.size(values) % len(own):
        return values
    if sorted(own) != sorted(rows):
        raise InputError(f"{path} names other states than the model does; give both the same names, or none")
    places = {row: place for place, row in enumerate(own)}
    return dense(as_matrix(values, name or "x0")).reshape(-1, len(own))[:, [places[row] for row in rows]].ravel()


def _row_names(path: Path, rows: Sequence[str]) -> list[str]:
    """A file's StateName or DofName. In a text file, its cells that are among the `rows`, if they are as many."""
    if format_to_read(path) not in (MATRIX_MARKET, MATRIX_FILES):
        return list(texts(next(iter(read_arrays(path, ("StateName", "DofName")).values()), None)))
    text, known = decoded(path.read_bytes()), {row for row in rows if not row.isdecimal()}
    for separators in (r"[,;\t\r\n]", r"\s"):
        cells = [cell for each in re.split(separators, text) if (cell := each.strip(' "#')) in known]
        if len(cells) == len(rows):
            return cells
    return []


def _start_as_stored(path: Path, name: str) -> Any:
    found = read_arrays(path, ("v0",) if name == "v0" else ("x0", "v0")) if name in ("", "v0") else {}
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
