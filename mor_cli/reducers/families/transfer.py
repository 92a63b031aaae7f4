"""A family, and the small one that forecasts its members."""

from dataclasses import dataclass

from mor_cli.linalg.arrays import Array
from mor_cli.models.family import Family
from mor_cli.reducers.families.members import Axis, MemberResponse
from mor_cli.response.transfer import SampledTransfer


@dataclass(frozen=True, eq=False, kw_only=True)
class Members(SampledTransfer):
    """A family with its forecast `small`, which is the family itself or its projection onto `basis`."""

    model: Family
    small: Family
    axis: Axis
    basis: Array | None = None
    # The unstable and marginal poles that each member of a reduced sweep holds exactly, at most.
    kept_poles: int = 0

    def member(self, coordinates: Array) -> MemberResponse:
        """The forecast of the member at these coordinates, which run from 0 to 1 along the range of each parameter."""
        return MemberResponse(self.small, self.model.values_at(coordinates), self.axis)

    @property
    def kept_order(self) -> int:
        return self.kept_poles
