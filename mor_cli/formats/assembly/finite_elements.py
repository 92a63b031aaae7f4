"""Finishing a structure or a thermal mesh: its loads and sensors, its fixed rows, its masses and its damping."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mor_cli.formats.assembly.channels import positions_of
from mor_cli.formats.assembly.finishing import held_rows
from mor_cli.formats.calculix.nodes import Nodes
from mor_cli.formats.exchange.nodal import DIRECTIONS
from mor_cli.formats.notes import note
from mor_cli.linalg.arrays import Array, Matrix, is_symmetric
from mor_cli.models.base import Model, with_labels
from mor_cli.models.mechanical import Mechanical, Structure
from mor_cli.models.systems import StateSpace
from mor_cli.options.reading import Reading
from mor_cli.runtime.errors import InputError
from mor_cli.tolerances import MATRIX_ROUNDINGS, NORM_ROUNDING, PRINTED_DIGITS

# A temperature is direction 0 in CalculiX's rows, 11 in its input and in Abaqus, and 20 or TEMP in ANSYS.
_TEMPERATURE = ("0", "11", "20", "TEMP")
# A lumped mass with an offset couples the six directions of its node, and a rigid link those of a few nodes.
_LARGEST_LUMP = 60


def finished_structure(model: StateSpace, structure: Mechanical, reading: Reading) -> Structure:
    """The model, whose second-order form is `structure`, with the ports and the damping that the options ask for."""
    is_fixed = held_rows(structure.K, structure.B)
    structure, labels = _with_ports(model, structure, is_fixed, reading)
    if is_fixed.any():
        note(f"{is_fixed.sum()} degrees of freedom are held fixed by a penalty stiffness, and were removed")
    if (is_empty := empty_rows(structure)).any():
        if is_empty[structure.boundary].any() or is_empty.all():
            raise InputError(
                "a port acts on a degree of freedom whose row is empty in K and M; choose one that can move"
            )
        note(f"{is_empty.sum()} rows are empty in K, M and the damping, and were removed")
    dofs = getattr(model, "dof_names", ())
    if (is_removed := is_fixed | is_empty).any():
        free = sparse.eye_array(structure.size, format="csc")[:, np.flatnonzero(~is_removed)]
        structure = structure.project(free, free)
        dofs = tuple(name for name, removed in zip(dofs, is_removed) if not removed)
    if (cleaned := _without_rounded_mass(structure.M)) is not None:
        note("M is singular to its printed digits, which leave some mass negative; those directions were made massless")
        structure = structure._replace(M=cleaned)
    finished = Structure(_with_damping(structure, reading))
    return with_labels(finished, time_unit=model.time_unit, ports=model.ports, dof_names=dofs, **labels)


def with_thermal_ports(model: Any, reading: Reading) -> StateSpace:
    """The model E T' = A T + B u, whose rows are named by node, with the heat flows and sensors of the options."""
    B, C = model.B, model.C
    nodes = _nodes_of(model)
    names = {"input_names": model.input_names, "output_names": model.output_names}
    is_fixed = held_rows(model.A, model.B)
    if reading.force_at:
        B, names["input_names"] = _unit_ports(reading.force_at, nodes, is_fixed, "--force-at", "heat flow")
    if measured := reading.measure_at or (() if C.any() else reading.force_at):
        sensed, names["output_names"] = _unit_ports(measured, nodes, is_fixed, "--measure-at", "temperature")
        C = sensed.T
    return with_labels(StateSpace(model.A, B, C, None, model.E), time_unit=model.time_unit, **names)


def _nodes_of(model: Model) -> Nodes:
    return getattr(model, "nodes", None) or Nodes(getattr(model, "dof_names", ()))


def empty_rows(structure: Mechanical) -> Array:
    """Whether each degree of freedom has no entry in M, K or the damping."""
    sizes = abs(structure.M) + abs(structure.damping) + abs(structure.K)
    return np.asarray(sizes.sum(axis=0) + sizes.sum(axis=1) == 0)


def _with_ports(
    model: StateSpace, structure: Mechanical, is_fixed: Array, reading: Reading
) -> tuple[Mechanical, dict[str, object]]:
    """The structure with the ports of --force-at and --measure-at, and the labels that go with its ports."""
    labels: dict[str, object] = {"input_names": model.input_names, "output_names": model.output_names}
    has_outputs = structure.Cp.any() or structure.Cv.any()
    if reading.force_at:
        B, labels["input_names"] = _unit_ports(reading.force_at, _nodes_of(model), is_fixed, "--force-at", "force")
        structure = structure._replace(B=B)
    if measured := reading.measure_at or (() if has_outputs else reading.force_at):
        C, labels["output_names"] = _unit_ports(measured, _nodes_of(model), is_fixed, "--measure-at", "displacement")
        structure = structure._replace(Cp=C.T, Cv=np.zeros(C.T.shape))
        if not reading.measure_at:
            note("the outputs are the displacements where the forces act; choose others with --measure-at")
    if reading.force_at or measured:
        structure = structure._replace(D=np.zeros((len(structure.Cp), structure.B.shape[1])))
    else:
        labels["operating_point"] = model.operating_point
    return structure, labels


