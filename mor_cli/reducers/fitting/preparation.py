"""Measured responses. The surrogate is a fit, and a result is judged at the data's own frequencies."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from mor_cli.judge.claims import Figure
from mor_cli.judge.goal import Goal
from mor_cli.judge.objectives import emphasis
from mor_cli.linalg.arrays import Array, rms
from mor_cli.models.base import with_labels
from mor_cli.models.ports import is_scattering
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.options.methods import VECTOR_FITTING
from mor_cli.reducers.contract import Job, Reducer
from mor_cli.reducers.curves import sampled_curves
from mor_cli.reducers.fitting.fitter import FAR_BELOW, MOST_POLES, Fitter, peak_of
from mor_cli.reducers.fitting.judge import SampleJudge
from mor_cli.reducers.fitting.noise import noise_at_samples
from mor_cli.reducers.fitting.reducer import FitReducer
from mor_cli.reducers.fitting.steady_state import has_pole_at_dc, smooth_noise, steady_state
from mor_cli.reducers.fitting.transfer import Sampled
from mor_cli.reducers.hankel_values import HankelValues
from mor_cli.reducers.large.accuracy import Accuracy, Focus, Route
from mor_cli.reducers.large.routes import split
from mor_cli.reducers.lti.algorithm import algorithm_for
from mor_cli.reducers.lti.base import PreparedTimeInvariant
from mor_cli.reports.drawings import Curves, Detail
from mor_cli.response.parts import Boundary, Parts
from mor_cli.response.peaks import Band
from mor_cli.response.rational.causality import Stability, stability_of
from mor_cli.response.rational.fit_data import FitData
from mor_cli.response.rational.terms import Terms
from mor_cli.response.rational.vector_fitting import CommonPoles
from mor_cli.response.schur_model import SchurModel
from mor_cli.response.splitting.probing import direct_dc_gain
from mor_cli.runtime.errors import InputError, ReductionError
from mor_cli.tolerances import NOISE_PEAK, TINY, VALUE_ROUNDING

# `mor info` looks for the data's order among the fits with up to so many poles.
_POLES_FOR_A_LOOK = 80
# A steady state that is held counts as one sample of so many times the largest weight. D takes up what that leaves.
_DC_WEIGHT = 100.0
# So many samples show the noise near DC.
_LOWEST_SAMPLES = 20
# Noise takes no more than this factor off the weight of a sample.
_MOST_DISCOUNT = 10.0


def _accuracy_for(job: Job) -> Accuracy:
    """What the fit is to reach, and the weights of its samples.

    A goal for use has no unit, so its target is absolute.
    """
    goal = job.remaining_goal
    band = goal.warped_band(0.0)
    error, share = job.error, job.relative_error
    weights = None
    if goal.is_for_use and (data := Sampled(model=job.model, band=band)).samples[0].any():
        error, share = error or share, None
        weights = partial(emphasis, SampleJudge(data).objective(goal))
    return Accuracy(job.order, error, share, focus=Focus(band, weights, dc=goal.exact_dc))


def _judge_for(job: Job, band: Band) -> SampleJudge:
    """Outliers are dropped where an accuracy counts. An order or a limit on the error takes the data as they are."""
    drops_outliers = bool(job.goal.accuracy) or job.command == "check"
    return SampleJudge(Sampled(model=job.model, band=band, drops_outliers=drops_outliers))


class PreparedMeasured(PreparedTimeInvariant):
    """A measured frequency response with its fitter.

    The fitter works in units where the highest frequency is 1, and the values have an rms near 1 unless they are
    scattering parameters.
    """

    judge: SampleJudge
    solver = "fit"
    own_method = VECTOR_FITTING
    # Whether the data's flaws count as noise. Finding them takes a fit, so they do only once an accuracy was missed.
    with_flaws = False

    def __init__(self, job: Job) -> None:
        model = job.model
        self.accuracy = accuracy = _accuracy_for(job)
        focus = accuracy.focus or Focus()
        if job.limits and job.limits.max_dc_error is not None and (model.frequencies[0] or focus.band.low):
            raise InputError("--max-dc-error needs data at frequency 0; drop it")
        super().__init__(job, _judge_for(job, focus.band))
        self._note_outliers()
        self.frequencies, self.samples = self.transfer.samples
        if not self.frequencies.any():
            low, high = model.frequencies[[0, -1]] / (2 * np.pi)
            raise InputError(
                f"--band holds none of the data's frequencies, which span {low:g}:{high:g}Hz; give its unit"
            )
        self.speed = float(self.frequencies[-1])
        self.size = 1.0 if is_scattering(model.ports) else rms(self.samples) or 1.0
        self._weights = focus.emphasis(self.frequencies) if focus.emphasis else np.ones(len(self.samples))
        if focus.dc and not self.frequencies[0]:
            self._weights[0] = self._weights[1]  # a steady state that is held may be zero, and gets its own weight
        self._profile = np.ones(len(self.samples))
        if job.goal.accuracy and not job.goal.relative:
            self._profile = self.judge.profiles.min(axis=1)
            self._weights = self._weights / self._profile
        if job.goal.accuracy:
            # A sample may be missed by the accuracy, or by its noise if that is more.
            allowed = job.goal.accuracy * peak_of(self.samples * self._weights[:, None, None])
            shares = np.minimum(NOISE_PEAK * self._noise * self._weights / (allowed or 1.0), _MOST_DISCOUNT)
            self._weights = self._weights / np.hypot(1, shares)
        # The fitter's errors, times this, are those that count.
        self.error_unit = self.size * rms(self._weights)

    def _note_outliers(self) -> None:
        data = self.judge.full
        if (hertz := data.model.frequencies[data.is_dropped & data.within(data.band)] / (2 * np.pi)).size:
            which = "the sample at" if hertz.size == 1 else f"{hertz.size} samples, the first at"
            self.journal.note(
                f"left out of the accuracy as an outlier, which its neighbours contradict: {which} {hertz[0]:.4g} Hz"
            )

    @cached_property
    def fitter(self) -> Fitter:
        return self._fitter_with(self._weights)

    @cached_property
    def fitter_by_noise(self) -> Fitter:
        """One that weighs each sample by its own noise, for which small points count as far as they are known."""
        return self._fitter_with(1 / np.maximum(self._noise, VALUE_ROUNDING * self.size))

    def _fitter_with(self, weights: Array) -> Fitter:
        if has_pole_at_dc(self.frequencies, self.samples):
            other = "say --port-kind scattering, in which it is finite, or " if self.job.model.ports else ""
            raise ReductionError(f"the response is as good as infinite at 0 Hz; {other}start --band above 0")
        data = self._data(weights)._replace(may_grow=self.stability is Stability.UNSTABLE)
        if self.job.remaining_goal.exact_dc:
            steady = self.own_dc_gain[None] / self.size + 0j
            weight = _DC_WEIGHT * (data.weights * self._profile).max()
            held = FitData(np.zeros(1), steady, np.array([weight]), data.may_grow)
            is_above = data.frequencies > 0
            data = held.joined(FitData(data.frequencies[is_above], data.values[is_above], data.weights[is_above]))
        return Fitter(data, self.journal.progress)

    @cached_property
    def stability(self) -> Stability:
        """What the data show. Where they leave it open, the user decides, or a gain that starts out negative does.

        That is the mark of a plant such as 1/(s − 1), and the rule by which tables are read.
        """
        if self.job.goal.passive or self.judge.passivity.value:
            return Stability.STABLE
        found, source = stability_of(self._data(self._weights)), self.job.model.source
        is_told = source and "no-conjugate" in str(dict(source.options).get("read_as"))
        if found is Stability.OPEN and (is_told or (self.samples[0].real < 0).all()):
            found = Stability.UNSTABLE
            self.journal.note(
                "the data were taken as those of an unstable system; if they follow the convention exp(-iωt) instead, "
                "give their complex conjugate, or for a table say --read-as conjugate"
            )
        elif found is Stability.UNSTABLE:
            self.journal.note("the data are those of an unstable system, since no stable poles fit them")
        return found

    def _data(self, weights: Array) -> FitData:
        return FitData(self.frequencies / self.speed, self.samples / self.size, weights / rms(weights))

    @cached_property
    def _noise(self) -> Array:
        return noise_at_samples(self.samples)

    @cached_property
    def surrogate(self) -> Terms:
        """A vector fit with far less error than the request allows."""
        fitter, order = self.fitter, self.accuracy.order
        with self.journal.stage("fit", "fitting the data"):
            if order is not None:
                return fitter.essential_terms(fitter.rung_for_order(order), order)
            return fitter.pruned(self.finest_rung, MOST_POLES)

    @cached_property
    def finest_rung(self) -> CommonPoles:
        """The first that is far within the target, or else the last.

        Real data often level off just within an accuracy. So the rung after the first that meets one will do.
        """
        most_poles = MOST_POLES if self.job.is_patient else _POLES_FOR_A_LOOK
        if self.job.goal.accuracy:
            most_poles = min(most_poles, self.fitter.first_rung(self.target, most_poles, self.misfit).count + 1)
        return self.fitter.first_rung(FAR_BELOW * self.target, most_poles, self.misfit)

    @property
    def target(self) -> float:
        """The `misfit` that was asked for, or 0."""
        if self.job.goal.accuracy:
            return self.job.goal.accuracy
        return self.accuracy.error or (self.accuracy.relative_error or 0.0) * self.judge.gain(self.transfer.band)

    def misfit(self, residual: Array) -> float:
        """For a residual of the fitter: the share of --accuracy, or else the peak error in the goal's units."""
        if self.job.goal.accuracy:
            return self.share(self.fitted_values(residual)).value
        return self.error_unit * peak_of(residual)

    def share(self, values: Array) -> Figure:
        """The share of --accuracy of a fit with these values."""
        return self.judge.worst_share(values, self.job.goal, self.with_flaws)

    def refined(self) -> Self | None:
        """The same with the data's flaws counted as noise, if they have any. The fits so far are kept."""
        if self.with_flaws or not (self.job.goal.accuracy and self.judge.flaws(self.job.goal)):
            return None
        other = copy(self)
        other.with_flaws = True
        for name in ("finest_rung", "surrogate", "hankel_values"):
            vars(other).pop(name, None)
        return other

    def fitted_values(self, residual: Array) -> Array:
        """At the data's frequencies and in their units, the values of the fit that leaves this residual."""
        data = self.fitter.data
        values = data.values - residual / np.maximum(data.weights, TINY)[:, None, None]
        # A steady state that is held may be a sample more.
        return np.asarray(self.size * values[-len(self.samples) :])

    def realized(self, terms: Terms) -> Realization:
        """A realization of the terms in the data's own units, with the scale divided evenly between B and C."""
        A, B, C, D = terms.realization()
        root = np.sqrt(self.speed * self.size)
        return Realization(A * self.speed, B * root, C * root, D * self.size)

    @cached_property
    def hankel_values(self) -> HankelValues:
        stable = self.surrogate.chosen(np.flatnonzero(self.surrogate.poles.real < 0))
        return HankelValues([SchurModel.of(self.realized(stable), False).square_root], 0.0)

    @property
    def minimal_order(self) -> int:
        return self.surrogate.order

    def serves(self, job: Job) -> bool:
        return _accuracy_for(job) == self.accuracy and job.goal.accuracy == self.job.goal.accuracy

    def reducer(self, job: Job) -> Reducer:
        return FitReducer(self, job, algorithm_for(job.method, job.stepwise))

    def transfer_of(self, model: StateSpace) -> Parts:
        return split(model, Route(self.job.settings.effective_solver), Boundary(), self.journal.progress)

    def dc_gain(self, transfer: Any) -> Array:
        """G(0) of a result by a direct solve, or of the data as the limit of their lowest samples."""
        if transfer is not self.transfer:
            return transfer.at(np.zeros(1))[0].real if transfer.growing_poles.size else direct_dc_gain(transfer)
        # Whether the data have settled is judged in their own units, as it was when the goal was chosen.
        sizes = np.array(self.job.goal.signal_sizes)
        units = np.outer(*np.split(sizes, [transfer.model.outputs])) if sizes.size else 1.0
        data = self.judge.full.trusted
        if (found := steady_state(with_labels(data, values=data.values * units))) is None:
            raise ReductionError(
                "the lowest frequencies of the data do not show a finite steady state; add a sample at 0 Hz, choose "
                "another --port-kind, or drop --exact-dc"
            )
        if lowest := transfer.model.frequencies[0] / (2 * np.pi):
            self.journal.note(
                f"the data start at {lowest:.4g} Hz, and their steady state is the limit of their lowest samples"
            )
        return np.asarray(found / units)

    def curves(self, reduced: Sequence[Parts], objectives: object, detail: Detail) -> Curves:
        return _measured_curves(self.judge.full, reduced, detail)

    def report_keys(self, command: str) -> dict[str, Any]:
        """For `info`, the minimal order is that beyond which states fit only noise, if a quick look finds it."""
        passivity = self.judge.passivity
        keys: dict[str, Any] = {}
        data = {"noise": None, "passive": bool(passivity.value), "reason": f"the data {passivity.text}"}
        if command == "check":
            return {"data": data}
        fitter = self.fitter
        if command == "info":
            with self.journal.stage("fit", "looking for the data's order"):
                fitter.first_rung(0.0, _POLES_FOR_A_LOOK)
                keys["minimal_order"] = fitter.floor and fitter.needed_order(fitter.floor.terms.order)
        if command == "reduce" and self.job.goal.accuracy:
            keys["chosen"] = self.job.goal.chosen_text
            if self.job.model.ports and not (self.judge.impedance or self.job.goal.relative or self.job.goal.ohms):
                keys["chosen"].append(f"held only {self.judge.own_loads}, as the data are; --load adds others")
        noise = fitter.floor and fitter.floor.error * self.error_unit
        return keys | {"data": data | {"noise": noise}}


