"""Reducing a model through other signals: under a load, or with signals of like size. The methods see no difference."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mor_cli.judge.base import Question
from mor_cli.judge.channels import are_of_like_size, row_sizes, with_largest_for_zero
from mor_cli.judge.claims import Basis, Claim
from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import Array
from mor_cli.models.port_conversion import with_ports
from mor_cli.models.ports import Ports
from mor_cli.models.scaling import with_scaled_signals
from mor_cli.models.systems import MeasuredResponse
from mor_cli.pipeline.goals import middle_load
from mor_cli.pipeline.outcome import Outcome, judged, with_use
from mor_cli.reducers.contract import Candidate, Prepared, Reducer
from mor_cli.reducers.lti.base import PreparedTimeInvariant
from mor_cli.response.peaks import band_above_slow_poles
from mor_cli.runtime.errors import ReductionError, UselessResult

# The peaks are equal to a few per cent after so many scalings of both sides.
_SCALINGS = 10


class SignalChange(NamedTuple):
    """An exact change of a model's inputs and outputs, and its inverse."""

    as_read: PreparedTimeInvariant
    # The model with the other signals.
    model: Any
    forward: Callable[[Any], Any]
    back: Callable[[Any], Any]
    # What the outputs and the inputs are divided by, if the change is a scaling.
    sizes: tuple[float, ...] = ()


def signal_change(as_read: Prepared, goal: Goal) -> SignalChange | None:
    """The change that suits the goal, if any does. Scaled signals are no ports, so a passive result forgoes those."""
    assert isinstance(as_read, PreparedTimeInvariant)
    model = as_read.job.model
    forward: Callable[[Any], Any]
    if ports := middle_load(goal) if goal.loads else _finite_parameters(model, goal):
        forward = partial(with_ports, ports=ports)
        return SignalChange(as_read, forward(model), forward, partial(with_ports, ports=model.ports))
    stays_passive = as_read.is_passive if goal.passive is None and model.ports else goal.passive
    if stays_passive or not (sizes := _signal_sizes(as_read, goal)).size:
        return None
    rows, columns = np.split(sizes, [model.outputs])
    forward = partial(with_scaled_signals, rows=1 / rows, columns=1 / columns)
    back = partial(with_scaled_signals, rows=rows, columns=columns, ports=model.ports)
    return SignalChange(as_read, forward(model), forward, back, tuple(sizes.tolist()))


def _signal_sizes(as_read: Prepared, goal: Goal) -> Array:
    """What to divide the outputs, and then the inputs, by to give them equal peaks. Empty if there is no need.

    Scaling one side changes the peaks of the other, so both are scaled in turn, as in Sinkhorn's iteration. That takes
    the response at the frequencies of one sweep.
    """
    model, judge = as_read.job.model, as_read.judge
    band = judge.band_of(goal)
    is_unasked = not goal.is_per_signal
    if model.outputs == model.inputs == 1 or (is_unasked and (model.ports or not goal.accuracy)):
        return np.zeros(0)
    if goal.per_output != goal.per_input:
        rows, columns = map(with_largest_for_zero, np.split(judge.channel_gains(band), [model.outputs]))
        sizes = (
            np.append(rows, np.ones(model.inputs)) if goal.per_output else np.append(np.ones(model.outputs), columns)
        )
        return sizes if len(rows if goal.per_output else columns) > 1 else np.zeros(0)
    band = band_above_slow_poles(judge.full.poles, band)
    values = np.abs(np.nan_to_num(judge.survey(band, ()).proper))
    values = np.where(values > judge.full.rounding_floors(band), values, 0)
    rows, columns = np.ones(model.outputs), np.ones(model.inputs)
    for _ in range(_SCALINGS):
        rows = with_largest_for_zero(row_sizes(values / columns).max(axis=0))
        columns = with_largest_for_zero(row_sizes(values.swapaxes(1, 2) / rows).max(axis=0))
    return np.zeros(0) if is_unasked and are_of_like_size(rows, columns) else np.append(rows, columns)


