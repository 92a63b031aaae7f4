"""Finding the format of a file: by content for reading, by extension for writing."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import chain
from pathlib import Path

from mor_cli.errors import InputError
from mor_cli.formats.ansys import ANSYS_FULL
from mor_cli.formats.calculix import CALCULIX
from mor_cli.formats.exchange.abaqus import SUBSTRUCTURE
from mor_cli.formats.exchange.one_matrix import GZIP, export_advice, recognizes_matrix
from mor_cli.formats.exchange.sets import MATRIX_FILES, MATRIX_MARKET, TAR, ZIP, set_members
from mor_cli.formats.hdf5.plain import HDF5, MAT_73, is_by_columns
from mor_cli.formats.isolation import isolated
from mor_cli.formats.matlab.mat import MAT_4, MAT_5
from mor_cli.formats.matlab.octave_text import OCTAVE_TEXT
from mor_cli.formats.nastran.dmig import BULK_DATA, DMIG
from mor_cli.formats.nastran.op4 import OP4
from mor_cli.formats.npz import NPZ, holds_arrays, is_saved_sparse
from mor_cli.formats.openfast import OPENFAST
from mor_cli.formats.plugin import Format
from mor_cli.formats.reading import Reading
from mor_cli.formats.responses.frequency_table import RESPONSE_TABLE, is_table
from mor_cli.formats.responses.raw import RAW
from mor_cli.formats.responses.step_table import TIME_TABLE, is_transient
from mor_cli.formats.responses.touchstone import TOUCHSTONE, has_touchstone_name
from mor_cli.formats.responses.twin_builder import TWIN_BUILDER, twin_builder_files
from mor_cli.formats.responses.universal import UNIVERSAL
from mor_cli.formats.spice import NETLIST
from mor_cli.models.time_response import RESPONSE_KINDS

ENTRY_POINT_GROUP = "mor_cli.formats"
BUILT_IN = (
    MAT_73,
    MAT_5,
    HDF5,
    NPZ,
    OCTAVE_TEXT,
    MATRIX_MARKET,
    OPENFAST,
    ANSYS_FULL,
    RAW,
    OP4,
    DMIG,
    SUBSTRUCTURE,
    CALCULIX,
    TOUCHSTONE,
    UNIVERSAL,
    RESPONSE_TABLE,
    NETLIST,
    TAR,
    MAT_4,
)
# Known by their names or their members, where no signature has decided.
BY_CONTEXT = (MATRIX_FILES, ZIP, TIME_TABLE, TWIN_BUILDER)
# A signature stands within the first bytes. A heading or a first card may follow far more comments.
_HEAD, _LONGEST_PREAMBLE = 4096, 2**17

_FOREIGN = {
    b"version https://git-lfs": "it is a Git LFS pointer, not the model itself; run `git lfs pull`",
    b"\x1f\x8b": "it is compressed with gzip; unpack it first (in Octave, save with -v7)",
    b"Octave-1-": "it is in Octave's own binary format; in Octave, save it with -v7",
    b"MATLAB 5": "it is a MAT file with a truncated or damaged header; copy or save it again",
    b"\x80": "it looks like a Python pickle, which is not loaded; save the matrices with numpy.savez",
    b"<": "it is an HTML or XML page; if it was downloaded, fetch the raw file instead",
}


def format_of_model(path: Path, reading: Reading) -> Format:
    """A table in time looks like any matrix as text. It is one if --read-as says so, or its heading if it is alone."""
    is_told = bool(set(reading.read_as) & set(RESPONSE_KINDS))
    try:
        found = format_to_read(path)
    except InputError:
        if path.is_file() and path.stat().st_size and (is_told or _names_a_time(path)):
            return TIME_TABLE
        raise
    is_text = found in (MATRIX_FILES, RESPONSE_TABLE) and path.is_file() and not reading.var
    is_alone = found is MATRIX_FILES and is_text and not set_members(path)
    return TIME_TABLE if (is_text and is_told) or (is_alone and _names_a_time(path)) else found


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_LONGEST_PREAMBLE)


def _names_a_time(path: Path) -> bool:
    return isolated(lambda: is_transient(_head(path)), _LONGEST_PREAMBLE)


def format_to_read(path: Path) -> Format:
    if twin_builder_files(path):
        return TWIN_BUILDER
    if not path.is_file():
        if members := set_members(path):
            return MATRIX_MARKET if format_to_read(next(iter(members.values()))) is MATRIX_MARKET else MATRIX_FILES
        if path.is_dir():
            raise InputError(
                "it is a folder with no Matrix Market set (A.mtx, B.mtx, …) or the like in it; give the model file, "
                "or join its models with --sweep NAME=V1,V2,…"
            )
        raise InputError(
            "it is not a regular file; save it to disk first" if path.exists() else "no such file; check the path"
        )
    if not (start := _head(path)):
        raise InputError("the file is empty; copy or save it again")
    name = _name_of_format(path.absolute(), start, path.stat().st_size)
    return next(each for each in chain(BY_CONTEXT, _candidates(path)) if each.name == name)


@lru_cache(maxsize=8)
def _name_of_format(path: Path, start: bytes, size: int) -> str:
    """Telling a format runs parsers too, so it has their limits."""
    return isolated(lambda: _recognized(path, start).name, size)


def _recognized(path: Path, start: bytes) -> Format:
    """By a signature, then by an extension that is a format's own, and last by a heading or by bare numbers."""
    head = start[:_HEAD]
    for candidate in _candidates(path):
        if candidate.recognizes(head) if candidate.recognizes else path.suffix.lower() in candidate.extensions:
            if candidate is NPZ and is_saved_sparse(head):
                return MATRIX_FILES
            return ZIP if candidate is NPZ and not holds_arrays(path) else candidate
    cause = next((cause for mark, cause in _FOREIGN.items() if head.lstrip().startswith(mark)), None)
    if not cause:
        for late, is_named in ((TOUCHSTONE, has_touchstone_name(path)), (DMIG, path.suffix.lower() in BULK_DATA)):
            if is_named or (late.recognizes and late.recognizes(start)):
                return late
        if is_table(start):
            return RESPONSE_TABLE
    if recognizes_matrix(head, path.name) and (not cause or head.startswith(GZIP)):
        return MATRIX_FILES
    if matrices := [path.with_suffix(suffix) for suffix in (".sti", ".con") if path.with_suffix(suffix).is_file()]:
        raise InputError(f"it is a deck, and no model; give the matrices that CalculiX made of it, {matrices[0].name}")
    raise InputError(
        export_advice(path.name)
        or cause
        or (
            "it is not a model file that mor knows: MAT, HDF5, NumPy, Octave text, OpenFAST, finite-element exports, "
            "Touchstone, UFF, SPICE, or matrices in text files"
        )
    )


