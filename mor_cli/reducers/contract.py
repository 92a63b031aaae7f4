"""What a kind of model provides, and all that the pipeline knows of it.

A kind is a row in pipeline/support.py and two classes. `Prepared` holds the work on a model that all methods share,
and `Reducer` is one method on it. Each has two members that a kind must write; the others have defaults.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from mor_cli.judge.base import Judge, Objective
from mor_cli.judge.claims import Certificate, Figure, Theorem
from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import Array
from mor_cli.options.commands import Limits, Settings
from mor_cli.options.methods import METHODS, Method
from mor_cli.reducers.hankel_values import HankelValues
from mor_cli.reducers.large.accuracy import Accuracy
from mor_cli.reducers.lti.algorithm import Mode
from mor_cli.reducers.orders import Order, Orders
from mor_cli.response.transfer import Transfer
from mor_cli.runtime.errors import NotConverged, ReductionError, UnsupportedStructure
from mor_cli.runtime.journal import Journal
from mor_cli.runtime.phrases import FrequencyUnit, frequency_unit

if TYPE_CHECKING:
    from mor_cli.reports.drawings import Curves, Detail, Drawing


@dataclass(frozen=True)
class Job:
    """A question about a model. Its goal is settled: it holds all that the model and the destination imply."""

    command: str
    model: Any
    goal: Goal
    settings: Settings
    journal: Journal
    method: Method = METHODS["bt"]
    # What is aimed at: the highest order, an error, or an error relative to the peak gain. A large model is resolved
    # that far. The goal's accuracy stands here as a relative error.
    order: int | None = None
    error: float | None = None
    relative_error: float | None = None
    stepwise: bool = False
    second_order: bool = False
    # Those of a check.
    limits: Limits | None = None
    # Whether a large model may take a route that needs minutes.
    is_patient: bool = True
    # Whether the result goes to a SPICE file, in which it may keep the ports of its load.
    is_for_subcircuit: bool = False

    @property
    def remaining_goal(self) -> Goal:
        """The part of the goal that the model's ports and scaled signals do not meet already."""
        return self.goal.unmet_by(self.model.ports)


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
    # Which of the method's constructions it came from.
    variant: str | None = None
    modes: list[Mode] | None = None
    warnings: tuple[str, ...] = ()


class Promises(NamedTuple):
    """What the judge must find true of every result, or the result is not written."""

    passive: bool = False
    gain_limit: float | None = None


class Reducer(ABC):
    """One method, ready to reduce one model for one goal."""

    # Whether `bound` says anything, and whether a candidate's own theorem is often well below it.
    has_bound = False
    sharpens_bound = False
    promises = Promises()

    def __init__(self, prepared: Prepared, job: Job) -> None:
        self.prepared = prepared
        self.job = job
        self.journal = job.journal
        # The error that counts, if that is not the peak error over all frequencies.
        self.objective: Objective | None = prepared.judge.objective(job.goal)

    @property
    @abstractmethod
    def orders(self) -> Orders: ...

    @abstractmethod
    def candidate(self, order: Order, tune: bool) -> Candidate:
        """A result of a listed order. If it may `tune`, it can spend time on measuring, to improve the result.

        Raises UnusableOrder if no sound result exists at this order.
        """

    def bound(self, order: Order) -> float:
        """A bound on the error that counts, known before the result is."""
        return math.inf

    def least_error(self, order: Order) -> float:
        """No model of this order has less of the error that counts."""
        return 0.0

    @property
    def values(self) -> Array | None:
        """The values by which it ranks the states, where those are not the model's Hankel singular values."""
        return None

    @property
    def orders_to_search(self) -> Sequence[Order]:
        """The orders that a search for the job's error tries."""
        return self.orders.listed

    @property
    def order_of_band(self) -> int | None:
        """For a method that selects modes: the order that holds those within the goal's band."""
        return None

    def state_errors(self, candidate: Candidate, mode: str) -> dict[str, Figure]:
        """For a goal on the states: the claims of that name in a certificate. `mode` is that of a Question."""
        return {}

    def for_order(self, order: int) -> Reducer:
        """Itself, or a variant that keeps fewer states if the order needs that."""
        return self

    def unfinished(self, candidate: Candidate) -> tuple[Candidate, Transfer]:
        """As `finished`, but without a costly correction that only adds to the error. A search starts with these."""
        return self.finished(candidate)

    def finished(self, candidate: Candidate) -> tuple[Candidate, Transfer]:
        """The candidate as it will be stored, after any correction that the goal asks for, and its Transfer."""
        return candidate, self.prepared.transfer_of(candidate.model)


