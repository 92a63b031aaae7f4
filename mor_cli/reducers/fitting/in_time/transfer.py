"""A response in time without its offset, and a model's response at the same times."""

from dataclasses import dataclass

import numpy as np

from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import Array
from mor_cli.models.time_response import TimeResponse
from mor_cli.response.transfer import SampledTransfer, Transfer


@dataclass(frozen=True, eq=False, kw_only=True)
class Record(SampledTransfer):
    """The samples that count, from time 0 on. `values` are indexed [time, output, input], for the record's steps."""

    model: TimeResponse
    times: Array
    values: Array
    offset: Array
    # Whether the outputs jump at time 0, so that a model needs a feedthrough.
    jumps: bool = False
    # A relative error counts smaller values as this.
    floor: float = 0.0

    @property
    def output_sizes(self) -> Array:
        return np.asarray(np.abs(self.values).max(axis=(0, 2)))

    @property
    def beyond(self) -> tuple[Array, Array]:
        """The times and the values that a horizon leaves out."""
        is_later = self.model.times > self.times[-1]
        return self.model.times[is_later], self.model.values[is_later] - self.offset

    def weights(self, goal: Goal) -> Array:
        """Factors that make an error relative to each value, or else to its signals' sizes. Zero for a size of zero."""
        if goal.relative:
            sizes = np.maximum(np.abs(self.values), self.floor)
        else:
            sizes = np.outer(*signal_scales(np.abs(self.values).max(axis=0), goal.per_output, goal.per_input))
            sizes = np.where(self.values.any(axis=(0, 1 if goal.per_input else 2), keepdims=True), sizes, 0)
        return np.broadcast_to(1 / np.where(sizes > 0, sizes, np.inf), self.values.shape)


@dataclass(frozen=True, eq=False, kw_only=True)
class Replayed(Transfer):
    """`values` come from stepping the stored matrices, exactly or by an iteration."""

    values: Array
    # Those beyond the record's horizon.
    beyond: Array
    is_exact: bool

    @property
    def stable_orders(self) -> tuple[int, ...]:
        return self.parts.stable_orders

    @property
    def kept_order(self) -> int:
        return self.parts.kept_order


def signal_scales(sizes: Array, per_output: bool, per_input: bool) -> tuple[Array, Array]:
    """What to divide the outputs and the inputs by, so that each that counts alone has a largest entry of 1.

    `sizes` are indexed [output, input]. A signal that never moves takes the scale of the largest.
    """

    def scales(peaks: Array, counts_alone: bool) -> Array:
        return np.where((peaks > 0) & counts_alone, peaks, peaks.max())

    columns = scales(sizes.max(axis=0), per_input) / sizes.max()
    return scales((sizes / columns).max(axis=1), per_output), columns
