"""The response of one member of a small family at any number of frequencies, and its gap to another's."""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from mor_cli.analysis.peaks import Band, band_sweep
from mor_cli.linalg.arrays import EPS, Array, dense, largest_singular_values
from mor_cli.models.family import FIRST_ORDER, Family, in_first_order
from mor_cli.models.shifted_form import ShiftedForm
from mor_cli.models.systems import StateSpace
from mor_cli.poles.boundary import boundary_points

# A pole is known to so many roundings of the shifted problem.
_ROUNDINGS = 1e3
# An output whose peak is below this share of the largest one is only rounding.
_SILENT = 1e-13
# The highest point of a sweep is closed in on so often, with so many points between its neighbours.
_ZOOMS, _ZOOM_POINTS = 2, 9


class Axis(NamedTuple):
    """Where a family is measured, in warped frequencies. Its members are decomposed around `speed`.

    Without damping, a peak has no height, so the points are then s = ω·(i + `damping`).
    """

    band: Band
    speed: float
    is_discrete: bool = False
    damping: float = 0.0
    per_output: bool = False
    # Slower poles than this are integrators.
    stillness: float = 0.0

    def points(self, frequencies: Array) -> Array:
        return boundary_points(frequencies, self.is_discrete) + self.damping * frequencies

    def sweep(self, poles: Array) -> Array:
        poles = poles[np.abs(poles) > self.stillness]
        grid = band_sweep(poles - self.damping * np.abs(poles), self.band, True)
        return grid[np.isfinite(grid)]

    def sizes(self, values: Array) -> Array:
        """Indexed [point, output]: each output's own gain, or in one column that of all."""
        return np.linalg.norm(values, axis=2) if self.per_output else largest_singular_values(values)[:, None]


def inverse_peaks(peaks: Array) -> Array:
    """Indexed [..., output]. Zero for an output that never moves."""
    return 1 / np.where(peaks > _SILENT * peaks.max(axis=-1, keepdims=True), peaks, np.inf)


class MemberResponse:
    """O(n³) once. A symmetric member of first order is diagonalized, and any other brought to Schur form."""

    def __init__(self, family: Family, values: Array, axis: Axis) -> None:
        self.values, self.axis, shift = values, axis, axis.speed
        piece = {role: dense(family.sum(role, values)) for role in family.pieces[0]}
        self._D, self._form = piece["D"], None
        if modes := None if family.is_second_order or axis.is_discrete else _modes(piece["E"], piece["A"], shift):
            self._inverses, shapes = modes
            self._B, self._C = shapes.T @ piece["B"], piece["C"] @ shapes
            finite = self._inverses[np.abs(self._inverses) > _ROUNDINGS * EPS * self._inverses.max(initial=0.0)]
            self.poles: Array = shift - 1 / finite + 0j
        else:
            piece = in_first_order(piece)
            self._form = ShiftedForm(StateSpace(*(piece[role] for role in FIRST_ORDER), dt=family.dt), shift)
            self.poles = self._form.warped_poles

    def at(self, frequencies: Array) -> Array:
        # Round numbers can put a pole exactly on a point. The step aside is about the rounding of the shift.
        points = self.axis.points(frequencies) + 4 * EPS * (1.0 if self.axis.is_discrete else self.axis.speed)
        if self._form:
            inverses = 1 / (points - self._form.shift)
            return self._D - inverses[:, None, None] * self._form.form.at(inverses)
        gains = 1 / (1 + (points[:, None] - self.axis.speed) * self._inverses)
        return self._C @ (gains[:, :, None] * self._B) + self._D

    @cached_property
    def grid(self) -> Array:
        return self.axis.sweep(self.poles)

    @cached_property
    def sampled(self) -> Array:
        return self.at(self.grid)

    @cached_property
    def scales(self) -> Array:
        """One over the peak of each output, or over the peak gain."""
        return inverse_peaks(self.axis.sizes(self.sampled).max(axis=0))

    @cached_property
    def output_scales(self) -> Array:
        return inverse_peaks(np.linalg.norm(self.sampled, axis=2).max(axis=0))

    @property
    def _doubts(self) -> Array:
        return _ROUNDINGS * EPS * np.abs(self.poles - self.axis.speed) ** 2 / self.axis.speed

    @property
    def unstable_count(self) -> int:
        """Of the poles that clearly grow."""
        return int(np.count_nonzero((self.poles.real > self._doubts) & (np.abs(self.poles) > self.axis.stillness)))

    def shares(self, gaps: Array) -> Array:
        """Of this member's peak, at each point."""
        return np.asarray((self.axis.sizes(gaps) * self.scales).max(axis=1))

    def gaps_to(self, other: "MemberResponse", is_thorough: bool = True) -> tuple[Array, Array]:
        """Ascending frequencies that show the resonances of both, and the difference of the responses there.

        A thorough sweep also follows the other's poles beyond this one's, and closes in on its highest point.
        """
        poles = other.poles[(other.poles.imag > -other.poles.real) & (np.abs(other.poles) > self.axis.stillness)]
        more = np.abs(poles.imag + (poles.real - self.axis.damping * np.abs(poles)) * np.array([[-1], [0], [1]]))
        zooms = _ZOOMS * is_thorough
        more = np.append(more, other.grid[other.grid > self.grid[-1]] if is_thorough else [])
        grid, gaps, more = self.grid, self.sampled - other.at(self.grid), more[self.axis.band.contains(more)]
        for zoom in range(zooms + 1):
            if more.size:
                grid, order = np.unique(np.append(grid, more), return_index=True)
                gaps = np.concatenate([gaps, self.at(more) - other.at(more)])[order]
            if zoom < zooms:
                top = int(self.shares(gaps).argmax())
                more = np.linspace(grid[max(top - 1, 0)], grid[min(top + 1, len(grid) - 1)], _ZOOM_POINTS + 2)[1:-1]
        return grid, gaps


def _modes(E: Array, A: Array, shift: float) -> tuple[Array, Array] | None:
    """E x = μ (σE − A) x, if that is symmetric and definite."""
    if np.isrealobj(A) and np.array_equal(A, A.T) and np.array_equal(E, E.T) and len(A):
        with suppress(np.linalg.LinAlgError):
            return la.eigh(E, shift * E - A, check_finite=False)
    return None
