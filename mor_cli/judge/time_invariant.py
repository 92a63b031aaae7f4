"""The errors between two models that have been split. Their stable parts forecast them, and the rest must cancel."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mor_cli.analysis.norms import LARGEST_QUICK_EXACT, exact_is_quick, h2_norm, hinf_peaks, step_transient_energy
from mor_cli.analysis.peaks import WHOLE_AXIS, Band, find_peaks, sweep_frequencies, to_radians
from mor_cli.judge.base import Judge, Question
from mor_cli.judge.cancellation import why_not_shared
from mor_cli.judge.claims import Basis, Claim, Errors
from mor_cli.judge.frequencies import forecast_of
from mor_cli.judge.goal import Goal
from mor_cli.judge.objectives import HorizonError, Objective, WeightedError
from mor_cli.judge.passivity import passivity, peak_gain
from mor_cli.judge.peak import StoredError, beyond_the_band
from mor_cli.linalg.arrays import Array, largest_singular_values, spectral_norm
from mor_cli.poles.boundary import warped
from mor_cli.tolerances import CONFIRMATION, VALUE_ROUNDING
from mor_cli.transfers.parts import Parts

# A quick forecast climbs from this many of the highest samples, and of the sharpest resonances.
_FORECAST_PEAKS = 8


class SplitJudge(Judge):
    full: Parts

    def _objective(self, goal: Goal) -> Objective | None:
        if goal.horizon:
            return HorizonError(self.full, goal.horizon)
        return WeightedError(goal.kind, self.full, goal) if goal.kind else None

    def describe(self) -> dict[str, Claim[Any]]:
        full, claims = self.full, super().describe()
        if full.model.inputs == full.model.outputs and exact_is_quick(full.stable):
            claims["passive"] = passivity(full)
        return claims | {"h2_norm": Claim(h2_norm(full.stable), Basis.FORECAST)}

    def errors(self, reduced: Parts, question: Question) -> Errors:
        full = self.full
        if reason := why_not_shared(full, reduced):
            return Errors.unbounded(reason, Basis.ITERATED if full.surrogate else Basis.SOLVED)
        if full.is_focused:
            in_band = self._measured(reduced, replace(question, band=full.band))
            if question.band != WHOLE_AXIS:
                return in_band
            expected = full.stable.minus(reduced.stable).response
            return beyond_the_band(full.response, reduced.response, expected, in_band, full.band)
        if question.mode == "forecast":
            return self._quick_forecast(reduced)
        errors = self._measured(reduced, question)
        if not (question.objective and question.objective.is_plain and question.goal.band) or errors.unbounded_because:
            return errors
        # As `mor check --band` measures it. Beside a kept pole, a lower error is swamped by rounding further out.
        limit = max(question.limit, errors.hinf.value)
        in_band = self._measured(reduced, replace(question, band=question.objective.band, limit=limit))
        domain = errors.hinf.domain.without(in_band.hinf.domain)
        return replace(
            errors,
            hinf=replace(errors.hinf, domain=domain),
            in_band=in_band,
            warnings=errors.warnings or in_band.warnings,
        )

    def _peak_gain(self, band: Band) -> float:
        return peak_gain(self.full, self.full.band if self.full.is_focused else band)

    def _measured(self, reduced: Parts, question: Question) -> Errors:
        """The level-set method and the Gramians of the error give the figures, and the stored matrices confirm them."""
        full, mode = self.full, question.mode
        dt, error = full.model.dt, full.stable.minus(reduced.stable)
        # A large level-set problem is not worth solving for parts that are too far from the model to make it exact.
        is_rough = error.order > LARGEST_QUICK_EXACT and 0 < question.limit * CONFIRMATION < full.discrepancy
        exact = not (full.surrogate or reduced.surrogate)
        exact = exact and (mode == "exact" or (mode == "auto" and not is_rough and exact_is_quick(error)))
        peaks = hinf_peaks(error, exact, question.band)
        forecast = replace(forecast_of(full, reduced, error, peaks, question.band), limit=question.limit)
        frequency = float(to_radians(peaks[0].frequency, dt))
        errors = Errors(Claim(peaks[0].gain, Basis.FORECAST, frequency=frequency, is_exact=exact))
        if not full.is_focused:
            # Splitting off a part at infinity leaves its rounding in D.
            negligible = VALUE_ROUNDING * (
                spectral_norm(full.stable.system.D) + 100 * peaks[0].gain * forecast.is_descriptor
            )
            errors = replace(
                errors,
                h2=Claim(h2_norm(error, negligible), Basis.FORECAST),
                dc_gain=Claim(spectral_norm(error.dc_gain()), Basis.FORECAST),
                step_ise=Claim(step_transient_energy(error, dt), Basis.FORECAST),
            )
        if exact or question.hankel_norm:
            errors = replace(errors, hankel=Claim(float(error.square_root.values.max(initial=0.0)), Basis.FORECAST))
        return StoredError(full.response, reduced.response, forecast).confirm(errors)

    def _quick_forecast(self, reduced: Parts) -> Errors:
        """The peak and the DC error from the decompositions alone. The full model is swept once for all results."""
        full, (grid, values) = self.full, self._swept

        def error(frequencies: Array) -> Array:
            return largest_singular_values(full.stable.response(frequencies) - reduced.stable.response(frequencies))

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
