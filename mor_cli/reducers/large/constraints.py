"""The algebraic states of a large model: eliminating them, and putting their polynomial part back."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mor_cli.linalg.factorization import LU
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.response.parts import Boundary, Parts, with_polynomial
from mor_cli.response.sparse.constrained_pencil import ConstrainedPencil
from mor_cli.response.splitting.probing import mismatch
from mor_cli.response.splitting.proper import split_proper
from mor_cli.runtime.errors import UnsupportedStructure
from mor_cli.tolerances import CANCELLED_COEFFICIENT, WORST_ELIMINATION, WORST_SPLIT

# So many direct solves check the elimination.
_CHECKED_POINTS = 2


def eliminated(model: StateSpace, pencil: ConstrainedPencil, boundary: Boundary) -> Parts:
    """The parts of the model itself, from the dense Schur complement A₁₁ − A₁₂ A₂₂⁻¹ A₂₁ of its algebraic states.

    Nothing is approximated. For d dynamic states it costs d sparse solves and O(d³).
    """
    identity = np.eye(pencil.size)
    mass = LU(pencil.mass(identity))
    D = model.D + sum(pencil.markov[:1])
    system = Realization(mass.solve(pencil.stiffness(identity)), mass.solve(pencil.B), pencil.C, D)
    return split_proper(
        model, system, boundary, lambda left, right: pencil.embed(mass.solve(left, adjoint=True), right)
    )


def with_constraints(parts: Parts, pencil: ConstrainedPencil, progress: Callable[[str], None]) -> Parts:
    """The parts with the polynomial part that the constraints give, checked against direct solves.

    A surrogate for a band is not checked here, since it holds only within the band.
    """
    model = parts.model
    if not pencil.constraints:
        return parts
    progress("checking the constraints against direct solves")
    noise = [CANCELLED_COEFFICIENT * size for size in pencil.cancelled]
    count = min(pencil.constraints, len(pencil.markov) * min(model.D.shape))
    parts = with_polynomial(parts, pencil.markov, noise, 0.0 if parts.stable.order else 1.0, count)
    if parts.surrogate and parts.surrogate.is_focused:
        return parts
    absolute, _, relative = mismatch(parts, _CHECKED_POINTS)
    if absolute > WORST_ELIMINATION * parts.discrepancy and relative > WORST_SPLIT:
        raise UnsupportedStructure(f"with its constraints eliminated it differs from direct solves by {relative:.0e}")
    return replace(parts, discrepancy=max(parts.discrepancy, 2 * absolute))
