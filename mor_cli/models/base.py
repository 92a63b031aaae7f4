"""What every kind of model has besides its equations: signals, a time base, and an origin."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from mor_cli.linalg.arrays import Array
from mor_cli.models.ports import Ports


@dataclass(frozen=True)
class Source:
    """Where a loaded model came from, and what was decided in reading it."""

    path: str
    format: str
    sha256: str
    variable: str = ""
    notes: tuple[str, ...] = ()
    seconds: float = 0.0
    # The options it was read with, and every file that it was read from.
    options: tuple[tuple[str, object], ...] = ()
    files: tuple[str, ...] = ()
    # What the file holds besides, with no bearing on the model.
    left_out: tuple[str, ...] = ()
    # Of a member of a sweep: the value of the parameter that its file holds.
    sweep_value: float | None = None
    # Of a sweep from a folder: each value, with the name of its file.
    member_files: tuple[tuple[float, str], ...] = ()


class OperatingPoint(NamedTuple):
    """The absolute signals about which a model is linear: y − outputs = G (u − inputs)."""

    inputs: Array
    outputs: Array


class Delays(NamedTuple):
    """The dead times at the signals, in the model's unit of time, or in samples if it is discrete.

    The response is diag(e^(−s·outputs)) G(s) diag(e^(−s·inputs)), where G is what the model's matrices or values give.
    Both factors are unitary at every frequency, so two models with the same delays have the errors of their G.
    """

    inputs: Array
    outputs: Array

    @property
    def totals(self) -> Array:
        """The delay of each entry, indexed [output, input]."""
        return self.outputs[:, None] + self.inputs

    def unless_zero(self) -> "Delays | None":
        return self if self.totals.any() else None

    def times(self, factor: float) -> "Delays":
        return Delays(factor * self.inputs, factor * self.outputs)


class FileRows(NamedTuple):
    """The `size` rows of a model's file, of which the model has those that are `kept`. The others are held at zero.

    A structure has a row for each degree of freedom. `names` are NODE:DIRECTION, where the file has them.
    """

    size: int
    kept: Array
    names: tuple[str, ...] = ()


class Model(ABC):
    """A linear system, or a record of its response. Models are immutable; `with_labels` gives a changed copy."""

    # The sample time: 0 for continuous time, and -1 for discrete time with no stated period.
    dt: float = 0.0
    input_names: tuple[str, ...] = ()
    output_names: tuple[str, ...] = ()
    source: Source | None = None
    # MATLAB's name for the unit of time, such as "minutes"; empty if the file states none.
    time_unit: str = ""
    ports: Ports | None = None
    operating_point: OperatingPoint | None = None
    delays: Delays | None = None
    # Of a time-invariant model: where it starts, unless that is at rest, and what its states are in its file.
    initial_state: Array | None = None
    state_names: tuple[str, ...] = ()
    file_rows: FileRows | None = None

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {self.description} is immutable")

    @property
    @abstractmethod
    def description(self) -> str:
        """What messages call it, after "a"."""

    @property
    @abstractmethod
    def inputs(self) -> int: ...

    @property
    @abstractmethod
    def outputs(self) -> int: ...

    @property
    def order(self) -> Any:
        """The number of states; a list by time step for a periodic model. A record has none."""
        return 0

    @property
    def period(self) -> int | None:
        """The number of time steps after which a periodic model repeats."""
        return None

    @property
    def is_discrete(self) -> bool:
        return self.dt != 0

    @property
    def is_descriptor(self) -> bool:
        return False

    @property
    def is_real(self) -> bool:
        return True

    def storage(self) -> dict[str, Any]:
        """The keys of a report that say how its matrices are held."""
        return {"sparse": False, "nonzeros": 0}


AnyModel = TypeVar("AnyModel", bound=Model)


def labelled_like(model: AnyModel, template: Model) -> AnyModel:
    """The model with the signal names, ports, operating point, delays and unit of time of `template`."""
    names = ("input_names", "output_names", "time_unit", "ports", "operating_point", "delays")
    return with_labels(model, **{name: getattr(template, name) for name in names})


def with_states_like(model: AnyModel, template: Model) -> AnyModel:
    """The model with all that `template`, which has the same states, says of those."""
    names = ("initial_state", "state_names", "file_rows")
    return with_labels(model, **{name: getattr(template, name) for name in names})


def with_labels(model: AnyModel, **labels: object) -> AnyModel:
    """The model with its names or source set. The matrices are shared, not copied and checked again."""
    labelled = copy.copy(model)
    vars(labelled).update(labels)
    return labelled
