"""The errors of a model at the times of a recorded response."""

from dataclasses import replace
from typing import Any

import numpy as np

from mor_cli.analysis.peaks import Band
from mor_cli.judge.base import Judge, Question
from mor_cli.judge.claims import NOT_COMPUTED, NOT_ESTABLISHED, Basis, Claim, Domain, Errors, Use
from mor_cli.judge.goal import Goal
from mor_cli.judge.objectives import BandError, Objective
from mor_cli.linalg.arrays import Array, rms
from mor_cli.transfers.record import Record, Replayed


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
        basis, gaps = Basis.SOLVED if reduced.is_exact else Basis.ITERATED, np.abs(self.full.values - reduced.values)
        if not np.isfinite(gaps).all():
            return Errors.unbounded("the model's response grows beyond all numbers within the record", basis)
        errors = self._of_gaps(gaps, basis)
        if not question.goal.is_for_use:
            return errors
        return replace(errors, in_band=self._of_gaps(gaps * self.full.weights(question.goal.relative), basis))

    def use(self, reduced: Replayed, errors: Errors, goal: Goal) -> Use:
        gaps, sizes = np.abs(self.full.values - reduced.values).max(axis=(0, 2)), self.full.output_sizes
        shares = gaps / np.where(sizes > 0, sizes, np.nan)
        return Use(tuple(Claim(float(share), errors.hinf.basis, errors.hinf.domain) for share in shares), {})

    def _peak_gain(self, band: Band) -> float:
        return float(self.full.output_sizes.max())

    def _of_gaps(self, gaps: Array, basis: Basis) -> Errors:
        worst, domain = gaps.max(axis=(1, 2)), Domain(is_data=True)
        peak = Claim(float(worst.max()), basis, domain, time=float(self.full.times[worst.argmax()]))
        return Errors(peak, rms=Claim(rms(gaps / (peak.value or 1.0)) * peak.value, basis, domain))