def implied_goal(job: Job) -> Goal:
    """What the user has left open of the goal of a fit.

    Data that are passive within the band get a passive fit. One impedance is fitted by its relative error, unless a
    limit or a load says which error counts. For an accuracy, a steady state that the data show clearly is held.
    """
    goal = job.goal
    judge = _judge_for(job, goal.warped_band(0.0))
    if job.command not in ("reduce", "compare", "explore") or not judge.full.samples[0].any():
        return goal
    if goal.passive is None:
        goal = replace(goal, passive=bool(judge.passivity.value))
    has_limit = job.command == "reduce" and job.order is None and not goal.accuracy
    if judge.impedance and not (has_limit or goal.is_for_use):
        goal = replace(
            goal,
            relative=True,
            parameters=judge.impedance if is_scattering(job.model.ports) else None,
            regularization=judge.zero_impedance,
            exact_dc=goal.exact_dc or not judge.full.samples[0][0],
        )
        job.journal.note(f"the data are those of one {judge.impedance.kind}, so each point counts by its own size")
    if not goal.accuracy:
        return goal
    if job.model.ports and not (goal.passive or goal.is_for_use) and job.model.inputs > 1:
        # The ports of an amplifier differ in size, and scaling them has no passivity to lose.
        goal = replace(goal, per_output=True, per_input=True)
    if not (goal.exact_dc or judge.full.band.low) and _has_clear_steady_state(judge, goal):
        goal = replace(goal, exact_dc=True)
    return goal


