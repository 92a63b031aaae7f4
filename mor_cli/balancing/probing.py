"""Direct solves on a model's own matrices: the check on every rank decision and every approximation."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import sparse

from mor_cli.balancing.parts import Parts
from mor_cli.balancing.schur_model import boundary_points
from mor_cli.linalg.arrays import Array, best_storage
from mor_cli.linalg.factorization import SingularMatrix, direct_transfer, matching_storage
from mor_cli.linalg.stability import nearest_boundary_points
from mor_cli.resources import available_memory, blas_threads, core_count
from mor_cli.systems import StateSpace

# Beyond this mismatch with direct solves, relative to the model's gain, a split is refused.
REFUSED_MISMATCH = 1e-4


def direct_response(model: StateSpace, points: Array) -> tuple[Array, Array]:
    """G at each point by an LU of zE − A, and the uncertainty of each value; infinite at a pole."""
    A = best_storage(model.A)
    if model.E is not None and not sparse.issparse(best_storage(model.E)):
        A = model.A.toarray() if sparse.issparse(model.A) else model.A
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


def mismatch(parts: Parts, count: int) -> tuple[float, float]:
    """How far the sum of the parts lies from direct solves, beyond rounding: absolutely, and relative to the gain."""
    points = boundary_points(probe_frequencies(parts, count), parts.model.is_discrete)
    resonances = parts.stable.fragile_poles(count // 2)
    points = np.append(
        points, nearest_boundary_points(resonances[resonances.imag != 0], parts.model.is_discrete)
    )
    direct, uncertainty = direct_response(parts.model, points)
    stable = parts.stable.at(points)
    retained, allowance = parts.retained_at(points)
    gaps = np.linalg.norm(direct - stable - retained, axis=(1, 2)) - uncertainty - allowance
    gaps = np.maximum(gaps, 0)
    gains = np.linalg.norm(stable, axis=(1, 2)).max() + np.linalg.norm(retained, axis=(1, 2))
    return float(gaps.max()), float((gaps / np.maximum(gains, 1e-300)).max())


def direct_dc_gain(parts: Parts) -> Array:
    """The DC gain of the stable part of a stable model, by one solve on its own matrices."""
    point = boundary_points(np.zeros(1), parts.model.is_discrete)
    gain = (direct_response(parts.model, point)[0] - parts.polynomial.at(point))[0]
    return gain.real if parts.model.is_real else gain
