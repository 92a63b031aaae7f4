"""Taking a few poles on or beyond the imaginary axis out of a large pencil, so that the rest has Gramians."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, adjoint, norm, row_norms, times
from mor_cli.linalg.schur import decouple, triangularize
from mor_cli.linalg.sparse.factor_cache import Factors
from mor_cli.runtime.errors import ReductionError, SingularMatrix
from mor_cli.runtime.resources import in_threads
from mor_cli.tolerances import POLE_GAP, UNDAMPED

# A search at a pole starts with so many columns, and widens by this factor until it has every copy.
_POLE_WIDTH, _WIDENING = 4, 3
# The steps of inverse iteration at one shift, which is also how often the shift may move.
_POLE_STEPS = 4
# So many estimates are followed up at a time.
_MOST_ESTIMATES = 4
# A Ritz value is examined if its damping ratio is below this.
_SUSPECT = 1e-3
# An eigenpair has converged at the first backward error. Its neighbours are taken out with it up to the second.
_EIGENPAIR, _NEIGHBOUR = 1e-12, 1e-9
# Poles below this share of a typical state's speed may be integrators, whatever their sign.
_NEAR_ZERO = 1e-8
# The copies of an integrator are scattered up to this many times as far as the furthest that looks unstable.
_SCATTER = 5
# The shift stands this share of the pole's modulus beside it.
_BESIDE = 1e-7
# With more poles to take out than this, a model is unstable throughout.
MOST_DEFLATED = 200


class Pencil(Protocol):
    def mass(self, vectors: Array, adjoint: bool = False) -> Array: ...

    def stiffness(self, vectors: Array, adjoint: bool = False) -> Array: ...

    def factorize(self, shift: complex) -> Factors:
        """Factors of stiffness + shift·mass."""


@dataclass(frozen=True)
class Deflated:
    """The pencil on the complement of an invariant subspace, whose bases have `left`ᴴ E `right` = I.

    `speed` is about that of the fastest poles, and `near_zero` the radius within which a pole may be an integrator.
    """

    pencil: Pencil
    left: Array
    right: Array
    is_real: bool
    speed: float
    near_zero: float

    @classmethod
    def whole(cls, pencil: Pencil, probe: Array, is_real: bool) -> "Deflated":
        """The pencil with nothing taken out. Its speeds are estimated from the products with a random `probe`.

        A few fast states decide the norm. How slow a true pole can be is judged by the median state.
        """
        forces, masses = np.abs(pencil.stiffness(probe)), np.abs(pencil.mass(probe))
        speed = norm(forces) / (norm(masses) or 1.0) or 1.0
        typical = min(speed, float(np.median(forces) / (np.median(masses) or np.inf)) or speed)
        return cls(pencil, probe[:, :0], probe[:, :0], is_real, speed, max(_NEAR_ZERO * typical, _EIGENPAIR * speed))

    @property
    def order(self) -> int:
        return self.right.shape[1]

    def loads(self, vectors: Array, is_adjoint: bool = False) -> Array:
        """Right-hand sides without their part in the subspace: (I − E V Wᴴ)·vectors, for V = `right` and W = `left`."""
        if not self.order:
            return vectors
        test, basis = (self.right, self.left) if is_adjoint else (self.left, self.right)
        return vectors - self.pencil.mass(times(basis, times(adjoint(test), vectors)), is_adjoint)

    def states(self, vectors: Array, is_adjoint: bool = False) -> Array:
        """Solutions without their part in the subspace: (I − V Wᴴ E)·vectors."""
        if not self.order:
            return vectors
        test, basis = (self.right, self.left) if is_adjoint else (self.left, self.right)
        return vectors - times(basis, times(adjoint(test), self.pencil.mass(vectors, is_adjoint)))

    def without(self, estimates: Array) -> "Deflated":
        """The pencil without those further poles that lie beside the estimates and are not clearly stable.

        Each estimate costs up to four sparse factorizations. One at which the search fails is skipped.
        """
        estimates = estimates[np.isfinite(estimates)]
        if self.is_real:
            estimates = estimates[estimates.imag >= 0]
        estimates = np.where(np.abs(estimates) < self.near_zero, 0, estimates)
        suspects = list(dict.fromkeys(estimates[estimates.real >= -_SUSPECT * np.abs(estimates)]))
        deflated = self
        for estimate in suspects[:_MOST_ESTIMATES]:
            with suppress(SingularMatrix, ReductionError, np.linalg.LinAlgError):
                deflated = deflated._without_nearest(complex(estimate))
        return deflated

    def _nearest(self, factors: Factors, count: int, is_adjoint: bool) -> Array:
        """An orthonormal basis for the modes nearest to the factors' shift, by inverse iteration."""
        basis = np.random.default_rng(self.order).standard_normal((len(self.right), min(count, self._room)))
        for _ in range(_POLE_STEPS):
            loads = self.loads(self.pencil.mass(basis, is_adjoint), is_adjoint)
            basis = la.qr(self.states(factors.solve(loads, is_adjoint), is_adjoint), mode="economic")[0]
        return basis

    @property
    def _room(self) -> int:
        return len(self.right) - self.order

    def _projected(self, factors: Factors, count: int) -> "_Projected":
        V, W = in_threads(partial(self._nearest, factors, count), (False, True), 2)
        masses, forces = self.pencil.mass(V), self.pencil.stiffness(V)
        W = W @ adjoint(np.linalg.inv(adjoint(W) @ masses))
        poles, modes = np.linalg.eig(small := adjoint(W) @ forces)
        masses, forces = times(masses, modes), times(forces, modes)
        errors = row_norms((forces - masses * poles).T) / (self.speed * row_norms(masses.T))
        return _Projected(W, V, small, poles, errors)

    def _without_nearest(self, pole: complex) -> "Deflated":
        """The pencil without the poles nearest to this one that are not stable, found by two-sided inverse iteration.

        The shift moves to the nearest Ritz value until that converges. The search widens until it has every copy.
        """
        count = _POLE_WIDTH
        for step in range(_POLE_STEPS):
            is_at_zero = not (step or pole)
            reach = _SUSPECT * abs(pole) + POLE_GAP * self.near_zero
            pole = complex(pole.real) if self.is_real and abs(pole.imag) < reach else pole
            is_pair = self.is_real and pole.imag != 0
            factors = self.pencil.factorize(-(pole + _BESIDE * abs(pole) + self.near_zero))
            found = self._projected(factors, count)
            while np.all(np.abs(found.poles - pole) <= reach) and count < min(MOST_DEFLATED, self._room):
                count *= _WIDENING
                found = self._projected(factors, count)
            nearest = int(np.abs(found.poles - pole).argmin())
            pole, error = complex(found.poles[nearest]), found.errors[nearest]
            if is_at_zero and error * self.speed > max(abs(pole), self.near_zero):
                return self  # an integrator would have converged at once, and this Ritz value is no pole at all
            if error <= _EIGENPAIR or pole.real < -_SUSPECT * abs(pole) - self.near_zero:
                break
        sizes = np.abs(found.poles)
        is_taken = found.poles.real >= -UNDAMPED * sizes - self.near_zero
        if abs(pole) < reach:
            # Rounding scatters a multiple integrator to both sides. What is taken out in vain is judged again later.
            is_taken |= sizes <= _SCATTER * sizes[is_taken & (sizes < reach)].max(initial=0.0)
        is_taken &= found.errors <= _NEIGHBOUR
        if is_pair:
            is_taken &= found.poles.imag > reach / 2
        if not is_taken.any():
            return self
        sides = found.invariant_bases(is_taken)
        sides = [np.hstack([side.real, side.imag]) for side in sides] if is_pair else sides
        W, V = (np.linalg.qr(np.hstack(pair))[0] for pair in zip((self.left, self.right), sides))
        return replace(self, left=W @ adjoint(np.linalg.inv(adjoint(W) @ self.pencil.mass(V))), right=V)


class _Projected(NamedTuple):
    """`small` is Wᴴ A V for Wᴴ E V = I. Each of its poles has the backward error of its mode."""

    W: Array
    V: Array
    small: Array
    poles: Array
    errors: Array

    def invariant_bases(self, is_chosen: Array) -> list[Array]:
        """Left and right bases for the chosen poles, by a Schur form. The eigenvectors may be nearly dependent."""
        T, Q = la.schur(self.small)
        own = triangularize(T)[0].diagonal()
        _, left, right = decouple(T, Q, is_chosen[np.abs(own[:, None] - self.poles).argmin(axis=1)])[0]
        return [self.W @ left, self.V @ right]
