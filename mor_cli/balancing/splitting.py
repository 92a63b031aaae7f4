"""Choosing between the direct and the low-rank route."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from mor_cli.balancing.dense_split import dense_memory, split_dense
from mor_cli.balancing.parts import Boundary, Parts
from mor_cli.errors import InputError, ReductionError
from mor_cli.linalg.arrays import best_storage
from mor_cli.resources import available_memory, require_memory
from mor_cli.systems import StateSpace

# Up to this order the direct route takes a few seconds at most, and its bounds are guaranteed.
LARGEST_ALWAYS_DENSE = 1000
# Beyond this order the direct route takes so long that interpolation is tried first.
_LARGEST_PREFERRED_DENSE = 6000


def split(model: StateSpace, solver: str, boundary: Boundary, progress: Callable[[str], None]) -> Parts:
    """The parts of a model, by the route that `solver` names or that suits it."""
    needed = dense_memory(model)
    fits = needed < 2**24 or needed <= available_memory()
    if solver == "sparse" and boundary.offset:
        raise InputError("--offset needs every pole, which only the direct route finds; use --solver dense")
    if solver == "dense" or boundary.offset or (solver == "auto" and fits and model.order <= LARGEST_ALWAYS_DENSE):
        require_memory(needed, f"the dense solver at order {model.order}", "use --solver sparse without --offset")
        return split_dense(model, boundary)

    from mor_cli.balancing.low_rank_split import split_low_rank
    from mor_cli.linalg.adi import NotConverged
    from mor_cli.linalg.nullspace import UnsupportedStructure

    if not sparse.issparse(best_storage(model.A)):
        require_memory(48 * model.order**2, f"factoring a full matrix of order {model.order}", "use a larger machine")
    dense_is_practical = fits and model.order <= _LARGEST_PREFERRED_DENSE
    affordable = 60.0 * model.order**3 if solver == "auto" and dense_is_practical else np.inf
    try:
        return split_low_rank(model, affordable, not dense_is_practical, progress)
    except NotConverged as failure:
        cause = f"{failure}: the model may be unstable, marginally stable or very lightly damped"
        if solver == "sparse" and fits:
            raise ReductionError(f"{cause}; use --solver dense") from None
    except UnsupportedStructure as failure:
        cause = f"the low-rank solver cannot take this model: {failure}"
    require_memory(needed, f"{cause}. The dense solver", "use a larger machine")
    progress(f"switching to the dense solver at order {model.order}")
    return split_dense(model, boundary)
