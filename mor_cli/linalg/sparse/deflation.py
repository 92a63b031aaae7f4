"""Taking a few poles on or beyond the imaginary axis out of a large pencil, so that the rest has Gramians."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, adjoint, norm, row_norms
from mor_cli.linalg.dense.lyapunov import truncate_factor
from mor_cli.linalg.sparse.adi import Pencil
from mor_cli.linalg.sparse.direct import SingularMatrix
from mor_cli.linalg.sparse.eigen import Eigenpairs, largest_eigenpairs
from mor_cli.linalg.sparse.factor_cache import Factors
from mor_cli.tolerances import UNDAMPED

# Columns and steps of the search at zero, and of that at each pole.
_SEARCH_WIDTH, _SEARCH_STEPS, _POLE_WIDTH, _POLE_STEPS = 12, 5, 4, 4
# A Ritz value is examined if its damping ratio is below the first of these. An eigenpair has a backward error below
# the second.
_SUSPECT, _EIGENPAIR = 1e-3, 1e-12
_MOST_COPIES = 100
# Poles below this share of the fastest ones may be integrators, whatever their sign.
_NEAR_ZERO = 1e-8


@dataclass(frozen=True)
class Deflated:
    """The pencil on the complement of an invariant subspace, whose bases have `left`ᴴ E `right` = I."""

    pencil: Pencil
    left: Array
    right: Array
    is_real: bool
    speed: float

    def mass(self, vectors: Array, adjoint: bool = False) -> Array:
        return self.pencil.mass(vectors, adjoint)

    def stiffness(self, vectors: Array, adjoint: bool = False) -> Array:
        return self.pencil.stiffness(vectors, adjoint)

    def factorize(self, shift: complex) -> Factors:
        factors = self.pencil.factorize(shift)
        return _DeflatedFactors(factors, self) if self.right.size else factors

    def loads(self, vectors: Array, is_adjoint: bool = False) -> Array:
        """Right-hand sides without their part in the subspace."""
        test, basis = (self.right, self.left) if is_adjoint else (self.left, self.right)
        return vectors - self.mass(basis @ (adjoint(test) @ vectors), is_adjoint) if basis.size else vectors

    def states(self, vectors: Array, is_adjoint: bool = False) -> Array:
        test, basis = (self.right, self.left) if is_adjoint else (self.left, self.right)
        return vectors - basis @ (adjoint(test) @ self.mass(vectors, is_adjoint))

    def slowest_poles(self) -> Array:
        """Ritz values for the poles nearest to zero. One factorization, and about sixty solves."""
        with suppress(SingularMatrix):
            shift = 1e3 * _NEAR_ZERO * self.speed
            return shift + 1 / self._nearest(self.factorize(complex(-shift)), _SEARCH_WIDTH, _SEARCH_STEPS).values
        return np.zeros(1)

    def without(self, estimates: Array, most: int) -> "Deflated":
        """With those poles taken out too that lie beside the estimates and are not clearly stable."""
        estimates = estimates[np.isfinite(estimates) & ((estimates.imag >= 0) | (not self.is_real))]
        estimates = np.where(np.abs(estimates) < _NEAR_ZERO * self.speed, 0, estimates)
        deflated, tried = self, np.unique(estimates[estimates.real >= -_SUSPECT * np.abs(estimates)])
        for estimate in tried[np.argsort(np.abs(tried))][:most]:
            taken = deflated.right.shape[1] - _POLE_WIDTH
            # A search that takes out all its columns may have left further copies of the pole.
            with suppress(SingularMatrix, np.linalg.LinAlgError):
                while taken + _POLE_WIDTH <= (taken := deflated.right.shape[1]) <= _MOST_COPIES:
                    deflated = deflated._without_nearest(complex(estimate))
        return deflated

    def _nearest(self, factors: Factors, count: int, steps: int, is_adjoint: bool = False) -> Eigenpairs:
        def inverse(vectors: Array) -> Array:
            return factors.solve(self.loads(self.mass(vectors, is_adjoint), is_adjoint), is_adjoint)

        # The same random vectors would hold only those copies of a pole that were taken out already.
        size, taken = self.right.shape
        found = largest_eigenpairs(inverse, size, count, block=count, most_steps=steps - 2, seed=taken)
        # So near a pole, the solves' own errors get into the Ritz vectors. Another solve takes them out.
        return found._replace(vectors=inverse(found.vectors))

    def _without_nearest(self, pole: complex) -> "Deflated":
        """A search on both sides, with the shift moved to the nearest Ritz value until that converges."""
        for _ in range(_POLE_STEPS):
            factors = self.factorize(-(pole + 1e-7 * abs(pole) + _NEAR_ZERO * self.speed))
            V, W = (self._nearest(factors, _POLE_WIDTH, _POLE_STEPS, side).vectors for side in (False, True))
            V, W = (np.linalg.qr(side[:, : min(V.shape[1], W.shape[1])])[0] for side in (V, W))
            poles, lefts, rights = la.eig(adjoint(W) @ self.stiffness(V), adjoint(W) @ self.mass(V), left=True)
            V, W, is_finite = V @ rights, W @ lefts, np.isfinite(poles)
            poles = np.where(is_finite, poles, -self.speed)
            errors = row_norms((self.stiffness(V) - self.mass(V) * poles).T) / (self.speed * row_norms(self.mass(V).T))
            is_taken = poles.real >= -UNDAMPED * np.abs(poles) - _NEAR_ZERO * self.speed
            nearest = int(np.abs(poles - pole).argmin())
            if (
                errors[nearest] <= _EIGENPAIR
                or poles[nearest].real < -_SUSPECT * abs(poles[nearest]) - _NEAR_ZERO * self.speed
            ):
                break
            pole = complex(poles[nearest])
        sides = [side[:, is_taken & is_finite & (errors <= 1e3 * _EIGENPAIR)] for side in (W, V)]
        if self.is_real:
            sides = [truncate_factor(np.hstack([side.real, side.imag]), 1e-9) for side in sides]
        if not sides[0].size or sides[0].shape != sides[1].shape:
            return self
        W, V = (np.linalg.qr(np.hstack(pair))[0] for pair in zip((self.left, self.right), sides))
        return Deflated(self.pencil, W @ adjoint(np.linalg.inv(adjoint(W) @ self.mass(V))), V, self.is_real, self.speed)


@dataclass(frozen=True)
class _DeflatedFactors:
    factors: Factors
    deflated: Deflated

    @property
    def entries(self) -> int:
        return self.factors.entries

    @property
    def nbytes(self) -> int:
        return self.factors.nbytes

    def solve(self, rhs: Array, adjoint: bool = False) -> Array:
        return self.deflated.states(self.factors.solve(rhs, adjoint), adjoint)


def undeflated(pencil: Pencil, probe: Array, is_real: bool) -> Deflated:
    speed = norm(pencil.stiffness(probe)) / (norm(pencil.mass(probe)) or 1.0) or 1.0
    return Deflated(pencil, probe[:, :0], probe[:, :0], is_real, speed)
