"""Seeded models with known structure."""

import numpy as np
import scipy.linalg as la
from scipy import sparse

from mor_cli import PeriodicSystem, StateSpace


def normal(random, *shape, real=True):
    values = random.standard_normal(shape)
    return values if real else values + 1j * random.standard_normal(shape)


def mixing(random, size, condition=10.0, real=True):
    """A random matrix with the given condition number."""
    left, right = (np.linalg.qr(normal(random, size, size, real=real))[0] for _ in range(2))
    return left * np.geomspace(1, condition, size) @ right


def stable_model(seed, order=8, inputs=2, outputs=2, *, discrete=False, real=True, with_e=False):
    random = np.random.default_rng(seed)
    A = normal(random, order, order, real=real)
    poles = la.eigvals(A)
    A = A * 0.9 / abs(poles).max() if discrete else A - (poles.real.max() + 0.3) * np.eye(order)
    B, C, D = (normal(random, *shape, real=real) for shape in ((order, inputs), (outputs, order), (outputs, inputs)))
    E = mixing(random, order, real=real) if with_e else np.eye(order)
    return StateSpace(E @ A, E @ B, C, D, E, dt=0.1 * discrete)


def transformed(model, left, right):
    E = np.eye(model.order) if model.E is None else model.E
    return StateSpace(left @ model.A @ right, left @ model.B, model.C @ right, model.D, left @ E @ right, dt=model.dt)


def extended(model, seed, *, poles=None, chains=()):
    """The model plus a block with state matrix `poles` and nilpotent chains of the given lengths, all mixed."""
    random = np.random.default_rng(seed)
    poles = np.zeros((0, 0)) if poles is None else np.asarray(poles)
    A = la.block_diag(model.A, poles, np.eye(sum(chains)))
    E = la.block_diag(np.eye(model.order + len(poles)), *(np.eye(length, k=1) for length in chains))
    B = np.vstack([model.B, normal(random, len(A) - model.order, model.inputs)])
    C = np.hstack([model.C, normal(random, model.outputs, len(A) - model.order)])
    right = mixing(random, len(A))
    if not chains:
        return StateSpace(la.solve(right, A @ right), la.solve(right, B), C @ right, model.D, dt=model.dt)
    return transformed(StateSpace(A, B, C, model.D, E, dt=model.dt), mixing(random, len(A)), right)


def canonical_periodic(seed, causal, *, radius=0.8, real=True, inputs=2, outputs=2):
    """A causal periodic model with the given dimensions and ‖A_k‖ = radius."""
    random = np.random.default_rng(seed)
    A = [normal(random, ahead, here, real=real) for here, ahead in zip(causal, np.roll(causal, -1))]
    A = [radius * step / la.norm(step, 2) if step.size else step for step in A]
    B = [normal(random, len(step), inputs, real=real) for step in A]
    C = [normal(random, outputs, step.shape[1], real=real) for step in A]
    return PeriodicSystem(A, B, C, [normal(random, outputs, inputs) for _ in A])


def scrambled_periodic(model, seed, noncausal=None, growth=()):
    """The causal model plus modes that grow by the given factors each step and a nilpotent part, all mixed."""
    random, period = np.random.default_rng(seed), model.period
    noncausal = noncausal or [0] * period
    states = [mixing(random, order + len(growth) + extra, 5) for order, extra in zip(model.order, noncausal)]
    matrices = {name: [] for name in "ABCE"}
    for k in range(period):
        ahead, extra = (k + 1) % period, len(growth) + noncausal[k]
        N = np.triu(normal(random, noncausal[k], noncausal[ahead]), 1)
        rows = mixing(random, len(model.A[k]) + extra, 5)
        matrices["E"].append(rows @ la.block_diag(np.eye(len(model.A[k]) + len(growth)), N) @ states[ahead])
        matrices["A"].append(rows @ la.block_diag(model.A[k], np.diag(growth), np.eye(noncausal[k])) @ states[k])
        matrices["B"].append(rows @ np.vstack([model.B[k], normal(random, extra, model.inputs)]))
        matrices["C"].append(np.hstack([model.C[k], normal(random, model.outputs, extra)]) @ states[k])
    return PeriodicSystem(D=model.D, **matrices)


def second_difference(size):
    return (size + 1) ** 2 * sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(size, size))


