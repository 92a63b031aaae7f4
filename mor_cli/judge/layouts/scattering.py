"""The peak change of the scattering matrix between two networks with the same terminals. No dense matrix is formed."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from mor_cli.judge.layouts.conditions import Sweep
from mor_cli.linalg.arrays import Array
from mor_cli.models.network import GROUND, Network, sums
from mor_cli.response.loaded_network import LoadedNetwork, Loading, Scattering
from mor_cli.tolerances import TINY

# Lanczos steps. The first number tells the frequencies that may hold the peak. After the second, a singular value that
# stands 2 % above 10⁵ others has emerged from a random start.
_SCREENING_STEPS, _LEAST_STEPS, _MOST_STEPS = 3, 16, 120
# A norm has settled when four steps raise it by less than this fraction.
_SETTLED = 1e-3
# A frequency may hold the peak if screening finds this fraction of the best screened value there.
_CONTENDER = 0.6
# The poles are real, so a peak is broad: at two points a decade, it stands at most 18 % above the nearest.
_PER_DECADE = 2
# The factors of so many frequencies are kept in memory after screening.
_KEPT_FACTORS = 3
# The steps of the search between those points, in decades.
_REFINEMENTS = (1 / 4, 1 / 8)
# In these steps, an error of interest grows 500 times more than all those below the second number times it.
_POWER_STEPS, _DAMPED = 10, 0.8


class Peak(NamedTuple):
    """The largest singular value of the change, and where it is."""

    value: float
    loading: Loading
    frequency: float


class Change(NamedTuple):
    """E = S − S_r at one frequency. It is complex symmetric, so that Eᴴx is the conjugate of E x̄."""

    full: Scattering
    reduced: Scattering

    def times(self, waves: Array) -> Array:
        return (self.full.answer(waves[:, None]) - self.reduced.answer(waves[:, None]))[:, 0]


def random_waves(shape: tuple[int, ...], is_real: bool, random: np.random.Generator) -> Array:
    """Each entry has size 1, and a random sign or phase."""
    return random.choice([-1.0, 1.0], shape) if is_real else np.exp(2j * np.pi * random.random(shape))


class _Norm:
    """‖E‖₂ from below, by the Lanczos method on EᴴE with full reorthogonalization. A step takes four sparse solves."""

    def __init__(self, full: LoadedNetwork, reduced: LoadedNetwork, at: tuple[Loading, float, float]) -> None:
        self._networks, self._at = (full, reduced), at
        start = np.random.default_rng(0).standard_normal(len(full.network.terminals))
        self._basis = [start / np.linalg.norm(start)]
        self._diagonal: list[float] = []
        self._beside: list[float] = []
        self._values: list[float] = []
        self._change: Change | None = None

    def after(self, steps: int, until_settled: bool = False) -> Peak:
        while not self._is_exact and (len(self._values) < steps or (until_settled and not self._has_settled)):
            self._change = self._change or Change(*(network.at(*self._at) for network in self._networks))
            self._step(self._change)
        return Peak(self._values[-1], *self._at[:2])

    def release(self) -> None:
        """Give up the factors. A later step makes them anew."""
        self._change = None

    @property
    def _is_exact(self) -> bool:
        return len(self._basis) == len(self._values)

    @property
    def _has_settled(self) -> bool:
        """A change below the tolerance of the solutions is noise, which need not settle."""
        rise = self._values[-1] - self._values[-5]
        return rise <= _SETTLED * max(self._values[-1], self._at[2]) or len(self._values) >= _MOST_STEPS

    def _step(self, change: Change) -> None:
        image = change.times(change.times(self._basis[-1]).conj()).conj()
        self._diagonal.append(float(np.vdot(self._basis[-1], image).real))
        squares = eigvalsh_tridiagonal(self._diagonal, self._beside)
        self._values.append(math.sqrt(max(squares[-1], 0.0)))
        basis = np.array(self._basis)
        for _ in range(2):
            image = image - (basis @ image.conj()).conj() @ basis
        if (length := float(np.linalg.norm(image))) > 1e-12 * abs(squares[-1]) and len(basis) < len(image):
            self._beside.append(length)
            self._basis.append(image / length)


def peak_change(full: LoadedNetwork, reduced: LoadedNetwork, sweep: Sweep, tolerance: float) -> Peak:
    """The peak of ‖S − S_r‖₂ over the sweep's band. `tolerance` is that of the solutions."""
    slowest = max(each.slowest_time(sweep.loading) for each in (full, reduced)) if sweep.band[1] else 0.0

    def norm_at(frequency: float) -> _Norm:
        return _Norm(full, reduced, (sweep.loading, frequency, tolerance))

    def settled(norm: _Norm) -> Peak:
        peak = norm.after(_LEAST_STEPS, until_settled=True)
        norm.release()
        return peak

    norms = list(map(norm_at, sweep.frequencies(slowest, _PER_DECADE)))
    screened = []
    for norm in norms:
        screened.append(norm.after(_SCREENING_STEPS).value)
        if len(screened) > _KEPT_FACTORS:
            norm.release()
    peaks = [settled(norm) for norm, value in zip(norms, screened) if value >= _CONTENDER * max(screened)]
    best = max(peaks, key=lambda peak: peak.value)
    for decades in _REFINEMENTS if len(norms) > 2 else ():
        beside = [best.frequency * 10 ** (sign * decades) for sign in (-1, 1)]
        peaks = [settled(norm_at(frequency)) for frequency in beside if sweep.band[0] < frequency < sweep.band[1]]
        best = max([best, *peaks], key=lambda peak: peak.value)
    return best


class ByNet:
    """Estimates the error of each net, by a power method on E that keeps the size of each net's waves.

    If no net's waves grow by more than a factor, ‖E‖₂ does not exceed it either (Collatz and Wielandt). That bound is
    tightest if a net's size is the root of its number of neighbours.
    """

    def __init__(self, network: Network) -> None:
        self.count, self._nets = network.nets.max() + 1, network.nets[network.terminals]
        pairs = network.capacitors.renumbered(network.nets).merged()
        self.neighbours = pairs.where(pairs.a != GROUND)
        self._sizes = np.sqrt(1 + self.neighbours.degrees(self.count))

    def errors(self, change: Change, of_interest: float) -> Array:
        """The steps are those of a Chebyshev polynomial, which favours the errors from about `of_interest` up."""
        waves = random_waves(self._nets.shape, change.full.is_real, np.random.default_rng(1))
        earlier = earlier_image = np.zeros_like(waves)
        for step in range(_POWER_STEPS):
            factors = 1 / (self._size(waves, earlier) + TINY)[self._nets]
            waves, earlier, earlier_image = factors * waves, factors * earlier, factors * earlier_image
            image = change.times(waves).conj()
            growth = self._size(image, earlier_image)
            following = (2 if step else 1) / (_DAMPED * of_interest) * image - earlier
            waves, earlier, earlier_image = following, waves, image
        return growth

    def _size(self, first: Array, second: Array) -> Array:
        """Of two steps together, since either alone may vanish."""
        return np.sqrt(sums(self._nets, abs(first) ** 2 + abs(second) ** 2, self.count)) / self._sizes
