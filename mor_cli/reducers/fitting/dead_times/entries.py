"""One entry of a record, in frequency or in time, as the search for its dead time needs it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache

import numpy as np

from mor_cli.linalg.arrays import Array, noise_rms, rms, typical_noise
from mor_cli.models.systems import MeasuredResponse, Response
from mor_cli.models.time_response import IMPULSE
from mor_cli.reducers.fitting.in_time.fitter import TimeFitter
from mor_cli.reducers.fitting.in_time.noise import Noise
from mor_cli.reducers.fitting.in_time.samples import TimeData
from mor_cli.response.peaks import Interval
from mor_cli.response.rational.fit_data import FitData
from mor_cli.response.rational.vector_fitting import CommonPoles, grown
from mor_cli.tolerances import DEFAULT_ACCURACY

# A search takes about so many samples of an entry, and needs at least so many.
_MOST_SAMPLES, _FEWEST_SAMPLES = 1000, 20
# A value stands clear of the noise at so many times its rms. An exact curve has moved at this share of its peak.
_CLEAR, _MOVED = 5.0, 1e-6
# A residual is noise if this share of it is rough.
_ROUGH_SHARE = 0.7
# A lag of fewer radians than this, where the entry fades, is within the error of the rough estimate.
_LEAST_LAG = 0.3
# That estimate takes so many frequencies, and tries so many delays.
_ROUGH_SAMPLES, _ROUGH_DELAYS = 300, 2000


class Entry(ABC):
    """`values` are real numbers with a peak near 1. Delays and poles are in the record's own unit of time."""

    values: Array
    is_moving: bool
    # The slowest and the fastest pole that the samples can show.
    speeds: tuple[float, float]

    @abstractmethod
    def columns(self, poles: Array, delay: float, shapes: Array, has_feedthrough: bool) -> Array:
        """What the delayed sums `shapes` of the fractions 1/(s − pole) contribute to the values, and any constants."""

    @abstractmethod
    def rough_delay(self) -> float:
        """An estimate that takes no fit, and errs on the long side. It is 0 if there is no sign of a delay."""

    @abstractmethod
    def other_delays(self, rough: float) -> list[float]:
        """Further ones to start from."""

    @abstractmethod
    def poles_behind(self, delay: float) -> Callable[[int], Array]:
        """From a number of poles to those of an ordinary fit, once this delay has been taken out."""

    def span_of_a_jump(self, delay: float, excess: int) -> Interval | None:
        """If the response starts with a jump, the samples around it. Nothing tells where between them it lies."""
        return None

    def is_explained_by(self, residual: Array) -> bool:
        """Whether a fit leaves only noise, or nothing that matters."""
        return bool(rms(residual) <= DEFAULT_ACCURACY / 10 or _ROUGH_SHARE * rms(residual) <= noise_rms(residual))


