"""Step and impulse responses. A result is fitted, and judged, at the record's own times."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import Array, noise_rms, rms
from mor_cli.models.base import OperatingPoint, labelled_like, with_labels
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.models.time_response import IMPULSE, STEP, THERMAL
from mor_cli.models.waveform import Waveform
from mor_cli.reducers.contract import Candidate, Job, Prepared, Promises, Reducer
from mor_cli.reducers.fitting.in_time import settling
from mor_cli.reducers.fitting.in_time.fitter import TimeFitter
from mor_cli.reducers.fitting.in_time.judge import RecordJudge
from mor_cli.reducers.fitting.in_time.noise import Noise
from mor_cli.reducers.fitting.in_time.offset import without_offset
from mor_cli.reducers.fitting.in_time.samples import TimeData
from mor_cli.reducers.fitting.in_time.transfer import Record, Replayed
from mor_cli.reducers.hankel_values import HankelValues
from mor_cli.reducers.large.accuracy import Route
from mor_cli.reducers.large.routes import split
from mor_cli.reducers.orders import Orders
from mor_cli.reports.drawings import Drawing, FitDrawing
from mor_cli.response.parts import Boundary
from mor_cli.response.rational.terms import Terms
from mor_cli.response.schur_model import SchurModel
from mor_cli.response.simulation.simulators import simulator_for
from mor_cli.runtime.errors import InputError, ReductionError
from mor_cli.runtime.phrases import percent
from mor_cli.tolerances import KNOWN_STEADY_STATE, MOSTLY_MISSED, UNSETTLED

# `mor info` looks for the record's order among the fits with up to so many states.
_STATES_FOR_A_LOOK = 20
# A record with more samples than this was measured, and not read off a graph. Its noise does not shrink with its
# values, so a relative error counts no value as less than so many times the noise of the first samples.
_FEW_SAMPLES, _ABOVE_NOISE = 200, 30.0


def implied_goal(job: Job) -> Goal:
    """A thermal impedance is judged by its relative error. Only positive terms make one, or any other network."""
    model, goal = job.model, job.goal
    if goal.horizon and np.count_nonzero((model.times > 0) & (model.times <= goal.horizon)) < 3:
        raise InputError(f"--horizon {goal.horizon:g} holds fewer than three of the record's times; lengthen it")
    is_relative = goal.relative or (model.is_self_impedance and not goal.horizon)
    return replace(
        goal, relative=is_relative, passive=model.is_self_impedance if goal.passive is None else goal.passive
    )


def _missed_share(terms: Terms, data: TimeData) -> float:
    """The rms error over the record's own, which one wild sample does not decide."""
    return rms(data.values - data.response(terms)) / rms(data.values)


