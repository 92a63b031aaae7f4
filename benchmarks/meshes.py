"""Finite-element models for the benchmarks, as dictionaries of the matrices that go into a .mat file."""

import numpy as np
from scipy import sparse

from mor_cli.models.mechanical import mechanical_form
from mor_cli.samples.solid import steel_bar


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
