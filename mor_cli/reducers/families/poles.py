"""The poles of a reduced family over the whole range: whether they decay, and whether they are the model's."""

from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from mor_cli.judge.claims import Basis, Claim, Property
from mor_cli.models.family import Coordinates, Family
from mor_cli.reducers.families.axis import keeps_growing
from mor_cli.reducers.families.following import least_stable
from mor_cli.reducers.families.lasting import Pair, why_poles_differ
from mor_cli.reducers.families.members import MemberResponse
from mor_cli.reducers.families.sampling import Sampling, distinct
from mor_cli.reducers.families.transfer import Members
from mor_cli.response.energy import at_corners, is_dissipative
from mor_cli.tolerances import STABILITY_SHIFT, UNDAMPED

# A family that only loses energy at so many corners is not searched for growing poles between its tested members.
_MOST_CORNERS = 64

# From a member's coordinates to its decomposition.
Decomposed = Callable[[Coordinates], MemberResponse]


class Mismatch(NamedTuple):
    """A member at which the poles that do not decay differ. `is_loss` says that the reduced one has no more of them."""

    coordinates: Coordinates
    reason: str
    is_loss: bool


class PoleTests:
    """The tests of one reduced family's poles. `of_full` and `of_reduced` remember the members that they decompose."""

    def __init__(self, full: Members, reduced: Family, of_full: Decomposed, of_reduced: Decomposed) -> None:
        self._full, self._of_full, self._of_reduced = full, of_full, of_reduced
        self._reduced = reduced
        self.sampling = Sampling(full.model, reduced)

    @cached_property
    def least_stable_of_reduced(self) -> list[Coordinates]:
        return _least_stable(self._reduced, self._full, self._of_reduced)

    @cached_property
    def members(self) -> list[Coordinates]:
        """The sampled members, and the least stable ones of both families."""
        of_full = least_stable_of_full(self._full, self._of_full)
        return distinct([*self.sampling.members, *self.least_stable_of_reduced, *of_full])

    def mismatch(self, members: Iterable[Coordinates]) -> Mismatch | None:
        """The first of these members whose lasting poles are not the model's, or else one that is improper."""
        model = self._full.model
        for coordinates in members:
            full, reduced = pair = self._pair(coordinates)
            if reason := why_poles_differ(pair, partial(self._nearby, coordinates), model):
                is_loss = _lasting_count(reduced) <= _lasting_count(full)
                return Mismatch(coordinates, f"at {model.text(full.values)} {reason}", is_loss)
        for coordinates in distinct([(0.5,) * len(model.parameters), *model.corners[[0, -1]]]):
            values = model.values_at(np.array(coordinates))
            if keeps_growing(self._reduced, values, self._full.axis):
                reason = "the reduced model has an improper part, so its gain grows without limit"
                return Mismatch(coordinates, f"at {model.text(values)} {reason}", False)
        return None

    def stability(self, members: list[Coordinates]) -> Property:
        """Whether every pole of the reduced family decays in each of these members."""
        if not self._reduced.is_real:
            return Claim(None, text="not shown to be stable")
        for member in map(self._of_reduced, members):
            if not member.spectrum.is_stable:
                return Claim(False, Basis.SOLVED, text=f"not stable at {self._reduced.text(member.values)}")
        return Claim(True, Basis.SOLVED, text=f"stable in all {len(members)} members that were sampled")

    def _pair(self, coordinates: Coordinates) -> Pair:
        return self._of_full(coordinates), self._of_reduced(coordinates)

    def _nearby(self, coordinates: Coordinates) -> list[Pair]:
        """The members within which a pole may cross the boundary: the tested ones, and the furthest along each axis."""
        centre = np.array(coordinates)
        reach = STABILITY_SHIFT * self.sampling.width_at(coordinates)
        near = [each for each in self.members if np.abs(each - centre).max() <= reach]
        furthest = np.clip(centre + np.kron([[reach], [-reach]], np.eye(len(centre))), 0, 1)
        return list(map(self._pair, distinct([*near, *furthest])))


def _lasting_count(member: MemberResponse) -> int:
    undamped = 0 if member.axis.damping else len(member.undamped_poles(UNDAMPED))
    return len(member.growing_poles) + int(np.count_nonzero(member.is_integrator)) + undamped


@lru_cache(maxsize=1)
def least_stable_of_full(full: Members, decomposed: Decomposed) -> list[Coordinates]:
    """The least stable members of a small family, or those of a large one at which poles were found to grow."""
    if full.growth is None:
        return _least_stable(full.model, full, decomposed)
    return [coordinates for coordinates, poles in full.growth.items() if poles.size]


def _least_stable(family: Family, full: Members, decomposed: Decomposed) -> list[Coordinates]:
    """Within the range of the full family. There is no search where the signs of the matrices let no pole grow."""
    asked = full.model
    is_same_range = family.ranges == asked.ranges
    if not family.is_real or (is_same_range and at_corners(is_dissipative, family, _MOST_CORNERS)):
        return []
    known = {coordinates: decomposed(coordinates).poles for coordinates in Sampling(asked, family).members}
    return least_stable(family, full.axis, known, asked)
