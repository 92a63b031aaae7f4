"""Loading and saving models."""

import hashlib
import re
import time
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mor_cli import formats
from mor_cli.formats import Format
from mor_cli.formats.answers import NOTATIONS
from mor_cli.formats.assembly.finishing import finished_model
from mor_cli.formats.assembly.matrices import matrix_shapes, shape_of
from mor_cli.formats.assembly.model import model_from_variables
from mor_cli.formats.assembly.selection import ROLES, Selection, Variables, listing, members, select
from mor_cli.formats.isolation import isolated
from mor_cli.formats.notes import collected
from mor_cli.formats.reader_options import read_variables
from mor_cli.formats.registry import (
    BUILT_IN,
    BULK_DATA,
    BY_CONTEXT,
    CALCULIX,
    HDF5,
    MATRIX_FILES,
    MATRIX_MARKET,
    NETLIST,
    format_of_model,
    format_to_read,
    format_to_write,
    is_layout,
)
from mor_cli.formats.signatures import is_twin_builder
from mor_cli.formats.tree import SOLE_MATRIX, DamagedFile, Deferred, Tree, decoding, resolved
from mor_cli.models.base import Model, Source, with_labels
from mor_cli.options.reading import Reading
from mor_cli.runtime.atomic_files import Outputs
from mor_cli.runtime.errors import InputError, TransposedMatrix
from mor_cli.runtime.seals import Standing, standing_of


def read_model(path: Path, reading: Reading) -> Model:
    """The one model that a file, a set of files or a folder holds, read and finished as the options ask."""
    return read_models(path, reading, takes_array=False)[0]


def read_model_or_layout(path: Path, reading: Reading) -> Model:
    """Like `read_model`, which refuses a netlist with devices."""
    if not is_layout(path, reading):
        return read_model(path, reading)
    from mor_cli.formats.layouts import read_layout

    return read_layout(path)


def read_models(path: Path, reading: Reading, takes_array: bool = True) -> list[Model]:
    """The one model that is meant. If the caller `takes_array`, an array of models gives each of its members."""
    if reading.sweep:
        return [formats.sweeps.read_sweep(path, reading)]
    if reading.period:
        from mor_cli.formats.periods import read_periodic

        return [read_periodic(path, reading)]
    return models_in_file(path, reading, takes_array)


def models_in_file(path: Path, reading: Reading, takes_array: bool) -> list[Model]:
    """The models that one file or set holds, finished as the options ask, and each with its source."""
    start = time.perf_counter()
    selection = Selection.parse(reading.var)
    try:
        file_format = format_of_model(path, reading)
        files = model_files(path, reading.var)
        size = sum(file.stat().st_size for file in files)
        parse = partial(_parse, path, file_format, selection, reading, takes_array)
        parsed = isolated(parse, size) if file_format in (*BUILT_IN, *BY_CONTEXT) else parse()
        shared: dict[str, Any] = {
            "sha256": sha256(files),
            "files": tuple(map(str, files)),
            "options": tuple(reading.recorded().items()),
        }
        models = []
        for model, source in parsed:
            with collected() as remarks:
                model = finished_model(model, reading)
            source = replace(
                source, notes=(*source.notes, *remarks.notes), seconds=time.perf_counter() - start, **shared
            )
            models.append(with_labels(model, source=source))
        return models
    except OSError as problem:
        raise InputError(
            f"cannot read {path}: {problem.strerror or problem}; check the path and its permissions"
        ) from None
    except InputError as refusal:
        raise type(refusal)(f"cannot read {path}: {refusal}") from None


def _parse(
    path: Path, file_format: Format, selection: Selection, reading: Reading, takes_array: bool
) -> list[tuple[Model, Source]]:
    """Each model of the file, and where it came from. For a built-in format this runs in a child process."""
    try:
        with collected() as remarks, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            with decoding():
                tree = read_variables(path, file_format, reading)
            tree, selection = _with_other_files(tree, selection, path)
            chosen = members(tree, selection, bool(reading.sweep)) if takes_array else [select(tree, selection)]
            is_from_mor = standing_of(path, path) not in (Standing.FREE, Standing.UNSEALED)
            for variables, _ in chosen:
                variables.is_from_mor = is_from_mor
            if file_format is NETLIST:  # its reader has set the parameters
                reading = replace(reading, at=())
            models = []
            for variables, place in chosen:
                model = model_from_variables(variables, reading)
                value = formats.sweeps.stored_value(variables, reading.sweep) if reading.sweep else None
                models.append((model, place, value))
    except InputError as refusal:
        if file_format is HDF5 and not reading.column_major and isinstance(refusal, TransposedMatrix):
            cause = str(refusal).rpartition(";")[0]
            raise InputError(
                f"{cause}. If Julia, Fortran or MATLAB's h5write wrote the file, every matrix is transposed: say "
                "--column-major. Otherwise store the transpose of this one"
            ) from None
        if remarks.notes:
            raise type(refusal)(f"{refusal}. Note that {remarks.notes[0]}") from None
        raise
    except MemoryError:
        raise InputError(
            "it is too large for the memory, or declares more data than it can hold; free some, or check the file"
        ) from None
    except DamagedFile as detail:
        raise InputError(
            f"it is a truncated or damaged {file_format.name} file ({detail}); copy or save it again"
        ) from None
    notes, left_out = tuple(remarks.notes), tuple(remarks.left_out)
    return [
        (model, Source(str(path), file_format.name, "", place, notes, left_out=left_out, sweep_value=value))
        for model, place, value in models
    ]


