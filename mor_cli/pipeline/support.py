"""What goes with what: kinds of model, commands, methods, options and exports.

Whatever these tables do not list is refused, with exit code 2 and before anything is computed. So a new option or
method does nothing in silence. docs/support.md is made from them.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from itertools import chain
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from mor_cli.exports import Export
from mor_cli.models.base import Model
from mor_cli.models.mechanical import mechanical_form, why_no_gramians
from mor_cli.models.ports import is_scattering
from mor_cli.models.systems import StateSpace
from mor_cli.models.time_response import TimeResponse
from mor_cli.options import flag
from mor_cli.options.commands import Limits
from mor_cli.options.goals import GoalOptions
from mor_cli.options.methods import ALL_GOALS, METHODS
from mor_cli.reducers.large.routes import is_large
from mor_cli.runtime.errors import InputError


@dataclass(frozen=True)
class Call:
    """A command as far as the tables ask about it. `batch` counts as `reduce`."""

    command: str
    # The names of the options that ask for something.
    given: frozenset[str] = frozenset()
    method: str | None = None
    # The name of the file that a model is written to, and its export if it is not a file of plain arrays.
    file: str = ""
    export: Export | None = None

    def with_method(self, method: str) -> "Call":
        return replace(self, method=method)


class Need(NamedTuple):
    """A condition on the model, under which an option or a method applies."""

    is_met: Callable[[Any, Call], bool]
    # Completes "--option needs".
    what: str
    way_out: str = "drop it"


class Exports(StrEnum):
    """Which simulators' files can hold a kind of model."""

    ALL = "all"
    FITTED = "all, once it is fitted or reduced"
    WITH_PARAMETERS = "those that hold parameters"
    STEPPED = "C and FMU"
    OWN = "its own"


@dataclass(frozen=True)
class Kind:
    """`model` names its class, and `preparation` what makes a Prepared of a Job. Both are imported only when needed."""

    name: str
    model: str
    preparation: str
    commands: frozenset[str]
    methods: tuple[str, ...]
    # Besides those in EVERY_KIND.
    options: frozenset[str] = frozenset()
    exports: Exports = Exports.ALL
    # Other names for its methods.
    aliases: Mapping[str, str] = field(default_factory=dict)
    # Besides those in NEEDS.
    needs: Mapping[str, Need] = field(default_factory=dict)
    # What else to do with a model of this kind when a call is refused, if there is anything.
    way_out: Callable[[Any, Call], str | None] = lambda model, call: None
    # Names a function from a Job to its goal with what this kind implies. Without one, a passive circuit stays passive.
    implied_goal: str = ""
    # Names a function that turns a model of this kind into steps in time, if it is only worked on in those.
    stepping: str = ""
    # Whether a goal for use is met by giving the model other signals first; see signals.py.
    changes_signals: bool = False
    # For a row that covers only some models of its class. It stands before the general row.
    covers: Callable[[Any, Call], bool] = lambda model, call: True
    # Names a module with `reduce`, `check` and `info` for a kind that has no states, and so needs no preparation.
    route: str = ""
    # Those of EVERY_KIND that it does not take after all.
    lacks: frozenset[str] = frozenset()

    @property
    def all_options(self) -> frozenset[str]:
        return (EVERY_KIND - self.lacks) | self.options


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _is_second_order(model: Any, call: Call) -> bool:
    return mechanical_form(model) is not None if isinstance(model, StateSpace) else model.is_second_order


def _is_undamped_in_a_band(model: Any, call: Call) -> bool:
    return ("band" in call.given or call.method == "craig-bampton") and why_no_gramians(model) is not None


def _has_relative_error(model: Any, call: Call) -> bool:
    """A thermal impedance has it unasked."""
    is_asked = call.method == "bst" or bool(call.given & {"relative", "max_pointwise_error"})
    return is_asked or (getattr(model, "is_self_impedance", False) and "horizon" not in call.given)


def _may_have_operating_point(model: Any, call: Call) -> bool:
    """A fit in time makes one of the record's offset."""
    return bool(model.operating_point) or (call.command == "reduce" and hasattr(model, "offset"))


def _way_out_for_a_record(model: Any, call: Call) -> str | None:
    if call.command == "explore" and isinstance(model, TimeResponse):
        return "compare orders with `mor compare MODEL --order 2,4,6 --plot fits.png`"
    return None if call.command in ("reduce", "check", "compare", "explore") else "fit it with `mor reduce` first"


