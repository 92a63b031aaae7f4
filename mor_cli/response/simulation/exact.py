"""The exact response of a small continuous model to straight lines between samples.

Over a step h, x⁺ = e^{Ah} x + h·φ₁(Ah) B u + h·φ₂(Ah) B (u⁺ − u), with φ₁(z) = (eᶻ − 1)/z and φ₂(z) = (φ₁(z) − 1)/z.
Each block of A is stepped alone, so that a fast one leaves no rounding in a slow one.
"""

from typing import Protocol

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, norm_estimate
from mor_cli.models.realization import Realization
from mor_cli.models.waveform import Waveform
from mor_cli.response.simulation.recursion import stepped
from mor_cli.response.splitting.blocks import BlockForm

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


def exact_response(form: BlockForm, signal: Waveform) -> Array:
    """The outputs at the signal's times, from rest, and without the terms in the derivatives of the input."""
    if not form.order:
        return signal.values @ form.D.T
    if step := signal.even_step:
        return _at_even_times(form, signal.values, step)
    return signal.values @ form.D.T + sum(_at_uneven_times(section, signal) for section in _sections(form, signal.span))


def _at_even_times(form: BlockForm, inputs: Array, step: float) -> Array:
    """The outputs for a constant step h, by one discrete recursion.

    The first block row of exp([A·h, I, 0; 0, 0, I; 0, 0, 0]) holds e^{Ah}, φ₁ and φ₂. With `held` = h·φ₁ B and `rising`
    = h·φ₂ B, the state z = x − rising·u obeys z⁺ = e^{Ah} z + (e^{Ah}·rising + held − rising) u, which needs no later
    input.
    """
    transitions = []
    held, rising = np.empty(form.B.shape), np.empty(form.B.shape)
    for rows, block in form.placed():
        size = len(block)
        chain = np.eye(3 * size, k=size)
        chain[:size, :size] = step * block
        transition, first, second = np.hsplit(la.expm(chain)[:size], 3)
        held[rows], rising[rows] = step * first @ form.B[rows], step * second @ form.B[rows]
        transitions.append(transition)
    A = la.block_diag(*transitions)
    system = Realization(A, A @ rising + held - rising, form.C, form.D + form.C @ rising)
    return stepped([system], inputs, -rising @ inputs[0])


class _Section(Protocol):
    """Some of the states. Each row of an argument has its own duration, and the outputs are the real part of C x."""

    C: Array

    def advanced(self, states: Array, durations: Array) -> Array:
        """What each row of `states` becomes after its duration, with no input."""

    def forced(self, signal: Waveform) -> Array:
        """The state to which each interval of the signal leads from rest."""


class _Modes:
    """States with a diagonal A, whose exponentials are those of numbers."""

    def __init__(self, poles: Array, B: Array, C: Array) -> None:
        self._poles, self._B, self.C = poles, B, C

    def advanced(self, states: Array, durations: Array) -> Array:
        return states * np.exp(durations[:, None] * self._poles)

    def forced(self, signal: Waveform) -> Array:
        widths, loads = np.diff(signal.times)[:, None], signal.values @ self._B.T
        first, second = _phi(widths * self._poles)
        return widths * (first * loads[:-1] + second * np.diff(loads, axis=0))


class _Cluster:
    """The states of a block without good eigenvectors.

    The input and its slope are further states, so one exponential of the matrix M = [A B 0; 0 0 I; 0 0 0] gives the
    forced response too. The increments Δ(h) = e^{Mh} − I are tabulated for the powers of two, by Δ(2h) = 2·Δ(h) +
    Δ(h)², and are stored transposed, to act on rows. Any duration is a sum of those, and of a remainder that a short
    series covers.
    """

    def __init__(self, A: Array, B: Array, C: Array, span: float) -> None:
        order, inputs = B.shape
        self.C = C
        self._chain = np.eye(order + 2 * inputs, k=inputs)
        self._chain[:order] = np.hstack([A, B, 0 * B])
        duration = 2.0 ** np.floor(np.log2(_SERIES_REACH / max(norm_estimate(A), 1 / span)))
        increment = self._series(np.eye(len(self._chain)), np.full(len(self._chain), duration))
        self._increments = {duration: increment}
        while (duration := 2 * duration) <= span:
            self._increments[duration] = increment = 2 * increment + increment @ increment

    def advanced(self, states: Array, durations: Array) -> Array:
        """Each row of states after its own duration t, which is its product with the exponential for t.

        The stored increments cover the binary digits of t, at O(n²) each for a row, and a series covers the rest.
        """
        states = states.copy()
        remaining = durations.copy()
        size = states.shape[1]  # without the input's states, only the leading block of M acts
        for duration, increment in reversed(self._increments.items()):
            rows = np.flatnonzero(remaining >= duration)
            states[rows] += states[rows] @ increment[:size, :size]
            remaining[rows] -= duration
        return states + self._series(states, remaining)

    def forced(self, signal: Waveform) -> Array:
        order = self.C.shape[1]
        starts = np.hstack([np.zeros((len(signal.times) - 1, order)), signal.values[:-1], signal.slopes])
        return self.advanced(starts, np.diff(signal.times))[:, :order]

    def _series(self, states: Array, durations: Array) -> Array:
        """What these short durations h add to the states x: (Mh + (Mh)²/2 + (Mh)³/6) x, by Horner's rule."""
        size = states.shape[1]
        change = np.zeros(states.shape)
        for power in (3, 2, 1):
            change = (states + change) @ self._chain[:size, :size].T * (durations[:, None] / power)
        return change


def _sections(form: BlockForm, span: float) -> list[_Section]:
    """The states in groups: the real modes, one mode of each conjugate pair, and each block without good modes."""
    sections: list[_Section] = []
    modes = []
    for rows, block in form.placed():
        poles, vectors = np.linalg.eig(block)
        if np.linalg.cond(vectors) <= _WORST_EIGENVECTORS:
            modes.append((poles, np.linalg.solve(vectors, form.B[rows]), (form.C[:, rows] @ vectors).T))
        else:
            sections.append(_Cluster(block, form.B[rows], form.C[:, rows], span))
    if modes:
        poles, B, C = map(np.concatenate, zip(*modes))
        real, upper = poles.imag == 0, poles.imag > 0
        sections += [_Modes(poles[real].real, B[real], C[real].T), _Modes(poles[upper], B[upper], 2 * C[upper].T)]
    return [section for section in sections if section.C.size]


def _at_uneven_times(section: _Section, signal: Waveform) -> Array:
    """A section's part of the outputs. The signal is taken in stretches, each from the last state of the one before."""
    order = section.C.shape[1]
    outputs = np.zeros((len(signal.times), len(section.C)))
    state = np.zeros((1, order))
    length = max(_SHORTEST_STRETCH, _HELD_STATES // order)
    for start in range(0, len(signal.times) - 1, length):
        rows = slice(start, start + length + 1)
        stretch = Waveform(signal.times[rows], signal.values[rows])
        states = np.vstack([state, section.forced(stretch)])
        _accumulate(section, states, stretch.times)
        outputs[rows] = (states @ section.C.T).real
        state = states[-1:]
    return outputs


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
