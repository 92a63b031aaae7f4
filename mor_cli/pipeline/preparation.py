"""From a model to its reducer."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np

from mor_cli.balancing.parts import Boundary
from mor_cli.balancing.splitting import split
from mor_cli.errors import InputError, ReductionError
from mor_cli.journal import Journal
from mor_cli.options import Settings
from mor_cli.pipeline.reducer import Reducer
from mor_cli.pipeline.time_invariant import TimeInvariantReducer
from mor_cli.resources import blas_threads
from mor_cli.systems import Model, StateSpace

# In this range of orders, waking BLAS threads costs more than they save; below it they are never woken.
_SINGLE_THREADED = range(60, 500)


@contextmanager
def prepared(model: Model, settings: Settings, journal: Journal) -> Iterator[Reducer[Any]]:
    """Split the model. Within the block, a numerical breakdown becomes a ReductionError."""
    if model.is_discrete and settings.offset >= 1:
        raise InputError("--offset shrinks the unit circle of a discrete model, so it must be below 1")
    if model.source:
        journal.timings["load"] = model.source.seconds
        journal.warn(*model.source.warnings)
    threads = blas_threads(1) if np.max(model.order) in _SINGLE_THREADED else nullcontext()
    try:
        with threads, np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            with journal.stage("split", "separating the stable part"):
                reducer = _reducer(model, settings, journal)
            yield reducer
    except MemoryError:
        raise ReductionError("the job ran out of memory; free some, or try --solver sparse") from None
    except (np.linalg.LinAlgError, ArithmeticError) as failure:
        raise ReductionError(
            f"the computation broke down ({failure}); the model is too ill-conditioned, or its numbers too large or "
            "small, for double precision. Rescale its time, inputs and outputs"
        ) from failure


def _reducer(model: Model, settings: Settings, journal: Journal) -> Reducer[Any]:
    if isinstance(model, StateSpace):
        parts = split(model, settings.route, Boundary(settings.offset), journal.progress)
        return TimeInvariantReducer(parts, settings, journal)

    from mor_cli.balancing.periodic.splitting import split_periodic
    from mor_cli.pipeline.periodic import PeriodicReducer

    return PeriodicReducer(split_periodic(model, settings.route, settings.offset, journal.progress), settings, journal)
