"""From the variables of a file to a model of whichever kind they hold, and back."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from mor_cli.formats import assembly
from mor_cli.formats.answers import Answers, refuse_answers
from mor_cli.formats.assembly.labels import operating_point, port_variables, ports_from, signal_names, time_unit
from mor_cli.formats.assembly.matrices import is_empty, plainest, shape_of, texts
from mor_cli.formats.assembly.roles import Roles
from mor_cli.formats.assembly.sample_time import (
    periodic_sample_time,
    sample_time_of,
    stated_sample_time,
    stated_times,
)
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.assembly.workspace import (
    FIRST_ORDER_ROLES,
    require_no_sibling,
    require_no_unused_feedthrough,
    require_no_unused_mass,
    require_no_unused_outputs,
    require_nothing_unread,
    set_aside_namesakes,
    stated_start,
)
from mor_cli.formats.notes import leave_out, note
from mor_cli.formats.tree import INNER_DELAYS, NODES, TERMS, TRANSFER_FUNCTION
from mor_cli.linalg.arrays import best_storage, dense, nonzeros
from mor_cli.models.base import Model, with_labels
from mor_cli.models.family import OFFSETS, SECOND_ORDER, Family
from mor_cli.models.mechanical import Structure
from mor_cli.models.realization import Realization
from mor_cli.models.sampling import in_time_unit
from mor_cli.models.systems import MeasuredResponse, PeriodicSystem, Response, StateSpace
from mor_cli.models.time_response import RESPONSE_KINDS, TimeResponse
from mor_cli.models.validation import as_matrix, checked_sample_time
from mor_cli.options.reading import Reading
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.phrases import listed

# Up to this many degrees of freedom, a structure is written in full matrices.
_LARGEST_EXPLICIT = 500
# The names under which the times and, with --read-as, the values are looked for, in any case.
_TIMES, _VALUES = ("time", "t", "times", "tout"), ("response", "y", "yout", "step", "impulse", "zth", "h")


def model_from_variables(variables: Variables, reading: Reading) -> Model:
    """The model of whichever kind the variables hold, with its labels and parameters."""
    may_be_family = _may_be_family(variables, reading)
    if may_be_family:
        variables.parameters = assembly.families.parameter_names(variables, reading)
    set_aside_namesakes(variables, reading.has_loads)
    roles = Roles(variables, Answers(reading.read_as))
    unit = time_unit(variables)
    _require_rows_from_one(roles)
    period = in_time_unit(reading.period, unit) if isinstance(reading.period, float) else reading.period
    model = _unlabelled(roles, replace(reading, dt=reading.dt and in_time_unit(reading.dt, unit), period=period))
    if isinstance(model, TimeResponse):  # its times have become seconds
        unit = ""
    if NODES in variables.scope:
        model = with_labels(model, nodes=variables.scope[NODES])
    if variables.page is not None and not roles.is_stack:
        raise InputError(
            f"--var {variables.page} picks from a stack or an array of models, and this is one model; drop it"
        )
    require_nothing_unread(variables, model)
    has_delays = not isinstance(model, Response) and _speaks_of_delays(variables)
    terms = assembly.delays.stated_terms(model, variables) if has_delays else []
    if INNER_DELAYS in variables.scope and isinstance(model, StateSpace):
        model, terms = assembly.delays.closed_by_delays(model, variables)
    start = stated_start(variables, model)
    ports = ports_from(variables, model)
    point = operating_point(variables, model)
    model = with_labels(model, time_unit=unit, ports=ports, operating_point=point, **signal_names(variables, model))
    if may_be_family and not reading.sweep:
        model = assembly.families.with_parameters(model, variables, reading)
    if start is not None and (reading.sweep or not isinstance(model, StateSpace)):
        raise InputError(
            f"x0 is an initial state, and a {'family' if reading.sweep else model.description} starts at rest; say "
            "--var x0=0 for that"
        )
    if reading.sweep or isinstance(model, StateSpace):
        model = with_labels(model, initial_state=start, state_names=tuple(texts(variables.get("StateName"))))
    if has_delays:
        model = assembly.delays.with_signal_delays(model, variables, bool(reading.sweep))
    if terms:
        model = assembly.delays.with_terms(model, terms, bool(reading.sweep))
    if idle := variables.idle_options():
        way_out = "a mass matrix beside A is --var E=NAME" if idle[0].startswith("M=") else "drop it"
        raise InputError(f"--var {idle[0]} has no place in this {model.description}; {way_out}")
    if unused := variables.unused():
        leave_out(f"the variables {listed(unused, 20)}")
    return model


def _speaks_of_delays(variables: Variables) -> bool:
    names = (*variables.scope, *variables.renamed)
    return TERMS in names or any(re.search(r"(?i)delay|dead_?time", name) for name in names)


def _may_be_family(variables: Variables, reading: Reading) -> bool:
    """Whether an option or a variable speaks of parameters, or some name may be that of a term, as A_top is."""
    has_terms = any("_" in name for name in variables.scope)
    return bool(reading.param or reading.at or variables.key("ParameterName") or has_terms)


def _require_rows_from_one(roles: Roles) -> None:
    """Triplets that count from 0 have been read as a table of three columns, which is no square matrix."""
    for role in "AMK":
        table = roles.get(role)
        if isinstance(table, np.ndarray) and table.ndim == 2 and table.shape[1] == 3 < len(table):
            places = table[:, :2].real
            if places.min() == 0 and np.array_equal(places, places.round()):
                raise InputError(f"{role} looks like triplets that count from 0; add 1 to each row and column")


def _unlabelled(roles: Roles, reading: Reading) -> Model:
    """The model without its names, ports and parameters. Here its kind is decided."""
    variables = roles.variables
    A = roles.get("A")
    if keys := _time_response_keys(variables, reading):
        return assembly.time_responses.time_response_from(variables, keys, reading)
    if reading.step_size or reading.step_time is not None or reading.skip is not None:
        raise InputError("--step-size, --step-time and --skip are for a step or impulse response; drop them")
    if variables.sample_keys():
        if reading.dt:
            raise InputError("a measured response is fitted in continuous time; drop --dt")
        return assembly.frequency_responses.measured_from(variables)
    if A is None and variables.key("M") and variables.key("K"):
        return _second_order(roles, reading)
    if A is None and (TRANSFER_FUNCTION in variables.scope or (variables.key("num") and variables.key("den"))):
        return assembly.transfer_functions.transfer_model(variables, reading.dt)
    if A is None and set(variables.scope) - {"Ts", "dt"} == {"D"}:
        gain = Realization.static(dense(as_matrix(roles.get("D"), "D")))
        return StateSpace(*gain, dt=stated_sample_time(variables, reading.dt))
    if _is_filter(variables):
        return assembly.transfer_functions.filter_model(variables, reading.dt)
    if any(dofs := list(roles.dof_names or texts(variables.get("DofName")))):
        return with_labels(_first_order(roles, A, reading, has_dofs=True), dof_names=tuple(dofs))
    return _first_order(roles, A, reading)


def _time_response_keys(variables: Variables, reading: Reading) -> tuple[str, str, str] | None:
    """The kind of response, and the names of its times and values, if these variables hold one."""
    told = next((kind for kind in reversed(RESPONSE_KINDS) if kind in reading.read_as), None)
    stored = next((kind for kind in RESPONSE_KINDS if variables.key(f"{kind}_response")), None)
    if not (told or stored) or (not told and (variables.key("A") or variables.key("K"))):
        refuse_answers(reading.read_as, ("offset", "no-offset"), "it is no response in time")
        return None
    times = next(filter(None, map(variables.key, _TIMES)), None)
    values = variables.key(f"{stored}_response") or next(filter(None, map(variables.key, _VALUES)), None)
    if told and not (times and values):
        raise InputError(
            f"--read-as {told} needs times and values; name them with --var time=NAME --var response=NAME, or drop it"
        )
    return (str(stored or told), times, values) if times and values else None


def _is_filter(variables: Variables) -> bool:
    """Whether `b` and `a` are coefficients, as filter design gives them, and cannot be the B and A of a state space."""
    if variables.key("C") or variables.key("D"):
        return False
    b, a = (shape_of(variables.scope.get(variables.key(role) or "")) for role in "BA")
    if not (a and b and min(a) == min(b) == 1):
        return False
    is_normalized = bool(dense(as_matrix(plainest(variables.get("A")), "a")).flat[0] == 1)
    return (is_normalized and max(*a, *b) > 1) or (max(a) > 1 and variables.key("A") == "a")


def _second_order(roles: Roles, reading: Reading) -> StateSpace:
    """M and K are those of a continuous model, so a `dt` beside them is the step of some simulation."""
    variables = roles.variables
    structure = assembly.second_order.structure_from(roles, reading)
    if reading.dt or variables.renamed.get("Ts"):
        return StateSpace(*structure.mechanical.first_order(), dt=stated_sample_time(variables, reading.dt))
    for name, time in stated_times(variables).items():
        if time:
            note(f"M and K are those of a continuous model, so {name} is not its sample time")
    names = list(roles.dof_names) or texts(variables.get("DofName"))
    if len(names) == structure.mechanical.size and any(names):
        return with_labels(structure, dof_names=tuple(names))
    return structure


def _first_order(roles: Roles, A: Any, reading: Reading, has_dofs: bool = False) -> Model:
    """A state space or a periodic model. If its rows are named by node, --force-at may stand in for B and C."""
    variables = roles.variables
    require_no_sibling(variables)
    matrices = {"A": A} | {role: roles.get(role) for role in "BCDE"}
    if has_dofs and matrices["B"] is None and A is not None:
        if not reading.force_at:
            raise InputError("its matrices have no input; say where heat enters with --force-at LIST")
        matrices["B"] = np.zeros((A.shape[0], 1))
    if has_dofs and matrices["C"] is None and (reading.force_at or reading.measure_at):
        matrices["C"] = np.zeros((1, A.shape[0]))
    for role in "AB":
        if matrices[role] is None:
            raise assembly.suggestions.no_model(variables, role)
    if matrices["C"] is None:
        B = matrices["B"]
        steps = [_transposed(step) for step in (B if isinstance(B, list) else [B])]
        require_no_unused_outputs(variables, steps[0].shape[1], FIRST_ORDER_ROLES)
        matrices["C"] = steps if isinstance(B, list) else steps[0]
        note("the file has no C, so C = Bᵀ, as in the benchmark collections")
    if any(isinstance(value, list) for value in matrices.values()):
        periodic = _periodic(matrices)
        if continuous := assembly.periodic.continuous_model(periodic, variables, reading):
            return continuous
        return with_labels(periodic, dt=checked_sample_time(periodic_sample_time(periodic, variables, reading.dt)))
    has_no_mass = is_empty(matrices["E"])
    model = StateSpace(**{**matrices, "E": None if has_no_mass else matrices["E"]})
    if has_no_mass:
        require_no_unused_mass(variables, model)
    if matrices["D"] is None:
        require_no_unused_feedthrough(variables, model)
    return with_labels(model, dt=checked_sample_time(sample_time_of(model, variables, reading.dt)))


def variables_from_model(model: Model) -> dict[str, Any]:
    """The variables that a file needs to hold the model. E, Ts and the labels are there only if they say something."""
    variables = _equations_of(model)
    variables |= {
        "TimeUnit": None if model.time_unit in ("", "seconds") else model.time_unit,
        "Ts": model.dt or None,
        "InputName": model.input_names or None,
        "OutputName": model.output_names or None,
        "StateName": model.state_names or None,
        "x0": None if model.initial_state is None else model.initial_state[:, None],
        **{role: side[:, None] for role, side in zip(("InputDelay", "OutputDelay"), model.delays or ()) if side.any()},
        **port_variables(model.ports),
        **{role: variables.get(role, side[:, None]) for role, side in zip(OFFSETS, model.operating_point or ())},
    }
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in variables.items()
        if value is not None
    }


def _equations_of(model: Any) -> dict[str, Any]:
    """The matrices of a model, or the samples of a response."""
    if isinstance(model, MeasuredResponse):
        return {"omega": model.frequencies, "response": model.values}
    if isinstance(model, TimeResponse):
        return assembly.time_responses.time_response_variables(model)
    if isinstance(model, Family):
        return assembly.families.family_variables(model)
    if hasattr(model, "samples"):
        return assembly.periodic.periodic_variables(model)
    if hasattr(model, "terms"):
        return _equations_of(model.rational) | assembly.delays.term_variables(model)
    if isinstance(model, Structure):
        # In first order, modal damping would be a full matrix.
        would_fill = model.mechanical.modal_damping and model.mechanical.size > _LARGEST_EXPLICIT
        if would_fill or getattr(model, "stores_second_order", False):
            return _second_order_variables(model)
    return {role: getattr(model, role) for role in "ABCDE"}


def _second_order_variables(model: Structure) -> dict[str, Any]:
    structure = model.mechanical
    stored = best_storage if structure.size > _LARGEST_EXPLICIT else dense
    variables: dict[str, Any] = {role: stored(getattr(structure, role)) for role in SECOND_ORDER}
    variables["modal_damping"] = structure.modal_damping or None
    variables["DofName"] = getattr(model, "dof_names", ()) or None
    optional = ("D", "Cv", "Cp") if structure.Cv.any() else ("D", "Cv")
    return {role: value for role, value in variables.items() if role not in optional or nonzeros(value)}


def _transposed(B: Any) -> Any:
    """A vector is made a row by `as_matrix`, and needs no transposing."""
    return as_matrix(B, "B") if getattr(B, "ndim", 2) == 1 else as_matrix(B, "B").T


def _periodic(matrices: dict[str, Any]) -> PeriodicSystem:
    """A matrix that is given once holds at every step. An empty E_k is the identity unless the step is empty too."""
    period = max(len(value) for value in matrices.values() if isinstance(value, list))
    steps: dict[str, Any] = {
        role: value if isinstance(value, list) else [value] * period for role, value in matrices.items()
    }
    steps["E"] = [None if getattr(E, "shape", None) == (0, 0) else E for E in steps["E"]]
    return PeriodicSystem(**steps)
