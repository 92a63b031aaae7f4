"""The error of a reduced time-invariant model, measured and then confirmed on the original matrices."""

from dataclasses import dataclass

import numpy as np

from mor_cli.analysis.norms import exact_is_quick, h2_norm, hinf_peaks, step_transient_energy
from mor_cli.analysis.peaks import WHOLE_AXIS, Band, Peak, largest_singular_values, to_radians
from mor_cli.linalg.arrays import Array, spectral_norm
from mor_cli.linalg.sparse.shifts import COMPLEX_COST
from mor_cli.models.schur_model import boundary_points
from mor_cli.splitting.parts import Parts
from mor_cli.splitting.probing import direct_response, probe_frequencies
from mor_cli.verification.cancellation import why_not_shared


@dataclass(frozen=True)
class Errors:
    """Infinite where a norm is unbounded, NaN where it was not computed."""

    hinf: float
    exact: bool = True
    peak_frequency: float = np.nan
    h2: float = np.nan
    dc_gain: float = np.nan
    step_ise: float = np.nan
    hankel: float = np.nan
    direct_solves: int = 0
    unbounded_because: str | None = None
    warnings: tuple[str, ...] = ()


def raised_by_direct_solves(modelled: float, direct: float) -> str:
    return f"direct solves on the original matrices raised the measured error from {modelled:.4g} to {direct:.4g}"


def peak_gain(parts: Parts, band: Band = WHOLE_AXIS) -> float:
    """‖G‖∞ of the stable proper part. Only a scale, so the refined sweep serves for large models."""
    return hinf_peaks(parts.stable, parts.stable.order <= 300, band)[0].gain


def measure(full: Parts, reduced: Parts, verify: str, band: Band = WHOLE_AXIS, with_hankel: bool = False) -> Errors:
    """Norms of the difference of the stable parts, once the other parts are known to cancel."""
    if reason := why_not_shared(full, reduced):
        return Errors(np.inf, unbounded_because=reason)
    error = full.stable.minus(reduced.stable)
    is_surrogate = bool(full.convergence or reduced.convergence)
    exact = not is_surrogate and (verify == "exact" or (verify == "auto" and exact_is_quick(error)))
    peaks = hinf_peaks(error, exact, band)

    frequencies = _frequencies_to_confirm(full, peaks, band)
    gains, allowances = _direct_errors(full, reduced, frequencies)
    peak, warnings = peaks[0], []
    # A direct value within the known discrepancy is believed whole; beyond it, only what rounding cannot explain.
    proven = np.where(gains <= peak.gain + full.discrepancy / 2, gains, gains - allowances)
    if proven.max(initial=0.0) > peak.gain * (1 + 1e-7):
        higher = Peak(float(proven.max()), float(frequencies[proven.argmax()]))
        if higher.gain > 1.01 * peak.gain + full.discrepancy:
            warnings.append(raised_by_direct_solves(peak.gain, higher.gain))
        exact = exact and higher.gain <= peak.gain * (1 + 1e-5) + full.discrepancy
        peak = higher
    dc_error = spectral_norm(error.dc_gain())
    if is_surrogate and 0 in frequencies:
        dc_error = float(gains[frequencies == 0][0])
    rounding = 1e-12 * spectral_norm(full.stable.system.D) + (1e-10 * peak.gain if full.index or reduced.index else 0)
    return Errors(
        hinf=peak.gain,
        exact=exact,
        peak_frequency=float(to_radians(peak.frequency, full.model.dt)),
        h2=h2_norm(error, rounding),
        dc_gain=dc_error,
        step_ise=step_transient_energy(error, full.model.dt),
        hankel=float(error.square_root.values.max(initial=0.0)) if exact or with_hankel else np.nan,
        direct_solves=len(frequencies),
        warnings=tuple(warnings),
    )


def _frequencies_to_confirm(full: Parts, peaks: list[Peak], band: Band) -> Array:
    """The highest peaks, and a sweep as fine as the model's risks call for and its size allows."""
    if full.convergence:
        count = int(np.clip(full.convergence.work / COMPLEX_COST / 2 - 1, 0, 24))
    else:
        count = (24 if full.model.order <= 1500 else 6) if full.index or full.kept.order else 0
    frequencies = [*(peak.frequency for peak in peaks[: 1 + count // 4]), *full.kept.warped_poles.imag[:count]]
    if full.convergence:
        frequencies.append(0.0)
    chosen = np.unique(np.append(frequencies, probe_frequencies(full, count) if count else []))
    return chosen[band.contains(chosen) & (np.isfinite(chosen) | full.model.is_discrete)]


def _direct_errors(full: Parts, reduced: Parts, frequencies: Array) -> tuple[Array, Array]:
    """σ_max(G − G_r) by direct solves on both models' own matrices, and how much of it rounding can explain."""
    if not frequencies.size:
        return np.zeros(0), np.zeros(0)
    points = boundary_points(frequencies, full.model.is_discrete)
    (mine, my_noise), (theirs, their_noise) = (direct_response(parts.model, points) for parts in (full, reduced))
    return largest_singular_values(mine - theirs), my_noise + their_noise + full.retained_at(points)[1]
