"""A periodic model from a set of time-invariant ones: a folder, an array, or OpenFAST's files by azimuth."""

import re
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mor_cli.formats.assembly.finishing import with_steps
from mor_cli.formats.assembly.periodic import UNEVEN, are_even, joined
from mor_cli.formats.files import models_in_file, sha256
from mor_cli.formats.notes import collected, note
from mor_cli.formats.openfast import ONE_AZIMUTH, other_azimuths, rotor_of
from mor_cli.formats.sweeps import sweep_members
from mor_cli.models.base import Model, with_labels
from mor_cli.models.mechanical import Structure
from mor_cli.models.periodic import ContinuousPeriodic
from mor_cli.models.sampling import in_time_unit
from mor_cli.models.systems import StateSpace
from mor_cli.options.reading import Reading
from mor_cli.runtime.errors import InputError

# The speeds of one operating point differ by less than this share.
_SAME_SPEED = 0.05


def read_periodic(path: Path, reading: Reading) -> Model:
    """The model of --period. One .lin file stands for all those that differ from it only in their last number."""
    start = time.perf_counter()
    is_openfast = path.suffix.lower() == ".lin" and path.is_file()
    files = other_azimuths(path) if is_openfast else sweep_members(path)
    if files:
        models: list[Any] = [
            each for file in files for each in models_in_file(file, replace(reading, period=None, steps=None), False)
        ]
    else:
        models = models_in_file(path, reading, takes_array=True)
    try:
        with collected() as remarks:
            model = models[0] if isinstance(models[0], ContinuousPeriodic) else _joined(models, files, reading)
    except InputError as refusal:
        raise InputError(f"cannot read {path}: {refusal}") from None
    paths = tuple(dict.fromkeys(file for each in models for file in each.source.files))
    notes = dict.fromkeys(text for each in models for text in each.source.notes if not text.startswith(ONE_AZIMUTH))
    source = replace(
        models[0].source,
        path=str(path),
        sha256=sha256(list(map(Path, paths))),
        files=paths,
        options=tuple(reading.recorded().items()),
        notes=(*notes, *remarks.notes),
        seconds=time.perf_counter() - start,
    )
    model = with_labels(model, source=source)
    return with_steps(model, reading.steps) if reading.steps else model


def _joined(models: list[Any], files: list[Path], reading: Reading) -> Model:
    if len(models) < 2:
        raise InputError("--period needs several samples, and this is one model; give a folder or a stack of them")
    for model in models:
        is_plain = isinstance(model, StateSpace) and not (
            model.is_discrete or model.delays or model.initial_state is not None
        )
        if not is_plain or isinstance(model, Structure):
            raise InputError("each sample must be A, B, C, D and E in continuous time, with no delay and no x0")
    if len({(each.input_names, each.output_names, each.state_names, each.time_unit) for each in models}) > 1:
        raise InputError("the samples differ in their names or in their unit of time; give those of one model")
    if models[0].operating_point:
        note("the signals are deviations from the periodic motion")
    given = in_time_unit(reading.period, models[0].time_unit) if isinstance(reading.period, float) else None
    if files and all(file.suffix.lower() == ".lin" for file in files):
        return _by_azimuth(models, files, given)
    if not given:
        raise InputError("--period auto is for OpenFAST's files; give the time, as in --period 0.02")
    if len(files) == len(models):
        order = _order_of_names(files)
        note(f"the samples are in the order of their names, from {files[order[0]].name} to {files[order[-1]].name}")
        models = [models[k] for k in order]
    return joined(models, given)


def _order_of_names(files: list[Path]) -> list[int]:
    """By the numbers that they end in, which must be evenly spaced. A dash that only some have is a minus sign."""
    endings = [re.search(r"([-+]?)(\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)\D*$", file.stem) for file in files]
    found = [each for each in endings if each]
    if len(found) < len(files) or len({each.string[: each.start()] for each in found}) > 1:
        return list(range(len(files)))
    has_signs = not all(each[1] == "-" for each in found)
    numbers = np.array([float((each[1] if has_signs else "") + each[2]) for each in found])
    steps = np.diff(np.sort(numbers))
    if np.ptp(steps) > UNEVEN * steps.mean():
        raise InputError("the numbers in the files' names are not evenly spaced; add any sample that is missing")
    return list(np.argsort(numbers))


def _by_azimuth(models: list[StateSpace], files: list[Path], period: float | None) -> Model:
    """The files in the order of their azimuths, which must go evenly once around."""
    speeds, azimuths = np.transpose([rotor_of(file) for file in files])
    if len(other_azimuths(files[0])) < len(files):
        raise InputError(f"it holds several runs; name one file of the run that you mean, as in {files[0]}")
    if not speeds.all() or np.ptp(speeds) > _SAME_SPEED * np.abs(speeds).mean():
        raise InputError("the rotor is parked, or its speed differs between the files; join those with --sweep")
    turns = (np.sign(speeds[0]) * azimuths / (2 * np.pi) + UNEVEN / len(files)) % 1
    order = np.argsort(turns)
    turns = turns[order] - turns[order[0]]
    if not are_even(turns):
        raise InputError(
            f"the {len(files)} azimuths do not go evenly once around the rotor; add any file that is missing"
        )
    period = period or 2 * np.pi / abs(speeds.mean())
    note(f"time 0 is the azimuth of {files[order[0]].name}, {azimuths[order[0]]:g} rad")
    return joined([models[k] for k in order], period, times=period * turns)
