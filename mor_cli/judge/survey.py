"""The peaks of several functions of two responses at once: forecast over a sweep, and confirmed where they lie."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mor_cli.judge import confirm
from mor_cli.judge.claims import Basis, Claim, Domain, Errors, Figure
from mor_cli.judge.confirm import Expected, Finding
from mor_cli.linalg.arrays import Array
from mor_cli.models.port_conversion import converted_model
from mor_cli.models.ports import Ports
from mor_cli.response.peaks import Band, Interval, band_sweep, climb, to_radians, within
from mor_cli.response.poles import Growth
from mor_cli.response.transfer import LARGEST_STAND_IN, Transfer, finite_poles
from mor_cli.tolerances import CONFIRMATION, INFINITE_POLE, NORM_ROUNDING, TINY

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
        self.full = full
        self.band = band
        self._windows = windows
        self._loads = loads
        self._is_data = bool(full.samples[0].size)
        self._loaded_poles = [loaded_poles(full, load) for load in loads]
        self.grid = full.sweep(band) if self._is_data else self._sweep_of(full, self._loaded_poles)
        self.proper, self.whole = full.forecast(self.grid)

    @property
    def poles(self) -> Array:
        """The full model's poles under all the loads."""
        return np.concatenate([np.zeros(0), *self._loaded_poles])

    def values_at(
        self, frequencies: Array, reduced: Transfer | None, known: tuple[Array, Array] | None = None
    ) -> Values:
        """The forecasts of both models. That of the full one may be `known` already."""
        proper, whole = known or self.full.forecast(frequencies)
        own_proper, own_whole = reduced.forecast(frequencies) if reduced else (proper, whole)
        return Values(whole, own_whole, proper - own_proper, self.full.for_scale(frequencies, proper))

    def peaks(self, reduced: Transfer | None, functions: Functions) -> tuple[Array, Array]:
        """The height and the warped frequency of each function's peak, as the decompositions forecast them."""
        visited, tables = [], []

        def table(frequencies: Array, known: tuple[Array, Array] | None = None) -> Array:
            found = functions(self.values_at(frequencies, reduced, known))
            visited.append(frequencies)
            tables.append(np.where(within(np.abs(frequencies), self._windows)[:, None], 0.0, found))
            return tables[-1]

        table(self.grid, (self.proper, self.whole))
        if not self._is_data:
            if reduced:
                table(self._sweep_of(reduced, [loaded_poles(reduced, load) for load in self._loads]))
            grid, first = np.unique(np.concatenate(visited), return_index=True)
            self._climb(table, grid, np.vstack(tables)[first])
        heights = np.vstack(tables)
        return heights.max(axis=0), np.concatenate(visited)[heights.argmax(axis=0)]

    def claims(self, reduced: Any, functions: Functions, errors: Errors, most_solves: int) -> list[Figure]:
        """The peak of each function, confirmed where the stored matrices can. `errors` are the plain ones.

        Their solves are used again, and the highest `most_solves` peaks get one more each. Data cost nothing to look
        up, so all their peaks do.
        """
        heights, places = self.peaks(reduced, functions)
        findings = [Finding(height, place, Basis.FORECAST) for height, place in zip(heights, places)]
        if errors.solves:
            highest_first = places[np.argsort(-heights, kind="stable")]
            solves = errors.solves.restricted(
                self.band.contains(errors.solves.places), CONFIRMATION * errors.hinf.value
            )
            solves.add(self._solvable(highest_first if self._is_data else highest_first[:most_solves], errors))
            findings = confirm.peaks(
                solves,
                list(map(Expected, heights, places)),
                lambda full, own, _: functions(Values(full, own, full - own, full)),
            )
        dt, plain = self.full.model.dt, errors.hinf.domain
        domain = Domain(tuple(to_radians(np.array(self.band), dt)), plain.excluded, plain.rounding, self._is_data)
        return [Claim(float(each.height), each.basis, domain, float(to_radians(each.place, dt))) for each in findings]

    def valleys(self, gain: Callable[[Array], Array]) -> tuple[Array, Array]:
        """The warped zero that would make each minimum of a gain of the full model, and the gain there.

        Near a zero at −w + iω₀, the gain is about c·|w + i(ω − ω₀)|. So w follows from the depth of the valley and the
        gain at a neighbouring point. The sweep visits the valleys from now on.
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
        widths = np.abs(grid[inner + 1] - places) * -heights / np.maximum(gains[inner + 1], TINY)
        self.grid = np.unique(np.concatenate([grid, places, places + widths]))
        self.grid = self.grid[self.band.contains(self.grid)]
        self.proper, self.whole = self.full.forecast(self.grid)
        return 1j * places - widths, np.append(gains[np.setdiff1d(minima, inner)], -heights)

    def is_destabilized(self, reduced: Transfer, load: Ports) -> bool:
        """Whether the reduced model has more growing poles under this load than the full one is known to have."""
        own = self._loaded_poles[self._loads.index(load)]
        if not own.size:
            return False
        count = self._growing_count(reduced, load, loaded_poles(reduced, load))
        return count > 0 and count > self._growing_count(self.full, load, own)

    def is_unstable(self, load: Ports) -> bool:
        """Whether the full model is shown to be unstable under this load. A truncated stand-in shows nothing."""
        is_whole = not self.full.surrogate and max(self.full.stable_orders) <= LARGEST_STAND_IN
        return is_whole and self._growing_count(self.full, load, self._loaded_poles[self._loads.index(load)]) > 0

    def _growing_count(self, transfer: Transfer, load: Ports, poles: Array) -> int:
        """How many of its `poles` under this load grow. One far beyond the others is at infinity, and has no sign."""
        if not np.any(poles.real > 0):
            return 0
        from mor_cli.response.spectrum import Spectrum

        assert transfer.stand_in is not None
        spectrum = Spectrum.around(converted_model(transfer.stand_in, load), poles)
        # A stand-in is a transformed copy, and carries the rounding of the full model's fastest pole.
        fastest = 1.0 if transfer.model.is_discrete else np.abs(self.full.poles).max(initial=0.0)
        grows = spectrum.growth(NORM_ROUNDING * fastest) == Growth.GROWS
        return int(np.count_nonzero(grows & (np.abs(spectrum.poles) < INFINITE_POLE * np.median(np.abs(poles)))))

    def _climb(self, table: Callable[[Array], Array], grid: Array, heights: Array) -> None:
        """Have the `table` evaluated up the highest maxima of its columns, each as a share of that column's top."""
        tops = np.maximum(heights.max(axis=0), TINY)
        shares = heights / tops
        padded = np.pad(shares, ((1, 1), (0, 0)))
        maxima = np.where((shares >= padded[:-2]) & (shares >= padded[2:]), shares, 0.0)
        places, columns = np.nonzero((maxima > _CONTENDER) & np.isfinite(grid)[:, None])
        chosen = np.argsort(-maxima[places, columns], kind="stable")[:_CLIMBED]
        # The climbs follow only the functions that have one of those maxima.
        scales = np.where(np.isin(np.arange(len(tops)), columns[chosen]), 1 / tops, 0.0)
        envelope = (heights * scales).max(axis=1)
        starts = np.unique(places[chosen])
        climb(lambda at: (table(at) * scales).max(axis=1), grid, envelope, starts, _ZOOMS, self.band)

    def _solvable(self, frequencies: Array, errors: Errors) -> Array:
        """Those that lie neither in a range that the plain error leaves out, nor on a kept pole."""
        radians = np.abs(to_radians(frequencies, self.full.model.dt))
        frequencies = frequencies[~within(radians, errors.hinf.domain.gaps)]
        if self.full.kept_order:
            return np.asarray(frequencies[np.isfinite(self.full.forecast(frequencies)[1]).all(axis=(1, 2))])
        return frequencies

    def _sweep_of(self, transfer: Transfer, loaded: list[Array]) -> Array:
        sweeps = [band_sweep(poles, self.band, transfer.model.is_real) for poles in loaded if poles.size]
        # Both the gain and the error rise towards a window, and so peak at its edges.
        edges = np.ravel(self._windows)
        grid = np.unique(np.concatenate([transfer.sweep(self.band), *sweeps, edges[self.band.contains(edges)]]))
        return grid[~within(np.abs(grid), self._windows)]


def loaded_poles(transfer: Transfer, load: Ports) -> Array:
    """The warped poles of a circuit with this load at its ports; none if it has no stand-in. O(n³)."""
    if not (transfer.stand_in and transfer.stand_in.order):
        return np.zeros(0, complex)
    return finite_poles(converted_model(transfer.stand_in, load))
