"""The ways to spoil a result. Each takes a case, a size near that of its limit, and a generator of random numbers.

It returns the spoiled Plain and whether that is wrong whatever the limit, or None where it does not apply.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from mor_cli.models.base import OperatingPoint
from tests.trials.gate import truth


def _each_step(small, change, only=None):
    members = [
        [change(*step) for step in member] if only in (None, k) else member for k, member in enumerate(small.members)
    ]
    return replace(small, members=members)


def _scaled(small, rows=1.0, columns=1.0, only=None):
    rows = np.reshape(rows, (-1, 1))
    return _each_step(small, lambda A, B, C, D: (A, B * columns, rows * C, rows * D * columns), only)


def peaks_of(small):
    system = small.members[0]
    values = truth.response(system, small.dt, truth.grid([system], small.dt)[1::10] * 1.0001)
    return truth.output_peaks(values), truth.input_peaks(values)


def _with_term(small, a, b, c):
    """With a further term in the entry of the strongest output and input."""
    rows, columns = peaks_of(small)
    b, c = np.outer(b, columns == columns.max()), np.outer(rows * (rows == rows.max()), c)
    a = la.expm(a * small.dt) if small.dt else a
    return _each_step(
        small, lambda A, B, C, D: (la.block_diag(A, a), np.vstack([B, b * (small.dt or 1)]), np.hstack([C, c]), D)
    )


def gain(case, size, random):
    return _scaled(case.sound, 1 + size * random.choice([-1, 1])), False


def sign(case, size, random):
    rows = peaks_of(case.sound)[0]
    return _scaled(case.sound, np.where(rows == random.choice(rows), -1, 1)), False


def small_output(case, size, random):
    rows = peaks_of(case.sound)[0]
    return (_scaled(case.sound, 1 + size * (rows == rows.min())), False) if len(rows) > 1 else None


def small_input(case, size, random):
    columns = peaks_of(case.sound)[1]
    return (_scaled(case.sound, 1, 1 + size * (columns == columns.min())), False) if len(columns) > 1 else None


def offset(case, size, random):
    point = case.sound.labels["operating_point"]
    moved = OperatingPoint(point.inputs, point.outputs * (1 + 0.02 * np.eye(len(point.outputs))[-1]))
    return replace(case.sound, labels=case.sound.labels | {"operating_point": moved}), True


def unit(case, size, random):
    labels = case.sound.labels
    names = (labels["input_names"][0].replace("[N]", "[kN]"), *labels["input_names"][1:])
    # Against data, a model in hours is converted, and its error is then one that the truth does not know.
    is_of_time = "operating_point" in labels and random.random() < 0.3
    change = {"time_unit": "hours"} if is_of_time else {"input_names": names}
    return replace(case.sound, labels=labels | change), True


def sample_time(case, size, random):
    return (replace(case.sound, dt=1.5 * case.sound.dt), True) if case.sound.dt else None


def swap(case, size, random):
    if len(case.sound.members[0][0][3]) == 1:
        return None
    return _each_step(case.sound, lambda A, B, C, D: (A, B, C[::-1], D[::-1])), False


def lost_pole(case, size, random):
    """The last state goes. Where there is an unstable or marginal pole, it is that one."""
    small = _each_step(case.sound, lambda A, B, C, D: (A[:-1, :-1], B[:-1], C[:, :-1], D))
    lasting = [np.sum(truth.poles(each.members[0], each.dt).real > -1e-9 * case.speed) for each in (case.sound, small)]
    return small, bool(lasting[0] != lasting[1]) and "plant" not in case.options


def added_pole(case, size, random):
    """One that grows, and is far too faint for any limit on the response."""
    pole = case.speed * 10 ** random.uniform(-2, -1)
    return _with_term(case.sound, np.array([[pole]]), [1e-8 * pole], [1]), True


def member(case, size, random):
    return (_scaled(case.sound, 1 + size, only=int(random.integers(5))), False) if case.sound.knots else None


def pulse(case, size, random):
    """A fast, narrow resonance, which rings briefly after each edge of a signal and has no steady state."""
    rate, damping = case.speed * 10 ** random.uniform(0, 1.7), 10 ** random.uniform(-2.5, -0.7)
    resonance = rate * np.array([[0, 1], [-1, -2 * damping]])
    return _with_term(case.sound, resonance, [0, 2 * damping * rate * size], [0, 1]), False


WAYS = (gain, sign, small_output, small_input, offset, unit, sample_time, swap, lost_pole, added_pole, member, pulse)