class Prepared(ABC):
    """A model with its judge. What is costly is done once, for every method and order."""

    # Whether results hold the unstable and marginal poles exactly, so that their errors must be bounded.
    keeps_poles = True
    # What runs in place of the default method, for a kind to which balanced truncation does not apply.
    own_method = ""

    def __init__(self, job: Job, judge: Judge) -> None:
        self.job = job
        self.journal = job.journal
        self.judge = judge
        self.transfer: Transfer = judge.full

    @abstractmethod
    def reducer(self, job: Job) -> Reducer:
        """The job's method, for a job that this preparation `serves`."""

    @abstractmethod
    def transfer_of(self, model: Any) -> Transfer:
        """The Transfer of a model that is to be held against this one, from its stored matrices alone."""

    def serves(self, job: Job) -> bool:
        """Whether another job on the same model can do without a preparation of its own."""
        return job.goal == self.job.goal

    def refined(self) -> Prepared | None:
        """A preparation with a finer surrogate, for when the judge finds this one wanting, or None if there is none."""
        return None

    @property
    def hankel_values(self) -> HankelValues | None:
        return None

    @property
    def rounding_floor(self) -> float:
        """The part of every error bound that no order can remove."""
        values = self.hankel_values
        return values.floor if values else 0.0

    @property
    def minimal_order(self) -> Order:
        """The order beyond which further states add nothing."""
        return self.job.model.order

    @property
    def working_order(self) -> int:
        """The order of the dense matrices that the methods work on."""
        return max(self.transfer.stable_orders)

    @property
    def is_passive(self) -> bool:
        """Whether the model is found to be passive, where neither its file nor the user says so."""
        return False

    @property
    def solver(self) -> str:
        return "sparse" if self.transfer.surrogate else "dense"

    def frequency_unit(self, goal: Goal) -> FrequencyUnit:
        """Hertz for measured data, and for a user who speaks them."""
        model = self.transfer.model
        return frequency_unit(model.dt, model.time_unit, goal.in_hertz or bool(self.transfer.samples[0].size))

    def method_name(self, method: Method) -> str:
        """What a report calls the method that ran."""
        return self.own_method if self.own_method and method.name == "bt" else method.name

    def hint(self) -> str | None:
        """Why the model may have been read as less stable than it is."""
        return None

    def why_offsets_differ(self, reduced: Any) -> str | None:
        """For data that show an operating point: how that of a reduced model differs from it, if it does."""
        return None

    def fewer_kept_states(self) -> str | None:
        """How a result could do with fewer states than the poles that are kept."""
        return None

    def report_keys(self, command: str) -> dict[str, Any]:
        """The keys that only this kind has in a command's report."""
        return {}

    def result_keys(self, reduced: Any, certificate: Certificate) -> dict[str, Any]:
        """The keys that only this kind has for a reduced model, whose Transfer is given."""
        return {}

    def plain_bt_error(self, objective: Objective, order: int) -> float | None:
        """For comparison: the objective's error after plain balanced truncation to this order, if that has a result."""
        return None

    def curves(self, reduced: Sequence[Any], objectives: Sequence[Objective | None], detail: Detail) -> Curves:
        """The responses to draw, of this model and of Transfers that `transfer_of` gave. Each has its own objective."""
        from mor_cli.reducers.curves import forecast_curves

        return forecast_curves(self.transfer, reduced, detail)

    def own_drawing(self, reduced: dict[str, Any]) -> Drawing | None:
        """The picture of a kind that is not drawn as frequency responses. The Transfers are given by their labels."""
        return None


def split_properties(prepared: Prepared) -> dict[str, Any]:
    """The keys of `mor info` for a model that has been split into its stable and its kept part."""
    full = prepared.transfer
    return {
        "regular": True,
        "minimal_order": prepared.minimal_order,
        "unstable_order": full.kept_order,
        "hidden_order": full.hidden_order,
    }


def resumed(prepared: Prepared, accuracy: Accuracy) -> Any:
    """The Transfer that the iteration behind a surrogate gives when it goes on to this accuracy. None if it cannot."""
    surrogate = prepared.transfer.surrogate
    if not (surrogate and surrogate.resume):
        return None
    try:
        with prepared.journal.stage("split", "refining the surrogate"):
            return surrogate.resume(accuracy)
    except (NotConverged, UnsupportedStructure, ReductionError):
        return None
