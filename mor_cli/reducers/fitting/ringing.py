"""Telling what data determine between their samples from what a fit invents there.

A pair of poles has four numbers, so it can match any two samples, and be as high as it likes between them. A cluster
of pairs can even match smooth data that no stable system has.
"""

from functools import cached_property

import numpy as np

from mor_cli.linalg.arrays import Array, row_norms
from mor_cli.reducers.fitting.noise import noise_at_samples
from mor_cli.response.rational.fit_data import FitData, LeastDamping
from mor_cli.response.rational.terms import Terms

# A resonance is sharp if its half-width is below this share of the step between the samples around it.
_SHARP = 0.35
# A fit that rings is held to these half-widths in turn. The first spares the true resonances that are nearly sharp.
HALF_WIDTHS = (_SHARP, 1.0)
# What a fit adds between the samples does no harm below this share of the weighted response.
_HARMLESS = 0.005
# The third nearest sample shows a resonance that is this many times the noise there.
_ABOVE_NOISE = 5.0
# Dense resonances look like noise, which is no more than this many times what a fit leaves.
_MOST_MISFITS = 1.5
# The samples must bend by this share of what the resonance alone would bend them, and less than the second share of
# their bend may be left without the sharp resonances.
_SHOWN, _EXPLAINED = 0.4, 0.7
# They need not if the fit misses them by less than this share of the resonance.
_EXACT = 1e-3
# With no sharp resonance, a response leaves the cubic through four samples by less than this share of their bend.
_OFF_THE_CUBIC = 0.3
# A fit to this share of the data is their system, if it has no more states than the second share of the samples.
_IDENTIFIED, _FEW_STATES = 1e-7, 0.6
# A step is even if the frequency that its cubic gives lies within this share of it from its middle.
_EVEN = 0.25
# The bend of four samples is their third difference. The rows give their cubic halfway along each of their three steps.
_BEND = np.array([1.0, -3.0, 3.0, -1.0])
_HALFWAY = np.array([[5, 15, -5, 1], [-1, 9, 9, -1], [1, -5, 15, 5]]) / 16


