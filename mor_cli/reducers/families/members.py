"""The response of one member of a small family at any number of frequencies, and its gap to another's."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from mor_cli.judge.channels import channel_sizes
from mor_cli.linalg.arrays import EPS, Array, adjoint, dense, largest_singular_values
from mor_cli.linalg.factorization import LU
from mor_cli.linalg.schur import decouple
from mor_cli.models.family import FIRST_ORDER, Family, in_first_order
from mor_cli.models.port_conversion import Mixing
from mor_cli.models.systems import StateSpace
from mor_cli.response.peaks import Band, band_sweep
from mor_cli.response.poles import Growth, boundary_points, is_undamped, margins, standing_apart, warped
from mor_cli.response.shifted_form import ShiftedForm
from mor_cli.response.spectrum import Spectrum
from mor_cli.tolerances import (
    CANCELLATION,
    INFINITE_POLE,
    NEARBY_POLE,
    PRINTED_DIGITS,
    SILENT_OUTPUT,
    UNDAMPED,
    VANISHING_GAIN,
)

# An eigenvalue 1/(σ − s) below this share of the largest is that of a pole at infinity.
_INFINITE = 1e3 * EPS
# Round numbers can put a pole exactly on a point. So each point steps aside by the rounding of the shift.
_SIDESTEP = 4 * EPS
# The highest point of a sweep is closed in on so often, with so many points between its neighbours.
_ZOOMS, _ZOOM_POINTS = 2, 9
# The two poles into which rounding splits a rigid-body mode sum to less than this share of their size.
_BALANCED = 0.1
# A shift is this share of the speed, so that it misses a growing pole at just that speed.
_OFF_SPEED = 0.97
# In discrete time, a real warped point stays well below 1, which stands for z = ∞.
_HIGHEST_DISCRETE_SPEED = 0.3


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
    # Whether the steady state was asked for. The band starts above it if some member has none.
    holds_dc: bool = False
    # For each output and input, a gain in their units. It is zero if nothing joins them.
    units: Array | float = 1.0
    # For the accuracy of a circuit: the change to its scattering matrix between loads, by their ohms.
    loads: tuple[tuple[float, Mixing], ...] = ()

    def real_point(self, share: float = 1.0) -> float:
        """A real s or z among the poles, at this share of the speed."""
        if not self.is_discrete:
            return share * self.speed
        speed = share * min(self.speed, _HIGHEST_DISCRETE_SPEED)
        return (1 + speed) / (1 - speed)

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

    def loaded_errors(self, values: Array, gaps: Array) -> Array:
        """‖S − S_r‖ between each of the loads, indexed [point, load], from the response and its gaps to another."""
        errors = np.zeros((len(values), len(self.loads)))
        for k, (_, mixing) in enumerate(self.loads):
            errors[:, k] = largest_singular_values(
                np.nan_to_num(mixing.applied(values) - mixing.applied(values - gaps))
            )
        return errors

    def moves(self, peaks: Array) -> Array:
        """Mark the peaks, indexed [..., output, input], that are more than rounding, whatever the signals' units."""
        gains = peaks / np.where(self.units, self.units, np.inf)
        return np.asarray(gains > SILENT_OUTPUT * gains.max(axis=(-2, -1), keepdims=True))


def inverse_peaks(peaks: Array) -> Array:
    """One over each peak, indexed [..., output], or zero for an output that never moves."""
    return 1 / np.where(peaks > 0, peaks, np.inf)


def squares_of(values: Array) -> Array:
    return np.asarray(values.real**2 + values.imag**2)


def channel_peaks(squares: Array) -> tuple[Array, Array]:
    """The peak gain of each output and of each input, from the squared entries of a response."""
    return np.sqrt(squares.sum(axis=2).max(axis=0)), np.sqrt(squares.sum(axis=1).max(axis=0))


def poles_of(family: Family, values: Array, axis: Axis) -> Array:
    """The finite poles of one member, warped: σ + 1/t for the eigenvalues t of (A − σE)⁻¹ E. O(n³)."""
    roles = {role: dense(family.sum(role, values)) for role in family.pieces[0]}
    matrices = in_first_order(roles)
    shift = axis.real_point(_OFF_SPEED)
    inverses = np.linalg.eigvals(LU(matrices["A"] - shift * matrices["E"]).solve(matrices["E"])).astype(complex)
    return warped(shift + 1 / inverses[np.abs(inverses) > _INFINITE * np.abs(inverses).max()], axis.is_discrete)


