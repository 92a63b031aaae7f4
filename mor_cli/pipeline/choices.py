"""What `mor reduce` chooses where the user has left it open: from the accuracy, the model and the destination."""

from dataclasses import replace
from typing import Any

from mor_cli.judge.goal import Goal
from mor_cli.models.base import Model
from mor_cli.models.port_conversion import as_waves, with_ports
from mor_cli.models.systems import MeasuredResponse, StateSpace
from mor_cli.models.time_response import TimeResponse
from mor_cli.options.commands import Request
from mor_cli.options.methods import METHODS
from mor_cli.pipeline.goals import is_netlist, middle_load, names_port_kind
from mor_cli.pipeline.support import Call, why_unsupported
from mor_cli.reducers.contract import Job


def _applies(option: str, call: Call, model: Model) -> bool:
    """Whether the user could have added this option. A projection has the model's own ports."""
    if option == "load" and "save_projection" in call.given:
        return False
    return not why_unsupported(replace(call, given=call.given | {option}), model)


def for_an_accuracy(job: Job, request: Request, call: Call) -> Job:
    """A circuit is reduced between loads, and the steady state is kept exactly, which bspa does.

    Signals of unlike sizes are scaled, and the loads spread over the circuit's own impedances, once the model is
    prepared. A fit makes its own choices.
    """
    goal, model = job.goal, job.model
    if goal.is_weighted or isinstance(model, MeasuredResponse):
        return job
    if model.ports and not goal.is_for_use and _applies("load", call, model):
        goal = replace(goal, loads=(as_waves(model.ports),))
    has_steady_state = model.is_real and not (goal.band and goal.band[0])
    if has_steady_state and not request.names_method and _applies("exact_dc", call, model):
        goal = replace(goal, exact_dc=True)
        if _applies("exact_dc", call.with_method("bspa"), model):
            job = replace(job, method=METHODS["bspa"])
    return replace(job, goal=goal)


def is_circuit(model: Model) -> bool:
    """Whether it is one model or one set of data, with ports."""
    return bool(model.ports) and isinstance(model, StateSpace | MeasuredResponse)


def for_a_subcircuit(job: Job, request: Request, call: Call) -> tuple[Job, dict[str, Any]]:
    """The job for a circuit on its way to a SPICE file, and the options that this implies.

    The kind of ports means nothing in such a file. So a relative tolerance is an accuracy, which holds under any load,
    and an order is spent on the error between loads, unless another error is asked for. DC is kept exactly.
    """
    goal, model, implied = job.goal, job.model, dict[str, Any]()
    if goal.is_weighted:
        return job, implied
    if request.rtol and not goal.is_for_use:
        job = for_an_accuracy(replace(job, goal=replace(goal, accuracy=request.rtol)), request, call)
        goal = job.goal
        implied["accuracy"] = request.rtol
    if (goal.accuracy or request.order is not None) and not goal.is_for_use and (waves := _impedance_as_waves(model)):
        model = waves  # a fit then goes by its relative error, and can be open or shorted at DC
    elif request.order is not None and _is_part(model) and not goal.is_for_use and _applies("load", call, model):
        goal = replace(goal, loads=(as_waves(model.ports),))
        implied["load"] = sorted(set(goal.loads[0].references))
    if not goal.exact_dc and _applies("exact_dc", call, model):
        if _shows_steady_state(model, goal):
            goal = replace(goal, exact_dc=True)
            implied["exact_dc"] = True
        else:
            job.journal.note("the data do not show their steady state, so nothing is known of the result at DC")
    # An accuracy is measured through the ports that the model was read with, so it needs those too.
    if goal.loads and not (goal.accuracy or names_port_kind(model)):
        model = with_ports(model, middle_load(goal))
    return replace(job, model=model, goal=goal, is_for_subcircuit=True), implied


def _is_part(model: Model) -> bool:
    """Whether it is a netlist, or port data, for which the user has named no kind of ports."""
    return (is_netlist(model) or isinstance(model, MeasuredResponse)) and not names_port_kind(model)


def _impedance_as_waves(model: Model) -> MeasuredResponse | None:
    """The scattering parameters of data that are one impedance, far from their reference. Else None."""
    if not (isinstance(model, MeasuredResponse) and model.ports):
        return None
    from mor_cli.reducers.fitting.judge import one_impedance

    waves = with_ports(model, as_waves(model.ports))
    return waves if one_impedance(waves) else None


def _shows_steady_state(model: Model, goal: Goal) -> bool:
    if not isinstance(model, MeasuredResponse):
        return True
    from mor_cli.reducers.fitting.steady_state import steady_state

    return steady_state(with_ports(model, goal.loads[0]) if goal.loads else model) is not None


def for_a_network(job: Job) -> Job:
    """Only positive terms make a Foster or Cauer network, and a fit in time can be held to those."""
    return replace(job, goal=replace(job.goal, passive=True)) if isinstance(job.model, TimeResponse) else job
