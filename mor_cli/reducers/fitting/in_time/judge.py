"""The errors of a model at the times of a recorded response."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mor_cli.judge import confirm
from mor_cli.judge.base import BandError, Judge, Objective, Question
from mor_cli.judge.channels import Channels, channel_text
from mor_cli.judge.claims import NOT_COMPUTED, NOT_ESTABLISHED, Certificate, Claim, Domain, Errors, Figure, Use
from mor_cli.judge.confirm import Side, Solves
from mor_cli.judge.goal import Goal
from mor_cli.judge.use import silent
from mor_cli.linalg.arrays import Array, rms
from mor_cli.reducers.fitting.in_time.noise import quanta_of
from mor_cli.reducers.fitting.in_time.transfer import Record, Replayed, signal_scales
from mor_cli.reducers.fitting.pointwise import pointwise_shares
from mor_cli.response import Tabulated
from mor_cli.response.peaks import Band

# A share is said to lie beyond the noise if it is less than this part of the largest gap.
_MOSTLY = 0.99


class RecordJudge(Judge):
    """Errors are in the record's own units, for its own steps. The largest is that of any one entry."""

    full: Record

    def objective(self, goal: Goal) -> Objective | None:
        if not goal.kind:
            return None
        objective = BandError(1.0 if goal.is_for_use else float(self.full.output_sizes.max()))
        objective.kind = goal.kind
        return objective

    def describe(self) -> dict[str, Claim[Any]]:
        return {
            "stable": NOT_ESTABLISHED,
            "passive": NOT_ESTABLISHED,
            "hinf_norm": NOT_COMPUTED,
            "h2_norm": NOT_COMPUTED,
        }

    def errors(self, reduced: Replayed, question: Question) -> Errors:
        """The plain errors are those of the whole record. The goal's are weighted, and end at any horizon."""
        record = self.full
        weights = record.weights(question.goal) if question.goal.is_for_use else 1.0
        counted = _errors_at(record.times, record.values, reduced.values, weights, reduced.is_exact)
        if counted.unbounded_because or not question.goal.kind:
            return counted
        times, values = (np.concatenate(pair) for pair in zip((record.times, record.values), record.beyond))
        whole = _errors_at(times, values, np.concatenate([reduced.values, reduced.beyond]), 1.0, reduced.is_exact)
        return replace(whole, in_band=counted, unbounded_because=None)

    def use(self, reduced: Replayed, errors: Errors, goal: Goal) -> Use:
        outputs, inputs = self.full.values.shape[1:]
        errors = errors.in_band or errors
        if errors.solves is None:
            return Use((errors.hinf,) * outputs, (errors.hinf,) * inputs, {})

        def largest_entries(values: Array) -> Array:
            return np.hstack([np.abs(values).max(axis=2), np.abs(values).max(axis=1)])

        sizes = largest_entries(self.full.values).max(axis=0)
        scales = np.where(sizes, sizes, sizes.max())
        found = confirm.peaks(errors.solves, measure=lambda full, own, _: largest_entries(full - own) / scales)
        claims = (Claim(each.height, each.basis, errors.hinf.domain) for each in found)
        shares = tuple(claim if size else silent(claim) for claim, size in zip(claims, sizes))
        return Use(shares[:outputs], shares[outputs:], {})

    def accuracy(self, reduced: Replayed, certificate: Certificate, goal: Goal) -> Figure:
        """Each channel against its own peak. With a relative goal, as a thermal impedance has, each time on its own.

        A gap that the record's noise explains does not count.
        """
        record, errors = self.full, certificate.errors
        assert errors is not None
        errors = errors.in_band or errors
        if errors.solves is None:
            return errors.hinf
        gaps = record.values - reduced.values
        shares = self.shares_beyond_noise(gaps, goal)
        row, channel = np.unravel_index(shares.argmax(), shares.shape)
        text = channel_text(record.model, int(channel))
        if shares.max() < _MOSTLY * self.shares(gaps, goal).max():
            text += " beyond its noise"
        return Claim(
            float(shares.max()), errors.hinf.basis, errors.hinf.domain, time=float(record.times[row]), text=text
        )

    def shares(self, gaps: Array, goal: Goal) -> Array:
        """The shares of --accuracy at each time, with no allowance for noise."""
        if goal.relative:
            return (np.abs(gaps) * self.full.weights(goal))[:, 0]
        return self._channels.shares(gaps)

    def shares_beyond_noise(self, gaps: Array, goal: Goal) -> Array:
        """The same shares, without what the record's noise and its rounding explain."""
        record, found = self.full, np.zeros(gaps.shape)
        if goal.relative:
            sizes = np.maximum(np.abs(record.values), record.floor)
        else:
            scales = np.outer(*signal_scales(np.abs(record.values).max(axis=0), True, True))
            sizes = np.broadcast_to(scales, gaps.shape)
        for (row, column), quantum in np.ndenumerate(self.quanta):
            entry = np.s_[:, row, column]
            found[entry] = sizes[entry] * pointwise_shares(record.values[entry], gaps[entry], sizes[entry], quantum)
        return self.shares(found, goal)

    @cached_property
    def quanta(self) -> Array:
        """The step to which each entry was rounded, or 0."""
        return quanta_of(self.full.values + self.full.offset)

    @cached_property
    def _channels(self) -> Channels:
        return Channels(lambda sizes: sizes(self.full.values).max(axis=0), self.full.model.outputs)

    def _peak_gain(self, band: Band) -> float:
        return float(np.abs(self.full.beyond[1]).max(initial=self.full.output_sizes.max()))


def _errors_at(times: Array, values: Array, replayed: Array, weights: Array | float, is_exact: bool) -> Errors:
    """The record and the model's replay of it are both stored at every time, so there is nothing to forecast."""
    rows = np.arange(len(times))
    solves = Solves(Side(Tabulated(rows, values)), Side(Tabulated(rows, replayed, is_exact)), 0.0, rows)
    if not np.isfinite(solves.differences).all():
        return Errors.unbounded("the model's response grows beyond all numbers within the record", solves.basis)
    factors = np.broadcast_to(weights, values.shape)

    def measure(full: Array, reduced: Array, rows: Array) -> Array:
        return np.asarray((np.abs(full - reduced) * factors[rows]).max(axis=(1, 2)))

    found, domain = confirm.peak(solves, measure=measure), Domain(is_data=True)
    if np.isnan(found.place):
        return Errors(NOT_COMPUTED)
    peak = Claim(found.height, found.basis, domain, time=float(times[int(found.place)]))
    # Dividing by the peak first keeps the squares from overflowing.
    mean = rms(np.abs(solves.differences) * factors / (peak.value or 1.0)) * peak.value
    return Errors(peak, rms=Claim(mean, found.basis, domain), solves=solves)
