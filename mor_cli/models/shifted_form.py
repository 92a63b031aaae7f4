"""A small model after the substitution t = 1/(s − σ), which asks nothing of its poles or of E."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from mor_cli.errors import ReductionError
from mor_cli.linalg.arrays import EPS, Array, adjoint, dense, largest_singular_values
from mor_cli.linalg.dense.schur import decouple
from mor_cli.linalg.factorization import LU, matching_storage
from mor_cli.models.realization import Realization
from mor_cli.models.schur_model import SchurModel, in_schur_form
from mor_cli.models.systems import StateSpace
from mor_cli.poles.boundary import boundary_points, warped

# Multiples of the shift. Beside a pole beyond the last, rounding would hide the damping of the slow ones.
_HORIZONS = np.array([1e3, 1e5, 1e7])


class ShiftedForm:
    """G(s) = D − t·C (t − F)⁻¹ (A − σE)⁻¹ B with F = (A − σE)⁻¹ E in Schur form. O(n³) once, and O(n²) a point.

    It is most accurate for the poles near σ, however stiff the others are. `speed` is σ as a warped frequency.
    """

    def __init__(self, model: StateSpace, speed: float) -> None:
        self.model, speed = model, 0.97 * speed
        self.shift = (1 + min(speed, 0.3)) / (1 - min(speed, 0.3)) if model.is_discrete else speed
        A = dense(model.A)
        E = matching_storage(model.E, A)
        self._factors = factors = LU(A - self.shift * E)
        system = Realization(factors.solve(E), factors.solve(model.B), model.C, np.zeros(model.D.shape))
        self.form, self.embed = in_schur_form(system, False)
        inverses = self.form.poles
        self.is_finite = np.abs(inverses) > 1e3 * EPS * np.abs(inverses).max(initial=0.0)
        self.poles: Array = self.shift + 1 / inverses[self.is_finite]

    @property
    def warped_poles(self) -> Array:
        return warped(self.poles, self.model.is_discrete)

    def response(self, frequencies: Array) -> Array:
        """At warped frequencies. Infinity is approached, since E may be singular."""
        return self._response(self.form, self.model.D, frequencies)

    def partial_fractions(self, is_chosen: Array) -> Callable[[Array], Array]:
        """The share that some of the `poles` have in the response. O(n²) once for each of them."""
        (T, B, C, zero), leading = self.form.system, self.is_finite.copy()
        leading[self.is_finite] = is_chosen
        block, left, right = decouple(T, np.eye(len(T)), leading)[0]
        return partial(
            self._response, SchurModel.of(Realization(block, adjoint(left) @ B, C @ right, zero), False), zero
        )

    def _response(self, form: SchurModel, D: Array, frequencies: Array) -> Array:
        points = boundary_points(frequencies, self.model.is_discrete)
        far = 1e4j * np.abs(self.poles).max(initial=abs(self.shift))
        inverses = 1 / (np.where(np.isinf(points), far, points) - self.shift)
        with np.errstate(all="ignore"):
            return np.nan_to_num(D - inverses[:, None, None] * form.at(inverses), posinf=0, neginf=0)

    def without_far_poles(self, frequencies: Array, tolerance: float) -> tuple[Realization, Array, Array] | None:
        """An ordinary model with this response at these frequencies, and its two bases; None if there is none.

        The poles beyond a horizon, infinite ones included, leave only their steady state. The nearest horizon is taken
        that changes the response by less than the tolerance. Continuous time. O(n³), with no QZ and no rank decision.
        """
        (T, B, C, _), wanted = self.form.system, self.response(frequencies)
        for horizon in _HORIZONS * self.shift:
            with suppress(ReductionError, np.linalg.LinAlgError):
                (near, left, right), (far, tests, states) = decouple(
                    T, np.eye(len(T)), np.abs(self.form.poles) * horizon > 1
                )
                inverse, steady = np.linalg.inv(near), np.linalg.inv(np.eye(len(far)) + self.shift * far)
                left = left @ adjoint(inverse)
                D = self.model.D - C @ states @ steady @ adjoint(tests) @ B
                system = Realization(inverse + self.shift * np.eye(len(near)), adjoint(left) @ B, C @ right, D)
                found = SchurModel.of(system, False).response(frequencies)
                if largest_singular_values(found - wanted).max() <= tolerance:
                    left, right = self.embed(left, right)
                    return system, self._factors.solve(left, adjoint=True), right
        return None
