"""Discrete and periodic models, step by step from rest."""

from collections.abc import Callable, Sequence

import numpy as np

from mor_cli.linalg.arrays import Array, padded
from mor_cli.models.causal_form import CausalForm
from mor_cli.models.steps import Steps
from mor_cli.models.systems import PeriodicSystem

# One pass through a Python loop takes as long as so many flops, and a product with a vector runs at this share of the
# speed of one with a matrix.
_LOOP_FLOPS, _VECTOR_SPEED = 1e5, 0.1
# A lifted feedthrough has up to so many rows or columns. Its own cost then stays below that of reading the samples.
_WIDEST_LIFT = 512
_STEPS_A_NOTE = 256


def stepped(steps: Steps, inputs: Array, start: Array | None = None) -> Array:
    """y[k] = C x[k] + D u[k] with x[k+1] = A x[k] + B u[k], where the matrices repeat.

    L steps are lifted into one, so that the loop has N/L passes and the rest is matrix products. O(L·n³ + N·n²/L).
    """
    count, order, (outputs, width) = len(inputs), max(steps.orders), steps[0].D.shape
    state = np.zeros(steps[0].order) if start is None else start
    length = np.sqrt(count * (order**2 / _VECTOR_SPEED + _LOOP_FLOPS) / (order**3 + 5 * _LOOP_FLOPS))
    laps = int(min(length, _WIDEST_LIFT / max(outputs, width)) // len(steps))
    if not laps:
        repeated = Steps(steps * -(-count // len(steps)))
        return repeated.simulate(state[:, None], inputs[:, :, None])[0][:, :, 0]
    length = laps * len(steps)
    A, B, C, D = Steps(steps * laps).lifted()
    blocks = padded(inputs, -(-count // length) * length).reshape(-1, length * width)
    states = blocks @ B.T
    for k in range(len(states)):
        states[k], state = state, A @ state + states[k]
    return (states @ C.T + blocks @ D.T).reshape(-1, outputs)[:count]


def looked_ahead(gains: Sequence[Array], inputs: Array, lead: int) -> Array:
    """gains[k]·u[k + lead], where the gains repeat. The input keeps its last value."""
    later = inputs[np.minimum(np.arange(len(inputs)) + lead, len(inputs) - 1)]
    outputs = np.zeros((len(inputs), len(gains[0])), np.result_type(*gains))
    for k, gain in enumerate(gains):
        outputs[k :: len(gains)] = later[k :: len(gains)] @ gain.T
    return outputs


def stepped_sparsely(model: PeriodicSystem, form: CausalForm, inputs: Array, progress: Callable[[str], None]) -> Array:
    """One solve a step, with the factors of the form. Only the latest state is held."""
    state, outputs = np.zeros((form.orders[0], 1)), []
    for count, load in enumerate(inputs[:, :, None]):
        if count % _STEPS_A_NOTE == 0:
            progress(f"step {count:,} of {len(inputs):,}")
        k = count % form.period
        outputs.append(form.C[k] @ state + (form.algebraic[k] + model.D[k]) @ load)
        state = form.advance(k, state) + form.B[k] @ load
    return np.array(outputs)[:, :, 0]
