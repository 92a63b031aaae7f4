"""The variables that say what a model's ports are, and those of a measured response."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mor_cli.errors import InputError, listed
from mor_cli.formats.assembly.matrices import is_empty, plainest, texts
from mor_cli.formats.assembly.sample_time import stated_times
from mor_cli.formats.assembly.selection import OF_A_NETLIST, Variables
from mor_cli.formats.assembly.stated_units import hertz_in
from mor_cli.formats.notes import note
from mor_cli.formats.reading import parameter_values
from mor_cli.formats.tree import PORTS
from mor_cli.models.base import Model
from mor_cli.models.ports import PORT_KINDS, SCATTERING, Ports
from mor_cli.models.systems import MeasuredResponse
from mor_cli.models.validation import checked_references

# What a response that is stored under one of these names holds.
_KIND_BY_NAME = {"S": SCATTERING, "s": SCATTERING, "Y": "admittance", "Z": "impedance"}
# A last frequency that was printed with few digits may lie this share above the Nyquist frequency.
_NYQUIST_ROUNDING = 1e-3


def measured_from(variables: Variables) -> MeasuredResponse:
    frequency_key, response_key = variables.sample_keys() or ("", "")
    named = Variables(variables.scope, variables.root, {"omega": frequency_key, "response": response_key})
    frequencies, values = (np.asarray(plainest(named.get(role))) for role in ("omega", "response"))
    if values.ndim == 3 and values.shape[0] != frequencies.size == values.shape[1]:
        values = np.moveaxis(values, 0, 2)  # a MAT file with frequency first, which was read as if time were last
    if not np.iscomplexobj(values):
        raise InputError(f"{response_key} is real, so it has no phase; store the response as complex numbers")
    is_square = values.ndim == 1 or (values.ndim == 3 and len(set(values.shape)) < 3)
    kind = _KIND_BY_NAME.get(response_key) if is_square and is_empty(variables.get("PortKind")) else None
    ohms = _references(variables) if kind == SCATTERING else ()
    factor = _radians_in(variables, frequency_key)
    data = MeasuredResponse(frequencies * factor if factor != 1 else frequencies, values, kind=kind, references=ohms)
    if data.ports:
        references = listed(f"{each:g}" for each in dict.fromkeys(data.ports.references))
        note(f"by its name, {response_key} holds {kind} parameters" + (f" at {references} ohms" if references else ""))
    _require_continuous(variables, data)
    return data


def _radians_in(variables: Variables, name: str) -> float:
    """The unit of the frequencies, in rad/s: as --var or the file says, or else as their name does."""
    if "omega" in variables.renamed or "frequency" in variables.renamed:
        return 1.0 if "omega" in variables.renamed else 2 * np.pi
    if hertz := hertz_in(variables, name, "" if name == "omega" else texts(variables.get("FrequencyUnit"))[0]):
        return 2 * np.pi * hertz
    if name.lower() in ("omega", "w"):
        return 1.0
    if "hz" not in name.lower():
        note(f"by its name, {name} is in hertz; --var omega={name} reads it in rad/s")
    return 2 * np.pi


def _references(variables: Variables) -> Any:
    """Of scattering parameters, under either of their usual names."""
    for role in ("ReferenceImpedance", "Z0"):
        if not is_empty(ohms := plainest(variables.get(role))):
            return np.unique(ohms) if np.unique(ohms).size == 1 else ohms
    return ()


def _require_continuous(variables: Variables, data: MeasuredResponse) -> None:
    """A sample time may be that of a discrete system, or that of the rig which measured a continuous one."""
    for name, time in stated_times(variables).items():
        if time and data.frequencies[-1] * abs(time) <= np.pi * (1 + _NYQUIST_ROUNDING):
            raise InputError(
                f"{name} gives the response a sample time, and mor fits continuous models only; say --var Ts=0 for a "
                "continuous model of these data"
            )


def ports_from(variables: Variables, model: Model) -> Ports | None:
    kinds, count = tuple(filter(None, texts(variables.get("PortKind")))), model.inputs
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
