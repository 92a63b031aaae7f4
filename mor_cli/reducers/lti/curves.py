"""The curves of a time-invariant model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from mor_cli.judge.base import Objective
from mor_cli.linalg.arrays import Array, largest_singular_values, norm
from mor_cli.models.realization import Realization
from mor_cli.reducers.curves import columns, strongest_channels
from mor_cli.reports.drawings import Curves, Detail, Trace
from mor_cli.response.parts import Parts
from mor_cli.response.peaks import to_radians, to_warped
from mor_cli.response.poles import boundary_points
from mor_cli.response.schur_model import SchurModel

# Balanced states below this share of the first, or beyond this many, leave no mark on a picture of the response.
_VISIBLE, _MOST_VISIBLE_STATES = 1e-6, 300
# As warped frequencies: the latest start of a discrete model's axis, and its end just below the Nyquist frequency.
_DISCRETE_RANGE = (0.05, 200.0)
# A mark or a slow pole of a result may stretch the axis by this factor at either end.
_MOST_STRETCH = 1e3
# A kept pole shapes the axis if it lies so many times its rounding away from zero.
_CLEAR_OF_NOISE = 1e3
# The tip of a resonance is drawn if its frequency is so many times its rate of decay.
_SHARP = 5
# The length of a step response follows so many balanced states, and their modes above this share of the largest.
_LEADING_STATES, _VISIBLE_TRANSIENT = 12, 0.05
# It ends after so many time constants of decay or of growth, or so many radians of the strongest mode.
_SETTLING_TIMES, _GROWTH_TIMES, _MOST_RADIANS = 5, 3, 150
# In discrete time it has at least so many samples, and a pole nearer to zero than this counts as lying there.
_FEWEST_SAMPLES, _DEADBEAT = 30, 1e-3


def time_invariant_curves(
    full: Parts, reduced: Sequence[Parts], objectives: Sequence[Objective | None], detail: Detail
) -> Curves:
    """The frequency and step responses of a model and its results, with their errors.

    The full model's frequency response costs O(n²) a point. Its step response is that of its visible balanced states.
    """
    dt, values = full.model.dt, full.stable.square_root.values
    visible = int(np.count_nonzero(values > _VISIBLE * values.max(initial=0.0)))
    visible = min(full.stable.square_root.rank, visible, _MOST_VISIBLE_STATES)
    dominant = SchurModel.of(full.stable.balanced(visible), bool(dt))
    # Coprime factors move the unstable poles too, so only the whole models can be compared.
    is_whole = bool(full.kept_order) and any(each and each.moves_kept_poles for each in objectives)

    # A reduced model may have a slow pole of its own, and then its error changes below that.
    slowest = min((np.abs(parts.stable.warped_poles).min(initial=np.inf) for parts in reduced), default=np.inf)
    grid = _frequencies(full, dominant, detail, slowest / 10)
    is_real = all(parts.model.is_real for parts in (full, *reduced))
    sides = np.append(grid, [] if is_real else -grid)
    points = boundary_points(sides, bool(dt))
    stable = full.stable.at(points)
    whole = stable + full.retained_at(points)[0]
    channels = strongest_channels(stable if full.stable.order else whole, detail.channels)
    duration = _duration(SchurModel.of(full.stable.balanced(min(visible, _LEADING_STATES)), bool(dt)), dominant)
    if is_whole and (growth := _rates(full.kept).real.max()) > 0:
        duration = min(duration, _GROWTH_TIMES / growth)
    count = min(detail.times, max(_FEWEST_SAMPLES, round(duration))) if dt else detail.times
    interval = np.ceil(duration / count) if dt else duration / count

    def larger_side(gains: Array) -> Array:
        return gains.reshape(-1, len(grid)).max(axis=0)

    def trace(parts: Parts, response: Array, system: Realization) -> Trace:
        steps = _step_response(system.plus(parts.kept.system) if is_whole else system, bool(dt), interval, count)
        return Trace(
            larger_side(largest_singular_values(response)),
            columns(response[: len(grid)], channels),
            columns(steps.real, channels),
            np.append(parts.stable.poles, parts.kept.poles),
        )

    def reduced_trace(parts: Parts, objective: Objective | None) -> Trace:
        """A result's curves, with its error and the goal's."""
        own_stable = parts.stable.at(points)
        own_whole = own_stable + parts.retained_at(points)[0]
        error = largest_singular_values(whole - own_whole if is_whole else stable - own_stable)
        goal_error = objective.curve(parts, sides) if objective and objective.kind != "band" else None
        return replace(
            trace(parts, own_whole, parts.stable.system),
            error=larger_side(error),
            goal_error=None if goal_error is None else larger_side(goal_error),
        )

    return Curves(
        to_radians(grid, dt),
        np.arange(count) * interval * (abs(dt) or 1),
        channels,
        trace(full, whole, dominant.system),
        list(map(reduced_trace, reduced, objectives)),
        steps_are_partial=bool(full.infinite.polynomial.order or (full.kept_order and not is_whole)),
    )


def _frequencies(full: Parts, dominant: SchurModel, detail: Detail, latest_start: float) -> Array:
    """Warped frequencies: an even grid a decade beyond the poles that matter, and the tip of each resonance."""
    dt, kept = full.model.dt, full.kept.warped_poles
    speeds = np.abs(
        np.append(dominant.warped_poles, kept[np.abs(kept) > max(_CLEAR_OF_NOISE * full.boundary.noise, full.scatter)])
    )
    speeds = speeds[(speeds > 0) & np.isfinite(speeds)]
    low, high = (speeds.min() / 10, speeds.max() * 10) if speeds.size else (0.1, 10.0)
    marks = to_warped(np.abs(np.array(detail.marks, float)), dt)
    # The peak of a flat error can lie anywhere, and must not stretch the axis without end.
    marks = marks[(marks > low / _MOST_STRETCH) & (marks < high * _MOST_STRETCH)]
    low, high = min([low, max(latest_start, low / _MOST_STRETCH), *marks]), max([high, *marks])
    if dt:
        low, high = min(low, _DISCRETE_RANGE[0]), _DISCRETE_RANGE[1]
    poles = dominant.warped_poles
    poles = poles[np.abs(poles.imag) > _SHARP * np.abs(poles.real)]
    tips = np.unique(np.abs(poles.imag))[: detail.frequencies // 3]
    grid = np.unique(np.concatenate([np.geomspace(low, high, detail.frequencies - len(tips)), marks, tips]))
    return grid[grid <= high]


def _rates(model: SchurModel) -> Array:
    """The poles in continuous time, with a sample as the unit."""
    return np.log(np.where(np.abs(model.poles) > _DEADBEAT, model.poles, _DEADBEAT)) if model.discrete else model.poles


def _duration(leading: SchurModel, fallback: SchurModel) -> float:
    """Long enough for the largest part of the transient to settle, or else for a few dozen oscillations."""
    model = leading if leading.is_stable and leading.order else fallback
    if not model.order:
        return 1.0
    rates = _rates(model)
    weights = model.transient_sizes()
    strongest = rates[weights.argmax()]
    rates = rates[weights >= _VISIBLE_TRANSIENT * weights.max()]
    return float(min(_SETTLING_TIMES / np.abs(rates.real).min(), _MOST_RADIANS / abs(strongest)))


def _step_response(system: Realization, discrete: bool, interval: float, count: int) -> Array:
    """The step response, indexed [time, output, input]. O(n³) once, and O(n²) for each time and input.

    The input is held as further states, so one matrix advances both: exp(h·[A B; 0 0]), or a power of [A B; 0 I].
    """
    A, B, C, D = system
    order, inputs = B.shape
    size = norm(B) / (norm(A) or 1.0) or 1.0
    hold = np.eye(inputs) if discrete else np.zeros((inputs, inputs))
    held = np.block([[A, B / size], [np.zeros((inputs, order)), hold]])
    advance = np.linalg.matrix_power(held, int(interval)) if discrete else la.expm(held * interval)
    state, outputs = np.zeros(B.shape), []
    for _ in range(count):
        outputs.append(D + C @ state)
        state = advance[:order, :order] @ state + size * advance[:order, order:]
    return np.array(outputs)
