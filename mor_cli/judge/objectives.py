"""The errors that some methods aim at in place of the plain peak error: H2, relative, coprime, and the ν-gap.

Each is forecast from the decompositions, and those over frequency are then confirmed on the stored matrices.
"""

from abc import abstractmethod
from functools import cached_property, partial

import numpy as np

from mor_cli.judge import confirm
from mor_cli.judge.base import Objective
from mor_cli.judge.claims import Claim, Errors, Figure
from mor_cli.judge.confirm import Expected, Solves
from mor_cli.judge.frequencies import Frequencies, forecast_of
from mor_cli.linalg.arrays import Array, adjoint, largest_singular_values
from mor_cli.linalg.riccati import inverse_root
from mor_cli.models.realization import Realization
from mor_cli.response.feedback import coprime_factors, have_equal_winding
from mor_cli.response.norms import h2_norm, hinf_peaks
from mor_cli.response.parts import Parts
from mor_cli.response.peaks import Peak, find_peaks, sweep_frequencies, to_radians, to_warped
from mor_cli.response.poles import boundary_points
from mor_cli.response.schur_model import SchurModel
from mor_cli.runtime.errors import ReductionError
from mor_cli.tolerances import NEGLIGIBLE_FEEDTHROUGH, VALUE_ROUNDING

# A peak objective is solved for at up to so many frequencies besides its forecast peaks.
_MOST_POINTS = 200
# No solve is asked for less than this share of the gain.
_FINEST_TOLERANCE = 1e-14
# Without a regularization, a gain of zero counts as this share of the peak, plus a number with a finite inverse.
_LEAST_SHARE, _LEAST_GAIN = 1e-100, 1e-200
# The zeros of G Gᴴ + β² are found with a β of at least this share of the gain, whose square doubles can still hold.
_LEAST_REGULARIZATION = 1e-7
# Above this gain, doubles no longer resolve the chordal distance.
_LARGEST_CHORDAL_GAIN = 1e5


class H2Error(Objective):
    """‖G − G_r‖₂ of the stable parts, from the Gramian factor of their difference. O(n³)."""

    def estimate(self, reduced: Parts) -> float:
        error = self.full.stable.minus(reduced.stable)
        return h2_norm(error, NEGLIGIBLE_FEEDTHROUGH * self.full.stable.rough_gain())

    def measure(self, reduced: Parts, errors: Errors) -> Figure:
        found = super().measure(reduced, errors)
        return found.on(errors.h2.basis) if errors.h2.is_confirmed else found

    @cached_property
    def scale(self) -> float:
        return self._error_of_constant(self.full.stable.system.D)


