"""Balanced truncation of a periodic model."""

from dataclasses import replace

import numpy as np

from mor_cli.balancing.values import Truncation
from mor_cli.errors import UnusableOrder
from mor_cli.pipeline.plans.base import Candidate, Plan, Projection
from mor_cli.pipeline.prepared.periodic import PreparedPeriodic


class PeriodicPlan(Plan):
    prepared: PreparedPeriodic

    def reduce(self, cut: Truncation, tune: bool) -> Candidate:
        balancing, full = self.prepared.balancing, self.prepared.parts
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

        parts = replace(full, model=full.join(stable), stable=stable, surrogate=None)
        return Candidate(parts, self.method_bound(cut), self.values.floor, projection=projection)
