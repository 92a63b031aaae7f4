"""The table of formats, and finding that of a file: by content for reading, and by extension for writing.

A format's module is imported when its reader or its writer is first called.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import NoReturn

from mor_cli import formats
from mor_cli.formats import Format, signatures
from mor_cli.formats.isolation import isolated
from mor_cli.models.time_response import RESPONSE_KINDS
from mor_cli.options.reading import Reading
from mor_cli.runtime.errors import InputError

ENTRY_POINT_GROUP = "mor_cli.formats"
_NETLIST_EXTENSIONS = (
    ".cir", ".sp", ".spi", ".spice", ".net", ".ckt", ".sub", ".subckt", ".lib", ".inc", ".mod", ".cki", ".hsp",
    ".dspf", ".spf", ".pex", ".pxi", ".netlist", ".cdl",
)  # fmt: skip
# The first DMIG card may stand below any number of others, so these extensions decide where nothing else does.
BULK_DATA = (".pch", ".dmig", ".bdf", ".nas", ".blk")

MAT_73 = Format("MAT 7.3", (), lambda path: formats.hdf5.read_mat_73(path), recognizes=signatures.is_mat_73)
MAT_5 = Format(
    "MAT 5",
    (".mat",),
    lambda path: formats.matlab.mat.read_version_5(path),
    lambda path, variables: formats.matlab.mat.write_mat(path, variables),
    recognizes=signatures.is_mat_5,
)
MAT_4 = Format("MAT 4", (), lambda path: formats.matlab.mat.read_version_4(path), recognizes=signatures.is_mat_4)
HDF5 = Format(
    "HDF5",
    (".h5", ".hdf5"),
    lambda path: formats.hdf5.read_hdf5(path),
    lambda path, variables: formats.hdf5.write_hdf5(path, variables),
    recognizes=signatures.is_hdf5,
)
NPZ = Format(
    "NumPy .npz",
    (".npz",),
    lambda path: formats.npz.read_npz(path),
    lambda path, variables: formats.npz.write_npz(path, variables),
    recognizes=signatures.is_zip,
)
OCTAVE_TEXT = Format(
    "Octave text",
    (),
    lambda path: formats.matlab.octave_text.read_octave_text(path),
    recognizes=signatures.is_octave_text,
)
OPENFAST = Format(
    "OpenFAST linearization",
    (),
    lambda path: formats.openfast.read_linearization(path),
    recognizes=signatures.is_openfast,
)
MATRIX_MARKET = Format(
    "Matrix Market", (), lambda path: formats.exchange.sets.read_set(path), recognizes=signatures.is_matrix_market
)
MATRIX_FILES = Format("matrix files", (), lambda path: formats.exchange.sets.read_set(path))
TAR = Format("tar archive", (), lambda path: formats.exchange.sets.read_archive(path), recognizes=signatures.is_tar)
ZIP = Format("zip archive", (), lambda path: formats.exchange.sets.read_archive(path))
ANSYS_FULL = Format("ANSYS full", (), lambda path: formats.ansys.read_full(path), recognizes=signatures.is_ansys_full)
OP4 = Format("Nastran OUTPUT4", (), lambda path: formats.nastran.op4.read_op4(path), recognizes=signatures.is_op4)
DMIG = Format("Nastran DMIG", (), lambda path: formats.nastran.dmig.read_bulk_data(path), recognizes=signatures.is_dmig)
SUBSTRUCTURE = Format(
    "Abaqus substructure",
    (),
    lambda path: formats.exchange.abaqus.read_substructure(path),
    recognizes=signatures.is_abaqus_substructure,
)
CALCULIX = Format(
    "CalculiX",
    (".sti", ".mas", ".con", ".sph", ".dof"),
    lambda path: formats.calculix.matrix_storage.read_calculix(path),
)
RAW = Format("SPICE raw", (), lambda path: formats.responses.raw.read_raw(path), recognizes=signatures.is_spice_raw)
TOUCHSTONE = Format(
    "Touchstone",
    (),
    lambda path: formats.responses.touchstone.read_touchstone(path),
    lambda path, variables: formats.responses.touchstone.write_touchstone(path, variables),
    recognizes=signatures.is_touchstone,
)
UNIVERSAL = Format(
    "UFF",
    (),
    lambda path: formats.responses.universal.read_universal_file(path),
    recognizes=signatures.is_universal_file,
)
RESPONSE_TABLE = Format("response table", (), lambda path: formats.responses.frequency_table.read_table(path))
TIME_TABLE = Format("table in time", (), lambda path: formats.responses.step_table.read_transient(path))
TWIN_BUILDER = Format("Twin Builder", (), lambda path: formats.responses.twin_builder.read_twin_builder(path))
NETLIST = Format("SPICE", _NETLIST_EXTENSIONS, lambda path: formats.spice.netlist.read_netlist(path))
SPEF = Format("SPEF", (".spef",), lambda path: _refuse_spef(), recognizes=signatures.is_spef)

# These are tried in this order: each by its signature, or by its extensions if it has no signature.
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
    SPEF,
    NETLIST,
    TAR,
    MAT_4,
)
# These are known by their names or their members, where no signature has decided.
BY_CONTEXT = (MATRIX_FILES, ZIP, TIME_TABLE, TWIN_BUILDER)
# A heading or a first card may follow so many bytes of comments.
_LONGEST_PREAMBLE = 2**17
# The first bytes of files that are no models, and what to say of each.

_FOREIGN = {
    b"version https://git-lfs": "it is a Git LFS pointer, not the model itself; run `git lfs pull`",
    b"\x1f\x8b": "it is compressed with gzip; unpack it first (in Octave, save with -v7)",
    b"Octave-1-": "it is in Octave's own binary format; in Octave, save it with -v7",
    b"MATLAB 5": "it is a MAT file with a truncated or damaged header; copy or save it again",
    b"\x80": "it looks like a Python pickle, which is not loaded; save the matrices with numpy.savez",
    b"<": "it is an HTML or XML page; if it was downloaded, fetch the raw file instead",
}


def _refuse_spef() -> NoReturn:
    raise InputError("it holds the parasitics of a layout, and no linear model; use `mor reduce FILE -o NAME.spef`")


def format_of_model(path: Path, reading: Reading) -> Format:
    """The format in which to read a model, given the options.

    A table in time looks like any matrix as text. A file is such a table if --read-as says so, or if its heading names
    a time and it belongs to no set of matrices.
    """
    is_told = bool(set(reading.read_as) & set(RESPONSE_KINDS))
    try:
        found = format_to_read(path)
    except InputError:
        if path.is_file() and path.stat().st_size and (is_told or _names_a_time(path)):
            return TIME_TABLE
        raise
    if found not in (MATRIX_FILES, RESPONSE_TABLE) or not path.is_file() or reading.var:
        return found
    is_alone = found is MATRIX_FILES and not formats.exchange.sets.set_members(path)
    return TIME_TABLE if is_told or (is_alone and _names_a_time(path)) else found


def _names_a_time(path: Path) -> bool:
    start = signatures.head_of(path, _LONGEST_PREAMBLE)
    return isolated(lambda: formats.responses.step_table.is_transient(start), _LONGEST_PREAMBLE)


def format_to_read(path: Path) -> Format:
    """The format of a file, a folder, or the set of files with this prefix. Raises InputError if there is none."""
    if signatures.is_twin_builder(path):
        return TWIN_BUILDER
    if not path.is_file():
        if members := formats.exchange.sets.set_members(path):
            return MATRIX_MARKET if format_to_read(next(iter(members.values()))) is MATRIX_MARKET else MATRIX_FILES
        if path.is_dir():
            raise InputError(
                "it is a folder with no Matrix Market set (A.mtx, B.mtx, …) or the like in it; give the model file, "
                "or join its models with --sweep NAME=V1,V2,…, or as the samples of a periodic one with --period"
            )
        raise InputError(
            "it is not a regular file; save it to disk first" if path.exists() else "no such file; check the path"
        )
    if not (start := signatures.head_of(path, _LONGEST_PREAMBLE)):
        raise InputError("the file is empty; copy or save it again")
    name = _name_of_format(path.absolute(), start, path.stat().st_size)
    return next(each for each in chain(BY_CONTEXT, _candidates(path)) if each.name == name)


@lru_cache(maxsize=8)
def _name_of_format(path: Path, start: bytes, size: int) -> str:
    """Recognizing a format runs parsers too, so it is isolated as reading is."""
    return isolated(lambda: _recognized(path, start).name, size)


def _recognized(path: Path, start: bytes) -> Format:
    """A signature decides first, then an extension that is a format's own, and last a heading or bare numbers."""
    head = start[: signatures.HEAD_SIZE]
    for candidate in _candidates(path):
        fits = candidate.recognizes(head) if candidate.recognizes else path.suffix.lower() in candidate.extensions
        if fits:
            return _format_of_zip_file(path, head) if candidate is NPZ else candidate
    cause = next((cause for mark, cause in _FOREIGN.items() if head.lstrip().startswith(mark)), None)
    if not cause:
        if signatures.has_touchstone_name(path) or signatures.is_touchstone(start):
            return TOUCHSTONE
        if path.suffix.lower() in BULK_DATA or signatures.is_dmig(start):
            return DMIG
        if formats.responses.frequency_table.is_table(start):
            return RESPONSE_TABLE
    one_matrix = formats.exchange.one_matrix
    if one_matrix.recognizes_matrix(head, path.name) and (not cause or head.startswith(signatures.GZIP)):
        return MATRIX_FILES
    if matrices := [path.with_suffix(suffix) for suffix in (".sti", ".con") if path.with_suffix(suffix).is_file()]:
        raise InputError(f"it is a deck, and no model; give the matrices that CalculiX made of it, {matrices[0].name}")
    unknown = (
        "it is not a model file that mor knows: MAT, HDF5, NumPy, Octave text, OpenFAST, finite-element exports, "
        "Touchstone, UFF, SPICE, SPEF, or matrices in text files"
    )
    raise InputError(one_matrix.export_advice(path.name) or cause or unknown)


