"""`mor simulate`: one or two models under a signal, and the judge's figure for their gap."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mor_cli.judge.signal import SignalError, signal_error
from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Model
from mor_cli.models.mechanical import Structure
from mor_cli.models.sampling import span_of_option
from mor_cli.models.waveform import Waveform
from mor_cli.options.commands import Simulating
from mor_cli.reducers.large.accuracy import Accuracy, Route
from mor_cli.reducers.large.routes import split
from mor_cli.response.parts import Boundary
from mor_cli.response.simulation.simulators import Run, simulator_for
from mor_cli.runtime.errors import InputError, ReductionError
from mor_cli.runtime.journal import Journal
from mor_cli.runtime.phrases import percent
from mor_cli.runtime.resources import require_memory
from mor_cli.tolerances import SIMULATION_ACCURACY, VISIBLE_EXCESS, WORST_SIMULATION

# A signal with at most so many rows is also looked at between them, at about twice as many times.
_FEW_ROWS = 1001
_STEP_ROWS = 5001
# A corner of the signal sets off the fast poles. They are watched for down to this share of an interval.
_NEAREST_TO_A_CORNER = 1e-7
# A signal has the model's sample time if its times are right to this share of a step, as the digits of a table are.
_STEP_ROUNDING = 1e-3
# After a corner, at most so many samples are spaced logarithmically.
_MOST_NEAR_A_CORNER = 60
# A run holds about five copies of each input and output.
_BYTES_PER_VALUE = 40
# Up to this order a large model that has no sparse form is stepped exactly all the same, which takes about a minute.
_LARGEST_EXACT = 3000


@dataclass(frozen=True)
class Simulated:
    """The runs are at the times of `signal`, of which `rows` make the table."""

    signal: Waveform
    rows: Array | slice
    runs: list[Run]
    error: SignalError | None

    def table(self, run: Run) -> Array:
        return run.outputs.values[self.rows]


def run_simulation(models: list[Model], signal: Waveform | None, options: Simulating, journal: Journal) -> Simulated:
    """Without a signal, all inputs step to 1. The first model is the full one; the others take the usual solver."""
    full = models[0]
    duration = options.duration and span_of_option("--duration", options.duration, full.dt, full.time_unit)
    if options.samples:
        if full.dt:
            raise InputError("a discrete model's table has a row for each step; drop --samples, or give --duration")
        require_memory(_memory(options.samples, full), f"--samples {options.samples}", "ask for fewer", InputError)
    with journal.stage("prepare", "preparing the model"):
        solvers = [options.solver, "auto"]
        runnable = [_model_to_run(model, solver, journal) for model, solver in zip(models, solvers)]
        simulators = [simulator_for(model, solver, journal) for model, solver in zip(runnable, solvers)]
        if signal is None:
            signal = _step(full, duration or simulators[0].span(), options.samples or _STEP_ROWS)
        elif duration:
            signal = _with_duration(signal, duration)
    signal, rows = _in_steps(signal, full) if full.dt else _with_closer_look(signal, options.samples or 0)
    require_memory(_memory(len(signal.times), full), "the table", "shorten it with --duration")
    with journal.stage("simulate", "simulating"), np.errstate(all="ignore"):
        runs = [
            simulator.run(signal)._replace(is_of_surrogate=each is not model)
            for simulator, each, model in zip(simulators, runnable, models)
        ]
    if not np.isfinite(values := runs[0].outputs.values).all():
        time = signal.times[np.isfinite(values).all(axis=1).argmin()]
        raise ReductionError(
            f"the model is unstable, and its outputs grow beyond all numbers by t = {time:.4g}; shorten the signal, or "
            "give --duration"
        )
    _require_accuracy(max(run.accuracy for run in runs), journal)
    return Simulated(signal, rows, runs, signal_error(*runs) if len(runs) > 1 else None)


def note_missed_peaks(simulated: Simulated, journal: Journal) -> None:
    """Note if the table misses a peak. The report's peaks are those of all samples, and the table has only some."""
    run = simulated.runs[0]
    table, sizes = simulated.table(run), run.outputs.sizes
    if len(table) >= len(run.outputs.times):
        return
    moves = sizes > 0
    missed = np.max(1 - np.abs(table).max(axis=0)[moves] / sizes[moves], initial=0.0)
    if missed > VISIBLE_EXCESS:
        many_more = 10 ** math.ceil(math.log10(20 * len(table)))  # a round number, at least twenty times as many
        journal.note(
            f"the table's rows miss an output's peak by {percent(missed)}; ask for more, as with --samples {many_more}"
        )


