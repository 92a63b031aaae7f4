"""What a file says of a model besides its matrices: names of signals, units, ports and an operating point."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mor_cli import formats
from mor_cli.formats.assembly.matrices import is_empty, plainest, texts
from mor_cli.formats.assembly.selection import OF_A_NETLIST, Variables
from mor_cli.formats.tree import PORTS
from mor_cli.linalg.arrays import dense
from mor_cli.models.base import Model, OperatingPoint
from mor_cli.models.family import OFFSETS, Family
from mor_cli.models.ports import PORT_KINDS, Ports
from mor_cli.models.sampling import time_unit_named
from mor_cli.models.systems import StateSpace
from mor_cli.models.validation import as_matrix, checked_references
from mor_cli.options.reading import parameter_values
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.quantities import seconds_per


def signal_names(variables: Variables, model: Model) -> dict[str, tuple[str, ...]]:
    """The model's `input_names` and `output_names`, as far as the file gives them."""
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


def operating_point(variables: Variables, model: Model) -> OperatingPoint | None:
    """The point that InputOffset and OutputOffset give, if either does. The other is then zero."""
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


def ports_from(variables: Variables, model: Model) -> Ports | None:
    """The ports that the file states, with what it keeps of a subcircuit; or else those of the reader or model."""
    kinds = tuple(filter(None, texts(variables.get("PortKind"))))
    count = model.inputs
    if not kinds:
        return variables.scope.get(PORTS) or model.ports
    if not (set(kinds) <= set(PORT_KINDS) and len(kinds) in (1, count) and count == model.outputs):
        raise InputError(f"PortKind must name one of {', '.join(PORT_KINDS)} for a square model; correct or remove it")
    ohms = variables.get("ReferenceImpedance")
    references = () if is_empty(ohms) else checked_references(ohms, count)
    name, pins, pairs, global_nodes, frozen, idle, shared, simulators = (
        tuple(filter(None, texts(variables.get(key)))) for key in OF_A_NETLIST
    )
    terminals = tuple((pair.split()[0], pair.split()[-1]) for pair in pairs)
    if len(terminals) not in (0, count):
        raise InputError(f"Terminals has {len(terminals)} entries for {count} ports; correct or remove it")
    references = references or Ports.alike(kinds[0], (count, count)).references
    return Ports(
        kinds * (count // len(kinds)),
        references,
        "".join(name),
        pins,
        terminals,
        global_nodes=global_nodes,
        parameters=tuple(parameter_values(frozen, "FrozenParameters").items()),
        idle_parameters=idle,
        global_parameters=tuple(parameter_values(shared, "GlobalParameters").items()),
        simulators=simulators,
    )


def port_variables(ports: Ports | None) -> Mapping[str, Any]:
    """The variables from which `ports_from` reads these ports back. Those that are None are not written."""
    if ports is None:
        return {}
    return {
        "PortKind": ports.kinds if ports.kind == "hybrid" else ports.kind,
        "ReferenceImpedance": np.array([ports.references]) if ports.references else None,
        "Subcircuit": ports.name or None,
        "Pins": ports.pins or None,
        "Terminals": tuple(map(" ".join, ports.terminals)) or None,
        "GlobalNodes": ports.global_nodes or None,
        "FrozenParameters": tuple(f"{name}={value!r}" for name, value in ports.parameters) or None,
        "IdleParameters": ports.idle_parameters or None,
        "GlobalParameters": tuple(f"{name}={value!r}" for name, value in ports.global_parameters) or None,
        "Simulators": ports.simulators or None,
    }


def time_unit(variables: Variables) -> str:
    """MATLAB's name for the model's unit of time. Empty if the file states none."""
    return time_unit_named(next(iter(texts(variables.get("TimeUnit"))), ""))


def seconds_of_variable(variables: Variables, name: str, otherwise: str = "") -> float | None:
    """The seconds in the unit of a variable of times, if it or the file as a whole, `otherwise`, states one."""
    if not (unit := _unit_of(variables, name) or otherwise):
        return None
    if (seconds := seconds_per(unit)) is None:
        raise InputError(f"the unit {unit[:40]} of {name} is not known; write s, ms, us, ns, min or h")
    return seconds


def hertz_in(variables: Variables, name: str, otherwise: str = "") -> float | None:
    """The hertz in the unit of a variable of frequencies, if it or the file as a whole, `otherwise`, states one."""
    if not (unit := _unit_of(variables, name) or otherwise):
        return None
    heading = formats.tables.headings.parsed_heading(f"frequency [{unit.replace('TimeUnit', 's')}]")
    if (radians := heading.factor) is None:
        raise InputError(f"the unit {unit[:40]} of {name} is not known; write Hz, kHz, MHz, GHz or rad/s")
    return radians / (2 * math.pi)


def _unit_of(variables: Variables, name: str) -> str:
    """The unit that stands beside a variable, as freq_unit does, or in an attribute of its dataset."""
    found = (variables.get(f"{name}{ending}") for ending in ("_unit", "_units", "Unit", "Units"))
    return next((unit for value in found for unit in texts(value) if unit), "")
