"""The pipeline's steps for a measured response. Its surrogate is a fit, and it is judged at its own frequencies."""

from functools import cached_property

import numpy as np

from mor_cli.analysis.peaks import WHOLE_AXIS, Band
from mor_cli.balancing.values import HankelValues
from mor_cli.errors import InputError
from mor_cli.goals.errors import Inspection
from mor_cli.goals.goal import Goal
from mor_cli.goals.measured import SampleError, errors_against, passivity_of_data
from mor_cli.goals.objectives import Objective
from mor_cli.goals.properties import Finding
from mor_cli.linalg.arrays import largest_singular_values
from mor_cli.models.ports import is_scattering
from mor_cli.models.realization import Realization
from mor_cli.models.schur_model import SchurModel
from mor_cli.models.systems import MeasuredResponse, Model, StateSpace, labelled_like
from mor_cli.models.terms import Terms
from mor_cli.options import Settings
from mor_cli.pipeline.prepared.base import Prepared, SplitModel
from mor_cli.runtime.journal import Journal
from mor_cli.surrogates.accuracy import Accuracy, Route
from mor_cli.surrogates.fitting.fitter import MOST_POLES, Fitter
from mor_cli.surrogates.fitting.samples import FitData, rms
from mor_cli.surrogates.routes import split
from mor_cli.transfers.parts import Boundary, Parts
from mor_cli.transfers.sampled import Sampled
from mor_cli.verification.measures import Errors

# `mor info` looks for the data's order among the fits with up to so many poles.
_POLES_FOR_A_LOOK = 80


class PreparedMeasured(Prepared):
    """The fitter works in units where the highest frequency is 1, and the values have an rms near 1 unless they are
    scattering parameters.
    """

    parts: Sampled
    is_focused, solver = True, "fit"

    def __init__(self, model: MeasuredResponse, settings: Settings, journal: Journal, accuracy: Accuracy) -> None:
        parts = Sampled(model=model, band=accuracy.focus.band if accuracy.focus else WHOLE_AXIS)
        super().__init__(parts, settings, journal, accuracy)
        chosen = parts.within(parts.band)
        self.frequencies, self.samples = model.frequencies[chosen], model.values[chosen]
        if not self.frequencies.any():
            low, high = model.frequencies[[0, -1]] / (2 * np.pi)
            raise InputError(
                f"--band holds none of the data's frequencies, which span {low:g}:{high:g}Hz; give its unit"
            )
        self.speed = float(self.frequencies[-1])
        self.size = 1.0 if is_scattering(model.ports) else rms(self.samples) or 1.0
        data = FitData(self.frequencies / self.speed, self.samples / self.size, np.ones(len(self.samples)))
        self.fitter = Fitter(data, journal.progress)

    @cached_property
    def surrogate(self) -> Terms:
        """A vector fit with far less error than the request allows."""
        fitter, order = self.fitter, self.accuracy.order
        with self.journal.stage("fit", "fitting the data"):
            if order is not None:
                return fitter.essential_terms(fitter.rung_for_order(order), order)
            most_poles = MOST_POLES if self.settings.patient else _POLES_FOR_A_LOOK
            return fitter.pruned(fitter.rung_for_error(self.target / self.size, most_poles), MOST_POLES)

    @property
    def target(self) -> float:
        """The peak error that was asked for, or 0."""
        return self.accuracy.error or (self.accuracy.relative_error or 0.0) * self.gain(self.parts.band)

    def realized(self, terms: Terms) -> Realization:
        """In the data's own units."""
        (A, B, C, D), root = terms.realization(), np.sqrt(self.speed * self.size)
        return Realization(A * self.speed, B * root, C * root, D * self.size)

    def model_of(self, terms: Terms) -> StateSpace:
        return labelled_like(StateSpace(*self.realized(terms)), self.parts.model)

    @cached_property
    def values(self) -> HankelValues:
        return HankelValues([SchurModel.of(self.realized(self.surrogate), False).square_root], 0.0)

    @cached_property
    def data_passivity(self) -> Finding:
        return passivity_of_data(self.samples, self.parts.model.ports)

    @property
    def noise(self) -> float | None:
        """The rms that the best fit leaves, if that has been found to be noise."""
        return self.fitter.floor.error * self.size if self.fitter.floor else None

    @cached_property
    def supported_order(self) -> int | None:
        """The order beyond which states fit only noise, if that lies within a quick look."""
        with self.journal.stage("fit", "looking for the data's order"):
            self.fitter.rung_for_error(0.0, _POLES_FOR_A_LOOK)
            return self.fitter.needed_order(self.fitter.floor.terms.order) if self.fitter.floor else None

    @property
    def minimal_order(self) -> int:
        return self.surrogate.order

    def objective(self, goal: Goal) -> Objective | None:
        return SampleError(self.parts) if goal.band else None

    def split_other(self, model: Model) -> Parts:
        assert isinstance(model, StateSpace)
        return split(model, Route(self.settings.effective_solver), Boundary(), self.journal.progress)

    def measure(self, reduced: SplitModel, inspection: Inspection) -> Errors:
        assert isinstance(reduced, Parts)
        with self.journal.stage("verify", "measuring the error"):
            return errors_against(self.parts, reduced, inspection.band)

    def gain(self, band: Band) -> float:
        return float(largest_singular_values(self.parts.model.values[self.parts.within(band)]).max())
