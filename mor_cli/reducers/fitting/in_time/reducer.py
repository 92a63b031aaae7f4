"""Any order of a step or impulse response. A result is fitted, and judged, at the record's own times."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import Array
from mor_cli.models.base import labelled_like, with_labels
from mor_cli.models.systems import StateSpace
from mor_cli.models.time_response import IMPULSE, THERMAL
from mor_cli.reducers.contract import Candidate, Job, Promises, Reducer
from mor_cli.reducers.fitting.in_time.preparation import PreparedTransient
from mor_cli.reducers.fitting.pointwise import FEW_SAMPLES
from mor_cli.reducers.orders import Orders
from mor_cli.response.rational.terms import Terms
from mor_cli.runtime.errors import InputError, ReductionError, UnusableOrder
from mor_cli.runtime.phrases import percent

# Levelling its peaks leaves a fit at least this share of its largest error.
_MOST_LEVELLED = 0.5
# The fit that leaves only noise has an error of its own, so a smaller one must be within this share of the accuracy.
_NEAR_THE_FINEST = 0.7
# The error at the end of a curve that was read off a graph counts so many times.
_END_WEIGHT = 4.0
# With three samples to a period, a wave's crest is at most this factor above the highest of them.
_MOST_OVERSHOOT = 2.0


def implied_goal(job: Job) -> Goal:
    """A thermal impedance is judged by its relative error. Only positive terms make one, or any other network."""
    model, goal = job.model, job.goal
    if goal.horizon and np.count_nonzero((model.times > 0) & (model.times <= goal.horizon)) < 3:
        raise InputError(f"--horizon {goal.horizon:g} holds fewer than three of the record's times; lengthen it")
    if goal.passive and model.kind == THERMAL and not model.is_self_impedance:
        raise ReductionError(
            "the curve starts late, as a mutual thermal impedance does, so no positive terms fit it; drop --passive or "
            "--network, or say with --step-time when the power came"
        )
    is_relative = goal.relative or (model.is_self_impedance and not goal.horizon)
    return replace(
        goal, relative=is_relative, passive=model.is_self_impedance if goal.passive is None else goal.passive
    )


class RecordReducer(Reducer):
    """Fits of any order to a step or impulse response."""

    prepared: PreparedTransient

    def __init__(self, prepared: PreparedTransient, job: Job) -> None:
        super().__init__(prepared, job)
        # Positive terms are passive as they are, and the judge confirms that.
        self.promises = Promises(passive=prepared.is_positive)

    @property
    def orders(self) -> Orders:
        most = self.prepared.fitter.most_states
        return Orders(range(most + 1), highest=f"{most}, and the record has too few samples for more")

    @property
    def orders_to_search(self) -> Sequence[int]:
        """For an accuracy, they start at the first fit that comes near it. Each fit starts from the one below, so a
        search in strides would save nothing.
        """
        fitter, orders, accuracy = self.prepared.fitter, self.orders.listed, self.job.goal.accuracy
        if not accuracy:
            return orders
        with self.journal.stage("fit", "looking for the record's order"):
            for order in orders:
                if (needed := fitter.needed_order(order)) < order or fitter.floor is not None:
                    return orders[min(1, needed) : fitter.finest.order + 2]
                if _MOST_LEVELLED * self._share(fitter.fit(order)) <= accuracy:
                    break
        return orders[order:]

    def candidate(self, order: int, tune: bool) -> Candidate:
        """A sum of exponentials with up to `order` states, fitted to the record by weighted least squares.

        Unless a horizon ends the record, the fit gets a steady state that the record bears out.
        """
        prepared = self.prepared
        record = prepared.transfer
        with self.journal.stage("fit", f"fitting {order} states"):
            terms = self._levelled(order) if self._levels_peaks else self._by_least_squares(order)
        warnings = []
        if terms.order < order:
            warnings.append(f"the result has order {terms.order}, since {self._why_fewer_states()}")
        if terms.order:
            prepared.require_one_response(terms)
        elif order and prepared.is_positive:
            sign = "negative" if record.model.step_size[0] > 0 else "positive"
            raise ReductionError(
                f"the response does not go the way of its step, so no positive terms fit it; give a {sign} --step-size "
                "(a cooling curve has a negative one), or say --no-passive"
            )
        terms = self._with_sound_end(terms)
        self._require_no_hidden_error(terms, order)
        self._require_no_ringing(terms)
        if record.model.kind == THERMAL and not record.model.is_self_impedance:
            self.journal.note(
                "several thermal impedances are fitted by their absolute error, with terms of either sign"
                if record.values[0].size > 1
                else "the curve starts late, as a mutual thermal impedance does, so it is fitted by its absolute "
                "error, with terms of either sign"
            )
        model = labelled_like(StateSpace(*prepared.realized(terms)), record.model)
        model = with_labels(model, operating_point=prepared.operating_point(model))
        variant = "fitted in time, with positive terms" if prepared.is_positive else "fitted in time"
        return Candidate(model, variant=variant, warnings=tuple(warnings))

    def _share(self, terms: Terms, other: Terms | None = None) -> float:
        """The share of --accuracy between a fit and the record with its noise, or another fit."""
        return float(self.prepared.judge.shares(self.prepared.gaps_of(terms, other), self.job.goal).max())

    def _require_no_hidden_error(self, terms: Terms, order: int) -> None:
        """The judge excuses what noise may explain. A fit that needs this must be near one that leaves only noise."""
        fitter, accuracy = self.prepared.fitter, self.job.goal.accuracy
        if not accuracy or self._share(terms) <= accuracy:
            return
        finer = fitter.fit(fitter.needed_order(order + 1))
        if fitter.floor is not None:
            finer = fitter.finest
        if finer.order > order and (fitter.floor is None or self._share(terms, finer) > _NEAR_THE_FINEST * accuracy):
            raise UnusableOrder(f"the error is about {percent(self._share(terms))}")

    def _require_no_ringing(self, terms: Terms) -> None:
        """Poles near half the sampling rate can follow a late jump at the samples, and swing far out between them."""
        data = self.prepared.fitter.data
        if not self.job.goal.accuracy or not terms.poles.imag.any():
            return
        between = data._replace(times=(data.times[1:] + data.times[:-1]) / 2).response(terms)
        if np.abs(between).max() > _MOST_OVERSHOOT * np.abs(data.values).max():
            raise UnusableOrder("the fit swings far beyond the record between its samples")

    def _why_fewer_states(self) -> str:
        if self.prepared.fitter.floor is not None:
            return "more states would only fit the data's noise"
        return "no further positive term helps" if self.prepared.is_positive else "more states did no better"

    def _with_sound_end(self, terms: Terms) -> Terms:
        """The fit with a known steady state. Under a horizon, or for an impulse, it only gets a note if unsettled."""
        prepared = self.prepared
        record = prepared.transfer
        if self.job.goal.horizon or record.model.kind == IMPULSE:
            if not prepared.is_settled(terms):
                self.journal.note(f"the model is fitted up to {record.times[-1]:.4g} s, and has not settled by then")
            return terms
        return prepared.with_known_steady_state(terms) if terms.order else terms

    @property
    def _levels_peaks(self) -> bool:
        """A curve that was read off a graph is held to its largest error. In a measured one, that is the noise's."""
        goal, record = self.job.goal, self.prepared.transfer
        starts_in_noise = record.floor and not goal.regularization
        return goal.relative and len(record.times) <= FEW_SAMPLES and not starts_in_noise

    def _by_least_squares(self, order: int) -> Terms:
        """Where the fit that leaves only noise misses the accuracy, other weights may reach it."""
        fitter, accuracy = self.prepared.fitter, self.job.goal.accuracy
        terms = fitter.fit(needed := fitter.needed_order(order))
        if not accuracy or not terms.order or needed != fitter.floor:
            return terms
        return fitter.with_mended_misses(terms, lambda fit: self._beyond_noise(fit) / accuracy)

    def _beyond_noise(self, terms: Terms) -> Array:
        """The share of --accuracy at each time."""
        shares = self.prepared.judge.shares_beyond_noise(self.prepared.gaps_of(terms), self.job.goal)
        return np.asarray(shares.max(axis=1))

    def _levelled(self, order: int) -> Terms:
        """The fit with the least peak error, or for an accuracy the best of three beyond the noise.

        A fit that misses the curve's last value is drawn towards it, since that is the thermal resistance. Where the
        peak error is that of the noise, levelling only spreads it over the quiet times, so least squares do better.
        """
        prepared, fitter, goal = self.prepared, self.prepared.fitter, self.job.goal
        levelled = self._with_least_peak(order)
        if not (accuracy := goal.accuracy):
            return levelled
        fits = [levelled, fitter.fit(fitter.needed_order(order))]
        if prepared.judge.shares(prepared.gaps_of(levelled), goal)[-1].max() > accuracy:
            fits.insert(0, fitter.with_least_peak(levelled, _END_WEIGHT))
        return min(fits, key=lambda fit: max(self._beyond_noise(fit).max(), accuracy))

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
