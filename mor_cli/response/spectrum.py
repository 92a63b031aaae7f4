"""The poles of a small model that has not been split, and which of them decay by the one rule for poles."""

from functools import cached_property

import numpy as np

from mor_cli.linalg.arrays import Array, dense
from mor_cli.linalg.factorization import LU, matching_storage
from mor_cli.linalg.schur import triangularize
from mor_cli.models.systems import StateSpace
from mor_cli.response.poles import Growth, StoredPencil, growth, is_undamped, rounding_level, standing_apart
from mor_cli.response.shifted_form import ShiftedForm
from mor_cli.tolerances import INFINITE_POLE

# The median size may be that of a real pole that grows, so the shift lies beside it.
_OFF_THE_POLE = 1.0137


class Spectrum:
    """The finite poles of a shifted form, warped. Without a form, no pole is known.

    The form has the eigenvalues t = 1/(s − σ). The map w = 1 + 2σt = (s + σ)/(s − σ) takes the left half-plane to the
    unit disc, and in discrete time w = −σ + (1 − σ²) t takes the disc to itself. So the rule for poles applies to the
    form's own triangular matrix as to a discrete model, and needs no other decomposition.

    `speed` is the frequency at which the model is of interest, if there is one.
    """

    def __init__(self, form: ShiftedForm | None = None, speed: float | None = None) -> None:
        self._form, self._speed = form, speed
        self.poles: Array = form.warped_poles if form else np.zeros(0, complex)

    @classmethod
    def around(cls, model: StateSpace, estimates: Array) -> "Spectrum":
        """Decomposed around the median size of these estimates of its warped poles. O(n³)."""
        sizes = np.abs(estimates[estimates != 0])
        return cls(ShiftedForm(model, _OFF_THE_POLE * float(np.median(sizes)) if sizes.size else 1.0))

    @cached_property
    def speed(self) -> float:
        """If none was given, that of the slowest pole which is not marginal."""
        if self._speed:
            return self._speed
        sizes = np.abs(self.poles)
        return float(sizes[self.growth() != Growth.MARGINAL].min(initial=sizes.max(initial=0.0))) or 1.0

    @cached_property
    def is_integrator(self) -> Array:
        """Mark the poles that stand so far below the `speed` that they act as integrators there."""
        return standing_apart(self.poles, self.speed)

    @property
    def is_far(self) -> Array:
        """Mark the poles so far above the `speed` that they may be poles at infinity, which rounding has moved."""
        return np.asarray(np.abs(self.poles) > INFINITE_POLE * self.speed)

    @property
    def resonances(self) -> Array:
        """The frequencies of the undamped poles, with zero for rigid-body modes and integrators."""
        poles = np.where(self.is_integrator, 0, self.poles)
        return np.unique(np.abs(poles[is_undamped(poles)].imag))

    def growth(self, drift: Array | float = 0.0) -> Array:
        """The `Growth` of each of the `poles`, allowing for the rounding of the form.

        `drift` is how far each pole may have moved before, if the matrices were themselves computed from others. A
        growth that is too slow to tell from an undamped pole is none, since a file with ten digits gives it to either
        side.
        """
        if not (self._form and self.poles.size):
            return np.zeros(0, int)
        counts = self._form.is_finite.copy()
        if self._form.model.is_discrete:
            counts[counts] = self._form.poles != -1  # that one has no warped image
        # A move ds of a pole moves w by 2σ·ds/|s − σ|². That holds for warped poles too, with the warped σ.
        shift = self._form.shift
        shift = (shift - 1) / (shift + 1) if self._form.model.is_discrete else shift
        noise = np.full(len(counts), rounding_level(self._on_disc[0]))
        noise[counts] += 2 * shift * drift / np.abs(self.poles - shift) ** 2
        verdicts = growth(self._on_disc[0], True, self._on_disc[1], noise)[counts]
        return np.where((verdicts == Growth.GROWS) & is_undamped(self.poles), Growth.MARGINAL, verdicts)

    @property
    def is_stable(self) -> bool:
        """Whether every finite pole decays. The stored entries alone decide, however stiff the model is."""
        assert self._form is not None
        form = self._form
        verdicts = growth(self._on_disc[0], True, self._on_disc[1])[form.is_finite]
        is_far = np.abs(form.poles) > INFINITE_POLE * abs(form.shift)
        may_be_infinite = is_far & (verdicts == Growth.MARGINAL)
        # Rounding scatters a multiple pole at infinity. There is one only if E is singular.
        if may_be_infinite.any() and form.model.E is not None:
            is_singular = np.linalg.matrix_rank(dense(form.model.E)) < form.model.order
            verdicts = verdicts[~(may_be_infinite & is_singular)]
        return bool(np.all(verdicts == Growth.DECAYS))

    @cached_property
    def _on_disc(self) -> tuple[Array, StoredPencil]:
        """The triangular matrix a + bT whose eigenvalues are w, and the pencil w·(σE − A) − (a·(σE − A) − bE)."""
        assert self._form is not None
        form, shift = self._form, self._form.shift
        a, b = (-shift, 1 - shift**2) if form.model.is_discrete else (1.0, 2 * shift)
        A = dense(form.model.A)
        E = matching_storage(form.model.E, A)
        shifted = shift * E - A

        def to_stored(left: Array, right: Array) -> tuple[Array, Array]:
            rotation = triangularize(form.form.system.A)[1]
            left, right = form.embed(rotation @ left, rotation @ right)
            return LU(shifted).solve(left, adjoint=True), right

        return a * np.eye(len(A)) + b * form.form.T, StoredPencil(a * shifted - b * E, shifted, to_stored)
