"""Small models that start from a random smooth state, and their responses by SciPy alone."""

import numpy as np
import scipy.io
import scipy.linalg as la

import mor_cli


def smooth(random, size):
    places = np.linspace(0, 1, size + 2)[1:-1]
    return sum(random.standard_normal() * np.sin(k * np.pi * places) / k**2 for k in range(1, 5))


def chain(random, size, is_held=True):
    """The conductance or stiffness of uneven links."""
    links = random.uniform(0.5, 2, size + 1)
    links[[0, -1]] *= is_held
    return np.diag(links[:-1] + links[1:]) - np.diag(links[1:-1], 1) - np.diag(links[1:-1], -1)


def ports(size):
    return np.eye(size)[:, [0, size // 3]], np.eye(size)[[size // 4, 2 * size // 3]]


def rod(seed, size=60, is_held=True):
    random = np.random.default_rng(seed)
    B, C = ports(size)
    E = np.diag(random.uniform(200, 900, size))
    return {"A": -40 * chain(random, size, is_held), "B": B, "C": C, "E": E, "x0": 300 + 50 * smooth(random, size)}


def insulated(seed):
    return rod(seed, is_held=False)


def sampled(seed):
    variables = rod(seed, 40)
    A = la.expm(20 * np.linalg.solve(variables.pop("E"), variables["A"]))
    return variables | {"A": A, "Ts": 20.0}


def descriptor(seed):
    """Every third node stores nothing, and x0 is not in balance there."""
    variables = rod(seed)
    variables["E"][::3] = 0
    return variables


def frame(seed, size=40, is_held=True):
    random = np.random.default_rng(seed)
    M, K = np.diag(random.uniform(1, 3, size)), 2000 * chain(random, size, is_held)
    B, C = ports(size)
    start = {"x0": 1e-3 * smooth(random, size), "v0": 2e-3 * smooth(random, size)}
    return {"M": M, "K": K, "damping": 0.1 * is_held * M + 4e-3 * K, "B": B, "Cp": C, **start}


def free_body(seed):
    return frame(seed, is_held=False)


MODELS = {each.__name__: each for each in (rod, insulated, sampled, descriptor, frame, free_body)}


def saved(variables, name="model.mat"):
    scipy.io.savemat(name, variables)
    return mor_cli.load(name)


class Truth:
    """The model as x' = A x + B u in its dynamic states, from which `to_all` and `from_inputs` give all states."""

    def __init__(self, variables):
        self.variables, self.dt = variables, variables.get("Ts", 0)
        if "M" in variables:
            M, K, damping = (variables[role] for role in ("M", "K", "damping"))
            A, E = np.block([[0 * M, np.eye(len(M))], [-K, -damping]]), la.block_diag(np.eye(len(M)), M)
            B, C = np.vstack([0 * variables["B"], variables["B"]]), np.hstack([variables["Cp"], 0 * variables["Cp"]])
            start = np.concatenate([variables.get(role, np.zeros(len(M))) for role in ("x0", "v0")])
        else:
            A, B, C = (variables[role] for role in "ABC")
            E, start = variables.get("E", np.eye(len(A))), variables.get("x0", np.zeros(len(A)))
        self.stored, self.inputs = dict(zip("ABCE", (A, B, C, E))), B.shape[1]
        moves = E.any(axis=1)
        self.to_all, self.from_inputs = np.eye(len(A))[:, moves], np.zeros(B.shape)
        self.to_all[~moves] = -np.linalg.solve(A[~moves][:, ~moves], A[~moves][:, moves])
        self.from_inputs[~moves] = -np.linalg.solve(A[~moves][:, ~moves], B[~moves])
        mass = E[moves][:, moves]
        self.A = np.linalg.solve(mass, (A @ self.to_all)[moves])
        self.B = np.linalg.solve(mass, (B + A @ self.from_inputs)[moves])
        self.C, self.feedthrough, self.start = C @ self.to_all, C @ self.from_inputs, start[moves]
        speeds = np.abs(np.linalg.eigvals(self.A) - bool(self.dt))
        slowest = speeds[speeds > 1e-6 * speeds.max()].min()
        self.times = self.dt * np.arange(round(3 / slowest)) if self.dt else np.linspace(0, 1, 121) ** 2 * 8 / slowest

    def steady(self, inputs):
        return np.linalg.solve(bool(self.dt) * np.eye(len(self.A)) - self.A, self.B @ inputs)

    def states(self, times, inputs=None):
        """Under constant inputs."""
        inputs = np.zeros(self.inputs) if inputs is None else inputs
        whole = la.block_diag(self.A, float(bool(self.dt)))
        whole[:-1, -1] = self.B @ inputs
        steps = (np.linalg.matrix_power(whole, round(t / self.dt)) if self.dt else la.expm(t * whole) for t in times)
        return (
            np.array([step[:-1] @ np.append(self.start, 1) for step in steps]) @ self.to_all.T
            + self.from_inputs @ inputs
        )

    def outputs(self, times, inputs=None):
        return self.states(times, inputs) @ self.stored["C"].T
