"""The way in which each kind and size of model is run."""

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, norm, row_norms
from mor_cli.linalg.free_modes import printed_digits
from mor_cli.linalg.normal_modes import rayleigh_coefficients
from mor_cli.models.mechanical import Mechanical, mechanical_form
from mor_cli.models.systems import PeriodicSystem, StateSpace
from mor_cli.models.waveform import Waveform
from mor_cli.response.free_body import FREED, in_floating_frame
from mor_cli.response.simulation.equations import equations_of
from mor_cli.response.simulation.exact import ExactResponse
from mor_cli.response.simulation.modal import Projected, in_modes, projections
from mor_cli.response.simulation.recursion import looked_ahead, stepped, stepped_sparsely
from mor_cli.response.simulation.span import settling_steps, settling_time, slowest_modes, step_modes
from mor_cli.response.simulation.trajectory import ProperResponse, Trajectory
from mor_cli.response.sparse.causal_form import CausalForm
from mor_cli.response.sparse.operators import StructureOperator
from mor_cli.response.splitting import dense_memory
from mor_cli.response.splitting.blocks import BlockForm, in_blocks
from mor_cli.response.splitting.causal_split import require_faithful, split_causal
from mor_cli.runtime.errors import ReductionError, UnsupportedStructure
from mor_cli.runtime.journal import Journal
from mor_cli.runtime.resources import blas_threads, require_memory
from mor_cli.tolerances import SAME_SLOPE, SIMULATION_ACCURACY, TINY

# Up to so many states, or modes of a structure, a model is stepped exactly unless --solver says otherwise. That takes
# a few seconds at most.
_LARGEST_ALWAYS_EXACT = 1000
# Up to so many states in a step, full matrices step a periodic model more quickly than sparse factors.
_LARGEST_DENSE_STEP = 200
# Those need the memory of so many matrices for each step.
_HELD_MATRICES = 30
# A discrete pole of a smaller modulus may belong to a delay, whose poles rounding scatters about zero.
_DELAY_POLE = 0.5
# A discrete step response has at least so many steps.
_FEWEST_STEPS = 20
# The solves with a stiffness matrix leave about this fraction of a mode shape in each of its entries.
_SHAPE_ROUNDING = 1e-10


class Run(NamedTuple):
    """A model's response. `doubts` are how far each output may be off, where the method is not exact."""

    outputs: Waveform
    method: str
    doubts: Array | None = None
    figures: dict[str, int] | None = None
    # The response between the rows, which only a continuous model has.
    trajectory: Trajectory | None = None

    @property
    def is_exact(self) -> bool:
        return self.method == "exact"

    @property
    def accuracy(self) -> float:
        """The largest doubt, as a share of its output's size."""
        return 0.0 if self.doubts is None else float(np.max(self.doubts / np.maximum(self.outputs.sizes, TINY)))


class Simulator(ABC):
    """Times are in the model's own unit. A discrete model takes one sample of the signal in each step."""

    def __init__(self, journal: Journal) -> None:
        self.journal = journal

    @abstractmethod
    def run(self, signal: Waveform) -> Run:
        """The response to the signal, from rest."""

    @abstractmethod
    def span(self) -> float:
        """A duration that shows the response to a step in all inputs."""

    def _continuous_run(self, proper: ProperResponse, gains: list[Array], method: str) -> Run:
        """The run whose outputs also have the part Σ gains[k]·u⁽ᵏ⁺¹⁾. At a corner, the slope is the one before it."""
        signal = proper.signal
        if not gains:
            return Run(signal._replace(values=proper.outputs), method, trajectory=Trajectory(proper))
        slopes = signal.slopes
        is_bent = np.ptp(slopes, axis=0) > SAME_SLOPE * np.abs(slopes).max(axis=0)
        if any(gain[:, is_bent].any() for gain in gains[1:]):
            raise ReductionError(
                "the outputs hold second derivatives of the inputs, which straight lines between a signal's rows do "
                "not have; keep other outputs with --outputs, or make the derivative the model's input"
            )
        self.journal.note("the outputs hold derivatives of the inputs, for which each row takes the slope before it")
        jumps = signal.jumps.any(axis=0)
        if any(gain[:, jumps].any() for gain in gains):
            self.journal.warn(
                "the signal jumps, and the outputs hold derivatives of the inputs; the table cannot show those impulses"
            )
        outputs = proper.outputs + np.vstack([slopes[:1], slopes]) @ gains[0].T
        return Run(signal._replace(values=outputs), method, trajectory=Trajectory(proper, gains[0]))


