"""Discrete and periodic models, step by step from rest."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg as la
from scipy import sparse

from mor_cli.linalg.arrays import Array, Matrix, padded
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
# A LiftedRun takes about so many input values in one product, but no fewer than so many steps.
_LIFTED_INPUTS = 64
_SHORTEST_LIFT = 16
# An entry of a sparse matrix takes as long as so many of a full one.
_SPARSE_SLOWDOWN = 10
# Progress is reported once in so many steps.
_STEPS_A_NOTE = 256


def stepped(steps: Sequence[Realization], inputs: Array) -> Array:
    """The outputs y[k] = C x[k] + D u[k] of x[k+1] = A x[k] + B u[k], where the matrices of `steps` repeat.

    L steps are lifted into one, so that the loop over N inputs has N/L passes and the rest is matrix products. That
    costs O(L·n³ + N·n²/L), and L is the whole number of periods that makes the two terms about equal.
    """
    count, period = len(inputs), len(steps)
    order = max(step.order for step in steps)
    outputs, width = steps[0].D.shape
    state = np.zeros(steps[0].order)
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


class LiftedRun:
    """A run of x[k+1] = A x[k] + B u[k] with a block-diagonal A, from which any outputs can be read afterwards.

    Only the state before every L-th step is kept. The L outputs that follow it are one matrix product with that state
    and the L inputs, so each output takes O(N·(n + L·m)) for N steps, n states and m inputs.
    """

    def __init__(self, blocks: list[Array], B: Array, inputs: Array, start: Array) -> None:
        self._A = _block_matrix(blocks)
        self._B = B
        self._length = length = min(len(inputs), max(_SHORTEST_LIFT, _LIFTED_INPUTS // B.shape[1]))
        self._stretches = padded(inputs, math.ceil(len(inputs) / length) * length).reshape(-1, length * B.shape[1])
        reached = [B]
        for _ in range(length - 1):
            reached.append(self._A @ reached[-1])
        leap = _block_matrix([np.linalg.matrix_power(block, length) for block in blocks])
        # Each row holds the effect of its stretch of inputs, until the loop puts the state before it in its place.
        self._kept = kept = self._stretches @ np.hstack(reached[::-1]).T
        state = start
        for k in range(len(kept)):
            kept[k], state = state, leap @ state + kept[k]

    def states(self, steps: Array) -> Array:
        """The states at a few steps, as rows. Each takes up to L steps from a kept one."""
        stretches, offsets = np.divmod(steps, self._length)
        inputs = self._stretches[stretches].reshape(len(steps), self._length, -1).transpose(1, 2, 0)
        states = self._kept[stretches].T
        found = states.copy()
        for offset in range(1, offsets.max() + 1):
            states = self._A @ states + self._B @ inputs[offset - 1]
            np.copyto(found, states, where=offsets == offset)
        return found.T

    def outputs(self, C: Array, D: Array, first: int, stop: int) -> Array:
        """C x[k] + D u[k] for first ≤ k < stop, indexed [output, step]."""
        length = self._length
        observed = [C.T]
        for _ in range(length - 1):
            observed.append(self._A.T @ observed[-1])
        of_state = np.array(observed).transpose(2, 1, 0)  # [output, state, step]
        markov = np.concatenate([D[:, :, None], self._B.T @ of_state[:, :, :-1], 0 * D[:, :, None]], axis=2)
        delays = np.arange(length) - np.arange(length)[:, None]
        of_inputs = markov[:, :, np.where(delays < 0, -1, delays)].transpose(0, 2, 1, 3).reshape(len(C), -1, length)
        stretches = slice(first // length, math.ceil(stop / length))
        outputs = self._kept[stretches] @ np.ascontiguousarray(of_state)
        outputs += self._stretches[stretches] @ of_inputs
        return outputs.reshape(len(C), -1)[:, first % length :][:, : stop - first]


def _block_matrix(blocks: list[Array]) -> Matrix:
    """The block-diagonal matrix, in the storage that multiplies more quickly."""
    matrix = la.block_diag(*blocks)
    is_sparse = _SPARSE_SLOWDOWN * sum(block.size for block in blocks) + _LOOP_FLOPS * _VECTOR_SPEED < matrix.size
    return sparse.csr_array(matrix) if is_sparse else matrix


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
