"""The growing poles of a large family, which its surrogate could miss or invent."""

from collections.abc import Callable, Iterable

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.family import Coordinates, Family
from mor_cli.reducers.families.following import least_stable
from mor_cli.reducers.families.kept_modes import growing_modes
from mor_cli.reducers.families.members import Axis, MemberResponse
from mor_cli.reducers.families.sampling import distinct
from mor_cli.reducers.large.growing import growing_poles
from mor_cli.response.energy import at_corners, is_dissipative
from mor_cli.response.poles import warped
from mor_cli.runtime.errors import ReductionError

# The stored matrices are searched at so many corners, and at so many members that the surrogate shows to be unstable.
_CORNERS, _SUSPECTS = 8, 3


class GrowthSearch:
    """Searches some members on the stored matrices. `found` has the warped growing poles of each of them.

    Each method returns the modes of the poles that it finds, which the surrogate must then span.
    """

    def __init__(self, family: Family, axis: Axis, progress: Callable[[str], None]) -> None:
        self._family, self._axis, self._progress = family, axis, progress
        self.found: dict[Coordinates, Array] = {}

    def at_corners(self) -> Array:
        """Search some corners. If a pole grows at any, the middle also shows how its mode moves."""
        family = self._family
        modes = self._searched(distinct(family.some_corners(_CORNERS, np.random.default_rng(0))))
        if not modes.size:
            return modes
        return np.hstack([modes, self._searched([(0.5,) * len(family.parameters)])])

    def where_suspected(self, small: Family) -> Array:
        """Search the least stable members of the surrogate, if more poles grow there than were found anywhere."""
        suspects = []
        if small.is_real and not at_corners(is_dissipative, small):
            most = max(map(len, self.found.values()))
            for coordinates in least_stable(small, self._axis, {}, small):
                member = MemberResponse(small, small.values_at(np.array(coordinates)), self._axis)
                if len(member.growing_poles) > most:
                    suspects.append(coordinates)
        return self._searched(suspects[:_SUSPECTS])

    def _searched(self, members: Iterable[Coordinates]) -> Array:
        family = self._family
        modes = [np.zeros((family.size, 0))]
        # The poles of a loss factor mean nothing.
        for coordinates in members if family.is_real else ():
            if coordinates in self.found:
                continue
            values = family.values_at(np.array(coordinates))
            try:
                poles = warped(growing_poles(family.member(values), self._progress), family.is_discrete)
            except ReductionError as failure:
                raise ReductionError(f"at {family.text(values)}, {failure}") from None
            self.found[coordinates] = poles
            if poles.size:
                modes += growing_modes(family, values, poles)
        return np.hstack(modes)
