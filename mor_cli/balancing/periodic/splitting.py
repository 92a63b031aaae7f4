"""Choosing between the direct and the low-rank route for a periodic model."""

from collections.abc import Callable

from scipy import sparse

from mor_cli.balancing.periodic.dense_split import dense_memory, split_dense
from mor_cli.balancing.periodic.low_rank_split import split_low_rank
from mor_cli.balancing.periodic.parts import PeriodicParts
from mor_cli.balancing.splitting import split_by_best_route
from mor_cli.linalg.arrays import best_storage
from mor_cli.systems import PeriodicSystem

_LARGEST_ALWAYS_DENSE = 500


def split_periodic(model: PeriodicSystem, solver: str, offset: float, progress: Callable[[str], None]) -> PeriodicParts:
    small = max(model.order) <= _LARGEST_ALWAYS_DENSE
    return split_by_best_route(
        solver,
        offset,
        prefer_dense=small or not all(sparse.issparse(best_storage(matrix)) for matrix in model.A),
        dense_bytes=dense_memory(model),
        dense=lambda: split_dense(model, offset),
        low_rank=lambda _: split_low_rank(model, progress),
        progress=progress,
    )