def sparse_model(side=14, *, discrete=False, real=True, with_e=False, velocity=15.0):
    """Convection-diffusion on a square grid, with 2 inputs and 3 outputs."""
    random, size = np.random.default_rng(side), side**2
    line = second_difference(side) + velocity * (side + 1) / 2 * sparse.diags_array(
        [1.0, -1.0], offsets=[-1, 1], shape=(side, side)
    )
    A = sparse.kronsum(line, second_difference(side))
    A = A if real else A + 30j * sparse.eye_array(size)
    E = (
        sparse.diags_array([0.1, 1.0, 0.2], offsets=[-1, 0, 1], shape=(size, size))
        if with_e
        else sparse.eye_array(size)
    )
    B, C = normal(random, size, 2, real=real), normal(random, 3, size)
    if discrete and with_e:
        return StateSpace(E + 0.002 * A, B, C, E=E - 0.002 * A, dt=0.004)
    return StateSpace(E + 5e-4 * A, B, C, dt=5e-4) if discrete else StateSpace(A, B, C, E=E)


def constrained_model(index, side=12, *, discrete=False):
    """`sparse_model` with 20 algebraic states of index 1 or 2, which the inputs and outputs also touch."""
    base, random = sparse_model(side, discrete=discrete), np.random.default_rng(index)
    size = base.order
    gradient = sparse.eye_array(size, 20, k=-5) - sparse.eye_array(size, 20, k=-40)
    corner = -sparse.eye_array(20) * (100 if discrete else 1) if index == 1 else None
    A = sparse.block_array([[base.A, gradient], [-gradient.T, corner]])
    E = sparse.block_diag([sparse.eye_array(size), sparse.csc_array((20, 20))])
    B, C = np.vstack([base.B, normal(random, 20, 2)]), np.hstack([base.C, normal(random, 3, 20)])
    return StateSpace(A, B, C, E=E, dt=base.dt)


def stokes(cells):
    """Stokes flow on a staggered grid, with one pressure fixed."""
    step, same = (
        sparse.eye_array(cells, cells - 1) - sparse.eye_array(cells, cells - 1, k=-1),
        sparse.eye_array(cells),
    )
    narrow, wide = second_difference(cells - 1), second_difference(cells)
    viscosity = sparse.block_diag([sparse.kronsum(narrow, wide), sparse.kronsum(wide, narrow)])
    divergence = cells * sparse.hstack([sparse.kron(same, step), sparse.kron(step, same)]).tocsr()[1:]
    pressures, velocities = divergence.shape
    A, random = sparse.block_array([[viscosity, divergence.T], [divergence, None]]), np.random.default_rng(0)
    E = sparse.diags_array(np.append(np.ones(velocities), np.zeros(pressures)))
    return StateSpace(A, E @ normal(random, A.shape[0], 2), normal(random, 2, A.shape[0]), E=E)


def oscillators(count, damping=0.01):
    """Lightly damped modes in block-diagonal form."""
    random = np.random.default_rng(count)
    blocks = [speed * np.array([[-damping, 1], [-1, -damping]]) for speed in np.linspace(1, 100, count)]
    return StateSpace(sparse.block_diag(blocks), normal(random, 2 * count, 1), normal(random, 1, 2 * count))


LINEARIZATION = """
Linearized model: Predictions were generated using OpenFAST

   Number of continuous states:         2
   Number of inputs:                    1
   Number of outputs:                   2

Order of inputs:
     Column   Operating Point   Rotating Frame? Derivative Order Description
   ---------- ---------------   --------------- ---------------- -----------
          1    0.00000000E+00          T               0         ED Blade 1 pitch command, rad

Order of outputs:
        Row   Operating Point   Rotating Frame? Derivative Order Description
   ---------- ---------------   --------------- ---------------- -----------
          1    0.00000000E+00          F               0         ED RotSpeed, (rpm)
          2    1.0E+00, 0.0E+00, 0.0E+00  F            0         ED Hub orientation, rad

A: 2 x 2
    0.00000000E+00  1.00000000E+00
   -4.00000000E+00 -0.10000000-100
B: 2 x 1
    0.00000000E+00
    2.00000000E+00
C: 2 x 2
    1.00000000E+00  0.00000000E+00
    0.00000000E+00  3.00000000E+00
D: 2 x 1
    0.00000000E+00
    5.00000000E-01
"""
