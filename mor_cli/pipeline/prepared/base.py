"""What the pipeline needs of a model, whether it is time-invariant or periodic."""

from abc import ABC, abstractmethod
from functools import cached_property

from mor_cli.analysis.peaks import WHOLE_AXIS, Band
from mor_cli.balancing.values import HankelValues, Truncation
from mor_cli.goals.errors import Inspection
from mor_cli.goals.goal import Goal
from mor_cli.goals.objectives import Objective
from mor_cli.linalg.arrays import Array
from mor_cli.models.systems import Model, PeriodicSystem
from mor_cli.options import Settings
from mor_cli.runtime.journal import Journal
from mor_cli.surrogates.accuracy import Accuracy
from mor_cli.transfers.parts import Parts
from mor_cli.transfers.periodic import PeriodicParts
from mor_cli.transfers.sampled import Sampled
from mor_cli.transfers.whole import Whole
from mor_cli.verification.measures import Errors

SplitModel = Parts | PeriodicParts | Whole | Sampled

NCF_ADVICE = "--method ncf reduces unstable modes too"


class Prepared(ABC):
    """A model that has been split. It is balanced on first need, once, for every method and order."""

    def __init__(self, parts: SplitModel, settings: Settings, journal: Journal, accuracy: Accuracy) -> None:
        self.parts, self.settings, self.journal, self.accuracy = parts, settings, journal, accuracy

    def serves(self, accuracy: Accuracy) -> bool:
        """Whether a request of this accuracy can do without another surrogate."""
        return accuracy == self.accuracy

    def objective(self, goal: Goal) -> Objective | None:
        return None

    def plain_bt_error(self, objective: Objective, order: int) -> float | None:
        """The objective of plain balanced truncation with this many states in all, if that has a result."""
        return None

    @property
    def is_focused(self) -> bool:
        """Whether the model is known only where the goal needs it, so that no theorem speaks of the plain error."""
        return False

    @property
    @abstractmethod
    def values(self) -> HankelValues: ...

    @property
    def kept_order(self) -> int:
        """The number of unstable and marginal states."""
        return 0

    @property
    def algebraic_orders(self) -> list[int]:
        """By step, the states of the part at infinity in minimal form."""
        return [0]

    @property
    def noncausal_values(self) -> list[Array] | None:
        return None

    @abstractmethod
    def split_other(self, model: Model) -> SplitModel:
        """The parts of a model that is to be compared with this one."""

    @abstractmethod
    def measure(self, reduced: SplitModel, inspection: Inspection) -> Errors:
        """The error of a model that `split_other` has split."""

    @abstractmethod
    def gain(self, band: Band) -> float:
        """The peak gain of the stable proper part."""

    def hint(self) -> str | None:
        """Why the model may have been read as less stable than it is."""
        return None

    @property
    def hidden_order(self) -> int:
        """How many of the kept states no input reaches or no output sees."""
        return 0

    def without_hidden_modes(self) -> "Prepared":
        return self

    @property
    def suits_coprime_factors(self) -> bool:
        return isinstance(self.parts, Parts) and not self.parts.is_stable and not self.parts.infinite.polynomial.order

    @property
    def minimal_order(self) -> int | list[int]:
        order = self.total_order(self.values.minimal)
        return order if isinstance(order, list) else order - self.hidden_order

    @cached_property
    def peak_gain(self) -> float:
        return self.gain(WHOLE_AXIS)

    @property
    def fixed_orders(self) -> list[int]:
        """By step, the states that every result has."""
        return [self.kept_order + count for count in self.algebraic_orders]

    @property
    def small_order(self) -> int:
        """Of the dense model that the methods work on."""
        return self.parts.small.order if isinstance(self.parts, Whole) else max(stable_orders(self.parts))

    @property
    def solver(self) -> str:
        return "sparse" if self.parts.surrogate else "dense"

    def total_order(self, cut: Truncation) -> int | list[int]:
        """All the states of a result; by step for a periodic model."""
        orders = [count + fixed for count, fixed in zip(cut, self.fixed_orders)]
        return orders if isinstance(self.parts.model, PeriodicSystem) else orders[0]


def stable_orders(parts: SplitModel) -> Truncation:
    if isinstance(parts, Whole | Sampled):
        return (0,)
    return (parts.stable.order,) if isinstance(parts, Parts) else tuple(parts.stable.orders)
