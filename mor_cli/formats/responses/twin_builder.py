"""The folder of step responses from which Ansys Twin Builder makes a thermal model, as Fluent and Mechanical write it.

The names file lists the inputs on one line and the outputs on the next. The sizes file has a row for each output and a
column for each input. INPUT.OUTPUT.out has a label on each of its first lines, and then times and values.
"""

import re
from pathlib import Path

import numpy as np

from mor_cli.formats.notes import note
from mor_cli.formats.signatures import TWIN_BUILDER_NAMES
from mor_cli.formats.tables.headings import parsed_heading, seconds_of
from mor_cli.formats.text import decoded, table_in
from mor_cli.formats.tree import Tree
from mor_cli.linalg.arrays import Array
from mor_cli.models.units import name_and_unit
from mor_cli.models.validation import first_bad_instant
from mor_cli.models.waveform import Waveform
from mor_cli.runtime.errors import InputError
from mor_cli.tolerances import UNSETTLED

_SIZES = "Input_StepInputValues.txt"
# The last quarter of a curve is looked at in so many places.
_SETTLING_SAMPLES = 20


def twin_builder_files(path: Path) -> list[Path]:
    """The files of the folder that `path` is, or whose names file it is."""
    folder = path if path.is_dir() else path.parent
    return sorted(
        file for file in folder.iterdir() if file.name in (TWIN_BUILDER_NAMES, _SIZES) or file.suffix == ".out"
    )


def read_twin_builder(path: Path) -> Tree:
    """The step responses of all the files on one grid of times, with the size of each input's step."""
    folder = path if path.is_dir() else path.parent
    lines = [line for line in decoded((folder / TWIN_BUILDER_NAMES).read_bytes()).split("\n") if line.strip()]
    if len(lines) != 2:
        raise InputError(
            f"{TWIN_BUILDER_NAMES} has {len(lines)} lines; it needs the inputs on one, and the outputs on the next"
        )
    inputs, outputs = (re.split(r" *\t\s*" if "\t" in line.strip() else r"\s+", line.strip()) for line in lines)
    sizes = _sizes(folder / _SIZES, (len(outputs), len(inputs)))
    files = [folder / f"{source}.{target}.out" for target in outputs for source in inputs]
    curves, units = zip(*map(_curve, files))
    times = max((curve.times for curve in curves), key=lambda times: (times[-1], len(times)))
    if not all(np.array_equal(curve.times, times) for curve in curves):
        for file, curve in zip(files, curves):
            _require_settled(curve, times[-1], file.name)
        note("the files were interpolated to the times of the longest; those that end earlier have settled")
    values = np.hstack([curve.at(times).values for curve in curves]).reshape(-1, *sizes.shape)
    # An input may have had another step for each output.
    start = values[0] if times[0] <= 0 else 0.0
    values = np.where(sizes == sizes[0], values, start + (values - start) * sizes[0] / sizes)
    names = [f"{name} [{unit}]" if unit else name for name, unit in zip(outputs, units[:: len(inputs)])]
    return {"time": times, "step_response": values, "StepSize": sizes[0], "InputName": inputs, "OutputName": names}


def _require_settled(curve: Waveform, end: float, name: str) -> None:
    """A curve that ends early keeps its last value, which must therefore be its steady state."""
    last = curve.times[-1]
    if last >= (1 - UNSETTLED) * end:
        return
    last_quarter = curve.at(np.linspace(0.75 * last, last, _SETTLING_SAMPLES)).values
    if np.ptp(last_quarter) > UNSETTLED * np.ptp(curve.values):
        raise InputError(
            f"{name} ends at {last:.4g} s, before it has settled, and others go on to {end:.4g} s; simulate it as "
            "long, or cut them all to one length"
        )


def _sizes(path: Path, shape: tuple[int, int]) -> Array:
    if not path.is_file():
        raise InputError(f"it has no {_SIZES}; add that file, with the height of each input's step")
    sizes = table_in(decoded(path.read_bytes()), _SIZES)
    if sizes.shape not in (shape, (1, shape[1])) or not sizes.all():
        raise InputError(f"{_SIZES} needs {shape[0]} rows of {shape[1]} numbers other than 0; correct it")
    return np.broadcast_to(sizes, shape)


def _curve(path: Path) -> tuple[Waveform, str]:
    """The curve in one .out file, and the unit of its values."""
    if not path.is_file():
        raise InputError(
            f"{path.name} is missing; each pair of an input and an output in {TWIN_BUILDER_NAMES} needs its file"
        )
    lines = decoded(path.read_bytes()).split("\n")
    first = next((k for k, line in enumerate(lines) if re.match(r"\s*[-+.\d]", line)), len(lines))
    table = table_in("\n" * first + "\n".join(lines[first:]), path.name) if lines[first:] else np.zeros((0, 0))
    if table.shape[1] != 2:
        raise InputError(f"{path.name} has {table.shape[1]} columns; it needs the time and the value")
    if fault := first_bad_instant(table[:, 0], table[:, 1]):
        raise InputError(f"line {first + fault[0] + 1} of {path.name} {fault[1]}")
    labels = [line.strip() for line in lines[:first]] if first == 2 else ["", ""]
    seconds = seconds_of(parsed_heading(labels[0])) or 1.0
    return Waveform(seconds * table[:, 0], table[:, 1:]), name_and_unit(labels[1])[1]
