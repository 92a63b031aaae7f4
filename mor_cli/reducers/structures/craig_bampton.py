"""Craig and Bampton's component mode synthesis."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, adjoint, dense
from mor_cli.linalg.normal_modes import normal_modes
from mor_cli.models.mechanical import Mechanical
from mor_cli.runtime.errors import ReductionError


class Component(NamedTuple):
    """A unit displacement of each boundary degree of freedom, and the modes with the boundary held, slowest first."""

    constraint_modes: Array
    interior_modes: Array
    interior_speeds: Array
    # Of the interior modes, so many are rigid-body motions that the boundary does not restrain.
    unrestrained: int


def component_modes(structure: Mechanical, boundary: Array) -> Component:
    """The constraint modes and the fixed-boundary modes, where the boundary displacements are `boundary` @ q. O(n³).

    The interior is the null space of that matrix, with the basis N. A constraint mode is the shape of least strain
    energy with one unit displacement: U − N (Nᴴ K N)⁻¹ Nᴴ K U, for any U with `boundary` @ U = I. Together they hold
    the static response to every boundary load. The inverse is applied through the interior's flexible modes, so a
    rigid-body motion of the interior does no harm.
    """
    if not structure.has_normal_modes:
        raise ReductionError("craig-bampton needs symmetric M and K; use --method modal or bt")
    M, K = dense(structure.M), dense(structure.stiffness)
    # Eliminating the best-placed coordinates keeps the others as they are, and with them the grading of K.
    pivots = la.qr(boundary, mode="r", pivoting=True)[1]
    tied, free = pivots[: len(boundary)], np.sort(pivots[len(boundary) :])
    unit = np.zeros((len(M), len(boundary)), boundary.dtype)
    interior = np.eye(len(M), dtype=boundary.dtype)[:, free]
    unit[tied] = np.linalg.inv(boundary[:, tied])
    interior[tied] = -unit[tied] @ boundary[:, free]
    inner_mass, inner_stiffness = (adjoint(interior) @ matrix @ interior for matrix in (M, K))
    if not inner_mass.any():  # all mass is on the boundary, so the interior has no modes
        relaxed = np.linalg.solve(inner_stiffness, adjoint(interior) @ K @ unit)
        return Component(unit - interior @ relaxed, interior[:, :0], np.zeros(0), 0)
    modes = normal_modes(inner_mass, inner_stiffness)
    shapes, squares = modes.shapes[:, ~modes.is_rigid], modes.squares[~modes.is_rigid]
    for _ in range(2):  # once more for what rounding left
        loads = adjoint(interior) @ (K @ unit)
        unit = unit - interior @ (shapes @ (adjoint(shapes) @ loads / squares[:, None]) + modes.flexibility(loads))
    return Component(unit, interior @ modes.shapes, np.sqrt(np.abs(modes.squares)), int(modes.is_rigid.sum()))