class _Exact(Simulator):
    """For a small time-invariant model, whose block `form` is stepped with no error but rounding."""

    def __init__(self, model: StateSpace, journal: Journal, form: BlockForm | None = None) -> None:
        super().__init__(journal)
        if form is None:
            require_memory(dense_memory(model), "stepping the model exactly", "use --solver sparse, or reduce it first")
        self._form = form or in_blocks(model)
        self._dt = abs(model.dt)

    def run(self, signal: Waveform) -> Run:
        form = self._form
        if not self._dt:
            return self._continuous_run(ExactResponse(form, signal), form.derivatives, "exact")
        outputs = stepped([form.system], signal.values)
        outputs += sum(looked_ahead([gain], signal.values, lead) for lead, gain in enumerate(form.derivatives, 1))
        return Run(signal._replace(values=outputs), "exact")

    def span(self) -> float:
        poles, residues = step_modes(self._form.system)
        if not self._dt:
            return settling_time(poles, residues)
        settling = settling_time(np.log(poles[poles != 0]), residues[:, poles != 0], np.pi)
        # A delay has all its poles at zero, and takes as many steps as it has states.
        delay = np.count_nonzero(np.abs(poles) < _DELAY_POLE)
        return self._dt * max(math.ceil(settling), 2 * int(delay), _FEWEST_STEPS)


class _Implicit(Simulator):
    """For a large continuous model, which is integrated with sparse factors."""

    def __init__(self, model: StateSpace, journal: Journal) -> None:
        super().__init__(journal)
        self._equations = equations_of(model)

    def run(self, signal: Waveform) -> Run:
        from mor_cli.response.simulation.implicit import implicit_response

        with blas_threads(1):
            found = implicit_response(self._equations, signal, self.journal.progress)
        run = self._continuous_run(found.response, self._equations.derivatives, "implicit")
        figures = {"steps": found.steps, "factorizations": found.factorizations}
        return run._replace(doubts=found.gaps, figures=figures)

    def span(self) -> float:
        return settling_time(*slowest_modes(self._equations), self._equations.speed)


class _Modal(Simulator):
    """For a large structure with normal modes. Ever more of them are stepped exactly, until two runs agree."""

    def __init__(self, operator: StructureOperator, journal: Journal) -> None:
        super().__init__(journal)
        self._operator = operator
        self._larger = projections(operator, _LARGEST_ALWAYS_EXACT)
        self._latest = next(self._larger)

    def run(self, signal: Waveform) -> Run:
        from mor_cli.response.simulation.implicit import watched_places

        watched = watched_places(signal, self._operator.speed)
        before = np.full(1, np.inf)
        for form, is_exact in chain([self._latest], self._larger):
            self._latest = Projected(form, is_exact)
            self.journal.progress(f"stepping {len(form.blocks)} modes")
            response = ExactResponse(form, signal)
            outputs = np.vstack([response.outputs, response.at(*watched)])
            changes = np.abs(outputs - before).max(axis=0)
            gaps = np.zeros(len(changes)) if is_exact else (changes - self._rounding(form, signal)).clip(min=0)
            if not np.any(gaps > SIMULATION_ACCURACY * np.abs(outputs).max(axis=0)):
                break
            before = outputs
        run = self._continuous_run(response, form.derivatives, "modal")
        return run._replace(doubts=gaps, figures={"modes": len(form.blocks)})

    def span(self) -> float:
        return settling_time(*step_modes(self._latest.form.system))

    def _rounding(self, form: BlockForm, signal: Waveform) -> Array:
        """What the rounding of the mode shapes leaves in each output, also in one that symmetry holds at rest."""
        rates = np.maximum(np.abs(form.poles()), 1 / signal.span)
        velocities = np.abs(form.B) @ signal.sizes / rates
        of_positions, of_velocities = map(row_norms, self._operator.outputs)
        return _SHAPE_ROUNDING * (of_positions * norm(velocities / rates) + of_velocities * norm(velocities))


