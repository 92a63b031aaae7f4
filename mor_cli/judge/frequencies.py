"""Where to look: the warped frequencies at which the stored matrices are evaluated."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.response.parts import Parts
from mor_cli.response.peaks import RESONANT, WHOLE_AXIS, Band, Interval, Peak, band_sweep, sweep_frequencies
from mor_cli.response.poles import boundary_points, is_undamped, warped
from mor_cli.response.schur_model import SchurModel
from mor_cli.response.transfer import Transfer

# Each step towards a kept pole, or towards infinity, is this many times closer.
_APPROACH_STEP = 30.0
# How near a pole doubles can still name a frequency, and how far the approach to zero and to infinity goes.
_CLOSEST, _DECADES = 3e-15, 20
# Up to so many points are few: each is a large factorization. The approach then ends sooner.
_FEW, _DECADES_IF_FEW = 24, 12
# Multiples of the radius of a scattered pole, between which the error changes too fast for those steps.
_ACROSS_A_RING = np.geomspace(1 / 8, 8, 13)
# Where points are few: the first is where a velocity differs most between two such rings.
_BESIDE_A_RING = np.sqrt([1 / 3, 3])
# Below this share of the slowest stable pole, one that no forecast mentions is taken for a scattered integrator.
_FAR_SLOWER = 1e-3
# A polynomial part that no forecast mentions shows at these multiples of the fastest pole.
_BEYOND_THE_POLES = np.array([1e2, 1e4])
# The farther of those is visited only if more than so many points are affordable.
_ENOUGH_FOR_BOTH = 32
# These span any model's frequencies. They are not round, so that they miss poles that are.
_ANY_FREQUENCY = np.geomspace(1.1e-12, 1.1e15, 55)
# A kept pole this near to z = −1 lies at the Nyquist frequency.
_AT_NYQUIST = 1e-6
# Two decompositions give the same undamped pole to this share of it.
_SAME_RESONANCE = 1e-6
# A pole more than so many times above a band has no feature within it.
_FAR_ABOVE_THE_BAND = 30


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
    """The forecast for two split models. Their poles are taken in turn, the most sensitive first."""
    ranked = [parts.stable.fragile_poles(parts.stable.order) for parts in (full, reduced)]
    ranks = np.concatenate([np.arange(len(each)) for each in ranked])
    poles = np.concatenate(ranked)[np.argsort(ranks, kind="stable")]
    origin = 1.0 if error.discrete else 0.0
    poles = poles[np.abs(poles - origin) > full.scatter]  # the others lie where rounding decides
    gain = max(parts.stable.rough_gain() for parts in (full, reduced))
    return Forecast(
        error.response,
        peaks,
        stable_poles=warped(poles, error.discrete) if poles.size else _corner(full, gain),
        kept_poles=np.concatenate([full.kept.poles, full.kept_part.dropped_poles, reduced.kept.poles]),
        is_descriptor=bool(full.infinite.index or reduced.infinite.index),
        gain=gain,
        band=band,
    )


def _corner(full: Parts, gain: float) -> Array:
    """A real pole that gives a scale to a model with no stable one: where its kept part falls below this constant gain.

    A resistor in series with a capacitor has its corner there. There is none if the kept part never does so.
    """
    if not (full.kept_order and gain):
        return np.zeros(0, complex)
    with np.errstate(all="ignore"):
        sizes = np.linalg.norm(full.kept.at(boundary_points(_ANY_FREQUENCY, full.model.is_discrete)), axis=(1, 2))
    falls = np.flatnonzero((sizes[:-1] > gain) & (sizes[1:] <= gain))
    return -_ANY_FREQUENCY[falls[-1:] + 1] + 0j


def damped_poles(full: Transfer, reduced: Transfer | None, band: Band) -> Array:
    """The poles of two models that are not split, the sharpest first, and without the integrators.

    A real pole stands in for each undamped one, so that a sweep still spans it.
    """

    def moving(transfer: Transfer) -> Array:
        spectrum, poles = transfer.spectrum, transfer.poles
        return poles[np.abs(poles) > np.abs(spectrum.poles[spectrum.is_integrator]).max(initial=0.0)]

    poles = np.append(moving(full), moving(reduced) if reduced else [])
    poles = poles[np.abs(poles) < _FAR_ABOVE_THE_BAND * band.high]
    if not poles.size:
        return np.array([-full.spectrum.speed + 0j])
    poles = np.where(is_undamped(poles), -np.abs(poles), poles)
    return poles[np.argsort(np.abs(poles.real) / np.abs(poles))]


class Frequencies:
    """`singularities` are where a response may have no finite value. `general` has about `count` other frequencies.

    Those are a sweep through the forecast's poles, and any resonance of the stored matrices that the forecast lacks.
    """

    def __init__(self, full: Transfer, reduced: Transfer, forecast: Forecast, count: int) -> None:
        self.is_real = forecast.is_one_sided or (full.model.is_real and reduced.model.is_real)
        self.is_discrete = full.model.is_discrete
        self.are_few = count <= _FEW
        self._count = count
        self._stable = forecast.stable_poles
        self._stored = np.append(full.stored_poles, reduced.stored_poles)
        speeds = np.abs(self._stable) if self._stable.size else np.ones(1)
        self.slowest, self.fastest = float(speeds.min()), float(speeds.max())

        kept, is_singular_at_infinity = forecast.kept_poles, forecast.is_descriptor
        if self.is_discrete:
            is_nyquist = np.abs(kept + 1) < _AT_NYQUIST
            kept, is_singular_at_infinity = kept[~is_nyquist], bool(is_nyquist.any())
        self._kept = warped(kept, self.is_discrete)
        singularities = np.append(self._kept.imag, [np.inf, -np.inf] if is_singular_at_infinity else [])
        self.singularities: Array = np.unique(np.abs(singularities) if self.is_real else singularities)

        sweep = self._sweep(forecast.band)
        self.has_every_resonance = len(sweep) <= count
        if not self.has_every_resonance:
            sweep = self._thinned(sweep, forecast.band)
        if not self.is_discrete and (full.model.is_descriptor or reduced.model.is_descriptor):
            multiples = _BEYOND_THE_POLES if count > _ENOUGH_FOR_BOTH else _BEYOND_THE_POLES[:1]
            sweep = np.append(sweep, self.fastest * multiples)
        self.general: Array = np.append(sweep, self._unmentioned())

    def approaches(self) -> Array:
        """Frequencies that close in on each singularity from both sides, in longer strides if points are few."""
        decades, stride = (_DECADES_IF_FEW, 2) if self.are_few else (_DECADES, 1)
        shrinking = _APPROACH_STEP ** -np.arange(0, decades / np.log10(_APPROACH_STEP), stride)
        places = np.unique(self._kept.imag)
        found = [self.singularities, (places[1:] + places[:-1]) / 2]
        if np.any(np.abs(self._kept) < self.slowest):
            towards_zero = self._towards_integrators(self.slowest * shrinking)
            found += [towards_zero, -towards_zero]
        for pole in self._kept[np.abs(self._kept.real) < np.abs(self._kept.imag)]:
            distances = shrinking[1:] * abs(pole.imag)
            distances = distances[distances > max(_CLOSEST * abs(pole.imag), abs(pole.real) / _APPROACH_STEP)]
            found += [pole.imag + distances, pole.imag - distances]
        if np.isinf(self.singularities).any():
            far = self.fastest / shrinking
            far = far[far < 1 / _CLOSEST] if self.is_discrete else far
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

    def _sweep(self, band: Band) -> Array:
        poles = np.append(self._stable, self._kept[np.abs(self._kept) > self.slowest])
        if band == WHOLE_AXIS:
            return np.unique(sweep_frequencies(poles, self.is_real))
        return band_sweep(poles, band, self.is_real)

    def _thinned(self, sweep: Array, band: Band) -> Array:
        """Half the points go to the most sensitive resonances, and half are spread over the sweep."""
        half = self._count // 2
        resonances = self._stable.imag[band.contains(self._stable.imag)]
        if self.is_real:
            resonances = resonances[resonances >= 0]
        spread = sweep[np.linspace(0, len(sweep) - 1, half + 2).round().astype(int)[1:-1]]
        return np.append(resonances[:half], spread)

    def _towards_integrators(self, steps: Array) -> Array:
        """Rounding splits a multiple integrator into a ring of poles, which differs between the two models."""
        radius = np.abs(self._kept[np.abs(self._kept) < self.slowest]).max()
        if self.are_few:
            return np.append(steps, radius * _BESIDE_A_RING) if radius > steps[-1] else steps
        found = np.append(steps, radius * _ACROSS_A_RING)
        # The decompositions can round that ring away, although the stored matrices have it.
        stored = np.abs(self._stored[np.abs(self._stored) <= _FAR_SLOWER * self.slowest]).max(initial=0.0)
        return np.append(found, stored * _ACROSS_A_RING) if stored > found[-1] else found

    def _unmentioned(self) -> Array:
        """The frequencies of the stored resonances that have no forecast pole within their width."""
        poles = self._stored[np.abs(self._stored.real) < RESONANT * np.abs(self._stored.imag)]
        sizes = np.abs(poles)
        poles = poles[(sizes > _FAR_SLOWER * self.slowest) & (sizes < _BEYOND_THE_POLES[-1] * self.fastest)]
        if self.is_real:
            poles = poles[poles.imag > 0]
        gaps = np.abs(poles[:, None] - np.append(self._stable, self._kept)).min(axis=1, initial=np.inf)
        is_new = gaps > np.abs(poles.real) + _SAME_RESONANCE * np.abs(poles)
        return poles[is_new][: self._count // 4].imag
