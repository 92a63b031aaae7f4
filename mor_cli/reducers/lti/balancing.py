"""A time-invariant model with a pair of Gramians: computed once, it serves every order."""

from functools import cached_property

from mor_cli.linalg.arrays import Array
from mor_cli.linalg.square_root import SquareRoot
from mor_cli.models.realization import Realization
from mor_cli.reducers.hankel_values import HankelValues
from mor_cli.response.parts import Parts
from mor_cli.response.splitting.probing import direct_dc_gain


class Balancing:
    """The states of `system`, ranked by the SVD `root` of a pair of Gramian factors.

    By default, `system` is the stable part of the model, and `root` has its ordinary Gramians. Then `is_ordinary` is
    true, and `sigma` holds the Hankel singular values. `is_bilinear_image` says that the model is discrete and `system`
    is its continuous bilinear image, so that a truncation must be mapped back.
    """

    # The values in the method's own convention, where they are not those of `root`.
    characteristic_values: Array | None = None

    def __init__(
        self,
        parts: Parts,
        system: Realization | None = None,
        root: SquareRoot | None = None,
        is_bilinear_image: bool = False,
    ) -> None:
        self.parts = parts
        self.is_bilinear_image = is_bilinear_image
        self.discrete = parts.model.is_discrete and not is_bilinear_image
        self.system = system or parts.stable.system
        self.root = root or parts.stable.square_root
        self.is_ordinary = root is None
        self.values = HankelValues([self.root], parts.stable.rounding_error() + parts.discrepancy)
        self.sigma: Array = self.values.by_step[0]
        self.minimal_order = self.values.minimal[0]
        self.notes: list[str] = []

    def bases(self, order: int) -> tuple[Array, Array]:
        """W and V of the leading states, in the coordinates of `system`."""
        return self.root.bases(order)

    def truncated(self, order: int) -> Realization:
        """The leading states of the balanced realization."""
        return self.system.project(*self.bases(order))

    @cached_property
    def minimal(self) -> Realization:
        """The balanced realization with every state whose value is above rounding."""
        return self.truncated(self.minimal_order)

    @cached_property
    def dc_gain(self) -> Array:
        """The DC gain of the stable part: from the original matrices where `parts.stable` is only a surrogate."""
        if self.parts.surrogate is None or self.parts.kept_order:
            return self.parts.stable.dc_gain()
        return direct_dc_gain(self.parts)
