"""Which of several readings of a measured response is that of a causal, stable system.

The magnitude and the phase of such a system determine each other, up to all-pass factors. Decibels that are taken for
a ratio, radians for degrees, or a phase with the wrong sign break that tie, so a few stable poles no longer fit.
"""

from collections.abc import Callable, Iterator, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array, noise_rms, rms
from mor_cli.response.rational.fit_data import FitData
from mor_cli.response.rational.vector_fitting import CommonPoles, grown, mixtures_of
from mor_cli.tolerances import CLEARLY_WORSE_FIT, DEFAULT_ACCURACY

# The numbers of poles that are tried. Far more would fit anything within a band.
_POLE_COUNTS = (1, 2, 4, 8, 16, 32)
# So many samples show the shape of a response, and each pole needs at least so many.
_MOST_SAMPLES, _SAMPLES_A_POLE = 300, 3
# A column that is matched to this share of its size is matched: instruments print about as many digits.
_MATCHED = 3e-4
# Poles beyond those that come within this factor of the least misfit only fit noise.
_NEARLY_LEAST = 1.5
# A fit is evidence only if it misses the phase by less than this share of it, or of a radian.
_FOLLOWS_PHASE = 0.3
# So many entries of a matrix show its conventions.
TELLING_ENTRIES = 4
# Weights follow the magnitude down to this share of its peak. Below that, it is likely to be noise.
_FAINT = 1e-3
# Stable poles do not fit if they leave this many times the error of free ones, and this share of the data. Drift
# and the leads of an impedance analyser leave less.
_FAR_WORSE, _SERVES = 4.0, 0.02
# A grid of poles reaches so many decades beyond the data, in steps of so many.
_BEYOND, _GRID_STEP = 1.5, 0.5
# A fit to this share of the data is exact, and then shows poles up to this factor beyond their band.
_EXACT, _NEAR = 1e-6, 10.0
# So does a fit that leaves noise, of which nearly all is rough.
_ROUGH_SHARE = 0.8
# A locus clearly turns one way if it encloses this share of the square of its extent.
_CLEAR_TURN = 0.1


class Stability(Enum):
    """What data show of their system. It is open if they are either an unstable one's or the conjugate of a stable."""

    STABLE = auto()
    UNSTABLE = auto()
    OPEN = auto()


class InterpretedValues(NamedTuple):
    """`values` are indexed [frequency, entry]. `printed` turns such values back into the numbers of the file's
    magnitudes, and `phase_units` are the radians in a unit of each entry's phase.
    """

    values: Array
    printed: Callable[[Array], Array] = np.abs
    phase_units: Array | float = 1.0


def relative_misfits(frequencies: Array, readings: Sequence[InterpretedValues]) -> Array:
    """How many times worse than the best each one is fitted; all 1 if none is fitted. The frequencies rise.

    Each reading gets stable vector fits with more and more poles. They are compared at twice the fewest poles with
    which any of them is nearly at its best. The misfit is measured in the file's own numbers, so that a reading gains
    nothing by shrinking the noise. Long data are thinned, so the cost does not depend on their length.
    """
    chosen = np.unique(np.linspace(0, len(frequencies) - 1, _MOST_SAMPLES).round().astype(int))
    counts = [count for count in _POLE_COUNTS if _SAMPLES_A_POLE * count <= len(chosen)]
    if not counts or not all(reading.values[chosen].any() for reading in readings):
        return np.ones(len(readings))
    thinned = [reading._replace(values=reading.values[chosen]) for reading in readings]
    fits = np.array([list(_misfits(frequencies[chosen], reading, counts)) for reading in thinned])
    misfits, follows_phase = fits[:, :, 0], fits[:, :, 1].astype(bool)
    if not follows_phase.any():
        return np.ones(len(readings))
    best = np.where(follows_phase, misfits, np.inf).min(axis=0)
    compared = int(np.argmax(best <= _NEARLY_LEAST * best.min())) + 2
    return np.asarray(misfits[:, :compared].min(axis=1) / best[:compared].min())


def is_anticausal(frequencies: Array, values: Array) -> bool:
    """Whether stable poles fit the conjugate of a response clearly better than the response.

    They never do if its locus clearly turns clockwise, as a delay's does, whatever ripple lies on it.
    """
    entries = values.reshape(len(values), -1)
    entries = entries[:, np.argsort(np.abs(entries).mean(axis=0))[-TELLING_ENTRIES:]]
    centred = entries - entries.mean(axis=0)
    area = (np.roll(centred, 1, axis=0).conj() * centred).imag.sum() / 2
    if area < -_CLEAR_TURN * np.sum((2 * np.abs(centred).max(axis=0)) ** 2):
        return False
    return bool(
        relative_misfits(frequencies, [InterpretedValues(entries), InterpretedValues(entries.conj())])[0]
        > CLEARLY_WORSE_FIT
    )


