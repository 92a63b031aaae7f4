"""How a model is to be split, and how accurate a surrogate must be."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import Array
from mor_cli.response.parts import Parts
from mor_cli.response.peaks import WHOLE_AXIS, Band
from mor_cli.tolerances import SURROGATE_SHARE

# A surrogate that is resumed aims at this fraction of its former tolerance.
_RESUMED = 0.02
# A goal counts the error where the gain is low, so its error is taken to be this fraction of the plain one.
_GOAL_SHARE = 1e-3
# Fractions of σ₁: the accuracy where nothing is asked, and the best that is ever tried for.
_UNASKED, _FINEST = 1e-8, 1e-12
# The values may fall steeply at the cut. The first that is dropped counts as no less than the target over this.
_TARGET_OVER_DROPPED = 30


@dataclass(frozen=True)
class Focus:
    """Where a goal needs the model: within `band`, in proportion to `emphasis` of the warped frequency.

    `modes` asks for every mode in the band, and `mode_count` for that many of the slowest, even if no port sees them.
    """

    band: Band = WHOLE_AXIS
    emphasis: Callable[[Array], Array] | None = None
    modes: bool = False
    mode_count: int = 0
    # Whether the static response to a load on each degree of freedom of a port is wanted.
    boundary: bool = False
    # Whether a fit is to have the data's steady state.
    dc: bool = False
    # Whether growing poles beyond the band are not looked for.
    assumes_stable: bool = False


@dataclass(frozen=True)
class Accuracy:
    """What a request asks for: an order, an absolute error or a relative one.

    If it asks for none of them, the Hankel singular values themselves are wanted. `is_for_goal` says that the error
    will be measured by a goal of which the plain values tell little. `share` is the ratio of the surrogate's error to
    the first value that the result drops.
    """

    order: int | None = None
    error: float | None = None
    relative_error: float | None = None
    is_for_goal: bool = False
    focus: Focus | None = None
    # Whether the method can do without the stable part and its Gramians.
    may_stay_whole: bool = False
    share: float = SURROGATE_SHARE
    # For a kind of model whose preparation takes the goal as it is.
    goal: Goal | None = None

    def finer(self) -> "Accuracy":
        """The accuracy to go on to, after solves with the stored matrices have contradicted the surrogate."""
        return replace(self, share=self.share * _RESUMED)

    def tolerance(self, surrogate: Parts) -> float:
        return self.tolerance_for(surrogate.stable.square_root.values, surrogate.kept_order)

    def tolerance_for(self, values: Array, kept_order: int = 0) -> float:
        """The error that a surrogate with these Hankel singular values may have. Every iteration stops by this rule.

        It is `share`·σ_{r+1}, where r is the order asked for less the `kept_order` states that are not reduced, or the
        least order whose bound 2·Σ_{k>r} σ_k meets the error asked for.
        """
        largest = float(values.max(initial=0.0)) or 1e-280

        def first_dropped(order: int) -> float:
            return float(values[order]) if order < len(values) else 0.0

        if self.order is not None:
            dropped = first_dropped(max(0, self.order - kept_order))
            if self.is_for_goal:
                dropped *= _GOAL_SHARE
        elif target := self.error or (self.relative_error or 0.0) * largest:
            order = int(np.count_nonzero(2 * np.cumsum(values[::-1]) > target))
            dropped = max(first_dropped(order), target / _TARGET_OVER_DROPPED)
        else:
            dropped = _UNASKED / SURROGATE_SHARE * largest
        return max(self.share * min(dropped, largest), _FINEST * largest)


@dataclass(frozen=True)
class Route:
    """`solver` is auto, dense or sparse. A route that is not `patient` gives up rather than take minutes."""

    solver: str = "auto"
    patient: bool = True
    accuracy: Accuracy = field(default_factory=Accuracy)
