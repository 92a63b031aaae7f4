"""How a model is to be split, and how accurate a surrogate must be."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from mor_cli.analysis.peaks import WHOLE_AXIS, Band
from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import Array
from mor_cli.tolerances import SURROGATE_SHARE
from mor_cli.transfers.parts import Parts

# A surrogate that is resumed aims at this much of its former change.
_RESUMED = 0.02
# A goal counts the error where the gain is low, so its own is taken to be this share of the plain one.
_GOAL_SHARE = 1e-3
# Shares of σ₁: the accuracy where nothing is asked, and the best that is ever tried for.
_UNASKED, _FINEST = 1e-8, 1e-12


@dataclass(frozen=True)
class Focus:
    """Where a goal needs the model: within `band`, in proportion to `emphasis` of the warped frequency.

    `modes` asks for every mode in the band, and `mode_count` for so many of the slowest, whatever the ports see.
    """

    band: Band = WHOLE_AXIS
    emphasis: Callable[[Array], Array] | None = None
    modes: bool = False
    mode_count: int = 0
    # Whether the static response to a load on each degree of freedom of a port is wanted.
    boundary: bool = False
    # Whether a fit is to have the data's steady state.
    dc: bool = False


@dataclass(frozen=True)
class Accuracy:
    """What the request asks: an order, an absolute error or a relative one. With none, the values are the aim."""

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
        """For a surrogate that the judge has found wanting."""
        return replace(self, share=self.share * _RESUMED)

    def tolerance(self, surrogate: Parts) -> float:
        return self.tolerance_for(surrogate.stable.square_root.values, surrogate.kept_order)

    def tolerance_for(self, values: Array, kept_order: int = 0) -> float:
        """The one stopping rule: the error that a surrogate with these Hankel singular values may have."""
        largest = float(values.max(initial=0.0)) or 1e-280
        if self.order is not None:
            count = max(0, self.order - kept_order)
            asked = float(values[count]) if count < len(values) else 0.0
        else:
            target = self.error or (self.relative_error or 0.0) * largest
            # A target is met by dropping values whose sum is below it, and each of those is smaller still.
            count = int(np.count_nonzero(2 * np.cumsum(values[::-1]) > target))
            least = float(values[count]) if count < len(values) else 0.0
            asked = max(least, target / 30) if target else _UNASKED / SURROGATE_SHARE * largest
        asked = asked * _GOAL_SHARE if self.is_for_goal and self.order is not None else asked
        return max(self.share * min(asked, largest), _FINEST * largest)


@dataclass(frozen=True)
class Route:
    """`solver` is auto, dense or sparse. A route that is not `patient` gives up rather than take minutes."""

    solver: str = "auto"
    patient: bool = True
    accuracy: Accuracy = field(default_factory=Accuracy)
