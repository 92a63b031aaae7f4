"""Any method on a time-invariant model."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from mor_cli.balancing.values import HankelValues, Truncation
from mor_cli.errors import UnusableOrder
from mor_cli.goals.goal import Goal
from mor_cli.linalg.arrays import Array
from mor_cli.methods.algorithm import Algorithm, Task
from mor_cli.methods.catalog import Method
from mor_cli.methods.goal_choice import GoalBalancings
from mor_cli.methods.modes import natural_frequencies
from mor_cli.models.schur_model import in_schur_form
from mor_cli.models.systems import StateSpace, labelled_like
from mor_cli.pipeline.plans.base import Candidate, Plan, Projection
from mor_cli.pipeline.prepared.time_invariant import PreparedTimeInvariant
from mor_cli.surrogates.accuracy import Route
from mor_cli.surrogates.routes import split
from mor_cli.transfers.parts import Boundary


class TimeInvariantPlan(Plan):
    prepared: PreparedTimeInvariant

    def __init__(self, prepared: PreparedTimeInvariant, method: Method, algorithm: Algorithm, goal: Goal) -> None:
        super().__init__(prepared, method, algorithm, goal)
        self.balancing = plain = prepared.balancing
        with self.journal.stage("balance", f"computing the Gramians of {method.name}"):
            if algorithm.gramians:
                self.balancing = algorithm.gramians(plain, goal)
            self.objective = (
                algorithm.objective(prepared.parts, goal) if algorithm.objective else prepared.objective(goal)
            )
        self.takes_all_poles = self.balancing.takes_all_poles
        self.journal.warn(*self.balancing.warnings)

    @cached_property
    def _goal_balancings(self) -> GoalBalancings:
        assert self.objective is not None
        with self.journal.stage("balance", "computing the Gramians of the goal"):
            return GoalBalancings(self.prepared.balancing, self.goal, self.objective)

    @property
    def values(self) -> HankelValues:
        return self.balancing.values

    @property
    def characteristic_values(self) -> Array | None:
        if self.goal.kind and self.algorithm.uses_goal_gramians:
            return self._goal_balancings.by_name["textbook"].sigma
        own = self.balancing.characteristic_values
        return None if self.balancing.is_ordinary else self.balancing.sigma if own is None else own

    @property
    def fixed_orders(self) -> list[int]:
        return [0] if self.takes_all_poles else super().fixed_orders

    @property
    def largest_cut(self) -> Truncation:
        return (self.prepared.parts.stable.order,) if self.method.selects_modes else super().largest_cut

    def admissible(self, cut: Truncation) -> Truncation:
        # A goal ranks the states by other values, and its results are tested one by one.
        is_free = self.method.selects_modes or self.goal.kind
        return min(cut, self.largest_cut) if is_free else super().admissible(cut)

    def cuts(self) -> Sequence[Truncation]:
        is_free = self.method.selects_modes or self.goal.kind
        return [(count,) for count in range(self.largest_cut[0] + 1)] if is_free else super().cuts()

    def a_priori_bound(self, cut: Truncation) -> float:
        if self.algorithm.objective and self.algorithm.bound:
            # These values are shares of 1, whose rounding is that of the model over its gain.
            return self.algorithm.bound(self.values, cut) + self.values.floor_of_values
        return super().a_priori_bound(cut)

    def order_of_band(self) -> int:
        parts = self.prepared.parts
        inside = self.goal.warped_band(parts.model.dt).contains(natural_frequencies(parts.stable))
        return self.fixed_orders[0] + int(inside.sum())

    def reduce(self, cut: Truncation, tune: bool) -> Candidate:
        name, algorithm, full = self.method.name, self.algorithm, self.prepared.parts
        task = Task(cut[0], tune, self.goal, self.objective, lambda task: self._goal_balancings.ranked(task))
        balancings = self._goal_balancings if self.goal.kind and algorithm.uses_goal_gramians else None
        with self.journal.stage("reduce", f"reducing to {cut[0]} states by {name}"):
            result = (
                balancings.ranked(task, name, algorithm.reduce)[0]
                if balancings
                else algorithm.reduce(self.balancing, task)
            )
            system = result.system.to_discrete() if self.balancing.is_warped else result.system
            objective_bound = self.a_priori_bound(cut) if algorithm.objective else math.inf
            if self.takes_all_poles:
                model = labelled_like(StateSpace(*system, dt=full.model.dt), full.model)
                return Candidate(
                    split(model, Route(), Boundary(), self.journal.progress), objective_bound=objective_bound
                )
            stable, embed = in_schur_form(system, full.model.is_discrete, rescale=False)
        if not stable.is_clearly_stable:
            raise UnusableOrder(
                f"rounding made the result unstable at {cut[0]} stable states, where the values are too close together "
                "or too small to resolve; choose a lower order"
            )
        parts = replace(full.with_stable(stable), model=full.join(system))
        is_proved = (
            algorithm.bound
            and not self.prepared.is_focused
            and (not self.objective or (result.variant or "").startswith("plain"))
        )
        rounding = (
            result.rounding + self.values.floor + stable.rounding_error() + stable.decomposition_error(system, embed)
        )
        bases = result.bases if self.method.is_projection else None
        projection = (lambda: Projection(*full.projection(*bases))) if bases else None
        bound = result.bound if is_proved else math.inf
        return Candidate(parts, bound, rounding, objective_bound, projection, result.variant, result.modes)