def _memory(rows: int, model: Model) -> int:
    return _BYTES_PER_VALUE * rows * (model.inputs + model.outputs)


def _require_accuracy(accuracy: float, journal: Journal) -> None:
    """Refuse an integration that is far less accurate than was aimed at, and note one that is a little less."""
    finding = (
        f"the integration is only known to {accuracy:.1e} of an output's size, since lightly damped fast modes ring "
        "throughout"
    )
    if accuracy > WORST_SIMULATION:
        raise ReductionError(f"{finding}; shorten the span with --duration, add damping, or say --solver dense")
    if accuracy > SIMULATION_ACCURACY:
        journal.note(finding)


def _model_to_run(model: Any, solver: str, journal: Journal) -> Any:
    """The model, or a surrogate of a large structure with modal damping, which is no matrix without the modes."""
    has_modal_damping = isinstance(model, Structure) and model.mechanical.modal_damping
    if not (has_modal_damping and model.is_real):
        return model
    if model.order <= _LARGEST_EXACT or solver == "dense":
        return model
    parts = split(model, Route(accuracy=Accuracy(relative_error=SIMULATION_ACCURACY)), Boundary(), journal.progress)
    journal.note(
        f"modal damping needs the modes, so a model of {parts.stable.order + parts.kept_order} states that matches "
        f"this one to about {SIMULATION_ACCURACY:g} of its peak gain was run in its place; --rayleigh avoids that"
    )
    return parts.join(parts.stable.system)


def _step(model: Model, span: float, rows: int) -> Waveform:
    times = np.linspace(0, span, 2 if model.dt else rows)
    return Waveform(times, np.ones((len(times), model.inputs)))


def _with_duration(signal: Waveform, duration: float) -> Waveform:
    """The signal cut short, or held at its last value, so that it lasts this long."""
    end = signal.at(signal.times[:1] + duration)
    is_before = signal.times < end.times[0]
    return Waveform(*(np.concatenate([own[is_before], last]) for own, last in zip(signal, end)))


def _in_steps(signal: Waveform, model: Model) -> tuple[Waveform, slice]:
    """The signal at each step of a discrete model. One that has the model's sample time is taken row by row."""
    step = abs(model.dt)
    steps = signal.span / step
    count = round(steps) if abs(steps - round(steps)) < _STEP_ROUNDING else int(steps)
    if not count:
        raise InputError(
            f"the signal spans {signal.span:g}, which is less than the model's step of {step:g}; lengthen it"
        )
    require_memory(_memory(count, model), f"a signal of {count:,} steps", "check its unit of time, and --dt")
    times = signal.times[0] + step * np.arange(count + 1)
    is_sampled = len(times) == len(signal.times) and np.allclose(
        times, signal.times, rtol=0, atol=_STEP_ROUNDING * step
    )
    return signal if is_sampled else signal.at(times), slice(None)


def _with_closer_look(signal: Waveform, least_rows: int) -> tuple[Waveform, Array | slice]:
    """The signal with further samples on its own lines, and which of all samples belong in the table."""
    if (parts := math.ceil((least_rows - 1) / np.count_nonzero(np.diff(signal.times)))) > 1:
        signal = _distinct(signal.divided(np.arange(parts) / parts), np.zeros(1))[0]
    if len(signal.times) > _FEW_ROWS:
        return signal, slice(None)
    parts = math.ceil(_FEW_ROWS / (len(signal.times) - 1))
    fractions = np.union1d(
        np.arange(parts) / parts, np.geomspace(_NEAREST_TO_A_CORNER, 1, min(parts, _MOST_NEAR_A_CORNER) + 1)[1:-1]
    )
    return _distinct(signal.divided(fractions), len(fractions) * np.arange(len(signal.times)))


def _distinct(signal: Waveform, kept: Array) -> tuple[Waveform, Array]:
    """The signal without the samples inside a jump, unless their indices are `kept`; and the new indices of those."""
    is_new = np.diff(signal.times) > 0
    is_kept = np.append(True, is_new) | np.append(is_new, True)
    is_kept[kept.astype(int)] = True
    return Waveform(signal.times[is_kept], signal.values[is_kept]), (np.cumsum(is_kept) - 1)[kept.astype(int)]
