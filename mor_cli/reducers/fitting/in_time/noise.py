"""Telling the noise of a record from what a fit has missed."""

from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array, rms
from mor_cli.reducers.fitting.pointwise import never_flickers, whitening_lag

# Data that are matched to this share of their size are matched as exactly as the normal equations can.
_EXACT = 1e-9
# Noise has at most this correlation between neighbouring samples, and at most this share of the data's size.
_MOST_CORRELATED, _LOUDEST = 0.8, 0.5
# Noise that shows itself as filtered may have this correlation.
_MOST_FILTERED = 0.95
# Rounding to a quantum q leaves an rms of q/√12. A fit within this factor of that has nothing left to find.
_NEARLY_ROUNDING = 1.03
# A difference of two rounded values has this rms error, in quanta.
_RESOLUTION = 1 / np.sqrt(6)
# A quantum shows in so many distinct steps between values, of which the least is above this share of the values.
_FEWEST_STEPS, _FINEST_QUANTUM = 8, 1e-12
# Each step must be a whole multiple of it to within this share, and the median one below so many times it.
_WHOLE, _MOST_QUANTA = 1e-3, 100
# A sensor's levels are often printed with few digits, which moves a step by up to this share of the quantum.
_MISPRINTED = 0.1


class Noise(NamedTuple):
    """`size` is the rms of the weighted data. `quanta` are the weighted steps of each sample's rounding, or 0."""

    size: float
    quanta: Array
    # A sensor's values do, and those that a simulator has printed do not.
    flickers: bool

    @classmethod
    def of(cls, raw: Array, values: Array, weights: Array) -> "Noise":
        """`raw` are the values with their offset, which has no part in the rounding."""
        quanta = quanta_of(raw)
        flickers = not all(map(never_flickers, raw.reshape(len(raw), -1).T, quanta.ravel()))
        return cls(rms(values * weights[:, None, None]), quanta * weights[:, None, None], flickers)

    def explains(self, residual: Array) -> bool:
        """Whether the residual is no more than rounding."""
        if rms(residual) <= _EXACT * self.size:
            return True
        has_its_rms = rms(residual) <= _NEARLY_ROUNDING * rms(self.quanta) / np.sqrt(12)
        return bool(has_its_rms and np.abs(residual).max() <= self.quanta.max())

    def may_explain(self, residual: Array) -> bool:
        """Whether the residual is rough and small enough to be noise."""
        neighbours = correlation(residual)
        if neighbours > _MOST_FILTERED or rms(residual) > _LOUDEST * self.size:
            return False
        curves = residual.reshape(len(residual), -1).T
        return neighbours <= _MOST_CORRELATED or all(whitening_lag(curve) > 1 for curve in curves)

    def is_below_resolution(self, residual: Array, other: Array) -> bool:
        """Whether two fits differ by less than the sensor shows. Noise above a quantum lets means show more."""
        if not (self.quanta.all() and self.flickers):
            return False
        return rms(residual / self.quanta) <= 1 and rms((residual - other) / self.quanta) <= _RESOLUTION

    def is_gain_real(self, before: float, residual: Array, added: int, parameters: int) -> bool:
        """Whether `added` parameters took the rms from `before` to that of the residual by more than chance.

        Schwarz's criterion, in which N samples with the correlation ρ count as N·(1 − ρ)/(1 + ρ).
        """
        if before <= _EXACT * self.size:
            return False
        samples = max(residual.size - parameters, 1) / samples_for_one(residual)
        return bool(samples * 2 * np.log(before / max(rms(residual), 1e-300)) > added * np.log(residual.size))


def correlation(residual: Array) -> float:
    """The correlation between neighbouring samples."""
    return float(np.sum(residual[1:] * residual[:-1]) / max(np.sum(residual**2), 1e-300))


def samples_for_one(noise: Array) -> float:
    """So many samples of this noise tell as much as one independent one: (1 + ρ)/(1 − ρ) for the correlation ρ."""
    neighbours = float(np.clip(correlation(noise), 0, _MOST_FILTERED))
    return (1 + neighbours) / (1 - neighbours)


def quanta_of(values: Array) -> Array:
    """The step to which each entry of a record was rounded, or 0."""
    return np.array([_quantum(column) for column in values.reshape(len(values), -1).T]).reshape(values.shape[1:])


def _quantum(values: Array) -> float:
    """The step of which all differences are multiples; 0 if there is none, or if the values are too few to tell.

    The even steps of a ramp are no rounding, so some value must occur twice, or some level be skipped.
    """
    steps = np.diff(np.unique(values))
    if len(steps) < _FEWEST_STEPS or steps.min() < _FINEST_QUANTUM * np.abs(values).max():
        return 0.0
    quantum = float(steps[(steps / steps.min()).round() == 1].mean())
    multiples = steps / quantum
    are_whole = np.all(np.abs(multiples - multiples.round()) < _MISPRINTED + _WHOLE * multiples)
    is_ramp = len(steps) == len(values) - 1 and multiples.round().max() == 1
    return quantum if are_whole and not is_ramp and np.median(multiples) < _MOST_QUANTA else 0.0
