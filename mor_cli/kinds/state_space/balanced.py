"""Any method on the balanced stable part of a time-invariant model."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from mor_cli.balancing.values import HankelValues, Truncation
from mor_cli.errors import UnusableOrder
from mor_cli.judge.claims import Theorem
from mor_cli.judge.goal import Goal
from mor_cli.kinds.plan import Candidate, Plan, Projection
from mor_cli.linalg.arrays import Array
from mor_cli.methods.algorithm import Algorithm, Task
from mor_cli.methods.catalog import Method
from mor_cli.methods.energy_projection import energy_projection
from mor_cli.methods.goal_choice import GoalBalancings
from mor_cli.methods.modes import natural_frequencies
from mor_cli.models.base import labelled_like
from mor_cli.models.schur_model import in_schur_form
from mor_cli.models.systems import StateSpace

if TYPE_CHECKING:
    from mor_cli.kinds.state_space.split import PreparedSplit


class BalancedPlan(Plan):
    prepared: "PreparedSplit"

    def __init__(self, prepared: "PreparedSplit", method: Method, goal: Goal, algorithm: Algorithm) -> None:
        self.balancing = plain = prepared.balancing
        with prepared.journal.stage("balance", f"computing the Gramians of {method.name}"):
            super().__init__(prepared, method, goal, algorithm)
            if algorithm.gramians:
                self.balancing = algorithm.gramians(plain, goal)
            if algorithm.objective:
                self.objective = self.steering = algorithm.objective(prepared.transfer, goal)
        self.journal.note(*self.balancing.notes)

    def with_room_for(self, order: int) -> Plan:
        """Hidden modes are dropped only if the order leaves no room for them."""
        if not (hidden := self.prepared.transfer.hidden_order) or order >= self.fixed_orders[0]:
            return self
        self.journal.warn(
            f"order {order} has no room for the {hidden} hidden unstable or marginal states, so they were dropped; "
            "the response is the same, but the result no longer shows how they can drift"
        )
        return BalancedPlan(self.prepared.without_hidden_modes(), self.method, self.asked, self.algorithm)

    @cached_property
    def _goal_balancings(self) -> GoalBalancings:
        assert self.steering is not None
        with self.journal.stage("balance", "computing the Gramians of the goal"):
            return GoalBalancings(self.prepared.balancing, self.goal, self.steering)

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
        return [0] if self.method.takes_all_poles else super().fixed_orders

    @property
    def largest_cut(self) -> Truncation:
        return (self.prepared.transfer.stable.order,) if self.method.selects_modes else super().largest_cut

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

    def least_error(self, cut: Truncation) -> float:
        """In a band, the values of the band's own Gramians bound the error as the Hankel values do the plain one."""
        if self.goal.kind != "band" or self.asked.kind != "band" or not self.algorithm.uses_goal_gramians:
            return super().least_error(cut)
        return self._goal_balancings.by_name["textbook"].values.largest_dropped(cut)

    def order_of_band(self) -> int:
        parts = self.prepared.transfer
        inside = self.goal.warped_band(parts.model.dt).contains(natural_frequencies(parts.stable))
        return self.fixed_orders[0] + int(inside.sum())

    def reduce(self, cut: Truncation, tune: bool) -> Candidate:
        name, algorithm, full = self.method.name, self.algorithm, self.prepared.transfer
        task = Task(cut[0], tune, self.goal, self.steering, lambda task: self._goal_balancings.ranked(task))
        balancings = self._goal_balancings if self.goal.kind and algorithm.uses_goal_gramians else None
        with self.journal.stage("reduce", f"reducing to {cut[0]} states by {name}"):
            result = (
                balancings.ranked(task, name, algorithm.reduce)[0]
                if balancings
                else algorithm.reduce(self.balancing, task)
            )
            system = result.system.to_discrete() if self.balancing.is_warped else result.system
            objective_bound = self.a_priori_bound(cut) if algorithm.objective else math.inf
            if self.method.takes_all_poles:
                model = labelled_like(StateSpace(*system, dt=full.model.dt), full.model)
                return Candidate(model, Theorem(objective_bound=objective_bound))
            stable, embed = in_schur_form(system, full.model.is_discrete, rescale=False)
        if not stable.is_clearly_stable:
            raise UnusableOrder(
                f"rounding made the result unstable at {cut[0]} stable states, where the values are too close together "
                "or too small to resolve; choose a lower order"
            )
        rounding = result.rounding + stable.rounding_error() + stable.decomposition_error(system, embed)
        # A theorem on the peak error holds for the ordinary Gramians of the whole model.
        bound = math.inf if not algorithm.bound or algorithm.objective or full.is_focused else result.bound
        theorem = Theorem(
            bound, objective_bound=objective_bound, allowance=self.values.floor + rounding, overrun=result.overrun
        )
        bases = result.bases if self.method.is_projection else None
        projection = (lambda: Projection(*full.projection(*bases))) if bases else None
        return Candidate(full.join(system), theorem, projection, result.variant, result.modes, result.notes)

    def passive_start(self, candidate: Candidate) -> Candidate | None:
        full = self.prepared.transfer
        order = candidate.model.order - self.fixed_orders[0]
        balancing = self._goal_balancings.by_name["textbook"] if self.goal.kind else self.prepared.balancing
        if not (system := energy_projection(full, balancing, order, self.holds_dc)):
            return None
        return Candidate(full.join(system), variant="projected with the stored energy")
