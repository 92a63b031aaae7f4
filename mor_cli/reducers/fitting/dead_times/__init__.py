"""The dead times in a record. Each entry is fitted alone for its own, and the signals then share them out."""

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Delays, with_labels
from mor_cli.models.delays import at_the_signals
from mor_cli.models.ports import is_scattering
from mor_cli.models.systems import MeasuredResponse, Response
from mor_cli.models.time_response import THERMAL
from mor_cli.reducers.fitting.dead_times.entries import Entry, entries_of
from mor_cli.reducers.fitting.judge import one_impedance
from mor_cli.response.peaks import Interval

# More entries than this would take minutes.
_MOST_ENTRIES = 36
# An estimate is contradicted beyond so many of its standard errors.
_SIGNIFICANT = 4.0
# No estimate counts as better than this share of the longest delay.
_FINEST = 1e-9


def behind(record: Response, delays: Delays) -> Response:
    """The record with these dead times. Values in frequency lose their phase, and those in time stay as they are."""
    if not delays.unless_zero():
        return record
    if not isinstance(record, MeasuredResponse):
        return with_labels(record, delays=delays)
    turned = record.values * np.exp(1j * record.frequencies[:, None, None] * delays.totals)
    return with_labels(record, values=turned, delays=delays)


def with_dead_times(record: Response, band: Interval | None, horizon: float | None) -> Response:
    """The record `behind` the dead times that its entries show, if those take the place of states.

    Heat has none, and a delay at an impedance would make it active. A first look that takes no fit rules most data out.
    """
    is_heat = getattr(record, "kind", "") == THERMAL
    is_impedance = record.ports and (
        not is_scattering(record.ports) or (isinstance(record, MeasuredResponse) and one_impedance(record))
    )
    if is_heat or is_impedance or record.inputs * record.outputs > _MOST_ENTRIES:
        return record
    entries = entries_of(record, band, horizon)
    shape = record.outputs, record.inputs
    is_moving = np.reshape([entry.is_moving for entry in entries], shape)
    rough = np.reshape([entry.rough_delay() if entry.is_moving else 0.0 for entry in entries], shape)
    is_late = is_moving & (at_the_signals(rough, is_moving)[0].totals > 0)
    if not is_late.any():
        return record
    found = _estimates(entries, rough, is_late)
    return behind(record, _shared_out(*found, is_moving)) if found else record


def _estimates(entries: list[Entry], rough: Array, is_late: Array) -> tuple[Array, Array] | None:
    """The delay of each entry with its standard error. None unless all can be fitted, and one needs its delay."""
    from mor_cli.reducers.fitting.dead_times.search import best_fit, needs_its_delay

    fits = {}
    for k in np.flatnonzero(is_late):
        fits[k] = best_fit(entries[k], float(rough.flat[k]))
        if not entries[k].is_explained_by(fits[k].residual):
            return None
    clearest = max(fits, key=lambda k: fits[k].delay / fits[k].doubt)
    if not needs_its_delay(entries[clearest], fits[clearest]):
        return None
    delays, doubts = np.zeros((2, *rough.shape))
    for k, fit in fits.items():
        delays.flat[k], doubts.flat[k] = fit.delay, fit.doubt
    return delays, np.maximum(doubts, _FINEST * delays.max())


def _shared_out(delays: Array, doubts: Array, counts: Array) -> Delays:
    """The delays of the signals whose sums are nearest to those of the entries, by weighted least squares.

    An entry that is later than such a sum has a delay of its own, which states must make up. It is left out.
    """
    from scipy.optimize import nnls

    outputs, inputs = delays.shape
    sums = np.hstack([np.tile(np.eye(inputs), (outputs, 1)), np.repeat(np.eye(outputs), inputs, axis=0)])
    counts = counts.copy()
    while True:
        weights = np.where(counts, 1 / doubts, 0.0).ravel()
        sides = nnls(sums * (weights / weights.max())[:, None], delays.ravel() * weights / weights.max())[0]
        totals = (sums @ sides).reshape(delays.shape)
        excess = np.where(counts, (delays - totals) / doubts, 0.0)
        if excess.max() <= _SIGNIFICANT:
            break
        counts.flat[excess.argmax()] = False
    shared = at_the_signals(totals)[0]
    least = np.where(counts, doubts, np.inf)
    inputs_left, outputs_left = (np.where(side > least.min(axis=axis), side, 0.0) for side, axis in zip(shared, (0, 1)))
    return Delays(inputs_left, outputs_left)
