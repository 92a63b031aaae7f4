"""Properties of one stored model: passivity, a limit on its gain, and the stability of a loop around it."""

from typing import NamedTuple

import numpy as np

from mor_cli.analysis.norms import hinf_peaks
from mor_cli.analysis.passivity import least_hermitian_values, lowest_real_part
from mor_cli.analysis.peaks import WHOLE_AXIS, Band, to_radians
from mor_cli.linalg.arrays import adjoint, largest_singular_values, norm
from mor_cli.models.ports import is_scattering
from mor_cli.models.schur_model import SchurModel
from mor_cli.poles.boundary import boundary_points, margins
from mor_cli.transfers.parts import Parts
from mor_cli.verification.measures import frequency_unit

# A violation below this share of the peak gain is the rounding of the matrices.
_ROUNDING = 1e-11
# Beside a pole on the axis, the real part is tested at this share of its frequency, and to this share of the gain.
_BESIDE_POLE, _LOSSLESS = 1e-3, 1e-6


class Finding(NamedTuple):
    """`text` completes "the model is …"."""

    holds: bool
    text: str
    value: float | None = None
    # The warped frequency of that value.
    frequency: float | None = None


def peak_gain(parts: Parts, band: Band = WHOLE_AXIS) -> float:
    """‖G‖∞ of the stable proper part. Only a scale, so the refined sweep serves for large models."""
    return hinf_peaks(parts.stable, parts.stable.order <= 300, band)[0].gain


def passivity(parts: Parts) -> Finding:
    """Whether G + Gᴴ ≥ 0 on and beyond the stability boundary, or ‖G‖ ≤ 1 for scattering ports. A Hamiltonian test."""
    model = parts.model
    if model.inputs != model.outputs:
        return Finding(False, "not passive: it needs as many outputs as inputs")
    if is_scattering(model.ports):
        gain = gain_within(parts, 1.0)
        text = "passive" if gain.holds else f"not passive: it is {gain.text}"
        return Finding(gain.holds, text, gain.value and 1 - gain.value, gain.frequency)
    if reason := _why_not_lossless(parts):
        return Finding(False, f"not passive: {reason}")
    stable = whole_stable_part(parts)
    tolerance = passivity_tolerance(parts)
    lowest, frequency = lowest_real_part(stable, tolerance)
    if parts.is_stable and not parts.infinite.index and (np.isfinite(frequency) or model.is_discrete):
        stored = parts.response.at(boundary_points(np.array([frequency]), model.is_discrete), tolerance / 10, True)
        lowest = float(least_hermitian_values(stored.values)[0]) if np.isfinite(stored.uncertainty[0]) else lowest
    if lowest >= -tolerance:
        return Finding(True, "passive", lowest)
    return Finding(
        False,
        f"not passive: the real part of its response is {lowest:.3g} {_place(frequency, model.dt)}",
        lowest,
        frequency,
    )


def passivity_tolerance(parts: Parts) -> float:
    """Rounding; and for a surrogate or a descriptor model, how far its parts may be from it."""
    return _ROUNDING * parts.stable.rough_gain() + parts.discrepancy * bool(parts.surrogate or parts.infinite.index)


def gain_within(parts: Parts, limit: float) -> Finding:
    """Whether the model is stable with ‖G‖∞ ≤ limit, by the level-set method."""
    if not parts.is_stable or parts.infinite.polynomial.order:
        return Finding(False, f"not stable and proper, so its gain exceeds {limit:g}")
    gain, frequency = hinf_peaks(whole_stable_part(parts), True)[0]
    if np.isfinite(frequency) or parts.model.is_discrete:
        stored = parts.response.at(boundary_points(np.array([frequency]), parts.model.is_discrete), 1e-13 * gain, True)
        gain = float(largest_singular_values(stored.values)[0]) if np.isfinite(stored.uncertainty[0]) else gain
    holds = gain <= limit * (1 + _ROUNDING) + parts.discrepancy * bool(parts.surrogate)
    place = _place(frequency, parts.model.dt)
    return Finding(
        holds, f"{'within' if holds else 'above'} the gain limit {limit:g}: {gain:.8g} {place}", gain, frequency
    )


def whole_stable_part(parts: Parts) -> SchurModel:
    """With the stable poles that --offset kept."""
    if not (parts.is_stable and parts.kept_order):
        return parts.stable
    return SchurModel(parts.stable.system.plus(parts.kept.system), parts.stable.discrete)


def _why_not_lossless(parts: Parts) -> str | None:
    """Poles on the boundary, infinity included, must be simple with positive residues."""
    discrete, coefficients = parts.model.is_discrete, parts.infinite.polynomial.coefficients
    if coefficients:
        slope = coefficients[0]
        skew, least = norm(slope - adjoint(slope)), least_hermitian_values(slope[None])[0]
        if discrete or len(coefficients) > 1 or max(skew, -least) > _LOSSLESS * norm(slope):
            return "its response grows with frequency as no inductor or capacitor does"
    if parts.is_stable:
        return None
    reached = parts.without_hidden_modes().kept
    slowest = np.abs(parts.stable.poles - discrete).min(initial=1.0)
    distances = np.maximum(
        _BESIDE_POLE * np.maximum(np.abs(reached.poles - discrete), slowest), 30 * parts.boundary.scatter
    )
    if np.any(
        margins(reached.poles, discrete)
        < -np.maximum(_LOSSLESS * distances, parts.boundary.scatter + parts.boundary.noise)
    ):
        return "it is unstable"
    outward = np.exp(1j * np.angle(reached.poles)) if discrete else 1.0
    points = (reached.poles + distances * outward * np.exp(1j * np.array([[-1.56], [0], [1.56]]))).ravel()
    values = reached.at(points)
    if np.any(least_hermitian_values(values) < -_BESIDE_POLE * largest_singular_values(values)):
        return "it has a pole on the boundary that is multiple, or whose residue is not positive"
    return None


def _place(frequency: float, dt: float) -> str:
    radians = float(to_radians(frequency, dt))
    return f"at {radians:.6g} {frequency_unit(dt)}" if np.isfinite(radians) else "at infinite frequency"
