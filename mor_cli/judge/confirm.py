"""The one confirmer of errors. It alone evaluates the stored models for a claim, and calls an error solved or iterated.

The other modules say where to look and what to measure. A *place* is whatever locates a value: a warped frequency, the
row of a table, or the number of a trial input. A *forecast* is what a decomposition or a small stand-in expects, and a
*measure* is a function of the two responses at each place, such as the size of their difference.

One rule reconciles a forecast peak with the solves. Only a solve that is *resolved* counts: it met its tolerance, or
its uncertainty is invisible beside the error that it shows.

1. If the forecast's own place was resolved, the solves decide. The error is the largest that they show.
2. If it was not, but the solves elsewhere reach the forecast to within CONFIRMATION, the larger of the two stands.
3. Otherwise nothing is confirmed, and the forecast stands as a forecast.
"""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from math import isnan, nan
from typing import NamedTuple

import numpy as np

from mor_cli.judge.claims import Basis, Errors, Figure
from mor_cli.linalg.arrays import Array, largest_singular_values
from mor_cli.response import Response, Samples
from mor_cli.response.direct import is_accurate
from mor_cli.response.poles import boundary_points
from mor_cli.response.transfer import Transfer
from mor_cli.tolerances import CONFIRMATION, PEAK_ACCURACY, VISIBLE_EXCESS

# From the full and the reduced values at K places, and those places, to K heights, or to K rows of them.
Measure = Callable[[Array, Array, Array], Array]

# An error is worth solving for again if its uncertainty is above this share of it.
_BLURRED = 0.1


class Side(NamedTuple):
    """A stored response, and the map from places to the points at which it is evaluated."""

    response: Response
    points: Callable[[Array], Array] = np.asarray


class Expected(NamedTuple):
    """The forecast of a peak. Its place is NaN if that lies outside the range of the claim."""

    height: float
    place: float
    # Whether the search that found it cannot have missed a higher one.
    is_exact: bool = False
    # Whether it is a limit that no solve can reach, as at a pole. The solves that close in on it stand for its place.
    is_limit: bool = False
    # A difference this small is the rounding of the values, and no disagreement.
    rounding: float = 0.0


class Finding(NamedTuple):
    """The peak that may be claimed. `disagreement` is how far the solves that confirmed it lay from the forecast."""

    height: float
    place: float
    basis: Basis
    is_exact: bool = False
    disagreement: float = 0.0

    @property
    def is_confirmed(self) -> bool:
        return self.basis.is_confirmed


