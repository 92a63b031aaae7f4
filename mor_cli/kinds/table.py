"""The one table of the kinds of model."""

from mor_cli.kinds import family, measured, periodic, transient
from mor_cli.kinds.base import Kind
from mor_cli.kinds.state_space import preparation
from mor_cli.models.base import Model
from mor_cli.models.family import Family
from mor_cli.models.systems import MeasuredResponse, PeriodicSystem, StateSpace
from mor_cli.models.time_response import TimeResponse

# A family is a StateSpace too, so it comes first.
KINDS = {
    Family: Kind(family.accuracy_for, family.PreparedFamily, family.completed_goal, False),
    StateSpace: Kind(preparation.accuracy_for, preparation.prepare),
    PeriodicSystem: Kind(periodic.accuracy_for, periodic.PreparedPeriodic, periodic.completed_goal),
    MeasuredResponse: Kind(measured.accuracy_for, measured.PreparedMeasured, measured.completed_goal),
    TimeResponse: Kind(transient.accuracy_for, transient.PreparedTransient, transient.completed_goal, False),
}


def kind_of(model: Model) -> Kind:
    return next(kind for model_type, kind in KINDS.items() if isinstance(model, model_type))
