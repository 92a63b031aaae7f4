"""Giving the result of any plan the model's DC gain."""

from dataclasses import replace

import numpy as np

from mor_cli.analysis.passivity import nearest_passive
from mor_cli.kinds.plan import Candidate, Plan
from mor_cli.linalg.arrays import EPS, Array, spectral_norm
from mor_cli.models.base import labelled_like, with_labels
from mor_cli.models.mechanical import Structure
from mor_cli.models.ports import is_scattering
from mor_cli.models.systems import StateSpace
from mor_cli.transfers.base import Transfer

# So many roundings of the DC gain are not worth another decomposition of the result.
_ROUNDINGS = 100


def with_exact_dc(plan: Plan, candidate: Candidate, transfer: Transfer) -> tuple[Candidate, Transfer]:
    """If the goal asks for it, D takes up what the method leaves. The bound grows by as much."""
    if not plan.goal.exact_dc:
        return candidate, transfer
    prepared, model, theorem = plan.prepared, candidate.model, candidate.theorem
    wanted = prepared.own_dc_gain
    if plan.wants_passivity:
        wanted = nearest_passive(wanted[None], is_scattering(model.ports))[0]
    remainder = wanted - prepared.dc_gain(transfer)
    if (size := spectral_norm(remainder)) <= _ROUNDINGS * EPS * spectral_norm(wanted):
        return candidate, transfer
    if size <= max(theorem.allowance, prepared.values.floor):
        theorem = theorem._replace(allowance=theorem.allowance + size)
    else:
        theorem = theorem._replace(correction=theorem.correction + size, objective_bound=np.inf)
    model = with_outputs(model, model.C, model.D + remainder)
    return replace(candidate, model=model, theorem=theorem, projection=None), prepared.transfer_of(model)


def with_outputs(model: StateSpace, C: Array, D: Array) -> StateSpace:
    """A structure stays one."""
    if not isinstance(model, Structure):
        return labelled_like(StateSpace(model.A, model.B, C, D, model.E, dt=model.dt), model)
    Cp, Cv = np.hsplit(C, 2)
    kept = {name: getattr(model, name) for name in ("stores_second_order", "dof_names")}
    return with_labels(labelled_like(Structure(model.mechanical._replace(Cp=Cp, Cv=Cv, D=D)), model), **kept)
