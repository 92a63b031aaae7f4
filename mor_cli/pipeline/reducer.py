"""What the pipeline needs of a model, whether it is time-invariant or periodic."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

from mor_cli.analysis.errors import Errors
from mor_cli.analysis.peaks import WHOLE_AXIS, Band
from mor_cli.balancing.parts import Parts
from mor_cli.balancing.periodic.parts import PeriodicParts
from mor_cli.balancing.values import Cut, HankelValues
from mor_cli.journal import Journal
from mor_cli.linalg.arrays import Array
from mor_cli.options import Request, Settings
from mor_cli.systems import Model

AnyParts = TypeVar("AnyParts", Parts, PeriodicParts)


@dataclass(frozen=True)
class Candidate:
    """A reduced model. `parts` are its own, and `bound` includes the rounding floor."""

    cut: Cut
    parts: Any
    bound: float

    @property
    def model(self) -> Model:
        return self.parts.model


class Reducer(ABC, Generic[AnyParts]):
    """A model that has been split. It is balanced on first need, once, for every method and order."""

    def __init__(self, parts: AnyParts, settings: Settings, journal: Journal) -> None:
        self.parts: AnyParts = parts
        self.settings, self.journal = settings, journal
        journal.warn(*parts.warnings)

    @property
    @abstractmethod
    def values(self) -> HankelValues: ...

    @property
    @abstractmethod
    def kept_order(self) -> int:
        """The number of unstable and marginal states."""

    @property
    @abstractmethod
    def algebraic_orders(self) -> list[int]:
        """By step, the states of the part at infinity in minimal form."""

    @property
    @abstractmethod
    def noncausal_values(self) -> list[Array] | None: ...

    @abstractmethod
    def method_for(self, request: Request) -> str:
        """The name of the method that will serve the request; raises if none can."""

    @abstractmethod
    def tail_factor(self, method: str) -> float:
        """The method's bound is at most this many times the sum of the dropped values, plus the floor."""

    @abstractmethod
    def reduce(self, method: str, cut: Cut, tune: bool) -> Candidate: ...

    @abstractmethod
    def split_other(self, model: Model) -> AnyParts:
        """The parts of a model that is to be compared with this one."""

    @abstractmethod
    def measure(self, reduced: AnyParts, band: Band, with_hankel: bool = False) -> Errors: ...

    @abstractmethod
    def gain(self, band: Band) -> float:
        """The peak gain of the stable proper part."""

    @abstractmethod
    def projection(self, cut: Cut) -> dict[str, Any]:
        """The matrices W and V of balanced truncation."""

    @abstractmethod
    def hint(self) -> str | None:
        """Why the model may have been read as less stable than it is."""

    @cached_property
    def peak_gain(self) -> float:
        return self.gain(WHOLE_AXIS)

    @property
    def fixed_orders(self) -> list[int]:
        """By step, the states that every result has."""
        return [self.kept_order + count for count in self.algebraic_orders]

    def a_priori_bound(self, method: str, cut: Cut) -> float:
        return self.tail_factor(method) * self.values.tail(cut) + self.values.floor
