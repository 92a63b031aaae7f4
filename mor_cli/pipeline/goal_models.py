"""The models that a goal names: weights, and the plants of a controller."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from mor_cli.formats.assembly.channels import with_channels
from mor_cli.formats.files import read_models
from mor_cli.judge.goal import Goal, Plant
from mor_cli.judge.loops import Design, loops_of, stabilized, whole_system
from mor_cli.linalg.arrays import dense
from mor_cli.models.base import Model, labelled_like, with_labels
from mor_cli.models.interop import as_model
from mor_cli.models.realization import Realization
from mor_cli.models.sampling import held, seconds_in
from mor_cli.models.systems import StateSpace
from mor_cli.models.validation import as_matrix
from mor_cli.options import flag, is_path
from mor_cli.options.goals import GoalOptions, LoopOptions
from mor_cli.options.reading import Reading
from mor_cli.pipeline.delivery import file_and_name
from mor_cli.pipeline.wiring import wired
from mor_cli.reducers.large.accuracy import Route
from mor_cli.reducers.large.routes import split
from mor_cli.response.parts import Boundary, Parts
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.journal import Journal
from mor_cli.tolerances import SAME_SAMPLE_TIME


def load_weights(options: GoalOptions, model: Model, journal: Journal) -> tuple[Parts | None, Parts | None]:
    """The input weight and the output weight. One with a single input and output applies to every channel."""
    weights: list[Parts | None] = []
    for name, side, needed in (("input_weight", "outputs", model.inputs), ("output_weight", "inputs", model.outputs)):
        weight = _weight(name, getattr(options, name), model, journal)
        if weight and weight.D.size > 1 and getattr(weight, side) != needed:
            raise InputError(
                f"{flag(name)} has {getattr(weight, side)} {side} but needs {needed}; give one that fits, or a "
                "weight with one input and one output, which then applies to every channel"
            )
        delays = model.delays and getattr(model.delays, f"{name.partition('_')[0]}s")
        if weight and (weight.delays or (weight.D.size > 1 and delays is not None and np.ptp(delays))):
            raise InputError(
                f"{flag(name)} has delays, or mixes signals whose delays differ; give a weight with no delay, one "
                "input and one output"
            )
        weights.append(_parts(weight) if weight else None)
    return weights[0], weights[1]


def load_plants(options: LoopOptions, controller: Model, journal: Journal, period: float = 0.0) -> tuple[Plant, ...]:
    """A discrete controller sees a continuous plant through a hold, at its own sample time or else at this `period`."""
    plants: list[Plant] = []
    period = controller.dt if controller.dt > 0 else period
    for given in options.plant:
        for plant in _goal_models("plant", given, controller, journal):
            place = f":{plant.source.variable}" if plant.source and plant.source.variable else ""
            name = Path(plant.source.path).name + place if plant.source else f"plant {len(plants) + 1}"
            is_held = bool(period and plant.order and not plant.dt)
            if plant.order and (plant.time_unit or "seconds") != (controller.time_unit or "seconds"):
                raise InputError(
                    f"--plant has its time in {plant.time_unit or 'seconds'}, and the controller in "
                    f"{controller.time_unit or 'seconds'}; convert one with chgTimeUnit, or store one TimeUnit in both"
                )
            if not is_held:
                _require_same_time("--plant", plant, controller)
            plant = wired(plant, controller, options.feedback is not None, journal)
            if is_held:
                journal.note("the plant is continuous, so the controller drives it through a hold, and samples it")
                plant = _held(plant, period)
            exact_up_to = math.inf
            if plant.delays or controller.delays:
                from mor_cli.pipeline.delayed_loops import with_the_loops_delays

                plant, exact_up_to = with_the_loops_delays(plant, controller)
            in_loop = with_channels(plant, range(controller.outputs), range(controller.inputs))
            is_generalized = plant.inputs > in_loop.inputs and plant.outputs > in_loop.outputs
            parts = _parts(in_loop)
            # An angle beside a speed loop, say, lies outside it. A hidden pole that grows still makes it unstable.
            if not parts.hides_growth:
                parts = parts.without_hidden_modes()
            plants.append(Plant(name, parts, plant if is_generalized else None, exact_up_to))
    return tuple(plants)


def _held(plant: StateSpace, period: float) -> StateSpace:
    system, delays = whole_system(_parts(plant), "--plant"), None
    if plant.delays:
        from mor_cli.models.held_delays import held_with_delays

        (A, B, C, D), delays = held_with_delays(system, plant.delays, period)
    else:
        A, B, C, D = held(system, period)
    return with_labels(labelled_like(StateSpace(A + np.eye(len(A)), B, C, D, dt=period), plant), delays=delays)


def design_of(controller: StateSpace, options: LoopOptions, step: float | None, journal: Journal) -> Design:
    """The loops of a controller that is written as it is."""
    period = (step or 0) / seconds_in(controller.time_unit) if controller.dt < 0 else 0.0
    goal = Goal(plants=load_plants(options, controller, journal, period), feedback_sign=options.feedback_sign)
    design = stabilized(loops_of(goal, controller.is_discrete), whole_system(_parts(controller)))
    journal.warn(*design.omissions)
    return design


@lru_cache(maxsize=3)
def _parts(model: StateSpace) -> Parts:
    """The model, split. The cache lets the same weights give the same goal, so that its surrogate can serve again."""
    return split(model, Route(), Boundary(), lambda activity: None)


def _require_same_time(option: str, other: StateSpace, model: Model) -> None:
    if other.order and not math.isclose(other.dt, model.dt, rel_tol=SAME_SAMPLE_TIME):
        raise InputError(
            f"{option} has sample time {other.dt:g} and the model has {model.dt:g}; they must match (0 is "
            "continuous time), so discretize one or store Ts in its file"
        )


def _weight(name: str, given: object, model: Model, journal: Journal) -> StateSpace | None:
    if given is None:
        return None
    weight, *others = _goal_models(name, given, model, journal)
    if others:
        raise InputError(f"{flag(name)} is an array of models; pick one, as in {flag(name)} FILE:NAME.1")
    _require_same_time(flag(name), weight, model)
    return weight


def _goal_models(name: str, given: Any, model: Model, journal: Journal) -> Iterator[StateSpace]:
    """The models that an option gives as a path, a model, or a constant matrix. A file may hold several."""
    if is_path(given):
        models = _read(flag(name), *file_and_name(given))
        journal.note(*(f"{flag(name)}: {text}" for each in models if each.source for text in each.source.notes))
    elif isinstance(given, np.ndarray | list | int | float):
        models = [StateSpace(*Realization.static(dense(as_matrix(given, flag(name)))))]
    else:
        models = [as_model(given)]
    for found in models:
        if not isinstance(found, StateSpace):
            raise InputError(f"{flag(name)} is a {found.description}; give a time-invariant model")
        if found.time_unit and model.time_unit and found.time_unit != model.time_unit:
            raise InputError(
                f"{flag(name)} and the model have different units of time; convert one with MATLAB's chgTimeUnit"
            )
        yield found


def _read(option: str, path: Path, name: str) -> list[Model]:
    """No initial state bears on a loop or a weight. A message that advises --var NAME means FILE:NAME here."""
    try:
        return read_models(path, Reading(var=(name, "x0=0") if name else ("x0=0",)))
    except InputError as refusal:
        message = re.sub(r"--var (?![\w]+=)", lambda _: f"{option} {path}:", str(refusal))
        if re.search(r"--(?!plant|\w+-weight)\w", message):
            message += (
                f". The file of {option} takes no options, so settle this first with `mor convert {path} NEW.mat`"
            )
        raise InputError(message) from None
