"""Shrink linear dynamical models, with error bounds that are checked.

    >>> import mor_cli
    >>> result = mor_cli.reduce(mor_cli.load("model.mat"), order=18)
    >>> mor_cli.save(result.model, "small.mat")

The names in `__all__` and `mor_cli.formats.Format` are the public API. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mor_cli.runtime.errors import InputError, MorError, ReductionError

if TYPE_CHECKING:
    from mor_cli.api import Analysis, Check, Reduction, Simulation, analyze, check, load, reduce, save, simulate
    from mor_cli.models.family import Family
    from mor_cli.models.periodic import ContinuousPeriodic
    from mor_cli.models.systems import MeasuredResponse, PeriodicSystem, StateSpace
    from mor_cli.models.time_response import TimeResponse

__version__ = "0.5.0"
__all__ = [
    "Analysis",
    "Check",
    "ContinuousPeriodic",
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
_MODULES = {
    "Family": "mor_cli.models.family",
    "TimeResponse": "mor_cli.models.time_response",
    "ContinuousPeriodic": "mor_cli.models.periodic",
    **dict.fromkeys(("MeasuredResponse", "PeriodicSystem", "StateSpace"), "mor_cli.models.systems"),
}


def __getattr__(name: str) -> Any:
    """NumPy and SciPy are imported on first use, so that `mor --help` does not wait for them."""
    if name not in __all__:
        raise AttributeError(f"module 'mor_cli' has no attribute {name!r}")
    return getattr(import_module(_MODULES.get(name, "mor_cli.api")), name)
