"""The directions that the states of many members have in common."""

from contextlib import suppress

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, dense
from mor_cli.models.family import Family
from mor_cli.reducers.families.members import Axis
from mor_cli.reducers.families.pencils import equations


def middle_pencil(family: Family, axis: Axis) -> Array:
    """K(s) of the middle member, at a real s among its poles."""
    return dense(equations(family, family.weights(family.middle), axis.real_point())[0]).real


def energy_factor(pencil: Array) -> Array:
    """R such that ‖R x‖² is the energy xᵀ K x, in which a Galerkin projection is best. If K has none, R only scales."""
    with suppress(np.linalg.LinAlgError):
        return la.cholesky((pencil + pencil.T) / 2)
    return np.diag(np.sqrt(np.abs(pencil).max(axis=0)))


def principal_directions(states: Array, weights: Array) -> tuple[Array, Array]:
    """The left singular vectors and values of the real and imaginary parts of weights[k]·states[k]."""
    columns = (states * weights[:, None, None]).transpose(1, 0, 2).reshape(states.shape[1], -1)
    triangle = la.qr(np.hstack([columns.real, columns.imag]).T, mode="r", check_finite=False)[0][: len(columns)]
    directions, sizes, _ = np.linalg.svd(triangle.T, full_matrices=False)
    return directions, sizes


def inverse_lengths(states: Array) -> Array:
    """One over the norm of each matrix of a stack, or 0 for a matrix of zeros."""
    lengths = np.linalg.norm(states, axis=(1, 2))
    return 1 / np.where(lengths > 0, lengths, np.inf)
