"""A step or impulse response, made ready for fitting: its offset, its noise, its units and its steady state."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mor_cli.judge.channels import channel_text
from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import Array, noise_rms, rms, typical_noise
from mor_cli.models.base import OperatingPoint
from mor_cli.models.delays import delays_of
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.models.time_response import IMPULSE, STEP, THERMAL
from mor_cli.models.waveform import Waveform
from mor_cli.options.methods import EXPONENTIAL_FITTING
from mor_cli.reducers.contract import Job, Prepared, Reducer
from mor_cli.reducers.fitting.in_time import settling
from mor_cli.reducers.fitting.in_time.fitter import TimeFitter
from mor_cli.reducers.fitting.in_time.judge import RecordJudge
from mor_cli.reducers.fitting.in_time.noise import Noise, quanta_of
from mor_cli.reducers.fitting.in_time.offset import without_offset
from mor_cli.reducers.fitting.in_time.samples import TimeData
from mor_cli.reducers.fitting.in_time.transfer import Record, Replayed, signal_scales
from mor_cli.reducers.fitting.pointwise import FEW_SAMPLES
from mor_cli.reducers.hankel_values import HankelValues
from mor_cli.reducers.large.accuracy import Route
from mor_cli.reducers.large.routes import split
from mor_cli.reports.drawings import Drawing, FitDrawing
from mor_cli.response.direct import steady_gain
from mor_cli.response.parts import Boundary
from mor_cli.response.rational.terms import Terms
from mor_cli.response.schur_model import SchurModel
from mor_cli.response.simulation.simulators import simulator_for
from mor_cli.runtime.errors import ReductionError
from mor_cli.runtime.phrases import percent
from mor_cli.tolerances import (
    DEFAULT_ACCURACY,
    KNOWN_STEADY_STATE,
    MOSTLY_MISSED,
    SAME_DELAY,
    SAME_OPERATING_POINT,
    UNSETTLED,
)

# `mor info` looks for the record's order among the fits with up to so many states.
_STATES_FOR_A_LOOK = 20
# Measured noise does not shrink with the values, so a relative error counts none as less than so many times it.
_ABOVE_NOISE = 30.0
# That noise is taken from the first of so many parts of the record, with at least so many samples.
_PARTS_OF_A_RECORD, _FEWEST_AT_START = 20, 8
# A start that falls back below this share of what it had reached lies in noise.
_FALLEN_BACK = 0.8
# Outputs whose sizes lie within this factor have about equal weights, even if each is not scaled by itself.
_ALIKE_SIZES = 10
# For an accuracy, the steady state is sought to this share of it, among fits with up to so many further states.
_STEADY_SHARE, _FURTHER_STATES = 0.4, 4
# A steady state below this share of its output's peak is held as closely as one of that size.
_LEAST_STEADY_STATE = 0.1


def prepare(job: Job) -> Prepared:
    if not job.model.delays:
        return PreparedTransient(job)
    from mor_cli.reducers.fitting.dead_times.in_time import PreparedLate

    return PreparedLate(job)


class PreparedTransient(Prepared):
    """A step or impulse response with its fitter.

    The fitter works in units where the record ends at 1, and each signal has been divided by its scale.
    """

    judge: RecordJudge
    transfer: Record
    solver = "fit"
    own_method = EXPONENTIAL_FITTING

    def __init__(self, job: Job, record: Record | None = None) -> None:
        """The `record` is that of the job's model, unless another is given."""
        model, goal, journal = job.model, job.goal, job.journal
        guesses: list[Terms] = []
        if record is None:
            with journal.stage("fit", "finding the offset"):
                record, guesses = without_offset(model, goal.horizon, journal.progress)
        if not record.values.any():
            raise ReductionError("the response never changes, so there is nothing to fit; check the file")
        if goal.relative:
            record = _with_floor(record, goal)
        super().__init__(job, RecordJudge(record))
        sizes = record.output_sizes
        self.is_positive = bool(goal.passive)
        rows, self._input_scales = _scales_of(record, goal)
        if self.is_positive:
            rows = rows * np.sign(model.step_size)
        self._output_scales = rows[:, None]
        self._scales = np.outer(rows, self._input_scales)
        weights = record.weights(goal)[:, 0, 0] * sizes.max() if goal.relative else np.ones(len(record.times))
        times, values = record.times / record.times[-1], record.values / self._scales
        data = TimeData(times, values, weights, model.kind == IMPULSE, float(record.jumps), self.is_positive)
        noise = Noise.of(values + record.offset / self._scales, values, weights)
        # The fits that found the offset gave each output the same weight.
        peaks = np.abs(values).max(axis=(0, 2))
        is_even = peaks.min() > peaks.max() / _ALIKE_SIZES and np.all(self._input_scales == 1)
        are_alike = is_even and not (self.is_positive or goal.relative)
        self.fitter = TimeFitter(data, noise, journal.progress, guesses if are_alike else ())

    def realized(self, terms: Terms) -> Realization:
        """A realization of the terms in the record's own units, and for steps of 1."""
        A, B, C, D = terms.realization()
        model = self.transfer.model
        span = self.transfer.times[-1]
        B = B * self._input_scales / model.step_size / (1.0 if model.kind == IMPULSE else span)
        C = C * self._output_scales
        return Realization(A / span, B, C, D * self._scales / model.step_size).with_balanced_ports()

    @property
    def hankel_values(self) -> HankelValues:
        return HankelValues([SchurModel.of(self.realized(self.fitter.finest), False).square_root], 0.0)

    @property
    def minimal_order(self) -> int:
        return self.fitter.finest.order

    def reducer(self, job: Job) -> Reducer:
        from mor_cli.reducers.fitting.in_time.reducer import RecordReducer  # which imports this module

        return RecordReducer(self, job)

    def transfer_of(self, model: StateSpace) -> Replayed:
        """A model's response at the record's times, with each input stepped alone.

        An impulse response is the step response of s·G(s).
        """
        record, solver = self.transfer, self.job.settings.effective_solver
        self.journal.note(*record.notes)
        parts = split(model, Route(solver), Boundary(), self.journal.progress)
        stepped = model
        if record.model.kind == IMPULSE:
            A, B, C, _ = parts.stable.system.plus(parts.kept_part.system)
            stepped = StateSpace(A, B, C @ A, C @ B)
        simulator = simulator_for(stepped, solver, self.journal)
        # Each entry is read its own delay earlier.
        totals = delays_of(model).totals
        elapsed = np.append(record.times, record.beyond[0])[:, None, None] - totals
        instants, places = np.unique(elapsed.clip(min=0), return_inverse=True)
        times = np.append(0.0, instants)
        with np.errstate(all="ignore"):
            steps = np.diag(record.model.step_size)
            runs = [simulator.run(Waveform(times, np.tile(step, (len(times), 1)))) for step in steps]
        table = np.stack([run.outputs.values[1:] for run in runs], axis=2)
        begun = np.take_along_axis(table, places.reshape(elapsed.shape), axis=0)
        # At the very end of a dead time, a response that jumps has every value between its two sides.
        recorded = np.concatenate([record.values, record.beyond[1]])
        in_the_jump = recorded.clip(np.minimum(begun, 0), np.maximum(begun, 0))
        replayed = np.where(np.abs(elapsed) < SAME_DELAY * totals, in_the_jump, np.where(elapsed >= 0, begun, 0.0))
        values, beyond = np.split(replayed, [len(record.times)])
        is_exact = runs[0].is_exact and (stepped is model or not parts.surrogate)
        own = {name: getattr(parts, name) for name in ("model", "is_stable", "surrogate", "warnings")}
        return Replayed(**own, split=lambda: parts, values=values, beyond=beyond, is_exact=is_exact)

    def operating_point(self, fit: StateSpace) -> OperatingPoint | None:
        """The outputs at rest with no input. A cooling curve starts from the steady state of its heating."""
        record = self.transfer
        if not record.offset.any():
            return None
        steps, offset = record.model.step_size, record.offset
        is_heat = record.model.kind == THERMAL or (record.model.kind == STEP and record.model.are_temperatures.all())
        is_cooling = is_heat & (steps < 0) & (record.values[-1].sum(axis=0) < 0)
        if is_cooling.any() and (gain := steady_gain(fit)) is not None:
            self.journal.note(
                "it is a cooling curve, so the input is 0 after the step, and the outputs rest where it ends"
            )
            offset = offset + np.where(is_cooling, gain * steps, 0)
        elif np.any(steps < 0):
            self.journal.note("the step is negative, and the input counts from its level before the step")
        return OperatingPoint(np.zeros(record.model.inputs), offset.mean(axis=1))

    def why_offsets_differ(self, reduced: StateSpace) -> str | None:
        """A record does not say at what level its inputs were, so only a model that rests at no input is compared."""
        own = reduced.operating_point
        if not own or own.inputs.any() or not (point := self.operating_point(reduced)):
            return None
        allowed = DEFAULT_ACCURACY * self.transfer.output_sizes + SAME_OPERATING_POINT * np.abs(point.outputs)
        if not (is_off := np.abs(own.outputs - point.outputs) > allowed).any():
            return None
        k = int(is_off.argmax())
        return (
            f"the operating points differ: {channel_text(self.transfer.model, k)} rests at {point.outputs[k]:.7g} in "
            f"the record, and at {own.outputs[k]:.7g} in the model"
        )

    def own_drawing(self, reduced: dict[str, Replayed]) -> Drawing:
        """The record and each fit over time, with the weights of the error."""
        record, model = self.transfer, self.transfer.model
        return FitDrawing(
            model.description,
            record.times,
            record.values,
            {label: fit.values for label, fit in reduced.items()},
            record.weights(Goal(relative=True)),
            bool(record.offset.any()),
        )

    def report_keys(self, command: str) -> dict[str, Any]:
        keys = {"minimal_order": self._order_at_a_look()} if command == "info" else {}
        chosen = {"chosen": self._choices()} if self.job.goal.accuracy else {}
        return keys | chosen | self._data_keys()

    def _choices(self) -> list[str]:
        if self.job.goal.relative:
            return ["a fit by the relative error at each time"]
        if self._scales.size > 1:
            return ["a fit with each output and input on its own scale"]
        return ["a fit by least squares"]

    def gaps_of(self, terms: Terms, other: Terms | None = None) -> Array:
        """A fit's difference from the record, or from another fit, in the record's units."""
        data = self.fitter.data
        return np.asarray(((data.response(other) if other else data.values) - data.response(terms)) * self._scales)

    def _order_at_a_look(self) -> int | None:
        """The order beyond which states fit only noise, or None if it is not low."""
        with self.journal.stage("fit", "looking for the record's order"):
            self.fitter.needed_order(_STATES_FOR_A_LOOK)
        self.journal.note(*self.transfer.notes)
        if not self.is_settled(self.fitter.finest):
            self.journal.note(f"the record ends at {self.transfer.times[-1]:.4g} s, before it settles")
        return None if self.fitter.floor is None else self.fitter.finest.order

    def _data_keys(self) -> dict[str, Any]:
        """The report's key `data`. Its noise is in the record's units, whatever the weights."""
        fitter = self.fitter
        noise = None
        if (level := fitter.noise_level()) is not None:
            noise = rms(self.gaps_of(fitter.finest)) * level / (fitter.data.error(fitter.finest) or 1.0)
        is_passive = self.transfer.model.is_self_impedance
        reason = (
            "the data are a thermal impedance" if is_passive else "the data do not say that they are those of a port"
        )
        return {"data": {"noise": noise, "passive": is_passive, "reason": reason, "offset": self.transfer.offset}}

    def require_one_response(self, terms: Terms) -> None:
        """Where this fit misses most of the record, and more states stop helping, the fault is not the order's."""
        fitter, data = self.fitter, self.fitter.data
        if _missed_share(terms, data) < MOSTLY_MISSED:
            return
        finest = fitter.fit(fitter.needed_order(_STATES_FOR_A_LOOK))
        may_need_more = finest.order >= _STATES_FOR_A_LOOK - 1
        if not may_need_more and (share := _missed_share(finest, data)) >= MOSTLY_MISSED:
            raise ReductionError(
                f"no fit comes closer to the record than {percent(share)}, so it is not one "
                f"{self.transfer.model.description} from time 0; say when it starts with --step-time, and keep only "
                "the rows of one step"
            )

    def is_settled(self, terms: Terms) -> bool:
        """Whether this fit is near its steady state when the record ends."""
        return settling.still_to_move(terms, self.fitter.data) <= UNSETTLED

    def with_known_steady_state(self, terms: Terms) -> Terms:
        """The fit as it is if the record bears out its steady state, or else one that ends where the record does."""
        data = self.fitter.data
        own_error = settling.share_of(data.values - data.response(terms), data)
        allowed = UNSETTLED + own_error
        if (closely := self._close_steady_state(terms)) is not None:
            steady, allowed = closely
        elif self._is_moving():
            steady = settling.steady_state(self._extrapolation, data)
            allowed = self.job.goal.accuracy or allowed
        elif self.is_settled(terms) or settling.doubt_of_steady_state(terms, data) <= UNSETTLED:
            steady = settling.steady_state(terms, data)
        else:  # the record is level, and the fit has made much of a slight drift
            steady = settling.last_quarters(data)[1]
        if settling.share_of(settling.steady_state(terms, data) - steady, data) > allowed:
            terms = self._ending_at(steady, terms)
        if not self.is_settled(terms) and own_error <= KNOWN_STEADY_STATE:
            self.journal.note(
                f"the record ends at {self.transfer.times[-1]:.4g} s, before it settles, but shows its steady state to "
                f"within {percent(self._most_doubt)}"
            )
        return terms

    def _close_steady_state(self, terms: Terms) -> tuple[Array, float] | None:
        """The steady state to a part of the goal's accuracy, and that part as a share of the peaks. None if the record
        does not show it so closely.

        A fit can show it only if it leaves only noise, or moves at the end as the record does.
        """
        fitter, data, accuracy = self.fitter, self.fitter.data, self.job.goal.accuracy
        if not accuracy:
            return None
        peaks, end = np.abs(data.values).max(axis=(0, 2)), settling.last_quarters(data)[1]
        own_size = np.min(np.abs(end).max(axis=1)[peaks > 0] / peaks[peaks > 0])
        allowed = _STEADY_SHARE * accuracy * max(float(own_size), _LEAST_STEADY_STATE)
        level = _STEADY_SHARE * allowed
        if settling.drift(data) <= level and not self._is_moving():
            return end, allowed
        for order in range(terms.order, terms.order + _FURTHER_STATES + 1):
            finer = fitter.fit(fitter.needed_order(order))
            if fitter.floor is not None:
                finer = fitter.finest
            elif settling.missed_drift(finer, data) > level:
                continue
            if settling.doubt_of_steady_state(finer, data) <= allowed:
                return settling.steady_state(finer, data), allowed
        return None

    def _is_moving(self) -> bool:
        """Whether the record has a slope at its end. For an accuracy, one that would add as much in as long again.

        Noise can both feign and hide so slight a slope, so it is read off the fit that leaves only noise. That must
        also have some way left to go, beyond one step of the sensor.
        """
        fitter, accuracy = self.fitter, self.job.goal.accuracy
        drift = settling.drift(fitter.data)
        if drift > UNSETTLED or not accuracy:
            return drift > UNSETTLED
        if fitter.floor is None and 4 * drift <= accuracy:
            return False
        finest = fitter.fit(fitter.needed_order(_STATES_FOR_A_LOOK))
        left = settling.still_to_move(finest, fitter.data, self.judge.quanta / np.abs(self._scales))
        return left > _STEADY_SHARE * accuracy and 4 * settling.drift_of(finest, fitter.data) > accuracy

    @property
    def _most_doubt(self) -> float:
        """How well a record must show its steady state: for an accuracy, to that or to the peak of its noise."""
        if not (accuracy := self.job.goal.accuracy):
            return KNOWN_STEADY_STATE
        fitter, noise = self.fitter, 0.0
        if fitter.floor is not None:
            noise = settling.share_of(fitter.data.values - fitter.data.response(fitter.finest), fitter.data)
        return min(max(accuracy, noise), KNOWN_STEADY_STATE)

    def _ending_at(self, steady: Array, terms: Terms) -> Terms:
        data = self.fitter.data
        held = settling.ending_at(steady, terms, data)
        if not data.admits(held):
            raise ReductionError(
                f"no fit with {terms.order} positive terms ends where the record does; try another order"
            )
        return held

    @cached_property
    def _extrapolation(self) -> Terms:
        """For a record that still moves at its end: a fit that leaves only noise, if that shows the steady state."""
        fitter, end = self.fitter, self.transfer.times[-1]
        finest = fitter.fit(fitter.needed_order(_STATES_FOR_A_LOOK))
        if (doubt := settling.doubt_of_steady_state(finest, fitter.data)) > self._most_doubt:
            closely = f" to better than {percent(doubt)}" if doubt <= KNOWN_STEADY_STATE else ""
            raise ReductionError(
                f"the record ends at {end:.4g} s, before it settles, and does not show where it would{closely}; "
                f"record for longer, or say --horizon {end:.6g} for a model that holds only up to that time"
            )
        return finest


