"""Passivity, and a limit on the gain: by the Hamiltonian test, and by the stored matrices at the worst frequency."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from mor_cli.analysis.norms import hinf_peaks
from mor_cli.analysis.passivity import least_hermitian_values, lowest_real_part
from mor_cli.analysis.peaks import WHOLE_AXIS, Band, to_radians
from mor_cli.judge.claims import Basis, Claim, Property
from mor_cli.judge.stability import stability
from mor_cli.linalg.arrays import Array, adjoint, largest_singular_values, norm
from mor_cli.models.energy import passive_by_energy
from mor_cli.models.ports import is_scattering
from mor_cli.models.schur_model import SchurModel
from mor_cli.phrases import frequency_unit
from mor_cli.poles.boundary import boundary_points, margins
from mor_cli.tolerances import CANCELLATION, LOSSLESS_POLE, PASSIVITY_ROUNDING, UNDAMPED
from mor_cli.transfers.parts import Parts


def peak_gain(parts: Parts, band: Band = WHOLE_AXIS) -> float:
    """‖G‖∞ of the stable proper part. Only a scale, so the refined sweep serves for large models and surrogates."""
    return hinf_peaks(parts.stable, parts.stable.order <= 300 and not parts.surrogate, band)[0].gain


@lru_cache(maxsize=1)
def passivity(parts: Parts) -> Property:
    """Whether G + Gᴴ ≥ 0 on and beyond the stability boundary, or ‖G‖ ≤ 1 for scattering ports.

    The figure is the margin: the least real part, or what the gain lacks of 1. O(n³).
    """
    model = parts.model
    if model.inputs != model.outputs:
        return Claim(False, Basis.THEOREM, text="not passive: it needs as many outputs as inputs")
    if is_scattering(model.ports):
        gain = gain_within(parts, 1.0)
        text = {True: "passive", False: f"not passive: it is {gain.text}", None: _unproved("passive")}[gain.value]
        return replace(gain, text=text, figure=gain.figure and 1 - gain.figure)
    if reason := _why_not_lossless(parts):
        return Claim(False, Basis.ITERATED if parts.surrogate else Basis.SOLVED, text=f"not passive: {reason}")
    tolerance = PASSIVITY_ROUNDING * parts.stable.rough_gain()
    tolerance += parts.discrepancy * bool(parts.surrogate or parts.infinite.index)
    lowest, frequency = lowest_real_part(whole_stable_part(parts), tolerance)
    basis = Basis.FORECAST if parts.surrogate else Basis.SOLVED
    if parts.is_stable and not parts.infinite.index and (stored := _stored_value(parts, frequency, tolerance / 10)):
        lowest, basis = float(least_hermitian_values(stored[0])[0]), stored[1]
    found: Property = Claim(
        True, basis, frequency=float(to_radians(frequency, model.dt)), text="passive", figure=lowest
    )
    if lowest < -tolerance:
        place = _place(found.frequency, model.dt)
        return replace(found, value=False, text=f"not passive: the real part of its response is {lowest:.3g} {place}")
    if not parts.surrogate:
        return found
    if passive_by_energy(model):
        return found.on(Basis.THEOREM)
    if parts.is_stable and (stable := stability(parts)).value is False:
        return replace(stable, text="not passive: it is unstable")
    return replace(found, value=None, basis=Basis.UNKNOWN, text=_unproved("passive"))


def gain_within(parts: Parts, limit: float) -> Property:
    """Whether the model is stable with ‖G‖∞ ≤ limit, by the level-set method. The figure is that norm."""
    stable = stability(parts)
    if stable.value is False or parts.infinite.polynomial.order:
        return replace(stable, value=False, text=f"not stable and proper, so its gain exceeds {limit:g}")
    gain, frequency = hinf_peaks(whole_stable_part(parts), True)[0]
    basis, radians = Basis.FORECAST if parts.surrogate else Basis.SOLVED, float(to_radians(frequency, parts.model.dt))
    if stored := _stored_value(parts, frequency, PASSIVITY_ROUNDING * gain / 100):
        gain, basis = float(largest_singular_values(stored[0])[0]), stored[1]
    margin, doubt = limit * (1 + PASSIVITY_ROUNDING) - gain, parts.discrepancy * bool(parts.surrogate)
    if -doubt <= margin and (margin < doubt or not stable.value):
        return Claim(None, text=_unproved(f"within the gain limit {limit:g}"), figure=gain)
    digits, side = 8 if abs(margin) > 1e-7 * limit else 13, "above" if margin < 0 else "within"
    text = f"{side} the gain limit {limit:g}: {gain:.{digits}g} {_place(radians, parts.model.dt)}"
    return Claim(bool(margin >= 0), basis, frequency=radians, text=text, figure=gain)


def _stored_value(parts: Parts, frequency: float, tolerance: float) -> tuple[Array, Basis] | None:
    if not (np.isfinite(frequency) or parts.model.is_discrete):
        return None
    stored = parts.response.at(boundary_points(np.array([frequency]), parts.model.is_discrete), tolerance, True)
    basis = Basis.SOLVED if stored.is_direct[0] else Basis.ITERATED
    return (stored.values, basis) if np.isfinite(stored.uncertainty[0]) else None


def _unproved(quality: str) -> str:
    return f"not shown to be {quality} by the sparse solver; --solver dense decides it"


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
        if discrete or len(coefficients) > 1 or max(skew, -least) > CANCELLATION * norm(slope):
            return "its response grows with frequency as no inductor or capacitor does"
    if parts.is_stable:
        return None
    reached, rounding = parts.without_hidden_modes().kept, parts.scatter + parts.boundary.noise
    if np.any(
        margins(parts.kept.poles, discrete) < -np.maximum(UNDAMPED * np.abs(parts.kept.poles - discrete), rounding)
    ):
        return "it is unstable"
    moduli = np.abs(np.append(parts.stable.poles, reached.poles) - discrete)
    slowest = min(moduli[moduli > rounding], default=norm(reached.T) or 1.0)
    distances = np.maximum(LOSSLESS_POLE * np.maximum(np.abs(reached.poles - discrete), slowest), 30 * parts.scatter)
    outward = np.exp(1j * np.angle(reached.poles)) if discrete else 1.0
    points = (reached.poles + distances * outward * np.exp(1j * np.array([[-1.56], [0], [1.56]]))).ravel()
    values = reached.at(points)
    if np.any(least_hermitian_values(values) < -LOSSLESS_POLE * largest_singular_values(values)):
        return "it has a pole on the boundary that is multiple, or whose residue is not positive"
    return None


def _place(radians: float, dt: float) -> str:
    return f"at {radians:.6g} {frequency_unit(dt)}" if np.isfinite(radians) else "at infinite frequency"
