"""Reducing a lossless first-order model in a band, by a congruence that keeps it lossless."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.linalg as la

from mor_cli.analysis.peaks import band_sweep
from mor_cli.balancing.values import Truncation
from mor_cli.errors import ReductionError
from mor_cli.judge.goal import Goal
from mor_cli.kinds.base import Prepared
from mor_cli.kinds.plan import Candidate, Plan
from mor_cli.linalg.arrays import Array, adjoint, dense, norm, orthonormal_span, row_norms
from mor_cli.linalg.factorization import matching_storage
from mor_cli.methods.catalog import Method
from mor_cli.models.base import labelled_like
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.poles.verdict import standing_apart
from mor_cli.tolerances import RESONANCE_WINDOW
from mor_cli.transfers.whole import band_speed


class LosslessPlan(Plan):
    """The basis holds the modes within the band, and then the principal directions of what they leave of the states."""

    has_bound, indivisible = False, "a pair of poles"

    def __init__(self, prepared: Prepared, method: Method, goal: Goal) -> None:
        super().__init__(prepared, method, goal)
        small, self._band = prepared.judge.full.small, prepared.transfer.band
        A, B, C, E = dense(small.A), small.B, small.C, dense(matching_storage(small.E, small.A))
        try:
            inverse = adjoint(np.linalg.inv(np.linalg.cholesky(E)))
        except np.linalg.LinAlgError:
            raise ReductionError("a lossless model needs a positive definite E; add a little loss to it") from None
        self._system = Realization(A, B, C, small.D).project(inverse, inverse)
        self._speeds, self._shapes = la.eigh(-1j * self._system.A)

    @property
    def largest_cut(self) -> Truncation:
        return (self._basis.shape[1],)

    def admissible(self, cut: Truncation) -> Truncation:
        return min(cut, self.largest_cut)

    def cuts(self) -> Sequence[Truncation]:
        return [(count,) for count in range(1, self.largest_cut[0] + 1)]

    def order_of_band(self) -> int:
        return int(self._band.contains(self._speeds).sum())

    def reduce(self, cut: Truncation, tune: bool) -> Candidate:
        reduced = self._system.project(*[self._basis[:, : cut[0]]] * 2)
        model = StateSpace(*reduced._replace(A=(reduced.A - adjoint(reduced.A)) / 2))
        return Candidate(labelled_like(model, self.prepared.transfer.model))

    @cached_property
    def _basis(self) -> Array:
        speeds, shapes, (_, B, C, _) = self._speeds, self._shapes, self._system
        loads = adjoint(shapes) @ np.hstack([B / (norm(B) or 1.0), adjoint(C) / (norm(C) or 1.0)])
        is_inside = self._band.contains(speeds) | standing_apart(speeds, band_speed(self._band))
        grid = band_sweep(1j * speeds, self._band, self._system.is_real, RESONANCE_WINDOW)
        outside = [
            shapes[:, ~is_inside] @ (loads[~is_inside] / (each - speeds[~is_inside, None]))
            for each in grid[np.isfinite(grid)]
        ]
        modes = shapes[:, is_inside][:, np.argsort(-row_norms(loads[is_inside]), kind="stable")]
        rest = np.hstack(outside)
        if self._system.is_real:
            modes, rest = np.dstack([modes.real, modes.imag]).reshape(len(modes), -1), np.hstack([rest.real, rest.imag])
        directions, sizes, _ = np.linalg.svd(rest, full_matrices=False)
        return orthonormal_span(np.hstack([modes, directions[:, sizes > 1e-13 * sizes.max(initial=0.0)]]), 1e-7)
