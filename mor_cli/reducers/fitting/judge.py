"""The errors of a model at the frequencies of measured data, and what the data say of themselves."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mor_cli.judge import confirm
from mor_cli.judge.base import BandError, Judge, Objective, Question
from mor_cli.judge.channels import Channels, channel_text, with_largest_for_zero
from mor_cli.judge.claims import NOT_COMPUTED, Basis, Certificate, Claim, Domain, Errors, Figure, Property
from mor_cli.judge.confirm import Expected, Solves
from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import Array, largest_singular_values, noise_rms, rms
from mor_cli.models.port_conversion import Mixing, hidden_parameters, loaded, of_kind
from mor_cli.models.ports import ADMITTANCE, IMPEDANCE, SCATTERING, Ports, is_scattering
from mor_cli.models.systems import MeasuredResponse
from mor_cli.reducers.fitting.flaws import LARGEST_FLAW, MOST_ACTIVE, allowance, best_values
from mor_cli.reducers.fitting.noise import beyond_noise, noise_levels
from mor_cli.reducers.fitting.slow_poles import scale_profile
from mor_cli.reducers.fitting.transfer import Sampled
from mor_cli.response.parts import Parts
from mor_cli.response.passivity import nearest_passive, passivity_excess
from mor_cli.response.peaks import WHOLE_AXIS, Band
from mor_cli.response.rational.fit_data import FitData
from mor_cli.tolerances import (
    CALIBRATION_MEDIAN,
    CALIBRATION_PEAK,
    CALIBRATION_SLIGHT,
    CONFIRMATION,
    DEFAULT_ACCURACY,
    MOST_NOISE,
    NOISE_PEAK,
    RECIPROCAL,
    TINY,
    VALUE_ROUNDING,
)

# The forecast is compared with direct solves at so many of its worst frequencies, and as many others.
_COMPARED = 12
# The noise is taken from the quietest stretch of about so many samples.
_STRETCH = 20
# The solves are asked for this share of the gap at which they would contradict the forecast.
_RESOLUTION = 0.1
# Noise that hides less than this share of the response is not mentioned.
_NEGLIGIBLE = 1e-4
# A value at DC below this share of the next one is the rounding of zero.
_ZERO_AT_DC = 1e-4
# Data have no flaws to speak of if the best fit is within this share.
_FLAWLESS = DEFAULT_ACCURACY / 2


class Shares(NamedTuple):
    """One of the shares of --accuracy, at each frequency."""

    beyond_noise: Array
    with_noise: Array
    text: str


class SampleJudge(Judge):
    """The data are the full model's stored response, so the errors are those at their frequencies."""

    full: Sampled
    windows = ()

    @cached_property
    def impedance(self) -> Ports | None:
        return one_impedance(self.full.trusted)

    @cached_property
    def profiles(self) -> Array:
        """The `scale_profile` of each channel, indexed [frequency, channel]. Waves have no integrator."""
        model, (frequencies, data) = self.full.model, self.full.samples
        if is_scattering(model.ports):
            return np.ones((len(data), model.outputs + model.inputs))
        channels = Channels(lambda sizes: sizes(data).max(axis=0), model.outputs)
        entries = data.reshape(len(data), -1)
        noise = channels.sizes(noise_levels(entries, entries).reshape(data.shape))
        return np.column_stack([scale_profile(frequencies, *each) for each in zip(channels.sizes(data).T, noise.T)])

    @property
    def own_loads(self) -> str:
        """In words, the only loads under which port data are held, unless others are named."""
        ports = self.full.model.ports
        assert ports is not None
        if not is_scattering(ports):
            return f"as {ports.kind} parameters"
        return f"between loads of {' and '.join(f'{ohms:g} Ω' for ohms in sorted(set(ports.references)))}"

    def _objective(self, goal: Goal) -> Objective | None:
        return BandError(self.gain(self.full.band)) if goal.band else None

    def describe(self) -> dict[str, Claim[Any]]:
        return super().describe() | {"passive": self.passivity, "hinf_norm": Claim(self.gain(WHOLE_AXIS), Basis.SOLVED)}

    def errors(self, reduced: Parts, question: Question) -> Errors:
        errors = self._in_band(reduced, question.band)
        if not question.objective or question.band == self.full.band:
            return errors
        return replace(errors, in_band=self._in_band(reduced, self.full.band))

    def accuracy(self, reduced: Parts, certificate: Certificate, goal: Goal) -> Figure:
        """The worst share of the stored matrices, which are solved for at every sample."""
        assert certificate.errors is not None
        if certificate.errors.unbounded_because:
            return certificate.errors.hinf
        # A load may make the result grow, which no sample shows.
        if goal.ohms and np.isinf((plain := super().accuracy(reduced, certificate, goal)).value):
            return plain
        frequencies, data = self.full.samples
        tolerance = VALUE_ROUNDING * np.abs(data).max(axis=(1, 2)).min()
        solves = Solves.on_axis(self.full, reduced, tolerance, frequencies, insist=True)
        found = self.worst_share(solves.reduced.values, goal)
        limit = max(goal.accuracy or 0.0, DEFAULT_ACCURACY)
        if limit < found.value <= limit + LARGEST_FLAW:
            found = self.worst_share(solves.reduced.values, goal, with_flaws=True)
        return replace(found, basis=solves.basis, domain=Domain(self.full.band, is_data=True))

    def worst_share(self, values: Array, goal: Goal, with_flaws: bool = False) -> Figure:
        """The share of --accuracy for a model with these values at the data's frequencies. Noise does not count.

        It is the worst in each channel, in the steady state if that was measured, and under the loads that were named.
        One impedance is held at each point to its own size instead, and so are any data with a relative goal.
        `with_flaws` counts the data's flaws as noise.
        """
        found = list(self._shares(values, goal))
        if with_flaws and (flaws := self.flaws(goal)):
            found = [
                own._replace(beyond_noise=np.maximum(own.beyond_noise - allowance(*best[:2]), 0))
                for own, best in zip(found, flaws)
            ]
        return self._claim(max(found, key=lambda each: (each.beyond_noise.max(), each.with_noise.max())))

    def flaws(self, goal: Goal) -> list[Shares]:
        """What the best fit leaves, if that matters and is little enough to count as noise. It takes a fit."""
        key = (goal.ohms, goal.relative, goal.signal_sizes, goal.passive)
        if key not in self._flaws:
            self._flaws[key] = []
            if goal.passive and self.beyond_passivity(goal).value > MOST_ACTIVE:
                return []
            for values in self.best_fits[:1] if goal.passive else self.best_fits:
                found = list(self._shares(values, goal))
                sizes = np.max([each.beyond_noise for each in found], axis=0)
                if sizes.max() <= LARGEST_FLAW and rms(sizes) <= MOST_NOISE:
                    self._flaws[key] = found if sizes.max() > _FLAWLESS else []
                    break
        return self._flaws[key]

    def beyond_passivity(self, goal: Goal) -> Figure:
        """The share of the nearest passive values, which no passive model can beat."""
        return self.worst_share(nearest_passive(self.full.samples[1], is_scattering(self.full.model.ports)), goal)

    @cached_property
    def _flaws(self) -> dict[object, list[Shares]]:
        return {}

    @cached_property
    def best_fits(self) -> list[Array]:
        """The `best_values` of the data. One impedance is fitted alike through whichever ports it was given."""
        ports, (frequencies, data) = self.full.model.ports, self.full.samples
        seen, weights = ports, 1 / self.profiles.min(axis=1)
        if ports and self.impedance:
            seen = self.impedance
            if data.shape[1] == 1:
                lowest = self._through(of_kind(ports, IMPEDANCE), data)[0][np.argmax(frequencies > 0)]
                seen = of_kind(ports, ADMITTANCE if lowest.imag < 0 else IMPEDANCE)
            data = self._through(seen, data)[0]
            weights = 1 / self._own_sizes(data)
        units: Array = np.full(data.shape[1:], 1.0 if is_scattering(seen) else rms(data) or 1.0)
        if not self.passivity.value:
            peaks = np.abs(data).max(axis=0)
            rows = with_largest_for_zero(peaks.max(axis=1))
            units = np.outer(rows, with_largest_for_zero((peaks / rows[:, None]).max(axis=0)))

        def as_given(values: Array) -> Array:
            return (
                np.nan_to_num(Mixing.between(seen, ports).applied(units * values)) if seen and ports else units * values
            )

        found = best_values(
            FitData(frequencies / frequencies[-1], data / units, weights / rms(weights)),
            lambda values: self.worst_share(as_given(values), Goal()).value <= _FLAWLESS,
            is_scattering(seen) if self.passivity.value else None,
        )
        return [as_given(values) for values in found]

    def _shares(self, values: Array, goal: Goal) -> Iterator[Shares]:
        model, data = self.full.model, self.full.samples[1]
        impedance = None if goal.ohms else self.impedance
        if not (impedance and model.inputs == 1):
            yield from self._channel_shares(values, goal)
        if impedance:
            own, other = self._through(impedance, values)
            yield _shares_of(own, other, self._own_sizes(own), f"the {impedance.kind}")
        elif goal.relative:
            yield _shares_of(data, values, self._own_sizes(data), "the relative error")
        for ohms in goal.ohms:
            assert model.ports is not None
            waves, own = self._through(loaded(model.ports, ohms), values)
            yield _shares_of(waves, own, np.ones(1), f"the scattering matrix between loads of {ohms:g} Ω")

    def relative_share(self, data: Array, values: Array) -> Figure:
        """The largest gap beyond the noise, over the gain at the same frequency."""
        return self._claim(_shares_of(data, values, self._own_sizes(data), ""))

    def _own_sizes(self, data: Array) -> Array:
        """The gain at each frequency. Nothing is a share of zero."""
        gains = largest_singular_values(data)
        gains[0] = self._floor_at_dc(gains) or gains[0]
        return np.where(gains > 0, gains, gains.max() or 1.0)

    @property
    def zero_impedance(self) -> float | None:
        """What the `impedance` counts as at DC, if the data have a sample there and it is zero."""
        assert self.impedance is not None
        return self._floor_at_dc(largest_singular_values(self._through(self.impedance, self.full.samples[1])[0]))

    def _floor_at_dc(self, gains: Array) -> float | None:
        is_zero = len(gains) > 1 and not self.full.samples[0][0] and gains[0] < _ZERO_AT_DC * gains[1]
        return _ZERO_AT_DC * float(gains[1]) if is_zero else None

    def _through(self, ports: Ports, values: Array) -> tuple[Array, Array]:
        """The data and these values through other ports. Both are zero where the data have a pole."""
        assert self.full.model.ports is not None
        mixing = Mixing.between(self.full.model.ports, ports)
        data, values = mixing.applied(self.full.samples[1]), mixing.applied(values)
        return np.nan_to_num(data), np.where(np.isnan(data), 0, np.nan_to_num(values))

    def _channel_shares(self, values: Array, goal: Goal) -> Iterator[Shares]:
        model, (frequencies, data) = self.full.model, self.full.samples
        channels = Channels(lambda sizes: sizes(data).max(axis=0), model.outputs, goal.signal_sizes)
        peaks = np.abs(data).max(axis=0)
        rows, columns = np.split(self.profiles, [model.outputs], axis=1)
        scales = np.minimum((rows * peaks.max(axis=1))[:, :, None], (columns * peaks.max(axis=0))[:, None, :])
        gaps = list(beyond_noise(data, data - values, scales))
        shares = np.max([channels.shares(each) for each in gaps], axis=0) / self.profiles
        with_noise = channels.shares(data - values) / self.profiles
        loads = f" {self.own_loads}" if is_scattering(model.ports) else ""
        for channel in range(shares.shape[1]):
            yield Shares(shares[:, channel], with_noise[:, channel], channel_text(model, channel) + loads)
        if frequencies[0] == 0:
            steady = channels.steady_shares(gaps[0][:1], data[:1], self.noise * NOISE_PEAK)[0]
            at_dc = np.where(frequencies == 0, steady.max(), 0.0)
            yield Shares(at_dc, at_dc, f"the steady state of {channel_text(model, int(steady.argmax()))}")

    def _claim(self, found: Shares) -> Figure:
        """The peak of the shares. The text says so if noise has hidden a larger one."""
        shares, with_noise, text = found
        place = (shares if shares.any() else with_noise).argmax()
        if with_noise.max() - shares.max() > _NEGLIGIBLE:
            text += " beyond its noise"
        return Claim(float(shares.max()), Basis.FORECAST, frequency=float(self.full.samples[0][place]), text=text)

    def _peak_gain(self, band: Band) -> float:
        return float(largest_singular_values(self.full.model.values[self.full.within(band)]).max())

    def _in_band(self, reduced: Parts, band: Band) -> Errors:
        """The model's parts forecast its values. If the stored matrices disagree, every sample is solved for."""
        inside = self.full.within(band)
        frequencies, data = self.full.model.frequencies[inside], self.full.model.values[inside]
        with np.errstate(all="ignore"):
            differences = data - np.nan_to_num(reduced.at(1j * frequencies), posinf=0, neginf=0)
        gaps = largest_singular_values(differences)
        rounding = _RESOLUTION * VALUE_ROUNDING * np.abs(data).max()
        tolerance = _RESOLUTION * (CONFIRMATION * rms(differences) + rounding)
        some = np.union1d(np.argsort(-gaps)[:_COMPARED], np.arange(0, len(data), 1 + len(data) // _COMPARED))
        chosen = frequencies if reduced.surrogate else frequencies[some]
        solves = Solves.on_axis(self.full, reduced, tolerance, chosen, insist=True)
        miss = np.abs(solves.differences - differences[np.isin(frequencies, chosen)]).max()
        if len(chosen) < len(frequencies) and not confirm.agrees(miss, rms(differences), rounding):
            solves.add(frequencies, insist=True)
        if not np.isfinite(solves.uncertainty).all():
            return Errors.unbounded("the model has a pole at one of the data's frequencies", solves.basis)
        if len(solves.places) == len(frequencies):
            differences = solves.differences
            miss = 0.0 if solves.resolved.all() else np.inf

        domain = Domain(band, is_data=True)
        peak = confirm.peak(solves, Expected(gaps.max(), frequencies[gaps.argmax()]))
        at_dc = confirm.peak(solves, where=solves.places == 0)
        return Errors(
            hinf=Claim(peak.height, peak.basis, domain, peak.place),
            dc_gain=Claim(at_dc.height, at_dc.basis, domain) if at_dc.is_confirmed else NOT_COMPUTED,
            rms=confirm.norm(solves, Claim(rms(differences), Basis.FORECAST, domain), miss, rounding),
            direct_solves=solves.direct_count,
            solves=solves,
        )

    @cached_property
    def noise(self) -> float:
        """The rms of the noise. Sparse samples make the response itself look rough, so the quietest stretch counts."""
        values = self.full.samples[1]
        return min(noise_rms(part) for part in np.array_split(values, max(1, len(values) // _STRETCH)))

    @cached_property
    def passivity(self) -> Property:
        """Whether the device is passive, as far as the data can tell. The text completes "the data …"."""
        ports, values = self.full.model.ports, self.full.samples[1]
        if ports is None:
            return Claim(None, text="do not say that their inputs and outputs are ports")
        scattering = is_scattering(ports)
        excess = passivity_excess(values, scattering)
        worst = float(excess.max())

        def finding(is_passive: bool, basis: Basis, text: str) -> Property:
            return Claim(is_passive, basis, Domain(self.full.band, is_data=True), text=text, figure=worst)

        if worst <= 0:
            return finding(True, Basis.SOLVED, "are passive at every frequency")
        extent = f"reach a gain of {1 + worst:.6g}" if scattering else f"reach a real part of {-worst:.3g}"
        relative = excess if scattering else excess / np.maximum(largest_singular_values(values), TINY)
        is_noise = worst <= 2 * NOISE_PEAK * self.noise * np.sqrt(values.shape[1])
        if is_noise and np.median(relative) <= CALIBRATION_SLIGHT:
            return finding(True, Basis.FORECAST, f"{extent}, which is within their noise")
        is_reciprocal = rms(values - values.transpose(0, 2, 1)) <= RECIPROCAL * rms(values)
        peak = CALIBRATION_PEAK if is_reciprocal and values.shape[1] > 1 else CALIBRATION_SLIGHT
        if relative.max() <= peak and np.median(relative) <= CALIBRATION_MEDIAN:
            return finding(True, Basis.FORECAST, f"{extent}, but no more than an imperfect calibration explains")
        return finding(False, Basis.SOLVED, f"{extent}, as those of an active device do")


def _shares_of(data: Array, values: Array, scales: Array, text: str) -> Shares:
    """The norm of each gap, over the scale at its frequency."""
    gaps = beyond_noise(data, data - values, scales[:, None, None])
    shares = np.max([largest_singular_values(each) for each in gaps], axis=0) / scales
    return Shares(shares, largest_singular_values(data - values) / scales, text)


def _is_lossless_line(data: MeasuredResponse) -> bool:
    """Whether a reflection goes round its circle, and so near the edge that its impedance is not known.

    At a resonance, a gain just above 1 is an impedance whose real part is negative by much of its size.
    """
    reflection = data.values[:, 0, 0]
    turns = -np.angle(reflection[1:] * reflection[:-1].conj()).sum() / (2 * np.pi)
    return bool(turns > 1 and np.any(np.abs(reflection) ** 2 - 1 > LARGEST_FLAW * np.abs(1 - reflection**2)))


def one_impedance(data: MeasuredResponse) -> Ports | None:
    """If the data are those of one impedance: the ports through which they are that, or its admittance."""
    if np.abs(data.values - data.values[0]).max() <= VALUE_ROUNDING * np.abs(data.values).max():
        return None  # an ideal short or open has no size
    if data.delays:
        return None
    if not is_scattering(data.ports):
        return data.ports if data.inputs == 1 else None
    is_told_scattering = data.source and dict(data.source.options).get("port_kind") == SCATTERING
    if data.inputs == 1 and _is_lossless_line(data):
        return None
    # Two ports may hold one part, in series or to ground.
    return None if is_told_scattering or data.inputs > 2 else hidden_parameters(data)
