"""Meeting a goal by balancing. No one pair of Gramians is always stable and best, so several are measured."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from operator import itemgetter

import numpy as np

from mor_cli.judge.base import Objective
from mor_cli.judge.goal import Goal
from mor_cli.reducers.lti.algorithm import Approximation, Task, truncate
from mor_cli.reducers.lti.balancing import Balancing
from mor_cli.reducers.lti.goal_gramians import goal_balancings, horizon_factors, weighted_factors, with_steady_state
from mor_cli.response.limited_gramians import band_factors, samples_within
from mor_cli.response.parts import Parts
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

    def best(
        self,
        count: int,
        task: Task,
        name: str = "bt",
        method: Callable[[Balancing, Task], Approximation] = truncate,
    ) -> list[Approximation]:
        """Of a method's stable results on each balancing, the plain one too, the `count` with the least errors.

        One sweep gives a figure that a result's error is not below. So its peaks are searched only if it can still be
        among the best. A controller that destabilizes its loop is left out.
        """
        objective = self._objective
        stable = list(self._stable_results(task, name, method))
        accepted = [(objective.swept(parts), result, parts) for result, parts in stable if objective.accepts(parts)]
        scored: list[tuple[float, Approximation]] = []
        for least, result, parts in sorted(accepted, key=itemgetter(0)):
            if len(scored) == count and least >= scored[-1][0]:
                break
            with suppress(np.linalg.LinAlgError, FloatingPointError):
                scored = sorted([*scored, (objective.estimate(parts), result)], key=itemgetter(0))[:count]
        if scored:
            return [result for _, result in scored]
        if len(accepted) < len(stable):
            raise UnstableLoop(f"every controller found with {task.order} stable states destabilizes the loop")
        raise UnusableOrder(f"no result with {task.order} stable states is safely stable; choose another order")

    def _stable_results(
        self, task: Task, name: str, method: Callable[[Balancing, Task], Approximation]
    ) -> Iterator[tuple[Approximation, Parts]]:
        """Only the plain balancing gives an error bound."""
        for variant, balancing in (self.by_name | {f"plain {name}": self.plain}).items():
            # Where fewer states already meet the goal to rounding, those will do.
            order = min(task.order, balancing.minimal_order)
            # One variant may break down where the others do not, as for an FIR filter with a horizon of one step.
            with suppress(np.linalg.LinAlgError, FloatingPointError):
                result = method(balancing, task._replace(order=order))
                reduced = SchurModel.of(result.system, self.plain.discrete)
                if reduced.is_clearly_stable:
                    bound = result.bound if balancing is self.plain else np.inf
                    yield result._replace(variant=variant, bound=bound), self.plain.parts.with_stable(reduced)
