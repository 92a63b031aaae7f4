"""Projection over the whole spectrum. The aim comes from the small model's own Hankel singular values."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from mor_cli.linalg.arrays import Array, largest_singular_values
from mor_cli.reducers.large.accuracy import Accuracy
from mor_cli.reducers.large.galerkin import Galerkin
from mor_cli.reducers.large.projector import Change, Projector, projection_threads, spurious_poles
from mor_cli.response.norms import LARGEST_QUICK_EXACT
from mor_cli.response.parts import Boundary, InfinitePart, Parts
from mor_cli.response.peaks import sweep_frequencies
from mor_cli.response.poles import boundary_points
from mor_cli.response.schur_model import SchurModel
from mor_cli.runtime.errors import Diverged
from mor_cli.runtime.resources import blas_threads
from mor_cli.tolerances import SURROGATE_SLACK

# The frequencies that drive the basis first, as fractions of the fastest poles': that of the first shift, and a decade
# to each side. With the first alone, a structure with a dashpot and a singular mass does not converge.
_FIRST_FREQUENCIES = np.array([1e-3, 1e-2, 1e-4])
# A change below this share of the response itself is rounding in the small model.
_RESPONSE_ROUNDING = 1e-9
# A change below this share of the gain that no longer falls is rounding too, however fine the aim.
_SETTLED = 3e-10
# So many unstable poles besides the true ones show that the projection of an unsymmetric model is not converging.
_MOST_KEPT_UNSYMMETRIC = 40
# The small model before the last will do if its change is below this share of the aim. It saves time with 100 ports.
_WELL_WITHIN = 1 / 3
# Two small models are compared at so many frequencies. Within these limits, their product with the entries of the
# response and the order is the third number.
_FEWEST_POINTS, _MOST_POINTS, _COMPARING_WORK = 24, 400, 4_000_000


class _WholeSpectrum:
    """Compares small models at all frequencies, and takes the aim from their Hankel singular values."""

    def __init__(self, projector: Projector, accuracy: Accuracy, boundary: Boundary) -> None:
        self._projector, self._accuracy, self._boundary = projector, accuracy, boundary
        self.history = deque[tuple[Galerkin, Parts]](maxlen=2)

    def compare(self, galerkin: Galerkin) -> Change | None:
        """The change of the response since an earlier projection, or None for the first. It splits the small model."""
        operator = self._projector.operator
        parts = self._projector.small_parts(galerkin, self._boundary, np.inf)
        if parts.kept_order > _MOST_KEPT_UNSYMMETRIC + len(self._projector.growth.poles) and not operator.is_symmetric:
            raise Diverged("met too many unstable poles", 1.0)
        self.history.append((galerkin, parts))
        if len(self.history) < 2:
            return None
        _, earlier = self.history[0]
        aim = self._accuracy.tolerance(earlier)
        grid, changes = _changes(parts, earlier, operator.speed, aim)
        gain = parts.stable.rough_gain() or 1.0
        return Change(grid, changes, aim, gain, _SETTLED * gain)


def split_by_projection(projector: Projector, accuracy: Accuracy, boundary: Boundary, widest: float) -> Parts:
    """The parts of the projected model, in place of the model's. Unstable and marginal poles are kept.

    The basis may have up to `widest` vectors. The last change of the response is counted as the surrogate's error.
    """
    model, operator = projector.model, projector.operator
    with blas_threads(projection_threads(model)):
        spectrum = _WholeSpectrum(projector, accuracy, boundary)
        change = projector.refine(operator.speed * _FIRST_FREQUENCIES, spectrum.compare, accuracy.order or 0, widest)
        galerkin, parts = spectrum.history[0]
        aim = accuracy.tolerance(parts)
        # The last vectors have measured the model before them. If that is large and good enough, it is the cheaper one.
        if parts.stable.order <= LARGEST_QUICK_EXACT or change > _WELL_WITHIN * aim:
            galerkin, parts = spectrum.history[-1]
        if parts.kept_order or galerkin.slow or parts.discrepancy > aim:
            galerkin, parts = projector.finished_parts(parts, boundary, aim)
        if parts.kept_order and not operator.is_symmetric:
            parts, spurious = spurious_poles(projector, galerkin, parts)
            lost = SchurModel.of(spurious.system, model.is_discrete).rough_gain()
            if lost > SURROGATE_SLACK * aim:
                raise Diverged("left unstable poles that are not the model's", lost / (parts.stable.rough_gain() or 1))
            change += lost
    return replace(
        parts,
        model=model,
        embed=lambda left, right: galerkin.embed(*parts.embed(left, right)),
        infinite=parts.infinite if parts.infinite.polynomial.order else InfinitePart(parts.infinite.polynomial),
        discrepancy=parts.discrepancy + change,
        surrogate=projector.surrogate(galerkin, change / (parts.stable.rough_gain() or 1.0)),
    )


def _changes(parts: Parts, previous: Parts, speed: float, aim: float) -> tuple[Array, Array]:
    """How far two small models differ beyond their own rounding, at their resonances and across the whole spectrum.

    The estimate of rounding is generous. So unless kept poles make it large, it excuses only a change near the aim.
    """
    model = parts.model
    poles = np.concatenate([parts.stable.warped_poles, previous.stable.warped_poles, [-speed]])
    grid = sweep_frequencies(poles[np.abs(poles) > parts.boundary.scatter], model.is_real)
    most = max(_FEWEST_POINTS, _COMPARING_WORK // model.D.size // max(model.order, 1))
    grid = np.sort(grid)[:: math.ceil(len(grid) / min(most, _MOST_POINTS))]
    points = boundary_points(grid, model.is_discrete)
    now, then = (each.at(points) for each in (parts, previous))
    changes = largest_singular_values(now - then)
    if not parts.kept_order and not aim < changes.max() <= SURROGATE_SLACK * aim:
        return grid, changes
    sensitivity = parts.kept.sensitivity(points) + parts.stable.sensitivity(points)
    rounding = _RESPONSE_ROUNDING * largest_singular_values(now) + parts.boundary.noise * sensitivity
    return grid, np.maximum(changes - rounding, 0)
