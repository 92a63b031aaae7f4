"""The Ritz modes of a projected symmetric model, and its first-order form where some of them have no mass."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, adjoint, block_diagonal, norm_estimate
from mor_cli.models.mechanical import Mechanical
from mor_cli.models.realization import Realization
from mor_cli.tolerances import MASSLESS, NEGATIVE_MASS

# Modes below this share of the largest stiffness would lose five digits.
_SLOW_SHARE = 1e-5


class RitzModes(NamedTuple):
    """Slowest first. The modes have unit mass. After them come the directions that have none, with unit stiffness:
    first those that have damping, and then `static` ones.
    """

    shapes: Array
    stiffnesses: Array
    masses: Array
    static: int = 0


def ritz_modes(stiffness: Array, mass: Array, damping: Array | None, speed: float) -> RitzModes | None:
    """The solutions of K x = ω² M x, from the definite pencil M x = μ (K + σM) x. O(k³).

    That pencil is as well conditioned for a singular M as for any. A pole counts as infinite if it is as fast as those
    of a mass that is only rounding; `speed` is that of the mesh. The result is None if the pencil is not definite, or
    if a model of first order, which has no `damping`, has infinite poles.
    """
    scale = norm_estimate(mass) or 1.0
    if np.allclose(mass, np.eye(len(mass)), rtol=0, atol=MASSLESS):
        stiffnesses, shapes = la.eigh(stiffness, driver="evd", check_finite=False)
        masses = np.ones(len(mass))
    else:
        shift = 2 * norm_estimate(stiffness) / scale or 1.0
        try:
            masses, shapes = la.eigh(mass, stiffness + shift * mass, check_finite=False)
        except la.LinAlgError:
            return None
        stiffnesses = 1 - shift * masses
    horizon = speed / np.sqrt(MASSLESS)
    losses = 0 * masses if damping is None else (shapes.conj() * (damping @ shapes)).sum(axis=0).real
    has_mass = masses * horizon**2 > np.maximum(np.abs(stiffnesses), losses * horizon)
    if masses[0] < -NEGATIVE_MASS * masses[-1] or not has_mass.any():
        return None
    if damping is None and masses[0] <= 0:
        return None
    heavy = np.arange(len(masses)) if damping is None else np.flatnonzero(has_mass)
    heavy = heavy[np.argsort(np.abs(stiffnesses[heavy]) / masses[heavy], kind="stable")]
    modes = RitzModes(
        shapes[:, heavy] / np.sqrt(masses[heavy]), stiffnesses[heavy] / masses[heavy], np.ones(len(heavy))
    )
    # Each ω² is known to a rounding of the largest. The slow modes get their own digits from a problem of their own.
    slow = slice(np.count_nonzero(np.abs(modes.stiffnesses) < _SLOW_SHARE * norm_estimate(stiffness) / scale))
    squares, mixtures = np.linalg.eigh(adjoint(modes.shapes[:, slow]) @ (stiffness @ modes.shapes[:, slow]))
    order = np.argsort(np.abs(squares), kind="stable")
    modes.stiffnesses[slow], modes.shapes[:, slow] = squares[order], modes.shapes[:, slow] @ mixtures[:, order]
    if len(heavy) == len(masses):
        return modes
    light = shapes[:, ~has_mass] / np.sqrt(stiffnesses[~has_mass])
    lags, mixtures = np.linalg.eigh(adjoint(light) @ ((damping + adjoint(damping)) / 2) @ light)
    return RitzModes(
        np.hstack([modes.shapes, light @ mixtures[:, ::-1]]),
        np.append(modes.stiffnesses, np.ones(len(lags))),
        np.append(modes.masses, np.zeros(len(lags))),
        static=int(np.count_nonzero(lags * horizon < 1)),
    )


def without_massless(structure: Mechanical, static: int) -> tuple[Realization, Array, Array]:
    """The ordinary state-space form of a structure in the coordinates of `RitzModes`, whose outputs are displacements.

    The `static` directions are condensed, and the other massless ones keep a position and no velocity. Also returns
    the left and the right map from its states to all positions and velocities.
    """
    K, size = structure.K, structure.size
    heavy = int(np.count_nonzero(structure.M.diagonal()))
    moving, still = slice(size - static), slice(size - static, size)
    count = size - static
    flexibility = np.linalg.inv(K[still, still])
    right = np.vstack([np.eye(count), -flexibility @ K[still, moving]])
    left = np.vstack([np.eye(count), -adjoint(K[moving, still] @ flexibility)])
    _, damping, K, B, C, _, D, _ = structure.project(left, right)
    D = D + structure.Cp[:, still] @ flexibility @ structure.B[still]
    # The velocities of the modes are states. Those of the rest follow from their own rows of the equations.
    lag = np.linalg.inv(damping[heavy:, heavy:])
    coupling = damping[:, heavy:] @ lag
    rows = np.eye(count, dtype=coupling.dtype)
    rows[:heavy, heavy:], rows[heavy:, heavy:] = -coupling[:heavy], lag
    forces = rows @ np.hstack([-K, -damping[:, :heavy]])
    A = np.vstack([np.eye(heavy, count + heavy, count), forces[heavy:], forces[:heavy]])
    loads = rows @ B
    B = np.vstack([0 * loads[:heavy], loads[heavy:], loads[:heavy]])
    states = np.vstack([np.eye(count, count + heavy), A[:count]])
    tests = np.zeros((count + heavy, 2 * count), rows.dtype)
    tests[:heavy, :heavy] = np.eye(heavy)
    tests[heavy:, count:] = np.vstack([rows[heavy:], rows[:heavy]])
    tests[heavy:, heavy:count] = tests[heavy:, count:] @ damping[:, heavy:]
    system = Realization(A, B, np.pad(C, ((0, 0), (0, heavy))), D)
    return system, block_diagonal(left, left) @ adjoint(tests), block_diagonal(right, right) @ states
