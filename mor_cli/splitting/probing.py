"""Direct solves on a model's own matrices: the check on every rank decision and every approximation."""

from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array, norm
from mor_cli.poles.boundary import boundary_points, margins, nearest_boundary_points
from mor_cli.transfers.parts import Parts

# The share of the gain to which the direct solves are computed.
_RESOLUTION = 1e-12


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
    """The DC gain of the stable part of a stable model, by one solve on its own matrices."""
    point = boundary_points(np.zeros(1), parts.model.is_discrete)
    tolerance = _RESOLUTION * norm(parts.stable.dc_gain())
    gain = (parts.response.at(point, tolerance).values - parts.infinite.polynomial.at(point))[0]
    return gain.real if parts.model.is_real else gain
