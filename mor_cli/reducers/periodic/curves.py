"""The curves of a periodic model's stable causal part."""

import math
from collections.abc import Sequence

import numpy as np

from mor_cli.linalg.arrays import Array, largest_singular_values
from mor_cli.reducers.curves import columns, strongest_channels
from mor_cli.reducers.periodic.parts import PeriodicParts
from mor_cli.reducers.periodic.steps import Steps
from mor_cli.reports.drawings import Curves, Detail, Trace

# Each frequency costs two laps of the period, so a long period gets fewer.
_FREQUENCIES_TIMES_STEPS, _FEWEST_FREQUENCIES = 10_000, 40
# The slowest multiplier sets both axes. It is held within this range, so that its logarithm is finite and not zero.
_MULTIPLIER_RANGE = (1e-3, 1 - 1e-9)
# A step response lasts so many time constants of that multiplier, and at least so many periods.
_SETTLING_TIMES, _FEWEST_LAPS = 5, 3


def periodic_curves(full: PeriodicParts, reduced: Sequence[PeriodicParts], detail: Detail) -> Curves:
    """The gain and the error are the RMS of the output, all sidebands together, for a sinusoid at the input."""
    period, dt = full.model.period, abs(full.model.dt)
    slowest = np.clip(np.abs(full.stable.multipliers).max(initial=0.0), *_MULTIPLIER_RANGE)
    count = min(detail.frequencies, max(_FEWEST_FREQUENCIES, _FREQUENCIES_TIMES_STEPS // period))
    angles = np.geomspace(min(-np.log(slowest), 1.0) / period / 10, np.pi, count)
    laps = int(np.clip(-_SETTLING_TIMES / np.log(slowest), _FEWEST_LAPS, max(_FEWEST_LAPS, detail.times // period)))
    stride = math.ceil(laps * period / max(detail.times, 1)) if laps * period > 2 * detail.times else 1

    harmonics = harmonic_response(full.causal, angles)
    sidebands = (0, 1, -1)[:period]
    pairs = strongest_channels(harmonics[:, 0], max(1, detail.channels // len(sidebands)))
    channels = [pair._replace(sideband=sideband) for pair in pairs for sideband in sidebands]

    def rms(values: Array) -> Array:
        return largest_singular_values(values.reshape(len(angles), -1, full.model.inputs))

    def trace(parts: PeriodicParts) -> Trace:
        """The curves of one model, with its error unless it is the full one."""
        own = harmonics if parts is full else harmonic_response(parts.causal, angles)
        return Trace(
            rms(own),
            np.column_stack([own[:, each.sideband, each.output, each.input] for each in channels]),
            columns(_step_response(parts.causal, laps)[::stride].real, channels),
            np.append(parts.stable.multipliers, parts.kept.multipliers).astype(complex),
            error=None if parts is full else rms(harmonics - own),
        )

    times = np.arange(0, laps * period, stride) * dt
    is_partial = any(full.kept.orders) or full.index > 1
    return Curves(angles / dt, times, channels, trace(full), list(map(trace, reduced)), is_partial)


def harmonic_response(steps: Steps, angles: Array) -> Array:
    """H[θ, m, output, input], where u_k = e^{iθk} settles to y_k = Σ_m H_m(θ) e^{i(θ + 2πm/K)k}. O(K·n²) a column."""
    period, inputs = len(steps), steps[0].D.shape[1]
    waves = np.exp(1j * np.outer(np.arange(period), angles))[:, None, :]
    outputs = [steps.respond(np.exp(1j * period * angles), unit[:, None] * waves) / waves for unit in np.eye(inputs)]
    return np.fft.fft(np.array(outputs), axis=1).transpose(3, 1, 2, 0) / period


def _step_response(steps: Steps, laps: int) -> Array:
    inputs = steps[0].D.shape[1]
    state, outputs = np.zeros((steps[0].order, inputs)), []
    for _ in range(laps):
        lap, state = steps.simulate(state, np.repeat(np.eye(inputs)[None], len(steps), axis=0))
        outputs.append(lap)
    return np.concatenate(outputs)
