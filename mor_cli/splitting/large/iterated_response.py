"""The response of a model that is too large to factor at every frequency."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from mor_cli.analysis.peaks import largest_singular_values
from mor_cli.analysis.stored_response import Samples
from mor_cli.linalg.arrays import EPS, Array
from mor_cli.linalg.dense.stability import warped
from mor_cli.runtime.resources import blas_threads
from mor_cli.splitting.large.galerkin import Galerkin

if TYPE_CHECKING:
    from mor_cli.splitting.large.projection import Projector

# Up to this many entries in the factors, a direct solve takes a tenth of a second, and is preferred.
CHEAP_FACTORS = 1_500_000
_MOST_STEPS = 6
_SETTLED = 1e-9
# Residuals are taken in this many groups of neighbouring frequencies, each with the factors nearest to it.
_GROUPS = 2


class IteratedResponse:
    """Solves on the original matrices by iteration, with the factorizations at hand as the preconditioner.

    The residuals at the points asked for extend the basis, until the values there settle. Their last change is
    their uncertainty.
    """

    affordable_points = 32

    def __init__(self, projector: Projector, small: Galerkin) -> None:
        self._projector, self._small = projector, small
        self._before: Galerkin | None = None

    def at(self, points: Array, tolerance: float, insist: bool = False) -> Samples:
        steps_left = _MOST_STEPS
        while True:
            samples = self._small.at(points)
            changes = np.full(len(points), np.inf)
            if self._before is not None:
                changes = largest_singular_values(samples.values - self._before.at(points).values)
            # Beside a kept pole, the gain itself limits how far a value can settle.
            gains = largest_singular_values(samples.values)
            open_points = (changes > tolerance + _SETTLED * gains) & (gains < tolerance / EPS**0.75)
            open_points &= np.isfinite(samples.uncertainty)
            if not (open_points.any() and steps_left):
                return samples._replace(uncertainty=samples.uncertainty + changes)
            self._iterate(points[open_points])
            steps_left -= 1

    def _iterate(self, points: Array) -> None:
        projector = self._projector
        frequencies = np.sort(warped(points, projector.model.is_discrete).imag)
        frequencies = (
            frequencies[frequencies != 0] if frequencies.any() else np.array([1e-6 * projector.operator.speed])
        )
        with blas_threads(1):
            for group in np.array_split(frequencies, min(_GROUPS, len(frequencies))):
                projector.step(np.roll(group, len(group) // 2)[:: math.ceil(len(group) / 8)])
            self._before, self._small = self._small, projector.galerkin(True)
