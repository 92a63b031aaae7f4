"""Reducing a lossless first-order model in a band, by a congruence that keeps it lossless."""

from functools import cached_property

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, adjoint, dense, norm, orthonormal_span, row_norms
from mor_cli.linalg.factorization import matching_storage
from mor_cli.models.base import labelled_like
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.contract import Candidate, Job
from mor_cli.reducers.lti.base import PreparedTimeInvariant, TimeInvariantReducer
from mor_cli.reducers.orders import Orders, highest_order_of
from mor_cli.response.peaks import band_sweep
from mor_cli.response.poles import standing_apart
from mor_cli.response.whole import band_speed
from mor_cli.runtime.errors import ReductionError
from mor_cli.tolerances import RESONANCE_WINDOW

# A principal direction below this share of the first is rounding.
_FAINT = 1e-13
# A column adds nothing to the basis if less than this share of it is new.
_DEPENDENT = 1e-7


class LosslessReducer(TimeInvariantReducer):
    """The basis holds the modes within the band, and then the principal directions of what they leave of the states."""

    def __init__(self, prepared: PreparedTimeInvariant, job: Job) -> None:
        super().__init__(prepared, job)
        small = prepared.judge.full.small
        self._band = prepared.transfer.band
        A, B, C, E = dense(small.A), small.B, small.C, dense(matching_storage(small.E, small.A))
        try:
            inverse = adjoint(np.linalg.inv(np.linalg.cholesky(E)))
        except np.linalg.LinAlgError:
            raise ReductionError("a lossless model needs a positive definite E; add a little loss to it") from None
        self._system = Realization(A, B, C, small.D).project(inverse, inverse)
        self._speeds, self._shapes = la.eigh(-1j * self._system.A)

    @property
    def orders(self) -> Orders:
        """A real skew-symmetric matrix of odd order is singular.

        So the model's own integrators set the parity.
        """
        integrators = int(standing_apart(self._speeds, band_speed(self._band)).sum())
        lowest, step = (2 - integrators % 2, 2) if self._system.is_real else (1, 1)
        return Orders(
            range(lowest, max(lowest, self._basis.shape[1]) + 1, step),
            "a lossless result needs a pair of poles",
            highest=highest_order_of(self.prepared.transfer),
            indivisible="a pair of poles",
        )

    @property
    def order_of_band(self) -> int:
        is_kept = self._band.contains(self._speeds) | standing_apart(self._speeds, band_speed(self._band))
        return max(self.orders.listed[0], int(is_kept.sum()))

    def candidate(self, order: int, tune: bool) -> Candidate:
        """The congruence Vᴴ A V in coordinates where E = I, which keeps A skew-Hermitian. O(n²·r)."""
        basis = self._basis[:, :order]
        reduced = self._system.project(basis, basis)
        model = StateSpace(*reduced._replace(A=(reduced.A - adjoint(reduced.A)) / 2))
        return Candidate(labelled_like(model, self.prepared.transfer.model))

    @cached_property
    def _basis(self) -> Array:
        """Orthonormal columns: any integrators, the band's modes by strength, and principal directions of the rest.

        Those are the left singular vectors of the snapshots Σ x_k x_kᴴ [B, Cᴴ]/(ω − ω_k) over a sweep of the band,
        where k runs over the modes outside it. Each frequency costs O(n²) a port.

        A real model takes the real and the imaginary part of each vector together. In a circuit, one holds the voltages
        and the other the currents, and a basis with more of either would give the result integrators.
        """
        speeds, shapes = self._speeds, self._shapes
        _, B, C, _ = self._system
        loads = adjoint(shapes) @ np.hstack([B / (norm(B) or 1.0), adjoint(C) / (norm(C) or 1.0)])
        is_integrator = standing_apart(speeds, band_speed(self._band))
        is_inside = self._band.contains(speeds) | is_integrator
        grid = band_sweep(1j * speeds, self._band, self._system.is_real, RESONANCE_WINDOW)
        outside = [
            shapes[:, ~is_inside] @ (loads[~is_inside] / (each - speeds[~is_inside, None]))
            for each in grid[np.isfinite(grid)]
        ]
        strengths = np.where(is_integrator, np.inf, row_norms(loads))
        modes = shapes[:, is_inside][:, np.argsort(-strengths[is_inside], kind="stable")]
        directions, sizes, _ = np.linalg.svd(np.hstack(outside), full_matrices=False)
        vectors = np.hstack([modes, directions[:, sizes > _FAINT * sizes.max(initial=0.0)]])
        if self._system.is_real:
            vectors = np.dstack([vectors.real, vectors.imag]).reshape(len(vectors), -1)
        return orthonormal_span(vectors, _DEPENDENT)
