"""The share of --accuracy in one member: each output and input on its own scale, the steady state, and the loads."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mor_cli.judge.channels import Channels, channel_text
from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Model
from mor_cli.reducers.families.lasting import integrators_of
from mor_cli.reducers.families.members import MemberResponse, squares_of
from mor_cli.response.peaks import band_above_slow_poles
from mor_cli.tolerances import CANCELLATION, ZERO_STEADY_STATE

# A surrogate shows a steady state that is not zero if it is so many times its own error.
_CLEAR_OF_ERROR = 10.0


class Share(NamedTuple):
    """The largest share of one member, with its channel and its warped frequency."""

    value: float
    channel: int
    frequency: float
    is_steady: bool = False
    # Whether the equations are singular at that frequency, so that no solve can confirm the share.
    is_on_a_pole: bool = False
    # Those of the loads, if the share is an error of the scattering matrix between them.
    ohms: float = 0.0

    def text(self, model: Model) -> str:
        if self.ohms:
            return f"the scattering matrix between loads of {self.ohms:g} Ω"
        channel = channel_text(model, self.channel)
        return f"the steady state of {channel}" if self.is_steady else channel


class MemberChannels:
    """The channels of one member of the full family. `doubt` is the share by which its forecast may be off."""

    def __init__(self, member: MemberResponse, doubt: float) -> None:
        self._member, self._doubt = member, doubt
        self._lowest = band_above_slow_poles(member.poles, member.axis.band).low
        moves = np.outer(member.output_scales > 0, member.input_scales > 0)
        samples = member.sampled[member.grid >= min(self._lowest, member.grid[-1])]
        squares = squares_of(samples) * moves
        rows, columns = squares.sum(axis=2), squares.sum(axis=1)
        self._weights = [1 / np.where(each > 0, each, np.inf) for each in (rows.max(axis=0), columns.max(axis=0))]
        sizes = self._squared_sizes(squares)
        self._squared_peaks = sizes.max(axis=0)
        tops = samples[np.unique([*rows.argmax(axis=0), *columns.argmax(axis=0), *sizes.argmax(axis=0)])] * moves
        self._channels = Channels(lambda sizes: sizes(tops).max(axis=0), len(moves))

    def worst(self, other: MemberResponse, grid: Array, gaps: Array, squares: Array) -> Share:
        """The largest share of the `gaps` to the `other` member on this grid. `squares` are those of their entries."""
        first = int(np.searchsorted(grid, min(self._lowest, grid[-1])))
        scales = np.tile(self._squared_peaks, (len(grid), 1))
        if first:
            scales[:first] = np.maximum(scales[:first], self._squared_sizes(squares_of(self._member.at(grid[:first]))))
        # A channel that never moves has its own rule, so the place where it is worst is a candidate too.
        sizes, is_still = self._squared_sizes(squares), self._squared_peaks == 0
        best = (sizes / np.where(is_still, np.inf, scales)).max(axis=1).argmax()
        places = np.union1d([best], sizes[:, is_still].argmax(axis=0))
        shares = self._channels.shares(gaps[places], self._member.at(grid[places]) if places[0] < first else None)
        place, channel = np.unravel_index(shares.argmax(), shares.shape)
        found = Share(float(shares[place, channel]), int(channel), float(grid[places[place]]))
        axis = self._member.axis
        if axis.loads and (errors := axis.loaded_errors(self._member.at(grid), gaps)).max() > found.value:
            place, load = np.unravel_index(errors.argmax(), errors.shape)
            found = Share(float(errors.max()), 0, float(grid[place]), ohms=axis.loads[load][0])
        if not axis.holds_dc:
            return found
        steady = self._steady_share(other)
        return steady if steady.value > found.value else found

    def along(self, other: MemberResponse, grid: Array, gaps: Array) -> Array:
        """The largest share at each frequency of the grid. The first also stands for the steady state."""
        axis = self._member.axis
        values = self._member.at(grid) if axis.loads or grid[0] < self._lowest else None
        shares = self._channels.shares(gaps, values).max(axis=1)
        if axis.loads and values is not None:
            shares = np.maximum(shares, axis.loaded_errors(values, gaps).max(axis=1))
        if axis.holds_dc:
            shares[0] = max(shares[0], self._steady_share(other).value)
        return np.asarray(shares)

    def weights(self, frequencies: Array, values: Array) -> Array:
        """For each of these values of the response and each entry, the share that an error of 1 in it would be.

        It is the largest of those in its output, in its input and, to first order, under each load. At DC, an output's
        steady state is its scale.
        """
        output_factors, input_factors = map(np.sqrt, self._weights)
        outputs, sizes = len(output_factors), self._channels.sizes(values)
        scales = np.fmax(self._channels.peaks, sizes)
        has_steady_state = sizes[:, :outputs] > ZERO_STEADY_STATE * scales[:, :outputs]
        rows = np.where((frequencies == 0)[:, None] & has_steady_state, sizes[:, :outputs], scales[:, :outputs])
        weights = np.maximum(input_factors / rows[:, :, None], output_factors[:, None] / scales[:, None, outputs:])
        for _, mixing in self._member.axis.loads:
            _, outer, inner = mixing.linearized(values)
            weights = np.fmax(
                weights, np.linalg.norm(outer, axis=1)[:, :, None] * np.linalg.norm(inner, axis=2)[:, None]
            )
        return np.asarray(weights)

    @property
    def gains(self) -> Array:
        """On the member's grid, the largest gain of any channel as a share of its peak."""
        return np.asarray(self._channels.shares(self._member.sampled, self._member.sampled).max(axis=1))

    @property
    def evening_factors(self) -> tuple[Array, Array]:
        """Factors for the outputs and for the inputs that give all of them peaks of about 1."""
        return 1 / self._channels.peaks[: len(self._weights[0])], np.sqrt(self._weights[1])

    def measure(self, share: Share, full: Array, gaps: Array) -> Array:
        """At each of some frequencies, the largest share of this one's kind, from the response and the gaps there."""
        if share.ohms:
            return np.asarray(self._member.axis.loaded_errors(full, gaps).max(axis=1))
        shares = self._channels.steady_shares(gaps, full) if share.is_steady else self._channels.shares(gaps, full)
        return np.asarray(shares.max(axis=1))

    def _steady_share(self, other: MemberResponse) -> Share:
        """The worst output's error at DC, over its own DC gain. One that sees an integrator has no steady state."""
        member = self._member
        has_integrators = bool(member.is_integrator.any() or other.is_integrator.any())
        if has_integrators:
            own, others, frequency = integrators_of((member, other))
            steady = member.steady_without(own)
            gaps = steady - other.steady_without(others)
            slow = member.part(own, frequency)
            sizes, rest = (self._channels.sizes(each) for each in (slow, member.at(frequency) - slow))
            settles = (sizes <= CANCELLATION * rest)[:, : steady.shape[1]]
        else:
            steady, settles = self._steady, np.ones(1, bool)
            gaps = steady - other.at(np.zeros(1))
        is_known = self._channels.shares(steady)[:, : steady.shape[1]] > _CLEAR_OF_ERROR * self._doubt
        shares = np.where(settles & is_known, self._channels.steady_shares(gaps, steady), 0.0)
        return Share(float(shares.max()), int(shares.argmax()), 0.0, is_steady=True, is_on_a_pole=has_integrators)

    @cached_property
    def _steady(self) -> Array:
        return self._member.at(np.zeros(1))

    def _squared_sizes(self, squares: Array) -> Array:
        """The squares of `Channels.sizes` by two matrix products, which quickly show where it must look."""
        by_row, by_column = self._weights
        return np.hstack([squares @ by_column, by_row @ squares])
