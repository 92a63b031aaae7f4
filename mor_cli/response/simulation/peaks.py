"""The peaks of one or two responses, and of their gap, between the rows of a signal.

A *curve* is the modulus of one output of one model, or of the gap in one output. Its *bend* is its distance from the
straight line between two samples. The intervals of the signal are put in groups of like width, and each group is
searched in three steps.

1. All its intervals are probed at one lag, which shows where the curves bend between two rows.
2. A few *pilot* intervals are sampled ever more finely, until straight lines between the samples follow every curve.
   An oscillation that is sampled too coarsely looks like noise, so it is found without knowing its frequency.
3. The other intervals that could hold a peak are sampled at the fewest lags that the pilots' curvature allows.

In the end the search zooms in on the highest samples of each curve.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.response.simulation.trajectory import Trajectory
from mor_cli.tolerances import TINY

# Straight lines between the samples follow each curve to this fraction of its peak. Nothing higher goes unseen.
RESOLUTION = 0.01
# The widths in a group differ by at most this factor.
_WIDTH_RATIO = 4
# An interval starts abruptly if the one before it is so many times shorter. It then shows a step response.
_ABRUPT = 8
# Multiples of this number fill an interval evenly without repeating, so that samples keep no beat with an oscillation.
_GOLDEN = (math.sqrt(5) - 1) / 2
# The first lag is this fraction of the fastest time constant, but no less than the digits of a time can tell from zero.
_FIRST_LAG = 0.1
_SHORTEST_LAG = 1e-14
# A group has so many pilots spread over the signal, and at most so many at which a curve was highest or most bent.
_SPREAD_PILOTS = 3
_TELLING_PILOTS = 4
# An interval is not sampled further if it lies below every peak by so many times the largest bend of the pilots.
_BEND_MARGIN = 2
# Beyond the first number of lags, the pilots are refined only where a curve could reach its peak. The second ends it.
_MANY_LAGS = 2**11
_MOST_LAGS = 2**17
_MOST_REFINEMENTS = 24
# One step of the search of a group may take about so many nanoseconds, by the responses' own estimates.
_MOST_COST = 1e10
# A group gets so many lags whatever they cost.
_AFFORDABLE_LAGS = 16
# So many values of a response are computed at once to stay in the cache, and so many at most.
_CACHED_VALUES = 2**16
_HELD_VALUES = 2**22
# So many of each curve's highest samples are zoomed in on.
_CANDIDATES = 6
# A zoom divides the span around a sample into so many parts, and keeps two. What the samples may miss then falls by the
# square of that ratio, so that four zooms take it from RESOLUTION to below 1e-6.
_ZOOM_PARTS = 8
_ZOOMS = 4


class Peaks(NamedTuple):
    """The place and the height of each curve's peak, and how much higher it may be where the search was cut short.

    The curves are the outputs of the first model, then those of the second, and then their gaps. `noise` is the height
    below which a curve means nothing.
    """

    rows: Array
    lags: Array
    heights: Array
    doubts: Array
    noise: Array


class _Probe(NamedTuple):
    """A group at one lag. `samples` are parts of its rows, with the curves at the start, the lag and the end.

    The others are by curve: its largest distance from the line between two rows, its largest value, and their rows.
    """

    lag: float
    samples: list[tuple[Array, Array]]
    bends: Array
    bent_rows: Array
    heights: Array
    highest_rows: Array


def curves_of(outputs: Sequence[Array], shift: Array) -> Array:
    """The signed curves of one or two models' outputs, which lie along the second axis. `shift` adds to the gap."""
    if len(outputs) == 1:
        return outputs[0]
    full, reduced = outputs
    gaps = reduced - full
    if shift.any():
        gaps += shift.reshape(-1, *[1] * (gaps.ndim - 2))
    return np.concatenate([full, reduced, gaps], axis=1)


def peaks_in_time(trajectories: Sequence[Trajectory], shift: Array, heights: Array) -> Peaks:
    """The peaks of the curves of responses to signals with the same times. The curves reach `heights` at the rows.

    For N rows it takes O(N·L) values of each response. The number of lags L is 1 where the responses are smooth on the
    scale of an interval, and up to twenty for each period of an oscillation that is visible in a curve.
    """
    return _Search(trajectories, shift, heights).run()


