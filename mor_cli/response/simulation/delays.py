"""Delays in a simulation. They all move to the signal, so that every simulator runs a model without any."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array
from mor_cli.models.base import with_labels
from mor_cli.models.delays import delays_of
from mor_cli.models.states import from_rest, ports_of, with_other_ports, with_start_inputs
from mor_cli.models.systems import StateSpace
from mor_cli.models.waveform import Waveform

# Two times are one if they differ by this share of the largest, as a sum of a time and a delay is rounded.
_SAME_TIME = 1e-12


class Unfolded(NamedTuple):
    """A model from rest whose input k is column `sources[k]` of the signal, `lags[k]` later.

    The signal's columns are the model's own inputs, and then those that stand for its start.
    """

    model: StateSpace
    sources: Array
    lags: Array

    def signal(self, given: Waveform, times: Array, is_steady: bool) -> Waveform:
        """At these times. Before it starts, the given signal is zero, or at its first row if that is steady."""
        before = np.append(given.values[0] * is_steady, [0.0, 0.0])
        given = with_start_inputs(given, len(before))
        columns = [delayed(given, k, lag, before[k], times) for k, lag in zip(self.sources, self.lags)]
        return Waveform(times, np.transpose(columns))


def unfolded(model: Any, is_steady: bool) -> Unfolded:
    """An output delay is one of all inputs, so there is a copy of the model for each distinct one.

    Until its delay is over, an output holds the value that the initial state gives it. The first inputs are the signal
    itself, and drive nothing.
    """
    delays, at_rest = delays_of(model).times(abs(model.dt) or 1.0), from_rest(model)
    (B, C), D, own = ports_of(at_rest), at_rest.D, model.inputs
    of_start = np.arange(own, at_rest.inputs)
    lags, groups = np.unique(delays.outputs, return_inverse=True)
    is_in_copy = (groups == np.arange(len(lags))[:, None])[:, :, None]
    # The level of the initial state acts at once.
    level = np.hstack([np.zeros((len(D), own)), D[:, own : own + 1]])
    moving = D - np.pad(level, ((0, 0), (0, D.shape[1] - level.shape[1])))
    B = np.kron(np.eye(len(lags)), B)
    B = np.hstack([np.zeros((len(B), level.shape[1])), B])
    C, D = np.hstack(list(is_in_copy * C)), np.hstack([level, *(is_in_copy * moving)])
    if len(lags) == 1:
        whole = with_other_ports(at_rest, B, C, D)
    else:
        copies = sparse.eye_array(len(lags))
        A, E = (None if each is None else sparse.kron(copies, each, "csc") for each in (at_rest.A, at_rest.E))
        whole = StateSpace(A, B, C, D, E, dt=model.dt)
    # In a steady state, the inputs of the start have always balanced the others.
    late = [np.append(lag + delays.inputs, np.full(len(of_start), 0.0 if is_steady else lag)) for lag in lags]
    sources = np.append(np.arange(level.shape[1]), np.tile(np.arange(at_rest.inputs), len(lags)))
    return Unfolded(with_labels(whole, delays=None), sources, np.concatenate([np.zeros(level.shape[1]), *late]))


def delayed(signal: Waveform, column: int, lag: float, before: float, times: Array) -> Array:
    """One column, `lag` later. Where `times` repeat, the first row has the value before any jump."""
    known, values = signal.times, signal.values[:, column]
    wanted = _snapped(times - lag, known)
    is_before_jump = np.append(np.diff(times) == 0, False)
    rows = np.where(is_before_jump, np.searchsorted(known, wanted, "left"), np.searchsorted(known, wanted, "right"))
    first, last = (rows - 1).clip(0, len(known) - 1), rows.clip(0, len(known) - 1)
    widths = known[last] - known[first]
    fractions = (wanted - known[first]) / np.where(widths > 0, widths, np.inf)
    found = values[first] + fractions * (values[last] - values[first])
    return np.where((rows == 0) & (lag > 0), before, found)


def with_late_corners(table: Waveform, corners: Array, lags: Array) -> tuple[Array, Array, Array]:
    """The table's times with its `corners` again after each lag, which of those are corners, and which its own rows.

    Its start comes again as a jump.
    """
    times, lags = table.times, np.unique(lags[lags > 0])
    jumps = times[1:][np.diff(times) == 0]

    def later(instants: Array) -> Array:
        moved = np.unique(_snapped(np.add.outer(instants, lags).ravel(), times))
        return np.asarray(moved[moved <= times[-1]])

    bends = later(times[corners])
    bends = bends[np.diff(bends, prepend=-np.inf) > _SAME_TIME * np.abs(times).max()]
    distinct = np.union1d(times, bends)
    doubled = np.union1d(jumps, _snapped(later(np.append(times[0], jumps)), distinct))
    merged = np.sort(np.append(distinct, doubled))
    is_own = np.isin(merged, times) & (np.append(np.diff(merged) > 0, True) | np.isin(merged, jumps))
    return merged, np.flatnonzero(np.isin(merged, np.append(times[corners], bends))), is_own


def _snapped(times: Array, known: Array) -> Array:
    """The times, with each that is one of the ascending `known` but for rounding made that one."""
    slack = _SAME_TIME * np.abs(known).max()
    nearest = known[np.searchsorted(known, times - slack).clip(max=len(known) - 1)]
    return np.where(np.abs(nearest - times) <= slack, nearest, times)