# The options of a file for a simulator. `options_of` says which of them each format takes.
EXPORT_OPTIONS = _names("step discretize precision network source_only operating_point")
EVERY_METHOD = (
    _names("accuracy order tol rtol max_error method delay steps passive solver verify offset assume_stable port_kind")
    | {"keep_nodes"}
    | EXPORT_OPTIONS
)
EVERY_KIND = (EVERY_METHOD - {"passive", "offset", "assume_stable", "delay", "steps", "keep_nodes"}) | _names(
    "max_rel_error max_output_error require_stable"
)

_REDUCING = _names("reduce check compare info convert")
_ALL_COMMANDS = _REDUCING | _names("explore hsv balance simulate")
_IN_TIME = _names("signal column signal_step signal_scale max_signal_error duration samples")
_FOR_USE = _names("per_output per_input relative regularization load max_loaded_error exact_dc max_dc_error")
_PASSIVITY = _names("passive require_passive")
_STRUCTURES = _names("second_order save_projection")
_OF_STATES = _names("initial keep_states whole_state")
_PERIODIC = _IN_TIME | _names("offset max_dc_error exact_dc per_output per_input")
_FIELDS = _names("fields mesh basis")

_PORTS = Need(
    lambda model, call: bool(model.ports) or bool(kind_of(model, call).route),
    "a model whose inputs and outputs are ports",
    "say which with --port-kind impedance, admittance or scattering",
)
_STRUCTURE = Need(_is_second_order, "a continuous model that is given as M and K")
_ONE_CURVE = Need(
    lambda model, call: model.inputs == model.outputs == 1, "one curve", "pick one with --inputs and --outputs"
)
_OWN_STATES = Need(
    lambda model, call: call.command in ("simulate", "convert") or (model.is_real and not model.ports),
    "a real model without ports",
    "drop it, or for a circuit say --port-kind signal",
)
NEEDS = {
    **dict.fromkeys(sorted(_OF_STATES), _OWN_STATES),
    "fields": Need(lambda model, call: model.is_real, "a real model"),
    "assume_stable": Need(
        lambda model, call: "band" in call.given and ("solver" in call.given or is_large(model, "auto")),
        "--band, and a model for the sparse solver",
    ),
    "load": _PORTS,
    "max_loaded_error": _PORTS,
    "second_order": _STRUCTURE,
    "craig-bampton": _STRUCTURE._replace(way_out="use --method bt"),
    "periodic-bt": Need(
        lambda model, call: model.is_discrete or hasattr(model, "samples"),
        "a periodic model, or one in discrete time",
        "use --method bt",
    ),
    "passive": Need(lambda model, call: model.inputs == model.outputs, "as many outputs as inputs"),
    "regularization": Need(_has_relative_error, "a relative error", "add --relative, or drop it"),
    "discretize": Need(lambda model, call: not model.is_discrete, "a continuous model"),
    "operating_point": Need(
        _may_have_operating_point,
        "a model with an operating point",
        "store InputOffset and OutputOffset in its file, or drop it",
    ),
}

LAYOUTS = Kind(
    "post-layout netlist",
    "mor_cli.models.layout:Layout",
    "",
    _names("reduce check info"),
    ("bt",),
    _names("band load keep_nodes max_loaded_error require_passive"),
    Exports.OWN,
    route="mor_cli.pipeline.layouts",
    lacks=EXPORT_OPTIONS | _names("tol rtol method solver verify port_kind max_rel_error max_output_error"),
    needs={"max_error": Need(lambda model, call: call.command == "check", "a model with states", "use --accuracy")},
)

