"""The states of a time-invariant model: their rows in its file, their ports, and a start that is not at rest.

A structure's states are its positions and then its velocities. None of this forms its first-order matrices.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, dense
from mor_cli.models.base import FileRows, with_labels
from mor_cli.models.mechanical import Mechanical, Structure, mechanical_form
from mor_cli.models.systems import StateSpace
from mor_cli.models.validation import as_matrix, shape_text
from mor_cli.models.waveform import Waveform
from mor_cli.runtime.errors import InputError
from mor_cli.tolerances import PRINTED_DIGITS

# Up to so many degrees of freedom, finding all modes takes about a minute.
_LARGEST_WITH_ALL_MODES = 3000
# Positions meet a constraint if they miss it by less than this fraction of its terms, as printed ones may.
_CONSTRAINT_SLACK = PRINTED_DIGITS**0.5
# A coupling that is this factor from its row's diagonal, either way, may be a change of unit.
_UNLIKE = 1e-2


class StateBasis(NamedTuple):
    """x ≈ V x_r + V_input u. For a second-order result, x and x_r are the positions."""

    V: Array
    V_input: Array | None

    def states(self, reduced: Array, inputs: Array) -> Array:
        """Those for these columns of reduced states and of inputs. Any velocities or algebraic states are not used."""
        states = self.V @ reduced[: self.V.shape[1]]
        return states if self.V_input is None else states + self.V_input @ inputs


def structure_of(model: StateSpace) -> Mechanical | None:
    """The second-order form, if each of its degrees of freedom has a position and a velocity among the states."""
    structure = mechanical_form(model)
    return structure if structure and 2 * structure.size == model.order else None


def rows_of(model: StateSpace) -> FileRows:
    size = model.mechanical.size if isinstance(model, Structure) else model.order
    return model.file_rows or FileRows(size, np.arange(size), getattr(model, "dof_names", ()))


def in_file_rows(model: StateSpace, vectors: Array) -> Array:
    """The vectors with a zero for each row that was removed. They are states, or a structure's positions."""
    size, kept, _ = rows_of(model)
    if len(vectors) % len(kept) or size == len(kept):
        return vectors
    halves = vectors.reshape(-1, len(kept), vectors.shape[1])
    whole = np.zeros((len(halves), size, vectors.shape[1]), vectors.dtype)
    whole[:, kept] = halves
    return whole.reshape(-1, vectors.shape[1])


def with_initial_state(model: StateSpace, given: Any, name: str) -> StateSpace:
    """The model that starts from these values, one for each row of its file. Velocities may follow the positions."""
    values, (size, kept, _) = dense(as_matrix(given, name)), rows_of(model)
    halves = 2 if isinstance(model, Structure) else 1
    if min(values.shape) != 1 or values.size not in (size, halves * size):
        wanted = f"{size} positions, or those and then {size} velocities" if halves == 2 else f"{size} numbers"
        raise InputError(f"{name} is {shape_text(values)}, and an initial state of this model is {wanted}")
    if np.iscomplexobj(values) and model.is_real:
        raise InputError(f"{name} is complex, and the model is real; give a real initial state")
    values = np.pad(values.ravel(), (0, halves * size - values.size)).reshape(halves, size)
    if np.abs(np.delete(values, kept, axis=1)).max(initial=0.0) > _CONSTRAINT_SLACK * np.abs(values).max():
        raise InputError(f"{name} is not zero in a row that is held fixed; set those rows to zero")
    return with_labels(model, initial_state=values[:, kept].ravel() if values.any() else None)


def ports_of(model: StateSpace) -> tuple[Array, Array]:
    """B and C in first order."""
    if not isinstance(model, Structure):
        return model.B, model.C
    structure = model.mechanical
    return as_forces(structure.B), np.hstack([structure.Cp, structure.Cv])


def as_forces(loads: Array) -> Array:
    """The columns of B in first order for these forces on a structure."""
    return np.vstack([np.zeros(loads.shape), loads])


def with_other_ports(model: StateSpace, B: Array, C: Array, D: Array) -> StateSpace:
    """The same dynamics between other signals, from rest. The inputs of a structure must be forces."""
    if not isinstance(model, Structure):
        return with_labels(StateSpace(model.A, B, C, D, model.E, dt=model.dt), time_unit=model.time_unit)
    Cp, Cv = np.hsplit(C, 2)
    other = Structure(model.mechanical._replace(B=B[model.mechanical.size :], Cp=Cp, Cv=Cv, D=D))
    kept = ("stores_second_order", "dof_names", "time_unit")
    return with_labels(other, **{name: getattr(model, name) for name in kept})


