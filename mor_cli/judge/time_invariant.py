"""The errors between two models that have been split. Their stable parts forecast them, and the rest must cancel."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mor_cli.judge import confirm
from mor_cli.judge.base import Judge, Objective, Question
from mor_cli.judge.cancellation import why_lasting_poles_differ, why_not_shared
from mor_cli.judge.claims import Basis, Claim, Errors
from mor_cli.judge.frequencies import forecast_of
from mor_cli.judge.goal import Goal
from mor_cli.judge.peak import PeakSearch
from mor_cli.judge.use import peaks_of
from mor_cli.linalg.arrays import Array, largest_singular_values, spectral_norm
from mor_cli.response.norms import LARGEST_QUICK_EXACT, exact_is_quick, h2_norm, hinf_peaks, step_transient_energy
from mor_cli.response.parts import Parts
from mor_cli.response.peaks import Band, band_above_slow_poles, find_peaks, sweep_frequencies, to_radians
from mor_cli.response.poles import warped
from mor_cli.response.schur_model import SchurModel
from mor_cli.tolerances import CONFIRMATION, VALUE_ROUNDING

# A quick forecast climbs from this many of the highest samples, and of the sharpest resonances.
_FORECAST_PEAKS = 8
# Splitting off a part at infinity leaves its rounding in D, on the scale of so many times the error.
_DESCRIPTOR_ROUNDING = 100


class SplitJudge(Judge):
    """The kept and the polynomial parts must cancel. What is left is a stable model, whose norms are the forecasts."""

    full: Parts
    windows = ()

    def describe(self) -> dict[str, Claim[Any]]:
        full, claims = self.full, super().describe()
        if full.model.inputs == full.model.outputs and exact_is_quick(full.stable):
            from mor_cli.judge.passivity import passivity

            claims["passive"] = passivity(full)
        return claims | {"h2_norm": Claim(h2_norm(full.stable), Basis.FORECAST)}

    def errors(self, reduced: Parts, question: Question) -> Errors:
        if reason := why_not_shared(self.full, reduced):
            return confirm.unbounded_by_poles(reason, self.full)
        if question.mode == "forecast" and not self.full.is_focused:
            return self._quick_forecast(reduced)
        return super().errors(reduced, question)

    def _scale(self, band: Band) -> float:
        """A slow pole that stands far apart from the rest sets no peak, just as an integrator does not."""
        band = self.full.band if self.full.is_focused else band
        if (above := band_above_slow_poles(self.full.poles, band)) == band:
            return self.gain(band)
        return float(peaks_of(self.survey(above, ()), lambda values: largest_singular_values(values)[:, None])[0])

    def why_poles_differ(self, reduced: Parts) -> str | None:
        return why_lasting_poles_differ(self.full, reduced)

    def _objective(self, goal: Goal) -> Objective | None:
        if not goal.kind:
            return None
        if goal.plants:
            from mor_cli.judge.closed_loop import ClosedLoopError

            return ClosedLoopError(self.full, goal)
        from mor_cli.judge.weighting import HorizonError, WeightedError, Weighting

        if goal.horizon:
            return HorizonError(self.full, goal.horizon)
        return WeightedError(goal.kind, self.full, [Weighting(self.full, goal)])

    def _peak_gain(self, band: Band) -> float:
        return self.full.peak_gain(self.full.band if self.full.is_focused else band)

    def _expected(self, reduced: Parts, frequencies: Array) -> Array:
        return np.asarray(self.full.stable.response(frequencies) - reduced.stable.response(frequencies))

    def _errors_in_band(self, reduced: Parts, question: Question) -> Errors:
        """The level-set method and the Gramians of the error give the figures, and the stored matrices confirm them."""
        full, dt = self.full, self.full.model.dt
        error = full.stable.minus(reduced.stable)
        exact = self._wants_level_set(reduced, error, question)
        peaks = hinf_peaks(error, exact, question.band)
        forecast = replace(forecast_of(full, reduced, error, peaks, question.band), limit=question.limit)
        frequency = float(to_radians(peaks[0].frequency, dt))
        errors = Errors(Claim(peaks[0].gain, Basis.FORECAST, frequency=frequency, is_exact=exact))
        if not full.is_focused:
            scale_of_D = spectral_norm(full.stable.system.D)
            if forecast.is_descriptor:
                scale_of_D += _DESCRIPTOR_ROUNDING * peaks[0].gain
            errors = replace(
                errors,
                h2=Claim(h2_norm(error, VALUE_ROUNDING * scale_of_D), Basis.FORECAST),
                dc_gain=Claim(spectral_norm(error.dc_gain()), Basis.FORECAST),
                step_ise=Claim(step_transient_energy(error, dt), Basis.FORECAST),
            )
        if exact or question.hankel_norm:
            errors = replace(errors, hankel=Claim(float(error.square_root.values.max(initial=0.0)), Basis.FORECAST))
        return PeakSearch(full, reduced, forecast).confirmed(errors)

    def _wants_level_set(self, reduced: Parts, error: SchurModel, question: Question) -> bool:
        if self.full.surrogate or reduced.surrogate:
            return False
        if question.mode != "auto":
            return question.mode == "exact"
        # A large level-set problem is not worth solving for parts that are too far from the model to make it exact.
        is_rough = 0 < question.limit * CONFIRMATION < self.full.discrepancy
        return not (is_rough and error.order > LARGEST_QUICK_EXACT) and exact_is_quick(error)

    def _quick_forecast(self, reduced: Parts) -> Errors:
        """The peak and the DC error from the decompositions alone. The full model is swept once for all results."""
        full = self.full
        grid, values = self._swept

        def error(frequencies: Array) -> Array:
            return largest_singular_values(self._expected(reduced, frequencies))

        highest = np.argsort(-largest_singular_values(values - reduced.stable.response(grid)))[:_FORECAST_PEAKS]
        starts = grid[np.clip(highest[:, None] + [-1, 0, 1], 0, len(grid) - 1)].ravel()
        resonances = warped(reduced.stable.fragile_poles(_FORECAST_PEAKS), full.stable.discrete).imag
        peak = find_peaks(error, np.append(starts, resonances), full.model.is_real)[0]
        hinf = Claim(peak.gain, Basis.FORECAST, frequency=float(to_radians(peak.frequency, full.model.dt)))
        return Errors(hinf, dc_gain=Claim(float(error(np.zeros(1))[0]), Basis.FORECAST))

    @cached_property
    def _swept(self) -> tuple[Array, Array]:
        stable = self.full.stable
        grid = np.unique(sweep_frequencies(stable.warped_poles, stable.is_real))
        return grid, stable.response(grid)
