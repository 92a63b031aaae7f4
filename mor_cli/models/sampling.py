"""A model as a computer steps it: x[k+1] − x[k] = A x[k] + B u[k].

These *increments* keep their digits where a short step crowds the poles near z = 1. As a transfer function, their
variable is z − 1.
"""

import numpy as np
import scipy.linalg as la

from mor_cli.models.realization import Realization
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.quantities import Seconds, seconds_per

_TIME_UNITS = ("nanoseconds", "microseconds", "milliseconds", "seconds", "minutes", "hours", "days", "weeks")


def seconds_in(time_unit: str) -> float:
    """The seconds in one unit of a model's time. A model that states no unit is in seconds."""
    if (seconds := seconds_per(time_unit or "s")) is None:
        raise InputError(f"the model's time is in {time_unit}; convert it to seconds, or say --var TimeUnit=0")
    return seconds


def span_of_option(option: str, span: float, dt: float, time_unit: str) -> float:
    """An option's span of time in the unit of a model with this `dt`. With no stated period, that unit is the step."""
    if isinstance(span, Seconds) and dt < 0:
        raise InputError(f"{option} has a unit, and the model states no sample time; count steps, or give --dt")
    return in_time_unit(span, time_unit)


def in_time_unit(time: float, time_unit: str) -> float:
    """An option's time in the model's unit. One that was given without a unit is in that already."""
    return time / seconds_in(time_unit) if isinstance(time, Seconds) else time


def held(system: Realization, step: float) -> Realization:
    """The increments of a continuous model whose inputs are held over each step T (zero-order hold). O(n³).

    The increment is exactly F (A x + B u), where F = ∫₀ᵀ e^{At} dt is T times the upper right block of exp([A·T, I; 0,
    0]).
    """
    A, B, C, D = system
    size = system.order
    if not size:
        return system
    with np.errstate(all="ignore"):
        integral = step * la.expm(np.block([[A * step, np.eye(size)], [np.zeros((size, 2 * size))]]))[:size, size:]
    if not np.isfinite(integral).all():
        raise InputError(f"the model grows beyond all numbers within --step {step:g}; shorten it")
    return Realization(integral @ A, integral @ B, C, D)


def tustin(system: Realization, step: float) -> Realization:
    """The increments of a continuous model by the trapezoidal rule, s = (2/T)·(z − 1)/(z + 1). O(n³).

    With R = (I − A·T/2)⁻¹, they are (T·R A, T·R B, C R, D + (T/2)·C R B). The rule adds no delay, and compresses the
    frequencies.
    """
    A, B, C, D = system
    try:
        inverse = np.linalg.inv(np.eye(len(A)) - A * step / 2)
    except np.linalg.LinAlgError:
        raise InputError(f"tustin cannot step a pole at exactly 2/T; change --step {step:g} a little") from None
    return Realization(step * inverse @ A, step * inverse @ B, C @ inverse, D + step / 2 * C @ inverse @ B)


DISCRETIZED = {"zoh": held, "tustin": tustin}


def increments_of(discrete: Realization) -> Realization:
    """The increments of a discrete model, whose state matrix is A − I."""
    return discrete._replace(A=discrete.A - np.eye(discrete.order))


def warped_increments(increments: Realization) -> Realization:
    """The continuous model in ν = (z − 1)/(z + 1), which has the same gains and the same stability. O(n³).

    With R = (2·I + A)⁻¹ for the A of the increments, it is (R A, 2·R B, C R, D − C R B).
    """
    A, B, C, D = increments
    inverse = np.linalg.inv(2 * np.eye(len(A)) + A)
    return Realization(inverse @ A, 2 * inverse @ B, C @ inverse, D - C @ inverse @ B)


def time_unit_named(word: str) -> str:
    """MATLAB's name for a unit of time such as h or ms. Any other word stays as it is."""
    return next((name for name in _TIME_UNITS if word and seconds_per(name) == seconds_per(word)), word)
