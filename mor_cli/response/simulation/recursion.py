"""Discrete and periodic models, step by step from rest."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from mor_cli.linalg.arrays import Array, padded
from mor_cli.models.realization import Realization, lifted, run_steps
from mor_cli.models.systems import PeriodicSystem
from mor_cli.response.sparse.causal_form import CausalForm

# One pass through a Python loop takes as long as so many flops, and a product with a vector runs at this fraction of
# the speed of one with a matrix.
_LOOP_FLOPS = 1e5
_VECTOR_SPEED = 0.1
# Lifting one more step takes as long as so many passes through that loop.
_PASSES_TO_LIFT = 5
# A lifted feedthrough has up to so many rows or columns. Its own cost then stays below that of reading the samples.
_WIDEST_LIFT = 512
# Progress is reported once in so many steps.
_STEPS_A_NOTE = 256


def stepped(steps: Sequence[Realization], inputs: Array, start: Array | None = None) -> Array:
    """The outputs y[k] = C x[k] + D u[k] of x[k+1] = A x[k] + B u[k], where the matrices of `steps` repeat.

    L steps are lifted into one, so that the loop over N inputs has N/L passes and the rest is matrix products. That
    costs O(L·n³ + N·n²/L), and L is the whole number of periods that makes the two terms about equal.
    """
    count, period = len(inputs), len(steps)
    order = max(step.order for step in steps)
    outputs, width = steps[0].D.shape
    state = np.zeros(steps[0].order) if start is None else start
    looping = count * (order**2 / _VECTOR_SPEED + _LOOP_FLOPS)
    lifting = order**3 + _PASSES_TO_LIFT * _LOOP_FLOPS
    periods = int(min(np.sqrt(looping / lifting), _WIDEST_LIFT / max(outputs, width)) // period)
    if not periods:
        repeated = list(steps) * math.ceil(count / period)
        return run_steps(repeated, state[:, None], inputs[:, :, None])[0][:, :, 0]
    length = periods * period
    A, B, C, D = lifted(list(steps) * periods)
    blocks = padded(inputs, math.ceil(count / length) * length).reshape(-1, length * width)
    # Each row holds the effect of its block of inputs, until the loop puts the state before that block in its place.
    states = blocks @ B.T
    for k in range(len(states)):
        states[k], state = state, A @ state + states[k]
    return (states @ C.T + blocks @ D.T).reshape(-1, outputs)[:count]


def looked_ahead(gains: Sequence[Array], inputs: Array, lead: int) -> Array:
    """The outputs gains[k]·u[k + lead], where the gains repeat. Beyond its end, the input keeps its last value."""
    later = inputs[np.minimum(np.arange(len(inputs)) + lead, len(inputs) - 1)]
    outputs = np.zeros((len(inputs), len(gains[0])), np.result_type(*gains))
    for k, gain in enumerate(gains):
        outputs[k :: len(gains)] = later[k :: len(gains)] @ gain.T
    return outputs


def stepped_sparsely(model: PeriodicSystem, form: CausalForm, inputs: Array, progress: Callable[[str], None]) -> Array:
    """The outputs of a large model, by one sparse solve a step with the factors of `form`. One state is held."""
    state = np.zeros((form.orders[0], 1))
    outputs = []
    for count, load in enumerate(inputs[:, :, None]):
        if count % _STEPS_A_NOTE == 0:
            progress(f"step {count:,} of {len(inputs):,}")
        k = count % form.period
        outputs.append(form.C[k] @ state + (form.algebraic[k] + model.D[k]) @ load)
        state = form.advance(k, state) + form.B[k] @ load
    return np.array(outputs)[:, :, 0]
