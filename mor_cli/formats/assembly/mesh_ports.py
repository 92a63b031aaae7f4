"""The loads and sensors that the options put on a structure or a thermal mesh."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from mor_cli.formats.assembly.channels import positions_of
from mor_cli.formats.assembly.finishing import held_rows
from mor_cli.formats.calculix.nodes import Nodes
from mor_cli.formats.exchange.nodal import DIRECTIONS
from mor_cli.formats.notes import note
from mor_cli.linalg.arrays import Array, norm
from mor_cli.linalg.factorization import well_conditioned_lu
from mor_cli.models.base import Model, with_labels
from mor_cli.models.mechanical import Mechanical
from mor_cli.models.systems import StateSpace
from mor_cli.options.reading import Reading
from mor_cli.runtime.errors import InputError
from mor_cli.tolerances import NORM_ROUNDING, REGULAR_CONDITION

# A temperature is direction 0 in CalculiX's rows, 11 in its input and in Abaqus, and 20 or TEMP in ANSYS.
_TEMPERATURE = ("0", "11", "20", "TEMP")
_PLURALS = {"displacement": "displacements", "velocity": "velocities", "acceleration": "accelerations"}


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


def with_mechanical_ports(
    model: StateSpace, structure: Mechanical, is_fixed: Array, reading: Reading
) -> tuple[Mechanical, dict[str, object]]:
    """The structure with the inputs and outputs that the options ask for, and the labels that go with those.

    The outputs are still displacements. Any motion of the base is the last input.
    """
    nodes, quantity = _nodes_of(model), reading.measure or "displacement"
    inputs, outputs = model.input_names, model.output_names
    has_outputs = structure.Cp.any() or structure.Cv.any()
    if reading.has_loads:
        B, inputs = _unit_ports(reading.force_at, nodes, is_fixed, "--force-at", "force")
        if reading.base_motion:
            if hasattr(model, "nodes") and not nodes.deck:
                raise InputError(
                    "--base-motion needs the deck to tell which rows are displacements; put it beside them"
                )
            inertia = structure.M @ _translation(nodes, reading.base_motion)
            B, inputs = np.column_stack([B, -inertia]), (*inputs, f"base acceleration {reading.base_motion}")
            note("displacements and velocities are relative to the moving base, and accelerations are absolute")
        structure = structure._replace(B=B)
    measured = reading.measure_at or (() if has_outputs else reading.force_at)
    if measured:
        C, outputs = _unit_ports(measured, nodes, is_fixed, "--measure-at", quantity)
        if not reading.measure_at:
            note(f"the outputs are the {_PLURALS[quantity]} where the forces act; choose others with --measure-at")
    elif reading.base_motion and not has_outputs:
        C, outputs = inertia[:, None] / inertia.sum(), (f"mean {quantity} {reading.base_motion}",)
        note(f"the output is the {quantity} of the centre of mass; choose others with --measure-at")
    if is_new := measured or (reading.base_motion and not has_outputs):
        structure = structure._replace(Cp=C.T, Cv=np.zeros(C.T.shape))
    labels: dict[str, object] = {"input_names": inputs, "output_names": outputs}
    if reading.has_loads or is_new:
        structure = structure._replace(D=np.zeros((len(structure.Cp), structure.B.shape[1])))
        if measured and reading.base_motion and quantity == "acceleration":
            structure.D[:, -1] = _held_shares(structure.Cp, outputs, nodes, reading.base_motion)
    elif quantity == "displacement":
        labels["operating_point"] = model.operating_point
    return structure, labels


def _held_shares(Cp: Array, names: Sequence[str], nodes: Nodes, axis: str) -> Array:
    """For each sensor, the share of its node set that is held to the base and moves with it along this axis."""
    is_set = [bool(re.fullmatch(rf"\S+ (?!\d+:).*:{DIRECTIONS[axis.upper()]}", name)) for name in names]
    shares = 1 - Cp @ _translation(nodes, axis)
    return np.where(np.array(is_set) & (shares > NORM_ROUNDING), shares, 0.0)


def _translation(nodes: Nodes, axis: str) -> Array:
    """The motion of every row when the whole body moves by 1 along this axis."""
    is_along = [name.partition(":")[2] == str(DIRECTIONS[axis.upper()]) for name in nodes.names]
    if not any(is_along):
        raise InputError(
            f"--base-motion needs rows that are named NODE:DIRECTION, and none is along {axis}; store such names as "
            "DofName, or store B = −M·r for the rigid motion r"
        )
    if nodes.deck and nodes.deck.last_node:
        return np.array(is_along, float) * [int(name.partition(":")[0]) <= nodes.deck.last_node for name in nodes.names]
    return np.array(is_along, float)


def with_measured_rates(structure: Mechanical, reading: Reading) -> Mechanical:
    """The structure whose outputs Cp q have become the velocities or the accelerations that --measure asks for.

    An acceleration is Cp M⁻¹ (B u − damping q' − K q). That of the base cancels its own term, and leaves the D that
    the structure has for held nodes.
    """
    M, _, K, B, Cp, Cv, D, _ = structure
    if reading.measure in (None, "displacement"):
        return structure
    if Cv.any() or (D.any() and not reading.base_motion):
        raise InputError("--measure needs outputs that are displacements alone; choose them with --measure-at")
    if reading.measure == "velocity":
        return structure._replace(Cp=Cv, Cv=Cp)
    from mor_cli.models.states import damping_forces

    mass = well_conditioned_lu(sparse.csc_array(M), REGULAR_CONDITION)
    if mass is None or structure.has_loss_factor:
        cause = "a loss factor gives none" if mass else "some direction has no mass"
        raise InputError(f"--measure acceleration needs every acceleration to follow from the forces, and {cause}")
    sensors = mass.solve(Cp.T, adjoint=True)
    D = sensors.T @ B
    D[np.abs(D) < NORM_ROUNDING * norm(sensors) * np.linalg.norm(B, axis=0)] = 0
    if reading.base_motion:
        D[:, -1] = structure.D[:, -1]
    drag = damping_forces(structure._replace(damping=structure.damping.T), sensors, "--measure acceleration")
    return structure._replace(Cp=-sensors.T @ K, Cv=-drag.T, D=D)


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
    for entry in _one_direction_each(entries):
        name = _as_in_file(entry, dofs)
        place = re.fullmatch(r"([^:]{1,80}):(\d{1,3})", name)
        if place and not place[1].isdecimal() and name not in dofs:
            ports.append((name, nodes.spread(place[1], int(place[2]), is_load)))
        elif (
            place and place[1].isdecimal() and (one := nodes.weights(int(place[1]), int(place[2]), is_load)) is not None
        ):
            ports.append((name, one))
        else:
            for row in positions_of([name], dofs, size, option, "degrees of freedom"):
                ports.append((dofs[row] if dofs else str(row + 1), np.eye(1, size, row)[0]))
    if any(is_fixed[weights != 0].any() for _, weights in ports):
        raise InputError(f"{option} names a degree of freedom that is held fixed; choose one that can move")
    return np.reshape([weights for _, weights in ports], (-1, size)).T, tuple(f"{kind} {name}" for name, _ in ports)


def _one_direction_each(entries: Sequence[str]) -> Iterator[str]:
    """The entries, with NODE:1-3 as three."""
    for entry in entries:
        if (found := re.fullmatch(r"(.+):(\d)-(\d)", entry)) and found[2] <= found[3]:
            yield from (f"{found[1]}:{direction}" for direction in range(int(found[2]), int(found[3]) + 1))
        else:
            yield entry


def _as_in_file(entry: str, dofs: Sequence[str]) -> str:
    """The entry NODE:DOF, with the direction spelled as the file spells it."""
    node, colon, direction = entry.partition(":")
    if direction.upper() in _TEMPERATURE and entry not in dofs:
        in_file = {name.partition(":")[2] for name in dofs}
        direction = next((each for each in _TEMPERATURE if each in in_file), direction)
    return f"{node}{colon}{DIRECTIONS.get(direction.upper(), direction)}"
