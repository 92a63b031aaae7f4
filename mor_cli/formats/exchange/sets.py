"""Sets of files with one matrix each: name.A, name.B, … or A.mtx, B.mtx, … in a folder or an archive."""

import itertools
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple, TypeVar

from scipy import sparse

from mor_cli.formats.exchange.delimited import read_regular
from mor_cli.formats.exchange.interpretations import MatrixFile, Unsized
from mor_cli.formats.exchange.matrix_market import read_regular_matrix_market
from mor_cli.formats.exchange.nodal import ansys_mapping
from mor_cli.formats.exchange.one_matrix import (
    TEXT_EXTENSIONS,
    as_matrix_file,
    read_limited,
    read_matrix,
    recognizes_matrix,
)
from mor_cli.formats.notes import collected, leave_out
from mor_cli.formats.registry import HDF5, MAT_4, MAT_5, MAT_73, OCTAVE_TEXT
from mor_cli.formats.signatures import head_of, is_saved_sparse
from mor_cli.formats.text import decoded
from mor_cli.formats.tree import MAX_ENTRIES, SOLE_MATRIX, Deferred, Tree, resolved
from mor_cli.linalg.arrays import Matrix
from mor_cli.models.validation import as_matrix
from mor_cli.runtime.errors import InputError

# From this many bytes, a regular file is left to a compiled reader.
_LARGE_FILE = 200_000
_MATRIX_MARKET = ("", "mtx", "mm")
_EXTENSIONS = "|".join((*_MATRIX_MARKET[1:], *TEXT_EXTENSIONS, "npy", "npz", "rua", "rsa", "rb", "hb", "matrix"))
_MEMBER = re.compile(
    rf"(?:(?P<prefix>.+?)[._-])??(?P<role>[A-EKM]|C[pv]|Ts|dt|damping)(?:_?matrix)?(?P<number>_?\d+)?(?:\.(?P<type>{_EXTENSIONS}))?(?:\.gz)?",
    re.IGNORECASE,
)
# Files beside a set that become variables of these names, so that they are used or refused as in a workspace.
_BEARS_ON_A_MODEL = re.compile(
    r"(?i)mass|cap(acity)?|[cd]_?damp(ing)?|damp|gyro|c_?out|outputs?|feedthrough|x_?0|(in|out)put_?delay"
)
_WHOLE_MODEL = re.compile(r"\.(mat|h5|hdf5|xlsx?)$")
# Two exports of one matrix agree to this, in the five digits that MATLAB's csvwrite gives.
_SAME_ENTRIES = 1e-4

Place = TypeVar("Place", str, Path)


class _SetName(NamedTuple):
    prefix: str
    suffix: str


def _kind(name: str) -> str | None:
    match = _MEMBER.fullmatch(name)
    return (match["type"] or "").lower() if match else None


def _sets(names: Iterable[str], preferred: str | None = None) -> dict[_SetName, dict[str, str]]:
    """File names by role. A number counts time steps if there is a step 0 or a run of them, and else names the set."""
    matches = [match for name in sorted(names) if (match := _MEMBER.fullmatch(name))]
    # Of two files for one role, the first stands: the one named, then Matrix Market, then one that is not gzipped.
    matches.sort(key=lambda match: (_kind(match[0]) != preferred, _kind(match[0]) not in _MATRIX_MARKET))
    used = {(match["prefix"], match["number"]) for match in matches}
    sets: dict[_SetName, dict[str, str]] = {}
    for match in matches:
        numbers = {number for number in ("_0", "_1", "_2") if (match["prefix"], number) in used}
        number = match["number"] or ""
        is_step = number.startswith("_") and ("_0" in numbers or {"_1", "_2"} <= numbers)
        role = match["role"] + number if is_step else match["role"]
        name = _SetName(match["prefix"] or "", "" if is_step else number)
        sets.setdefault(name, {}).setdefault(role, match[0])
    return sets


