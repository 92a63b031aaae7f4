"""The gap between a model and the file that it was written to, by direct solves with both."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mor_cli.judge import confirm
from mor_cli.judge.claims import Basis
from mor_cli.judge.confirm import Side, Solves
from mor_cli.linalg.arrays import EPS, Array
from mor_cli.models.base import OperatingPoint
from mor_cli.models.port_conversion import Mixing, loaded
from mor_cli.models.ports import USUAL_LOADS, Ports, is_scattering
from mor_cli.models.systems import StateSpace
from mor_cli.response.direct import DirectResponse
from mor_cli.response.peaks import Band, band_sweep
from mor_cli.runtime.errors import ReductionError
from mor_cli.tolerances import (
    CLEAR_OF_SCATTER,
    MATRIX_ROUNDINGS,
    NORM_ROUNDING,
    NOTICEABLE,
    POLE_GAP,
    PRINTED_DIGITS,
    RESONANCE_WINDOW,
    TINY,
    UNDAMPED,
    WORST_WRITTEN_GAP,
    WRITTEN_CANCELLATION,
    WRITTEN_GAP,
)

# Of the points that a reduction's own check could afford, this share is taken, within these limits.
_SHARE_OF_POINTS, _FEWEST_POINTS, _MOST_POINTS = 1 / 32, 16, 80
# So many of the slowest poles may be integrators that rounding has scattered. Beside any, the sweep starts at this
# share of the slowest true pole.
_MOST_INTEGRATORS, _BELOW_SLOWEST = 24, 0.1
# A gap below this share of what is allowed is not worth solving for in extended precision.
_NEGLIGIBLE = 1e-3
# A wave is a difference of voltages of the size of the incident one, so below this share of that its digits run out.
_FAINTEST_WAVE = 1e-6
# The first solves are in doubles, however uncertain they are.
_ANY_ACCURACY = 1e300
# Without a true pole, the sweep starts from this share of its top.
_BELOW_THE_TOP = 0.01


class Stored(NamedTuple):
    """A model, and its response at frequencies in rad/s."""

    model: StateSpace
    side: Side

    @classmethod
    def of(cls, model: StateSpace, variable: Callable[[Array], Array]) -> "Stored":
        """`variable` gives the value of the model's own variable, such as s, z or z − 1, at each frequency."""
        return cls(model, Side(DirectResponse(model), variable))


class Gap(NamedTuple):
    """`error` is the peak of ‖G − G_file‖. `share` is the worst entry's gap over that signal's own gain."""

    error: float
    share: float
    # The same over what is allowed, where that is largest. Above 1, the file is not the model.
    excess: float
    frequency: float
    basis: Basis


class Span(NamedTuple):
    """Where a file is compared: within `band`, in rad/s, and most closely around the `poles` in s."""

    band: Band
    poles: Array
    # Whether it starts above poles that only the file's few digits make integrators.
    is_blind: bool = False


def span_of(stored: Stored, poles: Array, top: float, has_few_digits: bool = False) -> Span:
    """The span up to `top` that starts above the integrators, beside which rounding decides the response.

    Integrators are a slow group of poles that stands apart, and where the rounding of the entries could make up the
    whole gain. Rounding scatters m of them by its m-th root, on the scale of the fastest pole. If the model
    `has_few_digits`, a group also counts if its last printed digits could do that.
    """
    speeds = np.sort(np.abs(poles))
    following = np.append(speeds[1:], np.inf)
    # Each candidate group is the slowest `count` poles, up to a gap.
    counts = np.flatnonzero((following > CLEAR_OF_SCATTER * speeds)[:_MOST_INTEGRATORS]) + 1
    edges, next_speeds = speeds[counts - 1], following[counts - 1]
    samples = confirm.evaluate(stored.side, np.minimum(edges / 2, top), _ANY_ACCURACY, insist=False)
    gains = np.maximum(np.linalg.norm(samples.values, axis=(1, 2)), TINY)
    is_near = edges <= NORM_ROUNDING ** (1 / counts) * speeds.max(initial=0.0)
    rounding = MATRIX_ROUNDINGS * np.where(is_near, samples.normwise, samples.sensitivity)
    count = scattered = counts[~(rounding < gains) | (edges == 0)].max(initial=0)
    if has_few_digits:
        stands_apart = (next_speeds >= POLE_GAP * edges) & np.isfinite(next_speeds)
        count = counts[stands_apart & (PRINTED_DIGITS / EPS * samples.sensitivity > gains)].max(initial=scattered)
    if not count:
        return Span(Band(0.0, top), poles)
    if count < len(speeds):
        slowest = min(speeds[count], top)
    else:
        slowest = _BELOW_THE_TOP * top if top < np.inf else max(1.0, POLE_GAP * speeds[-1])
    return Span(Band(_BELOW_SLOWEST * slowest, top), poles[np.abs(poles) > speeds[count - 1]], bool(count > scattered))


