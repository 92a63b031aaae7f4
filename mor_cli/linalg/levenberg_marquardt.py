"""The method of Levenberg and Marquardt, for the fits and for the least peak error."""

from collections.abc import Callable
from typing import Protocol, TypeVar

# The damping starts here, falls by the first factor after a step that helps, and rises by the second after one that
# does not. It never falls below the least.
_FIRST_DAMPING, _LEAST_DAMPING = 1e-4, 1e-14
_FALL, _RISE = 10, 20
# So many dampings are tried with one quadratic model.
_TRIALS = 6


class Trial(Protocol):
    @property
    def error(self) -> float: ...


Point = TypeVar("Point", bound=Trial)
# From a damping to the point that the step with it reaches; None if that point is not allowed.
Step = Callable[[float], Point | None]


def levenberg_marquardt(
    start: Point, linearized: Callable[[Point], tuple[Point, Step[Point]]], steps: int, least_gain: float
) -> Point:
    """The point of least error after up to so many `steps` δ, each from (H + damping·S) δ = −g.

    `linearized` forms the gradient g, the Gauss-Newton matrix H and the scaling S at a point, and returns the step.
    It also returns the point from which that step starts, which it may have improved. The iteration ends after two
    steps in a row that each take less than the share `least_gain` off the error.
    """
    point, damping, slow_steps = start, _FIRST_DAMPING, 0
    for _ in range(steps):
        before = point.error
        point, step = linearized(point)
        for _ in range(_TRIALS):
            trial = step(damping)
            if trial is not None and trial.error < point.error:
                point, damping = trial, max(damping / _FALL, _LEAST_DAMPING)
                break
            damping *= _RISE
        slow_steps = slow_steps + 1 if point.error >= (1 - least_gain) * before else 0
        if slow_steps == 2:
            break
    return point
