"""A model with its signals in other units."""

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.base import OperatingPoint, with_labels
from mor_cli.models.mechanical import Structure
from mor_cli.models.ports import Ports
from mor_cli.models.systems import MeasuredResponse, StateSpace


def with_scaled_signals(
    model: StateSpace | MeasuredResponse, rows: Array, columns: Array, ports: Ports | None = None
) -> StateSpace | MeasuredResponse:
    """The model whose response is diag(rows)·G·diag(columns). Its old ports no longer apply, so it gets `ports`."""
    left, both = rows[:, None], np.outer(rows, columns)
    if isinstance(model, MeasuredResponse):
        return with_labels(model, values=both * model.values, ports=ports)
    changes: dict[str, object] = {"D": both * model.D, "ports": ports}
    if point := model.operating_point:
        changes["operating_point"] = OperatingPoint(point.inputs / columns, rows * point.outputs)
    if model.stands_for:
        changes["stands_for"] = model.stands_for.changed(lambda own: with_scaled_signals(own, rows, columns, ports))
    # A structure forms these only on demand.
    changes |= {
        name: factors * vars(model)[name] for name, factors in (("B", columns), ("C", left)) if name in vars(model)
    }
    if isinstance(model, Structure):
        own = model.mechanical
        changes["mechanical"] = own._replace(B=own.B * columns, Cp=left * own.Cp, Cv=left * own.Cv, D=both * own.D)
    return with_labels(model, **changes)
