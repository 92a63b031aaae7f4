"""A structure as Nastran DMIG cards in large fields."""

import re
from collections.abc import Iterator

import numpy as np

from mor_cli.errors import InputError
from mor_cli.exports.block_form import LARGEST_EXPORT
from mor_cli.exports.names import printable, signals
from mor_cli.exports.plugin import Export, ExportJob
from mor_cli.linalg.arrays import Array, dense, is_hermitian
from mor_cli.models.mechanical import mechanical_form

# A grid point or scalar point, and its component, which is 0 for a scalar point.
Point = tuple[int, int]

_SQUARE, _SYMMETRIC, _RECTANGULAR, _REAL_DOUBLE = 1, 6, 9, 2
# Scalar points start at a round number above every node, so that they are unlikely to meet the rest of a mesh.
_FIRST_SCALAR_POINT = 9_000_001


def _require(job: ExportJob) -> None:
    if mechanical_form(job.model) is None:
        raise InputError(
            "DMIG cards hold M, damping and K, and the model is not given by those; write a .mat or .fmu file"
        )


def _write(job: ExportJob) -> dict[str, str]:
    structure = mechanical_form(job.model)
    assert structure is not None
    if structure.size > LARGEST_EXPORT:
        raise InputError(f"an export takes up to {LARGEST_EXPORT} degrees of freedom; use `mor reduce`")
    structure = structure.with_explicit_damping()
    points = _points(getattr(job.model, "dof_names", ()) or ("",) * structure.size)
    remarks = [
        *job.about,
        "Select the matrices with K2GG = KAAX, M2GG = MAAX and B2GG = BAAX; if unsymmetric, with K2PP, M2PP and B2PP.",
    ]
    for label, side in zip(("Column {} of PAX is the load of", "Column {} of CPAX and CVAX gives"), signals(job.model)):
        remarks += [f"{label.format(k + 1)} {signal.name}." for k, signal in enumerate(side)]
    lines = [f"$ {printable(line)}" for line in remarks]
    lines += [f"SPOINT  {node:8d}" for node, component in points if not component]
    square = {"KAAX": structure.K, "MAAX": structure.M, "BAAX": structure.damping}
    for name, matrix in square.items():
        lines += _cards(name, dense(matrix), points, _SYMMETRIC if is_hermitian(dense(matrix)) else _SQUARE)
    for name, matrix in {"PAX": structure.B, "CPAX": structure.Cp.T, "CVAX": structure.Cv.T}.items():
        lines += _cards(name, matrix, points, _RECTANGULAR)
    if structure.D.any():
        job.warnings.append("DMIG cards cannot hold D, the outputs' direct share of the loads; it is in a comment")
        lines += [f"$ D({i + 1},{j + 1}) = {float(structure.D[i, j])!r}" for i, j in zip(*np.nonzero(structure.D))]
    return {"": "\n".join([*lines, ""])}


def _points(names: tuple[str, ...]) -> list[Point]:
    """NODE:DIRECTION stays that. Any other degree of freedom becomes a scalar point."""
    named = [re.fullmatch(r"(\d{1,8}):([0-6])", name) for name in names]
    used = {int(found[1]) for found in named if found}
    free = (number for number in range(_FIRST_SCALAR_POINT, 10**8) if number not in used)
    return [(int(found[1]), int(found[2])) if found else (next(free), 0) for found in named]


def _cards(name: str, matrix: Array, points: list[Point], form: int) -> Iterator[str]:
    if not matrix.any():
        return
    count = f"{matrix.shape[1]:8d}" if form == _RECTANGULAR else ""
    yield f"DMIG    {name:8}{0:8d}{form:8d}{_REAL_DOUBLE:8d}{0:8d}{'':16}{count}".rstrip()
    for k, column in enumerate((np.tril(matrix) if form == _SYMMETRIC else matrix).T):
        node, component = (k + 1, 0) if form == _RECTANGULAR else points[k]
        if column.any():
            yield f"DMIG*   {name:16}{node:16d}{component:16d}"
        for row in np.flatnonzero(column):
            yield f"*       {points[row][0]:16d}{points[row][1]:16d}{_real(column[row]):>16}"


def _real(value: float) -> str:
    """With as many digits as sixteen columns hold."""
    texts = (re.sub(r"e([-+])0?", r"D\1", f"{value:.{digits}e}") for digits in range(12, 6, -1))
    return next(text for text in texts if len(text) <= 16)


EXPORT = Export("Nastran DMIG", (".pch",), _write, _require, is_second_order=True)
