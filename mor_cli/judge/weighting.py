"""The errors that a goal weights by frequency, by a loop, or by time; and those weights as stable models."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np

from mor_cli.judge.base import Objective
from mor_cli.judge.claims import Errors, Figure
from mor_cli.judge.goal import Goal
from mor_cli.judge.loops import Loop, whole_system
from mor_cli.judge.objectives import PeakObjective
from mor_cli.linalg.arrays import Array, largest_singular_values, norm
from mor_cli.models.realization import Realization
from mor_cli.response.feedback import closed_loop
from mor_cli.response.limited_gramians import horizon_factor, samples_within
from mor_cli.response.norms import exact_is_quick, hinf_peaks
from mor_cli.response.parts import Parts
from mor_cli.response.peaks import Peak, band_sweep, sweep_frequencies
from mor_cli.response.schur_model import SchurModel
from mor_cli.runtime.errors import ReductionError

# Candidates are ranked by so many loops, those that a rough sweep finds worst. The final measure takes all.
_LOOPS_RANKED = 3


class Weighting:
    """The error that counts is `output`·(G − G_r)·`input` within `band`. With a stable `loop`, those are its own."""

    def __init__(self, full: Parts, goal: Goal, loop: Loop | None = None) -> None:
        self.band = goal.warped_band(full.model.dt)
        self.discrete = full.model.is_discrete
        if loop:
            sides = closed_loop(loop.plant, whole_system(full), loop.sign)
            self.output, self.input = (SchurModel.of(side, self.discrete, rescale=True) for side in sides)
        else:
            self.output = self._weight(goal.output_weight, full.model.outputs, "--output-weight")
            self.input = self._weight(goal.input_weight, full.model.inputs, "--input-weight")

    @property
    def warped_poles(self) -> Array:
        return np.append(self.output.warped_poles, self.input.warped_poles)

    def applied(self, values: Array, frequencies: Array) -> Array:
        return self.output.response(frequencies) @ values @ self.input.response(frequencies)

    def rough_peak(self, error: SchurModel) -> float:
        """The largest weighted error on a sweep through the weights' own poles."""
        grid, before, after = self._sweep
        return float(largest_singular_values(before @ error.response(grid) @ after).max())

    @cached_property
    def _sweep(self) -> tuple[Array, Array, Array]:
        grid = np.unique(sweep_frequencies(self.input.warped_poles, self.input.is_real))
        return grid, self.output.response(grid), self.input.response(grid)

    def cascade(self, model: SchurModel) -> SchurModel:
        """The product output·model·input."""
        return SchurModel(
            self.output.system.with_balanced_ports().times(model.system).times(self.input.system.with_balanced_ports()),
            self.discrete,
        )

    def _weight(self, weight: Parts | None, channels: int, option: str) -> SchurModel:
        if weight is None:
            return SchurModel(Realization.static(np.eye(channels)), self.discrete)
        if not weight.is_stable or weight.infinite.polynomial.order:
            raise ReductionError(
                f"{option} must be stable and proper; move an integrator's pole a little to the left, or add a "
                "fast pole"
            )
        system = weight.stable.system
        return SchurModel(system.repeated(channels) if system.D.size == 1 else system, self.discrete)


class HorizonError(Objective):
    """The L2 norm of the error of the impulse response over [0, T]. In continuous time, without an impulse in D."""

    def __init__(self, full: Parts, horizon: float) -> None:
        super().__init__("horizon", full)
        self._horizon = samples_within(horizon, full.model.dt)

    def estimate(self, reduced: Parts) -> float:
        A, B, C, D = self.full.stable.minus(reduced.stable).system
        discrete = self.full.stable.discrete
        energy = norm(C @ horizon_factor(A, B, self._horizon, discrete))
        return float(np.hypot(energy, norm(D))) if discrete else energy

    def omissions(self, errors: Errors) -> list[str]:
        notice = "the result's D differs from the model's; that impulse at t = 0 is not in the objective"
        return [notice] if errors.h2.value == np.inf else []


class WeightedError(PeakObjective):
    """‖V (G − G_r) W‖ over a band. With several weightings, the worst counts."""

    def __init__(self, kind: str, full: Parts, weightings: Sequence[Weighting]) -> None:
        super().__init__(kind, full)
        self.weightings = weightings
        self.band = weightings[0].band
        self.is_plain = kind == "band"

    def weights(self, frequencies: Array) -> list[tuple[Array, Array]]:
        return [(each.output.response(frequencies), each.input.response(frequencies)) for each in self.weightings]

    def swept(self, reduced: Parts) -> float:
        if len(self.weightings) > 1:
            return 0.0  # the estimate looks at only some of them
        grid, values = self._sweep
        return float(self.from_values(values, reduced.stable.response(grid), grid).max())

    @cached_property
    def _sweep(self) -> tuple[Array, Array]:
        stable = self.full.stable
        grid = band_sweep(stable.warped_poles, self.band, stable.is_real)
        return grid, stable.response(grid)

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
        """The peaks of the weighted error, highest first, and whether the level-set method found them.

        A search that is not thorough looks only at the weightings with the highest rough peaks.
        """
        difference = self.full.stable.minus(reduced.stable)
        weightings = self.weightings
        if not thorough and len(weightings) > _LOOPS_RANKED:
            weightings = sorted(weightings, key=lambda each: -each.rough_peak(difference))[:_LOOPS_RANKED]
        errors = [each.cascade(difference) for each in weightings]
        exact = thorough and not self.full.surrogate and all(map(exact_is_quick, errors))
        peaks = [peak for error in errors for peak in hinf_peaks(error, exact, self.band)]
        return sorted(peaks, key=lambda peak: -peak.gain), exact


@lru_cache(maxsize=1)
def emphasis_of(goal: Goal) -> Callable[[Array], Array] | None:
    """The gain of the weights together, as a function of the warped frequency."""
    forms = [weight.stable for weight in (goal.input_weight, goal.output_weight) if weight]

    def emphasis(frequencies: Array) -> Array:
        return np.prod([largest_singular_values(form.response(frequencies)) for form in forms], axis=0)

    return emphasis if forms else None
