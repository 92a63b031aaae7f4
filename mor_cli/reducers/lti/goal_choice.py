"""Meeting a goal by balancing. No one pair of Gramians is always stable and best, so several are measured."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from mor_cli.judge.base import Objective
from mor_cli.judge.goal import Goal
from mor_cli.reducers.lti.algorithm import Approximation, Task, truncate
from mor_cli.reducers.lti.balancing import Balancing
from mor_cli.reducers.lti.goal_gramians import goal_balancings, horizon_factors, weighted_factors, with_steady_state
from mor_cli.response.limited_gramians import band_factors, samples_within
from mor_cli.response.schur_model import SchurModel
from mor_cli.runtime.errors import UnstableLoop, UnusableOrder


class GoalBalancings:
    """The balancings by the Gramians of a goal's weights, horizon or band, each under the name of its variant."""

    def __init__(self, plain: Balancing, goal: Goal, objective: Objective) -> None:
        self.plain = plain
        self._objective = objective
        stable = plain.parts.stable
        if objective.weightings:
            factors = weighted_factors(stable, objective.weightings)
        elif goal.horizon:
            factors = horizon_factors(stable, samples_within(goal.horizon, plain.parts.model.dt))
        else:
            factors = band_factors(stable, objective.band, objective.weights, objective.weight_poles)
        self.by_name = dict(goal_balancings(plain, *factors))
        if goal.exact_dc:
            self.by_name["with the steady state"] = with_steady_state(plain, *factors)

    def ranked(
        self, task: Task, name: str = "bt", method: Callable[[Balancing, Task], Approximation] = truncate
    ) -> list[Approximation]:
        """The stable results of a method on each balancing, the plain one too, by ascending estimated error.

        A controller that destabilizes its loop is left out. Only the plain balancing gives an error bound.
        """
        scored: list[tuple[float, Approximation]] = []
        has_destabilized = False
        for variant, balancing in (self.by_name | {f"plain {name}": self.plain}).items():
            # Where fewer states already meet the goal to rounding, those will do.
            count = min(task.order, balancing.minimal_order)
            # One variant may break down where the others do not, as for an FIR filter with a horizon of one step.
            with suppress(np.linalg.LinAlgError, FloatingPointError):
                result = method(balancing, task._replace(order=count))
                reduced = SchurModel.of(result.system, self.plain.discrete)
                if not reduced.is_clearly_stable:
                    continue
                parts = self.plain.parts.with_stable(reduced)
                if not self._objective.accepts(parts):
                    has_destabilized = True
                    continue
                bound = result.bound if balancing is self.plain else np.inf
                result = result._replace(variant=variant, bound=bound)
                scored.append((self._objective.estimate(parts), result))
        if scored:
            return [result for _, result in sorted(scored, key=lambda entry: entry[0])]
        if has_destabilized:
            raise UnstableLoop(f"every controller found with {task.order} stable states destabilizes the loop")
        raise UnusableOrder(f"no result with {task.order} stable states is safely stable; choose another order")
