"""The least change of C and D that makes a stable model passive."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from mor_cli.analysis.passivity import passivity_excess
from mor_cli.analysis.peaks import climb
from mor_cli.linalg.arrays import Array, adjoint, norm, row_norms
from mor_cli.linalg.dense.cholesky import regular_cholesky
from mor_cli.models.realization import Realization
from mor_cli.models.terms import Terms, diagonalized

# Each plane lies inside the boundary by as much as this share of the error buys there, within these shares of the gain.
# That ends the iteration early, and costs little.
_MARGIN, _LEAST_MARGIN, _WIDEST_MARGIN = 0.015, 1e-9, 0.01
_MOST_ROUNDS, _MOST_NEW_PLANES = 80, 250
# A change of ordinary size where nothing counts costs this many times the error. If it were free, the planes would
# have to fence in all that it can do there.
_FAINT = 1.0
_ZOOMS = 2


class Metric(NamedTuple):
    """A change costs its mean square at these frequencies. `error` is the rms error that the model has already."""

    frequencies: Array
    error: float = 0.0


def passivated(system: Realization, scattering: bool, metric: Metric, suspects: Array | None = None) -> Realization:
    """Minimize the change subject to ‖G(iω)‖ ≤ 1, or G + Gᴴ ≥ 0, at all ω. With A and B fixed that is convex.

    Each violation's singular vectors give a plane Re(uᴴ G v) ≤ limit, and the quadratic program over the planes is
    solved through its dual by non-negative least squares. What the last round leaves is removed by scaling G, or by
    raising D. The search is a refined sweep that includes `suspects`: the caller must prove the result.
    """
    terms, vectors = diagonalized(system)
    grid = watch_frequencies(terms.poles, system.is_real, metric.frequencies if suspects is None else suspects)
    start = np.hstack([system.C, system.D])
    scale = 1.0 if scattering else norm(terms.at(1j * metric.frequencies)) / np.sqrt(len(metric.frequencies))
    if _violations(terms, grid, scattering, 0.0)[1].max(initial=-1.0) < 0:
        return system
    ordinary = scale / np.sqrt(len(system.D))
    faint = min(0.1, _FAINT * max(metric.error, _LEAST_MARGIN * scale) / ordinary) ** 2
    gram = _state_gram(terms, vectors, metric.frequencies) + faint * _state_gram(terms, vectors, grid)
    factor = regular_cholesky(gram.real if system.is_real else gram)
    outputs = start
    planes, slacks, cost = np.zeros((0, start.size), start.dtype), np.zeros(0), 0.0
    binding = np.zeros(0, bool)
    for _ in range(_MOST_ROUNDS):
        price = _MARGIN * np.hypot(metric.error, cost)
        frequencies, excess, left, right = _violations(terms, grid, scattering, price)
        if excess.max(initial=-1.0) < 0:
            break
        states = np.hstack([(terms.fractions(1j * frequencies) * (right @ terms.B.T)) @ vectors.T, right])
        whitened = la.solve_triangular(factor, states.T, lower=True, check_finite=False).T
        fresh = (left[:, :, None] * whitened.conj()[:, None, :]).reshape(len(left), -1)
        planes = np.vstack([planes, fresh.real if system.is_real else fresh])
        slacks = np.append(slacks, scattering - np.einsum("ki,in,kn->k", left.conj(), start, states).real)
        margins = np.clip(price * row_norms(planes), _LEAST_MARGIN * scale, _WIDEST_MARGIN * scale)
        binding, step = _nearest_point(planes, slacks - margins, np.append(binding, np.ones(len(left), bool)))
        change = la.solve_triangular(factor, adjoint(step.reshape(start.shape)), lower=True, trans="C")
        outputs, cost = start + adjoint(change), norm(step) / np.sqrt(system.D.size)
        terms = terms._replace(C=outputs[:, : system.order] @ vectors, D=outputs[:, system.order :])
    system = system._replace(C=outputs[:, : system.order], D=outputs[:, system.order :])
    worst = _violations(terms, grid, scattering, 0.0)[1].max(initial=0.0)
    return pulled_inside(system, worst + _LEAST_MARGIN * scale, scattering) if worst else system


def pulled_inside(system: Realization, excess: float, scattering: bool) -> Realization:
    if scattering:
        return system._replace(C=system.C / (1 + excess), D=system.D / (1 + excess))
    return system._replace(D=system.D + excess * np.eye(len(system.D)))


def watch_frequencies(poles: Array, is_real: bool, others: Array) -> Array:
    """Several across each resonance, and a sweep from far below the poles to far above."""
    speeds = np.abs(poles) if len(poles) else np.ones(1)
    low, high = speeds.min() / 100, speeds.max() * 100
    sweep = np.append(np.geomspace(low, high, int(20 * np.log10(high / low))), [0, 1e7 * high])
    across = (poles.imag[:, None] + poles.real[:, None] * [-4, -2, -1, -0.4, 0, 0.4, 1, 2, 4]).ravel()
    grid = np.concatenate([sweep, -sweep, across, others[:: 1 + len(others) // 500]])
    grid = np.unique(grid[grid >= 0] if is_real else grid)
    # Where poles crowd, points much closer together than the nearest pole add nothing.
    distances = np.abs(1j * grid[:, None] - poles).min(axis=1, initial=np.inf)
    progress = np.cumsum(np.diff(grid, prepend=grid[0]) / distances)
    return np.union1d(grid[np.unique(np.floor(4 * progress), return_index=True)[1]], grid[-1:])


def _state_gram(terms: Terms, vectors: Array, frequencies: Array) -> Array:
    """The mean of [x; u] [x; u]ᴴ for x = (iω − A)⁻¹ B u over the frequencies, summed over the unit inputs."""
    fractions = terms.fractions(1j * frequencies).T
    overlaps = fractions @ adjoint(fractions) / len(frequencies) * (terms.B @ adjoint(terms.B))
    across = vectors @ (fractions.mean(axis=1)[:, None] * terms.B)
    return np.block([[vectors @ overlaps @ adjoint(vectors), across], [adjoint(across), np.eye(terms.B.shape[1])]])


def _violations(terms: Terms, grid: Array, scattering: bool, margin: float) -> tuple[Array, ...]:
    """The frequency, the excess and the two vectors of each local peak that comes within `margin` of the boundary."""

    def worst(frequencies: Array) -> Array:
        return passivity_excess(terms.at(1j * frequencies), scattering)

    sizes = worst(grid)
    before, after = np.append(sizes[0], sizes[:-1]), np.append(sizes[1:], sizes[-1])
    # Between two samples, a peak may rise by about as much as the curve bends there.
    peaks = np.flatnonzero((sizes >= before) & (sizes >= after) & (3 * sizes - before - after > -margin))
    centres, heights = climb(worst, grid, sizes, peaks, _ZOOMS)
    beyond = np.flatnonzero(sizes > 0)
    frequencies = np.append(centres[heights > -margin], grid[beyond[:: 1 + len(beyond) // 40]])
    values = terms.at(1j * frequencies)
    if scattering:
        left, gains, right = np.linalg.svd(values)
        excess, right = gains - 1, right.conj().transpose(0, 2, 1)
    else:
        excess, right = np.linalg.eigh(-(values + values.conj().transpose(0, 2, 1)) / 2)
        left = -right
    places, which = np.nonzero(excess > -margin)
    chosen = np.argsort(-excess[places, which])[:_MOST_NEW_PLANES]
    places, which = places[chosen], which[chosen]
    return frequencies[places], excess[places, which], left[places, :, which], right[places, :, which]


def _nearest_point(planes: Array, limits: Array, working: Array) -> tuple[Array, Array]:
    """The planes that bind, and the solution. Only the `working` ones are solved for, and any that it then violates."""
    while True:
        multipliers, step = _least_distance(planes[working], limits[working])
        is_violated = ~working & ((planes @ step.conj()).real > limits)
        if not is_violated.any():
            binding = working.copy()
            binding[working] = multipliers > 0
            return binding, step
        working = working | is_violated


def _least_distance(planes: Array, limits: Array) -> tuple[Array, Array]:
    """The multipliers and the shortest x with Re(planes̄·x) ≤ limits (Lawson and Hanson 1974, chapter 23)."""
    from scipy.optimize import nnls

    sizes = np.linalg.norm(planes, axis=1)
    planes, limits = planes / sizes[:, None], limits / sizes
    unit = max(-limits.min(), 1e-300)
    gram = (planes.conj() @ planes.T).real + np.outer(limits, limits) / unit**2
    factor = regular_cholesky(gram)
    weights = nnls(factor.T, la.solve_triangular(factor, -limits / unit, lower=True), maxiter=50 * len(gram))[0]
    return weights, -unit * (weights @ planes) / max(1 + weights @ limits / unit, 1e-14)
