"""The model of an order with the least peak error that a local search from several starts finds."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mor_cli.judge.goal import Goal
from mor_cli.judge.weighting import Weighting
from mor_cli.linalg.arrays import Array
from mor_cli.models.realization import Realization
from mor_cli.reducers.hankel_values import HankelValues
from mor_cli.reducers.lti.algorithm import Algorithm, Approximation, Task, truncate
from mor_cli.reducers.lti.balancing import Balancing
from mor_cli.reducers.lti.hankel_optimal import hankel_optimal
from mor_cli.reducers.lti.minimax import Grid, descend
from mor_cli.reducers.lti.sections import Sections
from mor_cli.response.norms import exact_is_quick, hinf_peaks
from mor_cli.response.peaks import Peak, sweep_frequencies
from mor_cli.response.schur_model import SchurModel
from mor_cli.runtime.errors import ReductionError, UnusableOrder

# Every start is taken through the first powers of the p-norm, and the best go on through the rest.
_SCREENING_POWERS, _FINAL_POWERS = ((4, 16), (64,)), (256, 256, 1024, 1024, 4096, 16384)
# So many go on. A start is dropped if its error is within the first factor of a better one, or beyond the second of
# the best.
_FINALISTS, _SAME_MINIMUM, _FAR_BEHIND = 2, 1.002, 1.25
# Up to this many states in the error, the level-set method is cheap enough to follow every stage.
_ALWAYS_EXACT = 100
# Steps at each power, and the relative gain below which they end. The budget is in steps, so results repeat.
_SCREENING_STEPS, _SCREENING_GAIN, _FINAL_STEPS, _FINAL_GAIN = 12, 1e-3, 25, 2e-5
# Each step decomposes a matrix with this many rows at most.
_MOST_PARAMETERS = 2500
# Samples across each resonance of the result, in half-widths.
_ACROSS_A_PEAK = np.array([-6, -3, -1.5, -0.7, -0.3, 0, 0.3, 0.7, 1.5, 3, 6])
# So many even samples of a band, besides those at the poles.
_WITHIN_A_BAND = 60
# So many of a goal's own results are starts.
_GOAL_STARTS = 3


class _Point(NamedTuple):
    error: float
    sections: Sections
    parameters: Array
    # The frequencies at which its error has peaked so far.
    peaks: Array


def peak_optimal(balancing: Balancing, task: Task) -> Approximation:
    """A local minimum of ‖W_out (G − G_r) W_in‖∞ over the poles, residues and feedthrough of G_r.

    The largest singular value on a grid is approached by p-norms with a rising p, and after each the true peaks join
    the grid. A step costs O(K·u² + u³) for K frequencies and u = r·(1 + inputs + outputs) parameters. The result is
    never worse than any start: the Hankel-optimal model and the balanced ones, or the goal's.
    """
    outputs, inputs = balancing.system.D.shape
    if task.order * (1 + inputs + outputs) + inputs * outputs > _MOST_PARAMETERS:
        raise ReductionError(
            f"hinf would have over {_MOST_PARAMETERS} parameters here; lower the order, pick channels with "
            "--inputs and --outputs, or use --method hankel"
        )
    search = _Search(balancing, task)
    starts = _starts(balancing, task)
    results = list(starts)
    if 0 < task.order < balancing.minimal_order:
        with np.errstate(all="ignore"):
            points = [point for start in starts if (point := search.started(start.system))]
            for powers in _SCREENING_POWERS:
                points = _contenders(
                    [search.improved(point, powers, _SCREENING_STEPS, _SCREENING_GAIN) for point in points]
                )
            finalists = [
                search.improved(point, _FINAL_POWERS, _FINAL_STEPS, _FINAL_GAIN) for point in points[:_FINALISTS]
            ]
            results += [Approximation(search.system(point)) for point in finalists]
    # A sweep can only miss a peak, so the first result whose exact error is below every other's sweep is the best.
    errors = [search.peaks(result.system)[0].gain for result in results]
    for rank in np.argsort(errors):
        errors[rank] = search.peaks(results[rank].system, exact=True)[0].gain
        if np.argmin(errors) == rank:
            break
    best = results[int(np.argmin(errors))]
    # With a goal the search lowers another error, and the starts' bounds say nothing of its result.
    tightest = Approximation(best.system) if task.objective else min(starts, key=lambda start: start.bound)
    return Approximation(best.system, tightest.bound, rounding=tightest.rounding, overrun=tightest.overrun)


def _contenders(points: list[_Point]) -> list[_Point]:
    """Best first, without those that are far behind or have run into the same minimum as a better one."""
    points = sorted(points, key=lambda point: point.error)
    distinct = points[:1] + [point for better, point in pairwise(points) if point.error > better.error * _SAME_MINIMUM]
    return [point for point in distinct if point.error <= _FAR_BEHIND * points[0].error]


def _starts(balancing: Balancing, task: Task) -> list[Approximation]:
    if task.objective:
        return task.goal_results(_GOAL_STARTS, task)
    starts = [truncate(balancing, task)]
    with suppress(UnusableOrder):
        starts.append(hankel_optimal(balancing, task._replace(tune=True)))
    return starts


class _Search:
    """The error of one task: on a grid for the steps, and at its true peaks for the choice between them."""

    def __init__(self, balancing: Balancing, task: Task) -> None:
        self._balancing, self._task, self._discrete = balancing, task, balancing.discrete
        self._full = SchurModel.of(balancing.minimal, self._discrete)
        objective = task.objective
        self._weightings = (objective and objective.weightings) or [Weighting(balancing.parts, Goal())]
        band = self._weightings[0].band
        self._is_real = self._full.is_real
        self._is_symmetric = self._is_real and all(
            each.input.is_real and each.output.is_real for each in self._weightings
        )
        poles = np.concatenate([self._full.warped_poles, *(each.warped_poles for each in self._weightings)])
        edges = np.array([*band, -band.low, -band.high])
        within = np.linspace(band.low, band.high, _WITHIN_A_BAND) if np.isfinite(band.high) else np.zeros(0)
        self._base = self._grid(np.concatenate([sweep_frequencies(poles, self._is_symmetric), edges, within]))

    def system(self, point: _Point) -> Realization:
        system = point.sections.realization(point.parameters)
        return system.to_discrete() if self._discrete else system

    def peaks(self, system: Realization, exact: bool = False) -> list[Peak]:
        """The peaks of the true error. It is infinite if the result is not safely stable, or the goal rejects it."""
        reduced, objective = SchurModel.of(system, self._discrete), self._task.objective
        if not reduced.is_clearly_stable:
            return [Peak(np.inf, 0.0)]
        if objective and not objective.accepts(self._balancing.parts.with_stable(reduced)):
            return [Peak(np.inf, 0.0)]
        peaks = []
        for weighting in self._weightings:
            error = weighting.cascade(self._full.minus(reduced))
            is_exact = error.order <= _ALWAYS_EXACT or (exact and exact_is_quick(error))
            peaks += hinf_peaks(error, is_exact, weighting.band)
        return sorted(peaks, key=lambda peak: -peak.gain)

    def started(self, system: Realization) -> _Point | None:
        """The system as a point of the search, or None if it cannot be written in sections."""
        try:
            sections = Sections(system.to_continuous() if self._discrete else system, self._is_real)
        except np.linalg.LinAlgError:  # a multiple pole has no sections
            return None
        return _Point(np.inf, sections, sections.start, np.zeros(0)) if np.isfinite(sections.start).all() else None

    def improved(self, point: _Point, powers: Sequence[int], steps: int, gain: float) -> _Point:
        """The best point that a stage at each power passes through."""
        try:
            return self._staged(point, powers, steps, gain)
        except np.linalg.LinAlgError:
            return point

    def _staged(self, best: _Point, powers: Sequence[int], steps: int, gain: float) -> _Point:
        point = best
        for power in powers:
            poles = np.linalg.eigvals(point.sections.realization(point.parameters).A)
            resonances = (poles.imag[:, None] + poles.real[:, None] * _ACROSS_A_PEAK).ravel()
            grid = Grid(*map(np.concatenate, zip(self._base, self._grid(np.append(resonances, point.peaks)))))
            point = point._replace(parameters=descend(point.sections, point.parameters, grid, power, steps, gain))
            peaks = self.peaks(self.system(point))
            point = point._replace(
                error=peaks[0].gain, peaks=np.append(point.peaks, [peak.frequency for peak in peaks])
            )
            best = point if point.error < best.error else best
        return best

    def _grid(self, frequencies: Array) -> Grid:
        """Each frequency once for every weighting."""
        frequencies = np.unique(np.abs(frequencies) if self._is_symmetric else frequencies)
        frequencies = frequencies[self._weightings[0].band.contains(frequencies)]
        target = self._full.response(frequencies)
        grids = [
            Grid(frequencies, target, each.output.response(frequencies), each.input.response(frequencies))
            for each in self._weightings
        ]
        return Grid(*map(np.concatenate, zip(*grids)))


# Its result is never worse than the Hankel-optimal one that it starts from, so it has that bound.
PEAK_OPTIMAL = Algorithm(peak_optimal, bound=HankelValues.tail)
