"""A reduction of a passive network that is passive by construction."""

from contextlib import suppress

import numpy as np

from mor_cli.linalg.arrays import adjoint, is_symmetric
from mor_cli.models.realization import Realization
from mor_cli.reducers.lti.balancing import Balancing
from mor_cli.response.parts import Parts
from mor_cli.response.schur_model import SchurModel
from mor_cli.runtime.errors import ReductionError


def energy_projection(parts: Parts, balancing: Balancing, order: int, holds_dc: bool) -> Realization | None:
    """The stable part, projected onto its leading balanced states V along W = X V (Vᴴ X V)⁻¹. O(n³).

    Here xᴴ X x is the stored energy, so X is the model's E in the coordinates of the stable part. The result stores the
    energy Vᴴ X V and dissipates as the network does (Gugercin, Polyuga, Beattie and van der Schaft). To hold DC, the
    same is done to G(1/s), which has the same energy and Gramians, and G(0) for its D. The result is None unless the
    model is a network of passive elements, and the projection is clearly stable.
    """
    model = parts.model
    system = parts.stable.system
    if not (model.ports and model.ports.is_passive):
        return None
    if model.E is None or not is_symmetric(model.E) or not 0 < order <= balancing.minimal_order:
        return None
    # A large network that was reduced through its response has no bases, and one with a singular E may leave a balanced
    # state with no energy.
    with suppress(np.linalg.LinAlgError, ReductionError):
        identity = np.eye(system.order)
        states = parts.projection(identity, identity)[1][:, : system.order]
        energy = adjoint(states) @ (model.E @ states)
        V = balancing.bases(order)[1]
        W = adjoint(np.linalg.solve(adjoint(V) @ energy @ V, adjoint(V) @ energy))
        reduced = _reciprocal(_reciprocal(system).project(W, V)) if holds_dc else system.project(W, V)
        if SchurModel.of(reduced, False).is_clearly_stable:
            return reduced
    return None


def _reciprocal(system: Realization) -> Realization:
    """The model of G(1/s), which is (A⁻¹, A⁻¹ B, −C A⁻¹, D − C A⁻¹ B)."""
    inverse = np.linalg.inv(system.A)
    return Realization(inverse, inverse @ system.B, -system.C @ inverse, system.D - system.C @ inverse @ system.B)
