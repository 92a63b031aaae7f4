"""The error within a band, between models that are taken whole."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from mor_cli.analysis.peaks import Interval, Peak, band_sweep, find_peaks, to_radians
from mor_cli.goals.objectives import Objective, Score
from mor_cli.linalg.arrays import Array, largest_singular_values
from mor_cli.models.mechanical import needs_band
from mor_cli.poles.verdict import standing_apart
from mor_cli.response.iterated import IteratedResponse
from mor_cli.tolerances import UNDAMPED
from mor_cli.transfers.parts import Parts
from mor_cli.transfers.whole import Whole, band_speed
from mor_cli.verification.bands import within
from mor_cli.verification.measures import Errors, Hints
from mor_cli.verification.time_invariant import coarse_sweep, verify

# No claim is made within this share of an undamped natural frequency, or within this share of the way to the next.
WINDOW, _SHARE_OF_SPACING = 5e-3, 1 / 8
# Below this share of the first flexible frequency, the rounding of K shows in the response of a free body.
_RIGID_WINDOW = 0.02
# Multiples of the band's ends at which the error outside it is sampled. An iteration reaches only the first.
_OUTSIDE = np.array([1.15, 2.1, 4.7, 23.0, 310.0])


class BandError(Objective):
    """‖G − G_r‖ over the band, apart from a window around each undamped resonance of either model."""

    def __init__(self, full: Whole) -> None:
        self.kind, self.whole, self.band = "band", full, full.band

    @property
    def scale(self) -> float:
        return peak_in_band(self.whole, None)[0].gain

    def estimate(self, reduced: Whole) -> float:
        return peak_in_band(self.whole, reduced)[0].gain

    def measure(self, reduced: Whole, errors: Errors) -> Score:
        found = band_errors(self.whole, reduced)
        return Score(found.hinf, False, found.peak_frequency, "hinf" in found.confirmed, found.disagreement)


def windows(full: Whole, reduced: Whole | None = None) -> tuple[Interval, ...]:
    own, found = full.resonances, list[Interval]()
    for frequency in np.unique(np.append(own, reduced.resonances if reduced else [])).tolist():
        if frequency:
            distances = np.abs(own - frequency)
            reach = min(
                WINDOW * frequency,
                _SHARE_OF_SPACING * distances[distances > WINDOW * frequency / 4].min(initial=np.inf),
            )
        else:
            # Damping turns half of a free body's poles into slow real ones, which are no flexible modes either.
            poles, speed = full.form.warped_poles, band_speed(full.band)
            is_flexible = ~standing_apart(poles, speed) & (np.abs(poles.imag) > np.abs(poles.real))
            reach = _RIGID_WINDOW * np.abs(poles[is_flexible]).min(initial=speed)
        low, high = max(0.0, frequency - reach), frequency + reach
        if found and low <= found[-1][1]:
            low, high = found[-1][0], max(high, found.pop()[1])
        found.append((float(low), float(high)))
    return tuple((low, high) for low, high in found if high > full.band.low and low < full.band.high)


def peak_in_band(full: Whole, reduced: Whole | None) -> list[Peak]:
    """The forecast's peaks of the error, or of the gain if there is no second model."""
    skipped = windows(full, reduced)

    def gain(frequencies: Array) -> Array:
        values = full.form.response(frequencies) - (reduced.form.response(frequencies) if reduced else 0)
        return np.where(within(frequencies, skipped), 0.0, largest_singular_values(values))

    grid = np.append(band_sweep(_damped_poles(full, reduced), full.band, full.is_one_sided), np.ravel(skipped))
    return find_peaks(gain, grid, full.is_one_sided, full.band)


@lru_cache(maxsize=1)
def band_errors(full: Whole, reduced: Whole) -> Errors:
    peaks, skipped = peak_in_band(full, reduced), windows(full, reduced)
    edges = np.ravel(skipped)
    sizes = largest_singular_values(full.form.response(edges) - reduced.form.response(edges))
    hints = Hints(
        stable_poles=_damped_poles(full, reduced),
        kept_poles=np.zeros(0),
        is_descriptor=False,
        peaks=peaks + [Peak(sizes[k], edges[k]) for k in np.argsort(-sizes) if edges[k]],
        expected=lambda frequencies: full.form.response(frequencies) - reduced.form.response(frequencies),
        gain=0.0,
        band=full.band,
        windows=skipped,
        is_one_sided=full.is_one_sided,
    )
    forecast = Errors(peaks[0].gain, False, float(to_radians(peaks[0].frequency, full.model.dt)))
    return verify(full.response, reduced.response, hints, forecast)


def plain_errors(full: Whole, reduced: Whole) -> Errors:
    """Over all frequencies: infinite without damping, and else sampled coarsely beyond the band."""
    found = band_errors(full, reduced)
    if needs_band(full.model) == "no damping":
        return replace(found, hinf=np.inf, peak_frequency=np.nan, confirmed=tuple(set(found.confirmed) & {"dc_gain"}))
    return sampled_outside(full, reduced, found, full.band)


def sampled_outside(full: Whole | Parts, reduced: Whole | Parts, found: Errors, band: Interval) -> Errors:
    factors = _OUTSIDE[:1] if isinstance(full.response, IteratedResponse) else _OUTSIDE
    frequencies = np.append(band[1] * factors, band[0] / factors[:3])
    frequencies = frequencies[(frequencies > 0) & np.isfinite(frequencies)]
    return coarse_sweep(full.response, reduced.response, frequencies, found) if frequencies.size else found


def _damped_poles(full: Whole, reduced: Whole | None) -> Array:
    """The sharpest first. The others are stood in for by real poles, so that a sweep still spans them."""
    poles = np.append(full.form.warped_poles, reduced.form.warped_poles if reduced else [])
    poles = poles[~standing_apart(poles, band_speed(full.band)) & (np.abs(poles) < 30 * full.band.high)]
    poles = np.where(np.abs(poles.real) <= UNDAMPED * np.abs(poles), -np.abs(poles), poles)
    return (
        poles[np.argsort(np.abs(poles.real) / np.abs(poles))] if poles.size else np.array([-band_speed(full.band) + 0j])
    )
