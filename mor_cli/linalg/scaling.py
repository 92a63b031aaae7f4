"""Exact diagonal scalings that take the choice of units out of a model before anything is decided."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs

from mor_cli.linalg.arrays import Array, Matrix, norm, power_of_two, row_norms
from mor_cli.tolerances import TINY

# LAPACK's balancing is thorough but sequential; beyond this order the damped sweeps are much faster.
_LARGEST_OSBORNE = 500
# The sweeps of `similarity_scales` end when each row is within this factor of its column. They converge slowly along a
# chain of states, so their number is limited too.
_BALANCED_ENOUGH = 8
_MOST_DAMPED_SWEEPS = 40
# Sinkhorn's sweeps end when no scale changes by more than this fraction, which rounding to powers of two would hide.
_SETTLED_SCALES = 0.01
_MOST_SINKHORN_SWEEPS = 30
# Newton's method in `response_scales` takes at most so many steps.
_NEWTON_STEPS = 300
# This is added to the Hessian's diagonal, so that a state with a smaller fraction of the three norms hardly moves.
_NEWTON_DAMPING = 1e-6
# A smaller decrease of the logarithm is not worth a step, since the scales are rounded to powers of two.
_NEGLIGIBLE_GAIN = 2e-3
# Where the ratio of the norms of A and E does not suit a pencil, these multiples of it are tried.
_OTHER_RATES = (1e3, 1e6, 1e-3)


def balance_matrix(A: Array) -> tuple[Array, Array]:
    """D⁻¹ A D with each row about as large as its column, and the powers of two on the diagonal of D.

    This is Osborne's iteration, as LAPACK has it. O(n²) a sweep.
    """
    (gebal,) = get_lapack_funcs(("gebal",), (A,))
    balanced, _, _, scales, _ = gebal(A, scale=1, permute=0)
    return balanced, scales


def state_scales(A: Array, B: Array, C: Array) -> Array:
    """Powers of two d such that (D⁻¹ A D, D⁻¹ B, C D), with D = diag(d), has rows and columns of like size.

    Osborne's balancing of A alone, then of the system matrix [A b; c 0], where b and c hold the row norms
    of B and the column norms of C brought to the size of A. The second pass fixes the scale of states
    that A does not tie to the others. O(n²) a sweep.
    """
    size = len(A)
    if size == 0:
        return np.ones(0)
    balanced, scales = balance_matrix(np.abs(A))
    system = np.zeros((size + 1, size + 1), order="F")
    system[:size, :size] = balanced / (norm(balanced) or 1.0)
    np.fill_diagonal(system, 0)
    inflow, outflow = row_norms(B) / scales, row_norms(C.T) * scales
    system[:size, size] = inflow / (norm(inflow) or 1.0)
    system[size, :size] = outflow / (norm(outflow) or 1.0)
    refinement = balance_matrix(system)[1]
    return scales * refinement[:size] / refinement[size]


def similarity_scales(A: Matrix) -> Array:
    """Powers of two d that roughly balance D⁻¹ A D, with D = diag(d), for a large dense or sparse A.

    Osborne's step would multiply one d_i by the square root of the ratio of its row's 1-norm to its column's. Here all
    states move at once, and so by the fourth root only. A sweep costs two products with a vector.
    """
    magnitudes = abs(A)
    scales = np.ones(A.shape[0])
    for _ in range(_MOST_DAMPED_SWEEPS):
        inflow, outflow = (magnitudes @ scales) / scales, ((1 / scales) @ magnitudes) * scales
        imbalance = np.where(inflow * outflow > 0, inflow * _reciprocal(outflow), 1.0)
        if np.abs(np.log2(imbalance)).max(initial=0.0) < np.log2(_BALANCED_ENOUGH):
            break
        scales = scales * imbalance**0.25
    return power_of_two(scales)


def pencil_scales(E: Matrix | None, A: Matrix) -> tuple[Array, Array]:
    """Row and column scales for sE − A. They equilibrate E, and then balance A by a diagonal similarity."""
    if E is None:
        rows = columns = np.ones(A.shape[0])
        matrix = A
    else:
        rows, columns = equilibrate(E)
        matrix = scaled(A, rows, columns)
    is_small = not sparse.issparse(A) and 0 < len(A) <= _LARGEST_OSBORNE
    scales = balance_matrix(np.abs(matrix))[1] if is_small else similarity_scales(matrix)
    return rows / scales, columns * scales


def response_scales(A: Array, reached: Array, seen: Array) -> tuple[Array, float]:
    """Powers of two d that minimize ‖D⁻¹ A D‖_F·‖D⁻¹·reached‖·‖D·seen‖, and the logarithm of that minimum.

    Here D = diag(d), and `reached` and `seen` hold the size of each state in (z − A)⁻¹ B and C (z − A)⁻¹. The product
    then bounds what a rounding of A does to the response. In the variables log d², the logarithm of each squared norm
    is the logarithm of a sum of exponentials, which is convex. Newton's method, with the rank-one terms of the Hessian
    left out, finds the minimum where Osborne's sweeps stall, as they do along the chain of a companion matrix. O(n³) a
    step.
    """
    with np.errstate(divide="ignore"):
        couplings, inflow, outflow = (2 * np.log(np.abs(sizes)) for sizes in (A, reached, seen))

    def evaluate(logs: Array) -> tuple[float, list[Array]]:
        """The logarithm of the squared product, and the fraction that each term has of its own squared norm."""
        terms = (couplings + logs - logs[:, None], inflow - logs, outflow + logs)
        tops = [term.max() for term in terms]
        squares = [np.exp(term - top) for term, top in zip(terms, tops)]
        logarithm = sum(top + np.log(each.sum()) for top, each in zip(tops, squares))
        return logarithm, [each / each.sum() for each in squares]

    logs = np.zeros(len(A))  # of d²
    if not (A.any() and reached.any() and seen.any()):
        return np.ones(len(A)), 0.0
    value, (weights, inputs, outputs) = evaluate(logs)
    for _ in range(_NEWTON_STEPS):
        gradient = weights.sum(axis=0) - weights.sum(axis=1) - inputs + outputs
        links = weights + weights.T
        hessian = np.diag(links.sum(axis=0) + inputs + outputs + _NEWTON_DAMPING) - links
        step = -np.linalg.solve(hessian, gradient)
        before = value
        # Far from the minimum one term dominates, and the logarithm is linear: the step doubles while it helps.
        step /= 2
        while (trial := evaluate(logs + step))[0] < value - _NEGLIGIBLE_GAIN:
            value, (weights, inputs, outputs) = trial
            logs = logs + step
            step = 2 * step
        if value == before:
            break
    return np.exp2(np.round(logs / (2 * np.log(2)))), value / 2


def scaled(matrix: Matrix, rows: Array, columns: Array) -> Matrix:
    """diag(rows) · matrix · diag(columns). With nothing to scale, a dense matrix is returned as it is."""
    if not sparse.issparse(matrix):
        if np.all(rows == 1) and np.all(columns == 1):
            return matrix
        result = rows[:, None] * matrix
        result *= columns
        return result
    result = sparse.csc_array(matrix, copy=True)
    result.data *= rows[result.indices] * np.repeat(columns, np.diff(result.indptr))
    return result


def equilibrate(matrix: Matrix, sweeps: int = 8) -> tuple[Array, Array]:
    """Row and column scales that bring every nonzero row and column to about unit 1-norm (Ruiz).

    Each sweep divides the rows and the columns at once by the square roots of their 1-norms, at the cost of two
    products with a vector. A symmetric matrix gets equal row and column scales. All scales are powers of two.
    """
    magnitudes = abs(matrix)
    rows, columns = np.ones(matrix.shape[0]), np.ones(matrix.shape[1])
    for _ in range(sweeps):
        row_sums, column_sums = rows * (magnitudes @ columns), columns * (rows @ magnitudes)
        rows, columns = rows * _reciprocal(row_sums) ** 0.5, columns * _reciprocal(column_sums) ** 0.5
    return power_of_two(rows), power_of_two(columns)


def equilibrate_pencil(E: Sequence[Array], A: Sequence[Array], rate: float) -> tuple[list[Array], list[Array]]:
    """Scales for the rows and the states of each step that equilibrate rate·|E| + |A| around the period.

    Sinkhorn's iteration gives unit sums to the rows and to the columns in turn, at O(K·n²) a sweep. `rate` is the
    frequency |s| at which the entries of sE − A are to be of like size.
    """
    period = len(A)
    E, A = [rate * np.abs(matrix) for matrix in E], [np.abs(matrix) for matrix in A]
    rows, columns = [np.ones(len(matrix)) for matrix in A], [np.ones(matrix.shape[1]) for matrix in A]
    for _ in range(_MOST_SINKHORN_SWEEPS):
        previous = np.concatenate(columns)
        rows = [_reciprocal(A[k] @ columns[k] + E[k] @ columns[(k + 1) % period]) for k in range(period)]
        columns = [_reciprocal(rows[k] @ A[k] + rows[k - 1] @ E[k - 1]) for k in range(period)]
        if np.allclose(np.concatenate(columns), previous, rtol=_SETTLED_SCALES, atol=0):
            break
    return [power_of_two(scales) for scales in rows], [power_of_two(scales) for scales in columns]


def scaled_pencil(
    E: Sequence[Array], A: Sequence[Array], rows: Sequence[Array], columns: Sequence[Array]
) -> tuple[list[Array], list[Array]]:
    """The E[k] and A[k] of a periodic pencil, with the scales that `equilibrate_pencil` gives."""
    steps = range(len(A))
    return (
        [scaled(E[k], rows[k], columns[(k + 1) % len(A)]) for k in steps],
        [scaled(A[k], rows[k], columns[k]) for k in steps],
    )


def candidate_rates(E: Sequence[Array], A: Sequence[Array]) -> list[float]:
    """Rates for `equilibrate_pencil`, likeliest first.

    They are the ratio of the norms of A and E, the ratio of the geometric means of their nonzero entries, and then
    multiples of the first.
    """
    mass, stiffness = (np.abs(np.concatenate([matrix[matrix != 0] for matrix in side])) for side in (E, A))
    if not (mass.size and stiffness.size):
        return [1.0]
    by_norm = norm(stiffness) / norm(mass)
    by_entry = float(np.exp(np.log(stiffness).mean() - np.log(mass).mean()))
    return [by_norm, by_entry, *(factor * by_norm for factor in _OTHER_RATES)]


def _reciprocal(sums: Array) -> Array:
    return 1 / np.where(sums > TINY, sums, 1.0)
