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
from mor_cli.response.simulation.convolution import Convolved
from mor_cli.response.simulation.equations import Equations
from mor_cli.response.simulation.exact import ExactResponse
from mor_cli.response.simulation.trajectory import ProperResponse
from mor_cli.response.sparse.shifted_factors import factoring_cost
from mor_cli.response.splitting.blocks import BlockForm
from mor_cli.tolerances import SIMULATION_ACCURACY, TINY, VALUE_ROUNDING

_TERMS = 8
# A step ends at the fourth zero of L₈. There the order rises by one, and the method is L-stable.
_STEP_END = float(laguerre.lagroots(np.eye(_TERMS + 1)[-1])[3])
_WEIGHTS = laguerre.lagvander(_STEP_END, _TERMS - 1)[0]
# Column j holds the coefficients of L_j, from the highest power down.
_POWERS = np.column_stack(
    [np.pad(laguerre.lag2poly(np.eye(j + 1)[j]), (0, _TERMS - 1 - j))[::-1] for j in range(_TERMS)]
)
# Each run has half the steps' widths, and this fraction of the tolerance, of the one before.
_TIGHTER = 0.05
_MOST_RUNS = 5
# No run follows one of so many steps, and a first run takes at most as many to double its time.
_MOST_STEPS = 2**15
# The first step lies between these fractions of the span. Below the first, times have no digits left.
_SHORTEST = 1e-13
_LONGEST_FIRST = 1 / 16
# A step that errs too much is halved, but not below this fraction of the first step.
_NARROWEST = 1 / 64
# A wider step aims at an error that is so many times below the allowed one.
_SAFETY = 4
# A width that rounding has left below a power of two by this much, in the exponent, still counts as that power.
_EXPONENT_SLACK = 0.01
# The errors of a step response add up as a signal's changes do only at a resonance. This fraction of that is allowed
# for.
_RESONANCE = 0.01
# The runs are compared at so many lags in each of a few intervals.
_WATCHED_LAGS = 64
# Progress is reported once in so many steps.
_STEPS_A_NOTE = 16


class Integrated(NamedTuple):
    """The last run, and the work of all. `gaps` are by how much each output differed from the run before."""

    response: ProperResponse
    gaps: Array
    steps: int
    factorizations: int


def implicit_response(equations: Equations, signal: Waveform, progress: Callable[[str], None]) -> Integrated:
    """The response from rest, without the terms in the derivatives of the input.

    A *run* integrates the step response and convolves it with the signal. Runs get finer until two agree in every
    output. Each may err, from an input to an output, by the tolerance times that output's size over that input's
    weight. The first run has only an estimate of the outputs' sizes, and each later one takes them from the run before.
    """
    if not signal.values.any():
        nothing = BlockForm(
            [], np.zeros((0, equations.D.shape[1])), np.zeros((len(equations.D), 0)), equations.D, [], 0
        )
        return Integrated(ExactResponse(nothing, signal), np.zeros(len(equations.D)), 0, 0)
    directions, along = signal.independent()
    watched = watched_places(along, equations.speed)
    stepper = _Stepper(equations, equations.B @ directions, signal.span, progress)
    sizes = stepper.rough_gains() @ along.sizes
    weights = along.sizes
    tolerance = SIMULATION_ACCURACY
    response = None
    outputs = np.full((1, len(sizes)), np.inf)
    gaps = np.full(len(sizes), np.inf)
    for _ in range(_MOST_RUNS):
        response, allowed = stepper.step_response(tolerance * np.outer(sizes, 1 / weights), tolerance, response)
        progress("convolving the step response with the signal")
        before = outputs
        convolved = Convolved(response, allowed, along, signal, equations.D, equations.speed)
        outputs = np.vstack([convolved.outputs, convolved.at(*watched)])
        if not np.isfinite(outputs).all():
            break
        sizes = np.abs(outputs).max(axis=0)
        floors = stepper.rounding @ along.sizes
        gaps = (np.abs(outputs - before).max(axis=0) - floors).clip(min=0)
        has_converged = np.all(gaps <= SIMULATION_ACCURACY * sizes)
        is_exhausted = len(response.x) > _MOST_STEPS and np.isfinite(gaps).all()
        if has_converged or is_exhausted:
            break
        weights = np.maximum(along.sizes, _RESONANCE * np.abs(np.diff(along.values, axis=0)).sum(axis=0))
        tolerance *= _TIGHTER
    return Integrated(convolved, gaps, stepper.steps, stepper.factorizations)


def watched_places(signal: Waveform, speed: float) -> tuple[Array, Array]:
    """The rows and lags at which the runs are also compared, since an output may be at rest at every row.

    They lie in the first interval, in the longest, and in the first one after the largest change of the signal.
    """
    widths = np.diff(signal.times)
    intervals = np.flatnonzero(widths)
    change = np.abs(np.diff(signal.values, axis=0)).max(axis=1).argmax()
    following = intervals.take(np.searchsorted(intervals, change, "right"), mode="clip")
    rows = np.unique([intervals[0], widths.argmax(), following])
    shortest = np.clip(1 / (speed + TINY), _SHORTEST * widths[rows], _LONGEST_FIRST * widths[rows])
    return np.repeat(rows, _WATCHED_LAGS), np.geomspace(shortest, widths[rows], _WATCHED_LAGS, axis=1).ravel()


