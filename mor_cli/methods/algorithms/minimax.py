"""Lowering the largest singular value of an error on a grid, through its Schatten p-norm for a rising p."""

from typing import NamedTuple

import numpy as np

from mor_cli.analysis.peaks import largest_singular_values
from mor_cli.linalg.arrays import Array
from mor_cli.methods.algorithms.sections import Sections

# A sample whose error, raised to the power p, is below this share of the largest takes no part in a step.
_INACTIVE = 1e-7
# The singular directions of each sample that a step looks at.
_DIRECTIONS = 4
# Levenberg and Marquardt's damping: where it starts, its limits, and the factors by which it rises and falls.
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING, _RISE, _FALL = 1e-3, 1e-12, 1e6, 5.0, 4.0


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
        scales = 1 / np.sqrt(hessian.diagonal() + (power - 1) * gradient**2 + 1e-300)
        curvatures, directions = np.linalg.eigh(scales[:, None] * hessian * scales)
        slopes = directions.T @ (scales * gradient)
        while damping < _MOST_DAMPING:
            trial = parameters - scales * (directions @ (slopes / (np.abs(curvatures) + damping)))
            if sections.is_in_range(trial):
                trial_values = _singular_values(grid.errors(sections, trial))
                if (reached := _p_norm(trial_values, power)) < level:
                    break
            damping *= _RISE
        else:
            break
        parameters, values, damping = trial, trial_values, max(damping / _FALL, _LEAST_DAMPING)
        idle = idle + 1 if reached > level * (1 - tolerance) else 0
        if idle == 2:
            break
    return parameters


def _derivatives(sections: Sections, parameters: Array, grid: Grid, level: float, power: float) -> tuple[Array, Array]:
    """The gradient of the p-norm over `level`, and its Hessian as if the error were linear in the parameters.

    In the singular vectors of a sample, with g = σ^(p−1), the Hermitian part of a change is weighted by
    (g_i − g_j)/(σ_i − σ_j), and the skew part by (g_i + g_j)/(σ_i + σ_j) (Lewis and Sendov).
    """
    U, values, Vh = np.linalg.svd(grid.errors(sections, parameters) / level)
    size = min(_DIRECTIONS, max(U.shape[1], Vh.shape[1]))

    def fitted(stack: Array) -> Array:
        """Cut or padded with zeros to `size` along the second axis."""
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
