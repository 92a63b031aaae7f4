"""Direct solves on a model's own matrices: the check on every rank decision and every approximation."""

from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array, norm
from mor_cli.models.mechanical import mechanical_form
from mor_cli.poles.boundary import boundary_points, margins, nearest_boundary_points
from mor_cli.response.direct import DirectResponse
from mor_cli.transfers.parts import Parts

# The share of the gain to which the direct solves are computed.
_RESOLUTION = 1e-12
# An open circuit at DC shows in the last digits of the scattering matrix.
_DC_RESOLUTION = 1e-15
# A share of the slowest pole.
_JUST_OFF_ZERO = 1e-7


def probe_frequencies(parts: Parts, count: int) -> Array:
    """Warped frequencies that span the poles, and go beyond them where a wrong rank decision would show."""
    model = parts.model
    speeds = np.abs(np.append(parts.stable.warped_poles, parts.kept.warped_poles))
    speeds = speeds[speeds > np.sqrt(parts.boundary.noise * speeds.max(initial=0.0))] if parts.kept_order else speeds
    low, high = (speeds.min() / 3.3, speeds.max() * 3.3) if speeds.size else (0.1, 10.0)
    if model.E is not None and parts.infinite.index and not model.is_discrete:
        stiffness, mass = (np.ravel(abs(matrix).sum(axis=1)) for matrix in (model.A, model.E))
        row_speed = (stiffness[mass > 0] / mass[mass > 0]).max(initial=0.0)
        high = max(30 * high, min(row_speed, 1e12 * low))
    frequencies = np.geomspace(low, high, count + 1)
    frequencies = np.sqrt(frequencies[1:] * frequencies[:-1]) if count < 8 else frequencies[1:]
    if not model.is_real:
        frequencies[::2] *= -1
    return frequencies


class Mismatch(NamedTuple):
    """The gap between the sum of the parts and direct solves.

    `unexplained` leaves out what rounding the model's own entries could cause. So do the other two along the sweep,
    where that grows without limit towards infinity, but not at resonances: a gap there limits every bound.
    """

    absolute: float
    relative: float
    unexplained: float


def mismatch(parts: Parts, count: int) -> Mismatch:
    """At `count` frequencies across the poles, and at as many of the most fragile resonances."""
    count = min(count, max(4, parts.response.affordable_points // 2))
    discrete, poles = parts.model.is_discrete, parts.stable.fragile_poles(count)
    resonances = nearest_boundary_points(poles[abs(margins(poles, discrete)) < 0.1 * abs(poles.imag)], discrete)
    points = np.append(resonances, boundary_points(probe_frequencies(parts, count), discrete))
    stable = parts.stable.at(points)
    samples = parts.response.at(points, _RESOLUTION * norm(stable))
    direct, uncertainty = samples.values, 10 * samples.sensitivity + samples.uncertainty
    retained, allowance = parts.retained_at(points)
    raw = np.linalg.norm(direct - stable - retained, axis=(1, 2)) - allowance
    unexplained = np.maximum(raw - uncertainty, 0)
    gaps = np.where(
        (np.arange(len(points)) < len(resonances)) & np.isfinite(uncertainty), np.maximum(raw, 0), unexplained
    )
    gains = np.maximum(np.linalg.norm(stable, axis=(1, 2)).max() + np.linalg.norm(retained, axis=(1, 2)), 1e-300)
    return Mismatch(float(gaps.max()), float((gaps / gains).max()), float((unexplained / gains).max()))


def direct_dc_gain(parts: Parts) -> Array:
    """The DC gain of the stable part, by one solve on the model's own matrices unless that has a pole there.

    Beside a hidden pole the solve is made just off zero, where the real part is the same to second order.
    """
    own, discrete = parts.stable.dc_gain(), parts.model.is_discrete
    is_singular = parts.kept_order or parts.kept_part.dropped_poles.size
    if parts.kept_order > parts.hidden_order or (is_singular and not (parts.model.is_real and parts.stable.order)):
        return own
    frequency = _JUST_OFF_ZERO * np.abs(parts.stable.warped_poles).min() if is_singular else 0.0
    point, response = boundary_points(np.array([frequency]), discrete), parts.response
    is_modal = parts.surrogate and (structure := mechanical_form(parts.model)) and structure.modal_damping
    response = DirectResponse(parts.model) if parts.surrogate and not is_modal else response
    samples = response.at(point, _DC_RESOLUTION * norm(own))
    gain = (samples.values - parts.infinite.polynomial.at(point))[0]
    gain = gain.real if parts.model.is_real else gain
    return gain if samples.uncertainty[0] <= max(parts.discrepancy, _RESOLUTION * norm(own)) else own