class PreparedTransient(Prepared):
    """The fitter works in units where the record ends at 1, and each output has been divided by its scale."""

    judge: RecordJudge
    transfer: Record
    solver = "fit"

    def __init__(self, job: Job) -> None:
        model, goal, journal = job.model, job.goal, job.journal
        with journal.stage("fit", "finding the offset"):
            record, guesses = without_offset(model, goal.horizon, journal.progress)
        if not record.values.any():
            raise ReductionError("the response never changes, so there is nothing to fit; check the file")
        record = _with_floor(record, goal) if goal.relative else record
        super().__init__(job, RecordJudge(record))
        sizes = record.output_sizes
        self.is_positive = bool(goal.passive)
        self._scales = np.where((sizes > 0) & goal.per_output, sizes, sizes.max())[:, None]
        if self.is_positive:
            self._scales = self._scales * np.sign(model.step_size)
        weights = record.weights(True)[:, 0, 0] * sizes.max() if goal.relative else np.ones(len(record.times))
        times, values = record.times / record.times[-1], record.values / self._scales
        data = TimeData(times, values, weights, model.kind == IMPULSE, float(record.jumps), self.is_positive)
        noise = Noise.of(values + record.offset / self._scales, values, weights)
        # The fits that found the offset gave each output the same weight.
        are_alike = not (self.is_positive or goal.relative) and (goal.per_output or sizes.min() > sizes.max() / 10)
        self.fitter = TimeFitter(data, noise, journal.progress, guesses if are_alike else ())

    def realized(self, terms: Terms) -> Realization:
        """In the record's own units, and for steps of 1."""
        (A, B, C, D), model, span = terms.realization(), self.transfer.model, self.transfer.times[-1]
        B, C = B / model.step_size / (1.0 if model.kind == IMPULSE else span), C * self._scales
        return Realization(A / span, B, C, D * self._scales / model.step_size).with_balanced_ports()

    @property
    def hankel_values(self) -> HankelValues:
        return HankelValues([SchurModel.of(self.realized(self.fitter.finest), False).square_root], 0.0)

    @property
    def minimal_order(self) -> int:
        return self.fitter.finest.order

    def reducer(self, job: Job) -> Reducer:
        return _RecordReducer(self, job)

    def transfer_of(self, model: StateSpace) -> Replayed:
        """Each input is stepped alone. An impulse response is the step response of s·G(s)."""
        record, solver = self.transfer, self.job.settings.effective_solver
        self.journal.note(*record.notes)
        parts = split(model, Route(solver), Boundary(), self.journal.progress)
        if record.model.kind == IMPULSE:
            A, B, C, _ = parts.stable.system.plus(parts.kept_part.system)
        stepped = StateSpace(A, B, C @ A, C @ B) if record.model.kind == IMPULSE else model
        simulator, times = simulator_for(stepped, solver, self.journal), np.append(0.0, record.times)
        with np.errstate(all="ignore"):
            steps = np.diag(record.model.step_size)
            runs = [simulator.run(Waveform(times, np.tile(step, (len(times), 1)))) for step in steps]
        values = np.stack([run.outputs.values[1:] for run in runs], axis=2)
        is_exact = runs[0].is_exact and (stepped is model or not parts.surrogate)
        own = {name: getattr(parts, name) for name in ("model", "is_stable", "surrogate", "warnings")}
        return Replayed(**own, split=lambda: parts, values=values, is_exact=is_exact)

    def own_drawing(self, reduced: dict[str, Replayed]) -> Drawing:
        record, model = self.transfer, self.transfer.model
        return FitDrawing(
            model.description,
            record.times,
            record.values,
            {label: fit.values for label, fit in reduced.items()},
            record.weights(True),
            bool(record.offset.any()),
        )

    def report_keys(self, command: str) -> dict[str, Any]:
        keys = {"minimal_order": self._order_at_a_look()} if command == "info" else {}
        return keys | self._data_keys()

    def _order_at_a_look(self) -> int | None:
        """That beyond which states fit only noise, if it is low."""
        with self.journal.stage("fit", "looking for the record's order"):
            self.fitter.needed_order(_STATES_FOR_A_LOOK)
        self.journal.note(*self.transfer.notes)
        if not self.is_settled(self.fitter.finest):
            self.journal.note(f"the record ends at {self.transfer.times[-1]:.4g} s, before it settles")
        return None if self.fitter.floor is None else self.fitter.finest.order

    def _data_keys(self) -> dict[str, Any]:
        """The noise is in the record's units, whatever the weights."""
        fitter, noise = self.fitter, None
        if (level := fitter.noise_level()) is not None:
            gaps = (fitter.data.values - fitter.data.response(fitter.finest)) * self._scales
            noise = rms(gaps) * level / (fitter.data.error(fitter.finest) or 1.0)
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
        third, fourth = settling.last_quarters(data)
        if settling.share_of(fourth - third, data) > UNSETTLED:
            steady = settling.steady_state(self._extrapolation, data)
        elif self.is_settled(terms) or settling.doubt_of_steady_state(terms, data) <= UNSETTLED:
            steady = settling.steady_state(terms, data)
        else:  # the record is level, and the fit has made much of a slight drift
            steady = fourth
        own_error = settling.share_of(data.values - data.response(terms), data)
        if settling.share_of(settling.steady_state(terms, data) - steady, data) > UNSETTLED + own_error:
            terms = self._ending_at(steady, terms)
        if not self.is_settled(terms) and own_error <= KNOWN_STEADY_STATE:
            self.journal.note(
                f"the record ends at {self.transfer.times[-1]:.4g} s, before it settles, but shows its steady state to "
                f"within {percent(KNOWN_STEADY_STATE)}"
            )
        return terms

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
        if settling.doubt_of_steady_state(finest, fitter.data) > KNOWN_STEADY_STATE:
            raise ReductionError(
                f"the record ends at {end:.4g} s, before it settles, and does not show where it would; record for "
                f"longer, or say --horizon {end:.6g} for a model that holds only up to that time"
            )
        return finest


