"""The one step from named arrays to a model, and back. Every format gains from each rule here."""

from dataclasses import replace
from typing import Any

import numpy as np

from mor_cli.errors import InputError, listed
from mor_cli.formats.answers import Answers
from mor_cli.formats.assembly.families import family_variables, parameter_names, with_parameters
from mor_cli.formats.assembly.matrices import is_empty, plainest, texts
from mor_cli.formats.assembly.namesakes import set_aside_namesakes
from mor_cli.formats.assembly.neighbours import (
    require_no_sibling,
    require_no_unused_feedthrough,
    require_no_unused_mass,
    require_no_unused_outputs,
    require_nothing_unread,
)
from mor_cli.formats.assembly.ports import measured_from, port_variables, ports_from
from mor_cli.formats.assembly.roles import Roles
from mor_cli.formats.assembly.sample_time import (
    periodic_sample_time,
    sample_time_of,
    stated_sample_time,
    stated_times,
)
from mor_cli.formats.assembly.second_order import structure_from
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.assembly.stated_units import time_unit
from mor_cli.formats.assembly.suggestions import no_model
from mor_cli.formats.assembly.time_responses import transient_from, transient_keys, transient_variables
from mor_cli.formats.assembly.transfer_functions import filter_model, is_filter, transfer_model
from mor_cli.formats.assembly.workspace import FIRST_ORDER_ROLES
from mor_cli.formats.notes import leave_out, note
from mor_cli.formats.reading import Reading
from mor_cli.formats.tree import DELAYS, NODES, TRANSFER_FUNCTION
from mor_cli.linalg.arrays import best_storage, dense, nonzeros
from mor_cli.models.base import Model, OperatingPoint, with_labels
from mor_cli.models.family import OFFSETS, Family
from mor_cli.models.mechanical import Structure
from mor_cli.models.realization import Realization
from mor_cli.models.sampling import in_time_unit
from mor_cli.models.systems import MeasuredResponse, PeriodicSystem, StateSpace
from mor_cli.models.time_response import TimeResponse
from mor_cli.models.transfer import with_delays
from mor_cli.models.validation import as_matrix, checked_sample_time

# Up to this many degrees of freedom, a structure is written in full matrices.
_LARGEST_EXPLICIT = 500


def model_from_variables(variables: Variables, reading: Reading) -> Model:
    """The model of whichever kind the variables hold, with its labels and parameters."""
    variables.parameters = parameter_names(variables, reading)
    set_aside_namesakes(variables, bool(reading.force_at))
    roles = Roles(variables, Answers(reading.read_as))
    unit = time_unit(variables)
    _require_rows_from_one(roles)
    model = _unlabelled(roles, replace(reading, dt=reading.dt and in_time_unit(reading.dt, unit)))
    if isinstance(model, TimeResponse):  # its times have become seconds
        unit = ""
    if NODES in variables.scope:
        model = with_labels(model, nodes=variables.scope[NODES])
    if variables.page is not None and not roles.is_stack:
        raise InputError(
            f"--var {variables.page} picks from a stack or an array of models, and this is one model; drop it"
        )
    require_nothing_unread(variables, model)
    if (delays := variables.scope.get(DELAYS)) is not None and isinstance(model, StateSpace):
        model = with_delays(model, *delays)
    ports, point = ports_from(variables, model), _operating_point(variables, model)
    model = with_labels(model, time_unit=unit, ports=ports, operating_point=point, **_names(variables, model))
    if reading.sweep:
        model = with_labels(model, state_names=tuple(texts(variables.get("StateName"))))
    else:
        model = with_parameters(model, variables, reading)
    if idle := variables.idle_options():
        way_out = "a mass matrix beside A is --var E=NAME" if idle[0].startswith("M=") else "drop it"
        raise InputError(f"--var {idle[0]} has no place in this {model.description}; {way_out}")
    if unused := variables.unused():
        leave_out(f"the variables {listed(unused, 20)}")
    return model


def _require_rows_from_one(roles: Roles) -> None:
    """Triplets that count from 0 have been read as a table of three columns, which is no square matrix."""
    for role in "AMK":
        table = roles.get(role)
        if isinstance(table, np.ndarray) and table.ndim == 2 and table.shape[1] == 3 < len(table):
            places = table[:, :2].real
            if places.min() == 0 and np.array_equal(places, places.round()):
                raise InputError(f"{role} looks like triplets that count from 0; add 1 to each row and column")


def _unlabelled(roles: Roles, reading: Reading) -> Model:
    variables, A = roles.variables, roles.get("A")
    if keys := transient_keys(variables, reading):
        return transient_from(variables, keys, reading)
    if reading.step_size or reading.step_time is not None or reading.skip is not None:
        raise InputError("--step-size, --step-time and --skip are for a step or impulse response; drop them")
    if variables.sample_keys():
        if reading.dt:
            raise InputError("a measured response is fitted in continuous time; drop --dt")
        return measured_from(variables)
    if A is None and variables.key("M") and variables.key("K"):
        return _second_order(roles, reading)
    if A is None and (TRANSFER_FUNCTION in variables.scope or (variables.key("num") and variables.key("den"))):
        return transfer_model(variables, reading.dt)
    if A is None and set(variables.scope) - {"Ts", "dt"} == {"D"}:
        gain = Realization.static(dense(as_matrix(roles.get("D"), "D")))
        return StateSpace(*gain, dt=stated_sample_time(variables, reading.dt))
    if is_filter(variables):
        return filter_model(variables, reading.dt)
    if any(dofs := list(roles.dof_names or texts(variables.get("DofName")))):
        return with_labels(_first_order(roles, A, reading, has_dofs=True), dof_names=tuple(dofs))
    return _first_order(roles, A, reading)


