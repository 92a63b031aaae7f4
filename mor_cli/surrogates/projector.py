"""Growing one basis for a large model until the small model on it has settled, with every pole that must be kept."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint, norm, row_norms
from mor_cli.linalg.dense.lyapunov import truncate_factor
from mor_cli.linalg.sparse.convergence import (
    Convergence,
    Stalled,
    UnsupportedStructure,
)
from mor_cli.linalg.sparse.eigen import largest_eigenpairs
from mor_cli.linalg.sparse.factor_cache import Factors
from mor_cli.linalg.sparse.subspace import Subspace
from mor_cli.models.realization import Realization
from mor_cli.models.schur_model import SchurModel
from mor_cli.models.systems import StateSpace
from mor_cli.poles.boundary import boundary_points
from mor_cli.poles.modes import growing_modes
from mor_cli.response.direct import FEW_POINTS, RationedResponse
from mor_cli.response.galerkin import Galerkin
from mor_cli.response.iterated import IteratedResponse
from mor_cli.response.operators import ModelOperator
from mor_cli.response.protocol import Response
from mor_cli.response.shifted_factors import ShiftedFactors
from mor_cli.runtime.resources import available_memory
from mor_cli.splitting.dense import split_dense
from mor_cli.transfers.base import Surrogate
from mor_cli.transfers.parts import Boundary, KeptPart, Parts

# Up to this many entries in the factors, a direct solve takes a tenth of a second, and is preferred.
CHEAP_FACTORS = 1_500_000
# The small model is looked at whenever the basis has grown by this factor, and by two steps or a wide one.
_GROWTH, _WIDE_BLOCK = 1.22, 24
# Frequencies whose residuals drive each step.
_DRIVING_POINTS = 3
# A random vector rides along for this many steps, so that slow or unstable modes show even if no port reaches them.
_PROBE_STEPS = 10
# Fresh random vectors that search for further copies of a kept pole, and the steps that each is given.
_COPY_PROBES, _COPY_STEPS, _MOST_SEARCHES = 2, 5, 40
# A kept pole is one of the model's if a correction would change its mode by less than the first of these. Its
# polishing ends below the second, or after so many steps.
_GENUINE, _POLISHED, _POLISHING_STEPS = 1e-6, 1e-11, 12
# The widest basis, and the share of the free memory that it may take.
_WIDEST_BASIS, _MEMORY_SHARE = 2400, 0.25
_RESERVED_COLUMNS = 400
# Where the basis can grow no further, this many times the accuracy aimed at will do.
GOOD_ENOUGH = 10
# Two small models can agree by chance before so many steps.
_FEWEST_STEPS = 4


class Change(NamedTuple):
    """How far a small model is from the one before at some warped frequencies, and how far it may be."""

    frequencies: Array
    sizes: Array
    aim: float
    # A typical gain.
    scale: float
    # A change below this that no longer falls is rounding.
    rounding: float = 0.0


class Projector:
    """Grows the basis for one model."""

    def __init__(
        self, model: StateSpace, operator: ModelOperator, progress: Callable[[str], None], shift: float | None = None
    ) -> None:
        self.model, self.operator, self._progress = model, operator, progress
        size = len(operator.B)
        self.widest = int(min(_WIDEST_BASIS, size, _MEMORY_SHARE * available_memory() / (8 * size)))
        progress(f"factoring {size:,} equations")
        self.factors = ShiftedFactors(operator, model.is_discrete, shift)
        self.subspace = Subspace(operator, min(_RESERVED_COLUMNS, self.widest))
        self.steps = self._rigid_modes = 0
        self._probe = self.subspace.random_vectors(1)
        self.within_band: Callable[[StateSpace], tuple[Realization, Array, Array] | None] | None = None
        self._galerkin: Galerkin | None = None
        self._split: tuple[Galerkin, Boundary, float, Parts] | None = None
        self._near_zero: Factors | None = None
        self._add_growing_modes()

    def _add_growing_modes(self) -> None:
        """Those of a symmetric model that lie far from the ports and from the shifts would never enter the basis.

        Counting them takes one more factorization, so it is done where that is quick, or where there must be some.
        """
        operator, degree = self.operator, self.operator.degree
        stiffness, mass = operator.stored_term(0), operator.stored_term(degree)
        if not operator.is_symmetric or operator.has_constraints or self.model.is_discrete:
            return
        is_soft = stiffness.diagonal().real <= 0
        if mass.diagonal()[is_soft].all() and (is_soft.any() or self.factors.lowest.entries < CHEAP_FACTORS):
            self.subspace.append(growing_modes(mass, stiffness, operator.speed**degree))

    def step(self, frequencies: Array) -> None:
        """One block of solves for these warped frequencies, of which the first matters most."""
        operator, subspace = self.operator, self.subspace
        probe = self._probe[:, : int(self.steps < _PROBE_STEPS)]
        probe = operator.term(operator.degree, probe / (norm(probe) or 1.0))
        point, factors = self.factors.nearest(frequencies[0])
        if subspace.takes_krylov_steps:
            self._probe = subspace.step(factors, point, probe).real
        else:
            # Each frequency costs a dense factorization, and a wide step serves many anyway.
            frequencies = frequencies[:1] if point.imag or min(self.model.D.shape) >= _WIDE_BLOCK else frequencies
            primal, dual = subspace.residuals(boundary_points(frequencies, self.model.is_discrete), not point.imag)
            self._probe = subspace.extend(factors, np.hstack([probe, primal]), dual)[:, : probe.shape[1]].real
        self.steps += 1

    def galerkin(self, accurately: bool) -> Galerkin:
        """The same one, as long as the basis has not grown and no slow mode needs more digits."""
        last = self._galerkin
        is_current = last and (last.basis.shape[1], last.within_band) == (self.subspace.width, self.within_band)
        if not (last and is_current) or (accurately and last.slow):
            last = Galerkin.of(self.operator, self.subspace, self.model.dt, accurately)
            self._galerkin = last = replace(last, within_band=self.within_band)
        return last

    def surrogate(self, galerkin: Galerkin, residual: float) -> Surrogate:
        model, operator, factors = self.model, self.operator, self.factors
        work = factors.computed + self.subspace.solves / factors.cost
        run = Convergence("projection", {"response": residual}, self.steps, factors.computed, work, False)
        # An operator without the model's algebraic states is not the model as it is stored.
        is_direct = factors.lowest.entries < CHEAP_FACTORS or operator.stored_term(0) is None
        response: Response = IteratedResponse(model, factors, self.subspace, galerkin)
        response = RationedResponse(model, FEW_POINTS) if is_direct and not operator.modal_damping else response
        return Surrogate(run, response, galerkin.structure if operator.degree == 2 else None)

    def refine(
        self, frequencies: Array, compare: Callable[[Galerkin], Change | None], order: int, widest: float = np.inf
    ) -> float:
        """Grow the basis until a fifth more vectors change the response by less than the aim. Returns that change.

        `compare` holds each small model against the one before it. The basis grows at these warped `frequencies`
        first, and then where the change is largest. It is not examined until it can hold a result of this `order`.
        """
        subspace, widest, last_change = self.subspace, min(widest, self.widest), 0.0
        while True:
            before = subspace.width
            self.grow(frequencies)
            if not subspace.width:
                raise UnsupportedStructure("its inputs and outputs are zero")
            # A basis of the whole space is exact, which the next round shows.
            has_grown, is_full = subspace.width > before, widest <= subspace.width < len(self.operator.B)
            if has_grown and subspace.width * self.operator.degree < min(order, widest):
                continue
            if (found := compare(self._with_all_rigid_modes())) is None:
                continue
            change, aim = float(found.sizes.max()), found.aim
            self._progress(f"projecting onto {subspace.width} vectors: change {change:.0e}, aim {aim:.0e}")
            is_met = change <= aim * (GOOD_ENOUGH if is_full else 1)
            is_met = is_met or (change <= found.rounding and (is_full or change > last_change / GOOD_ENOUGH))
            if not has_grown or (is_met and self.steps >= _FEWEST_STEPS):
                return change
            if is_full:
                raise Stalled("filled its widest basis", change / found.scale)
            frequencies = _worst_frequencies(found.frequencies, found.sizes)
            gain = np.log(max(last_change / max(change, aim), 1.001))
            self.factors.consider(frequencies[0], self._work(), np.log(max(change / aim, 1.0)) / gain)
            last_change = change

    def _with_all_rigid_modes(self) -> Galerkin:
        """The ports reach only some copies of a pole at zero. Rounding would bring in the others half converged, one by
        one, and each would look like a large change.
        """
        galerkin = self.galerkin(False)
        while self._rigid_modes < (count := galerkin.rigid):
            self._rigid_modes = count + _COPY_PROBES - 1 if self._rigid_modes else count
            self._add_slowest_modes()
            galerkin = self.galerkin(False)
        return galerkin

    def _work(self) -> float:
        """In solves. An entry of the basis or of the small model costs about as much as one of the factors."""
        width, size = self.subspace.width, len(self.operator.B)
        dense = size * width**2 / 2 + 3 * (self.operator.degree * width) ** 3
        return self.subspace.solves + dense / self.factors.lowest.entries

    def look_near_zero(self, shift: float) -> None:
        """From now on, slow modes are searched for with this warped shift."""
        self._near_zero = self.factors.at_pole((1 + shift) / (1 - shift) if self.model.is_discrete else shift)
        self._add_slowest_modes()

    def _add_slowest_modes(self) -> None:
        """From fresh random vectors, which hold the copies of a multiple pole that the basis lacks."""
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
        """The accurate split, once every copy of each kept pole has been found and its mode has converged."""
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
        others = list(self.operator.speed * np.geomspace(1, 1e-6, 4))
        for count in itertools.count(1):
            width = subspace.width
            self.step(np.roll(frequencies, -(count // 3)))
            if subspace.width == width:
                if not others:
                    return
                frequencies = np.array([others.pop(0)])
            elif subspace.width >= _GROWTH * before and (count > 1 or subspace.width - before >= _WIDE_BLOCK):
                return

    def small_parts(self, galerkin: Galerkin, boundary: Boundary, accuracy: float) -> Parts:
        last = self._split
        if not (last and last[0] is galerkin and last[1] is boundary and last[2] == accuracy):
            widened = replace(boundary, scatter=max(boundary.scatter, galerkin.scatter()))
            self._split = last = galerkin, boundary, accuracy, split_dense(galerkin.model, widened, accuracy)
        return last[3]

    def _polish(self, boundary: Boundary, ceiling: float) -> None:
        """Davidson's steps on the kept modes whose corrections are below the ceiling.

        A pole that is far from all the others gets a shift of its own.
        """
        last, stalls = np.inf, 0
        for _ in range(_POLISHING_STEPS):
            galerkin = self.galerkin(False)
            poles, residuals, sizes = self.kept_residuals(galerkin, self.small_parts(galerkin, boundary, np.inf))
            chosen = sizes < ceiling
            poles, residuals, sizes = poles[chosen], [each[:, chosen] for each in residuals], sizes[chosen]
            worst = sizes.max(initial=0.0)
            self._progress(f"refining the kept modes: residual {worst:.0e}")
            stalls = stalls + 1 if worst > last / 2 else 0
            if worst < _POLISHED or stalls > (worst > _GENUINE):  # a doubtful mode gets one shift of its own
                return
            if self.operator.is_real:
                residuals = [truncate_factor(np.hstack([each.real, each.imag]), 1e-6) for each in residuals]
            pole = poles[sizes.argmax()]
            is_slow = worst > last / 5 and abs(pole - self.model.is_discrete) > galerkin.scatter()
            self.subspace.extend(self.factors.at_pole(pole) if is_slow else self.factors.lowest, *residuals)
            last = worst

    def kept_residuals(self, galerkin: Galerkin, parts: Parts) -> tuple[Array, list[Array], Array]:
        """The kept poles, the residuals of their right and left modes, and the size of the correction to each."""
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
    """The parts with only those kept poles that are the model's by their residuals, and the others."""
    poles, _, sizes = projector.kept_residuals(galerkin, parts)
    if np.all(sizes <= _GENUINE):
        return parts, KeptPart.none(parts.model.D.shape)
    genuine, spurious = parts.kept_part.separated(
        lambda found: sizes[np.abs(found[:, None] - poles).argmin(axis=1)] <= _GENUINE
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
