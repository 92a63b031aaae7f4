"""The generated benchmark models. Random ones are seeded."""

import numpy as np
import scipy.linalg as la
from scipy import sparse

from mor_cli import ContinuousPeriodic, MeasuredResponse, PeriodicSystem, StateSpace
from mor_cli.models.samples.diffusion import transport


def _with_random_ports(A, random):
    return StateSpace(A, random.standard_normal((len(A), 3)), random.standard_normal((3, len(A))))


def dense_fast_decay(order):
    """Poles fill a disc well inside the left half-plane."""
    random = np.random.default_rng(1)
    return _with_random_ports(random.standard_normal((order, order)) / np.sqrt(order) - 1.2 * np.eye(order), random)


def dense_slow_decay(order):
    """Modes from 1 to 1000 rad/s with 1 % damping, in random orthogonal coordinates."""
    random = np.random.default_rng(2)
    modes = la.block_diag(*(w * np.array([[-0.01, 1], [-1, -0.01]]) for w in np.geomspace(1, 1000, order // 2)))
    rotation = np.linalg.qr(random.standard_normal((order, order)))[0]
    return _with_random_ports(rotation @ modes @ rotation.T, random)


def penzl():
    """Penzl's example: three sharp resonances beside a thousand real poles."""
    resonances = [np.array([[-1.0, w], [-w, -1.0]]) for w in (100, 200, 400)]
    B = np.append(np.full(6, 10.0), np.ones(1000))
    return StateSpace(sparse.block_diag([*resonances, sparse.diags_array(-np.arange(1.0, 1001))]), B, B)


def convection_diffusion(side):
    """On the unit square, with two heated patches and two observed ones."""
    x = np.arange(1, side + 1) / (side + 1)

    def patches(*centres):
        return np.column_stack([np.outer(abs(x - a) < 0.1, abs(x - b) < 0.1).ravel() for a, b in centres])

    A = sparse.kronsum(transport(side, 10.0), transport(side, 20.0))
    return StateSpace(A, patches((0.2, 0.2), (0.7, 0.3)), patches((0.8, 0.8), (0.3, 0.6)).T / side**2)


def periodic(period, order):
    """A descriptor model of index 2 with four noncausal states, and the causal model inside it."""
    random, causal = np.random.default_rng(3), order - 4

    def rotations(size):
        return [np.linalg.qr(random.standard_normal((size, size)))[0] for _ in range(period)]

    inner = [0.95 * step for step in rotations(causal)]
    rows, states = rotations(order), rotations(order)
    B, C = random.standard_normal((period, order, 2)), random.standard_normal((period, 2, order))
    mass = la.block_diag(np.eye(causal), np.eye(4, k=2))
    descriptor = PeriodicSystem(
        [rows[k] @ la.block_diag(inner[k], np.eye(4)) @ states[k] for k in range(period)],
        [rows[k] @ B[k] for k in range(period)],
        [C[k] @ states[k] for k in range(period)],
        E=[rows[k] @ mass @ states[(k + 1) % period] for k in range(period)],
    )
    return descriptor, PeriodicSystem(inner, list(B[:, :causal]), list(C[:, :, :causal]))


def cyclic_lift(model):
    """Of a causal model whose dimension is constant."""
    A, B = (np.roll(la.block_diag(*steps), model.order[0], axis=0) for steps in (model.A, model.B))
    return StateSpace(A, B, la.block_diag(*model.C), dt=1.0)


def periodic_heat(period, side):
    """Backward Euler steps of convection-diffusion in a flow that turns once in each period."""
    ports, identity = convection_diffusion(side), sparse.eye_array(side**2)
    angles = 2 * np.pi * np.arange(period) / period
    flows = [
        sparse.kronsum(transport(side, 20 * np.cos(angle)), transport(side, 20 * np.sin(angle))) for angle in angles
    ]
    return PeriodicSystem(
        [identity] * period, [ports.B] * period, [ports.C] * period, E=[identity - 1e-3 * flow for flow in flows]
    )


def turning_flow(count, side):
    """The same flow in continuous time, as so many samples."""
    ports, angles = convection_diffusion(side), 2 * np.pi * np.arange(count) / count
    flows = (sparse.kronsum(transport(side, 20 * np.cos(each)), transport(side, 20 * np.sin(each))) for each in angles)
    return ContinuousPeriodic([StateSpace(sparse.csc_array(flow), ports.B, ports.C) for flow in flows], 0.05)


def lossy_lines(ports, samples=1600):
    """The scattering matrix of coupled lines with skin effect up to 20 GHz, with an analyzer's noise."""
    random, count, one = np.random.default_rng(ports), ports // 2, np.eye(ports)
    neighbours, speeds = np.eye(count, k=1) + np.eye(count, k=-1), 2 * np.pi * np.linspace(1e7, 2e10, samples)
    L, C = np.eye(count) + 0.15 * neighbours, np.diag(random.uniform(0.9, 1.2, count)) - 0.08 * neighbours
    values = []
    for s in 1j * speeds * 5.5e-9 / ports:
        series, shunt = s * L + (0.02 + 0.01 * np.sqrt(s)) * np.eye(count), s**0.995 * C
        (a, b), (c, d) = (
            np.hsplit(rows, 2) for rows in np.vsplit(la.expm(np.block([[0 * L, series], [shunt, 0 * L]])), 2)
        )
        through = np.linalg.inv(b)
        admittance = np.block([[d @ through, c - d @ through @ a], [-through, through @ a]])
        values.append(np.linalg.solve(one + admittance, one - admittance))
    noise = 3e-4 * random.standard_normal((samples, ports, ports, 2)) @ [1, 1j]
    return MeasuredResponse(speeds, values + noise, kind="scattering")