def _with_other_files(tree: Tree, selection: Selection, path: Path) -> tuple[Tree, Selection]:
    """Add the matrices that --var takes from other files.

    If the file at `path` holds just one matrix, and --var gives that no role, it takes the first role that is left.
    """
    has_one_variable = len(tree) == 1
    tree = dict(tree)
    renamed = dict(selection.renamed)
    is_named_by_var = False
    for name in selection.renamed.values():
        if name and (found := file_reference(name)):
            tree[name] = Deferred(partial(matrix_from, *found))
            is_named_by_var = is_named_by_var or found[0].samefile(path)
    own = [name for name in tree if name not in renamed.values()]
    if not has_one_variable or len(own) != 1 or is_named_by_var:
        return tree, selection
    has_other_files = len(tree) > 1
    if own == [SOLE_MATRIX] or (has_other_files and own[0] not in ROLES and shape_of(tree[own[0]])):
        given = set(renamed)
        roles = ("K", "M", "B", "damping") if {"M", "K"} & given else ("A", "B", "C", "E")
        if not has_other_files and not given:
            resolved(tree[own[0]])  # what is wrong with the file itself comes first
            raise InputError(
                "it holds one matrix; name the files of the others, as in --var B=FILE --var C=FILE, or for a "
                "stiffness matrix --var M=FILE. A set named A.mtx, B.mtx, … or name.A, name.B, … needs no options. "
                f"If it is a frequency response, say --read-as {', '.join(NOTATIONS[:-1])} or {NOTATIONS[-1]}; if "
                "it is one in time, --read-as step, impulse or thermal"
            )
        renamed[next((role for role in roles if role not in given), "D")] = own[0]
    return tree, replace(selection, renamed=renamed)


def matrix_from(path: Path, name: str | None) -> Any:
    """The matrix of this name in another file, or with no name the only matrix there."""
    try:
        file_format = format_to_read(path)
        if file_format in (MATRIX_MARKET, MATRIX_FILES):
            return formats.exchange.sets.read_matrix_file(path)
        tree = file_format.read(path)
        if name:
            return Variables(tree, tree, {"A": name}).get("A")
        if len(matrices := matrix_shapes(tree)) != 1:
            raise InputError(f"{listing(tree)}; say which as {path}:NAME")
        return Variables(tree, tree, {"A": next(iter(matrices))}).get("A")
    except InputError as refusal:
        raise InputError(f"{path}: {refusal}") from None


def file_reference(name: str) -> tuple[Path, str | None] | None:
    """The file and the variable in FILE or FILE:NAME, if the name has a dot or a slash and there is such a file."""
    for file, variable in ((name, ""), name.rpartition(":")[::2]):
        with suppress(OSError, ValueError):
            if re.search(r"[./\\]", file) and Path(file).is_file():
                return Path(file), variable or None
    return None


def with_absolute_files(var: Sequence[str]) -> list[str]:
    """The --var options as they must read in another working folder."""

    def absolute(option: str) -> str:
        if "=" not in option:
            return option
        role, sign, name = re.split(r"(=-?)", option, maxsplit=1)
        if not (found := file_reference(name.strip())):
            return option
        file, variable = found
        return f"{role}{sign}{file.absolute()}" + (f":{variable}" if variable else "")

    return list(map(absolute, var))


def model_files(path: Path, var: Sequence[str] = ()) -> list[Path]:
    """The files that hold the model at `path`: several for a set, and then those that --var names."""
    own = _own_files(path) or [path]
    named = [found[0] for name in Selection.parse(var).renamed.values() if name and (found := file_reference(name))]
    return list({file.resolve(): file for file in (*own, *named)}.values())


def _own_files(path: Path) -> list[Path]:
    """The files of a format that spreads a model over several. For any other format the list is empty."""
    if _is_set(path):
        return list(formats.exchange.sets.set_members(path).values())
    if path.suffix in CALCULIX.extensions:
        return formats.calculix.matrix_storage.calculix_files(path)
    if path.suffix.lower() in NETLIST.extensions:
        return formats.spice.cards.included_files(path)
    if path.suffix.lower() in BULK_DATA:
        return formats.nastran.dmig.bulk_data_files(path)
    if is_twin_builder(path):
        return formats.responses.twin_builder.twin_builder_files(path)
    if path.is_dir():
        return [entry for entry in formats.sweeps.sweep_members(path) if entry.is_file()]
    return []


def model_stem(path: Path) -> str:
    """The name of the model at `path` without an extension, from which the names of results are made."""
    if _is_set(path) or path.is_dir():
        return formats.exchange.sets.set_name(path)
    return Path(path.name.removesuffix(".gz") or path.name).stem


def _is_set(path: Path) -> bool:
    try:
        return format_to_read(path) in (MATRIX_MARKET, MATRIX_FILES)
    except (InputError, OSError):
        return False


def sha256(files: Sequence[Path]) -> str:
    """The digest of the files' bytes, one file after another."""
    digest = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            while chunk := file.read(2**20):
                digest.update(chunk)
    return digest.hexdigest()


def write_variables(outputs: Outputs, path: Path, variables: Tree) -> None:
    """Add a file of these variables to the outputs, in the format that its extension names."""
    write = format_to_write(path).write
    assert write is not None
    outputs.write(path, lambda temporary: write(temporary, variables))
