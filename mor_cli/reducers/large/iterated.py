"""The response of a model that is too large to factor at every frequency."""

import math

import numpy as np

from mor_cli.linalg.arrays import EPS, Array, largest_singular_values
from mor_cli.linalg.sparse.subspace import Subspace
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.large.galerkin import Galerkin
from mor_cli.response import Samples
from mor_cli.response.direct import DirectResponse, is_accurate
from mor_cli.response.poles import boundary_points, warped
from mor_cli.response.sparse.shifted_factors import ShiftedFactors
from mor_cli.runtime.resources import blas_threads

# The steps that one request for values may take.
_MOST_STEPS = 6
# A value has settled if it changes by less than the tolerance and this share of its gain.
_SETTLED = 1e-9
# A gain above the tolerance over this is too high for its digits to show that it has settled.
_DIGITS = EPS**0.75
# A residual serves the points within this share of their distance from DC, and this share of the first shift.
_NEARBY, _NEAR_DC = 0.3, 1e-4
# Residuals are taken in so many groups of neighbouring frequencies, each with up to so many and the nearest factors.
_GROUPS, _POINTS_IN_A_GROUP = 2, 8
# DC itself is approached at this share of the fastest poles' frequency.
_ALMOST_DC = 1e-6


class IteratedResponse:
    """G(s) from the stored matrices by Davidson's method, with the projection's factors and basis as a start.

    The residuals at the points asked for extend the basis, until the values there settle. Their last change is their
    uncertainty. A point that will not settle gets a factorization of its own if the caller insists. A step costs a few
    sparse solves and O(k³).
    """

    affordable_points = 32
    resolution = 1e-2

    def __init__(self, model: StateSpace, factors: ShiftedFactors, subspace: Subspace, start: Galerkin) -> None:
        self.model, self._factors, self._subspace, self._small = model, factors, subspace, start
        self._before: Galerkin | None = None
        self._visited = np.zeros(0, complex)

    def at(self, points: Array, tolerance: float, insist: bool = False) -> Samples:
        samples = self._iterated(points, tolerance)
        inaccurate = ~is_accurate(samples, tolerance) & np.isfinite(points)
        if insist and inaccurate.any() and not self._small.operator.modal_damping:
            for column, solved in zip(samples, DirectResponse(self.model).at(points[inaccurate], tolerance)):
                column[inaccurate] = solved
        return samples

    def _iterated(self, points: Array, tolerance: float) -> Samples:
        """The small model's values, iterated at the points where they still change by more than the tolerance.

        The last change of each value is added to its uncertainty, also if the steps run out.
        """
        steps_left = _MOST_STEPS
        while True:
            samples = self._small.at(points)
            changes = np.full(len(points), np.inf)
            if self._before is not None:
                changes = largest_singular_values(samples.values - self._before.at(points).values)
            # Beside a kept pole, the gain itself limits how far a value can settle.
            gains = largest_singular_values(samples.values)
            open_points = (changes > tolerance + _SETTLED * gains) & (gains < tolerance / _DIGITS)
            # A value far from every residual that was taken has had no chance to change.
            distances = np.abs(points[:, None] - self._visited).min(axis=1, initial=np.inf)
            from_dc = np.abs(points - 1 if self.model.is_discrete else points)
            open_points |= distances > _NEARBY * from_dc + _NEAR_DC * self._factors.first_shift
            open_points &= np.isfinite(samples.uncertainty)
            if not (open_points.any() and steps_left):
                return samples._replace(uncertainty=samples.uncertainty + changes)
            self._iterate(points[open_points])
            steps_left -= 1

    def _iterate(self, points: Array) -> None:
        self._visited = np.append(self._visited, points)
        operator, discrete = self._small.operator, self.model.is_discrete
        frequencies = np.sort(warped(points, discrete).imag)
        frequencies = frequencies[frequencies != 0] if frequencies.any() else np.array([_ALMOST_DC * operator.speed])
        with blas_threads(1):
            for group in np.array_split(frequencies, min(_GROUPS, len(frequencies))):
                group = np.roll(group, len(group) // 2)[:: math.ceil(len(group) / _POINTS_IN_A_GROUP)]
                residuals = self._subspace.residuals(boundary_points(group, discrete))
                self._subspace.extend(self._factors.nearest(group[0])[1], *residuals)
            self._before, self._small = self._small, Galerkin.of(operator, self._subspace, self.model.dt, True)
