"""What measured data say of themselves, and the error of a model against them."""

import numpy as np

from mor_cli.analysis.passivity import passivity_excess
from mor_cli.analysis.peaks import Band
from mor_cli.goals.objectives import Objective, Score
from mor_cli.goals.properties import Finding
from mor_cli.linalg.arrays import Array, largest_singular_values
from mor_cli.models.ports import Ports, is_scattering
from mor_cli.surrogates.fitting.samples import rms, roughness
from mor_cli.transfers.parts import Parts
from mor_cli.transfers.sampled import Sampled
from mor_cli.transfers.whole import Whole
from mor_cli.verification.measured import verify_at_samples
from mor_cli.verification.measures import Errors

# Noise reaches this many times its rms somewhere among thousands of samples.
_NOISE_PEAK = 4.0
# A faulty calibration shows in a reciprocal device as a gain of up to this much above 1 here and there, and of up
# to the second share at most frequencies. An amplifier is not reciprocal, or has more.
_CALIBRATION_PEAK, _CALIBRATION_MEDIAN, _RECIPROCAL = 0.25, 0.01, 0.1
# A delay is blamed for an error above this share of the data, if the phase turns at least so many times.
_POOR_FIT, _LONG_DELAY = 0.05, 3


def errors_against(data: Sampled, reduced: Parts | Whole, band: Band) -> Errors:
    chosen = data.within(band)
    frequencies = data.model.frequencies[chosen]
    with np.errstate(all="ignore"):
        expected = reduced.at(1j * frequencies) if isinstance(reduced, Parts) and not reduced.surrogate else None
    return verify_at_samples(frequencies, data.model.values[chosen], reduced.response, expected)


class SampleError(Objective):
    """The peak error at those of the data's frequencies that lie in the band."""

    def __init__(self, data: Sampled) -> None:
        self.kind, self._data = "band", data

    @property
    def scale(self) -> float:
        return float(largest_singular_values(self._data.model.values[self._data.within(self._data.band)]).max())

    def estimate(self, reduced: Parts) -> float:
        return errors_against(self._data, reduced, self._data.band).hinf

    def measure(self, reduced: Parts, errors: Errors) -> Score:
        found = errors_against(self._data, reduced, self._data.band)
        return Score(found.hinf, False, found.peak_frequency, True, rms=found.rms)


def passivity_of_data(values: Array, ports: Ports | None) -> Finding:
    """Whether the device is passive, as far as the data can tell. `text` completes "the data …"."""
    if ports is None:
        return Finding(False, "do not say that their inputs and outputs are ports")
    scattering = is_scattering(ports)
    excess = passivity_excess(values, scattering)
    worst = float(excess.max())
    if worst <= 0:
        return Finding(True, "are passive at every frequency", worst)
    extent = f"reach a gain of {1 + worst:.6g}" if scattering else f"reach a real part of {-worst:.3g}"
    shares = excess if scattering else excess / np.maximum(largest_singular_values(values), 1e-300)
    # Where samples lie far apart, the response itself looks rough. So the quietest stretch is taken for the noise.
    noise = min(roughness(part) for part in np.array_split(values, max(1, len(values) // 20)))
    if worst <= 2 * _NOISE_PEAK * noise * np.sqrt(values.shape[1]) and np.median(shares) <= 3 * _CALIBRATION_MEDIAN:
        return Finding(True, f"{extent}, which is within their noise", worst)
    is_reciprocal = rms(values - values.transpose(0, 2, 1)) <= _RECIPROCAL * rms(values)
    peak = _CALIBRATION_PEAK if is_reciprocal and values.shape[1] > 1 else 3 * _CALIBRATION_MEDIAN
    if shares.max() <= peak and np.median(shares) <= _CALIBRATION_MEDIAN:
        return Finding(True, f"{extent}, but no more than an imperfect calibration explains", worst)
    return Finding(False, f"{extent}, as those of an active device do", worst)


def delay_advice(frequencies: Array, values: Array, order: int, error: float) -> str | None:
    """Each state turns the phase of an entry by half a turn at most. `error` is the fit's rms."""
    if len(values) < 2 or error <= _POOR_FIT * rms(values):
        return None
    entries = values.reshape(len(values), -1)
    steps = entries[1:] * entries[:-1].conj()
    is_strong = np.abs(steps) > _POOR_FIT**2 * np.abs(steps).max()
    # Weak entries wind round zero by their resonances alone, so only those that carry the signal count.
    powers = np.abs(steps).mean(axis=0)
    turns = float(-np.where(is_strong, np.angle(steps), 0).sum(axis=0)[powers >= powers.max() / 10].min() / (2 * np.pi))
    needed = int(2 * turns * min(values.shape[1:]))
    if turns < _LONG_DELAY or 1.2 * needed < order:
        return None
    return (
        f"the data hold a delay of about {2 * np.pi * turns / np.ptp(frequencies):.3g} s, which turns their phase "
        f"{turns:.0f} times and needs over {int(2 * turns)} states for each path; raise --order, narrow --band, or "
        "take the delay out of the data"
    )
