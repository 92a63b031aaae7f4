"""Which eigenvalues are on or beyond the stability boundary, as far as rounding can tell."""

from collections.abc import Callable

import numpy as np

from mor_cli.linalg.arrays import EPS, Array, norm_estimate
from mor_cli.linalg.dense.triangular import flipped_adjoint, solve_shifted

# Fractions of the way from an eigenvalue to the boundary; irrational, so that they miss other eigenvalues.
_WAYPOINTS = (1.0, np.sqrt(0.5), 1 / np.e)


# Storing, scaling and decomposing a matrix perturbs it by at most about this many roundings of its norm.
_ROUNDINGS = 50
# Rounding splits a multiple pole into a cloud about the boundary, so one member lies within this many perturbations
# of it. Only if one does are the others examined, up to this share of the matrix's norm.
_SUSPICIOUS_MARGIN, _WIDEST_CLOUD = 1e6, 0.05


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


def rounding_level(T: Array) -> float:
    """The size of a perturbation of T that storing and decomposing it may already have caused."""
    return _ROUNDINGS * EPS * norm_estimate(T)


def not_stable(T: Array, discrete: bool, noise: float) -> Array:
    """Mark the eigenvalues of triangular T that a perturbation of size `noise` can carry to the boundary.

    A fixed threshold cannot tell a double integrator, computed as ±1e-8, from a stable pole at −1e-10.
    The pseudospectrum can: an eigenvalue is marginal if σ_min(z − T) ≤ noise all along the path from it
    to the boundary. O(n²) for each eigenvalue near the boundary, and free if none is very near.
    """
    poles = T.diagonal()
    margin = margins(poles, discrete)
    marked = margin <= noise
    if not np.any(margin <= _SUSPICIOUS_MARGIN * noise):
        return marked
    suspects = np.flatnonzero(~marked & (margin < _WIDEST_CLOUD * norm_estimate(T)))
    marked[carried_to_boundary(T, discrete, suspects, lambda *_: noise)] = True
    return marked


def carried_to_boundary(
    T: Array, discrete: bool, suspects: Array, noise: Callable[[Array, Array, Array], Array | float]
) -> Array:
    """Those of the eigenvalues numbered `suspects` that have σ_min(z − T) ≤ noise all the way to the boundary.

    `noise` is given the points z, and for each the left and the right singular vector.
    """
    for fraction in _WAYPOINTS:
        if suspects.size:
            start = T.diagonal()[suspects]
            points = start + fraction * (nearest_boundary_points(start, discrete) - start)
            points, back = np.unique(points, return_inverse=True)
            with np.errstate(all="ignore"):
                values, left, right = _smallest_singular_triples(T, points)
                suspects = suspects[~(values > noise(points, left, right))[back]]
    return suspects


def _smallest_singular_triples(T: Array, points: Array) -> tuple[Array, Array, Array]:
    """σ_min(z − T) and its vectors at each point by one step of inverse iteration; NaN or 0 where that is singular."""
    start = np.random.default_rng(0).standard_normal((len(T), 1))
    right = solve_shifted(T, points, np.broadcast_to(start, (len(T), len(points))))
    right /= np.linalg.norm(right, axis=0)
    left = solve_shifted(flipped_adjoint(T), points.conj(), right[::-1])[::-1]
    lengths = np.linalg.norm(left, axis=0)
    return 1 / lengths, left / lengths, right
