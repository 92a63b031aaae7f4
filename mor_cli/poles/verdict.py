"""Which poles are stable, as far as the stored entries can tell.

One rule decides. A pole is marginal if a few roundings of the entries of A and E, each relative to its own size,
can carry it to the boundary. So a double integrator that is computed as ±1e-8 is marginal, and a pole at −1e-10
beside one at −1e8 is stable.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import EPS, Array, Matrix, norm_estimate
from mor_cli.linalg.dense.triangular import flipped_adjoint, solve_shifted
from mor_cli.linalg.extended import Wide, wide_product
from mor_cli.poles.boundary import margins, nearest_boundary_points
from mor_cli.tolerances import ENTRY_ROUNDING, NORM_ROUNDING, POLE_GAP, PRINTED_DIGITS

# Fractions of the way from a pole to the boundary; irrational, so that they miss other poles.
_WAYPOINTS = (1.0, np.sqrt(0.5), 1 / np.e)
# Rounding scatters a multiple pole about the boundary, so one member lies within this many perturbations of it. Only
# if one does are the others examined, up to this share of the matrix's norm.
_SUSPICIOUS_MARGIN, _WIDEST_SCATTER = 1e6, 0.05
# Another rounding of the same matrices can scatter their integrators this many times as far.
_SCATTER_MARGIN = 5.0
# The rounding of a residual in doubles stays far below this multiple of that of the entries.
_CLEAR_OF_ROUNDING = 1e4


class StoredPencil(NamedTuple):
    """The matrices that a Schur form T came from, and the map of left and right vectors of T to their coordinates."""

    A: Matrix
    E: Matrix | None
    to_stored: Callable[[Array, Array], tuple[Array, Array]]


def rounding_level(T: Array) -> float:
    """The size of a perturbation of T that decomposing it may already have caused."""
    return NORM_ROUNDING * norm_estimate(T)


def doubtful(T: Array, discrete: bool, noise: float) -> Array:
    """Mark the eigenvalues of triangular T that a perturbation of size `noise` can carry to the boundary.

    The others are stable. O(n²) for each eigenvalue near the boundary, and free if none is very near.
    """
    margin = margins(T.diagonal(), discrete)
    marked = margin <= noise
    if np.any(margin <= _SUSPICIOUS_MARGIN * noise):
        suspects = np.flatnonzero(~marked & (margin < _WIDEST_SCATTER * norm_estimate(T)))
        marked[_carried_to_boundary(T, discrete, suspects, lambda *_: noise)] = True
    return marked


def not_stable(T: Array, discrete: bool, stored: StoredPencil, suspects: Array) -> Array:
    """Mark the unstable eigenvalues of triangular T, and those of the `suspects` that are marginal.

    Let σ, y and x be the least singular triple of z − T. The point z is a pole to rounding if σ is below
    ε·|y|ᵀ(|z||E| + |A|)|x| on the stored matrices, plus the residual σ − yᴴ(zE − A)x that the decomposition left.
    A pole is marginal if that holds all the way to the boundary. O(n²) for each suspect.
    """

    def reach(points: Array, values: Array, left: Array, right: Array) -> Array:
        W, V = stored.to_stored(left, right)
        sizes = abs(stored.A) @ abs(V) + abs(points) * (abs(V) if stored.E is None else abs(stored.E) @ abs(V))
        rounding = ENTRY_ROUNDING * (abs(W) * sizes).sum(axis=0)
        forces = points * (V if stored.E is None else stored.E @ V) - stored.A @ V
        # Only where σ is near the rounding must the residual be known better than doubles give it.
        if (is_close := values < _CLEAR_OF_ROUNDING * rounding).any():
            shapes = Wide.of(V[:, is_close])
            mass = shapes if stored.E is None else wide_product(stored.E, shapes, 1)
            forces[:, is_close] = (mass.times(points[is_close]) - wide_product(stored.A, shapes, 1)).high
        return rounding + 2 * abs((W.conj() * forces).sum(axis=0) - values)

    marked = margins(T.diagonal(), discrete) <= 0
    marked[_carried_to_boundary(T, discrete, np.flatnonzero(suspects & ~marked), reach)] = True
    return marked


def integrator_scatter(T: Array, discrete: bool, marked: Array) -> float:
    """The radius about s = 0 or z = 1 within which the poles are one scattered multiple pole; 0 if there is none.

    A stiffness matrix with few digits turns each rigid-body mode into a pair ±p or ±iω, of which −p only looks stable.
    Such a group holds a `marked` pole, stands apart, makes T singular to ten digits, and still sums to zero.
    Where every pair is ±iω, none may be marked. They are then told by being as slow and undamped as ten digits allow.
    """
    poles = T.diagonal() - float(discrete)
    speeds, radius, printed = np.abs(poles), 0.0, np.sqrt(PRINTED_DIGITS)
    is_faint = (speeds < printed * speeds.max(initial=0.0)) & (np.abs(poles.real) < printed * speeds)
    faint = float(speeds[is_faint].max(initial=0.0))
    if faint and np.array_equal(speeds < POLE_GAP * faint, is_faint):
        return _SCATTER_MARGIN * faint
    for speed in np.unique(speeds[marked]):
        group = speeds <= _SCATTER_MARGIN * speed
        stands_apart = not group.all() and speeds[~group].min() >= POLE_GAP * speed
        if stands_apart and (marked[group].all() or abs(poles[group].sum()) <= speed / 10):
            radius = _SCATTER_MARGIN * float(speed)
    with np.errstate(all="ignore"):
        least = _smallest_singular_triples(T, np.array([complex(discrete)]))[0][0] if radius else 0.0
    return 0.0 if least > PRINTED_DIGITS * norm_estimate(T) else radius


def standing_apart(poles: Array, speed: float) -> Array:
    """Mark the continuous-time poles that are integrators to a model which is only asked about frequencies near
    `speed`.
    """
    sizes = np.sort(np.append(np.abs(poles), speed))
    gaps = np.flatnonzero((sizes[1:] >= POLE_GAP * sizes[:-1]) & (sizes[:-1] < speed / POLE_GAP))
    return np.abs(poles) <= (sizes[gaps[-1]] if gaps.size else -1.0)


def stiffness_rounding(stiffness: Matrix, shapes: Array) -> Array:
    """How far rounding the entries of K can move xᴴ K x, for each column x. Below that, x is a rigid-body mode."""
    return 5 * ENTRY_ROUNDING * (abs(shapes) * (abs(stiffness) @ abs(shapes))).sum(axis=0)


def rigid_modes(stiffness: Matrix, squares: Array, shapes: Array, largest: float = 0.0) -> Array:
    """Mark the modes, slowest first, whose ω² is only the rounding of K, or stands apart with its last printed digits.

    `largest` is the structure's largest ω², if these are not all its modes.
    """
    sizes = np.abs(squares)
    is_rigid, largest = sizes <= stiffness_rounding(stiffness, shapes), sizes.max(initial=largest)
    gaps = np.flatnonzero((sizes[1:] >= POLE_GAP**2 * sizes[:-1]) & (sizes[:-1] <= PRINTED_DIGITS * largest))
    # A soft mount stands apart too. It is told by its sign, and by digits that rounding cannot explain.
    for last in gaps:
        is_printed = (
            sizes[: last + 1]
            <= stiffness_rounding(stiffness, shapes[:, : last + 1]) * PRINTED_DIGITS / ENTRY_ROUNDING / 5
        )
        is_rigid[: last + 1] |= (squares[: last + 1] <= 0).any() or (is_printed.all() and last >= 2)
    return is_rigid | (sizes <= NORM_ROUNDING * EPS * largest)


def _carried_to_boundary(T: Array, discrete: bool, suspects: Array, reach: Callable[..., Array | float]) -> Array:
    """Those of the eigenvalues numbered `suspects` that have σ_min(z − T) ≤ reach all the way to the boundary."""
    for fraction in _WAYPOINTS:
        if suspects.size:
            start = T.diagonal()[suspects].astype(complex)
            points = start + fraction * (nearest_boundary_points(start, discrete) - start)
            points, back = np.unique(points, return_inverse=True)
            with np.errstate(all="ignore"):
                values, left, right = _smallest_singular_triples(T, points)
                vectors = np.nan_to_num(left), np.nan_to_num(right)
                suspects = suspects[~(values > reach(points, values, *vectors))[back]]
    return suspects


def _smallest_singular_triples(T: Array, points: Array) -> tuple[Array, Array, Array]:
    """σ_min(z − T) and its vectors at each point by inverse iteration; NaN or 0 where that is singular."""
    right = np.broadcast_to(np.random.default_rng(0).standard_normal((len(T), 1)), (len(T), len(points)))
    right = solve_shifted(T, points, right)
    right /= np.linalg.norm(right, axis=0)
    left = solve_shifted(flipped_adjoint(T), points.conj(), right[::-1])[::-1]
    lengths = np.linalg.norm(left, axis=0)
    return 1 / lengths, left / lengths, right