def _scales_of(record: Record, goal: Goal) -> tuple[Array, Array]:
    """What the outputs and the inputs are divided by.

    For an accuracy each counts alone. A noisy signal is scaled up only until its noise is as large as that accuracy,
    since more would hide what the others show.
    """
    sizes = np.abs(record.values).max(axis=0)
    if not goal.accuracy or sizes.size == 1:
        return signal_scales(sizes, goal.per_output, goal.per_input)
    return signal_scales(np.maximum(sizes, typical_noise(record.values) / goal.accuracy), True, True)


def _missed_share(terms: Terms, data: TimeData) -> float:
    """The rms error over the record's own, which one wild sample does not decide."""
    return rms(data.values - data.response(terms)) / rms(data.values)


def _with_floor(record: Record, goal: Goal) -> Record:
    """The record with the floor of its relative error: the one that was asked for, or one above its noise."""
    curve: Array = record.values.ravel()
    start = curve[: max(_FEWEST_AT_START, len(curve) // _PARTS_OF_A_RECORD)]
    falls_back = goal.passive and np.any(np.abs(start) < _FALLEN_BACK * np.maximum.accumulate(np.abs(start)))
    is_from_a_graph = len(curve) <= FEW_SAMPLES and curve.min() * curve.max() > 0 and not falls_back
    if goal.regularization:
        return replace(record, floor=goal.regularization)
    noise = quanta_of(record.values + record.offset).max() / np.sqrt(12)
    if not is_from_a_graph:
        # Third differences keep the noise, and drop the curve itself. They have 20/6 of the variance of second ones.
        noise = max(noise, noise_rms(np.diff(start)) / np.sqrt(10 / 3))
    floor = min(_ABOVE_NOISE * noise, np.abs(curve).max())
    if not (count := np.count_nonzero(np.abs(curve[curve != 0]) < floor)):
        return record
    notice = (
        f"{count} values are below {floor:.2g}, where the noise decides their relative error; they count as that "
        "much. Choose another level with --regularization"
    )
    return replace(record, floor=float(floor), notes=(*record.notes, notice))
