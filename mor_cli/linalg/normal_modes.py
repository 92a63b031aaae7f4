"""The undamped modes of a symmetric structure, K φ = ω² M φ, and which of them are rigid. M may be singular."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import EPS, Array, Matrix, adjoint, norm, row_norms
from mor_cli.linalg.extended import DoubleDouble, wide_product
from mor_cli.linalg.factorization import LU
from mor_cli.linalg.sparse.direct import Pattern, negative_pivots
from mor_cli.linalg.sparse.eigen import largest_eigenpairs
from mor_cli.linalg.sparse.inertia import negative_eigenvalues
from mor_cli.runtime.errors import ReductionError
from mor_cli.tolerances import (
    MASSLESS,
    NEGATIVE_MASS,
    NORM_ROUNDING,
    POLE_GAP,
    PRINTED_DIGITS,
    STIFFNESS_ROUNDING,
    TINY,
)

# The shift of a small problem, as a share of a typical ω². It leaves thirteen digits at both ends of the spectrum.
_DENSE_SHIFT = 1.03e-3
# An eigenvalue 1/(ω² + σ) below this share of the largest is that of a mode at infinity.
_INFINITE_MODE = 10 * EPS
# So many more modes than wanted are computed, by a search with each of these block widths in turn. A step with
# the first is limited by the memory's speed, so a narrower one would take as long.
_GUARD_MODES, _BLOCKS = 4, (8, 24, 64)
# With more growing modes than this, a model is unstable throughout. The shifts are multiples of the largest ω².
_MOST_GROWING, _DEFINITE_SHIFTS = 200, np.geomspace(1e-4, 1e4, 5)
# A mode at the top of a band is counted within it, however its last digits came out.
_SAME_FREQUENCY = 1 + 1e-8
# Shapes that match within this fraction of the best match cannot be told apart, as those of an overdamped pair.
_SAME_SHAPE = 0.99
# Two matrices whose products differ by this share are the same but for the rounding of a sum.
_SAME_MATRIX = 1e-13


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
    if not weights[-1] > 0 or weights[0] < -NEGATIVE_MASS * weights[-1]:
        raise ReductionError("the mass matrix is not positive semidefinite; check its sign and its export")
    has_mass = weights > MASSLESS * weights[-1]
    root = scales[:, None] * directions[:, has_mass] * np.sqrt(weights[has_mass])
    typical_square = float(np.median(np.abs(K.diagonal())[masses > 0] / masses[masses > 0]))
    shift = _DENSE_SHIFT * (typical_square or 1.0)
    factors = LU(K + shift * M)
    deflections = factors.solve(root)
    inverses, mixtures = la.eigh(adjoint(root) @ deflections, driver="evd")
    is_finite = np.abs(inverses) > _INFINITE_MODE * np.abs(inverses).max()
    shapes = deflections @ mixtures[:, is_finite] / inverses[is_finite]
    # The fastest modes have lost their orthogonality to the others, which a triangular correction restores.
    shapes = _mass_normalized(shapes[:, np.argsort(-np.abs(inverses[is_finite]), kind="stable")], M)
    squares = (shapes.conj() * wide_product(K, DoubleDouble.of(shapes), 1).high).sum(axis=0).real
    order = np.argsort(np.abs(squares), kind="stable")
    squares, shapes = squares[order], shapes[:, order]

    def flexibility(loads: Array) -> Array:
        if len(squares) == len(M):
            return np.zeros(loads.shape)
        deflection = factors.solve(loads - M @ (shapes @ (adjoint(shapes) @ loads)))
        return deflection - shapes @ (adjoint(shapes) @ (M @ deflection))

    return NormalModes(squares, shapes, rigid_modes(K, squares, shapes), flexibility)


def rayleigh_coefficients(M: Matrix, damping: Matrix, K: Matrix) -> tuple[float, float] | None:
    """α and β if the damping is α·M + β·K, as products with two random vectors show."""
    probes = np.random.default_rng(0).standard_normal((M.shape[0], 2))
    products = np.column_stack([(term @ probes).ravel() for term in (M, K)])
    wanted, lengths = (damping @ probes).ravel(), np.maximum(np.linalg.norm(products, axis=0), TINY)
    alpha, beta = np.linalg.lstsq(products / lengths, wanted)[0].real / lengths
    return (alpha, beta) if norm(products @ [alpha, beta] - wanted) <= _SAME_MATRIX * norm(wanted) else None


def count_modes(M: Matrix, K: Matrix, shift: float, top: float, pattern: Pattern | None) -> int | None:
    """How many ω² lie between −shift and `top`, by Sylvester's law of inertia; None where it needs pivoting."""
    below = negative_pivots(K - top * M, pattern)
    is_definite = bool(np.all(K.diagonal() > 0))
    offset = 0 if is_definite else negative_pivots(K + shift * M, pattern)
    return None if below is None or offset is None else below - offset


