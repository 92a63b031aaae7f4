"""The least change of C and D that makes a stable model passive, by cutting planes.

Passivity is ‖G(iω)‖ ≤ 1 for scattering parameters, and G(iω) + G(iω)ᴴ ≥ 0 otherwise. The *excess* is how far G violates
that at a frequency. Each violation has unit vectors u and v for which Re(uᴴ G(iω) v) is above its limit, 1 or 0. Every
passive model keeps within that limit, and G is linear in C and D. So this is a linear constraint on the change, which
is called a *plane*.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, adjoint, norm, row_norms
from mor_cli.linalg.cholesky import regularized_cholesky
from mor_cli.models.realization import Realization
from mor_cli.response.passivity import passivity_excess
from mor_cli.response.peaks import climb
from mor_cli.response.rational.terms import Terms, diagonalized
from mor_cli.runtime.errors import UnusableOrder
from mor_cli.tolerances import PASSIVITY_ROUNDING, TINY

# Each plane lies inside the boundary by as much as this fraction of the error buys there. That ends the iteration
# early, and costs little.
_MARGIN = 0.015
# That margin stays between these fractions of the gain.
_LEAST_MARGIN = 1e-9
_WIDEST_MARGIN = 0.01
_MOST_ROUNDS = 80
_MOST_NEW_PLANES = 250
# A change as large as the response, at frequencies where the metric has no weight, costs as much as the error, up to
# this fraction of its own size. If it were free, the planes would have to fence in all that it can do there.
_MOST_WEIGHT_ELSEWHERE = 0.1
# A margin covers what two zooms miss of a peak. Without one, its top must be found to rounding.
_ZOOMS = 2
_ZOOMS_WITHOUT_MARGIN = 9
# A mixture of ports with less than this fraction of the response has only the rounding of printed data.
_DEAD = 1e-7
# Without margins, a violation gets a plane only if it has this fraction of the worst.
_LESSER_VIOLATION = 1e-3
# A violation below this fraction of the gain is rounding, and well within what the judge allows.
_TOUCHING = PASSIVITY_ROUNDING / 5
# With DC held, the last violation is removed with so small a part of itself to spare, since that moves the DC gain.
_SPARE_DIVISOR = 10
# Besides its peaks, about so many of the samples that violate passivity get planes in each round.
_VIOLATING_SAMPLES = 40
# The sweep reaches this factor beyond the poles, with so many points a decade. One more point stands for infinity.
_BEYOND_POLES = 100
_POINTS_A_DECADE = 20
_NEARLY_INFINITE = 1e7
# A resonance is sampled at these multiples of its half-width from its centre.
_ACROSS_A_RESONANCE = (-4, -2, -1, -0.4, 0, 0.4, 1, 2, 4)
# Of the caller's frequencies, at most so many join the sweep.
_MOST_OTHER_POINTS = 500
# The sweep is thinned to so many points in a stretch as long as its distance from the nearest pole.
_POINTS_A_DISTANCE = 4
# Non-negative least squares may take so many steps for each plane.
_STEPS_A_PLANE = 50
# Planes that contradict each other give a residual of zero. This stands in for it, and gives a change beyond any
# budget.
_LEAST_RESIDUAL = 1e-14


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
    """The passive model with this A and B that is nearest in the metric. With `holds_dc`, it has the same DC gain.

    Violations are sought by a refined sweep that includes the frequencies `suspects`, so the caller must prove the
    result. What the cutting planes leave of them is removed by scaling G, or by raising D.
    """
    terms, vectors = diagonalized(system)
    if not scattering and (live := _live_directions(terms, metric)) is not None:
        A, B, C, D = system
        inner = Realization(A, B @ live, adjoint(live) @ C, adjoint(live) @ D @ live)
        A, B, C, D = passivated(inner, False, metric, suspects, holds_dc)
        return Realization(A, B @ adjoint(live), live @ C, live @ D @ adjoint(live))
    grid = watch_frequencies(terms.poles, system.is_real, metric.frequencies if suspects is None else suspects)
    gain = 1.0 if scattering else norm(terms.at(1j * metric.frequencies)) / np.sqrt(len(metric.frequencies))
    if holds_dc:
        # A circuit that is open or shorted at DC touches the boundary there, and cannot be moved inside.
        grid = grid if suspects is None else np.union1d(grid, suspects)
        search = _Search(grid, scattering, gain, _ZOOMS_WITHOUT_MARGIN, rounding=_TOUCHING * gain)
    else:
        search = _Search(grid, scattering, gain, _ZOOMS, rounding=0.0)
    is_passive = search.violations(terms).excess.max(initial=-1.0) < search.rounding
    if is_passive or (holds_dc and not system.order):
        return system
    changed = _by_cutting_planes(_Freedom(system, terms, vectors, holds_dc), metric, search)
    worst = search.violations(terms._replace(C=changed.C @ vectors, D=changed.D)).excess.max(initial=0.0)
    if not worst > search.rounding:
        return changed
    spare = worst / _SPARE_DIVISOR if holds_dc else _LEAST_MARGIN * gain
    return pulled_inside(changed, worst + spare, scattering)


def _by_cutting_planes(freedom: "_Freedom", metric: Metric, search: "_Search") -> Realization:
    """The model after the least change Δ that satisfies the planes of all violations that the search finds.

    The cost of Δ is ‖Δ L‖_F, where L Lᴴ is the Gram matrix of the metric. So in the variable Δ L, each round asks for
    the shortest vector that satisfies the planes so far. The violations of that result give the next round's planes.
    A round costs one sweep, and O(k³ + k²·n·m) for k planes.
    """
    system, ports = freedom.system, len(freedom.system.D)
    port_gain = search.gain / np.sqrt(ports)
    weight_elsewhere = min(_MOST_WEIGHT_ELSEWHERE, max(metric.error, _LEAST_MARGIN * search.gain) / port_gain)
    gram = freedom.gram(metric.frequencies, metric.weights)
    gram = gram + weight_elsewhere**2 * freedom.gram(search.grid, np.ones(len(search.grid)))
    factor = regularized_cholesky(gram.real if system.is_real else gram)
    limit = 1.0 if search.scattering else 0.0
    least_margin = 0.0 if freedom.holds_dc else _LEAST_MARGIN * search.gain

    planes = np.zeros((0, ports * len(gram)), system.C.dtype)
    slacks = np.zeros(0)  # how far the unchanged model is within the limit of each plane
    binding = np.zeros(0, bool)
    changed, terms = system, freedom.terms
    cost = 0.0
    for _ in range(_MOST_ROUNDS):
        # With DC held there may be no room for a margin. The planes then close in on the boundary itself.
        margin = 0.0 if freedom.holds_dc else _MARGIN * np.hypot(metric.error, cost)
        found = search.violations(terms, margin)
        if freedom.holds_dc:
            is_serious = found.excess > max(search.rounding, _LESSER_VIOLATION * found.excess.max(initial=0.0))
            found = _Violations(*(field[is_serious & (found.frequencies != 0)] for field in found))
        frequencies, excess, left, right = found
        if excess.max(initial=-1.0) < 0:
            break
        # The change adds Re(uᴴ Δ x) = Re(uᴴ (Δ L) (L⁻¹ x)) for the states x that the input v excites.
        whitened = la.solve_triangular(factor, freedom.states(frequencies, right).T, lower=True, check_finite=False).T
        fresh = (left[:, :, None] * whitened.conj()[:, None, :]).reshape(len(left), -1)
        planes = np.vstack([planes, fresh.real if system.is_real else fresh])
        values = np.einsum("ki,kij,kj->k", left.conj(), freedom.terms.at(1j * frequencies), right).real
        slacks = np.append(slacks, limit - values)
        margins = np.clip(margin * row_norms(planes), least_margin, _WIDEST_MARGIN * search.gain)
        binding, step = _nearest_point(planes, slacks - margins, np.append(binding, np.ones(len(left), bool)))
        change = la.solve_triangular(factor, adjoint(step.reshape(ports, -1)), lower=True, trans="C")
        changed = freedom.applied(adjoint(change))
        terms = terms._replace(C=changed.C @ freedom.vectors, D=changed.D)
        cost = norm(step) / np.sqrt(system.D.size)
        if cost > metric.budget:
            raise UnusableOrder("passivity costs too much at this order; choose another, or say --no-passive")
    return changed


def _live_directions(terms: Terms, metric: Metric) -> Array | None:
    """An orthonormal basis of the mixtures of ports that respond; None if all of them do, or none.

    A mixture that never responds, as the common mode of a part in series, lies on the boundary at every frequency, and
    must stay as it is. The basis comes from the SVD of all samples of G and Gᴴ, stacked.
    """
    values = terms.at(1j * metric.frequencies[metric.frequencies != 0])
    values = values / np.maximum(np.linalg.norm(values, axis=(1, 2), keepdims=True), TINY)
    rows = np.vstack([*values, *values.conj().transpose(0, 2, 1)])
    _, sizes, directions = np.linalg.svd(np.vstack([rows.real, rows.imag]), full_matrices=False)
    is_live = sizes > _DEAD * sizes[0]
    return directions[is_live].T if is_live.any() and not is_live.all() else None


class _Freedom(NamedTuple):
    """The changes Δ that are allowed. `terms` is the modal form of `system`, and `vectors` are its eigenvectors.

    Δ is added to [C D], which adds Δ·[(s − A)⁻¹ B; I] to the response. To hold DC, Δ is added to C and Δ A⁻¹ B to D,
    which adds Δ·((s − A)⁻¹ + A⁻¹) B.
    """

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
        B, vectors = self.terms.B, self.vectors
        shares = weights**2 / len(frequencies)
        fractions = self.fractions(frequencies).T
        own = vectors @ ((fractions * shares) @ adjoint(fractions) * (B @ adjoint(B))) @ adjoint(vectors)
        across = vectors @ ((fractions @ shares)[:, None] * B)
        return own if self.holds_dc else np.block([[own, across], [adjoint(across), shares.sum() * np.eye(B.shape[1])]])

    def applied(self, change: Array) -> Realization:
        """The model after the change Δ."""
        A, B, C, D = self.system
        of_C, of_D = np.hsplit(change, [len(A)])
        return Realization(A, B, C + of_C, D + (of_C @ np.linalg.solve(A, B) if self.holds_dc else of_D))


def pulled_inside(system: Realization, excess: float, scattering: bool) -> Realization:
    """The model with its excess lowered by this much everywhere: G/(1 + excess), or G + excess·I."""
    if scattering:
        return system._replace(C=system.C / (1 + excess), D=system.D / (1 + excess))
    return system._replace(D=system.D + excess * np.eye(len(system.D)))


def watch_frequencies(poles: Array, is_real: bool, others: Array) -> Array:
    """Frequencies at which to look for violations of passivity.

    They are several across each resonance, a sweep from far below the poles to far above, and some of the `others`.
    """
    speeds = np.abs(poles) if len(poles) else np.ones(1)
    low, high = speeds.min() / _BEYOND_POLES, speeds.max() * _BEYOND_POLES
    sweep = np.geomspace(low, high, int(_POINTS_A_DECADE * np.log10(high / low)))
    sweep = np.append(sweep, [0, _NEARLY_INFINITE * high])
    across = (poles.imag[:, None] + poles.real[:, None] * _ACROSS_A_RESONANCE).ravel()
    grid = np.concatenate([sweep, -sweep, across, others[:: 1 + len(others) // _MOST_OTHER_POINTS]])
    grid = np.unique(grid[grid >= 0] if is_real else grid)
    # Where poles crowd, points much closer together than the nearest pole add nothing.
    distances = np.abs(1j * grid[:, None] - poles).min(axis=1, initial=np.inf)
    progress = np.cumsum(np.diff(grid, prepend=grid[0]) / distances)
    return np.union1d(grid[np.unique(np.floor(_POINTS_A_DISTANCE * progress), return_index=True)[1]], grid[-1:])


class _Violations(NamedTuple):
    """For each violation its frequency, its excess, and as rows its vectors u and v."""

    frequencies: Array
    excess: Array
    left: Array
    right: Array


class _Search(NamedTuple):
    """A sweep over `grid`, whose peaks are refined `zooms` times.

    `gain` is the size of the response, and an excess up to `rounding` needs no correction.
    """

    grid: Array
    scattering: bool
    gain: float
    zooms: int
    rounding: float

    def violations(self, terms: Terms, margin: float = 0.0) -> _Violations:
        """The worst violations, and the peaks that come within `margin` of being one.

        The vectors are singular vectors of G for scattering parameters. Otherwise v is an eigenvector of G + Gᴴ, and
        u = −v. One frequency may have several.
        """

        def excess_at(frequencies: Array) -> Array:
            return passivity_excess(terms.at(1j * frequencies), self.scattering)

        sizes = excess_at(self.grid)
        before, after = np.append(sizes[0], sizes[:-1]), np.append(sizes[1:], sizes[-1])
        # Between two samples, a peak may rise by about as much as the curve bends there.
        peaks = np.flatnonzero((sizes >= before) & (sizes >= after) & (3 * sizes - before - after > -margin))
        centres, heights = climb(excess_at, self.grid, sizes, peaks, self.zooms)
        violating = self.grid[sizes > 0]
        frequencies = np.append(centres[heights > -margin], violating[:: 1 + len(violating) // _VIOLATING_SAMPLES])
        values = terms.at(1j * frequencies)
        if self.scattering:
            left, gains, right = np.linalg.svd(values)
            excess = gains - 1
            right = right.conj().transpose(0, 2, 1)
        else:
            excess, right = np.linalg.eigh(-(values + values.conj().transpose(0, 2, 1)) / 2)
            left = -right
        places, which = np.nonzero(excess > -margin)
        chosen = np.argsort(-excess[places, which])[:_MOST_NEW_PLANES]
        places, which = places[chosen], which[chosen]
        return _Violations(frequencies[places], excess[places, which], left[places, :, which], right[places, :, which])


def _nearest_point(planes: Array, limits: Array, working: Array) -> tuple[Array, Array]:
    """A mask of the planes that bind, and the shortest x that satisfies all planes.

    The problem is solved for the `working` planes only. Any others that its solution violates join them, until there
    are none.
    """
    while True:
        multipliers, step = _least_distance(planes[working], limits[working])
        is_violated = ~working & ((planes @ step.conj()).real > limits)
        if not is_violated.any():
            binding = working.copy()
            binding[working] = multipliers > 0
            return binding, step
        working = working | is_violated


def _least_distance(planes: Array, limits: Array) -> tuple[Array, Array]:
    """The multipliers w, and the shortest x with Re(pᴴ x) ≤ limit for each plane p. O(k³ + k²·n) for k planes.

    This is least-distance programming (Lawson and Hanson 1974, chapter 23). With the planes as the rows of P and the
    limits h, scaled to unit size, w ≥ 0 minimizes ‖Pᵀ w‖² + (hᵀ w + 1)², and then x = −Pᵀ w/(1 + hᵀ w). The
    non-negative least-squares problem is posed with the Cholesky factor of its Gram matrix, which is only k × k.
    """
    from scipy.optimize import nnls

    sizes = np.linalg.norm(planes, axis=1)
    planes, limits = planes / sizes[:, None], limits / sizes
    unit = max(-limits.min(), TINY)
    gram = (planes.conj() @ planes.T).real + np.outer(limits, limits) / unit**2
    factor = regularized_cholesky(gram)
    weights = nnls(
        factor.T, la.solve_triangular(factor, -limits / unit, lower=True), maxiter=_STEPS_A_PLANE * len(gram)
    )[0]
    return weights, -unit * (weights @ planes) / max(1 + weights @ limits / unit, _LEAST_RESIDUAL)
