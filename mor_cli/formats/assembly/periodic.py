"""Stacks and cells that are the samples, or the phases, of a periodic model in continuous time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mor_cli.formats.assembly.matrices import plainest
from mor_cli.formats.assembly.sample_time import has_continuous_steps, stated_sample_time
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.assembly.workspace import nonzero_variable
from mor_cli.formats.notes import note
from mor_cli.linalg.arrays import Array, dense, nonzeros
from mor_cli.models.periodic import ContinuousPeriodic
from mor_cli.models.systems import PeriodicSystem, StateSpace, descriptor_steps
from mor_cli.models.validation import as_matrix
from mor_cli.options.reading import Reading
from mor_cli.runtime.errors import InputError

_DURATIONS = ("Duration", "Durations", "PhaseDuration", "PhaseDurations")


def continuous_model(steps: PeriodicSystem, variables: Variables, reading: Reading) -> ContinuousPeriodic | None:
    """The model, if the file or --period gives it a period and no sample time. A Period may also list the phases."""
    count = steps.period
    period = _numbers(variables, "Period", {1, count})
    phases = next((found for role in _DURATIONS if (found := _numbers(variables, role, {count})) is not None), None)
    if period is not None and len(period) > 1:
        period, phases = None, period
    if reading.period == "auto":
        raise InputError("--period auto is for OpenFAST's files; give the time, or store it as Period")
    if stated_sample_time(variables, reading.dt):
        if reading.period:
            raise InputError("--period is for samples in continuous time, and these have a sample time; drop one")
        return None
    if period is None and phases is None and not reading.period:
        return None
    # A discrete model may state the number of its steps.
    is_count = period is not None and period[0] == count and phases is None and not reading.period
    if is_count and stated_sample_time(variables, reading.dt) is None and not has_continuous_steps(steps, False):
        return None
    samples = list(map(StateSpace, steps.A, steps.B, steps.C, steps.D, descriptor_steps(steps)))
    duration: Any = reading.period or (None if period is None else period[0])
    return joined(samples, duration, phases=phases)


def joined(samples: Sequence[StateSpace], duration: float | None, **timing: Any) -> ContinuousPeriodic:
    """With a note on how it was read. Samples that jump have no harmonics to speak of, and are refused."""
    model = ContinuousPeriodic(samples, duration, **timing)
    if model.phases is not None:
        note(f"it is periodic in continuous time, with {len(samples)} phases that last {model.duration:.6g} in all")
        return model
    changes = sum(map(_differ, samples, [*samples[1:], samples[0]]))
    if changes and (2 * changes <= len(samples) or len(samples) == 2):
        raise InputError(
            "its matrices jump, as those of a switch do, so no harmonics follow them; store each phase once, with "
            "their lengths in Duration"
        )
    note(f"it is periodic in continuous time, with {len(samples)} samples over a period of {model.duration:.6g}")
    return model


def periodic_variables(model: ContinuousPeriodic) -> dict[str, Any]:
    """The variables from which `continuous_model` reads it back. Samples at uneven times become even ones."""
    even = ContinuousPeriodic(model.samples, model.duration).times
    weights = None if model.phases is not None or np.array_equal(even, model.times) else model.weights(even)
    steps = PeriodicSystem(*([getattr(each, role) for each in model.samples] for role in "ABCDE"))
    variables: dict[str, Any] = {role: getattr(steps, role) for role in "ABCDE"}
    for role, matrices in variables.items():
        if matrices and weights is not None:
            variables[role] = [sum(share * matrix for share, matrix in zip(row, matrices)) for row in weights]
    return variables | {"Period": model.duration, "Duration": None if model.phases is None else model.phases[None]}


def _numbers(variables: Variables, role: str, sizes: set[int]) -> Array | None:
    if not (name := nonzero_variable(variables, role, sizes)):
        return None
    return dense(as_matrix(plainest(variables.get(role if role in variables.renamed else name)), name)).ravel()


def _differ(first: StateSpace, second: StateSpace) -> bool:
    pairs = ((getattr(first, role), getattr(second, role)) for role in "ABCDE")
    return any(a is not b and (a is None or b is None or nonzeros(a - b) > 0) for a, b in pairs)
