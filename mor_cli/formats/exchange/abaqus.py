"""Files named .mtx without a banner: what Abaqus writes for *MATRIX OUTPUT and for substructures, or bare triplets."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from mor_cli.formats.exchange.interpretations import MatrixFile, triplet_interpretations
from mor_cli.formats.exchange.nodal import DIRECTIONS_A_NODE, NodalMatrix
from mor_cli.formats.notes import note
from mor_cli.formats.text import decoded, numbers_in, table_in
from mor_cli.formats.tree import Tree, check_declared_size
from mor_cli.linalg.arrays import Array
from mor_cli.runtime.errors import InputError

_ABAQUS_NAME = re.compile(r"(STIF|MASS|DMPV|DMPS|LOAD)\d*\.mtx", re.IGNORECASE)
_SUBSTRUCTURE_ROLES = {"STIFFNESS": "K", "MASS": "M", "VISCOUS DAMPING": "damping"}
# The memory that the number of a node takes, as a Python string in a list.
_BYTES_A_NODE = 100


def read_without_banner(text: str, name: str) -> Any:
    """The matrix in a .mtx file that is not Matrix Market.

    It holds Abaqus's loads, or its size and then every entry, or a list of entries with 3 or 5 numbers on each line.
    """
    text = re.sub(r"(?m)^[ \t]*(\*\*|%).*", "", text.replace(",", " "))
    if re.search(r"(?i)\*CLOAD", text):
        return _loads(text, name)
    first, _, rest = text.strip().partition("\n")
    if len(first.split()) == 2 and len(rest.split()) == rest.strip().count("\n") + 1:
        rows, columns = numbers_in(first, name).astype(int)
        if len(values := numbers_in(rest, name)) == rows * columns:
            return values.reshape(columns, rows).T
    table = table_in(text, name)
    if table.shape[1] not in (3, 5):
        raise InputError(
            f"{name} is neither Matrix Market (it does not start with %%MatrixMarket) nor a list of entries (3 or 5 "
            "numbers on every line); it is truncated, or was exported otherwise"
        )
    if table.shape[1] == 5:
        places = _whole(table[:, :4], name)
        return NodalMatrix(places[:, :2], places[:, 2:], table[:, 4], name)
    is_first_whole = first.split()[2].isdecimal() and bool(re.search(r"[.eE]", rest))
    if not (options := triplet_interpretations(table, is_first_whole, frozenset())):
        raise InputError(f"{name} has a row or a column that is no whole number from 1 up; export it again")
    if not _ABAQUS_NAME.search(name):
        return MatrixFile(name, options)
    places = _whole(np.insert(table[:, :2], [1, 2], 0, axis=1), name)
    return NodalMatrix(places[:, :2], places[:, 2:], table[:, 2], name, has_nodes=False)


def _loads(text: str, name: str) -> NodalMatrix:
    """The loads of a file, with one input for each *CLOAD. One that says IMAGINARY completes the one before it."""
    entries = []
    case = -1
    for keywords, lines in re.findall(r"(?i)\*CLOAD(.*)\n([^*]*)", text + "\n"):
        is_imaginary = "IMAG" in keywords.upper()
        if not is_imaginary:
            case += 1
        if lines.strip():
            entries.append((table_in(lines, name), max(case, 0), 1j if is_imaginary else 1))
    if not entries or any(table.shape[1] != 3 for table, _, _ in entries):
        raise InputError(f"{name} must list a node, a degree of freedom and a force on each line; export it again")
    rows = _whole(np.vstack([table[:, :2] for table, _, _ in entries]), name)
    cases = np.vstack([np.tile([case, 0], (len(table), 1)) for table, case, _ in entries])
    return NodalMatrix(
        rows, cases, np.concatenate([unit * table[:, 2] for table, _, unit in entries]), name, is_load=True
    )


def _whole(places: Array, name: str) -> Array:
    is_in_range = np.all(np.abs(places) < 2**31) and np.all(
        (places[:, 1::2] >= 0) & (places[:, 1::2] < DIRECTIONS_A_NODE)
    )
    if not (is_in_range and np.array_equal(places, np.floor(places))):
        raise InputError(f"{name} has a row, node or dof that is no whole number in range; export it again")
    return places.astype(np.int64)


def read_substructure(path: Path) -> Tree:
    """The matrices of a substructure, and the names of their rows.

    *USER ELEMENT lists the degrees of freedom of its first node, and then each position at which they change.
    """
    text = decoded(path.read_bytes())
    listed = re.search(r"(?i)\*\* ELEMENT NODES *\n((?:\*\*[-\d, \t]*+\n)++)", text)
    blocks = re.findall(r"(?m)^\*([A-Za-z].*)\n([^*]*)", re.sub(r"(?m)^\*\*.*\n", "", text + "\n"))
    header, layout = next((head, body) for head, body in blocks if head.upper().startswith("USER ELEMENT"))
    count = int(re.findall(r"(?i)NODES\s*=\s*(\d+)", header)[0])
    check_declared_size(path.name, [count], _BYTES_A_NODE)
    nodes = re.findall(r"-?\d+", listed[1]) if listed else list(map(str, range(1, count + 1)))
    if not listed:
        note(f"the file lists no node numbers, so its nodes count from 1 to {count} in the element's order")
    lines = [list(map(int, re.findall(r"\d+", line))) for line in layout.strip().split("\n")]
    starts = {1: lines[0]} | {line[0]: line[1:] for line in lines[1:]}
    names = []
    dofs = lines[0]
    for position, node in enumerate(nodes, 1):
        dofs = starts.get(position, dofs)
        names += [f"{node}:{dof}" for dof in dofs]
    tree: dict[str, Any] = {"DofName": names}
    for head, body in blocks:
        if kind := re.match(r"(?i)MATRIX\s*,\s*TYPE\s*=\s*([A-Z ]*[A-Z])", head):
            role = _SUBSTRUCTURE_ROLES.get(kind[1].upper(), kind[1].lower().replace(" ", "_"))
            tree[role] = _square(numbers_in(body.replace(",", " "), path.name), len(names), kind[1])
    if "structural_damping" in tree and "K" in tree:
        tree["K"] = tree["K"] + 1j * tree.pop("structural_damping")
        note("the structural damping is the imaginary part of K")
    return tree


def _square(values: Array, size: int, kind: str) -> Array:
    """The symmetric matrix whose lower triangle the values list by rows, or the matrix that they list by columns."""
    if len(values) == size * size > 1:
        return values.reshape(size, size).T
    if len(values) != size * (size + 1) // 2:
        raise InputError(
            f"the {kind.lower()} has {len(values)} entries, which is not a matrix of {size} rows; it is truncated"
        )
    matrix = np.zeros((size, size))
    matrix[np.tril_indices(size)] = values
    return matrix + np.tril(matrix, -1).T
