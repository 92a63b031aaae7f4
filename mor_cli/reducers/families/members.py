"""The response of one member of a small family at any number of frequencies, and its gap to another's."""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import EPS, Array, dense, largest_singular_values
from mor_cli.models.family import FIRST_ORDER, Family, in_first_order
from mor_cli.models.systems import StateSpace
from mor_cli.response.peaks import Band, band_sweep
from mor_cli.response.poles import Growth, boundary_points
from mor_cli.response.shifted_form import ShiftedForm
from mor_cli.response.spectrum import Spectrum
from mor_cli.tolerances import SILENT_OUTPUT

# An eigenvalue 1/(σ − s) below this share of the largest is that of a pole at infinity.
_INFINITE = 1e3 * EPS
# Round numbers can put a pole exactly on a point. So each point steps aside by the rounding of the shift.
_SIDESTEP = 4 * EPS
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
        """Frequencies in the band that show the resonances of these poles, with the axis's damping added."""
        poles = poles[np.abs(poles) > self.stillness]
        grid = band_sweep(poles - self.damping * np.abs(poles), self.band, True)
        return grid[np.isfinite(grid)]

    def sizes(self, values: Array) -> Array:
        """The gains, indexed [point, output]: each output's own, or in one column that of all outputs."""
        return np.linalg.norm(values, axis=2) if self.per_output else largest_singular_values(values)[:, None]


def inverse_peaks(peaks: Array) -> Array:
    """One over each peak, indexed [..., output], or zero for an output that never moves."""
    return 1 / np.where(peaks > SILENT_OUTPUT * peaks.max(axis=-1, keepdims=True), peaks, np.inf)


class MemberResponse:
    """The forecast of one member's response. The decomposition costs O(n³) once, and each frequency at most O(n²).

    A symmetric member of first order is diagonalized: with E x = μ (σE − A) x and the shapes X normalized in σE − A,
    G(s) = C X diag(1/(1 + (s − σ) μ)) Xᵀ B + D. Any other member is brought to its shifted Schur form.
    """

    def __init__(self, family: Family, values: Array, axis: Axis) -> None:
        self.values = values
        self.axis = axis
        self._family = family
        matrices = self._matrices()
        self._D = matrices["D"]
        self._form: ShiftedForm | None = None
        may_be_diagonal = not (family.is_second_order or axis.is_discrete)
        if may_be_diagonal and (modes := _modes(matrices["E"], matrices["A"], axis.speed)):
            self._inverses, shapes = modes
            self._B, self._C = shapes.T @ matrices["B"], matrices["C"] @ shapes
            finite = self._inverses[np.abs(self._inverses) > _INFINITE * self._inverses.max(initial=0.0)]
            self.poles: Array = axis.speed - 1 / finite + 0j
        else:
            self._form = self._shifted_form(matrices)
            self.poles = self._form.warped_poles

    def _matrices(self) -> dict[str, Array]:
        return {role: dense(self._family.sum(role, self.values)) for role in self._family.pieces[0]}

    def _shifted_form(self, matrices: dict[str, Array]) -> ShiftedForm:
        matrices = in_first_order(matrices)
        return ShiftedForm(StateSpace(*(matrices[role] for role in FIRST_ORDER), dt=self._family.dt), self.axis.speed)

    def at(self, frequencies: Array) -> Array:
        """The response, indexed [frequency, output, input], at these warped frequencies."""
        points = self.axis.points(frequencies) + _SIDESTEP * (1.0 if self.axis.is_discrete else self.axis.speed)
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

    @cached_property
    def unstable_count(self) -> int:
        """How many of its poles grow, other than integrators."""
        if not np.any((self.poles.real > 0) & (np.abs(self.poles) > self.axis.stillness)):
            return 0
        spectrum = Spectrum(self._form or self._shifted_form(self._matrices()))
        grows = spectrum.growth() == Growth.GROWS
        return int(np.count_nonzero(grows & (np.abs(spectrum.poles) > self.axis.stillness)))

    def relative_sizes(self, gaps: Array) -> Array:
        """The size of a difference at each point, as a share of this member's peak."""
        return np.asarray((self.axis.sizes(gaps) * self.scales).max(axis=1))

    def gaps_to(self, other: "MemberResponse", is_thorough: bool = True) -> tuple[Array, Array]:
        """Ascending frequencies that show the resonances of both, and the difference of the responses there.

        A thorough sweep also follows the other's poles beyond this one's, and closes in on its highest point.
        """
        is_resonant = (other.poles.imag > -other.poles.real) & (np.abs(other.poles) > self.axis.stillness)
        poles = other.poles[is_resonant]
        widths = poles.real - self.axis.damping * np.abs(poles)
        more = np.abs(poles.imag + widths * np.array([[-1], [0], [1]])).ravel()
        if is_thorough:
            more = np.append(more, other.grid[other.grid > self.grid[-1]])

        def extended(grid: Array, gaps: Array, more: Array) -> tuple[Array, Array]:
            if not more.size:
                return grid, gaps
            grid, order = np.unique(np.append(grid, more), return_index=True)
            return grid, np.concatenate([gaps, self.at(more) - other.at(more)])[order]

        grid, gaps = extended(self.grid, self.sampled - other.at(self.grid), more[self.axis.band.contains(more)])
        for _ in range(_ZOOMS if is_thorough else 0):
            top = int(self.relative_sizes(gaps).argmax())
            below, above = grid[max(top - 1, 0)], grid[min(top + 1, len(grid) - 1)]
            grid, gaps = extended(grid, gaps, np.linspace(below, above, _ZOOM_POINTS + 2)[1:-1])
        return grid, gaps


def _modes(E: Array, A: Array, shift: float) -> tuple[Array, Array] | None:
    """The μ and x of E x = μ (σE − A) x, or None unless that pencil is real, symmetric and definite. O(n³)."""
    if np.isrealobj(A) and np.array_equal(A, A.T) and np.array_equal(E, E.T) and len(A):
        with suppress(np.linalg.LinAlgError):
            return la.eigh(E, shift * E - A, check_finite=False)
    return None
