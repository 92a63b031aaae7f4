"""Where to look: the warped frequencies at which the stored matrices are evaluated."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.linalg as la

from mor_cli.analysis.peaks import WHOLE_AXIS, Band, Interval, Peak, band_sweep, sweep_frequencies
from mor_cli.linalg.arrays import Array, dense
from mor_cli.models.schur_model import SchurModel
from mor_cli.models.systems import StateSpace
from mor_cli.poles.boundary import warped
from mor_cli.transfers.parts import Parts

# Each step towards a kept pole, or towards infinity, is this many times closer.
_APPROACH_STEP = 30.0
# How near a pole doubles can still name a frequency, and how far the approach to zero and to infinity goes.
_CLOSEST, _DECADES = 3e-15, 20
# Up to so many points are few: each is a large factorization. The approach then ends sooner.
_FEW, _DECADES_IF_FEW = 24, 12
# Up to this order the judge finds the poles for itself, which takes a small share of the reduction's time.
_LARGEST_UNAIDED = 300
# Multiples of the radius of a scattered pole, between which the error changes too fast for those steps.
_ACROSS_A_RING = np.geomspace(1 / 8, 8, 13)
# Where points are few: the first is where a velocity differs most between two such rings.
_BESIDE_A_RING = np.sqrt([1 / 3, 3])
# Below this share of the slowest stable pole, one that no forecast mentions is taken for a scattered integrator.
_FAR_SLOWER = 1e-3
# A polynomial part that no forecast mentions shows at these multiples of the fastest pole.
_BEYOND_THE_POLES = np.array([1e2, 1e4])


@dataclass(frozen=True)
class Forecast:
    """What the decompositions expect of the error. A wrong forecast costs time or a label, and never changes a value.

    Frequencies and `stable_poles` are warped. `expected` gives G − G_r at any frequencies.
    """

    expected: Callable[[Array], Array]
    peaks: list[Peak]
    # Those whose peaks move most with them come first.
    stable_poles: Array
    # As s or z. They, and infinity if a model `is_descriptor`, are where a response may have no finite value.
    kept_poles: Array
    is_descriptor: bool = False
    # An ordinary gain of this model, and the bound or limit that the error will be held to.
    gain: float = 0.0
    limit: float = 0.0
    band: Band = WHOLE_AXIS
    # Around the full model's undamped resonances, where a pole that has moved at all leaves an infinite error.
    windows: tuple[Interval, ...] = ()
    # Whether only positive frequencies count although a model is complex.
    is_one_sided: bool = False


def forecast_of(full: Parts, reduced: Parts, error: SchurModel, peaks: list[Peak], band: Band) -> Forecast:
    """For two split models. Their poles are taken in turn, the most sensitive first."""
    ranked = [parts.stable.fragile_poles(parts.stable.order) for parts in (full, reduced)]
    poles = np.concatenate(ranked)[np.argsort(np.concatenate([np.arange(len(each)) for each in ranked]), kind="stable")]
    poles = poles[np.abs(poles - error.discrete) > full.scatter]  # the others lie where rounding decides
    return Forecast(
        error.response,
        peaks,
        stable_poles=warped(poles, error.discrete),
        kept_poles=np.concatenate([full.kept.poles, full.kept_part.dropped_poles, reduced.kept.poles]),
        is_descriptor=bool(full.infinite.index or reduced.infinite.index),
        gain=max(parts.stable.rough_gain() for parts in (full, reduced)),
        band=band,
    )


class Frequencies:
    """`singularities` are where a response may have no finite value. `general` has about `count` other frequencies."""

    def __init__(self, full: StateSpace, reduced: StateSpace, forecast: Forecast, count: int) -> None:
        self.is_real, self._discrete, self._count = (
            forecast.is_one_sided or (full.is_real and reduced.is_real),
            full.is_discrete,
            count,
        )
        self.are_few = count <= _FEW
        self._stable = forecast.stable_poles
        speeds = np.abs(self._stable)
        self.slowest, self.fastest = (float(speeds.min()), float(speeds.max())) if speeds.size else (1.0, 1.0)
        is_nyquist = self._discrete & (np.abs(forecast.kept_poles + 1) < 1e-6)
        at_infinity = is_nyquist.any() if self._discrete else forecast.is_descriptor
        self._kept = warped(forecast.kept_poles[~is_nyquist], self._discrete)
        finite = np.abs(self._kept.imag) if self.is_real else self._kept.imag
        infinite = ([np.inf] if self.is_real else [np.inf, -np.inf]) if at_infinity else []
        self.singularities: Array = np.unique(np.append(finite, infinite))
        poles = np.append(self._stable, self._kept[np.abs(self._kept) > self.slowest])
        sweep = np.unique(
            sweep_frequencies(poles, self.is_real)
            if forecast.band == WHOLE_AXIS
            else band_sweep(poles, forecast.band, self.is_real)
        )
        self.has_every_resonance = len(sweep) <= count
        if not self.has_every_resonance:
            spread = sweep[np.linspace(0, len(sweep) - 1, count // 2 + 2).round().astype(int)[1:-1]]
            sweep = np.append(
                self._stable[
                    ((self._stable.imag >= 0) | (not self.is_real)) & forecast.band.contains(self._stable.imag)
                ][: count // 2].imag,
                spread,
            )
        if not self._discrete and (full.is_descriptor or reduced.is_descriptor):
            sweep = np.append(sweep, self.fastest * _BEYOND_THE_POLES[: 1 + (count > 32)])
        self._own = np.append(_own_poles(full), _own_poles(reduced))
        self.general: Array = np.append(sweep, self._unmentioned(self._own))

    def approaches(self) -> Array:
        """Frequencies that close in on each singularity from both sides, in longer strides if points are few."""
        decades, stride = (_DECADES_IF_FEW, 2) if self.are_few else (_DECADES, 1)
        steps = np.arange(0, decades / np.log10(_APPROACH_STEP), stride)
        shrinking, places = _APPROACH_STEP**-steps, np.unique(self._kept.imag)
        found = [self.singularities, (places[1:] + places[:-1]) / 2]
        if np.any(np.abs(self._kept) < self.slowest):
            found += [self.slowest * shrinking, -self.slowest * shrinking]
            # Rounding splits a multiple integrator into a ring of poles, which differs between the two models.
            radius = np.abs(self._kept[np.abs(self._kept) < self.slowest]).max()
            ring = radius * (_BESIDE_A_RING if self.are_few else _ACROSS_A_RING)
            found += [ring, -ring] if not self.are_few or radius > self.slowest * shrinking[-1] else []
            # The decompositions can round that ring away, although the stored matrices have it.
            stored = np.abs(self._own[np.abs(self._own) <= _FAR_SLOWER * self.slowest]).max(initial=0.0)
            if not self.are_few and stored > ring[-1]:
                found += [stored * _ACROSS_A_RING, -stored * _ACROSS_A_RING]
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
        """The frequencies of the resonances that have no forecast pole within their width."""
        poles = poles[(np.abs(poles.real) < 0.3 * np.abs(poles.imag)) & (np.abs(poles) < 1e4 * self.fastest)]
        poles = poles[(poles.imag > 0) | (not self.is_real)]
        gaps = np.abs(poles[:, None] - np.append(self._stable, self._kept)).min(axis=1, initial=np.inf)
        is_new = (gaps > np.abs(poles.real) + 1e-6 * np.abs(poles)) & (np.abs(poles) > _FAR_SLOWER * self.slowest)
        return poles[is_new][: self._count // 4].imag


@lru_cache(maxsize=2)
def _own_poles(model: StateSpace) -> Array:
    with suppress(np.linalg.LinAlgError):
        if 0 < model.order <= _LARGEST_UNAIDED:
            return finite_poles(model)
    return np.zeros(0)


def finite_poles(model: StateSpace) -> Array:
    """Warped, and straight from the stored matrices. O(n³)."""
    with np.errstate(all="ignore"):
        poles = la.eigvals(dense(model.A), None if model.E is None else dense(model.E))
        return warped(poles[np.isfinite(poles)], model.is_discrete)
