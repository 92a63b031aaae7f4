"""The errors that goals and methods aim at, other than the plain peak error.

Each is forecast from the decompositions, and those over frequency are then confirmed on the stored matrices.
"""

from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from mor_cli.analysis.feedback import coprime_factors, have_equal_winding
from mor_cli.analysis.limited import horizon_factor, samples_within
from mor_cli.analysis.norms import exact_is_quick, h2_norm, hinf_peaks
from mor_cli.analysis.peaks import WHOLE_AXIS, Peak, find_peaks, sweep_frequencies, to_radians
from mor_cli.errors import ReductionError
from mor_cli.goals.errors import Inspection, hints_for
from mor_cli.goals.goal import Goal
from mor_cli.goals.weighting import Weighting
from mor_cli.linalg.arrays import Array, adjoint, largest_singular_values, norm
from mor_cli.linalg.dense.riccati import inverse_root
from mor_cli.models.realization import Realization
from mor_cli.models.schur_model import SchurModel
from mor_cli.poles.boundary import boundary_points
from mor_cli.transfers.parts import Parts
from mor_cli.verification.frequencies import Frequencies
from mor_cli.verification.measures import CONFIRMED_TO, Errors
from mor_cli.verification.sweep import ErrorSweep


class Score(NamedTuple):
    error: float
    exact: bool = True
    # In rad/s, for an error that is a peak over frequency.
    frequency: float | None = None
    # By the stored matrices. Otherwise it is a forecast.
    is_confirmed: bool = False
    # How far the stored matrices were found to lie from the forecast.
    disagreement: float = 0.0
    rms: float | None = None


class Objective(ABC):
    def __init__(self, kind: str, full: Parts) -> None:
        self.kind, self.full = kind, full

    @abstractmethod
    def estimate(self, reduced: Any) -> float:
        """Quick, and good enough to rank candidates."""

    def measure(self, reduced: Any, errors: Errors) -> Score:
        """`errors` are the plain ones of the same pair."""
        error = np.inf if errors.unbounded_because else self.estimate(reduced)
        return Score(error, not self.full.surrogate, is_confirmed=self.kind in errors.confirmed)

    @cached_property
    def scale(self) -> float:
        """What a relative tolerance refers to: the error of leaving out the whole stable part."""
        nothing = Realization.static(
            np.zeros(self.full.model.D.shape) if self.kind != "h2" else self.full.stable.system.D
        )
        return self.estimate(self.full.with_stable(SchurModel(nothing, self.full.stable.discrete)))

    def accepts(self, reduced: Any) -> bool:
        return True

    def curve(self, reduced: Parts, frequencies: Array) -> Array | None:
        """The error at each warped frequency, if it is a peak over them."""
        return None


class H2Error(Objective):
    def estimate(self, reduced: Parts) -> float:
        error = self.full.stable.minus(reduced.stable)
        return h2_norm(error, 1e-10 * self.full.stable.rough_gain())


class HorizonError(Objective):
    """The L2 norm of the error of the impulse response over [0, T]. In continuous time, without an impulse in D."""

    def __init__(self, full: Parts, horizon: float) -> None:
        super().__init__("horizon", full)
        self._horizon = samples_within(horizon, full.model.dt)

    def estimate(self, reduced: Parts) -> float:
        A, B, C, D = self.full.stable.minus(reduced.stable).system
        discrete = self.full.stable.discrete
        return float(np.hypot(norm(C @ horizon_factor(A, B, self._horizon, discrete)), norm(D) * discrete))