def _finite_parameters(data: MeasuredResponse, goal: Goal) -> Ports | None:
    """Those whose relative error counts, if a fit can hold them. It cannot hold a pole at zero."""
    if not goal.parameters or not np.isfinite((seen := with_ports(data, goal.parameters)).values).all():
        return None
    from mor_cli.reducers.fitting.steady_state import steady_state

    return None if goal.exact_dc and steady_state(seen) is None else goal.parameters


def or_plain_truncation(inner: Outcome, reducer: Reducer, change: SignalChange, mode: str) -> Outcome:
    """The outcome of bt, or that of plain bt on the model as it was read, where that meets the goal better."""
    job, as_read, order = inner.job, change.as_read, inner.candidate.model.order
    goal = replace(job.goal, signal_sizes=())
    if job.method.name != "bt" or job.second_order or goal.states or not (objective := as_read.judge.objective(goal)):
        return inner
    if not (as_read.plain_bt_error(objective, order) or np.inf) < inner.error.value:
        return inner
    with suppress(ReductionError):
        plain = as_read.reducer(replace(job, model=as_read.job.model, goal=Goal())).candidate(order, tune=False)
        candidate = Candidate(change.forward(plain.model), projection=plain.projection, variant="plain bt")
        return min(inner, judged(reducer, candidate, mode), key=lambda outcome: outcome.error.value)
    return inner


def restated(inner: Outcome, change: SignalChange, mode: str) -> Outcome:
    """The result with the signals of the model as it was read. Every error is measured again, from what will be stored.

    The plain errors are those against the model as it was read. The goal's error is taken through the other signals,
    in which it is the plain one or nearly so, and for which a large model has been resolved.
    """
    as_read, journal = change.as_read, inner.job.journal
    goal = replace(inner.job.goal, signal_sizes=())
    model = change.back(inner.candidate.model)
    projection = inner.candidate.projection if change.sizes else None
    candidate = Candidate(model, projection=projection, variant=inner.candidate.variant, modes=inner.candidate.modes)
    if model.order > inner.candidate.model.order:
        journal.note(f"with {model.ports.kind} ports the result is improper, which takes algebraic states too")
    with journal.stage("verify", "measuring the error in the model's own signals"):
        transfer = as_read.transfer_of(model)
        is_fit = isinstance(as_read.job.model, MeasuredResponse)
        if is_fit and len(transfer.growing_poles) > len(inner.transfer.growing_poles):
            raise UselessResult("the fit is not passive, and so is unstable through the data's own ports")
        in_band = Goal(band=goal.band)
        plain = as_read.judge.certify(transfer, Question(mode, in_band, as_read.judge.objective(in_band)))
        seen, of_goal = inner.transfer, plain
        if goal.is_for_use:
            seen = inner.prepared.transfer_of(change.forward(candidate.model))
            of_goal = inner.prepared.judge.certify(seen, Question(mode, goal, inner.objective))
    (journal.note if goal.accuracy else journal.warn)(*plain.warnings)
    certificate = replace(
        plain,
        lower_bound=Claim(0.0, Basis.THEOREM),
        objective_error=of_goal.objective_error,
        accuracy=inner.certificate.accuracy,
        of_states=inner.certificate.of_states,
        passive=inner.certificate.passive,
    )
    job = replace(inner.job, model=as_read.job.model, goal=goal)
    outcome = Outcome(job, as_read, as_read.judge.objective(goal), candidate, transfer, certificate)
    if mode in ("none", "forecast"):
        return outcome
    if not goal.is_for_use:
        return with_use(outcome)
    own = with_use(outcome).certificate.use
    other = with_use(replace(inner, transfer=seen, certificate=of_goal)).certificate.use
    assert own is not None and other is not None
    # A large model is resolved in the other signals, so what they show as well is taken from there.
    if not change.sizes:
        own = own._replace(loaded=other.loaded)
    elif goal.per_output != goal.per_input:
        own = own._replace(by_output=other.by_output) if goal.per_output else own._replace(by_input=other.by_input)
    return replace(outcome, certificate=replace(certificate, use=own))
