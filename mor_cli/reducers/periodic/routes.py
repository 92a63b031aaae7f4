"""Choosing between the direct and the low-rank route for a periodic model."""

from collections.abc import Callable
from dataclasses import replace

from scipy import sparse

from mor_cli.linalg.arrays import best_storage
from mor_cli.models.systems import PeriodicSystem
from mor_cli.reducers.large.accuracy import Route
from mor_cli.reducers.large.routes import split_by_best_route
from mor_cli.reducers.periodic.dense_split import dense_memory, split_dense
from mor_cli.reducers.periodic.low_rank_split import split_low_rank
from mor_cli.reducers.periodic.parts import PeriodicParts
from mor_cli.runtime.errors import InputError

# Up to this many states in a step, the dense solver is quick, and its bounds are guaranteed.
_LARGEST_ALWAYS_DENSE = 500


def split_periodic(
    model: PeriodicSystem, route: Route, offset: float, progress: Callable[[str], None]
) -> PeriodicParts:
    """The parts of a periodic model. Only a large sparse one without an offset gets a surrogate."""
    small = max(model.order) <= _LARGEST_ALWAYS_DENSE
    if offset and route.solver == "sparse":
        raise InputError("--offset needs every multiplier, which only the direct route finds; use --solver dense")
    return split_by_best_route(
        replace(route, solver="dense") if offset else route,
        prefer_dense=small or not all(sparse.issparse(best_storage(matrix)) for matrix in model.A),
        dense_bytes=dense_memory(model),
        dense=lambda: split_dense(model, offset),
        low_rank=lambda _: split_low_rank(model, progress),
        progress=progress,
    )