class PeakObjective(Objective):
    """The peak over frequency of some function of G and G_r."""

    band = WHOLE_AXIS
    # Whether the error is finite only if the kept parts cancel.
    needs_cancellation = True

    @abstractmethod
    def curve(self, reduced: Parts, frequencies: Array) -> Array: ...

    @abstractmethod
    def from_values(self, full: Array, reduced: Array, frequencies: Array) -> Array | None:
        """The error from the two responses; None if they do not determine it."""

    def features(self, reduced: Parts) -> Array:
        """The warped poles of the error."""
        return np.append(self.full.stable.warped_poles, reduced.stable.warped_poles)

    def peaks(self, reduced: Parts, thorough: bool) -> tuple[list[Peak], bool]:
        """Also whether none can have been missed."""
        is_real = self.full.model.is_real and reduced.model.is_real
        grid = sweep_frequencies(self.features(reduced), is_real)
        return find_peaks(partial(self.curve, reduced), grid, is_real, self.band), False

    def estimate(self, reduced: Parts) -> float:
        return self.peaks(reduced, False)[0][0].gain

    def measure(self, reduced: Parts, errors: Errors) -> Score:
        if errors.unbounded_because and self.needs_cancellation:
            return Score(np.inf)
        full, dt = self.full, self.full.model.dt
        peaks, exact = self.peaks(reduced, True)
        count = min(parts.response.affordable_points for parts in (full, reduced))
        # Beside a kept pole the stored error can rise where the decompositions show nothing.
        places = Frequencies(
            full.model,
            reduced.model,
            hints_for(full, reduced, full.stable, peaks, Inspection(band=self.band)),
            min(count, 200),
        )
        suggested = [peak.frequency for peak in peaks[: 1 + count // 2]]
        wanted = np.concatenate([suggested, places.general, places.approaches(), _edges(errors, dt)])
        usable = self.band.contains(wanted) & (np.isfinite(wanted) | bool(dt))
        for low, high in (*errors.excluded_bands, *errors.rounding_bands):
            usable &= (to_radians(wanted, dt) < low) | (to_radians(wanted, dt) > high)
        tolerance = full.response.resolution * (errors.hinf if np.isfinite(errors.hinf) else full.discrepancy)
        sweep = ErrorSweep(full.response, reduced.response, max(tolerance, 1e-14 * full.stable.rough_gain()))
        sweep.add(wanted[usable])
        frequencies, peak = sweep.frequencies[sweep.decided], peaks[0]
        stored = self.from_values(sweep.values[0][sweep.decided], sweep.values[1][sweep.decided], frequencies)
        if stored is None or not stored.size:
            return Score(peak.gain, exact and not full.surrogate, float(to_radians(peak.frequency, dt)))
        gap = abs(float(stored.max()) - peak.gain)
        is_confirmed = stored.max() >= (1 - CONFIRMED_TO) * peak.gain or (
            self.needs_cancellation and peak.frequency in frequencies
        )
        if is_confirmed and (gap > CONFIRMED_TO * peak.gain or stored.max() > peak.gain):
            exact, peak = (
                exact and gap <= CONFIRMED_TO * peak.gain,
                Peak(float(stored.max()), float(frequencies[stored.argmax()])),
            )
        return Score(
            peak.gain,
            exact and not full.surrogate,
            float(to_radians(peak.frequency, dt)),
            bool(is_confirmed),
            gap * is_confirmed,
        )


class WeightedError(PeakObjective):
    """‖V (G − G_r) W‖ over a band."""

    def __init__(self, kind: str, full: Parts, goal: Goal) -> None:
        super().__init__(kind, full)
        self.weighting = Weighting(full, goal)
        self.band = self.weighting.band

    def accepts(self, reduced: Parts) -> bool:
        return self.weighting.keeps_loop_stable(reduced)

    def curve(self, reduced: Parts, frequencies: Array) -> Array:
        return self.from_values(
            self.full.stable.response(frequencies), reduced.stable.response(frequencies), frequencies
        )

    def from_values(self, full: Array, reduced: Array, frequencies: Array) -> Array:
        return largest_singular_values(self.weighting.applied(full - reduced, frequencies))

    def peaks(self, reduced: Parts, thorough: bool) -> tuple[list[Peak], bool]:
        error = self.weighting.cascade(self.full.stable.minus(reduced.stable))
        exact = thorough and not self.full.surrogate and exact_is_quick(error)
        return hinf_peaks(error, exact, self.band), exact


class RelativeError(PeakObjective):
    """‖(G Gᴴ + β²)^(−½) (G − G_r)‖, which is ‖G⁻¹ (G − G_r)‖ for a square model and β = 0; transposed if G is tall."""

    scale, needs_cancellation = 1.0, False

    def __init__(self, full: Parts, regularization: float) -> None:
        super().__init__("relative", full)
        self.regularization = regularization

    def curve(self, reduced: Parts, frequencies: Array) -> Array:
        points = boundary_points(frequencies, self.full.stable.discrete)
        return self.from_values(self.full.at(points), reduced.at(points), frequencies)

    def from_values(self, full: Array, reduced: Array, frequencies: Array) -> Array:
        if full.shape[1] > full.shape[2]:
            full, reduced = full.transpose(0, 2, 1), reduced.transpose(0, 2, 1)
        directions, gains, _ = np.linalg.svd(full, full_matrices=False)
        errors = directions.conj().transpose(0, 2, 1) @ (full - reduced)
        least = 1e-100 * self.full.stable.rough_gain() + 1e-200
        return largest_singular_values(errors / np.maximum(np.hypot(gains, self.regularization), least)[:, :, None])

    def features(self, reduced: Parts) -> Array:
        return np.append(super().features(reduced), self._zeros)

    @cached_property
    def _zeros(self) -> Array:
        """Those of G Gᴴ + β², where the weight has its peaks."""
        system = self.full.finite_system()
        system = system.to_continuous() if self.full.stable.discrete else system
        A, B, C, D = system.dual() if len(system.D) > system.D.shape[1] else system
        weight = D @ adjoint(D) + max(self.regularization, 1e-7 * self.full.stable.rough_gain()) ** 2 * np.eye(len(D))
        A, B, C, _ = Realization(A, B, C, D).times(Realization(-adjoint(A), -adjoint(C), adjoint(B), adjoint(D)))
        zeros = np.linalg.eigvals(A - B @ np.linalg.solve(weight, C))
        return np.append(zeros, zeros.conj()) if not self.full.model.is_real else zeros


class CoprimeError(PeakObjective):
    """‖[N; M] − [N_r; M_r]‖ of the normalized right coprime factors. Unstable poles need not agree."""

    scale, needs_cancellation = 1.0, False

    def __init__(self, full: Parts, kind: str = "coprime") -> None:
        super().__init__(kind, full)
        self._known: list[tuple[Parts, SchurModel]] = []

    def factors(self, parts: Parts) -> SchurModel:
        """In continuous time, where the warped frequencies are the true ones."""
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
        is_resolved = np.maximum(largest_singular_values(full), largest_singular_values(reduced)) < 1e5
        return largest_singular_values(left @ (full - reduced) @ right) * is_resolved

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
        if peaks[0].gain < 1 - 1e-12 and have_equal_winding(
            self.factors(self.full).system, self.factors(reduced).system
        ):
            return peaks, False
        return [Peak(1.0, peaks[0].frequency)], True


def _edges(errors: Errors, dt: float) -> Array:
    """The warped frequencies at which the plain error peaked, and just outside the bands with no claim."""
    found = [errors.peak_frequency]
    for low, high in (*errors.excluded_bands, *errors.rounding_bands):
        found += [np.nextafter(high, np.inf), *[np.nextafter(low, -np.inf)] * bool(low)]
    finite = np.array([frequency for frequency in found if np.isfinite(frequency)])
    return np.tan(finite * abs(dt) / 2) if dt else finite


def continuous_system(parts: Parts) -> Realization:
    if parts.infinite.polynomial.order:
        raise ReductionError("coprime factors need a proper model, and this one is improper; use --method bt")
    return parts.finite_system().to_continuous() if parts.stable.discrete else parts.finite_system()


def objective_of(full: Parts, goal: Goal) -> Objective | None:
    if goal.horizon:
        return HorizonError(full, goal.horizon)
    return WeightedError(goal.kind, full, goal) if goal.kind else None
