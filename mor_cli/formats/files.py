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

from mor_cli.errors import InputError, TransposedMatrix
from mor_cli.formats.assembly.channels import with_chosen_channels
from mor_cli.formats.assembly.families import stored_value
from mor_cli.formats.assembly.finishing import finished_model
from mor_cli.formats.assembly.model import model_from_variables
from mor_cli.formats.assembly.selection import ROLES, Selection, Variables, listing, members, select
from mor_cli.formats.assembly.suggestions import matrix_shapes, shape_of
from mor_cli.formats.calculix import CALCULIX, calculix_files
from mor_cli.formats.exchange.sets import (
    MATRIX_FILES,
    MATRIX_MARKET,
    SOLE_MATRIX,
    read_matrix_file,
    set_members,
    set_name,
)
from mor_cli.formats.hdf5.plain import HDF5
from mor_cli.formats.isolation import isolated
from mor_cli.formats.nastran.dmig import BULK_DATA, bulk_data_files
from mor_cli.formats.notes import collected
from mor_cli.formats.plugin import Format
from mor_cli.formats.reader_options import read_variables
from mor_cli.formats.reading import Reading, parameter_values, sweep_values
from mor_cli.formats.registry import BUILT_IN, BY_CONTEXT, format_of_model, format_to_read, format_to_write
from mor_cli.formats.responses.notations import NOTATIONS
from mor_cli.formats.responses.twin_builder import twin_builder_files
from mor_cli.formats.spice import NETLIST, included_files
from mor_cli.formats.sweeps import IN_ORDER, paired, sweep_members
from mor_cli.formats.tree import DamagedFile, Deferred, Tree, decoding, resolved
from mor_cli.models.base import Model, Source, with_labels
from mor_cli.models.family import Family
from mor_cli.runtime.atomic_files import Outputs
from mor_cli.runtime.seals import Standing, standing_of


def read_model(path: Path, reading: Reading) -> Model:
    return read_models(path, reading, takes_array=False)[0]


def read_models(path: Path, reading: Reading, takes_array: bool = True) -> list[Model]:
    """The one model that is meant, or each member of an array of them."""
    return [_read_sweep(path, reading)] if reading.sweep else _read_each(path, reading, takes_array)


def _read_sweep(path: Path, reading: Reading) -> Model:
    """From a folder's files, an array of models, or a netlist at each value."""
    start, (name, values) = time.perf_counter(), sweep_values(reading.sweep or "")
    given = {key: value for key, value in parameter_values(reading.at).items() if key == name.lower()}
    others = tuple(entry for entry in reading.at if not parameter_values([entry]).keys() & given)
    entries, member_files = sweep_members(path), {}
    if path.suffix.lower() in NETLIST.extensions:
        readings = [replace(reading, at=(*others, f"{name}={value!r}")) for value in values]
        models: list[Any] = [_read_each(path, each, False)[0] for each in readings]
        with suppress(InputError):  # the subcircuit keeps its own default, where it can be read with that
            models[0] = with_labels(models[0], ports=_read_each(path, replace(reading, at=others), False)[0].ports)
    else:
        of_members = replace(reading, at=(), read_as=tuple(word for word in reading.read_as if word != IN_ORDER))
        models = [model for place in entries or [path] for model in _read_each(place, of_members, not entries)]
        labels, stored = [entry.name for entry in entries], [model.source.sweep_value for model in models]
        order = paired(labels, stored, name, values, IN_ORDER in reading.read_as)
        models = [models[k] for k in order]
        member_files = {value: labels[k] for value, k in zip(values, order)} if entries else {}
        given = parameter_values(reading.at)
    try:
        model = Family.sweep(name, values, models).at(given)
    except InputError as refusal:
        raise InputError(f"cannot read {path}: {refusal}") from None
    files = dict.fromkeys(file for each in models for file in each.source.files)
    notes = list(dict.fromkeys(text for each in models for text in each.source.notes))
    if member_files:
        notes.append(", ".join(f"{file} is {name} = {value:g}" for value, file in sorted(member_files.items())))
    source = replace(
        models[0].source,
        path=str(path),
        variable=models[0].source.variable.rpartition(".")[0],
        sha256=sha256(list(map(Path, files))),
        files=tuple(files),
        options=tuple(reading.recorded().items()),
        notes=tuple(notes),
        member_files=tuple(member_files.items()),
        seconds=time.perf_counter() - start,
    )
    return with_labels(model, source=source)