def stability_of(data: FitData) -> Stability:
    """Whether the data need an unstable pole: a few free poles fit them far better than many more stable ones.

    Where stable poles fit their conjugate as well, they may instead follow the convention exp(−iωt). Long data are
    thinned, and only the strongest entries count.
    """
    chosen = np.unique(np.linspace(0, len(data.frequencies) - 1, _MOST_SAMPLES).round().astype(int))
    entries = data.values[chosen].reshape(len(chosen), -1)
    entries = entries[:, np.argsort(np.abs(entries).mean(axis=0))[-TELLING_ENTRIES:]]
    counts = [count for count in _POLE_COUNTS[:-1] if _SAMPLES_A_POLE * count <= len(chosen)]
    if not (counts and entries.any()):
        return Stability.STABLE
    entries, weights = _evened(entries)
    thinned = FitData(data.frequencies[chosen], entries[:, :, None], weights)
    matched = _MATCHED * rms(thinned.weighted)

    def fits(data: FitData, counts: Sequence[int]) -> list[CommonPoles]:
        found, mixtures = [CommonPoles(data, np.zeros(0, complex))], mixtures_of(data)
        for count in counts:
            if found[-1].error > matched:
                found.append(grown(found[-1], count, mixtures))
        return found

    free = fits(thinned._replace(may_grow=True), counts)
    least = max(matched, min(fit.error for fit in free))
    best = next(fit for fit in free if fit.error <= _NEARLY_LEAST * least)
    if not np.any(best.poles.real > 0):
        return Stability.STABLE

    # Many stable poles can imitate one near an end of the band. It is there if a few leave nothing but noise.
    is_near = (best.poles.real > thinned.lowest / _NEAR) & (np.abs(best.poles) < _NEAR * thinned.frequencies[-1])
    is_exact = best.error <= _EXACT * rms(thinned.weighted)
    is_explained = is_near.any() and (is_exact or _ROUGH_SHARE * best.error <= noise_rms(best.residual))

    def is_fitted(data: FitData) -> bool:
        stable = fits(data, [count for count in _POLE_COUNTS if count <= 2 * best.count])
        if is_explained:
            stable.append(CommonPoles(data, data.stable(best.poles)))
            allowed = max(CLEARLY_WORSE_FIT * best.error, DEFAULT_ACCURACY * rms(data.weighted))
            return min(fit.error for fit in stable) <= (matched if is_exact else allowed)
        # Mirroring leaves poles in poor places. A grid of real ones makes up for that, and for a free mass's 1/s².
        decades = np.arange(np.log10(data.lowest) - _BEYOND, np.log10(data.frequencies[-1]) + _BEYOND, _GRID_STEP)
        grid = -(10**decades) if _SAMPLES_A_POLE * len(decades) <= 2 * len(chosen) else np.zeros(0)
        error = CommonPoles(data, np.append(min(stable, key=lambda fit: fit.error).poles, grid)).error
        return error <= max(_FAR_WORSE * best.error, _SERVES * rms(data.weighted))

    if is_fitted(thinned):
        return Stability.STABLE
    return Stability.OPEN if is_fitted(thinned._replace(values=thinned.values.conj())) else Stability.UNSTABLE


def _evened(entries: Array) -> tuple[Array, Array]:
    """Each entry over its peak, and weights between those for absolute and for relative noise."""
    peaks = np.abs(entries).max(axis=0)
    evened = entries / np.where(peaks > 0, peaks, 1.0)
    return evened, 1 / np.sqrt(np.maximum(np.abs(evened).max(axis=1), _FAINT))


def _misfits(frequencies: Array, reading: InterpretedValues, counts: Sequence[int]) -> Iterator[tuple[float, bool]]:
    """For each count of poles: the geometric mean of the errors of both columns, and whether the phase is followed."""
    values = reading.values
    peaks = np.abs(values).max(axis=0)
    evened, weights = _evened(values)
    data = FitData(frequencies / frequencies[-1], evened[:, :, None], weights)
    fit, mixtures = CommonPoles(data, np.zeros(0, complex)), mixtures_of(data)
    for count in counts:
        fit = grown(fit, count, mixtures)
        fitted = values - peaks * fit.residual[:, :, 0] / weights[:, None]
        magnitude = _error(reading.printed(fitted) - reading.printed(values), reading.printed(values))
        turns, phases = np.angle(fitted * values.conj()), np.angle(values)
        phase = _error(turns / reading.phase_units, phases / reading.phase_units)
        follows_phase = np.median(np.abs(turns)) <= _FOLLOWS_PHASE * min(np.abs(phases).mean(), 1)
        yield float(np.sqrt(magnitude * phase)), bool(follows_phase)


def _error(gaps: Array, column: Array) -> float:
    """The mean gap in a column of the file, but no less than its printed digits leave."""
    return max(float(np.abs(gaps).mean()), _MATCHED * float(np.abs(column).mean()), np.finfo(float).eps)
