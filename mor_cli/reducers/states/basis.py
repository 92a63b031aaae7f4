"""The way from a result's states back to the model's."""

import numpy as np

from mor_cli.models.states import StateBasis, ports_of
from mor_cli.reducers.contract import Candidate, Job
from mor_cli.response.states import StateResponse, slow_points, states_at
from mor_cli.response.transfer import Transfer
from mor_cli.tolerances import VALUE_ROUNDING

# Where a pole forbids zero frequency, the states are compared at this fraction of the slowest other pole.
_BESIDE_A_POLE = 1e-3
# At so many times the fastest pole, only the algebraic states still move.
_BEYOND_ALL_POLES = 1e12


def basis_of(candidate: Candidate, full: Transfer, job: Job, states: StateResponse | None = None) -> StateBasis:
    """V of a candidate that is a projection, and the V_input of x ≈ V x_r + V_input u. That takes one solve.

    A result with a static correction leaves V_input what V x_r lacks at DC. Plain truncation leaves it the algebraic
    states, which are what is lacking at infinite frequency.
    """
    assert candidate.projection is not None
    model, result, V = job.model, candidate.model, candidate.projection().V
    lowest = job.goal.band[0] if job.goal.band else 0.0
    has_algebraic_states = bool(getattr(full, "infinite", None) and full.parts.infinite.index)
    holds_dc = job.goal.exact_dc or job.method.name == "bspa"
    is_corrected = holds_dc or (not lowest and (job.method.selects_modes or len(V) < model.order))
    if not is_corrected and (not has_algebraic_states or full.polynomial_degree):
        return StateBasis(V, None)
    points = slow_points(full, 0.0)
    dc = float(model.is_discrete)
    if is_corrected:
        point = dc + _BESIDE_A_POLE * (points.shift - dc)
    else:
        point = _BEYOND_ALL_POLES * max(1.0 if model.is_discrete else points.speed, np.abs(full.poles).max(initial=0.0))
    own = (states or StateResponse(model, full)).at(point)[: len(V), : model.inputs]
    lacking = own - V @ states_at(result, point, ports_of(result)[0])[: V.shape[1]] if result.order else own
    is_rounding = np.linalg.norm(lacking, axis=0) <= VALUE_ROUNDING * np.linalg.norm(own, axis=0)
    return StateBasis(V, None if is_rounding.all() else lacking)