def lowest_modes(
    M: Matrix, solve: Callable[[Array], Array], shift: float, top: float, counted: int | None, least: int
) -> tuple[Array, Array]:
    """ω² and the M-orthonormal shapes of all modes up to ω² = `top`, and of at least `least`, with a few more.

    `solve` is (K + σM)⁻¹ for σ = `shift`, so the eigenvalues of `solve`·M are 1/(ω² + σ). A search can pass over copies
    of a multiple mode, so it is repeated with wider blocks until it has the `counted` modes up to `top`.
    """
    count = min(max(counted or 0, least) + _GUARD_MODES, int(np.count_nonzero(M.diagonal())))
    for block in _BLOCKS:
        found = largest_eigenpairs(lambda X: solve(M @ X), M.shape[0], count, down_to=1 / (top + shift), block=block)
        order = np.argsort(squares := (1 / found.values).real - shift)
        order = order[found.is_converged[order]]
        if np.count_nonzero(squares[order] <= top * _SAME_FREQUENCY) >= (counted or 0):
            break
    else:
        raise ReductionError(f"not all of the {counted} modes in the band were found; use --solver dense")
    shapes = found.vectors[:, order]
    if np.isrealobj(M):  # rounding can turn two copies of a mode into a conjugate pair
        shapes = np.where(found.values[order].imag < 0, shapes.imag, shapes.real)
    return squares[order], _mass_normalized(shapes, M)


def growing_modes(M: Matrix, K: Matrix, scale: float) -> Array:
    """The shapes with K φ = ω² M φ and ω² < 0, wherever the ports are. `scale` is that of the largest ω².

    There is one for each negative eigenvalue of K. They are the lowest modes of K + σM, once σ makes that definite.
    """
    if 0 < (count := negative_eigenvalues(K) or 0) <= _MOST_GROWING:
        for shift in scale * _DEFINITE_SHIFTS:
            if negative_eigenvalues(K + shift * M) == 0:
                return lowest_modes(M, LU(K + shift * M).solve, shift, -shift / 2, None, count)[1][:, :count]
    return np.zeros((M.shape[0], 0))


def frequency_shifts(true_poles: Array, true_shapes: Array, poles: Array, shapes: Array) -> Array:
    """For each pole, its relative distance in frequency from the true mode that its shape resembles most.

    The nearest frequency may be another mode's, so they are paired by the modal assurance criterion,
    |φᴴ ψ|²/(φᴴ φ·ψᴴ ψ). The shapes are columns, in coordinates where the mass is the identity.
    """
    if not true_poles.size:
        return np.zeros(len(poles))
    likeness = np.abs(adjoint(shapes) @ true_shapes / row_norms(true_shapes.T)) ** 2
    shifts = np.abs(poles)[:, None] / np.abs(true_poles) - 1
    is_alike = likeness >= _SAME_SHAPE * likeness.max(axis=1, keepdims=True)
    return shifts[np.arange(len(poles)), np.where(is_alike, np.abs(shifts), np.inf).argmin(axis=1)]


def _mass_normalized(shapes: Array, M: Matrix) -> Array:
    """Gram-Schmidt in the inner product of M, in the order given."""
    root = la.cholesky(adjoint(shapes) @ (M @ shapes), lower=True)
    return adjoint(la.solve_triangular(root, adjoint(shapes), lower=True))


# A free body has at least so many rigid-body modes. Fewer soft modes with a positive stiffness are mounts.
_FEWEST_RIGID = 3


def stiffness_rounding(stiffness: Matrix, shapes: Array) -> Array:
    """How far rounding the entries of K can move xᴴ K x, for each column x. Below that, x is a rigid-body mode."""
    return STIFFNESS_ROUNDING * (abs(shapes) * (abs(stiffness) @ abs(shapes))).sum(axis=0)


def rigid_modes(stiffness: Matrix, squares: Array, shapes: Array, largest: float = 0.0) -> Array:
    """Mark the modes, slowest first, whose ω² is only the rounding of K, or stands apart with its last printed digits.

    `largest` is the structure's largest ω², if these are not all its modes.
    """
    sizes = np.abs(squares)
    largest = sizes.max(initial=largest)
    rounding = stiffness_rounding(stiffness, shapes)
    is_rigid = sizes <= rounding
    is_within_printed_digits = sizes <= rounding * PRINTED_DIGITS / STIFFNESS_ROUNDING
    gaps = np.flatnonzero((sizes[1:] >= POLE_GAP**2 * sizes[:-1]) & (sizes[:-1] <= PRINTED_DIGITS * largest))
    # A soft mount stands apart too. It is told by its sign, and by digits that rounding cannot explain.
    for count in gaps + 1:
        has_no_stiffness = (squares[:count] <= 0).any()
        if has_no_stiffness or (count >= _FEWEST_RIGID and is_within_printed_digits[:count].all()):
            is_rigid[:count] = True
    return is_rigid | (sizes <= NORM_ROUNDING * EPS * largest)
