"""Finishing a model as the command line asks: its ports, its damping, and the channels to keep."""

import re
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from mor_cli.errors import InputError, listed
from mor_cli.formats.assembly.masses import without_rounded_mass
from mor_cli.formats.exchange.nodal import DIRECTIONS
from mor_cli.formats.reading import Reading
from mor_cli.linalg.arrays import Array, Matrix
from mor_cli.models.mechanical import Mechanical, Structure, mechanical_form
from mor_cli.models.port_conversion import converted_data, has_parameters, of_kind
from mor_cli.models.ports import IMPEDANCE, SIGNAL, Ports
from mor_cli.models.systems import (
    MeasuredResponse,
    Model,
    OperatingPoint,
    PeriodicSystem,
    StateSpace,
    labelled_like,
    with_labels,
)
from mor_cli.models.units import name_and_unit

# A degree of freedom is held by a penalty if its stiffness is this large, and so many times every other in its row.
# Abaqus uses 1e36.
_PENALTY, _PENALTY_RATIO = 1e20, 1e12


def finished_model(model: Model, reading: Reading, notes: list[str]) -> Model:
    asked = [
        name
        for name in ("force_at", "measure_at", "rayleigh", "modal_damping", "loss_factor")
        if getattr(reading, name)
    ]
    structure = mechanical_form(model) if isinstance(model, StateSpace) else None
    if asked and structure is None:
        raise InputError(f"--{asked[0].replace('_', '-')} needs a continuous model given as M and K; drop it")
    if (
        structure
        and isinstance(model, StateSpace)
        and (asked or isinstance(model, Structure) or _held(structure.K, structure.B).any())
    ):
        model = _finished_structure(model, structure, reading, getattr(model, "dof_names", ()), notes)
    elif isinstance(model, StateSpace) and not model.is_discrete and (is_held := _held(model.A, model.B)).any():
        free = np.flatnonzero(~is_held)
        A, E = (None if matrix is None else matrix[free][:, free] for matrix in (model.A, model.E))
        model = labelled_like(StateSpace(A, model.B[free], model.C[:, free], model.D, E), model)
        notes.append(f"{is_held.sum()} states with a penalty term were taken as fixed, and removed")
    if reading.inputs or reading.outputs:
        inputs = _positions(reading.inputs, model.input_names, model.inputs, "--inputs", "inputs")
        outputs = _positions(reading.outputs, model.output_names, model.outputs, "--outputs", "outputs")
        model = with_channels(model, inputs, outputs)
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


def _held(stiffness: Matrix, loads: Array) -> Array:
    """The rows that a penalty holds at zero.

    One whose load is as large prescribes a motion, and is part of the model.
    """
    sizes = np.abs(stiffness.diagonal())
    if not sizes.max(initial=0.0) >= _PENALTY:
        return np.zeros(len(sizes), bool)
    others = sparse.csr_array(abs(stiffness) - sparse.diags_array(sizes))
    couplings = np.maximum(others.sum(axis=0), others.sum(axis=1)) + np.abs(loads).max(axis=1) * _PENALTY_RATIO**0.25
    return (sizes >= _PENALTY) & (sizes >= _PENALTY_RATIO * np.maximum(couplings, sizes[sizes > 0].min()))


def _finished_structure(
    model: StateSpace, structure: Mechanical, reading: Reading, dofs: tuple[str, ...], notes: list[str]
) -> StateSpace:
    names: dict[str, object] = {"input_names": model.input_names, "output_names": model.output_names}
    has_no_outputs = not (structure.Cp.any() or structure.Cv.any())
    is_fixed = _held(structure.K, structure.B)
    if reading.force_at:
        B, names["input_names"] = _unit_ports(reading.force_at, dofs, is_fixed, "--force-at", "force")
        structure = structure._replace(B=B)
    if measured := reading.measure_at or (reading.force_at if has_no_outputs else ()):
        C, names["output_names"] = _unit_ports(measured, dofs, is_fixed, "--measure-at", "displacement")
        structure = structure._replace(Cp=C.T, Cv=np.zeros(C.T.shape))
        if not reading.measure_at:
            notes.append("the outputs are the displacements where the forces act; choose others with --measure-at")
    if reading.force_at or measured:
        structure = structure._replace(D=np.zeros((len(structure.Cp), structure.B.shape[1])))
    else:
        names["operating_point"] = model.operating_point
    if is_fixed.any():
        notes.append(f"{is_fixed.sum()} degrees of freedom with a penalty stiffness were taken as fixed, and removed")
        free = sparse.eye_array(structure.size, format="csc")[:, np.flatnonzero(~is_fixed)]
        structure, dofs = structure.project(free, free), tuple(name for name, fixed in zip(dofs, is_fixed) if not fixed)
    if (cleaned := without_rounded_mass(structure.M)) is not None:
        notes.append(
            "M is singular to its printed digits, which leave some mass negative; those directions were made massless"
        )
        structure = structure._replace(M=cleaned)
    if reading.rayleigh:
        alpha, beta = reading.rayleigh
        structure = structure._replace(damping=structure.damping + alpha * structure.M + beta * structure.stiffness)
    if reading.modal_damping:
        if not structure.has_normal_modes:
            raise InputError("--modal-damping needs symmetric M and K; use --rayleigh")
        structure = structure._replace(modal_damping=structure.modal_damping + reading.modal_damping)
    if reading.loss_factor:
        structure = structure._replace(K=structure.K + 1j * reading.loss_factor * structure.stiffness)
    return with_labels(Structure(structure), time_unit=model.time_unit, ports=model.ports, dof_names=dofs, **names)


