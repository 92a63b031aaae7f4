"""Vibrating structures."""

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, Matrix, best_storage
from mor_cli.models.systems import StateSpace


def building(size: int) -> StateSpace:
    """A shear frame of size/2 storeys that taper in mass and stiffness, with about 2 % Rayleigh damping.

    The input is a force on the roof in MN; the output is the roof's velocity in m/s.
    """
    storeys = size // 2
    height = np.linspace(0, 1, storeys)
    mass, stiffness = 0.4 * (1 - 0.3 * height), 900 * (1 - 0.6 * height)  # 10⁶ kg and MN/m
    drift = sparse.eye_array(storeys) - sparse.eye_array(storeys, k=-1)
    restoring = sparse.diags_array(1 / mass) @ drift.T @ sparse.diags_array(stiffness) @ drift
    first_mode = 70 / storeys
    damping = 0.036 * first_mode * sparse.eye_array(storeys) + 0.004 / first_mode * restoring
    roof = np.zeros((storeys, 1))
    roof[-1] = 1
    return _first_order(
        restoring, damping, roof / mass[-1], np.hstack([0 * roof.T, roof.T]), ["roof force"], ["roof velocity"]
    )


def mechanism(size: int) -> StateSpace:
    """The first size/2 bending modes of a simply supported arm, each with 0.5 % damping.

    Two actuators push on it, and two sensors some way off read its deflection.
    """
    modes = np.arange(1, size // 2 + 1)
    frequencies = 20.0 * modes * np.sqrt((1 + modes**2) / (2 + 0.02 * modes**2))  # shear slows the higher modes
    forces, sensors = (np.sqrt(2) * np.sin(np.pi * np.outer(modes, places)) for places in ([0.13, 0.62], [0.29, 0.83]))
    outputs = 1e3 * np.hstack([sensors.T, 0 * sensors.T])
    restoring, damping = sparse.diags_array(frequencies**2), sparse.diags_array(0.01 * frequencies)
    return _first_order(restoring, damping, forces, outputs, ["force 1", "force 2"], ["deflection 1", "deflection 2"])


def _first_order(
    restoring: Matrix, damping: Matrix, forces: Array, C: Array, inputs: list[str], outputs: list[str]
) -> StateSpace:
    A = sparse.block_array([[None, sparse.eye_array(len(forces))], [-restoring, -damping]], format="csc")
    return StateSpace(best_storage(A), np.vstack([0 * forces, forces]), C, input_names=inputs, output_names=outputs)