class _Recursion(Simulator):
    """For a periodic model, and for a large discrete one as if its period were 1."""

    def __init__(self, model: PeriodicSystem, solver: str, journal: Journal) -> None:
        super().__init__(journal)
        self._model = model
        self._form = None
        if _is_large(max(model.order), _LARGEST_DENSE_STEP, solver):
            with suppress(UnsupportedStructure):  # a model whose index is above 1 needs the dense staircase
                self._form = CausalForm(model)
                return
        entries = _HELD_MATRICES * sum(order**2 for order in model.order)
        entry_bytes = 8 if model.is_real else 16
        require_memory(entries * entry_bytes, "stepping the model in full matrices", "use a larger machine")
        split = split_causal(model)
        if model.E is not None:
            require_faithful(model, split)
        self._steps = split.causal
        self._gains_by_lead = split.gains_by_lead

    def run(self, signal: Waveform) -> Run:
        return Run(signal._replace(values=self._respond(signal.values)), "exact")

    def span(self) -> float:
        return abs(self._model.dt) * settling_steps(self._respond, self._model.inputs, self._model.period)

    def _respond(self, inputs: Array) -> Array:
        if self._form:
            return stepped_sparsely(self._model, self._form, inputs, self.journal.progress)
        ahead = sum(looked_ahead(gains, inputs, lead) for lead, gains in enumerate(self._gains_by_lead))
        return stepped(self._steps, inputs) + ahead


class _Complex(Simulator):
    """The real and imaginary parts of the states and outputs make a real model of twice the size."""

    def __init__(self, model: StateSpace, solver: str, journal: Journal) -> None:
        def doubled(matrix: Any) -> Any:
            parts = [[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]
            return sparse.block_array(parts) if sparse.issparse(matrix) else np.block(parts)

        B, D = (np.vstack([matrix.real, matrix.imag]) for matrix in (model.B, model.D))
        E = None if model.E is None else doubled(model.E)
        self._real = simulator_for(
            StateSpace(doubled(model.A), B, doubled(model.C), D, E, dt=model.dt), solver, journal
        )

    def run(self, signal: Waveform) -> Run:
        run = self._real.run(signal)
        real, imaginary = np.hsplit(run.outputs.values, 2)
        doubts = None if run.doubts is None else np.hypot(*np.split(run.doubts, 2))
        trajectory = run.trajectory and replace(run.trajectory, is_complex=True)
        return run._replace(outputs=signal._replace(values=real + 1j * imaginary), doubts=doubts, trajectory=trajectory)

    def span(self) -> float:
        return self._real.span()


def simulator_for(model: StateSpace | PeriodicSystem, solver: str, journal: Journal) -> Simulator:
    """The simulator that suits the model's kind and size. `solver` is the value of --solver."""
    if isinstance(model, PeriodicSystem):
        return _Recursion(model, solver, journal)
    structure = mechanical_form(model)
    if structure and structure.has_loss_factor:
        raise ReductionError("a loss factor has no response in time; in its place use --modal-damping with half of it")
    if not model.is_real:
        return _Complex(model, solver, journal)
    if (floating := in_floating_frame(model)) is not model:
        if structure and printed_digits(structure.K):
            journal.note(FREED)
        model = floating
    if (moving := mechanical_form(model)) and (modal := _by_modes(model, moving, solver, journal)):
        return modal
    if not _is_large(model.order, _LARGEST_ALWAYS_EXACT, solver):
        return _Exact(model, journal)
    if model.is_discrete:
        E = None if model.E is None else [model.E]
        return _Recursion(PeriodicSystem([model.A], [model.B], [model.C], [model.D], E, dt=model.dt), solver, journal)
    if structure and structure.modal_damping:
        return _Exact(model, journal)
    # A model with no dynamic states, or with constraints that the sparse solver cannot take, needs the dense staircase.
    with suppress(UnsupportedStructure):
        return _Implicit(model, journal)
    journal.progress("switching to the dense solver")
    return _Exact(model, journal)


def _by_modes(model: StateSpace, structure: Mechanical, solver: str, journal: Journal) -> Simulator | None:
    """None unless the structure has normal modes, and damping that does not couple them."""
    M, damping, K = structure[:3]
    if not (structure.has_normal_modes and (rayleigh := rayleigh_coefficients(M, damping, K))):
        return None
    if not _is_large(structure.size, _LARGEST_ALWAYS_EXACT, solver):
        return _Exact(model, journal, in_modes(structure, rayleigh)) if np.all(M.diagonal() > 0) else None
    with suppress(UnsupportedStructure):
        operator = StructureOperator(model, structure)
        if operator.rayleigh and structure.boundary.size:
            return _Modal(operator, journal)
    return None


def _is_large(order: int, largest_dense: int, solver: str) -> bool:
    return solver == "sparse" or (solver != "dense" and order > largest_dense)
