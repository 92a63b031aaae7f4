"""Direct solves on a periodic model's own matrices, for inputs that repeat as u[k+K] = ζ·u[k]."""

from dataclasses import dataclass

import numpy as np

from mor_cli.errors import ReductionError
from mor_cli.linalg.arrays import Array, dense
from mor_cli.linalg.dense.cyclic import CyclicSystem
from mor_cli.linalg.scaling import equilibrate_pencil, scaled_pencil
from mor_cli.models.causal_form import CausalForm
from mor_cli.models.systems import PeriodicSystem, descriptor_steps


def random_inputs(model: PeriodicSystem, count: int) -> tuple[Array, Array]:
    """Multipliers spread over the unit circle, and for each an input of unit norm, indexed [step, input, run]."""
    inputs = np.random.default_rng(0).standard_normal((model.period, model.inputs, count)) + 0j
    return np.exp(1j * np.geomspace(0.037, 2.9, count)), inputs / run_norms(inputs)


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


def _refined_outputs(model: PeriodicSystem, multipliers: Array, inputs: Array) -> tuple[Array, Array]:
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
    return outputs, 10 * run_norms(changes) + 1e-13 * run_norms(outputs)


def _iterated_outputs(
    model: PeriodicSystem, form: CausalForm, multipliers: Array, inputs: Array
) -> tuple[Array, Array]:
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
        starts[:, j], failed = gmres(operator, forced, rtol=1e-12, restart=400, maxiter=5)
        if failed:
            raise ReductionError(
                "the periodic steady state did not converge, so the error cannot be confirmed; use --verify none"
            )
    outputs = run(starts)[0]
    return outputs, 1e-9 * run_norms(outputs)
