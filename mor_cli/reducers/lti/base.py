"""What the kinds share whose result is one time-invariant model: a result can be made exact at DC, and passive."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mor_cli.linalg.arrays import EPS, Array, spectral_norm
from mor_cli.models.base import labelled_like, with_labels
from mor_cli.models.mechanical import Structure
from mor_cli.models.ports import is_scattering
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.contract import Candidate, Job, Prepared, Promises, Reducer
from mor_cli.reducers.lti.algorithm import Algorithm, algorithm_for
from mor_cli.response.peaks import WHOLE_AXIS
from mor_cli.response.transfer import Transfer
from mor_cli.tolerances import COSTLY_PASSIVITY, VANISHING_GAIN

# So many roundings of the DC gain are not worth another decomposition of the result.
_ROUNDINGS = 100


class PreparedTimeInvariant(Prepared):
    """A goal may be met by giving such a model other signals first; see pipeline/signals.py."""

    @abstractmethod
    def dc_gain(self, transfer: Any) -> Array:
        """The DC gain of the stable part of this model's Transfer, or of one that `transfer_of` gave."""

    @cached_property
    def own_dc_gain(self) -> Array:
        return self.dc_gain(self.transfer)


class TimeInvariantReducer(Reducer):
    """`goal` is the part of the user's goal that the method itself must see to, and `steering` is its error."""

    prepared: PreparedTimeInvariant

    def __init__(self, prepared: PreparedTimeInvariant, job: Job, algorithm: Algorithm | None = None) -> None:
        super().__init__(prepared, job)
        self.method = job.method
        self.algorithm = algorithm or algorithm_for(job.method)
        self.goal = job.remaining_goal
        if not self.algorithm.uses_goal_gramians:
            self.goal = replace(self.goal, loads=(), per_output=False, per_input=False)
        self.steering = self.objective if self.goal == job.goal else prepared.judge.objective(self.goal)
        stays_passive = prepared.is_passive if job.goal.passive is None and job.model.ports else job.goal.passive
        self.wants_passivity = bool(stays_passive) or self.algorithm.keeps_passivity
        self.holds_dc = job.goal.exact_dc or self.algorithm.keeps_dc
        gain_limit = job.goal.gain_limit if self.algorithm.keeps_gain else None
        is_passive_by_gain = gain_limit is not None and gain_limit <= 1 and is_scattering(job.model.ports)
        self.promises = Promises(self.wants_passivity or is_passive_by_gain, gain_limit)

    def unfinished(self, candidate: Candidate) -> tuple[Candidate, Transfer]:
        """One that is passive by its construction stands in for one that would need a correction."""
        own = self.with_dc_gain(candidate)
        if not self.wants_passivity:
            return own
        from mor_cli.judge.passivity import passivity

        start = None if passivity(own[1].parts).value else self.passive_start(candidate)
        return self.with_dc_gain(start) if start else own

    def finished(self, candidate: Candidate) -> tuple[Candidate, Transfer]:
        candidate, transfer = self.with_dc_gain(candidate)
        if not self.wants_passivity:
            return candidate, transfer
        from mor_cli.reducers.lti.passivity import made_passive

        with self.journal.stage("passivity", "testing passivity"):
            return made_passive(self, candidate, transfer)

    def with_dc_gain(self, candidate: Candidate) -> tuple[Candidate, Transfer]:
        """The candidate and its Transfer, corrected to the model's DC gain if the goal asks for that."""
        with self.journal.stage("verify", "separating the result's stable part"):
            transfer = self.prepared.transfer_of(candidate.model)
            if not self.goal.exact_dc:
                return candidate, transfer
            return with_exact_dc(self.prepared, candidate, transfer, self.wants_passivity)

    def passive_start(self, candidate: Candidate) -> Candidate | None:
        """Another result of this order, which is passive by its construction."""
        return None

    def cost_of_passivity(self, before: float, after: float) -> list[str]:
        """A warning, if passivity has raised the error from the first to the second by more than a small factor."""
        gain = self.steering.scale if self.steering else self.prepared.judge.gain(WHOLE_AXIS)
        if after <= COSTLY_PASSIVITY * before + VANISHING_GAIN * gain:
            return []
        ports = self.job.model.ports
        may_be_loaded = ports and not self.job.goal.loads and not is_scattering(ports)
        ways_out = (
            "try another order, --load, or --no-passive" if may_be_loaded else "try another order, or --no-passive"
        )
        return [f"passivity raised the error from {before:.3g} to {after:.3g}; {ways_out}"]


def with_exact_dc(
    prepared: PreparedTimeInvariant, candidate: Candidate, transfer: Transfer, is_passive: bool
) -> tuple[Candidate, Transfer]:
    """D takes up what the method has left of the DC error, G(0) − G_r(0). The bound grows by as much.

    A result that `is_passive` gets the nearest passive DC gain, since measured data may lie just beyond that.
    """
    model, theorem = candidate.model, candidate.theorem
    wanted = prepared.own_dc_gain
    if is_passive:
        from mor_cli.response.passivity import nearest_passive

        wanted = nearest_passive(wanted[None], is_scattering(model.ports))[0]
    remainder = wanted - prepared.dc_gain(transfer)
    if (size := spectral_norm(remainder)) <= _ROUNDINGS * EPS * spectral_norm(wanted):
        return candidate, transfer
    if size <= max(theorem.allowance, prepared.rounding_floor):
        theorem = theorem._replace(allowance=theorem.allowance + size)
    else:
        theorem = theorem._replace(correction=theorem.correction + size, objective_bound=np.inf)
    model = with_outputs(model, model.C, model.D + remainder)
    return replace(candidate, model=model, theorem=theorem), prepared.transfer_of(model)


def with_outputs(model: StateSpace, C: Array, D: Array) -> StateSpace:
    """The model with another C and D. A structure stays a structure."""
    if not isinstance(model, Structure):
        return labelled_like(StateSpace(model.A, model.B, C, D, model.E, dt=model.dt), model)
    Cp, Cv = np.hsplit(C, 2)
    kept = {name: getattr(model, name) for name in ("stores_second_order", "dof_names")}
    return with_labels(labelled_like(Structure(model.mechanical._replace(Cp=Cp, Cv=Cv, D=D)), model), **kept)
