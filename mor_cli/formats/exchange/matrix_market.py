"""Sets of Matrix Market files, one matrix each: name.A, name.B, … or A.mtx, B.mtx, … in a folder."""

import io
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from mor_cli.errors import InputError
from mor_cli.formats.plugin import Format
from mor_cli.formats.text import decoded
from mor_cli.formats.tree import Deferred, Tree, check_declared_size
from mor_cli.models.validation import check_sides

_MEMBER = re.compile(r"(?:(?P<set>.+?)[._-])??(?P<role>[A-EKM](?:_\d+)?|C[pv]|Ts|dt)(?:\.(?:mtx|mm))?", re.IGNORECASE)
_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|inf(?:inity)?|nan)"
_NOT_A_NUMBER = re.compile(rf"(?<!\S)(?!{_NUMBER}(?!\S))\S+", re.IGNORECASE)


def _recognizes(head: bytes) -> bool:
    return decoded(head).lstrip().lower().startswith("%%matrixmarket")


def set_name(path: Path) -> str:
    """What to call the set that `path` belongs to."""
    match = _MEMBER.fullmatch(path.name) if path.is_file() else None
    return (match["set"] or path.resolve().parent.name) if match else path.resolve().name


def set_members(path: Path) -> dict[str, Path]:
    """The files of a set by matrix name. `path` is one of them, their folder, or their common prefix."""
    folder = path if path.is_dir() else path.parent
    sets: dict[str, dict[str, Path]] = {}
    for file in sorted(folder.iterdir()) if folder.is_dir() else []:
        if file.is_file() and (match := _MEMBER.fullmatch(file.name)):
            sets.setdefault(match["set"] or "", {})[match["role"]] = file
    sets = {name: files for name, files in sets.items() if any(map(_is_matrix_market, files.values()))}
    if not path.is_dir():
        return next((files for name, files in sets.items() if path in files.values() or name == path.name), {})
    if len(sets) > 1:
        examples = ", ".join(str(next(iter(files.values()))) for files in sets.values())
        raise InputError(f"the folder holds several Matrix Market sets; give a file of the one you mean: {examples}")
    return next(iter(sets.values()), {})


def _is_matrix_market(path: Path) -> bool:
    with path.open("rb") as file:
        return _recognizes(file.read(256))


def _read(path: Path) -> Tree:
    if members := set_members(path):
        return {role: Deferred(partial(_read_matrix, file)) for role, file in members.items()}
    raise InputError("a Matrix Market file holds one matrix; name the set A.mtx, B.mtx, … or name.A, name.B, …")


def _read_matrix(path: Path) -> Any:
    """SciPy's parser stops silently at the first character it does not know, so the text is checked first."""
    text = decoded(path.read_bytes()).lstrip()
    if not _recognizes(text[:64].encode()):
        raise InputError(f"{path.name} is not a Matrix Market file: it does not start with %%MatrixMarket")
    banner, _, body = text.partition("\n")
    banner = " ".join(["%%MatrixMarket", *banner.lower().split()[1:]]).replace("integer", "real")
    body = re.sub(r"(?m)^[ \t]*(%.*)?(\n|$)", "", body)
    body = body.replace("D", "E").replace("d", "e").replace("+", "")  # Fortran writes 1.0D+00
    if stray := _NOT_A_NUMBER.search(body):
        raise InputError(
            f"{path.name} holds '{stray[0][:40]}' where a number belongs; "
            "numbers need a decimal point and spaces between them"
        )
    sizes, _, entries = body.partition("\n")
    rows, columns, *count = (int(word) for word in sizes.split())
    (check_sides if count else check_declared_size)(path.name, [rows, columns])
    check_declared_size(path.name, [*count], 24)
    lines = entries.rstrip().count("\n") + bool(entries.strip())
    in_a_line = 2 * bool(count) + (2 if "complex" in banner else 0 if "pattern" in banner else 1)
    triangle = rows * (rows + (-1 if "skew" in banner else 1)) // 2
    expected = count[0] if count else rows * columns if "general" in banner else triangle
    if lines != expected or len(entries.split()) != expected * in_a_line:
        raise InputError(
            f"{path.name} should have {expected} lines of {in_a_line} numbers, and has not; "
            "it is truncated or was edited"
        )
    if not expected:
        return scipy.sparse.coo_array((rows, columns)) if count else np.zeros((rows, columns))
    return scipy.io.mmread(io.BytesIO(f"{banner}\n{body}\n".encode()))


MATRIX_MARKET = Format("Matrix Market", (), _read, recognizes=_recognizes)
