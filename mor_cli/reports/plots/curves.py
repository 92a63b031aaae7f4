"""Frequency and step responses on grids fit for drawing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from mor_cli.analysis.lifted import lifted_gains
from mor_cli.analysis.peaks import largest_singular_values, sweep_frequencies, to_radians
from mor_cli.linalg.arrays import Array
from mor_cli.models.schur_model import SchurModel, boundary_points
from mor_cli.pipeline.reducers.base import SplitModel
from mor_cli.splitting.parts import Parts
from mor_cli.splitting.periodic.parts import PeriodicParts
from mor_cli.verification.periodic import causal_part

_STEP_SAMPLES = 1200


@dataclass(frozen=True)
class Curves:
    """`gains` and `steps` start with the full model's; `errors` has one curve for each reduced model.

    Gains are the largest singular value. Steps are those of the stable proper parts, indexed [time, output, input].
    """

    frequencies: Array
    gains: list[Array]
    errors: list[Array]
    times: Array
    steps: list[Array]


def curves(full: SplitModel, reduced: Sequence[SplitModel], peak: float | None) -> Curves:
    """`peak`, in rad/s, is put on the frequency grid."""
    if isinstance(full, Parts):
        return _time_invariant(full, [parts for parts in reduced if isinstance(parts, Parts)], peak)
    return _periodic(full, [parts for parts in reduced if isinstance(parts, PeriodicParts)])


def _time_invariant(full: Parts, reduced: Sequence[Parts], peak: float | None) -> Curves:
    dt, models = full.model.dt, [full, *reduced]
    # The poles of the leading balanced states are the ones that shape the response.
    root = full.stable.square_root
    leading = min(root.rank, int(np.count_nonzero(root.values > 1e-6 * root.values.max(initial=0.0))), 300)
    dominant = SchurModel.of(full.stable.balanced(leading), bool(dt))
    speeds = np.abs(np.concatenate([dominant.warped_poles, *(parts.stable.warped_poles for parts in reduced)]))
    marks = [np.tan(abs(peak * dt) / 2) if dt else abs(peak)] if peak else []
    low, high = np.array([speeds.min() / 10, speeds.max() * 10] if speeds.size else [0.1, 10.0])
    grid = np.geomspace(min([low, *marks, 0.05 if dt else low]), 200.0 if dt else max([high, *marks]), 500)
    resonances = np.abs(sweep_frequencies(full.stable.warped_poles, full.model.is_real))
    grid = np.unique(np.concatenate([grid, marks, resonances[(resonances > grid[0]) & (resonances < grid[-1])]]))
    gains, errors = np.zeros((len(models), len(grid))), np.zeros((len(reduced), len(grid)))
    for sign in (1,) if all(parts.model.is_real for parts in models) else (1, -1):
        points = boundary_points(sign * grid, bool(dt))
        stable = [parts.stable.at(points) for parts in models]
        whole = [values + parts.retained_at(points)[0] for values, parts in zip(stable, models)]
        gains = np.maximum(gains, [largest_singular_values(values) for values in whole])
        errors = np.maximum(errors, [largest_singular_values(stable[0] - values) for values in stable[1:]])
    interval = _step_interval(SchurModel.of(full.stable.balanced(min(leading, 12)), bool(dt)), dominant)
    count = min(_STEP_SAMPLES, max(30, round(interval * _STEP_SAMPLES))) if dt else _STEP_SAMPLES
    interval = np.ceil(interval) if dt else interval
    steps = [_step_response(parts.stable, interval, count) for parts in models]
    return Curves(to_radians(grid, dt), list(gains), list(errors), np.arange(count) * interval * (abs(dt) or 1), steps)


def _step_interval(leading: SchurModel, fallback: SchurModel) -> float:
    """A step that shows the largest part of the transient settle, or else its first few dozen oscillations."""
    model = leading if leading.is_stable and leading.order else fallback
    if not model.order:
        return 1 / _STEP_SAMPLES
    poles = np.log(np.where(np.abs(model.poles) > 1e-3, model.poles, 1e-3)) if model.discrete else model.poles
    weights = model.transient_sizes()
    poles, strongest = poles[weights >= 0.05 * weights.max()], poles[weights.argmax()]
    horizon = min(5 / np.abs(poles.real).min(), 150 / abs(strongest))
    return float(horizon) / _STEP_SAMPLES


def _step_response(model: SchurModel, interval: float, count: int) -> Array:
    """y(t) = G(0) − C e^{At} x_∞, with x_∞ the steady state."""
    A, B, C, D = model.system
    steady = np.linalg.solve(float(model.discrete) * np.eye(len(A)) - A, B)
    advance = np.linalg.matrix_power(A, int(interval)) if model.discrete else la.expm(A * interval) if len(A) else A
    remaining, outputs = steady, []
    for _ in range(count):
        outputs.append(D + C @ (steady - remaining))
        remaining = advance @ remaining
    return np.array(outputs)


def _periodic(full: PeriodicParts, reduced: Sequence[PeriodicParts]) -> Curves:
    models, period = [causal_part(parts) for parts in (full, *reduced)], full.model.period
    angles = np.linspace(0 if full.model.is_real else -np.pi, np.pi, 200 if period <= 20 else 24)
    grid = np.tan(angles / 2)
    gains = [lifted_gains(steps, grid, 12)[0] for steps in models]
    errors = [lifted_gains(models[0].minus(steps), grid, 12)[0] for steps in models[1:]]
    slowest = np.clip(np.abs(full.stable.multipliers).max(initial=0.0), 1e-3, 1 - 1e-9)
    laps = int(np.clip(-5 / np.log(slowest), 3, max(3, 400 // period)))
    unit_steps = np.repeat(np.eye(full.model.inputs)[None], period, axis=0)
    responses = []
    for steps in models:
        state, outputs = np.zeros((steps[0].order, full.model.inputs)), []
        for _ in range(laps):
            lap, state = steps.simulate(state, unit_steps)
            outputs.append(lap)
        responses.append(np.concatenate(outputs))
    dt = abs(full.model.dt)
    return Curves(angles / period / dt, gains, errors, np.arange(laps * period) * dt, responses)