class MemberResponse:
    """The forecast of one member's response. The decomposition costs O(n³) once, and each frequency at most O(n²).

    A symmetric member of first order is diagonalized: with E x = μ (σE − A) x and the shapes X normalized in σE − A,
    G(s) = C X diag(1/(1 + (s − σ) μ)) Xᵀ B + D. Any other member is brought to its shifted Schur form.

    For a surrogate, `genuine` has the growing poles that the stored matrices showed, at this member or else at others.
    """

    def __init__(self, family: Family, values: Array, axis: Axis, genuine: Sequence[Array] | None = None) -> None:
        self._genuine = genuine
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
        residues = (self._C.T[:, :, None] * self._B[:, None, :]).reshape(len(self._B), -1)
        return (gains @ residues).reshape(len(points), *self._D.shape) + self._D

    @cached_property
    def grid(self) -> Array:
        return self.axis.sweep(self.poles)

    @cached_property
    def sampled(self) -> Array:
        return self.at(self.grid)

    @cached_property
    def scales(self) -> Array:
        """One over the peak of each output, or over the peak gain."""
        if self.axis.per_output:
            return self.output_scales
        return inverse_peaks(np.array([_highest_gain(self.sampled)[1]]))

    @cached_property
    def _channel_peaks(self) -> tuple[Array, Array]:
        """They are zero for an output or an input that never moves."""
        squares = squares_of(self.sampled)
        moves = self.axis.moves(np.sqrt(squares.max(axis=0)))
        return channel_peaks(squares if moves.all() else squares * moves)

    @cached_property
    def output_scales(self) -> Array:
        return inverse_peaks(self._channel_peaks[0])

    @cached_property
    def input_scales(self) -> Array:
        return inverse_peaks(self._channel_peaks[1])

    @cached_property
    def _triangular(self) -> ShiftedForm:
        return self._form or self._shifted_form(self._matrices())

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum(self._triangular)

    @cached_property
    def _growth(self) -> Array:
        """The `Growth` of each of the `poles`, by the one rule. The poles of a diagonal form take the nearest's."""
        verdicts = self.spectrum.growth()
        if self._form or not verdicts.size:
            return verdicts
        return np.asarray(verdicts[np.abs(self.poles[:, None] - self.spectrum.poles).argmin(axis=1)])

    @cached_property
    def may_be_integrator(self) -> Array:
        """Mark the poles that matrices of ten digits cannot tell from zero, and that stand apart from the rest.

        Such digits move a single pole by PRINTED_DIGITS of the fastest, and split a double one into ± the root of that.
        """
        poles = self.poles
        speeds = np.abs(poles)
        fastest = speeds.max(initial=self.axis.speed)
        is_faint = speeds <= np.sqrt(PRINTED_DIGITS) * fastest
        if not is_faint.any():
            return is_faint
        is_faint &= standing_apart(poles, self.axis.speed) | (speeds <= self.axis.stillness)
        faint = poles[is_faint]
        is_split = np.zeros(len(poles), bool)
        is_split[is_faint] = np.abs(faint[:, None] + faint).min(axis=1, initial=np.inf) <= _BALANCED * np.abs(faint)
        marked = is_faint & (is_split | (speeds <= PRINTED_DIGITS * fastest))
        if np.any(faint.real > 0):
            marked |= is_faint & (self._growth == Growth.MARGINAL)
        return np.asarray(marked)

    @cached_property
    def is_integrator(self) -> Array:
        """Mark those of them that do not decay, with their mirror images. A slow pole that does decay is none."""
        marked = self.may_be_integrator
        if not marked.any():
            return marked
        lasting = self.poles[marked & ((self._growth != Growth.DECAYS) | (self.poles.imag != 0))]
        return np.asarray(marked & (np.abs(self.poles) <= (1 + _BALANCED) * np.abs(lasting).max(initial=-1.0)))

    @cached_property
    def growing_poles(self) -> Array:
        """The warped poles that grow, other than integrators. Those of a loss factor mean nothing."""
        poles = self.poles[:0]
        may_grow = self._family.is_real and (self._genuine is None or any(map(len, self._genuine)))
        if may_grow and np.any(self.poles.real > 0):
            poles = self.poles[(self._growth == Growth.GROWS) & ~self.is_integrator]
        if self._genuine is None or not poles.size:
            return poles
        # A projection can have growing poles of its own, so only those count that are like the genuine ones.
        genuine = np.concatenate(self._genuine)
        poles = poles[NEARBY_POLE * np.abs(poles) <= np.abs(genuine).max()]
        distances = np.abs(poles[:, None] - genuine).min(axis=1)
        return np.asarray(poles[np.argsort(distances)[: max(map(len, self._genuine))]])

    def _marked(self, is_chosen: Array) -> Array:
        """A mask over the `poles` as one over those of the triangular form."""
        own = self._triangular.poles
        if not is_chosen.any():
            return np.zeros(len(own), bool)
        if self._form:
            # A pole at z = −1 has no warped image.
            marked = own != -1 if self.axis.is_discrete else np.ones(len(own), bool)
            marked[marked] = is_chosen
            return np.asarray(marked)
        distances = np.abs(own[:, None] - self.poles[is_chosen]).min(axis=1)
        return np.asarray(distances <= np.sort(distances)[: np.count_nonzero(is_chosen)][-1])

    def part(self, is_chosen: Array, frequencies: Array) -> Array:
        """The sum of the partial fractions of the chosen `poles`, at these warped frequencies."""
        if not is_chosen.any():
            return np.zeros((len(frequencies), *self._D.shape))
        return self._triangular.partial_fractions(self._marked(is_chosen))(frequencies)

    def steady_without(self, is_slow: Array) -> Array:
        """The response at DC without the partial fractions of these `poles`, which may lie at zero.

        The block of all other poles, finite or not, is decoupled from the shifted form.
        """
        if not is_slow.any():
            return self.at(np.zeros(1))
        form = self._triangular
        is_other = np.ones(len(form.is_finite), bool)
        is_other[form.is_finite] = ~self._marked(is_slow)
        if not is_other.any():
            return self._D[None]
        T, B, C, _ = form.form.system
        block, left, right = decouple(T, np.eye(len(T)), is_other)[0]
        t = 1 / (float(self.axis.is_discrete) - form.shift)
        return np.asarray(self._D - t * C @ right @ np.linalg.solve(t * np.eye(len(block)) - block, adjoint(left) @ B))[
            None
        ]

    def undamped_poles(self, ratio: float) -> Array:
        """The poles on the boundary, as values of s or z, that have no more damping than this ratio.

        Integrators are left out, and so are poles that may be infinite. Those of a loss factor mean nothing.
        """
        if not (self._form and self._family.is_real):
            return np.zeros(0, complex)
        poles, is_discrete = self._form.poles, self.axis.is_discrete
        speeds, margin = np.abs(poles - float(is_discrete)), margins(poles, is_discrete)
        is_found = (-UNDAMPED * speeds <= margin) & (margin <= ratio * speeds)
        if not is_discrete:
            is_found &= speeds < INFINITE_POLE * self.axis.speed
        if is_found.any():
            is_found &= ~self._marked(self.may_be_integrator)
        return np.asarray(poles[is_found])

    @cached_property
    def lasting_resonances(self) -> Array:
        """The `undamped_poles` that a result must keep: those that the ports see, in a member that is otherwise damped.

        A structure's modes beyond the band may be dropped, as a single one's may. Those of a surrogate are its own.
        """
        poles = self.undamped_poles(PRINTED_DIGITS)
        if self._family.is_second_order or self._genuine is not None:
            return poles[:0]
        if not poles.size or np.all(is_undamped(self.poles) | self.may_be_integrator):
            return poles[:0]
        form = self._triangular
        frequency = np.array([self.axis.speed])
        whole = channel_sizes(self.at(frequency))

        def is_seen(pole: complex) -> bool:
            distances = np.minimum(np.abs(form.poles - pole), np.abs(form.poles - np.conj(pole)))
            own = channel_sizes(form.partial_fractions(distances <= CANCELLATION * abs(pole))(frequency))
            return bool(np.any((own > VANISHING_GAIN * whole) & (self.channel_scales > 0)))

        return np.asarray(poles[list(map(is_seen, poles))])

    @property
    def channel_scales(self) -> Array:
        """Those of the outputs, and then those of the inputs."""
        return np.append(self.output_scales, self.input_scales)

    @property
    def has_exact_growth(self) -> bool:
        """Whether the `growing_poles` are the model's own, and not a surrogate's guess from other members."""
        return self._genuine is None or len(self._genuine) == 1

    def highest(self, gaps: Array) -> int:
        """The point at which `relative_sizes` is largest."""
        return int(self.relative_sizes(gaps).argmax()) if self.axis.per_output else _highest_gain(gaps)[0]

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
            top = self.highest(gaps)
            below, above = grid[max(top - 1, 0)], grid[min(top + 1, len(grid) - 1)]
            grid, gaps = extended(grid, gaps, np.linspace(below, above, _ZOOM_POINTS + 2)[1:-1])
        return grid, gaps


def _highest_gain(values: Array) -> tuple[int, float]:
    """Where the spectral norm of a stack of matrices is largest, and that norm.

    The Frobenius norm is no smaller, so it rules out most matrices without an SVD.
    """
    if min(values.shape[1:]) == 1:
        places = np.arange(len(values))
    else:
        bounds = np.sqrt(squares_of(values).sum(axis=(1, 2)))
        first = bounds.argmax()
        places = np.union1d(np.flatnonzero(bounds > largest_singular_values(values[[first]])[0]), [first])
    gains = largest_singular_values(values[places])
    return int(places[gains.argmax()]), float(gains.max())


def _modes(E: Array, A: Array, shift: float) -> tuple[Array, Array] | None:
    """The μ and x of E x = μ (σE − A) x, or None unless that pencil is real, symmetric and definite. O(n³)."""
    if np.isrealobj(A) and np.array_equal(A, A.T) and np.array_equal(E, E.T) and len(A):
        with suppress(np.linalg.LinAlgError):
            return la.eigh(E, shift * E - A, check_finite=False)
    return None
