"""The pipeline's steps for a time-invariant model."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from mor_cli.analysis.peaks import Band
from mor_cli.balancing.time_invariant import Balancing
from mor_cli.balancing.values import Cut, HankelValues
from mor_cli.errors import ReductionError, UnusableOrder
from mor_cli.linalg.arrays import Array
from mor_cli.methods import METHODS
from mor_cli.methods.declaration import Method
from mor_cli.models.schur_model import in_schur_form
from mor_cli.models.systems import Model, StateSpace
from mor_cli.options import Request
from mor_cli.pipeline.reducers.base import Candidate, Projection, Reducer, SplitModel
from mor_cli.splitting.demand import Route
from mor_cli.splitting.parts import Parts
from mor_cli.verification.measures import Errors, Inspection
from mor_cli.verification.time_invariant import measure, peak_gain, split_alike


class TimeInvariantReducer(Reducer):
    parts: Parts

    @cached_property
    def balancing(self) -> Balancing:
        with self.journal.stage("balance", "computing the Gramians and Hankel singular values"):
            return Balancing(self.parts)

    @property
    def values(self) -> HankelValues:
        return self.balancing.values

    @property
    def kept_order(self) -> int:
        return self.parts.kept.order

    @property
    def algebraic_orders(self) -> list[int]:
        return [self.parts.polynomial.order]

    @property
    def noncausal_values(self) -> list[Array] | None:
        return None if self.parts.noncausal_values is None else [self.parts.noncausal_values]

    def method_for(self, request: Request) -> Method:
        method = METHODS[request.method]
        if not method.is_periodic:
            return method.stepwise if request.stepwise and method.stepwise else method
        if not self.parts.model.is_discrete:
            raise ReductionError("periodic-bt does not apply to a continuous time-invariant model; use --method bt")
        self.journal.warn("the model is time-invariant, where periodic-bt is the same as bt")
        return METHODS[method.counterpart or "bt"]

    def reduce(self, method: Method, cut: Cut, tune: bool) -> Candidate:
        balancing = self.balancing
        with self.journal.stage("reduce", f"reducing to {cut[0]} stable states by {method.name}"):
            system, bound = method.reduce(balancing, cut[0], tune)
            stable, embed = in_schur_form(system, balancing.discrete, rescale=False)
        if not stable.is_clearly_stable:
            raise UnusableOrder(
                f"rounding made the result unstable at {cut[0]} stable states, where the values are too close together "
                "or too small to resolve; choose a lower order"
            )
        parts = replace(self.parts, model=self.parts.join(system), stable=stable, convergence=None)
        rounding = stable.rounding_error() + stable.decomposition_error(system, embed)
        return Candidate(cut, parts, bound + self.values.floor + rounding)

    def split_other(self, model: Model) -> Parts:
        assert isinstance(model, StateSpace)
        route = Route("dense" if self.settings.effective_solver == "dense" else "auto")
        return split_alike(self.parts, model, route, self.journal.progress)

    def measure(self, reduced: SplitModel, inspection: Inspection) -> Errors:
        assert isinstance(reduced, Parts)
        with self.journal.stage("verify", "measuring the error"):
            return measure(self.parts, reduced, inspection)

    @property
    def hidden_order(self) -> int:
        return self.parts.kept_part.hidden_order

    def without_hidden_modes(self) -> Reducer:
        """The balancing is shared, since the stable part is the same."""
        reducer = copy.copy(self)
        reducer.balancing, reducer.parts = self.balancing, self.parts.without_hidden_modes()
        return reducer

    def gain(self, band: Band) -> float:
        with self.journal.stage("norm", "measuring the model's peak gain"):
            return peak_gain(self.parts, band)

    def projection(self, candidate: Candidate) -> Projection:
        assert isinstance(candidate.parts, Parts)
        return Projection(*candidate.parts.projection(*self.balancing.bases(candidate.cut[0])))

    def hint(self) -> str | None:
        poles = np.append(self.parts.stable.poles, self.parts.kept.poles)
        if self.parts.model.is_discrete or self.parts.is_stable or np.abs(poles).max() >= 1 or poles.real.max() < 1e-3:
            return None
        return (
            "the model is unstable in continuous time but would be stable in discrete time; "
            "if it is discrete, give its sample time with --dt"
        )
