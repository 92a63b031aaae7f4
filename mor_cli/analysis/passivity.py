"""Where the Hermitian part G + Gᴴ of a stable square model is least."""

import numpy as np

from mor_cli.analysis.peaks import Peak, find_peaks, sweep_frequencies
from mor_cli.linalg.arrays import EPS, Array, adjoint
from mor_cli.models.schur_model import SchurModel


def least_hermitian_values(values: Array) -> Array:
    return np.linalg.eigvalsh(values + values.conj().transpose(0, 2, 1))[:, 0] / 2


def passivity_excess(values: Array, scattering: bool) -> Array:
    """For each matrix, how far its gain is above 1, or its Hermitian part below 0. Negative where it is passive."""
    if not scattering:
        return -least_hermitian_values(values)
    return np.sqrt(np.abs(np.linalg.eigvalsh(values.conj().transpose(0, 2, 1) @ values)[:, -1])) - 1


def nearest_passive(values: Array, scattering: bool) -> Array:
    if scattering:
        left, gains, right = np.linalg.svd(values)
        return left * np.minimum(gains, 1)[:, None] @ right
    parts, vectors = np.linalg.eigh((values + values.conj().transpose(0, 2, 1)) / 2)
    return values - vectors * np.minimum(parts, 0)[:, None] @ vectors.conj().transpose(0, 2, 1)


def lowest_real_part(model: SchurModel, tolerance: float) -> Peak:
    """The least eigenvalue of (G + Gᴴ)/2 that is found, and its warped frequency. Below −tolerance none is missed.

    An eigenvalue can cross −tolerance only at a zero of G + G~ + 2·tolerance, and those are the eigenvalues of a
    Hamiltonian pencil. It is solved by shift and invert, which needs no inverse of D + Dᴴ. O(n³).
    """
    A, B, C, D = balanced = model.balanced(model.square_root.rank)
    A, B, C, D = balanced.to_continuous() if model.discrete else balanced
    pencil = np.block(
        [
            [A, 0 * A, B],
            [0 * A, -adjoint(A), -adjoint(C)],
            [C, adjoint(B), D + adjoint(D) + 2 * tolerance * np.eye(len(D))],
        ]
    )
    mass, speeds = np.diag(1.0 * (np.arange(len(pencil)) < 2 * len(A))), np.abs(model.warped_poles)
    crossings = [np.zeros(1)]
    # A shift resolves the eigenvalues within about six decades of it.
    decades = np.log10(speeds.max() / speeds.min()) if speeds.size else 0
    for shift in np.geomspace(speeds.min(), speeds.max(), int(decades // 6) + 3)[1:-1] * 1.0137 if len(A) else ():
        inverses = np.linalg.eigvals(np.linalg.solve(pencil - shift * mass, mass))
        crossings.append((shift + 1 / inverses[np.abs(inverses) > EPS / shift]).imag)
    found = np.unique(np.abs(np.concatenate(crossings)) if model.is_real else np.concatenate(crossings))
    grid = np.concatenate(
        [found, (found[1:] + found[:-1]) / 2, 2 * found[[0, -1]], sweep_frequencies(model.warped_poles, model.is_real)]
    )

    def real_part(frequencies: Array) -> Array:
        return least_hermitian_values(model.response(frequencies))

    ceiling = float(real_part(grid).max()) + tolerance
    lowest = find_peaks(lambda frequencies: ceiling - real_part(frequencies), grid, model.is_real)[0].frequency
    return Peak(float(real_part(np.array([lowest]))[0]), lowest)
