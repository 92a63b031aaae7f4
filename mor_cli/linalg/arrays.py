"""Small helpers that treat dense and sparse, real and complex, and empty matrices alike."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mor_cli.tolerances import TINY

Array = NDArray[Any]
Matrix = Any  # an Array or a SciPy sparse array

EPS = float(np.finfo(float).eps)

# Sparse routines beat dense ones from about this order, and up to about this fraction of nonzero entries.
_SMALLEST_SPARSE = 100
_DENSEST_SPARSE = 0.03
# Mirrored entries of a Hermitian matrix may differ by this fraction of themselves.
_MIRROR_ROUNDING = 4 * EPS
# Assembly sums many terms in each entry, so a column and its row may differ by this fraction of the column's 1-norm.
ASSEMBLY_ROUNDING = 1e3 * EPS
# So many rows are compared first, which settles it for most matrices that are not Hermitian.
_FIRST_ROWS = 8
# A norm between the reciprocal of this and this comes from squares that neither overflow nor underflow.
_SAFE_NORM = 1e140
# Below this size, the SVD of a matrix takes no longer than forming M Mᴴ and finding its eigenvalues.
_SMALLEST_SQUARED = 16


def adjoint(matrix: Matrix) -> Matrix:
    return matrix.conj().T if np.iscomplexobj(matrix) else matrix.T


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def nonzeros(matrix: Matrix) -> int:
    return int(matrix.count_nonzero() if sparse.issparse(matrix) else np.count_nonzero(matrix))


def best_storage(matrix: Matrix) -> Matrix:
    """CSC if the matrix is large and mostly zero, else dense, however it was stored."""
    rows, columns = matrix.shape
    if min(rows, columns) > _SMALLEST_SPARSE and nonzeros(matrix) < _DENSEST_SPARSE * rows * columns:
        return sparse.csc_array(matrix)
    return dense(matrix)


def identity_like(matrix: Matrix) -> Matrix:
    """The identity with as many rows as `matrix`, in the same kind of storage."""
    size = matrix.shape[0]
    return sparse.eye_array(size, format="csc") if sparse.issparse(matrix) else np.eye(size)


def is_identity(matrix: Matrix) -> bool:
    rows, columns = matrix.shape
    return rows == columns and bool(np.all(matrix.diagonal() == 1)) and nonzeros(matrix) == rows


def is_diagonal(matrix: Array) -> bool:
    """True if every entry off the diagonal is zero. The first row settles it for most matrices."""
    return not matrix[:1, 1:].any() and np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal())


def is_hermitian(matrix: Array) -> bool:
    """True if the matrix is Hermitian entry by entry, to rounding."""
    mirror = adjoint(matrix)
    return all(
        np.allclose(matrix[rows], mirror[rows], rtol=_MIRROR_ROUNDING, atol=0)
        for rows in (slice(_FIRST_ROWS), slice(None))
    )


def is_symmetric(matrix: Matrix) -> bool:
    """True if a dense or sparse matrix is Hermitian, column by column, apart from the rounding of its assembly."""
    return bool(np.all(abs(matrix - adjoint(matrix)).sum(axis=0) <= ASSEMBLY_ROUNDING * abs(matrix).sum(axis=0)))


def norm(matrix: Array) -> float:
    """The Frobenius norm, safe from overflow and underflow in the squares."""
    largest = float(np.abs(matrix).max(initial=0.0))
    return largest * float(np.linalg.norm(matrix / largest)) if TINY < largest < np.inf else largest


def row_norms(matrix: Array) -> Array:
    """The 2-norm of each row, safe from overflow and underflow in the squares."""
    with np.errstate(over="ignore", invalid="ignore"):
        norms = np.sqrt(np.einsum("ij,ij->i", matrix, matrix.conj()).real)
    unsafe = ~((norms > 1 / _SAFE_NORM) & (norms < _SAFE_NORM))
    scale = np.maximum(np.abs(matrix[unsafe]).max(axis=1, initial=0.0), TINY)
    norms[unsafe] = scale * np.linalg.norm(matrix[unsafe] / scale[:, None], axis=1)
    return norms


def spectral_norm(matrix: Array) -> float:
    return float(np.linalg.norm(matrix, 2)) if matrix.size else 0.0


def largest_singular_values(matrices: Array) -> Array:
    """The spectral norm of each matrix in a stack. Single rows and columns need no SVD.

    For large ones it is the root of the largest eigenvalue of M Mᴴ, which is as accurate and takes half the time.
    """
    if min(matrices.shape[1:]) == 1:
        return np.hypot.reduce(np.abs(matrices).reshape(len(matrices), max(matrices.shape[1:])), axis=1)
    if min(matrices.shape[1:]) < _SMALLEST_SQUARED:
        return np.linalg.svd(matrices, compute_uv=False)[:, 0]
    sizes = np.abs(matrices).max(axis=(1, 2))
    scaled = matrices / np.where(sizes, sizes, 1.0)[:, None, None]
    scaled = scaled if scaled.shape[1] <= scaled.shape[2] else scaled.transpose(0, 2, 1)
    return np.asarray(sizes * np.sqrt(np.linalg.eigvalsh(scaled @ scaled.conj().transpose(0, 2, 1))[:, -1]))


def norm_estimate(matrix: Array) -> float:
    """An O(n²) upper bound on the spectral norm: the lesser of ‖·‖_F and sqrt(‖·‖₁ ‖·‖∞)."""
    magnitudes = np.abs(matrix)
    by_column, by_row = (np.sqrt(magnitudes.sum(axis=axis).max(initial=0.0)) for axis in (0, 1))
    return min(norm(magnitudes), float(by_column * by_row))


def power_of_two(values: Array) -> Array:
    """The nearest powers of two, so that scaling by them is exact; 1 in place of 0."""
    return np.exp2(np.round(np.log2(np.where(values > 0, values, 1.0))))


def block_diagonal(first: Array, second: Array) -> Array:
    """The matrix diag(first, second). Either block may be rectangular or empty."""
    result = np.zeros(np.add(first.shape, second.shape), np.result_type(first, second))
    rows, columns = first.shape
    result[:rows, :columns], result[rows:, columns:] = first, second
    return result


def orthonormal_span(columns: Array, tolerance: float) -> Array:
    """An orthonormal basis whose leading vectors span the leading columns. O(n·k²) for k columns.

    The method is classical Gram–Schmidt, applied twice to each column. A column is skipped if its part outside the
    basis so far is no longer than `tolerance`.
    """
    basis = columns[:, :0]
    for column in columns.T:
        for _ in range(2):
            column = column - basis @ (adjoint(basis) @ column)
        if basis.shape[1] < len(basis) and (length := np.linalg.norm(column)) > tolerance:
            basis = np.column_stack([basis, column / length])
    return basis


def padded(vectors: Array, rows: int) -> Array:
    """The vectors with zero rows added below, up to `rows` rows."""
    return vectors if len(vectors) == rows else np.vstack([vectors, np.zeros((rows - len(vectors), vectors.shape[1]))])


def times(matrix: Array, vectors: Array) -> Array:
    """matrix @ vectors. A real matrix takes complex vectors as pairs of real ones: half the work, and no copy."""
    if matrix.dtype.kind != "c" and vectors.dtype.kind == "c":
        return (matrix @ np.ascontiguousarray(vectors).view(float)).view(complex)
    return matrix @ vectors


def rms(values: Array) -> float:
    return float(np.linalg.norm(values) / np.sqrt(values.size))


def noise_rms(residual: Array) -> float:
    """An estimate of the rms of the white noise in samples along the first axis.

    Second differences remove a smooth curve, and multiply the variance of white noise by 1 + 4 + 1 = 6.
    """
    return rms(np.diff(residual, 2, axis=0)) / np.sqrt(6) if len(residual) > 2 else 0.0


def typical_noise(samples: Array) -> Array:
    """As `noise_rms`, for each curve alone and by the median, which a sharp feature does not move."""
    median_of_unit_noise = 0.6745
    return np.asarray(np.median(np.abs(np.diff(samples, 2, axis=0)), axis=0) / median_of_unit_noise / np.sqrt(6))
