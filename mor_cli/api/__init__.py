"""The public functions. The commands are built on them."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mor_cli.api.analysis import Analysis, whole_numbers
from mor_cli.api.goals import design_of
from mor_cli.api.results import Check, Reduction, Simulation
from mor_cli.api.session import Progress, Session
from mor_cli.errors import InputError
from mor_cli.formats.files import read_model
from mor_cli.formats.reading import Reading
from mor_cli.models.base import Model
from mor_cli.models.interop import as_model
from mor_cli.options import ExportOptions, GoalOptions, Limits, Request, Settings, Signal, Simulating
from mor_cli.reports.model_file import ModelFile
from mor_cli.runtime.atomic_files import Outputs
from mor_cli.runtime.journal import Journal

__all__ = ["Analysis", "Check", "Reduction", "Simulation", "analyze", "check", "load", "reduce", "save", "simulate"]


def load(
    path: str | os.PathLike[str],
    *,
    dt: float | str | None = None,
    var: str | Sequence[str] = (),
    column_major: bool = False,
    inputs: str | Sequence[int | str] | None = None,
    outputs: str | Sequence[int | str] | None = None,
    force_at: str | Sequence[int | str] | None = None,
    measure_at: str | Sequence[int | str] | None = None,
    rayleigh: tuple[float, float] | None = None,
    modal_damping: float | None = None,
    loss_factor: float | None = None,
    read_as: str | Sequence[str] = (),
    port_kind: str | None = None,
    subckt: str | None = None,
    ports: str | Sequence[str] | None = None,
    at: str | Sequence[str] | Mapping[str, float] | None = None,
    param: str | Sequence[str] | Mapping[str, tuple[float, float]] | None = None,
    sweep: str | Mapping[str, Sequence[float]] | None = None,
    step_size: float | Sequence[float] | str | None = None,
    step_time: float | str | None = None,
    skip: float | str | None = None,
    terminate: str | Sequence[str] | Mapping[str, float | str] | None = None,
) -> Model:
    """Read a model. The arguments are the options of the same names. What was decided is in `source.notes`."""
    lists = {"inputs": inputs, "outputs": outputs, "force_at": force_at, "measure_at": measure_at, "read_as": read_as}
    reading = Reading.of(
        dt=dt,
        var=var,
        column_major=column_major,
        rayleigh=rayleigh,
        modal_damping=modal_damping,
        loss_factor=loss_factor,
        port_kind=port_kind,
        subckt=subckt,
        ports=ports,
        at=at,
        param=param,
        sweep=sweep,
        step_size=step_size,
        step_time=step_time,
        skip=skip,
        terminate=terminate,
        **lists,
    )
    return read_model(Path(path), reading)


def save(
    model: Any,
    path: str | os.PathLike[str],
    *,
    step: float | str | None = None,
    port_kind: str | None = None,
    discretize: str | None = None,
    precision: str | None = None,
    operating_point: bool = False,
    network: str | None = None,
    source_only: bool = False,
    plant: Any = None,
    feedback: str | None = None,
) -> None:
    """Write a model atomically, in the format that the extension names, but never over a file it came from.

    Raises ReductionError if an export is not the model, or if its sampled loop with a `plant` is unstable.
    """
    options = ExportOptions(step, port_kind, discretize, precision, operating_point, network, source_only)
    model, file = as_model(model), ModelFile(Path(path), options)
    journal = Journal()
    design = design_of(model, GoalOptions(plant=plant, feedback=feedback), options.step, journal)
    inputs = map(Path, model.source.files) if model.source else []
    origin = Path(model.source.path) if model.source else "Python"
    with Outputs(file.paths, inputs, origin, unnamed=file.companions) as outputs:
        journal.warn(*file.write(outputs, model, design=design)["warnings"])
    for warning in journal.warnings:
        warnings.warn(warning, stacklevel=2)


def analyze(
    model: Any, *, verify: str = "auto", solver: str = "auto", offset: float = 0.0, progress: Progress | None = None
) -> Analysis:
    """Balance a model once, for its `.hsv` and any number of `.reduce(...)`, `.compare(...)` and `.info()`."""
    return Analysis(Session(model, Settings(solver, verify, offset), progress))


def reduce(
    model: Any,
    order: int | Sequence[int] | None = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    max_error: float | None = None,
    method: str = "bt",
    stepwise: bool = False,
    second_order: bool = False,
    passive: bool | None = None,
    per_output: bool = False,
    relative: bool = False,
    exact_dc: bool = False,
    load: float | Sequence[float] | str | None = None,
    band: tuple[float, float] | str | None = None,
    input_weight: Any = None,
    output_weight: Any = None,
    horizon: float | str | None = None,
    plant: Any = None,
    feedback: str | None = None,
    gain_limit: float | None = None,
    regularization: float | None = None,
    verify: str = "auto",
    solver: str = "auto",
    offset: float = 0.0,
    progress: Progress | None = None,
) -> Reduction:
    """Reduce a model and verify the result. The arguments are the options of `mor reduce`.

    Give exactly one of `order`, `tol`, `rtol` and `max_error`. A weight or a plant is a model or a path. Raises
    InputError for a bad argument, and ReductionError if the request cannot be met or the result cannot be trusted.
    """
    goal = GoalOptions(band, input_weight, output_weight, horizon, plant, feedback, gain_limit, regularization, passive)
    goal = replace(goal, per_output=per_output, relative=relative, exact_dc=exact_dc, load=load)
    request = Request(whole_numbers(order), tol, rtol, max_error, method, stepwise, second_order, goal)
    return Session(model, Settings(solver, verify, offset), progress).reduce(request)


def check(
    model: Any,
    reduced: Any,
    *,
    max_error: float | None = None,
    max_rel_error: float | None = None,
    max_dc_error: float | None = None,
    max_pointwise_error: float | None = None,
    max_output_error: float | None = None,
    max_loaded_error: float | None = None,
    max_gap: float | None = None,
    signal: Any = None,
    column: str | int | Sequence[int | str] | None = None,
    signal_step: float | str | None = None,
    signal_scale: float | None = None,
    max_signal_error: float | None = None,
    require_stable: bool = False,
    require_passive: bool = False,
    per_output: bool = False,
    relative: bool = False,
    load: float | Sequence[float] | str | None = None,
    band: tuple[float, float] | str | None = None,
    input_weight: Any = None,
    output_weight: Any = None,
    horizon: float | str | None = None,
    plant: Any = None,
    feedback: str | None = None,
    gain_limit: float | None = None,
    regularization: float | None = None,
    verify: str = "auto",
    solver: str = "auto",
    offset: float = 0.0,
    progress: Progress | None = None,
) -> Check:
    """Measure a reduced model against the full one. The arguments are the options of `mor check`.

    A missed limit is a result, not an exception. Raises InputError if the two cannot be compared.
    """
    if verify == "none":
        raise InputError("a check must measure; use --verify auto, exact or sampled")
    goal = GoalOptions(band, input_weight, output_weight, horizon, plant, feedback, gain_limit, regularization)
    goal = replace(goal, per_output=per_output, relative=relative, load=load)
    limits = Limits(
        max_error,
        max_rel_error,
        max_dc_error,
        require_stable,
        max_pointwise_error,
        max_gap,
        require_passive,
        goal,
        max_output_error,
        max_loaded_error,
        max_signal_error,
    )
    signal = Signal.of(signal, column, signal_step, signal_scale)
    return Session(model, Settings(solver, verify, offset), progress).check(as_model(reduced), limits, signal)


def simulate(
    model: Any,
    reduced: Any = None,
    *,
    signal: Any = None,
    column: str | int | Sequence[int | str] | None = None,
    signal_step: float | str | None = None,
    signal_scale: float | None = None,
    duration: float | str | None = None,
    samples: int | None = None,
    operating_point: bool = False,
    solver: str = "auto",
    progress: Progress | None = None,
) -> Simulation:
    """Run a model from rest, and with it a reduced one. The arguments are the options of `mor simulate`.

    A signal is a path, a pair (times, values), or an array with the times in its first column. With `signal_step`
    an array holds only values. Without a signal, all inputs step to 1.
    """
    signal = Signal.of(signal, column, signal_step, signal_scale)
    options, reduced = Simulating(duration, samples, operating_point), None if reduced is None else as_model(reduced)
    return Session(model, Settings(solver), progress).simulate(reduced, signal, options)
