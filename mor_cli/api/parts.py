"""What a part of a circuit gets by default on its way to a SPICE file. There, its kind of ports has no meaning."""

from dataclasses import replace

from mor_cli.api.goals import names_port_kind
from mor_cli.formats.spice import NETLIST
from mor_cli.judge.goal import Goal
from mor_cli.models.base import Model
from mor_cli.models.port_conversion import as_waves, with_ports
from mor_cli.models.systems import MeasuredResponse
from mor_cli.models.time_response import TimeResponse
from mor_cli.options import Request
from mor_cli.reports.keys import Report
from mor_cli.runtime.journal import Journal
from mor_cli.surrogates.fitting.steady_state import steady_state


def is_part(model: Model) -> bool:
    """A netlist or port data, for which the user has named no kind of ports."""
    is_netlist = model.source is not None and model.source.format == NETLIST.name
    return bool(model.ports) and (is_netlist or isinstance(model, MeasuredResponse)) and not names_port_kind(model)


def goal_of_network(model: Model, goal: Goal) -> Goal:
    """Only positive terms make a network, and a fit in time can be held to those."""
    return replace(goal, passive=True) if isinstance(model, TimeResponse) else goal


def goal_of_part(model: Model, request: Request, goal: Goal, journal: Journal) -> tuple[Goal, Report]:
    """An order with no method implies exact DC, and a load unless another error is asked for. Also those options."""
    if request.order is None or request.names_method or goal.is_weighted or not model.ports:
        return goal, {}
    implied: Report = {}
    if not goal.is_for_use:
        goal = replace(goal, loads=(as_waves(model.ports),))
        implied["load"] = sorted(set(goal.loads[0].references))
    if not goal.exact_dc and isinstance(model, MeasuredResponse):
        seen = with_ports(model, goal.loads[0]) if goal.loads else model
        if steady_state(seen) is None:
            journal.warn("the data do not show their steady state, so the result may be wrong at DC")
            return goal, implied
    return replace(goal, exact_dc=True), implied | {"exact_dc": True}
