"""A record in time with dead times. Its entries are fitted from a common start, and judged as they are."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mor_cli.linalg.arrays import Array, rms
from mor_cli.models.realization import Realization
from mor_cli.models.time_response import IMPULSE, TimeResponse
from mor_cli.reducers.contract import Candidate, Job, Prepared, Reducer
from mor_cli.reducers.fitting.dead_times.entries import InTime
from mor_cli.reducers.fitting.dead_times.search import best_fit, shapes_of
from mor_cli.reducers.fitting.in_time.judge import RecordJudge
from mor_cli.reducers.fitting.in_time.preparation import PreparedTransient
from mor_cli.reducers.fitting.in_time.transfer import Record
from mor_cli.reducers.orders import Orders
from mor_cli.response.rational.terms import Terms
from mor_cli.runtime.errors import InputError
from mor_cli.tolerances import SAME_DELAY, SIGNIFICANT_DIFFERENCE

_FEWEST_SAMPLES = 3
# A level below this share of the response is the rounding of a fit.
_NO_LEVEL = 1e-7


class PreparedLate(PreparedTransient):
    """`early` has the record without its dead times. This shares its fitter, and has the record as it is."""

    def __init__(self, job: Job) -> None:
        model, horizon = job.model, job.goal.horizon or np.inf
        with job.journal.stage("fit", "taking out the dead times"):
            moved = _without_dead_times(model, horizon)
        self.early = PreparedTransient(job, moved)
        vars(self).update(vars(self.early))
        is_used = (model.times >= 0) & (model.times <= horizon)
        record = replace(self.early.transfer, times=model.times[is_used], values=model.values[is_used] - moved.offset)
        self.judge, self.transfer = RecordJudge(record), record

    def reducer(self, job: Job) -> Reducer:
        return _LateReducer(self, job, self.early.reducer(job))

    def realized(self, terms: Terms) -> Realization:
        return self.early.realized(terms)


class _LateReducer(Reducer):
    def __init__(self, prepared: Prepared, job: Job, early: Reducer) -> None:
        super().__init__(prepared, job)
        self._early = early

    @property
    def orders(self) -> Orders:
        return self._early.orders

    @property
    def orders_to_search(self) -> Sequence[int]:
        return self._early.orders_to_search

    def candidate(self, order: int, tune: bool) -> Candidate:
        return self._early.candidate(order, tune)


def _without_dead_times(model: TimeResponse, horizon: float) -> Record:
    """All entries at the times, from its start, of the one that starts last.

    Another entry's samples lie between those. Each is moved along a fit of that entry to the nearest, so that it keeps
    its own noise, which interpolation would smooth.
    """
    assert model.delays is not None
    totals, is_used = model.delays.totals, model.times <= horizon
    times, values = model.times[is_used], model.values[is_used]
    grid = times[times > totals.max()] - totals.max()
    if len(np.unique(grid)) < _FEWEST_SAMPLES:
        raise InputError(f"the record ends before a delay of {totals.max():g} s has any effect; check the delays")
    moved, offset = np.zeros((len(grid), *totals.shape)), np.zeros(totals.shape)
    stated = None if model.starts_at_rest else model.offset
    jumps = False
    for (i, j), delay in np.ndenumerate(totals):
        curve = values[:, i, j]
        later = np.flatnonzero(times > delay)
        nearest = later[np.interp(grid + delay, times[later], np.arange(len(later))).round().astype(int)]
        is_clear = ~np.isclose(times, delay, rtol=SAME_DELAY, atol=0)  # a jump may or may not have come at that time
        entry = InTime(times[is_clear], curve[is_clear], model.kind == IMPULSE)
        level, change, has_jump = curve.mean(), np.zeros(len(grid)), False
        if entry.is_moving:
            level, change, has_jump = _along_a_fit(entry, float(delay), times[nearest] - delay, grid)
        resting = curve[is_clear & (times < delay)]
        noise = rms(np.diff(resting)) if len(resting) > 2 else 0.0
        doubt = SIGNIFICANT_DIFFERENCE * noise / np.sqrt(1 + len(resting)) + _NO_LEVEL * entry.size
        offset[i, j] = stated[i, j] if stated is not None else level * (abs(level) > doubt)
        moved[:, i, j], jumps = curve[nearest] + change - offset[i, j], jumps or has_jump
    notes = ("the level at which the outputs rest during their dead times was removed as an offset",)
    return Record(
        model=model,
        times=grid,
        values=moved,
        offset=offset,
        jumps=jumps,
        notes=notes if stated is None and offset.any() else (),
    )


def _along_a_fit(entry: InTime, delay: float, start: Array, end: Array) -> tuple[float, Array, bool]:
    """The level at rest, how much a fit changes between these times after the delay, and whether it jumps."""
    fit = best_fit(entry, delay, is_free=False)
    shapes, has_jump = shapes_of(fit.poles, fit.excess), not fit.excess and not entry.is_impulse
    columns = entry.columns(fit.poles, delay, shapes, has_jump)
    sizes = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    weights = entry.size * np.linalg.lstsq(columns / sizes, entry.values)[0] / sizes
    before, after = (entry.columns_at(each, fit.poles, shapes, has_jump) @ weights for each in (start, end))
    return float(entry.level + weights[0]), after - before, has_jump
