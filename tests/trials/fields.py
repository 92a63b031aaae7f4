"""Large models from several fields. Each takes a seeded generator, and gives matrices and a usual request."""

import numpy as np
from scipy import sparse


def _picks(size, rows):
    return sparse.eye_array(size, format="csc")[:, list(rows)].toarray()


def _differences(count):
    return sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(count - 1, count))


def _links(*sides):
    """The incidence matrix of a grid."""
    blocks = []
    for axis in range(len(sides)):
        block = sparse.eye_array(1)
        for other, side in enumerate(sides):
            block = sparse.kron(block, _differences(side) if other == axis else sparse.eye_array(side))
        blocks.append(block)
    return sparse.vstack(blocks).tocsc()


def _laplacian(random, low, high, *sides):
    links = _links(*sides)
    return links.T @ sparse.diags_array(random.uniform(low, high, links.shape[0])) @ links


def _kept(matrices):
    return {name: sparse.csc_matrix(each) if sparse.issparse(each) else each for name, each in matrices.items()}


def membrane(random, side=75):
    """A drum skin on a soft bed, with a patch of lossy material: a loss factor that is not uniform."""
    size = side * side
    K = _laplacian(random, 900, 1100, side, side) + 0.4 * sparse.eye_array(size)
    lossy = sparse.diags_array(1.0 * (np.arange(size) < size // 3))
    B = _picks(size, random.choice(size, 2, replace=False))
    matrices = {"M": 1e-4 * sparse.eye_array(size), "K": K + 0.01j * K + 0.2j * lossy, "B": B, "Cp": B.T}
    return _kept(matrices), ["--order", 60, "--band", "1:80Hz"]


def coupled_lines(random, sections=1700):
    """Three coupled RLGC lines between resistors, wanted to 1 GHz."""
    mutual, spread = np.eye(3) + 0.2 * (np.eye(3, k=1) + np.eye(3, k=-1)), random.uniform(0.9, 1.1)
    nodes, links = 3 * (sections + 1), sparse.kron(_differences(sections + 1), np.eye(3))
    L = sparse.kron(sparse.eye_array(sections), 80e-9 / sections * mutual * spread)
    C = sparse.kron(sparse.eye_array(sections + 1), 30e-12 / sections * np.linalg.inv(mutual))
    leaks = np.where((np.arange(nodes) < 3) | (np.arange(nodes) >= nodes - 3), 1 / 75, 1e-8)
    A = sparse.block_array(
        [[-sparse.diags_array(leaks), links.T], [-links, -2 / sections * sparse.eye_array(3 * sections)]]
    )
    B = _picks(A.shape[0], [0, nodes - 2])
    return _kept({"E": sparse.block_diag([C, L]), "A": A, "B": B, "C": B.T}), ["--order", 40, "--band", "0:1GHz"]


def channel_flow(random, sides=(160, 64)):
    """A dye in a channel with a parabolic flow, which reacts and so grows where it lingers."""
    size, speed = sides[0] * sides[1], random.uniform(0.8, 1.2) * np.sin(np.linspace(0.05, 3.09, sides[1]))
    upwind = sparse.eye_array(sides[0], k=-1) - sparse.eye_array(sides[0])
    A = (
        sparse.kron(upwind, sparse.diags_array(4 * speed))
        - _laplacian(random, 1, 1.01, *sides)
        + 0.02 * sparse.eye_array(size)
    )
    B, C = _picks(size, [5 * sides[1] + 20, 9 * sides[1] + 40]), _picks(size, [size - 30, size // 2 + 10]).T
    return _kept({"A": A, "B": B, "C": C}), ["--order", 30, "--band", "0:0.4"]


def battery(random, particles=250, shells=40):
    """Diffusion in spherical particles that share one current. The state of charge is an integrator."""
    radii = np.linspace(0, 1, shells + 1)
    inside = _differences(shells).T @ sparse.diags_array(shells * radii[1:-1] ** 2) @ _differences(shells)
    surface = sparse.csc_array(_picks(shells, [shells - 1]))
    A = sparse.kron(sparse.diags_array(random.uniform(1e-4, 1e-3, particles)), inside)
    A = A + sparse.kron(_laplacian(random, 0.5, 1, particles), surface @ surface.T)
    E = sparse.kron(sparse.eye_array(particles), sparse.diags_array(np.diff(radii**3) / 3))
    B = _picks(particles * shells, [shells - 1])
    return _kept({"E": E, "A": -A, "B": B, "C": B.T}), ["--order", 10]


def sampled_plate(random, side=100):
    """Implicit time steps of heat in a moving strip: a discrete model with an unsymmetric E."""
    size = side * side
    drift = sparse.kron(sparse.eye_array(side) - sparse.eye_array(side, k=-1), sparse.eye_array(side))
    E = sparse.eye_array(size) * 1.002 + _laplacian(random, 2, 4, side, side) + 0.2 * drift
    B, C = _picks(size, random.choice(size, 2)), _picks(size, random.choice(size, 2)).T + 1e-3
    return _kept({"E": E, "A": sparse.eye_array(size), "B": B, "C": C, "Ts": 0.1}), ["--order", 14]


def plate_on_air(random, sides=(90, 55)):
    """A string that closes one side of a room. The coupling makes both M and K unsymmetric."""
    count, cell = sides[0], 0.02
    air, wall = (
        _laplacian(random, 1, 1.001, *sides),
        sparse.csc_array(_picks(sides[0] * sides[1], np.arange(count) * sides[1])),
    )
    string = 4e3 / cell * (_differences(count + 2).T @ _differences(count + 2)).tocsc()[1:-1, 1:-1]
    masses = 0.5 * cell * sparse.eye_array(count), (cell / 340) ** 2 * sparse.eye_array(air.shape[0])
    M = sparse.block_array([[masses[0], None], [1.2 * cell * wall, masses[1]]])
    K = sparse.block_array([[string, -cell * wall.T], [None, air]])
    damping = sparse.block_diag([20 * masses[0] + 1e-5 * string, 15 * masses[1]])
    B, C = _picks(M.shape[0], [count // 3]), _picks(M.shape[0], [count + 1234]).T
    return _kept({"M": M, "damping": damping, "K": K, "B": B, "Cp": C}), ["--order", 50, "--band", "20:200Hz"]


def many_heaters(random, sides=(24, 22, 20)):
    """A block with forty heaters, each with its own sensor, wanted for slow changes."""
    size = int(np.prod(sides))
    B = _picks(size, random.choice(size, 40, replace=False))
    A = -_laplacian(random, 0.5, 2, *sides) - 2e-3 * sparse.eye_array(size)
    return _kept({"A": A, "B": B, "C": B.T}), ["--order", 60, "--band", "0:0.05"]


def islands(random, sides=(70, 70), machines=500, count=3, unstable=1):
    """Power networks of index 1, each with an integrator, and a few machines whose regulators make them unstable."""
    blocks, buses = [], sides[0] * sides[1]
    for _ in range(count):
        at = sparse.csc_array(_picks(buses, random.choice(buses, machines, replace=False)))
        tie, one = sparse.diags_array(random.uniform(2, 6, machines)), sparse.eye_array(machines)
        losses = sparse.diags_array(np.where(np.arange(machines) < unstable, -6.0, random.uniform(8, 20, machines)))
        grid = _laplacian(random, 5, 40, *sides) + at @ tie @ at.T
        A = [
            [None, 314 * one, None, None],
            [-tie, -losses, one, tie @ at.T],
            [None, -20 * one, -one, None],
            [at @ tie, None, None, -grid],
        ]
        inertia = np.concatenate(
            [np.ones(machines), random.uniform(5, 14, machines), random.uniform(3, 8, machines), np.zeros(buses)]
        )
        blocks.append((sparse.block_array(A), sparse.diags_array(inertia)))
    A, E = (sparse.block_diag(side) for side in zip(*blocks))
    B = _picks(A.shape[0], machines + 1 + np.arange(count) * (A.shape[0] // count))
    return _kept({"E": E, "A": A, "B": B, "C": B.T}), ["--order", 70]


def six_networks(random):
    """Six separate power networks in one model, each with its integrator."""
    return islands(random, (37, 37), 250, 6, unstable=0)[0], ["--order", 60]


def aquifer(random, sides=(70, 60, 4)):
    """Groundwater in layers whose permeability spans five decades. Three wells pump, and thirty gauges watch."""
    size, links = int(np.prod(sides)), _links(*sides)
    cells = 10 ** (np.tile([-2, -5.5, -3, -4], size // 4) + 0.4 * random.standard_normal(size))
    flow = links.T @ sparse.diags_array(2 / (abs(links) @ (1 / cells))) @ links
    river = sparse.diags_array(1e-3 * (np.arange(size) < sides[1] * sides[2]))
    E = sparse.diags_array(np.tile([20, 0.1, 0.01, 0.01], size // 4))
    B, C = (_picks(size, 4 * random.choice(size // 4, count, replace=False) + 2) for count in (3, 30))
    return _kept({"E": E, "A": -flow - river, "B": B, "C": C.T}), ["--order", 20]


def eddy_currents(random, side=120):
    """The vector potential of two coils beside an iron core and a copper shield. In the air it has no dynamics."""
    x, y = (each.ravel() for each in np.mgrid[0 : 1 : side * 1j, 0 : 1 : side * 1j])
    iron, links = (abs(x - 0.5) < 0.12) & (abs(y - 0.5) < random.uniform(0.2, 0.3)), _links(side, side)
    conductivity = 2e6 * iron + 5.8e7 * ((abs(x - 0.85) < 0.02) & (abs(y - 0.5) < 0.35))
    reluctivity = 8e5 / (abs(links) @ np.where(iron, 500.0, 0.5))
    wall = sparse.diags_array(8e5 * (np.maximum(abs(x - 0.5), abs(y - 0.5)) > 0.499))
    B = np.column_stack([1.0 * (np.hypot(x - at, y - 0.5) < 0.04) for at in (0.3, 0.7)])
    A, E = (
        -links.T @ sparse.diags_array(reluctivity) @ links - wall,
        sparse.diags_array(conductivity * (0.2 / side) ** 2),
    )
    return _kept({"E": E, "A": A, "B": B, "C": B.T}), ["--order", 10]


def soil(random, sides=(100, 55)):
    """Shear waves in layered ground under a foundation, with dashpots that stand for the ground beyond."""
    size, links = sides[0] * sides[1], _links(*sides)
    across, depth = np.divmod(np.arange(size), sides[1])
    modulus = 1800 * (random.uniform(140, 180) + 60 * (depth // 15)) ** 2
    K = links.T @ sparse.diags_array(abs(links) @ modulus / 2) @ links
    is_edge = (across == 0) | (across == sides[0] - 1) | (depth == sides[1] - 1)
    K = K + sparse.diags_array(0.02 * modulus * is_edge)
    damping = 2e-4 * K + sparse.diags_array(np.sqrt(1800 * modulus) * is_edge)
    B, C = _picks(size, [sides[0] // 3 * sides[1]]), _picks(size, np.array([2, 3, 4]) * sides[0] // 5 * sides[1]).T
    matrices = {"M": 1800 * sparse.eye_array(size), "damping": damping, "K": K, "B": B, "Cv": C}
    return _kept(matrices), ["--order", 24, "--band", "1:12Hz"]


def dendrite(random, size=6000):
    """A branching nerve cell whose membrane has a slow restoring current, so that it resonates."""
    nodes = np.arange(1, size)
    parents = np.where(random.random(size - 1) < 0.02, (random.random(size - 1) * nodes).astype(int), nodes - 1)
    links = sparse.eye_array(size, format="csr")[nodes] - sparse.eye_array(size, format="csr")[parents]
    one, axial = sparse.eye_array(size), links.T @ sparse.diags_array(random.uniform(1e-7, 4e-7, size - 1)) @ links
    A = sparse.block_array(
        [[-axial - 2e-11 * one, -sparse.diags_array(random.uniform(2e-11, 9e-11, size))], [one, -one]]
    )
    E = sparse.diags_array(np.append(np.full(size, 3e-13), random.uniform(0.03, 0.06, size)))
    B, C = _picks(2 * size, random.choice(size, 5, replace=False)), _picks(2 * size, [0]).T
    return _kept({"E": E, "A": A, "B": B, "C": C}), ["--rtol", 1e-3]


FAMILIES = {
    family.__name__: family
    for family in (
        *(membrane, coupled_lines, channel_flow, battery, sampled_plate, plate_on_air, many_heaters, islands),
        *(six_networks, aquifer, eddy_currents, soil, dendrite),
    )
}
