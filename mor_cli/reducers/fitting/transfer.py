"""A measured response, which has no parts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.base import with_labels
from mor_cli.models.systems import MeasuredResponse
from mor_cli.reducers.fitting.outliers import outliers
from mor_cli.response import Response, Tabulated
from mor_cli.response.peaks import Band
from mor_cli.response.transfer import SampledTransfer

# A frequency that was given as the end of a band lies inside it, however the units rounded.
_SAME_FREQUENCY = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Sampled(SampledTransfer):
    """It has values only at its own frequencies, which are all that its `sweep` holds."""

    model: MeasuredResponse
    # Whether the `samples`, which are fitted and held to an accuracy, leave the outliers out. The errors never do.
    drops_outliers: bool = False

    @cached_property
    def response(self) -> Response:
        return Tabulated(1j * self.model.frequencies, self.model.values)

    @cached_property
    def is_dropped(self) -> Array:
        if not self.drops_outliers:
            return np.zeros(len(self.model.frequencies), bool)
        return outliers(self.model.frequencies, self.model.values)

    @property
    def trusted(self) -> MeasuredResponse:
        """The data of all bands, without those that are dropped."""
        model, is_kept = self.model, ~self.is_dropped
        return with_labels(model, frequencies=model.frequencies[is_kept], values=model.values[is_kept])

    @property
    def samples(self) -> tuple[Array, Array]:
        chosen = self.within(self.band) & ~self.is_dropped
        return self.model.frequencies[chosen], self.model.values[chosen]

    def forecast(self, frequencies: Array) -> tuple[Array, Array]:
        values = self.model.values[np.searchsorted(self.model.frequencies, frequencies)]
        return values, values

    def sweep(self, band: Band) -> Array:
        return np.asarray(self.model.frequencies[self.within(band)])

    def within(self, band: Band) -> Array:
        """Mark the samples that lie in the band."""
        frequencies = self.model.frequencies
        return np.asarray(
            (frequencies >= band.low * (1 - _SAME_FREQUENCY)) & (frequencies <= band.high * (1 + _SAME_FREQUENCY))
        )