def _found(path: Path) -> tuple[_SetName, dict[str, Path]] | None:
    """The set that `path` names: it is one of the files, their folder, or their common prefix."""
    folder = path if path.is_dir() else path.parent
    named = (
        _sets((file.name for file in folder.iterdir() if file.is_file()), _kind(path.name)) if folder.is_dir() else {}
    )
    sets = {key: {role: folder / name for role, name in members.items()} for key, members in named.items()}
    if not path.is_dir():
        sets = {
            key: files
            for key, files in sets.items()
            if path in files.values() or (key.prefix == path.name and not path.exists())
        }
    sets = {key: files for key, files in sets.items() if any(map(holds_one_matrix, files.values()))}
    return _only(sets, "folder")


def _only(sets: dict[_SetName, dict[str, Place]], container: str) -> tuple[_SetName, dict[str, Place]] | None:
    is_matrix_market = {
        key: any(_kind(Path(file).name) in _MATRIX_MARKET for file in files.values()) for key, files in sets.items()
    }
    sets = {key: files for key, files in sets.items() if is_matrix_market[key]} or sets
    if len(sets) > 1:
        examples = ", ".join(str(next(iter(files.values()))) for files in sets.values())
        way_out = (
            "give a file of the one you mean" if container == "folder" else "unpack it and give one file of the set"
        )
        raise InputError(f"the {container} holds several Matrix Market sets or the like; {way_out}: {examples}")
    return next(iter(sets.items()), None)


def set_members(path: Path) -> dict[str, Path]:
    """The files of the set that `path` names, by role; empty if there is none.

    A file such as E.mat only joins a set.
    """
    found = _found(path)
    if not found or (len(found[1]) == 1 and path.is_file()):
        return {}
    members = found[1]
    others = {role: file for role, file in _named_alike(members) if role not in members}
    members |= {role: file for role, file in others.items() if _WHOLE_MODEL.search(file.name)}
    first = next(iter(members.values()))
    neighbours = [] if any(found[0]) else sorted(first.parent.glob(f"*{first.suffix}"))
    return {**members, **{file.stem: file for file in neighbours if _BEARS_ON_A_MODEL.fullmatch(file.stem)}}


def set_name(path: Path) -> str:
    """What to call the set that `path` belongs to."""
    if not path.is_file():
        return path.resolve().name
    found = _found(path)
    if found and len(found[1]) > 1:
        return found[0].prefix or path.resolve().parent.name
    return Path(path.name.removesuffix(".gz")).stem


def holds_one_matrix(path: Path) -> bool:
    head = head_of(path)
    return recognizes_matrix(head, path.name) or is_saved_sparse(head)


def read_set(path: Path) -> Tree:
    """The matrices of the set that `path` names, by role. A file that belongs to no set gives SOLE_MATRIX."""
    members = set_members(path) or {SOLE_MATRIX: path}
    tree = {role: Deferred(partial(_member, role, file)) for role, file in members.items()}
    for role, twin in _twins(members) if len(members) > 1 else ():
        if path.is_file() and members[role].suffix == path.suffix:
            leave_out(f"{twin.name}, since {role} is in {members[role].name}")
        else:
            tree[role] = Deferred(partial(_agreed, role, members[role], twin, tree[role]))
    return tree


def _named_alike(members: dict[str, Path]) -> Iterator[tuple[str, Path]]:
    """The other files beside a set that are named like its members, with their roles."""
    key = next(iter(_sets(file.name for file in members.values())))
    for file in sorted(next(iter(members.values())).parent.iterdir()):
        is_member = file in members.values() or file.with_suffix("") in members.values()
        if file.is_file() and not is_member:
            yield from ((role, file) for role in _sets([_WHOLE_MODEL.sub(".npz", file.name)]).get(key, ()))


def _twins(members: dict[str, Path]) -> list[tuple[str, Path]]:
    """The other files that could have the role of one of the members."""
    return [(role, file) for role, file in _named_alike(members) if role in members]


def _agreed(role: str, file: Path, twin: Path, own: Deferred) -> Any:
    """Two files for one role are no doubt if they hold the same matrix."""
    value = resolved(own)
    with suppress(InputError), collected():
        first, second = (_plain_matrix(each) for each in (value, _member(role, twin)))
        if first.shape == second.shape and not abs(first - second).max() > _SAME_ENTRIES * abs(first).max():
            return value
    raise InputError(
        f"{file.name} and {twin.name} could both be {role}, and they differ; say --var {role}={file} or --var "
        f"{role}={twin}"
    )


