"""The peaks of several functions of two responses at once: forecast over a sweep, and confirmed where they lie."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mor_cli.analysis.peaks import Band, Interval, band_sweep, climb, to_radians
from mor_cli.judge.claims import Basis, Claim, Domain, Errors, Figure
from mor_cli.judge.exclusion import within
from mor_cli.judge.frequencies import finite_poles
from mor_cli.judge.sweep import ErrorSweep
from mor_cli.linalg.arrays import EPS, Array
from mor_cli.models.port_conversion import converted_model
from mor_cli.models.ports import Ports
from mor_cli.tolerances import CONFIRMATION, UNDAMPED, VISIBLE_EXCESS
from mor_cli.transfers.base import LARGEST_STAND_IN, Transfer

# So many maxima of the sweep are climbed, among those within this share of their own function's top. Three zooms
# find a height to about 1e-4.
_CLIMBED, _CONTENDER, _ZOOMS = 16, 0.7, 3
# These tell a zero of the gain from a deep valley.
_DEEP_ZOOMS = 16


class Values(NamedTuple):
    """Two responses at some frequencies. In `difference` the poles that they share have cancelled."""

    full: Array
    reduced: Array
    difference: Array
    # The part of the full one that has a finite norm.
    proper: Array


# From the values at K frequencies to a table of K rows, with one column for each function.
Functions = Callable[[Values], Array]


class Survey:
    """The full model within a band and outside its `windows`. It is swept once for any number of reduced models.

    A load moves the resonances, so the sweep also visits those that the circuit has under each of `loads`.
    """

    def __init__(self, full: Any, band: Band, windows: Sequence[Interval], loads: Sequence[Ports]) -> None:
        self.full, self.band, self._windows, self._loads = full, band, windows, loads
        self._is_data = bool(full.samples[0].size)
        self._loaded_poles = [loaded_poles(full, load) for load in loads]
        self.grid = full.sweep(band) if self._is_data else self._sweep_of(full, self._loaded_poles)
        self.proper, self.whole = full.forecast(self.grid)

    @property
    def poles(self) -> Array:
        """Under all the loads."""
        return np.concatenate([np.zeros(0), *self._loaded_poles])

    def peaks(self, reduced: Transfer | None, functions: Functions) -> tuple[Array, Array]:
        """The height and the warped frequency of each function's peak, as the decompositions forecast them."""
        visited, tables = [], []

        def table(frequencies: Array, known: tuple[Array, Array] | None = None) -> Array:
            proper, whole = known or self.full.forecast(frequencies)
            own_proper, own_whole = reduced.forecast(frequencies) if reduced else (proper, whole)
            found = functions(Values(whole, own_whole, proper - own_proper, self.full.for_scale(frequencies, proper)))
            visited.append(frequencies)
            tables.append(np.where(within(np.abs(frequencies), self._windows)[:, None], 0.0, found))
            return tables[-1]

        table(self.grid, (self.proper, self.whole))
        if reduced and not self._is_data:
            table(self._sweep_of(reduced, [loaded_poles(reduced, load) for load in self._loads]))
        if not self._is_data:
            grid, first = np.unique(np.concatenate(visited), return_index=True)
            tops = np.maximum(np.vstack(tables).max(axis=0), 1e-300)
            shares = np.vstack(tables)[first] / tops
            padded = np.pad(shares, ((1, 1), (0, 0)))
            maxima = np.where((shares >= padded[:-2]) & (shares >= padded[2:]), shares, 0.0)
            places, columns = np.nonzero((maxima > _CONTENDER) & np.isfinite(grid)[:, None])
            chosen = np.argsort(-maxima[places, columns], kind="stable")[:_CLIMBED]
            # Each climb follows the functions that have a maximum there.
            followed = np.isin(np.arange(len(tops)), columns[chosen]) / tops
            envelope = (shares * tops * followed).max(axis=1)
            starts = np.unique(places[chosen])
            climb(lambda at: (table(at) * followed).max(axis=1), grid, envelope, starts, _ZOOMS, self.band)
        heights = np.vstack(tables)
        return heights.max(axis=0), np.concatenate(visited)[heights.argmax(axis=0)]

    def claims(self, reduced: Any, functions: Functions, errors: Errors, most_solves: int) -> list[Figure]:
        """Each peak, from the stored matrices where they were solved near it. The highest ones get a solve first."""
        heights, places = self.peaks(reduced, functions)
        dt, basis = self.full.model.dt, errors.hinf.basis if self._is_data else Basis.FORECAST
        bases = [basis] * len(heights)
        if errors.stored:
            wanted = places[np.argsort(-heights, kind="stable")[:most_solves]]
            frequencies, values, basis = self._stored(reduced, errors, wanted)
            stored = functions(values)
            for k in range(len(heights) if len(frequencies) else 0):
                if places[k] in frequencies or stored[:, k].max() >= (1 - VISIBLE_EXCESS) * heights[k]:
                    found, bases[k] = stored[:, k].max(), basis
                    if places[k] in frequencies or found > heights[k]:
                        heights[k], places[k] = found, frequencies[stored[:, k].argmax()]
        gaps = errors.hinf.domain
        domain = Domain(tuple(to_radians(np.array(self.band), dt)), gaps.excluded, gaps.rounding, self._is_data)
        return [
            Claim(float(height), basis, domain, float(to_radians(place, dt)))
            for height, place, basis in zip(heights, places, bases)
        ]

    def valleys(self, gain: Callable[[Array], Array]) -> tuple[Array, Array]:
        """The warped zero that would make each minimum of a gain of the full model, and the gain there.

        The sweep visits them from now on.
        """
        grid, gains = self.grid, gain(self.whole)
        padded = np.pad(gains, 1, constant_values=np.inf)
        minima = np.flatnonzero((gains <= padded[:-2]) & (gains < padded[2:]))
        inner = minima[(minima > 0) & (minima < len(grid) - 2)]
        if self._is_data or not inner.size:
            return np.zeros(0), gains[minima]
        places, heights = climb(
            lambda at: -gain(self.full.forecast(at)[1]), grid, -gains, inner, _DEEP_ZOOMS, self.band
        )
        widths = np.abs(grid[inner + 1] - places) * -heights / np.maximum(gains[inner + 1], 1e-300)
        self.grid = np.unique(np.concatenate([grid, places, places + widths]))
        self.grid = self.grid[self.band.contains(self.grid)]
        self.proper, self.whole = self.full.forecast(self.grid)
        return 1j * places - widths, np.append(gains[np.setdiff1d(minima, inner)], -heights)

    def is_destabilized(self, reduced: Transfer, load: Ports) -> bool:
        """Whether the reduced model has more growing poles under this load than the full one is known to have."""
        own = self._loaded_poles[self._loads.index(load)]
        return bool(own.size) and _growing(loaded_poles(reduced, load)) > _growing(own)

    def is_unstable(self, load: Ports) -> bool:
        """Whether the full model is shown to be, under this load. A truncated one shows nothing."""
        is_whole = not self.full.surrogate and max(self.full.stable_orders) <= LARGEST_STAND_IN
        return is_whole and _growing(self._loaded_poles[self._loads.index(load)]) > 0

    def _sweep_of(self, transfer: Transfer, loaded: list[Array]) -> Array:
        sweeps = [band_sweep(poles, self.band, transfer.model.is_real) for poles in loaded if poles.size]
        grid = np.unique(np.concatenate([transfer.sweep(self.band), *sweeps]))
        return grid[~within(np.abs(grid), self._windows)]

    def _stored(self, reduced: Any, errors: Errors, wanted: Array) -> tuple[Array, Values, Basis]:
        """What the plain error has solved for already, and these frequencies besides."""
        assert errors.stored is not None
        frequencies, full, own, basis = errors.stored
        wanted = np.setdiff1d(wanted, frequencies)
        wanted = wanted[~within(np.abs(to_radians(wanted, self.full.model.dt)), errors.hinf.domain.gaps)]
        if self.full.kept_order:
            wanted = wanted[np.isfinite(self.full.forecast(wanted)[1]).all(axis=(1, 2))]
        if wanted.size:
            sweep = ErrorSweep(self.full.response, reduced.response, CONFIRMATION * errors.hinf.value)
            sweep.add(wanted)
            frequencies = np.append(frequencies, sweep.frequencies[sweep.accurate])
            full, own = (np.vstack([old, new[sweep.accurate]]) for old, new in zip((full, own), sweep.values))
        inside = self.band.contains(frequencies)
        return frequencies[inside], Values(full[inside], own[inside], (full - own)[inside], full[inside]), basis


def loaded_poles(transfer: Transfer, load: Ports) -> Array:
    """Warped; none if the model is too large for that. O(n³)."""
    if not (transfer.stand_in and transfer.stand_in.order):
        return np.zeros(0, complex)
    return finite_poles(converted_model(transfer.stand_in, load))


def _growing(poles: Array) -> int:
    """A pole far beyond the others is one at infinity, whose sign is rounding."""
    speeds = np.abs(poles)
    typical = np.median(speeds) if speeds.size else 0.0
    rounding = UNDAMPED * speeds + np.sqrt(EPS) * typical + 1e3 * EPS * speeds.max(initial=0.0)
    return int(np.count_nonzero((poles.real > rounding) & (speeds < typical / np.sqrt(EPS))))
