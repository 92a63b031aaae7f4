"""A reduction of a passive network that is passive by construction."""

from contextlib import suppress

import numpy as np

from mor_cli.balancing.time_invariant import Balancing
from mor_cli.errors import ReductionError
from mor_cli.linalg.arrays import adjoint, is_symmetric
from mor_cli.models.realization import Realization
from mor_cli.models.schur_model import SchurModel
from mor_cli.transfers.parts import Parts


def energy_projection(parts: Parts, balancing: Balancing, order: int, holds_dc: bool) -> Realization | None:
    """Project the stable part onto its leading balanced states V, along W = X V, where xᴴ X x is the stored energy.

    The result stores the energy Vᴴ X V and dissipates as the network does (Gugercin, Polyuga, Beattie and van der
    Schaft). To hold DC, the same is done to G(1/s), which has the same energy and Gramians, and G(0) for its D.
    None unless the model is a network of passive elements. O(n³).
    """
    model, system = parts.model, parts.stable.system
    is_network = model.ports and model.ports.is_passive and model.E is not None and is_symmetric(model.E)
    if not (is_network and 0 < order <= balancing.minimal_order):
        return None
    with suppress(np.linalg.LinAlgError, ReductionError):
        states = parts.projection(*[np.eye(system.order)] * 2)[1][:, : system.order]
        energy, V = adjoint(states) @ (model.E @ states), balancing.bases(order)[1]
        W = adjoint(np.linalg.solve(adjoint(V) @ energy @ V, adjoint(V) @ energy))
        reduced = _reciprocal(_reciprocal(system).project(W, V)) if holds_dc else system.project(W, V)
        if SchurModel.of(reduced, False).is_clearly_stable:
            return reduced
    return None


def _reciprocal(system: Realization) -> Realization:
    """G(1/s)."""
    inverse = np.linalg.inv(system.A)
    return Realization(inverse, inverse @ system.B, -system.C @ inverse, system.D - system.C @ inverse @ system.B)
