"""The options of each command that works on a model. Each class is also the arguments of a Python function."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

from mor_cli.options import (
    GOAL,
    LIMITS,
    METHOD,
    ORDER,
    OUTPUT,
    SOLVER,
    Choice,
    File,
    Flag,
    Limit,
    Number,
    Option,
    Options,
    Share,
    Switch,
    Time,
    entries,
    flag,
)
from mor_cli.options.goals import GoalOptions, LoopOptions, SignalOptions, Start, StartOptions
from mor_cli.options.methods import METHODS
from mor_cli.options.reading import Names, PortKind, StepCount
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.quantities import time_span
from mor_cli.tolerances import DEFAULT_ACCURACY

# It is called with a short phrase whenever the work moves on.
Progress = Callable[[str], None]
# The options that choose the order.
TARGETS = ("accuracy", "order", "tol", "rtol", "max_error")
_HOW_TO_MEASURE = "How to measure the error; auto is exact unless that is slow."


@dataclass(kw_only=True)
class SolverOptions(Options):
    section = SOLVER

    solver: Choice = Choice(("auto", "dense", "sparse"), "Direct (dense) or large-model (sparse).", default="auto")
    progress: Progress | None = field(default=None, compare=False)


class Offset(Limit):
    default = 0.0

    if TYPE_CHECKING:  # it is never None

        def __get__(self, options: object, owner: object = None) -> float: ...


@dataclass(kw_only=True)
class SplitOptions(SolverOptions):
    offset: Offset = Offset("X", "Also keep exactly the poles within X of the stability boundary.")


@dataclass(kw_only=True)
class Settings(SplitOptions):
    """How a model is split and balanced, and how an error is measured."""

    verify: Choice = Choice(("auto", "exact", "sampled", "none"), _HOW_TO_MEASURE, default="auto")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.verify == "exact" and self.solver == "sparse":
            raise InputError("--verify exact needs the dense solver; drop --solver sparse, or use --verify sampled")

    @property
    def effective_solver(self) -> str:
        return "dense" if self.verify == "exact" else self.solver


@dataclass(kw_only=True)
class MeasuringSettings(Settings):
    """For a command whose purpose is to measure."""

    verify: Choice = Choice(("auto", "exact", "sampled"), _HOW_TO_MEASURE, default="auto")


def _orders_in(given: Any) -> tuple[int, ...]:
    orders = entries(given)
    for order in orders:
        if not (order.isascii() and order.isdigit()):
            raise InputError(f"--order {order} is impossible; it counts states, so give a whole number from 0 up")
    return tuple(map(int, orders))


class OrderList(Option[int | Sequence[int] | None, tuple[int, ...]]):
    unset = ()

    def parse(self, given: Any) -> tuple[int, ...]:
        return _orders_in(given)


class OneOrder(Option[int | Sequence[int] | None, int | tuple[int, ...] | None]):
    """A number, or one for each time step."""

    def parse(self, given: Any) -> int | tuple[int, ...]:
        orders = _orders_in(given)
        return orders[0] if len(orders) == 1 else orders


class _Unnamed(str):
    """A method that is used because the user named none."""


class MethodName(Choice):
    def __init__(self) -> None:
        summaries = "; ".join(f"{name} {method.summary}" for name, method in METHODS.items())
        super().__init__(
            METHODS,
            f"{summaries}.  [default: one that suits; bt with an order or a tolerance]",
            default=_Unnamed("bt"),
            section=METHOD,
        )
        self.metavar = "NAME"


@dataclass(kw_only=True)
class _Properties(Options):
    """What every result must have."""

    section = GOAL

    gain_limit: Number = Number("G", "With brbt: the gain to stay within.  [default: 1]")
    exact_dc: Flag = Flag("Keep the steady state exactly.")
    passive: Switch = Switch("Make the result passive.  [default: for passive data and circuits]")
    keep_states: Names = Names("LIST", "These states, by number or name, stay states of the result.")
    whole_state: Flag = Flag("Every state matters, and not only the outputs.")


class DeadTimes(Option[float | Sequence[float] | str | None, tuple[float, ...] | str | None]):
    """One of the two words, or a time for all inputs or for each."""

    AUTO, NONE = "auto", "none"

    def parse(self, given: Any) -> tuple[float, ...] | str:
        if isinstance(given, str) and given in (self.AUTO, self.NONE):
            return given
        listed = given if isinstance(given, tuple) else entries(given)
        times = tuple(each if isinstance(each, float) else time_span(each, self.flag) for each in listed)
        if not (times and all(0 <= time < math.inf for time in times)):
            raise InputError(f"--delay {given} is impossible; give auto, none, or times from 0 up")
        return times


@dataclass(kw_only=True)
class MethodOptions(GoalOptions, StartOptions, _Properties):
    """What is asked of a method, apart from the order."""

    delay: DeadTimes = DeadTimes(
        "auto|none|T", "The dead time of data, or T1,T2,... by input.  [default: auto]", section=METHOD
    )
    steps: StepCount = StepCount()
    second_order: Flag = Flag("With bt or modal: return M, damping and K.", section=METHOD)


@dataclass
class _Order(Options):
    """In Python, the order may be given by position."""

    order: OneOrder = OneOrder("R", "States in the result; if periodic, also R0,R1,...", section=ORDER)


@dataclass(kw_only=True)
class Request(Settings, MethodOptions, _Order):
    """`mor reduce`: the method, the goal, and at most one way to choose the order."""

    section = ORDER

    accuracy: Share = Share("SHARE", "Be this close in each signal, at DC and under any load.  [default: 1%]")
    tol: Number = Number("ABS", "The lowest order whose bound is at most ABS.")
    rtol: Number = Number("REL", "The same, relative to the model's peak gain.")
    max_error: Number = Number("ABS", "A low order whose measured error is at most ABS.")
    method: MethodName = MethodName()
    stepwise: Flag = Flag("With hankel: remove one distinct value at a time.", section=METHOD)

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(given := [flag(name) for name in TARGETS if name in self.given]) > 1:
            raise InputError(f"give only one of {', '.join(map(flag, TARGETS))}, not {' and '.join(given)}")

    @property
    def share(self) -> float | None:
        """The accuracy to reach, unless something else sets the order. A band does for modal truncation."""
        method = METHODS[self.method]
        is_set = self.given.intersection(TARGETS) or (self.band and method.selects_modes and not method.keeps_boundary)
        return self.accuracy if is_set else DEFAULT_ACCURACY

    @property
    def names_method(self) -> bool:
        return not isinstance(self.method, _Unnamed)

    def recorded(self) -> dict[str, Any]:
        return super().recorded() | {"names_method": self.names_method}

    @property
    def largest_order(self) -> int | None:
        return max(self.order) if isinstance(self.order, tuple) else self.order


class MethodList(Option[str | Sequence[str], tuple[str, ...]]):
    default = ()

    def parse(self, given: Any) -> tuple[str, ...]:
        names = tuple(dict.fromkeys(entries(given)))
        return names if names == ("all",) else tuple(map(Request.declared()["method"].parse, names))


@dataclass(kw_only=True)
class Comparison(MeasuringSettings, MethodOptions):
    """`mor compare` and `mor explore`. No methods mean the usual ones, and `all` means all that apply."""

    section = METHOD

    order: OrderList = OrderList("R[,R...]", "The orders.  [default for explore: a range that suits the model]")
    method: MethodList = MethodList("NAME[,NAME...]|all", "The methods.  [default: bt,bspa,hankel]")

    @property
    def names_methods(self) -> bool:
        return self.method not in ((), ("all",))

    def request(self, method: str, order: int | None = None, rtol: float | None = None) -> Request:
        """That of `mor reduce` for one row."""
        return Request.of(vars(self) | {"method": method, "order": order, "rtol": rtol})


@dataclass(kw_only=True)
class Limits(MeasuringSettings, GoalOptions, StartOptions, SignalOptions):
    """`mor check`: what a reduced model is held to."""

    section = LIMITS

    accuracy: Share = Share("SHARE", "On each signal's error, the steady state and any load.  [default: 1%]")
    max_error: Limit = Limit("ABS", "On the peak error over frequency, or on the goal's error.")
    max_rel_error: Limit = Limit("REL", "The same, relative to the model's peak gain.")
    max_dc_error: Limit = Limit("ABS", "On the error of the DC gain.")
    max_pointwise_error: Limit = Limit("REL", "On the error relative to the gain at each frequency.")
    max_output_error: Limit = Limit("REL", "On each output's error, relative to its own peak.")
    max_loaded_error: Limit = Limit("X", "On the change of the scattering matrix, at each --load.")
    max_signal_error: Limit = Limit("REL", "On each output's gap under --signal, relative to its size.")
    max_gap: Limit = Limit("X", "On the ν-gap, from 0 to 1.")
    gain_limit: Number = Number("G", "On the reduced model's own peak gain.")
    require_stable: Flag = Flag("Fail unless the reduced model is stable.")
    require_passive: Flag = Flag("Fail unless the reduced model is passive.")

    @property
    def error_limits(self) -> set[str]:
        return {name for name in self.given if name.startswith("max_") or name == "accuracy"}

    def or_default(self) -> "Limits":
        """With the default accuracy, if there is no limit and no requirement."""
        is_asked = self.error_limits or self.given & {"gain_limit", "require_stable", "require_passive"}
        return self if is_asked else replace(self, accuracy=DEFAULT_ACCURACY)

    @property
    def is_only_in_time(self) -> bool:
        """Whether the signal error is all that is asked for, so that no frequency need be looked at."""
        return self.given - {*Settings.declared(), *SignalOptions.declared(), "initial"} == {"max_signal_error"}

    @property
    def is_under_load(self) -> bool:
        """Whether the limits are those of the part between its loads, whatever kind of ports the models have."""
        return bool(self.load) or (self.error_limits == {"max_loaded_error"} and self.gain_limit is None)

    @property
    def needs_all_frequencies(self) -> bool:
        """Whether a limit reaches beyond the goal's band or weights."""
        return bool(self.given & {"max_gap", "max_pointwise_error", "max_dc_error"})