KINDS = [
    Kind(
        "model with inner delays or lines, in a band",
        "mor_cli.models.base:Model",
        "mor_cli.reducers.delays.preparation:prepare",
        _names("reduce check compare explore info convert"),
        ("bt", "bspa", "hinf", "modal"),
        _FOR_USE | _PASSIVITY | {"band"},
        Exports.FITTED,
        changes_signals=True,
        way_out=lambda model, call: "reduce it with --band first",
        covers=lambda model, call: hasattr(model, "terms") or getattr(model, "stands_for", None) is not None,
    ),
    Kind(
        "model without viscous damping, in a band",
        "mor_cli.models.systems:StateSpace",
        "mor_cli.reducers.lti.preparation:prepare",
        _names("reduce check compare explore"),
        ("bt", "modal", "craig-bampton"),
        _IN_TIME | _FOR_USE | _PASSIVITY | _STRUCTURES | _OF_STATES | _names("band assume_stable gain_limit"),
        Exports.ALL,
        changes_signals=True,
        way_out=lambda model, call: "give it viscous damping, and so Gramians",
        covers=_is_undamped_in_a_band,
    ),
    Kind(
        "time-invariant model",
        "mor_cli.models.systems:StateSpace",
        "mor_cli.reducers.lti.preparation:prepare",
        _ALL_COMMANDS,
        tuple(name for name in METHODS if name != "periodic-bt"),
        ALL_GOALS
        | _IN_TIME
        | _FOR_USE
        | _PASSIVITY
        | _STRUCTURES
        | _OF_STATES
        | _FIELDS
        | _names("offset assume_stable stepwise gain_limit max_gap max_pointwise_error delay"),
        Exports.ALL,
        changes_signals=True,
        aliases={"periodic-bt": "bt"},
    ),
    Kind(
        "periodic model",
        "mor_cli.models.systems:PeriodicSystem",
        "mor_cli.reducers.periodic.reducer:PreparedPeriodic",
        _ALL_COMMANDS,
        ("periodic-bt", "bspa"),
        _PERIODIC | {"save_projection"},
        Exports.STEPPED,
        aliases={"bt": "periodic-bt"},
        needs={"bspa": Need(lambda model, call: "save_projection" not in call.given, "no --save-projection")},
    ),
    Kind(
        "periodic model in continuous time",
        "mor_cli.models.periodic:ContinuousPeriodic",
        "mor_cli.reducers.periodic.reducer:PreparedPeriodic",
        _ALL_COMMANDS,
        ("periodic-bt", "bspa"),
        _PERIODIC | {"steps"},
        Exports.STEPPED,
        stepping="mor_cli.reducers.periodic.continuous:discretized",
        aliases={"bt": "periodic-bt"},
    ),
    Kind(
        "measured response",
        "mor_cli.models.systems:MeasuredResponse",
        "mor_cli.reducers.fitting.preparation:PreparedMeasured",
        _REDUCING | {"explore"},
        ("bt", "bspa", "hankel", "hinf", "h2", "modal"),
        _FOR_USE | _PASSIVITY | _names("band stepwise gain_limit delay"),
        Exports.FITTED,
        changes_signals=True,
        implied_goal="mor_cli.reducers.fitting.preparation:implied_goal",
        way_out=_way_out_for_a_record,
    ),
    Kind(
        "response in time",
        "mor_cli.models.time_response:TimeResponse",
        "mor_cli.reducers.fitting.in_time.preparation:prepare",
        _REDUCING,
        ("bt",),
        _PASSIVITY | _names("relative regularization per_output per_input horizon delay"),
        Exports.FITTED,
        implied_goal="mor_cli.reducers.fitting.in_time.reducer:implied_goal",
        needs={"relative": _ONE_CURVE, "passive": _ONE_CURVE},
        way_out=_way_out_for_a_record,
    ),
    Kind(
        "family",
        "mor_cli.models.family:Family",
        "mor_cli.reducers.families.reducer:prepare",
        _REDUCING,
        ("bt",),
        _PASSIVITY | _STRUCTURES | _names("band per_output offset"),
        Exports.WITH_PARAMETERS,
        needs={
            "offset": Need(lambda model, call: bool(model.knots) and not model.is_second_order, "a first-order sweep")
        },
        implied_goal="mor_cli.reducers.families.reducer:implied_goal",
        way_out=lambda model, call: f"choose one member, as in --at {model.example}",
    ),
    LAYOUTS,
]

# Each of the first options does nothing without the second.
REQUIRES = {"feedback": "plant", "mesh": "fields", "basis": "fields"} | dict.fromkeys(
    ("column", "signal_step", "signal_scale", "max_signal_error"), "signal"
)

# These would put a delay at a signal within a loop, or ask of the delayed model what only holds without the delay.
NOT_WITH_DELAYS = _names("load max_loaded_error network passive require_passive prbt")

_WEIGHTS = _names("input_weight output_weight")
# No option of the first group goes with any of the second.
CONFLICTS = (
    (_names("horizon"), _WEIGHTS | {"band", "plant"}, "a horizon is a goal in time"),
    (_names("plant"), _WEIGHTS | {"band"}, "a plant brings the loop's own weights"),
    (_names("per_output per_input relative load"), _WEIGHTS | {"horizon", "plant"}, "each says what error counts"),
    (
        _names("second_order"),
        _names("horizon plant load relative"),
        "a second-order result takes a band or weights, but no horizon or plant, and no load or relative error",
    ),
    (
        _OF_STATES,
        _WEIGHTS | _names("plant relative load passive network"),
        "that is a goal for the model's own signals, and states add others",
    ),
    (_names("keep_states"), _names("exact_dc"), "that takes a feedthrough, which a state cannot have"),
    (_names("keep_states"), _names("second_order"), "craig-bampton is the way to keep degrees of freedom"),
    (
        _names("network"),
        _names("operating_point"),
        "a network holds no offset, and needs a source at its reference pin",
    ),
)


