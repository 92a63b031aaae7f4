"""From a time-invariant model and a request to the model as the methods need it: split, or whole."""

import numpy as np

from mor_cli.models.mechanical import NoGramians, needs_band
from mor_cli.reducers.contract import Job, Prepared
from mor_cli.reducers.large.accuracy import Focus, Route
from mor_cli.reducers.large.routes import is_large, split
from mor_cli.reducers.lti.resolution import accuracy_for
from mor_cli.reducers.lti.split import PreparedSplit
from mor_cli.response.parts import Boundary, Parts
from mor_cli.response.peaks import WHOLE_AXIS
from mor_cli.runtime.errors import ReductionError


def prepare(job: Job) -> Prepared:
    """The model is split, unless it has no Gramians or is a large structure that needs none in its band."""
    model, settings, journal = job.model, job.settings, job.journal
    accuracy = accuracy_for(job)
    route = Route(settings.effective_solver, job.is_patient, accuracy)
    focus = accuracy.focus or Focus()
    no_gramians, large = needs_band(model), is_large(model, route.solver)
    has_band = focus.band != WHOLE_AXIS or focus.boundary
    if no_gramians and not has_band and (large or no_gramians is NoGramians.LOSS_FACTOR):
        raise ReductionError(no_gramians.advice)
    stays_whole = has_band and (no_gramians or (large and accuracy.may_stay_whole))
    with journal.stage("split", "separating the stable part"):
        if not stays_whole:
            parts = split(model, route, Boundary(settings.offset), journal.progress)
            if not (accuracy.may_stay_whole and focus.band != WHOLE_AXIS and _keeps_moving_poles(parts)):
                return PreparedSplit(job, parts, accuracy)
        from mor_cli.reducers.structures.preparation import prepare_whole

        return prepare_whole(job, route)


def _keeps_moving_poles(parts: Parts) -> bool:
    """Any but those of rigid-body modes, which are all that a second-order result can keep exactly."""
    return bool(np.any(np.abs(parts.kept.poles) > parts.scatter + parts.boundary.noise))
