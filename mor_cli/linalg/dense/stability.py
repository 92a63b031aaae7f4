"""Which eigenvalues are on or beyond the stability boundary, as far as rounding can tell."""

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
    for fraction in _WAYPOINTS:
        if suspects.size:
            start = poles[suspects]
            points = start + fraction * (nearest_boundary_points(start, discrete) - start)
            suspects = suspects[~(_smallest_singular_values(T, points) > noise)]
    marked[suspects] = True
    return marked


def _smallest_singular_values(T: Array, points: Array) -> Array:
    """σ_min(z − T) at each point by one step of inverse iteration; NaN or 0 where z − T is singular."""
    points, back = np.unique(points, return_inverse=True)
    start = np.random.default_rng(0).standard_normal((len(T), 1))
    with np.errstate(all="ignore"):
        right = solve_shifted(T, points, np.broadcast_to(start, (len(T), len(points))))
        right /= np.linalg.norm(right, axis=0)
        left = solve_shifted(flipped_adjoint(T), points.conj(), right[::-1])
        return (1 / np.linalg.norm(left, axis=0))[back]