def kind_of(model: Model, call: Call) -> Kind:
    if made := getattr(model, "discretization", None):
        model = made.source
    return next(kind for kind in KINDS if isinstance(model, resolve_name(kind.model)) and kind.covers(model, call))


def stepping_of(model: Model) -> Callable[..., Model] | None:
    """The `stepping` of its kind, which takes the model, a number of steps, an accuracy and a journal."""
    name = kind_of(model, Call("info")).stepping
    return resolve_name(name) if name else None


def why_unsupported(call: Call, model: Model | None = None) -> str | None:
    """Why the call is not supported, with the way out; None if it is. Without a model, what holds for every model."""
    reasons = chain(
        _among_options(call), _of_method(call), _of_file(call), () if model is None else _of_model(call, model)
    )
    return next(reasons, None) or _of_stored_start(call, model)


def _of_stored_start(call: Call, model: Model | None) -> str | None:
    """A model's x0 counts as --initial, except for the commands that only describe the model."""
    if model is None or model.initial_state is None or "initial" in call.given or call.command in ("info", "hsv"):
        return None
    if call.command == "balance":
        reason: str | None = "a balanced realization holds only what the inputs reach"
    else:
        reason = why_unsupported(replace(call, given=call.given | {"initial"}), model)
    return reason and f"the model starts from x0, but {reason.partition(';')[0]}; say --var x0=0 to start from rest"


def require_supported(call: Call, model: Model | None = None) -> None:
    if reason := why_unsupported(call, model):
        raise InputError(reason)


def _among_options(call: Call) -> Iterator[str]:
    for name in (name for name in REQUIRES if name in call.given):
        if REQUIRES[name] not in call.given:
            needed = flag(REQUIRES[name])
            yield f"{flag(name)} does nothing without {needed}; add {needed} FILE, or drop it"
    for first, second, reason in CONFLICTS:
        if call.given & first and call.given & second:
            one, other = flag(min(call.given & first)), flag(min(call.given & second))
            yield f"{one} does not combine with {other}: {reason}; drop one of them"


def _of_method(call: Call) -> Iterator[str]:
    if not call.method:
        return
    method = METHODS[call.method]
    for name in sorted(call.given - EVERY_METHOD - method.options):
        takers = ", ".join(other.name for other in METHODS.values() if name in other.options)
        way_out = f"drop it, or use --method {takers}" if takers else "drop it"
        yield f"{flag(name)} does not apply to {method.name}; {way_out}"
    if call.export and call.export.is_second_order and not ("second_order" in call.given or method.keeps_boundary):
        yield f"{call.export.name} needs M, damping and K; add --second-order, or use --method craig-bampton"


def options_of(export: Export | None) -> frozenset[str]:
    """Those of EXPORT_OPTIONS that a format takes. A file of plain arrays takes none."""
    if not export:
        return frozenset()
    takes = dict.fromkeys(("step", "discretize", "precision"), export.takes_step) | {
        "network": export.takes_network,
        "source_only": export.require_compiler is not None,
        "operating_point": export.takes_operating_point,
    }
    return frozenset(name for name, is_taken in takes.items() if is_taken)


def _of_file(call: Call) -> Iterator[str]:
    formats = dict.fromkeys(("step", "discretize", "precision"), ("a .c file", ".c")) | {
        "network": ("a SPICE file", ".cir"),
        "source_only": ("an .fmu file", ".fmu"),
        "operating_point": ("a simulator's file with absolute signals", ".fmu"),
    }
    if call.export and "keep_states" in call.given:
        yield f"{call.file} has states of its own; write a .mat, .npz or .h5 file, or make those states outputs"
    if call.export and "initial" in call.given and not call.export.takes_initial_state:
        yield f"{call.file} cannot hold an initial state; drop --initial, or write a .fmu, .c, .mo or .mat file"
    if call.file:
        for name in sorted(call.given & EXPORT_OPTIONS - options_of(call.export)):
            what, extension = formats[name]
            yield f"{flag(name)} is for {what}, and {call.file} is none; drop it, or say -o NAME{extension}"


