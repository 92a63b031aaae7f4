"""The algebraic states of a large model: eliminating them, and putting their polynomial part back."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mor_cli.linalg.arrays import EPS
from mor_cli.linalg.factorization import LU
from mor_cli.linalg.sparse.convergence import UnsupportedStructure
from mor_cli.models.constrained_pencil import ConstrainedPencil
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.splitting.probing import mismatch
from mor_cli.splitting.proper import split_proper
from mor_cli.tolerances import WORST_SPLIT
from mor_cli.transfers.parts import Boundary, Parts, with_polynomial


def eliminated(model: StateSpace, pencil: ConstrainedPencil, boundary: Boundary) -> Parts:
    """The Schur complement of the algebraic states, formed. It is the model itself, and no approximation."""
    identity = np.eye(pencil.size)
    mass = LU(pencil.mass(identity))
    D = model.D + sum(pencil.markov[:1])
    system = Realization(mass.solve(pencil.stiffness(identity)), mass.solve(pencil.B), pencil.C, D)
    return split_proper(
        model, system, boundary, lambda left, right: pencil.embed(mass.solve(left, adjoint=True), right)
    )


def with_constraints(parts: Parts, pencil: ConstrainedPencil, progress: Callable[[str], None]) -> Parts:
    model = parts.model
    if not pencil.constraints:
        return parts
    progress("checking the constraints against direct solves")
    noise = [1e3 * EPS * size for size in pencil.cancelled]
    count = min(pencil.constraints, len(pencil.markov) * min(model.D.shape))
    parts = with_polynomial(parts, pencil.markov, noise, 0.0 if parts.stable.order else 1.0, count)
    if parts.surrogate and parts.surrogate.is_focused:
        return parts
    absolute, _, relative = mismatch(parts, 2)
    if absolute > 10 * parts.discrepancy and relative > WORST_SPLIT:
        raise UnsupportedStructure(f"with its constraints eliminated it differs from direct solves by {relative:.0e}")
    return replace(parts, discrepancy=max(parts.discrepancy, 2 * absolute))
