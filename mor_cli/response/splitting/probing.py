"""Direct solves on a model's own matrices: the check on every rank decision and every approximation."""

from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array, norm
from mor_cli.models.mechanical import mechanical_form
from mor_cli.models.systems import StateSpace
from mor_cli.response.direct import DirectResponse
from mor_cli.response.parts import Parts
from mor_cli.response.poles import boundary_points, margins, nearest_boundary_points
from mor_cli.tolerances import TINY

# The fraction of the gain to which the direct solves are computed.
_RESOLUTION = 1e-12
# An open circuit at DC shows in the last digits of the scattering matrix.
_DC_RESOLUTION = 1e-15
# Beside a hidden pole at DC, the gain is taken at this fraction of the slowest stable pole.
_JUST_OFF_ZERO = 1e-7
# The probes reach this factor beyond the poles on each side. It is not round, so that they miss poles that are.
_BEYOND_POLES = 3.3
# The lowest and highest probe of a model with no poles.
_SPAN_WITHOUT_POLES = (0.1, 10.0)
# With infinite poles the probes go this many times higher, where a pole that was wrongly taken for infinite shows.
_TOWARDS_INFINITY = 30
# They also reach the fastest row of the pencil, if that is within this factor of the lowest probe.
_WIDEST_SPAN = 1e12
# With fewer probes than this, each lies in the middle of its interval, and otherwise at its upper end.
_FEW_PROBES = 8
# So many probes are made however costly a solve is.
_FEWEST_PROBES = 4
# A pole makes a resonance if its distance from the boundary is below this fraction of its imaginary part.
_RESONANT = 0.1
# So many times the effect of one rounding of the model's entries is put down to those entries.
_ENTRY_ROUNDINGS = 10


def probe_frequencies(parts: Parts, count: int) -> Array:
    """So many warped frequencies that span the poles, and go beyond them where a wrong rank decision would show."""
    model = parts.model
    speeds = np.abs(np.append(parts.stable.warped_poles, parts.kept.warped_poles))
    if parts.kept_order:
        # Rounding scatters a double integrator this far, so slower poles set no scale.
        fastest = speeds.max(initial=0.0) if parts.stable.order else norm(parts.kept.T)
        speeds = speeds[speeds > np.sqrt(parts.boundary.noise * fastest)]
    low, high = (speeds.min() / _BEYOND_POLES, speeds.max() * _BEYOND_POLES) if speeds.size else _SPAN_WITHOUT_POLES
    if model.E is not None and parts.infinite.index and not model.is_discrete:
        stiffness, mass = (np.ravel(abs(matrix).sum(axis=1)) for matrix in (model.A, model.E))
        row_speed = (stiffness[mass > 0] / mass[mass > 0]).max(initial=0.0)
        high = max(_TOWARDS_INFINITY * high, min(row_speed, _WIDEST_SPAN * low))
    edges = np.geomspace(low, high, count + 1)
    frequencies = np.sqrt(edges[1:] * edges[:-1]) if count < _FEW_PROBES else edges[1:]
    if not model.is_real:
        frequencies[::2] *= -1
    return frequencies


class Mismatch(NamedTuple):
    """The largest gap between the sum of the parts and direct solves: `absolute`, and `relative` to the gain.

    Rounding the model's own entries explains some gap. Along the sweep that amount is subtracted, since it grows
    without limit towards infinite frequency. At resonances it is not, since a gap there limits every error bound.
    `unexplained` is the relative gap with that amount subtracted everywhere.
    """

    absolute: float
    relative: float
    unexplained: float


def mismatch(parts: Parts, count: int) -> Mismatch:
    """The gap at `count` frequencies across the poles, and at up to as many of the most sensitive resonances.

    Each point costs one factorization of the model, so a large model gets fewer.
    """
    count = min(count, max(_FEWEST_PROBES, parts.response.affordable_points // 2))
    discrete = parts.model.is_discrete
    poles = parts.stable.fragile_poles(count)
    is_resonant = abs(margins(poles, discrete)) < _RESONANT * abs(poles.imag)
    resonances = nearest_boundary_points(poles[is_resonant], discrete)
    points = np.append(resonances, boundary_points(probe_frequencies(parts, count), discrete))
    stable = parts.stable.at(points)
    direct = parts.response.at(points, _RESOLUTION * norm(stable))
    uncertainty = _ENTRY_ROUNDINGS * direct.sensitivity + direct.uncertainty
    retained, allowance = parts.retained_at(points)
    raw = np.linalg.norm(direct.values - stable - retained, axis=(1, 2)) - allowance
    unexplained = np.maximum(raw - uncertainty, 0)
    is_at_resonance = np.arange(len(points)) < len(resonances)
    gaps = np.where(is_at_resonance & np.isfinite(uncertainty), np.maximum(raw, 0), unexplained)
    gains = np.maximum(np.linalg.norm(stable, axis=(1, 2)).max() + np.linalg.norm(retained, axis=(1, 2)), TINY)
    return Mismatch(float(gaps.max()), float((gaps / gains).max()), float((unexplained / gains).max()))


def direct_dc_gain(parts: Parts) -> Array:
    """The DC gain of the stable part, by one solve on the model's own matrices.

    If the model has hidden poles, which may lie at DC, the solve is made just off zero. There the real part of a real
    model's response is the same to second order. Where no solve can serve, or its result is less certain than the
    parts are, the gain is that of `parts.stable`.
    """
    model = parts.model
    own = parts.stable.dc_gain()
    if parts.kept_order > parts.hidden_order:  # the kept part shows in the model's response
        return own
    frequency = 0.0
    if parts.kept_order or parts.kept_part.dropped_poles.size:
        if not (model.is_real and parts.stable.order):
            return own
        frequency = _JUST_OFF_ZERO * np.abs(parts.stable.warped_poles).min()
    point = boundary_points(np.array([frequency]), model.is_discrete)
    # Modal damping is no matrix, so only a surrogate's own response can solve with it.
    response = DirectResponse(model) if parts.surrogate and not _has_modal_damping(model) else parts.response
    samples = response.at(point, _DC_RESOLUTION * norm(own))
    gain = (samples.values - parts.infinite.polynomial.at(point))[0]
    if model.is_real:
        gain = gain.real
    return gain if samples.uncertainty[0] <= max(parts.discrepancy, _RESOLUTION * norm(own)) else own


def _has_modal_damping(model: StateSpace) -> bool:
    structure = mechanical_form(model)
    return bool(structure and structure.modal_damping)
