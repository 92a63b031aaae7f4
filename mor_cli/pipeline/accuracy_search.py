"""Choosing the order by --accuracy: the lowest that is right to that share wherever a user will look."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mor_cli.judge.accuracy import accuracy_of
from mor_cli.judge.base import Question
from mor_cli.judge.cancellation import why_circuits_grow_apart
from mor_cli.judge.claims import Figure, Theorem, held_shares, place_text, worst_of
from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import EPS
from mor_cli.models.port_conversion import with_ports
from mor_cli.models.systems import StateSpace
from mor_cli.pipeline.outcome import Outcome, certified, require_same_growth
from mor_cli.pipeline.search import lowest_passing
from mor_cli.reducers.contract import Candidate, Prepared, Reducer
from mor_cli.response.transfer import Transfer
from mor_cli.runtime.errors import CoarseSurrogate, ReductionError, SingularMatrix, SingularPencil, UnusableOrder
from mor_cli.runtime.phrases import percent
from mor_cli.tolerances import SURROGATE_DOUBT

if TYPE_CHECKING:
    from mor_cli.pipeline.driver import Setup
    from mor_cli.pipeline.signals import SignalChange


def reduce_to_accuracy(reducer: Reducer, setup: "Setup", mode: str) -> Outcome:
    """The lowest order found whose share is within the goal's accuracy.

    The orders are searched by forecasts, which cost far less than a verification, and with no correction to passivity.
    Only if the finished result fails does the search go on above it, with every result verified.
    """
    trials = _Trials(reducer, setup)
    last = len(trials.orders) - 1
    lowest = lowest_passing(lambda position: trials.passes(position, "forecast"), 0, last, 0)
    lowest = last if lowest is None else lowest
    found = lowest_passing(lambda position: trials.passes(position, mode), lowest, last, lowest)
    if found is None:
        raise trials.failure()
    return trials.outcomes[found, mode]


class _Trials:
    """The results of a search, by their position in `orders` and by how they were measured."""

    def __init__(self, reducer: Reducer, setup: "Setup") -> None:
        assert reducer.job.goal.accuracy is not None
        self._reducer = reducer
        self._setup = setup
        self._limit = reducer.job.goal.accuracy
        self._candidates: dict[int, Candidate] = {}
        self._failures: dict[int, UnusableOrder] = {}
        self.orders = reducer.orders_to_search
        self.outcomes: dict[tuple[int, str], Outcome] = {}

    def passes(self, position: int, mode: str) -> bool:
        if position not in self._failures and (position, mode) not in self.outcomes:
            try:
                self.outcomes[position, mode] = self._measured(position, mode)
            except UnusableOrder as failure:
                self._failures[position] = failure
            except (np.linalg.LinAlgError, SingularMatrix, FloatingPointError):
                self._failures[position] = UnusableOrder("the result is too ill-conditioned to be measured")
        if position in self._failures:
            return False
        share = self.outcomes[position, mode].certificate.accuracy
        if share.value <= self._limit < share.value + share.doubt and share.doubt > SURROGATE_DOUBT * self._limit:
            job = self._reducer.job
            way_out = "give an --order" if job.goal.band else "say which --band matters"
            other = "drop --method" if job.method.selects_modes else "use --solver dense"
            if getattr(job.model, "stands_for", None):
                other = "narrow --band"
            raise CoarseSurrogate(
                f"the accuracy is known only to {percent(share.doubt)}, since a small model stood in for the large "
                f"one; {way_out}, or {other}"
            )
        return share.value + share.doubt <= self._limit

    def failure(self) -> ReductionError:
        """Why no order passes. A finer surrogate may mend that."""
        kind = CoarseSurrogate if self._reducer.prepared.transfer.surrogate else ReductionError
        wanted = f"no order reaches an accuracy of {percent(self._limit)}"
        # A verification has the last word on its order.
        latest = {position: each for (position, _), each in self.outcomes.items() if position not in self._failures}
        measured = [each for each in latest.values() if math.isfinite(each.certificate.accuracy.value)]
        is_unconfirmed = any(each.certificate.accuracy.value <= self._limit for each in measured)
        if not measured or (is_unconfirmed and self._failures):
            reason = self._failures[max(self._failures)] if self._failures else "the error is unbounded"
            return kind(f"{wanted}: {reason}")
        best = min(measured, key=lambda each: each.certificate.accuracy.value)
        share = best.certificate.accuracy
        place = place_text(share, self._reducer.prepared.frequency_unit(best.job.goal))
        ways_out = "Say which --band matters, or give" if share.frequency > 0 and not best.job.goal.band else "Give"
        if share.value > 1 / EPS:
            return kind(f"{wanted}, since the response of {share.text} is lost in rounding there; widen --band")
        remarks = "".join(f". Note that {warning}" for warning in best.candidate.warnings)
        return kind(
            f"{wanted}; the best is off by {percent(share.value)} in {share.text}{place}. {ways_out} a larger "
            f"--accuracy, or an --order{remarks}"
        )

    def _measured(self, position: int, mode: str) -> Outcome:
        reducer, with_own_ports = self._reducer, self._setup.with_own_ports
        if position not in self._candidates:
            candidate = reducer.candidate(self.orders[position], tune=True)
            # A bound through other ports says nothing of the model's own.
            self._candidates[position] = replace(candidate, theorem=Theorem()) if with_own_ports else candidate
        is_finished = mode != "forecast"
        finish = reducer.finished if is_finished else reducer.unfinished
        candidate, transfer = finish(self._candidates[position])
        if is_finished and with_own_ports and self._setup.change and isinstance(reducer.job.model, StateSpace):
            outcome = self._as_stored(certified(reducer, candidate, transfer, "none"), self._setup.change, mode)
        else:
            outcome = certified(reducer, candidate, transfer, mode, is_finished)
        require_same_growth(outcome)
        certificate = outcome.certificate
        assert certificate.errors is not None
        peak = (certificate.errors.in_band or certificate.errors).hinf
        if is_finished and peak.domain.gaps and not peak.is_confirmed:
            raise UnusableOrder("rounding decides the model's own response, so no error can be measured")
        with reducer.journal.stage("verify", "measuring the accuracy"):
            share = worst_of([self._share(outcome, mode), *held_shares(certificate.of_states)])
            return replace(outcome, certificate=replace(certificate, accuracy=share))

    def _share(self, outcome: Outcome, mode: str) -> Figure:
        """As `mor check` measures it. Data are judged through the ports that they were measured at."""
        own, goal = self._setup.with_own_ports, replace(outcome.job.goal, loads=(), parameters=None)
        if not own or isinstance(own.job.model, StateSpace):
            judge, as_read = outcome.prepared.judge, own.judge if own else None
            return accuracy_of(judge, outcome.transfer, outcome.certificate, goal, outcome.objective, as_read)
        transfer = _through_ports_of(own, with_ports(outcome.candidate.model, own.job.model.ports))
        if len(transfer.growing_poles) > len(outcome.transfer.growing_poles):
            raise UnusableOrder("the fits are not passive, and so are unstable between the data's own loads")
        in_band = Goal(band=goal.band)
        certificate = own.judge.certify(transfer, Question(mode, in_band, band=own.judge.band_of(in_band)))
        certificate = replace(certificate, objective_error=outcome.certificate.objective_error)
        return own.judge.accuracy(transfer, certificate, goal)

    def _as_stored(self, outcome: Outcome, change: "SignalChange", mode: str) -> Outcome:
        """With the errors that the result has once it has been given the model's own ports back."""
        stored, waves = change.back(outcome.candidate.model), outcome.prepared
        own = _through_ports_of(change.as_read, stored)
        if reason := why_circuits_grow_apart(change.as_read.transfer, own, waves.transfer.poles):
            raise UnusableOrder(reason)
        transfer = waves.transfer_of(change.forward(stored))
        errors = certified(self._reducer, outcome.candidate, transfer, mode, is_finished=False).certificate
        return replace(outcome, transfer=transfer, certificate=replace(errors, passive=outcome.certificate.passive))


def _through_ports_of(own: Prepared, converted: StateSpace) -> Transfer:
    try:
        return own.transfer_of(converted)
    except SingularPencil:
        raise UnusableOrder("the result has no response through the model's own ports") from None
