"""Settling the goal: from the options, the model and the destination, once and before any work on the model."""

import math
from dataclasses import replace
from pkgutil import resolve_name

import numpy as np

from mor_cli.formats.registry import NETLIST
from mor_cli.judge.goal import Goal
from mor_cli.models.base import Model
from mor_cli.models.port_conversion import as_waves, hidden_parameters, loaded, with_ports
from mor_cli.models.ports import Ports
from mor_cli.models.sampling import span_of_option
from mor_cli.models.systems import MeasuredResponse, StateSpace
from mor_cli.models.units import stated_unit
from mor_cli.options.commands import Request
from mor_cli.options.goals import GoalOptions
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
    if horizon and model.delays and isinstance(model, StateSpace):
        horizon -= float(model.delays.totals.min()) * (abs(model.dt) or 1.0)
        if horizon <= 0:
            raise InputError("--horizon ends before the model's delays do; lengthen it")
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
    if model.initial_state is not None or options.given & {"keep_states", "whole_state"}:
        from mor_cli.pipeline.states import state_goal

        goal = replace(goal, states=state_goal(options, model))
    if not options.given & {"input_weight", "output_weight", "plant"}:
        return goal
    from mor_cli.pipeline.goal_models import load_plants, load_weights

    input_weight, output_weight = load_weights(options, model, journal)
    return replace(
        goal, input_weight=input_weight, output_weight=output_weight, plants=load_plants(options, model, journal)
    )


def with_units_apart(goal: Goal, model: Model, call: Call) -> Goal:
    """For a share of the gain, signals that state different units are not added, but each weighed by its own size."""
    if goal.is_weighted or goal.is_for_use or model.ports:
        return goal
    for option, names in (("per_output", model.output_names), ("per_input", model.input_names)):
        units = {unit for name in names if (unit := stated_unit(name)[1])}
        if len(units) > 1 and not why_unsupported(replace(call, given=call.given | {option}), model):
            goal = replace(goal, per_output=True) if option == "per_output" else replace(goal, per_input=True)
    return goal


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
    if not isinstance(model, MeasuredResponse) or names_port_kind(model) or not (ports := hidden_parameters(model)):
        return None
    journal.note(
        f"the data are those of one impedance, so the error is relative to their {ports.kind}; --port-kind scattering "
        "makes it relative to the scattering parameters"
    )
    return ports


def is_netlist(model: Model) -> bool:
    return model.source is not None and model.source.format == NETLIST.name


def names_port_kind(model: Model) -> bool:
    return bool(model.source and dict(model.source.options).get("port_kind"))


def with_implied_goal(job: Job, kind: Kind) -> Job:
    """Unless the user or the kind says otherwise, a passive circuit stays passive."""
    if kind.implied_goal:
        return replace(job, goal=resolve_name(kind.implied_goal)(job))
    goal, ports = job.goal, job.model.ports
    is_passive = bool(ports and ports.is_passive)
    # Whether any other circuit is passive takes a test, which is worth its cost where the loads count.
    is_left_open = ports and not is_passive and (goal.loads or goal.accuracy or job.is_for_subcircuit)
    return job if goal.passive is not None or is_left_open else replace(job, goal=replace(goal, passive=is_passive))


def for_a_check_under_load(job: Job) -> Job:
    """The model through the ports of its load, whatever kind it was read with."""
    loads = job.goal.loads
    return replace(job, model=with_ports(job.model, loads[len(loads) // 2] if loads else as_waves(job.model.ports)))


def middle_load(goal: Goal) -> Ports:
    """From there, the error at each of the goal's loads is least magnified."""
    if len(goal.loads) == 1:
        return goal.loads[0]
    return loaded(goal.loads[0], float(np.sqrt(goal.loads[0].references[0] * goal.loads[-1].references[0])))
