"""Shrink linear dynamical models, with error bounds that are checked.

    >>> import mor_cli
    >>> result = mor_cli.reduce(mor_cli.load("model.mat"), order=18)
    >>> mor_cli.save(result.model, "small.mat")

The names in `__all__` and `mor_cli.formats.Format` are the public API. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mor_cli.runtime.errors import InputError, MorError, ReductionError
from mor_cli.version import VERSION as __version__

if TYPE_CHECKING:
    from mor_cli.api import Analysis, Check, Reduction, Simulation, analyze, check, load, reduce, save, simulate
    from mor_cli.models.family import Family
    from mor_cli.models.systems import MeasuredResponse, PeriodicSystem, StateSpace
    from mor_cli.models.time_response import TimeResponse

__all__ = [
    "Analysis",
    "Check",
    "Family",
    "InputError",
    "MeasuredResponse",
    "MorError",
    "PeriodicSystem",
    "Reduction",
    "ReductionError",
    "Simulation",
    "StateSpace",
    "TimeResponse",
    "__version__",
    "analyze",
    "check",
    "load",
    "reduce",
    "save",
    "simulate",
]


def __getattr__(name: str) -> Any:
    """NumPy and SciPy are imported on first use, so that `mor --help` does not wait for them."""
    if name not in __all__:
        raise AttributeError(f"module 'mor_cli' has no attribute {name!r}")
    if name == "Family":
        return import_module("mor_cli.models.family").Family
    is_model = name in ("MeasuredResponse", "PeriodicSystem", "StateSpace", "TimeResponse")
    return getattr(import_module("mor_cli.models.systems" if is_model else "mor_cli.api"), name)
