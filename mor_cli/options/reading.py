"""The options that say how a file is to be read, and how its model is to be finished."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from mor_cli.models.ports import PORT_KINDS, SIGNAL
from mor_cli.options import MODEL, Choice, Flag, Number, Option, Options, Text, Time, entries
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.quantities import any_quantity, plain_quantity, time_span

# More steps in a period would take hours.
_MOST_STEPS = 100_000


class Names(Option[str | Sequence[int | str] | None, tuple[str, ...]]):
    """A list of numbers from 1, ranges such as 2-4, names, or NODE:DOF."""

    unset = ()

    def parse(self, given: Any) -> tuple[str, ...]:
        return entries(given)


class Readings(Option[str | Sequence[str], tuple[str, ...]]):
    default = ()

    def parse(self, given: Any) -> tuple[str, ...]:
        return entries(given)


class Variables(Readings):
    """An entry may name a file, so a comma in it separates nothing."""

    def parse(self, given: Any) -> tuple[str, ...]:
        return (given,) if isinstance(given, str) else tuple(given)


class Assignments(Option[str | Sequence[str] | Mapping[str, Any] | None, tuple[str, ...]]):
    """NAME=VALUE or NAME=LO:HI for each of several names. In Python it may be a dictionary."""

    unset = ()

    def parse(self, given: Any) -> tuple[str, ...]:
        if isinstance(given, Mapping):
            given = [f"{name}={':'.join(entries(value))}" for name, value in given.items()]
        return tuple(entry for option in entries(given) for entry in entries(option))


class Sweep(Option[str | Mapping[str, Sequence[float]] | None, str | None]):
    def parse(self, given: Any) -> str:
        if isinstance(given, Mapping):
            given = " ".join(f"{name}={','.join(entries(values))}" for name, values in given.items())
        sweep_values(str(given))
        return given


class SampleTime(Option[float | str | None, float | None]):
    """True stands for discrete time with no stated period. The model's constructor checks the value."""

    def parse(self, given: Any) -> float:
        return -1.0 if given is True else time_span(given, self.flag)


class Instant(Time):
    allowed = "a number of seconds"

    def allows(self, value: float) -> bool:
        return True


class Pause(Time):
    allowed = "a number of seconds from 0 up"

    def allows(self, value: float) -> bool:
        return value >= 0


class Ratio(Number):
    allowed = "a ratio above 0, such as 0.01 for 1 %"


class Rayleigh(Option[tuple[float, float] | str | None, tuple[float, float] | None]):
    def parse(self, given: Any) -> tuple[float, float]:
        numbers = [plain_quantity(entry, self.flag) for entry in entries(given)]
        if len(numbers) != 2 or not all(0 <= number < math.inf for number in numbers):
            raise InputError(
                f"--rayleigh {given} is impossible; give ALPHA,BETA, two numbers from 0 up, such as 2,1e-6"
            )
        return numbers[0], numbers[1]


class StepSizes(Option[float | Sequence[float] | str | None, tuple[float, ...]]):
    unset = ()

    def parse(self, given: Any) -> tuple[float, ...]:
        return tuple(any_quantity(entry, self.flag) for entry in entries(given))


@dataclass(kw_only=True)
class PortKind(Options):
    """It bears on reading a model, and on writing it."""

    port_kind: Choice = Choice((*PORT_KINDS, SIGNAL), "What the inputs and outputs are, as ports.", section=MODEL)


class Period(Option[float | str | None, float | str | None]):
    def parse(self, given: Any) -> float | str:
        if isinstance(given, str) and given == "auto":
            return given
        if not 0 < (time := time_span(given, self.flag)) < math.inf:
            raise InputError(f"--period {given} is impossible; give a time above 0, or auto")
        return time


class StepCount(Option[int | None, int | None]):
    def __init__(self) -> None:
        super().__init__("K", "The steps in that period.  [default: enough for the accuracy]", section=MODEL)

    def parse(self, given: Any) -> int:
        if not (str(given).isascii() and str(given).isdigit() and 0 < int(given) <= _MOST_STEPS):
            raise InputError(f"--steps {given} is impossible; give a whole number from 1 to {_MOST_STEPS:,}")
        return int(given)


