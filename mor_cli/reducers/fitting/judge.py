"""The errors of a model at the frequencies of measured data, and what the data say of themselves."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mor_cli.judge import confirm
from mor_cli.judge.base import BandError, Judge, Objective, Question
from mor_cli.judge.claims import NOT_COMPUTED, Basis, Certificate, Claim, Domain, Errors, Figure, Property
from mor_cli.judge.confirm import Expected, Solves
from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import largest_singular_values, noise_rms, rms
from mor_cli.models.port_conversion import Mixing, hidden_parameters
from mor_cli.models.ports import is_scattering
from mor_cli.reducers.fitting.pointwise import pointwise_shares
from mor_cli.reducers.fitting.transfer import Sampled
from mor_cli.response.parts import Parts
from mor_cli.response.passivity import passivity_excess
from mor_cli.response.peaks import WHOLE_AXIS, Band
from mor_cli.tolerances import (
    CALIBRATION_MEDIAN,
    CALIBRATION_PEAK,
    CALIBRATION_SLIGHT,
    CONFIRMATION,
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


class SampleJudge(Judge):
    """The data are the full model's stored response, so the errors are those at their frequencies."""

    full: Sampled
    windows = ()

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
        """One impedance is held at each point to its own size, unless the user has named its loads."""
        model, errors = self.full.model, certificate.errors
        assert errors is not None
        is_impedance = model.ports and model.inputs == 1 and not is_scattering(model.ports)
        ports = model.ports if is_impedance else hidden_parameters(model)
        if goal.ohms or errors.unbounded_because or not (ports and model.ports):
            return super().accuracy(reduced, certificate, goal)
        frequencies, values = self.full.samples
        solves = Solves.on_axis(self.full, reduced, VALUE_ROUNDING * np.abs(values).min(), frequencies, insist=True)
        data, own = (
            np.nan_to_num(Mixing.between(model.ports, ports).applied(each.values)[:, 0, 0])
            for each in (solves.full, solves.reduced)
        )
        shares = pointwise_shares(data, data - own, np.abs(data))
        place = float(frequencies[shares.argmax()])
        return Claim(
            float(shares.max()), solves.basis, errors.hinf.domain, place, text=f"the {ports.kind} beyond its noise"
        )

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
