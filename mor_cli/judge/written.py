"""The gap between a model and the file that it was written to, by direct solves with both."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mor_cli.analysis.peaks import Band, band_sweep
from mor_cli.judge.base import USUAL_LOADS
from mor_cli.linalg.arrays import EPS, Array, largest_singular_values
from mor_cli.models.base import OperatingPoint
from mor_cli.models.port_conversion import Mixing, loaded
from mor_cli.models.ports import Ports
from mor_cli.models.systems import StateSpace
from mor_cli.response.direct import DirectResponse
from mor_cli.response.protocol import Samples
from mor_cli.tolerances import (
    MATRIX_ROUNDINGS,
    NORM_ROUNDING,
    NOTICEABLE,
    POLE_GAP,
    PRINTED_DIGITS,
    RESONANCE_WINDOW,
    UNDAMPED,
    WORST_WRITTEN_GAP,
    WRITTEN_GAP,
)
from mor_cli.transfers.parts import CLEAR_OF_SCATTER

# Of the points that a reduction's own check could afford, this share is taken, within these limits.
_SHARE_OF_POINTS, _FEWEST_POINTS, _MOST_POINTS = 1 / 32, 16, 80
# So many of the slowest poles may be integrators that rounding has scattered. Beside any, the sweep starts at this
# share of the slowest true pole.
_MOST_INTEGRATORS, _BELOW_SLOWEST = 24, 0.1
# The outputs of a block form may cancel by this factor, which magnifies the rounding of its numbers.
_CANCELLATION = 1e3
# A gap below this share of what is allowed is not worth solving for in extended precision.
_NEGLIGIBLE = 1e-3


class Side:
    """A model, and the value of its variable at each frequency in rad/s."""

    def __init__(self, model: StateSpace, variable: Callable[[Array], Array]) -> None:
        self.model, self._variable = model, variable

    @cached_property
    def response(self) -> DirectResponse:
        return DirectResponse(self.model)

    def at(self, frequencies: Array, tolerance: float = 1e300, insist: bool = False) -> Samples:
        return self.response.at(self._variable(frequencies), tolerance, insist)


class Gap(NamedTuple):
    """`error` is the peak of ‖G − G_file‖. `share` is the worst entry's gap over that signal's own gain."""

    error: float
    share: float
    # The same over what is allowed, where that is largest. Above 1, the file is not the model.
    excess: float
    frequency: float


class Span(NamedTuple):
    """Where a file is compared: within `band`, in rad/s, and most closely around the `poles` in s."""

    band: Band
    poles: Array
    # Whether it starts above poles that only the file's few digits make integrators.
    is_blind: bool = False


def span_of(side: Side, poles: Array, top: float, has_few_digits: bool = False) -> Span:
    """It starts above the integrators: a slow group of poles that stands apart, beside which rounding decides.

    Rounding scatters m of them by its m-th root, on the scale of the fastest pole.
    """
    speeds = np.sort(np.abs(poles))
    counts = (
        np.flatnonzero(
            np.append(speeds[1:], np.inf)[:_MOST_INTEGRATORS] > CLEAR_OF_SCATTER * speeds[:_MOST_INTEGRATORS]
        )
        + 1
    )
    edges, next_speeds = speeds[counts - 1], np.append(speeds, np.inf)[counts]
    samples = side.at(np.minimum(edges / 2, top))
    gains = np.maximum(np.linalg.norm(samples.values, axis=(1, 2)), 1e-300)
    is_near = edges <= NORM_ROUNDING ** (1 / counts) * speeds.max(initial=0.0)
    is_scattered = ~(MATRIX_ROUNDINGS * np.where(is_near, samples.normwise, samples.sensitivity) < gains) | (edges == 0)
    is_soft = (
        has_few_digits
        & (next_speeds >= POLE_GAP * edges)
        & np.isfinite(next_speeds)
        & (PRINTED_DIGITS / EPS * samples.sensitivity > gains)
    )
    count = counts[is_scattered | is_soft].max(initial=0)
    if not count:
        return Span(Band(0.0, top), poles)
    usual = top / 100 if top < np.inf else max(1.0, POLE_GAP * speeds[-1])
    slowest = min(speeds[count], top) if count < len(speeds) else usual
    is_blind = count > counts[is_scattered].max(initial=0)
    return Span(Band(_BELOW_SLOWEST * slowest, top), poles[np.abs(poles) > speeds[count - 1]], bool(is_blind))


def written_gap(expected: Side, found: Side, span: Span, rounding: float = EPS) -> Gap:
    """`rounding` is the relative error of the file's numbers.

    With an operating point, `found` has a last input for its constants. A circuit is also compared under load.
    """
    affordable = min(side.response.affordable_points for side in (expected, found))
    grid = _sweep(span.poles, span.band, int(np.clip(_SHARE_OF_POINTS * affordable, _FEWEST_POINTS, _MOST_POINTS)))
    mine = expected.at(grid)
    grid, mine = grid[np.isfinite(mine.uncertainty)], Samples(*(each[np.isfinite(mine.uncertainty)] for each in mine))
    theirs, scales = found.at(grid), _scales(mine.values, grid >= span.band.low / _BELOW_SLOWEST)
    explained, least = MATRIX_ROUNDINGS * rounding / EPS * mine.sensitivity, max(WRITTEN_GAP, _CANCELLATION * rounding)
    allowed = np.clip(explained / np.linalg.norm(scales, axis=(1, 2)), least, WORST_WRITTEN_GAP)
    point, ports = expected.model.operating_point, expected.model.ports

    def gaps() -> tuple[Array, Array, Array]:
        errors = largest_singular_values(mine.values - theirs.values[:, :, : expected.model.inputs])
        shares = _shares(mine.values, theirs.values, scales, point)
        under_load = _loaded_excess(mine.values, theirs.values, explained, ports) if ports else 0.0
        return errors, shares, np.maximum(shares / allowed, under_load)

    errors, shares, ratios = gaps()
    is_visible = np.maximum(shares / least, ratios) > _NEGLIGIBLE
    if (doubtful := np.flatnonzero(is_visible & (10 * (mine.uncertainty + theirs.uncertainty) > errors))).size:
        for side, samples in ((expected, mine), (found, theirs)):
            refined = side.at(grid[doubtful], EPS * scales.min(), insist=True)
            samples.values[doubtful[np.isfinite(refined.uncertainty)]] = refined.values[
                np.isfinite(refined.uncertainty)
            ]
        errors, shares, ratios = gaps()
    # The least shift of a sharp peak changes the response there, so only its flanks decide.
    ratios[_is_on_peak(grid, span.poles, RESONANCE_WINDOW, RESONANCE_WINDOW / 2)] = 0.0
    return Gap(float(errors.max()), float(shares.max()), float(ratios.max()), float(grid[ratios.argmax()]))


def _sweep(poles: Array, band: Band, count: int) -> Array:
    """At most about `count` frequencies. Half of them are the sharpest peaks, which rounding moves most."""
    upper = poles[poles.imag > 0]
    peaks = upper.imag[np.argsort(np.abs(upper.real) / np.abs(upper), kind="stable")]
    grid = band_sweep(poles if poles.size else np.array([-band.low or -1.0]), band, True, RESONANCE_WINDOW)
    grid = grid[np.isfinite(grid) & ~_is_on_peak(grid, poles, RESONANCE_WINDOW, RESONANCE_WINDOW / 2)]
    peaks = peaks[band.contains(peaks) & ~_is_on_peak(peaks, poles, UNDAMPED, RESONANCE_WINDOW / 2)][: count // 2]
    return np.union1d(grid[np.linspace(0, len(grid) - 1, count - len(peaks)).round().astype(int)], peaks)


def _is_on_peak(frequencies: Array, poles: Array, damping: float, width: float) -> Array:
    """Whether each lies within this relative width of a pole with less than this damping ratio."""
    sharp = np.abs(poles.imag[np.abs(poles.real) < damping * np.abs(poles.imag)])
    return np.asarray((np.abs(frequencies[:, None] - sharp) < width * sharp).any(axis=1))


def _scales(values: Array, is_regular: Array) -> Array:
    """For each entry, its own size or, if larger, the peak that its output and its input have elsewhere."""
    peaks = np.abs(values[is_regular] if is_regular.any() else values).max(axis=0)
    columns = peaks.max(axis=0)
    rows = (peaks / np.where(columns, columns, 1)).max(axis=1)
    floors = np.outer(rows, columns)
    return np.maximum(np.abs(values), np.where(floors, floors, peaks.max() or 1.0))


def _shares(expected: Array, found: Array, scales: Array, point: OperatingPoint | None) -> Array:
    if point:
        constants, sizes = (
            point.outputs - expected @ point.inputs,
            np.abs(point.outputs) + scales @ np.abs(point.inputs),
        )
        expected, scales = np.dstack([expected, constants]), np.dstack([scales, np.where(sizes, sizes, 1.0)])
    return np.asarray((np.abs(expected - found) / scales).max(axis=(1, 2)))


def _loaded_excess(expected: Array, found: Array, explained: Array, ports: Ports) -> Array:
    """The change of the scattering matrix at the usual loads, over what is allowed."""
    ratios = []
    for ohms in USUAL_LOADS:
        mixed, before, after = Mixing.between(ports, loaded(ports, ohms)).linearized(expected)
        before, after, change, gain = (
            np.linalg.norm(each, axis=(1, 2))
            for each in (before, after, before @ (found[:, :, : len(ports.kinds)] - expected) @ after, mixed)
        )
        ratios.append(change / np.maximum(NOTICEABLE * np.maximum(gain, 1) ** 2, before * explained * after))
    return np.nan_to_num(np.max(ratios, axis=0))