class PeakObjective(Objective):
    """The peak over frequency of some function of G and G_r."""

    # Whether the error is finite only if the kept parts cancel. If it is not, it compares whole models, whose solves
    # are not accurate in its own measure. They can then raise its forecast, but not lower it.
    needs_cancellation = True

    @abstractmethod
    def curve(self, reduced: Parts, frequencies: Array) -> Array: ...

    @abstractmethod
    def from_values(self, full: Array, reduced: Array, frequencies: Array) -> Array:
        """The error from the two responses, or a figure that it cannot be below."""

    def features(self, reduced: Parts) -> Array:
        """The warped poles of the error."""
        return np.append(self.full.stable.warped_poles, reduced.stable.warped_poles)

    def peaks(self, reduced: Parts, thorough: bool) -> tuple[list[Peak], bool]:
        """The forecast's peaks, highest first, and whether none can have been missed."""
        is_real = self.full.model.is_real and reduced.model.is_real
        grid = sweep_frequencies(self.features(reduced), is_real)
        return find_peaks(partial(self.curve, reduced), grid, is_real, self.band), False

    def estimate(self, reduced: Parts) -> float:
        return self.peaks(reduced, False)[0][0].gain

    def measure(self, reduced: Parts, errors: Errors) -> Figure:
        """The peak of this error: forecast by a thorough search, and confirmed by solves on the stored matrices."""
        if errors.unbounded_because and self.needs_cancellation:
            return errors.hinf
        full, dt = self.full, self.full.model.dt
        peaks, is_exact = self.peaks(reduced, True)
        scale = full.discrepancy if errors.unbounded_because else errors.hinf.value
        tolerance = max(full.response.resolution * scale, _FINEST_TOLERANCE * full.stable.rough_gain())
        solves = Solves.on_axis(full, reduced, tolerance, self._frequencies(reduced, peaks, errors.hinf))
        expected = Expected(*peaks[0], is_exact=is_exact and not full.surrogate)
        found = confirm.peak(solves, expected, self.from_values, from_below=not self.needs_cancellation)
        domain = errors.hinf.domain._replace(band=tuple(to_radians(np.array(self.band), dt)))
        frequency = float(to_radians(found.place, dt))
        return Claim(found.height, found.basis, domain, frequency, found.is_exact, found.disagreement)

    def _frequencies(self, reduced: Parts, peaks: list[Peak], plain: Figure) -> Array:
        """Where to solve: at the peaks of this error and of the `plain` one, at the resonances, and beside kept poles.

        Beside a kept pole the stored error can rise where the decompositions show nothing.
        """
        full, dt, gaps = self.full, self.full.model.dt, plain.domain.gaps
        count = min(parts.response.affordable_points for parts in (full, reduced))
        forecast = forecast_of(full, reduced, full.stable, peaks, self.band)
        grid = Frequencies(full, reduced, forecast, min(count, _MOST_POINTS))
        edges = [np.nextafter(edge, side) for gap in gaps for edge, side in zip(gap, (-np.inf, np.inf)) if edge]
        known = to_warped(np.array([plain.frequency, *edges]), dt)
        suggested = [peak.frequency for peak in peaks[: 1 + count // 2]]
        wanted = np.concatenate([suggested, grid.general, grid.approaches(), known[np.isfinite(known)]])
        usable = self.band.contains(wanted) & (np.isfinite(wanted) | full.model.is_discrete)
        radians = to_radians(wanted, dt)
        for low, high in gaps:
            usable &= (radians < low) | (radians > high)
        return np.asarray(wanted[usable])


class RelativeError(PeakObjective):
    """‖(G Gᴴ + β²)^(−½) (G − G_r)‖, which is ‖G⁻¹ (G − G_r)‖ for a square model and β = 0; transposed if G is tall."""

    scale = 1.0
    needs_cancellation = False
    advice = "raise --regularization, or use --method bt"

    def __init__(self, full: Parts, regularization: float) -> None:
        super().__init__("relative", full)
        self.regularization = regularization

    def curve(self, reduced: Parts, frequencies: Array) -> Array:
        points = boundary_points(frequencies, self.full.stable.discrete)
        return self.from_values(self.full.at(points), reduced.at(points), frequencies)

    def from_values(self, full: Array, reduced: Array, frequencies: Array) -> Array:
        least = max(self.regularization, _LEAST_SHARE * self.full.stable.rough_gain() + _LEAST_GAIN)
        before, after = relative_weights(full, least)
        return largest_singular_values(before @ (full - reduced) @ after)

    def features(self, reduced: Parts) -> Array:
        return np.append(super().features(reduced), self._zeros)

    @cached_property
    def _zeros(self) -> Array:
        """The zeros of G Gᴴ + β², where the weight has its peaks: the eigenvalues of A − B D⁻¹ C of that. O(n³)."""
        system = self.full.finite_system()
        system = system.to_continuous() if self.full.stable.discrete else system
        A, B, C, D = system.dual() if len(system.D) > system.D.shape[1] else system
        regularization = max(self.regularization, _LEAST_REGULARIZATION * self.full.stable.rough_gain())
        weight = D @ adjoint(D) + regularization**2 * np.eye(len(D))
        A, B, C, _ = Realization(A, B, C, D).times(Realization(-adjoint(A), -adjoint(C), adjoint(B), adjoint(D)))
        zeros = np.linalg.eigvals(A - B @ np.linalg.solve(weight, C))
        return np.append(zeros, zeros.conj()) if not self.full.model.is_real else zeros


class CoprimeError(PeakObjective):
    """‖[N; M] − [N_r; M_r]‖ of the normalized right coprime factors. Unstable poles need not agree."""

    scale = 1.0
    needs_cancellation = False
    moves_kept_poles = True

    def __init__(self, full: Parts, kind: str = "coprime") -> None:
        super().__init__(kind, full)
        self._known: list[tuple[Parts, SchurModel]] = []

    def factors(self, parts: Parts) -> SchurModel:
        """[N; M] in continuous time, where the warped frequencies are the true ones. O(n³).

        Those of the first model that was asked about, which is the full one, and of the last are remembered.
        """
        if not (found := [factors for known, factors in self._known if known is parts]):
            found = [SchurModel.of(coprime_factors(continuous_system(parts)), False)]
            self._known = [*self._known[:1], (parts, found[0])]
        return found[0]

    def curve(self, reduced: Parts, frequencies: Array) -> Array:
        return largest_singular_values(self.factors(self.full).minus(self.factors(reduced)).response(frequencies))

    def from_values(self, full: Array, reduced: Array, frequencies: Array) -> Array:
        """The chordal distance between the stored responses, which the error of the factors cannot be below."""
        outputs, inputs = full.shape[1:]
        left = inverse_root(np.eye(outputs) + reduced @ reduced.conj().transpose(0, 2, 1))
        right = inverse_root(np.eye(inputs) + full.conj().transpose(0, 2, 1) @ full)
        is_resolved = (
            np.maximum(largest_singular_values(full), largest_singular_values(reduced)) < _LARGEST_CHORDAL_GAIN
        )
        return np.where(is_resolved, largest_singular_values(left @ (full - reduced) @ right), 0.0)

    def peaks(self, reduced: Parts, thorough: bool) -> tuple[list[Peak], bool]:
        return hinf_peaks(self.factors(self.full).minus(self.factors(reduced)), thorough), thorough


class NuGap(CoprimeError):
    """Vinnicombe's ν-gap: the peak chordal distance if the winding condition holds, and 1 otherwise."""

    def curve(self, reduced: Parts, frequencies: Array) -> Array:
        mine, theirs = (self.factors(parts).response(frequencies) for parts in (self.full, reduced))
        return largest_singular_values(mine - theirs @ (theirs.conj().transpose(0, 2, 1) @ mine))

    def features(self, reduced: Parts) -> Array:
        return np.append(self.factors(self.full).poles, self.factors(reduced).poles)

    def peaks(self, reduced: Parts, thorough: bool) -> tuple[list[Peak], bool]:
        peaks = PeakObjective.peaks(self, reduced, thorough)[0]
        mine, theirs = self.factors(self.full).system, self.factors(reduced).system
        if peaks[0].gain < 1 - VALUE_ROUNDING and have_equal_winding(mine, theirs):
            return peaks, False
        return [Peak(1.0, peaks[0].frequency)], True


def relative_weights(values: Array, regularization: float, floor: float = 0.0) -> tuple[Array, Array]:
    """V and W such that ‖V E W‖ is the size of E relative to each value.

    With the singular value decomposition G = U Σ Qᴴ, V is (Σ² + β²)^(−½) Uᴴ and W is I; for a tall G the weight is on
    the right. No singular value counts as less than `floor` of the largest.
    """
    left, gains, right = np.linalg.svd(values, full_matrices=False)
    sizes = np.hypot(np.maximum(gains, floor * gains[:, :1]), regularization)
    if values.shape[1] > values.shape[2]:
        return np.eye(values.shape[1]), right.conj().transpose(0, 2, 1) / sizes[:, None, :]
    return left.conj().transpose(0, 2, 1) / sizes[:, :, None], np.eye(values.shape[2])


def continuous_system(parts: Parts) -> Realization:
    """The stable and the kept part together; for a discrete model, after the bilinear map to continuous time."""
    if parts.infinite.polynomial.order:
        raise ReductionError("coprime factors need a proper model, and this one is improper; use --method bt")
    return parts.finite_system().to_continuous() if parts.stable.discrete else parts.finite_system()


def emphasis(objective: Objective | None, frequencies: Array) -> Array:
    """How much an error of unit size counts at each warped frequency, at the most."""
    pairs = objective.weights(frequencies) if objective else []
    if not pairs:
        return np.ones(len(frequencies))
    sizes = [largest_singular_values(before) * largest_singular_values(after) for before, after in pairs]
    return np.asarray(np.max(sizes, axis=0))
