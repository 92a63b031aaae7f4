"""A model that is taken whole, because it has no stable part with Gramians, or its goal needs none."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mor_cli.linalg.arrays import Array, norm
from mor_cli.models.base import labelled_like
from mor_cli.models.mechanical import why_no_gramians
from mor_cli.models.systems import StateSpace
from mor_cli.response.peaks import Band, band_sweep
from mor_cli.response.poles import standing_apart, warped
from mor_cli.response.shifted_form import ShiftedForm
from mor_cli.response.spectrum import Spectrum
from mor_cli.response.transfer import LARGEST_STAND_IN, Transfer
from mor_cli.tolerances import CANCELLATION, UNDAMPED

# A band is typified by the frequency that lies this factor inside its finite end.
_BELOW_THE_TOP = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Whole(Transfer):
    """`small` is the model itself, or a surrogate that holds within the band."""

    model: StateSpace
    small: StateSpace
    rigid_scatter: float = 0.0

    @property
    def is_focused(self) -> bool:
        return True

    @property
    def scatter(self) -> float:
        return self.rigid_scatter

    @cached_property
    def form(self) -> ShiftedForm:
        return ShiftedForm(self.small, band_speed(self.band))

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum(self.form, band_speed(self.band))

    @property
    def poles(self) -> Array:
        return self.spectrum.poles

    @property
    def growing_poles(self) -> Array:
        """A projection can have some of its own, so those of a large model come from the search on its matrices."""
        if not self.surrogate:
            return super().growing_poles
        return warped(np.array(self.surrogate.convergence.growing_poles or (), complex), self.model.is_discrete)

    @property
    def resonances(self) -> Array:
        return self.spectrum.resonances

    def forecast(self, frequencies: Array) -> tuple[Array, Array]:
        values = self.form.response(frequencies)
        return values, values

    def for_scale(self, frequencies: Array, proper: Array) -> Array:
        """Without the rigid-body motion, whose gain has no peak and would make any error look small.

        Its size at the top of the band is the floor, for an output or a band that shows little else.
        """
        if not self._rigid_motion:
            return proper
        flexible = proper - self._rigid_motion(frequencies)
        floor = self._rigid_motion(np.array([min(self.band.high, _BELOW_THE_TOP * band_speed(self.band))]))
        return np.where(np.abs(flexible) < np.abs(floor), floor, flexible)

    @property
    def sees_integrators(self) -> bool:
        if not self._rigid_motion:
            return False
        typical = np.array([band_speed(self.band)])
        return norm(self._rigid_motion(typical)) > CANCELLATION * norm(self.form.response(typical))

    @cached_property
    def _rigid_motion(self) -> Callable[[Array], Array] | None:
        is_slow = self.spectrum.is_integrator
        return self.form.partial_fractions(is_slow) if is_slow.any() else None

    def sweep(self, band: Band) -> Array:
        poles = self.form.warped_poles
        is_slow = standing_apart(poles, band_speed(band))
        grid = band_sweep(poles[~is_slow], band, self.is_one_sided, UNDAMPED)
        grid = grid[np.isfinite(grid)]
        return grid[grid != 0] if is_slow.any() else grid

    @property
    def stand_in(self) -> StateSpace | None:
        return labelled_like(self.small, self.model) if self.small.order <= LARGEST_STAND_IN else None

    @property
    def is_one_sided(self) -> bool:
        """Whether only positive frequencies count."""
        return self.model.is_real or why_no_gramians(self.model) is not None


def band_speed(band: Band) -> float:
    """A frequency that is typical of the band."""
    if band.high < np.inf:
        return band.high / _BELOW_THE_TOP
    return _BELOW_THE_TOP * band.low or 1.0
