"""Finishing a structure: its fixed rows, its masses and its damping."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mor_cli.formats.assembly.finishing import held_rows
from mor_cli.formats.assembly.mesh_ports import with_measured_rates, with_mechanical_ports
from mor_cli.formats.notes import note
from mor_cli.linalg.arrays import Array, Matrix, is_symmetric
from mor_cli.models.base import FileRows, with_labels
from mor_cli.models.mechanical import Mechanical, Structure
from mor_cli.models.systems import StateSpace
from mor_cli.options.reading import Reading
from mor_cli.runtime.errors import InputError
from mor_cli.tolerances import MATRIX_ROUNDINGS, NORM_ROUNDING, PRINTED_DIGITS

# A lumped mass with an offset couples the six directions of its node, and a rigid link those of a few nodes.
_LARGEST_LUMP = 60


def finished_structure(model: StateSpace, structure: Mechanical, reading: Reading) -> Structure:
    """The model, whose second-order form is `structure`, with the ports and the damping that the options ask for."""
    is_fixed = held_rows(structure.K, structure.B)
    structure, labels = with_mechanical_ports(model, structure, is_fixed, reading)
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
        labels["file_rows"] = rows = FileRows(structure.size, np.flatnonzero(~is_removed))
        free = sparse.eye_array(structure.size, format="csc")[:, rows.kept]
        structure = structure.project(free, free)
        dofs = tuple(name for name, removed in zip(dofs, is_removed) if not removed)
    if (cleaned := _without_rounded_mass(structure.M)) is not None:
        note("M is singular to its printed digits, which leave some mass negative; those directions were made massless")
        structure = structure._replace(M=cleaned)
    structure = _with_damping(structure, reading)
    finished = Structure(with_measured_rates(structure, reading))
    return with_labels(finished, time_unit=model.time_unit, ports=model.ports, dof_names=dofs, **labels)


def empty_rows(structure: Mechanical) -> Array:
    """Whether each degree of freedom has no entry in M, K or the damping."""
    sizes = abs(structure.M) + abs(structure.damping) + abs(structure.K)
    return np.asarray(sizes.sum(axis=0) + sizes.sum(axis=1) == 0)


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
