"""The errors of a model at the times of a recorded response."""

from dataclasses import replace
from typing import Any

import numpy as np

from mor_cli.judge import confirm
from mor_cli.judge.base import BandError, Judge, Objective, Question
from mor_cli.judge.claims import NOT_COMPUTED, NOT_ESTABLISHED, Claim, Domain, Errors, Use
from mor_cli.judge.confirm import Side, Solves
from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import Array, rms
from mor_cli.reducers.fitting.in_time.transfer import Record, Replayed
from mor_cli.response import Tabulated
from mor_cli.response.peaks import Band


class RecordJudge(Judge):
    """Errors are in the record's own units, for its own steps. The largest is that of any one entry."""

    full: Record

    def objective(self, goal: Goal) -> Objective | None:
        if not goal.kind:
            return None
        objective = BandError(1.0 if goal.is_for_use else self.gain(self.full.band))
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
        """The record and the model's replay of it are both stored at every time, so there is nothing to forecast."""
        rows = np.arange(len(self.full.times))
        sides = Side(Tabulated(rows, self.full.values)), Side(Tabulated(rows, reduced.values, reduced.is_exact))
        solves = Solves(*sides, 0.0, rows)
        if not np.isfinite(solves.differences).all():
            return Errors.unbounded("the model's response grows beyond all numbers within the record", solves.basis)
        errors = self._weighted_errors(solves, np.ones((len(rows), 1, 1)))
        if not question.goal.is_for_use:
            return errors
        return replace(errors, in_band=self._weighted_errors(solves, self.full.weights(question.goal.relative)))

    def use(self, reduced: Replayed, errors: Errors, goal: Goal) -> Use:
        outputs, inputs = self.full.values.shape[1:]
        if errors.solves is None:
            return Use((errors.hinf,) * outputs, (errors.hinf,) * inputs, {})

        def largest_entries(values: Array) -> Array:
            return np.hstack([np.abs(values).max(axis=2), np.abs(values).max(axis=1)])

        sizes = largest_entries(self.full.values).max(axis=0)
        sizes = np.where(sizes > 0, sizes, np.nan)
        found = confirm.peaks(errors.solves, measure=lambda full, own, _: largest_entries(full - own) / sizes)
        shares = tuple(Claim(each.height, each.basis, errors.hinf.domain) for each in found)
        return Use(shares[:outputs], shares[outputs:], {})

    def _peak_gain(self, band: Band) -> float:
        return float(self.full.output_sizes.max())

    def _weighted_errors(self, solves: Solves, weights: Array) -> Errors:
        def measure(full: Array, reduced: Array, rows: Array) -> Array:
            return np.asarray((np.abs(full - reduced) * weights[rows]).max(axis=(1, 2)))

        found, domain = confirm.peak(solves, measure=measure), Domain(is_data=True)
        if np.isnan(found.place):
            return Errors(NOT_COMPUTED)
        peak = Claim(found.height, found.basis, domain, time=float(self.full.times[int(found.place)]))
        # Dividing by the peak first keeps the squares from overflowing.
        mean = rms(np.abs(solves.differences) * weights / (peak.value or 1.0)) * peak.value
        return Errors(peak, rms=Claim(mean, found.basis, domain), solves=solves)
