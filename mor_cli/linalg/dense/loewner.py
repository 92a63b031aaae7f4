"""A state-space model from values and derivatives of its transfer function (Mayo and Antoulas)."""

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint

_SKETCH_BLOCK = 400
_SKETCH_TOLERANCE = 1e-7
# Samples are thinned so that their Loewner matrix has no more rows than this. That only loses its smallest values.
_WIDEST_SAMPLED = 400


def loewner_model(
    points: Array, values: Array, slopes: Array, weights: Array, real: bool
) -> tuple[Array, Array, Array]:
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
    rows, scales = (left_values.shape[0] * left_values.shape[1], np.outer(left_weights, weights)[:, :, None, None])
    E, A = ((blocks * scales).transpose(0, 2, 1, 3).reshape(rows, -1) for blocks in (E, A))
    B = (left_weights[:, None, None] * left_values).reshape(rows, -1)
    C = np.hstack(list(weights[:, None, None] * values))
    if real:
        E, A, B, C = (_real_rows(_real_columns(E)), _real_rows(_real_columns(A)), _real_rows(B), _real_columns(C).real)
    left, singular_values, right = _leading_svd(E)
    test, right = adjoint(left / np.sqrt(singular_values)), right / np.sqrt(singular_values)
    return test @ (A @ right), test @ B, C @ right


def _real_columns(matrix: Array) -> Array:
    """Columns for conjugate points, replaced by their real and imaginary combinations."""
    first, second = np.hsplit(matrix, 2)
    return np.hstack([first + second, 1j * (second - first)]) / np.sqrt(2)


def _real_rows(matrix: Array) -> Array:
    return np.sqrt(2) * np.vstack([matrix.real, matrix.imag])


def _leading_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """U, σ and V for the significant singular values. A large matrix is first restricted to a sketch of its range."""
    if min(matrix.shape) <= 3 * _SKETCH_BLOCK:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        keep = values > 1e-10 * values[0]
        return left[:, keep], values[keep], adjoint(right[keep])
    random, basis, largest = np.random.default_rng(0), np.zeros((len(matrix), 0)), 0.0
    while (width := min(_SKETCH_BLOCK, min(matrix.shape) - basis.shape[1])) > 0:
        block, triangle = matrix @ random.standard_normal((matrix.shape[1], width)), np.eye(width)
        for _ in range(2):
            block, factor = np.linalg.qr(block - basis @ (adjoint(basis) @ block))
            triangle = factor @ triangle
        basis, sizes = np.hstack([basis, block]), np.abs(triangle.diagonal())
        largest = max(largest, sizes.max())
        if sizes[-20:].max() < _SKETCH_TOLERANCE * largest:
            break
    # The Gram matrix resolves these values in a fifth of an SVD's time; U is then corrected so that Uᴴ M V = σ.
    rows = adjoint(basis) @ matrix
    squares, left = np.linalg.eigh(rows @ adjoint(rows))
    keep = np.flatnonzero(squares > _SKETCH_TOLERANCE**2 * squares[-1])[::-1]
    values, left = np.sqrt(squares[keep]), left[:, keep]
    unit_rows = adjoint(left) @ rows / values[:, None]
    left = (left / values) @ np.linalg.inv(unit_rows @ adjoint(unit_rows)) * values
    return basis @ left, values, adjoint(unit_rows)


def sampled_hankel_values(frequencies: Array, values: Array, real: bool) -> Array:
    """About those of the Gramians over the span of these ascending frequencies, from the response alone.

    With alternate samples as the left and right points, the Loewner matrix is the product of the two Gramians'
    quadrature factors. A model of order r gives it the rank r. O(K³·p·m·min(p, m)).
    """
    step = 1 + len(frequencies) * max(values.shape[1:]) // _WIDEST_SAMPLED
    frequencies, values = frequencies[::step], values[::step]
    if len(frequencies) < 4:
        return np.zeros(0)
    roots = np.sqrt(np.gradient(frequencies) / np.pi)
    sides = [[each[start::2] for each in (frequencies, values, roots)] for start in (0, 1)]
    if real:
        sides = [[np.append(at, -at), np.vstack([G, G.conj()]), np.tile(root, 2)] for at, G, root in sides]
    (left, rows, row_roots), (right, columns, column_roots) = sides
    kernel = np.outer(row_roots, column_roots) / (left[:, None] - right)
    blocks = (rows[:, None] - columns) * kernel[:, :, None, None]
    return np.linalg.svd(blocks.transpose(0, 2, 1, 3).reshape(len(left) * values.shape[1], -1), compute_uv=False)
