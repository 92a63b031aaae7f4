"""Schur forms: computing, triangularizing and block-diagonalizing them."""

import numpy as np
import scipy.linalg as la
from scipy import sparse

from mor_cli.linalg.arrays import Array, Matrix, adjoint, is_diagonal, is_hermitian
from mor_cli.linalg.triangular import solve_sylvester
from mor_cli.runtime.errors import ReductionError

# Below this order, setting up a sparse matrix costs more than it saves. Uncoupled groups of states are looked for from
# there on, and up to this fraction of nonzero entries.
_SMALLEST_SPARSE = 50
_DENSEST_GROUPED = 0.25


def schur_form(A: Array) -> tuple[Array, Array]:
    """T and unitary Q with A = Q T Qᴴ, by the QR algorithm. O(n³).

    T is triangular for complex A, has 2×2 diagonal blocks for the complex eigenvalues of real A, and is diagonal for
    Hermitian A.
    """
    if is_diagonal(A):
        return A, np.eye(len(A))
    if is_hermitian(A):
        values, vectors = la.eigh(A, driver="evd")
        return np.diag(values), vectors
    if len(A) < _SMALLEST_SPARSE or np.count_nonzero(A) > _DENSEST_GROUPED * A.size:
        return la.schur(A)
    # Uncoupled groups of states are taken alone. That is quick, and rounding in fast ones cannot reach slow ones.
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(sparse.csr_array(A != 0))[1]
    T, Q = np.zeros_like(A), np.zeros_like(A)
    start = 0
    for group in np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1]):
        own = slice(start, start + len(group))
        T[own, own], Q[group, own] = la.schur(A[np.ix_(group, group)])
        start = own.stop
    return T, Q


def triangularize(T: Array) -> tuple[Array, Matrix]:
    """Triangular U and unitary G with T = G U Gᴴ, for T in Schur form. G is sparse unless it is small. O(n²).

    A 2×2 block [a b; c d] has the eigenvalues (a + d)/2 ± r, with r² = (a − d)²/4 + bc. A plane rotation turns its
    eigenvector ((a − d)/2 + r, c) onto the first axis. Real triangular T stays real.
    """
    size = len(T)
    is_small = size < _SMALLEST_SPARSE
    top = np.flatnonzero(T.diagonal(-1))  # the first row of each 2×2 block
    if not top.size:
        return T, np.eye(size) if is_small else sparse.eye_array(size, format="csr")
    a, b, c, d = (T[top + i, top + j].real for i in (0, 1) for j in (0, 1))
    scale = np.maximum(abs(b), abs(c))
    half_gap = (a - d) / 2
    root = scale * np.sqrt((half_gap / scale) ** 2 + (b / scale) * (c / scale) + 0j)
    length = np.hypot(abs(half_gap + root), c)
    cosine, sine = (half_gap + root) / length, c / length
    main, lower = np.ones(size, complex), np.zeros(size - 1, complex)
    main[top], main[top + 1], lower[top] = cosine, cosine.conj(), sine
    if is_small:
        rotation = np.diag(main) + np.diag(lower, -1) - np.diag(lower, 1)
        triangular = adjoint(rotation) @ T @ rotation
    else:
        rotation = sparse.diags_array([lower, main, -lower], offsets=[-1, 0, 1], format="csr")
        triangular = np.array(T, complex, order="C")
        for j, G in zip(top, np.array([[cosine, -sine], [sine, cosine.conj()]]).transpose(2, 0, 1)):
            triangular[j : j + 2, j:] = adjoint(G) @ triangular[j : j + 2, j:]
            triangular[: j + 2, j : j + 2] = triangular[: j + 2, j : j + 2] @ G
    triangular[top + 1, top] = 0
    triangular[top, top], triangular[top + 1, top + 1] = (a + d) / 2 + root, (a + d) / 2 - root
    return triangular, rotation


def decouple(T: Array, Q: Array, leading: Array) -> list[tuple[Array, Array, Array]]:
    """Split A = Q T Qᴴ into the eigenvalues marked `leading` and the others.

    Returns (block, left, right) for each, with leftᴴ A right = block in Schur form and leftᴴ right = I.
    Reorders the Schur form, then removes the coupling with T₁₁ X − X T₂₂ = −T₁₂. O(n²·min(n₁, n₂)).
    """
    count = int(leading.sum())
    if not leading[:count].all():
        (trsen,) = la.get_lapack_funcs(("trsen",), (T, Q))
        T, Q, *_, count, _, _, failed = trsen(leading.astype(np.int32), T, Q, job="N")
        if failed:
            raise ReductionError(
                "poles on both sides of the stability boundary are too close to separate; move it with --offset"
            )
    head, tail = slice(None, count), slice(count, None)
    coupling = solve_sylvester(T[head, head], -T[tail, tail], -T[head, tail])
    left = Q[:, head] - Q[:, tail] @ adjoint(coupling) if coupling.size else Q[:, head]
    return [(T[head, head], left, Q[:, head]), (T[tail, tail], Q[:, tail], Q[:, tail] + Q[:, head] @ coupling)]