def _with_damping(structure: Mechanical, reading: Reading) -> Mechanical:
    """Rayleigh's α M + β K is added to the damping, a ratio to that of every mode, and a loss factor's iη K to K."""
    if reading.rayleigh:
        alpha, beta = reading.rayleigh
        structure = structure._replace(damping=structure.damping + alpha * structure.M + beta * structure.stiffness)
    if reading.modal_damping:
        if not structure.has_normal_modes:
            raise InputError("--modal-damping needs symmetric M and K; use --rayleigh")
        structure = structure._replace(modal_damping=structure.modal_damping + reading.modal_damping)
    if reading.loss_factor:
        structure = structure._replace(K=structure.K + 1j * reading.loss_factor * structure.stiffness)
    return structure


def _unit_ports(
    entries: Sequence[str], nodes: Nodes, is_fixed: Array, option: str, kind: str
) -> tuple[Array, tuple[str, ...]]:
    """For each degree of freedom that the entries of an `option` name: the column of a unit load, and its name."""
    size = len(is_fixed)
    dofs = nodes.names
    if not dofs and any(":" in entry for entry in entries):
        raise InputError(f"{option} has NODE:DOF, but this file has no node numbers; give rows from 1 to {size}")
    is_load = option == "--force-at"
    ports: list[tuple[str, Array]] = []
    for entry in entries:
        name = _as_in_file(entry, dofs)
        place = re.fullmatch(r"(\d{1,18}):(\d{1,3})", name)
        if place and (weights := nodes.weights(int(place[1]), int(place[2]), is_load)) is not None:
            ports.append((name, weights))
            continue
        for row in positions_of([name], dofs, size, option, "degrees of freedom"):
            ports.append((dofs[row] if dofs else str(row + 1), np.eye(1, size, row)[0]))
    if any(is_fixed[weights != 0].any() for _, weights in ports):
        raise InputError(f"{option} names a degree of freedom that is held fixed; choose one that can move")
    return np.transpose([weights for _, weights in ports]), tuple(f"{kind} {name}" for name, _ in ports)


def _as_in_file(entry: str, dofs: Sequence[str]) -> str:
    """The entry NODE:DOF, with the direction spelled as the file spells it."""
    node, colon, direction = entry.partition(":")
    if direction.upper() in _TEMPERATURE and entry not in dofs:
        in_file = {name.partition(":")[2] for name in dofs}
        direction = next((each for each in _TEMPERATURE if each in in_file), direction)
    return f"{node}{colon}{DIRECTIONS.get(direction.upper(), direction)}"


def _without_rounded_mass(M: Matrix) -> Matrix | None:
    """M with its eigenvalues within the printed digits set to zero, if any of those is negative; else None.

    A point mass with an offset has rank 3 of 6. Rounded, it has tiny masses of either sign, and each negative one is
    a very fast unstable pole. Each lump, which is a small block of M with no coupling to the rest, is scaled to a unit
    diagonal and decomposed. All lumps of one size are treated at once. O(n).
    """
    if np.iscomplexobj(M) or not is_symmetric(M):
        return None
    M = sparse.csr_array(M)
    labels = connected_components(M != 0, directed=False)[1]
    sizes = np.bincount(labels)[labels]
    ordered = np.argsort(labels, kind="stable")
    changes = []
    is_negative = False
    for size in np.unique(sizes[(sizes > 1) & (sizes <= _LARGEST_LUMP)]):
        dofs = ordered[sizes[ordered] == size].reshape(-1, size)
        rows, columns = np.repeat(dofs, size, axis=1).ravel(), np.tile(dofs, size).ravel()
        roots = np.sqrt(np.abs(M.diagonal()[dofs]))
        scales = np.maximum(roots[:, :, None] * roots[:, None], 1e-300)
        masses, directions = np.linalg.eigh(M[rows, columns].reshape(scales.shape) / scales)
        rounded = np.where(np.abs(masses) < MATRIX_ROUNDINGS * PRINTED_DIGITS, masses, 0.0)
        is_negative |= bool(rounded.min() < -NORM_ROUNDING * size)
        excess = directions * rounded[:, None] @ directions.transpose(0, 2, 1) * scales
        changes.append(sparse.coo_array((excess.ravel(), (rows, columns)), shape=M.shape))
    if not is_negative:
        return None
    cleaned = M - sum(changes[1:], changes[0])
    return sparse.csc_array((cleaned + cleaned.T) / 2)
