"""A model with its outputs in other units."""

from mor_cli.linalg.arrays import Array
from mor_cli.models.base import with_labels
from mor_cli.models.mechanical import Structure
from mor_cli.models.ports import Ports
from mor_cli.models.systems import MeasuredResponse, StateSpace


def with_scaled_outputs(
    model: StateSpace | MeasuredResponse, factors: Array, ports: Ports | None = None
) -> StateSpace | MeasuredResponse:
    """The model with each output multiplied by its factor. Its old ports no longer apply, so it gets `ports`."""
    column = factors[:, None]
    if isinstance(model, MeasuredResponse):
        return with_labels(model, values=column * model.values, ports=ports)
    changes: dict[str, object] = {"D": column * model.D, "ports": ports}
    if point := model.operating_point:
        changes["operating_point"] = point._replace(outputs=factors * point.outputs)
    if "C" in vars(model):  # a structure forms it only on demand
        changes["C"] = column * model.C
    if isinstance(model, Structure):
        own = model.mechanical
        changes["mechanical"] = own._replace(Cp=column * own.Cp, Cv=column * own.Cv, D=column * own.D)
    return with_labels(model, **changes)
