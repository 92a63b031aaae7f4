"""Telling the noise of a record from what a fit has missed."""

from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array, rms
from mor_cli.reducers.fitting.pointwise import pointwise_shares

# Data that are matched to this share of their size are matched as exactly as the normal equations can.
_EXACT = 1e-9
# Noise has at most this correlation between neighbouring samples, and at most this share of the data's size.
_MOST_CORRELATED, _LOUDEST = 0.8, 0.5
# Rounding to a quantum q leaves an rms of q/√12. A fit within this factor of that has nothing left to find.
_NEARLY_ROUNDING = 1.03
# A quantum shows in so many distinct steps between values, of which the least is above this share of the values.
_FEWEST_STEPS, _FINEST_QUANTUM = 8, 1e-12
# Each step must be a whole multiple of it to within this share, and the median one below so many times it.
_WHOLE, _MOST_QUANTA = 1e-3, 100
# A record with more samples than this was measured, and not read off a graph.
FEW_SAMPLES = 200
# The noise of a measured record may be so many times as loud as `pointwise_shares` believes of an impedance.
_LOUDER = 5.0
# Filtered noise has levelled off at the first of these lags whose double raises its roughness by less than that factor.
_LAGS, _LEVEL = (1, 2, 4, 8, 16), 1.15
# It is at most so many times as rough there as between neighbours, and each thinned record keeps so many samples.
_MOST_FILTERED, _FEWEST_THINNED = 4.0, 50


class Noise(NamedTuple):
    """`size` is the rms of the weighted data. `quanta` are the weighted steps of each sample's rounding, or 0."""

    size: float
    quanta: Array

    @classmethod
    def of(cls, raw: Array, values: Array, weights: Array) -> "Noise":
        """`raw` are the values with their offset, which has no part in the rounding."""
        quanta = np.array([_quantum(column) for column in raw.reshape(len(raw), -1).T]).reshape(raw.shape[1:])
        return cls(rms(values * weights[:, None, None]), quanta * weights[:, None, None])

    def explains(self, residual: Array) -> bool:
        """Whether the residual is no more than rounding."""
        if rms(residual) <= _EXACT * self.size:
            return True
        has_its_rms = rms(residual) <= _NEARLY_ROUNDING * rms(self.quanta) / np.sqrt(12)
        return bool(has_its_rms and np.abs(residual).max() <= self.quanta.max())

    def may_explain(self, residual: Array) -> bool:
        """Whether the residual is rough and small enough to be noise."""
        return correlation(residual) <= _MOST_CORRELATED and rms(residual) <= _LOUDEST * self.size

    def is_gain_real(self, before: float, residual: Array, added: int, parameters: int) -> bool:
        """Whether `added` parameters took the rms from `before` to that of the residual by more than chance.

        Schwarz's criterion, in which N samples with the correlation ρ count as N·(1 − ρ)/(1 + ρ).
        """
        if before <= _EXACT * self.size:
            return False
        neighbours = float(np.clip(correlation(residual), 0, _MOST_CORRELATED))
        samples = max(residual.size - parameters, 1) * (1 - neighbours) / (1 + neighbours)
        return bool(samples * 2 * np.log(before / max(rms(residual), 1e-300)) > added * np.log(residual.size))


def correlation(residual: Array) -> float:
    """The correlation between neighbouring samples."""
    return float(np.sum(residual[1:] * residual[:-1]) / max(np.sum(residual**2), 1e-300))


def beyond_noise(values: Array, gaps: Array, scales: Array) -> Array:
    """The sizes of the gaps, with zero where noise explains them. `scales` has one for each output and input."""
    found = np.zeros(gaps.shape)
    for (row, column), scale in np.ndenumerate(scales * _LOUDER if len(values) > FEW_SAMPLES else scales):
        lag = _whitening_lag(gaps[:, row, column])
        for first in range(lag):
            entry = np.s_[first::lag, row, column]
            found[entry] = scale * pointwise_shares(values[entry], gaps[entry], np.full(len(gaps[entry]), scale))
    return found


def _whitening_lag(curve: Array) -> int:
    """Samples this far apart have independent noise, though an instrument's filter has joined their neighbours'.

    The second differences of such noise level off as their lag grows, and those of a smooth curve go on rising.
    """

    def roughness(lag: int) -> float:
        return float(np.median(np.abs(curve[2 * lag :] - 2 * curve[lag:-lag] + curve[: -2 * lag])))

    for lag in _LAGS:
        if len(curve) < _FEWEST_THINNED * 2 * lag or roughness(lag) > _MOST_FILTERED * roughness(1):
            break
        if roughness(2 * lag) <= _LEVEL * roughness(lag):
            return 1 if lag == 1 else 2 * lag
    return 1


def _quantum(values: Array) -> float:
    """The step of which all differences are multiples; 0 if there is none, or if the values are too few to tell."""
    steps = np.diff(np.unique(values))
    if len(steps) < _FEWEST_STEPS or steps.min() < _FINEST_QUANTUM * np.abs(values).max():
        return 0.0
    multiples = steps / steps.min()
    are_whole = np.all(np.abs(multiples - multiples.round()) < _WHOLE * multiples)
    return float(steps.min()) if are_whole and np.median(multiples) < _MOST_QUANTA else 0.0
