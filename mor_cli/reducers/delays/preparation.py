"""A stand-in as the surrogate of the model with further terms. It forecasts, and the exact terms have the last word."""

from dataclasses import replace
from typing import Any

import numpy as np

from mor_cli.judge.base import Question
from mor_cli.judge.claims import Errors
from mor_cli.judge.time_invariant import SplitJudge
from mor_cli.linalg.arrays import largest_singular_values
from mor_cli.linalg.sparse.convergence import Convergence
from mor_cli.reducers.contract import Job, Prepared
from mor_cli.reducers.large.accuracy import Accuracy, Route
from mor_cli.reducers.large.routes import split
from mor_cli.reducers.lti.preparation import PreparedSplit, accuracy_for
from mor_cli.response.direct import FEW_POINTS, DirectResponse
from mor_cli.response.equations import Equations
from mor_cli.response.parts import Boundary, Parts
from mor_cli.response.transfer import Surrogate
from mor_cli.tolerances import VALUE_ROUNDING

# The stand-in is compared with the model at up to so many frequencies, and a large one at so many.
_MOST_POINTS, _LARGE_POINTS, _LARGE = 400, 4, 1000


def prepare(job: Job) -> Prepared:
    """The job's model is the stand-in. It is split even if it has no loss, so that the exact terms can judge."""
    accuracy = accuracy_for(job)
    route = Route(job.settings.effective_solver, job.is_patient, accuracy)
    with job.journal.stage("split", "separating the stable part"):
        parts = split(job.model, route, Boundary(job.settings.offset), job.journal.progress)
    return PreparedStandIn(job, parts, accuracy)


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
        # Beside an undamped pole, a gap is that of the pole's last digits.
        is_clear = largest_singular_values(np.nan_to_num(expected)) <= 2 * parts.peak_gain(band)
        discrepancy = max(parts.discrepancy if parts.surrogate else 0.0, float(gaps[is_clear].max(initial=0.0)))
        if discrepancy <= VALUE_ROUNDING * parts.peak_gain(band):  # any model's own forecast misses that much
            discrepancy = 0.0
        residuals = {"response": discrepancy / (parts.peak_gain(band) or 1.0)}
        run = Convergence("rational stand-in", residuals, len(grid), len(grid), len(grid), stability_shown=True)
        surrogate = replace(
            parts.surrogate or Surrogate(run, response), response=response, is_focused=True, resume=None
        )
        super().__init__(job, replace(parts, band=band, surrogate=surrogate, discrepancy=discrepancy), accuracy)
        if exact.order > _LARGE:
            response.affordable_points = FEW_POINTS
            quick = replace(surrogate, response=own_response)
            self.judge = _SparingJudge(self.transfer, SplitJudge(replace(self.transfer, surrogate=quick)))

    def serves(self, job: Job) -> bool:
        return accuracy_for(job) == self._accuracy

    def report_keys(self, command: str) -> dict[str, Any]:
        return {}
