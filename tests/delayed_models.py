"""Seeded models with delays and lines, and what is true of them by NumPy and ngspice alone."""

from pathlib import Path

import numpy as np
import scipy.linalg as la

from tests.trials.exports.tools import ngspice


def response(model, frequencies):
    """Of a small state-space model, with its delays."""
    points = np.exp(1j * frequencies * abs(model.dt)) if model.dt else 1j * frequencies
    A, E = (each.toarray() if hasattr(each, "toarray") else each for each in (model.A, model.E))
    E = np.eye(len(A)) if E is None else E
    values = model.C @ np.linalg.solve(points[:, None, None] * E - A, model.B[None] + 0j) + model.D
    return values * np.exp(-1j * frequencies[:, None, None] * totals(model) * (abs(model.dt) or 1))


def totals(model):
    return np.add.outer(model.delays.outputs, model.delays.inputs) if model.delays else np.zeros(model.D.shape)


class Lags:
    """A process of up to 3×3 with a few lags, and a dead time at each signal. One curve is a series of lags."""

    def __init__(self, random, shape=None):
        outputs, inputs = shape or random.integers(1, 4, 2)
        self.unit = 10 ** random.uniform(-3, 3)
        self.order = int(random.integers(1, 4))
        self.poles = -1 / self.unit / np.cumprod(random.uniform(2.5, 5, self.order))
        if outputs * inputs == 1:
            residues = [1 / np.prod(pole - np.delete(self.poles, k)) for k, pole in enumerate(self.poles)]
            self.residues = np.reshape(residues, (-1, 1, 1)) * np.prod(-self.poles) * random.uniform(0.5, 2)
        else:
            rows, columns = (
                random.uniform(0.5, 1.5, (self.order, n)) * random.choice([-1, 1], (self.order, n))
                for n in (outputs, inputs)
            )
            self.residues = -self.poles[:, None, None] * rows[:, :, None] * columns[:, None]
        self.slowest = -1 / self.poles[-1]
        sides = (random.uniform(0.1, 0.6, n) * self.slowest for n in (outputs, inputs))
        self.delays = np.add.outer(*sides)

    def steps(self, times):
        elapsed = np.maximum(times[:, None, None] - self.delays, 0)
        return sum(residue * np.expm1(pole * elapsed) / pole for pole, residue in zip(self.poles, self.residues))

    def at(self, frequencies):
        points = 1j * frequencies[:, None, None]
        return sum(residue / (points - pole) for pole, residue in zip(self.poles, self.residues)) * np.exp(
            -points * self.delays
        )


def delayed_feedback(random):
    """The variables of a small model with one or two inner delays, which may be unstable."""
    order, speed = int(random.integers(2, 12)), 10 ** random.uniform(-3, 3)
    A = random.standard_normal((order, order)) / np.sqrt(order) - np.diag(random.uniform(1, 6, order))
    variables = {"A": speed * A, "B": random.standard_normal((order, 2)), "C": random.standard_normal((2, order))}
    times = random.uniform(0.2, 2, random.integers(1, 3))
    for k in range(len(times)):
        rank = random.choice([1, order])
        term = random.standard_normal((order, order)) * (np.arange(order) < rank)
        variables[f"A_delay_{k + 1}"] = speed * random.uniform(1, 6) * term / la.norm(term, 2)
    return variables | {"StateDelay": times / speed}, (0.0, speed * random.uniform(2, 10))


def delayed_terms(variables):
    return [(time, variables[f"A_delay_{k}"]) for k, time in enumerate(np.ravel(variables["StateDelay"]), 1)]


def with_inner_delays(variables, frequencies):
    points = 1j * frequencies[:, None, None]
    K = points * np.eye(len(variables["A"])) - variables["A"]
    K -= sum(np.exp(-points * time) * matrix for time, matrix in delayed_terms(variables))
    return variables["C"] @ np.linalg.solve(K, variables["B"][None] + 0j)


def rightmost_poles(variables, count=40):
    """The eigenvalues of the generator of the delay equation, by collocation at Chebyshev's points."""
    order, longest = len(variables["A"]), np.max(variables["StateDelay"])
    nodes = longest / 2 * (np.cos(np.pi * np.arange(count + 1) / count) - 1)
    weights = (-1.0) ** np.arange(count + 1) * np.r_[0.5, np.ones(count - 1), 0.5]
    slopes = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(count + 1)) - np.eye(count + 1)
    generator = np.kron(slopes - np.diag(slopes.sum(axis=1)), np.eye(order))
    generator[:order] = np.kron(np.eye(1, count + 1), variables["A"])
    for time, matrix in delayed_terms(variables):
        shares = weights / (-time - nodes + 1e-15 * longest)
        generator[:order] += np.kron(shares / shares.sum(), matrix)
    return la.eigvals(generator)


def board(random, count):
    """A subcircuit of lossless and lossy lines in a chain with stubs, and the top of a band in hertz."""
    cards, trunk, longest = [], "n0", 0.0
    cards.append(f"Rin a n0 {random.uniform(1, 10):.4g}")
    for k in range(1, count + 1):
        ohms, delay = random.uniform(35, 90), random.uniform(20e-12, 120e-12)
        if random.random() < 0.6:
            cards.append(f"T{k} {trunk} 0 n{k} 0 Z0={ohms:.4g} TD={delay:.4g} REL=10")
        else:
            cards.append(f"O{k} {trunk} 0 n{k} 0 m{k}")
            storing = f"l={delay * ohms / 0.02:.4g} c={delay / ohms / 0.02:.4g}"
            cards.append(f".model m{k} ltra r={random.uniform(5, 200):.4g} {storing} len=0.02 rel=10 nocontrol")
        cards.append(f"C{k} n{k} 0 {random.uniform(0.05, 0.5):.3g}p")
        if k < count and random.random() < 0.25:
            cards.append(f"R{k} n{k} 0 {random.uniform(100, 2000):.4g}")
        else:
            trunk, longest = f"n{k}", longest + delay
    cards.append(f"Rout {trunk} b {random.uniform(1, 10):.4g}")
    return "\n".join(["* board", ".subckt board a b", *cards, ".ends", ""]), random.uniform(0.5, 2) / longest


def between_loads(path, ohms, analysis, source="V1 s 0 AC 1"):
    """By ngspice: the abscissa, and the waves that leave both pins when the first is driven through its load."""
    bench = f".include {Path(path).absolute()}\n{source}\nR1 s a {ohms}\nX1 a b board\nR2 b 0 {ohms}"
    abscissa, volts = ngspice(Path(path).absolute().parent, bench, analysis, ["v(a)", "v(b)", "v(s)"])
    return abscissa, np.column_stack([2 * volts[:, 0] - volts[:, 2], 2 * volts[:, 1]])
