"""Reducing a model through other signals: under a load, or with outputs of like size. The methods see no difference."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mor_cli.balancing.values import Truncation
from mor_cli.judge.base import Question
from mor_cli.judge.claims import Basis, Claim, Use
from mor_cli.judge.goal import Goal
from mor_cli.kinds.base import Origin, Prepared
from mor_cli.kinds.plan import Candidate, Plan
from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Model
from mor_cli.models.port_conversion import are_alike, loaded, with_ports
from mor_cli.models.ports import Ports
from mor_cli.models.scaling import with_scaled_outputs
from mor_cli.models.systems import MeasuredResponse
from mor_cli.pipeline.outcome import Outcome, with_use
from mor_cli.pipeline.steady_state import with_exact_dc
from mor_cli.surrogates.fitting.steady_state import steady_state


def middle_load(goal: Goal) -> Ports:
    """From there, the error at each of the goal's loads is least magnified."""
    if len(goal.loads) == 1:
        return goal.loads[0]
    return loaded(goal.loads[0], float(np.sqrt(goal.loads[0].references[0] * goal.loads[-1].references[0])))


def is_loaded_already(model: Model, goal: Goal) -> bool:
    return bool(goal.loads and model.ports and are_alike(model.ports, middle_load(goal)))


def other_signals(prepared: Prepared, goal: Goal) -> Origin | None:
    """The change that suits the goal, if any does. Scaled outputs are no ports, so a passive result forgoes those."""
    model = prepared.transfer.model
    if ports := middle_load(goal) if goal.loads else _finite_parameters(model, goal):
        return Origin(prepared, partial(with_ports, ports=ports), partial(with_ports, ports=model.ports), False)
    if not goal.per_output or model.outputs == 1 or prepared.wants_passivity(goal):
        return None
    gains = prepared.judge.output_gains(prepared.judge.band_of(goal))
    # An output that is only rounding keeps its place beside the largest.
    gains = np.where(gains, gains, gains.max() or 1.0)
    back: Callable[[Any], Any] = partial(with_scaled_outputs, factors=gains, ports=model.ports)
    return Origin(prepared, partial(with_scaled_outputs, factors=1 / gains), back, True)


def _finite_parameters(data: MeasuredResponse, goal: Goal) -> Ports | None:
    """Those whose relative error counts, if a fit can hold them. It cannot hold a pole at zero."""
    if not goal.parameters or not np.isfinite((seen := with_ports(data, goal.parameters)).values).all():
        return None
    return None if goal.exact_dc and steady_state(seen) is None else goal.parameters


def restated(outcome: Outcome, mode: str) -> Outcome:
    """With the signals of the model as it was read. Every error is measured again, from what will be stored.

    The goal's error is taken through the other signals, in which it is the plain one or nearly so.
    """
    plan, inner = outcome.plan, outcome.plan.prepared
    if not (origin := inner.origin):
        return outcome
    model, own_plan = origin.back(outcome.candidate.model), _Restated(plan, origin.prepared)
    projection = outcome.candidate.projection if origin.has_even_outputs else None
    candidate = Candidate(
        model, projection=projection, variant=outcome.candidate.variant, modes=outcome.candidate.modes
    )
    if model.order > outcome.candidate.model.order:
        plan.journal.warn(f"with {model.ports.kind} ports the result is improper, which takes algebraic states too")
    with plan.journal.stage("verify", "measuring the error in the model's own signals"):
        transfer = origin.prepared.transfer_of(model)
        if not (transfer.kept_order or origin.prepared.transfer.kept_order):
            # The way back has its own rounding, which an open circuit shows.
            candidate, transfer = with_exact_dc(own_plan, candidate, transfer)
        seen = inner.transfer_of(origin.forward(candidate.model))
        band = Goal(band=plan.asked.band)
        plain = origin.prepared.judge.certify(transfer, Question(mode, band, origin.prepared.judge.objective(band)))
        of_goal = inner.judge.certify(seen, Question(mode, plan.asked, plan.objective))
    plan.journal.warn(*plain.warnings)
    certificate = replace(
        plain,
        lower_bound=Claim(0.0, Basis.THEOREM),
        objective_error=of_goal.objective_error,
        passive=outcome.certificate.passive,
    )
    result = Outcome(own_plan, candidate, transfer, certificate)
    if mode in ("none", "forecast"):
        return result
    own, other = (with_use(each).certificate.use for each in (result, Outcome(plan, candidate, seen, of_goal)))
    assert own is not None and other is not None
    use: Use = own._replace(by_output=other.by_output) if origin.has_even_outputs else own._replace(loaded=other.loaded)
    return replace(result, certificate=replace(certificate, use=use))


class _Restated(Plan):
    """What a report needs of a plan that worked through other signals."""

    def __init__(self, inner: Plan, prepared: Prepared) -> None:
        super().__init__(prepared, inner.method, inner.asked, inner.algorithm)
        self._inner = inner

    def reduce(self, cut: Truncation, tune: bool) -> Candidate:
        return self._inner.reduce(cut, tune)

    @property
    def characteristic_values(self) -> Array | None:
        own = self._inner.characteristic_values
        return self._inner.values.by_step[0] if own is None and self._inner.values.by_step[0].size else own
