"""Periodic models: balanced truncation, which may keep the steady state and weigh each signal by its own size."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mor_cli.judge.channels import are_of_like_size
from mor_cli.judge.claims import Theorem
from mor_cli.judge.goal import Goal
from mor_cli.models.systems import PeriodicSystem
from mor_cli.reducers.contract import Candidate, Job, Prepared, Projection, Reducer, split_properties
from mor_cli.reducers.hankel_values import HankelValues, Truncation
from mor_cli.reducers.large.accuracy import Route
from mor_cli.reducers.orders import Order, Orders, fixed_orders, highest_order_of, kept_states
from mor_cli.reducers.periodic.balancing import PeriodicBalancing
from mor_cli.reducers.periodic.curves import periodic_curves
from mor_cli.reducers.periodic.judge import PeriodicJudge
from mor_cli.reducers.periodic.parts import PeriodicParts
from mor_cli.reducers.periodic.routes import split_periodic
from mor_cli.reducers.periodic.steps import Steps
from mor_cli.reports.drawings import Curves, Detail
from mor_cli.runtime.errors import InputError, UnusableOrder
from mor_cli.tolerances import MARGINAL_MULTIPLIER

# The orders that a search for an accuracy tries differ by about this share of their states.
_ORDER_STEP = 0.02
# A steady state is corrected if it is off by more than this share of the accuracy.
_NEARLY = 0.99


class PreparedPeriodic(Prepared):
    judge: PeriodicJudge
    transfer: PeriodicParts

    def __init__(self, job: Job) -> None:
        self._drift = job.model.discretization.drift if job.model.discretization else 0.0
        with job.journal.stage("split", "separating the stable part"):
            route = Route(job.settings.effective_solver, job.is_patient)
            parts = self._split(job.model, route, job.settings.offset, job.journal.progress)
        super().__init__(job, PeriodicJudge(parts))

    def _split(
        self, model: PeriodicSystem, route: Route, offset: float, progress: Callable[[str], None]
    ) -> PeriodicParts:
        """A multiplier that stepping may have moved off the unit circle counts as one on it."""
        parts = split_periodic(model, route, max(offset, self._drift / model.period), progress)
        if self._drift and parts.kept_order and np.abs(parts.kept.multipliers).max() >= 1 - self._drift:
            return replace(parts, is_stable=False)
        return parts

    @cached_property
    def balancing(self) -> PeriodicBalancing:
        with self.journal.stage("balance", "computing the periodic Gramians and Hankel singular values"):
            return PeriodicBalancing(self.transfer)

    @cached_property
    def even_balancing(self) -> PeriodicBalancing:
        """That of the model with its outputs and inputs scaled to equal peaks."""
        if self.transfer.model.outputs == self.transfer.model.inputs == 1:
            return self.balancing
        factors = self.judge.channels.evening_factors
        if are_of_like_size(*factors):
            return self.balancing
        with self.journal.stage("balance", "computing the Gramians for signals of equal peaks"):
            return PeriodicBalancing(self.transfer, factors)

    def balancing_for(self, goal: Goal) -> PeriodicBalancing:
        if not goal.is_per_signal:
            return self.even_balancing if goal.accuracy else self.balancing
        with self.journal.stage("balance", "computing the Gramians for signals of equal peaks"):
            return PeriodicBalancing(self.transfer, self.judge.channels.factors_for(goal))

    @property
    def hankel_values(self) -> HankelValues:
        return self.balancing.values

    @property
    def minimal_order(self) -> list[int]:
        return [count + fixed for count, fixed in zip(self.hankel_values.minimal, fixed_orders(self.transfer))]

    def reducer(self, job: Job) -> Reducer:
        return PeriodicReducer(self, job)

    def transfer_of(self, model: PeriodicSystem) -> PeriodicParts:
        parts = self._split(model, Route(), 0.0, self.journal.progress)
        if parts.kept_order < self.transfer.kept_order:
            parts = self._split(
                model, Route(), max(self.job.settings.offset, MARGINAL_MULTIPLIER), self.journal.progress
            )
        return parts

    def curves(self, reduced: Sequence[PeriodicParts], objectives: object, detail: Detail) -> Curves:
        return periodic_curves(self.transfer, reduced, detail)

    def report_keys(self, command: str) -> dict[str, Any]:
        """The split's properties for `info`. A reduction gets the Gramians' figures, and any noncausal values."""
        parts = self.transfer
        keys: dict[str, Any] = {}
        if made := parts.model.discretization:
            source = made.source
            sizes = {"period": source.duration, "samples": len(source.samples), "order": source.order}
            keys["discretization"] = sizes | {"steps": parts.model.period, "error": made.error}
        if command == "info":
            is_causal = not any(N.any() for N in parts.noncausal.minimal.N)
            found = np.append(parts.kept.multipliers, parts.stable.multipliers) + 0j
            keys["multipliers"] = [[each.real, each.imag] for each in found[np.argsort(-np.abs(found), kind="stable")]]
            return keys | split_properties(self) | {"index": parts.index, "proper": is_causal}
        if command == "check":
            return keys
        with self.journal.stage("residuals", "computing the Gramians' residuals"):
            gramians = {name: figures._asdict() for name, figures in parts.gramian_figures().items()}
        if parts.index:
            keys["noncausal_hsv"] = parts.noncausal.values
        if self.job.goal.accuracy:
            keys["chosen"] = ["balanced truncation at each step"]
            if self.even_balancing is not self.balancing:
                keys["chosen"].append("each output and input on its own scale")
            keys["chosen"] += self.job.goal.chosen_text
        return keys | {"gramians": gramians}


class _StepTotals(Sequence[tuple[int, ...]]):
    """For each admissible cut through the values of all time steps, the states of each step, fixed ones included."""

    def __init__(self, values: HankelValues, fixed: list[int]) -> None:
        self.values = values
        self.fixed = fixed
        self._cuts = values.admissible_cuts()

    def __len__(self) -> int:
        return len(self._cuts)

    def __getitem__(self, position: int) -> tuple[int, ...]:  # type: ignore[override]  # no slices
        return self.order_of(self._cuts[position])

    def order_of(self, cut: Truncation) -> tuple[int, ...]:
        return tuple(count + fixed for count, fixed in zip(cut, self.fixed))

    def cut_of(self, order: Sequence[int]) -> Truncation:
        return tuple(total - fixed for total, fixed in zip(order, self.fixed))


@dataclass(frozen=True)
class StepOrders(Orders):
    """A search lowers the orders of all steps together, but a user may ask for any order at each step."""

    listed: _StepTotals

    def at_most(self, asked: int | tuple[int, ...]) -> tuple[Order, list[str]]:
        """For each step, the highest order up to the one that was asked for, and the reasons why they differ.

        A step keeps its fixed states, which are the unstable and the noncausal ones. Beyond those it keeps no Hankel
        singular value that is zero to rounding, and it does not part two equal ones.
        """
        totals = self.listed
        period = len(totals.fixed)
        by_step = asked if isinstance(asked, tuple) else (asked,) * period
        if len(by_step) != period:
            raise InputError(
                f"--order lists {len(by_step)} orders but the model has {period} time steps; give one order, or one "
                "for each step"
            )
        cut = totals.cut_of(by_step)
        if min(cut) < 0:
            raise self.too_low(by_step)
        possible = totals.order_of(tuple(map(min, cut, totals.values.minimal)))
        order = totals.order_of(totals.values.admissible(cut))
        return order, self.reasons(by_step, possible, order)

    def below(self, order: Order) -> Order:
        totals = self.listed
        return totals.order_of(totals.values.admissible(tuple(max(0, count - 1) for count in totals.cut_of(order))))


class PeriodicReducer(Reducer):
    """Balanced truncation at each time step. The bound is twice the sum of the values that all steps drop."""

    prepared: PreparedPeriodic

    def __init__(self, prepared: PreparedPeriodic, job: Job) -> None:
        super().__init__(prepared, job)
        self._perturbs = job.method.name == "bspa"
        self.has_bound = not (self._perturbs or job.goal.exact_dc or job.goal.is_per_signal)

    @cached_property
    def _balancing(self) -> PeriodicBalancing:
        return self.prepared.balancing_for(self.job.goal)

    @cached_property
    def orders(self) -> StepOrders:
        full = self.prepared.transfer
        totals = _StepTotals(self._balancing.values, fixed_orders(full))
        return StepOrders(totals, kept_states(full), highest=highest_order_of(full))

    @property
    def orders_to_search(self) -> Sequence[Order]:
        """For an accuracy, they start at the lowest that a quick sweep of the truncated steps does not rule out."""
        listed, accuracy = self.orders.listed, self.job.goal.accuracy
        if not accuracy:
            return listed
        places = [0]
        while places[-1] < len(listed) - 1:
            places.append(min(places[-1] + 1 + int(_ORDER_STEP * places[-1]), len(listed) - 1))
        orders = [listed[place] for place in places]

        def may_pass(order: tuple[int, ...]) -> bool:
            try:
                stable = self._truncated(listed.cut_of(order))[0]
            except UnusableOrder:
                return True
            return self.prepared.judge.channels.forecast(self.prepared.transfer.stable.minus(stable)) <= accuracy

        with self.journal.stage("reduce", "looking for the lowest orders"):
            return orders[bisect_left(orders, True, hi=len(orders) - 1, key=may_pass) :]

    def bound(self, order: Order) -> float:
        values = self.prepared.hankel_values
        return 2 * values.tail(self.orders.listed.cut_of(order)) + values.floor if self.has_bound else np.inf

    def least_error(self, order: Order) -> float:
        return 0.0 if self.objective else self.prepared.hankel_values.largest_dropped(self.orders.listed.cut_of(order))

    def candidate(self, order: Order, tune: bool) -> Candidate:
        """Step k of the stable part becomes (W_{k+1}ᴴ A_k V_k, W_{k+1}ᴴ B_k, C_k V_k, D_k). O(n²·r) a step.

        W_k and V_k balance the periodic Gramians at step k. The kept and noncausal parts are joined on afterwards.
        """
        balancing = self._balancing
        cut = self.orders.listed.cut_of(order)
        with self.journal.stage("reduce", "truncating each time step"):
            stable, is_corrected = self._truncated(cut)

        def projection() -> Projection:
            left, right = zip(*balancing.projection(cut))
            return Projection(list(left), list(right))

        theorem = Theorem()
        if balancing is self.prepared.balancing and not is_corrected:
            theorem = Theorem(2 * balancing.values.tail(cut), allowance=balancing.values.floor)
        variant = "with the steady state kept" if is_corrected else None
        return Candidate(self.prepared.transfer.join(stable), theorem, projection, variant)

    def _truncated(self, cut: Truncation) -> tuple[Steps, bool]:
        """The truncated stable part, and whether its steady state was corrected, as asked or for the accuracy.

        Outside of bspa, that adds to each D_k what the response to constant inputs lacks at step k.
        """
        full, accuracy = self.prepared.transfer, self.job.goal.accuracy
        stable = self._balancing.truncated(cut)
        if not np.abs(stable.multipliers).max(initial=0.0) < 1:
            raise UnusableOrder(
                "rounding made the result unstable, because the values kept are too small to resolve; "
                "choose lower orders"
            )
        if self._perturbs:
            return self._balancing.with_steady_states(stable, cut), True
        is_asked = self.job.goal.exact_dc
        if not is_asked and (not accuracy or full.kept_order):
            return stable, False
        error = full.stable.minus(stable)
        if accuracy and not is_asked and self.prepared.judge.channels.steady_shares(error).max() <= _NEARLY * accuracy:
            return stable, False
        return Steps(step._replace(D=step.D + gap) for step, gap in zip(stable, error.steady_states)), True
