"""From the goal's options to its models, and to the record of them in a report."""

import math
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from mor_cli.api.wiring import wired
from mor_cli.errors import InputError
from mor_cli.formats.files import model_files, read_models, sha256
from mor_cli.formats.reading import Reading
from mor_cli.judge.goal import Goal
from mor_cli.judge.loops import Design, loops_of, stabilized, whole_system
from mor_cli.kinds.table import kind_of
from mor_cli.linalg.arrays import dense
from mor_cli.models.base import Model
from mor_cli.models.interop import as_model
from mor_cli.models.port_conversion import hidden_parameters, loaded
from mor_cli.models.ports import Ports
from mor_cli.models.realization import Realization
from mor_cli.models.sampling import seconds_in, span_of_option
from mor_cli.models.systems import MeasuredResponse, StateSpace
from mor_cli.models.validation import as_matrix
from mor_cli.options import Comparison, GoalOptions, Limits, Request, flag
from mor_cli.quantities import HertzBand, Seconds
from mor_cli.reports.keys import Report
from mor_cli.runtime.journal import Journal
from mor_cli.surrogates.accuracy import Route
from mor_cli.surrogates.routes import split
from mor_cli.transfers.parts import Boundary, Parts

GOAL_MODELS = ("input_weight", "output_weight", "plant")


def load_goal(options: GoalOptions, model: Model, journal: Journal) -> Goal:
    weights = [_weight(name, getattr(options, name), model, journal) for name in ("input_weight", "output_weight")]
    in_hertz = isinstance(options.band, HertzBand)
    if isinstance(options.horizon, Seconds):
        options = replace(options, horizon=span_of_option("--horizon", options.horizon, model.dt, model.time_unit))
    options = kind_of(model).completed_goal(model, options)
    _require_fit(options, in_hertz, weights, model)
    input_weight, output_weight = (_parts(each) if each else None for each in weights)
    return Goal(
        band=None if options.band is None else (float(options.band[0]), float(options.band[1])),
        input_weight=input_weight,
        output_weight=output_weight,
        horizon=options.horizon,
        plants=load_plants(options, model, journal),
        feedback_sign=options.feedback_sign,
        gain_limit=options.gain_limit or 1.0,
        regularization=options.regularization,
        in_hertz=in_hertz,
        passive=options.passive,
        per_output=options.per_output,
        relative=options.relative,
        exact_dc=options.exact_dc,
        loads=tuple(loaded(model.ports, ohms) for ohms in options.load or () if model.ports),
        parameters=_telling_parameters(model, journal) if options.relative and not options.load else None,
        ohms=options.load or (),
    )


def load_plants(
    options: GoalOptions, controller: Model, journal: Journal, may_be_sampled: bool = False
) -> tuple[tuple[str, Parts], ...]:
    """Each with its name. If they `may_be_sampled`, a discrete controller can have continuous ones."""
    plants: list[tuple[str, Parts]] = []
    for given in options.plant or ():
        for plant in _goal_models("plant", given, controller, journal):
            if plant.dt or not may_be_sampled:
                _require_same_time("--plant", plant, controller)
            place = f":{plant.source.variable}" if plant.source and plant.source.variable else ""
            name = Path(plant.source.path).name + place if plant.source else f"plant {len(plants) + 1}"
            plants.append((name, _parts(wired(plant, controller, journal))))
    return tuple(plants)


def design_of(controller: Model, options: GoalOptions, step: float | None, journal: Journal) -> Design | None:
    """The loops of a controller that is written as it is."""
    if not options.plant:
        return None
    if not isinstance(controller, StateSpace):
        raise InputError(f"--plant needs a time-invariant controller, and this is a {controller.description}; drop it")
    period = controller.dt if controller.dt >= 0 else (step or 0) / seconds_in(controller.time_unit)
    goal = Goal(plants=load_plants(options, controller, journal, bool(period)), feedback_sign=options.feedback_sign)
    loops = [
        loop.held(period) if period and not loop.discrete else loop for loop in loops_of(goal, controller.is_discrete)
    ]
    design = stabilized(loops, whole_system(_parts(controller)))
    journal.warn(*design.omissions)
    return design


def names_port_kind(model: Model) -> bool:
    return bool(model.source and dict(model.source.options).get("port_kind"))


def _telling_parameters(model: Model, journal: Journal) -> Ports | None:
    if not isinstance(model, MeasuredResponse) or names_port_kind(model) or not (ports := hidden_parameters(model)):
        return None
    journal.note(
        f"the data are those of one impedance, so the error is relative to their {ports.kind}; --port-kind scattering "
        "makes it relative to the scattering parameters"
    )
    return ports


