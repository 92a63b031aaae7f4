"""The Hamiltonian test: every frequency at which a gain, or a real part, crosses a level."""

import numpy as np

from mor_cli.linalg.arrays import EPS, Array, adjoint
from mor_cli.models.realization import Realization

# A real shift among the poles lies near their mirror images, which for a long delay leaves no digit. So the first is
# this fraction of the slowest pole, and each serves the eigenvalues up to so many decades above it.
_FIRST_SHIFT, _DECADES_FOR_A_SHIFT = 0.031, 7


def real_part_crossings(system: Realization, level: float, poles: Array) -> Array:
    """Frequencies that include all at which an eigenvalue of (G + Gᴴ)/2 equals `level`, and those between them.

    The crossings are the imaginary zeros of G(s) + G(−s̄)ᴴ − 2·level, and so eigenvalues of the Hamiltonian pencil
    [A 0 B; 0 −Aᴴ −Cᴴ; C Bᴴ D + Dᴴ − 2·level] (Boyd, Balakrishnan and Kabamba). Rounding can move one off the axis,
    so every eigenvalue gives a frequency. Shift and invert needs no inverse of the last block, and its shifts span
    the `poles`. Continuous time. O(n³) for each shift.
    """
    A, B, C, D = system
    if not system.order:
        return np.zeros(0)
    corner = D + adjoint(D) - 2 * level * np.eye(len(D))
    pencil = np.block([[A, 0 * A, B], [0 * A, -adjoint(A), -adjoint(C)], [C, adjoint(B), corner]])
    states = 2 * len(A)
    mass = np.diag(np.append(np.ones(states), np.zeros(len(D))))
    speeds = np.abs(poles)
    first = _FIRST_SHIFT * speeds.min()
    eigenvalues = []
    for shift in first * 10.0 ** np.arange(0, np.log10(speeds.max() / first), _DECADES_FOR_A_SHIFT):
        inverses = np.linalg.eigvals(np.linalg.solve(pencil - shift * mass, mass[:, :states])[:states])
        eigenvalues.append(shift + 1 / inverses[np.abs(inverses) > EPS / shift])
    values = np.concatenate(eigenvalues)
    found = np.where(np.abs(values.real) <= np.abs(values.imag), values.imag, values.real)
    found = np.unique(np.abs(found) if system.is_real else found)
    lower, upper = found[:-1], found[1:]
    geometric_means = np.sign(upper) * np.sqrt(np.abs(lower * upper))
    return np.concatenate([found, (lower + upper) / 2, geometric_means, 2 * found[:1], 2 * found[-1:]])


def gain_crossings(system: Realization, level: float, poles: Array) -> Array:
    """Frequencies that include all at which a singular value of G equals `level`, and those between them.

    The singular values of G/level are, with both signs, the eigenvalues of [0 G; Gᴴ 0]/level. That is twice the
    Hermitian part of [0 G; 0 0]/level, so they cross 1 where that real part crosses ½.
    """
    A, B, C, D = system
    outputs, inputs = D.shape
    B, C = np.pad(B, ((0, 0), (outputs, 0))), np.pad(C, ((0, inputs), (0, 0)))
    dilation = Realization(A, B / np.sqrt(level), C / np.sqrt(level), np.pad(D / level, ((0, inputs), (outputs, 0))))
    return real_part_crossings(dilation, 1 / 2, poles)