def _format_of_zip_file(path: Path, head: bytes) -> Format:
    """A zip file holds one sparse matrix of SciPy's, or NumPy's arrays, or else a set of matrix files."""
    if signatures.is_saved_sparse(head):
        return MATRIX_FILES
    return NPZ if formats.npz.holds_arrays(path) else ZIP


def format_to_write(path: Path) -> Format:
    """The format that the extension of `path` names. Raises InputError if none can write it."""
    if signatures.has_touchstone_name(path):
        return TOUCHSTONE
    known: list[str] = []
    for candidate in _candidates(path):
        if candidate.write:
            if path.suffix.lower() in candidate.extensions:
                return candidate
            known += candidate.extensions
    raise InputError(f"cannot write {path}: its extension names no format; use one of {', '.join(sorted(known))}")


def is_netlist(path: Path) -> bool:
    """Whether it is a file in SPICE or in SPEF."""
    with suppress(InputError, OSError):
        return format_to_read(path) in (NETLIST, SPEF)
    return False


def is_layout(path: Path, reading: Reading) -> bool:
    """Whether it is a post-layout netlist. The options that say how to read a linear circuit make it one of those."""
    if reading.given or not is_netlist(path):
        return False
    from mor_cli.formats.layouts.recognition import Contents, contents_of

    return contents_of(path) is Contents.LAYOUT


def result_extension(path: Path, reading: Reading) -> str:
    """The extension for the result of reducing `path`: its own if that format can be written, and else .mat.

    HDF5 is written by rows, so a tool that stores by columns would read it transposed. Those tools all read .mat.
    """
    if is_layout(path, reading):
        return path.suffix if path.suffix.lower() in NETLIST.extensions + SPEF.extensions else SPEF.extensions[0]
    with suppress(OSError):
        if reading.column_major or (path.is_file() and signatures.is_hdf5_by_columns(path)):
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
