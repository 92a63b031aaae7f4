"""The inputs and outputs that are kept, as a list names them by number or by name, and what they are as ports."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mor_cli.formats import assembly
from mor_cli.models.base import Delays, Model, OperatingPoint, with_labels, with_states_like
from mor_cli.models.family import Family
from mor_cli.models.mechanical import Structure
from mor_cli.models.port_conversion import of_kind
from mor_cli.models.ports import SIGNAL, Ports
from mor_cli.models.systems import MeasuredResponse, PeriodicSystem, StateSpace
from mor_cli.models.time_response import TimeResponse
from mor_cli.models.units import stated_unit
from mor_cli.options.reading import Reading
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.phrases import listed

_RANGE = re.compile(r"(\d{1,18})(?:-(\d{1,18}))?")
# Part of such a name would be another node.
_PLACE = re.compile(r"\d+(:\w+)?|mode \d+")
# Where the names are numbers too, as a netlist's pins can be, these say which is meant.
_BY_NAME, _BY_POSITION = "name:", "position:"


def with_chosen_channels(model: Model, reading: Reading) -> Model:
    """The model as --inputs, --outputs, --terminate and --port-kind ask for it."""
    if model.ports and isinstance(model, MeasuredResponse) and reading.port_kind != SIGNAL:
        model = with_port_kind(model, reading.port_kind)  # first, since an entry of Z depends on all of S
    if reading.inputs or reading.outputs or reading.terminate:
        inputs = positions_of(reading.inputs, model.input_names, model.inputs, "--inputs", "inputs")
        outputs = positions_of(reading.outputs, model.output_names, model.outputs, "--outputs", "outputs")
        had_ports = bool(model.ports)
        model = assembly.terminations.with_terminations(model, inputs, outputs, reading)
        model = with_channels(model, inputs, outputs)
        if had_ports and not model.ports:  # an entry such as Z21 is of that kind, but is no port
            return model
    return with_port_kind(model, reading.port_kind)


def with_port_kind(model: Model, kind: str | None) -> Model:
    """The model with ports of this kind. Measured data are converted; any other model must not contradict it."""
    if not kind or (model.ports and model.ports.kind == kind):
        return model
    if kind == SIGNAL:
        return with_labels(model, ports=None)
    if model.ports and isinstance(model, MeasuredResponse):
        return assembly.frequency_responses.as_parameters(model, of_kind(model.ports, kind))
    if model.ports:
        raise InputError(f"--port-kind {kind} contradicts the model, whose ports are {model.ports.kind}; drop it")
    return with_labels(model, ports=Ports.alike(kind, (model.outputs, model.inputs)))


def with_channels(model: Model, inputs: Sequence[int], outputs: Sequence[int]) -> Any:
    """The model with just these inputs and outputs. The inputs that are dropped stay at the operating point."""
    inputs, outputs = list(inputs), list(outputs)
    point = model.operating_point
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
        values = model.values[:, outputs][:, :, inputs]
        sizes = model.step_size[inputs]
        chosen = TimeResponse(model.times, values, kind=model.kind, step_size=sizes, offset=offset)
    elif hasattr(model, "samples"):
        chosen = with_labels(model, samples=tuple(with_channels(each, inputs, outputs) for each in model.samples))
    else:
        assert isinstance(model, PeriodicSystem)
        B, C = [B[:, inputs] for B in model.B], [C[outputs] for C in model.C]
        chosen = PeriodicSystem(model.A, B, C, [D[np.ix_(outputs, inputs)] for D in model.D], model.E, dt=model.dt)
    return with_labels(
        with_states_like(chosen, model),
        source=model.source,
        operating_point=point and OperatingPoint(point.inputs[inputs], point.outputs[outputs]),
        delays=model.delays and Delays(model.delays.inputs[inputs], model.delays.outputs[outputs]).unless_zero(),
        ports=chosen.ports or (model.ports and model.ports.chosen(inputs, outputs)),
        time_unit=model.time_unit,
        input_names=tuple(model.input_names[k] for k in inputs if model.input_names),
        output_names=tuple(model.output_names[k] for k in outputs if model.output_names),
    )


def positions_of(entries: Sequence[str], names: Sequence[str], count: int, option: str, what: str) -> list[int]:
    """The positions, from 0, that the entries of an `option` name among `count` items, which messages call `what`.

    An entry is a number from 1, a range, or one of the `names`, with or without its unit. Any part of a name will do
    that no other has, unless the names are NODE:DIRECTION. No entries mean all.
    """
    positions: list[int] = []
    for entry in _rejoined(entries, names):
        numbers = _RANGE.fullmatch(entry.removeprefix(_BY_POSITION))
        if not numbers or (entry in names and not 1 <= int(numbers[1]) <= count):
            name = entry if entry in names else entry.removeprefix(_BY_NAME)
            positions.append(_named(name, names, f"{option} {entry}", what, count))
            continue
        first, last = int(numbers[1]), int(numbers[2] or numbers[1])
        if not 1 <= first <= last <= count:
            raise InputError(f"{option} {entry} is out of range; the {what} count from 1 to {count}")
        if names and not entry.startswith(_BY_POSITION):
            _require_one_meaning(range(first, last + 1), names, option)
        positions += range(first - 1, last)
    return positions if entries else list(range(count))


def _require_one_meaning(numbers: range, names: Sequence[str], option: str) -> None:
    """Refuse a number that is also the name of an item in another position."""
    known = set(names)
    for number in numbers:
        if str(number) in known and names[number - 1] != str(number):
            raise InputError(
                f"{option} {number} may be the one named {number}, or the one in that position, {names[number - 1]}; "
                f"say {_BY_NAME}{number} or {_BY_POSITION}{number}"
            )


def _named(wanted: str, names: Sequence[str], asked: str, what: str, count: int) -> int:
    matches = [k for k, name in enumerate(names) if name == wanted]
    matches = matches or [k for k, name in enumerate(names) if wanted in (name.partition(",")[0], stated_unit(name)[0])]
    if not matches and not all(map(_PLACE.fullmatch, names)):
        matches = [k for k, name in enumerate(names) if wanted in name]
        matches = matches or [k for k, name in enumerate(names) if wanted.casefold() in name.casefold()]
    if len(matches) == 1 and wanted:
        return matches[0]
    if similar := [name for name in dict.fromkeys(names) if wanted.casefold() in name.casefold()]:
        known = f"the {what} like it are {listed(map(repr, similar), 12)}"
    elif names:
        known = f"the {what} are {listed(map(repr, dict.fromkeys(names)), 12)}"
    else:
        known = f"the {what} have no names"
    raise InputError(f"{asked} names {'several' if matches else 'none'}; {known}. Numbers from 1 to {count} also do")


def _rejoined(entries: Sequence[str], names: Sequence[str]) -> list[str]:
    """The entries with those put together again that one name spans, as "speed, m/s" does."""
    joined: list[str] = []
    for entry in entries:
        if joined and f"{joined[-1]}, {entry}" in names:
            entry = f"{joined.pop()}, {entry}"
        joined.append(entry)
    return joined
