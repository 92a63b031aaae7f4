"""What choosing an order and judging a result need to know, whatever the method and the kind of model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mor_cli.analysis.goal import Goal
from mor_cli.balancing.values import Cut, HankelValues
from mor_cli.errors import ReductionError
from mor_cli.linalg.arrays import Array
from mor_cli.methods.declaration import Method
from mor_cli.models.systems import Model
from mor_cli.pipeline.reducers.base import Reducer, SplitModel
from mor_cli.verification.objectives import Objective


class Projection(NamedTuple):
    """x ≈ V x_r and x_r = Wᴴ E x. A periodic model has one of each for every step."""

    W: Array | list[Array]
    V: Array | list[Array]


@dataclass(frozen=True)
class Candidate:
    """A reduced model. `parts` are those it was joined from. A bound is infinite if none is proved."""

    parts: SplitModel
    # On the peak error, with the rounding floor.
    bound: float = math.inf
    objective_bound: float = math.inf
    projection: Callable[[], Projection] | None = None
    variant: str | None = None
    modes: Array | None = None

    @property
    def model(self) -> Model:
        return self.parts.model


class Plan(ABC):
    """A cut counts the states that the method chooses. `fixed_orders` counts those that every result has besides."""

    objective: Objective | None = None
    # Whether the result may have other unstable poles than the model.
    takes_all_poles = False
    # What no cut may do, for the warning that an order was lowered.
    indivisible = "between equal Hankel singular values"

    def __init__(self, reducer: Reducer, method: Method, goal: Goal) -> None:
        self.reducer, self.method, self.goal, self.journal = reducer, method, goal, reducer.journal

    @abstractmethod
    def reduce(self, cut: Cut, tune: bool) -> Candidate:
        """Raises UnusableOrder if no sound result exists at this cut."""

    @property
    def values(self) -> HankelValues:
        return self.reducer.values

    @property
    def characteristic_values(self) -> Array | None:
        return None

    @property
    def fixed_orders(self) -> list[int]:
        return self.reducer.fixed_orders

    @property
    def largest_cut(self) -> Cut:
        return self.values.minimal

    def admissible(self, cut: Cut) -> Cut:
        return self.values.admissible(cut)

    def cuts(self) -> Sequence[Cut]:
        return self.values.admissible_cuts()

    @property
    def has_bound(self) -> bool:
        """Whether a bound on the error that counts is known before the result is."""
        return self.method.bound is not None and self.goal.kind is None

    def a_priori_bound(self, cut: Cut) -> float:
        if not (self.has_bound and self.method.bound):
            return math.inf
        return self.method.bound(self.values, cut) + self.values.floor

    def least_error(self, cut: Cut) -> float:
        """No model with this many states has less of the error that counts."""
        return 0.0 if self.objective else self.reducer.values.largest_dropped(cut)

    def order_of_band(self) -> int:
        """The order that holds the modes within the goal's band."""
        raise ReductionError("this method needs an order; give --order")

    def plain_error(self, order: int) -> float | None:
        """The objective of plain balanced truncation with this many states in all, if that has a result."""
        return None

    def total_orders(self, cut: Cut) -> list[int]:
        return [count + fixed for count, fixed in zip(cut, self.fixed_orders)]
