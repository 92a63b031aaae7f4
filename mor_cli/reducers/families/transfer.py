"""A family, and the small one that forecasts its members."""

from collections.abc import Mapping
from dataclasses import dataclass

from mor_cli.linalg.arrays import Array
from mor_cli.models.family import Coordinates, Family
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
    # For a surrogate: the warped growing poles that the stored matrices showed, by the members that were searched.
    growth: Mapping[Coordinates, Array] | None = None
    # How far a surrogate may be off: in the family's error, and as a share of a single output or input.
    doubt: float = 0.0
    channel_doubt: float = 0.0

    def member(self, coordinates: Array) -> MemberResponse:
        """The forecast of the member at these coordinates, which run from 0 to 1 along the range of each parameter."""
        genuine = None
        if self.growth is not None:
            own = self.growth.get(tuple(coordinates.tolist()))
            genuine = list(self.growth.values()) if own is None else [own]
        return MemberResponse(self.small, self.model.values_at(coordinates), self.axis, genuine)

    @property
    def kept_order(self) -> int:
        return self.kept_poles
