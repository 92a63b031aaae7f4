"""Projection for a goal: the basis grows only until the small model has settled where the goal needs it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mor_cli.linalg.arrays import Array, largest_singular_values
from mor_cli.linalg.loewner import sampled_hankel_values
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.large.accuracy import Accuracy, Focus
from mor_cli.reducers.large.galerkin import Galerkin
from mor_cli.reducers.large.modes import seed_with_modes
from mor_cli.reducers.large.projector import Change, Projector, projection_threads
from mor_cli.response.peaks import Band, band_sweep
from mor_cli.response.shifted_form import ShiftedForm
from mor_cli.response.sparse.operators import ModelOperator, StructureOperator
from mor_cli.response.whole import Whole, band_speed
from mor_cli.runtime.resources import blas_threads

# The least change that is aimed at, as a share of the typical gain, unless an absolute error asks for less.
_FINEST = 1e-9
# Two small models that agree better than this share of the gain may have the same rounding errors.
_LEAST_CHANGE = 1e-10
# A change below this share of the gain may be rounding. Beyond this width, rounding grows as its fourth power.
_SETTLED, _WIDE_BASIS = 1e-7, 150
# The first shift, as a share of the band's top. A low one serves modes best, and static loads exactly.
_SHIFT, _SHIFT_FOR_MODES = 0.31, 0.031
# In discrete time, the shift stays well below 1, which stands for z = ∞.
_HIGHEST_DISCRETE_SHIFT = 0.3
# A focus without a band is centred at this share of the fastest poles' frequency.
_CENTRE_WITHOUT_A_BAND = 1e-2
# The frequencies that drive the basis first: the centre, and half a decade to each side. With the centre alone, a
# membrane with a loss factor takes half as long again.
_FIRST_FREQUENCIES = np.array([1.0, 2.9, 0.3])
# Beside rigid-body modes, whose gain has no limit, responses are compared from this share of the centre upward.
_ABOVE_RIGID_MODES = 1e-2
# Sharper peaks than this damping ratio are compared from their flanks.
_SHARPEST = 2e-3
# Entries of the response that are compared in each round.
_MOST_COMPARED = 3000


def first_shift(model: StateSpace, operator: ModelOperator, focus: Focus) -> float | None:
    """The warped shift of the first factorization, or None for a focus with no upper end."""
    if focus.band.high == np.inf:
        return None
    shift = focus.band.high * (_SHIFT_FOR_MODES if _wants_modes(operator, focus) else _SHIFT)
    return min(shift, _HIGHEST_DISCRETE_SHIFT) if model.is_discrete else shift


def _wants_modes(operator: ModelOperator, focus: Focus) -> bool:
    return isinstance(operator, StructureOperator) and bool(focus.modes or focus.mode_count)


def focused_projection(
    projector: Projector, accuracy: Accuracy, progress: Callable[[str], None]
) -> tuple[Whole, Galerkin]:
    """A surrogate that holds within the focus, and the projection behind it. The model need not be stable or damped.

    One real basis serves both sides, so a model that dissipates energy has a surrogate that does.
    """
    model, operator, focus = projector.model, projector.operator, accuracy.focus
    assert focus is not None
    asked_band, counted = focus.band, None
    projector.within_band = None
    with blas_threads(projection_threads(model)):
        if _wants_modes(operator, focus):
            counted, reached = seed_with_modes(projector, focus, progress)
            focus = replace(focus, band=Band(focus.band.low, reached))
        in_band = _InBand(projector, accuracy, focus)
        first = np.clip(in_band.centre * _FIRST_FREQUENCIES, *focus.band)
        change = projector.refine(first, in_band.compare, accuracy.order or 0)
        change = max(change, _LEAST_CHANGE * in_band.scale)
        needs_far_poles = model.is_discrete or accuracy.may_stay_whole or projector.growth.poles.size
        if focus.band.high < np.inf and not needs_far_poles:
            projector.within_band = in_band.without_far_poles
        galerkin = projector.galerkin(True)
    surrogate = replace(projector.surrogate(galerkin, change / in_band.scale), is_focused=True, counted_modes=counted)
    # The modes may have reached beyond the band, but an error that is said to be within it must not.
    band = asked_band if accuracy.may_stay_whole and asked_band.high < np.inf else focus.band
    whole = Whole(model=model, small=galerkin.model, band=band, surrogate=surrogate, discrepancy=change)
    return replace(whole, rigid_scatter=galerkin.scatter()), galerkin


class _InBand:
    """Compares small models where the goal needs them, weighted as the goal weighs them."""

    def __init__(self, projector: Projector, accuracy: Accuracy, focus: Focus) -> None:
        self._projector, self._accuracy, self._focus = projector, accuracy, focus
        has_end = any(0 < end < np.inf for end in focus.band)
        self.centre = band_speed(focus.band) if has_end else _CENTRE_WITHOUT_A_BAND * projector.operator.speed
        self._previous: ShiftedForm | None = None
        # The median gain in the band.
        self.scale = 1.0
        self._last: Change | None = None

    def compare(self, galerkin: Galerkin) -> Change | None:
        """The weighted change of the response in the band since the last projection, or None for the first one.

        It costs a Schur form of the projected model, and a sweep over its resonances.
        """
        focus, previous = self._focus, self._previous
        form = self._previous = ShiftedForm(galerkin.model, self.centre)
        if previous is None:
            return None
        grid = band_sweep(form.warped_poles, focus.band, self._projector.operator.is_real, _SHARPEST)
        lowest = _ABOVE_RIGID_MODES * self.centre if galerkin.slow else 0.0
        grid = grid[np.abs(grid) > lowest]
        grid = grid[np.isfinite(grid)][:: 1 + len(grid) * form.model.D.size // _MOST_COMPARED]
        values = form.response(grid)
        weights = focus.emphasis(grid) if focus.emphasis else 1.0
        gains = largest_singular_values(values) * weights
        changes = largest_singular_values(values - previous.response(grid)) * weights
        self.scale = float(np.median(gains)) or 1e-300
        # A peak's height follows from the place of its pole, so it is held only to its own size.
        changes = changes / np.maximum(1, gains / self.scale)
        rounding = _SETTLED * self.scale * max(1, self._projector.subspace.width / _WIDE_BASIS) ** 4
        aim = self._aim(grid, values * np.reshape(weights, (-1, 1, 1)))
        self._last = Change(grid, changes, aim, self.scale, rounding)
        return self._last

    def without_far_poles(self, small: StateSpace) -> tuple[Realization, Array, Array] | None:
        """An ordinary model that is the same in the band, to within the last change, and its two bases.

        An acoustic piston needs this: its projected mass is nearly singular, and a descriptor split is slow.
        """
        assert self._last is not None
        grid, emphasis = self._last.frequencies, self._focus.emphasis
        tolerance = max(self._last.aim, self._last.largest) / (emphasis(grid).max() if emphasis else 1.0)
        return ShiftedForm(small, self.centre).without_far_poles(grid, tolerance)

    def _aim(self, grid: Array, values: Array) -> float:
        """The tolerance for the Hankel singular values of the weighted `values`, which are samples in the band."""
        accuracy, is_real = self._accuracy, self._projector.operator.is_real
        finest = np.clip(accuracy.share * (accuracy.error or np.inf), _LEAST_CHANGE * self.scale, _FINEST * self.scale)
        if accuracy.is_for_goal:
            return float(finest)
        return max(float(finest), accuracy.tolerance_for(sampled_hankel_values(grid, values, is_real)))
