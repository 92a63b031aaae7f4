"""Families of models as engineers make them. Each takes a seeded generator."""

import math

import numpy as np
import scipy.linalg as la
from scipy import signal

from mor_cli import PeriodicSystem, StateSpace


def _companion(numerator, denominator, dt=0.0):
    numerator = np.append(np.zeros(len(denominator) - len(numerator)), numerator) / denominator[0]
    denominator = np.asarray(denominator) / denominator[0]
    A = np.eye(len(denominator) - 1, k=-1)
    A[0] = -denominator[1:]
    return StateSpace(A, np.eye(len(A), 1), [numerator[1:] - numerator[0] * denominator[1:]], numerator[0], dt=dt)


def _with_ports(random, A, dt=0.0):
    inputs, outputs = random.integers(1, 3, 2)
    return StateSpace(A, random.standard_normal((len(A), inputs)), random.standard_normal((outputs, len(A))), dt=dt)


def _rotated(random, A):
    rotation = np.linalg.qr(random.standard_normal(A.shape))[0]
    return rotation @ A @ rotation.T


def _modes(frequencies, dampings):
    return la.block_diag(*([[0, 1], [-w * w, -2 * z * w]] for w, z in zip(frequencies, dampings)))


def _stable(random, order):
    A = random.standard_normal((order, order))
    return A - (la.eigvals(A).real.max() + 10 ** random.uniform(-2, 0)) * np.eye(order)


def _beam(random, elements):
    """K and M of a free beam of cubic elements."""
    h = 10 ** random.uniform(-2, 0)
    units = np.outer([1, h, 1, h], [1, h, 1, h])
    bending = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) * units / h**3
    inertia = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) * units * h
    K, M = np.zeros((2, 2 * elements + 2, 2 * elements + 2))
    for start in range(0, 2 * elements, 2):
        K[start : start + 4, start : start + 4] += 1e3 * random.uniform(1, 2) * bending
        M[start : start + 4, start : start + 4] += inertia / 420
    return K, M


def analog_filter(random):
    kind = random.choice(["butter", "cheby1", "cheby2", "bessel", "ellip"])
    order = random.integers(10, 15 if kind == "ellip" else 31)
    shape = "highpass" if random.random() < 0.25 else "lowpass"
    cutoff = 10 ** random.uniform(-3, 9)
    zeros, poles, gain = signal.iirfilter(order, cutoff, 1, 60, shape, analog=True, ftype=kind, output="zpk")
    return _companion(gain * np.atleast_1d(np.poly(zeros).real), np.poly(poles).real)


def pade_delay(random):
    order, delay = random.integers(4, 21), 10 ** random.uniform(-6, 2)
    terms = np.array([math.comb(order, k) / math.perm(2 * order, k) * delay**k for k in range(order + 1)])
    lag = [delay * 10 ** random.uniform(-1, 1), 1]
    return _companion((terms * (-1.0) ** np.arange(order + 1))[::-1], np.convolve(terms[::-1], lag))


def non_normal(random):
    order = random.integers(6, 17)
    A = np.triu(random.standard_normal((order, order)), 1) * 10 ** random.uniform(0, 0.8)
    A -= np.diag(10 ** random.uniform(-0.5, 1, order))
    return _with_ports(random, _rotated(random, A) if random.random() < 0.5 else A)


def near_cancelling(random):
    poles = -(10 ** random.uniform(-1.5, 2, random.integers(6, 16)))
    zeros = poles[1:] * (1 + 10 ** random.uniform(-9, -1, len(poles) - 1))
    return _companion(np.poly(zeros), np.poly(poles))


def lightly_damped(random):
    count = random.integers(3, 10)
    dampings = 10 ** random.uniform(-6, -2) * (np.ones(count) if random.random() < 0.5 else random.uniform(1, 5, count))
    A = _modes(10 ** random.uniform(0, 3, count), dampings)
    force, sensor = np.kron(random.standard_normal(count), [0, 1]), np.eye(2)[random.integers(2)]
    return StateSpace(A, force, np.kron(random.standard_normal(count), sensor))


def undamped(random):
    count = random.integers(4, 9)
    dampings = np.where(np.arange(count) < random.integers(1, 3), 0, 0.02)
    A = _modes(10 ** random.uniform(0, 1.5, count), dampings)
    return _with_ports(random, _rotated(random, A) if random.random() < 0.5 else A)


def free_structure(random):
    """A chain of masses or a beam of cubic elements, with nothing to hold it."""
    if random.random() < 0.5:
        size = random.integers(4, 10)
        springs = np.diff(np.eye(size), axis=0)
        K = springs.T @ np.diag(10 ** random.uniform(3, 7) * random.uniform(1, 10, size - 1)) @ springs
        M = np.diag(random.uniform(0.1, 10, size))
    else:
        K, M = _beam(random, random.integers(2, 5))
        size = len(K)
    fastest = np.sqrt(la.eigvalsh(K, M)[-1])
    damping = 10 ** random.uniform(-2, -0.5) / fastest * K + random.choice([0, 1e-3 * fastest]) * M
    A = np.block([[0 * K, np.eye(size)], [-K, -damping]])
    return StateSpace(A, np.eye(2 * size)[size], np.eye(2 * size)[size - 2], E=la.block_diag(np.eye(size), M))


