"""The data of a fit in time, in units where the record ends at 1."""

from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array, rms
from mor_cli.response.rational.fit_data import stable_within
from mor_cli.response.rational.terms import Terms

# A term is at most so many times slower than the record is long. A positive one cannot be cancelled by another, so a
# slight drift would give it a large steady state.
_SLOWEST, _SLOWEST_POSITIVE = 1e4, 10.0
# One that is so many times faster than the first sample has no trace left in it.
_FASTEST = 20.0


class TimeData(NamedTuple):
    """A fit minimizes Σ weights[k]²·‖S(times[k]) − values[k]‖², where S is its step or its impulse response.

    With `constant` 1, D is fitted too. It then stands for a feedthrough, or for the record's offset.
    """

    times: Array
    values: Array
    weights: Array
    is_impulse: bool = False
    constant: float = 0.0
    is_positive: bool = False

    @property
    def weighted(self) -> Array:
        return self.values * self.weights[:, None, None]

    @property
    def speeds(self) -> tuple[float, float]:
        """The range of the poles. A free constant could trade places with a term that is over by the first sample."""
        first = float(self.times[np.searchsorted(self.times, 0, "right")])
        fastest = 1.0 if self.constant and self.times[0] else _FASTEST
        return 1 / (_SLOWEST_POSITIVE if self.is_positive else _SLOWEST), fastest / first

    def functions(self, poles: Array) -> Array:
        """The impulse response e^{pt} or the step response (e^{pt} − 1)/p of 1/(s − p), indexed [time, pole]."""
        exponents = self.times[:, None] * poles.real
        functions = np.exp(exponents) if self.is_impulse else np.expm1(exponents)
        if (is_pair := poles.imag != 0).any():
            # Conjugates share their sines. No pole is so slow that e^{iωt} − 1 loses digits that matter.
            frequencies, places = np.unique(np.abs(poles.imag[is_pair]), return_inverse=True)
            angles = self.times[:, None] * frequencies
            shift = 0.0 if self.is_impulse else 1.0
            turns = np.cos(angles)[:, places] + 1j * np.sign(poles.imag[is_pair]) * np.sin(angles)[:, places]
            functions = functions.astype(complex)
            functions[:, is_pair] = (functions[:, is_pair] + shift) * turns - shift
        return functions if self.is_impulse else functions * (1 / (poles if is_pair.any() else poles.real))

    def slopes(self, poles: Array, functions: Array) -> Array:
        """Their derivatives by the poles."""
        times = self.times[:, None]
        return times * functions if self.is_impulse else times * functions + (times - functions) / poles

    def tangents(self, poles: Array) -> Array:
        """Real columns that span the changes of a response by those of its residues and its poles."""
        functions = self.functions(poles)
        both = np.hstack([functions, self.slopes(poles, functions)])
        return np.where(np.tile(poles.imag, 2) < 0, both.imag, both.real)

    def stacked(self, values: Array) -> Array:
        return np.ascontiguousarray(values.real)

    def response(self, terms: Terms) -> Array:
        return (self.functions(terms.poles) @ terms.residues).real.reshape(-1, *terms.D.shape) + terms.D

    def residual(self, terms: Terms) -> Array:
        return (self.values - self.response(terms)) * self.weights[:, None, None]

    def error(self, terms: Terms) -> float:
        return rms(self.residual(terms))

    def dual(self) -> "TimeData":
        return self._replace(values=self.values.transpose(0, 2, 1))

    def stable(self, poles: Array) -> Array:
        return stable_within(np.where(poles == 0, -1.0, poles), *self.speeds)

    def admits(self, terms: Terms) -> bool:
        """A positive fit, as of a thermal impedance, has real poles and positive residues only."""
        return not self.is_positive or bool(not terms.poles.imag.any() and np.all(terms.residues.real > 0))
