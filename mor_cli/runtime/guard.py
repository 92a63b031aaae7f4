"""The conditions under which numerical work runs."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np

from mor_cli.runtime.errors import ReductionError
from mor_cli.runtime.resources import blas_threads

# Below this order, waking BLAS threads costs more than they save, and on a busy machine many times more.
_FEWEST_STATES_FOR_THREADS = 500


def threads_for(order: int) -> AbstractContextManager[Any]:
    """A context in which BLAS has one thread if a model of this order is too small to gain from more."""
    return blas_threads(1) if order < _FEWEST_STATES_FOR_THREADS else nullcontext()


@contextmanager
def guarded(order: int) -> Iterator[None]:
    """Within the block, a numerical breakdown becomes a ReductionError."""
    try:
        with (
            threads_for(order),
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
