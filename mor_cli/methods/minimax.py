"""Lowering the largest singular value of an error on a grid, through its Schatten p-norm for a rising p."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, largest_singular_values
from mor_cli.methods.sections import Sections

# A sample whose error, raised to the power p, is below this share of the largest takes no part in a step.
_INACTIVE = 1e-7
# The singular directions of each sample that a step looks at.
_DIRECTIONS = 4
# Levenberg and Marquardt's damping: where it starts, its limits, and the factor by which it changes.
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING, _STRIDE = 1e-3, 1e-12, 1e6, 4.0


# A change of a section's coordinates moves nothing. It gets this share of the size of its parts, to keep it finite.
_GAUGE = 1e-10


class Grid(NamedTuple):
    """The error at each frequency is left·(target − G_r)·right."""

    frequencies: Array
    target: Array
    left: Array
    right: Array

    def chosen(self, mask: Array) -> "Grid":
        return Grid(*(column[mask] for column in self))

    def errors(self, sections: Sections, parameters: Array) -> Array:
        return self.left @ (self.target - sections.response(parameters, self.frequencies)) @ self.right


def descend(sections: Sections, parameters: Array, grid: Grid, power: float, steps: int, tolerance: float) -> Array:
    """Damped Gauss-Newton steps on (Σ σᵖ)^(1/p), until two in a row gain less than the tolerance."""
    values, damping, idle = _singular_values(grid.errors(sections, parameters)), _FIRST_DAMPING, 0
    for _ in range(steps):
        level = _p_norm(values, power)
        if not level:
            break
        active = grid.chosen(values[:, 0] >= values.max() * _INACTIVE ** (1 / power))
        gradient, hessian = _derivatives(sections, parameters, active, level, power)
        curvatures, directions = la.eigh(hessian, _metric(sections, parameters, grid, level), check_finite=False)
        slopes = directions.T @ gradient
        attempt = partial(_attempt, sections, parameters, grid, power, directions, slopes, np.abs(curvatures))
        best = attempt(damping)
        # A trial costs far less than the derivatives, so the damping is searched in whichever direction helps.
        while best[0] < level and damping > _LEAST_DAMPING and (bolder := attempt(damping / _STRIDE))[0] < best[0]:
            best, damping = bolder, damping / _STRIDE
        while not best[0] < level and damping < _MOST_DAMPING:
            best, damping = attempt(damping * _STRIDE), damping * _STRIDE
        if not best[0] < level:
            break
        reached, parameters, values = best
        idle = idle + 1 if reached > level * (1 - tolerance) else 0
        if idle == 2:
            break
    return parameters


def _attempt(
    sections: Sections,
    start: Array,
    grid: Grid,
    power: float,
    directions: Array,
    slopes: Array,
    curvatures: Array,
    damping: float,
) -> tuple[float, Array, Array]:
    """The p-norm after one step, with the parameters and the singular values there."""
    parameters = start - directions @ (slopes / (curvatures + damping))
    if not sections.is_in_range(parameters):
        return np.inf, start, np.zeros(0)
    values = _singular_values(grid.errors(sections, parameters))
    return _p_norm(values, power), parameters, values


def _metric(sections: Sections, parameters: Array, grid: Grid, level: float) -> Array:
    """The size of a step: how far it moves the error anywhere on the grid, and each pole beside its own width."""
    left, right, random = grid.left, grid.right, np.random.default_rng(0)
    # With many channels, random mixtures stand for them all.
    if left.shape[1] > _DIRECTIONS:
        left = random.standard_normal((len(left), _DIRECTIONS, left.shape[1])) @ left / 2
    if right.shape[2] > _DIRECTIONS:
        right = grid.right @ random.standard_normal((len(grid.right), grid.right.shape[2], _DIRECTIONS)) / 2
    J = sections.jacobian(parameters, grid.frequencies, left, right).reshape(-1, len(parameters)) / level
    rows = np.vstack([J.real, J.imag])
    gram = rows.T @ rows
    return gram + np.diag(_GAUGE * gram.diagonal() + sections.pole_weights(parameters) + 1e-300)


def _derivatives(sections: Sections, parameters: Array, grid: Grid, level: float, power: float) -> tuple[Array, Array]:
    """The gradient of the p-norm over `level`, and its Hessian as if the error were linear in the parameters.

    In the singular vectors of a sample, with g = σ^(p−1), the Hermitian part of a change is weighted by
    (g_i − g_j)/(σ_i − σ_j), and the skew part by (g_i + g_j)/(σ_i + σ_j) (Lewis and Sendov).
    """
    U, values, Vh = np.linalg.svd(grid.errors(sections, parameters) / level)
    size = min(_DIRECTIONS, max(U.shape[1], Vh.shape[1]))

    def fitted(stack: Array) -> Array:
        """Truncation or padded with zeros to `size` along the second axis."""
        return np.pad(stack[:, :size], [(0, 0), (0, max(0, size - stack.shape[1]))] + [(0, 0)] * (stack.ndim - 2))

    left = fitted(U.conj().transpose(0, 2, 1)) @ grid.left
    right = grid.right @ fitted(Vh).conj().transpose(0, 2, 1)
    J, values = -sections.jacobian(parameters, grid.frequencies, left, right) / level, fitted(values)
    slopes = values ** (power - 1)
    gradient = np.einsum("ki,kiip->p", slopes, J.real)
    gaps, sums = values[:, :, None] - values[:, None], values[:, :, None] + values[:, None]
    is_tied = np.abs(gaps) < 1e-9
    secants = (slopes[:, :, None] - slopes[:, None]) / np.where(is_tied, 1, gaps)
    hermitian = np.where(is_tied, (power - 1) * (sums / 2) ** (power - 2), secants)
    skew = (slopes[:, :, None] + slopes[:, None]) / np.maximum(sums, 1e-30)
    mirrored, hessian = J.conj().transpose(0, 2, 1, 3), -(power - 1) * np.outer(gradient, gradient)
    upper = np.triu(2 - np.eye(size))
    for weights, sign in ((hermitian * upper, 1), (skew * upper, -1)):
        used = weights > _INACTIVE
        rows = (J[used] + sign * mirrored[used]) * (np.sqrt(weights[used]) / 2)[:, None]
        rows = np.vstack([rows.real, rows.imag])
        hessian += rows.T @ rows
    return gradient, hessian


def _singular_values(errors: Array) -> Array:
    if min(errors.shape[1:]) == 1:
        return largest_singular_values(errors)[:, None]
    return np.sqrt(np.abs(np.linalg.eigvalsh(errors.conj().transpose(0, 2, 1) @ errors)))[:, ::-1]


def _p_norm(values: Array, power: float) -> float:
    largest = float(values.max())
    return largest * float(((values / largest) ** power).sum()) ** (1 / power) if largest else 0.0
