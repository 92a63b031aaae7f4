"""Loading and saving models."""

import hashlib
import time
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mor_cli.errors import InputError
from mor_cli.formats.assembly.model import model_from_variables
from mor_cli.formats.assembly.selection import Selection, select
from mor_cli.formats.exchange.matrix_market import MATRIX_MARKET, set_members, set_name
from mor_cli.formats.isolation import isolated
from mor_cli.formats.plugin import Format
from mor_cli.formats.reading import Reading
from mor_cli.formats.registry import BUILT_IN, format_to_read, format_to_write
from mor_cli.formats.tree import Tree
from mor_cli.models.systems import Model, Source, with_labels
from mor_cli.runtime.atomic_files import Outputs


def read_model(path: Path, reading: Reading) -> Model:
    start, selection, dt = time.perf_counter(), Selection.parse(reading.var), reading.dt
    try:
        file_format, files = format_to_read(path), model_files(path)
        size = sum(file.stat().st_size for file in files)
        parse = partial(_parse, path, file_format, selection, dt)
        model, source = isolated(parse, size) if file_format in BUILT_IN else parse()
        source = replace(
            source, sha256=sha256(files), options=tuple(reading.recorded().items()), files=tuple(map(str, files))
        )
        return with_labels(model, source=replace(source, seconds=time.perf_counter() - start))
    except OSError as problem:
        raise InputError(
            f"cannot read {path}: {problem.strerror or problem}; check the path and its permissions"
        ) from None
    except InputError as refusal:
        raise InputError(f"cannot read {path}: {refusal}") from None


def _parse(path: Path, file_format: Format, selection: Selection, dt: float | None) -> tuple[Model, Source]:
    notes: list[str] = []
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            variables, place = select(file_format.read(path), selection)
            model = model_from_variables(variables, dt, notes)
    except InputError:
        raise
    except MemoryError:
        raise InputError(
            "it declares more data than it can hold or than fits in memory; check the file, or free some memory"
        ) from None
    except Exception as problem:  # a parser given damaged bytes can raise anything
        detail = str(problem).partition("\n")[0][:120] or type(problem).__name__
        raise InputError(
            f"it is a truncated or damaged {file_format.name} file ({detail}); copy or save it again"
        ) from None
    return model, Source(str(path), file_format.name, "", place, tuple(notes))


def with_absolute_files(var: Sequence[str]) -> list[str]:
    return list(var)


def model_files(path: Path, var: Sequence[str] = ()) -> list[Path]:
    """The files that hold the model at `path`: several for a Matrix Market set."""
    return list(set_members(path).values()) if _is_set(path) else [path]


def model_stem(path: Path) -> str:
    return set_name(path) if _is_set(path) else path.stem


def _is_set(path: Path) -> bool:
    try:
        return format_to_read(path) is MATRIX_MARKET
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
