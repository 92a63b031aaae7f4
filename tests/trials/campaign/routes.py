"""Models for the routes that a small model does not take by itself, each with a request that forces one.

A family returns the model, the request, and the model's transfer function if that has a closed form.
"""

import tempfile
from pathlib import Path

import numpy as np
import scipy.io
import scipy.linalg as la
from scipy import sparse

import mor_cli
from mor_cli import MeasuredResponse, StateSpace
from mor_cli.models.base import with_labels
from mor_cli.models.ports import Ports
from tests.trials.campaign.judge import ModalSum, Rational


def _loaded(matrices, **options):
    with tempfile.TemporaryDirectory() as folder:
        scipy.io.savemat(Path(folder, "model.mat"), matrices)
        return mor_cli.load(Path(folder, "model.mat"), **options)


def _pick(random, *choices):
    return choices[random.integers(len(choices))]


def _network(random, size, is_held):
    """The Laplacian of a chain with a few further links."""
    links = [(k, k + 1) for k in range(size - 1)] + [random.choice(size, 2, replace=False) for _ in range(size // 4)]
    strains = np.array([np.eye(size)[i] - np.eye(size)[j] for i, j in links] + [np.eye(size)[0]] * is_held)
    return strains.T @ np.diag(10 ** random.uniform(0, 1, len(strains))) @ strains


def _ports(random, size):
    B = np.arange(size)[:, None] == random.choice(size, random.integers(1, 3), replace=False)
    C = np.arange(size)[:, None] == random.choice(size, random.integers(1, 3), replace=False)
    return 1.0 * B, 1.0 * _pick(random, B, C).T


def _band(random, frequencies):
    """It ends between two of the lower modes."""
    count = int(random.integers(1, max(2, min(8, len(frequencies) // 2))))
    top = float(np.mean(frequencies[count - 1 : count + 1]))
    return count, (_pick(random, 0.0, 0.0, float(frequencies[0]) / 3), top)


def _first_order_request(random, corners, order):
    goal = _pick(random, {}, {}, {"band": _band(random, corners)[1]})
    method = _pick(random, "bt", "bspa") if goal else _pick(random, "bt", "bt", "bspa", "hankel", "modal", "h2")
    by_bound = not goal and method in ("bt", "bspa", "hankel") and random.random() < 0.4
    return goal | {"method": method} | ({"rtol": 10 ** random.uniform(-5, -2)} if by_bound else {"order": order})


def sparse_diffusion(random):
    """A thermal network in any units: cooled, insulated, or with a node that heats itself."""
    size, state = random.integers(12, 25), _pick(random, "cooled", "cooled", "insulated", "runaway")
    K, masses = _network(random, size, state != "insulated"), 10 ** random.uniform(-1, 1, size)
    K[-1, -1] -= (state == "runaway") * K[-1, -1] * random.uniform(1, 3)
    K, masses = K * 10 ** random.uniform(-6, 6), masses * 10 ** random.uniform(-6, 6)
    corners = np.sort(np.abs(la.eigvalsh(K, np.diag(masses))))[1:]
    model = StateSpace(-K, *_ports(random, size), E=np.diag(masses))
    return model, _first_order_request(random, corners, int(random.integers(3, 8))) | {"solver": "sparse"}, None


def sparse_flow(random):
    """Upwind convection with diffusion, continuous or sampled."""
    size, speed = random.integers(12, 25), 10 ** random.uniform(-5, 5)
    A = speed * (10 ** random.uniform(-1, 1.3) * (np.eye(size, k=-1) - np.eye(size)) - _network(random, size, True))
    request = _first_order_request(random, np.sort(np.abs(la.eigvals(A))), int(random.integers(2, 7)))
    step = _pick(random, 0.0, 0.0, 0.02 / speed)
    model = StateSpace(np.linalg.inv(np.eye(size) - step * A) if step else A, *_ports(random, size), dt=step)
    return model, request | {"solver": "sparse"}, None


def _structure(random, is_held, damping):
    """A network of springs and masses, with K rounded as a text export rounds it."""
    size, digits = random.integers(7, 13), _pick(random, 17, 15, 12)
    K = _network(random, size, is_held) * 10 ** random.uniform(-2, 10)
    K = np.array([[float(f"{entry:.{digits - 1}e}") for entry in row] for row in K])
    M = np.diag(10 ** random.uniform(-0.5, 0.5, size)) * 10 ** random.uniform(-6, 3)
    frequencies = np.sqrt(la.eigvalsh(K, M)[not is_held :])
    (B, C), ratio, options = _ports(random, size), 10 ** random.uniform(-3, -1.3), {}
    matrices = {"K": K, "M": M, "B": B, _pick(random, "Cp", "Cp", "Cv"): C}
    if damping in ("rayleigh", "dashpots"):
        dashpots = (damping == "dashpots") * _network(random, size, is_held) * M[0, 0] * ratio * frequencies[0] / 10
        matrices["damping"] = ratio / frequencies[1] * K + dashpots
    elif damping:
        options[damping] = ratio
    return _loaded(matrices, **options), frequencies


def _structure_request(random, frequencies, fixed, why_no_gramians):
    count, band = _band(random, frequencies)
    goal = {"band": band} if why_no_gramians or random.random() < 0.5 else {}
    request = _pick(
        random,
        {"order": fixed + 2 * count + 2},
        {"order": fixed + 2 * count + 2, "second_order": True},
        {"method": "modal", "second_order": random.random() < 0.5} | ({} if goal else {"order": fixed + 2 * count}),
        {"method": "craig-bampton"} | ({} if goal else {"order": 10}),
    )
    return request | goal | {"solver": _pick(random, "dense", "sparse")}


def held_structure(random):
    model, frequencies = _structure(random, True, _pick(random, "rayleigh", "dashpots", "modal_damping"))
    return model, _structure_request(random, frequencies, 0, False), None


def free_body(random):
    model, frequencies = _structure(random, False, _pick(random, "rayleigh", "dashpots", "modal_damping"))
    return model, _structure_request(random, frequencies, 2, False), None


def structure_without_gramians(random):
    is_held = random.random() < 0.7
    model, frequencies = _structure(random, is_held, _pick(random, None, None, "loss_factor"))
    return model, _structure_request(random, frequencies, 2 * (not is_held), True), None


def singular_mass(random):
    """Masses that sit between two nodes, so that M is singular although none of its rows is zero."""
    pairs = int(random.integers(5, 8))
    shares = np.kron(np.eye(pairs), np.ones((1, 2))) * random.integers(1, 4, 2 * pairs)
    M = shares.T @ shares * 2.0 ** random.integers(-20, 10)
    K = _network(random, 2 * pairs, True) * 10 ** random.uniform(-2, 10)
    frequencies = np.sort(la.eigvalsh(M, K)[pairs:] ** -0.5)
    (B, C), ratio = _ports(random, 2 * pairs), 10 ** random.uniform(-2.5, -1.3)
    damping = _pick(random, ratio / frequencies[1] * K, 2.0 ** np.round(np.log2(ratio * frequencies[0])) * M)
    damping = damping + _pick(random, 0, ratio * frequencies[0] * M[0, 0]) * B @ B.T
    model = _loaded({"K": K, "M": M, "damping": damping, "B": B, "Cp": C})
    goal = _pick(random, {}, {"band": _band(random, frequencies)[1]})
    return model, goal | {"order": 2 * int(random.integers(1, 4)), "solver": "sparse"}, None


def coupled_fields(random):
    """A structure that drives a fluid: M and K are unsymmetric, and the two fields have unrelated units."""
    solid, fluid = random.integers(4, 8, 2)
    wall = 0.3 * np.eye(solid, fluid) * 10 ** random.uniform(-0.5, 0.5)
    Ks, Kf, unit = _network(random, solid, True), _network(random, fluid, True), 10 ** random.uniform(-4, 4)
    M = np.block([[np.eye(solid), 0 * wall], [unit * wall.T, np.eye(fluid)]])
    K = np.block([[Ks, -wall / unit], [0 * wall.T, Kf]])
    frequencies = np.sort(np.sqrt(la.eigvals(K, M).real))
    damping = np.diag(10 ** random.uniform(-2, -1, len(M))) * frequencies[0]
    B, C = _ports(random, len(M))
    count, band = _band(random, frequencies)
    model = _loaded({"K": K, "M": M, "damping": damping, "B": B, "Cp": C})
    return model, _pick(random, {}, {"band": band}) | {"order": 2 * count + 2, "solver": "sparse"}, None


def separate_networks(random):
    """Rings that each keep their contents, behind algebraic states; one of them may feed an unstable pair."""
    count, speed = int(random.integers(2, 7)), 2.0 ** random.integers(-12, 12)
    rings = [np.roll(np.eye(size), 1, axis=0) - np.eye(size) for size in random.integers(3, 6, count)]
    blocks = [int(random.integers(2, 9)) * ring + ring.T for ring in rings]
    growth = _pick(random, -0.25, 0.25)
    A = speed * la.block_diag(*blocks, [[growth, 3], [-3, growth]])
    (B, C), size = random.standard_normal((2, len(A), int(random.integers(1, 3)))), len(A)
    truth = Rational(A, B, C.T, np.zeros((C.shape[1], B.shape[1])))
    A, E = np.block([[np.zeros((size, size)), np.eye(size)], [A, -np.eye(size)]]), np.diag(np.repeat([1.0, 0.0], size))
    A, E = (
        sparse.block_diag([each, sparse.eye_array(60) * factor], format="csc") for each, factor in ((A, -1), (E, 0))
    )
    # The idle algebraic states make the model large enough to be held sparse.
    model = StateSpace(A, np.pad(B, ((0, size + 60), (0, 0))), np.pad(C, ((0, size + 60), (0, 0))).T, E=E)
    return model, {"order": count + 2 + int(random.integers(1, 5)), "solver": "sparse"}, truth


def _ladder(random, nodes):
    """The impedance of a lossy line, at one end or both."""
    branches, unit = np.diff(np.eye(nodes), axis=0), 10 ** random.uniform(-10, 0)
    losses = 10 ** random.uniform(-2.5, -0.5, 2 * nodes - 1)
    A = np.block([[np.zeros((nodes, nodes)), branches.T], [-branches, np.zeros((nodes - 1,) * 2)]]) - np.diag(losses)
    ports, E = (
        np.eye(len(A))[:, [0, nodes - 1][: random.integers(1, 3)]],
        np.diag(unit * random.uniform(0.5, 2, len(A))),
    )
    return StateSpace(A, ports, ports.T, E=E), 1 / unit


def passive_circuit(random):
    model, speed = _ladder(random, random.integers(5, 11))
    options = _pick(random, {}, {"method": "bspa"}, {"method": "hankel"}, {"band": (0, speed)}, {"solver": "sparse"})
    model = with_labels(model, ports=Ports(("impedance",) * model.inputs, is_passive=True))
    return model, options | {"order": int(random.integers(2, 8)), "passive": True}, None


def measurement(random):
    """Impedances or scattering parameters of a line, with or without noise."""
    model, speed = _ladder(random, random.integers(3, 6))
    frequencies = speed * _pick(random, np.geomspace(0.01, 5, 120), np.linspace(0, 3, 150))
    values = model.C @ np.linalg.solve(1j * frequencies[:, None, None] * model.E - model.A, model.B + 0j)
    kind, unit = _pick(random, "impedance", "scattering", None), np.eye(model.inputs)
    values = (
        (values - unit) @ np.linalg.inv(values + unit) if kind == "scattering" else values * 10 ** random.uniform(-3, 3)
    )
    noise = random.standard_normal((*values.shape, 2)) @ [1, 1j] * (frequencies > 0)[:, None, None]
    values = values + _pick(random, 0, 1e-4, 1e-3) * np.abs(values).max() * noise
    request = {"order": int(random.integers(2, 10))} | _pick(random, {}, {}, {"band": (0, 1.5 * speed)})
    return MeasuredResponse(frequencies, values, kind=kind), request, None


def _grid(random, nodes, is_held):
    """The Laplacian of a rectangular grid, its ports, its eigenvalues, and the residue of each mode.

    Its entries are exact in doubles, so that the closed form is that of the stored matrix.
    """
    rows = int(random.integers(20, 45))
    sides, matrices, values, shapes = (rows, nodes // rows), [], [], []
    for side, stiffness in zip(sides, (1, random.integers(33, 128) / 64)):
        line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side)).tolil()
        line[0, 0] = line[-1, -1] = 1 + is_held
        angles, places = np.pi * (np.arange(side) + is_held) / (side + is_held), np.arange(side)[:, None]
        waves = np.sin(angles * (places + 1)) if is_held else np.cos(angles * (places + 0.5))
        matrices.append(stiffness * line)
        values.append(stiffness * 4 * np.sin(angles / 2) ** 2)
        shapes.append(waves / np.linalg.norm(waves, axis=0))
    B, C = _ports(random, sides[0] * sides[1])

    def modal(ports):
        return np.einsum("ia,ijk,jb->abk", shapes[0], ports.reshape(*sides, -1), shapes[1], optimize=True).reshape(
            len(B), -1
        )

    K = sparse.csc_array(sparse.kronsum(matrices[1], matrices[0]))
    return K, B, C, np.add.outer(*values).ravel(), modal(C.T)[:, :, None] * modal(B)[:, None, :]


def large_plate(random):
    """Heat in a plate of a few thousand nodes: cooled, insulated, or with a reaction that makes it unstable."""
    state, speed = _pick(random, "cooled", "insulated", "reacting"), 2.0 ** random.integers(-13, 27)
    K, B, C, values, residues = _grid(random, random.integers(1200, 3500), state != "insulated")
    source = (state == "reacting") * np.sort(values)[:2].mean()
    poles = speed * (source - values)
    model = StateSpace(speed * (source * sparse.eye_array(len(B)) - K), B, C)
    request = _first_order_request(random, np.sort(np.abs(poles))[1:], int(random.integers(3, 9)))
    return model, request, ModalSum(residues, np.array([np.ones(len(B)), -poles]), poles)


def large_membrane(random):
    """A membrane of one or two thousand degrees of freedom, in a band: with Rayleigh or modal damping, or with none."""
    speed, ratio, law = 10 ** random.uniform(-1, 5), 10 ** random.uniform(-2.3, -1.3), random.integers(3)
    K, B, C, values, residues = _grid(random, random.integers(700, 1500), True)
    frequencies, beta = speed * np.sqrt(values), ratio / speed / np.sqrt(values.min())
    options, widths = [
        ({"rayleigh": (0, beta)}, beta * frequencies**2),
        ({"modal_damping": ratio}, 2 * ratio * frequencies),
        ({}, 0 * values),
    ][law]
    model = _loaded({"K": speed**2 * K, "M": sparse.eye_array(len(B), format="csc"), "B": B, "Cp": C}, **options)
    poles = -widths / 2 + np.sqrt(widths**2 / 4 - frequencies**2 + 0j)
    request = _structure_request(random, np.sort(frequencies), 0, True) | {"solver": "auto"}
    return model, request, ModalSum(residues, np.array([np.ones(len(B)), widths, frequencies**2]), poles)


ROUTES = {
    family.__name__.replace("_", " "): family
    for family in (
        sparse_diffusion,
        sparse_flow,
        held_structure,
        free_body,
        structure_without_gramians,
        passive_circuit,
        measurement,
        large_plate,
        large_membrane,
        singular_mass,
        coupled_fields,
        separate_networks,
    )
}
