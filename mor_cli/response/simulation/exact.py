"""The exact response of a small continuous model to straight lines between samples.

Over a step h, x⁺ = e^{Ah} x + h·φ₁(Ah) B u + h·φ₂(Ah) B (u⁺ − u), with φ₁(z) = (eᶻ − 1)/z and φ₂(z) = (φ₁(z) − 1)/z.
Each block of A is stepped alone, so that a fast one leaves no rounding in a slow one.
"""

import math
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.linalg as la
from scipy import sparse

from mor_cli.linalg.arrays import Array, Matrix, norm_estimate, padded
from mor_cli.models.waveform import Waveform
from mor_cli.response.simulation.recursion import LiftedRun
from mor_cli.response.splitting.blocks import BlockForm
from mor_cli.tolerances import VALUE_ROUNDING

# Eigenvectors of this condition leave ten digits.
_WORST_EIGENVECTORS = 1e6
# Three terms of the exponential's series are exact to rounding where ‖Ah‖ is below this.
_SERIES_REACH = 2.0**-16
# The states of a stretch of samples are held at once, up to so many numbers. A stretch has at least so many samples.
_HELD_STATES = 2**17
_SHORTEST_STRETCH = 64
# Below this modulus so many terms of φ₂'s series give fourteen digits, and above it the formulas give twelve.
_PHI_RADIUS = 0.02
_PHI_TERMS = 6
# The states at the rows of an uneven signal are kept up to so many numbers, which take 256 MB.
_KEPT_STATES = 2**25
# For so many rows, the table of a lag costs less than its product with them.
_ROWS_AT_ONCE = 2**12
# Up to so many rows of an even signal, or one in so many, have their states computed. More are lifted, which makes a
# table so much wider.
_FEW_ROWS = 64
_LIFTED_TABLE = 2**8
# A value between the rows takes about so many nanoseconds, and so many more for each state.
_COST_OF_A_VALUE = 10.0
_COST_OF_A_STATE = 0.2
# A mode has died out after so many time constants.
_LIFETIME = 20
# So many samples in an octave follow any single exponential.
_LEAST_DETAIL = 3


