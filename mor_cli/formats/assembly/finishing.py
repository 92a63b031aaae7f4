"""Finishing a model as the command line asks: its ports, its damping, and the channels to keep."""

import re
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from mor_cli.errors import InputError
from mor_cli.formats.reading import Reading
from mor_cli.linalg.arrays import Array
from mor_cli.models.damping import with_modal_damping
from mor_cli.models.mechanical import Mechanical, mechanical_form
from mor_cli.models.systems import Model, PeriodicSystem, StateSpace, with_labels

# Abaqus holds a degree of freedom fixed by a stiffness of 1e36.
_PENALTY = 1e30


def finished_model(model: Model, reading: Reading, labels: Array | None, notes: list[str]) -> Model:
    asked = [name for name in ("force_at", "measure_at", "rayleigh", "modal_damping") if getattr(reading, name)]
    structure = mechanical_form(model) if isinstance(model, StateSpace) and (asked or labels is not None) else None
    if asked and structure is None:
        raise InputError(f"--{asked[0].replace('_', '-')} needs a continuous model given as M and K; drop it")
    if structure is not None and isinstance(model, StateSpace):
        model = _finished_structure(model, structure, reading, labels, notes)
    return _with_channels(model, reading) if reading.inputs or reading.outputs else model


def _finished_structure(
    model: StateSpace, structure: Mechanical, reading: Reading, labels: Array | None, notes: list[str]
) -> StateSpace:
    names = {"input_names": model.input_names, "output_names": model.output_names}
    has_no_outputs = not (structure.Cp.any() or structure.Cv.any())
    is_fixed = np.abs(structure.K.diagonal()) >= _PENALTY
    if reading.force_at:
        B, names["input_names"] = _unit_ports(reading.force_at, labels, is_fixed, "--force-at", "force")
        structure = structure._replace(B=B)
    if measured := reading.measure_at or (reading.force_at if has_no_outputs else ()):
        C, names["output_names"] = _unit_ports(measured, labels, is_fixed, "--measure-at", "displacement")
        structure = structure._replace(Cp=C.T, Cv=np.zeros(C.T.shape))
        if not reading.measure_at:
            notes.append("the outputs are the displacements where the forces act; choose others with --measure-at")
    if reading.force_at or measured:
        structure = structure._replace(D=np.zeros((len(structure.Cp), structure.B.shape[1])))
    if is_fixed.any():
        notes.append(f"{is_fixed.sum()} degrees of freedom with a penalty stiffness were taken as fixed, and removed")
        free = sparse.eye_array(structure.size, format="csc")[:, np.flatnonzero(~is_fixed)]
        structure = structure.project(free, free)
    if reading.rayleigh:
        alpha, beta = reading.rayleigh
        structure = structure._replace(damping=structure.damping + alpha * structure.M + beta * structure.K)
    if reading.modal_damping:
        structure = with_modal_damping(structure, reading.modal_damping, notes)
    return with_labels(StateSpace(*structure.first_order()), time_unit=model.time_unit, **names)


def _unit_ports(
    entries: Sequence[str], labels: Array | None, is_fixed: Array, option: str, kind: str
) -> tuple[Array, tuple[str, ...]]:
    size, nodal = len(is_fixed), []
    if labels is not None and labels[:, 1].any():
        nodal = [f"{node}:{dof}" for node, dof in labels.tolist()]
    elif any(":" in entry for entry in entries):
        raise InputError(f"{option} has NODE:DOF, but this file has no node numbers; give rows from 1 to {size}")
    rows = _positions(entries, nodal, size, option, "degrees of freedom")
    if is_fixed[rows].any():
        raise InputError(f"{option} names a degree of freedom that is held fixed; choose one that can move")
    ports = np.zeros((size, len(rows)))
    ports[rows, np.arange(len(rows))] = 1
    return ports, tuple(f"{kind} {nodal[row] if nodal else row + 1}" for row in rows)


def _with_channels(model: Model, reading: Reading) -> Model:
    inputs = _positions(reading.inputs, model.input_names, model.inputs, "--inputs", "inputs")
    outputs = _positions(reading.outputs, model.output_names, model.outputs, "--outputs", "outputs")
    chosen: Model
    if isinstance(model, StateSpace):
        chosen = StateSpace(
            model.A, model.B[:, inputs], model.C[outputs], model.D[np.ix_(outputs, inputs)], model.E, dt=model.dt
        )
    else:
        B, C = [B[:, inputs] for B in model.B], [C[outputs] for C in model.C]
        chosen = PeriodicSystem(model.A, B, C, [D[np.ix_(outputs, inputs)] for D in model.D], model.E, dt=model.dt)
    return with_labels(
        chosen,
        time_unit=model.time_unit,
        input_names=tuple(model.input_names[k] for k in inputs if model.input_names),
        output_names=tuple(model.output_names[k] for k in outputs if model.output_names),
    )


def _positions(entries: Sequence[str], names: Sequence[str], count: int, option: str, what: str) -> list[int]:
    """Counting from 0; all of them if there are no entries. A name may be given without the unit after its comma."""
    positions: list[int] = []
    for entry in entries:
        if found := re.fullmatch(r"(\d{1,18})(?:-(\d{1,18}))?", entry):
            first, last = int(found[1]), int(found[2] or found[1])
            if not 1 <= first <= last <= count:
                raise InputError(f"{option} {entry} is out of range; the {what} count from 1 to {count}")
            positions += range(first - 1, last)
            continue
        matches = [k for k, name in enumerate(names) if name == entry]
        matches = matches or [k for k, name in enumerate(names) if name.partition(",")[0] == entry]
        if len(matches) != 1:
            known = (
                f"the {what} are {', '.join(names[:12])}{', …' * (len(names) > 12)}"
                if names
                else f"the {what} have no names"
            )
            raise InputError(
                f"{option} {entry} names {'several' if matches else 'none'}; {known}. Numbers from 1 to {count} also do"
            )
        positions += matches
    return positions if entries else list(range(count))