class _RecordReducer(Reducer):
    prepared: PreparedTransient

    def __init__(self, prepared: PreparedTransient, job: Job) -> None:
        super().__init__(prepared, job)
        # Positive terms are passive as they are, and the judge confirms that.
        self.promises = Promises(passive=prepared.is_positive)

    @property
    def orders(self) -> Orders:
        most = self.prepared.fitter.most_states
        return Orders(range(most + 1), highest=f"{most}, and the record has too few samples for more")

    def candidate(self, order: int, tune: bool) -> Candidate:
        prepared, fitter, notes = self.prepared, self.prepared.fitter, []
        with self.journal.stage("fit", f"fitting {order} states"):
            terms = self._with_least_peak(order) if self._levels_peaks else fitter.fit(fitter.needed_order(order))
        if terms.order < order:
            reason = "no further positive term helps" if prepared.is_positive else "more states did no better"
            reason = "more states would only fit the data's noise" if fitter.floor is not None else reason
            notes.append(f"the result has order {terms.order}, since {reason}")
        record = prepared.transfer
        if prepared.is_positive and order and not terms.order:
            sign = "negative" if record.model.step_size[0] > 0 else "positive"
            raise ReductionError(
                f"the response does not go the way of its step, so no positive terms fit it; give a {sign} --step-size "
                "(a cooling curve has a negative one), or say --no-passive"
            )
        if terms.order:
            prepared.require_one_response(terms)
        if self.job.goal.horizon or record.model.kind == IMPULSE:
            if not prepared.is_settled(terms):
                self.journal.note(f"the model is fitted up to {record.times[-1]:.4g} s, and has not settled by then")
        elif terms.order:
            terms = prepared.with_known_steady_state(terms)
        if record.model.kind == THERMAL and not record.model.is_self_impedance:
            self.journal.note(
                "several thermal impedances are fitted by their absolute error, with terms of either sign"
            )
        model = labelled_like(StateSpace(*(realization := prepared.realized(terms))), record.model)
        model = with_labels(model, operating_point=self._operating_point(realization))
        variant = "fitted in time, with positive terms" if prepared.is_positive else "fitted in time"
        return Candidate(model, variant=variant, warnings=tuple(notes))

    @property
    def _levels_peaks(self) -> bool:
        """A curve that was read off a graph is held to its largest error. In a measured one, that is the noise's."""
        return self.job.goal.relative and len(self.prepared.transfer.times) <= _FEW_SAMPLES

    def _with_least_peak(self, order: int) -> Terms:
        """One state beyond the noise is kept if it takes more off the peak error than levelling does.

        It must settle within the record, or it would buy that with a false steady state.
        """
        fitter = self.prepared.fitter
        needed = fitter.needed_order(order)
        terms, richer = fitter.with_least_peak(fitter.fit(needed)), fitter.fit(min(order, needed + 1))
        if fitter.is_exact(terms) or fitter.peak(terms) <= fitter.peak(richer):
            return terms
        richer = fitter.with_least_peak(richer)
        return terms if self.prepared.is_settled(terms) and not self.prepared.is_settled(richer) else richer

    def _operating_point(self, fit: Realization) -> OperatingPoint | None:
        """The outputs at rest with no input. A cooling curve starts from the steady state of its heating."""
        record = self.prepared.transfer
        if not record.offset.any():
            return None
        steps, offset = record.model.step_size, record.offset
        is_heat = record.model.kind == THERMAL or (record.model.kind == STEP and record.model.are_temperatures.all())
        is_cooling = is_heat & (steps < 0) & (record.values[-1].sum(axis=0) < 0)
        if is_cooling.any():
            self.journal.note(
                "it is a cooling curve, so the input is 0 after the step, and the outputs rest where it ends"
            )
            gain = fit.D - fit.C @ np.linalg.solve(fit.A, fit.B)
            offset = offset + np.where(is_cooling, gain * steps, 0)
        elif np.any(steps < 0):
            self.journal.note("the step is negative, and the input counts from its level before the step")
        return OperatingPoint(np.zeros(record.model.inputs), offset.mean(axis=1))


def _with_floor(record: Record, goal: Goal) -> Record:
    curve: Array = record.values.ravel()
    if goal.regularization or (len(curve) <= _FEW_SAMPLES and curve.min() * curve.max() > 0):
        return replace(record, floor=goal.regularization or 0.0)
    # Third differences keep the noise, and drop the curve itself.
    floor = min(
        _ABOVE_NOISE * noise_rms(np.diff(curve[: max(8, len(curve) // 20)])) / np.sqrt(10 / 3), np.abs(curve).max()
    )
    if not (count := np.count_nonzero(np.abs(curve[curve != 0]) < floor)):
        return record
    notice = (
        f"{count} values are below {floor:.2g}, where the noise decides their relative error; they count as that "
        "much. Choose another level with --regularization"
    )
    return replace(record, floor=float(floor), notes=(*record.notes, notice))