def _read_each(path: Path, reading: Reading, takes_array: bool) -> list[Model]:
    start, selection = time.perf_counter(), Selection.parse(reading.var)
    try:
        file_format, files = format_of_model(path, reading), model_files(path, reading.var)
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
                model = with_chosen_channels(finished_model(model, reading), reading)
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
    """Each model, and where it came from."""
    try:
        with collected() as remarks, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            with decoding():
                tree = read_variables(path, file_format, reading)
            tree, selection = _with_other_files(tree, selection, path)
            chosen = members(tree, selection, bool(reading.sweep)) if takes_array else [select(tree, selection)]
            is_from_mor = standing_of(path, path) not in (Standing.FREE, Standing.UNSEALED)
            for variables, _ in chosen:
                variables.is_from_mor = is_from_mor
            reading = replace(reading, at=()) if file_format is NETLIST else reading
            models = [
                (model_from_variables(variables, reading), place, stored_value(variables, reading))
                for variables, place in chosen
            ]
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
    """Add the matrices that --var takes from files. A MODEL that holds one matrix takes the role that is left."""
    tree, renamed, is_named = dict(tree), dict(selection.renamed), False
    had_one = len(tree) == 1
    for name in selection.renamed.values():
        if name and (found := file_reference(name)):
            tree[name] = Deferred(partial(_matrix_from, *found))
            is_named = is_named or found[0].samefile(path)
    own = [name for name in tree if name not in renamed.values()]
    is_sole = (
        had_one
        and len(own) == 1
        and (own == [SOLE_MATRIX] or (len(tree) > 1 and own[0] not in ROLES and shape_of(tree[own[0]])))
    )
    if is_sole and not is_named:
        given = set(renamed)
        roles = ("K", "M", "B", "damping") if {"M", "K"} & given else ("A", "B", "C", "E")
        if len(tree) == 1 and not given:
            resolved(tree[own[0]])  # what is wrong with the file itself comes first
            raise InputError(
                "it holds one matrix; name the files of the others, as in --var B=FILE --var C=FILE, or for a "
                "stiffness matrix --var M=FILE. A set named A.mtx, B.mtx, … or name.A, name.B, … needs no options. "
                f"If it is a frequency response, say --read-as {', '.join(NOTATIONS[:-1])} or {NOTATIONS[-1]}; if "
                "it is one in time, --read-as step, impulse or thermal"
            )
        renamed[next((role for role in roles if role not in given), "D")] = own[0]
    return tree, replace(selection, renamed=renamed)


def _matrix_from(path: Path, name: str | None) -> Any:
    try:
        file_format = format_to_read(path)
        if file_format in (MATRIX_MARKET, MATRIX_FILES):
            return read_matrix_file(path)
        tree = file_format.read(path)
        if name:
            return Variables(tree, tree, {"A": name}).get("A")
        if len(matrices := matrix_shapes(tree)) != 1:
            raise InputError(f"{listing(tree)}; say which as {path}:NAME")
        return Variables(tree, tree, {"A": next(iter(matrices))}).get("A")
    except InputError as refusal:
        raise InputError(f"{path}: {refusal}") from None


def file_reference(name: str) -> tuple[Path, str | None] | None:
    """FILE or FILE:NAME, if the name has a dot or a slash and there is such a file."""
    for file, variable in ((name, ""), name.rpartition(":")[::2]):
        with suppress(OSError, ValueError):
            if re.search(r"[./\\]", file) and Path(file).is_file():
                return Path(file), variable or None
    return None


def with_absolute_files(var: Sequence[str]) -> list[str]:
    """The --var options as they must read in another working folder."""

    def absolute(option: str) -> str:
        role, sign, name = re.split(r"(=-?)", option, maxsplit=1) if "=" in option else (option, "", "")
        found = file_reference(name.strip())
        return f"{role}{sign}{found[0].absolute()}{f':{found[1]}' if found[1] else ''}" if found else option

    return list(map(absolute, var))


def model_files(path: Path, var: Sequence[str] = ()) -> list[Path]:
    """The files that hold the model at `path`: several for a set, and then those that --var names."""
    own = twin_builder_files(path)
    if _is_set(path):
        own = list(set_members(path).values())
    elif path.suffix in CALCULIX.extensions:
        own = calculix_files(path)
    elif path.suffix.lower() in NETLIST.extensions:
        own = included_files(path)
    elif path.suffix.lower() in BULK_DATA:
        own = bulk_data_files(path)
    elif not own:
        own = [entry for entry in sweep_members(path) if entry.is_file()]
    named = [found[0] for name in Selection.parse(var).renamed.values() if name and (found := file_reference(name))]
    return list({file.resolve(): file for file in (*(own or [path]), *named)}.values())


def model_stem(path: Path) -> str:
    return set_name(path) if _is_set(path) or path.is_dir() else Path(path.name.removesuffix(".gz") or path.name).stem


def _is_set(path: Path) -> bool:
    try:
        return format_to_read(path) in (MATRIX_MARKET, MATRIX_FILES)
    except (InputError, OSError):
        return False


def sha256(files: Sequence[Path]) -> str:
    """Of the files' bytes, one after another."""
    digest = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            while chunk := file.read(2**20):
                digest.update(chunk)
    return digest.hexdigest()


def write_variables(outputs: Outputs, path: Path, variables: Tree) -> None:
    write = format_to_write(path).write
    assert write is not None
    outputs.write(path, lambda temporary: write(temporary, variables))
