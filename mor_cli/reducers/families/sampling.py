"""Which members of two families are tested, and the search that climbs from them to a worse one."""

from collections.abc import Callable, Iterable

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.family import Coordinates, Family

# The members that are always tested: so many corners, and so many others for each parameter up to a limit.
_CORNERS, _MEMBERS_A_PARAMETER, _MOST_MEMBERS = 64, 40, 240
# The worst often lies on an edge of the range. So many are tested on each, up to a limit.
_ON_AN_EDGE, _MOST_ON_EDGES = 4, 128
# A sweep gets so many between each two of its members, up to the same limit as the others.
_IN_AN_INTERVAL = 10
# A search moves each parameter by these fractions of its range, or of the interval between two stored members.
_MOVES = (1.0, 0.15, 0.05, 0.015)


class Sampling:
    """The members at which a reduced family is held against the full one, in the coordinates of the full one.

    Both families are affine between the `stops`, which are the ends of the range and the stored members of either.
    """

    def __init__(self, full: Family, reduced: Family) -> None:
        self._full = full
        parameter = full.parameters[0]
        further = [knot for knot in reduced.knots if parameter.low < knot < parameter.high and knot not in full.knots]
        own = full.corners[:, 0] if full.knots else [0.0, 1.0]
        self.stops = np.union1d(own, parameter.coordinates_of(np.array(further)))
        self.members = self._members()

    def width_at(self, coordinates: Coordinates) -> float:
        """The length of the interval between two stops in which the member lies, or of the longer one beside it."""
        is_touched = (self.stops[:-1] <= coordinates[0]) & (coordinates[0] <= self.stops[1:])
        return float(np.diff(self.stops)[is_touched].max())

    def climbed(
        self,
        start: Coordinates,
        score: Callable[[Coordinates], float],
        settle: Callable[[Coordinates], Coordinates] = tuple,
    ) -> list[Coordinates]:
        """The members that a compass search tests on its way up, with ever shorter moves of each coordinate.

        The first is `start`. `settle` may shift each other one before it is tested.
        """
        best = start
        visited = [start]
        width = self.width_at(start)
        for move in _MOVES:
            for k in range(len(start)):
                for step in (move * width, -move * width):
                    moved = list(best)
                    moved[k] = min(max(moved[k] + step, 0.0), 1.0)
                    visited.append(settle(tuple(moved)))
                    if score(visited[-1]) > score(best):
                        best = visited[-1]
                        break
        return visited

    def _members(self) -> list[Coordinates]:
        """The corners or the stops, random members inside the range and on its edges, and one in every interval."""
        family = self._full
        random = np.random.default_rng(2)
        count = max(_MEMBERS_A_PARAMETER * len(family.parameters), _IN_AN_INTERVAL * (len(family.knots) - 1))
        corners = family.corners if family.knots else family.some_corners(_CORNERS, random)
        inner = family.random_coordinates(min(count, _MOST_MEMBERS), random)
        if len(family.parameters) > 1:
            return distinct([*corners, *inner, *family.edge_coordinates(_ON_AN_EDGE, _MOST_ON_EDGES, random)])
        is_empty = np.histogram(inner, self.stops)[0] == 0
        middles = (self.stops[:-1] + self.stops[1:]) / 2
        return distinct([*corners, *inner, *self.stops[:, None], *middles[is_empty, None]])


def distinct(members: Iterable[Array | Coordinates]) -> list[Coordinates]:
    """The coordinates of these members as tuples, each of them once."""
    return list(dict.fromkeys(tuple(map(float, each)) for each in members))
