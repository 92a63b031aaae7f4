"""The pipeline's steps for a model that is taken whole. It has no Hankel singular values, and is judged in a band."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mor_cli.analysis.peaks import WHOLE_AXIS, Band
from mor_cli.balancing.values import HankelValues
from mor_cli.goals.band import BandError, band_errors, plain_errors
from mor_cli.goals.errors import Inspection
from mor_cli.goals.goal import Goal
from mor_cli.goals.objectives import Objective
from mor_cli.linalg.dense.square_root import SquareRoot
from mor_cli.models.mechanical import needs_band
from mor_cli.models.systems import Model, StateSpace
from mor_cli.pipeline.prepared.base import Prepared, SplitModel
from mor_cli.surrogates.accuracy import Accuracy, Focus, Route
from mor_cli.surrogates.routes import is_large, split, unsplit
from mor_cli.transfers.parts import Boundary
from mor_cli.transfers.whole import Whole
from mor_cli.verification.measures import Errors


class PreparedUnsplit(Prepared):
    parts: Whole
    is_focused = True

    @cached_property
    def values(self) -> HankelValues:
        return HankelValues([SquareRoot(np.zeros((0, 0)), np.zeros((0, 0)))], self.parts.discrepancy)

    @property
    def minimal_order(self) -> int:
        return self.parts.small.order

    def objective(self, goal: Goal) -> Objective | None:
        return BandError(self.parts) if goal.band or needs_band(self.parts.model) else None

    def split_other(self, model: Model) -> Whole:
        assert isinstance(model, StateSpace)
        whole = unsplit(
            model, Route(accuracy=Accuracy(focus=Focus(self.parts.band, modes=True))), self.journal.progress
        )
        if reason := needs_band(model):
            return replace(whole, is_stable=False if reason == "no damping" else None)
        is_stable = (
            None if is_large(model, "auto") else split(model, Route(), Boundary(), self.journal.progress).is_stable
        )
        return replace(whole, is_stable=is_stable)

    def measure(self, reduced: SplitModel, inspection: Inspection) -> Errors:
        assert isinstance(reduced, Whole)
        with self.journal.stage("verify", "measuring the error"):
            return (plain_errors if inspection.band == WHOLE_AXIS else band_errors)(self.parts, reduced)

    def gain(self, band: Band) -> float:
        return BandError(self.parts).scale
