"""From a model to its reducer."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import numpy as np

from mor_cli.errors import InputError, ReductionError
from mor_cli.methods import METHODS
from mor_cli.methods.declaration import ALL_GOALS
from mor_cli.models.systems import Model, StateSpace
from mor_cli.options import Request, Settings
from mor_cli.pipeline.reducers.base import Reducer
from mor_cli.pipeline.reducers.time_invariant import TimeInvariantReducer
from mor_cli.runtime.journal import Journal
from mor_cli.runtime.resources import blas_threads
from mor_cli.splitting.demand import Demand, Route
from mor_cli.splitting.parts import Boundary
from mor_cli.splitting.routes import split

# Below this order, waking BLAS threads costs more than they save, and on a busy machine many times more.
_FEWEST_STATES_FOR_THREADS = 500


def reducer_for(model: Model, settings: Settings, journal: Journal, demand: Demand) -> Reducer:
    """Split the model."""
    if model.is_discrete and settings.offset >= 1:
        raise InputError("--offset shrinks the unit circle of a discrete model, so it must be below 1")
    with journal.stage("split", "separating the stable part"):
        return _reducer(model, settings, journal, demand)


@contextmanager
def guarded(model: Model) -> Iterator[None]:
    """Within the block, a numerical breakdown becomes a ReductionError."""
    threads = blas_threads(1) if np.max(model.order) < _FEWEST_STATES_FOR_THREADS else nullcontext()
    try:
        with threads, np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            yield
    except MemoryError:
        raise ReductionError("the job ran out of memory; free some, or try --solver sparse") from None
    except (np.linalg.LinAlgError, ArithmeticError) as failure:
        raise ReductionError(
            f"the computation broke down ({failure}); the model is too ill-conditioned, or its numbers too large or "
            "small, for double precision. Rescale its time, inputs and outputs"
        ) from failure


def demand_of(request: Request) -> Demand:
    """A goal may need the model where its gain is low, so it gets a finer surrogate."""
    order = None if request.order is None else int(np.max(request.order))
    if METHODS[request.method].objective or request.goal.given & ALL_GOALS:
        return Demand(order, is_for_goal=True)
    return Demand(order, request.tol or request.max_error, request.rtol)


def _reducer(model: Model, settings: Settings, journal: Journal, demand: Demand) -> Reducer:
    route = Route(settings.effective_solver, settings.patient, demand)
    if isinstance(model, StateSpace):
        parts = split(model, route, Boundary(settings.offset), journal.progress)
        return TimeInvariantReducer(parts, settings, journal)

    from mor_cli.pipeline.reducers.periodic import PeriodicReducer
    from mor_cli.splitting.periodic.routes import split_periodic

    return PeriodicReducer(split_periodic(model, route, settings.offset, journal.progress), settings, journal)
