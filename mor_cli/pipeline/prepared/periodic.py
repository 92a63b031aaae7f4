"""The pipeline's steps for a periodic model."""

from functools import cached_property

from mor_cli.analysis.lifted import exact_peak, lift_is_quick, sampled_peak
from mor_cli.analysis.peaks import WHOLE_AXIS, Band
from mor_cli.balancing.periodic import PeriodicBalancing
from mor_cli.balancing.values import HankelValues
from mor_cli.errors import ReductionError
from mor_cli.goals.errors import Inspection, measure_periodic
from mor_cli.linalg.arrays import Array
from mor_cli.models.systems import Model, PeriodicSystem
from mor_cli.pipeline.prepared.base import Prepared, SplitModel
from mor_cli.surrogates.accuracy import Accuracy, Route
from mor_cli.surrogates.periodic_routes import split_periodic
from mor_cli.transfers.periodic import PeriodicParts
from mor_cli.verification.measures import Errors

# A marginal multiplier that was stored and read again lies within this distance of the unit circle.
_MARGINAL_OFFSET = 1e-10


class PreparedPeriodic(Prepared):
    parts: PeriodicParts

    def serves(self, accuracy: Accuracy) -> bool:
        return True

    @cached_property
    def balancing(self) -> PeriodicBalancing:
        with self.journal.stage("balance", "computing the periodic Gramians and Hankel singular values"):
            return PeriodicBalancing(self.parts)

    @property
    def values(self) -> HankelValues:
        return self.balancing.values

    @property
    def kept_order(self) -> int:
        return self.parts.kept[0].order

    @property
    def algebraic_orders(self) -> list[int]:
        return self.parts.noncausal.minimal.orders

    @property
    def noncausal_values(self) -> list[Array] | None:
        return self.parts.noncausal.values if self.parts.index else None

    def split_other(self, model: Model) -> PeriodicParts:
        assert isinstance(model, PeriodicSystem)
        parts = split_periodic(model, Route(), 0.0, self.journal.progress)
        if parts.kept_order < self.kept_order:
            parts = split_periodic(model, Route(), max(self.settings.offset, _MARGINAL_OFFSET), self.journal.progress)
        return parts

    def measure(self, reduced: SplitModel, inspection: Inspection) -> Errors:
        assert isinstance(reduced, PeriodicParts)
        if inspection.band != WHOLE_AXIS:
            raise ReductionError("--band does not apply to a periodic model, which mixes frequencies; drop it")
        with self.journal.stage("verify", "measuring the error of the lifted transfer function"):
            return measure_periodic(self.parts, reduced, inspection.mode)

    def gain(self, band: Band) -> float:
        with self.journal.stage("norm", "measuring the model's peak gain"):
            steps = self.parts.causal
            return (exact_peak(steps) if lift_is_quick(steps) else sampled_peak(steps, 24))[0].gain
