"""`mor simulate`: one or two models under a signal, and the judge's figure for their gap."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mor_cli.judge.signal import SignalError, signal_error
from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Model, OperatingPoint
from mor_cli.models.sampling import span_of_option
from mor_cli.models.states import from_rest, with_start_inputs
from mor_cli.models.waveform import Waveform
from mor_cli.options.commands import Simulating
from mor_cli.options.goals import Start, is_word
from mor_cli.response.simulation.peaks import RESOLUTION, Peaks, curves_of, peaks_in_time
from mor_cli.response.simulation.simulators import Run, simulator_for
from mor_cli.response.states import at_steady_state
from mor_cli.runtime.errors import InputError, ReductionError
from mor_cli.runtime.journal import Journal
from mor_cli.runtime.phrases import percent
from mor_cli.runtime.resources import blas_threads, require_memory
from mor_cli.tolerances import SIMULATION_ACCURACY, TINY, VISIBLE_EXCESS, WORST_SIMULATION

# The rows of a step response, and of one whose every row has a field.
_STEP_ROWS, _FIELD_ROWS = 5001, 201
# The table gains a row at a peak that its own rows miss by this fraction. For a gap, that is VISIBLE_EXCESS.
_MISSED_PEAK = 1e-3
# A drawing has about so many samples between the rows of a short signal. Of those, up to so many follow each corner at
# lags that are spaced logarithmically, from this share of the interval on.
_DRAWN_SAMPLES = 2000
_MOST_NEAR_A_CORNER = 60
_NEAREST_TO_A_CORNER = 1e-7
# The lags of up to so many peaks are drawn after every corner.
_MOST_ECHOES = 12
# A signal has the model's sample time if its times are right to this share of a step, as the digits of a table are.
_STEP_ROUNDING = 1e-3
# A jump lies on a step if their times differ by less than this fraction, as they do when written with ten digits.
_SAME_TIME = 1e-9
# A run holds about five copies of each input and output.
_BYTES_PER_VALUE = 40


@dataclass(frozen=True)
class Simulated:
    """The runs are at the times of `signal`, of which `rows` make the table. The others lie at peaks.

    `shift` is what the models' offsets add to their gap. `drawn` gives the signal and the runs with more samples.
    """

    signal: Waveform
    rows: Array | slice
    runs: list[Run]
    error: SignalError | None
    shift: Array
    drawn: Callable[[], tuple[Waveform, list[Run]]]
    # Each model with the state in which it started, and its signal at the rows of the table.
    starts: list[tuple[Any, Waveform]]

    def table(self, run: Run) -> Array:
        return run.outputs.values[self.rows]


def run_simulation(
    models: list[Any],
    signal: Waveform | None,
    options: Simulating,
    journal: Journal,
    shift: OperatingPoint | None = None,
) -> Simulated:
    """Run one or two models under the signal. Without one, all inputs step to 1.

    The first model is the full one, and the second takes the usual solver. `shift` is the second one's operating point
    less the first one's, about which the signal is given.
    """
    full = models[0]
    duration = options.duration and span_of_option("--duration", options.duration, full.dt, full.time_unit)
    if options.samples:
        if full.dt:
            raise InputError("a discrete model's table has a row for each step; drop --samples, or give --duration")
        require_memory(_memory(options.samples, full), f"--samples {options.samples}", "ask for fewer", InputError)
    with journal.stage("prepare", "preparing the model"):
        solvers = [options.solver, "auto"]
        if is_word(options.initial, Start.STEADY):
            first = np.ones(full.inputs) if signal is None else signal.values[0]
            models = list(map(at_steady_state, models, [first, first - shift.inputs if shift else first]))
        late = None
        if any(model.delays for model in models):
            from mor_cli.pipeline.delayed_runs import LateSignals

            late = LateSignals(models, is_word(options.initial, Start.STEADY))
        at_rest = late.at_rest if late else list(map(from_rest, models))
        simulators = [simulator_for(model, solver, journal) for model, solver in zip(at_rest, solvers)]
        least_rows = options.samples or 0
        if signal is None:
            span = duration or simulators[0].span() + (late.longest if late else 0.0)
            signal = Waveform(np.array([0.0, span]), np.ones((2, full.inputs)))
            least_rows = least_rows or (_FIELD_ROWS if options.fields else _STEP_ROWS)
        elif duration:
            signal = _with_duration(signal, duration)
    if full.dt:
        signal, corners = _in_steps(signal, full), np.zeros(0, int)
    else:
        signal, corners = _with_rows(signal, least_rows)
    require_memory(_memory(len(signal.times), full), "the table", "shorten it with --duration")
    signals = [signal, signal._replace(values=signal.values - shift.inputs) if shift else signal]
    is_shown = np.ones(len(signal.times), bool)
    if late:
        signal, signals, corners, is_shown = late.on_one_grid(signals, corners, shows_all=bool(options.fields))
    else:
        signals = [with_start_inputs(own, model.inputs) for model, own in zip(at_rest, signals)]
    with journal.stage("simulate", "simulating"), np.errstate(all="ignore"):
        runs = [simulator.run(own) for simulator, own in zip(simulators, signals)]
    if not np.isfinite(values := runs[0].outputs.values).all():
        time = signal.times[np.isfinite(values).all(axis=1).argmin()]
        raise ReductionError(
            f"the model is unstable, and its outputs grow beyond all numbers by t = {time:.4g}; shorten the signal, or "
            "give --duration"
        )
    output_shift = shift.outputs if shift else np.zeros(full.outputs)
    rows: Array | slice = slice(None)
    unseen = np.zeros(full.outputs)
    drawn = partial(_as_they_are, signal, [*map(_bare, runs)])
    if not full.dt:
        between = _Between(signal, runs, corners)
        with journal.stage("simulate", "looking for peaks"), np.errstate(all="ignore"), blas_threads(1):
            peaks, is_higher, is_visible = between.peaks(output_shift)
            places = peaks.rows[is_higher], peaks.lags[is_higher]
            signal, runs, added = between.with_samples(*places)
        rows = np.union1d(np.delete(np.arange(len(signal.times)), added)[is_shown], added[is_visible[is_higher]])
        if len(peaks.doubts) > full.outputs:
            unseen = peaks.doubts[-full.outputs :]
        _note_doubtful_peaks(peaks, journal)
        drawn = (
            partial(between.drawn, *places)
            if len(corners) < _DRAWN_SAMPLES
            else partial(_as_they_are, signal, [*map(_bare, runs)])
        )
    table = signal.rows(rows)
    starts = list(zip(models, [table, table._replace(values=table.values - shift.inputs) if shift else table]))
    if late and options.fields:
        starts = [(model, late.at_the_states(model, own)) for model, own in starts]
    error = signal_error(at_rest, signals, runs, output_shift, unseen) if len(runs) > 1 else None
    _require_accuracy(max(run.accuracy for run in runs), journal)
    return Simulated(signal, rows, [_bare(run) for run in runs], error, output_shift, drawn, starts)


class _Between:
    """The runs of continuous models between the rows of their signal. Places count the rows that are its `corners`."""

    def __init__(self, signal: Waveform, runs: list[Run], corners: Array) -> None:
        self._signal = signal
        self._runs = runs
        self._corners = corners
        with np.errstate(all="ignore"):
            self._trajectories = [run.trajectory.on_corners(corners) for run in runs if run.trajectory]

    def peaks(self, shift: Array) -> tuple[Peaks, Array, Array]:
        """The peaks, whether each is higher than all rows, and whether it is visibly so."""
        count = 1 if not np.isfinite(self._runs[-1].outputs.values).all() else len(self._runs)  # it may overflow
        curves = curves_of([run.outputs.values for run in self._runs[:count]], shift)
        at_rows = self._signal._replace(values=curves).sizes
        peaks = peaks_in_time(self._trajectories[:count], shift, at_rows)
        is_gap = np.arange(len(at_rows)) >= 2 * len(shift)
        missed = peaks.heights - at_rows - peaks.noise
        return peaks, missed > 0, missed > np.where(is_gap, VISIBLE_EXCESS, _MISSED_PEAK) * peaks.heights

    def with_samples(self, rows: Array, lags: Array) -> tuple[Waveform, list[Run], Array]:
        """The signal and the runs with further rows at these places, and the index that each place has there."""
        if not rows.size:
            return self._signal, self._runs, rows
        distinct, which = np.unique([rows, lags], axis=1, return_inverse=True)
        rows, lags = distinct[0].astype(int), distinct[1]
        times, inputs = self._trajectories[0].signal.between(rows, lags)
        before = np.searchsorted(self._signal.times, times).clip(self._corners[rows] + 1, self._corners[rows + 1])
        times = np.insert(self._signal.times, before, times)
        runs = [
            run._replace(outputs=Waveform(times, np.insert(run.outputs.values, before, each.at(rows, lags), axis=0)))
            for run, each in zip(self._runs, self._trajectories)
        ]
        values = self._signal.values
        signal = Waveform(times, np.insert(values, before, inputs[:, : values.shape[1]], axis=0))
        return signal, runs, (before + np.arange(len(before)))[which.ravel()]

    def drawn(self, peak_rows: Array, peak_lags: Array) -> tuple[Waveform, list[Run]]:
        """The signal and the runs with rows at the peaks, and with enough others to draw a signal with few corners."""
        widths = np.diff(self._signal.times[self._corners])
        intervals = np.flatnonzero(widths)
        parts = math.ceil(_DRAWN_SAMPLES / len(intervals))
        near = np.geomspace(_NEAREST_TO_A_CORNER, 1, min(parts, _MOST_NEAR_A_CORNER), endpoint=False)
        fractions = np.append(near, np.arange(1, parts) / parts)
        # Where one edge overshoots, the others are likely to do so at the same lag.
        echoes = np.unique(peak_lags[:_MOST_ECHOES])
        lags = np.hstack([np.outer(widths[intervals], fractions), np.minimum(widths[intervals, None], echoes)])
        rows = np.append(peak_rows, np.repeat(intervals, lags.shape[1]))
        with np.errstate(all="ignore"):
            return self.with_samples(rows, np.append(peak_lags, lags))[:2]


def _as_they_are(signal: Waveform, runs: list[Run]) -> tuple[Waveform, list[Run]]:
    return signal, runs


def _bare(run: Run) -> Run:
    """The run without its trajectory, which holds the states at every row."""
    return run._replace(trajectory=None)


def _note_doubtful_peaks(peaks: Peaks, journal: Journal) -> None:
    if (doubt := np.max(peaks.doubts / np.maximum(peaks.heights, TINY))) > RESOLUTION:
        journal.warn(
            f"a response rings for too long to be followed throughout, so a peak may be up to {percent(doubt)} higher "
            "than the one that was found; shorten the signal"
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


def _with_duration(signal: Waveform, duration: float) -> Waveform:
    """The signal cut short, or held at its last value, so that it lasts this long."""
    end = signal.at(signal.times[:1] + duration)
    kept = signal.rows(signal.times <= end.times[0])
    return kept if kept.times[-1] == end.times[0] else Waveform(*map(np.concatenate, zip(kept, end)))


def _in_steps(signal: Waveform, model: Model) -> Waveform:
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
    if is_sampled:
        return signal
    # A jump that lies on a step acts at that step, even if rounding has put it a little later.
    jumps = signal.times[1:][np.diff(signal.times) == 0]
    nearest = np.rint((jumps - times[0]) / step).astype(int).clip(max=count)
    is_on_step = np.abs(jumps - times[nearest]) <= min(_SAME_TIME * np.abs(times[[0, -1]]).max(), _STEP_ROUNDING * step)
    instants = times.copy()
    instants[nearest[is_on_step]] = jumps[is_on_step]
    return Waveform(times, signal.at(instants).values)


def _with_rows(signal: Waveform, least_rows: int) -> tuple[Waveform, Array]:
    """The signal with each interval divided evenly to give at least so many rows, and the indices of its own rows."""
    is_interval = np.diff(signal.times) > 0
    parts = math.ceil((least_rows - 1) / np.count_nonzero(is_interval))
    if parts <= 1:
        return signal, np.arange(len(signal.times))
    counts = np.where(is_interval, parts, 1)  # a jump is not divided
    corners = np.append(0, np.cumsum(counts))
    rows = np.repeat(np.arange(len(counts)), counts)
    inner = signal.between(rows, np.diff(signal.times)[rows] * (np.arange(len(rows)) - corners[rows]) / parts)
    return Waveform(*map(np.concatenate, zip(inner, signal.rows(slice(-1, None))))), corners