def format_to_write(path: Path) -> Format:
    known: list[str] = []
    if has_touchstone_name(path):
        return TOUCHSTONE
    for candidate in _candidates(path):
        if candidate.write and path.suffix.lower() in candidate.extensions:
            return candidate
        known += candidate.extensions if candidate.write else ()
    raise InputError(f"cannot write {path}: its extension names no format; use one of {', '.join(sorted(known))}")


def result_extension(path: Path, column_major: bool = False) -> str:
    """The extension of `path` if that format can be written, else .mat.

    HDF5 is written by rows, so a tool that stores by columns would read it transposed. Those tools all read .mat.
    """
    with suppress(OSError):
        if column_major or (path.is_file() and is_by_columns(path)):
            return ".mat"
    try:
        return ".mat" if format_to_write(path) is TOUCHSTONE else path.suffix
    except InputError:
        return ".mat"


def _candidates(path: Path) -> Iterator[Format]:
    """Looking for plugins takes time, so for a built-in extension they come last and are seldom reached."""
    is_built_in = any(path.suffix.lower() in known.extensions for known in BUILT_IN)
    if not is_built_in:
        yield from (plugin for plugin in _plugins() if path.suffix.lower() in plugin.extensions)
    yield from BUILT_IN
    yield from _plugins()


def _plugins() -> Iterator[Format]:
    """A plugin that cannot be imported matters only to the extension it is named after."""
    from importlib.metadata import entry_points

    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            plugin = entry.load()
            if not isinstance(plugin, Format):
                raise TypeError("it is not a mor_cli.formats.Format")
        except Exception as problem:
            message = f"the format plugin {entry.value} cannot be loaded ({problem}); repair or uninstall it"

            def refuse(*_: object, message: str = message) -> dict[str, object]:
                raise InputError(message)

            plugin = Format(entry.name, (f".{entry.name}",), refuse)
        yield plugin