class _Search:
    def __init__(self, trajectories: Sequence[Trajectory], shift: Array, heights: Array) -> None:
        self._trajectories = trajectories
        self._shift = shift
        self._signal = trajectories[0].signal
        self._widths = np.diff(self._signal.times)
        self._speed = max(each.proper.speed for each in trajectories)
        self._cost = sum(each.proper.cost for each in trajectories) * len(shift)
        noise = [each.noise for each in trajectories]
        self._noise = np.concatenate([*noise, noise[0] + noise[1]]) if len(noise) > 1 else noise[0]
        # By curve: the highest value so far, and the highest that it could have where the samples are too coarse.
        self._heights = heights.copy()
        self._ceilings = np.zeros(len(heights))
        # By curve and candidate: its height, row and lag, and the lags of the samples on either side of it.
        self._candidates = np.zeros((5, len(heights), _CANDIDATES))
        self._candidates[0] = -1.0

    def run(self) -> Peaks:
        groups = [(rows, is_abrupt, self._probe(rows)) for rows, is_abrupt in _groups(self._widths)]
        for rows, is_abrupt, probe in groups:
            self._search(rows, is_abrupt, probe)
        self._zoom()
        best = self._candidates[0].argmax(axis=1)
        heights, rows, lags = self._candidates[:3, np.arange(len(best)), best]
        doubts = (self._ceilings - self._heights).clip(min=0)
        return Peaks(rows.astype(int), lags, heights, doubts, self._noise)

    @property
    def _tolerances(self) -> Array:
        return RESOLUTION * self._heights + self._noise + TINY

    def _probe(self, rows: Array) -> _Probe:
        """Sample the intervals at one lag."""
        lag = _GOLDEN * self._widths[rows].min()
        samples = []
        bends, tops = [], []
        for part in self._parts(rows, 1):
            values = self._sampled(part, np.array([0, lag, np.inf]))
            start, inner, end = values
            bend = np.abs(inner - start - (end - start) * (lag / self._widths[part]))
            samples.append((part, np.abs(values)))
            highest = np.fmax.reduce(samples[-1][1], axis=0)
            bends.append((bend.max(axis=1), part[bend.argmax(axis=1)]))
            tops.append((highest.max(axis=1), part[highest.argmax(axis=1)]))
        probe = _Probe(lag, samples, *_largest(bends), *_largest(tops))
        self._heights = np.fmax(self._heights, probe.heights)
        return probe

    def _search(self, rows: Array, is_abrupt: bool, probe: _Probe) -> None:
        """Collect the highest samples of a group."""
        lags = np.zeros(0)
        is_slow = self._speed * self._widths[rows].max() < 1
        if not (is_slow and np.all(probe.bends < self._tolerances)):
            pilots = self._pilots(rows, is_abrupt, probe)
            grid, values = self._refined(pilots)
            self._consider(pilots, grid, 0, np.abs(values))
            if len(pilots) == len(rows):
                return
            if not (rows := self._promising(probe, pilots, grid, values)).size:
                return
            lags = self._lags_for(rows, pilots, grid, values)
        if not lags.size:
            for part, heights in probe.samples:
                self._consider(part, np.array([0, probe.lag, np.inf]), 0, heights)
            return
        grid = np.concatenate([[0], lags, [np.inf]])
        for part in self._parts(rows, len(grid)):
            count = max(1, _HELD_VALUES // (len(part) * len(self._heights)))
            for first in range(0, len(grid), count):
                self._consider(part, grid, first, np.abs(self._sampled(part, grid[first : first + count])))

    def _promising(self, probe: _Probe, pilots: Array, grid: Array, values: Array) -> Array:
        """The rows of a group that could hold a peak, if a curve bent by a few times as much as was seen."""
        fractions = np.minimum(grid[:, None, None] / self._widths[pilots], 1)
        bends = np.abs(values - values[0] - fractions * (values[-1] - values[0])).max(axis=(0, 2))
        floors = self._heights - _BEND_MARGIN * np.fmax(bends, probe.bends)
        floors[self._heights <= self._noise] = np.inf
        return np.concatenate([part[(heights >= floors[:, None]).any(axis=(0, 1))] for part, heights in probe.samples])

    def _parts(self, rows: Array, lags: int) -> Iterator[Array]:
        """The rows, in parts that are sampled at once."""
        cached = _CACHED_VALUES // (lags * len(self._shift))
        count = max(cached, *(each.proper.rows_at_once for each in self._trajectories))
        return (rows[first : first + count] for first in range(0, len(rows), count))

    def _sampled(self, rows: Array, lags: Array) -> Array:
        """The signed curves at ascending lags, indexed [lag, curve, row]. Beyond its interval, a curve stays put."""
        widths = self._widths[rows]
        first = int(lags[0] == 0)
        last = int(np.searchsorted(lags, widths.max()))
        outputs = []
        for each in self._trajectories:
            ends = each.ends(rows)
            values = np.empty((len(lags), *ends.shape), ends.dtype)
            if first:
                values[0] = each.starts(rows)
            if last > first:
                values[first:last] = each.after(rows, lags[first:last])
            outside = int(np.searchsorted(lags, widths.min()))
            np.copyto(values[outside:], ends, where=lags[outside:, None, None] >= widths)
            outputs.append(values)
        return curves_of(outputs, self._shift)

    def _pilots(self, rows: Array, is_abrupt: bool, probe: _Probe) -> Array:
        """The intervals of a group that are likely to show all that happens in any of them."""
        if len(rows) <= _SPREAD_PILOTS + 2 * _TELLING_PILOTS:
            return rows
        spread = rows[np.linspace(0, len(rows) - 1, _SPREAD_PILOTS).astype(int)]
        longest = rows[[self._widths[rows].argmax()]]
        most_bent = probe.bent_rows[np.argsort(-probe.bends / self._tolerances)[:_TELLING_PILOTS]]
        highest = probe.highest_rows[np.argsort(-probe.heights / self._tolerances)[:_TELLING_PILOTS]]
        kicked = [rows[_spanning(kicks)] for kicks in self._kicks(rows, is_abrupt)]
        return np.unique(np.concatenate([spread, longest, most_bent, highest, *kicked]))

    def _kicks(self, rows: Array, is_abrupt: bool) -> list[Array]:
        """Measures of how the signal sets off fast modes at the start of each interval, indexed [row, input].

        One is the change of slope. For an abrupt start there are also the last change of the input, and its distance
        from its recent mean, which sees an edge that takes several rows and the area of a short pulse.
        """
        times, values = self._signal
        here = values.take(rows, axis=0)
        rise = (values.take(rows + 1, axis=0) - here) / self._widths[rows, None]
        change = here - values.take(rows - 1, axis=0)
        if not is_abrupt:
            return [rise - change / self._widths[rows - 1, None]]
        change[rows == 0] = values[0]
        areas = np.cumsum(self._widths[:, None] * (values[1:] + values[:-1]) / 2, axis=0)
        integral = self._signal._replace(values=np.vstack([0 * areas[:1], areas]))
        recent = self._widths[rows] / _ABRUPT
        means = (integral.values[rows] - integral.at(times[rows] - recent).values) / recent[:, None]
        return [rise, change, here - means]

    def _refined(self, pilots: Array) -> tuple[Array, Array]:
        """Lags that resolve the pilots' curves, and the signed curves there, indexed [lag, curve, pilot]."""
        widths = self._widths[pilots]
        most = min(
            _MOST_LAGS, _MOST_COST / (self._cost * len(pilots)), 4 * _HELD_VALUES / self._heights.size / len(pilots)
        )
        grid = self._first_grid(widths.max())
        values = self._sampled(pilots, grid)
        for _ in range(_MOST_REFINEMENTS):
            heights = np.abs(values)
            self._heights = np.fmax(self._heights, np.fmax.reduce(heights, axis=(0, 2)))
            bends = _bends(grid, values, widths)
            is_coarse = bends > self._tolerances[:, None]
            if len(grid) > _MANY_LAGS:
                is_coarse &= heights[1:-1] + 2 * bends > self._heights[:, None]
            # A coarse sample has two cells on either side of it divided, since its neighbours may look fine by chance.
            cells = np.flatnonzero(np.convolve(is_coarse.any(axis=(1, 2)), np.ones(4))[1:-1])
            if not cells.size:
                return grid, values
            if len(grid) + len(cells) > most:
                break
            added = grid[cells] + (grid[cells + 1] - grid[cells]) * (0.5 + _jitter(len(cells)) / 2)
            grid = np.insert(grid, cells + 1, added)
            values = np.insert(values, cells + 1, self._sampled(pilots, added), axis=0)
        self._doubt(grid, values, widths)
        return grid, values

    def _first_grid(self, width: float) -> Array:
        """Lags from 0 to the width. Each octave down to the fastest time constant gets what the responses ask for."""
        shortest = np.clip(_FIRST_LAG / (self._speed + TINY), _SHORTEST_LAG * width, width / _ABRUPT)
        lags = [np.zeros(1)]
        for start in width / 2.0 ** np.arange(math.ceil(math.log2(width / shortest)), 0, -1):
            count = math.ceil(max(each.proper.detail(start) for each in self._trajectories))
            lags.append(start * (1 + (np.arange(count) + 0.5 + _jitter(count)) / count))
        return np.append(np.concatenate(lags), width)

    def _doubt(self, grid: Array, values: Array, widths: Array) -> None:
        """Record how high the curves could be between samples that do not resolve them."""
        bends = _bends(grid, values, widths)
        ceilings = np.where(bends > self._tolerances[:, None], np.abs(values[1:-1]) + bends, 0.0)
        self._ceilings = np.fmax(self._ceilings, ceilings.max(axis=(0, 2), initial=0.0))

    def _lags_for(self, rows: Array, pilots: Array, grid: Array, values: Array) -> Array:
        """The fewest lags between which straight lines follow curves like the pilots'.

        A line over the span Δ misses a curve y by |y″|·Δ²/8, which gives the density of lags. What one interval shows
        late, another may show early, so the density is made to fall with the lag.
        """
        cells = np.diff(grid)
        excess = (_bends(grid, values, self._widths[pilots]) / self._tolerances[:, None]).max(axis=(1, 2))
        density = np.sqrt(excess / (4 * cells[:-1] * cells[1:]))
        density = np.maximum.accumulate(np.append(density, density[-1])[::-1])[::-1]
        # Beyond the end of the shortest pilot, not all of them have been heard.
        shortest = self._widths[pilots].min()
        density = np.maximum(density, density[np.searchsorted(grid, shortest / 2) - 1] * (grid[:-1] > shortest))
        counts = np.append(0, np.cumsum(density * cells))
        most = max(_AFFORDABLE_LAGS, int(_MOST_COST / (self._cost * len(rows))))
        if counts[-1] <= most:
            return np.interp(np.linspace(0, counts[-1], int(counts[-1]) + 2)[1:-1], counts, grid)
        kept = np.unique(np.linspace(0, len(grid) - 1, most).astype(int))
        self._doubt(grid[kept], values[kept], self._widths[pilots])
        return grid[kept[1:-1]]

    def _consider(self, rows: Array, grid: Array, first: int, heights: Array) -> None:
        """Keep the highest local maxima of the curves, which are given at the grid's lags from the index `first` on."""
        by_row = np.fmax.reduce(heights, axis=0)
        tops = np.fmax.reduce(by_row, axis=1)
        self._heights = np.fmax(self._heights, tops)
        is_wanted = (tops > self._candidates[0].min(axis=1)) & (tops >= self._heights - 2 * self._tolerances)
        if not (curves := np.flatnonzero(is_wanted)).size:
            return
        columns = _highest(by_row[curves])
        lines = heights[:, curves[:, None], columns]  # [lag, curve, chosen row]
        is_maximum = np.ones(lines.shape, bool)
        is_maximum[1:] = lines[1:] > lines[:-1]
        is_maximum[:-1] &= lines[:-1] >= lines[1:]
        maxima = np.where(is_maximum, lines, -1.0).transpose(1, 2, 0).reshape(len(curves), -1)
        chosen = _highest(maxima)
        column, index = np.divmod(chosen, len(heights))
        own_rows = rows[np.take_along_axis(columns, column, axis=1)]
        lags = [np.minimum(grid.take(first + index + side, mode="clip"), self._widths[own_rows]) for side in (0, -1, 1)]
        new = np.array([np.take_along_axis(maxima, chosen, axis=1), own_rows, *lags])
        both = np.concatenate([self._candidates[:, curves], new], axis=2)
        self._candidates[:, curves] = np.take_along_axis(both, _highest(both[0])[None], axis=2)

    def _zoom(self) -> None:
        """Move each candidate to the top of its own peak, for as long as it could become the highest of its curve."""
        heights, rows, lags, lows, highs = self._candidates
        margins = np.tile(2 * RESOLUTION * self._heights[:, None], _CANDIDATES)
        for _ in range(_ZOOMS):
            is_open = (heights + margins > self._heights[:, None]) & (heights > self._noise[:, None])
            if not is_open.any():
                return
            curves = np.nonzero(is_open)[0]
            spans, which = np.unique(np.array([rows, lows, highs])[:, is_open], axis=1, return_inverse=True)
            grids = np.linspace(spans[1], spans[2], _ZOOM_PARTS + 1, axis=1)
            places = np.repeat(spans[0].astype(int), _ZOOM_PARTS + 1), grids.ravel()
            values = curves_of([each.at(*places) for each in self._trajectories], self._shift)
            which = which.ravel()
            lines = np.nan_to_num(np.abs(values.reshape(*grids.shape, -1)[which, :, curves]))
            best = lines.argmax(axis=1)
            is_higher = lines.max(axis=1) > heights[is_open]
            lags[is_open] = np.where(is_higher, grids[which, best], lags[is_open])
            heights[is_open] = np.maximum(lines.max(axis=1), heights[is_open])
            cell = grids[which, 1] - grids[which, 0]
            lows[is_open] = np.maximum(lags[is_open] - cell, lows[is_open])
            highs[is_open] = np.minimum(lags[is_open] + cell, highs[is_open])
            margins /= (_ZOOM_PARTS / 2) ** 2
            self._heights = np.fmax(self._heights, heights.max(axis=1))


def _groups(widths: Array) -> Iterator[tuple[Array, bool]]:
    """The rows that begin intervals of like width, and whether those start abruptly. A jump is no interval."""
    is_abrupt = np.append(True, _ABRUPT * widths[:-1] < widths[1:])
    rows = np.flatnonzero(widths)
    # Even widths differ by rounding, so no class may begin at the largest of them, or at a simple fraction of it.
    classes = (np.log(widths.max() * (1 + _GOLDEN / 10) / widths[rows]) / math.log(_WIDTH_RATIO)).astype(int)
    keys = 2 * classes + is_abrupt[rows]
    for key in np.flatnonzero(np.bincount(keys)):
        yield rows[keys == key], bool(key % 2)


def _bends(grid: Array, values: Array, widths: Array) -> Array:
    """How far each inner sample lies from the line between its neighbours, or 0 if it lies beyond its interval."""
    lags = np.minimum(grid[:, None, None], widths)
    fractions = (lags[1:-1] - lags[:-2]) / (lags[2:] - lags[:-2] + TINY)
    bends = np.abs(values[1:-1] - values[:-2] - fractions * (values[2:] - values[:-2]))
    return np.where(np.isfinite(bends), bends, 0.0)


def _spanning(vectors: Array) -> list[int]:
    """The indices of the largest rows in independent directions, by Gram and Schmidt's method with pivoting."""
    vectors = np.ascontiguousarray(vectors.T)
    vectors /= np.abs(vectors).max(axis=1, keepdims=True) + TINY
    chosen = []
    for _ in vectors:
        squares = np.einsum("ir,ir->r", vectors, vectors)
        chosen.append(best := int(squares.argmax()))
        if len(chosen) < len(vectors):
            vectors = vectors - np.outer(vectors[:, best] / (squares[best] + TINY), vectors[:, best] @ vectors)
    return chosen


def _highest(values: Array) -> Array:
    """The columns of the highest values in each row, as many as there are candidates, in no order."""
    count = min(_CANDIDATES, values.shape[1])
    return np.argpartition(-values, count - 1, axis=1)[:, :count]


def _largest(parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Of each curve's largest value and its row in every part, the largest of all."""
    values, rows = (np.array(each) for each in zip(*parts))
    return values.max(axis=0), rows[values.argmax(axis=0), np.arange(values.shape[1])]


def _jitter(count: int) -> Array:
    """Numbers between ±1/4 that never repeat."""
    return (_GOLDEN * np.arange(1, count + 1) % 1 - 0.5) / 2
