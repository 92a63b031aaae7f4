"""The response of a model's states, by one solve on its stored matrices."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, Matrix, best_storage, dense, is_symmetric
from mor_cli.linalg.factorization import LU, matching_storage
from mor_cli.linalg.sparse.inertia import is_definite
from mor_cli.linalg.weighted_sums import weighted_sum
from mor_cli.models.base import with_labels
from mor_cli.models.mechanical import Structure
from mor_cli.models.states import mass_times, ports_of, structure_of, with_other_ports
from mor_cli.models.systems import StateSpace
from mor_cli.response.direct import steady_gain
from mor_cli.response.parts import Parts
from mor_cli.response.poles import margins
from mor_cli.response.transfer import Transfer
from mor_cli.runtime.errors import InputError

# A structure's pole is that of a rigid-body mode below this fraction of the fastest, as rounding splits a double zero.
_RIGID = 1e-7
# A point that is solved at stays this fraction of its speed away from any unstable pole.
_CLEARANCE = 0.2


def factors_at(model: StateSpace, point: complex) -> LU:
    """Those of sE − A, or of a structure's s² M + s·damping + K without any modal damping."""
    point = point if point.imag else point.real
    if isinstance(model, Structure):
        M, damping, K = map(sparse.csc_array, model.mechanical[:3])
        return LU(best_storage(weighted_sum((1, point, point**2), [K, damping, M])))
    A = best_storage(model.A)
    return LU(point * matching_storage(model.E, A) - A)


def states_at(model: StateSpace, point: complex, B: Array, factors: LU | None = None) -> Array:
    """(sE − A)⁻¹ B. It raises SingularMatrix at a pole.

    For a structure and B = (g, f), that is (q, s q − g) with (s² M + s·damping + K) q = f + (s M + damping) g.
    """
    factors, point = factors or factors_at(model, point), point if point.imag else point.real
    if not isinstance(model, Structure):
        return factors.solve(B)
    moves, forces = np.split(B, 2)
    M, damping = model.mechanical[:2]
    positions = factors.solve(forces + point * (M @ moves) + damping @ moves)
    return np.vstack([positions, point * positions - moves])


def at_steady_state(model: StateSpace, inputs: Array) -> StateSpace:
    """The model that starts where these constant inputs hold it."""
    if not inputs.any():
        return with_labels(model, initial_state=None)
    # The outputs may be zero at DC, as velocities are, so a sum of the states is asked for as well.
    B = ports_of(model)[0]
    mixture = np.random.default_rng(0).standard_normal((1, model.order))
    if (
        steady_gain(model) is None
        and steady_gain(with_other_ports(model, B, mixture, np.zeros((1, model.inputs)))) is None
    ):
        raise InputError("the model has a pole at zero frequency, and so no steady state; give --initial a FILE")
    loads = B @ inputs[:, None]
    return with_labels(model, initial_state=states_at(model, complex(model.is_discrete), loads)[:, 0])


class SlowPoints(NamedTuple):
    """`speed` is that of the slowest pole that is not at DC. The points are real values of s or z, and no poles."""

    speed: float
    # So far beside DC.
    beside: float
    # DC itself, or the point beside it if a pole lies there.
    shift: float
    least_damping: float


def slow_points(full: Transfer, lowest: float) -> SlowPoints:
    """Those of a prepared model, whose frequencies below `lowest` do not count."""
    model, poles = full.model, full.poles
    dc = float(model.is_discrete)
    if isinstance(full, Parts):
        is_at_dc = np.abs(full.kept.poles - dc) <= full.scatter + full.boundary.noise
        moving, has_dc_pole = np.append(full.stable.poles, full.kept.poles[~is_at_dc]) - dc, is_at_dc.any()
    else:
        is_at_dc = np.abs(poles) <= _RIGID * np.abs(poles).max(initial=0.0)
        moving, has_dc_pole = poles[~is_at_dc], is_at_dc.any()
    speed = max(np.abs(moving).min() if moving.size else 1.0, lowest * (abs(model.dt) or 1.0))
    while np.any(np.abs(moving - speed) < _CLEARANCE * speed):
        speed *= 1 + 2 * _CLEARANCE
    damping = np.abs(margins(moving + dc, model.is_discrete)) / np.abs(moving)
    return SlowPoints(speed, dc + speed, dc + speed * has_dc_pole, damping.min(initial=1.0))


def energy_weights(model: StateSpace, speed: float) -> Array:
    """About the energy that each state stores for a unit of its square. A structure is taken to swing at `speed`."""
    if structure := structure_of(model):
        masses = np.abs(structure.M.diagonal())
        return np.concatenate([speed**2 * masses, masses])
    return np.abs(energy_matrix(model).diagonal())


def energy_matrix(model: StateSpace) -> Matrix:
    """W, if the model stores the energy xᴴ W x / 2: diag(K, M) of a structure, or a symmetric E. Else the identity."""
    if structure := structure_of(model):
        if structure.has_normal_modes:
            return sparse.block_diag([sparse.csr_array(each) for each in (structure.K, structure.M)], format="csr")
    elif model.E is not None and is_symmetric(model.E) and np.all(model.E.diagonal() > 0) and is_definite(model.E):
        return model.E
    return sparse.eye_array(model.order, format="csr")


class StateResponse:
    """The states that each input drives, and then (sE − A)⁻¹ E x₀ for any initial state. Each point is solved once.

    Modal damping is no matrix, so a large structure that has it is solved in the basis of its surrogate.
    """

    def __init__(self, model: StateSpace, full: Transfer | None = None) -> None:
        self.solved: dict[complex, Array] = {}
        self._model, self._loads = model, ports_of(model)[0]
        if model.initial_state is not None:
            self._loads = np.column_stack([self._loads, mass_times(model, model.initial_state)])
        self._projected: tuple[Structure, Array] | None = None
        if isinstance(model, Structure) and model.mechanical.modal_damping:
            small, shapes = model.mechanical, None
            if full and full.surrogate and full.surrogate.structure:
                small, shapes = full.surrogate.structure()
            if shapes is None:
                self._model = Structure(small.with_explicit_damping())
            else:
                self._projected = Structure(small.with_explicit_damping()), shapes

    @property
    def is_direct(self) -> bool:
        return self._projected is None

    def at(self, point: complex) -> Array:
        if point not in self.solved:
            self.solved[point] = self._in_basis(point) if self._projected and point else self._directly(point)
        return self.solved[point]

    def _directly(self, point: complex) -> Array:
        return states_at(self._model, point, self._loads)

    def _in_basis(self, point: complex) -> Array:
        assert self._projected and isinstance(self._model, Structure)
        small, shapes = self._projected
        moves, forces = np.split(self._loads, 2)
        own_moves = np.linalg.lstsq(dense(small.mechanical.M), shapes.T @ (self._model.mechanical.M @ moves))[0]
        positions = shapes @ np.split(states_at(small, point, np.vstack([own_moves, shapes.T @ forces])), 2)[0]
        return np.vstack([positions, point * positions - moves])
