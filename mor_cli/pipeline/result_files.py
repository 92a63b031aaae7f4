"""Reading any file that `mor reduce` writes. Those for simulators are read by their exports, and the rest as models."""

import re
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

from mor_cli.exports import Declared, export_for
from mor_cli.formats.assembly.channels import with_chosen_channels
from mor_cli.formats.files import model_files, read_model, read_model_or_layout, sha256
from mor_cli.formats.isolation import isolated
from mor_cli.formats.notes import collected
from mor_cli.formats.registry import NETLIST, is_layout
from mor_cli.formats.signatures import HEAD_SIZE, head_of
from mor_cli.formats.text import decoded
from mor_cli.models.base import Model, Source, with_labels
from mor_cli.models.family import Family
from mor_cli.models.ports import IMPEDANCE
from mor_cli.options.reading import Reading, parameter_values
from mor_cli.runtime.errors import InputError, NoParameters

# The key of `source.options` that says by which rule a file's steps were made from a continuous model.
STEPPED_BY = "stepped_by"
# The exports that hold code, by extension. Each module's `declared` gives what a file holds.
_CODE = {".c": "c_code", ".fmu": "fmu", ".mo": "modelica"}
# The reading options that apply to a simulator's file. With any other, a subcircuit is read as a plain netlist.
_FOR_A_SUBCIRCUIT = {"at", "inputs", "outputs", "terminate"}
_FOR_CODE = _FOR_A_SUBCIRCUIT | {"port_kind", "dt"}


def read_result(path: Path, reading: Reading) -> Model:
    """The model in a file, which may be one that `mor` wrote for a simulator."""
    start = time.perf_counter()
    with _refusals(path):
        found = _in_code(path, reading) if _is_code(path) else _in_subcircuit(path, reading)
        if found is not None:
            return _finished(found, path, reading, start)
    return read_model(path, reading)


def read_any(path: Path, reading: Reading) -> Model:
    """Like `read_result`, but one circuit with ports is seen through the same ports as any other netlist."""
    if is_layout(path, reading):
        return read_model_or_layout(path, reading)
    model = read_result(path, reading)
    is_subcircuit = path.suffix.lower() in NETLIST.extensions and model.time_unit == "seconds"
    if is_subcircuit and not isinstance(model, Family) and model.ports and model.ports.kind != IMPEDANCE:
        return with_labels(read_model(path, reading), time_unit="seconds")
    return model


def read_full(path: Path, reading: Reading) -> Model:
    """The full model of a comparison: as `mor reduce` reads it, or else the model in an export's code."""
    return read_result(path, reading) if _is_code(path) else read_model(path, reading)


def result_files(path: Path, var: tuple[str, ...] = ()) -> list[Path]:
    """All the files that `read_result` reads, such as the header that a C source includes."""
    if not _is_code(path):
        return model_files(path, var)
    if path.suffix.lower() != ".c":
        return [path]
    from mor_cli.exports.c_code import header_name

    name = header_name(decoded(path.read_bytes()))
    return [path, path.with_name(name)] if name else [path]


def _is_code(path: Path) -> bool:
    """A file named model.C may instead be the matrix C of a set."""
    with suppress(OSError):
        if path.suffix.lower() in _CODE and path.is_file():
            return path.suffix.lower() != ".c" or bool(re.search(r"#include|/\*", _start_of(path)))
    return False


def _start_of(path: Path) -> str:
    return decoded(head_of(path, HEAD_SIZE))


def _in_code(path: Path, reading: Reading) -> Declared:
    """What a C file, an FMU or a Modelica block holds, at the values of --at."""
    if idle := sorted(reading.given - _FOR_CODE):
        raise InputError(f"--{idle[0].replace('_', '-')} does not apply to a file for a simulator; drop it")
    files = result_files(path)
    if not files[-1].is_file():
        raise InputError(f"its header {files[-1].name} is missing; put that beside it")
    extension = path.suffix.lower()
    contents = {key: file.read_bytes() for key, file in zip(("", ".h"), files)}
    if extension != ".fmu":
        contents = {key: decoded(data).encode() for key, data in contents.items()}
    declared = import_module(f"mor_cli.exports.{_CODE[extension]}").declared
    with _strict():
        found: Declared = declared(contents)
    if isinstance(found.model, Family):
        return found._replace(model=found.model.at(parameter_values(reading.at)))
    if reading.at:
        raise NoParameters("--at names no parameter, since the file has none; drop it")
    if reading.dt and not found.model.is_discrete:
        raise InputError("the file runs in continuous time; drop --dt")
    return found


def _in_subcircuit(path: Path, reading: Reading) -> Declared | None:
    """What a subcircuit holds that `mor` wrote. None for any other file."""
    if path.suffix.lower() not in NETLIST.extensions or not path.is_file() or reading.given - _FOR_A_SUBCIRCUIT:
        return None
    if not re.search(r"(?m)^\s*\* (Reduced from|A linear model of order) .* by mor \d", _start_of(path)):
        return None
    from mor_cli.exports.spice_models import subcircuit_model

    def parsed() -> list[Declared]:
        with _strict():
            model = subcircuit_model(decoded(path.read_bytes()), parameter_values(reading.at))
        return [Declared(model)] if model else []

    return next(iter(isolated(parsed, path.stat().st_size)), None)


def _finished(found: Declared, path: Path, reading: Reading, start: float) -> Model:
    """The file's model with the channels that the options choose, its unit of time and its source."""
    model = found.model
    if found.is_incremental and not isinstance(model, Family):
        model = with_labels(model, A=model.A + np.eye(model.order))
    with collected() as remarks:
        chosen = with_chosen_channels(with_labels(model, time_unit="seconds"), reading)
    export, files = export_for(path), result_files(path)
    assert export is not None
    options = reading.recorded()
    if found.discretize:
        options |= {STEPPED_BY: found.discretize}
    source = Source(str(path), export.name, sha256(files), files=tuple(map(str, files)), options=tuple(options.items()))
    return with_labels(chosen, source=replace(source, notes=tuple(remarks.notes), seconds=time.perf_counter() - start))


@contextmanager
def _strict() -> Iterator[None]:
    """Within the block, whatever a reader does not find as `mor` writes it becomes an InputError."""
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            yield
    except (ValueError, LookupError, TypeError, ArithmeticError, MemoryError) as fault:
        detail = str(fault)[:100] if type(fault) is ValueError else "a part is missing or malformed"
        raise InputError(
            f"it is damaged, or was changed beyond its numbers, or this version of mor did not write it ({detail}); "
            "write it again with mor, or give the model's matrices"
        ) from None


@contextmanager
def _refusals(path: Path) -> Iterator[None]:
    """Within the block, a refusal names the file."""
    try:
        yield
    except OSError as problem:
        raise InputError(f"cannot read {path}: {problem.strerror or problem}; check its permissions") from None
    except InputError as refusal:
        raise type(refusal)(f"cannot read {path}: {refusal}") from None
