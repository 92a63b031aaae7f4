"""The errors that goals and methods aim at, other than the plain peak error.

Each is forecast from the decompositions, and those over frequency are then confirmed on the stored matrices.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from mor_cli.analysis.feedback import coprime_factors, have_equal_winding
from mor_cli.analysis.limited import horizon_factor, samples_within
from mor_cli.analysis.norms import exact_is_quick, h2_norm, hinf_peaks
from mor_cli.analysis.peaks import WHOLE_AXIS, Peak, find_peaks, sweep_frequencies, to_radians, to_warped
from mor_cli.errors import ReductionError
from mor_cli.judge.claims import Basis, Claim, Errors, Figure, LoopVerdict
from mor_cli.judge.frequencies import Frequencies, forecast_of
from mor_cli.judge.goal import Goal
from mor_cli.judge.loops import Design, loops_of, stabilized, whole_system
from mor_cli.judge.sweep import ErrorSweep
from mor_cli.judge.weighting import Weighting
from mor_cli.linalg.arrays import Array, adjoint, largest_singular_values, norm
from mor_cli.linalg.dense.riccati import inverse_root
from mor_cli.models.realization import Realization
from mor_cli.models.schur_model import SchurModel
from mor_cli.poles.boundary import boundary_points
from mor_cli.tolerances import CONFIRMATION
from mor_cli.transfers.parts import Parts

# Candidates are ranked by so many loops, those that a rough sweep finds worst. The final measure takes all.
_LOOPS_RANKED = 3


class Objective(ABC):
    """`kind` is its name in a report."""

    band = WHOLE_AXIS
    # The error is the largest of theirs.
    weightings: Sequence[Weighting] = ()
    design: Design | None = None
    # Whether it compares whole models, whose unstable poles need not agree.
    moves_kept_poles = False
    # Whether it is the plain error, within its band.
    is_plain = False
    # The way out, if the error passes its bound.
    advice = "choose another order, or rescale the model"

    def __init__(self, kind: str, full: Parts) -> None:
        self.kind, self.full = kind, full

    @abstractmethod
    def estimate(self, reduced: Any) -> float:
        """Quick, and good enough to rank candidates."""

    def measure(self, reduced: Any, errors: Errors) -> Figure:
        """`errors` are the plain ones of the same pair."""
        if errors.unbounded_because:
            return errors.hinf
        return Claim(self.estimate(reduced), Basis.FORECAST, is_exact=not self.full.surrogate)

    @cached_property
    def scale(self) -> float:
        """What a relative tolerance refers to: the error of leaving out the whole stable part."""
        return self._error_of_constant(np.zeros(self.full.model.D.shape))

    def accepts(self, reduced: Any) -> bool:
        return True

    def loop_verdicts(self, reduced: Any) -> tuple[LoopVerdict, ...]:
        return ()

    def weights(self, frequencies: Array) -> list[tuple[Array, Array]]:
        """Pairs V and W at these warped frequencies, such that the error is about the largest ‖V (G − G_r) W‖."""
        return []

    @property
    def weight_poles(self) -> Array:
        """Stable points in s or z, near which the weights change quickly."""
        return np.zeros(0)

    def omissions(self, errors: Errors) -> list[str]:
        """Warnings of what this error does not count."""
        return []

    def curve(self, reduced: Parts, frequencies: Array) -> Array | None:
        """The error at each warped frequency, if it is a peak over them."""
        return None

    def _error_of_constant(self, D: Array) -> float:
        return self.estimate(self.full.with_stable(SchurModel(Realization.static(D), self.full.stable.discrete)))


class BandError(Objective):
    """The plain error within the band, for a model that is known only there."""

    def __init__(self, scale: float) -> None:
        self.kind, self.scale = "band", scale

    def estimate(self, reduced: Any) -> float:
        return np.nan

    def measure(self, reduced: Any, errors: Errors) -> Figure:
        return (errors.in_band or errors).hinf


class H2Error(Objective):
    def estimate(self, reduced: Parts) -> float:
        error = self.full.stable.minus(reduced.stable)
        return h2_norm(error, 1e-10 * self.full.stable.rough_gain())

    def measure(self, reduced: Parts, errors: Errors) -> Figure:
        found = super().measure(reduced, errors)
        return found.on(errors.h2.basis) if errors.h2.is_confirmed else found

    @cached_property
    def scale(self) -> float:
        return self._error_of_constant(self.full.stable.system.D)


class HorizonError(Objective):
    """The L2 norm of the error of the impulse response over [0, T]. In continuous time, without an impulse in D."""

    def __init__(self, full: Parts, horizon: float) -> None:
        super().__init__("horizon", full)
        self._horizon = samples_within(horizon, full.model.dt)

    def estimate(self, reduced: Parts) -> float:
        A, B, C, D = self.full.stable.minus(reduced.stable).system
        discrete = self.full.stable.discrete
        return float(np.hypot(norm(C @ horizon_factor(A, B, self._horizon, discrete)), norm(D) * discrete))

    def omissions(self, errors: Errors) -> list[str]:
        notice = "the result's D differs from the model's; that impulse at t = 0 is not in the objective"
        return [notice] * bool(errors.h2.value == np.inf)


class PeakObjective(Objective):
    """The peak over frequency of some function of G and G_r."""

    # Whether the error is finite only if the kept parts cancel.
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
        """Also whether none can have been missed."""
        is_real = self.full.model.is_real and reduced.model.is_real
        grid = sweep_frequencies(self.features(reduced), is_real)
        return find_peaks(partial(self.curve, reduced), grid, is_real, self.band), False

    def estimate(self, reduced: Parts) -> float:
        return self.peaks(reduced, False)[0][0].gain

    def measure(self, reduced: Parts, errors: Errors) -> Figure:
        """The forecast's peak, replaced by that of the stored matrices if they come near it or pass it."""
        if errors.unbounded_because and self.needs_cancellation:
            return errors.hinf
        full, dt, domain = self.full, self.full.model.dt, errors.hinf.domain
        peaks, is_exact = self.peaks(reduced, True)
        count = min(parts.response.affordable_points for parts in (full, reduced))
        # Beside a kept pole the stored error can rise where the decompositions show nothing.
        forecast = forecast_of(full, reduced, full.stable, peaks, self.band)
        places = Frequencies(full.model, reduced.model, forecast, min(count, 200))
        edges = [np.nextafter(edge, side) for gap in domain.gaps for edge, side in zip(gap, (-np.inf, np.inf)) if edge]
        known = to_warped(np.array([errors.hinf.frequency, *edges]), dt)
        suggested = [peak.frequency for peak in peaks[: 1 + count // 2]]
        wanted = np.concatenate([suggested, places.general, places.approaches(), known[np.isfinite(known)]])
        usable = self.band.contains(wanted) & (np.isfinite(wanted) | bool(dt))
        for low, high in domain.gaps:
            usable &= (to_radians(wanted, dt) < low) | (to_radians(wanted, dt) > high)
        tolerance = full.response.resolution * (full.discrepancy if errors.unbounded_because else errors.hinf.value)
        sweep = ErrorSweep(full.response, reduced.response, max(tolerance, 1e-14 * full.stable.rough_gain()))
        sweep.add(wanted[usable])
        frequencies, peak = sweep.frequencies[sweep.accurate], peaks[0]
        stored = self.from_values(sweep.values[0][sweep.accurate], sweep.values[1][sweep.accurate], frequencies)
        highest, basis, gap = float(stored.max(initial=-np.inf)), Basis.FORECAST, 0.0
        if highest >= (1 - CONFIRMATION) * peak.gain or (self.needs_cancellation and peak.frequency in frequencies):
            basis, gap = sweep.basis, abs(highest - peak.gain)
            is_exact = is_exact and gap <= CONFIRMATION * peak.gain
            if gap > CONFIRMATION * peak.gain or highest > peak.gain:
                peak = Peak(highest, float(frequencies[stored.argmax()]))
        domain = domain._replace(band=tuple(to_radians(np.array(self.band), dt)))
        frequency = float(to_radians(peak.frequency, dt))
        return Claim(peak.gain, basis, domain, frequency, is_exact and not full.surrogate, gap)


class WeightedError(PeakObjective):
    """‖V (G − G_r) W‖ over a band. With several plants, the worst loop counts."""

    def __init__(self, kind: str, full: Parts, goal: Goal) -> None:
        super().__init__(kind, full)
        self._given = loops_of(goal, full.model.is_discrete)
        self.design = stabilized(self._given, whole_system(full)) if self._given else None
        self._loops = self.design.loops if self.design else ()
        self.weightings = [Weighting(full, goal, loop) for loop in self._loops] or [Weighting(full, goal)]
        self.band, self.is_plain = self.weightings[0].band, kind == "band"

    def weights(self, frequencies: Array) -> list[tuple[Array, Array]]:
        return [(each.output.response(frequencies), each.input.response(frequencies)) for each in self.weightings]

    def accepts(self, reduced: Parts) -> bool:
        return all(loop.is_stable(whole_system(reduced)) for loop in self._loops)

    def loop_verdicts(self, reduced: Parts) -> tuple[LoopVerdict, ...]:
        verdicts = {loop: LoopVerdict(loop.name, False) for loop in self._given}
        for loop, weighting in zip(self._loops, self.weightings):
            error = hinf_peaks(weighting.cascade(self.full.stable.minus(reduced.stable)), False)[0].gain
            verdicts[loop] = LoopVerdict(loop.name, True, loop.is_stable(whole_system(reduced)), error)
        return tuple(verdicts.values())

    def omissions(self, errors: Errors) -> list[str]:
        return self.design.omissions if self.design else []

    def measure(self, reduced: Parts, errors: Errors) -> Figure:
        return errors.in_band.hinf if errors.in_band and self.is_plain else super().measure(reduced, errors)

    def curve(self, reduced: Parts, frequencies: Array) -> Array:
        return self.from_values(
            self.full.stable.response(frequencies), reduced.stable.response(frequencies), frequencies
        )

    def from_values(self, full: Array, reduced: Array, frequencies: Array) -> Array:
        weighted = (each.applied(full - reduced, frequencies) for each in self.weightings)
        return np.max(list(map(largest_singular_values, weighted)), axis=0)

    def peaks(self, reduced: Parts, thorough: bool) -> tuple[list[Peak], bool]:
        difference = self.full.stable.minus(reduced.stable)
        weightings = self.weightings
        if not thorough and len(weightings) > _LOOPS_RANKED:
            weightings = sorted(weightings, key=lambda each: -each.rough_peak(difference))[:_LOOPS_RANKED]
        errors = [each.cascade(difference) for each in weightings]
        exact = thorough and not self.full.surrogate and all(map(exact_is_quick, errors))
        peaks = [peak for error in errors for peak in hinf_peaks(error, exact, self.band)]
        return sorted(peaks, key=lambda peak: -peak.gain), exact


class RelativeError(PeakObjective):
    """‖(G Gᴴ + β²)^(−½) (G − G_r)‖, which is ‖G⁻¹ (G − G_r)‖ for a square model and β = 0; transposed if G is tall."""

    scale, needs_cancellation, advice = 1.0, False, "raise --regularization, or use --method bt"

    def __init__(self, full: Parts, regularization: float) -> None:
        super().__init__("relative", full)
        self.regularization = regularization

    def curve(self, reduced: Parts, frequencies: Array) -> Array:
        points = boundary_points(frequencies, self.full.stable.discrete)
        return self.from_values(self.full.at(points), reduced.at(points), frequencies)

    def from_values(self, full: Array, reduced: Array, frequencies: Array) -> Array:
        least = max(self.regularization, 1e-100 * self.full.stable.rough_gain() + 1e-200)
        before, after = relative_weights(full, least)
        return largest_singular_values(before @ (full - reduced) @ after)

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

    scale, needs_cancellation, moves_kept_poles = 1.0, False, True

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


def relative_weights(values: Array, regularization: float, floor: float = 0.0) -> tuple[Array, Array]:
    """V and W such that ‖V E W‖ is the size of E relative to each value. No gain counts as less than `floor` of the
    largest."""
    left, gains, right = np.linalg.svd(values, full_matrices=False)
    sizes = np.hypot(np.maximum(gains, floor * gains[:, :1]), regularization)
    if values.shape[1] > values.shape[2]:
        return np.eye(values.shape[1]), right.conj().transpose(0, 2, 1) / sizes[:, None, :]
    return left.conj().transpose(0, 2, 1) / sizes[:, :, None], np.eye(values.shape[2])


def continuous_system(parts: Parts) -> Realization:
    if parts.infinite.polynomial.order:
        raise ReductionError("coprime factors need a proper model, and this one is improper; use --method bt")
    return parts.finite_system().to_continuous() if parts.stable.discrete else parts.finite_system()


def emphasis(objective: Objective | None, frequencies: Array) -> Array:
    """How much an error of unit size counts at each warped frequency, at the most."""
    sizes = [np.ones(len(frequencies))]
    if pairs := objective and objective.weights(frequencies):
        sizes = [largest_singular_values(before) * largest_singular_values(after) for before, after in pairs]
    return np.asarray(np.max(sizes, axis=0))
