"""A three-dimensional finite-element structure."""

import itertools

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, Matrix
from mor_cli.models.mechanical import Mechanical
from mor_cli.models.systems import StateSpace

# Steel, in Pa and kg/m³.
_YOUNG = 2.1e11
_POISSON = 0.3
_DENSITY = 7850.0


def steel_bar(cells: tuple[int, int, int], clamped: bool = True) -> StateSpace:
    """A steel bar of 1 × 0.12 × 0.05 m in eight-node bricks, with Rayleigh damping; clamped at one end, or free.

    The inputs are two point forces in N, and the outputs two displacements in m.
    """
    lengths = np.array([1.0, 0.12, 0.05])
    counts = np.array(cells)
    lines = [_line_integrals(count, length) for count, length in zip(cells, lengths)]

    def integral(left: int | None, right: int | None) -> Matrix:
        """∫ ∂N/∂x_left · ∂N/∂x_right over the mesh, which is a Kronecker product of integrals along the axes."""
        x, y, z = (line[axis == left, axis == right] for axis, line in enumerate(lines))
        return sparse.kron(x, sparse.kron(y, z), format="csr")

    shear = _YOUNG / (2 * (1 + _POISSON))
    lame = 2 * shear * _POISSON / (1 - 2 * _POISSON)
    K = shear * sparse.kron(integral(0, 0) + integral(1, 1) + integral(2, 2), np.eye(3), format="csr")
    for i, j in itertools.product(range(3), repeat=2):
        direction = sparse.coo_array(([1.0], ([i], [j])), shape=(3, 3))
        K = K + sparse.kron(lame * integral(i, j) + shear * integral(j, i), direction, format="csr")
    M = _DENSITY * sparse.kron(integral(None, None), sparse.eye_array(3), format="csr")

    def ports(*places: tuple[int, tuple[float, float, float]]) -> Array:
        """A unit column for each axis and point, which is given in fractions of the bar's sides."""
        matrix = np.zeros((3 * int(np.prod(counts + 1)), len(places)))
        for column, (axis, point) in enumerate(places):
            node = np.ravel_multi_index(tuple(np.ceil(counts * point - 0.5).astype(int)), counts + 1)
            matrix[3 * node + axis, column] = 1
        return matrix

    on_end_face = 3 * (cells[1] + 1) * (cells[2] + 1)
    free = slice(on_end_face if clamped else 0, None)
    M, K = M[free, free], K[free, free]
    K.eliminate_zeros()
    B, C = ports((2, (1, 1, 1)), (1, (0.6, 0, 1)))[free], ports((2, (1, 0, 0)), (1, (0.8, 1, 0.5)))[free].T
    structure = Mechanical(M, 2.0 * M + 2e-6 * K, K, B, C, 0 * C, np.zeros((2, 2)))
    return StateSpace(*structure.first_order(), input_names=["tip force", "side force"], output_names=["tip", "side"])


def bar(size: int) -> StateSpace:
    """The clamped bar with about `size` states, on a mesh of well-shaped bricks."""
    # A node has six states, and such a mesh has about 20 × 2 × 1 cells for each cell across the thinnest side.
    across = max(1, round((size / 6 / 40) ** (1 / 3)))
    return steel_bar((max(1, round(size / 6 / ((2 * across + 1) * (across + 1)))), 2 * across, across))


def _line_integrals(cells: int, length: float) -> dict[tuple[bool, bool], Matrix]:
    """∫ N_i N_j along a line of linear elements, by whether each factor is differentiated."""
    step = length / cells
    first, second = sparse.eye_array(cells, cells + 1), sparse.eye_array(cells, cells + 1, k=1)
    mean, slope = (first + second) / 2, (second - first) / step
    return {
        (False, False): step * mean.T @ mean + step**3 / 12 * slope.T @ slope,
        (True, False): step * slope.T @ mean,
        (False, True): step * mean.T @ slope,
        (True, True): step * slope.T @ slope,
    }
