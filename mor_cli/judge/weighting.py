"""The weights of a goal, as stable models that fit the one to be reduced."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from mor_cli.analysis.feedback import closed_loop
from mor_cli.analysis.peaks import sweep_frequencies
from mor_cli.errors import ReductionError
from mor_cli.judge.goal import Goal
from mor_cli.judge.loops import Loop, whole_system
from mor_cli.linalg.arrays import Array, largest_singular_values
from mor_cli.models.realization import Realization
from mor_cli.models.schur_model import SchurModel
from mor_cli.transfers.parts import Parts


class Weighting:
    """The error that counts is `output`·(G − G_r)·`input` within `band`. With a stable `loop`, those are its own."""

    def __init__(self, full: Parts, goal: Goal, loop: Loop | None = None) -> None:
        self.band, self.discrete = goal.warped_band(full.model.dt), full.model.is_discrete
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
        """On a sweep through the weights' own poles."""
        grid, before, after = self._sweep
        return float(largest_singular_values(before @ error.response(grid) @ after).max())

    @cached_property
    def _sweep(self) -> tuple[Array, Array, Array]:
        grid = np.unique(sweep_frequencies(self.input.warped_poles, self.input.is_real))
        return grid, self.output.response(grid), self.input.response(grid)

    def cascade(self, model: SchurModel) -> SchurModel:
        return SchurModel(
            self.output.system.evened().times(model.system).times(self.input.system.evened()), self.discrete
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


@lru_cache(maxsize=1)
def emphasis_of(goal: Goal) -> Callable[[Array], Array] | None:
    """The gain of the weights together, as a function of the warped frequency."""
    forms = [weight.stable for weight in (goal.input_weight, goal.output_weight) if weight]

    def emphasis(frequencies: Array) -> Array:
        return np.prod([largest_singular_values(form.response(frequencies)) for form in forms], axis=0)

    return emphasis if forms else None
