"""Discretized heat equations."""

import numpy as np
import scipy.linalg as la
from scipy import sparse

from mor_cli.linalg.arrays import Array, Matrix, best_storage
from mor_cli.models.systems import StateSpace


def convection_diffusion(size: int) -> StateSpace:
    """∂T/∂t = ΔT − v·∇T on the unit square with cold walls, by central differences on a grid of about `size` points.

    The input heats a patch upstream; the output is the mean temperature of a patch downstream.
    """
    root = int(np.sqrt(size))
    rows = next((count for count in range(root, root // 2, -1) if size % count == 0), root)
    columns = size // rows
    A = sparse.kronsum(transport(columns, 10.0), transport(rows, 5.0), format="csc")
    heater, sensor = (np.outer(_bump(rows, centre), _bump(columns, centre)).ravel() for centre in (0.3, 0.7))
    return StateSpace(
        best_storage(A), 100 * heater, sensor / sensor.sum(), input_names=["heating"], output_names=["temperature"]
    )


def sampled_rod(size: int) -> StateSpace:
    """A rod heated near one end and read at two points, held and sampled every 0.1 s."""
    period = 0.1
    A = 0.02 * transport(size, 0.0).toarray()
    held = la.expm(period * np.block([[A, 10 * _bump(size, 0.2)[:, None]], [np.zeros((1, size + 1))]]))
    sensors = np.array([_bump(size, centre) / _bump(size, centre).sum() for centre in (0.4, 0.8)])
    return StateSpace(
        held[:size, :size],
        held[:size, size:],
        sensors,
        dt=period,
        input_names=["heating"],
        output_names=["near", "far"],
    )


def transport(points: int, velocity: float) -> Matrix:
    """∂²/∂x² − velocity·∂/∂x at the inner points of the unit interval."""
    inverse_step = points + 1.0
    diffusion, convection = inverse_step**2, velocity * inverse_step / 2
    return sparse.diags_array(
        [diffusion + convection, -2 * diffusion, diffusion - convection], offsets=[-1, 0, 1], shape=(points, points)
    )


def _bump(points: int, centre: float) -> Array:
    """A Gaussian bump of width 0.1 about `centre`, at the inner points of the unit interval."""
    return np.exp(-(((np.arange(1, points + 1) / (points + 1) - centre) / 0.1) ** 2))