def _second_order(roles: Roles, reading: Reading) -> StateSpace:
    """M and K are those of a continuous model, so a `dt` beside them is the step of some simulation."""
    variables, structure = roles.variables, structure_from(roles, reading)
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
            raise no_model(variables, role)
    if matrices["C"] is None:
        B = matrices["B"]
        steps = [_transposed(step) for step in (B if isinstance(B, list) else [B])]
        require_no_unused_outputs(variables, steps[0].shape[1], FIRST_ORDER_ROLES)
        matrices["C"] = steps if isinstance(B, list) else steps[0]
        note("the file has no C, so C = Bᵀ, as in the benchmark collections")
    if any(isinstance(value, list) for value in matrices.values()):
        periodic = _periodic(matrices)
        return with_labels(periodic, dt=checked_sample_time(periodic_sample_time(periodic, variables, reading.dt)))
    has_no_mass = is_empty(matrices["E"])
    model = StateSpace(**{**matrices, "E": None if has_no_mass else matrices["E"]})
    if has_no_mass:
        require_no_unused_mass(variables, model)
    if matrices["D"] is None:
        require_no_unused_feedthrough(variables, model)
    return with_labels(model, dt=checked_sample_time(sample_time_of(model, variables, reading.dt)))


def variables_from_model(model: Model) -> dict[str, Any]:
    """D always; E, Ts and the names only where they say something."""
    variables: dict[str, Any]
    structure = model.mechanical if isinstance(model, Structure) else None
    # In first order, modal damping would be a full matrix.
    if isinstance(model, MeasuredResponse):
        variables = {"omega": model.frequencies, "response": model.values}
    elif isinstance(model, TimeResponse):
        variables = transient_variables(model)
    elif isinstance(model, Family):
        variables = family_variables(model)
    elif not structure or not (
        getattr(model, "stores_second_order", False) or (structure.modal_damping and structure.size > _LARGEST_EXPLICIT)
    ):
        variables = {role: getattr(model, role) for role in "ABCDE"}
    else:
        stored = best_storage if structure.size > _LARGEST_EXPLICIT else dense
        variables = {role: stored(matrix) for role, matrix in zip(structure._fields[:7], structure)}
        variables |= {
            "modal_damping": structure.modal_damping or None,
            "DofName": getattr(model, "dof_names", ()) or None,
        }
        optional = ("D", "Cv", "Cp") if structure.Cv.any() else ("D", "Cv")
        variables = {role: value for role, value in variables.items() if role not in optional or nonzeros(value)}
    variables |= {
        "TimeUnit": None if model.time_unit in ("", "seconds") else model.time_unit,
        "Ts": model.dt or None,
        "InputName": model.input_names or None,
        "OutputName": model.output_names or None,
        **port_variables(model.ports),
        **{role: variables.get(role, side[:, None]) for role, side in zip(OFFSETS, model.operating_point or ())},
    }
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in variables.items()
        if value is not None
    }


def _transposed(B: Any) -> Any:
    return as_matrix(B, "B") if getattr(B, "ndim", 2) == 1 else as_matrix(B, "B").T


def _periodic(matrices: dict[str, Any]) -> PeriodicSystem:
    """A matrix that is given once holds at every step. An empty E_k is the identity unless the step is empty too."""
    period = max(len(value) for value in matrices.values() if isinstance(value, list))
    steps: dict[str, Any] = {
        role: value if isinstance(value, list) else [value] * period for role, value in matrices.items()
    }
    steps["E"] = [None if getattr(E, "shape", None) == (0, 0) else E for E in steps["E"]]
    return PeriodicSystem(**steps)


def _names(variables: Variables, model: Model) -> dict[str, tuple[str, ...]]:
    found = {}
    for role, field, count in (
        ("InputName", "input_names", model.inputs),
        ("OutputName", "output_names", model.outputs),
    ):
        names = texts(variables.get(role))
        if len(names) == count and any(names):
            found[field] = tuple(map(str, names))
        elif len(names) == 1 and names[0]:  # MATLAB numbers the signals that share one name
            found[field] = tuple(f"{names[0]}({k + 1})" for k in range(count))
        elif any(names):
            raise InputError(
                f"{role} has {len(names)} entries for {count} signals; correct it, or ignore it with --var {role}=0"
            )
    return found


def _operating_point(variables: Variables, model: Model) -> OperatingPoint | None:
    """A side that is not given is zero."""
    given = [variables.get(role) for role in OFFSETS]
    if all(map(is_empty, given)):
        return None
    if not isinstance(model, StateSpace | Family):
        raise InputError(
            f"a {model.description} cannot hold an operating point; say --var InputOffset=0 --var OutputOffset=0 for "
            "its deviations alone"
        )
    sides = []
    for role, value, count in zip(OFFSETS, given, (model.inputs, model.outputs)):
        sides.append(np.zeros(count) if is_empty(value) else dense(as_matrix(plainest(value), role)).ravel())
        if sides[-1].size != count or np.iscomplexobj(sides[-1]):
            raise InputError(
                f"{role} is not {count} real numbers, one for each signal; correct it, or say --var {role}=0 for no "
                "offset on that side"
            )
    return OperatingPoint(*sides)
