"""Samples that were measured twice, and files that hold several runs."""

import numpy as np

from mor_cli.linalg.arrays import Array

# Sorting two different runs into one makes a zigzag, which is at least this much longer than the runs are together.
_ZIGZAG = 1.5
# A measurement that is repeated drifts by up to this share of its size.
_DRIFT = 0.02
# A gap is no noise if it is so many times the noise. It takes so many gaps to measure that.
_ABOVE_NOISE, _ENOUGH_GAPS = 4.0, 6
# The steps of the curve around a sample are taken from so many samples on each side.
_NEIGHBOURS = 3


def start_of_another_run(places: Array, values: Array) -> int | None:
    """The position of a sample that belongs to another curve than those before it, or None if all are one curve.

    `places` are frequencies or times in the order of the file, which may be any. A curve may be measured twice.
    """
    values = values.reshape(len(places), -1)
    directions = np.sign(np.diff(places))
    if abs(directions.sum()) == len(directions):
        return None
    order = np.argsort(places, kind="stable")
    turns_back = directions.min() < 0 < directions.max()
    if turns_back and _length(values[order]) > _ZIGZAG * _length(values):
        return 1 + int(np.argmax(directions == -directions[directions != 0][0]))
    _, starts, counts = np.unique(places[order], return_index=True, return_counts=True)
    firsts = order[starts]
    lasts = order[starts + counts - 1]
    is_twice = counts > 1
    if is_twice.any() and _differ(values[firsts], values[lasts], is_twice, turns_back):
        return int(lasts[is_twice].min())
    return None


def averaged(places: Array, values: Array) -> tuple[Array, Array]:
    """The distinct places in rising order, and at each the mean of the values that were measured there."""
    order = np.argsort(places, kind="stable")
    distinct, starts, counts = np.unique(places[order], return_index=True, return_counts=True)
    sums = np.add.reduceat(values[order], starts, axis=0)
    return distinct, sums / counts.reshape(-1, *(1,) * (values.ndim - 1))


def _length(curve: Array) -> float:
    return float(_sizes(np.diff(curve, axis=0)).sum())


def _sizes(rows: Array) -> Array:
    return np.asarray(np.linalg.norm(rows, axis=1))


def _differ(firsts: Array, lasts: Array, is_twice: Array, turns_back: bool) -> bool:
    """Whether the first and the last value at each place lie further apart than noise and drift would put them."""
    gaps = (lasts - firsts)[is_twice]
    gap = np.median(_sizes(gaps))
    if gap <= _DRIFT * np.median(_sizes(firsts[is_twice])):
        return False
    if len(gaps) >= _ENOUGH_GAPS and turns_back:
        # The gap between two runs changes smoothly, and noise does not. Its second differences are √6 times as large.
        return bool(gap > _ABOVE_NOISE * np.median(_sizes(np.diff(gaps, 2, axis=0))) / np.sqrt(6))
    # Places that were printed with too few digits stand twice too. Their gaps are like the steps of the curve.
    steps = _sizes(firsts[1:] - lasts[:-1])
    around = np.convolve(is_twice, np.ones(2 * _NEIGHBOURS))[_NEIGHBOURS : _NEIGHBOURS + len(steps)] > 0
    if len(gaps) >= _ENOUGH_GAPS:
        steps = _sizes(np.diff(firsts, axis=0))
    return not steps.size or bool(gap > _ABOVE_NOISE * np.median(steps[around]))
