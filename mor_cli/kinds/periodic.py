"""Periodic models. They have balanced truncation, and no goals."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mor_cli.balancing.periodic import PeriodicBalancing
from mor_cli.balancing.values import HankelValues, Truncation
from mor_cli.curves.periodic import periodic_curves
from mor_cli.curves.traces import Curves, Detail
from mor_cli.errors import InputError, ReductionError, UnusableOrder
from mor_cli.judge.claims import Theorem
from mor_cli.judge.goal import Goal
from mor_cli.judge.periodic import PeriodicJudge
from mor_cli.kinds.base import Prepared
from mor_cli.kinds.plan import Candidate, Plan, Projection
from mor_cli.methods.catalog import ALL_GOALS, METHODS, USE_GOALS, Method
from mor_cli.models.systems import PeriodicSystem
from mor_cli.options import GoalOptions, Limits, Request, Settings, flag
from mor_cli.runtime.journal import Journal
from mor_cli.surrogates.accuracy import Accuracy, Route
from mor_cli.surrogates.periodic_routes import split_periodic
from mor_cli.transfers.periodic import PeriodicParts

# A marginal multiplier that was stored and read again lies within this distance of the unit circle.
_MARGINAL_OFFSET = 1e-10


def completed_goal(model: PeriodicSystem, options: GoalOptions) -> GoalOptions:
    if options.passive:
        raise InputError("--passive needs a time-invariant model with as many outputs as inputs; drop it")
    if uses := options.given & USE_GOALS:
        raise ReductionError(f"{flag(min(uses))} does not apply to a periodic model; drop it")
    if options.given & ALL_GOALS:
        raise ReductionError(
            "bands, weights, horizons and plants do not apply to a periodic model, which mixes frequencies; "
            "drop that option"
        )
    return options


def accuracy_for(model: PeriodicSystem, goal: Goal, request: Request, limits: Limits | None) -> Accuracy:
    """One split serves every request."""
    return Accuracy()


class PreparedPeriodic(Prepared):
    transfer: PeriodicParts

    def __init__(self, model: PeriodicSystem, settings: Settings, journal: Journal, accuracy: Accuracy) -> None:
        with journal.stage("split", "separating the stable part"):
            route = Route(settings.effective_solver, settings.patient)
            parts = split_periodic(model, route, settings.offset, journal.progress)
        super().__init__(PeriodicJudge(parts), settings, journal, accuracy)

    @cached_property
    def balancing(self) -> PeriodicBalancing:
        with self.journal.stage("balance", "computing the periodic Gramians and Hankel singular values"):
            return PeriodicBalancing(self.transfer)

    @property
    def values(self) -> HankelValues:
        return self.balancing.values

    def plan(self, request: Request, goal: Goal) -> Plan:
        if request.method not in ("bt", "periodic-bt") or request.second_order:
            what = "--second-order" if request.second_order else request.method
            raise ReductionError(f"{what} does not apply to a periodic model; use --method periodic-bt")
        return PeriodicPlan(self, METHODS["periodic-bt"], goal)

    def transfer_of(self, model: PeriodicSystem) -> PeriodicParts:
        parts = split_periodic(model, Route(), 0.0, self.journal.progress)
        if parts.kept_order < self.transfer.kept_order:
            parts = split_periodic(model, Route(), max(self.settings.offset, _MARGINAL_OFFSET), self.journal.progress)
        return parts

    def curves(self, reduced: Sequence[PeriodicParts], objectives: object, detail: Detail) -> Curves:
        return periodic_curves(self.transfer, reduced, detail)

    def properties(self) -> dict[str, Any]:
        is_causal = not any(N.any() for N in self.transfer.noncausal.minimal.N)
        return super().properties() | {"index": self.transfer.index, "proper": is_causal}

    def value_keys(self) -> dict[str, Any]:
        parts = self.transfer
        with self.journal.stage("residuals", "computing the Gramians' residuals"):
            gramians = {name: figures._asdict() for name, figures in parts.gramian_figures().items()}
        return ({"noncausal_hsv": parts.noncausal.values} if parts.index else {}) | {"gramians": gramians}

    def offers(self, method: Method) -> bool:
        return method.is_periodic

    def by_step(self, steps: list[Any]) -> Any:
        return steps


class PeriodicPlan(Plan):
    prepared: PreparedPeriodic

    def reduce(self, cut: Truncation, tune: bool) -> Candidate:
        balancing = self.prepared.balancing
        with self.journal.stage("reduce", "truncating each time step"):
            stable = balancing.truncated(cut)
        if not np.abs(stable.multipliers).max(initial=0.0) < 1:
            raise UnusableOrder(
                "rounding made the result unstable, because the values kept are too small to resolve; "
                "choose lower orders"
            )

        def projection() -> Projection:
            left, right = zip(*balancing.projection(cut))
            return Projection(list(left), list(right))

        theorem = Theorem(self.method_bound(cut), allowance=self.values.floor)
        return Candidate(self.prepared.transfer.join(stable), theorem, projection)
