"""Reducing a model through other signals: under a load, or with outputs of like size. The methods see no difference."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mor_cli.judge.base import Question
from mor_cli.judge.claims import Basis, Claim
from mor_cli.judge.goal import Goal
from mor_cli.models.port_conversion import with_ports
from mor_cli.models.ports import Ports
from mor_cli.models.scaling import with_scaled_signals
from mor_cli.models.systems import MeasuredResponse
from mor_cli.pipeline.goals import middle_load
from mor_cli.pipeline.outcome import Outcome, with_use
from mor_cli.reducers.contract import Candidate, Prepared
from mor_cli.reducers.lti.base import PreparedTimeInvariant, with_exact_dc


class SignalChange(NamedTuple):
    """An exact change of a model's inputs and outputs, and its inverse."""

    as_read: PreparedTimeInvariant
    # The model with the other signals.
    model: Any
    forward: Callable[[Any], Any]
    back: Callable[[Any], Any]
    has_even_outputs: bool


def signal_change(as_read: Prepared, goal: Goal) -> SignalChange | None:
    """The change that suits the goal, if any does. Scaled outputs are no ports, so a passive result forgoes those."""
    assert isinstance(as_read, PreparedTimeInvariant)
    model = as_read.job.model
    forward: Callable[[Any], Any]
    if ports := middle_load(goal) if goal.loads else _finite_parameters(model, goal):
        forward = partial(with_ports, ports=ports)
        return SignalChange(as_read, forward(model), forward, partial(with_ports, ports=model.ports), False)
    if not goal.per_output or model.outputs == 1 or goal.passive:
        return None
    gains = as_read.judge.channel_gains(as_read.judge.band_of(goal))[: model.outputs]
    # An output that is only rounding keeps its place beside the largest.
    gains = np.where(gains, gains, gains.max() or 1.0)
    forward = partial(with_scaled_signals, rows=1 / gains, columns=np.ones(model.inputs))
    back = partial(with_scaled_signals, rows=gains, columns=np.ones(model.inputs), ports=model.ports)
    return SignalChange(as_read, forward(model), forward, back, True)


def _finite_parameters(data: MeasuredResponse, goal: Goal) -> Ports | None:
    """Those whose relative error counts, if a fit can hold them. It cannot hold a pole at zero."""
    if not goal.parameters or not np.isfinite((seen := with_ports(data, goal.parameters)).values).all():
        return None
    from mor_cli.reducers.fitting.steady_state import steady_state

    return None if goal.exact_dc and steady_state(seen) is None else goal.parameters


def restated(inner: Outcome, change: SignalChange, mode: str) -> Outcome:
    """The result with the signals of the model as it was read. Every error is measured again, from what will be stored.

    The plain errors are those against the model as it was read. The goal's error is taken through the other signals,
    in which it is the plain one or nearly so, and for which a large model has been resolved.
    """
    as_read, goal, journal = change.as_read, inner.job.goal, inner.job.journal
    model = change.back(inner.candidate.model)
    projection = inner.candidate.projection if change.has_even_outputs else None
    candidate = Candidate(model, projection=projection, variant=inner.candidate.variant, modes=inner.candidate.modes)
    if model.order > inner.candidate.model.order:
        journal.warn(f"with {model.ports.kind} ports the result is improper, which takes algebraic states too")
    with journal.stage("verify", "measuring the error in the model's own signals"):
        transfer = as_read.transfer_of(model)
        if goal.exact_dc and not (transfer.kept_order or as_read.transfer.kept_order):
            # The way back has its own rounding, which an open circuit shows.
            candidate, transfer = with_exact_dc(as_read, candidate, transfer, bool(inner.certificate.passive.value))
        in_band = Goal(band=goal.band)
        plain = as_read.judge.certify(transfer, Question(mode, in_band, as_read.judge.objective(in_band)))
        seen = inner.prepared.transfer_of(change.forward(candidate.model))
        of_goal = inner.prepared.judge.certify(seen, Question(mode, goal, inner.objective))
    journal.warn(*plain.warnings)
    certificate = replace(
        plain,
        lower_bound=Claim(0.0, Basis.THEOREM),
        objective_error=of_goal.objective_error,
        passive=inner.certificate.passive,
    )
    job = replace(inner.job, model=as_read.job.model, has_even_outputs=False)
    outcome = Outcome(job, as_read, as_read.judge.objective(goal), candidate, transfer, certificate)
    if mode in ("none", "forecast"):
        return outcome
    own = with_use(outcome).certificate.use
    other = with_use(replace(inner, transfer=seen, certificate=of_goal)).certificate.use
    assert own is not None and other is not None
    use = own._replace(by_output=other.by_output) if change.has_even_outputs else own._replace(loaded=other.loaded)
    return replace(outcome, certificate=replace(certificate, use=use))
