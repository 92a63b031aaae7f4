"""A model as the judge sees it: its stored response, and hints on where to look."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, dense
from mor_cli.models.mechanical import Mechanical
from mor_cli.models.systems import StateSpace
from mor_cli.response import Response
from mor_cli.response.direct import DirectResponse
from mor_cli.response.equations import Equations
from mor_cli.response.peaks import WHOLE_AXIS, Band, band_sweep
from mor_cli.response.poles import Growth, boundary_points, warped
from mor_cli.runtime.errors import ReductionError
from mor_cli.tolerances import UNDAMPED

if TYPE_CHECKING:
    from mor_cli.linalg.sparse.convergence import Convergence
    from mor_cli.response.parts import Parts
    from mor_cli.response.spectrum import Spectrum

# The eigenvalues of so many states take a few hundredths of a second.
LARGEST_STAND_IN = 300
# With no hint of its poles, a model is swept as if it had these, which span anything from a month to a picosecond.
_ANY_POLES = np.array([-1e-7, -1e12], complex)
# A delay ripples the response. Each ripple gets so many points, up to a limit for all of them.
_POINTS_IN_A_RIPPLE, _MOST_RIPPLE_POINTS = 8, 4000
# At this multiple of the fastest pole, a response is its limit at infinity.
_AS_GOOD_AS_INFINITE = 1e12


@dataclass(frozen=True)
class Surrogate:
    """How a small model came to stand in for a large one, and the response of the large one."""

    convergence: Convergence
    response: Any
    # For a projected structure: the small one, and its basis in the model's degrees of freedom.
    structure: Callable[[], tuple[Mechanical, Array]] | None = None
    # Whether it holds only where the goal needs it. Its values then say nothing about the whole model.
    is_focused: bool = False
    # The number of modes up to the top of the band by the inertia of the stored matrices, where that was taken.
    counted_modes: int | None = None
    # From a finer `Accuracy` to the Transfer that the same iteration then gives, where it can go on.
    resume: Callable[[Any], Transfer] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Transfer:
    """A model's transfer function G(s) = C(s) K(s)⁻¹ B(s) + D(s). Every member has a working default.

    `Transfer(model=model)` serves for a state-space model. Any other kind gives its `equations`, or a `response` of its
    own, and should give the hints `poles` and `delay`:

        class Delayed(Transfer):
            @property
            def equations(self): ...

            @property
            def poles(self): ...

        Judge(Delayed(model=model, delay=0.5)).certify(Transfer(model=reduced), Question())

    An error is always taken from the `response`. The hints only say where to look, so a poor one can make the judge
    miss a peak, but never report a value that the model does not have. Frequencies and poles are warped.
    """

    # A `Model`. The judge reads its signals and its time base, and never its matrices.
    model: Any
    # As far as the decomposition shows. For a surrogate, only the judge can say that of the model.
    is_stable: bool | None = None
    # The frequencies for which the decomposition was made.
    band: Band = WHOLE_AXIS
    # How far the decomposition is known to lie from the model, in the L∞ norm.
    discrepancy: float = 0.0
    # The longest delay in a continuous model's equations, in its unit of time.
    delay: float = 0.0
    surrogate: Surrogate | None = None
    # For a model that can be split if a question needs its `parts`.
    split: Callable[[], Parts] | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    # The stored model.

    @property
    def equations(self) -> Equations | StateSpace:
        return self.model

    @cached_property
    def response(self) -> Response:
        """The transfer function of the stored matrices themselves."""
        return self.surrogate.response if self.surrogate else DirectResponse(self.equations)

    @property
    def samples(self) -> tuple[Array, Array]:
        """The frequencies and values of a model that is known by nothing else."""
        return np.zeros(0), np.zeros((0, self.model.outputs, self.model.inputs))

    @property
    def is_focused(self) -> bool:
        """Whether it is known only at some frequencies, so that no theorem speaks of the error at all of them."""
        return self.band != WHOLE_AXIS

    @property
    def supports_theorems(self) -> bool:
        """Whether a bound on its reduction can be a theorem. A surrogate lacks the smallest Hankel singular values."""
        return not self.surrogate

    # Hints on where to look.

    @property
    def poles(self) -> Array:
        """The places of its resonances and corners. Rough ones will do, such as the poles without a short delay."""
        return self.stored_poles

    def sweep(self, band: Band) -> Array:
        """Ascending frequencies that show every feature of the response in the band."""
        grid = band_sweep(self._poles_to_sweep, band, self.model.is_real, UNDAMPED)
        if not self.delay:
            return grid
        ripples = band.low + np.arange(_MOST_RIPPLE_POINTS) * (2 * np.pi / self.delay / _POINTS_IN_A_RIPPLE)
        ripples = ripples[band.contains(ripples)]
        return np.union1d(grid, ripples if self.model.is_real else np.append(ripples, -ripples))

    def forecast(self, frequencies: Array) -> tuple[Array, Array]:
        """The part of the response that has a finite norm, and all of it, which is NaN at a pole.

        A subclass with a decomposition gives these in O(n²) a point. The default solves the equations in doubles.
        """
        points = boundary_points(frequencies, self.model.is_discrete)
        points[np.isinf(points)] = 1j * _AS_GOOD_AS_INFINITE * (np.abs(self._poles_to_sweep).max() or 1.0)
        samples = self.response.at(points, np.inf)
        return samples.values, np.where(np.isfinite(samples.uncertainty)[:, None, None], samples.values, np.nan)

    @property
    def forecast_miss(self) -> float:
        """How far a `forecast` may lie from the model, beyond rounding."""
        return self.discrepancy if self.surrogate else 0.0

    @property
    def _poles_to_sweep(self) -> Array:
        poles = self.poles
        return poles if poles.size else _ANY_POLES

    def for_scale(self, frequencies: Array, proper: Array) -> Array:
        """From the first of the forecasts, the response whose peak the relative errors refer to."""
        return proper

    def rounding_floors(self, band: Band) -> Array:
        """For each output and input, the gain in the band below which the forecast is only rounding."""
        return np.zeros((self.model.outputs, self.model.inputs))

    # What is known of its true poles.

    @property
    def stand_in(self) -> StateSpace | None:
        """A state-space model with this response whose eigenvalues are quick to find, if there is one."""
        return self.model if self._is_small else None

    @property
    def stored_poles(self) -> Array:
        """Straight from the stored matrices of a small state-space model, and so independent of any forecast."""
        return _poles_if_found(self.model) if self._is_small else np.zeros(0, complex)

    @property
    def _is_small(self) -> bool:
        return isinstance(self.model, StateSpace) and 0 < self.model.order <= LARGEST_STAND_IN

    @cached_property
    def spectrum(self) -> Spectrum:
        """The poles of the `stand_in`, and which of them decay. Without one, no pole is known."""
        from mor_cli.response.spectrum import Spectrum

        small = self.stand_in
        return Spectrum.around(small, self.poles) if small and small.order else Spectrum()

    @property
    def growing_poles(self) -> Array:
        """The warped poles that are known to grow. Rounding gives a sign to integrators and to poles at infinity."""
        spectrum = self.spectrum
        grows = (spectrum.growth() == Growth.GROWS) & ~spectrum.is_integrator & ~spectrum.is_far
        return np.asarray(spectrum.poles[grows])

    @property
    def sees_integrators(self) -> bool:
        """Whether the integrators of its `spectrum` are known to show in the response."""
        return False

    @property
    def parts(self) -> Parts:
        """The stable, kept and polynomial parts, for the questions that need a time-invariant model with Gramians."""
        if self.split is None:
            raise ReductionError(
                "passivity, gain, gap and pointwise limits need a time-invariant model with Gramians, which this "
                f"{self.model.description} is not; drop them"
            )
        return self.split()

    # Its states, for a report. Orders are by time step, and a time-invariant model has one step.

    @property
    def stable_orders(self) -> tuple[int, ...]:
        return (0,)

    @property
    def kept_order(self) -> int:
        """The unstable and marginal states, and those within the offset."""
        return 0

    @property
    def hidden_order(self) -> int:
        """How many of the kept states no input reaches or no output sees."""
        return 0

    @property
    def algebraic_orders(self) -> list[int]:
        """The states of the part at infinity, in minimal form."""
        return [0]

    @property
    def polynomial_degree(self) -> int:
        """The highest derivative of the inputs that the outputs are known to hold."""
        return 0

    @property
    def scatter(self) -> float:
        """The radius about s = 0 within which poles are known to be integrators that rounding has scattered."""
        return 0.0


class SampledTransfer(Transfer):
    """A model that is judged only at chosen frequencies, times or members, so that no theorem bounds its reduction."""

    @property
    def is_focused(self) -> bool:
        return True

    @property
    def supports_theorems(self) -> bool:
        return False


def finite_poles(model: StateSpace) -> Array:
    """The finite eigenvalues of sE − A, warped, by the QR or the QZ algorithm. O(n³)."""
    with np.errstate(all="ignore"):
        poles = la.eigvals(dense(model.A), None if model.E is None else dense(model.E))
        return warped(poles[np.isfinite(poles)], model.is_discrete)


@lru_cache(maxsize=2)
def _poles_if_found(model: StateSpace) -> Array:
    with suppress(np.linalg.LinAlgError):
        return finite_poles(model)
    return np.zeros(0, complex)
