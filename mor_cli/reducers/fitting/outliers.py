"""Lone samples of a frequency response that their neighbours contradict."""

import numpy as np

from mor_cli.linalg.arrays import Array, row_norms
from mor_cli.tolerances import DEFAULT_ACCURACY, TINY, VALUE_ROUNDING

# A sample is predicted from so many neighbours, by a rational function of this degree.
_NEIGHBOURS, _DEGREE = 12, 2
# An outlier misses the prediction by so many standard errors, as one sample of noise in ten million does.
_CONTRADICTED = 8.0
# It also misses it by this share, since less does no harm.
_HARMLESS = DEFAULT_ACCURACY / 2
# The neighbours show a resonance whose tails have so many standard errors, and this share of the sample's gap.
_SHOWN, _FAINTEST_TAIL = 3.0, 1e-4
# Neighbours say nothing of a sample if the nearest is further off than this share of its frequency.
_FARTHEST = 0.25


def outliers(frequencies: Array, values: Array) -> Array:
    """Mark the outliers. Each sample above 0 Hz is judged in the entry that is roughest there. O(K·p·m).

    With x the distance in frequency, its neighbours y are fitted by y = b(x) − y·(a(x) − 1) for polynomials with
    a(0) = 1, so that b(0) predicts the sample. A resonance at the sample, however sharp, adds a tail c/x to them.
    """
    found = np.zeros(len(frequencies), bool)
    is_above = frequencies > 0
    frequencies, entries = frequencies[is_above], values.reshape(len(values), -1)[is_above]
    count = len(frequencies)
    if count < 2 * _NEIGHBOURS:
        return found
    rows = np.arange(count)
    roughness = np.pad(np.abs(np.diff(entries, 4, axis=0)), ((2, 2), (0, 0)), mode="edge")
    roughest = (roughness / np.maximum(roughness.mean(axis=0), TINY)).argmax(axis=1)
    around = np.clip(rows - _NEIGHBOURS // 2, 0, count - _NEIGHBOURS - 1)[:, None] + np.arange(_NEIGHBOURS)
    around += around >= rows[:, None]
    own, y = entries[rows, roughest], entries[around, roughest[:, None]]
    x = frequencies[around] - frequencies[:, None]
    nearest = np.abs(x).min(axis=1, keepdims=True)
    powers = (x / np.abs(x).max(axis=1, keepdims=True))[:, :, None] ** np.arange(_DEGREE + 1)
    sizes = np.maximum(np.abs(y).max(axis=1, keepdims=True), np.sqrt(TINY))
    basis = np.dstack([powers, (y / sizes)[:, :, None] * powers[:, :, 1:]])

    coefficients, doubt, scatter = _regression(basis, y)
    predicted = coefficients[:, 0]
    # The residuals are the noise times a(x), so they understate it where that is small.
    a = 1 - (powers[:, :, 1:] @ coefficients[:, -_DEGREE:, None])[:, :, 0] / sizes
    understated = np.minimum(np.median(np.abs(a), axis=1), 1.0)
    gaps = np.abs(own - predicted)
    harmless = _HARMLESS * np.abs(predicted) + VALUE_ROUNDING * np.abs(entries).max(axis=1)
    is_contradicted = (gaps * understated > _CONTRADICTED * np.hypot(doubt, scatter)) & (gaps > harmless)
    with_tail, doubt, _ = _regression(np.dstack([nearest / x, basis]), y)
    is_resonant = np.abs(with_tail[:, 0]) > np.maximum(_SHOWN * doubt, _FAINTEST_TAIL * gaps)
    found[is_above] = is_contradicted & ~is_resonant & (nearest[:, 0] <= _FARTHEST * frequencies)
    return found


def _regression(bases: Array, values: Array) -> tuple[Array, Array, Array]:
    """For each least-squares problem of a stack: its solution, the first unknown's standard error, and the noise."""
    inverses = np.linalg.pinv(bases)
    coefficients = inverses @ values[:, :, None]
    scatter = row_norms(values - (bases @ coefficients)[:, :, 0]) / np.sqrt(bases.shape[1] - bases.shape[2])
    return coefficients[:, :, 0], scatter * row_norms(inverses[:, 0]), scatter
