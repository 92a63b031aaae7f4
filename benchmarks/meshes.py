"""Finite-element models for the benchmarks, as dictionaries of the matrices that go into a .mat file."""

import numpy as np
from scipy import sparse

from mor_cli.models.mechanical import mechanical_form
from mor_cli.models.samples.solid import steel_bar


def bar(cells, clamped=True):
    structure = mechanical_form(steel_bar(cells, clamped))
    return {name: getattr(structure, name) for name in ("M", "damping", "K", "B", "Cp")}


def heated_block(cells, cooled=True):
    """A steel block in linear tetrahedra, with two heaters and three sensors; cooled from below, or insulated."""
    from skfem import Basis, ElementTetP1, MeshTet
    from skfem.models.poisson import laplace, mass

    lengths = np.array([0.1, 0.08, 0.06])
    mesh = MeshTet.init_tensor(*np.outer(lengths, np.linspace(0, 1, cells + 1)))
    basis = Basis(mesh, ElementTetP1())
    capacity, conduction = 3.6e6 * mass.assemble(basis), 50 * laplace.assemble(basis)
    if cooled:
        conduction += 500 * mass.assemble(basis.boundary(lambda point: point[2] < 1e-9))
    centres = np.array([(0.2, 0.3, 0.9), (0.7, 0.7, 0.9), (0.5, 0.5, 0.5), (0.9, 0.1, 0.2)])
    balls = 1.0 * (np.linalg.norm((mesh.p.T / lengths)[:, None] - centres, axis=2) ** 2 < 0.03)
    heaters, sensors = capacity @ balls[:, :2], balls[:, [0, 2, 3]]
    return {"E": capacity, "A": -conduction, "B": heaters / heaters.sum(axis=0), "C": (sensors / sensors.sum(axis=0)).T}


def shifted(matrices, shift):
    """The same model with every pole moved left by `shift`."""
    E = matrices.get("E", sparse.eye_array(matrices["A"].shape[0]))
    return {name: value for name, value in matrices.items() if name[0] != "_"} | {"A": matrices["A"] - shift * E}


def brick_deck(element, cells, is_held):
    """A CalculiX deck that stores the matrices of an aluminium bar of twenty-node bricks, and its far corner's node."""
    corners = [(0, 0, 0), (2, 0, 0), (2, 2, 0), (0, 2, 0), (0, 0, 2), (2, 0, 2), (2, 2, 2), (0, 2, 2)]
    edges = [(k, (k + 1) % 4) for k in range(4)] + [(4 + k, 4 + (k + 1) % 4) for k in range(4)]
    edges += [(k, k + 4) for k in range(4)]
    offsets = np.vstack([corners, [np.add(corners[a], corners[b]) // 2 for a, b in edges]])
    numbers, cards = {}, [f"*ELEMENT,TYPE={element},ELSET=ALL"]
    for count, cell in enumerate(np.ndindex(cells), 1):
        nodes = [str(numbers.setdefault(tuple(place), len(numbers) + 1)) for place in 2 * np.array(cell) + offsets]
        cards.append(f"{count},{','.join(nodes[:10])},\n{','.join(nodes[10:])}")
    steps = np.array([0.4, 0.04, 0.03]) / cells / 2
    cards[:0] = ["*NODE", *(f"{n},{','.join(f'{x:.6g}' for x in steps * at)}" for at, n in numbers.items())]
    if is_held:
        cards += ["*BOUNDARY", *(f"{node},1,3" for place, node in numbers.items() if not place[0])]
    cards += ["*MATERIAL,NAME=M", "*ELASTIC", "7e10,0.33", "*DENSITY", "2700", "*SOLID SECTION,ELSET=ALL,MATERIAL=M"]
    cards += ["*STEP", "*FREQUENCY,SOLVER=MATRIXSTORAGE", "12", "*END STEP\n"]
    return "\n".join(cards), numbers[tuple(2 * np.array(cells))]
