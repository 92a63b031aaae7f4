"""Settling the goal: from the options, the model and the destination, once and before any work on the model."""

import math
from dataclasses import replace
from pkgutil import resolve_name
from typing import Any

import numpy as np

from mor_cli.formats.registry import NETLIST
from mor_cli.judge.goal import Goal
from mor_cli.models.base import Model
from mor_cli.models.port_conversion import as_waves, hidden_parameters, loaded, with_ports
from mor_cli.models.ports import Ports
from mor_cli.models.sampling import span_of_option
from mor_cli.models.systems import MeasuredResponse, StateSpace
from mor_cli.models.time_response import TimeResponse
from mor_cli.options.commands import Request
from mor_cli.options.goals import GoalOptions
from mor_cli.options.methods import METHODS
from mor_cli.pipeline.support import Call, Kind, why_unsupported
from mor_cli.reducers.contract import Job
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.journal import Journal
from mor_cli.runtime.quantities import HertzBand, Seconds


def stated_goal(options: GoalOptions, model: Model, journal: Journal) -> Goal:
    """What the options say, in the model's own units."""
    horizon = options.horizon
    if isinstance(horizon, Seconds):
        horizon = span_of_option("--horizon", horizon, model.dt, model.time_unit)
    _require_resolvable(options.band, horizon, model)
    if options.assume_stable:
        journal.note(
            "unstable poles beyond the band were not looked for, so the model may have some that a result lacks"
        )
    ohms = options.load or ()
    goal = Goal(
        band=options.band and (options.band[0], options.band[1]),
        assumes_stable=options.assume_stable,
        horizon=horizon,
        feedback_sign=options.feedback_sign,
        gain_limit=getattr(options, "gain_limit", None) or 1.0,
        regularization=options.regularization,
        in_hertz=isinstance(options.band, HertzBand),
        passive=getattr(options, "passive", None),
        per_output=options.per_output,
        per_input=options.per_input,
        relative=options.relative,
        exact_dc=getattr(options, "exact_dc", False),
        loads=tuple(loaded(model.ports, each) for each in ohms if model.ports),
        parameters=_telling_parameters(model, journal) if options.relative and not ohms else None,
        ohms=ohms,
        accuracy=options.share if isinstance(options, Request) else None,
    )
    if not options.given & {"input_weight", "output_weight", "plant"}:
        return goal
    from mor_cli.pipeline.goal_models import load_plants, load_weights

    input_weight, output_weight = load_weights(options, model, journal)
    return replace(
        goal, input_weight=input_weight, output_weight=output_weight, plants=load_plants(options, model, journal)
    )


def _require_resolvable(band: tuple[float, float] | None, horizon: float | None, model: Model) -> None:
    if isinstance(band, HertzBand) and (model.dt < 0 or model.time_unit not in ("", "seconds")):
        raise InputError(
            "--band in hertz needs a model whose time is in seconds; give --dt, or the band without a unit"
        )
    if band and model.dt and band[0] * abs(model.dt) > math.pi:
        raise InputError(f"--band starts above the Nyquist frequency, {math.pi / abs(model.dt):g}; lower it")
    if horizon and horizon < abs(model.dt):
        raise InputError(f"--horizon {horizon:g} is shorter than one sample; lengthen it")


def _telling_parameters(model: Model, journal: Journal) -> Ports | None:
    if not isinstance(model, MeasuredResponse) or _names_port_kind(model) or not (ports := hidden_parameters(model)):
        return None
    journal.note(
        f"the data are those of one impedance, so the error is relative to their {ports.kind}; --port-kind scattering "
        "makes it relative to the scattering parameters"
    )
    return ports


def _names_port_kind(model: Model) -> bool:
    return bool(model.source and dict(model.source.options).get("port_kind"))


