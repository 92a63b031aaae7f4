"""Exact diagonal scalings that take the choice of units out of a model before anything is decided."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs

from mor_cli.linalg.arrays import Array, Matrix, norm, power_of_two, row_norms

# LAPACK's balancing is thorough but sequential; beyond this order the damped sweeps are much faster.
_LARGEST_OSBORNE = 500
# Limits of the Newton iteration for scales: steps, the share below which a state no longer pulls, and the gain in
# the logarithm that is not worth a step, since the scales are rounded to powers of two.
_NEWTON_STEPS, _NEWTON_DAMPING, _NEGLIGIBLE_GAIN = 300, 1e-6, 2e-3


def balance_matrix(A: Array) -> tuple[Array, Array]:
    """A·d/dᵀ with rows and columns of like size, and the powers of two d (Osborne's iteration)."""
    (gebal,) = get_lapack_funcs(("gebal",), (A,))
    balanced, _, _, scales, _ = gebal(A, scale=1, permute=0)
    return balanced, scales


def state_scales(A: Array, B: Array, C: Array) -> Array:
    """Powers of two d such that (A·d/dᵀ, B/d, C·dᵀ) has rows and columns of like size.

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
    system[:size, size], system[size, :size] = (inflow / (norm(inflow) or 1.0), outflow / (norm(outflow) or 1.0))
    refinement = balance_matrix(system)[1]
    return scales * refinement[:size] / refinement[size]


def similarity_scales(A: Matrix) -> Array:
    """Like `state_scales` for large A: damped sweeps over all states at once, only while A is badly out of balance."""
    magnitudes = abs(A)
    scales = np.ones(A.shape[0])
    for _ in range(40):
        inflow, outflow = (magnitudes @ scales) / scales, ((1 / scales) @ magnitudes) * scales
        imbalance = np.where(inflow * outflow > 0, inflow * _reciprocal(outflow), 1.0)
        if np.abs(np.log2(imbalance)).max(initial=0.0) < 3:
            break
        scales = scales * imbalance**0.25
    return power_of_two(scales)


def pencil_scales(E: Matrix | None, A: Matrix) -> tuple[Array, Array]:
    """Row and column scales that make E like the identity, and then balance A."""
    rows, columns = (np.ones(A.shape[0]),) * 2 if E is None else equilibrate(E)
    matrix = A if E is None else scaled(A, rows, columns)
    is_small = not sparse.issparse(A) and 0 < len(A) <= _LARGEST_OSBORNE
    scales = balance_matrix(np.abs(matrix))[1] if is_small else similarity_scales(matrix)
    return rows / scales, columns * scales


def response_scales(A: Array, reached: Array, seen: Array) -> tuple[Array, float]:
    """Powers of two d that minimize ‖A·d/dᵀ‖·‖reached/d‖·‖seen·d‖, and the logarithm of that minimum.

    `reached` and `seen` hold the size of each state in (z − A)⁻¹ B and C (z − A)⁻¹. The product then bounds what
    a rounding of A does to the response. Its logarithm is convex in log d. Newton's method finds the minimum
    where Osborne's sweeps stall, as they do along the chain of a companion matrix. O(n³) a step.
    """
    with np.errstate(divide="ignore"):
        couplings, inflow, outflow = (2 * np.log(np.abs(sizes)) for sizes in (A, reached, seen))

    def evaluate(logs: Array) -> tuple[float, list[Array]]:
        terms = (couplings + logs - logs[:, None], inflow - logs, outflow + logs)
        tops = [term.max() for term in terms]
        shares = [np.exp(term - top) for term, top in zip(terms, tops)]
        return sum(top + np.log(each.sum()) for top, each in zip(tops, shares)), [each / each.sum() for each in shares]

    logs = np.zeros(len(A))  # of d²
    if not (A.any() and reached.any() and seen.any()):
        return np.ones(len(A)), 0.0
    value, (weights, inputs, outputs) = evaluate(logs)
    for _ in range(_NEWTON_STEPS):
        gradient = weights.sum(axis=0) - weights.sum(axis=1) - inputs + outputs
        links = weights + weights.T
        hessian = np.diag(links.sum(axis=0) + inputs + outputs + _NEWTON_DAMPING) - links
        step, before = -np.linalg.solve(hessian, gradient), value
        # Far from the minimum one term dominates, and the logarithm is linear: the step doubles while it helps.
        step /= 2
        while (trial := evaluate(logs + step))[0] < value - _NEGLIGIBLE_GAIN:
            logs, (value, (weights, inputs, outputs)) = logs + step, trial
            step = 2 * step
        if value == before:
            break
    return np.exp2(np.round(logs / (2 * np.log(2)))), value / 2


def scaled(matrix: Matrix, rows: Array, columns: Array) -> Matrix:
    """diag(rows) · matrix · diag(columns). With nothing to scale, a dense matrix is returned as it is."""
    if not sparse.issparse(matrix) and np.all(rows == 1) and np.all(columns == 1):
        return matrix
    if not sparse.issparse(matrix):
        result = rows[:, None] * matrix
        result *= columns
        return result
    result = sparse.csc_array(matrix, copy=True)
    result.data *= rows[result.indices] * np.repeat(columns, np.diff(result.indptr))
    return result


def equilibrate(matrix: Matrix, sweeps: int = 8) -> tuple[Array, Array]:
    """Row and column scales that bring every nonzero row and column to about unit 1-norm (Ruiz).

    A symmetric matrix gets equal row and column scales.
    """
    magnitudes = abs(matrix)
    rows, columns = np.ones(matrix.shape[0]), np.ones(matrix.shape[1])
    for _ in range(sweeps):
        row_sums, column_sums = rows * (magnitudes @ columns), columns * (rows @ magnitudes)
        rows, columns = rows * _reciprocal(row_sums) ** 0.5, columns * _reciprocal(column_sums) ** 0.5
    return power_of_two(rows), power_of_two(columns)


def equilibrate_pencil(E: Sequence[Array], A: Sequence[Array], rate: float) -> tuple[list[Array], list[Array]]:
    """Scales for the rows and the states of each step that equilibrate rate·|E| + |A| around the period.

    Sinkhorn's iteration, O(K·n²) a sweep. `rate` is the frequency at which the pencil is to look its best.
    """
    period = len(A)
    E, A = [rate * np.abs(matrix) for matrix in E], [np.abs(matrix) for matrix in A]
    rows, columns = [np.ones(len(matrix)) for matrix in A], [np.ones(matrix.shape[1]) for matrix in A]
    for _ in range(30):
        previous = np.concatenate(columns)
        rows = [_reciprocal(A[k] @ columns[k] + E[k] @ columns[(k + 1) % period]) for k in range(period)]
        columns = [_reciprocal(rows[k] @ A[k] + rows[k - 1] @ E[k - 1]) for k in range(period)]
        if np.allclose(np.concatenate(columns), previous, rtol=0.01, atol=0):
            break
    return [power_of_two(scales) for scales in rows], [power_of_two(scales) for scales in columns]


def scaled_pencil(
    E: Sequence[Array], A: Sequence[Array], rows: Sequence[Array], columns: Sequence[Array]
) -> tuple[list[Array], list[Array]]:
    steps = range(len(A))
    return (
        [scaled(E[k], rows[k], columns[(k + 1) % len(A)]) for k in steps],
        [scaled(A[k], rows[k], columns[k]) for k in steps],
    )


def candidate_rates(E: Sequence[Array], A: Sequence[Array]) -> list[float]:
    """Rates for `equilibrate_pencil`, likeliest first: the ratio of the norms, of typical entries, then others."""
    mass, stiffness = (np.abs(np.concatenate([matrix[matrix != 0] for matrix in side])) for side in (E, A))
    if not (mass.size and stiffness.size):
        return [1.0]
    by_norm = norm(stiffness) / norm(mass)
    by_entry = float(np.exp(np.log(stiffness).mean() - np.log(mass).mean()))
    return [by_norm, by_entry, 1e3 * by_norm, 1e6 * by_norm, 1e-3 * by_norm]


def _reciprocal(sums: Array) -> Array:
    return 1 / np.where(sums > 1e-300, sums, 1.0)