class _Stepper:
    """Integrates the step response to each column of `loads`, from time 0 to `span`.

    Each step's width is the span over a power of two, so that one factorization serves many steps.
    """

    def __init__(self, equations: Equations, loads: Array, span: float, progress: Callable[[str], None]) -> None:
        self._equations = equations
        self._loads = loads
        self._span = span
        self._progress = progress
        self._shifted = lru_cache(2)(lambda width: equations.shifted(_STEP_END / width))
        time_constant = 1 / (equations.speed or 1 / span)  # of the fastest pole
        self._first = self._rounded_down(np.clip(time_constant, _SHORTEST * span, _LONGEST_FIRST * span))
        # By output and load: what the rounding of the states leaves in the step response.
        self.rounding = np.zeros((len(equations.C), loads.shape[1]))
        self.steps = 0

    @property
    def factorizations(self) -> int:
        return self._shifted.cache_info().misses

    def rough_gains(self) -> Array:
        """|G(s)| at a few times 1/span, which is about the size that the step response reaches."""
        return np.abs(self._equations.C @ self._shifted(self._span).solve(self._loads))

    def step_response(self, allowed: Array, tolerance: float, coarser: PPoly | None) -> tuple[PPoly, Array]:
        """The step response, indexed [time, output, load], and the error that its steps were allowed in the end.

        A step is halved and repeated if its last term exceeds `allowed`. The first run also allows the fraction
        `tolerance` of the response, in case that grows beyond all expectation. A later run takes steps at most half
        as wide as those of the `coarser` run before it, so that the two are a test of each other.
        """
        verb = "integrating" if coarser is None else "integrating again"
        width = self._first if coarser is None else self._first / 2
        output_norms = np.abs(self._equations.C).sum(axis=1)
        state = np.zeros_like(self._loads)
        times = [0.0]
        pieces: list[Array] = []
        steps_at_this_width = 0
        while (now := times[-1]) < self._span:
            if len(pieces) % _STEPS_A_NOTE == 0:
                self._progress(f"{verb}: t = {now:.3g} of {self._span:.3g}")
            widest = max(now, width) if coarser is None else _width_at(coarser, now) / 2
            width = min(width, self._rounded_down(widest))
            ahead, terms = self._step(state, width)
            rounding = VALUE_ROUNDING * np.outer(output_norms, np.abs(ahead).max(axis=0))
            self.rounding = np.maximum(self.rounding, rounding)
            if coarser is None:
                allowed = np.maximum(allowed, tolerance * np.abs(terms[0]))
            excess = float(np.max(np.abs(terms[-1]) / (allowed + self.rounding + TINY)))
            if excess > 1 and width > max(_NARROWEST * self._first, now / _MOST_STEPS):
                width /= 2
                steps_at_this_width = 0
                continue
            # The sum of terms[j]·L_j(τ), as a polynomial in the time since the step began.
            scales = (_STEP_END / width) ** np.arange(_TERMS)[::-1]
            pieces.append(np.tensordot(scales[:, None] * _POWERS, terms, 1))
            times.append(now + width if np.isfinite(excess) else self._span)  # an overflow ends the run
            state = ahead
            steps_at_this_width += 1
            # A wider step waits until the solves at this width have cost as much as its factorization will.
            solves = steps_at_this_width * _TERMS * state.shape[1]
            if solves >= factoring_cost(self._shifted(width).entries):
                wider = self._next_width(width, excess, times[-1], coarser)
                if wider > width:
                    width = wider
                    steps_at_this_width = 0
        return PPoly.construct_fast(np.stack(pieces, axis=1), np.array(times)), allowed + self.rounding

    def _next_width(self, width: float, excess: float, now: float, coarser: PPoly | None) -> float:
        """The widest step after one that had `excess` times the allowed error, which grows as the width to the 7th.

        It is at most half the time so far, and half the step of the `coarser` run.
        """
        growth = (_SAFETY * excess + TINY) ** (-1 / (_TERMS - 1))
        wider = self._rounded_down(min(growth * width, now / 2))
        return wider if coarser is None else min(wider, self._rounded_down(_width_at(coarser, now) / 2))

    def _step(self, state: Array, width: float) -> tuple[Array, Array]:
        """The state after one step, and the outputs C t_j of its terms. It takes eight solves.

        The first term t₀ is an implicit Euler step of the length γ = width/_STEP_END. Each later term is the one
        before, less an implicit Euler step from it. The state at the time τ·γ into the step is Σ L_j(τ)·t_j.
        """
        equations = self._equations
        solve = self._shifted(width).solve
        rate = _STEP_END / width
        term = solve(rate * equations.mass(state) + self._loads)
        ahead = term.copy()
        outputs = [equations.C @ term]
        for degree in range(1, _TERMS):
            # Only the first term holds the steady state, and so only it feels the load.
            term = term - solve(rate * equations.mass(term) + (self._loads if degree == 1 else 0.0))
            ahead += _WEIGHTS[degree] * term
            outputs.append(equations.C @ term)
        self.steps += 1
        return ahead, np.array(outputs)

    def _rounded_down(self, width: float) -> float:
        """The largest span/2ᵏ that is at most this width, apart from rounding."""
        return float(self._span * 2.0 ** np.floor(np.log2(width / self._span) + _EXPONENT_SLACK))


def _width_at(response: PPoly, time: float) -> float:
    """The width of the step that a run took at this time."""
    piece = min(int(np.searchsorted(response.x, time, "right")), len(response.x) - 1)
    return float(response.x[piece] - response.x[piece - 1])
