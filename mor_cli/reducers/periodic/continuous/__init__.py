"""From a periodic model in continuous time to its steps, with the input held over each and the output at its start."""

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.base import labelled_like, with_labels
from mor_cli.models.periodic import ContinuousPeriodic, Discretization
from mor_cli.models.systems import PeriodicSystem
from mor_cli.reducers.periodic.continuous.explicit import ExplicitForm
from mor_cli.reducers.periodic.continuous.stepping import converged_steps, steps_of
from mor_cli.reducers.periodic.steps import Steps
from mor_cli.runtime.errors import ReductionError
from mor_cli.runtime.journal import Journal
from mor_cli.runtime.phrases import percent
from mor_cli.runtime.resources import require_memory
from mor_cli.tolerances import DEFAULT_ACCURACY, TINY

# A larger model is projected first, to this share of the accuracy.
_LARGEST_DENSE, _PROJECTION_SHARE = 150, 0.05
# A step whose error is above this share of the accuracy leaves too little for a reduction.
_MOST_STEP_SHARE = 0.5
# The steps are at least so many. They are doubled up to so many, and while the model has at most so many numbers.
_FEWEST_STEPS, _MOST_STEPS, _MOST_NUMBERS = 8, 256, 1.5e6
# A short phase may take more.
_MOST_STEPS_FOR_A_PHASE = 4096
# The phases end on steps, if that takes no more than so many, and to this share of a step.
_MOST_ALIGNED, _ALIGNED = 100, 1e-6
# The bytes for each number of the steps, with the copies that comparing two sets of them takes.
_BYTES_A_NUMBER = 50


def discretized(
    model: ContinuousPeriodic, steps: int | None, accuracy: float | None, journal: Journal
) -> PeriodicSystem:
    """With so many steps, or else with enough for the accuracy. Raises ReductionError if it cannot be stepped."""
    accuracy, steps = accuracy or DEFAULT_ACCURACY, steps or model.steps
    small, error = model, 0.0
    with journal.stage("discretize", "stepping through the period"):
        if model.order > _LARGEST_DENSE:
            from mor_cli.reducers.periodic.continuous.projection import projected

            small, error = projected(
                model, steps or _first_count(model), _PROJECTION_SHARE * accuracy, journal.progress
            )
        form = ExplicitForm(small)
        count = steps or _enough_steps(form, accuracy)
        require_memory(
            _BYTES_A_NUMBER * count * _numbers_of_a_step(form), f"a period of {count:,} steps", "lower --steps"
        )
        found, own_error, drift = converged_steps(form, count, error, journal.progress)
    if not (error := error + own_error) <= _MOST_STEP_SHARE * accuracy:
        raise ReductionError(
            f"the period cannot be stepped to better than {percent(error)}; give more samples if the matrices change "
            "sharply, or their phases in Duration if they jump"
        )
    if small is not model:
        journal.note(f"its {model.order:,} states were first projected onto {small.order}")
    quality = f"right to {error:.0e} of each output" if error else "exact"
    journal.note(f"the input is held over each of {count} steps, which are {quality}")
    system = PeriodicSystem(*zip(*found), dt=model.duration / count)
    return with_labels(
        labelled_like(system, model), source=model.source, discretization=Discretization(model, error, drift)
    )


def _numbers_of_a_step(form: ExplicitForm) -> int:
    return (form.order + form.model.inputs) * (form.order + form.model.outputs)


def _first_count(model: ContinuousPeriodic) -> int:
    """A multiple of the samples, or a count at which each phase ends on a step, if there is one."""
    if model.phases is None:
        return len(model.samples) * -(-_FEWEST_STEPS // len(model.samples))
    counts = np.arange(max(_FEWEST_STEPS, len(model.samples)), max(_MOST_ALIGNED, len(model.samples)) + 1)
    places = np.outer(counts, model.times / model.duration)
    return int(counts[np.argmax(np.abs(places - places.round()).max(axis=1) <= _ALIGNED)])


def _enough_steps(form: ExplicitForm, accuracy: float) -> int:
    """The steps are doubled until straight lines between them show the ripple of the steady state to the accuracy."""
    count = _first_count(form.model)
    while not _shows_every_phase(form, count):
        if (count := 2 * count) > _MOST_STEPS_FOR_A_PHASE:
            raise ReductionError("a phase with outputs of its own is too short to get a step; choose the --steps")
    while 2 * count <= min(_MOST_STEPS, _MOST_NUMBERS / _numbers_of_a_step(form)):
        if _missed_ripple(steps_of(form, 2 * count, 2), form.model) <= accuracy:
            break
        count *= 2
    return count


def _shows_every_phase(form: ExplicitForm, count: int) -> bool:
    """Whether a step starts in each phase, or in one whose outputs follow from the states in the same way."""
    model = form.model
    if model.phases is None:
        return True
    readouts = [np.hstack([each.C, each.D]) for each in map(form.at, model.times + model.phases / 2)]
    shown = np.flatnonzero(model.weights((np.arange(count) + _ALIGNED) * model.duration / count).any(axis=0))
    return all(any(np.allclose(own, readouts[k], atol=0) for k in shown) for own in readouts)


def _missed_ripple(steps: Steps, model: ContinuousPeriodic) -> float:
    """How far every second step lies from the line between its neighbours, as a share of its output's size.

    A line across the end of a phase does not count, since the output may jump there.
    """
    with np.errstate(all="ignore"):
        steady: Array = (
            np.nan_to_num(steps.steady_states, posinf=0, neginf=0)
            if np.isfinite(steps.multipliers).all()
            else np.zeros((len(steps), 1, 1))
        )
    gaps = np.abs(steady[1::2] - (steady[::2] + np.roll(steady[::2], -1, axis=0)) / 2)
    if model.phases is not None:
        gaps[np.ceil(model.times / model.duration * len(gaps) - _ALIGNED).astype(int) - 1] = 0
    return float(np.max(gaps.max(axis=(0, 2)) / np.maximum(np.abs(steady).max(axis=(0, 2)), TINY)))
