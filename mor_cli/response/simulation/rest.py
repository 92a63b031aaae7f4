"""Whether a signal moves an output at all, decided from the stored matrices and in no unit but the output's own."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array
from mor_cli.linalg.factorization import LU, matching_storage
from mor_cli.models.systems import PeriodicSystem
from mor_cli.models.waveform import Waveform
from mor_cli.runtime.errors import SingularMatrix
from mor_cli.tolerances import VALUE_ROUNDING

# The transfer function is taken at so many points from the signal's slowest rate to its fastest. They lie in this
# direction of the right half-plane, where few models have a pole or a zero.
_POINTS = 3
_DIRECTION = 1 + 0.7j


class Reach(NamedTuple):
    """How a signal reaches some outputs.

    `gains` are their transfer functions for inputs of the signal's size, indexed [output, sample]. An output `is_zero`
    if those are only rounding. `bounds` are ‖c‖·‖x‖, the size that each would have if it read the largest state.
    """

    gains: Array
    is_zero: Array
    bounds: Array


def reach_of(model: Any, signal: Waveform, outputs: Array) -> Reach:
    """How the signal reaches these outputs. It takes three factorizations of sE − A.

    For each direction v in which the inputs move, an output is g = c x + d v with (sE − A) x = B v. If every stored
    number changes by the fraction ε, g changes by at most ε·(|z|(|sE| + |A|)|x| + |z||B||v| + |c||x| + |d||v|), where
    z = c (sE − A)⁻¹. The output is zero if rounding explains it in that way. No scaling of states or signals alters
    that.
    """
    directions, along = signal.independent()
    A, B, C, D, E, period = _matrices(model)
    directions = np.kron(np.eye(period), directions * along.sizes)
    rows = (outputs[:, None] + model.outputs * np.arange(period)).ravel()
    C, D = C[rows], D[rows]
    widths = np.diff(signal.times)
    gains = [np.zeros((len(rows), 0))]
    is_zero = np.ones(len(rows), bool)
    bounds = np.zeros(len(rows))
    for rate in np.geomspace(1 / signal.span, 1 / widths[widths > 0].min(), _POINTS):
        point = np.exp(_DIRECTION * rate * abs(model.dt)) if model.dt else _DIRECTION * rate
        with suppress(SingularMatrix):
            factors = LU(point * E - A)
            states = factors.solve(B @ directions)
            left = np.abs(factors.solve(C.conj().T, adjoint=True)).T
            sizes = np.abs(states)
            loads = abs(point) * (abs(E) @ sizes) + abs(A) @ sizes + np.abs(B) @ np.abs(directions)
            sensitivities = left @ loads + np.abs(C) @ sizes + np.abs(D) @ np.abs(directions)
            gains.append(C @ states + D @ directions)
            is_zero &= np.all(np.abs(gains[-1]) <= VALUE_ROUNDING * sensitivities, axis=1)
            bounds = np.maximum(bounds, np.abs(C).sum(axis=1) * sizes.max(initial=0.0))
    by_output = (len(outputs), period)
    is_always_zero = np.asarray(is_zero.reshape(by_output).all(axis=1))
    return Reach(np.hstack(gains).reshape(len(outputs), -1), is_always_zero, bounds.reshape(by_output).max(axis=1))


def _matrices(model: Any) -> tuple[Any, Array, Array, Array, Any, int]:
    """A, B, C, D, E and the period. A periodic model takes its cyclic form, with the signals of every step."""
    if not isinstance(model, PeriodicSystem):
        return model.A, model.B, model.C, model.D, matching_storage(model.E, model.A), 1
    masses = model.E or [sparse.eye_array(each.shape[0]) for each in model.A]
    A, B, C, D, E = (
        sparse.csc_array(sparse.block_diag([sparse.csc_array(each) for each in steps]))
        for steps in (model.A, model.B, model.C, model.D, masses)
    )
    # E[k] acts on the state of the next step.
    E = E[:, np.roll(np.arange(E.shape[1]), model.A[0].shape[1])]
    return A, B.toarray(), C.toarray(), D.toarray(), E, model.period
