"""From a model to its prepared."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

import numpy as np

from mor_cli.errors import InputError, ReductionError
from mor_cli.methods.catalog import ALL_GOALS
from mor_cli.methods.table import ALGORITHMS
from mor_cli.models.systems import Model, StateSpace
from mor_cli.options import GoalOptions, Request, Settings
from mor_cli.pipeline.prepared.base import Prepared
from mor_cli.pipeline.prepared.periodic import PreparedPeriodic
from mor_cli.pipeline.prepared.time_invariant import PreparedTimeInvariant
from mor_cli.runtime.journal import Journal
from mor_cli.runtime.resources import blas_threads
from mor_cli.splitting.parts import Boundary
from mor_cli.surrogates.accuracy import Accuracy, Route
from mor_cli.surrogates.periodic_routes import split_periodic
from mor_cli.surrogates.routes import split

# Below this order, waking BLAS threads costs more than they save, and on a busy machine many times more.
_FEWEST_STATES_FOR_THREADS = 500


def prepare(model: Model, settings: Settings, journal: Journal, accuracy: Accuracy) -> Prepared:
    """Split the model."""
    if model.is_discrete and settings.offset >= 1:
        raise InputError("--offset shrinks the unit circle of a discrete model, so it must be below 1")
    route = Route(settings.effective_solver, settings.patient, accuracy)
    with journal.stage("split", "separating the stable part"):
        if isinstance(model, StateSpace):
            parts = split(model, route, Boundary(settings.offset), journal.progress)
            return PreparedTimeInvariant(parts, settings, journal, accuracy)
        return PreparedPeriodic(
            split_periodic(model, route, settings.offset, journal.progress), settings, journal, accuracy
        )


def accuracy_for(requests: Sequence[Request], goal: GoalOptions, order: int | None = None) -> Accuracy:
    """The one rule for every command. A goal may need the model where its gain is low, so it gets a finer surrogate."""
    order = max((int(np.max(each.order)) for each in requests if each.order is not None), default=order)
    if goal.given & ALL_GOALS or any(ALGORITHMS[each.method].objective for each in requests):
        return Accuracy(order, is_for_goal=True)
    first = requests[0] if requests else Request(order)
    return Accuracy(order, first.tol or first.max_error, first.rtol)


@contextmanager
def guarded(model: Model) -> Iterator[None]:
    """Within the block, a numerical breakdown becomes a ReductionError."""
    threads = blas_threads(1) if np.max(model.order) < _FEWEST_STATES_FOR_THREADS else nullcontext()
    try:
        with threads, np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            yield
    except MemoryError as failure:
        needed = f" ({failure})" if str(failure) else ""
        raise ReductionError(f"the job ran out of memory{needed}; free some, or try --solver sparse") from None
    except (np.linalg.LinAlgError, ArithmeticError) as failure:
        raise ReductionError(
            f"the computation broke down ({failure}); the model is too ill-conditioned, or its numbers too large or "
            "small, for double precision. Rescale its time, inputs and outputs"
        ) from failure
