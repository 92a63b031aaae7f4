"""What the outputs of a record were before its step, and whether they jump when it comes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array, noise_rms, rms
from mor_cli.models.time_response import IMPULSE, THERMAL, TimeResponse
from mor_cli.reducers.fitting.in_time.fitter import TimeFitter
from mor_cli.reducers.fitting.in_time.noise import Noise, samples_for_one
from mor_cli.reducers.fitting.in_time.samples import TimeData
from mor_cli.reducers.fitting.in_time.transfer import Record
from mor_cli.response.rational.terms import Terms
from mor_cli.runtime.errors import InputError
from mor_cli.tolerances import FAR_OFFSET, SIGNIFICANT_DIFFERENCE, SLIGHT_OFFSET

# A fit that is this near to the data gives their start well enough, and so does one with so many states.
_NEAR, _MOST_STATES = 1e-5, 24
# A thermal impedance rises from nothing. One that starts above this share of its peak may have an offset.
_HIGHEST_START = 0.1
# A line through the first two samples after a smooth start, even one that rises as √t, misses the value at time 0 by
# less than so many times its own rise.
_SMOOTH = 3.0
# A pole within this share of the fastest that the samples allow would rather be faster still.
_AT_LIMIT = 0.9
# The terms of a fit can imitate a constant almost wholly. At least this much of it is taken to be left.
_LEAST_DISTINCT = 1e-3

Progress = Callable[[str], None]


class _Start(NamedTuple):
    """The constant of a close fit: where a step response starts from, or where an impulse response ends."""

    level: Array
    doubt: Array
    # Whether the fit has reached the noise, and whether the samples show its fastest term.
    is_noisy: bool
    is_resolved: bool
    rungs: list[Terms]


def without_offset(model: TimeResponse, horizon: float | None, progress: Progress) -> tuple[Record, list[Terms]]:
    """The record from time 0 without its offset, and the fits of each order that were made on the way.

    The offset is as stated, or as the samples up to time 0 show it, or else where a close fit starts from.
    """
    is_used = (model.times >= 0) & (model.times <= (horizon or np.inf))
    times, values, before = model.times[is_used], model.values[is_used], model.values[model.times < 0]
    is_later = times > 0
    stated = None if model.starts_at_rest else model.offset
    known, scatter = stated, 0.0
    if stated is None and len(before):
        known, scatter = before.mean(axis=0), SIGNIFICANT_DIFFERENCE * before.std(axis=0) / np.sqrt(len(before))

    def record(offset: Array, kept: Array | slice = slice(None), jumps: bool = False, note: str = "") -> Record:
        notes = (note,) if note else ()
        return Record(
            model=model, times=times[kept], values=values[kept] - offset, offset=offset, jumps=jumps, notes=notes
        )

    if model.kind == THERMAL:
        offset, note = (known, "") if known is not None else _thermal_offset(model, times, values, progress)
        return record(offset, is_later, note=note), []
    if model.kind == IMPULSE and known is not None:
        return record(known if stated is not None or np.any(np.abs(known) > scatter) else 0 * known), []
    has_start = times[0] == 0 and model.kind != IMPULSE
    if has_start and not model.are_temperatures.all():
        rest = values[0] if known is None else known
        if start := _start_after_a_jump(times, values, rest, progress):
            note = "the sample at time 0 is the last before a jump, which is the model's feedthrough"
            return record(rest, is_later, True, note), start.rungs
    # A simulation starts from exactly zero, or from the same temperatures whichever input is driven.
    starts_alike = model.inputs > 1 and np.all(values[0] == values[0, :, :1])
    is_exact = has_start and (starts_alike or not values[0].any())
    if is_exact and (known is None or np.array_equal(known, values[0])):
        return record(values[0]), []
    start = _fitted_start(times, values, model.kind == IMPULSE, progress)
    level = values[0] if has_start and not start.is_noisy else start.level
    if known is not None:
        differs = np.abs(level - known) > start.doubt + scatter
        # A fit that misses a dead time starts elsewhere too, so the first sample must have gone most of the way.
        first = values[is_later][0]
        jumps = bool(np.any(differs & (np.abs(first - known) > np.abs(level - known) / 2)))
        # Without a jump, a fit of the whole record gives the level better than a few noisy samples before it.
        fit_is_better = start.is_noisy and stated is None and not differs.any()
        return record(level if fit_is_better else known, jumps=jumps), start.rungs
    if np.all(np.abs(level) <= start.doubt):
        return record(0 * level), start.rungs
    return record(level, note=_why_an_offset(model, values, level, start.doubt)), start.rungs


def _thermal_offset(model: TimeResponse, times: Array, values: Array, progress: Progress) -> tuple[Array, str]:
    """The offset of a thermal curve, and a note that says why.

    An impedance has none, but a temperature, or a curve that was not zeroed, starts flat and high.
    """
    starts_low = np.all(np.abs(values[0]) <= _HIGHEST_START * np.abs(values).max())
    if starts_low and not model.starts_at_rest and not model.are_temperatures.any():
        return np.zeros(values.shape[1:]), ""
    start = _fitted_start(times, values, False, progress)
    level = values[0] if times[0] == 0 and not start.is_noisy else start.level
    if not model.starts_at_rest and np.all(np.abs(level) <= start.doubt):
        return 0 * level, ""
    return level, _why_an_offset(model, values, level, start.doubt)


def _why_an_offset(model: TimeResponse, values: Array, level: Array, doubt: Array) -> str:
    """The note that says why this level is an offset.

    Nothing was recorded before the step, so the level may as well be the model's own. That raises InputError.
    """
    sizes, movements = np.abs(level), np.abs(values - level).max(axis=0)
    shown = f"{level.item():.6g}" if level.size == 1 else f"up to {sizes.max():.6g}"
    if model.kind == IMPULSE:
        # An integrator's response rises from zero, and stays.
        if model.starts_at_rest or np.any((np.abs(values[0]) > sizes / FAR_OFFSET) & (sizes > doubt)):
            return f"the response ends at {shown}, which is its offset, since an impulse response dies away"
        if np.all((sizes <= doubt) | (sizes <= movements / FAR_OFFSET)):
            return f"the response ends at {shown}, which is its offset, since that is slight beside its peak"
        raise InputError(
            f"the response starts near zero and ends at {shown}, which may be an offset or the model's own, as an "
            "integrator's; say --read-as offset or --read-as no-offset"
        )
    is_slight = (sizes <= doubt) | (sizes <= SLIGHT_OFFSET * movements)
    is_far = sizes >= FAR_OFFSET * movements
    is_shared = model.inputs > 1 and np.all(np.abs(level - level.mean(axis=1, keepdims=True)) <= doubt)
    for is_evident, reason in (
        (model.starts_at_rest, "the outputs rested there"),
        (np.all(model.are_temperatures[:, None] | is_slight) and not is_slight.all(), "a temperature does not jump"),
        (is_shared, "it is the same whichever input is driven"),
        (is_slight.all(), "it is too slight to matter"),
        (np.all(is_far | is_slight | model.are_temperatures[:, None]), "it is far larger than the response"),
    ):
        if is_evident:
            return f"the level at time 0, {shown}, was removed as an offset, since {reason}"
    raise InputError(
        f"the response starts at {shown}, and no sample shows what it was before the step; say --read-as offset if it "
        "rested there, or --read-as no-offset if it jumped there from zero"
    )


def _start_after_a_jump(times: Array, values: Array, rest: Array, progress: Progress) -> _Start | None:
    """The level after a jump, if the sample at time 0 is still at rest and the later ones lead back elsewhere."""
    distinct, places = np.unique(times, return_index=True)
    first, second = values[places[1]], values[places[2]]
    rise = (second - first) * distinct[1] / (distinct[2] - distinct[1])
    least = np.maximum(
        SLIGHT_OFFSET * np.abs(values - rest).max(axis=0), 2 * SIGNIFICANT_DIFFERENCE * noise_rms(values[places[1] :])
    )
    if not np.any(np.abs(first - rise - values[0]) > np.maximum(_SMOOTH * np.abs(rise), least)):
        return None
    start = _fitted_start(times[places[1] :], values[places[1] :], False, progress)
    return start if start.is_resolved and np.any(np.abs(start.level - rest) > start.doubt) else None


def _fitted_start(times: Array, values: Array, is_impulse: bool, progress: Progress) -> _Start:
    """The constant of the lowest fit that is close to the record, or leaves only its noise."""
    base = values[-1 if is_impulse else 0]
    sizes = np.abs(values - base).max(axis=(0, 2))[:, None]
    sizes = np.where(sizes > 0, sizes, 1.0)
    data = TimeData(times / times[-1], (values - base) / sizes, np.ones(len(times)), is_impulse, constant=1.0)
    fitter = TimeFitter(data, Noise.of(values / sizes, data.values, data.weights), progress)
    for order in range(_MOST_STATES + 1):
        terms = fitter.fit(needed := fitter.needed_order(order))
        if needed < order or data.error(terms) <= _NEAR * rms(data.values):
            break
    doubt = SIGNIFICANT_DIFFERENCE * np.sqrt(np.mean(data.residual(terms) ** 2, axis=0)) * _leverage(terms, data)
    if fitter.floor is not None:
        doubt = doubt * np.sqrt(samples_for_one(data.residual(terms)))
    if times[0] > 0 and not is_impulse:
        # A diffusion rises as √t, so that a straight line back to time 0 finds half of its rise.
        doubt = doubt + 2 * np.abs(data.values[0] - terms.D)
    is_noisy = data.error(terms) > _NEAR * rms(data.values) and fitter.floor is not None
    is_resolved = bool(np.all(np.abs(terms.poles) < _AT_LIMIT * data.speeds[1]))
    return _Start(base + sizes * terms.D, sizes * doubt, is_noisy, is_resolved, fitter.rungs)


def _leverage(terms: Terms, data: TimeData) -> float:
    """The standard error of the constant for a noise of 1: one over the part of it that no term can imitate."""
    basis = np.linalg.qr(data.tangents(terms.poles))[0]
    return 1 / max(float(np.linalg.norm(1 - basis @ basis.sum(axis=0))), _LEAST_DISTINCT)
