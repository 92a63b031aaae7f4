"""A structure as Nastran DMIG cards in large fields."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from mor_cli.exports import Export, ExportJob, Written
from mor_cli.exports.block_form import LARGEST_EXPORT
from mor_cli.exports.names import printable, signals
from mor_cli.formats.assembly.model import model_from_variables
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.nastran.dmig import matrices_in
from mor_cli.linalg.arrays import Array, dense, is_hermitian, nonzeros
from mor_cli.models.mechanical import mechanical_form
from mor_cli.models.sampling import seconds_in
from mor_cli.models.systems import StateSpace
from mor_cli.options.reading import Reading
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.phrases import listed

# A grid point or scalar point, and its component, which is 0 for a scalar point.
Point = tuple[int, int]

# The header card's codes for the form of a matrix, and for the type of its entries.
_SQUARE, _SYMMETRIC, _RECTANGULAR = 1, 6, 9
_REAL_DOUBLE = 2
# Scalar points start at a round number above every node, so that they are unlikely to meet the rest of a mesh.
_FIRST_SCALAR_POINT = 9_000_001
# Sixteen columns hold eleven digits of a negative number.
_ROUNDING = 5e-11


def _require(job: ExportJob) -> None:
    if mechanical_form(job.model) is None:
        raise InputError(
            "DMIG cards hold M, damping and K, and the model is not given by those; write a .mat or .fmu file"
        )


def _write(job: ExportJob) -> dict[str, str]:
    """The DMIG cards of a structure's matrices, loads and outputs, with time in seconds."""
    structure = mechanical_form(job.model)
    assert structure is not None
    if structure.size > LARGEST_EXPORT:
        raise InputError(f"an export takes up to {LARGEST_EXPORT} degrees of freedom; use `mor reduce`")
    structure = structure.with_explicit_damping()
    unit = seconds_in(job.model.time_unit)
    structure = structure._replace(M=structure.M * unit**2, damping=structure.damping * unit, Cv=structure.Cv * unit)
    names = getattr(job.model, "dof_names", ()) or ("",) * structure.size
    points = _points(names, job.warnings)
    remarks = [
        *job.about,
        "Select the matrices with K2GG = KAAX, M2GG = MAAX and B2GG = BAAX; if unsymmetric, with K2PP, M2PP and B2PP.",
    ]
    for label, side in zip(("Column {} of PAX is the load of", "Column {} of CPAX and CVAX gives"), signals(job.model)):
        for column, (name, signal_unit) in enumerate(side, 1):
            described = f"{name} [{signal_unit}]" if signal_unit else name
            remarks.append(f"{label.format(column)} {described}.")
    for (node, component), name in zip(points, names):
        if name and not component:
            remarks.append(f"Scalar point {node} is {name}.")
    lines = [f"$ {printable(line)}" for line in remarks]
    lines += [f"SPOINT  {node:8d}" for node, component in points if not component]
    square = {"KAAX": structure.K, "MAAX": structure.M, "BAAX": structure.damping}
    # A matrix of zeros is left out, unless a reader needs it to find a stiffness, the inputs or the outputs.
    required = {"KAAX", "PAX"} if structure.Cv.any() else {"KAAX", "PAX", "CPAX"}
    for name, matrix in {**square, "PAX": structure.B, "CPAX": structure.Cp.T, "CVAX": structure.Cv.T}.items():
        form = _RECTANGULAR
        if name in square:
            form = _SYMMETRIC if is_hermitian(dense(matrix)) else _SQUARE
        if nonzeros(matrix) or name in required:
            lines += _cards(name, dense(matrix), points, form)
    if structure.D.any():
        job.warnings.append("DMIG cards cannot hold D, the outputs' direct share of the loads; it is in a comment")
        lines += [f"$ D({i + 1},{j + 1}) = {float(structure.D[i, j])!r}" for i, j in zip(*np.nonzero(structure.D))]
    return {"": "\n".join([*lines, ""])}


def _points(names: tuple[str, ...], warnings: list[str]) -> list[Point]:
    """The point of each degree of freedom. A name NODE:DIRECTION gives it, if no other has that name.

    Any other degree of freedom becomes a new scalar point. So does NODE:0 if that node is a grid point too.
    """
    named = [
        (int(found[1]), int(found[2])) if (found := re.fullmatch(r"(\d{1,8}):([0-6])", name)) else None
        for name in names
    ]
    counts = Counter(point for point in named if point and point[0])
    grids = {node for node, component in counts if component}
    used = {node for node, _ in counts}
    own = {point for point, count in counts.items() if count == 1 and (point[1] or point[0] not in grids)}
    if repeated := [f"{node}:{component}" for node, component in counts if (node, component) not in own]:
        warnings.append(
            f"several degrees of freedom share the name {listed(repeated)}, as the inner nodes of a beam or a shell "
            "do; each became a scalar point, which you must connect yourself"
        )
    free = (number for number in range(_FIRST_SCALAR_POINT, 10**8) if number not in used)
    return [point if point in own else (next(free), 0) for point in named]


def _read(contents: Mapping[str, bytes], job: ExportJob) -> Written:
    """The structure that the cards hold, as `mor` reads any such file."""
    tree = matrices_in(contents[""].decode())
    model = model_from_variables(Variables(tree, tree, {}), Reading())
    assert isinstance(model, StateSpace)
    return Written(model, rounding=_ROUNDING)


def _cards(name: str, matrix: Array, points: list[Point], form: int) -> Iterator[str]:
    """The header card of a matrix, and the cards of its nonzero entries by columns; of one triangle if symmetric."""
    count = f"{matrix.shape[1]:8d}" if form == _RECTANGULAR else ""
    yield f"DMIG    {name:8}{0:8d}{form:8d}{_REAL_DOUBLE:8d}{0:8d}{'':16}{count}".rstrip()
    for k, column in enumerate((np.tril(matrix) if form == _SYMMETRIC else matrix).T):
        node, component = (k + 1, 0) if form == _RECTANGULAR else points[k]
        if column.any():
            yield f"DMIG*   {name:16}{node:16d}{component:16d}"
        for row in np.flatnonzero(column):
            yield f"*       {points[row][0]:16d}{points[row][1]:16d}{_real(column[row]):>16}"


def _real(value: float) -> str:
    """The number with as many digits as sixteen columns hold."""
    texts = (re.sub(r"e([-+])0?", r"D\1", f"{value:.{digits}e}") for digits in range(12, 6, -1))
    return next(text for text in texts if len(text) <= 16)


EXPORT = Export("Nastran DMIG", (".pch",), _write, _require, is_second_order=True, read=_read)