def _plain_matrix(value: Any) -> Matrix:
    value = value.options[0].value if isinstance(value, MatrixFile) else value
    matrix = sparse.csr_array(as_matrix(value.sized(0, 0) if isinstance(value, Unsized) else value, "a matrix"))
    return matrix.T if matrix.shape[1] == 1 else matrix


def _member(role: str, file: Path) -> Any:
    """A file in a format for whole models gives its only variable, or the one that is named as the role."""
    if not _WHOLE_MODEL.search(file.name):
        return read_matrix_file(file)
    head = head_of(file)
    for each in (MAT_73, MAT_5, HDF5, OCTAVE_TEXT, MAT_4):
        if each.recognizes and each.recognizes(head):
            tree = each.read(file)
            if len(tree) == 1 or (role in tree and not {"A", "B"} <= set(tree)):
                return as_matrix_file(resolved(tree[role if role in tree else next(iter(tree))]), file.name)
            break
    raise InputError(
        f"{file.name} is named like the set's {role}, and does not hold just that matrix; name it with --var "
        f"{role}={file}:NAME, save it as {file.stem}.csv, or move the file away"
    )


def read_matrix_file(path: Path) -> Any:
    """The matrix in one file, with the names of its rows if ANSYS has written a .mapping file beside it."""
    mapping = path.with_suffix(".mapping")
    return _mapped(_matrix_in(path), mapping.read_bytes(), mapping.name) if mapping.is_file() else _matrix_in(path)


def _mapped(matrix: Any, mapping: bytes, name: str) -> Any:
    return (
        replace(matrix, dofs=tuple(ansys_mapping(decoded(mapping), name))) if isinstance(matrix, MatrixFile) else matrix
    )


def _matrix_in(path: Path) -> Any:
    """A large file is first tried with a compiled reader, which takes only regular ones."""
    if path.stat().st_size > _LARGE_FILE:
        if (matrix := read_regular_matrix_market(path)) is not None:
            return as_matrix_file(matrix, path.name)
        if path.suffix[1:].lower() in TEXT_EXTENSIONS and (table := read_regular(path)):
            return table
    return read_matrix(path.read_bytes(), path.name)


def read_archive(path: Path) -> Tree:
    """The set in a zip or tar file, by role. Nothing is unpacked to disk, and links are not followed."""
    import tarfile

    openers: dict[str, Callable[[], Any]]
    if zipfile.is_zipfile(path):
        archive = zipfile.ZipFile(path)
        openers = {
            member.filename: partial(archive.open, member) for member in archive.infolist() if not member.is_dir()
        }
    else:
        tape = tarfile.open(path)  # noqa: SIM115  # it stays open for as long as a deferred variable refers to it
        members = itertools.islice(tape, MAX_ENTRIES)
        openers = {member.name: partial(tape.extractfile, member) for member in members if member.isfile()}
    folders: dict[PurePosixPath, dict[str, str]] = {}
    for name in openers:
        if not (place := PurePosixPath(name)).name.startswith("._"):  # macOS adds such a twin to every file
            folders.setdefault(place.parent, {})[place.name] = name
    sets = {
        key._replace(suffix=f"{key.suffix} in {folder}"): {role: names[name] for role, name in roles.items()}
        for folder, names in folders.items()
        for key, roles in _sets(names).items()
        if len(roles) > 1
    }
    if not (found := _only(sets, "archive")):
        raise InputError(
            "it is an archive with no NumPy arrays and no set A.mtx, B.mtx, … in it; unpack it and give the model file"
        )

    def contents(name: str) -> bytes:
        with openers[name]() as stream:
            return read_limited(stream, name)

    def read(name: str) -> Any:
        matrix = read_matrix(contents(name), name)
        mapping = str(PurePosixPath(name).with_suffix(".mapping"))
        return _mapped(matrix, contents(mapping), mapping) if mapping in openers else matrix

    return {role: Deferred(partial(read, name)) for role, name in found[1].items()}