class Solves:
    """Two stored responses at every place that has been asked for. The arrays are in ascending order of `places`.

    Each place costs one evaluation of each response, to the absolute `tolerance`. With `insist`, a response may take
    slow ways to meet that, such as more digits.
    """

    def __init__(self, full: Side, reduced: Side, tolerance: float, places: Array, insist: bool = False) -> None:
        self._sides = full, reduced
        self.tolerance = tolerance
        self.places = np.unique(places)
        self.full, self.reduced = (evaluate(side, self.places, tolerance, insist) for side in self._sides)
        # Whether both values met the tolerance that they were solved to.
        self.accurate: Array = is_accurate(self.full, tolerance) & is_accurate(self.reduced, tolerance)

    @classmethod
    def on_axis(
        cls, full: Transfer, reduced: Transfer, tolerance: float, frequencies: Array, insist: bool = False
    ) -> "Solves":
        """The places are warped frequencies."""
        points = partial(boundary_points, discrete=full.model.is_discrete)
        return cls(Side(full.response, points), Side(reduced.response, points), tolerance, frequencies, insist)

    @property
    def differences(self) -> Array:
        """G − G_r. If the second model has further inputs, as an export has for its constants, they are left out."""
        return np.asarray(self.full.values - self.reduced.values[:, :, : self.full.values.shape[2]])

    @cached_property
    def errors(self) -> Array:
        return largest_singular_values(self.differences)

    @cached_property
    def gains(self) -> Array:
        return largest_singular_values(self.full.values)

    @property
    def uncertainty(self) -> Array:
        return np.asarray(self.full.uncertainty + self.reduced.uncertainty)

    @property
    def normwise(self) -> Array:
        """How far one rounding of the matrices, each as a whole, could move the error."""
        return np.asarray(self.full.normwise + self.reduced.normwise)

    @property
    def is_direct(self) -> Array:
        return np.asarray(self.full.is_direct & self.reduced.is_direct)

    @property
    def resolved(self) -> Array:
        """Where the error is known well enough to count."""
        if self.accurate.all():
            return self.accurate
        return np.asarray(self.accurate | (self.uncertainty <= VISIBLE_EXCESS * self.errors))

    @property
    def direct_count(self) -> int:
        """How many places were solved to their tolerance, and without an iteration."""
        return int(np.count_nonzero(self.accurate & self.is_direct))

    @property
    def basis(self) -> Basis:
        """What a figure rests on that these solves have confirmed."""
        resolved = self.resolved
        return confirmed_basis(bool(self.is_direct[resolved].all())) if resolved.any() else Basis.FORECAST

    def add(self, places: Array, insist: bool = False) -> None:
        """Solve at those of the places that are new; with `insist`, also again at those that missed the tolerance."""
        done = self.places[self.accurate] if insist else self.places
        self._solve(np.setdiff1d(places, done), self.tolerance, insist)

    def sharpen(self, where: Array, tolerance: float) -> None:
        """Solve again, to this finer tolerance, at the marked places where the uncertainty blurs the error."""
        self._solve(self.places[where & (self.uncertainty > _BLURRED * self.errors)], tolerance, insist=True)

    def restricted(self, where: Array, tolerance: float | None = None) -> "Solves":
        """A copy with only the marked places. Those that are added to it are solved to `tolerance`, if it is given."""
        other = copy.copy(self)
        other.tolerance = self.tolerance if tolerance is None else tolerance
        other._hold(self.places[where], self.full.chosen(where), self.reduced.chosen(where), self.accurate[where])
        return other

    def _solve(self, places: Array, tolerance: float, insist: bool) -> None:
        """A second attempt at a place replaces the first, unless it fails altogether."""
        if not places.size:
            return
        fresh = Solves(*self._sides, tolerance, places, insist)
        is_repeated = np.isin(places, self.places)
        fresh.accurate[is_repeated] |= self.accurate[np.isin(self.places, places)]
        fresh = fresh.restricted(~is_repeated | np.isfinite(fresh.uncertainty))
        places, first = np.unique(np.append(fresh.places, self.places), return_index=True)
        self._hold(
            places,
            Samples.joined([fresh.full, self.full]).chosen(first),
            Samples.joined([fresh.reduced, self.reduced]).chosen(first),
            np.append(fresh.accurate, self.accurate)[first],
        )

    def _hold(self, places: Array, full: Samples, reduced: Samples, accurate: Array) -> None:
        self.places, self.full, self.reduced, self.accurate = places, full, reduced, accurate
        for cached in ("errors", "gains"):
            vars(self).pop(cached, None)


def evaluate(side: Side, places: Array, tolerance: float, insist: bool) -> Samples:
    """Every value behind a claim comes through here."""
    return side.response.at(side.points(places), tolerance, insist)


def confirmed_basis(is_direct: bool) -> Basis:
    """Every error that is called solved or iterated gets its basis here."""
    return Basis.SOLVED if is_direct else Basis.ITERATED


def peak(
    solves: Solves,
    expected: Expected | None = None,
    measure: Measure | None = None,
    where: Array | None = None,
    from_below: bool = False,
) -> Finding:
    """The peak of one measure. See `peaks`."""
    return peaks(solves, [expected] if expected else None, measure, where, from_below)[0]


