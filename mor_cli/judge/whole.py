"""The errors within a band, between models that are taken whole."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from mor_cli.analysis.peaks import WHOLE_AXIS, Band, Interval, Peak, band_sweep, find_peaks, merged, to_radians
from mor_cli.judge.base import Judge, Question
from mor_cli.judge.claims import Basis, Claim, Errors
from mor_cli.judge.exclusion import within
from mor_cli.judge.frequencies import Forecast
from mor_cli.judge.goal import Goal
from mor_cli.judge.objectives import BandError, Objective
from mor_cli.judge.peak import StoredError, beyond_the_band
from mor_cli.linalg.arrays import EPS, Array, largest_singular_values
from mor_cli.models.mechanical import NoGramians, needs_band
from mor_cli.phrases import frequency_unit
from mor_cli.poles.verdict import standing_apart
from mor_cli.tolerances import RESONANCE_WINDOW, RIGID_WINDOW, UNDAMPED
from mor_cli.transfers.whole import Whole, band_speed

# A window reaches no further than this fraction of the way to the next natural frequency.
_PART_OF_SPACING = 1 / 8


class WholeJudge(Judge):
    full: Whole

    def _objective(self, goal: Goal) -> Objective | None:
        return BandError(self.gain(self.full.band)) if goal.band or needs_band(self.full.model) else None

    def errors(self, reduced: Whole, question: Question) -> Errors:
        """Over all frequencies, the error is infinite without damping, and else sampled coarsely beyond the band."""
        full, in_band = self.full, self._in_band(reduced)
        if question.band != WHOLE_AXIS:
            return in_band
        if needs_band(full.model) is NoGramians.UNDAMPED:
            return replace(in_band, hinf=Claim(np.inf, Basis.THEOREM, in_band.hinf.domain), in_band=in_band)
        return beyond_the_band(full.response, reduced.response, partial(self._expected, reduced), in_band, full.band)

    def peaks(self, reduced: Whole | None) -> list[Peak]:
        """The forecast's peaks of the error, or of the gain if there is no second model."""
        full = self.full

        def gain(frequencies: Array) -> Array:
            values = self._expected(reduced, frequencies)
            gains = largest_singular_values(values if reduced else full.for_scale(frequencies, values))
            return np.where(within(frequencies, self.windows), 0.0, gains)

        grid = np.append(band_sweep(self._damped_poles(reduced), full.band, full.is_one_sided), np.ravel(self.windows))
        return find_peaks(gain, grid, full.is_one_sided, full.band)

    def foreign_pole(self, reduced: Whole) -> str | None:
        """Names a pole of the reduced model that does not decay, and for which the full model has no counterpart.

        Poles are only approximated here. So each integrator needs a slow pole in the full model, a growing pole a
        growing one nearby, and an undamped one in the band must lie in one of the full model's windows.
        """
        full, centre = self.full, band_speed(self.full.band)
        own, poles = full.form.warped_poles, reduced.form.warped_poles
        is_slow, rounding = standing_apart(poles, centre), UNDAMPED * np.abs(poles) + 1e3 * EPS * centre
        growing = own[own.real > UNDAMPED * np.abs(own)]
        has_growing = np.abs(poles[:, None] - growing).min(axis=1, initial=np.inf) <= np.abs(poles) / 2
        has_undamped = np.where(
            full.band.contains(poles.imag), within(np.abs(poles.imag), self.windows), full.resonances.any()
        )
        is_matched = np.where(poles.real > rounding, has_growing, has_undamped)
        is_matched[is_slow] = np.count_nonzero(is_slow & (poles.real >= -rounding)) <= standing_apart(own, centre).sum()
        is_foreign = ~is_matched & (poles.real >= -rounding) & ((poles.imag >= -rounding) | (not full.is_one_sided))
        if not is_foreign.any():
            return None
        first = int(np.where(is_foreign, np.abs(poles), np.inf).argmin())
        frequency = float(to_radians(abs(poles[first]), full.model.dt))
        kind = "an unstable" if poles[first].real > rounding[first] else "an undamped"
        place = frequency_unit(full.model.dt, full.model.time_unit).text(frequency)
        what = "integrators" if is_slow[first] else f"{kind} pole, of natural frequency {place},"
        return f"the reduced model has {what} that the full model has not, so the error is unbounded"

    def _peak_gain(self, band: Band) -> float:
        return self.peaks(None)[0].gain

    def _expected(self, reduced: Whole | None, frequencies: Array) -> Array:
        return self.full.form.response(frequencies) - (reduced.form.response(frequencies) if reduced else 0)

    def _in_band(self, reduced: Whole) -> Errors:
        full, edges = self.full, np.ravel(self.windows)
        if reason := self.foreign_pole(reduced):
            return Errors.unbounded(reason, Basis.ITERATED if full.surrogate else Basis.SOLVED)

        expected = partial(self._expected, reduced)
        peaks, sizes = self.peaks(reduced), largest_singular_values(expected(edges))
        forecast = Forecast(
            expected,
            peaks + [Peak(sizes[k], edges[k]) for k in np.argsort(-sizes) if edges[k]],
            stable_poles=self._damped_poles(reduced),
            kept_poles=np.zeros(0),
            band=full.band,
            windows=self.windows,
            is_one_sided=full.is_one_sided,
        )
        hinf = Claim(peaks[0].gain, Basis.FORECAST, frequency=float(to_radians(peaks[0].frequency, full.model.dt)))
        return StoredError(full.response, reduced.response, forecast).confirm(Errors(hinf))

    @cached_property
    def windows(self) -> tuple[Interval, ...]:
        """Around each undamped resonance of the full model. The model under test has no say in them."""
        full, found = self.full, list[Interval]()
        for frequency in (resonances := full.resonances).tolist():
            if frequency:
                distances = np.abs(resonances - frequency)
                spacing = distances[distances > RESONANCE_WINDOW * frequency / 4].min(initial=np.inf)
                reach = min(RESONANCE_WINDOW * frequency, _PART_OF_SPACING * spacing)
            else:
                # Damping turns half of a free body's poles into slow real ones, which are no flexible modes either.
                poles, centre = full.form.warped_poles, band_speed(full.band)
                is_flexible = ~standing_apart(poles, centre) & (np.abs(poles.imag) > np.abs(poles.real))
                reach = RIGID_WINDOW * np.abs(poles[is_flexible]).min(initial=centre)
            found.append((max(0.0, frequency - reach), frequency + reach))
        return tuple((low, high) for low, high in merged(found) if high > full.band.low and low < full.band.high)

    def _damped_poles(self, reduced: Whole | None) -> Array:
        """The sharpest first. Undamped ones are stood in for by real poles, so that a sweep still spans them."""
        band = self.full.band
        poles = np.append(self.full.form.warped_poles, reduced.form.warped_poles if reduced else [])
        poles = poles[~standing_apart(poles, band_speed(band)) & (np.abs(poles) < 30 * band.high)]
        poles = np.where(np.abs(poles.real) <= UNDAMPED * np.abs(poles), -np.abs(poles), poles)
        return (
            poles[np.argsort(np.abs(poles.real) / np.abs(poles))] if poles.size else np.array([-band_speed(band) + 0j])
        )
