"""Passivity, and a limit on the gain: by the Hamiltonian test, and by the stored matrices at the worst frequency."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from mor_cli.judge import confirm
from mor_cli.judge.base import stability
from mor_cli.judge.claims import Basis, Claim, Property
from mor_cli.linalg.arrays import adjoint, largest_singular_values, norm
from mor_cli.models.ports import is_scattering
from mor_cli.response.energy import passive_by_energy
from mor_cli.response.norms import hinf_peaks
from mor_cli.response.parts import Parts
from mor_cli.response.passivity import least_hermitian_values, lowest_real_part
from mor_cli.response.peaks import to_radians
from mor_cli.response.schur_model import SchurModel
from mor_cli.runtime.phrases import frequency_unit
from mor_cli.tolerances import CANCELLATION, CLEAR_OF_SCATTER, LOSSLESS_POLE, PASSIVITY_ROUNDING, UNDAMPED

# The stored matrices are solved to these shares of what passivity, and a limit on the gain, count as rounding.
_PASSIVITY_RESOLUTION, _GAIN_RESOLUTION = 0.1, 0.01
# A gain within this share of its limit is printed with more digits.
_HAIRS_BREADTH = 1e-7
# A residue is tested from the outer side of its pole, and from these angles, which nearly follow the boundary.
_AROUND_A_POLE = np.exp(1j * np.array([[-1.56], [0], [1.56]]))
# A pole with a near neighbour is looked at from this many times closer than that neighbour is.
_BETWEEN_NEIGHBOURS = 10.0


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
    tolerance = PASSIVITY_ROUNDING * max(parts.stable.rough_gain(), _lossless_gain(parts))
    if parts.surrogate or parts.infinite.index:
        tolerance += parts.discrepancy
    lowest, frequency = lowest_real_part(whole_stable_part(parts), tolerance)
    basis = Basis.FORECAST if parts.surrogate else Basis.SOLVED
    is_all_stable = parts.is_stable and not parts.infinite.index
    if is_all_stable and (stored := confirm.value_at(parts, frequency, _PASSIVITY_RESOLUTION * tolerance)):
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
    basis = Basis.FORECAST if parts.surrogate else Basis.SOLVED
    if stored := confirm.value_at(parts, frequency, _GAIN_RESOLUTION * PASSIVITY_ROUNDING * gain):
        gain, basis = float(largest_singular_values(stored[0])[0]), stored[1]
    margin = limit * (1 + PASSIVITY_ROUNDING) - gain
    doubt = parts.discrepancy if parts.surrogate else 0.0
    is_clearly_above = margin < -doubt
    is_clearly_within = margin >= doubt and stable.value
    if not (is_clearly_above or is_clearly_within):
        return Claim(None, text=_unproved(f"within the gain limit {limit:g}"), figure=gain)
    radians = float(to_radians(frequency, parts.model.dt))
    digits = 8 if abs(margin) > _HAIRS_BREADTH * limit else 13
    side = "above" if is_clearly_above else "within"
    text = f"{side} the gain limit {limit:g}: {gain:.{digits}g} {_place(radians, parts.model.dt)}"
    return Claim(bool(margin >= 0), basis, frequency=radians, text=text, figure=gain)


def _unproved(quality: str) -> str:
    return f"not shown to be {quality} by the sparse solver; --solver dense decides it"


def whole_stable_part(parts: Parts) -> SchurModel:
    """The stable part, with the stable poles that --offset kept."""
    if not (parts.is_stable and parts.kept_order):
        return parts.stable
    return SchurModel(parts.stable.system.plus(parts.kept.system), parts.stable.discrete)


def _why_not_lossless(parts: Parts) -> str | None:
    """No pole may grow, and those on the boundary, infinity included, must be simple with positive residues.

    Beside such a pole the response is R/(s − iω), whose Hermitian part is semidefinite on the whole outer side. A
    multiple pole or another residue makes it negative in some direction, so three directions are tried.
    """
    discrete, coefficients = parts.model.is_discrete, parts.infinite.polynomial.coefficients
    if coefficients:
        slope = coefficients[0]
        skew, least = norm(slope - adjoint(slope)), least_hermitian_values(slope[None])[0]
        if discrete or len(coefficients) > 1 or max(skew, -least) > CANCELLATION * norm(slope):
            return "its response grows with frequency as no inductor or capacitor does"
    if parts.is_stable:
        return None
    rounding = parts.scatter + parts.boundary.noise
    if parts.growing_poles.size:
        return "it is unstable"
    reached = parts.without_hidden_modes().kept
    origin = 1.0 if discrete else 0.0
    speeds = np.abs(np.append(parts.stable.poles, reached.poles) - origin)
    slowest = min(speeds[speeds > rounding], default=norm(reached.T) or 1.0)
    distances = LOSSLESS_POLE * np.maximum(np.abs(reached.poles - origin), slowest)
    distances = np.maximum(distances, CLEAR_OF_SCATTER * parts.scatter)
    outward = np.exp(1j * np.angle(reached.poles)) if discrete else 1.0
    # From so far, a near neighbour would hide a negative residue. So each such pole is also seen from much closer.
    gaps = np.abs(reached.poles[:, None] - reached.poles)
    least_gap = np.maximum(_BETWEEN_NEIGHBOURS * UNDAMPED * np.abs(reached.poles - origin), CLEAR_OF_SCATTER * rounding)
    closer = np.where(gaps > least_gap, gaps, np.inf).min(axis=0, initial=np.inf) / _BETWEEN_NEIGHBOURS
    is_crowded = (closer < distances) & (np.abs(reached.poles - origin) > CLEAR_OF_SCATTER * rounding)
    around = (reached.poles + distances * outward * _AROUND_A_POLE).ravel()
    values = reached.at(np.append(around, (reached.poles + np.minimum(closer, distances) * outward)[is_crowded]))
    if np.any(least_hermitian_values(values) < -LOSSLESS_POLE * largest_singular_values(values)):
        return "it has a pole on the boundary that is multiple, or whose residue is not positive"
    return None


def _lossless_gain(parts: Parts) -> float:
    """‖C‖·‖B‖/‖A‖ of the kept part, if the stable part is only a constant. Its rounding is then all that D may hold."""
    A, B, C, _ = parts.kept_part.system
    return norm(C) * norm(B) / norm(A) if not parts.stable.order and norm(A) else 0.0


def _place(radians: float, dt: float) -> str:
    return f"at {radians:.6g} {frequency_unit(dt)}" if np.isfinite(radians) else "at infinite frequency"
