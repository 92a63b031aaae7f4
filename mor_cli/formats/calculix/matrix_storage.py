"""job.sti, job.mas and job.dof from *FREQUENCY; or the conductivity job.con and the heat capacity job.sph."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import sparse

from mor_cli.formats.answers import SOLVER_ANSWERS, WEDGE_ANSWERS, refuse_answers
from mor_cli.formats.calculix.input_deck import INCLUDES, Deck, read_deck
from mor_cli.formats.calculix.nodes import Nodes
from mor_cli.formats.exchange.conductivity import conductivity
from mor_cli.formats.exchange.triangles import mirrored
from mor_cli.formats.notes import note
from mor_cli.formats.text import decoded, table_in
from mor_cli.formats.tree import NODES, Tree
from mor_cli.linalg.arrays import Array, Matrix
from mor_cli.runtime.errors import InputError

_STRUCTURE, _HEAT = (".sti", ".mas"), (".con", ".sph")
# CalculiX expands axisymmetric elements into a wedge of 2 degrees, and its loads are those on the whole ring.
_WEDGES = 180
# In a plane mesh, the two elements at an edge have 13 nodes at most, and an irregular corner adds a few.
_MOST_NODES_AT_A_PLANE_EDGE = 16
_SAMPLED_ROWS = 200


def calculix_files(path: Path) -> list[Path]:
    """The matrices, the names of their rows, and the deck with all that it includes."""
    own = [file for suffix in (*_suffixes(path), ".dof") if (file := path.with_suffix(suffix)).is_file()]
    deck = path.with_suffix(".inp")
    return own + INCLUDES.files(deck) if deck.is_file() else own


def _suffixes(path: Path) -> tuple[str, str]:
    if path.suffix == ".dof" and not path.with_suffix(".sti").is_file() and path.with_suffix(".con").is_file():
        return _HEAT
    return _HEAT if path.suffix in _HEAT else _STRUCTURE


def read_calculix(path: Path, answers: Sequence[str] = ()) -> Tree:
    """K and M, or for heat A and E, with the names of their rows. `answers` are those of --read-as.

    Each file of a matrix lists its upper triangle as row, column and value. job.dof names each row node.direction.
    """
    files = [path.with_suffix(suffix) for suffix in _suffixes(path)]
    is_thermal = _suffixes(path) is _HEAT
    deck = read_deck(path.with_suffix(".inp")) if path.with_suffix(".inp").is_file() else None
    if deck:
        _require_procedure(deck, is_thermal)
    if missing := [file.name for file in files if not file.is_file()]:
        raise InputError(
            f"{missing[0]} is not beside it; CalculiX writes the {files[0].suffix}, {files[1].suffix} and .dof files "
            "together, from a *FREQUENCY step or a transient *HEAT TRANSFER step"
        )
    if not is_thermal:
        refuse_answers(answers, SOLVER_ANSWERS, "these are not the thermal matrices .con and .sph")
    dofs = path.with_suffix(".dof")
    names = decoded(dofs.read_bytes()).replace(".", ":").split() if dofs.is_file() else []
    tables = [table_in(decoded(file.read_bytes()), file.name) for file in files]
    size = len(names) or int(tables[0][:, 0].max())
    K, M = (_matrix(table, size, file.name) for table, file in zip(tables, files))
    if _is_wedge(K, names, deck, answers, path):
        note(f"the matrices are those of an axisymmetric wedge of 2°, and were scaled by {_WEDGES} to the whole ring")
        K, M = _WEDGES * K, _WEDGES * M
    labels = {"DofName": names, NODES: Nodes(names, deck)}
    if is_thermal:
        K = conductivity(K, M, answers, files[0].name, deck.time_increment if deck else None)
        return {**labels, "A": -K, "E": M, "DofName": names or [str(row + 1) for row in range(size)]}
    if deck and deck.is_damped:
        note(f"CalculiX stores no damping, so that of {deck.name} is not in the model; --rayleigh adds some")
    return {**labels, "K": K, "M": M}


def _require_procedure(deck: Deck, is_thermal: bool) -> None:
    """Other steps store other matrices under these names: a stress stiffness, or a sum of K and M."""
    wanted = "HEAT TRANSFER" if is_thermal else "FREQUENCY"
    if deck.procedure and deck.procedure.keyword != wanted.replace(" ", ""):
        raise InputError(
            f"by {deck.name}, the matrices were last stored by a *{deck.procedure.keyword[:40]} step, so these files "
            f"hold other ones, or are from an earlier run; store them with *{wanted}, SOLVER=MATRIXSTORAGE"
        )


def _matrix(table: Array, size: int, name: str) -> Matrix:
    last = table[:, :2].max(initial=0)
    if last == 2 * size and table.shape[1] == 3:
        raise InputError(
            f"{name} has twice as many rows as the .dof file, as with cyclic symmetry. It then holds one nodal "
            "diameter, and a load at a node excites them all; export the whole body without *CYCLIC SYMMETRY MODEL"
        )
    if table.shape[1] != 3 or table[:, :2].min() < 1 or last != size or size > len(table):
        raise InputError(f"{name} does not hold a matrix of {size} rows; it is truncated, or from another run")
    rows, columns = table[:, :2].astype(np.int64).T - 1
    return mirrored(sparse.coo_array((table[:, 2], (rows, columns)), shape=(size, size)), "symmetric", name)


def _is_wedge(stiffness: Matrix, names: list[str], deck: Deck | None, answers: Sequence[str], path: Path) -> bool:
    """Whether the matrices are those of a wedge of an axisymmetric body: by --read-as, by the deck, or by the mesh."""
    if WEDGE_ANSWERS.keys() & set(answers):
        return "wedge" in answers
    if deck:
        return deck.is_axisymmetric
    has_third_direction = any(name.endswith(":3") for name in names)
    rows_of_a_node = 1 if _suffixes(path) is _HEAT else 2
    if has_third_direction or len(set(names)) < len(names) or _is_solid(stiffness, rows_of_a_node):
        return False
    raise InputError(
        f"its mesh may be plane, and without {path.stem}.inp nothing says whether it is axisymmetric. Put the deck "
        f"beside it; or say --read-as wedge for CAX elements, whose matrices are 1/{_WEDGES} of the ring's, and "
        "--read-as no-wedge for any other"
    )


def _is_solid(matrix: Matrix, rows_of_a_node: int) -> bool:
    """Whether two nodes have more neighbours in common than they can have in a plane mesh."""
    pattern = sparse.csr_array(matrix != 0).astype(np.int32)
    sampled = np.unique(np.linspace(0, pattern.shape[0] - 1, _SAMPLED_ROWS).astype(int))
    shared = sparse.coo_array(pattern[sampled] @ pattern)
    of_other_nodes = np.abs(sampled[shared.row] - shared.col) >= rows_of_a_node
    return bool(shared.data[of_other_nodes].max(initial=0) > _MOST_NODES_AT_A_PLANE_EDGE * rows_of_a_node)
