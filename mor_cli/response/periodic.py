"""Direct solves on a periodic model's own matrices, for inputs that repeat as u[k+K] = ζ·u[k]."""

from dataclasses import dataclass

import numpy as np

from mor_cli.linalg.arrays import Array, dense
from mor_cli.linalg.scaling import equilibrate_pencil, scaled_pencil
from mor_cli.models.systems import PeriodicSystem, descriptor_steps
from mor_cli.response import Samples
from mor_cli.response.cyclic import CyclicSystem
from mor_cli.response.sparse.causal_form import CausalForm
from mor_cli.runtime.errors import ReductionError

# The angles of trial multipliers lie between these, which are clear of 0 and π, where kept multipliers usually are.
_TRIAL_ANGLES = 0.037, 2.9
# A direct solve is uncertain by so many times its one step of refinement, and by this share of the outputs.
_STEP_MARGIN, _DIRECT_ROUNDING = 10, 1e-13
# GMRES stops at this relative residual, which leaves the outputs uncertain by the second share.
_GMRES_RESIDUAL, _ITERATED_ROUNDING = 1e-12, 1e-9
# It keeps so many vectors, and starts so many times.
_GMRES_VECTORS, _GMRES_STARTS = 400, 5


def random_inputs(model: PeriodicSystem, count: int) -> tuple[Array, Array]:
    """Multipliers spread over the unit circle, and for each an input of unit norm, indexed [step, input, run]."""
    inputs = np.random.default_rng(0).standard_normal((model.period, model.inputs, count)) + 0j
    return np.exp(1j * np.geomspace(*_TRIAL_ANGLES, count)), inputs / run_norms(inputs)


def run_norms(signals: Array) -> Array:
    return np.linalg.norm(signals, axis=(0, 1))


@dataclass(frozen=True)
class PeriodicResponse:
    """A large model takes the sparse LUs of its `steps`, and GMRES for the period. A small one takes O(K·n³)."""

    model: PeriodicSystem
    steps: CausalForm | None = None

    def outputs(self, multipliers: Array, inputs: Array) -> tuple[Array, Array]:
        """The outputs over one period, and their uncertainty. That is infinite at a multiplier of the model."""
        if self.steps:
            return _iterated_outputs(self.model, self.steps, multipliers, inputs)
        try:
            with np.errstate(over="raise", invalid="raise"):
                return _refined_outputs(self.model, multipliers, inputs)
        except (FloatingPointError, np.linalg.LinAlgError):
            shape = self.model.period, self.model.outputs, len(multipliers)
            return np.zeros(shape), np.full(len(multipliers), np.inf)


@dataclass(frozen=True)
class Trials:
    """A `Response` whose points are the numbers of some trial inputs, each with its multiplier.

    A value is the column of all outputs over one period. For an input of unit norm, its size is therefore a lower bound
    on the gain of the lifted transfer function at that multiplier.
    """

    response: PeriodicResponse
    multipliers: Array
    inputs: Array
    is_direct: bool
    resolution = 0.0

    @property
    def affordable_points(self) -> int:
        return len(self.multipliers)

    def at(self, points: Array, tolerance: float, insist: bool = False) -> Samples:
        outputs, uncertainty = self.response.outputs(self.multipliers[points], self.inputs[..., points])
        columns = outputs.reshape(-1, len(points)).T[:, :, None]
        return Samples(columns, uncertainty, uncertainty, uncertainty, np.full(len(points), self.is_direct))


def _refined_outputs(model: PeriodicSystem, multipliers: Array, inputs: Array) -> tuple[Array, Array]:
    """Solve E[k] x[k+1] = A[k] x[k] + B[k] u[k] with x[K] = ζ·x[0], and refine that once. O(K·n³)."""
    E, A = [dense(matrix) for matrix in descriptor_steps(model)], [dense(matrix) for matrix in model.A]
    rows, columns = equilibrate_pencil(E, A, 1.0)
    E, A = scaled_pencil(E, A, rows, columns)
    system = CyclicSystem(E, A)
    forcing = [scales[:, None] * (B @ u) for scales, B, u in zip(rows, model.B, inputs)]
    states = system.solve(multipliers, forcing)
    corrections = system.solve(
        multipliers, [f - E[k] @ states[k + 1] + A[k] @ states[k] for k, f in enumerate(forcing)]
    )
    outputs, changes = (
        np.array([(C * scales) @ x for C, scales, x in zip(model.C, columns, solution)])
        for solution in (states, corrections)
    )
    outputs = outputs + changes + np.array(model.D) @ inputs
    return outputs, _STEP_MARGIN * run_norms(changes) + _DIRECT_ROUNDING * run_norms(outputs)


def _iterated_outputs(
    model: PeriodicSystem, form: CausalForm, multipliers: Array, inputs: Array
) -> tuple[Array, Array]:
    """Solve (ζ − Φ) x[0] = f by GMRES. Φ is one period without inputs, and f the state that the inputs leave from rest.

    Each iteration costs one sparse solve for each step.
    """
    from scipy.sparse.linalg import LinearOperator, gmres

    def run(state: Array) -> tuple[Array, Array]:
        outputs = []
        for k, u in enumerate(inputs):
            outputs.append(form.C[k] @ state + (form.algebraic[k] + model.D[k]) @ u)
            state = form.advance(k, state) + form.B[k] @ u
        return np.array(outputs), state

    size = form.orders[0]
    starts = np.zeros((size, len(multipliers)), complex)
    for j, forced in enumerate(run(starts)[1].T):

        def apply(x: Array, multiplier: complex = multipliers[j]) -> Array:
            return multiplier * x - form.lap(x[:, None])[:, 0]

        operator = LinearOperator((size, size), apply, dtype=complex)
        starts[:, j], failed = gmres(
            operator, forced, rtol=_GMRES_RESIDUAL, restart=_GMRES_VECTORS, maxiter=_GMRES_STARTS
        )
        if failed:
            raise ReductionError(
                "the periodic steady state did not converge, so the error cannot be confirmed; use --verify none"
            )
    outputs = run(starts)[0]
    return outputs, _ITERATED_ROUNDING * run_norms(outputs)