def undamped_structure(random):
    """A held chain or beam with one or two undamped modes, in physical or modal coordinates, with or without E."""
    if random.random() < 0.5:
        size = random.integers(4, 11)
        springs = np.eye(size) - np.eye(size, k=-1)
        K = springs.T @ np.diag(10 ** random.uniform(0, 6) * random.uniform(1, 10, size)) @ springs
        M = np.diag(random.uniform(0.1, 10, size))
    else:
        K, M = (matrix[2:, 2:] for matrix in _beam(random, random.integers(2, 6)))
        size = len(K)
    squares, shapes = la.eigh(K, M)
    ratios = 10 ** random.uniform(-3.5, -1.5) * random.uniform(1, 3, size)
    ratios[random.choice(size, random.integers(1, 3), replace=False)] = 0
    force, sensor = (np.eye(size)[:, random.choice(size, random.integers(1, 3), replace=False)] for _ in range(2))
    damping = np.diag(2 * ratios * np.sqrt(squares))
    if random.random() < 0.5:
        K, M, force, sensor = np.diag(squares), np.eye(size), shapes.T @ force, shapes.T @ sensor
    else:
        damping = M @ shapes @ damping @ shapes.T @ M
    A, E = np.block([[0 * K, np.eye(size)], [-K, -damping]]), la.block_diag(np.eye(size), M)
    B, C = np.vstack([0 * force, force]), np.vstack([sensor, 0 * sensor]).T
    return StateSpace(A, B, C, E=E) if random.random() < 0.5 else StateSpace(la.solve(E, A), la.solve(E, B), C)


def integrators(random):
    """A chain of up to three integrators beside stable poles, in mixed coordinates."""
    A = la.block_diag(np.eye(random.integers(1, 4), k=1), _stable(random, random.integers(4, 9)))
    A = _rotated(random, A)
    return _with_ports(random, A) if random.random() < 0.6 else _with_ports(random, la.expm(0.1 * A), 0.1)


def fine_sampling(random):
    model, step = _with_ports(random, _stable(random, random.integers(5, 13))), 10 ** random.uniform(-7, -2)
    return StateSpace(*signal.cont2discrete((model.A, model.B, model.C, model.D), step)[:4], dt=step)


def fir_and_delay(random):
    length = random.integers(3, 31)
    if random.random() < 0.5:
        return _companion(signal.firwin(length + 1, random.uniform(0.1, 0.8)), np.eye(length + 1)[0], dt=1.0)
    plant = [1, -random.uniform(0.5, 0.99)] if random.random() < 0.6 else [1]
    return _companion([1.0], np.append(plant, np.zeros(length)), dt=1.0)


def circuit(random):
    """An RLC ladder by modified nodal analysis in SI units. Some nodes have no capacitor."""
    nodes = random.integers(3, 8)
    capacitance = 10 ** random.uniform(-13, -11, nodes) * (random.random(nodes) < 0.8)
    inductance, branches = 10 ** random.uniform(-10, -8, nodes - 1), np.diff(np.eye(nodes), axis=0)
    leaks, losses = np.diag(10 ** random.uniform(-4, -1.5, nodes)), np.diag(10 ** random.uniform(-1, 1, nodes - 1))
    ports = np.eye(2 * nodes - 1)[:, [0, nodes - 1][: random.integers(1, 3)]]
    A = np.block([[-leaks, branches.T], [-branches, -losses]])
    return StateSpace(A, ports, ports.T, E=np.diag(np.append(capacitance, inductance)))


def closed_loop(random):
    """An unstable plant under an observer-based controller of high gain."""
    order = random.integers(3, 7)
    A, B, C = (random.standard_normal(shape) for shape in ((order, order), (order, 1), (1, order)))
    weight = 10 ** random.uniform(0, 4) * np.eye(order)
    F, L = B.T @ la.solve_continuous_are(A, B, weight, 1), la.solve_continuous_are(A.T, C.T, weight, 1) @ C.T
    loop = np.block([[A, -B @ F], [L @ C, A - B @ F - L @ C]])
    return StateSpace(loop, np.vstack([B, 0 * B]), np.hstack([C, 0 * C]))


def mixed_units(random):
    model = _with_ports(random, _stable(random, random.integers(5, 13)))
    states, time = 10 ** random.uniform(-8, 8, (model.order, 1)), 10 ** random.uniform(-6, 6)
    B, C = (
        model.B * 10 ** random.uniform(-3, 3, model.inputs),
        model.C * 10 ** random.uniform(-3, 3, (model.outputs, 1)),
    )
    return StateSpace(time * states * model.A / states.T, time * states * B, C / states.T)


def complex_baseband(random):
    order = random.integers(4, 11)
    A = _stable(random, order) + 1j * np.diag(random.uniform(-10, 10, order))
    model = _with_ports(random, A - max(0, la.eigvals(A).real.max() + 0.05) * np.eye(order))
    return StateSpace(model.A, model.B * np.exp(2j * random.random(model.B.shape)), model.C)


def periodic(random):
    period, order = random.integers(2, 4), random.integers(3, 6)
    steps = random.standard_normal((period, order, order))
    radius = np.abs(la.eigvals(np.linalg.multi_dot([np.eye(order), *steps[::-1]]))).max() ** (1 / period)
    A = list(steps * (1 - 10 ** random.uniform(-4, -0.3)) / radius)
    return PeriodicSystem(A, *(list(random.standard_normal((period, *shape))) for shape in ((order, 1), (1, order))))


FAMILIES = {
    family.__name__.replace("_", " "): family
    for family in (
        analog_filter,
        pade_delay,
        non_normal,
        near_cancelling,
        lightly_damped,
        undamped,
        free_structure,
        integrators,
        fine_sampling,
        fir_and_delay,
        circuit,
        closed_loop,
        mixed_units,
        complex_baseband,
        periodic,
        undamped_structure,
    )
}
