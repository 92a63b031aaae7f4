"""What choosing an order and judging a result need to know, whatever the method and the kind of model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from mor_cli.balancing.values import HankelValues, Truncation
from mor_cli.errors import ReductionError
from mor_cli.judge.claims import Theorem
from mor_cli.judge.goal import Goal
from mor_cli.kinds.base import Prepared
from mor_cli.linalg.arrays import Array
from mor_cli.methods.algorithm import Algorithm, Mode
from mor_cli.methods.catalog import Method
from mor_cli.methods.table import ALGORITHMS
from mor_cli.models.ports import is_scattering
from mor_cli.tolerances import COSTLY_PASSIVITY, VANISHING_GAIN


class Projection(NamedTuple):
    """x ≈ V x_r and x_r = Wᴴ E x. A periodic model has one of each for every step."""

    W: Any
    V: Any


@dataclass(frozen=True)
class Candidate:
    """A reduced model that has not been judged. It claims nothing but its theorem."""

    model: Any
    theorem: Theorem = field(default_factory=Theorem)
    projection: Callable[[], Projection] | None = None
    variant: str | None = None
    modes: list[Mode] | None = None
    notes: tuple[str, ...] = ()


class Plan(ABC):
    """A cut counts the states that the method chooses. `fixed_orders` counts those that every result has besides."""

    # What no cut may do, for the warning that an order was lowered.
    indivisible = "between equal Hankel singular values"
    # Why an order may give no sound result, likewise.
    unsound = "the values are too close together or too small for a result that is safely stable"

    def __init__(self, prepared: Prepared, method: Method, goal: Goal, algorithm: Algorithm | None = None) -> None:
        """`asked` and `objective` are the user's. `goal` and `steering` are what the model's signals leave of them."""
        self.prepared, self.method, self.asked, self.journal = prepared, method, goal, prepared.journal
        self.algorithm = algorithm or ALGORITHMS[method.name]
        has_even_outputs = bool(prepared.origin and prepared.origin.has_even_outputs)
        self.goal = goal.unmet_by(prepared.transfer.model.ports, has_even_outputs)
        if not self.algorithm.uses_goal_gramians:
            self.goal = replace(self.goal, loads=(), per_output=False)
        self.objective = prepared.judge.objective(goal)
        self.steering = self.objective if self.goal == goal else prepared.judge.objective(self.goal)

    @abstractmethod
    def reduce(self, cut: Truncation, tune: bool) -> Candidate:
        """Raises UnusableOrder if no sound result exists at this cut."""

    @property
    def wants_passivity(self) -> bool:
        return self.prepared.wants_passivity(self.goal) or self.algorithm.keeps_passivity

    @property
    def holds_dc(self) -> bool:
        return self.goal.exact_dc or self.algorithm.keeps_dc

    def passive_start(self, candidate: Candidate) -> Candidate | None:
        """Another result of this order, which is passive by its construction."""
        return None

    def cost_of_passivity(self, before: float, after: float) -> list[str]:
        """A warning, if passivity has raised the error from the first to the second by more than a small factor."""
        floor = VANISHING_GAIN * (self.steering.scale if self.steering else self.prepared.peak_gain)
        if after <= COSTLY_PASSIVITY * before + floor:
            return []
        ports = self.prepared.transfer.model.ports
        ways = "--load, " * bool(ports and not self.asked.loads and not is_scattering(ports))
        return [
            f"passivity raised the error from {before:.3g} to {after:.3g}; try another order, {ways}or --no-passive"
        ]

    @property
    def values(self) -> HankelValues:
        return self.prepared.values

    @property
    def characteristic_values(self) -> Array | None:
        return None

    @property
    def fixed_orders(self) -> list[int]:
        return self.prepared.fixed_orders

    @property
    def largest_cut(self) -> Truncation:
        return self.values.minimal

    def admissible(self, cut: Truncation) -> Truncation:
        return self.values.admissible(cut)

    def cuts(self) -> Sequence[Truncation]:
        return self.values.admissible_cuts()

    @property
    def has_bound(self) -> bool:
        """Whether a bound on the error that counts is known before the result is."""
        return self.algorithm.bound is not None and self.asked.kind is None

    def method_bound(self, cut: Truncation) -> float:
        return self.algorithm.bound(self.values, cut) if self.has_bound and self.algorithm.bound else math.inf

    def a_priori_bound(self, cut: Truncation) -> float:
        return self.method_bound(cut) + self.values.floor

    def least_error(self, cut: Truncation) -> float:
        """No model with this many states has less of the error that counts."""
        return 0.0 if self.objective else self.lower_bound(cut)

    def lower_bound(self, cut: Truncation) -> float:
        """On the plain error."""
        return 0.0 if self.prepared.transfer.is_focused else self.prepared.values.largest_dropped(cut)

    def order_of_band(self) -> int:
        """The order that holds the modes within the goal's band."""
        raise ReductionError("this method needs an order; give --order")

    def too_low(self, order: int) -> ReductionError | None:
        """The method's own reason why it needs `fixed_orders`, if it has one."""
        return None

    def with_room_for(self, order: int) -> "Plan":
        """This plan, or one with fewer fixed states if the order needs that."""
        return self

    def total_orders(self, cut: Truncation) -> list[int]:
        return [count + fixed for count, fixed in zip(cut, self.fixed_orders)]
