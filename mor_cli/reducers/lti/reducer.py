"""Any method on the balanced stable part of a time-invariant model."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

from mor_cli.judge.claims import Theorem
from mor_cli.linalg.arrays import Array
from mor_cli.models.base import labelled_like
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.contract import Candidate, Job, Projection, Reducer
from mor_cli.reducers.lti.algorithm import Algorithm, Task
from mor_cli.reducers.lti.base import TimeInvariantReducer
from mor_cli.reducers.orders import Orders, fixed_orders, highest_order_of, kept_states
from mor_cli.response.schur_model import in_schur_form
from mor_cli.runtime.errors import UnusableOrder

if TYPE_CHECKING:
    from mor_cli.reducers.lti import goal_choice
    from mor_cli.reducers.lti.preparation import PreparedSplit


class BalancedReducer(TimeInvariantReducer):
    """The method chooses the stable states. The kept poles and the algebraic states are `fixed`, and come on top."""

    prepared: PreparedSplit

    def __init__(self, prepared: PreparedSplit, job: Job, algorithm: Algorithm) -> None:
        self.balancing = plain = prepared.balancing
        with job.journal.stage("balance", f"computing the Gramians of {job.method.name}"):
            super().__init__(prepared, job, algorithm)
            if algorithm.gramians:
                self.balancing = algorithm.gramians(plain, job.goal)
            if algorithm.objective:
                self.objective = self.steering = algorithm.objective(prepared.transfer, job.goal)
        self.journal.note(*self.balancing.notes)
        self._fixed = 0 if self.method.takes_all_poles else fixed_orders(prepared.transfer)[0]
        self.has_bound = algorithm.bound is not None and job.goal.kind is None
        self.sharpens_bound = algorithm.sharpens_bound

    def for_order(self, order: int) -> Reducer:
        """Hidden modes are dropped only if the order leaves no room for them."""
        if not (hidden := self.prepared.transfer.hidden_order) or order >= self._fixed:
            return self
        self.journal.warn(
            f"order {order} has no room for the {hidden} hidden unstable or marginal states, so they were dropped; "
            "the response is the same, but the result no longer shows how they can drift"
        )
        return BalancedReducer(self.prepared.without_hidden_modes(), self.job, self.algorithm)

    @cached_property
    def _goal_balancings(self) -> goal_choice.GoalBalancings:
        from mor_cli.reducers.lti.goal_choice import GoalBalancings

        assert self.steering is not None
        with self.journal.stage("balance", "computing the Gramians of the goal"):
            return GoalBalancings(self.prepared.balancing, self.goal, self.steering)

    @property
    def values(self) -> Array | None:
        if self.goal.kind and self.algorithm.uses_goal_gramians:
            return self._goal_balancings.by_name["textbook"].sigma
        if self.balancing.is_ordinary:
            return None
        own = self.balancing.characteristic_values
        return self.balancing.sigma if own is None else own

    @cached_property
    def orders(self) -> Orders:
        """The fixed states plus each number of stable states that the method can keep."""
        full, values = self.prepared.transfer, self.balancing.values
        counts: Iterable[int]
        if self.method.selects_modes:
            counts = range(full.stable.order + 1)
        elif self.goal.kind:
            # A goal ranks the states by other values, and its results are tested one by one.
            counts = range(values.minimal[0] + 1)
        else:
            counts = sorted({count for (count,) in values.admissible_cuts()})
        listed = [self._fixed + count for count in counts]
        return Orders(listed, kept_states(full), self.prepared.fewer_kept_states(), highest_order_of(full))

    def bound(self, order: int) -> float:
        """The method's a-priori bound at this order, plus the rounding floor. It is infinite if the goal has none."""
        values = self.balancing.values
        cut = (order - self._fixed,)
        if not self.algorithm.bound:
            return math.inf
        if self.algorithm.objective:
            # These values are shares of 1, whose rounding is that of the model over its gain.
            return self.algorithm.bound(values, cut) + values.floor_of_values
        return self.algorithm.bound(values, cut) + values.floor if self.has_bound else math.inf

    def least_error(self, order: int) -> float:
        """The first dropped Hankel singular value, σ_{r+1}.

        In a band, the values of the band's own Gramians bound the error as the Hankel values do the plain one.
        """
        cut = (order - self._fixed,)
        if self.goal.kind == self.job.goal.kind == "band" and self.algorithm.uses_goal_gramians:
            return self._goal_balancings.by_name["textbook"].values.largest_dropped(cut)
        if self.objective or self.prepared.transfer.is_focused:
            return 0.0
        return self.prepared.hankel_values.largest_dropped(cut)

    @property
    def order_of_band(self) -> int:

        parts = self.prepared.transfer
        from mor_cli.reducers.lti.modes import natural_frequencies

        inside = self.goal.warped_band(parts.model.dt).contains(natural_frequencies(parts.stable))
        return self._fixed + int(inside.sum())

    def candidate(self, order: int, tune: bool) -> Candidate:
        """G_r = (the method's reduction of the stable part) + the kept and polynomial parts, which are copied.

        The bound is the method's theorem, with an allowance for the values below the rounding floor and for the
        rounding of the result. Beyond the method's own cost, the test of stability takes a Schur form, O(r³).
        """
        count = order - self._fixed
        algorithm = self.algorithm
        full = self.prepared.transfer
        balancings = self._goal_balancings if self.goal.kind and algorithm.uses_goal_gramians else None
        task = Task(count, tune, self.goal, self.steering, lambda count, task: self._goal_balancings.best(count, task))
        with self.journal.stage("reduce", f"reducing to {count} states by {self.method.name}"):
            if balancings:
                result = balancings.best(1, task, self.method.name, algorithm.reduce)[0]
            else:
                result = algorithm.reduce(self.balancing, task)
            system = result.system.to_discrete() if self.balancing.is_bilinear_image else result.system
            objective_bound = self.bound(order) if algorithm.objective else math.inf
            if self.method.takes_all_poles:
                model = labelled_like(StateSpace(*system, dt=full.model.dt), full.model)
                return Candidate(model, Theorem(objective_bound=objective_bound))
            stable, embed = in_schur_form(system, full.model.is_discrete, rescale=False)
        if not stable.is_clearly_stable:
            raise UnusableOrder(
                f"rounding made the result unstable at {count} stable states, where the values are too close together "
                "or too small to resolve; choose a lower order"
            )
        rounding = result.rounding + stable.rounding_error() + stable.decomposition_error(system, embed)
        # A theorem on the peak error holds for the ordinary Gramians of the whole model.
        bounds_peak = algorithm.bound is not None and algorithm.objective is None and not full.is_focused
        theorem = Theorem(
            result.bound if bounds_peak else math.inf,
            objective_bound=objective_bound,
            allowance=self.balancing.values.floor + rounding,
            overrun=result.overrun,
        )
        bases = result.bases if self.method.is_projection else None
        projection = (lambda: Projection(*full.projection(*bases))) if bases else None
        return Candidate(full.join(system), theorem, projection, result.variant, result.modes, result.notes)

    def passive_start(self, candidate: Candidate) -> Candidate | None:
        """A projection of the same order that keeps the stored energy, and so is passive, if the model has one."""
        full = self.prepared.transfer
        order = candidate.model.order - self._fixed
        balancing = self._goal_balancings.by_name["textbook"] if self.goal.kind else self.prepared.balancing
        from mor_cli.reducers.lti.energy_projection import energy_projection

        if not (system := energy_projection(full, balancing, order, self.holds_dc)):
            return None
        return Candidate(full.join(system), variant="projected with the stored energy")
