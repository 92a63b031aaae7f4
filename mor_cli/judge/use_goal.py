"""The error of --load, --per-output, --per-input and --relative: a function of the two responses at each frequency."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mor_cli.judge.base import Objective
from mor_cli.judge.channels import row_sizes
from mor_cli.judge.claims import Errors, Figure
from mor_cli.judge.goal import Goal
from mor_cli.judge.objectives import relative_weights
from mor_cli.judge.survey import Survey, Values
from mor_cli.judge.use import peaks_of, seen_difference
from mor_cli.linalg.arrays import Array, largest_singular_values
from mor_cli.models.port_conversion import Mixing, are_alike
from mor_cli.models.ports import Ports
from mor_cli.response.peaks import Band
from mor_cli.tolerances import FLOOR_OF_PEAK, FLOOR_OF_VALLEY, VANISHING_GAIN

# The damping ratio with which a lossless pole or zero of the weights is integrated.
_SHARPEST = 1e-5
# The floor of a gain that is zero throughout. Its inverse is still far from overflow.
_LEAST_GAIN = 1e-200


@dataclass(frozen=True)
class _View:
    """The model through one kind of ports. `sizes` divide its outputs, and a `regularization` makes errors relative.

    A view that `is_transposed` sees Gᵀ, so that all this holds for the inputs.
    """

    mixing: Mixing | None
    sizes: Array | None = None
    regularization: float | None = None
    # In data, the weaker directions are noise. So they count as if they had the largest gain.
    is_data: bool = False
    # For a relative error: the warped zeros near the axis, and whether one of them lies on it.
    zeros: Array = field(default_factory=lambda: np.zeros(0))
    vanishes: bool = False
    is_transposed: bool = False

    def seen(self, values: Array) -> Array:
        """The response through these ports; zero at a pole."""
        return self._turned(np.nan_to_num(self.mixing.applied(values) if self.mixing else values))

    def _turned(self, values: Array) -> Array:
        return values.swapaxes(-1, -2) if self.is_transposed else values

    def scaling(self, seen: Array) -> tuple[Array, Array]:
        """V and W such that V·E·W is a difference E of what is `seen`, in the measure of the goal."""
        outputs, inputs = seen.shape[1:]
        if self.sizes is None and self.regularization:
            return relative_weights(seen, self.regularization, 1.0 if self.is_data else 0.0)
        sizes = np.ones(outputs) if self.sizes is None else np.where(self.sizes, self.sizes, self.sizes.max() or np.inf)
        if self.regularization:
            sizes = np.hypot(row_sizes(seen), self.regularization * sizes)
        return np.eye(outputs) / sizes[..., None], np.eye(inputs)

    def least_gains(self, values: Array) -> Array:
        """What a relative error is divided by; infinite at a pole."""
        seen = self.seen(values)
        if self.sizes is None:
            gains = np.linalg.svd(seen, compute_uv=False)[:, 0 if self.is_data else -1]
        else:
            gains = (row_sizes(seen)[:, self.sizes > 0] / self.sizes[self.sizes > 0]).min(axis=1, initial=np.inf)
        return np.where(np.isfinite(values).all(axis=(1, 2)), gains, np.inf)

    def errors(self, values: Values) -> Array:
        """The norm of L (G − G_r) R at each point, or its largest row.

        L and R scale the response that the goal sees.
        """
        if self.mixing:
            seen, gaps = seen_difference(self.mixing, values)
        else:
            seen, gaps = np.nan_to_num(values.full), values.difference
            if self.regularization:
                # At a pole the gain has no limit, so no relative error is left.
                gaps = np.where(np.isnan(values.full), 0.0, gaps)
        before, after = self.scaling(self._turned(seen))
        errors = before @ self._turned(gaps) @ after
        return largest_singular_values(errors) if self.sizes is None else row_sizes(errors).max(axis=1)

    def weights(self, values: Array) -> tuple[Array, Array]:
        """V and W such that the error is about ‖V (G − G_r) W‖, to first order; zero at a pole."""
        before, after = self.scaling(self.seen(values))
        if self.is_transposed:
            before, after = self._turned(after), self._turned(before)
        if self.mixing:
            outer, inner = map(np.nan_to_num, self.mixing.linearized(values)[1:])
            before, after = before @ outer, inner @ after
        is_finite = np.isfinite(values).all(axis=(1, 2), keepdims=True)
        return np.where(is_finite, before, 0.0), np.where(is_finite, after, 0.0)


class UseError(Objective):
    """The worst over the loads, the frequencies and, where they count singly, the signals. It has no unit."""

    scale = 1.0

    def __init__(self, goal: Goal, full: Any, band: Band, survey: Callable[[Band, tuple[Ports, ...]], Survey]) -> None:
        assert goal.kind is not None
        super().__init__(goal.kind, full)
        self.band = band
        self._goal = goal
        self._survey_of = survey
        self.is_plain = not (goal.is_per_signal or goal.unmet_by(full.model.ports).is_for_use)

    @cached_property
    def survey(self) -> Survey:
        return self._survey_of(self.band, self._goal.loads)

    def estimate(self, reduced: Any) -> float:
        return float(self.survey.peaks(reduced, self._errors)[0].max())

    def swept(self, reduced: Any) -> float:
        survey = self.survey
        return float(self._errors(survey.values_at(survey.grid, reduced, (survey.proper, survey.whole))).max())

    def measure(self, reduced: Any, errors: Errors) -> Figure:
        errors = errors.in_band or errors
        if self.is_plain or (errors.unbounded_because and not any(view.mixing for view in self._views)):
            return errors.hinf
        claims = self.survey.claims(reduced, self._errors, errors, len(self._views))
        worst = max(claims, key=lambda claim: claim.value)
        is_unstable = any(self.survey.is_destabilized(reduced, load) for load in self._goal.loads)
        return replace(worst, value=np.inf) if is_unstable else worst

    def curve(self, reduced: Any, frequencies: Array) -> Array:
        (proper, whole), (own_proper, own_whole) = (each.forecast(frequencies) for each in (self.full, reduced))
        return np.asarray(self._errors(Values(whole, own_whole, proper - own_proper, proper)).max(axis=1))

    def weights(self, frequencies: Array) -> list[tuple[Array, Array]]:
        values = self.full.forecast(frequencies)[1]
        return [view.weights(values) for view in self._views]

    @property
    def weight_poles(self) -> Array:
        """The poles under load, and for a relative error the zeros that make the valleys of the gain."""
        poles = np.concatenate([self.survey.poles, *(view.zeros for view in self._views)])
        poles = -np.maximum(np.abs(poles.real), _SHARPEST * np.abs(poles)) + 1j * poles.imag
        poles = poles[poles != 0]
        return (1 + poles) / (1 - poles) if self.full.model.is_discrete else poles

    def omissions(self, errors: Errors) -> list[str]:
        if not any(view.vanishes for view in self._views):
            return []
        least = max(view.regularization or 0.0 for view in self._views)
        what = " of each signal's peak" if self._goal.is_per_signal else ""
        return [f"the gain falls to zero, so gains below {least:.3g}{what} count as that; --regularization sets it"]

    def _errors(self, values: Values) -> Array:
        return np.column_stack([view.errors(values) for view in self._views])

    @cached_property
    def _views(self) -> list[_View]:
        goal, own = self._goal, self.full.model.ports
        views = []
        for ports in goal.loads or (goal.parameters,):
            mixing = Mixing.between(own, ports) if own and ports and not are_alike(own, ports) else None
            view = _View(mixing, is_data=bool(self.full.samples[0].size))
            if goal.per_output:
                views.append(self._with_sizes(view))
            if goal.per_input:
                views.append(self._with_sizes(replace(view, is_transposed=True)))
            if not goal.is_per_signal:
                views.append(view)
        return list(map(self._made_relative, views)) if goal.relative else views

    def _with_sizes(self, view: _View) -> _View:
        if view.mixing:
            return replace(view, sizes=self.survey.peaks(None, lambda values: row_sizes(view.seen(values.full)))[0])
        return replace(view, sizes=peaks_of(self.survey, lambda values: row_sizes(view.seen(values))))

    def _made_relative(self, view: _View) -> _View:
        """No error can be relative to a zero of the gain, as at the highest frequencies of most models."""
        survey = self.survey
        peak = 1.0
        if view.sizes is None:
            # Beside a kept pole the gain has no peak, so the stable part gives the scale.
            peak = largest_singular_values(view.seen(survey.whole) if view.mixing else survey.proper).max()
        zeros, depths = survey.valleys(view.least_gains)
        view = replace(view, zeros=zeros)
        zero = VANISHING_GAIN * peak + _LEAST_GAIN
        if self._goal.regularization or depths.min(initial=np.inf) > zero:
            return replace(view, regularization=self._goal.regularization or FLOOR_OF_PEAK * zero)
        least = min(FLOOR_OF_PEAK * peak, FLOOR_OF_VALLEY * depths[depths > zero].min(initial=np.inf))
        return replace(view, regularization=max(zero, least), vanishes=True)
