"""A structure as separate oscillators, which can be stepped exactly however long they ring."""

import numpy as np

from mor_cli.linalg.arrays import dense
from mor_cli.linalg.normal_modes import normal_modes, rayleigh_coefficients
from mor_cli.models.mechanical import Mechanical
from mor_cli.response.splitting.blocks import BlockForm


def in_modes(structure: Mechanical) -> BlockForm | None:
    """The blocks of a'' + (α + βω² + 2ζω) a' + ω² a = φᵀ B u, for each mode φ with the frequency ω. O(n³).

    That needs symmetric matrices, mass in every direction, and the damping αM + βK besides any ratio ζ. The result is
    None for any other structure. A block has the states (ω a, a'), which are of like size.
    """
    M, damping, K, B, Cp, Cv, D, ratio = structure
    if not (structure.has_normal_modes and np.all(M.diagonal() > 0)):
        return None
    if (rayleigh := rayleigh_coefficients(M, damping, K)) is None:
        return None
    squares, shapes, _, _ = normal_modes(dense(M), dense(K))
    if len(squares) < structure.size:
        return None
    # In a floating frame, K has an empty row for each rigid-body mode.
    squares[: np.count_nonzero(abs(K).sum(axis=1) == 0)] = 0
    losses = rayleigh[0] + rayleigh[1] * squares + 2 * ratio * np.sqrt(squares.clip(min=0))
    speeds = np.where(squares, np.sqrt(np.abs(squares)), 1.0)
    blocks = [np.array([[0, speed], [-square / speed, -loss]]) for speed, square, loss in zip(speeds, squares, losses)]
    inputs, outputs = np.zeros((2 * len(B), B.shape[1])), np.zeros((len(Cp), 2 * len(B)))
    inputs[1::2] = shapes.T @ B
    outputs[:, ::2], outputs[:, 1::2] = Cp @ shapes / speeds, Cv @ shapes
    return BlockForm(blocks, inputs, outputs, D, [], 0.0)