def peaks(
    solves: Solves,
    expected: Sequence[Expected] | None = None,
    measure: Measure | None = None,
    where: Array | None = None,
    from_below: bool = False,
) -> list[Finding]:
    """The peak of each column of a measure over the places marked in `where`, by the rule of this module.

    The default measure is ‖G − G_r‖. Without forecasts, the solves are all that is known, and they decide. A measure
    `from_below` only gives a figure that the error cannot be under, so it can raise a forecast but never lower one.
    """
    counts = solves.resolved if where is None else solves.resolved & where
    places = solves.places[counts]
    if not places.size:
        forecasts = expected or [Expected(nan, nan)]
        return [_unconfirmed(each) for each in forecasts]
    if measure:
        heights = measure(solves.full.values[counts], solves.reduced.values[counts], places)
    else:
        heights = solves.errors[counts]
    columns, basis = heights.reshape(len(places), -1).T, solves.basis
    if expected is None:
        return [Finding(float(column.max()), float(places[column.argmax()]), basis) for column in columns]
    return [_reconciled(each, places, column, basis, from_below) for each, column in zip(expected, columns)]


def norm(solves: Solves, forecast: Figure, miss: float, rounding: float = 0.0) -> Figure:
    """A norm that is no peak, such as H2, keeps its forecast value.

    `miss` is the same norm of the gap between the solves and the forecast. By the triangle inequality it limits how
    wrong the forecast is, so the norm is confirmed if that is within CONFIRMATION of it.
    """
    is_confirmed = np.isfinite(forecast.value) and agrees(miss, forecast.value, rounding)
    return forecast.on(solves.basis) if is_confirmed else forecast


def agrees(miss: float, value: float, rounding: float = 0.0) -> bool:
    """Whether a forecast that misses the solves by this much has a figure of this value right."""
    return bool(miss <= CONFIRMATION * value + rounding)


def unbounded_by_poles(reason: str, *models: Transfer) -> Errors:
    """For models whose poles do not cancel. Poles come from a decomposition, or for a large model from an iteration."""
    return Errors.unbounded(reason, confirmed_basis(not any(each.surrogate for each in models)))


def value_at(model: Transfer, frequency: float, tolerance: float) -> tuple[Array, Basis] | None:
    """One stored model at one warped frequency, as a stack of one matrix. None at a pole, and at s = ∞."""
    if not (np.isfinite(frequency) or model.model.is_discrete):
        return None
    side = Side(model.response, partial(boundary_points, discrete=model.model.is_discrete))
    stored = evaluate(side, np.array([frequency]), tolerance, insist=True)
    if not np.isfinite(stored.uncertainty[0]):
        return None
    return stored.values, confirmed_basis(bool(stored.is_direct[0]))


def _reconciled(expected: Expected, places: Array, heights: Array, basis: Basis, from_below: bool) -> Finding:
    """The peak to report, from a forecast and the heights that solves showed.

    A solve at the forecast's own place replaces it, unless the solves can only approach the peak from below. Otherwise
    a solve that comes near it, or passes it, confirms the larger of the two.
    """
    top = float(heights.max())
    miss = abs(top - expected.height)
    is_near = agrees(miss, expected.height, expected.rounding)
    there = heights[places == expected.place]
    if there.size and not from_below:
        height = top
    elif is_near or top > expected.height:
        height = max(top, expected.height)
    elif expected.is_limit:
        height = top
    else:
        return _unconfirmed(expected)
    # Where the error is flat, rounding should not move the peak away from its forecast.
    stays = there[0] >= (1 - PEAK_ACCURACY) * top if there.size else is_near and not isnan(expected.place)
    place = expected.place if stays else places[heights.argmax()]
    return Finding(height, float(place), basis, expected.is_exact and is_near, miss)


def _unconfirmed(expected: Expected) -> Finding:
    basis = Basis.UNKNOWN if isnan(expected.height) else Basis.FORECAST
    return Finding(float(expected.height), float(expected.place), basis, expected.is_exact)