@dataclass(kw_only=True)
class Reading(PortKind):
    section = MODEL

    dt: SampleTime = SampleTime("T", "Sample time, for a discrete model whose file does not say.")
    var: Variables = Variables(
        "NAME|ROLE=NAME",
        "Pick a model (plant), map a name (A=Asys) or a file (K=k.mtx), or ignore one (D=0).",
        repeatable=True,
    )
    read_as: Readings = Readings(
        "[ROLE=]READING", "Settle a file that can be read in two ways, as a message says.", repeatable=True
    )
    inputs: Names = Names("LIST", "Keep these inputs, by number from 1 or by name.")
    outputs: Names = Names("LIST", "Keep these outputs.")
    terminate: Assignments = Assignments(
        "PORT=open|short|OHMS", "How a port that --inputs and --outputs drop is ended.", repeatable=True
    )
    force_at: Names = Names("LIST", "Inputs of a structure: rows, NODE:DOF, SET:DOF or NODE:1-3.")
    base_motion: Choice = Choice(("x", "y", "z"), "An input of a structure: its supports' acceleration.")
    measure_at: Names = Names("LIST", "Outputs of a structure: the motion there.")
    measure: Choice = Choice(("displacement", "velocity", "acceleration"), "What those outputs are.")
    rayleigh: Rayleigh = Rayleigh("ALPHA,BETA", "Add the damping ALPHA·M + BETA·K.")
    modal_damping: Ratio = Ratio("ZETA", "Add this damping ratio to every mode.")
    loss_factor: Ratio = Ratio("ETA", "Structural damping: K becomes K·(1 + i·ETA).")
    subckt: Text = Text("NAME", "The subcircuit of a netlist.")
    ports: Names = Names("LIST", "The ports of a netlist: nodes, pairs PLUS:MINUS, or sources.")
    at: Assignments = Assignments("NAME=VALUE", "Set a parameter of a family or a netlist.", repeatable=True)
    param: Assignments = Assignments("NAME=LO:HI", "Keep a parameter, over this range.", repeatable=True)
    sweep: Sweep = Sweep("NAME=V1,V2,...", "MODEL is a folder or an array: a member for each value.")
    period: Period = Period("T|auto", "MODEL holds the samples of one period; auto for OpenFAST's azimuths.")
    steps: StepCount = StepCount()
    step_size: StepSizes = StepSizes("LIST", "Of a step or impulse response: the size of each input's step.")
    step_time: Instant = Instant("T", "When that step came, in seconds.  [default: 0]")
    skip: Pause = Pause("T", "Leave out the first T seconds after it.")
    column_major: Flag = Flag("The HDF5 file stores matrices by columns, as Fortran does.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rayleigh and self.modal_damping:
            raise InputError("--rayleigh and --modal-damping both add damping; give one of them")
        if both := {name.lower() for name in parameter_ranges(self.param)} & set(parameter_values(self.at)):
            raise InputError(f"--param and --at both give {min(both)}; drop one")
        if self.sweep and self.period:
            raise InputError("--sweep makes a family of the models, and --period one periodic model; drop one")
        if self.sweep and self.param:
            raise InputError("--param is for an affine family and --sweep for given members; drop one")

    # The --delay of the same command. It says that the wait before a record responds is a dead time.
    delay: object = None

    @property
    def has_loads(self) -> bool:
        """Whether the options give a structure its inputs."""
        return bool(self.force_at or self.base_motion)


@dataclass(kw_only=True)
class SecondReading(Options):
    """For a command that reads a reduced model too."""

    reduced_var: Variables = Variables("NAME|ROLE=NAME", "Like --var, for REDUCED.", section=MODEL, repeatable=True)


def parameter_values(entries: Iterable[str], origin: str = "--at") -> dict[str, float]:
    """From NAME=VALUE, where a value may have a prefix and a unit."""
    values: dict[str, float] = {}
    for entry in entries:
        name, numbers = _named_numbers(entry, ",", origin)
        if len(numbers) != 1:
            raise InputError(f"{origin} {entry} is not NAME=VALUE, such as len=5 or c=4.7n")
        name, value = name.lower(), numbers[0]
        if values.setdefault(name, value) != value:
            raise InputError(f"{origin} gives {name} two values; drop one")
    return values


def parameter_ranges(entries: Iterable[str]) -> dict[str, tuple[float, float]]:
    """From NAME=LO:HI."""
    ranges: dict[str, tuple[float, float]] = {}
    for entry in entries:
        name, ends = _named_numbers(entry, ":", "--param")
        if len(ends) != 2 or not ends[0] < ends[1]:
            raise InputError(f"--param {entry} is not NAME=LO:HI with LO < HI, such as top=1:1e4")
        if name.lower() in map(str.lower, ranges):
            raise InputError(f"--param gives {name} two ranges; drop one")
        ranges[name] = ends[0], ends[1]
    return ranges


@lru_cache(maxsize=1)  # each member of a sweep asks
def sweep_values(entry: str) -> tuple[str, tuple[float, ...]]:
    name, values = _named_numbers(entry, ",", "--sweep")
    if len(values) < 2:
        raise InputError(f"--sweep {entry} is not NAME=V1,V2,…, such as wind=12,14,16")
    return name, tuple(values)


def _named_numbers(entry: str, mark: str, option: str) -> tuple[str, list[float]]:
    """No numbers if the name or any of them is missing or infinite."""
    name, _, text = (part.strip() for part in entry.partition("="))
    words = text.split(mark)
    if not name or not all(words):
        return name, []
    numbers = [any_quantity(word, f"{option} {name}:") for word in words]
    return name, numbers if all(map(math.isfinite, numbers)) else []
