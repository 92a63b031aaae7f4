"""The data of a fit, in units where the highest frequency is 1."""

from typing import NamedTuple, Protocol, Self

import numpy as np

from mor_cli.linalg.arrays import Array, rms
from mor_cli.response.rational.terms import Terms

# A pole keeps this much damping, so that rounding cannot make it unstable.
_LEAST_DAMPING = 1e-7
# A pole stays within this factor of the data's range. Further out, the data cannot tell it from zero or infinity.
_REACH = 1e4


class Samples(Protocol):
    """What the optimizer needs of the data, in frequency or in time. `values` are indexed [sample, output, input]."""

    @property
    def values(self) -> Array: ...

    @property
    def weights(self) -> Array: ...

    @property
    def weighted(self) -> Array: ...

    @property
    def constant(self) -> float:
        """What D contributes to each sample."""

    def functions(self, poles: Array) -> Array:
        """What 1/(s − pole) contributes, indexed [sample, pole]."""

    def slopes(self, poles: Array, functions: Array) -> Array:
        """Their derivatives by the poles."""

    def stacked(self, values: Array) -> Array:
        """As rows of real numbers."""

    def stable(self, poles: Array) -> Array:
        """The nearest poles that a fit may have."""

    def admits(self, terms: Terms) -> bool:
        """Whether a fit may have these terms."""

    def error(self, terms: Terms) -> float:
        """The rms of the weighted residual."""

    def dual(self) -> Self:
        """The transposed data."""


class LeastDamping(NamedTuple):
    """A pole whose frequency lies between two of the `frequencies` has |Re p| no less than that step's half-width."""

    frequencies: Array
    half_widths: Array

    def applied(self, poles: Array) -> Array:
        least = np.pad(self.half_widths, 1)[np.searchsorted(self.frequencies, np.abs(poles.imag))]
        return np.asarray(np.copysign(np.maximum(np.abs(poles.real), least), poles.real) + 1j * poles.imag)


class FitData(NamedTuple):
    """A fit minimizes Σ weights[k]²·‖G(i·frequencies[k]) − values[k]‖²."""

    frequencies: Array
    values: Array
    weights: Array
    # Whether a pole may lie in the right half-plane.
    may_grow: bool = False
    least_damping: LeastDamping | None = None

    @property
    def points(self) -> Array:
        return 1j * self.frequencies

    @property
    def lowest(self) -> float:
        return float(self.frequencies[self.frequencies > 0].min())

    @property
    def weighted(self) -> Array:
        return self.values * self.weights[:, None, None]

    @property
    def constant(self) -> float:
        return 1.0

    def functions(self, poles: Array) -> Array:
        return 1 / (self.points[:, None] - poles)

    def slopes(self, poles: Array, functions: Array) -> Array:
        return functions**2

    def stacked(self, values: Array) -> Array:
        return stacked(values)

    def admits(self, terms: Terms) -> bool:
        return True

    def residual(self, terms: Terms) -> Array:
        return (self.values - terms.at(self.points)) * self.weights[:, None, None]

    def error(self, terms: Terms) -> float:
        return rms(self.residual(terms))

    def dual(self) -> "FitData":
        return self._replace(values=self.values.transpose(0, 2, 1))

    def joined(self, other: "FitData") -> "FitData":
        frequencies, values, weights = map(np.concatenate, zip(self[:3], other[:3]))
        return FitData(frequencies, values, weights, self.may_grow, self.least_damping)

    def stable(self, poles: Array) -> Array:
        mirrored = stable_within(np.where(poles == 0, -self.lowest, poles), self.lowest / _REACH, _REACH)
        if self.least_damping:
            mirrored = self.least_damping.applied(mirrored)
        return np.where(poles.real > 0, -mirrored.conj(), mirrored) if self.may_grow else mirrored


def stable_within(poles: Array, slowest: float, fastest: float) -> Array:
    """The poles, none of which is zero, mirrored into the left half-plane and with their moduli held to this range."""
    sizes = np.abs(poles)
    poles = -np.maximum(np.abs(poles.real), _LEAST_DAMPING * sizes) + 1j * poles.imag
    return poles * np.clip(sizes, slowest, fastest) / sizes


def stacked(values: Array) -> Array:
    """The real parts above the imaginary ones."""
    return np.vstack([values.real, values.imag])
