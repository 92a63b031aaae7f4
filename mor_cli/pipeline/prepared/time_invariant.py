"""The pipeline's steps for a time-invariant model."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from mor_cli.analysis.peaks import Band
from mor_cli.balancing.time_invariant import Balancing
from mor_cli.balancing.values import HankelValues
from mor_cli.goals.band import sampled_outside
from mor_cli.goals.errors import Inspection, measure
from mor_cli.goals.goal import Goal
from mor_cli.goals.objectives import Objective, objective_of
from mor_cli.goals.properties import peak_gain
from mor_cli.linalg.arrays import Array
from mor_cli.models.mechanical import band_advice, needs_band
from mor_cli.models.schur_model import SchurModel
from mor_cli.models.systems import Model, StateSpace
from mor_cli.pipeline.prepared.base import Prepared, SplitModel
from mor_cli.surrogates.accuracy import Accuracy, Route
from mor_cli.surrogates.routes import is_large, split
from mor_cli.transfers.parts import Boundary, Parts
from mor_cli.verification.measures import Errors


class PreparedTimeInvariant(Prepared):
    parts: Parts

    def serves(self, accuracy: Accuracy) -> bool:
        if accuracy == self.accuracy or not self.parts.surrogate:
            return accuracy == self.accuracy or not (
                accuracy.may_stay_whole
                and (self.parts.kept_order or is_large(self.parts.model, self.settings.effective_solver))
            )
        return not (accuracy.focus or self.accuracy.focus) and accuracy.tolerance(
            self.parts
        ) >= self.accuracy.tolerance(self.parts)

    def objective(self, goal: Goal) -> Objective | None:
        return objective_of(self.parts, goal)

    def plain_bt_error(self, objective: Objective, order: int) -> float | None:
        plain, count = self.balancing, order - self.fixed_orders[0]
        if count < 0 or self.is_focused:
            return None
        stable = SchurModel.of(plain.truncated(min(count, plain.minimal_order)), plain.discrete)
        return objective.estimate(self.parts.with_stable(stable)) if stable.is_stable else None

    @property
    def is_focused(self) -> bool:
        return bool(self.parts.surrogate and self.parts.surrogate.is_focused)

    @cached_property
    def balancing(self) -> Balancing:
        with self.journal.stage("balance", "computing the Gramians and Hankel singular values"):
            return Balancing(self.parts)

    @property
    def values(self) -> HankelValues:
        return self.balancing.values

    @property
    def kept_order(self) -> int:
        return self.parts.kept_order

    @property
    def algebraic_orders(self) -> list[int]:
        return [self.parts.infinite.polynomial.order]

    @property
    def noncausal_values(self) -> list[Array] | None:
        return None if self.parts.infinite.values is None else [self.parts.infinite.values]

    def split_other(self, model: Model) -> Parts:
        assert isinstance(model, StateSpace)
        route = Route("dense" if self.settings.effective_solver == "dense" else "auto")
        # A pole that is marginal in the full model is marginal here too, however precisely this model places it.
        full = self.parts
        alike = replace(full.boundary, offset=0.0, poles=full.kept.poles) if full.kept_order else Boundary()
        parts = split(model, route, alike, self.journal.progress)
        return replace(parts, is_stable=parts.is_stable and (full.is_stable or not parts.kept_order))

    def measure(self, reduced: SplitModel, inspection: Inspection) -> Errors:
        assert isinstance(reduced, Parts)
        with self.journal.stage("verify", "measuring the error"):
            if not (self.is_focused and self.accuracy.focus):
                return measure(self.parts, reduced, inspection)
            band = self.accuracy.focus.band
            errors = measure(self.parts, reduced, replace(inspection, mode="sampled", band=band))
            errors = replace(
                errors,
                h2=np.nan,
                step_ise=np.nan,
                hankel=np.nan,
                dc_gain=errors.dc_gain if "dc_gain" in errors.confirmed else np.nan,
                warnings=(),
            )
            return sampled_outside(self.parts, reduced, errors, band)

    @property
    def hidden_order(self) -> int:
        return self.parts.kept_part.hidden_order

    def without_hidden_modes(self) -> Prepared:
        """The balancing is shared, since the stable part is the same."""
        prepared = copy.copy(self)
        prepared.balancing, prepared.parts = self.balancing, self.parts.without_hidden_modes()
        return prepared

    def gain(self, band: Band) -> float:
        with self.journal.stage("norm", "measuring the model's peak gain"):
            return peak_gain(self.parts, self.accuracy.focus.band if self.is_focused and self.accuracy.focus else band)

    def hint(self) -> str | None:
        poles = np.append(self.parts.stable.poles, self.parts.kept.poles)
        if self.parts.model.is_discrete or self.parts.is_stable:
            return None
        if reason := needs_band(self.parts.model):
            return band_advice(reason)
        # A discrete integrator lies on the unit circle, as far as rounding can tell.
        if np.abs(poles).max() > 1 + 1e-6 or poles.real.max() < 1e-3:
            return None
        return (
            "the model is unstable in continuous time but would not be in discrete time; "
            "if it is discrete, give its sample time with --dt"
        )