def _has_clear_steady_state(judge: SampleJudge, goal: Goal) -> bool:
    """Whether the lowest samples show one. If they are noisy, a free fit finds it better than they do."""
    lowest = judge.full.samples[1][:_LOWEST_SAMPLES]
    scale = rms(lowest) if judge.impedance and not is_scattering(judge.full.model.ports) else rms(judge.full.samples[1])
    is_quiet = NOISE_PEAK * smooth_noise(lowest) <= (goal.accuracy or 0.0) * scale
    # Scaled signals are no ports.
    data = with_labels(judge.full.trusted, ports=None) if goal.is_per_signal else judge.full.trusted
    return bool(is_quiet) and steady_state(data) is not None


def _measured_curves(data: Sampled, reduced: Sequence[Parts], detail: Detail) -> Curves:
    """The curves at the data's own frequencies, thinned to the detail but with its marks."""
    frequencies = data.model.frequencies
    inside = np.flatnonzero(data.within(data.band) & (frequencies > 0))
    chosen = np.union1d(
        inside[:: 1 + len(inside) // detail.frequencies], inside[np.isin(frequencies[inside], detail.marks)]
    )
    own = [(parts.at(1j * frequencies[chosen]), parts.stable.poles) for parts in reduced]
    return sampled_curves(frequencies[chosen], data.model.values[chosen], np.zeros(0, complex), own, detail)
