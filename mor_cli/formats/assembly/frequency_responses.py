"""A measured frequency response from the variables of a file, and as another kind of parameters."""

from typing import Any

import numpy as np

from mor_cli.formats.assembly.labels import hertz_in
from mor_cli.formats.assembly.matrices import is_empty, plainest, texts
from mor_cli.formats.assembly.sample_time import stated_times
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.notes import note
from mor_cli.models.base import with_labels
from mor_cli.models.port_conversion import converted_data, has_parameters
from mor_cli.models.ports import IMPEDANCE, SCATTERING, Ports
from mor_cli.models.systems import MeasuredResponse
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.phrases import listed

# What a response that is stored under one of these names holds.
_KIND_BY_NAME = {"S": SCATTERING, "s": SCATTERING, "Y": "admittance", "Z": "impedance"}
# A last frequency that was printed with few digits may lie this share above the Nyquist frequency.
_NYQUIST_ROUNDING = 1e-3


def measured_from(variables: Variables) -> MeasuredResponse:
    """The response that the variables hold, with its frequencies in rad/s. A name such as S or Z gives it ports."""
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
    """The reference impedances of scattering parameters, under either of their usual names."""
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


def as_parameters(data: MeasuredResponse, ports: Ports) -> MeasuredResponse:
    """The data as seen through these ports.

    Frequencies at which they are infinite are dropped, such as 0 Hz for the impedance of a capacitor.
    """
    converted = converted_data(data, ports)
    is_finite = np.isfinite(converted.values).all(axis=(1, 2))
    if not (is_finite.any() and has_parameters(data, ports)):
        other, part = ("admittance", "in series") if ports.kind == IMPEDANCE else ("impedance", "across the line")
        raise InputError(f"the data have no {ports.kind} matrix, as a part {part} has none; say --port-kind {other}")
    return with_labels(converted, frequencies=data.frequencies[is_finite], values=converted.values[is_finite])
