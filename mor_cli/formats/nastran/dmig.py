"""DMIG cards in small, large or free fields, as in a punch file."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mor_cli.formats.exchange.nodal import NodalMatrix
from mor_cli.formats.nastran.bulk_data import INCLUDES, Card, real, sections
from mor_cli.formats.nastran.case_control import model_of
from mor_cli.formats.nastran.names import with_roles
from mor_cli.formats.tree import Tree
from mor_cli.runtime.errors import InputError

# Nastran's numbers for the forms of a matrix. Of its types of numbers, 1 and 2 are real, and 3 and 4 complex.
_SQUARE, _SYMMETRIC = 1, 6
_FIRST_COMPLEX_TYPE = 3


def read_bulk_data(path: Path, answers: Sequence[str] = ("matrices",)) -> Tree:
    """The model of a deck. With the answer `matrices`, as where --var takes one from a file, the DMIG cards alone."""
    return matrices_in(INCLUDES.text(path), is_deck="matrices" not in answers)


def bulk_data_files(path: Path) -> list[Path]:
    """The file and all that it includes, as far as they can be read."""
    return INCLUDES.files(path)


def matrices_in(text: str, is_deck: bool = True) -> Tree:
    """The DMIG matrices by their names and by their roles. If the text `is_deck`, its other cards act on them."""
    control, cards = sections(text)
    matrices = _matrices([card for card in cards if card.name == "DMIG"])
    tree = model_of(matrices, control, cards) if is_deck else with_roles(matrices)
    return {**tree, **_remarks(text)}


def _matrices(cards: list[Card]) -> dict[str, NodalMatrix]:
    """A matrix has one card with GJ = 0 for its form and type, and one for each column: GJ, CJ, then G, C, A, B."""
    headers: dict[str, list[str]] = {}
    entries: dict[str, list[tuple[int, int, int, int, float, float]]] = {}
    for _, (name, *fields), line in cards:
        try:
            if fields[0] == "0":
                if name in headers:
                    raise InputError(f"it has two DMIG matrices named {name}, as two parts would; give one part's file")
                headers[name] = [str(int(field or 0)) for field in (*fields[:5], fields[6])]
                continue
            for node, dof, first, second in zip(*[iter(fields[3:])] * 4):
                if node:
                    places = int(node), int(dof or 0), int(fields[0]), int(fields[1] or 0)
                    entries.setdefault(name, []).append((*places, real(first), real(second)))
                elif dof or first or second:
                    raise InputError(f"the DMIG card at line {line} has an entry with no grid point; count its fields")
        except ValueError as problem:
            raise InputError(
                f"the DMIG card at line {line} has a field that is no number ({problem}); mend it"
            ) from None
    if missing := sorted(set(entries) - set(headers)):
        raise InputError(f"the DMIG matrix {missing[0]} has no header card; add the one with 0 in its third field")
    if not headers:
        raise InputError("it has no DMIG cards; punch the matrices, as with EXTSEOUT(DMIGPCH), or export them as OP4")
    return {name: _matrix(name, header, np.reshape(entries.get(name, []), (-1, 6))) for name, header in headers.items()}


def _remarks(text: str) -> Tree:
    """The names and the D that mor's own files keep in comments. Their time is in seconds."""
    inputs, outputs = (
        re.findall(rf"(?m)^\$ Column \d+ of {label} (.*)\.\s*$", text)
        for label in ("PAX is the load of", "CPAX and CVAX gives")
    )
    D = np.zeros((len(outputs), len(inputs)))
    if not D.size:
        return {}
    for row, column, value in re.findall(r"(?m)^\$ D\((\d+),(\d+)\) = (\S+)", text):
        D[int(row) - 1, int(column) - 1] = float(value)
    names = {"InputName": inputs, "OutputName": outputs, "TimeUnit": "seconds"}
    return {**names, "D": D} if D.any() else names


def _matrix(name: str, header: list[str], table: np.ndarray) -> NodalMatrix:
    """One matrix from its header and its table of entries. A symmetric one gets both of its triangles."""
    _, form, number_type, _, polar_flag, column_count = map(int, header)
    places = table[:, :4].astype(np.int64)
    first = table[:, 4]
    second = table[:, 5]
    if number_type < _FIRST_COMPLEX_TYPE:
        values = first
    elif polar_flag > 0:
        values = first * np.exp(1j * np.radians(second))
    else:
        values = first + 1j * second
    matrix = NodalMatrix(
        places[:, :2], places[:, 2:], values, name, is_load=form not in (_SQUARE, _SYMMETRIC), may_be_half=False
    )
    # Columns that are numbered within the header's count keep their places, empty ones too.
    if matrix.is_load and not places[:, 3].any() and places[:, 2].max(initial=1) <= column_count:
        return replace(matrix, cases=column_count)
    if form != _SYMMETRIC:
        return matrix
    # Each entry may stand on either side of the diagonal. One that stands on both counts once.
    both = np.vstack([places, places[:, [2, 3, 0, 1]]])
    both, chosen = np.unique(both, axis=0, return_index=True)
    return replace(matrix, rows=both[:, :2], columns=both[:, 2:], values=np.tile(values, 2)[chosen])
