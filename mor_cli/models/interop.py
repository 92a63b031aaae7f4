"""The linear systems of scipy.signal and python-control, without importing either."""

import sys
from typing import Any

import numpy as np

from mor_cli.linalg.arrays import dense
from mor_cli.models.base import Model
from mor_cli.models.systems import MeasuredResponse, StateSpace
from mor_cli.models.validation import UNSTATED_PERIOD
from mor_cli.runtime.errors import InputError, ReductionError


def as_model(system: Any) -> Model:
    """A model of this package as it is, or one made from a system of scipy.signal or python-control."""
    if isinstance(system, Model):
        return system
    if type(system).__name__ == "FrequencyResponseData":
        return MeasuredResponse(
            system.omega, np.moveaxis(system.frdata if hasattr(system, "frdata") else system.fresp, 2, 0)
        )
    if (kind := _library(system)) is None:
        raise InputError(
            f"a {type(system).__name__} is not a state-space model; give a mor_cli.StateSpace, what mor_cli.load "
            "returns, or a state-space model or transfer function of scipy.signal or python-control"
        )
    dt = _sample_time(system)
    if kind.__name__ == "StateSpace":
        model = StateSpace(system.A, system.B, system.C, system.D, dt=dt)
    else:
        model = _realized(system, dt)
    return StateSpace(
        model.A,
        model.B,
        model.C,
        model.D,
        model.E,
        dt=dt,
        input_names=getattr(system, "input_labels", ()),
        output_names=getattr(system, "output_labels", ()),
    )


def _sample_time(system: Any) -> float:
    # SciPy's discrete systems may have dt = None, which for python-control leaves the time base open.
    is_scipy_discrete = any(base.__name__ == "dlti" for base in type(system).__mro__)
    if system.dt is True or (system.dt is None and is_scipy_discrete):
        return UNSTATED_PERIOD
    return system.dt or 0.0


def _realized(system: Any, dt: float) -> StateSpace:
    """A state-space model of a transfer function that is given by its roots or by its polynomials."""
    from mor_cli.models.transfer import from_polynomials, from_roots, transfer_matrix

    if hasattr(system, "gain") and type(system).__name__.startswith("ZerosPolesGain"):
        return transfer_matrix([[from_roots(system.zeros, system.poles, complex(np.ravel(system.gain)[0]))]], dt)
    if hasattr(system, "input_labels"):  # python-control has a denominator for each entry, and SciPy one for all
        return transfer_matrix([list(map(from_polynomials, *rows)) for rows in zip(system.num, system.den)], dt)
    return transfer_matrix([[from_polynomials(row, system.den)] for row in np.atleast_2d(system.num)], dt)


def in_library_of(template: Any, model: Model) -> Any:
    """`model` as a state-space object of the same library as `template`."""
    kind = _library(template)
    if kind is None:
        return model
    kind = sys.modules["control" if kind.__module__.startswith("control") else "scipy.signal"].StateSpace
    if not isinstance(model, StateSpace) or model.E is not None:
        raise ReductionError(f"the result needs an E, which a {kind.__name__} cannot hold; pass a mor_cli.StateSpace")
    matrices = (dense(model.A).copy(), model.B.copy(), model.C.copy(), model.D.copy())
    if kind.__module__.startswith("control"):
        return kind(*matrices, template.dt, inputs=list(model.input_names), outputs=list(model.output_names))
    return kind(*matrices, dt=template.dt or True) if model.is_discrete else kind(*matrices)


def _library(system: Any) -> Any:
    """The library's own class, if `system` is of one that is known or derives from one; else None."""
    for kind in type(system).__mro__:
        is_linear_system = kind.__name__ in ("StateSpace", "TransferFunction", "ZerosPolesGain")
        if is_linear_system and kind.__module__.startswith(("scipy.signal", "control")):
            return kind
    return None
