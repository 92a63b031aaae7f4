"""How a method works. The defaults describe balanced truncation, so a variant states only where it differs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import NamedTuple

from mor_cli.judge.base import Objective
from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import Array
from mor_cli.models.realization import Realization
from mor_cli.options.methods import Method
from mor_cli.reducers.hankel_values import HankelValues, Truncation
from mor_cli.reducers.lti.balancing import Balancing
from mor_cli.response.parts import Parts


class Mode(NamedTuple):
    """A pole of the result, the height of its peak as a share of all, and how far its frequency is from the model's."""

    pole: complex
    share: float
    shift: float = 0.0


class Approximation(NamedTuple):
    """A reduced stable part, and the H∞ error bound that its theorem gives."""

    system: Realization
    bound: float = math.inf
    # W and V in the coordinates of the stable part, if it is a projection of that.
    bases: tuple[Array, Array] | None = None
    # Which of several constructions it came from.
    variant: str | None = None
    modes: list[Mode] | None = None
    # What the rounding of the construction adds to the bound.
    rounding: float = 0.0
    # How far the construction measured its result to pass the bound, beyond all that is allowed for.
    overrun: float = 0.0
    notes: tuple[str, ...] = ()


class Task(NamedTuple):
    """What a method is to do. `tune` lets it spend time on measuring, to improve the result."""

    order: int
    tune: bool
    goal: Goal
    objective: Objective | None
    # So many of the balanced truncations by the goal's Gramians, best first.
    goal_results: Callable[[int, "Task"], list[Approximation]]


def twice_the_tail(values: HankelValues, cut: Truncation) -> float:
    """The bound of Enns and Glover, ‖G − G_r‖∞ ≤ 2·(σ_{r+1} + … + σ_n)."""
    return 2 * values.tail(cut)


def truncate(balancing: Balancing, task: Task) -> Approximation:
    """Keep the leading states of the balanced realization. O(n²·r)."""
    bases = balancing.bases(task.order)
    return Approximation(balancing.system.project(*bases), twice_the_tail(balancing.values, (task.order,)), bases)


@dataclass(frozen=True)
class Algorithm:
    reduce: Callable[[Balancing, Task], Approximation] = truncate
    # From the ordinary balancing to the method's own.
    gramians: Callable[[Balancing, Goal], Balancing] | None = None
    # The a-priori bound on its objective if it has one, else on the peak error.
    bound: Callable[[HankelValues, Truncation], float] | None = twice_the_tail
    objective: Callable[[Parts, Goal], Objective] | None = None
    # What every result must do: be passive, keep within the goal's limit on the gain, or keep the DC gain.
    keeps_passivity: bool = False
    keeps_gain: bool = False
    keeps_dc: bool = False
    # Whether the bound that it proves for a result is often well below the a-priori one.
    sharpens_bound: bool = False
    # Whether it meets a goal by trying the goal's Gramians. Otherwise `reduce` sees to the goal itself.
    uses_goal_gramians: bool = False


TRUNCATION = Algorithm(uses_goal_gramians=True)
# For a method whose reducer builds its basis itself.
_OWN_BASIS = Algorithm(bound=None)
# Where each method's Algorithm stands. A module is imported only when its method is chosen.
_PLACES = {
    "bt": "algorithm:TRUNCATION",
    "bspa": "perturbation:SINGULAR_PERTURBATION",
    "hankel": "hankel_optimal:HANKEL_OPTIMAL",
    "hinf": "peak_optimal:PEAK_OPTIMAL",
    "h2": "h2_optimal:H2_OPTIMAL",
    "modal": "modes:MODAL_TRUNCATION",
    "craig-bampton": "algorithm:_OWN_BASIS",
    "bst": "riccati_balancing:STOCHASTIC",
    "prbt": "riccati_balancing:POSITIVE_REAL",
    "brbt": "riccati_balancing:BOUNDED_REAL",
    "ncf": "riccati_balancing:COPRIME_FACTORS",
}


def algorithm_for(method: Method, stepwise: bool = False, exact_dc: bool = False) -> Algorithm:
    """The Algorithm of a method. For an exact DC gain, singular perturbation takes the place of truncation.

    It keeps every property of a balancing that truncation keeps, and the DC gain besides.
    """

    def named(place: str) -> Algorithm:
        return resolve_name(f"{__package__}.{place}")

    algorithm = named("hankel_optimal:STEPWISE_HANKEL" if stepwise else _PLACES[method.name])
    if exact_dc and algorithm.reduce is truncate:
        return replace(algorithm, reduce=named(_PLACES["bspa"]).reduce, keeps_dc=True)
    return algorithm
