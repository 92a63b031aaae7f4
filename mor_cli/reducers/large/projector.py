"""Growing one basis for a large model until the small model on it has settled, with every pole that must be kept."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint, norm, row_norms
from mor_cli.linalg.lyapunov import truncate_factor
from mor_cli.linalg.sparse.convergence import Convergence
from mor_cli.linalg.sparse.eigen import largest_eigenpairs
from mor_cli.linalg.sparse.factor_cache import Factors
from mor_cli.linalg.sparse.subspace import Subspace
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.large.galerkin import Condenser, Galerkin
from mor_cli.reducers.large.growing import Growth, modes_of
from mor_cli.reducers.large.iterated import IteratedResponse
from mor_cli.response import Response
from mor_cli.response.direct import FEW_POINTS, RationedResponse
from mor_cli.response.parts import Boundary, KeptPart, Parts
from mor_cli.response.poles import boundary_points
from mor_cli.response.schur_model import SchurModel
from mor_cli.response.sparse.operators import ModelOperator
from mor_cli.response.sparse.shifted_factors import ShiftedFactors, unwarped
from mor_cli.response.splitting import split_dense
from mor_cli.response.transfer import Surrogate
from mor_cli.runtime.errors import Stalled, UnsupportedStructure
from mor_cli.runtime.resources import available_memory
from mor_cli.tolerances import GENUINE_MODE, SURROGATE_SLACK

# Up to this many entries in the factors, a direct solve takes a tenth of a second, and is preferred.
CHEAP_FACTORS = 1_500_000
# The small model is examined whenever the basis has grown by this factor, and by two steps or one of so many vectors.
_GROWTH, _WIDE_BLOCK = 1.22, 24
# So many frequencies drive a round, and each leads for so many steps in turn.
_DRIVING_POINTS, _STEPS_AT_A_POINT = 3, 3
# Where those add nothing, these fractions of the fastest poles' frequency are tried.
_OTHER_FREQUENCIES = np.geomspace(1, 1e-6, 4)
# A random vector rides along for this many steps. A flow's unstable mode that no port reaches needs it.
_PROBE_STEPS = 10
# Fresh random vectors that search for further copies of a kept pole, the steps of a search, and the most searches.
_COPY_PROBES, _COPY_STEPS, _MOST_SEARCHES = 2, 5, 40
# The polishing of kept modes ends below this correction, or after so many steps.
_POLISHED, _POLISHING_STEPS = 1e-11, 12
# A step of it has stalled if it leaves the first share of the correction, and is slow if it leaves the second.
_STALLED, _SLOW = 0.5, 0.2
# Residuals below this share of the largest are not worth a solve.
_MINOR_RESIDUAL = 1e-6
# The widest basis, and the share of the free memory that it may take.
_WIDEST_BASIS, _MEMORY_SHARE = 2400, 0.25
_RESERVED_COLUMNS = 400
# Two small models can agree by chance before so many steps.
_FEWEST_STEPS = 4
# A round is taken to divide the change by at least this, so that the forecast of the rounds left is finite.
_LEAST_PROGRESS = 1.001
# From so many states times ports, the products with a block are large enough for several threads.
_BLOCK_FOR_THREADS = 200_000


class Change(NamedTuple):
    """How far a small model is from the one before at some warped frequencies, and the `aim` for that distance."""

    frequencies: Array
    sizes: Array
    aim: float
    # A typical gain.
    scale: float
    # A change below this that no longer falls is rounding.
    rounding: float = 0.0

    @property
    def largest(self) -> float:
        return float(self.sizes.max())

    def has_settled(self, last_change: float, is_full: bool) -> bool:
        """Whether the change meets its aim, or is rounding. Less is asked if the basis `is_full`."""
        if is_full:
            return self.largest <= max(SURROGATE_SLACK * self.aim, self.rounding)
        return self.largest <= self.aim or last_change / SURROGATE_SLACK < self.largest <= self.rounding


class Projector:
    """The basis V of one model, with the factorizations that extend it and the small model Vᴴ K(s) V that it gives.

    A basis of k vectors costs k sparse solves and O(n·k²), and each examination of the small model O(k³).
    """

    def __init__(
        self,
        model: StateSpace,
        operator: ModelOperator,
        growth: Growth,
        progress: Callable[[str], None],
        shift: float | None = None,
    ) -> None:
        self.model, self.operator, self._progress = model, operator, progress
        self.growth = growth
        size = len(operator.B)
        self.widest = int(min(_WIDEST_BASIS, size, _MEMORY_SHARE * available_memory() / (8 * size)))
        progress(f"factoring {size:,} equations")
        self.factors = ShiftedFactors(operator, model.is_discrete, shift)
        self.subspace = Subspace(operator, min(_RESERVED_COLUMNS, self.widest))
        self.steps = 0
        self._rigid_modes = 0
        self._probe = self.subspace.random_vectors(1)
        # What `Galerkin.within_band` is to be, once the basis has settled in a band.
        self.within_band: Condenser | None = None
        self._galerkin: Galerkin | None = None
        # The arguments and the result of the last `small_parts`.
        self._split: tuple[Galerkin, Boundary, float, Parts] | None = None
        self._near_zero: Factors | None = None
        # A mode that lies far from the shifts or from the ports would never enter the basis by itself.
        modes = modes_of(operator, growth.poles, model.is_discrete) if growth.modes is None else growth.modes
        if modes.size:
            self.subspace.append(modes)

    def step(self, frequencies: Array) -> None:
        """Extend the basis by one block of solves for these warped frequencies, of which the first matters most."""
        operator, subspace = self.operator, self.subspace
        probe = self._probe if self.steps < _PROBE_STEPS else self._probe[:, :0]
        probe = operator.term(operator.degree, probe / (norm(probe) or 1.0))
        point, factors = self.factors.nearest(frequencies[0])
        if subspace.takes_krylov_steps:
            self._probe = subspace.step(factors, point, probe).real
        else:
            # Each frequency costs a dense factorization, and a wide step serves many anyway.
            if point.imag or min(self.model.D.shape) >= _WIDE_BLOCK:
                frequencies = frequencies[:1]
            primal, dual = subspace.residuals(boundary_points(frequencies, self.model.is_discrete), not point.imag)
            self._probe = subspace.extend(factors, np.hstack([probe, primal]), dual)[:, : probe.shape[1]].real
        self.steps += 1

    def galerkin(self, accurately: bool) -> Galerkin:
        """The small model on the basis. It is reused until the basis grows, or a slow mode needs more digits."""
        last = self._galerkin
        is_current = last and (last.basis.shape[1], last.within_band) == (self.subspace.width, self.within_band)
        if not (last and is_current) or (accurately and last.slow):
            last = Galerkin.of(self.operator, self.subspace, self.model.dt, accurately)
            last = self._galerkin = replace(last, within_band=self.within_band)
        return last

    def surrogate(self, galerkin: Galerkin, residual: float) -> Surrogate:
        """The record of the iteration, and the solver by which the stored matrices will confirm an error."""
        operator, factors = self.operator, self.factors
        work = factors.computed + self.subspace.solves / factors.cost
        run = Convergence("projection", {"response": residual}, self.steps, factors.computed, work, False)
        run = self.growth.recorded_in(run)
        # An operator without the model's algebraic states is not the model as it is stored.
        is_direct = factors.lowest.entries < CHEAP_FACTORS or operator.stored_term(0) is None
        response: Response
        if is_direct and not operator.modal_damping:
            response = RationedResponse(self.model, FEW_POINTS)
        else:  # a 3-D mesh is too costly to factor at each frequency, and modal damping has no sparse matrix
            response = IteratedResponse(self.model, factors, self.subspace, galerkin)
        return Surrogate(run, response, galerkin.structure if operator.degree == 2 else None)

    def refine(
        self, frequencies: Array, compare: Callable[[Galerkin], Change | None], order: int, widest: float = np.inf
    ) -> float:
        """Grow the basis until a fifth more vectors change the response by less than the aim. Returns that change.

        `compare` holds each small model against the one before it. The basis grows at these warped `frequencies`
        first, and then where the change is largest. It is not examined until it can hold a result of this `order`.
        """
        subspace, widest = self.subspace, min(widest, self.widest)
        last_change = 0.0
        while True:
            before = subspace.width
            self.grow(frequencies)
            if not subspace.width:
                raise UnsupportedStructure("its inputs and outputs are zero")
            has_grown = subspace.width > before
            if has_grown and subspace.width * self.operator.degree < min(order, widest):
                continue
            if (found := compare(self._with_all_rigid_modes())) is None:
                continue
            change, aim = found.largest, found.aim
            self._progress(f"projecting onto {subspace.width} vectors: change {change:.0e}, aim {aim:.0e}")
            # A basis of the whole space is exact, which the next round shows.
            is_full = widest <= subspace.width < len(self.operator.B)
            if not has_grown or (found.has_settled(last_change, is_full) and self.steps >= _FEWEST_STEPS):
                return change
            if is_full:
                raise Stalled("filled its widest basis", change / found.scale)
            frequencies = _worst_frequencies(found.frequencies, found.sizes)
            rate = np.log(max(last_change / max(change, aim), _LEAST_PROGRESS))
            rounds_left = np.log(max(change / aim, 1.0)) / rate
            self.factors.consider(frequencies[0], self._work(), rounds_left)
            last_change = change

    def _with_all_rigid_modes(self) -> Galerkin:
        """The small model, once the basis holds every copy of a pole at zero. Several insulated bodies need this.

        The ports reach only some copies. Rounding would bring in the others half converged, one by one, and each would
        look like a large change.
        """
        galerkin = self.galerkin(False)
        while self._rigid_modes < (count := galerkin.rigid):
            # A later search that finds fewer copies than it has probes has found the last.
            self._rigid_modes = count + _COPY_PROBES - 1 if self._rigid_modes else count
            self._add_slowest_modes()
            galerkin = self.galerkin(False)
        return galerkin

    def _work(self) -> float:
        """The work so far, in solves. An entry of the basis or the small model costs as much as one of the factors."""
        width, size = self.subspace.width, len(self.operator.B)
        dense = size * width**2 / 2 + 3 * (self.operator.degree * width) ** 3
        return self.subspace.solves + dense / self.factors.lowest.entries

    def look_near_zero(self, shift: float) -> None:
        """From now on, slow modes are searched for with this warped shift."""
        self._near_zero = self.factors.at_pole(unwarped(shift, self.model.is_discrete))
        self._add_slowest_modes()

    def _add_slowest_modes(self) -> None:
        """Add the modes nearest to zero. Fresh random vectors hold the copies of a pole that the basis lacks."""
        solve, operator = (self._near_zero or self.factors.lowest).solve, self.operator
        found = largest_eigenpairs(
            lambda X: solve(operator.term(operator.degree, X)),
            len(operator.B),
            2 * _COPY_PROBES,
            block=_COPY_PROBES,
            most_steps=_COPY_STEPS,
            seed=self.subspace.width,
        )
        self.subspace.append(found.vectors)

    def finished_parts(
        self, rough: Parts, boundary: Boundary, accuracy: float, ceiling: float = np.inf, most_kept: float = np.inf
    ) -> tuple[Galerkin, Parts]:
        """The small model and its parts, once every copy of each kept pole has been found and its mode has converged.

        Separate networks that are not symmetric need the search, since each brings an integrator. It ends beyond
        `most_kept` poles. Only modes whose corrections are below `ceiling` are polished.
        """
        for _ in range(_MOST_SEARCHES):
            if not 0 < rough.kept_order <= most_kept:
                break
            self._progress(f"searching for more modes like the {rough.kept_order} that must be kept")
            self._add_slowest_modes()
            found, rough = rough.kept_order, self.small_parts(self.galerkin(False), boundary, np.inf)
            if rough.kept_order < found + _COPY_PROBES:
                break
        if rough.kept_order:
            self._polish(boundary, ceiling)
        galerkin = self.galerkin(True)
        return galerkin, self.small_parts(galerkin, boundary, accuracy)

    def grow(self, frequencies: Array) -> None:
        """Widen the basis by a fifth. It stops short only if no frequency of the whole spectrum adds anything."""
        subspace, before = self.subspace, self.subspace.width
        others = list(self.operator.speed * _OTHER_FREQUENCIES)
        for count in itertools.count(1):
            width = subspace.width
            self.step(np.roll(frequencies, -(count // _STEPS_AT_A_POINT)))
            if subspace.width == width:
                if not others:
                    return
                frequencies = np.array([others.pop(0)])
            elif subspace.width >= _GROWTH * before and (count > 1 or subspace.width - before >= _WIDE_BLOCK):
                return

    def small_parts(self, galerkin: Galerkin, boundary: Boundary, accuracy: float) -> Parts:
        """The small model split into its stable and kept parts, to this `accuracy`. The last result is reused."""
        last = self._split
        if not (last and last[0] is galerkin and last[1] is boundary and last[2] == accuracy):
            widened = replace(boundary, scatter=max(boundary.scatter, galerkin.scatter()))
            last = self._split = galerkin, boundary, accuracy, split_dense(galerkin.model, widened, accuracy)
        return last[3]

    def _polish(self, boundary: Boundary, ceiling: float) -> None:
        """Improve the kept modes whose corrections are below the ceiling, by Davidson's method.

        Each step adds K(σ)⁻¹ r for their residuals r. The integrators of several insulated bodies need it, or some of
        them pass for slow stable poles. A pole that converges slowly gets a shift σ of its own.
        """
        last, stalls = np.inf, 0
        origin = 1.0 if self.model.is_discrete else 0.0
        for _ in range(_POLISHING_STEPS):
            galerkin = self.galerkin(False)
            poles, residuals, sizes = self.kept_residuals(galerkin, self.small_parts(galerkin, boundary, np.inf))
            chosen = sizes < ceiling
            poles, residuals, sizes = poles[chosen], [each[:, chosen] for each in residuals], sizes[chosen]
            worst = sizes.max(initial=0.0)
            self._progress(f"refining the kept modes: residual {worst:.0e}")
            stalls = stalls + 1 if worst > _STALLED * last else 0
            allowed_stalls = 1 if worst > GENUINE_MODE else 0  # a doubtful mode gets one shift of its own
            if worst < _POLISHED or stalls > allowed_stalls:
                return
            if self.operator.is_real:
                residuals = [truncate_factor(np.hstack([each.real, each.imag]), _MINOR_RESIDUAL) for each in residuals]
            pole = poles[sizes.argmax()]
            is_slow = worst > _SLOW * last and abs(pole - origin) > galerkin.scatter()
            self.subspace.extend(self.factors.at_pole(pole) if is_slow else self.factors.lowest, *residuals)
            last = worst

    def kept_residuals(self, galerkin: Galerkin, parts: Parts) -> tuple[Array, list[Array], Array]:
        """The kept poles λ, the residuals r = K(λ) x of their right and left modes, and the size of each correction.

        The correction is K(σ)⁻¹ r for the first shift σ and a mode x of unit length.
        """
        count, nothing = len(galerkin.rotation), np.zeros((parts.stable.order, 0))
        W, V = parts.projection(nothing, nothing)
        poles, vectors = np.linalg.eig(parts.kept_part.system.A)
        right = galerkin.states(V @ vectors)[:count]
        right = right / np.maximum(np.linalg.norm(galerkin.rotation @ right, axis=0), 1e-300)
        residuals = [galerkin.eigen_residuals(right, np.diag(poles))]
        if not self.operator.is_symmetric:
            left = galerkin.test_vectors(W)[-count:] @ adjoint(np.linalg.pinv(vectors))
            residuals.append(galerkin.eigen_residuals(left, np.diag(poles.conj()), True))
        return poles, residuals, row_norms(self.factors.lowest.solve(residuals[0]).T)


def spurious_poles(projector: Projector, galerkin: Galerkin, parts: Parts) -> tuple[Parts, KeptPart]:
    """The parts with only those kept poles whose residuals show them to be the model's, and the other kept poles.

    The projection of a model that is not dissipative can have unstable poles of its own.
    """
    poles, _, sizes = projector.kept_residuals(galerkin, parts)
    if np.all(sizes <= GENUINE_MODE):
        return parts, KeptPart.none(parts.model.D.shape)
    genuine, spurious = parts.kept_part.separated(
        lambda found: sizes[np.abs(found[:, None] - poles).argmin(axis=1)] <= GENUINE_MODE
    )
    is_stable = SchurModel.of(genuine.system, parts.model.is_discrete).is_clearly_stable
    return replace(parts, kept_part=genuine, is_stable=is_stable), spurious


def _worst_frequencies(grid: Array, changes: Array) -> Array:
    """The frequencies of the largest changes, no two of them within a factor of two."""
    chosen = []
    for _ in range(_DRIVING_POINTS):
        chosen.append(grid[changes.argmax()])
        changes = np.where((grid / chosen[-1] > 0.5) & (grid / chosen[-1] < 2), -1, changes)
    return np.array(chosen)


def projection_threads(model: StateSpace) -> int | None:
    """How many threads BLAS should use while the basis grows. Products with a small block are slower on several."""
    return 1 if model.order * min(model.D.shape) < _BLOCK_FOR_THREADS else None
