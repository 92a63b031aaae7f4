"""From the goal's options to its models, and to the record of them in a report."""

import os
from pathlib import Path

import numpy as np

from mor_cli.errors import InputError
from mor_cli.formats.files import model_files, read_model, sha256
from mor_cli.formats.reading import Reading
from mor_cli.goals.goal import Goal
from mor_cli.linalg.arrays import dense
from mor_cli.models.interop import as_model
from mor_cli.models.realization import Realization
from mor_cli.models.systems import Model, StateSpace
from mor_cli.models.validation import as_matrix
from mor_cli.options import Comparison, GoalOptions, HertzBand, Request, flag
from mor_cli.pipeline.check import Limits
from mor_cli.reports.keys import Report
from mor_cli.runtime.journal import Journal

GOAL_MODELS = ("input_weight", "output_weight", "plant")


def load_goal(options: GoalOptions, model: Model, journal: Journal) -> Goal:
    found = {name: _goal_model(name, getattr(options, name), model, journal) for name in GOAL_MODELS}
    goal = Goal(
        band=None if options.band is None else (float(options.band[0]), float(options.band[1])),
        input_weight=found["input_weight"],
        output_weight=found["output_weight"],
        horizon=options.horizon,
        plant=found["plant"],
        feedback_sign=1 if options.feedback == "positive" else -1,
        gain_limit=options.gain_limit or 1.0,
        regularization=options.regularization,
        in_hertz=isinstance(options.band, HertzBand),
        passive=options.passive,
    )
    goal.require_fit(model)
    return goal


def recorded(options: Request | Comparison | Limits) -> Report:
    """The options for a report's provenance. Those of the first release are always there, the others if given."""
    own = {name: value for name, value in vars(options).items() if name != "goal"}
    always = {"order", "tol", "rtol", "max_error", "max_rel_error", "max_dc_error", "require_stable", "stepwise"}
    record = {
        name: value
        for name, value in own.items()
        if name in always or (value is not None and value is not False and value != ())
    }
    for name, value in vars(options.goal).items():
        if name in GOAL_MODELS and value is not None:
            record[name] = os.fspath(value) if isinstance(value, str | os.PathLike) else "a model given in Python"
        elif value is not None or (name == "band" and isinstance(options, Limits)):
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
