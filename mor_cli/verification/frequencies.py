"""Where to look: the warped frequencies at which the stored matrices are evaluated."""

from contextlib import suppress
from functools import lru_cache

import numpy as np
import scipy.linalg as la

from mor_cli.analysis.peaks import WHOLE_AXIS, band_sweep, sweep_frequencies
from mor_cli.linalg.arrays import Array, dense
from mor_cli.models.systems import StateSpace
from mor_cli.poles.boundary import warped
from mor_cli.verification.measures import Hints

# Each step towards a kept pole, or towards infinity, is this many times closer.
_APPROACH_STEP = 30.0
# How near a pole doubles can still name a frequency, and how far the approach to zero and to infinity goes.
_CLOSEST, _DECADES = 3e-15, 20
# Up to this order the verifier finds the poles for itself, which takes a small share of the reduction's time.
_LARGEST_UNAIDED = 300
# A polynomial part that no hint mentions shows at these multiples of the fastest pole.
_BEYOND_THE_POLES = np.array([1e2, 1e4])


class Frequencies:
    """`singularities` are where a response may have no finite value. `general` has about `count` other frequencies."""

    def __init__(self, full: StateSpace, reduced: StateSpace, hints: Hints, count: int) -> None:
        self.is_real, self._discrete, self._count = (
            hints.is_one_sided or (full.is_real and reduced.is_real),
            full.is_discrete,
            count,
        )
        self._stable = hints.stable_poles
        speeds = np.abs(self._stable)
        self.slowest, self.fastest = (float(speeds.min()), float(speeds.max())) if speeds.size else (1.0, 1.0)
        is_nyquist = self._discrete & (np.abs(hints.kept_poles + 1) < 1e-6)
        at_infinity = is_nyquist.any() if self._discrete else hints.is_descriptor
        self._kept = warped(hints.kept_poles[~is_nyquist], self._discrete)
        finite = np.abs(self._kept.imag) if self.is_real else self._kept.imag
        infinite = ([np.inf] if self.is_real else [np.inf, -np.inf]) if at_infinity else []
        self.singularities: Array = np.unique(np.append(finite, infinite))
        poles = np.append(self._stable, self._kept[np.abs(self._kept) > self.slowest])
        sweep = np.unique(
            sweep_frequencies(poles, self.is_real)
            if hints.band == WHOLE_AXIS
            else band_sweep(poles, hints.band, self.is_real)
        )
        self.has_every_resonance = len(sweep) <= count
        if not self.has_every_resonance:
            spread = sweep[np.linspace(0, len(sweep) - 1, count // 2 + 2).round().astype(int)[1:-1]]
            sweep = np.append(
                self._stable[((self._stable.imag >= 0) | (not self.is_real)) & hints.band.contains(self._stable.imag)][
                    : count // 2
                ].imag,
                spread,
            )
        if not self._discrete and (full.is_descriptor or reduced.is_descriptor):
            sweep = np.append(sweep, self.fastest * _BEYOND_THE_POLES[: 1 + (count > 32)])
        self.general: Array = np.append(sweep, self._unmentioned(np.append(_own_poles(full), _own_poles(reduced))))

    def approaches(self) -> Array:
        """Frequencies that close in on each singularity from both sides, in longer strides if points are few."""
        steps = np.arange(0, _DECADES / np.log10(_APPROACH_STEP), 1 if self._count > 24 else 2)
        shrinking, places = _APPROACH_STEP**-steps, np.unique(self._kept.imag)
        found = [self.singularities, (places[1:] + places[:-1]) / 2]
        if np.any(np.abs(self._kept) < self.slowest):
            found += [self.slowest * shrinking, -self.slowest * shrinking]
        for pole in self._kept[np.abs(self._kept.real) < np.abs(self._kept.imag)]:
            distances = shrinking[1:] * abs(pole.imag)
            distances = distances[distances > max(_CLOSEST * abs(pole.imag), abs(pole.real) / _APPROACH_STEP)]
            found += [pole.imag + distances, pole.imag - distances]
        if np.isinf(self.singularities).any():
            far = self.fastest / shrinking
            far = far[far < 1 / _CLOSEST] if self._discrete else far
            found += [far, -far]
        frequencies = np.concatenate(found)
        return frequencies[frequencies >= 0] if self.is_real else frequencies

    def neighbourhoods(self, frequencies: Array) -> Array:
        """Mark the frequencies that are at most half as far from a singularity as any stable pole is."""
        near = np.zeros(len(frequencies), bool)
        for place in self.singularities:
            if np.isinf(place):
                near |= np.abs(frequencies) >= 2 * self.fastest
            else:
                near |= np.abs(frequencies - place) <= np.abs(self._stable - 1j * place).min(initial=np.inf) / 2
        return near

    def _unmentioned(self, poles: Array) -> Array:
        """The frequencies of the resonances that have no hinted pole within their width."""
        poles = poles[(np.abs(poles.real) < 0.3 * np.abs(poles.imag)) & (np.abs(poles) < 1e4 * self.fastest)]
        poles = poles[(poles.imag > 0) | (not self.is_real)]
        gaps = np.abs(poles[:, None] - np.append(self._stable, self._kept)).min(axis=1, initial=np.inf)
        is_new = (gaps > np.abs(poles.real) + 1e-6 * np.abs(poles)) & (np.abs(poles) > 1e-3 * self.slowest)
        return poles[is_new][: self._count // 4].imag


@lru_cache(maxsize=2)
def _own_poles(model: StateSpace) -> Array:
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        if 0 < model.order <= _LARGEST_UNAIDED:
            poles = la.eigvals(dense(model.A), None if model.E is None else dense(model.E))
            return warped(poles[np.isfinite(poles)], model.is_discrete)
    return np.zeros(0)