@lru_cache(maxsize=len(GOAL_MODELS))
def _parts(model: StateSpace) -> Parts:
    """The same weights give the same goal, so that a surrogate for it can serve again."""
    return split(model, Route(), Boundary(), lambda activity: None)


def _require_fit(options: GoalOptions, in_hertz: bool, weights: list[StateSpace | None], model: Model) -> None:
    input_weight, output_weight = weights
    if options.passive and model.inputs != model.outputs:
        raise InputError("--passive needs a time-invariant model with as many outputs as inputs; drop it")
    if options.load and not model.ports:
        raise InputError(
            "--load needs a model whose inputs and outputs are ports; say which with --port-kind impedance, admittance "
            "or scattering"
        )
    if in_hertz and (model.dt < 0 or model.time_unit not in ("", "seconds")):
        raise InputError(
            "--band in hertz needs a model whose time is in seconds; give --dt, or the band without a unit"
        )
    if options.band and model.dt and options.band[0] * abs(model.dt) > math.pi:
        raise InputError(f"--band starts above the Nyquist frequency, {math.pi / abs(model.dt):g}; lower it")
    if options.horizon and options.horizon < abs(model.dt):
        raise InputError(f"--horizon {options.horizon:g} is shorter than one sample; lengthen it")
    for option, weight, found, needed in (
        ("--input-weight", input_weight, "outputs", model.inputs),
        ("--output-weight", output_weight, "inputs", model.outputs),
    ):
        if weight and weight.D.size > 1 and getattr(weight, found) != needed:
            raise InputError(
                f"{option} has {getattr(weight, found)} {found} but needs {needed}; give one that fits, or a "
                "weight with one input and one output, which then applies to every channel"
            )


def _require_same_time(option: str, other: StateSpace, model: Model) -> None:
    if other.order and not math.isclose(other.dt, model.dt, rel_tol=1e-7):
        raise InputError(
            f"{option} has sample time {other.dt:g} and the model has {model.dt:g}; they must match (0 is "
            "continuous time), so discretize one or store Ts in its file"
        )


def recorded(options: Request | Comparison | Limits) -> Report:
    """The options for a report's provenance. Those of the first release are always there, the others if given."""
    own = {name: value for name, value in vars(options).items() if name not in ("goal", "names_method")}
    always = {"order", "tol", "rtol", "max_error", "max_rel_error", "max_dc_error", "require_stable", "stepwise"}
    record = {
        name: value
        for name, value in own.items()
        if name in always or (value is not None and value is not False and np.size(value))
    }
    for name, value in vars(options.goal).items():
        if name in GOAL_MODELS and value is not None:
            texts = [os.fspath(each) if _is_path(each) else "a model given in Python" for each in _entries(name, value)]
            record[name] = texts if texts[1:] else texts[0]
        elif (value is not None and (value is not False or name == "passive")) or (
            name == "band" and isinstance(options, Limits)
        ):
            record[name] = value
    return record | ({"band_unit": "Hz"} if isinstance(options.goal.band, HertzBand) else {})


def goal_files(options: Mapping[str, Any]) -> dict[str, list[Path]]:
    """For each option that names files, all that it reads."""
    paths = {name: list(filter(_is_path, _entries(name, options.get(name)))) for name in GOAL_MODELS}
    return {
        name: list(dict.fromkeys(file for path in given for file in model_files(_file_and_name(path)[0])))
        for name, given in paths.items()
        if given
    }


def goal_checksums(options: GoalOptions) -> dict[str, str]:
    return {name: sha256(files) for name, files in goal_files(vars(options)).items()}


def _entries(name: str, value: Any) -> tuple[Any, ...]:
    return tuple(value or ()) if name == "plant" else (value,)


def _is_path(given: object) -> bool:
    return isinstance(given, str | os.PathLike)


def _file_and_name(given: str | os.PathLike[str]) -> tuple[Path, str]:
    """FILE or FILE:NAME. A colon in the name of a file that exists is part of that name."""
    file, _, name = os.fspath(given).rpartition(":")
    return (Path(file), name) if file and Path(file).exists() and not Path(given).exists() else (Path(given), "")


def _weight(name: str, given: object, model: Model, journal: Journal) -> StateSpace | None:
    if given is None:
        return None
    weight, *others = _goal_models(name, given, model, journal)
    if others:
        raise InputError(f"{flag(name)} is an array of models; pick one, as in {flag(name)} FILE:NAME.1")
    _require_same_time(flag(name), weight, model)
    return weight


def _goal_models(name: str, given: Any, model: Model, journal: Journal) -> Iterator[StateSpace]:
    """From a path, a model, or a constant matrix."""
    if _is_path(given):
        models = _read(flag(name), *_file_and_name(given))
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
