"""A state-space model from values and derivatives of its transfer function (Mayo and Antoulas)."""

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, adjoint

# Singular values of a Loewner matrix below this fraction of the largest are the rounding of its divided differences.
_RANK_TOLERANCE = 1e-10
# Beyond this order an SVD takes too long. A Gram matrix serves instead, and resolves the values down to this fraction.
_LARGEST_FULL_SVD, _GRAM_TOLERANCE = 1200, 1e-7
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

    These are the model's matrices projected onto its solutions at the points, though no such vector is needed. A second
    projection, onto the leading rows Z = Wᴴ E, removes the redundant states. A is never formed, since it is E S − B R
    for the diagonal S of the points and a row R of identities. `weights` scale the samples as in a quadrature rule. If
    `real`, the conjugate samples are implied, and the result is real. O(k³) for k = points × ports.
    """
    count, outputs, inputs = values.shape
    B = (weights[:, None, None] * values).reshape(count * outputs, inputs)
    C = np.hstack(list(weights[:, None, None] * values))
    R = np.kron(weights, np.eye(inputs))
    E = _divided_differences(points, values, points, values, weights, slopes)
    if real:
        mirrored = _divided_differences(points, values, points.conj(), values.conj(), weights)
        E, B = _real_rows(_real_columns(E, mirrored)), _real_rows(B)
        C, R = (_real_columns(each, each.conj()).real for each in (C, R))
    Z, B, sizes = _leading_rows(E, B)
    shifts = np.repeat(points, inputs)
    if real:
        first, second = np.hsplit(Z, 2)
        shifted = (first + 1j * second) * shifts
        shifted = np.hstack([shifted.real, shifted.imag])
    else:
        shifted = Z * shifts
    V, roots = adjoint(Z), np.sqrt(sizes)
    A, B = np.hsplit(np.linalg.solve(Z @ V, np.hstack([shifted @ V - B @ (R @ V), B])), [len(Z)])
    return roots[:, None] * A / roots, roots[:, None] * B, C @ V / roots


def _divided_differences(
    left: Array, left_values: Array, right: Array, right_values: Array, weights: Array, slopes: Array | None = None
) -> Array:
    """The blocks wᵢ·wⱼ·(Gᵢ − Gⱼ)/(sⱼ − sᵢ). With `slopes`, both sides have the same points."""
    gaps = right - left[:, None]
    blocks = left_values[:, :, None, :] - right_values.transpose(1, 0, 2)
    if slopes is not None:
        diagonal = np.arange(len(left))
        gaps[diagonal, diagonal], blocks[diagonal, :, diagonal] = 1, -slopes
    blocks = blocks * (np.outer(weights, weights) / gaps)[:, None, :, None]
    return blocks.reshape(len(left) * left_values.shape[1], -1)


def _real_columns(first: Array, second: Array) -> Array:
    """[X₁ + X₂, i·(X₂ − X₁)]/√2, where the columns X₂ belong to the conjugates of the points of X₁."""
    return np.hstack([first + second, 1j * (second - first)]) / np.sqrt(2)


def _real_rows(matrix: Array) -> Array:
    """The same unitary change for the rows, of which those for the conjugate points are not stored."""
    return np.sqrt(2) * np.vstack([matrix.real, matrix.imag])


def _leading_rows(E: Array, B: Array) -> tuple[Array, Array, Array]:
    """Wᴴ E and Wᴴ B, where the rows of Wᴴ E are a nearly orthonormal basis for those of E, and the size of each in E.

    W is U Σ⁻¹ from the truncated SVD. For a large E, the pivoted Cholesky factor L of E Eᴴ picks the rows that matter,
    and Wᴴ applies L⁻¹ to those. That takes about n³ flops, a tenth of an SVD's.
    """
    if min(E.shape) <= _LARGEST_FULL_SVD:
        left, values, right = np.linalg.svd(E, full_matrices=False)
        keep = values > _RANK_TOLERANCE * values[0]
        return right[keep], adjoint(left[:, keep] / values[keep]) @ B, values[keep]
    gram = E @ adjoint(E)
    least = _GRAM_TOLERANCE**2 * gram.diagonal().real.max()
    factor, pivots, rank, _ = la.get_lapack_funcs("pstrf", (gram,))(gram, least, lower=True)
    rows, factor = pivots[:rank] - 1, factor[:rank, :rank]
    Z, B = (la.solve_triangular(factor, each[rows], lower=True) for each in (E, B))
    return Z, B, factor.diagonal().real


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