class RowCount(Option[int | None, int | None]):
    def parse(self, given: Any) -> int:
        if not (isinstance(given, Integral | str) and str(given).isdecimal() and int(given) >= 2):
            raise InputError(f"{self.flag} {given} is impossible; give a whole number from 2 up")
        return int(given)


class FieldFile(Option[str | os.PathLike[str] | None, str | None]):
    EXTENSIONS = (".npz", ".vtu", ".xdmf")

    def parse(self, given: Any) -> str:
        if not (name := os.fspath(given)).lower().endswith(self.EXTENSIONS):
            raise InputError(f"cannot write {name}: the name of {self.flag} must end in {', '.join(self.EXTENSIONS)}")
        return name


@dataclass(kw_only=True)
class Simulating(SolverOptions, SignalOptions):
    """`mor simulate`: how long it runs, and what its table holds."""

    section = OUTPUT

    duration: Time = Time("T", "The span of time.  [default: the signal's, or one that suits]", section=GOAL)
    samples: RowCount = RowCount("N", "At least so many rows, on and between the signal's.")
    operating_point: Flag = Flag("The signal and the outputs are absolute.")
    initial: Start = Start(
        "FILE[:NAME]|steady|rest", "The initial state.  [default: the model's x0, or rest]", section=GOAL
    )
    fields: FieldFile = FieldFile("OUT", "Also write the states over time: .npz, or on a --mesh .vtu or .xdmf.")
    mesh: File = File("FILE", "The mesh of those fields, such as the deck.")
    basis: File = File("FILE", "The fields are those of a reduced model, with this --save-projection.")

    def __post_init__(self) -> None:
        super().__post_init__()
        is_on_mesh = self.fields and not self.fields.lower().endswith(".npz")
        if is_on_mesh and not self.mesh:
            raise InputError(f"{self.fields} needs a mesh; add --mesh FILE, or write a .npz file")
        if self.fields and self.mesh and not is_on_mesh:
            raise InputError("a .npz file holds no mesh; drop --mesh, or write a .vtu or .xdmf file")


@dataclass(kw_only=True)
class ExportOptions(PortKind):
    """How a model is written for a simulator."""

    section = OUTPUT

    step: Time = Time("T", "For a .c file: the time step, as in 1e-3 or 1ms.")
    discretize: Choice = Choice(("zoh", "tustin"), "For a .c file.  [default: zoh]")
    precision: Choice = Choice(("double", "single"), "For a .c file.  [default: double]")
    network: Choice = Choice(("foster", "cauer"), "For a .cir file: positive R and C alone.")
    source_only: Flag = Flag("For an .fmu file: its C source, and no binary.")
    operating_point: Flag = Flag("An export takes and gives absolute signals.")


@dataclass(kw_only=True)
class Saving(LoopOptions, ExportOptions):
    """`mor convert`: a model is written as it is."""
