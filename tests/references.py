"""Plain, slow ways to the same answers. Nothing here calls the numerical code under test."""

import numpy as np
import scipy.linalg as la
from scipy import sparse
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import splu

from mor_cli import StateSpace


def full(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def transfer(model, point):
    if sparse.issparse(model.A):
        E = sparse.eye_array(model.order) if model.E is None else model.E
        return model.C @ splu(sparse.csc_array(complex(point) * E - model.A)).solve(model.B + 0j) + model.D
    E = np.eye(model.order) if model.E is None else full(model.E)
    return model.C @ np.linalg.solve(point * E - model.A, model.B) + model.D


def response(model, frequency):
    return transfer(model, np.exp(1j * frequency * abs(model.dt)) if model.dt else 1j * frequency)


def error_at(model, reduced, frequency):
    return la.norm(response(model, frequency) - response(reduced, frequency), 2)


def swept_error(model, reduced, frequencies=None):
    """The largest error on a grid, polished by a scalar search."""
    if frequencies is None:
        frequencies = np.linspace(1e-3, np.pi, 300) / abs(model.dt) if model.dt else np.geomspace(1e-2, 1e3, 300)
        frequencies = frequencies if model.is_real else np.append(-frequencies[::-1], frequencies)
    errors = [error_at(model, reduced, frequency) for frequency in frequencies]
    best = int(np.argmax(errors))
    bracket = frequencies[max(best - 1, 0)], frequencies[min(best + 1, len(errors) - 1)]
    return max(errors[best], -minimize_scalar(lambda w: -error_at(model, reduced, w), bounds=bracket).fun)


def explicit(model):
    E = np.eye(model.order) if model.E is None else full(model.E)
    return la.solve(E, full(model.A)), la.solve(E, model.B), model.C


def gramians(model):
    A, B, C = explicit(model)
    A = A.astype(np.result_type(A, B, C))
    if model.dt:
        return la.solve_discrete_lyapunov(A, B @ B.conj().T), la.solve_discrete_lyapunov(A.conj().T, C.conj().T @ C)
    return la.solve_continuous_lyapunov(A, -B @ B.conj().T), la.solve_continuous_lyapunov(A.conj().T, -C.conj().T @ C)


def hankel_values(model):
    """Accurate to about 1e-8·σ₁ only."""
    P, Q = gramians(model)
    return np.sort(np.sqrt(np.abs(la.eigvals(P @ Q))))[::-1]


def difference(model, reduced):
    (A, B, C), (F, G, H) = explicit(model), explicit(reduced)
    return StateSpace(la.block_diag(A, F), np.vstack([B, G]), np.hstack([C, -H]), model.D - reduced.D, dt=model.dt)


def cyclic_lift(model):
    """The time-invariant model of all steps at once, with K times the states, inputs and outputs."""
    E = la.block_diag(*([full(step) for step in model.E] if model.E else [np.eye(step.shape[0]) for step in model.A]))
    A, B, C, D = (la.block_diag(*map(full, steps)) for steps in (model.A, model.B, model.C, model.D))
    return StateSpace(A, B, C, D, np.roll(E, model.order[0], axis=1), dt=model.dt)


def simulate_periodic(model, inputs):
    """The outputs for an input that repeats after len(inputs) steps, from one sparse solve over that horizon."""
    steps = [k % model.period for k in range(len(inputs))]
    E = model.E or [np.eye(step.shape[0]) for step in model.A]
    ahead, here = (sparse.block_diag([sparse.csc_array(side[k]) for k in steps], format="csc") for side in (E, model.A))
    ahead = ahead[:, np.roll(np.arange(ahead.shape[1]), model.order[0])]
    states = splu(sparse.csc_array(ahead - here)).solve(np.concatenate([model.B[k] @ u for k, u in zip(steps, inputs)]))
    states = np.split(states, np.cumsum([model.order[k] for k in steps])[:-1])
    return np.array([model.C[k] @ x + model.D[k] @ u for k, x, u in zip(steps, states, inputs)])
