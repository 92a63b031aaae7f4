"""The least stable members of a small family, found by following its poles along lines through the range.

A region of instability can be far narrower than the spacing of any sample. So an interval of a line is halved

- if a resonance moves by more than its margin, and by more than half its distance to another one. Two modes that merge,
  as in flutter, show no slope in their real parts beforehand;
- or if a pole's margin is smaller than its change in an interval nearby, so that it could be used up in between.

A pole's *margin* is its distance from the boundary of stability. Each member costs one set of eigenvalues, in O(n³).
"""

from collections.abc import Iterator, Mapping
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.family import Coordinates, Family
from mor_cli.reducers.families.members import Axis, poles_of
from mor_cli.response.poles import is_undamped
from mor_cli.tolerances import INFINITE_POLE

# The search may compute so many sets of poles, and no more than cost this much in n³, but always the third number.
_MOST_MEMBERS, _MOST_WORK, _FEWEST_MEMBERS = 1500, 1e8, 20
# A line starts with so many intervals.
_FIRST_INTERVALS = 8
# No interval is halved below this share of the range.
_SHORTEST = 1e-7
# Two modes with more damping than this do not flutter within a narrow range.
_LIGHT_DAMPING = 0.2
# An undamped resonance counts as having this share of its frequency as its margin.
_LEAST_MARGIN = 1e-5


class _Poles(NamedTuple):
    """The finite poles of one member, without its integrators."""

    # Those with the highest frequencies first. They are half of all, so that each complex pair counts once.
    upper: Array
    # Ascending, and negative for a pole that grows. An undamped pole has none.
    margins: Array
    growing: int
    # Of two members, the less stable one has the greater key.
    instability: tuple[float, ...]

    @classmethod
    def of(cls, poles: Array, axis: Axis) -> "_Poles":
        poles = poles[(np.abs(poles) > axis.stillness) & (np.abs(poles) < INFINITE_POLE * axis.speed)]
        damped = poles[~is_undamped(poles)]
        margins = np.sort(-damped.real)
        growing = int(np.count_nonzero(margins < 0))
        instability: tuple[float, ...]
        if growing:
            # The member that lies deepest in its region is the one whose slowest growth is fastest.
            instability = (growing, -margins[growing - 1])
        else:
            instability = (0, (damped.real / np.abs(damped)).max(initial=-1.0), -margins.min(initial=np.inf))
        return cls(poles[np.argsort(-poles.imag)][: len(poles) // 2], margins, growing, instability)


def least_stable(family: Family, axis: Axis, known: Mapping[Coordinates, Array], asked: Family) -> list[Coordinates]:
    """The least stable member of each line, and of each stretch of it in which more poles grow than beside it.

    The lines are each parameter's axis through the middle of the range, and through the least stable member so far.
    `known` has the warped poles of members that have been decomposed already. The range is that of the family `asked`.
    """
    count = len(family.parameters)
    members = {coordinates: _Poles.of(poles, axis) for coordinates, poles in known.items()}
    budget = int(np.clip(_MOST_WORK / family.order**3, _FEWEST_MEMBERS, _MOST_MEMBERS))

    def add(coordinates: Coordinates) -> None:
        if coordinates not in members:
            members[coordinates] = _Poles.of(poles_of(family, asked.values_at(np.array(coordinates)), axis), axis)

    def followed(centre: Coordinates, k: int, allowed: int) -> Iterator[Coordinates]:
        def at(place: float) -> Coordinates:
            return (*centre[:k], place, *centre[k + 1 :])

        last = len(members) + allowed
        places = {each[k] for each in members if at(each[k]) == each}
        if len(places) <= _FIRST_INTERVALS:
            places.update(np.linspace(0, 1, 1 + max(2, min(_FIRST_INTERVALS, allowed))).tolist())
        further = sorted(places)
        settled: set[tuple[float, float]] = set()
        while further:
            for place in further:
                add(at(place))
            places.update(further)
            line = {place: members[at(place)] for place in sorted(places)}
            further = _halving_points(line, settled)[: max(0, last - len(members))]
        return map(at, _least_stable_places(line))

    middle = (0.5,) * count
    if count == 1:
        return list(followed(middle, 0, budget))
    found = [each for k in range(count) for each in followed(middle, k, budget // (2 * count))]
    worst = max(members, key=lambda each: members[each].instability)
    found += [each for k in range(count) for each in followed(worst, k, budget // (2 * count))]
    return list(dict.fromkeys(found))


def _halving_points(line: dict[float, _Poles], settled: set[tuple[float, float]]) -> list[float]:
    """The middles of the intervals that may hide an instability. The others join the `settled` ones."""
    poles = list(line.values())
    middles = []
    for k, (low, high) in enumerate(pairwise(line)):
        if (low, high) in settled or high - low < _SHORTEST:
            continue
        first, second = poles[k], poles[k + 1]
        if _may_merge(first.upper, second.upper) or _may_cross(first, second, poles[max(k - 1, 0) : k + 3]):
            middles.append((low + high) / 2)
        else:
            settled.add((low, high))
    return middles


def _may_merge(first: Array, second: Array) -> bool:
    """Whether two resonances may have met between these members. They are paired in the order of their frequencies.

    Two that lie within their margin of each other at both ends, as those of a symmetric part do, move as one.
    """
    count = min(len(first), len(second))
    ends = np.array([first[len(first) - count :], second[len(second) - count :]])
    ends = ends[:, np.any(np.abs(ends.real) < _LIGHT_DAMPING * ends.imag, axis=0)]
    margins = np.maximum(np.abs(ends.real), _LEAST_MARGIN * ends.imag).min(axis=0)
    margins = np.minimum(margins[:-1], margins[1:])
    moves = np.abs(ends[0].imag - ends[1].imag)
    moves = np.maximum(moves[:-1], moves[1:])
    distances = np.abs(np.diff(ends))
    return bool(np.any((moves > margins) & (2 * moves > distances.min(axis=0)) & (distances.max(axis=0) > margins)))


def _may_cross(first: _Poles, second: _Poles, around: list[_Poles]) -> bool:
    """Whether a margin at these two members is less than its change between any two of those `around` them.

    Where a pole is known to cross between the two, there is nothing left to find.
    """
    if first.growing != second.growing:
        return False
    count = min(len(each.margins) for each in around)
    changes = np.abs(np.diff([each.margins[:count] for each in around], axis=0)).max(axis=0)
    least = np.minimum(np.abs(first.margins[:count]), np.abs(second.margins[:count]))
    return bool(np.any(least < changes))


def _least_stable_places(line: dict[float, _Poles]) -> Iterator[float]:
    stretches = [list(places) for _, places in groupby(line, key=lambda place: line[place].growing)]
    counts = [-1, *(line[places[0]].growing for places in stretches), -1]
    for k, places in enumerate(stretches):
        if counts[k + 1] > max(counts[k], counts[k + 2]):
            yield max(places, key=lambda place: line[place].instability)
