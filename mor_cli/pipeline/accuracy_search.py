"""Choosing the order by --accuracy: the lowest that is right to that share wherever a user will look."""

import math
from dataclasses import replace

import numpy as np

from mor_cli.judge.accuracy import accuracy_of
from mor_cli.judge.base import Question
from mor_cli.judge.claims import Figure, Theorem, place_text
from mor_cli.judge.goal import Goal
from mor_cli.models.port_conversion import with_ports
from mor_cli.pipeline.outcome import Outcome, certified, require_same_growth
from mor_cli.pipeline.search import lowest_passing
from mor_cli.reducers.contract import Candidate, Prepared, Reducer
from mor_cli.runtime.errors import CoarseSurrogate, ReductionError, SingularPencil, UnusableOrder
from mor_cli.runtime.phrases import percent
from mor_cli.tolerances import SURROGATE_DOUBT


def reduce_to_accuracy(reducer: Reducer, as_read: Prepared, mode: str) -> Outcome:
    """The lowest order found whose share against the model `as_read` is within the goal's accuracy.

    The orders are searched by forecasts, which cost far less than a verification, and with no correction to passivity.
    Only if the finished result fails does the search go on above it, with every result verified.
    """
    trials = _Trials(reducer, as_read)
    last = len(trials.orders) - 1
    lowest = lowest_passing(lambda position: trials.passes(position, "forecast"), 0, last, 0)
    lowest = last if lowest is None else lowest
    found = lowest_passing(lambda position: trials.passes(position, mode), lowest, last, lowest)
    if found is None:
        raise trials.failure()
    return trials.outcomes[found, mode]


def share_of(outcome: Outcome, as_read: Prepared, mode: str) -> Figure:
    """As `mor check` measures it: through the ports that the model was read with, and under all the loads."""
    goal, judge = outcome.job.goal, as_read.judge
    goal = replace(goal, loads=(), parameters=None)
    transfer, certificate, objective = outcome.transfer, outcome.certificate, outcome.objective
    with outcome.job.journal.stage("verify", "measuring the accuracy"):
        if as_read is not outcome.prepared:
            try:
                transfer = as_read.transfer_of(with_ports(outcome.candidate.model, as_read.transfer.model.ports))
            except SingularPencil:
                raise UnusableOrder("the result has no response through the model's own ports") from None
            in_band = Goal(band=goal.band)
            objective = None
            own = judge.certify(transfer, Question(mode, in_band, band=judge.band_of(in_band)))
            certificate = replace(own, objective_error=certificate.objective_error)
        return accuracy_of(judge, transfer, certificate, goal, objective)


class _Trials:
    """The results of a search, by their position in `orders` and by how they were measured."""

    def __init__(self, reducer: Reducer, as_read: Prepared) -> None:
        assert reducer.job.goal.accuracy is not None
        self._reducer = reducer
        self._as_read = as_read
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
            except (np.linalg.LinAlgError, FloatingPointError):
                self._failures[position] = UnusableOrder("the result is too ill-conditioned to be measured")
        if position in self._failures:
            return False
        share = self.outcomes[position, mode].certificate.accuracy
        if share.value <= self._limit < share.value + share.doubt and share.doubt > SURROGATE_DOUBT * self._limit:
            raise CoarseSurrogate(
                f"the accuracy is known only to {percent(share.doubt)}, since a small model stood in for the large "
                "one; say which --band matters, or use --solver dense"
            )
        return share.value + share.doubt <= self._limit

    def failure(self) -> ReductionError:
        """Why no order passes. A finer surrogate may mend that."""
        kind = CoarseSurrogate if self._reducer.prepared.transfer.surrogate else ReductionError
        wanted = f"no order reaches an accuracy of {percent(self._limit)}"
        measured = [each for each in self.outcomes.values() if math.isfinite(each.certificate.accuracy.value)]
        if not measured:
            reason = self._failures[max(self._failures)] if self._failures else "the error is unbounded"
            return kind(f"{wanted}: {reason}")
        best = min(measured, key=lambda each: each.certificate.accuracy.value)
        share = best.certificate.accuracy
        place = place_text(share, self._reducer.prepared.frequency_unit(best.job.goal))
        ways_out = "Say which --band matters, or give" if share.frequency > 0 and not best.job.goal.band else "Give"
        remarks = "".join(f". Note that {warning}" for warning in best.candidate.warnings)
        return kind(
            f"{wanted}; the best is off by {percent(share.value)} in {share.text}{place}. {ways_out} a larger "
            f"--accuracy, or an --order{remarks}"
        )

    def _measured(self, position: int, mode: str) -> Outcome:
        reducer = self._reducer
        if position not in self._candidates:
            candidate = reducer.candidate(self.orders[position], tune=True)
            # A bound through other ports says nothing of the model's own.
            is_converted = self._as_read is not reducer.prepared
            self._candidates[position] = replace(candidate, theorem=Theorem()) if is_converted else candidate
        is_finished = mode != "forecast"
        finish = reducer.finished if is_finished else reducer.unfinished
        outcome = certified(reducer, *finish(self._candidates[position]), mode, is_finished)
        require_same_growth(outcome)
        assert outcome.certificate.errors is not None
        peak = (outcome.certificate.errors.in_band or outcome.certificate.errors).hinf
        if is_finished and peak.domain.gaps and not peak.is_confirmed:
            raise UnusableOrder("rounding decides the model's own response, so no error can be measured")
        return replace(
            outcome, certificate=replace(outcome.certificate, accuracy=share_of(outcome, self._as_read, mode))
        )
