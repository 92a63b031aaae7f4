"""Choosing the constant that minimizes an H∞ error."""

import numpy as np

from mor_cli.linalg.arrays import Array, largest_singular_values
from mor_cli.response.norms import hinf_peaks
from mor_cli.response.peaks import Peak, sweep_frequencies
from mor_cli.response.schur_model import SchurModel

# So many times, the true peaks join the frequencies and the problem is solved again.
_EXCHANGES = 4
# The maximum is smoothed by each of these shares of itself in turn; later exchanges start from the third.
_SOFTNESSES = (3e-2, 3e-3, 3e-4, 3e-5, 3e-6)
# With more entries than this, D converges slowly and gains nothing from the last digits.
_FEW_ENTRIES = 4
# The exchanges end when the true peak is within this share of that on the frequencies, for few entries and for many.
_FINE, _COARSE = 1e-5, 1e-3
# The softness and the evaluations that are enough to rank candidates.
_ROUGH_SOFTNESS, _ROUGH_EVALUATIONS = 1e-2, 15
# A sample takes part if it is within so many softnesses of the largest, or within this much of it.
_CONTENDING_SOFTNESSES, _CONTENDING_GAP = 100, 0.03
# A step that raises the largest of all samples by so many softnesses has left those that took part, and is undone.
_OVERSHOOT = 5
# L-BFGS stops at this relative gain or this gradient.
_STOPPING = {"ftol": 1e-4, "gtol": 1e-5}


def best_constant(error: SchurModel, peaks: list[Peak]) -> Array:
    """Δ that minimizes ‖error − Δ‖∞, as a refined sweep measures it; zero if none is better. `peaks` are for Δ = 0.

    The problem is convex. It is solved on a set of frequencies, to which each round adds the true peaks.
    """
    samples, best = _start(error)
    shift, scale, lowest = best, peaks[0].gain, peaks[0].gain
    softnesses, accuracy = (_SOFTNESSES, _FINE) if shift.size <= _FEW_ENTRIES else (_SOFTNESSES[:3], _COARSE)
    for exchange in range(_EXCHANGES if scale else 0):
        samples = np.concatenate([samples, error.response(np.array([peak.frequency for peak in peaks]))])
        for softness in softnesses[2:] if exchange else softnesses:
            shift = scale * _soft_minimax(samples / scale, shift / scale, softness)
        peaks = hinf_peaks(error.shifted(-shift), False)
        if peaks[0].gain < lowest:
            best, lowest = shift, peaks[0].gain
        if peaks[0].gain <= largest_singular_values(samples - shift).max() * (1 + accuracy):
            break
    return best


def rough_minimum(error: SchurModel) -> float:
    """About the least that ‖error − Δ‖∞ can be: enough to rank candidates."""
    samples, shift = _start(error)
    scale = largest_singular_values(samples).max() or 1.0
    shift = scale * _soft_minimax(samples / scale, shift, _ROUGH_SOFTNESS, _ROUGH_EVALUATIONS)
    return float(largest_singular_values(samples - shift).max())


def _start(error: SchurModel) -> tuple[Array, Array]:
    frequencies = np.append(sweep_frequencies(error.warped_poles, error.is_real), [0.0, np.inf])
    return error.response(frequencies), np.zeros(error.system.D.shape, float if error.is_real else complex)


def _soft_minimax(samples: Array, start: Array, softness: float, evaluations: int = 50) -> Array:
    """Minimize softness·log Σ exp(σ/softness) over all singular values σ of all samples − Δ, by L-BFGS."""
    from scipy.optimize import minimize

    gains = largest_singular_values(samples - start)
    contenders = samples[gains > gains.max() - max(_CONTENDING_SOFTNESSES * softness, _CONTENDING_GAP)]

    def objective(step: Array) -> tuple[float, Array]:
        shift = start + softness * step.view(start.dtype).reshape(start.shape)
        left, values, right = np.linalg.svd(contenders - shift, full_matrices=False)
        weights = np.exp((values - values.max()) / softness)
        gradient = -((left * weights[:, None]) @ right).sum(axis=0) / weights.sum()
        gradient = np.ascontiguousarray(gradient.real if np.isrealobj(start) else gradient)
        return (values.max() - gains.max()) / softness + np.log(weights.sum()), gradient.view(float).ravel()

    origin = np.zeros(start.size, start.dtype).view(float)
    found = minimize(objective, origin, jac=True, method="L-BFGS-B", options={"maxfun": evaluations, **_STOPPING})
    shift = start + softness * found.x.view(start.dtype).reshape(start.shape)
    return shift if largest_singular_values(samples - shift).max() < gains.max() + _OVERSHOOT * softness else start
