"""A time-invariant model that is taken whole. It has no Hankel singular values, and is judged in a band."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from mor_cli.judge.whole import WholeJudge
from mor_cli.linalg.arrays import Array, dense
from mor_cli.linalg.normal_modes import normal_modes
from mor_cli.models.mechanical import NoGramians, Structure, mechanical_form, why_no_gramians
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.contract import Job, Reducer, resumed
from mor_cli.reducers.curves import sampled_curves
from mor_cli.reducers.large.accuracy import Accuracy, Focus, Route
from mor_cli.reducers.large.routes import split, unsplit
from mor_cli.reducers.lti.base import PreparedTimeInvariant
from mor_cli.reducers.lti.preparation import accuracy_for
from mor_cli.reducers.structures.component import ComponentReducer
from mor_cli.reducers.structures.lossless import LosslessReducer
from mor_cli.reducers.structures.reducer import WholeStructureReducer
from mor_cli.reports.drawings import Curves, Detail
from mor_cli.response.free_body import FREED, with_few_digits_mended
from mor_cli.response.parts import Boundary
from mor_cli.response.peaks import WHOLE_AXIS, Band, band_sweep, to_radians
from mor_cli.response.poles import boundary_points
from mor_cli.response.shifted_form import ShiftedForm
from mor_cli.response.transfer import Transfer
from mor_cli.response.whole import Whole, band_speed
from mor_cli.runtime.errors import ReductionError
from mor_cli.runtime.journal import Journal
from mor_cli.tolerances import RESONANCE_WINDOW, VALUE_ROUNDING

# An axis whose band starts at zero spans at most this ratio of frequencies.
_WIDEST_AXIS = 1e4


def prepare_whole(job: Job, route: Route) -> "PreparedWhole":
    """Prepare a model without splitting it. If no band was given, one is implied by the order."""
    model = with_few_digits_mended(job.model) if isinstance(job.model, Structure) else job.model
    whole = unsplit(model, route, job.journal.progress)
    if model is not job.model:
        whole = replace(whole, notes=(*whole.notes, FREED))
    focus = route.accuracy.focus or Focus()
    if focus.band == WHOLE_AXIS:
        whole = _with_implied_band(whole, focus, job.journal)
    return PreparedWhole(job, whole, route.accuracy)


def _with_implied_band(whole: Whole, focus: Focus, journal: Journal) -> Whole:
    """Craig and Bampton's model is usually good up to about half the frequency of the mode whose number is its size."""
    if not whole.surrogate and (structure := mechanical_form(whole.model)):
        squares = np.abs(normal_modes(dense(structure.M), dense(structure.stiffness)).squares)
        whole = replace(whole, band=Band(0.0, float(np.sqrt(squares[: max(1, focus.mode_count)][-1]))))
    if why_no_gramians(whole.model):
        whole = replace(whole, band=Band(0.0, whole.band.high / 2))
    journal.note(f"the error is measured up to {whole.band.high:.4g} rad/s; choose another range with --band")
    return whole


class PreparedWhole(PreparedTimeInvariant):
    """A model that is not split, so that results only approximate its unstable and marginal poles."""

    transfer: Whole
    keeps_poles = False

    def __init__(self, job: Job, whole: Whole, accuracy: Accuracy) -> None:
        super().__init__(job, WholeJudge(whole))
        self._accuracy = accuracy

    def serves(self, job: Job) -> bool:
        return accuracy_for(job) == self._accuracy

    def refined(self) -> "PreparedWhole | None":
        finer = self._accuracy.finer()
        whole = resumed(self, finer)
        return whole and PreparedWhole(self.job, whole, finer)

    @property
    def working_order(self) -> int:
        return self.transfer.small.order

    minimal_order = working_order

    @property
    def rounding_floor(self) -> float:
        return self.transfer.discrepancy

    def reducer(self, job: Job) -> Reducer:
        if job.method.keeps_boundary:
            return ComponentReducer(self, job)
        if mechanical_form(job.model) is None:
            return LosslessReducer(self, job)
        return WholeStructureReducer(self, job, is_first_order=not job.second_order)

    def transfer_of(self, model: StateSpace) -> Whole:
        progress = self.journal.progress
        reason = why_no_gramians(model)
        whole = unsplit(model, Route(accuracy=Accuracy(focus=Focus(self.transfer.band, modes=True))), progress)
        parts = cache(lambda: split(model, Route(), Boundary(scatter=self.transfer.scatter), progress))
        if reason or whole.surrogate:
            return replace(whole, split=parts, is_stable=False if reason is NoGramians.UNDAMPED else None)
        return replace(whole, split=parts, is_stable=parts().is_stable)

    def dc_gain(self, transfer: Whole) -> Array:
        """A free body has only the DC gain of its flexible part, which a result has already. So none is left."""
        if 0 in self.transfer.resonances and mechanical_form(self.transfer.model):
            return np.zeros(transfer.model.D.shape)
        tolerance = VALUE_ROUNDING * self.judge.gain(self.transfer.band)
        samples = transfer.response.at(boundary_points(np.zeros(1), transfer.model.is_discrete), tolerance)
        if 0 in transfer.resonances or not np.isfinite(samples.uncertainty).all():
            raise ReductionError("the model drifts, so it has no steady state; drop --exact-dc, or give an --order")
        return np.asarray(samples.values[0].real if transfer.model.is_real else samples.values[0])

    def curves(self, reduced: Sequence[Whole], objectives: object, detail: Detail) -> Curves:
        return _band_curves(self.transfer, reduced, detail)


def _band_curves(full: Whole, reduced: Sequence[Transfer], detail: Detail) -> Curves:
    """The curves within the band, on an even grid with further points beside each resonance."""
    speeds = np.abs(full.form.warped_poles)
    high = min(full.band.high, 10 * speeds.max(initial=1.0))
    low = full.band.low or max(min(speeds.min(initial=high), high) / 10, high / _WIDEST_AXIS)
    tips = band_sweep(full.form.warped_poles, full.band, True, RESONANCE_WINDOW)
    tips = tips[(tips >= low) & (tips <= high)][:: 1 + 2 * len(tips) // detail.frequencies]
    grid = np.unique(np.append(np.geomspace(low, high, detail.frequencies - len(tips)), tips))
    forms = [ShiftedForm(each.model, band_speed(full.band)) for each in reduced]
    values = full.form.response(grid)
    own = [(form.response(grid), form.poles) for form in forms]
    return sampled_curves(to_radians(grid, full.model.dt), values, full.form.poles, own, detail)
