"""Hankel singular values by time step, and where they may be cut. A time-invariant model has one step."""

from collections.abc import Sequence

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.linalg.square_root import SquareRoot
from mor_cli.tolerances import ABSOLUTE_TIE, RELATIVE_TIE

# A *cut* says how many values are kept at each time step.
Truncation = tuple[int, ...]


class HankelValues:
    """The Hankel singular values of each time step, in descending order.

    At step k, values up to `zeros[k]` are rounding, and `minimal[k]` counts the others. `floor` is the part of every
    error bound that no order can remove. It is the `rounding` of the model's response plus `floor_of_values`, which is
    twice the values that are lost in rounding, and that level once for each step.
    """

    def __init__(self, roots: Sequence[SquareRoot], rounding: float) -> None:
        self.by_step: list[Array] = [root.values for root in roots]
        self.zeros = [root.zero for root in roots]
        self.minimal: Truncation = tuple(root.rank for root in roots)
        self.floor_of_values = sum(2 * float(root.values[root.rank :].sum()) + root.zero for root in roots)
        self.floor = rounding + self.floor_of_values
        self._tails = [np.append(np.cumsum(root.values[: root.rank][::-1])[::-1], 0.0) for root in roots]

    @classmethod
    def none(cls, rounding: float = 0.0) -> "HankelValues":
        """For a model that is not balanced."""
        return cls([SquareRoot(np.zeros((0, 0)), np.zeros((0, 0)))], rounding)

    def tail(self, cut: Truncation) -> float:
        """The sum of the values that are dropped."""
        return float(sum(tails[min(count, len(tails) - 1)] for tails, count in zip(self._tails, cut)))

    def largest_dropped(self, cut: Truncation) -> float:
        """σ_{r+1}: no model of these orders can have a smaller error. Zero if only rounding is dropped."""
        steps = zip(self.by_step, cut, self.minimal)
        return max((float(values[count]) for values, count, rank in steps if count < rank), default=0.0)

    def admissible(self, cut: Truncation) -> Truncation:
        """The nearest cut at or below this one that keeps no value that is rounding, and separates no equal ones."""
        lowered = []
        for values, zero, rank, count in zip(self.by_step, self.zeros, self.minimal, cut):
            count = min(count, rank)
            while 0 < count < rank and are_tied(values[count - 1], values[count], zero):
                count -= 1
            lowered.append(count)
        return tuple(lowered)

    def admissible_cuts(self) -> "AdmissibleCuts":
        return AdmissibleCuts(self)


class AdmissibleCuts(Sequence[Truncation]):
    """The admissible cuts from nothing to the minimal order, each keeping the largest values of all steps."""

    def __init__(self, values: HankelValues) -> None:
        kept = [step[:rank] for step, rank in zip(values.by_step, values.minimal)]
        merged = np.concatenate(kept)
        order = np.argsort(-merged, kind="stable")
        self._period = len(kept)
        # The step of each value, from the largest value down.
        self._steps = np.repeat(np.arange(len(kept)), values.minimal)[order]
        merged, zeros = merged[order], np.array(values.zeros)[self._steps]
        distinct = np.flatnonzero(~are_tied(merged[:-1], merged[1:], zeros[1:])) + 1
        # How many values each cut keeps in all.
        self._counts = np.unique(np.concatenate([[0], distinct, [len(merged)]]))
        self._values = values

    def __len__(self) -> int:
        return len(self._counts)

    def __getitem__(self, position: int) -> Truncation:  # type: ignore[override]  # no slices
        counts = np.bincount(self._steps[: self._counts[position]], minlength=self._period)
        return self._values.admissible(tuple(counts.tolist()))


def are_tied(larger: Array | float, smaller: Array | float, zero: Array | float) -> Array:
    """Whether two values are equal to rounding, whose level is `zero`. Values that are merely close are distinct."""
    return np.asarray(larger - smaller <= ABSOLUTE_TIE * zero + RELATIVE_TIE * larger)
