"""Stacks and cells that are the samples, or the phases, of a periodic model in continuous time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from mor_cli.formats.assembly.sample_time import has_continuous_steps, stated_sample_time
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.assembly.workspace import nonzero_variable, value_in_role
from mor_cli.formats.notes import note
from mor_cli.linalg.arrays import Array, Matrix, dense
from mor_cli.models.periodic import ContinuousPeriodic
from mor_cli.models.systems import PeriodicSystem, StateSpace, descriptor_steps
from mor_cli.models.validation import as_matrix
from mor_cli.options.reading import Reading
from mor_cli.runtime.errors import InputError

_DURATIONS = ("Duration", "Durations", "PhaseDuration", "PhaseDurations")
_TIMES = ("t", "time", "times")
# A simulator meets each time only to its own step. One may be off an even spacing by this share of that spacing.
UNEVEN = 0.25
# Numbers that agree to this share are the same ones, computed twice.
_SAME = 1e-9


def continuous_model(steps: PeriodicSystem, variables: Variables, reading: Reading) -> ContinuousPeriodic | None:
    """The model, if the file or --period gives it a period and no sample time. A Period may also list the phases."""
    count = steps.period
    period = _numbers(variables, "Period", {1, count})
    phases = next((found for role in _DURATIONS if (found := _numbers(variables, role, {count})) is not None), None)
    if period is not None and len(period) > 1:
        period, phases = None, period
    if reading.period == "auto":
        raise InputError("--period auto is for OpenFAST's files; give the time, or store it as Period")
    if sample_time := stated_sample_time(variables, reading.dt):
        if reading.period:
            raise InputError("--period is for samples in continuous time, and these have a sample time; drop one")
        return None
    if period is None and phases is None and not reading.period:
        return None
    # A discrete model may state the number of its steps.
    is_count = period is not None and period[0] == count and phases is None and not reading.period
    if is_count and sample_time is None and not has_continuous_steps(steps, False):
        return None
    samples = list(map(StateSpace, steps.A, steps.B, steps.C, steps.D, descriptor_steps(steps)))
    duration: Any = reading.period or (None if period is None else period[0])
    times = next((found for role in _TIMES if (found := _numbers(variables, role, {count})) is not None), None)
    if times is None or phases is not None or count < 2:
        return joined(samples, duration, phases=phases)
    if times[0]:
        note(f"time 0 is that of the first sample, {times[0]:g}")
    if np.isclose(times[-1] - times[0], duration, rtol=_SAME, atol=0):
        note("the last sample is one period after the first, and was left out")
        samples, times = samples[:-1], times[:-1]
    return joined(samples, duration, times=times - times[0])


def joined(samples: Sequence[StateSpace], duration: float | None, **timing: Any) -> ContinuousPeriodic:
    """With a note on how it was read. Samples that jump have no harmonics to speak of, and are refused."""
    model = ContinuousPeriodic(samples, duration, **timing)
    if model.phases is None and not are_even(model.times / model.duration):
        raise InputError(
            f"the times of the samples do not go evenly through the period of {model.duration:g}; resample the "
            "matrices, or correct the period"
        )
    if model.phases is not None:
        note(f"it is periodic in continuous time, with {len(samples)} phases that last {model.duration:.6g} in all")
        return model
    changes = sum(map(_differ, samples, [*samples[1:], samples[0]]))
    if changes and (2 * changes <= len(samples) or len(samples) == 2):
        raise InputError(
            "its matrices jump, as those of a switch do, so no harmonics follow them; store each phase once, with "
            "their lengths in Duration"
        )
    if changes and "times" not in timing and not _differ(samples[0], samples[-1]):
        raise InputError(
            "the last sample equals the first, and may be one period later; if so leave it out, and else store the "
            "times of the samples as t"
        )
    note(f"it is periodic in continuous time, with {len(samples)} samples over a period of {model.duration:.6g}")
    return model


def are_even(turns: Array) -> bool:
    """Whether these shares of a period, from 0, are evenly enough spaced for harmonics to follow them."""
    return bool(np.abs(turns * len(turns) - np.arange(len(turns))).max() <= UNEVEN)


def periodic_variables(model: ContinuousPeriodic) -> dict[str, Any]:
    """The variables from which `continuous_model` reads it back. Samples at uneven times become even ones."""
    even = ContinuousPeriodic(model.samples, model.duration).times
    weights = None if model.phases is not None or np.array_equal(even, model.times) else model.weights(even)
    steps = PeriodicSystem(*([getattr(each, role) for each in model.samples] for role in "ABCDE"))
    variables: dict[str, Any] = {role: getattr(steps, role) for role in "ABCDE"}
    for role, matrices in variables.items():
        if matrices and weights is not None:
            variables[role] = [sum(share * matrix for share, matrix in zip(row, matrices)) for row in weights]
    if model.phases is None and not _differ(model.samples[0], model.samples[-1]):
        variables["t"] = even[None]
    return variables | {"Period": model.duration, "Duration": None if model.phases is None else model.phases[None]}


def _numbers(variables: Variables, role: str, sizes: set[int]) -> Array | None:
    if not (name := nonzero_variable(variables, role, sizes)):
        return None
    return dense(as_matrix(value_in_role(variables, role, name), name)).ravel()


def _differ(first: StateSpace, second: StateSpace) -> bool:
    pairs = ((getattr(first, role), getattr(second, role)) for role in "ABCDE")
    return any(a is not b and (a is None or b is None or _is_apart(a, b)) for a, b in pairs)


def _is_apart(first: Matrix, second: Matrix) -> bool:
    """Each row counts on its own scale."""
    gaps, sizes = (sparse.csr_array(abs(each)).sum(axis=1) for each in (first - second, first))
    return bool(np.any(gaps > _SAME * sizes))
