"""The assembled matrices in ANSYS's binary .full file, as its sparse solver writes them."""

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from mor_cli.formats.answers import SOLVER_ANSWERS, refuse_answers
from mor_cli.formats.exchange.conductivity import conductivity
from mor_cli.formats.exchange.triangles import mirrored
from mor_cli.formats.notes import leave_out, note
from mor_cli.formats.tree import Tree, check_declared_size
from mor_cli.linalg.arrays import Array, Matrix
from mor_cli.runtime.errors import InputError

# Places in the file's own header. A pointer counts words of four bytes, and has a low and a high one.
_KIND, _EQUATIONS, _ANALYSIS, _IS_LUMPED, _IS_UNSYMMETRIC, _CONSTRAINTS = 0, 1, 4, 10, 13, 20
_MATRICES = {"K": 18, "M": 26, "damping": 28}
_DOFS, _LOADS, _IMAGINARY_LOADS = 35, 37, 24
# The kind of file that the sparse solver writes.
_SYMBOLIC = -4
# The number of a temperature among the directions of a node.
_TEMPERATURE = 20
# The analyses, by their numbers in ANTYPE, whose matrices may be others than their names say (see HBMAT's notes).
_BUCKLING = 1
_COMBINING = {3: "harmonic", 4: "transient"}
# The flags of a record.
_BITS, _WINDOWS, _ZLIB, _SHORT, _WHOLE = (1 << bit for bit in range(27, 32))
_WAY_OUT = "in Mechanical APDL, export K and M with HBMAT in ASCII, or with *SMAT and *EXPORT in MMF"


def read_full(path: Path, answers: Sequence[str] = ()) -> Tree:
    """The matrices, the load and the names of the rows. `answers` are those of --read-as.

    The file gives a held degree of freedom a negative number, and those are dropped.
    """
    words = np.fromfile(path, "<i4")
    _, header, directions, nodes = islice(_records(words, 0), 4)
    if header[_KIND] != _SYMBOLIC:
        raise InputError(f"it was written by ANSYS's frontal solver, whose layout is not read; {_WAY_OUT}")
    if header[_CONSTRAINTS]:
        raise InputError(f"its {header[_CONSTRAINTS]} constraint equations are not applied to its matrices; {_WAY_OUT}")
    if header[_ANALYSIS] == _BUCKLING:
        raise InputError(
            "it is from a buckling analysis, which stores the stress stiffness in place of the mass; run a modal one"
        )

    def at(place: int) -> Iterator[Array] | None:
        position = int(header[place]) % 2**32 + int(header[place + 1]) * 2**32
        return _records(words, position) if position else None

    counts, dofs = islice(at(_DOFS) or (), 2)
    size = int(header[_EQUATIONS])
    free = np.flatnonzero(dofs > 0)
    if not len(dofs) == counts.sum() == size:
        raise InputError(f"it holds part of a distributed model, or is damaged; {_WAY_OUT}")
    kinds = directions[dofs[free] - 1]
    matrices = {}
    for role, place in _MATRICES.items():
        if records := at(place):
            is_lumped = role == "M" and bool(header[_IS_LUMPED])
            matrices[role] = _matrix(records, size, bool(header[_IS_UNSYMMETRIC]), is_lumped)[free][:, free]
    if len(free) < size:
        leave_out(f"{size - len(free)} degrees of freedom that are held")
    tree: dict[str, Any] = {
        "DofName": [f"{node}:{kind}" for node, kind in zip(np.repeat(nodes, counts)[free].tolist(), kinds.tolist())]
    }
    loads: Array = np.zeros(len(free))
    for place, unit in ((_LOADS, 1), (_IMAGINARY_LOADS, 1j)):
        if (records := at(place)) and (part := next(records)[:size][free]).any():
            loads = loads + unit * part
    if loads.any():
        note("the file's load vector is B")
        tree["B"] = loads[:, None]
    analysis = _COMBINING.get(int(header[_ANALYSIS]))
    if not analysis:
        refuse_answers(answers, SOLVER_ANSWERS, "it is from no transient or harmonic analysis")
    if "M" not in matrices and "damping" in matrices and np.all(kinds == _TEMPERATURE):
        K, capacity = matrices["K"], matrices["damping"]
        if analysis:
            K = conductivity(K, capacity, answers, f"the matrix of this {analysis} analysis")
        return {**tree, "A": -K, "E": capacity}
    if "M" not in matrices:
        raise InputError("it holds no mass matrix; run a modal analysis, or a transient one for heat")
    if analysis and "separate" not in answers:
        raise InputError(
            f"it is from a {analysis} analysis, in which ANSYS may add multiples of the mass and the damping to the "
            "stiffness. Give the file of a modal analysis; or, if this one holds K alone, say --read-as separate"
        )
    return {**tree, **matrices}


def _matrix(records: Iterator[Array], size: int, is_unsymmetric: bool, is_lumped: bool) -> Matrix:
    """The matrix that these records hold.

    Each row is a record of columns and one of values; a lumped mass is one record.
    """
    first = next(records)
    if is_lumped and first.dtype.kind == "f":
        return sparse.diags_array(first[:size], format="csr")
    rest = list(islice(records, 2 * size - 1))
    rows = [first, *rest[1::2]]
    values = rest[::2]
    if len(values) != size or list(map(len, rows)) != list(map(len, values)):
        raise InputError(f"its matrices are complex, or it is damaged; {_WAY_OUT}")
    places = np.concatenate(rows) - 1, np.repeat(np.arange(size), list(map(len, rows)))
    if is_unsymmetric:
        return sparse.coo_array((np.concatenate(values), places[::-1]), shape=(size, size)).tocsr()
    lower = sparse.coo_array((np.concatenate(values), (np.maximum(*places), np.minimum(*places))), shape=(size, size))
    return sparse.csr_array(mirrored(lower, "symmetric", "a matrix"))


def _records(words: Array, position: int) -> Iterator[Array]:
    """The data of the records from this position on.

    A record is its length in words, flags, data, and its length again.
    """
    while True:
        length, flags = int(words[position]), int(words[position + 1])
        if length < 0 or position + length + 3 > len(words):
            raise InputError("it ends inside a record; copy it again")
        if flags & _ZLIB or (flags & _SHORT and flags & _WHOLE):
            raise InputError("its records are compressed; write it again after /FCOMP,FULL,0")
        kind = np.dtype("<i4" if flags & _WHOLE else "<f4" if flags & _SHORT else "<f8")
        data = words[position + 2 : position + 2 + length]
        position = position + length + 3
        yield _unpacked(data, kind, bool(flags & _BITS)) if flags & (_BITS | _WINDOWS) else data.view(kind)


def _unpacked(data: Array, kind: np.dtype, by_bits: bool) -> Array:
    """The values of a record that leaves out zeros.

    After the size comes a mask of the entries that are not zero, or else a count of windows. A window is a place and
    one value; or minus a place, a length and the values, of which a negative length has one.
    """
    check_declared_size("a record", [int(data[0])])
    values = np.zeros(data[0], kind)
    width = kind.itemsize // 4
    position = 2
    if by_bits:
        places = [k for k in range(min(len(values), 32)) if int(data[1]) >> k & 1]
        values[places] = data[2 : 2 + width * len(places)].view(kind)
        return values
    for _ in range(data[1]):
        place = int(data[position])
        length = 1 if place > 0 else int(data[position + 1])
        position += 1 if place > 0 else 2
        stored = width * max(length, 1)
        values[abs(place) : abs(place) + abs(length)] = data[position : position + stored].view(kind)
        position += stored
    return values
