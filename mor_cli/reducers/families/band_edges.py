"""Members of a family that have a resonance right on an edge of the band.

The error at a resonance can grow as a parameter moves it towards the edge, and vanish as it leaves. That makes a ridge
over the range which is as thin as the resonance, so it is located from the poles and not by sampling.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.family import Coordinates

# A pole with more damping than this has a peak that is wide enough for any search.
_SHARP = 0.2
# So many places on the ridges of one edge are tried.
_MOST_CROSSINGS = 24
# A ridge is located to this share of the way between two members, and followed this far to either side.
_PRECISION, _REACH = 1e-3, 0.15


class Crossing(NamedTuple):
    coordinates: Coordinates
    # Takes a member nearby back onto the same ridge, if that is in reach.
    settle: Callable[[Coordinates], Coordinates]


def crossings(poles_at: Callable[[Coordinates], Array], members: Sequence[Coordinates], edge: float) -> list[Crossing]:
    """The members that have a resonance on the edge, between neighbours with different numbers of them below it.

    Brent's method finds where the first resonance that only one neighbour has below the edge passes it. Each crossing
    takes about six sets of poles.
    """

    @cache
    def resonances(coordinates: Coordinates) -> Array:
        poles = poles_at(coordinates)
        return np.sort(poles.imag[_SHARP * poles.imag > np.abs(poles.real)])

    def below(coordinates: Coordinates) -> int:
        return int(np.searchsorted(resonances(coordinates), edge))

    def between(first: Array, second: Array) -> Coordinates | None:
        """The member on the line between two others that has a resonance on the edge, if their counts differ."""
        from scipy.optimize import brentq

        def member(way: float) -> Coordinates:
            return tuple(((1 - way) * first + way * second).clip(0, 1).tolist())

        def beyond(way: float) -> float:
            return float(resonances(member(way))[fewer:].min(initial=2 * edge) - edge)

        fewer, more = sorted((below(member(0)), below(member(1))))
        return member(brentq(beyond, 0, 1, xtol=_PRECISION)) if fewer < more else None

    def settling(direction: Array) -> Callable[[Coordinates], Coordinates]:
        step = _REACH * direction / np.linalg.norm(direction)
        return lambda coordinates: between(coordinates - step, coordinates + step) or coordinates

    places = np.array(members)
    counts = np.array([below(each) for each in members])
    distances = np.where(counts[:, None] != counts, np.linalg.norm(places[:, None] - places, axis=2), np.inf)
    pairs = sorted({tuple(sorted((k, int(row.argmin())))) for k, row in enumerate(distances) if row.min() < np.inf})
    ends = places[np.array(pairs[:: 1 + len(pairs) // _MOST_CROSSINGS], int).reshape(-1, 2)]
    return [Crossing(found, settling(second - first)) for first, second in ends if (found := between(first, second))]
