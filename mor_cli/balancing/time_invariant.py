"""The balancing of a time-invariant model: computed once, it serves every method and order."""

from functools import cached_property

from mor_cli.balancing.values import HankelValues
from mor_cli.linalg.arrays import Array
from mor_cli.models.realization import Realization
from mor_cli.splitting.parts import Parts
from mor_cli.splitting.probing import direct_dc_gain


class Balancing:
    def __init__(self, parts: Parts) -> None:
        self.parts, self.discrete = parts, parts.model.is_discrete
        self.values = HankelValues([parts.stable.square_root], parts.stable.rounding_error() + parts.discrepancy)
        self.sigma: Array = self.values.by_step[0]
        self.minimal_order = self.values.minimal[0]

    def truncated(self, order: int) -> Realization:
        """The leading states of the balanced realization of the stable part."""
        return self.parts.stable.balanced(order)

    @cached_property
    def minimal(self) -> Realization:
        return self.truncated(self.minimal_order)

    @cached_property
    def dc_gain(self) -> Array:
        """The DC gain of the stable part: from the original matrices where `parts.stable` is only a surrogate."""
        return (
            self.parts.stable.dc_gain()
            if self.parts.convergence is None or self.parts.kept.order
            else direct_dc_gain(self.parts)
        )

    def bases(self, order: int) -> tuple[Array, Array]:
        """W and V of the leading states, in the coordinates of the stable part."""
        return self.parts.stable.square_root.bases(order)