def with_implied_goal(job: Job, kind: Kind) -> Job:
    """Unless the user or the kind says otherwise, a passive circuit stays passive."""
    if kind.implied_goal:
        return replace(job, goal=resolve_name(kind.implied_goal)(job))
    goal, ports = job.goal, job.model.ports
    is_passive = bool(ports and ports.is_passive)
    # Whether any other circuit is passive takes a test, which is worth its cost where the loads count.
    is_left_open = ports and not is_passive and (goal.loads or goal.accuracy)
    return job if goal.passive is not None or is_left_open else replace(job, goal=replace(goal, passive=is_passive))


def for_an_accuracy(job: Job, kind: Kind, call: Call, names_method: bool) -> Job:
    """The method and the goal that serve an accuracy, as far as the user has left them open and the kind takes them.

    The steady state is kept exactly, which bspa does, and a circuit is reduced between loads. Signals of unlike sizes
    are scaled later, when their peaks are known.
    """
    goal, model = job.goal, job.model

    def applies(option: str, method: str = job.method.name) -> bool:
        return not why_unsupported(replace(call, given=call.given | {option}, method=method), model)

    if goal.is_weighted or isinstance(model, MeasuredResponse):
        return job
    if model.ports and not goal.is_for_use and applies("load"):
        goal = replace(goal, loads=(as_waves(model.ports),))
    has_steady_state = model.is_real and not (goal.band and goal.band[0])
    if has_steady_state and not names_method and "save_projection" not in call.given and applies("exact_dc"):
        goal = replace(goal, exact_dc=True)
        if applies("exact_dc", "bspa"):
            job = replace(job, method=METHODS["bspa"])
    return replace(job, goal=goal)


def for_a_network(job: Job) -> Job:
    """Only positive terms make a Foster or Cauer network, and a fit in time can be held to those."""
    return replace(job, goal=replace(job.goal, passive=True)) if isinstance(job.model, TimeResponse) else job


def is_part(model: Model) -> bool:
    """Whether it is one netlist, or port data, for which the user has named no kind of ports."""
    is_netlist = isinstance(model, StateSpace) and model.source is not None and model.source.format == NETLIST.name
    return bool(model.ports) and (is_netlist or isinstance(model, MeasuredResponse)) and not _names_port_kind(model)


def for_a_subcircuit(job: Job, request: Request) -> tuple[Job, dict[str, Any]]:
    """The job for a part on its way to a SPICE file, and the options that this implies.

    An order with no method implies exact DC, and a load unless another error is asked for. The kind of ports means
    nothing in such a file, so the part is reduced and judged through the ports of its load.
    """
    goal, implied = job.goal, dict[str, Any]()
    is_left_to_mor = request.order is not None and not request.names_method and not goal.is_weighted
    if is_left_to_mor and not goal.is_for_use:
        goal = replace(goal, loads=(as_waves(job.model.ports),))
        implied["load"] = sorted(set(goal.loads[0].references))
    if is_left_to_mor and (goal.exact_dc or _shows_steady_state(job.model, goal)):
        goal = replace(goal, exact_dc=True)
        implied["exact_dc"] = True
    elif is_left_to_mor:
        job.journal.warn("the data do not show their steady state, so the result may be wrong at DC")
    model = with_ports(job.model, middle_load(goal)) if goal.loads else job.model
    return replace(job, model=model, goal=goal), implied


def _shows_steady_state(model: Model, goal: Goal) -> bool:
    if not isinstance(model, MeasuredResponse):
        return True
    from mor_cli.reducers.fitting.steady_state import steady_state

    return steady_state(with_ports(model, goal.loads[0]) if goal.loads else model) is not None


def for_a_check_under_load(job: Job) -> Job:
    """The model through the ports of its load, whatever kind it was read with."""
    loads = job.goal.loads
    return replace(job, model=with_ports(job.model, loads[len(loads) // 2] if loads else as_waves(job.model.ports)))


def middle_load(goal: Goal) -> Ports:
    """From there, the error at each of the goal's loads is least magnified."""
    if len(goal.loads) == 1:
        return goal.loads[0]
    return loaded(goal.loads[0], float(np.sqrt(goal.loads[0].references[0] * goal.loads[-1].references[0])))
