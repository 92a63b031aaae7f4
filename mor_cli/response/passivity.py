"""Where the Hermitian part G + Gᴴ of a stable square model is least."""

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.response.norms import real_part_crossings
from mor_cli.response.peaks import Peak, find_peaks, sweep_frequencies
from mor_cli.response.schur_model import SchurModel


def least_hermitian_values(values: Array) -> Array:
    """For each matrix G of a stack, the least eigenvalue of (G + Gᴴ)/2."""
    return np.linalg.eigvalsh(values + values.conj().transpose(0, 2, 1))[:, 0] / 2


def passivity_excess(values: Array, scattering: bool) -> Array:
    """For each matrix, how far its gain is above 1, or its Hermitian part below 0. Negative where it is passive."""
    if not scattering:
        return -least_hermitian_values(values)
    return np.sqrt(np.abs(np.linalg.eigvalsh(values.conj().transpose(0, 2, 1) @ values)[:, -1])) - 1


def nearest_passive(values: Array, scattering: bool) -> Array:
    """Each matrix with its singular values cut down to 1, or with its Hermitian part made semidefinite."""
    if scattering:
        left, gains, right = np.linalg.svd(values)
        return left * np.minimum(gains, 1)[:, None] @ right
    parts, vectors = np.linalg.eigh((values + values.conj().transpose(0, 2, 1)) / 2)
    return values - vectors * np.minimum(parts, 0)[:, None] @ vectors.conj().transpose(0, 2, 1)


def lowest_real_part(model: SchurModel, tolerance: float) -> Peak:
    """The least eigenvalue of (G + Gᴴ)/2 that is found, and its warped frequency. Below −tolerance none is missed.

    It can pass that level only between two crossings of the Hamiltonian test, so the search starts from those. O(n³).
    """
    balanced = model.balanced(model.square_root.rank)
    balanced = balanced.to_continuous() if model.discrete else balanced
    crossings = real_part_crossings(balanced, -tolerance, model.warped_poles)
    grid = np.append(crossings, sweep_frequencies(model.warped_poles, model.is_real))

    def real_part(frequencies: Array) -> Array:
        return least_hermitian_values(model.response(frequencies))

    ceiling = float(real_part(grid).max()) + tolerance
    lowest = find_peaks(lambda frequencies: ceiling - real_part(frequencies), grid, model.is_real)[0].frequency
    return Peak(float(real_part(np.array([lowest]))[0]), lowest)