class Steps:
    """The steps between the samples of some data, each with the four samples around it."""

    def __init__(self, data: FitData) -> None:
        self._data, count = data, len(data.frequencies)
        self._entries = data.values.reshape(count, -1)
        self._widths = np.diff(data.frequencies)
        steps = np.arange(count - 1 if count >= len(_BEND) else 0)
        firsts = np.clip(steps - 1, 0, count - len(_BEND))
        self._around = firsts[:, None] + np.arange(len(_BEND))
        self._cubics = _HALFWAY[steps - firsts]
        self._halfway = (self._cubics * data.frequencies[self._around]).sum(axis=1)
        self._weights = np.minimum(data.weights[steps], data.weights[steps + 1])
        # Where the steps change abruptly, the cubic's frequency is far from halfway, and says nothing.
        self._is_even = np.abs((self._halfway - data.frequencies[steps]) / self._widths[steps] - 0.5) < _EVEN
        self._is_even &= data.frequencies[firsts] > 0  # slow poles may lie between DC and the next sample
        # A sample at DC that is held has a weight of its own.
        self._size = np.abs(data.weighted[data.frequencies > 0]).max()
        self._harmless = _HARMLESS * self._size

    def rings(self, terms: Terms) -> bool:
        """Whether the fit has a peak or a wave between two samples that they do not determine. O(K·n·p·m)."""
        if not (terms.order and len(self._around)):
            return False
        residual = self._data.residual(terms)
        is_identified = np.abs(residual).max() <= _IDENTIFIED * self._size
        if is_identified and terms.order <= _FEW_STATES * len(residual) * min(terms.D.shape):
            return False
        is_resonant, is_invented = self._resonances(terms)
        if is_invented.any():
            return True
        fitted, halfway = (terms.at(1j * at).reshape(len(at), -1) for at in (self._data.frequencies, self._halfway))
        excess = row_norms(halfway - self._interpolated(fitted)) - _OFF_THE_CUBIC * _with_neighbours(self._bends)
        return bool(np.any((excess * self._weights > self._harmless) & self._is_even & ~is_resonant))

    def least_damping(self, terms: Terms, half_width: float) -> LeastDamping:
        """So many steps of half-width, except at the sharp resonances of this fit that the data determine."""
        is_resonant, is_invented = self._resonances(terms)
        return LeastDamping(
            self._data.frequencies, np.where(is_resonant & ~is_invented, 0.0, half_width * self._widths)
        )

    def restrained(self, terms: Terms, half_width: float) -> FitData:
        """The data with that least damping, and with interpolated values halfway along the steps that it holds in.

        Such a value weighs as a sample does, or less if it may be further off than the fit.
        """
        least = self.least_damping(terms, half_width)
        chosen = self._is_even & (least.half_widths > 0)
        values = self._interpolated(self._entries)[chosen].reshape(-1, *terms.D.shape)
        doubts = _OFF_THE_CUBIC * self._bends * self._weights / max(self._data.error(terms), self._harmless)
        both = self._data.joined(FitData(self._halfway[chosen], values, (self._weights / np.hypot(1, doubts))[chosen]))
        rising = np.argsort(both.frequencies)
        return FitData(both.frequencies[rising], both.values[rising], both.weights[rising], both.may_grow, least)

    def _resonances(self, terms: Terms) -> tuple[Array, Array]:
        """Mark the steps at or beside a sharp resonance that the data determine, and those with an invented one.

        It is determined if the samples beyond the nearest two show it above their noise, and if the data themselves
        bend there as it does.
        """
        frequencies, poles = self._data.frequencies, terms.poles
        is_resonant, is_invented = np.zeros((2, len(self._widths)), bool)
        steps = np.clip(np.searchsorted(frequencies, poles.imag) - 1, 0, len(self._widths) - 1)
        is_inside = (poles.imag > frequencies[0]) & (poles.imag < frequencies[-1])
        sharp = np.flatnonzero(is_inside & (np.abs(poles.real) < _SHARP * self._widths[steps]))
        if not sharp.size:
            return is_resonant, is_invented
        poles, steps, residues = poles[sharp], steps[sharp], terms.residues[sharp]
        around, strengths, bends = self._around[steps], row_norms(residues), self._bends[steps]
        fractions = 1 / (1j * frequencies[around] - poles[:, None])

        at_third = strengths * np.sort(np.abs(fractions), axis=1)[:, 1]
        misfit = self._data.error(terms) * np.sqrt(self._entries.shape[1]) / self._weights[steps]
        is_above_noise = at_third > _ABOVE_NOISE * np.minimum(self._noise[around].mean(axis=1), _MOST_MISFITS * misfit)
        of_sharp = (_BEND @ (1 / (1j * frequencies[around, None] - poles))) @ residues
        is_shown = bends > _SHOWN * strengths * np.abs(fractions @ _BEND)
        is_shown &= row_norms(_BEND @ self._entries[around] - of_sharp) < _EXPLAINED * bends
        is_exact = misfit < _EXACT * np.minimum(at_third, row_norms(self._entries[steps]))
        is_determined = is_above_noise & (is_shown | is_exact)

        unseen = strengths * (1 / np.abs(poles.real) - np.abs(fractions).max(axis=1))
        is_resonant[steps[is_determined]] = True
        is_invented[steps[~is_determined & (unseen * self._weights[steps] > self._harmless)]] = True
        return _with_neighbours(is_resonant), is_invented

    def _interpolated(self, entries: Array) -> Array:
        return np.asarray(np.einsum("kj,kje->ke", self._cubics, entries[self._around]))

    @cached_property
    def _bends(self) -> Array:
        return row_norms(_BEND @ self._entries[self._around])

    @cached_property
    def _noise(self) -> Array:
        """The rms of the norm of the noise in each sample."""
        return np.asarray(noise_at_samples(self._data.values) * np.sqrt(self._entries.shape[1]))


def _with_neighbours(values: Array) -> Array:
    """The largest of each value and its two neighbours."""
    padded = np.pad(values, 1, mode="edge")
    return np.asarray(np.max([padded[:-2], values, padded[2:]], axis=0))
