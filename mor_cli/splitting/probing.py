"""Direct solves on a model's own matrices: the check on every rank decision and every approximation."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, dense, nonzeros
from mor_cli.linalg.dense.stability import margins, nearest_boundary_points
from mor_cli.linalg.factorization import SingularMatrix, direct_transfer, matching_storage
from mor_cli.models.schur_model import boundary_points
from mor_cli.models.systems import StateSpace
from mor_cli.runtime.resources import available_memory, blas_threads, core_count
from mor_cli.splitting.parts import Parts

# Beyond this mismatch with direct solves, relative to the model's gain, a split is refused.
REFUSED_MISMATCH = 1e-4


def direct_response(model: StateSpace, points: Array) -> tuple[Array, Array]:
    """G at each point by an LU of zE − A, and the uncertainty of each value; infinite at a pole."""
    entries = nonzeros(model.A) + (0 if model.E is None else nonzeros(model.E))
    A = sparse.csc_array(model.A) if model.order > 100 and entries < 0.12 * model.order**2 else dense(model.A)
    E = matching_storage(model.E, A)

    def evaluate(point: complex) -> tuple[Array, float]:
        try:
            value, uncertainty = direct_transfer(E, A, model.B, model.C, complex(point))
        except SingularMatrix:
            return model.D, np.inf
        return (value + model.D, 10 * uncertainty) if np.isfinite(uncertainty) else (model.D, np.inf)

    results: Sequence[tuple[Array, float]]
    if sparse.issparse(A) and model.order > 2000 and available_memory() > 10_000 * model.order:
        with blas_threads(1), ThreadPoolExecutor(min(2, core_count())) as pool:
            results = list(pool.map(evaluate, points))
    else:
        results = [evaluate(point) for point in points]
    values = np.array([value for value, _ in results]).reshape(len(points), *model.D.shape)
    return values, np.array([uncertainty for _, uncertainty in results])


def probe_frequencies(parts: Parts, count: int) -> Array:
    """Warped frequencies that span the poles, and go beyond them where a wrong rank decision would show."""
    model = parts.model
    speeds = np.abs(np.append(parts.stable.warped_poles, parts.kept.warped_poles))
    speeds = speeds[speeds > np.sqrt(parts.noise * speeds.max(initial=0.0))] if parts.kept.order else speeds
    low, high = (speeds.min() / 3.3, speeds.max() * 3.3) if speeds.size else (0.1, 10.0)
    if model.E is not None and parts.index and not model.is_discrete:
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
    discrete, poles = parts.model.is_discrete, parts.stable.fragile_poles(count)
    resonances = nearest_boundary_points(poles[abs(margins(poles, discrete)) < 0.1 * abs(poles.imag)], discrete)
    points = np.append(resonances, boundary_points(probe_frequencies(parts, count), discrete))
    direct, uncertainty = direct_response(parts.model, points)
    stable = parts.stable.at(points)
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
    gain = (direct_response(parts.model, point)[0] - parts.polynomial.at(point))[0]
    return gain.real if parts.model.is_real else gain
