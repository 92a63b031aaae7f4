"""The least change of C and D that makes a stable model passive."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from mor_cli.analysis.passivity import passivity_excess
from mor_cli.analysis.peaks import climb
from mor_cli.errors import UnusableOrder
from mor_cli.linalg.arrays import Array, adjoint, norm, row_norms
from mor_cli.linalg.dense.cholesky import regular_cholesky
from mor_cli.models.realization import Realization
from mor_cli.models.terms import Terms, diagonalized
from mor_cli.tolerances import PASSIVITY_ROUNDING

# Each plane lies inside the boundary by as much as this share of the error buys there, within these shares of the gain.
# That ends the iteration early, and costs little.
_MARGIN, _LEAST_MARGIN, _WIDEST_MARGIN = 0.015, 1e-9, 0.01
_MOST_ROUNDS, _MOST_NEW_PLANES = 80, 250
# A change of ordinary size where nothing counts costs this many times the error. If it were free, the planes would
# have to fence in all that it can do there.
_FAINT = 1.0
# A margin covers what two zooms miss of a peak. Without one, its top must be found to rounding.
_ZOOMS, _ZOOMS_WITHOUT_MARGIN = 2, 9
# A mixture of ports with less than this share of the response has only the rounding of printed data.
_DEAD = 1e-7
# Without margins, a violation gets a plane only if it has this share of the worst.
_LESSER_VIOLATION = 1e-3
# A violation below this share of the gain is rounding, and well within what the judge allows.
_TOUCHING = PASSIVITY_ROUNDING / 5


class Metric(NamedTuple):
    """A change costs its mean square at these frequencies, times the squared weights.

    `error` is the rms error that the model has already, in the same terms.
    """

    frequencies: Array
    weights: Array
    error: float = 0.0
    # A change that costs more is of no use.
    budget: float = np.inf


def passivated(
    system: Realization, scattering: bool, metric: Metric, suspects: Array | None = None, holds_dc: bool = False
) -> Realization:
    """Minimize the change subject to ‖G(iω)‖ ≤ 1, or G + Gᴴ ≥ 0, at all ω. With A and B fixed that is convex.

    Each violation's singular vectors give a plane Re(uᴴ G v) ≤ limit, and the quadratic program over the planes is
    solved through its dual by non-negative least squares. What the last round leaves is removed by scaling G, or by
    raising D. The search is a refined sweep that includes `suspects`: the caller must prove the result.
    """
    terms, vectors = diagonalized(system)
    if not scattering and (live := _live_directions(terms, metric)) is not None:
        A, B, C, D = system
        inner = Realization(A, B @ live, adjoint(live) @ C, adjoint(live) @ D @ live)
        A, B, C, D = passivated(inner, False, metric, suspects, holds_dc)
        return Realization(A, B @ adjoint(live), live @ C, live @ D @ adjoint(live))
    grid = watch_frequencies(terms.poles, system.is_real, metric.frequencies if suspects is None else suspects)
    scale = 1.0 if scattering else norm(terms.at(1j * metric.frequencies)) / np.sqrt(len(metric.frequencies))
    # A circuit that is open or shorted at DC touches the boundary there, and cannot be moved inside.
    rounding, zooms = holds_dc * _TOUCHING * scale, _ZOOMS_WITHOUT_MARGIN if holds_dc else _ZOOMS
    grid = np.union1d(grid, suspects) if holds_dc and suspects is not None else grid
    if _violations(terms, grid, scattering, 0.0, zooms)[1].max(initial=-1.0) < rounding or (
        holds_dc and not system.order
    ):
        return system
    freedom, start = _Freedom(system, terms, vectors, holds_dc), terms
    ordinary = scale / np.sqrt(len(system.D))
    faint = min(0.1, _FAINT * max(metric.error, _LEAST_MARGIN * scale) / ordinary) ** 2
    gram = freedom.gram(metric.frequencies, metric.weights) + faint * freedom.gram(grid, np.ones(len(grid)))
    factor = regular_cholesky(gram.real if system.is_real else gram)
    planes, slacks, cost = np.zeros((0, len(system.D) * len(gram)), system.C.dtype), np.zeros(0), 0.0
    changed, binding = system, np.zeros(0, bool)
    for _ in range(_MOST_ROUNDS):
        # With DC held there may be no room for a margin. The planes then close in on the boundary itself.
        price = 0.0 if holds_dc else _MARGIN * np.hypot(metric.error, cost)
        frequencies, excess, left, right = _violations(terms, grid, scattering, price, zooms)
        if holds_dc:
            is_free = (frequencies != 0) & (excess > max(rounding, _LESSER_VIOLATION * excess.max(initial=0.0)))
            frequencies, excess, left, right = (each[is_free] for each in (frequencies, excess, left, right))
        if excess.max(initial=-1.0) < 0:
            break
        whitened = la.solve_triangular(factor, freedom.states(frequencies, right).T, lower=True, check_finite=False).T
        fresh = (left[:, :, None] * whitened.conj()[:, None, :]).reshape(len(left), -1)
        planes = np.vstack([planes, fresh.real if system.is_real else fresh])
        values = np.einsum("ki,kij,kj->k", left.conj(), start.at(1j * frequencies), right).real
        slacks = np.append(slacks, scattering - values)
        margins = np.clip(price * row_norms(planes), _LEAST_MARGIN * scale * (not holds_dc), _WIDEST_MARGIN * scale)
        binding, step = _nearest_point(planes, slacks - margins, np.append(binding, np.ones(len(left), bool)))
        change = la.solve_triangular(factor, adjoint(step.reshape(len(system.D), -1)), lower=True, trans="C")
        changed, cost = freedom.applied(adjoint(change)), norm(step) / np.sqrt(system.D.size)
        terms = terms._replace(C=changed.C @ vectors, D=changed.D)
        if cost > metric.budget:
            raise UnusableOrder("passivity costs too much at this order; choose another, or say --no-passive")
    worst = _violations(terms, grid, scattering, 0.0, zooms)[1].max(initial=0.0)
    spare = worst / 10 if holds_dc else _LEAST_MARGIN * scale
    return pulled_inside(changed, worst + spare, scattering) if worst > rounding else changed


def _live_directions(terms: Terms, metric: Metric) -> Array | None:
    """An orthonormal basis, if some mixture of the ports never responds, as the common mode of a part in series.

    Such a mixture lies on the boundary at every frequency, and must stay as it is.
    """
    values = terms.at(1j * metric.frequencies[metric.frequencies != 0])
    values = values / np.maximum(np.linalg.norm(values, axis=(1, 2), keepdims=True), 1e-300)
    rows = np.vstack([*values, *values.conj().transpose(0, 2, 1)])
    _, sizes, directions = np.linalg.svd(np.vstack([rows.real, rows.imag]), full_matrices=False)
    is_live = sizes > _DEAD * sizes[0]
    return directions[is_live].T if is_live.any() and not is_live.all() else None


class _Freedom(NamedTuple):
    """The changes that are allowed: of [C D]; or to hold DC, of C with D following."""

    system: Realization
    terms: Terms
    vectors: Array
    holds_dc: bool

    def fractions(self, frequencies: Array) -> Array:
        """1/(s − p) for each pole, less its value at 0 if that is held."""
        fractions = self.terms.fractions(1j * frequencies)
        return fractions * (1j * frequencies[:, None] / self.terms.poles) if self.holds_dc else fractions

    def states(self, frequencies: Array, inputs: Array) -> Array:
        """What a change multiplies, for one input vector at each frequency."""
        states = (self.fractions(frequencies) * (inputs @ self.terms.B.T)) @ self.vectors.T
        return states if self.holds_dc else np.hstack([states, inputs])

    def gram(self, frequencies: Array, weights: Array) -> Array:
        """The weighted mean of x xᴴ for those states x, summed over the unit inputs."""
        B, vectors, shares = self.terms.B, self.vectors, weights**2 / len(frequencies)
        fractions = self.fractions(frequencies).T
        own = vectors @ ((fractions * shares) @ adjoint(fractions) * (B @ adjoint(B))) @ adjoint(vectors)
        across = vectors @ ((fractions @ shares)[:, None] * B)
        return own if self.holds_dc else np.block([[own, across], [adjoint(across), shares.sum() * np.eye(B.shape[1])]])

    def applied(self, change: Array) -> Realization:
        A, B, C, D = self.system
        of_C, of_D = np.hsplit(change, [len(A)])
        return Realization(A, B, C + of_C, D + (of_C @ np.linalg.solve(A, B) if self.holds_dc else of_D))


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


def _violations(terms: Terms, grid: Array, scattering: bool, margin: float, zooms: int) -> tuple[Array, ...]:
    """The frequency, the excess and the two vectors of each local peak that comes within `margin` of the boundary."""

    def worst(frequencies: Array) -> Array:
        return passivity_excess(terms.at(1j * frequencies), scattering)

    sizes = worst(grid)
    before, after = np.append(sizes[0], sizes[:-1]), np.append(sizes[1:], sizes[-1])
    # Between two samples, a peak may rise by about as much as the curve bends there.
    peaks = np.flatnonzero((sizes >= before) & (sizes >= after) & (3 * sizes - before - after > -margin))
    centres, heights = climb(worst, grid, sizes, peaks, zooms)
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
