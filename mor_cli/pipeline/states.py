"""From the options on states to a model that starts where it should, and to a goal."""

import math
from typing import Any

import numpy as np

from mor_cli.formats.arrays import read_start
from mor_cli.formats.assembly.channels import positions_of
from mor_cli.judge.claims import Figure
from mor_cli.judge.free_response import FreeResponse
from mor_cli.judge.goal import StateGoal
from mor_cli.models.base import with_labels
from mor_cli.models.mechanical import Structure
from mor_cli.models.states import rows_of, with_initial_state
from mor_cli.options import Options, is_path
from mor_cli.options.goals import Start, is_word
from mor_cli.pipeline.delivery import file_and_name
from mor_cli.pipeline.verdicts import Verdict
from mor_cli.reducers.contract import Job
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.phrases import percent

# Without an accuracy, a check asks only that the reduced model starts nearer to the full one than to rest.
_SAME_START = 0.5


def started(model: Any, initial: Any) -> Any:
    """The model in the state that --initial gives as a file or as numbers."""
    if is_word(initial, Start.STEADY):
        raise InputError("--initial steady depends on a signal, and so is for `mor simulate`; give a FILE")
    if not is_path(initial):
        return with_initial_state(model, initial, "the initial state")
    return with_initial_state(
        model, read_start(*file_and_name(initial), model.state_names or rows_of(model)[2]), str(initial)
    )


def both_started(model: Any, reduced: Any, initial: Any) -> tuple[Any, Any]:
    """The models of a simulation. A reduced one has states of its own, and so brings its own start."""
    if is_word(initial, Start.REST) or is_word(initial, Start.STEADY):
        return with_labels(model, initial_state=None), reduced and with_labels(reduced, initial_state=None)
    model = model if initial is None else started(model, initial)
    if reduced and (reason := _why_one_rests(model, reduced)):
        raise InputError(reason)
    return model, reduced


def _why_one_rests(full: Any, reduced: Any) -> str | None:
    if full.initial_state is None and reduced.initial_state is not None:
        return (
            "only the reduced model has an initial state; repeat the --initial of the reduction, or say --initial rest"
        )
    if full.initial_state is not None and reduced.initial_state is None:
        return "only the full model has an initial state; reduce it from that state, or say --initial rest"
    return None


def start_verdict(job: Job, reduced: Any) -> tuple[Verdict, Figure | None]:
    """The verdict of a check on the response to the initial state, and its error. A band exempts that from accuracy."""
    assert job.limits is not None
    if job.model.initial_state is None:
        return Verdict("initial-state", False, _why_one_rests(job.model, reduced) or ""), None
    error = FreeResponse(job.model).error(reduced)
    limit = _SAME_START if job.limits.accuracy is None or job.goal.band else job.limits.accuracy
    passed = error.value <= limit
    size = percent(error.value) if math.isfinite(error.value) else "unbounded"
    message = f"error of {error.text}, {size} {'≤' if passed else '>'} {percent(limit)}"
    message = message if passed else _why_one_rests(job.model, reduced) or message
    return Verdict("initial-state", passed, message, error.value, limit), error


def state_goal(options: Options, model: Any) -> StateGoal:
    """States are numbered as the rows of the file. A structure's velocities follow its positions."""
    is_whole = getattr(options, "whole_state", False)
    if not (entries := getattr(options, "keep_states", ())):
        return StateGoal(is_whole=is_whole)
    size, rows, dofs = rows_of(model)
    names = list(dofs)
    if isinstance(model, Structure):
        rows, size = np.append(rows, size + rows), 2 * size
        names += [f"velocity {name}" for name in dofs]
    if model.state_names:
        names = [""] * size
        for row, name in zip(rows, model.state_names):
            names[row] = name
    chosen = positions_of(entries, names, size, "--keep-states", "states")
    if len(set(chosen)) < len(chosen):
        raise InputError("--keep-states names a state twice; name each once")
    if held := sorted(set(chosen) - set(rows)):
        raise InputError(f"--keep-states names row {held[0] + 1}, which is held fixed; choose one that can move")
    kept = tuple(np.searchsorted(rows, chosen).tolist())
    return StateGoal(kept, tuple(names[row] if names and names[row] else f"x{row + 1}" for row in chosen), is_whole)
