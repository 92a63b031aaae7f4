"""The stability boundary: the imaginary axis in continuous time, and the unit circle in discrete time."""

import numpy as np

from mor_cli.linalg.arrays import Array


def margins(poles: Array, discrete: bool) -> Array:
    """The distance of each pole inside the stability boundary; negative outside."""
    return 1 - np.abs(poles) if discrete else -poles.real


def nearest_boundary_points(poles: Array, discrete: bool) -> Array:
    return np.exp(1j * np.angle(poles)) if discrete else 1j * poles.imag


def warped(poles: Array, discrete: bool) -> Array:
    """The poles in continuous time, by s = (z − 1)/(z + 1). A pole at z = −1 has no image."""
    if not discrete:
        return poles
    finite = poles[poles != -1]
    return (finite - 1) / (finite + 1)


def boundary_points(frequencies: Array, discrete: bool) -> Array:
    """The value of s or z at each warped frequency."""
    if discrete:
        return np.where(np.isinf(frequencies), -1, np.exp(2j * np.arctan(frequencies)))
    points = np.zeros(len(frequencies), complex)
    points.imag = frequencies
    return points
