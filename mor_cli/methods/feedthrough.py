"""Choosing the constant that minimizes an H∞ error."""

import numpy as np

from mor_cli.analysis.norms import hinf_peaks
from mor_cli.analysis.peaks import largest_singular_values, sweep_frequencies
from mor_cli.balancing.schur_model import SchurModel
from mor_cli.linalg.arrays import Array

_EXCHANGES = 4


def best_constant(error: SchurModel) -> tuple[Array, float]:
    """Δ that minimizes ‖error − Δ‖∞, and that norm as a refined sweep measures it.

    The problem is convex. It is solved on a set of frequencies, to which each round adds the true peaks.
    """
    frequencies = np.append(sweep_frequencies(error.warped_poles, error.is_real), [0.0, np.inf])
    peaks = hinf_peaks(error, False)
    best = shift = np.zeros(error.system.D.shape, float if error.is_real else complex)
    scale = lowest = peaks[0].gain
    samples = error.response(frequencies)
    for exchange in range(_EXCHANGES if scale else 0):
        samples = np.concatenate([samples, error.response(np.array([peak.frequency for peak in peaks]))])
        for softness in (3e-2, 3e-3, 3e-4, 3e-5, 3e-6)[2 * bool(exchange) :]:
            shift = scale * _soft_minimax(samples / scale, shift / scale, softness)
        peaks = hinf_peaks(error.shifted(-shift), False)
        if peaks[0].gain < lowest:
            best, lowest = shift, peaks[0].gain
        if peaks[0].gain <= largest_singular_values(samples - shift).max() * (1 + 1e-5):
            break
    return best, lowest


def _soft_minimax(samples: Array, start: Array, softness: float) -> Array:
    """Minimize softness·log Σ exp(σ/softness) over all singular values σ of all samples − Δ, by L-BFGS."""
    from scipy.optimize import minimize

    gains = largest_singular_values(samples - start)
    contenders = samples[gains > gains.max() - max(100 * softness, 0.03)]

    def objective(step: Array) -> tuple[float, Array]:
        shift = start + softness * step.view(start.dtype).reshape(start.shape)
        left, values, right = np.linalg.svd(contenders - shift, full_matrices=False)
        weights = np.exp((values - values.max()) / softness)
        gradient = -((left * weights[:, None]) @ right).sum(axis=0) / weights.sum()
        gradient = np.ascontiguousarray(gradient.real if np.isrealobj(start) else gradient)
        return (values.max() - gains.max()) / softness + np.log(weights.sum()), gradient.view(float).ravel()

    origin = np.zeros(start.size, start.dtype).view(float)
    found = minimize(
        objective, origin, jac=True, method="L-BFGS-B", options={"maxfun": 80, "ftol": 1e-4, "gtol": 1e-5}
    )
    shift = start + softness * found.x.view(start.dtype).reshape(start.shape)
    return shift if largest_singular_values(samples - shift).max() < gains.max() + 5 * softness else start
