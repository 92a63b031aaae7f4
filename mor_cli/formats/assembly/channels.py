"""The inputs and outputs that are kept, and what they are as ports."""

from collections.abc import Sequence

import numpy as np

from mor_cli.errors import InputError
from mor_cli.formats.assembly.positions import positions_of
from mor_cli.formats.assembly.terminations import with_terminations
from mor_cli.formats.reading import Reading
from mor_cli.models.base import Model, OperatingPoint, with_labels
from mor_cli.models.family import Family
from mor_cli.models.mechanical import Structure
from mor_cli.models.port_conversion import converted_data, has_parameters, of_kind
from mor_cli.models.ports import IMPEDANCE, SIGNAL, Ports
from mor_cli.models.systems import MeasuredResponse, PeriodicSystem, StateSpace
from mor_cli.models.time_response import TimeResponse


def with_chosen_channels(model: Model, reading: Reading) -> Model:
    """As --inputs, --outputs, --terminate and --port-kind ask."""
    if model.ports and isinstance(model, MeasuredResponse) and reading.port_kind != SIGNAL:
        model = with_port_kind(model, reading.port_kind)  # first, since an entry of Z depends on all of S
    if reading.inputs or reading.outputs or reading.terminate:
        inputs = positions_of(reading.inputs, model.input_names, model.inputs, "--inputs", "inputs")
        outputs = positions_of(reading.outputs, model.output_names, model.outputs, "--outputs", "outputs")
        had_ports = bool(model.ports)
        model = with_channels(with_terminations(model, inputs, outputs, reading), inputs, outputs)
        if had_ports and not model.ports:  # an entry such as Z21 is of that kind, but is no port
            return model
    return with_port_kind(model, reading.port_kind)


def with_port_kind(model: Model, kind: str | None) -> Model:
    if not kind or (model.ports and model.ports.kind == kind):
        return model
    if kind == SIGNAL:
        return with_labels(model, ports=None)
    if model.ports and isinstance(model, MeasuredResponse):
        return _as_parameters(model, of_kind(model.ports, kind))
    if model.ports:
        raise InputError(f"--port-kind {kind} contradicts the model, whose ports are {model.ports.kind}; drop it")
    return with_labels(model, ports=Ports.alike(kind, (model.outputs, model.inputs)))


def _as_parameters(data: MeasuredResponse, ports: Ports) -> MeasuredResponse:
    """Without the frequencies at which they are infinite, as a capacitor's impedance is at 0."""
    converted = converted_data(data, ports)
    is_finite = np.isfinite(converted.values).all(axis=(1, 2))
    if not (is_finite.any() and has_parameters(data, ports)):
        other, part = ("admittance", "in series") if ports.kind == IMPEDANCE else ("impedance", "across the line")
        raise InputError(f"the data have no {ports.kind} matrix, as a part {part} has none; say --port-kind {other}")
    return with_labels(converted, frequencies=data.frequencies[is_finite], values=converted.values[is_finite])


def with_channels(model: Model, inputs: Sequence[int], outputs: Sequence[int]) -> Model:
    """The inputs that are dropped stay at the operating point."""
    inputs, outputs, point = list(inputs), list(outputs), model.operating_point
    chosen: Model
    if isinstance(model, Family):
        rows = {"InputOffset": inputs} | dict.fromkeys(("C", "Cp", "Cv", "D", "OutputOffset"), outputs)
        pieces = [{role: each[rows[role]] if role in rows else each for role, each in p.items()} for p in model.pieces]
        pieces = [{role: each[:, inputs] if role in "BD" else each for role, each in p.items()} for p in pieces]
        chosen = with_labels(model, ports=None).with_pieces(pieces)
    elif isinstance(model, Structure):
        own = model.mechanical
        own = own._replace(B=own.B[:, inputs], Cp=own.Cp[outputs], Cv=own.Cv[outputs], D=own.D[np.ix_(outputs, inputs)])
        chosen = with_labels(Structure(own), dof_names=model.dof_names)
    elif isinstance(model, StateSpace):
        chosen = StateSpace(
            model.A, model.B[:, inputs], model.C[outputs], model.D[np.ix_(outputs, inputs)], model.E, dt=model.dt
        )
    elif isinstance(model, MeasuredResponse):
        chosen = MeasuredResponse(model.frequencies, model.values[:, outputs][:, :, inputs])
    elif isinstance(model, TimeResponse):
        offset = None if model.offset is None else model.offset[np.ix_(outputs, inputs)]
        values, sizes = model.values[:, outputs][:, :, inputs], model.step_size[inputs]
        chosen = TimeResponse(model.times, values, kind=model.kind, step_size=sizes, offset=offset)
    else:
        assert isinstance(model, PeriodicSystem)
        B, C = [B[:, inputs] for B in model.B], [C[outputs] for C in model.C]
        chosen = PeriodicSystem(model.A, B, C, [D[np.ix_(outputs, inputs)] for D in model.D], model.E, dt=model.dt)
    return with_labels(
        chosen,
        source=model.source,
        operating_point=point and OperatingPoint(point.inputs[inputs], point.outputs[outputs]),
        ports=chosen.ports or (model.ports and model.ports.chosen(inputs, outputs)),
        time_unit=model.time_unit,
        input_names=tuple(model.input_names[k] for k in inputs if model.input_names),
        output_names=tuple(model.output_names[k] for k in outputs if model.output_names),
    )
