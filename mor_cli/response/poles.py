"""The one rule for poles: whether each decays, is marginal, or grows, as far as the stored entries can tell.

A pole is marginal if it can be carried to the stability boundary by changing each entry of A and E by MARGINAL_POLE of
its own size, together with the rounding that the decomposition has left. Any other pole decays or grows according to
the side on which it lies. So a double integrator that is computed as ±1e-8 is marginal, and a pole at −1e-10 beside one
at −1e8 decays.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mor_cli import tolerances
from mor_cli.linalg.arrays import Array, Matrix, norm_estimate
from mor_cli.linalg.extended import DoubleDouble, wide_product
from mor_cli.linalg.triangular import flipped_adjoint, solve_shifted
from mor_cli.tolerances import NORM_ROUNDING, POLE_GAP, PRINTED_DIGITS, SCATTER_MARGIN, UNDAMPED

# Fractions of the way from a pole to the boundary; irrational, so that they miss other poles.
# The last three tell an integrator from the poles of a long delay, which rounding scatters widely but never that far.
_WAYPOINTS = (1.0, np.sqrt(0.5), 1 / np.e, 0.95, 0.998, 0.9999)
# Rounding scatters a multiple pole about the boundary, so one member lies beyond it, or within this many perturbations.
# Only if one does are the others examined, up to this share of the matrix's norm.
_SUSPICIOUS_MARGIN, _WIDEST_SCATTER = 1e6, 0.05
# The rounding of a residual in doubles stays far below this multiple of that of the entries.
_CLEAR_OF_ROUNDING = 1e4
# The members of a scattered multiple pole sum to less than this share of their size.
_BALANCED_GROUP = 0.1


class Growth(IntEnum):
    DECAYS = -1
    MARGINAL = 0
    GROWS = 1


class StoredPencil(NamedTuple):
    """The matrices that a Schur form T came from, and the map of left and right vectors of T to their coordinates."""

    A: Matrix
    E: Matrix | None
    to_stored: Callable[[Array, Array], tuple[Array, Array]]


def growth(
    T: Array, discrete: bool, stored: StoredPencil, noise: Array | float = 0.0, suspects: Array | None = None
) -> Array:
    """The `Growth` of each eigenvalue of triangular T.

    Let σ, y and x be the least singular triple of z − T. The point z is a pole to rounding if

        σ ≤ MARGINAL_POLE·|y|ᵀ(|z||E| + |A|)|x| + 2·|σ − yᴴ(zE − A)x| + noise,

    with y and x in the stored coordinates. The second term measures what the decomposition has left. `noise` is the
    size of any further perturbation of T that the caller knows of, as one number or one for each eigenvalue. A pole is
    marginal if the inequality holds all the way from it to the boundary.

    The test costs O(n²) for each of the `suspects`, and the others are judged by their side. By default, the suspects
    are all that rounding could have scattered across the boundary.
    """
    margin = margins(T.diagonal(), discrete)
    noises = np.broadcast_to(noise, margin.shape)

    def reach(poles: Array, points: Array, values: Array, left: Array, right: Array) -> Array:
        """How far rounding can move a singular value σ of zE − A, whose vectors are w and v.

        The stored entries give ε·|w|ᵀ(|A| + |z||E|)|v|. To that come twice the miss |wᴴ(zE − A)v − σ|, and the noise of
        the pole. The cost is a few products with A and E for each point.
        """
        W, V = stored.to_stored(left, right)
        sizes = abs(stored.A) @ abs(V) + abs(points) * (abs(V) if stored.E is None else abs(stored.E) @ abs(V))
        rounding = tolerances.MARGINAL_POLE * (abs(W) * sizes).sum(axis=0)
        forces = points * (V if stored.E is None else stored.E @ V) - stored.A @ V
        # Only where σ is near the rounding must the residual be known better than doubles give it.
        if (is_close := values < _CLEAR_OF_ROUNDING * rounding).any():
            shapes = DoubleDouble.of(V[:, is_close])
            mass = shapes if stored.E is None else wide_product(stored.E, shapes, 1)
            forces[:, is_close] = (mass.times(points[is_close]) - wide_product(stored.A, shapes, 1)).high
        return rounding + 2 * abs((W.conj() * forces).sum(axis=0) - values) + noises[poles]

    if suspects is None:
        suspects = _may_be_scattered(T, margin, _largest_reach(T, rounding_level(T)))
    is_marginal = np.abs(margin) <= noises
    is_marginal[_carried_to_boundary(T, discrete, np.flatnonzero(suspects & ~is_marginal), reach)] = True
    return np.where(is_marginal, Growth.MARGINAL, np.where(margin > 0, Growth.DECAYS, Growth.GROWS))


def not_stable(T: Array, discrete: bool, stored: StoredPencil, suspects: Array) -> Array:
    """Mark the eigenvalues of triangular T that do not decay. One beyond the boundary needs no test for that."""
    is_inside = margins(T.diagonal(), discrete) > 0
    return np.asarray(growth(T, discrete, stored, suspects=suspects & is_inside) != Growth.DECAYS)


def rounding_level(T: Array) -> float:
    """The size of a perturbation of T that decomposing it may already have caused."""
    return NORM_ROUNDING * norm_estimate(T)


def doubtful(T: Array, discrete: bool, noise: float) -> Array:
    """Mark the eigenvalues of triangular T that `growth` might not find to decay, without asking the stored entries.

    They are those beyond the boundary, and those that a perturbation of T of size `noise` can carry to it. O(n²) for
    each eigenvalue near the boundary, and free if none is very near.
    """
    margin, reach = margins(T.diagonal(), discrete), _largest_reach(T, noise)
    marked = margin <= reach
    suspects = np.flatnonzero(~marked & _may_be_scattered(T, margin, reach))
    marked[_carried_to_boundary(T, discrete, suspects, lambda *_: reach)] = True
    return marked


def is_undamped(poles: Array) -> Array:
    """Mark the warped poles whose peaks are too sharp for any sweep. That says nothing of whether they decay."""
    return np.asarray(np.abs(poles.real) <= UNDAMPED * np.abs(poles))


def integrator_scatter(T: Array, discrete: bool, marked: Array) -> float:
    """The radius about s = 0 or z = 1 within which the poles are one scattered multiple pole; 0 if there is none.

    A stiffness matrix with few digits turns each rigid-body mode into a pair ±p or ±iω, of which −p only looks stable.
    Such a group holds a `marked` pole, stands apart, makes T singular to ten digits, and still sums to zero.
    Where every pair is ±iω, none may be marked. They are then told by being as slow and undamped as ten digits allow.
    """
    poles = T.diagonal() - float(discrete)
    speeds = np.abs(poles)
    printed = np.sqrt(PRINTED_DIGITS)
    is_faint = (speeds < printed * speeds.max(initial=0.0)) & (np.abs(poles.real) < printed * speeds)
    faint = float(speeds[is_faint].max(initial=0.0))
    if faint and np.array_equal(speeds < POLE_GAP * faint, is_faint):
        return SCATTER_MARGIN * faint
    radius = 0.0
    for speed in np.unique(speeds[marked]):
        group = speeds <= SCATTER_MARGIN * speed
        stands_apart = not group.all() and speeds[~group].min() >= POLE_GAP * speed
        if stands_apart and (marked[group].all() or abs(poles[group].sum()) <= _BALANCED_GROUP * speed):
            radius = SCATTER_MARGIN * float(speed)
    if not radius:
        return 0.0
    with np.errstate(all="ignore"):
        least = _smallest_singular_triples(T, np.array([complex(discrete)]))[0][0]
    return 0.0 if least > PRINTED_DIGITS * norm_estimate(T) else radius


def standing_apart(poles: Array, speed: float) -> Array:
    """Mark the warped poles that act as integrators at frequencies near `speed`.

    They lie below the last gap of a factor POLE_GAP among the sizes of the poles and the speed itself.
    """
    sizes = np.sort(np.append(np.abs(poles), speed))
    gaps = np.flatnonzero((sizes[1:] >= POLE_GAP * sizes[:-1]) & (sizes[:-1] < speed / POLE_GAP))
    return np.abs(poles) <= (sizes[gaps[-1]] if gaps.size else -1.0)


def _largest_reach(T: Array, noise: float) -> float:
    return max(noise, tolerances.MARGINAL_POLE * norm_estimate(T))


def _may_be_scattered(T: Array, margin: Array, reach: float) -> Array:
    if not np.any(margin <= _SUSPICIOUS_MARGIN * reach):
        return np.zeros(len(margin), bool)
    return np.asarray(np.abs(margin) < _WIDEST_SCATTER * norm_estimate(T))


def _carried_to_boundary(T: Array, discrete: bool, suspects: Array, reach: Callable[..., Array | float]) -> Array:
    """Those of the eigenvalues numbered `suspects` that have σ_min(z − T) ≤ reach all the way to the boundary.

    `reach` gets the eigenvalues' numbers, the points z, and the least singular triples there.
    """
    for fraction in _WAYPOINTS:
        if suspects.size:
            start = T.diagonal()[suspects].astype(complex)
            points = start + fraction * (nearest_boundary_points(start, discrete) - start)
            points, first, back = np.unique(points, return_index=True, return_inverse=True)
            with np.errstate(all="ignore"):
                values, left, right = _smallest_singular_triples(T, points)
                allowed = reach(suspects[first], points, values, np.nan_to_num(left), np.nan_to_num(right))
                suspects = suspects[~(values > allowed)[back]]
    return suspects


def _smallest_singular_triples(T: Array, points: Array) -> tuple[Array, Array, Array]:
    """σ_min(z − T) and its vectors at each point by inverse iteration; NaN or 0 where that is singular."""
    right = np.broadcast_to(np.random.default_rng(0).standard_normal((len(T), 1)), (len(T), len(points)))
    right = solve_shifted(T, points, right)
    right /= np.linalg.norm(right, axis=0)
    left = solve_shifted(flipped_adjoint(T), points.conj(), right[::-1])[::-1]
    lengths = np.linalg.norm(left, axis=0)
    return 1 / lengths, left / lengths, right


def margins(poles: Array, discrete: bool) -> Array:
    """The distance of each pole inside the stability boundary; negative outside."""
    return 1 - np.abs(poles) if discrete else -poles.real


def nearest_boundary_points(poles: Array, discrete: bool) -> Array:
    return np.exp(1j * np.angle(poles)) if discrete else 1j * poles.imag


def warped(poles: Array, discrete: bool) -> Array:
    """The poles in continuous time, by s = (z − 1)/(z + 1). A pole at z = −1 has no image."""
    if not discrete:
        return poles
    finite = poles[poles != -1]
    return (finite - 1) / (finite + 1)


def boundary_points(frequencies: Array, discrete: bool) -> Array:
    """The value of s or z at each warped frequency."""
    if discrete:
        return np.where(np.isinf(frequencies), -1, np.exp(2j * np.arctan(frequencies)))
    points = np.zeros(len(frequencies), complex)
    points.imag = frequencies
    return points
