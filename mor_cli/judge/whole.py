"""The errors within a band, between models that are taken whole."""

from dataclasses import replace

import numpy as np

from mor_cli.judge.base import BandError, Judge, Objective, Question
from mor_cli.judge.claims import Basis, Claim, Errors
from mor_cli.judge.frequencies import damped_poles
from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import Array
from mor_cli.models.mechanical import NoGramians, why_no_gramians
from mor_cli.response.peaks import WHOLE_AXIS, Band, band_sweep
from mor_cli.response.whole import Whole


class WholeJudge(Judge):
    """The general judge, for a model that may have no damping, or a loss factor, and so always has a band."""

    full: Whole

    def errors(self, reduced: Whole, question: Question) -> Errors:
        """Without damping, the error over all frequencies is infinite, since no reduced model has every pole."""
        if question.band != WHOLE_AXIS or why_no_gramians(self.full.model) is not NoGramians.UNDAMPED:
            return super().errors(reduced, question)
        in_band = self._errors_in_band(reduced, replace(question, band=self.full.band))
        return replace(in_band, hinf=Claim(np.inf, Basis.THEOREM, in_band.hinf.domain), in_band=in_band)

    def _objective(self, goal: Goal) -> Objective | None:
        return BandError(self.gain(self.full.band)) if goal.band or why_no_gramians(self.full.model) else None

    def _sweep(self, reduced: Whole | None, band: Band) -> Array:
        """One sweep serves both models. Undamped resonances need no points, since they lie within the windows."""
        return band_sweep(damped_poles(self.full, reduced, band), band, self.full.is_one_sided)

    def _is_one_sided(self, reduced: Whole | None) -> bool:
        return self.full.is_one_sided

    def _is_open(self, band: Band) -> bool:
        """The shifted form forecasts the response at infinity too."""
        return False
