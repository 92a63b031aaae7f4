"""A structure as separate oscillators, which can be stepped exactly however long they ring."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import dense
from mor_cli.linalg.normal_modes import normal_modes
from mor_cli.linalg.sparse.subspace import Subspace
from mor_cli.models.mechanical import Mechanical
from mor_cli.response.sparse.operators import StructureOperator
from mor_cli.response.sparse.shifted_factors import ShiftedFactors
from mor_cli.response.splitting.blocks import BlockForm

# The first projection has so many vectors, and each has this many times as many as the one before.
_FIRST_WIDTH, _WIDENING = 24, 1.5
# A damping βK whose β is below this fraction of the fastest mode's period is the rounding of its estimate.
_NO_LAG = 1e-12


def in_modes(structure: Mechanical, rayleigh: tuple[float, float]) -> BlockForm:
    """The blocks of a'' + (α + βω² + 2ζω) a' + ω² a = φᵀ B u, for each mode φ with the frequency ω. O(n³).

    The structure has normal modes, and the damping αM + βK besides any ratio ζ. A block has the states (ω a, a'), which
    are of like size. A deflection without mass follows its load with the lag β.
    """
    M, _, K, B, Cp, Cv, D, ratio = structure
    alpha, beta = rayleigh
    squares, shapes, _, flexibility = normal_modes(dense(M), dense(K))
    # In a floating frame, K has an empty row for each rigid-body mode.
    squares[: np.count_nonzero(abs(K).sum(axis=1) == 0)] = 0
    losses = alpha + beta * squares + 2 * ratio * np.sqrt(squares.clip(min=0))
    speeds = np.where(squares, np.sqrt(np.abs(squares)), 1.0)
    blocks = [np.array([[0, speed], [-square / speed, -loss]]) for speed, square, loss in zip(speeds, squares, losses)]
    inputs, outputs = np.zeros((2 * len(blocks), B.shape[1])), np.zeros((len(Cp), 2 * len(blocks)))
    inputs[1::2] = shapes.T @ B
    outputs[:, ::2], outputs[:, 1::2] = Cp @ shapes / speeds, Cv @ shapes
    if not (massless := flexibility(B)).any():
        return BlockForm(blocks, inputs, outputs, D, [], 0.0)
    positions, velocities = Cp @ massless, Cv @ massless
    if beta * speeds.max() < _NO_LAG:
        return BlockForm(blocks, inputs, outputs, D + positions, [velocities] if velocities.any() else [], 0.0)
    blocks += [np.array([[-1 / beta]])] * B.shape[1]
    inputs, outputs = (
        np.vstack([inputs, np.eye(B.shape[1]) / beta]),
        np.hstack([outputs, positions - velocities / beta]),
    )
    return BlockForm(blocks, inputs, outputs, D + velocities / beta, [], 0.0)


class Projected(NamedTuple):
    """A projected structure in its modes. It `is_exact` if its basis holds all that the ports reach."""

    form: BlockForm
    is_exact: bool


def projections(operator: StructureOperator, widest: int) -> Iterator[Projected]:
    """Ever larger projections of a structure with proportional damping, up to about `widest` vectors.

    The basis holds any rigid-body modes, and the Krylov space of the ports for (K + σM)⁻¹ M. So it has the static
    response, and then the modes that the ports reach, slowest first. It takes one factorization.
    """
    assert operator.rayleigh is not None
    factors, subspace = ShiftedFactors(operator, False), Subspace(operator, widest)
    rigid = np.flatnonzero(abs(operator.stored_term(0)).sum(axis=1) == 0)
    subspace.append((np.arange(len(operator.B))[:, None] == rigid).astype(float))
    width = _FIRST_WIDTH
    while width <= widest and subspace.takes_krylov_steps:
        while subspace.width < width and subspace.takes_krylov_steps:
            subspace.step(factors.lowest, factors.first_shift, operator.B[:, :0])
        K, damping, M = ((term + term.T) / 2 for term in subspace.terms)
        basis = subspace.basis
        Cp, Cv = (C @ basis for C in operator.outputs)
        small = Mechanical(M, damping, K, basis.T @ operator.B, Cp, Cv, operator.constant, operator.modal_damping)
        yield Projected(in_modes(small, operator.rayleigh), not subspace.takes_krylov_steps)
        width = int(_WIDENING * subspace.width)
