"""The pipeline's steps for a time-invariant model."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from mor_cli.analysis.peaks import Band
from mor_cli.balancing.time_invariant import Balancing
from mor_cli.balancing.values import HankelValues
from mor_cli.goals.errors import Inspection, measure
from mor_cli.goals.properties import peak_gain
from mor_cli.linalg.arrays import Array, nonzeros
from mor_cli.models.mechanical import NO_DAMPING, mechanical_form
from mor_cli.models.systems import Model, StateSpace
from mor_cli.pipeline.prepared.base import Prepared, SplitModel
from mor_cli.splitting.parts import Boundary, Parts
from mor_cli.surrogates.accuracy import Route
from mor_cli.surrogates.routes import split
from mor_cli.verification.measures import Errors


class PreparedTimeInvariant(Prepared):
    parts: Parts

    @cached_property
    def balancing(self) -> Balancing:
        with self.journal.stage("balance", "computing the Gramians and Hankel singular values"):
            return Balancing(self.parts)

    @property
    def values(self) -> HankelValues:
        return self.balancing.values

    @property
    def kept_order(self) -> int:
        return self.parts.kept.order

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
        alike = replace(full.boundary, offset=0.0, poles=full.kept.poles) if full.kept.order else Boundary()
        parts = split(model, route, alike, self.journal.progress)
        return replace(parts, is_stable=parts.is_stable and (full.is_stable or not parts.kept.order))

    def measure(self, reduced: SplitModel, inspection: Inspection) -> Errors:
        assert isinstance(reduced, Parts)
        with self.journal.stage("verify", "measuring the error"):
            return measure(self.parts, reduced, inspection)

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
            return peak_gain(self.parts, band)

    def hint(self) -> str | None:
        poles = np.append(self.parts.stable.poles, self.parts.kept.poles)
        if self.parts.model.is_discrete or self.parts.is_stable:
            return None
        if (structure := mechanical_form(self.parts.model)) and not nonzeros(structure.damping):
            return NO_DAMPING
        # A discrete integrator lies on the unit circle, as far as rounding can tell.
        if np.abs(poles).max() > 1 + 1e-6 or poles.real.max() < 1e-3:
            return None
        return (
            "the model is unstable in continuous time but would not be in discrete time; "
            "if it is discrete, give its sample time with --dt"
        )
