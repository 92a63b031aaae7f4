"""What the outputs of a record were before its step."""

from collections.abc import Callable

import numpy as np

from mor_cli.linalg.arrays import Array, rms
from mor_cli.models.terms import Terms
from mor_cli.models.time_response import IMPULSE, THERMAL, TimeResponse
from mor_cli.surrogates.fitting.in_time.fitter import TimeFitter
from mor_cli.surrogates.fitting.in_time.noise import Noise
from mor_cli.surrogates.fitting.in_time.samples import TimeData
from mor_cli.transfers.record import Record

# Two values differ if they are so many standard errors apart.
_SIGNIFICANT = 4.0
# A fit that is this near to the data gives their start well enough, and so does one with so many states.
_NEAR, _MOST_STATES = 1e-5, 24
# A thermal impedance rises from nothing. One that starts above this share of its end may be a temperature.
_HIGHEST_START = 0.2


def without_offset(
    model: TimeResponse, horizon: float | None, progress: Callable[[str], None]
) -> tuple[Record, list[Terms]]:
    """The offset is as stated, or as the samples up to time 0 show it, or else where a close fit starts from.

    Also the fits of each order that were made on the way.
    """
    rungs: list[Terms] = []
    is_used = (model.times >= 0) & (model.times <= (horizon or np.inf))
    is_used &= (model.times > 0) | (model.kind != THERMAL)
    times, values, before = model.times[is_used], model.values[is_used], model.values[model.times < 0]
    known = before.mean(axis=0) if model.offset is None and len(before) else model.offset
    has_start = times[0] == 0 and model.kind != IMPULSE

    def record(offset: Array, jumps: bool = False, *notes: str) -> tuple[Record, list[Terms]]:
        return Record(
            model=model, times=times, values=values - offset, offset=offset, jumps=jumps, warnings=notes
        ), rungs

    if model.is_self_impedance and known is None and abs(values[0].item()) > _HIGHEST_START * np.abs(values).max():
        notice = "the curve starts far from zero; if that is an offset, say --read-as step to remove it"
        return record(np.zeros((1, 1)), False, notice)
    if model.kind == THERMAL or (model.kind == IMPULSE and known is not None):
        return record(np.zeros(values.shape[1:]) if known is None else known)
    # A simulation starts from exactly zero, or from the same temperatures whichever input is driven.
    is_exact = has_start and (not values[0].any() or (model.inputs > 1 and np.all(values[0] == values[0, :, :1])))
    if is_exact and (known is None or np.array_equal(known, values[0])):
        return record(values[0])
    start, doubt, is_noisy, rungs = _fitted_start(times, values, model.kind == IMPULSE, progress)
    start = values[0] if has_start and not is_noisy else start
    if known is not None:
        scatter = _SIGNIFICANT * before.std(axis=0) / np.sqrt(len(before)) if model.offset is None else 0.0
        jumps = bool(np.any(np.abs(start - known) > doubt + scatter))
        return record(known if jumps or not is_noisy or model.offset is not None else start, jumps)
    if np.all(np.abs(start) <= doubt):
        return record(0 * start)
    shown = f"{start.item():.6g}" if start.size == 1 else f"up to {np.abs(start).max():.6g}"
    origin = "response ends at" if model.kind == IMPULSE else "fit starts from at time 0"
    origin = "response is at time 0" if has_start and not is_noisy else origin
    return record(
        start,
        False,
        f"what the {origin}, {shown}, was taken for an offset and removed; if the outputs were zero before "
        "the step, say --read-as no-offset",
    )


def _fitted_start(
    times: Array, values: Array, is_impulse: bool, progress: Callable[[str], None]
) -> tuple[Array, Array, bool, list[Terms]]:
    """The constant of a close fit, how far that may be off, whether the fit has reached the noise, and all fits."""
    base = values[-1 if is_impulse else 0]
    sizes = np.abs(values - base).max(axis=(0, 2))[:, None]
    sizes = np.where(sizes > 0, sizes, 1.0)
    data = TimeData(times / times[-1], (values - base) / sizes, np.ones(len(times)), is_impulse, constant=1.0)
    fitter = TimeFitter(data, Noise.of(values / sizes, data.values, data.weights), progress)
    for order in range(_MOST_STATES + 1):
        terms = fitter.fit(needed := fitter.needed_order(order))
        if needed < order or data.error(terms) <= _NEAR * rms(data.values):
            break
    doubt = _SIGNIFICANT * np.sqrt(np.mean(data.residual(terms) ** 2, axis=0)) * _leverage(terms, data)
    # A diffusion rises as √t, so that a straight line back to time 0 finds half of its rise.
    doubt = doubt + 2 * np.abs(data.values[0] - terms.D) * (times[0] > 0 and not is_impulse)
    is_noisy = data.error(terms) > _NEAR * rms(data.values) and fitter.floor is not None
    return base + sizes * terms.D, sizes * doubt, is_noisy, fitter.rungs


def _leverage(terms: Terms, data: TimeData) -> float:
    """The standard error of the constant for a noise of 1: one over the part of it that no term can imitate."""
    functions = data.functions(terms.poles)
    others = np.hstack([functions, data.slopes(terms.poles, functions)])
    basis = np.linalg.qr(np.where(np.tile(terms.poles.imag, 2) < 0, others.imag, others.real))[0]
    return 1 / max(float(np.linalg.norm(1 - basis @ basis.sum(axis=0))), 1e-3)