def _unit_ports(
    entries: Sequence[str], dofs: Sequence[str], is_fixed: Array, option: str, kind: str
) -> tuple[Array, tuple[str, ...]]:
    size = len(is_fixed)
    if not dofs and any(":" in entry for entry in entries):
        raise InputError(f"{option} has NODE:DOF, but this file has no node numbers; give rows from 1 to {size}")
    parts = [entry.partition(":") for entry in entries]
    entries = [f"{node}{colon}{DIRECTIONS.get(direction.upper(), direction)}" for node, colon, direction in parts]
    rows = _positions(entries, dofs, size, option, "degrees of freedom")
    if is_fixed[rows].any():
        raise InputError(f"{option} names a degree of freedom that is held fixed; choose one that can move")
    ports = np.zeros((size, len(rows)))
    ports[rows, np.arange(len(rows))] = 1
    return ports, tuple(f"{kind} {dofs[row] if dofs else row + 1}" for row in rows)


def with_channels(model: Model, inputs: Sequence[int], outputs: Sequence[int]) -> Model:
    """The inputs that are dropped stay at the operating point."""
    inputs, outputs, point = list(inputs), list(outputs), model.operating_point
    chosen: Model
    if isinstance(model, Structure):
        own = model.mechanical
        own = own._replace(B=own.B[:, inputs], Cp=own.Cp[outputs], Cv=own.Cv[outputs], D=own.D[np.ix_(outputs, inputs)])
        chosen = with_labels(Structure(own), dof_names=model.dof_names)
    elif isinstance(model, StateSpace):
        chosen = StateSpace(
            model.A, model.B[:, inputs], model.C[outputs], model.D[np.ix_(outputs, inputs)], model.E, dt=model.dt
        )
    elif isinstance(model, MeasuredResponse):
        chosen = MeasuredResponse(model.frequencies, model.values[:, outputs][:, :, inputs])
    else:
        B, C = [B[:, inputs] for B in model.B], [C[outputs] for C in model.C]
        chosen = PeriodicSystem(model.A, B, C, [D[np.ix_(outputs, inputs)] for D in model.D], model.E, dt=model.dt)
    return with_labels(
        chosen,
        source=model.source,
        operating_point=point and OperatingPoint(point.inputs[inputs], point.outputs[outputs]),
        ports=model.ports and model.ports.chosen(inputs, outputs),
        time_unit=model.time_unit,
        input_names=tuple(model.input_names[k] for k in inputs if model.input_names),
        output_names=tuple(model.output_names[k] for k in outputs if model.output_names),
    )


def _positions(entries: Sequence[str], names: Sequence[str], count: int, option: str, what: str) -> list[int]:
    """Counting from 0; all of them if there are no entries. A name may be given without its unit."""
    positions: list[int] = []
    for entry in _rejoined(entries, names):
        if found := re.fullmatch(r"(\d{1,18})(?:-(\d{1,18}))?", entry):
            first, last = int(found[1]), int(found[2] or found[1])
            if not 1 <= first <= last <= count:
                raise InputError(f"{option} {entry} is out of range; the {what} count from 1 to {count}")
            positions += range(first - 1, last)
            continue
        matches = [k for k, name in enumerate(names) if name == entry]
        matches = matches or [
            k for k, name in enumerate(names) if entry in (name.partition(",")[0], name_and_unit(name)[0])
        ]
        if len(matches) != 1:
            similar = [name for name in names if entry.casefold() in name.casefold()]
            known = f"the {what} {'like it ' * bool(similar)}are {listed(map(repr, similar or names), 12)}"
            known = known if names else f"the {what} have no names"
            raise InputError(
                f"{option} {entry} names {'several' if matches else 'none'}; {known}. Numbers from 1 to {count} also do"
            )
        positions += matches
    return positions if entries else list(range(count))


def _rejoined(entries: Sequence[str], names: Sequence[str]) -> list[str]:
    """A list is cut at its commas, and a name may hold one before its unit."""
    joined: list[str] = []
    for entry in entries:
        if joined and f"{joined[-1]}, {entry}" in names:
            entry = f"{joined.pop()}, {entry}"
        joined.append(entry)
    return joined