def mass_times(model: StateSpace, states: Array) -> Array:
    """E·states."""
    if not isinstance(model, Structure):
        return states if model.E is None else model.E @ states
    positions, velocities = np.split(states, 2)
    return np.concatenate([positions, model.mechanical.M @ velocities])


def drift_of(model: StateSpace) -> Array:
    """The columns x₀ and d, such that x = x₀ + d·t + z leaves a structure with z only forces. Else d is zero."""
    start = np.zeros(model.order) if model.initial_state is None else model.initial_state
    drift = np.zeros(model.order)
    if structure := structure_of(model):
        drift[: structure.size] = start[structure.size :].real
    return np.column_stack([start, drift])


def from_rest(model: StateSpace) -> StateSpace:
    """A model with the further inputs 1 and t, that gives from rest what this one gives from its initial state.

    Its states are z = x − x₀ − d·t for the `drift_of` the model, and so E z' = A z + B u + (A x₀ − E d) + A d·t. The
    algebraic states of a descriptor model then start consistently, whatever x₀ says of them. Without a drift, the input
    t is left out.
    """
    if model.initial_state is None:
        return model
    (B, C), drift = ports_of(model), drift_of(model)
    if structure := structure_of(model):
        positions, velocities = np.split(drift[:, 0], 2)
        forces = -structure.K @ np.column_stack([positions, velocities])
        forces[:, 0] -= damping_forces(structure, velocities, "an initial velocity")
        loads = as_forces(within_constraints(structure, forces, drift[: structure.size]))
    else:
        loads = model.A @ drift - (mass_times(model, drift) if model.is_discrete else 0)
    count = 2 if drift[:, 1].any() else 1
    return with_other_ports(model, np.hstack([B, loads[:, :count]]), C, np.hstack([model.D, C @ drift[:, :count]]))


def with_start_inputs(signal: Waveform, inputs: int) -> Waveform:
    """The signal for a model `from_rest` that has so many inputs."""
    further = np.column_stack([np.ones(len(signal.times)), signal.times - signal.times[0]])
    return signal._replace(values=np.hstack([signal.values, further])[:, :inputs])


def damping_forces(structure: Mechanical, velocities: Array, purpose: str) -> Array:
    """The damping matrix times these. Modal damping is no matrix until all the modes have been found."""
    if not (structure.modal_damping and velocities.any()):
        return structure.damping @ velocities
    if structure.size > _LARGEST_WITH_ALL_MODES:
        raise InputError(
            f"with --modal-damping, {purpose} needs all {structure.size:,} modes; use --rayleigh in its place"
        )
    return structure.with_explicit_damping().damping @ velocities


def within_constraints(structure: Mechanical, forces: Array, motions: Array) -> Array:
    """The `forces` that these `motions` cause, which must be zero in the rows of any Lagrange multipliers."""
    M, damping, K = structure[:3]
    rows = np.flatnonzero((M.diagonal() == 0) & (damping.diagonal() == 0) & (K.diagonal() == 0))
    constraints = sparse.csr_array(K)[rows]
    if np.any(
        np.abs(constraints @ motions)
        > _CONSTRAINT_SLACK * np.outer(abs(constraints).sum(axis=1), np.abs(motions).max(axis=0))
    ):
        raise InputError("the initial state breaks a constraint of the structure; give one that meets them all")
    forces = forces.copy()
    forces[rows] = 0
    return forces


def quantities_of(model: StateSpace) -> Array:
    """A number for each state, which those share that are of one quantity and so in one unit.

    Such states are joined by chains of couplings that are about as large as the diagonal, as the nodes of a mesh are.
    """
    if isinstance(model, Structure):
        return np.zeros(model.order, int)
    from scipy.sparse.csgraph import connected_components

    rates = sparse.csr_array(model.A)
    if model.is_discrete:
        rates = rates - sparse.csr_array(sparse.eye_array(model.order) if model.E is None else model.E)
    links, own = sparse.coo_array(abs(rates)), np.abs(rates.diagonal())
    links.data = (links.data >= _UNLIKE * own[links.row]) & (_UNLIKE * links.data <= own[links.row])
    links.eliminate_zeros()
    return np.asarray(connected_components(links, directed=False)[1])
