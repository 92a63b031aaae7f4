"""State-space objects of scipy.signal and python-control, without importing either."""

from typing import Any

from mor_cli.errors import InputError, ReductionError
from mor_cli.linalg.arrays import dense
from mor_cli.models.systems import Model, PeriodicSystem, StateSpace
from mor_cli.models.validation import UNSTATED_PERIOD


def as_model(system: Any) -> Model:
    if isinstance(system, StateSpace | PeriodicSystem):
        return system
    if _library(system) is None or not all(hasattr(system, name) for name in "ABCD"):
        raise InputError(
            f"a {type(system).__name__} is not a state-space model; give a mor_cli.StateSpace, what mor_cli.load "
            "returns, or a StateSpace of scipy.signal or python-control"
        )
    return StateSpace(
        system.A,
        system.B,
        system.C,
        system.D,
        dt=UNSTATED_PERIOD if system.dt is True else system.dt or 0.0,
        input_names=getattr(system, "input_labels", ()),
        output_names=getattr(system, "output_labels", ()),
    )


def like(template: Any, model: Model) -> Any:
    """`model` as an object of the same library as `template`."""
    kind = _library(template)
    if kind is None:
        return model
    if not isinstance(model, StateSpace) or model.E is not None:
        raise ReductionError(f"the result needs an E, which a {kind.__name__} cannot hold; pass a mor_cli.StateSpace")
    matrices = (dense(model.A).copy(), model.B.copy(), model.C.copy(), model.D.copy())
    if kind.__module__.startswith("control"):
        return kind(*matrices, template.dt, inputs=list(model.input_names), outputs=list(model.output_names))
    return kind(*matrices, dt=template.dt) if model.is_discrete else kind(*matrices)


def _library(system: Any) -> type | None:
    """The library's own StateSpace class, if `system` is one or derives from one."""
    known = ("scipy.signal", "control")
    return next(
        (kind for kind in type(system).__mro__ if kind.__name__ == "StateSpace" and kind.__module__.startswith(known)),
        None,
    )
