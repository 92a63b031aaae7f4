"""The response of a large continuous model: its step response by an implicit method, and then a convolution.

A step response grows smoother with time, so a few hundred steps serve a signal of any length. Each step is Nørsett's
L-stable method of order 8 with a single real pole. For the implicit Euler step w = (E − γA)⁻¹E,

    e^{τγ·E⁻¹A} = Σ_j L_j(τ)·w·(1 − w)ʲ,

with Laguerre's polynomials L_j. Eight terms take eight solves with one factorization, and give the response as a
polynomial throughout the step. The last term estimates the error.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import laguerre
from scipy.interpolate import PPoly

from mor_cli.linalg.arrays import Array
from mor_cli.models.waveform import Waveform
from mor_cli.response.shifted_factors import factoring_cost
from mor_cli.simulation.convolution import convolved
from mor_cli.simulation.equations import Equations
from mor_cli.tolerances import SIMULATION_ACCURACY, VALUE_ROUNDING

_TERMS = 8
# A step ends at the fourth zero of L₈. There the order rises by one, and the method is L-stable.
_STEP_END = float(laguerre.lagroots(np.eye(_TERMS + 1)[-1])[3])
_WEIGHTS = laguerre.lagvander(_STEP_END, _TERMS - 1)[0]
# Column j holds the coefficients of L_j, from the highest power down.
_POWERS = np.column_stack([np.pad(laguerre.lag2poly(np.eye(j + 1)[j]), (0, _TERMS - 1 - j)) for j in range(_TERMS)])[
    ::-1
]
# Each run has half the steps' widths, and this share of the tolerance, of the one before.
_TIGHTER, _MOST_RUNS = 0.05, 5
# No run follows one of so many steps, and a first run takes at most as many to double its time.
_MOST_STEPS = 2**15
# A step is at least this share of the span, below which times have no digits left.
_SHORTEST = 1e-13
# The errors of a step response add up as a signal's changes do only at a resonance. This share of that is allowed for.
_RESONANCE = 0.01
_STEPS_A_NOTE = 16


class Integrated(NamedTuple):
    """`gaps` are by how much each output differed from the run before."""

    outputs: Array
    gaps: Array
    steps: int
    factorizations: int


def implicit_response(equations: Equations, signal: Waveform, progress: Callable[[str], None]) -> Integrated:
    """From rest, and without the derivatives of the input. Runs get finer until two agree in every output."""
    direct = signal.values @ equations.D.T
    if not signal.values.any():
        return Integrated(direct, np.zeros(len(equations.D)), 0, 0)
    directions, signal = _independent(signal)
    stepper = _Stepper(equations, equations.B @ directions, signal.span, progress)
    sizes, weights, tolerance = stepper.rough_gains() @ signal.sizes, signal.sizes, SIMULATION_ACCURACY
    response, outputs, gaps = None, np.full(direct.shape, np.inf), np.full(len(sizes), np.inf)
    for _ in range(_MOST_RUNS):
        response, allowed = stepper.step_response(tolerance * np.outer(sizes, 1 / weights), tolerance, response)
        progress("convolving the step response with the signal")
        outputs, before = direct + convolved(response, signal, allowed), outputs
        if not np.isfinite(outputs).all():
            break
        sizes, floors = np.abs(outputs).max(axis=0), stepper.rounding @ signal.sizes
        gaps = (np.abs(outputs - before).max(axis=0) - floors).clip(min=0)
        if np.all(gaps <= SIMULATION_ACCURACY * sizes) or (len(response.x) > _MOST_STEPS and np.isfinite(gaps).all()):
            break
        weights = np.maximum(signal.sizes, _RESONANCE * np.abs(np.diff(signal.values, axis=0)).sum(axis=0))
        tolerance *= _TIGHTER
    return Integrated(outputs, gaps, stepper.steps, stepper.factorizations)


def _independent(signal: Waveform) -> tuple[Array, Waveform]:
    """The fewest directions in which the inputs move, and the signal along each."""
    sizes = np.where(signal.sizes > 0, signal.sizes, 1.0)
    _, values, rows = np.linalg.svd(np.linalg.qr(signal.values / sizes, mode="r"), full_matrices=False)
    rows = rows[values > VALUE_ROUNDING * values[0]]
    return (rows * sizes).T, signal._replace(values=signal.values / sizes @ rows.T)


class _Stepper:
    """Widths are the span over powers of two, so that one factorization serves many steps."""

    def __init__(self, equations: Equations, loads: Array, span: float, progress: Callable[[str], None]) -> None:
        self._equations, self._loads, self._span, self._progress = equations, loads, span, progress
        self._shifted = lru_cache(2)(lambda width: equations.shifted(_STEP_END / width))
        self._first = self._ladder(np.clip(1 / (equations.speed or 1 / span), _SHORTEST * span, span / 16))
        # By output and load: what the rounding of the states leaves in the step response.
        self.rounding, self.steps = np.zeros((len(equations.C), loads.shape[1])), 0

    @property
    def factorizations(self) -> int:
        return self._shifted.cache_info().misses

    def rough_gains(self) -> Array:
        """|G(s)| at a few times 1/span, which is about the size that the step response reaches."""
        return np.abs(self._equations.C @ self._shifted(self._span).solve(self._loads))

    def step_response(self, allowed: Array, share: float, coarser: PPoly | None) -> tuple[PPoly, Array]:
        """Each step may err by `allowed`, or by that `share` of the response if it has grown beyond all expectation.

        Returns the response, indexed [time, output, load], and the error that was allowed in the end.
        """
        C, state = self._equations.C, np.zeros_like(self._loads)
        times, pieces, at_this_width, width = [0.0], list[Array](), 0, self._first / (1 if coarser is None else 2)
        lengths = np.abs(C).sum(axis=1)
        while (now := times[-1]) < self._span:
            if len(pieces) % _STEPS_A_NOTE == 0:
                self._progress(f"integrating{' again' * bool(coarser)}: t = {now:.3g} of {self._span:.3g}")
            widest = max(now, width) if coarser is None else _width_at(coarser, now) / 2
            width = min(width, self._ladder(widest))
            ahead, terms = self._step(state, width)
            self.rounding = np.maximum(self.rounding, VALUE_ROUNDING * np.outer(lengths, np.abs(ahead).max(axis=0)))
            allowed = np.maximum(allowed, share * np.abs(terms[0]) * (coarser is None))
            excess = float(np.max(np.abs(terms[-1]) / (allowed + self.rounding + 1e-300)))
            if excess > 1 and width > max(self._first / 64, now / _MOST_STEPS):
                width, at_this_width = width / 2, 0
                continue
            scales = (_STEP_END / width) ** np.arange(_TERMS)[::-1]
            pieces.append(np.tensordot(scales[:, None] * _POWERS, terms, 1))
            times.append(now + width if np.isfinite(excess) else self._span)
            state, at_this_width = ahead, at_this_width + 1
            # A wider step waits until the solves at this width have cost as much as its factorization will.
            if at_this_width * _TERMS * state.shape[1] >= factoring_cost(self._shifted(width).entries):
                growth = (4 * excess + 1e-300) ** (-1 / (_TERMS - 1))
                wider = self._ladder(min(growth * width, times[-1] / 2))
                wider = wider if coarser is None else min(wider, self._ladder(_width_at(coarser, times[-1]) / 2))
                width, at_this_width = (wider, 0) if wider > width else (width, at_this_width)
        return PPoly.construct_fast(np.stack(pieces, axis=1), np.array(times)), allowed + self.rounding

    def _step(self, state: Array, width: float) -> tuple[Array, Array]:
        """The state after the step, and the outputs of each term."""
        equations, solve, rate = self._equations, self._shifted(width).solve, _STEP_END / width
        term = solve(rate * equations.mass(state) + self._loads)
        ahead, outputs = term.copy(), [equations.C @ term]
        for degree in range(1, _TERMS):
            # Only the first term holds the steady state, and so only it feels the load.
            term = term - solve(rate * equations.mass(term) + (self._loads if degree == 1 else 0.0))
            ahead += _WEIGHTS[degree] * term
            outputs.append(equations.C @ term)
        self.steps += 1
        return ahead, np.array(outputs)

    def _ladder(self, width: float) -> float:
        """The widest rung that is at most this wide, apart from rounding."""
        return float(self._span * 2.0 ** np.floor(np.log2(width / self._span) + 0.01))


def _width_at(response: PPoly, time: float) -> float:
    piece = min(int(np.searchsorted(response.x, time, "right")), len(response.x) - 1)
    return float(response.x[piece] - response.x[piece - 1])
