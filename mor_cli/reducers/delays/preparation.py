"""A stand-in as the surrogate of the model with further terms. It forecasts, and the exact terms have the last word."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from mor_cli.judge.base import Question
from mor_cli.judge.claims import Errors
from mor_cli.judge.time_invariant import SplitJudge
from mor_cli.linalg.arrays import Array, largest_singular_values
from mor_cli.linalg.sparse.convergence import Convergence
from mor_cli.models.terms import Lag, LineMode, Term
from mor_cli.reducers.contract import Job, Prepared
from mor_cli.reducers.large.accuracy import Accuracy, Route
from mor_cli.reducers.large.routes import split
from mor_cli.reducers.lti.preparation import PreparedSplit, accuracy_for
from mor_cli.response.direct import FEW_POINTS, DirectResponse
from mor_cli.response.equations import Equations
from mor_cli.response.parts import Boundary, Parts
from mor_cli.response.peaks import Band
from mor_cli.response.transfer import Surrogate

# The stand-in is compared with the model at up to so many frequencies, and a large one at so many.
_MOST_POINTS, _LARGE_POINTS, _LARGE = 400, 4, 1000
# Up to this order, a solve with the exact terms is quick enough for every point of a sweep.
_SMALL = 150


def prepare(job: Job) -> Prepared:
    """The job's model is the stand-in. It is split even if it has no loss, so that the exact terms can judge."""
    accuracy = accuracy_for(job)
    route = Route(job.settings.effective_solver, job.is_patient, accuracy)
    with job.journal.stage("split", "separating the stable part"):
        parts = split(job.model, route, Boundary(job.settings.offset), job.journal.progress)
    return PreparedStandIn(job, parts, accuracy)


class _SolvedParts(Parts):
    """For a small model. If any term was fitted, each forecast is a solve with the exact terms.

    The stand-in for a delay or a line is right to ten digits, like any other forecast.

    The parts of a result are changed copies of these. They stand for nothing, and behave as any others do.
    """

    @property
    def _fitted_terms(self) -> Sequence[Term]:
        terms = self.model.stands_for.terms if self.model.stands_for and self.surrogate else ()
        return [term for term in terms if not isinstance(term.factor, Lag | LineMode)]

    def forecast(self, frequencies: Array) -> tuple[Array, Array]:
        proper, whole = super().forecast(frequencies)
        is_asked = np.isfinite(frequencies) & self.band.contains(frequencies)
        misses = np.zeros_like(whole)
        if self._fitted_terms and is_asked.any():
            found = self.response.at(1j * frequencies[is_asked], np.inf)
            gaps = np.nan_to_num(found.values - whole[is_asked])
            # Beside an undamped pole, a gap is that of the pole's last digits.
            misses[is_asked] = np.where((largest_singular_values(gaps) > found.uncertainty)[:, None, None], gaps, 0)
        return proper + misses * (not self.kept_order), whole + misses

    @property
    def forecast_miss(self) -> float:
        return self.discrepancy if self._fitted_terms and self.kept_order and not self.model.ports else 0.0

    def sweep(self, band: Band) -> Array:
        """With the rows of any table, where its corners are."""
        rows = np.array([row for term in self._fitted_terms for row in getattr(term.factor, "frequencies", ())])
        return np.union1d(super().sweep(band), rows[band.contains(rows)])


class _SparingJudge(SplitJudge):
    """For a large model. While a search only forecasts, the stand-in's own matrices are solved in its place."""

    def __init__(self, full: Parts, of_stand_in: SplitJudge) -> None:
        super().__init__(full)
        self._of_stand_in = of_stand_in

    def errors(self, reduced: Parts, question: Question) -> Errors:
        return (
            self._of_stand_in.errors(reduced, question)
            if question.mode == "forecast"
            else super().errors(reduced, question)
        )


class PreparedStandIn(PreparedSplit):
    """Nothing is claimed beyond the band but what solves of the exact terms show."""

    def __init__(self, job: Job, parts: Parts, accuracy: Accuracy) -> None:
        exact, band = job.model.stands_for, job.goal.warped_band(0.0)
        response = DirectResponse(Equations.with_terms(exact))
        own_response = parts.response
        count = _LARGE_POINTS if exact.order > _LARGE else _MOST_POINTS
        grid = parts.sweep(band)
        grid = np.union1d(grid[:: 1 + 2 * len(grid) // count], np.linspace(*band, count // 2))
        found, expected = response.at(1j * grid, np.inf), parts.forecast(grid)[1]
        gaps = largest_singular_values(np.nan_to_num(found.values - expected)) - found.uncertainty
        peak = parts.peak_gain(band)
        # Beside an undamped pole, a gap is that of the pole's last digits.
        is_clear = largest_singular_values(np.nan_to_num(expected)) <= 2 * peak
        discrepancy = max(parts.discrepancy if parts.surrogate else 0.0, float(gaps[is_clear].max(initial=0.0)))
        residuals = {"response": discrepancy / (peak or 1.0)}
        run = Convergence("rational stand-in", residuals, len(grid), len(grid), len(grid), stability_shown=True)
        surrogate = replace(
            parts.surrogate or Surrogate(run, response), response=response, is_focused=True, resume=None
        )
        parts = replace(parts, band=band, surrogate=surrogate, discrepancy=discrepancy)
        if exact.order <= _SMALL:
            parts = _SolvedParts(**{each.name: getattr(parts, each.name) for each in fields(parts)})
        super().__init__(job, parts, accuracy)
        if exact.order > _LARGE:
            response.affordable_points = FEW_POINTS
            quick = replace(surrogate, response=own_response)
            self.judge = _SparingJudge(self.transfer, SplitJudge(replace(self.transfer, surrogate=quick)))

    def serves(self, job: Job) -> bool:
        return accuracy_for(job) == self._accuracy

    def report_keys(self, command: str) -> dict[str, Any]:
        return {}
