"""From a model and a request to the model as the methods need it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from mor_cli.analysis.peaks import WHOLE_AXIS, Band
from mor_cli.errors import InputError, ReductionError
from mor_cli.goals.goal import Goal
from mor_cli.goals.weighting import emphasis_of
from mor_cli.linalg.arrays import dense
from mor_cli.methods.catalog import METHODS
from mor_cli.methods.table import ALGORITHMS
from mor_cli.models.mechanical import band_advice, mechanical_form, needs_band
from mor_cli.models.systems import MeasuredResponse, Model, StateSpace
from mor_cli.options import Request, Settings
from mor_cli.pipeline.prepared.base import Prepared
from mor_cli.pipeline.prepared.measured import PreparedMeasured
from mor_cli.pipeline.prepared.periodic import PreparedPeriodic
from mor_cli.pipeline.prepared.time_invariant import PreparedTimeInvariant
from mor_cli.pipeline.prepared.unsplit import PreparedUnsplit
from mor_cli.poles.modes import normal_modes
from mor_cli.runtime.journal import Journal
from mor_cli.runtime.resources import blas_threads
from mor_cli.surrogates.accuracy import Accuracy, Focus, Route
from mor_cli.surrogates.periodic_routes import split_periodic
from mor_cli.surrogates.routes import is_large, split, unsplit
from mor_cli.transfers.parts import Boundary, Parts
from mor_cli.transfers.whole import Whole

# A search by the measured error may use at least so many modes.
_MODES_FOR_A_SEARCH = 40
# Below this order, waking BLAS threads costs more than they save, and on a busy machine many times more.
_FEWEST_STATES_FOR_THREADS = 500


def prepare(model: Model, settings: Settings, journal: Journal, accuracy: Accuracy) -> Prepared:
    """Split the model."""
    if model.is_discrete and settings.offset >= 1:
        raise InputError("--offset shrinks the unit circle of a discrete model, so it must be below 1")
    if isinstance(model, MeasuredResponse):
        return PreparedMeasured(model, settings, journal, accuracy)
    route = Route(settings.effective_solver, settings.patient, accuracy)
    with journal.stage("split", "separating the stable part"):
        if not isinstance(model, StateSpace):
            return PreparedPeriodic(
                split_periodic(model, route, settings.offset, journal.progress), settings, journal, accuracy
            )
        reason, large, focus = needs_band(model), is_large(model, route.solver), accuracy.focus
        has_band = focus is not None and (focus.band != WHOLE_AXIS or focus.boundary)
        if reason and not has_band and (large or reason != "no damping"):
            raise ReductionError(band_advice(reason))
        if not (has_band and (reason or (large and accuracy.may_stay_whole))):
            parts = split(model, route, Boundary(settings.offset), journal.progress)
            # A method that keeps only rigid-body modes exactly would lose any other pole that is not stable.
            if not (has_band and accuracy.may_stay_whole and parts.kept_order and _needs_whole(parts, focus)):
                return PreparedTimeInvariant(parts, settings, journal, accuracy)
        whole = unsplit(model, route, journal.progress)
        if focus and focus.band == WHOLE_AXIS:
            whole = _with_implied_band(whole, focus, journal)
        return PreparedUnsplit(whole, settings, journal, accuracy)


def _needs_whole(parts: Parts, focus: Focus | None) -> bool:
    return bool(
        focus
        and focus.modes
        and focus.band != WHOLE_AXIS
        and np.any(np.abs(parts.kept.poles) > parts.boundary.scatter + parts.boundary.noise)
    )


def _with_implied_band(whole: Whole, focus: Focus, journal: Journal) -> Whole:
    """Craig and Bampton's model is usually good up to about half the frequency of the mode whose number is its size."""
    if not whole.surrogate and (structure := mechanical_form(whole.model)):
        squares = np.abs(normal_modes(dense(structure.M), dense(structure.stiffness)).squares)
        whole = replace(whole, band=Band(0.0, float(np.sqrt(squares[: max(1, focus.mode_count)][-1]))))
    if needs_band(whole.model):
        whole = replace(whole, band=Band(0.0, whole.band.high / 2))
        journal.warn(f"the error is measured up to {whole.band.high:.4g} rad/s; choose another range with --band")
    return whole


def accuracy_for(model: Model, goal: Goal, request: Request) -> Accuracy:
    """The one rule for every command. A goal may need the model where its gain is low, so it gets a finer surrogate."""
    order = None if request.order is None else int(np.max(request.order))
    if isinstance(model, MeasuredResponse):
        return Accuracy(order, request.tol or request.max_error, request.rtol, focus=Focus(goal.warped_band(0.0)))
    is_for_goal = bool(goal.kind or ALGORITHMS[request.method].objective)
    accuracy = Accuracy(order, request.tol or request.max_error, request.rtol, is_for_goal)
    is_component, selects_modes = request.method == "craig-bampton", METHODS[request.method].selects_modes
    if not isinstance(model, StateSpace) or not (goal.kind in ("band", "weighted") or is_component):
        return Accuracy(order, is_for_goal=True) if is_for_goal else accuracy
    is_structure, searches = (
        mechanical_form(model) is not None,
        order is None and accuracy != Accuracy(is_for_goal=is_for_goal),
    )
    if is_component and not is_structure:
        raise ReductionError("craig-bampton needs a continuous model given as M and K; use --method bt")
    focus = Focus(
        goal.warped_band(model.dt),
        emphasis_of(goal),
        modes=selects_modes or needs_band(model) == "no damping",
        mode_count=selects_modes * (_MODES_FOR_A_SEARCH if searches else (order or 0) // 2),
        boundary=is_component,
    )
    return replace(
        accuracy,
        focus=focus,
        may_stay_whole=is_structure and (is_component or (request.second_order and goal.kind == "band")),
    )


def threads_for(order: int) -> AbstractContextManager[Any]:
    return blas_threads(1) if order < _FEWEST_STATES_FOR_THREADS else nullcontext()


@contextmanager
def guarded(model: Model) -> Iterator[None]:
    """Within the block, a numerical breakdown becomes a ReductionError."""
    try:
        with (
            threads_for(int(np.max(model.order))),
            np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"),
        ):
            yield
    except MemoryError as failure:
        needed = f" ({failure})" if str(failure) else ""
        raise ReductionError(f"the job ran out of memory{needed}; free some, or try --solver sparse") from None
    except (np.linalg.LinAlgError, ArithmeticError) as failure:
        raise ReductionError(
            f"the computation broke down ({failure}); the model is too ill-conditioned, or its numbers too large or "
            "small, for double precision. Rescale its time, inputs and outputs"
        ) from failure