def written_gap(expected: Stored, found: Stored, span: Span, rounding: float = EPS) -> Gap:
    """How far the model that was `found` in a file lies from the `expected` one, on a sweep of up to 80 solves.

    `rounding` is the relative error of the file's numbers. Each entry may differ by what MATRIX_ROUNDINGS of those
    would cause, but by at least WRITTEN_GAP and at most WORST_WRITTEN_GAP of its own gain. A circuit is also compared
    under load. With an operating point, `found` has a last input for its constants.
    """
    affordable = min(each.side.response.affordable_points for each in (expected, found))
    grid = _sweep(span.poles, span.band, int(np.clip(_SHARE_OF_POINTS * affordable, _FEWEST_POINTS, _MOST_POINTS)))
    solves = Solves(expected.side, found.side, _ANY_ACCURACY, grid)
    # A pole of the model is no place to compare. One of the file alone is, and its value of zero counts against it.
    solves = solves.restricted(np.isfinite(solves.full.uncertainty))
    if not (grid := solves.places).size:
        raise ReductionError("the model cannot be solved at any frequency, so its file cannot be checked")
    scales = _scales(solves.full.values, grid >= span.band.low / _BELOW_SLOWEST)
    if is_scattering(expected.model.ports):
        scales = np.maximum(scales, _FAINTEST_WAVE)
    explained = MATRIX_ROUNDINGS * rounding / EPS * solves.full.sensitivity
    least = max(WRITTEN_GAP, WRITTEN_CANCELLATION * rounding)
    allowed = np.clip(explained / np.linalg.norm(scales, axis=(1, 2)), least, WORST_WRITTEN_GAP)

    def shares_and_excesses() -> tuple[Array, Array]:
        mine, theirs = solves.full.values, solves.reduced.values
        shares = _shares(mine, theirs, scales, expected.model.operating_point)
        if ports := expected.model.ports:
            return shares, np.maximum(shares / allowed, _loaded_excess(mine, theirs, explained, ports))
        return shares, shares / allowed

    shares, excesses = shares_and_excesses()
    solves.sharpen(np.maximum(shares / least, excesses) > _NEGLIGIBLE, EPS * scales.min())
    shares, excesses = shares_and_excesses()
    # The least shift of a sharp peak changes the response there, so only its flanks decide.
    excesses[_is_on_peak(grid, span.poles, RESONANCE_WINDOW, RESONANCE_WINDOW / 2)] = 0.0
    error = confirm.peak(solves)
    return Gap(error.height, float(shares.max()), float(excesses.max()), float(grid[excesses.argmax()]), error.basis)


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
    """At each frequency, the worst entry's gap over its scale. The file's last input must give y₀ − G u₀."""
    if point:
        constants = point.outputs - expected @ point.inputs
        sizes = np.abs(point.outputs) + scales @ np.abs(point.inputs)
        expected = np.dstack([expected, constants])
        scales = np.dstack([scales, np.where(sizes, sizes, 1.0)])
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
