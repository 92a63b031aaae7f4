"""The error of --load, --per-output and --relative: a function of the two responses at each frequency."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mor_cli.analysis.peaks import Band
from mor_cli.judge.claims import Errors, Figure
from mor_cli.judge.goal import Goal
from mor_cli.judge.objectives import Objective, relative_weights
from mor_cli.judge.survey import Survey, Values
from mor_cli.judge.use import output_gains, row_sizes, seen_difference
from mor_cli.linalg.arrays import Array, largest_singular_values
from mor_cli.models.port_conversion import Mixing, are_alike
from mor_cli.models.ports import Ports
from mor_cli.tolerances import VANISHING_GAIN

# Where the gain falls to zero, it counts as no less than this share of the peak, or of the gain in any other valley.
_SHARE_OF_PEAK, _SHARE_OF_VALLEY = 1e-3, 0.1
# The damping ratio with which a lossless pole or zero of the weights is integrated.
_SHARPEST = 1e-5


@dataclass(frozen=True)
class _View:
    """The model through one kind of ports. `sizes` divide its outputs, and a `regularization` makes errors relative."""

    mixing: Mixing | None
    sizes: Array | None = None
    regularization: float | None = None
    # In data, the weaker directions are noise. So they count as if they had the largest gain.
    is_data: bool = False
    # For a relative error: the warped zeros near the axis, and whether one of them lies on it.
    zeros: Array = field(default_factory=lambda: np.zeros(0))
    vanishes: bool = False

    def seen(self, values: Array) -> Array:
        return np.nan_to_num(self.mixing.applied(values) if self.mixing else values)

    def scaling(self, seen: Array) -> tuple[Array, Array]:
        outputs, inputs = seen.shape[1:]
        if self.sizes is None and self.regularization:
            return relative_weights(seen, self.regularization, self.is_data)
        sizes = np.ones(outputs) if self.sizes is None else np.where(self.sizes, self.sizes, np.inf)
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
        if self.mixing:
            seen, gaps = seen_difference(self.mixing, values)
        else:
            # At a pole the gain has no limit, so no relative error is left.
            is_on_pole = np.isnan(values.full) & bool(self.regularization)
            seen, gaps = self.seen(values.full), np.where(is_on_pole, 0.0, values.difference)
        before, after = self.scaling(seen)
        errors = before @ gaps @ after
        return largest_singular_values(errors) if self.sizes is None else row_sizes(errors).max(axis=1)

    def weights(self, values: Array) -> tuple[Array, Array]:
        if self.mixing:
            seen, outer, inner = map(np.nan_to_num, self.mixing.linearized(values))
            before, after = self.scaling(seen)
            before, after = before @ outer, inner @ after
        else:
            before, after = self.scaling(self.seen(values))
        is_finite = np.isfinite(values).all(axis=(1, 2), keepdims=True)
        return before * is_finite, after * is_finite


class UseError(Objective):
    """The worst over the loads, the frequencies and, with --per-output, the outputs. It has no unit."""

    scale = 1.0

    def __init__(self, goal: Goal, full: Any, band: Band, survey: Callable[[Band, tuple[Ports, ...]], Survey]) -> None:
        assert goal.kind is not None
        super().__init__(goal.kind, full)
        self.band, self._goal, self._survey_of = band, goal, survey
        self.is_plain = not goal.unmet_by(full.model.ports).is_for_use

    @cached_property
    def survey(self) -> Survey:
        return self._survey_of(self.band, self._goal.loads)

    def estimate(self, reduced: Any) -> float:
        return float(self.survey.peaks(reduced, self._errors)[0].max())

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
        least = max(view.regularization or 0.0 for view in self._views)
        what = " of each output's peak" * self._goal.per_output
        notice = f"the gain falls to zero, so gains below {least:.3g}{what} count as that; --regularization sets it"
        return [notice] * any(view.vanishes for view in self._views)

    def _errors(self, values: Values) -> Array:
        return np.column_stack([view.errors(values) for view in self._views])

    @cached_property
    def _views(self) -> list[_View]:
        goal, own, views = self._goal, self.full.model.ports, []
        for ports in goal.loads or (goal.parameters,):
            mixing = Mixing.between(own, ports) if own and ports and not are_alike(own, ports) else None
            view = _View(mixing, is_data=bool(self.full.samples[0].size))
            if goal.per_output:
                view = replace(view, sizes=self._output_gains(view))
            if goal.relative:
                view = self._made_relative(view)
            views.append(view)
        return views

    def _output_gains(self, view: _View) -> Array:
        if view.mixing:
            return self.survey.peaks(None, lambda values: row_sizes(view.seen(values.full)))[0]
        return output_gains(self.survey)

    def _made_relative(self, view: _View) -> _View:
        """No error can be relative to a zero of the gain, as at the highest frequencies of most models."""
        survey = self.survey
        peak = 1.0
        if view.sizes is None:
            # Beside a kept pole the gain has no peak, so the stable part gives the scale.
            peak = largest_singular_values(view.seen(survey.whole) if view.mixing else survey.proper).max()
        zeros, depths = survey.valleys(view.least_gains)
        view, zero = replace(view, zeros=zeros), VANISHING_GAIN * peak + 1e-200
        if self._goal.regularization or depths.min(initial=np.inf) > zero:
            return replace(view, regularization=self._goal.regularization or _SHARE_OF_PEAK * zero)
        least = min(_SHARE_OF_PEAK * peak, _SHARE_OF_VALLEY * depths[depths > zero].min(initial=np.inf))
        return replace(view, regularization=max(zero, least), vanishes=True)
