"""From the goal's options to its models, and to the record of them in a report."""

import math
import os
from functools import lru_cache
from pathlib import Path

import numpy as np

from mor_cli.errors import InputError
from mor_cli.formats.files import model_files, read_model, sha256
from mor_cli.formats.reading import Reading
from mor_cli.judge.goal import Goal
from mor_cli.kinds.table import kind_of
from mor_cli.linalg.arrays import dense
from mor_cli.models.interop import as_model
from mor_cli.models.port_conversion import hidden_parameters, loaded
from mor_cli.models.ports import Ports
from mor_cli.models.realization import Realization
from mor_cli.models.systems import MeasuredResponse, Model, StateSpace
from mor_cli.models.validation import as_matrix
from mor_cli.options import Comparison, GoalOptions, HertzBand, Limits, Request, flag
from mor_cli.reports.keys import Report
from mor_cli.runtime.journal import Journal
from mor_cli.surrogates.accuracy import Route
from mor_cli.surrogates.routes import split
from mor_cli.transfers.parts import Boundary, Parts

GOAL_MODELS = ("input_weight", "output_weight", "plant")


def load_goal(options: GoalOptions, model: Model, journal: Journal) -> Goal:
    models = [_goal_model(name, getattr(options, name), model, journal) for name in GOAL_MODELS]
    in_hertz = isinstance(options.band, HertzBand)
    kind_of(model).require_goal(options)
    _require_fit(options, in_hertz, models, model)
    input_weight, output_weight, plant = (_parts(each) if each else None for each in models)
    return Goal(
        band=None if options.band is None else (float(options.band[0]), float(options.band[1])),
        input_weight=input_weight,
        output_weight=output_weight,
        horizon=options.horizon,
        plant=plant,
        feedback_sign=1 if options.feedback == "positive" else -1,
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


def names_port_kind(model: Model) -> bool:
    return bool(model.source and dict(model.source.options).get("port_kind"))


def _telling_parameters(model: Model, journal: Journal) -> Ports | None:
    if not isinstance(model, MeasuredResponse) or names_port_kind(model) or not (ports := hidden_parameters(model)):
        return None
    journal.warn(
        f"the data are those of one impedance, so the error is relative to their {ports.kind}; --port-kind scattering "
        "makes it relative to the scattering parameters"
    )
    return ports


@lru_cache(maxsize=len(GOAL_MODELS))
def _parts(model: StateSpace) -> Parts:
    """The same weights give the same goal, so that a surrogate for it can serve again."""
    return split(model, Route(), Boundary(), lambda activity: None)


def _require_fit(options: GoalOptions, in_hertz: bool, models: list[StateSpace | None], model: Model) -> None:
    input_weight, output_weight, plant = models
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
    for option, other in zip(map(flag, GOAL_MODELS), models):
        if other and other.order and not math.isclose(other.dt, model.dt, rel_tol=1e-7):
            raise InputError(
                f"{option} has sample time {other.dt:g} and the model has {model.dt:g}; they must match (0 is "
                "continuous time), so discretize one or store Ts in its file"
            )
    for option, weight, found, needed in (
        ("--input-weight", input_weight, "outputs", model.inputs),
        ("--output-weight", output_weight, "inputs", model.outputs),
    ):
        if weight and weight.D.size > 1 and getattr(weight, found) != needed:
            raise InputError(
                f"{option} has {getattr(weight, found)} {found} but needs {needed}; give one that fits, or a "
                "weight with one input and one output, which then applies to every channel"
            )
    if plant and plant.D.shape != (model.inputs, model.outputs):
        raise InputError(
            f"--plant has {plant.inputs} inputs and {plant.outputs} outputs, but the controller has "
            f"{model.outputs} outputs and {model.inputs} inputs; they must close a loop"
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
            record[name] = os.fspath(value) if isinstance(value, str | os.PathLike) else "a model given in Python"
        elif (value is not None and (value is not False or name == "passive")) or (
            name == "band" and isinstance(options, Limits)
        ):
            record[name] = value
    return record | ({"band_unit": "Hz"} if isinstance(options.goal.band, HertzBand) else {})


def goal_checksums(options: GoalOptions) -> dict[str, str]:
    paths = {name: getattr(options, name) for name in GOAL_MODELS}
    return {
        name: sha256(model_files(Path(path))) for name, path in paths.items() if isinstance(path, str | os.PathLike)
    }


def _goal_model(name: str, given: object, model: Model, journal: Journal) -> StateSpace | None:
    """From a path, a model, or a constant matrix."""
    if given is None:
        return None
    if isinstance(given, str | os.PathLike):
        found = read_model(Path(given), Reading())
        journal.warn(*(f"{flag(name)}: {warning}" for warning in (found.source.warnings if found.source else ())))
    elif isinstance(given, np.ndarray | list | int | float):
        found = StateSpace(*Realization.static(dense(as_matrix(given, flag(name)))))
    else:
        found = as_model(given)
    if not isinstance(found, StateSpace):
        raise InputError(f"{flag(name)} is periodic or measured; give a time-invariant model")
    if found.time_unit and model.time_unit and found.time_unit != model.time_unit:
        raise InputError(
            f"{flag(name)} and the model have different units of time; convert one with MATLAB's chgTimeUnit"
        )
    return found
