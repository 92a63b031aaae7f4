"""Finishing a model as the command line asks: its loads and sensors, its damping, and the rows that are fixed."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from mor_cli.errors import InputError
from mor_cli.formats.assembly.masses import without_rounded_mass
from mor_cli.formats.assembly.places import unit_ports
from mor_cli.formats.calculix.nodes import Nodes
from mor_cli.formats.notes import note
from mor_cli.formats.reading import Reading
from mor_cli.linalg.arrays import Array, Matrix
from mor_cli.models.base import Model, labelled_like, with_labels
from mor_cli.models.family import SQUARE, Family, modal_damping_refusal, piece_of
from mor_cli.models.mechanical import Mechanical, Structure, mechanical_form
from mor_cli.models.systems import StateSpace

# A degree of freedom is held by a penalty if its stiffness is this large, and so many times every other in its row.
# Abaqus uses 1e36.
_PENALTY, _PENALTY_RATIO = 1e20, 1e12


def finished_model(model: Model, reading: Reading) -> Model:
    return _finished_family(model, reading) if isinstance(model, Family) else _finished(model, reading)


def _finished_family(family: Family, reading: Reading) -> Family:
    """Its middle member says which rows stay and where the ports are. Damping is added to every piece."""
    if reading.modal_damping:
        raise modal_damping_refusal(reading.modal_damping)
    if not family.is_second_order and (reading.rayleigh or reading.loss_factor):
        raise InputError("--rayleigh and --loss-factor need a family that is given as M and K; drop them")
    member, stiffness = family.member(family.middle), family.sum("K" if family.is_second_order else "A", family.middle)
    if not (family.is_second_order or hasattr(member, "dof_names") or reading.force_at or reading.measure_at):
        return family
    finished = _finished(member, replace(reading, rayleigh=None, loss_factor=None))
    assert isinstance(finished, StateSpace)
    if isinstance(finished, Structure) != family.is_second_order:
        raise InputError("--force-at and --measure-at need a family that is given as M and K; drop them")
    fixed, free = piece_of(finished), np.arange(family.size)
    if len(fixed["B"]) < family.size:
        is_empty = _empty(member.mechanical) if isinstance(member, Structure) else False
        free = np.flatnonzero(~(_held(stiffness, family.sum("B", family.middle)) | is_empty))
    replaced = {"B", "D"} if reading.force_at else set()
    if reading.measure_at:
        replaced |= {"C", "Cp", "Cv", "D"}
    pieces = []
    for number, piece in enumerate(family.pieces):
        own = {role: _rows_of(role, piece[role], free) for role in piece if family.varies(role) and role in fixed}
        own = {role: matrix for role, matrix in own.items() if role not in replaced}
        if family.knots or not number:
            own = {role: own.get(role, matrix) for role, matrix in fixed.items()}
        added = [weight * own[role].real for weight, role in zip(reading.rayleigh or (), "MK") if role in own]
        if added:
            own["damping"] = sum(added, own.get("damping", 0 * added[0]))
        if reading.loss_factor and "K" in own:
            own["K"] = own["K"] + 1j * reading.loss_factor * own["K"].real
        pieces.append(own)
    labels = {"dof_names": getattr(finished, "dof_names", ())}
    return with_labels(labelled_like(family, finished), **labels).with_pieces(pieces)


def _rows_of(role: str, matrix: Matrix, free: Array) -> Matrix:
    matrix = matrix[free] if role in (*SQUARE, "B") else matrix
    return matrix[:, free] if role in (*SQUARE, "C", "Cp", "Cv") else matrix


def _finished(model: Model, reading: Reading) -> Model:
    asked = [
        name
        for name in ("force_at", "measure_at", "rayleigh", "modal_damping", "loss_factor")
        if getattr(reading, name)
    ]
    structure = mechanical_form(model) if isinstance(model, StateSpace) else None
    if asked and structure is None and set(asked) <= {"force_at", "measure_at"} and hasattr(model, "dof_names"):
        model, asked = _with_thermal_ports(model, reading), []
    if asked and structure is None:
        raise InputError(f"--{asked[0].replace('_', '-')} needs a continuous model given as M and K; drop it")
    if (
        structure
        and isinstance(model, StateSpace)
        and (asked or isinstance(model, Structure) or _held(structure.K, structure.B).any())
    ):
        model = _finished_structure(model, structure, reading, getattr(model, "dof_names", ()))
    elif isinstance(model, StateSpace) and not model.is_discrete and (is_held := _held(model.A, model.B)).any():
        free = np.flatnonzero(~is_held)
        A, E = (None if matrix is None else matrix[free][:, free] for matrix in (model.A, model.E))
        model = labelled_like(StateSpace(A, model.B[free], model.C[:, free], model.D, E), model)
        note(f"{is_held.sum()} states are held at zero by a penalty term, and were removed")
    return model


def _nodes_of(model: Model) -> Nodes:
    return getattr(model, "nodes", None) or Nodes(getattr(model, "dof_names", ()))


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


def _empty(structure: Mechanical) -> Array:
    sizes = abs(structure.M) + abs(structure.damping) + abs(structure.K)
    return np.asarray(sizes.sum(axis=0) + sizes.sum(axis=1) == 0)


def _finished_structure(
    model: StateSpace, structure: Mechanical, reading: Reading, dofs: tuple[str, ...]
) -> StateSpace:
    names: dict[str, object] = {"input_names": model.input_names, "output_names": model.output_names}
    has_no_outputs = not (structure.Cp.any() or structure.Cv.any())
    is_fixed = _held(structure.K, structure.B)
    if reading.force_at:
        B, names["input_names"] = unit_ports(reading.force_at, _nodes_of(model), is_fixed, "--force-at", "force")
        structure = structure._replace(B=B)
    if measured := reading.measure_at or (reading.force_at if has_no_outputs else ()):
        C, names["output_names"] = unit_ports(measured, _nodes_of(model), is_fixed, "--measure-at", "displacement")
        structure = structure._replace(Cp=C.T, Cv=np.zeros(C.T.shape))
        if not reading.measure_at:
            note("the outputs are the displacements where the forces act; choose others with --measure-at")
    if reading.force_at or measured:
        structure = structure._replace(D=np.zeros((len(structure.Cp), structure.B.shape[1])))
    else:
        names["operating_point"] = model.operating_point
    if is_fixed.any():
        note(f"{is_fixed.sum()} degrees of freedom are held fixed by a penalty stiffness, and were removed")
    if (is_empty := _empty(structure)).any():
        if is_empty[structure.boundary].any() or is_empty.all():
            raise InputError(
                "a port acts on a degree of freedom whose row is empty in K and M; choose one that can move"
            )
        note(f"{is_empty.sum()} rows are empty in K, M and the damping, and were removed")
    if (is_fixed := is_fixed | is_empty).any():
        free = sparse.eye_array(structure.size, format="csc")[:, np.flatnonzero(~is_fixed)]
        structure, dofs = structure.project(free, free), tuple(name for name, fixed in zip(dofs, is_fixed) if not fixed)
    if (cleaned := without_rounded_mass(structure.M)) is not None:
        note("M is singular to its printed digits, which leave some mass negative; those directions were made massless")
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


def _with_thermal_ports(model: Any, reading: Reading) -> StateSpace:
    """For E T' = A T + B u, whose rows are named by node."""
    B, C, nodes = model.B, model.C, _nodes_of(model)
    names = {"input_names": model.input_names, "output_names": model.output_names}
    is_fixed = _held(model.A, model.B)
    if reading.force_at:
        B, names["input_names"] = unit_ports(reading.force_at, nodes, is_fixed, "--force-at", "heat flow")
    if measured := reading.measure_at or (() if C.any() else reading.force_at):
        sensed, names["output_names"] = unit_ports(measured, nodes, is_fixed, "--measure-at", "temperature")
        C = sensed.T
    return with_labels(StateSpace(model.A, B, C, None, model.E), time_unit=model.time_unit, **names)
