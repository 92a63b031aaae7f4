"""A state-space model from values and derivatives of its transfer function (Mayo and Antoulas)."""

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint

# Singular values of a Loewner matrix below this fraction of the largest are the rounding of its divided differences.
_RANK_TOLERANCE = 1e-10
# A random sketch of a range grows by so many columns at a time. It pays for a matrix of more than three such blocks.
_SKETCH_BLOCK = 400
_LARGEST_FULL_SVD = 3 * _SKETCH_BLOCK
# The sketch is complete when its last few columns add less than this fraction of the largest. A Gram matrix resolves no
# smaller singular values.
_SKETCH_TOLERANCE = 1e-7
_LAST_COLUMNS = 20
# A divided difference needs a sample on each side, and a comparison of values needs two.
_FEWEST_SAMPLES = 4
# Samples are thinned so that their Loewner matrix has no more rows than this. That only loses its smallest values.
_WIDEST_SAMPLED = 400


def loewner_model(
    points: Array, values: Array, slopes: Array, weights: Array, real: bool
) -> tuple[Array, Array, Array]:
    """A, B and C of the least order with C (s − A)⁻¹ B = values[j], and derivative slopes[j], at each points[j].

    For the samples G_j at the points s_j, the Loewner pencil and its ports have the blocks

        E_ij = (G_i − G_j)/(s_j − s_i),   E_ii = −G'_i,   A_ij = s_j·E_ij − G_i,   B_i = G_i,   C_j = G_j.

    These are the model's matrices projected onto its solutions at the points, though no such vector is needed. The
    truncated SVD of E removes the redundant states and makes E the identity. `weights` scale the samples as in a
    quadrature rule. If `real`, the conjugate samples are implied, and the result is real. O(k³) for k = points × ports.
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
    rows = left_values.shape[0] * left_values.shape[1]
    scales = np.outer(left_weights, weights)[:, :, None, None]
    E, A = ((blocks * scales).transpose(0, 2, 1, 3).reshape(rows, -1) for blocks in (E, A))
    B = (left_weights[:, None, None] * left_values).reshape(rows, -1)
    C = np.hstack(list(weights[:, None, None] * values))
    if real:
        E, A = _real_rows(_real_columns(E)), _real_rows(_real_columns(A))
        B, C = _real_rows(B), _real_columns(C).real
    left, singular_values, right = _leading_svd(E)
    roots = np.sqrt(singular_values)
    W, V = left / roots, right / roots
    return adjoint(W) @ (A @ V), adjoint(W) @ B, C @ V


def _real_columns(matrix: Array) -> Array:
    """[X₁ + X₂, i·(X₂ − X₁)]/√2, where the columns X₂ belong to the conjugates of the points of X₁."""
    first, second = np.hsplit(matrix, 2)
    return np.hstack([first + second, 1j * (second - first)]) / np.sqrt(2)


def _real_rows(matrix: Array) -> Array:
    """The same unitary change for the rows, of which those for the conjugate points are not stored."""
    return np.sqrt(2) * np.vstack([matrix.real, matrix.imag])


def _leading_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """U, σ and V with Uᴴ M V = diag(σ), for the significant singular values of M.

    A large M is first restricted to a basis of its range, which costs O(n²·k) for the numerical rank k.
    """
    if min(matrix.shape) <= _LARGEST_FULL_SVD:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        keep = values > _RANK_TOLERANCE * values[0]
        return left[:, keep], values[keep], adjoint(right[keep])
    basis = _sketched_range(matrix)
    # The Gram matrix resolves these values in a fifth of an SVD's time; U is then corrected so that Uᴴ M V = σ.
    rows = adjoint(basis) @ matrix
    squares, left = np.linalg.eigh(rows @ adjoint(rows))
    keep = np.flatnonzero(squares > _SKETCH_TOLERANCE**2 * squares[-1])[::-1]
    values, left = np.sqrt(squares[keep]), left[:, keep]
    unit_rows = adjoint(left) @ rows / values[:, None]
    left = (left / values) @ np.linalg.inv(unit_rows @ adjoint(unit_rows)) * values
    return basis @ left, values, adjoint(unit_rows)


def _sketched_range(matrix: Array) -> Array:
    """An orthonormal basis of the numerical range, from products with blocks of random vectors. O(n²·k).

    Each block is orthogonalized twice against those before it. The diagonal of its triangular factor says how much
    each column adds.
    """
    random = np.random.default_rng(0)
    basis = np.zeros((len(matrix), 0))
    largest = 0.0
    while (width := min(_SKETCH_BLOCK, min(matrix.shape) - basis.shape[1])) > 0:
        block = matrix @ random.standard_normal((matrix.shape[1], width))
        triangle = np.eye(width)
        for _ in range(2):
            block, factor = np.linalg.qr(block - basis @ (adjoint(basis) @ block))
            triangle = factor @ triangle
        basis = np.hstack([basis, block])
        added = np.abs(triangle.diagonal())
        largest = max(largest, added.max())
        if added[-_LAST_COLUMNS:].max() < _SKETCH_TOLERANCE * largest:
            break
    return basis


def sampled_hankel_values(frequencies: Array, values: Array, real: bool) -> Array:
    """Estimates of the Hankel singular values within the span of these ascending frequencies, from the response.

    The samples are taken alternately as left and right points. The Loewner matrix with the blocks √(w_i·w_j)·(G_i −
    G_j)/(ω_i − ω_j), for quadrature weights w, is then the product of quadrature factors of the two Gramians, so its
    singular values are the estimates. A model of order r gives it the rank r. If `real`, the samples at −ω are implied.
    O(K³·p·m·min(p, m)) for K samples with p outputs and m inputs.
    """
    step = 1 + len(frequencies) * max(values.shape[1:]) // _WIDEST_SAMPLED
    frequencies, values = frequencies[::step], values[::step]
    if len(frequencies) < _FEWEST_SAMPLES:
        return np.zeros(0)
    roots = np.sqrt(np.gradient(frequencies) / np.pi)
    sides = [[each[start::2] for each in (frequencies, values, roots)] for start in (0, 1)]
    if real:
        sides = [[np.append(at, -at), np.vstack([G, G.conj()]), np.tile(root, 2)] for at, G, root in sides]
    (left, rows, row_roots), (right, columns, column_roots) = sides
    kernel = np.outer(row_roots, column_roots) / (left[:, None] - right)
    blocks = (rows[:, None] - columns) * kernel[:, :, None, None]
    return np.linalg.svd(blocks.transpose(0, 2, 1, 3).reshape(len(left) * values.shape[1], -1), compute_uv=False)
