"""The gap between a model and the file that it was written to, by direct solves with both."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mor_cli.analysis.peaks import Band, band_sweep
from mor_cli.judge.base import USUAL_LOADS
from mor_cli.linalg.arrays import EPS, Array, largest_singular_values
from mor_cli.models.port_conversion import Mixing, loaded
from mor_cli.models.ports import Ports
from mor_cli.models.systems import OperatingPoint, StateSpace
from mor_cli.response.direct import DirectResponse
from mor_cli.response.protocol import Samples
from mor_cli.tolerances import (
    MATRIX_ROUNDINGS,
    NOTICEABLE,
    POLE_GAP,
    PRINTED_DIGITS,
    RESONANCE_WINDOW,
    UNDAMPED,
    WORST_WRITTEN_GAP,
    WRITTEN_GAP,
)

# Of the points that a reduction's own check could afford, this share is taken, and at least so many.
_SHARE_OF_POINTS, _FEWEST_POINTS = 1 / 16, 12
# So many of the slowest poles may be integrators that rounding has scattered. Beside any, the sweep starts at this
# share of the slowest true pole.
_MOST_INTEGRATORS, _BELOW_SLOWEST = 12, 0.1
# A gap below this share of what is allowed is not worth solving for in extended precision.
_NEGLIGIBLE = 1e-3


class Side:
    """A model, and the value of its variable at each frequency in rad/s."""

    def __init__(self, model: StateSpace, variable: Callable[[Array], Array]) -> None:
        self.model, self._variable = model, variable

    @cached_property
    def response(self) -> DirectResponse:
        return DirectResponse(self.model)

    def at(self, frequencies: Array, tolerance: float = 1e300) -> Samples:
        return self.response.at(self._variable(frequencies), tolerance)


class Gap(NamedTuple):
    """`error` is the peak of ‖G − G_file‖. `share` is the worst entry's gap over that signal's own gain."""

    error: float
    share: float
    # The same over what is allowed, where that is largest. Above 1, the file is not the model.
    excess: float
    frequency: float
    # Below this frequency the file has too few digits to hold the model, whose poles there were taken for integrators.
    blind_below: float = 0.0


def written_gap(expected: Side, found: Side, poles: Array, top: float, rounding: float = EPS) -> Gap:
    """On a sweep up to `top`, through the `poles` in s. `rounding` is the relative error of the file's numbers.

    With an operating point, `found` has a last input for its constants. A circuit is also compared under load.
    """
    affordable = min(side.response.affordable_points for side in (expected, found))
    slowest, has_integrators, is_blind = _slowest_pole(expected, poles, top, rounding)
    band = Band(_BELOW_SLOWEST * slowest * has_integrators, top)
    poles = poles[np.abs(poles) >= slowest]
    grid = _sweep(poles, band, max(_FEWEST_POINTS, int(_SHARE_OF_POINTS * affordable)))
    mine = expected.at(grid)
    grid, mine = grid[np.isfinite(mine.uncertainty)], Samples(*(each[np.isfinite(mine.uncertainty)] for each in mine))
    theirs, scales = found.at(grid), _scales(mine.values, grid >= min(slowest, top / 2))
    explained = MATRIX_ROUNDINGS * rounding / EPS * mine.sensitivity
    point, ports = expected.model.operating_point, expected.model.ports

    def excesses() -> tuple[Array, Array]:
        shares = _shares(mine.values, theirs.values, scales, point)
        ratios = shares / np.clip(explained / np.linalg.norm(scales, axis=(1, 2)), WRITTEN_GAP, WORST_WRITTEN_GAP)
        return shares, np.fmax(
            ratios, _loaded_excess(mine.values, theirs.values, explained, ports)
        ) if ports else ratios

    if (doubtful := excesses()[1] > _NEGLIGIBLE * rounding / EPS).any():
        for side, samples in ((expected, mine), (found, theirs)):
            refined = side.at(grid[doubtful], EPS * scales.min())
            is_better = np.isfinite(refined.uncertainty)
            samples.values[np.flatnonzero(doubtful)[is_better]] = refined.values[is_better]
    shares, ratios = excesses()
    # The least shift of a sharp peak changes the response there, so only its flanks decide.
    ratios[_is_on_peak(grid, poles, RESONANCE_WINDOW, RESONANCE_WINDOW / 2)] = 0.0
    errors = largest_singular_values(mine.values - theirs.values[:, :, : expected.model.inputs])
    return Gap(
        float(errors.max()), float(shares.max()), float(ratios.max()), float(grid[ratios.argmax()]), band.low * is_blind
    )


def _slowest_pole(side: Side, poles: Array, top: float, rounding: float) -> tuple[float, bool, bool]:
    """The speed of the slowest true pole; whether there are integrators; and whether only the file makes them so.

    Rounding decides the response beside an integrator. With few digits, a slow group that stands apart counts too.
    """
    speeds = np.unique(np.append(0, np.abs(poles)))[: _MOST_INTEGRATORS + 1]
    samples = side.at(np.minimum(speeds / 2, top))
    gains = np.linalg.norm(samples.values, axis=(1, 2))
    doubts = samples.normwise / np.maximum(gains, gains[-1] or 1e-300)
    stands_apart = np.append(speeds[1:] >= POLE_GAP * speeds[:-1], False) & (speeds > 0) & (rounding > EPS)
    is_undecided = ~(MATRIX_ROUNDINGS * doubts < 1)
    is_integrator = is_undecided | (stands_apart & (PRINTED_DIGITS / EPS * doubts > 1))
    count = np.flatnonzero(is_integrator).max(initial=0) if is_integrator[0] or stands_apart.any() else 0
    usual = top / 100 if np.isfinite(top) else max(1.0, POLE_GAP * speeds[-1])
    slowest = min(speeds[count + 1], top) if count + 1 < len(speeds) else usual
    return float(slowest), bool(count or is_integrator[0]), bool(count and not is_undecided[count])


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
