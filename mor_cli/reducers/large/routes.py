"""Choosing between the dense solver and a surrogate.

A small model needs nothing else of this package, so `ways` is imported only when a large model is met.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import best_storage
from mor_cli.models.mechanical import Structure
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.large.accuracy import Route
from mor_cli.response.parts import Boundary, Parts
from mor_cli.response.splitting import dense_memory, split_dense
from mor_cli.runtime.errors import ReductionError
from mor_cli.runtime.journal import Notice
from mor_cli.runtime.resources import core_count, fits_in_memory, require_memory

if TYPE_CHECKING:
    from mor_cli.response.whole import Whole

# Up to this order the dense solver takes a few seconds at most, and its bounds are guaranteed.
_LARGEST_ALWAYS_DENSE = 1000
# Beyond this order the dense solver takes so long that interpolation comes first.
LARGEST_PRACTICAL_DENSE = 6000
# A route that is not patient turns to the dense solver only up to this many bytes.
_LARGEST_QUICK_DENSE_BYTES = 2e9
# The dense solver costs about this many times n³ flops, which is what an iteration may spend before it yields.
_DENSE_FLOPS = 60.0
# A full matrix, and its real and complex factorizations, in bytes for each entry.
_FACTORING_BYTES = 48
# Flops a second that the dense solver reaches on a core, and the wait in seconds that is worth announcing.
_FLOP_RATE, _LONG_WAIT = 2.5e10, 60

AnyParts = TypeVar("AnyParts")


def split(model: StateSpace, route: Route, boundary: Boundary, progress: Callable[[str], None]) -> Parts:
    """The stable, kept and polynomial parts of a time-invariant model, by the solver that suits `route`."""
    dense_flops = _DENSE_FLOPS * model.order**3

    def low_rank(dense_fits: bool) -> Parts:
        from mor_cli.reducers.large.ways import Problem, split_large

        if not (isinstance(model, Structure) or sparse.issparse(best_storage(model.A))):
            task = f"factoring a full matrix of order {model.order}"
            require_memory(_FACTORING_BYTES * model.order**2, task, "use a larger machine")
        may_go_dense = dense_fits and model.order <= LARGEST_PRACTICAL_DENSE and route.solver != "sparse"
        return split_large(Problem(model, route, boundary, dense_flops if may_go_dense else np.inf, progress))

    def dense() -> Parts:
        seconds = dense_flops / (_FLOP_RATE * math.sqrt(core_count()))
        if seconds > _LONG_WAIT:
            progress(Notice(f"the dense solver takes about {seconds / 60:.0f} min for {model.order:,} states"))
        return split_dense(model, boundary)

    return split_by_best_route(
        route,
        prefer_dense=model.order <= _LARGEST_ALWAYS_DENSE,
        dense_bytes=dense_memory(model),
        dense=dense,
        low_rank=low_rank,
        progress=progress,
    )


def is_large(model: StateSpace, solver: str) -> bool:
    """Whether the model will be represented by a surrogate, unless that fails."""
    return solver == "sparse" or (solver != "dense" and model.order > _LARGEST_ALWAYS_DENSE)


def unsplit(model: StateSpace, route: Route, progress: Callable[[str], None]) -> "Whole":
    """The model within a band, without separating its poles. A large one is represented by a surrogate."""
    from mor_cli.response.whole import Whole

    assert route.accuracy.focus is not None
    if not is_large(model, route.solver):
        require_memory(dense_memory(model), "the dense solver", "use --solver sparse, without --verify exact")
        return Whole(model=model, small=model, band=route.accuracy.focus.band)

    from mor_cli.reducers.large.ways import Problem, whole_large
    from mor_cli.runtime.errors import NotConverged, UnsupportedStructure

    try:
        return whole_large(Problem(model, route, Boundary(), np.inf, progress))
    except UnsupportedStructure as failure:
        raise ReductionError(f"the low-rank solver cannot take this model: {failure}; use --solver dense") from None
    except NotConverged as failure:
        raise ReductionError(
            f"no small model could be found for this band: {failure}; narrow the band, or use --solver dense"
        ) from None


def split_by_best_route(
    route: Route,
    *,
    prefer_dense: bool,
    dense_bytes: float,
    dense: Callable[[], AnyParts],
    low_rank: Callable[[bool], AnyParts],
    progress: Callable[[str], None],
) -> AnyParts:
    """Call `low_rank`, unless `dense` is asked for or preferred. `low_rank` is told whether `dense` fits in memory.

    The dense solver takes over where `low_rank` gives up. Many lightly damped modes need that, since their Gramians are
    not of low rank, and so do constraints of an index above 2.
    """
    solver, fits = route.solver, fits_in_memory(dense_bytes)
    if solver == "dense" or (solver != "sparse" and fits and prefer_dense):
        require_memory(dense_bytes, "the dense solver", "use --solver sparse, without --verify exact")
        return dense()

    from mor_cli.runtime.errors import NotConverged, Stalled, UnsupportedStructure

    try:
        return low_rank(fits)
    except NotConverged as failure:
        cause = f"{failure}: the model may be very lightly damped, very unstable, or discrete and in need of --dt"
        if not isinstance(failure, Stalled):
            cause += " (if its file means E x' + A x = B u, say --var A=-A)"
        if solver == "sparse" and fits:
            raise ReductionError(f"{cause}; use --solver dense") from None
    except UnsupportedStructure as failure:
        cause = f"the low-rank solver cannot take this model: {failure}"
    if not route.patient and dense_bytes > _LARGEST_QUICK_DENSE_BYTES:
        raise ReductionError(f"{cause}; `mor hsv` takes the slower routes")
    require_memory(dense_bytes, f"{cause}. The dense solver", "use a larger machine")
    progress("switching to the dense solver")
    return dense()
