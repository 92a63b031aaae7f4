"""What a method says about itself. Options, help, the schema and the pipeline all follow from it.

`mor --help` reads every declaration, so no method's file imports NumPy until its functions run.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from mor_cli.analysis.goal import Goal
    from mor_cli.balancing.time_invariant import Balancing
    from mor_cli.balancing.values import Cut, HankelValues
    from mor_cli.linalg.arrays import Array
    from mor_cli.models.mechanical import Mechanical
    from mor_cli.models.realization import Realization
    from mor_cli.splitting.parts import Parts
    from mor_cli.verification.objectives import Objective
    from mor_cli.verification.properties import Finding

# The options that state a goal.
FREQUENCY_GOALS = frozenset({"band", "input_weight", "output_weight", "plant"})
ALL_GOALS = FREQUENCY_GOALS | {"horizon"}


class Approximation(NamedTuple):
    """A reduced stable part, and its H∞ error bound in exact arithmetic; the pipeline adds the rounding floor."""

    system: Realization
    bound: float = math.inf
    # W and V in the coordinates of the stable part, if it is a projection of that.
    bases: tuple[Array, Array] | None = None
    # Which of several constructions it came from.
    variant: str | None = None
    # The poles of the model that it keeps, one of each conjugate pair.
    modes: Array | None = None


class Task(NamedTuple):
    """What a method is to do. `tune` lets it spend time on measuring, to improve the result."""

    method: Method
    order: int
    tune: bool
    goal: Goal
    objective: Objective | None
    # The results of the goal's Gramians at an order, best first; empty if there is no goal.
    goal_results: Callable[[Task], list[Approximation]]


def truncate(balancing: Balancing, task: Task) -> Approximation:
    """Keep the leading states of the balanced realization. O(n²·r)."""
    bases = balancing.bases(task.order)
    return Approximation(balancing.system.project(*bases), task.method.bound_at(balancing, task.order), bases)


def twice_the_tail(values: HankelValues, cut: Cut) -> float:
    """The bound of Enns and Glover."""
    return 2 * values.tail(cut)


def deferred(module: str, function: str) -> Callable[..., Any]:
    """A function of this package that is imported when it is first called."""
    return lambda *arguments: getattr(import_module(f"mor_cli.{module}"), function)(*arguments)


@dataclass(frozen=True)
class Method:
    """The defaults describe balanced truncation, so a variant states only where it differs."""

    name: str
    # Completes the sentence that starts with the name, in --help.
    summary: str
    # Methods are listed in ascending order of this.
    position: int
    # From the ordinary balancing to the method's own; None if it uses the ordinary one.
    gramians: Callable[[Balancing, Goal], Balancing] | None = None
    reduce: Callable[[Balancing, Task], Approximation] = truncate
    # The a-priori bound on its objective if it has one, else on the peak error; None if there is none.
    bound: Callable[[HankelValues, Cut], float] | None = twice_the_tail
    # Whether the bound that comes with a result can be lower than the a-priori one.
    sharpens_bound: bool = False
    objective: Callable[[Parts, Goal], Objective] | None = None
    # A property that every result must have.
    preserves: Callable[[Parts, Goal], Finding] | None = None
    # The options that it takes beyond the order.
    options: frozenset[str] = frozenset()
    # Whether it meets a goal by trying the goal's Gramians. Otherwise `reduce` sees to the goal itself.
    uses_goal_gramians: bool = False
    # Whether it picks poles and not balanced states. Any count will then do, and a band alone can set the order.
    selects_modes: bool = False
    is_projection: bool = False
    reports_hankel_norm: bool = False
    compared_by_default: bool = False
    # Whether it is made for periodic models, and the method that takes its place on the other kind.
    is_periodic: bool = False
    counterpart: str | None = None
    # What --stepwise selects.
    stepwise: Method | None = None
    # For --second-order: by name, pairs of bases whose leading columns are to be kept.
    structure_bases: Callable[[Mechanical, Objective | None], dict[str, tuple[Array, Array]]] | None = None

    def bound_at(self, balancing: Balancing, order: int) -> float:
        """The a-priori bound on the peak error; infinite if none is proved."""
        is_proved = self.bound and not self.objective and (balancing.is_ordinary or self.gramians)
        return self.bound(balancing.values, (order,)) if self.bound and is_proved else math.inf
