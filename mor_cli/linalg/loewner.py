"""A state-space model from values and derivatives of its transfer function (Mayo and Antoulas)."""

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint

# Up to this size the SVD is cheap; beyond it the Gram matrix is three times quicker, and resolves 1e-7.
_LARGEST_SVD = 1200


def loewner_model(points: Array, values: Array, slopes: Array, weights: Array, real: bool) -> tuple[Array, Array, Array]:
    """A, B and C of the least order with C (s − A)⁻¹ B = values[j], and derivative slopes[j], at each points[j].

    The Loewner matrix of divided differences (G_i − G_j)/(s_j − s_i) is Wᵀ E V for the bases of solutions at the
    points, and its shifted form is Wᵀ A V, so no vector of the large model is needed. `weights` scale the
    samples as in a quadrature rule. If `real`, the conjugate samples are implied. O(k³) for k = points × ports.
    """
    left_points, left_values, left_weights = points, values, weights
    if real:
        points, values, weights = (np.concatenate([array, array.conj()]) for array in (points, values, weights))
    diagonal = np.arange(len(left_points))
    gaps = points - left_points[:, None]
    gaps[diagonal, diagonal] = 1
    E = (left_values[:, None] - values) / gaps[:, :, None, None]
    E[diagonal, diagonal] = -slopes
    A = points[:, None, None] * E - left_values[:, None]
    rows, scales = left_values.shape[0] * left_values.shape[1], np.outer(left_weights, weights)[:, :, None, None]
    E, A = ((blocks * scales).transpose(0, 2, 1, 3).reshape(rows, -1) for blocks in (E, A))
    B = (left_weights[:, None, None] * left_values).reshape(rows, -1)
    C = np.hstack(list(weights[:, None, None] * values))
    if real:
        E, A, B, C = _real_rows(_real_columns(E)), _real_rows(_real_columns(A)), _real_rows(B), _real_columns(C).real
    right = _row_space(E)
    left, triangle = np.linalg.qr(E @ right)
    roots = np.sqrt(np.abs(triangle.diagonal()))
    test, right = roots[:, None] * np.linalg.inv(triangle) @ adjoint(left), right / roots
    return test @ (A @ right), test @ B, C @ right


def _real_columns(matrix: Array) -> Array:
    """Columns for conjugate points, replaced by their real and imaginary combinations."""
    first, second = np.hsplit(matrix, 2)
    return np.hstack([first + second, 1j * (second - first)]) / np.sqrt(2)


def _real_rows(matrix: Array) -> Array:
    return np.sqrt(2) * np.vstack([matrix.real, matrix.imag])


def _row_space(matrix: Array) -> Array:
    """The significant right singular vectors, strongest first."""
    if min(matrix.shape) <= _LARGEST_SVD:
        _, values, right = np.linalg.svd(matrix, full_matrices=False)
        return adjoint(right[values > 1e-10 * values[0]])
    squares, vectors = np.linalg.eigh(adjoint(matrix) @ matrix)
    return np.ascontiguousarray(vectors[:, squares > 1e-14 * squares[-1]][:, ::-1])