class InFrequency(Entry):
    def __init__(self, frequencies: Array, values: Array) -> None:
        step = 1 + len(values) // _MOST_SAMPLES
        self.frequencies, self.response = frequencies[::step], values[::step] / (np.abs(values).max(initial=0.0) or 1.0)
        self.values = np.append(self.response.real, self.response.imag)
        self.is_moving = len(values) >= _FEWEST_SAMPLES and bool(self._is_clear.sum() >= _FEWEST_SAMPLES / 2)
        if self.is_moving:
            self.speeds = self.frequencies[self.frequencies > 0][0] / 1e4, 100 * self.frequencies[-1]

    @property
    def _is_clear(self) -> Array:
        """Where the gain stands clear of its noise, which is taken from the weaker half of the samples."""
        gains = np.abs(self.response)
        bends = np.abs(np.diff(gains, 2))[gains[1:-1] <= np.median(gains)]
        return np.asarray((gains > max(_CLEAR * np.median(bends), _MOVED)) & (self.frequencies > 0))

    def columns(self, poles: Array, delay: float, shapes: Array, has_feedthrough: bool) -> Array:
        points = 1j * self.frequencies[:, None]
        columns = 1 / (points - poles) @ shapes
        columns = (np.hstack([columns, np.ones(points.shape)]) if has_feedthrough else columns) * np.exp(
            -delay * points
        )
        return np.vstack([columns.real, columns.imag])

    def rough_delay(self) -> float:
        """The delay that best explains the phase beyond Bode's minimum phase, which follows from the gain alone.

        For the log gain g(u) over u = log ω, that is φ(u) = (1/π)·∫ g'(v)·log coth(|u − v|/2) dv. The slopes at the two
        ends are taken to go on.
        """
        clear = np.flatnonzero(self._is_clear)
        clear = clear[np.unique(np.linspace(0, len(clear) - 1, _ROUGH_SAMPLES).round().astype(int))]
        frequencies, response = self.frequencies[clear], self.response[clear]
        logs, gains = np.log(frequencies), np.log(np.abs(response))
        width = min(np.log(2), np.ptp(logs) / 4)
        ends = [
            np.polyfit(logs[near], gains[near], 1)[0]
            for near in (
                np.argsort(np.abs(logs - end))[: max(4, np.count_nonzero(np.abs(logs - end) <= width))]
                for end in logs[[0, -1]]
            )
        ]
        edges = np.linspace(logs[0] - 8, logs[-1] + 8, 1500)
        extended = (
            np.interp(edges, logs, gains)
            + ends[0] * np.minimum(edges - logs[0], 0)
            + ends[1] * np.maximum(edges - logs[-1], 0)
        )
        middles, step = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
        kernel = -np.log(
            np.tanh(np.maximum(np.abs(np.arange(1 - len(middles), len(middles))), 1 / (2 * np.e)) * step / 2)
        )
        least = np.interp(logs, middles, np.convolve(np.diff(extended), kernel, "valid") / np.pi)
        excess = np.unwrap(np.angle(response) - least)
        # Samples that are far apart lose turns, so a first estimate from their lower half bounds the search.
        lower = len(excess) // 2
        longest = 2 * max(
            (excess[0] - excess[k]) / (frequencies[k] - frequencies[0]) for k in (lower, (3 * lower) // 2, -1)
        )
        if longest * frequencies[-1] <= _LEAST_LAG:
            return 0.0
        delays = np.linspace(0, longest, min(_ROUGH_DELAYS, 40 + int(8 * longest * frequencies[-1])))
        weights = np.gradient(frequencies) * np.exp(1j * excess)
        delay = delays[np.abs(np.exp(1j * np.outer(delays, frequencies)) @ weights).argmax()]
        return float(delay) if delay * frequencies[-1] > _LEAST_LAG else 0.0

    def other_delays(self, rough: float) -> list[float]:
        """Each zero in the right half-plane adds up to half a turn, which the rough estimate takes for delay."""
        top = self.frequencies[self._is_clear][-1]
        return [max(rough - radians / top, 0.0) for radians in (-np.pi / 2, np.pi / 2, np.pi)] + [rough / 2]

    def poles_behind(self, delay: float) -> Callable[[int], Array]:
        top = self.frequencies[-1]
        values = self.response * np.exp(1j * delay * self.frequencies)
        data = FitData(self.frequencies / top, values[:, None, None], np.ones(len(values)))
        return lambda count: top * grown(CommonPoles(data, np.zeros(0)), count, values[:, None]).terms.poles


class InTime(Entry):
    """The first of its columns is the level at which it rests."""

    def __init__(self, times: Array, values: Array, is_impulse: bool) -> None:
        self.is_impulse = is_impulse
        self.level, self.size = values[0], np.abs(values - values[0]).max() or 1.0
        self.times, self.values = times, (values - self.level) / self.size
        self._noise = float(typical_noise(self.values))
        moved = np.abs(self.values - np.median(self.values[:3]))
        self._risen = int(np.argmax(moved > max(_CLEAR * self._noise, 0.1)))
        self.is_moving = len(times) >= _FEWEST_SAMPLES and np.ptp(self.values) > 2 * _CLEAR * self._noise
        self._onset = times[np.flatnonzero(moved[: self._risen + 1] <= max(2 * self._noise, _MOVED)).max(initial=0)]
        self.speeds = 1e-4 / times[-1], 20 / np.diff(np.unique(times)).min()
        if len(times) > _MOST_SAMPLES:
            near = np.arange(len(times))[
                np.abs(np.arange(len(times)) - np.searchsorted(times, self._onset)) < _MOST_SAMPLES // 4
            ]
            chosen = np.union1d(near, np.arange(0, len(times), 2 * len(times) // _MOST_SAMPLES))
            self.times, self.values = times[chosen], self.values[chosen]

    def columns(self, poles: Array, delay: float, shapes: Array, has_feedthrough: bool) -> Array:
        return self.columns_at(self.times - delay, poles, shapes, has_feedthrough)

    def columns_at(self, elapsed: Array, poles: Array, shapes: Array, has_feedthrough: bool) -> Array:
        has_begun = elapsed[:, None] > 0
        exponents = np.maximum(elapsed, 0)[:, None] * (poles if poles.imag.any() else poles.real)
        functions = np.exp(exponents) * has_begun if self.is_impulse else np.expm1(exponents) / poles
        constants = (
            [np.ones(has_begun.shape), has_begun]
            if has_feedthrough and not self.is_impulse
            else [np.ones(has_begun.shape)]
        )
        return np.hstack([*constants, (functions @ shapes).real])

    def rough_delay(self) -> float:
        """The last time at which it is still at rest."""
        return max(float(self._onset), 0.0)

    def span_of_a_jump(self, delay: float, excess: int) -> Interval | None:
        after = int(np.searchsorted(self.times, delay, "right"))
        has_jump = excess == self.is_impulse and 0 < after < len(self.times)
        return (self.times[after - 1], self.times[after]) if has_jump else None

    def other_delays(self, rough: float) -> list[float]:
        step = self.times[np.searchsorted(self.times, rough, "right").clip(max=len(self.times) - 1)] - rough
        return [rough + step / 2, max(rough - step / 2, 0.0), 0.8 * rough, rough / 2]

    def poles_behind(self, delay: float) -> Callable[[int], Array]:
        is_later = self.times > delay
        span = self.times[-1] - delay
        values = (self.values[is_later] - np.median(self.values[: max(1, np.count_nonzero(~is_later))]))[:, None, None]
        data = TimeData((self.times[is_later] - delay) / span, values, np.ones(len(values)), self.is_impulse, 1.0)
        fitter = cache(lambda: TimeFitter(data, Noise.of(values, values, data.weights), lambda activity: None))
        return lambda count: fitter().fit(min(count, fitter().most_states)).poles / span


def entries_of(record: Response, band: Interval | None, horizon: float | None) -> list[Entry]:
    """Row by row, within the band or the horizon."""
    curves = record.values.reshape(len(record.values), -1).T
    if isinstance(record, MeasuredResponse):
        low, high = band or (0, np.inf)
        is_used = (low <= record.frequencies) & (record.frequencies <= high)
        return [InFrequency(record.frequencies[is_used], curve[is_used]) for curve in curves]
    is_used = record.times <= (horizon or np.inf)
    return [InTime(record.times[is_used], curve[is_used], record.kind == IMPULSE) for curve in curves]
