"""A time-invariant model that is taken whole. It has no Hankel singular values, and is judged in a band."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from mor_cli.balancing.values import HankelValues
from mor_cli.curves.traces import Curves, Detail
from mor_cli.curves.whole import band_curves
from mor_cli.errors import ReductionError
from mor_cli.judge.goal import Goal
from mor_cli.judge.whole import WholeJudge
from mor_cli.kinds.base import Prepared
from mor_cli.kinds.plan import Plan
from mor_cli.kinds.state_space.component import ComponentPlan
from mor_cli.kinds.state_space.lossless import LosslessPlan
from mor_cli.kinds.state_space.structure import WholeStructurePlan
from mor_cli.linalg.arrays import Array
from mor_cli.models.mechanical import NoGramians, mechanical_form, needs_band
from mor_cli.models.systems import StateSpace
from mor_cli.options import Request, Settings
from mor_cli.poles.boundary import boundary_points
from mor_cli.runtime.journal import Journal
from mor_cli.surrogates.accuracy import Accuracy, Focus, Route
from mor_cli.surrogates.routes import split, unsplit
from mor_cli.tolerances import VALUE_ROUNDING
from mor_cli.transfers.parts import Boundary
from mor_cli.transfers.whole import Whole


class PreparedWhole(Prepared):
    transfer: Whole
    keeps_poles = False

    def __init__(self, whole: Whole, settings: Settings, journal: Journal, accuracy: Accuracy) -> None:
        super().__init__(WholeJudge(whole), settings, journal, accuracy)

    @cached_property
    def values(self) -> HankelValues:
        return HankelValues.none(self.transfer.discrepancy)

    @property
    def working_order(self) -> int:
        return self.transfer.small.order

    minimal_order = working_order

    def plan(self, request: Request, goal: Goal) -> Plan:
        method = self.time_invariant_method(request)
        if "second_order" not in method.options or goal.input_weight or goal.output_weight:
            what = "a weight" if goal.input_weight or goal.output_weight else method.name
            raise ReductionError(
                f"{what} needs Gramians, which this model has not; use --band with --method bt, modal or craig-bampton"
            )
        if method.keeps_boundary:
            return ComponentPlan(self, method, goal)
        if mechanical_form(self.transfer.model) is None and not request.second_order:
            return LosslessPlan(self, method, goal)
        return WholeStructurePlan(self, method, goal, is_first_order=not request.second_order)

    def transfer_of(self, model: StateSpace) -> Whole:
        progress, reason = self.journal.progress, needs_band(model)
        whole = unsplit(model, Route(accuracy=Accuracy(focus=Focus(self.transfer.band, modes=True))), progress)
        parts = cache(lambda: split(model, Route(), Boundary(scatter=self.transfer.scatter), progress))
        if reason or whole.surrogate:
            return replace(whole, split=parts, is_stable=False if reason is NoGramians.UNDAMPED else None)
        return replace(whole, split=parts, is_stable=parts().is_stable)

    def dc_gain(self, transfer: Whole) -> Array:
        tolerance = VALUE_ROUNDING * self.judge.gain(self.transfer.band)
        samples = transfer.response.at(boundary_points(np.zeros(1), transfer.model.is_discrete), tolerance)
        if 0 in transfer.resonances or not np.isfinite(samples.uncertainty).all():
            raise ReductionError("a free body that is taken whole has no steady state; drop --exact-dc")
        return np.asarray(samples.values[0].real if transfer.model.is_real else samples.values[0])

    def curves(self, reduced: Sequence[Whole], objectives: object, detail: Detail) -> Curves:
        return band_curves(self.transfer, reduced, detail)