class ExactResponse:
    """The ProperResponse of a block form from rest.

    At a lag ℓ after a row, the outputs are a linear function of the state, the input and its slope at that row. So the
    outputs after many rows are one matrix product with a table for ℓ.
    """

    def __init__(self, form: BlockForm, signal: Waveform) -> None:
        self._form = form
        self.signal = signal
        step = signal.even_step
        self._sections = _sections(form, step or signal.span)
        self._rows: _EvenRows | _UnevenRows
        if step and form.order:
            self._rows = _EvenRows(form, self._sections, signal, step)
        else:
            self._rows = _UnevenRows(form, self._sections, signal)
        self.outputs = self._rows.outputs
        self._poles = np.concatenate([np.zeros(0), *(section.poles for section in self._sections)])
        self.speed = float(np.abs(self._poles).max(initial=0.0))
        self.cost = _COST_OF_A_VALUE + _COST_OF_A_STATE * form.order
        self.rows_at_once = _ROWS_AT_ONCE

    @cached_property
    def noise(self) -> Array:
        """The rounding of the terms whose sum is an output. A mode reaches about its load divided by its pole."""
        sizes = self.signal.sizes
        terms = np.abs(self._form.D) @ sizes + np.abs(self.outputs.T, order="C").max(axis=1)
        for section in self._sections:
            rates = np.maximum(np.abs(section.poles), 1 / self.signal.span)
            terms = terms + np.abs(section.C) @ (np.abs(section.B) @ sizes / rates)
        return VALUE_ROUNDING * terms

    def after(self, rows: Array, lags: Array) -> Array:
        outputs, inputs = self._form.D.shape
        if len(rows) == 1:
            return self._advanced(rows, np.zeros(len(lags), int), lags)[:, :, None]
        drives = np.hstack([self.signal.values.take(rows, axis=0), self._slopes.take(rows, axis=0)])
        are_many = len(rows) > max(_FEW_ROWS, (rows[-1] - rows[0]) / _FEW_ROWS)
        is_lifted = isinstance(self._rows, _EvenRows) and are_many
        states = [] if is_lifted else self._rows.states(rows)
        values = np.empty((len(lags), outputs, len(rows)))
        count = max(1, _HELD_STATES // (outputs * (self._form.order + (_LIFTED_TABLE if is_lifted else 1))))
        for first in range(0, len(lags), count):
            some = lags[first : first + count]
            tables = [section.table(some) for section in self._sections]
            direct = np.concatenate([np.tile(self._form.D, (len(some), 1, 1)), some[:, None, None] * self._form.D], 2)
            of_drives = (direct + sum(table for _, table in tables)).reshape(-1, 2 * inputs)
            of_states = [table.reshape(len(of_drives), -1) for table, _ in tables]
            if isinstance(self._rows, _EvenRows) and is_lifted:
                found = self._rows.observed(of_states, rows)
                found += of_drives @ drives.T
            else:
                # The real part of a product of complex numbers is a product of real pairs.
                table = np.hstack([*(np.ascontiguousarray(each.conj()).view(float) for each in of_states), of_drives])
                found = table @ np.hstack([*(each.view(float) for each in states), drives]).T
            values[first : first + count] = found.reshape(len(some), outputs, -1)
        return values

    def at(self, rows: Array, lags: Array) -> Array:
        return self._advanced(*np.unique(rows, return_inverse=True), lags)

    def detail(self, lag: float) -> float:
        """A sum of k oscillations can have a pulse of 1/k of its lag, and a chain of k lags one of 1/√k.

        Only the poles count that have begun to act by this lag, and have not died out.
        """
        chain = max((len(each.poles) for each in self._sections if isinstance(each, _Cluster)), default=0)
        poles = self._poles[(np.abs(self._poles) * lag > 1) & (-self._poles.real * lag < _LIFETIME + 2 * chain)]
        turns = np.abs(poles.imag) * lag
        return _LEAST_DETAIL + math.sqrt(len(poles)) + min(np.count_nonzero(turns > 1), turns.max(initial=0.0))

    def on_corners(self, corners: Array) -> "ExactResponse":
        return ExactResponse(self._form, self.signal.rows(corners))

    @cached_property
    def _slopes(self) -> Array:
        return self.signal.slopes

    def _advanced(self, rows: Array, which: Array, lags: Array) -> Array:
        """The outputs at each lag after its own row, which is `rows[which]`."""
        states = self._rows.states(rows)
        starts = self.signal.values[rows[which]]
        changes = self._slopes[rows[which]] * lags[:, None]
        outputs = (starts + changes) @ self._form.D.T
        count = max(_SHORTEST_STRETCH, _HELD_STATES // (self._form.order + 1))
        for first in range(0, len(lags), count):
            some = slice(first, first + count)
            for section, own in zip(self._sections, states):
                free = section.advanced(own[which[some]], lags[some])
                outputs[some] += ((free + section.forced(starts[some], changes[some], lags[some])) @ section.C.T).real
        return outputs


class _EvenRows:
    """The states and outputs at the rows of a signal with a constant step h, by one discrete recursion.

    The first block row of exp([A·h, I, 0; 0, 0, I; 0, 0, 0]) holds e^{Ah}, φ₁ and φ₂. With `held` = h·φ₁ B and `rising`
    = h·φ₂ B, the state z = x − rising·u obeys z⁺ = e^{Ah} z + (e^{Ah}·rising + held − rising) u, which needs no later
    input.
    """

    def __init__(self, form: BlockForm, sections: list["_Section"], signal: Waveform, step: float) -> None:
        self._sections = sections
        self._inputs = inputs = signal.values
        transitions = []
        B, rising = np.empty(form.B.shape), np.empty(form.B.shape)
        for rows, block in form.placed():
            size = len(block)
            chain = np.eye(3 * size, k=size)
            chain[:size, :size] = step * block
            transition, first, second = np.hsplit(la.expm(chain)[:size], 3)
            held, rising[rows] = step * first @ form.B[rows], step * second @ form.B[rows]
            B[rows] = transition @ rising[rows] + held - rising[rows]
            transitions.append(transition)
        self._rising = rising
        self._run = LiftedRun(transitions, B, inputs, -rising @ inputs[0])
        self.outputs = np.ascontiguousarray(self._run.outputs(form.C, form.D + form.C @ rising, 0, len(inputs)).T)

    def states(self, rows: Array) -> list[Array]:
        """The states of each section at a few rows."""
        states = self._run.states(rows) + self._inputs[rows] @ self._rising.T
        return [np.ascontiguousarray((section.coordinates @ states.T).T) for section in self._sections]

    def observed(self, tables: list[Array], rows: Array) -> Array:
        """The real part of the sum of each section's table times its states, at many ascending rows."""
        C = sum((table @ section.coordinates).real for table, section in zip(tables, self._sections))
        assert isinstance(C, np.ndarray)
        outputs = self._run.outputs(C, C @ self._rising, rows[0], rows[-1] + 1)
        return outputs if outputs.shape[1] == len(rows) else outputs[:, rows - rows[0]]


class _UnevenRows:
    """The states and outputs at any rows. The signal is taken in stretches, each from the last state of the one before.

    The states are kept at every row, or at evenly spaced ones if that would take too much memory.
    """

    def __init__(self, form: BlockForm, sections: list["_Section"], signal: Waveform) -> None:
        self._sections = sections
        self._signal = signal
        self._stride = max(1, math.ceil(len(signal.times) * form.order / _KEPT_STATES))
        self.outputs = signal.values @ form.D.T
        self._kept = [self._run(section) for section in sections]

    def states(self, rows: Array) -> list[Array]:
        """The states of each section at these rows."""
        times, values = self._signal
        kept_rows, offsets = np.divmod(rows, self._stride)
        states = [kept.take(kept_rows, axis=0) for kept in self._kept]
        for offset in range(offsets.max()):
            behind = np.flatnonzero(offsets > offset)
            now = kept_rows[behind] * self._stride + offset
            widths = times[now + 1] - times[now]
            for section, own in zip(self._sections, states):
                forced = section.forced(values[now], values[now + 1] - values[now], widths)
                own[behind] = section.advanced(own[behind], widths) + forced
        return states

    def _run(self, section: "_Section") -> Array:
        """Add a section's part to the outputs, and return the states that are kept."""
        stride = self._stride
        count, order = len(self._signal.times), section.C.shape[1]
        kept = np.zeros((math.ceil(count / stride), order), section.C.dtype)
        state = kept[:1]
        length = stride * math.ceil(max(_SHORTEST_STRETCH, _HELD_STATES // order) / stride)
        for start in range(0, count - 1, length):
            times, values = self._signal.rows(slice(start, start + length + 1))
            states = np.vstack([state, section.forced(values[:-1], np.diff(values, axis=0), np.diff(times))])
            _accumulate(section, states, times)
            self.outputs[start + 1 : start + len(times)] += (states[1:] @ section.C.T).real
            kept[start // stride :][: math.ceil(len(times) / stride)] = states[::stride]
            state = states[-1:]
        return kept


class _Section(Protocol):
    """Some of the states. Each row of an argument has its own duration, and the outputs are the real part of C x."""

    poles: Array
    B: Array
    C: Array
    # The matrix that takes the states of the block form to these.
    coordinates: Matrix

    def advanced(self, states: Array, durations: Array) -> Array:
        """What each row of `states` becomes after its duration, with no input."""

    def forced(self, starts: Array, changes: Array, durations: Array) -> Array:
        """The states that are reached from rest while the inputs go from `starts` to `starts + changes`."""

    def table(self, lags: Array) -> tuple[Array, Array]:
        """The matrices that give the outputs after each lag: from the states, and from the inputs and their slopes."""


class _Modes:
    """States with a diagonal A, whose exponentials are those of numbers."""

    def __init__(self, poles: Array, B: Array, C: Array, coordinates: Matrix) -> None:
        self.poles, self.B, self.C, self.coordinates = poles, B, C, coordinates

    def advanced(self, states: Array, durations: Array) -> Array:
        return states * np.exp(durations[:, None] * self.poles)

    def forced(self, starts: Array, changes: Array, durations: Array) -> Array:
        first, second = _phi(durations[:, None] * self.poles)
        return durations[:, None] * (first * (starts @ self.B.T) + second * (changes @ self.B.T))

    def table(self, lags: Array) -> tuple[Array, Array]:
        exponents = lags[:, None, None] * self.poles
        first, second = (((phi * self.C).reshape(-1, len(self.B)) @ self.B).real for phi in _phi(exponents))
        repeated = np.repeat(lags, len(self.C))[:, None]
        of_drives = np.hstack([repeated * first, repeated**2 * second])
        return np.exp(exponents) * self.C, of_drives.reshape(len(lags), len(self.C), -1)


class _Cluster:
    """The states of a block without good eigenvectors.

    The input and its slope are further states, so one exponential of the matrix M = [A B 0; 0 0 I; 0 0 0] gives the
    forced response too. The increments Δ(h) = e^{Mh} − I are tabulated for the powers of two, by Δ(2h) = 2·Δ(h) +
    Δ(h)², and are stored transposed, to act on rows. Any duration is a sum of those, and of a remainder that a short
    series covers.
    """

    def __init__(self, A: Array, poles: Array, B: Array, C: Array, coordinates: Matrix, span: float) -> None:
        order, inputs = B.shape
        self.poles, self.B, self.C, self.coordinates = poles, B, C, coordinates
        self._chain = np.eye(order + 2 * inputs, k=inputs)
        self._chain[:order] = np.hstack([A, B, 0 * B])
        duration = 2.0 ** np.floor(np.log2(_SERIES_REACH / max(norm_estimate(A), 1 / span)))
        increment = _series(np.eye(len(self._chain)), self._chain.T, np.full(len(self._chain), duration))
        self._increments = {duration: increment}
        while (duration := 2 * duration) <= span:
            self._increments[duration] = increment = 2 * increment + increment @ increment

    def advanced(self, states: Array, durations: Array) -> Array:
        return self._times_exponential(states, durations, is_transposed=True)

    def forced(self, starts: Array, changes: Array, durations: Array) -> Array:
        order = len(self.B)
        slopes = changes / np.where(durations > 0, durations, np.inf)[:, None]
        return self.advanced(np.hstack([np.zeros((len(starts), order)), starts, slopes]), durations)[:, :order]

    def table(self, lags: Array) -> tuple[Array, Array]:
        outputs, order = self.C.shape
        rows = np.tile(padded(self.C.T, len(self._chain)).T, (len(lags), 1))
        table = self._times_exponential(rows, np.repeat(lags, outputs), is_transposed=False)
        table = table.reshape(len(lags), outputs, -1)
        return table[:, :, :order], table[:, :, order:]

    def _times_exponential(self, vectors: Array, durations: Array, is_transposed: bool) -> Array:
        """Each row of `vectors` times e^{Mt}, or its transpose, for the row's own duration t.

        The stored increments cover the binary digits of t, at O(n²) each for a row, and a series covers the rest.
        """
        vectors = vectors.copy()
        remaining = durations.copy()
        size = vectors.shape[1]  # without the input's states, only the leading block of M acts
        for duration, increment in reversed(self._increments.items()):
            rows = np.flatnonzero(remaining >= duration)
            vectors[rows] += vectors[rows] @ (increment if is_transposed else increment.T)[:size, :size]
            remaining[rows] -= duration
        return vectors + _series(vectors, (self._chain.T if is_transposed else self._chain)[:size, :size], remaining)


def _series(vectors: Array, matrix: Array, durations: Array) -> Array:
    """Each row of `vectors` times Mh + (Mh)²/2 + (Mh)³/6 for its own short duration h, by Horner's rule."""
    change = np.zeros(vectors.shape)
    for power in (3, 2, 1):
        change = (vectors + change) @ matrix * (durations[:, None] / power)
    return change


def _sections(form: BlockForm, span: float) -> list[_Section]:
    """The states in groups: the real modes, one mode of each conjugate pair, and each block without good modes.

    No duration will be longer than `span`.
    """
    sections: list[_Section] = []
    modes = []
    inverses = []
    for rows, block in form.placed():
        poles, vectors = np.linalg.eig(block)
        if len(block) == 1 or np.linalg.cond(vectors) <= _WORST_EIGENVECTORS:
            inverses.append(np.linalg.inv(vectors))
            B, C = inverses[-1] @ form.B[rows], form.C[:, rows] @ vectors
            modes.append((poles, B, C.T, np.arange(rows.start, rows.stop)))
        else:
            inverses.append(np.eye(len(block)))
            own = sparse.eye_array(len(block), form.order, k=rows.start, format="csr")
            sections.append(_Cluster(block, poles, form.B[rows], form.C[:, rows], own, span))
    if modes:
        poles, B, C, states = map(np.concatenate, zip(*modes))
        coordinates = sparse.csr_array(la.block_diag(*inverses))[states]
        real, upper = np.flatnonzero(poles.imag == 0), np.flatnonzero(poles.imag > 0)
        sections.append(_Modes(poles[real].real, B[real].real, C[real].T.real, coordinates[real].real))
        sections.append(_Modes(poles[upper], B[upper], 2 * C[upper].T, coordinates[upper]))
    return [section for section in sections if section.C.size]


def _accumulate(section: _Section, states: Array, times: Array) -> None:
    """Add to each row of `states`, in place, what all earlier rows have become by its time.

    This is a prefix sum by pairs. Each odd row takes in the row before it, the odd rows are summed among themselves,
    and each even row then takes in the finished row before it. That is O(N) work in O(log N) passes.
    """
    if (count := len(times)) < 2:
        return
    states[1::2] += section.advanced(states[: count - 1 : 2], times[1::2] - times[: count - 1 : 2])
    _accumulate(section, states[1::2], times[1::2])
    states[2::2] += section.advanced(states[1 : count - 1 : 2], times[2::2] - times[1 : count - 1 : 2])


def _phi(z: Array) -> tuple[Array, Array]:
    """φ₁ and φ₂ of each entry, without the cancellation that their formulas have near zero."""
    is_small = np.abs(z) < _PHI_RADIUS
    inverse = 1 / np.where(is_small, 1, z)
    first = (np.exp(z) - 1) * inverse
    second = (first - 1) * inverse
    small = z[is_small]
    series = np.ones_like(small)
    for power in range(_PHI_TERMS + 1, 2, -1):
        series = 1 + series * small / power
    first[is_small], second[is_small] = 1 + small * series / 2, series / 2
    return first, second
