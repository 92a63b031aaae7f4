"""Meeting a goal by balancing. No one pair of Gramians is always stable and best, so several are measured."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from mor_cli.analysis.limited import band_factors, samples_within
from mor_cli.balancing.time_invariant import Balancing
from mor_cli.balancing.weighted import goal_balancings, horizon_factors, weighted_factors, with_steady_state
from mor_cli.errors import UnstableLoop, UnusableOrder
from mor_cli.judge.goal import Goal
from mor_cli.judge.objectives import Objective
from mor_cli.methods.algorithm import Approximation, Task, truncate
from mor_cli.models.schur_model import SchurModel


class GoalBalancings:
    def __init__(self, plain: Balancing, goal: Goal, objective: Objective) -> None:
        stable, self._objective = plain.parts.stable, objective
        if objective.weightings:
            factors = weighted_factors(stable, objective.weightings)
        elif goal.horizon:
            factors = horizon_factors(stable, samples_within(goal.horizon, plain.parts.model.dt))
        else:
            factors = band_factors(stable, objective.band, objective.weights, objective.weight_poles)
        self.plain, self.by_name = plain, dict(goal_balancings(plain, *factors))
        if goal.exact_dc:
            self.by_name["with the steady state"] = with_steady_state(plain, *factors)

    def ranked(
        self, task: Task, name: str = "bt", method: Callable[[Balancing, Task], Approximation] = truncate
    ) -> list[Approximation]:
        """The stable results of a method on each balancing, and plain truncation; the best first."""
        order, scored = task.order, []
        attempts = [(variant, balancing, method) for variant, balancing in self.by_name.items()]
        attempts.append((f"plain {name}", self.plain, method))
        if method is not truncate and not task.goal.exact_dc:
            attempts.append(("plain bt", self.plain, truncate))
        for variant, balancing, reduce in attempts:
            # Where fewer states already meet the goal to rounding, those will do.
            count = min(order, balancing.minimal_order)
            with suppress(np.linalg.LinAlgError, FloatingPointError):
                result = reduce(balancing, task._replace(order=count))
                reduced = SchurModel.of(result.system, self.plain.discrete)
                if reduced.is_clearly_stable:
                    parts = self.plain.parts.with_stable(reduced)
                    rank = (not self._objective.accepts(parts), self._objective.estimate(parts))
                    bound = result.bound if balancing is self.plain else np.inf
                    notice = f"plain bt met the goal better than {name}, so the DC gain is not matched"
                    notes = (notice,) * (reduce is not method)
                    scored.append((rank, result._replace(variant=variant, bound=bound, notes=notes)))
        if not scored:
            raise UnusableOrder(f"no result with {order} stable states is safely stable; choose another order")
        scored.sort(key=lambda entry: entry[0])
        if scored[0][0][0]:
            raise UnstableLoop(f"every controller found with {order} stable states destabilizes the loop")
        return [result for (destabilizes, _), result in scored if not destabilizes]
