"""Lowering the largest singular value of an error on a grid, through its Schatten p-norm for a rising p."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, largest_singular_values
from mor_cli.linalg.levenberg_marquardt import Step, levenberg_marquardt
from mor_cli.reducers.lti.sections import Sections

# A sample whose error, raised to the power p, is below this share of the largest takes no part in a step.
_INACTIVE = 1e-7
# The singular directions of each sample that a step looks at.
_DIRECTIONS = 4
# Singular values that differ by less than this share of the norm are equal.
_TIED = 1e-9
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


class _Trial(NamedTuple):
    """Parameters, the singular values of their error at each frequency, and the p-norm of those."""

    parameters: Array
    values: Array
    error: float


def descend(sections: Sections, parameters: Array, grid: Grid, power: float, steps: int, tolerance: float) -> Array:
    """The parameters after Levenberg-Marquardt steps on (Σ σᵖ)^(1/p), over all singular values σ of all errors.

    The Hessian is diagonalized in the metric of the steps, so that a trial needs no further decomposition. A step
    costs O(K·u² + u³) for u parameters and K frequencies. Two steps in a row that gain less than `tolerance` end it.
    """

    def trial(parameters: Array) -> _Trial:
        values = _singular_values(grid.errors(sections, parameters))
        return _Trial(parameters, values, _p_norm(values, power))

    def linearized(point: _Trial) -> tuple[_Trial, Step[_Trial]]:
        """Newton's step for a damping λ, −Σ v_k (v_kᵀ g)/(|μ_k| + λ), from the gradient g at the active frequencies.

        μ_k and v_k are the eigenpairs of the Hessian in the metric. Taking |μ_k| leads downhill at a saddle too. The
        cost is cubic in the number of parameters.
        """
        if not point.error:
            return point, lambda damping: None
        active = grid.chosen(point.values[:, 0] >= point.values.max() * _INACTIVE ** (1 / power))
        gradient, hessian = _derivatives(sections, point.parameters, active, point.error, power)
        metric = _metric(sections, point.parameters, grid, point.error)
        curvatures, directions = la.eigh(hessian, metric, check_finite=False)
        slopes = directions.T @ gradient

        def step(damping: float) -> _Trial | None:
            moved = point.parameters - directions @ (slopes / (np.abs(curvatures) + damping))
            return trial(moved) if sections.is_in_range(moved) else None

        return point, step

    return levenberg_marquardt(trial(parameters), linearized, steps, tolerance).parameters


def _metric(sections: Sections, parameters: Array, grid: Grid, level: float) -> Array:
    """The size of a step: how far it moves the error anywhere on the grid, and each pole beside its own width."""
    left, right = grid.left, grid.right
    random = np.random.default_rng(0)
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

    def resized(stack: Array) -> Array:
        """Cut or padded with zeros to `size` along the second axis."""
        return np.pad(stack[:, :size], [(0, 0), (0, max(0, size - stack.shape[1]))] + [(0, 0)] * (stack.ndim - 2))

    left = resized(U.conj().transpose(0, 2, 1)) @ grid.left
    right = grid.right @ resized(Vh).conj().transpose(0, 2, 1)
    J = -sections.jacobian(parameters, grid.frequencies, left, right) / level
    values = resized(values)
    slopes = values ** (power - 1)
    gradient = np.einsum("ki,kiip->p", slopes, J.real)
    gaps, sums = values[:, :, None] - values[:, None], values[:, :, None] + values[:, None]
    is_tied = np.abs(gaps) < _TIED
    secants = (slopes[:, :, None] - slopes[:, None]) / np.where(is_tied, 1, gaps)
    hermitian = np.where(is_tied, (power - 1) * (sums / 2) ** (power - 2), secants)
    skew = (slopes[:, :, None] + slopes[:, None]) / np.maximum(sums, 1e-30)
    mirrored = J.conj().transpose(0, 2, 1, 3)
    hessian = -(power - 1) * np.outer(gradient, gradient)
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
