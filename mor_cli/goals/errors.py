"""The plain error between two split models: their decompositions forecast it, and the verifier has the last word."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mor_cli.analysis.lifted import exact_peak, lift_is_quick, lifted_gains, sampled_peak
from mor_cli.analysis.norms import LARGEST_QUICK_EXACT, exact_is_quick, h2_norm, hinf_peaks, step_transient_energy
from mor_cli.analysis.peaks import WHOLE_AXIS, Band, Peak, find_peaks, sweep_frequencies, to_radians
from mor_cli.linalg.arrays import Array, largest_singular_values, norm, spectral_norm
from mor_cli.models.schur_model import SchurModel
from mor_cli.poles.boundary import boundary_points, warped
from mor_cli.splitting.cancellation import why_not_shared, why_steps_not_shared
from mor_cli.transfers.parts import Parts
from mor_cli.transfers.periodic import PeriodicParts
from mor_cli.verification.measures import CONFIRMED_TO, Errors, Hints
from mor_cli.verification.periodic import verify_periodic
from mor_cli.verification.time_invariant import verify

# A forecast climbs from this many of the highest samples, and of the sharpest resonances.
_FORECAST_PEAKS = 8


@dataclass(frozen=True)
class Inspection:
    """What is asked of a measurement. `claim` is the bound or limit that the error will be held to."""

    mode: str = "auto"
    band: Band = WHOLE_AXIS
    claim: float = 0.0
    with_hankel: bool = False


def measure(full: Parts, reduced: Parts, inspection: Inspection) -> Errors:
    """The norms of G − G_r. The peak error holds on the stored matrices, outside the bands that are reported."""
    if reason := why_not_shared(full, reduced):
        return Errors(np.inf, unbounded_because=reason)
    dt, error, mode = full.model.dt, full.stable.minus(reduced.stable), inspection.mode
    exact = not (full.surrogate or reduced.surrogate) and (
        mode == "exact" or (mode == "auto" and exact_is_quick(error))
    )
    # A large level-set problem is not worth solving for parts that are too far from the model to make it exact.
    is_rough = error.order > LARGEST_QUICK_EXACT and 0 < inspection.claim * CONFIRMED_TO < full.discrepancy
    exact = exact and (mode == "exact" or not is_rough)
    peaks = hinf_peaks(error, exact, inspection.band)
    hints = hints_for(full, reduced, error, peaks, inspection)
    feedthrough_rounding = 1e-12 * spectral_norm(full.stable.system.D) + 1e-10 * peaks[0].gain * hints.is_descriptor
    forecast = Errors(
        hinf=peaks[0].gain,
        exact=exact,
        peak_frequency=float(to_radians(peaks[0].frequency, dt)),
        h2=h2_norm(error, feedthrough_rounding),
        dc_gain=spectral_norm(error.dc_gain()),
        step_ise=step_transient_energy(error, dt),
        hankel=float(error.square_root.values.max(initial=0.0)) if exact or inspection.with_hankel else np.nan,
    )
    return verify(full.response, reduced.response, hints, forecast)


def forecast_errors(full: Parts, reduced: Parts) -> Errors:
    """The peak and the DC error from the decompositions alone. The full model is swept once for all results."""
    grid, values = _swept(full.stable)
    swept = largest_singular_values(values - reduced.stable.response(grid))

    def error(frequencies: Array) -> Array:
        return largest_singular_values(full.stable.response(frequencies) - reduced.stable.response(frequencies))

    highest = np.argsort(-swept)[:_FORECAST_PEAKS]
    starts = grid[np.clip(highest[:, None] + [-1, 0, 1], 0, len(grid) - 1)].ravel()
    resonances = warped(reduced.stable.fragile_poles(_FORECAST_PEAKS), full.stable.discrete).imag
    peak = find_peaks(error, np.append(starts, resonances), full.model.is_real)[0]
    frequency, dc_error = float(to_radians(peak.frequency, full.model.dt)), float(error(np.zeros(1))[0])
    return Errors(peak.gain, exact=False, peak_frequency=frequency, dc_gain=dc_error)


def hints_for(full: Parts, reduced: Parts, error: SchurModel, peaks: list[Peak], inspection: Inspection) -> Hints:
    ranked = [parts.stable.fragile_poles(parts.stable.order) for parts in (full, reduced)]
    poles = np.concatenate(ranked)[np.argsort(np.concatenate([np.arange(len(each)) for each in ranked]), kind="stable")]
    return Hints(
        stable_poles=warped(poles, error.discrete),
        kept_poles=np.concatenate([full.kept.poles, full.kept_part.dropped_poles, reduced.kept.poles]),
        is_descriptor=bool(full.infinite.index or reduced.infinite.index),
        peaks=peaks,
        expected=error.response,
        gain=max(parts.stable.rough_gain() for parts in (full, reduced)),
        claim=inspection.claim,
        band=inspection.band,
    )


@lru_cache(maxsize=1)
def _swept(model: SchurModel) -> tuple[Array, Array]:
    grid = np.unique(sweep_frequencies(model.warped_poles, model.is_real))
    return grid, model.response(grid)


def measure_periodic(full: PeriodicParts, reduced: PeriodicParts, mode: str) -> Errors:
    """The norms of the lifted difference of the causal stable parts."""
    if reason := why_steps_not_shared(full, reduced):
        return Errors(np.inf, unbounded_because=reason)
    error = full.causal.minus(reduced.causal)
    by_level_set = mode == "exact" or (mode == "auto" and lift_is_quick(error))
    peak, worst_input = (exact_peak if by_level_set else sampled_peak)(error)
    dc_error = float(lifted_gains(error, np.zeros(1), 40)[0][0]) if peak.frequency else peak.gain
    energies = [np.hypot(norm(step.C @ Z), norm(step.D)) for step, Z in zip(error, error.reach_factors)]
    forecast = Errors(
        hinf=max(peak.gain, dc_error),
        exact=by_level_set and not (full.surrogate or reduced.surrogate),
        peak_frequency=float(to_radians(peak.frequency, full.model.dt)) / len(error),
        h2=norm(np.array(energies)) / np.sqrt(len(error)),
        dc_gain=dc_error,
    )
    # The peak may lie on a kept multiplier.
    multiplier = boundary_points(np.array([peak.frequency]), True)[0] * (1 if full.is_stable else np.exp(1e-3j))
    return verify_periodic(full.response, reduced.response, multiplier, worst_input, forecast)
