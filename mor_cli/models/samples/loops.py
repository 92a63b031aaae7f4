"""A passive circuit, and a plant with its controller."""

import numpy as np
import scipy.linalg as la
from scipy import sparse

from mor_cli.linalg.arrays import best_storage
from mor_cli.models.systems import StateSpace


def ladder(size: int) -> StateSpace:
    """A lossy LC line of size/2 sections: from the current into its first node to that node's voltage."""
    nodes = size // 2
    taper = np.linspace(1, 2, nodes)
    branches = sparse.eye_array(nodes) - sparse.eye_array(nodes, k=1)
    leakage = 2e-4 * sparse.eye_array(nodes)  # siemens
    resistance = sparse.diags_array(np.append(np.full(nodes - 1, 8.0), 20.0))  # ohms; the last is the load
    A = sparse.block_array([[-leakage, -branches.T], [branches, -resistance]])
    E = sparse.diags_array(np.append(1e-12 * taper, 2.5e-9 / taper))  # farads, then henries
    port = np.eye(2 * nodes, 1)
    return StateSpace(
        best_storage(A), port, port.T, E=best_storage(E), input_names=["current"], output_names=["voltage"]
    )


def plant(size: int) -> StateSpace:
    """A free shaft with size/2 disks: a torque on the first, and the angle of the last. It has a double integrator."""
    disks = size // 2
    twist = np.diff(np.eye(disks), axis=0)
    K = twist.T @ twist * (disks / 4) ** 2
    A = np.block([[0 * K, np.eye(disks)], [-K, -0.01 * K]])
    return StateSpace(
        A, np.eye(2 * disks)[disks], np.eye(2 * disks)[disks - 1], input_names=["torque"], output_names=["angle"]
    )


def controller(size: int) -> StateSpace:
    """The LQG controller of the plant of this size, for negative feedback."""
    shaft = plant(size)
    A, B, C = shaft.A, shaft.B, shaft.C
    gain = B.T @ la.solve_continuous_are(A, B, 0.05 * C.T @ C, 1.0)
    observer = la.solve_continuous_are(A.T, C.T, B @ B.T, 1.0) @ C.T
    return StateSpace(A - B @ gain - observer @ C, observer, gain, input_names=["angle"], output_names=["torque"])
