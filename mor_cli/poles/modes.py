"""The undamped modes of a symmetric structure, K φ = ω² M φ, and which of them are rigid. M may be singular."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from scipy import sparse

from mor_cli.errors import ReductionError
from mor_cli.linalg.arrays import EPS, Array, Matrix, adjoint
from mor_cli.linalg.extended import Wide, wide_product
from mor_cli.linalg.factorization import LU
from mor_cli.linalg.sparse.direct import negative_pivots
from mor_cli.poles.verdict import rigid_modes

# The shift of a small problem, as a share of a typical ω². It leaves thirteen digits at both ends of the spectrum.
_DENSE_SHIFT = 1.03e-3
# A direction with less than this share of the largest mass, or flexibility, has none.
_MASSLESS = 1e3 * EPS
# The first guess at the number of modes where they cannot be counted, and how many more than wanted are computed.
_FIRST_COUNT, _GUARD_MODES = 12, 4
_MOST_SEARCHES = 8


class NormalModes(NamedTuple):
    """Slowest first, with Φᴴ M Φ = I. `flexibility` gives the deflection under a load that no mode carries."""

    squares: Array
    shapes: Array
    is_rigid: Array
    flexibility: Callable[[Array], Array]


def normal_modes(M: Array, K: Array) -> NormalModes:
    """All finite modes of a small structure. O(n³).

    With M = R Rᴴ, the eigenvalues of Rᴴ (K + σM)⁻¹ R are 1/(ω² + σ). That takes massless degrees of freedom,
    constraints and an indefinite K alike. Each ω² is then a Rayleigh quotient in extended precision.
    """
    masses = np.abs(M.diagonal())
    scales = np.sqrt(np.where(masses > 0, masses, 1.0))
    weights, directions = la.eigh(M / scales / scales[:, None], driver="evd")
    if not weights[-1] > 0 or weights[0] < -1e-8 * weights[-1]:
        raise ReductionError("the mass matrix is not positive semidefinite; check its sign and its export")
    has_mass = weights > _MASSLESS * weights[-1]
    root = scales[:, None] * directions[:, has_mass] * np.sqrt(weights[has_mass])
    shift = _DENSE_SHIFT * (float(np.median(np.abs(K.diagonal())[masses > 0] / masses[masses > 0])) or 1.0)
    factors = LU(K + shift * M)
    deflections = factors.solve(root)
    inverses, mixtures = la.eigh(adjoint(root) @ deflections, driver="evd")
    is_finite = np.abs(inverses) > 10 * EPS * np.abs(inverses).max()
    shapes = deflections @ mixtures[:, is_finite] / inverses[is_finite]
    # The fastest modes have lost their orthogonality to the others, which a triangular correction restores.
    shapes = shapes[:, np.argsort(-np.abs(inverses[is_finite]), kind="stable")]
    shapes = adjoint(
        la.solve_triangular(la.cholesky(adjoint(shapes) @ M @ shapes, lower=True), adjoint(shapes), lower=True)
    )
    squares = (shapes.conj() * wide_product(K, Wide.of(shapes), 1).high).sum(axis=0).real
    order = np.argsort(np.abs(squares), kind="stable")
    squares, shapes = squares[order], shapes[:, order]

    def flexibility(loads: Array) -> Array:
        if len(squares) == len(M):
            return np.zeros(loads.shape)
        deflection = factors.solve(loads - M @ (shapes @ (adjoint(shapes) @ loads)))
        return deflection - shapes @ (adjoint(shapes) @ (M @ deflection))

    return NormalModes(squares, shapes, rigid_modes(K, squares, shapes), flexibility)


def count_modes(M: Matrix, K: Matrix, shift: float, top: float, ordering: Array | None) -> int | None:
    """How many ω² lie between −shift and `top`, by Sylvester's law of inertia; None where it needs pivoting."""
    below = negative_pivots(K - top * M, ordering)
    is_definite = bool(np.all(K.diagonal() > 0))
    offset = 0 if is_definite else negative_pivots(K + shift * M, ordering)
    return None if below is None or offset is None else below - offset


def lowest_modes(
    M: Matrix, solve: Callable[[Array], Array], shift: float, count: int | None, top: float
) -> tuple[Array, Array]:
    """ω² and the shapes of `count` modes and a few more, or of all up to `top` and one more. `solve` is (K + σM)⁻¹.

    Lanczos by shift and invert. It can pass over a copy of a multiple mode, so it searches again beside those that it
    has found until the count is met.
    """
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    size, random = M.shape[0], np.random.default_rng(0)
    squares, shapes, most = np.zeros(0), np.zeros((size, 0)), int(np.count_nonzero(M.diagonal())) - 2

    def beside_found(load: Array) -> Array:
        deflection = solve(load.reshape(-1, 1))
        return deflection - shapes @ (adjoint(shapes) @ (M @ deflection)) if len(squares) else deflection

    inverse, unused = LinearOperator(M.shape, beside_found, dtype=M.dtype), sparse.eye_array(size)
    for _ in range(_MOST_SEARCHES):
        inside = int(np.count_nonzero(squares <= top))
        missing = max(_FIRST_COUNT, len(squares)) if count is None else count - inside
        is_done = inside < len(squares) if count is None else missing <= 0 < len(squares)
        if is_done or (wanted := min(missing + _GUARD_MODES, most - len(squares))) < 1:
            break
        with suppress(ArpackError):
            start = beside_found(M @ random.standard_normal(size)).ravel()
            found = eigsh(unused, wanted, M, sigma=-shift, OPinv=inverse, v0=start, tol=1e-10)
            squares, shapes = np.append(squares, found[0]), np.hstack([shapes, found[1]])
    order = np.argsort(squares)
    return squares[order], shapes[:, order]