def _of_model(call: Call, model: Model) -> Iterator[str]:
    """The reasons that lie in the kind of the model, or in a condition that the model does not meet."""
    kind = kind_of(model, call)
    other_ways = list(filter(None, [kind.way_out(model, call)]))

    def does_not_apply(subject: str, *ways_out: str) -> str:
        return f"{subject} does not apply to a {kind.name}; {', or '.join([*ways_out, *other_ways])}"

    if call.command not in kind.commands:
        yield does_not_apply(f"`mor {call.command}`", *([] if other_ways else ["see `mor info`"]))
    if call.method and call.method not in (*kind.methods, *kind.aliases):
        own = f"use --method {', '.join(kind.methods)}" if len(kind.methods) > 1 else "drop it"
        yield does_not_apply(f"--method {call.method}", own)
    for name in sorted(call.given - kind.all_options):
        yield f"{does_not_apply(flag(name), 'drop it')}. {_what_it_takes(kind, call)}".rstrip(". ")
    for name, need in (NEEDS | dict(kind.needs)).items():
        if (name in call.given or name == call.method) and not need.is_met(model, call):
            yield f"{name if name in METHODS else flag(name)} needs {need.what}; {need.way_out}"
    if model.delays:
        yield from _of_delays(call, model)
    if call.export:
        yield from _of_export(call, call.export, kind, model, other_ways)
    runs_in_steps = call.export and (call.export.takes_step or model.is_discrete)
    if call.command == "convert" and "plant" in call.given and not runs_in_steps:
        yield (
            f"--plant judges the loop with a controller that runs in steps, and {call.file} is none; drop it, or write "
            "a .c file with --step"
        )


def _of_delays(call: Call, model: Model) -> Iterator[str]:
    """Delays keep a scattering matrix passive, since they change no wave's power."""
    refused = NOT_WITH_DELAYS - _PASSIVITY if is_scattering(model.ports) else NOT_WITH_DELAYS
    for name in sorted(refused & {*call.given, call.method or ""}):
        yield f"{name if name in METHODS else flag(name)} does not apply to a model with delays at its signals; drop it"
    if model.ports and not is_scattering(model.ports):
        yield f"delayed signals are no {model.ports.kind} ports; say --port-kind signal"
    if model.ports and isinstance(model, StateSpace) and call.command in ("reduce", "check", "compare", "explore"):
        yield "a circuit is judged under other loads too, where delays at its ports do not hold; say --port-kind signal"


def _what_it_takes(kind: Kind, call: Call) -> str:
    """A sentence with the limits, or else the goals, that the user can give instead."""
    if call.command == "check":
        what, names = (
            "limits",
            [name for name in Limits.declared() if name.startswith(("accuracy", "max_", "require_"))],
        )
    else:
        what, names = "goals", [*GoalOptions.declared(), "exact_dc", "passive"]
        names.remove("assume_stable")
    taken = [flag(name) for name in names if name in kind.all_options]
    return f"Its {what} are {', '.join(taken)}" if taken else ""


def _of_export(call: Call, export: Export, kind: Kind, model: Model, other_ways: list[str]) -> Iterator[str]:
    """The reasons why a simulator's file cannot hold this model, or its reduction."""
    file = f"a {Path(call.file).suffix} file"
    ways_out = ", or ".join(["write a .mat file", *other_ways])
    if kind.exports is Exports.FITTED and call.command != "reduce":
        yield f"{file} cannot hold a {model.description}; {ways_out}"
    if kind.exports is Exports.STEPPED:
        if not export.takes_period:
            yield f"{file} cannot hold a periodic model; write a .mat, .c or .fmu file"
        for name in sorted(call.given & {"discretize", "precision"}):
            yield f"{flag(name)} does not apply to a periodic model, whose steps are exact and in doubles; drop it"
    if model.delays and not export.takes_delays:
        yield f"{file} cannot hold delays; write a .mat, .fmu, .c, .mo or .cir file"
    if kind.exports is Exports.WITH_PARAMETERS:
        if "network" in call.given:
            yield f"a network cannot hold parameters; {ways_out}"
        if not export.takes_family:
            yield f"{file} cannot hold parameters; {ways_out}"
        if model.is_discrete:
            yield f"{file} in discrete time cannot hold parameters; {ways_out}"
    if not model.is_real:
        yield (
            f"{file} cannot hold a complex model; write a .mat file, or in place of a loss factor use --modal-damping "
            "with half of it"
        )
