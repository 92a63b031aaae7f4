"""A small model after the substitution t = 1/(s − σ), which asks nothing of its poles or of E."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from mor_cli.linalg.arrays import EPS, Array, adjoint, dense, largest_singular_values
from mor_cli.linalg.factorization import LU, matching_storage
from mor_cli.linalg.schur import decouple
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.response.poles import boundary_points, warped
from mor_cli.response.schur_model import SchurModel, in_schur_form
from mor_cli.runtime.errors import ReductionError

# Poles count as far beyond these multiples of the shift, in turn. Beside a pole beyond the last, rounding would hide
# the damping of the slow ones.
_CUTOFFS = np.array([1e3, 1e5, 1e7])
# The shift is this fraction of the speed that was asked for, so that it misses an unstable pole at just that speed.
_OFF_SPEED = 0.97
# In discrete time a warped shift of 1 would be z = ∞, so it stays below this.
_FASTEST_DISCRETE_SHIFT = 0.3
# An eigenvalue of F below this fraction of the largest is zero, and belongs to an infinite pole.
_INFINITE_POLE = 1e3 * EPS
# The response at infinite frequency is taken at this multiple of the fastest pole.
_NEARLY_INFINITE = 1e4


class ShiftedForm:
    """G(s) = D − t·C (t − F)⁻¹ (A − σE)⁻¹ B with F = (A − σE)⁻¹ E in Schur form. O(n³) once, and O(n²) a point.

    It is most accurate for the poles near σ, however stiff the others are. `speed` is σ as a warped frequency.
    """

    def __init__(self, model: StateSpace, speed: float) -> None:
        self.model = model
        self.shift = _OFF_SPEED * speed
        if model.is_discrete:
            speed = min(self.shift, _FASTEST_DISCRETE_SHIFT)
            self.shift = (1 + speed) / (1 - speed)
        A = dense(model.A)
        E = matching_storage(model.E, A)
        self._factors = factors = LU(A - self.shift * E)
        system = Realization(factors.solve(E), factors.solve(model.B), model.C, np.zeros(model.D.shape))
        self.form, self.embed = in_schur_form(system, False)
        inverses = self.form.poles
        self.is_finite = np.abs(inverses) > _INFINITE_POLE * np.abs(inverses).max(initial=0.0)
        self.poles: Array = self.shift + 1 / inverses[self.is_finite]

    @property
    def warped_poles(self) -> Array:
        return warped(self.poles, self.model.is_discrete)

    def response(self, frequencies: Array) -> Array:
        """The transfer function at warped frequencies. Infinity is only approached, since E may be singular."""
        return self._response(self.form, self.model.D, frequencies)

    def partial_fractions(self, is_chosen: Array) -> Callable[[Array], Array]:
        """The sum of the partial fractions of the chosen `poles`, as a function of warped frequencies.

        Their block is decoupled from the Schur form, at O(n²) for each of them.
        """
        T, B, C, zero = self.form.system
        leading = self.is_finite.copy()
        leading[self.is_finite] = is_chosen
        block, left, right = decouple(T, np.eye(len(T)), leading)[0]
        return partial(
            self._response, SchurModel.of(Realization(block, adjoint(left) @ B, C @ right, zero), False), zero
        )

    def _response(self, form: SchurModel, D: Array, frequencies: Array) -> Array:
        """D − t·form(t) at t = 1/(s − σ), for the point s of each frequency. It is zero on a pole."""
        points = boundary_points(frequencies, self.model.is_discrete)
        far = 1j * _NEARLY_INFINITE * np.abs(self.poles).max(initial=abs(self.shift))
        inverses = 1 / (np.where(np.isinf(points), far, points) - self.shift)
        with np.errstate(all="ignore"):
            return np.nan_to_num(D - inverses[:, None, None] * form.at(inverses), posinf=0, neginf=0)

    def without_far_poles(self, frequencies: Array, tolerance: float) -> tuple[Realization, Array, Array] | None:
        """A model without E that has this response at these frequencies, and its two bases; None if there is none.

        F is decoupled into a block F₁ for the poles within a cutoff, and a block F₂ for those beyond, infinite ones
        included. The first gives the state matrix σ + F₁⁻¹. The second leaves only its DC gain −C₂ (I + σ F₂)⁻¹ B₂.
        The lowest cutoff is taken that changes the response by less than the tolerance. Continuous time. O(n³), with
        no QZ and no rank decision.
        """
        T, B, C, _ = self.form.system
        wanted = self.response(frequencies)
        for cutoff in _CUTOFFS * self.shift:
            # Rounding scatters the infinite poles of a model of high index. A cutoff among them cannot be decoupled.
            with suppress(ReductionError, np.linalg.LinAlgError):
                is_near = np.abs(self.form.poles) * cutoff > 1
                (near, left, right), (far, far_left, far_right) = decouple(T, np.eye(len(T)), is_near)
                inverse = np.linalg.inv(near)
                steady = np.linalg.inv(np.eye(len(far)) + self.shift * far)
                left = left @ adjoint(inverse)
                D = self.model.D - C @ far_right @ steady @ adjoint(far_left) @ B
                system = Realization(inverse + self.shift * np.eye(len(near)), adjoint(left) @ B, C @ right, D)
                found = SchurModel.of(system, False).response(frequencies)
                if largest_singular_values(found - wanted).max() <= tolerance:
                    left, right = self.embed(left, right)
                    return system, self._factors.solve(left, adjoint=True), right
        return None
