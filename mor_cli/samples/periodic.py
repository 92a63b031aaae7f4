"""A periodic descriptor model with a known canonical form."""

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array
from mor_cli.models.systems import PeriodicSystem


def scrambled_periodic(size: int, period: int = 3) -> PeriodicSystem:
    """size − 2 decaying causal states and a noncausal chain of two, in seeded random orthogonal coordinates.

    It has 2 inputs and 3 outputs.
    """
    random = np.random.default_rng(3)

    def rotation(order: int) -> Array:
        return np.linalg.qr(random.standard_normal((order, order)))[0]

    causal = size - 2
    states, equations, modes = ([rotation(order) for _ in range(period)] for order in (size, size, causal))
    decay = np.linspace(0.9, 0.1, causal)
    E, A = [], []
    for k in range(period):
        ahead = (k + 1) % period
        dynamics = modes[ahead] @ np.diag(decay * random.uniform(0.9, 1.05, causal)) @ modes[k].T
        E.append(equations[k] @ la.block_diag(np.eye(causal), [[0, random.uniform(0.5, 1)], [0, 0]]) @ states[ahead].T)
        A.append(equations[k] @ la.block_diag(dynamics, np.eye(2)) @ states[k].T)
    return PeriodicSystem(
        A, list(random.standard_normal((period, size, 2))), list(random.standard_normal((period, 3, size))), E=E
    )
