"""Finishing a model as the options ask, and removing the rows that a penalty holds fixed."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from mor_cli.formats import assembly
from mor_cli.formats.assembly.channels import with_chosen_channels
from mor_cli.formats.notes import note
from mor_cli.linalg.arrays import Array, Matrix
from mor_cli.models.base import Delays, FileRows, Model, labelled_like, with_labels
from mor_cli.models.family import Family
from mor_cli.models.mechanical import Structure, mechanical_form
from mor_cli.models.systems import StateSpace
from mor_cli.options import flag
from mor_cli.options.reading import Reading
from mor_cli.runtime.errors import InputError

# A degree of freedom is held by a penalty if its stiffness is this large, and so many times every other in its row.
# Abaqus uses 1e36.
_PENALTY, _PENALTY_RATIO = 1e20, 1e12
# A load counts as so many times its size among the entries of its row.
_LOAD_WEIGHT = _PENALTY_RATIO**0.25
_PORT_OPTIONS = ("force_at", "measure_at")
_STRUCTURE_OPTIONS = ("rayleigh", "modal_damping", "loss_factor", "base_motion", "measure")


def finished_model(model: Model, reading: Reading) -> Model:
    """The model with the loads, sensors, damping and channels that the options ask for, and without its fixed rows."""
    finished: Any = with_options(model, reading)
    if hasattr(finished, "terms"):
        return finished.changed(partial(with_chosen_channels, reading=reading))
    if reading.steps and not reading.period:
        finished = with_steps(finished, reading.steps)
    if model.delays:
        finished = with_labels(finished, delays=_delays_for(finished, model.delays))
    chosen = with_chosen_channels(finished, reading)
    if not (isinstance(model, StateSpace) and isinstance(chosen, StateSpace)):
        return chosen
    rows, names = finished.file_rows, getattr(model, "dof_names", ())
    if names and not rows:
        rows = FileRows(len(names), np.arange(len(names)))
    chosen = with_labels(chosen, file_rows=rows and rows._replace(names=names), initial_state=None, state_names=())
    if reading.sweep or len(model.state_names) == chosen.order:
        chosen = with_labels(chosen, state_names=model.state_names)
    if model.initial_state is None:
        return chosen
    from mor_cli.models.states import with_initial_state

    return with_initial_state(chosen, model.initial_state, "x0")


def with_steps(model: Model, steps: int) -> Model:
    if not hasattr(model, "samples"):
        raise InputError("--steps is for a periodic model in continuous time; drop it, or give the model's --period")
    return with_labels(model, steps=steps)


def _delays_for(model: Model, delays: Delays) -> Delays:
    """Options may have given the model other loads or sensors. Those take a delay that the file's all share."""
    sides = []
    for side, count in zip(delays, (model.inputs, model.outputs)):
        if len(side) != count and np.ptp(side):
            raise InputError("the file's delays belong to its own signals, which the options replace; drop those")
        sides.append(np.resize(side, count))
    return Delays(*sides)


def with_options(model: Model, reading: Reading) -> Model:
    """The model with its loads, sensors and damping, and without its fixed rows."""
    if isinstance(model, Family):
        if reading.base_motion or reading.measure:
            raise model.needs_member("--base-motion and --measure take one model")
        return assembly.families.finished_family(model, reading)
    asked = [name for name in (*_PORT_OPTIONS, *_STRUCTURE_OPTIONS) if getattr(reading, name)]
    structure = mechanical_form(model) if isinstance(model, StateSpace) else None
    if asked and structure is None:
        if set(asked) & set(_STRUCTURE_OPTIONS) or not hasattr(model, "dof_names"):
            raise InputError(f"{flag(asked[-1])} needs a continuous model given as M and K; drop it")
        model = assembly.mesh_ports.with_thermal_ports(model, reading)
    if not isinstance(model, StateSpace):
        return model
    if structure and (asked or isinstance(model, Structure) or held_rows(structure.K, structure.B).any()):
        return assembly.finite_elements.finished_structure(model, structure, reading)
    if model.is_discrete or not (is_held := held_rows(model.A, model.B)).any():
        return model
    free = np.flatnonzero(~is_held)
    A, E = (None if matrix is None else matrix[free][:, free] for matrix in (model.A, model.E))
    note(f"{is_held.sum()} states are held at zero by a penalty term, and were removed")
    finished = labelled_like(StateSpace(A, model.B[free], model.C[:, free], model.D, E), model)
    return with_labels(finished, file_rows=FileRows(model.order, free))


def held_rows(stiffness: Matrix, loads: Array) -> Array:
    """Whether a penalty stiffness holds each row at zero.

    A row whose load is as large prescribes a motion, and is part of the model.
    """
    sizes = np.abs(stiffness.diagonal())
    if not sizes.max(initial=0.0) >= _PENALTY:
        return np.zeros(len(sizes), bool)
    others = sparse.csr_array(abs(stiffness) - sparse.diags_array(sizes))
    couplings = np.maximum(others.sum(axis=0), others.sum(axis=1)) + np.abs(loads).max(axis=1) * _LOAD_WEIGHT
    return (sizes >= _PENALTY) & (sizes >= _PENALTY_RATIO * np.maximum(couplings, sizes[sizes > 0].min()))
