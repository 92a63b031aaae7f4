"""A model with further inputs that stand for its initial state, and further outputs that stand for its states."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mor_cli.judge.base import Judge
from mor_cli.judge.free_response import FreeResponse
from mor_cli.judge.goal import Goal
from mor_cli.judge.states import StateJudge
from mor_cli.linalg.arrays import Array, dense, norm, row_norms
from mor_cli.models.states import (
    as_forces,
    damping_forces,
    mass_times,
    ports_of,
    structure_of,
    with_other_ports,
    within_constraints,
)
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.contract import Job, Prepared, Reducer
from mor_cli.response.states import energy_weights, slow_points
from mor_cli.runtime.errors import InputError
from mor_cli.tolerances import VALUE_ROUNDING

# At one frequency the states span a direction for each input. So many more random outputs see all of those well.
_SPARE_OUTPUTS = 4


class Widening:
    """The wide `model` has the inputs (own, start) and the outputs (own, kept states, sketch).

    With b = (A − αE) x₀, the free response is (G_b(s) − G_b(α))/(s − α). So a result that is right for the input b is
    right from the state (A_r − αE_r)⁻¹ b_r. The shift α is zero frequency, unless the model has a pole there.

    The sketch is a few random sums of the states, whose squares add up to about the stored energy. It takes the place
    of C = I, and costs as much as so many outputs. All further signals are scaled to the size of the model's own.
    """

    def __init__(self, model: StateSpace, judge: Judge, goal: Goal) -> None:
        assert goal.states is not None
        self.narrow, self.goal, self.states = model, goal, goal.states
        self.points = slow_points(judge.full, goal.band[0] if goal.band else 0.0)
        self._judge = judge
        B, C = ports_of(model)
        loads, self._start_size = self._start_inputs()
        B = np.hstack([B, loads])
        sensors, self.kept_sizes = self._state_outputs(B)
        D = np.pad(model.D, ((0, len(sensors)), (0, loads.shape[1])))
        self.model = with_other_ports(model, B, np.vstack([C, sensors]), D)

    def prepared(self, job: Job, prepare: Callable[[Job], Prepared]) -> "Widened":
        goal = replace(job.remaining_goal, states=None, signal_sizes=(), per_output=False, per_input=False)
        wide = replace(job, model=self.model, goal=goal)
        return Widened(self, wide, prepare(wide))

    @cached_property
    def free_response(self) -> FreeResponse:
        return FreeResponse(self.narrow)

    @cached_property
    def state_judge(self) -> StateJudge:
        return StateJudge(self.narrow, self.points, self._judge.full)

    def start_of(self, result: StateSpace) -> Array | None:
        """The initial state of a reduction of the wide model."""
        if not (loads := result.B[:, self.narrow.inputs :] * self._start_size).size:
            return None if self.narrow.initial_state is None else np.zeros(result.order)
        A, E = dense(result.A), np.eye(result.order) if result.E is None else dense(result.E)
        start = np.linalg.solve(A - self.points.shift * E, loads[:, 0])
        if loads.shape[1] > 1:
            start += np.linalg.lstsq(E, loads[:, 1] / self.points.speed)[0]
        return start

    @cached_property
    def _gains(self) -> Array:
        return self._judge.channel_gains(self._judge.band_of(self.goal))

    @cached_property
    def _level(self) -> float:
        """The gain of the model's own signals below their resonances, which the further ones will have too."""
        beside = 0.0
        if self.points.least_damping < 1 / 2:
            states = self.state_judge.states.at(self.points.beside)[:, : self.narrow.inputs]
            beside = norm(ports_of(self.narrow)[1] @ states)
        return max(beside, min(1.0, 2 * self.points.least_damping) * self._gains.max()) or 1.0

    @property
    def _sample(self) -> Array:
        """The states at one slow point. The judge needs those at DC anyway, but a single state may be zero there."""
        return self.state_judge.states.at(self.points.beside if self.states.kept else self.points.shift)

    def _start_inputs(self) -> tuple[Array, float]:
        """The columns of B, and what they have been divided by.

        A structure takes only forces. Its x₀ is (q₀, α q₀) + (0, v₀ − α q₀), which are a held force and an impulse.
        """
        model, shift = self.narrow, self.points.shift
        if (start := model.initial_state) is None:
            return np.zeros((model.order, 0)), 1.0
        if structure := structure_of(model):
            positions, velocities = np.split(start[:, None], 2)
            drag = damping_forces(structure, shift * positions, "an initial state of a free body")
            held = structure.K @ positions + drag + shift**2 * (structure.M @ positions)
            impulse = self.points.speed * (structure.M @ (velocities - shift * positions))
            forces = np.hstack([-held, impulse] if impulse.any() else [-held])
            loads = as_forces(within_constraints(structure, forces, positions))
        else:
            loads = (model.A @ start - shift * mass_times(model, start))[:, None]
        size = norm(self.free_response.sizes) / self._level or 1.0
        return loads / size, size

    def _state_outputs(self, B: Array) -> tuple[Array, Array]:
        """The rows of C, and what those of the kept states have been divided by."""
        model, kept = self.narrow, list(self.states.kept)
        if not (kept or self.states.is_whole):
            return np.zeros((0, model.order)), np.zeros(0)
        states = self._sample.copy()
        states[:, model.inputs :] *= self.points.speed / self._start_size
        sizes = row_norms(states[kept])
        if (is_still := sizes <= VALUE_ROUNDING**2 * norm(states)).any():
            raise InputError(f"no input moves the state {self.states.names[is_still.argmax()]}; keep another")
        sensors = np.zeros((len(kept), model.order))
        sensors[np.arange(len(kept)), kept] = self._level / sizes
        if self.states.is_whole:
            sketch = np.random.default_rng(0).standard_normal((B.shape[1] + _SPARE_OUTPUTS, model.order))
            sketch *= np.sqrt(energy_weights(model, self.points.speed))
            sensors = np.vstack([sensors, sketch * self._level / (norm(sketch @ states) or 1.0)])
        return sensors, sizes / self._level


class Widened(NamedTuple):
    """The job on the wide model, and that model prepared."""

    widening: Widening
    job: Job
    prepared: Prepared

    def reducer(self, prepared: Prepared, job: Job) -> Reducer:
        """For the `job` on the model with its own signals."""
        from mor_cli.reducers.states.reducer import StateReducer

        return StateReducer(prepared, job, self.widening, self.prepared.reducer(self.job))
