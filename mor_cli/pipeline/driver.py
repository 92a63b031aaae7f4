"""From a job to a judged result: prepare the model, choose an order, reduce, and judge."""

from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache, partial
from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mor_cli.judge.base import Objective
from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import Array
from mor_cli.models.port_conversion import are_alike
from mor_cli.models.systems import StateSpace
from mor_cli.options.commands import Request
from mor_cli.pipeline.goals import middle_load, names_port_kind
from mor_cli.pipeline.outcome import Outcome, require_same_growth, with_use
from mor_cli.pipeline.search import first_sound, reduce_to_band, reduce_to_bound, reduce_to_error, reduce_to_order
from mor_cli.pipeline.support import Kind
from mor_cli.reducers.contract import Job, Prepared, Reducer
from mor_cli.reducers.orders import Order, fixed_orders
from mor_cli.reports import Report
from mor_cli.response.peaks import WHOLE_AXIS
from mor_cli.response.transfer import Transfer
from mor_cli.runtime.errors import CoarseSurrogate, ReductionError
from mor_cli.runtime.phrases import percent
from mor_cli.runtime.resources import threads_for
from mor_cli.tolerances import NOTICEABLE

if TYPE_CHECKING:
    from mor_cli.pipeline.signals import SignalChange
    from mor_cli.reducers.states.widening import Widened, Widening
    from mor_cli.reports.drawings import Drawing

# So many preparations are held for later jobs. A surrogate of a large model takes much memory.
_MOST_PREPARED = 4
# A surrogate that is still contradicted after it has been refined so often is limited by rounding.
_MOST_REFINED = 2
# The order for which a large model is resolved where the request gives none in its own signals.
_ANY_ORDER = 30
# A long period has too many orders to list each with all its steps.
_MOST_LISTED_ORDERS = 50_000


class Setup(NamedTuple):
    """A job on its prepared model. If a goal has given that model other signals, `change` leads back."""

    job: Job
    prepared: Prepared
    change: "SignalChange | None" = None
    # The model that an accuracy is measured against, if that has other ports than the prepared one.
    with_own_ports: Prepared | None = None
    # For a goal on the states: the model with further signals that the methods work on.
    widened: "Widened | None" = None

    @property
    def as_read(self) -> Prepared:
        return self.change.as_read if self.change else self.prepared


class Preparations:
    """A model is prepared on first need, and again only if a job needs a finer surrogate or other signals."""

    def __init__(self) -> None:
        self._held: list[Prepared] = []
        self._signal_change = lru_cache(_MOST_PREPARED)(_signal_change)
        self._widening = lru_cache(1)(_widening)
        # The limits on threads that suit the prepared models, which end with the question.
        self.thread_limits = ExitStack()

    def get(self, job: Job, kind: Kind) -> Prepared:
        """A preparation that serves the job. Its notes and warnings go into the journal of each job that uses it."""
        prepared = next((each for each in self._held if each.job.model is job.model and each.serves(job)), None)
        if prepared is None:
            prepared = resolve_name(kind.preparation)(job)
            self._held = [prepared, *self._held][:_MOST_PREPARED]
        job.journal.note(*prepared.transfer.notes)
        job.journal.warn(*prepared.transfer.warnings)
        if prepared.transfer.surrogate:
            self.thread_limits.enter_context(threads_for(prepared.working_order))
        return prepared

    def setup(self, job: Job, kind: Kind) -> Setup:
        """With the signals in which the job's goal is simplest, and any further ones that its states need."""
        setup = self._in_simplest_signals(job, kind)
        if not job.goal.states:
            return setup
        widening = self._widening(setup.job.model, setup.prepared, setup.job.goal)
        return setup._replace(widened=widening.prepared(setup.job, partial(self.get, kind=kind)))

    def _in_simplest_signals(self, job: Job, kind: Kind) -> Setup:
        goal = job.goal
        if goal.accuracy and goal.loads and not goal.ohms and isinstance(job.model, StateSpace):
            from mor_cli.judge.circuit import loads_for

            goal = replace(goal, loads=loads_for(self.get(_as_read(job), kind).judge, goal))
            job = replace(job, goal=goal)
        is_loaded = bool(goal.loads) and are_alike(job.model.ports, middle_load(goal))
        gains_by_scaling = not (goal.is_weighted or job.model.ports or job.method.keeps_boundary)
        may_be_scaled = goal.is_per_signal or (goal.accuracy and gains_by_scaling)
        if not (kind.changes_signals and (goal.loads or goal.parameters or may_be_scaled)) or is_loaded:
            return Setup(job, self.get(job, kind))
        plain = job if may_be_scaled and not goal.is_for_use else _as_read(job)
        if change := self._signal_change(self.get(plain, kind), goal):
            job = replace(job, model=change.model, goal=replace(goal, signal_sizes=change.sizes))
        if not change or change.sizes:
            return Setup(job, self.get(job, kind), change)
        stays_loaded = job.is_for_subcircuit and goal.loads and not names_port_kind(change.as_read.job.model)
        return Setup(job, self.get(job, kind), None if stays_loaded else change, change.as_read)

    def refined(self, setup: Setup) -> Setup | None:
        """With a finer surrogate, which takes the place of the old one. None if there is none."""
        finer = self._finer(setup.prepared)
        if setup.widened and (wide := self._finer(setup.widened.prepared)):
            return setup._replace(prepared=finer or setup.prepared, widened=setup.widened._replace(prepared=wide))
        return setup._replace(prepared=finer) if finer else None

    def _finer(self, prepared: Prepared) -> Prepared | None:
        if finer := prepared.refined():
            self._held = [finer if each is prepared else each for each in self._held]
        return finer


def _as_read(job: Job) -> Job:
    """The job for a model that only gives the sizes of its signals, and the plain errors."""
    goal = Goal(job.goal.band, job.goal.assumes_stable)
    return replace(job, goal=goal, order=job.order or _ANY_ORDER, error=None, relative_error=None)


def _signal_change(as_read: Prepared, goal: Goal) -> "SignalChange | None":
    from mor_cli.pipeline.signals import signal_change

    return signal_change(as_read, goal)


def _widening(model: StateSpace, prepared: Prepared, goal: Goal) -> "Widening":
    from mor_cli.reducers.states.widening import Widening

    return Widening(model, prepared.judge, goal)


class Reduced(NamedTuple):
    """The outcome of a reduction, the model as it was read, and the values by which its states were ranked."""

    outcome: Outcome
    as_read: Prepared
    values: Array | None


def run_reduction(preparations: Preparations, setup: Setup, request: Request) -> Reduced:
    """The judge has the last word on a surrogate. Where the stored matrices contradict it, it is taken further."""
    journal = setup.job.journal
    notes, warnings = list(journal.notes), list(journal.warnings)
    for attempt in range(_MOST_REFINED + 1):
        may_refine = attempt < _MOST_REFINED
        try:
            reducer = reducer_for(setup)
            outcome = run_request(setup, reducer, request)
            finer = preparations.refined(setup) if may_refine and outcome.contradicts_surrogate else None
        except CoarseSurrogate:
            if not (may_refine and (finer := preparations.refined(setup))):
                raise
        if not finer:
            break
        setup = finer
        journal.notes, journal.warnings = list(notes), list(warnings)
        journal.warn(*setup.prepared.transfer.warnings)
    return Reduced(outcome, setup.as_read, _ranking_values(setup, reducer))


def _ranking_values(setup: Setup, reducer: Reducer) -> Array | None:
    """Through other signals, the Hankel singular values are not the model's own."""
    if (own := reducer.values) is not None or not setup.change:
        return own
    hankel_values = setup.prepared.hankel_values
    return hankel_values.by_step[0] if hankel_values and hankel_values.by_step[0].size else None


def reducer_for(setup: Setup) -> Reducer:
    """The reducer of the job's method.

    A model whose poles must all be kept is refused, since nothing is left to reduce.
    """
    job, prepared, full = setup.job, setup.prepared, setup.prepared.transfer
    reducer = setup.widened.reducer(prepared, job) if setup.widened else prepared.reducer(job)
    if job.method.takes_all_poles:
        return reducer
    if job.order is not None:
        reducer = reducer.for_order(job.order)
    # The smallest model that has an accuracy may be the model itself.
    if reducer.prepared is prepared and full.kept_order and not (any(full.stable_orders) or job.goal.accuracy):
        way_out = "lower --offset" if full.is_stable else "stabilize it with feedback first, or use it as it is"
        raise ReductionError(
            f"the model has no stable part to reduce: all {full.kept_order} of its poles must be kept (the minimum "
            f"order is {max(fixed_orders(full)) - full.hidden_order}); {prepared.fewer_kept_states() or way_out}"
        )
    note_kept_states(reducer.prepared)
    return reducer


def run_request(setup: Setup, reducer: Reducer, request: Request) -> Outcome:
    """The result of the order, or for the error, that is asked for."""
    target, mode = request.max_error or request.tol, request.verify
    if request.rtol:
        target = request.rtol * _scale_of(reducer)
    if reducer.job.goal.accuracy:
        from mor_cli.pipeline.accuracy_search import reduce_to_accuracy

        mode = "sampled" if mode == "none" else mode
        outcome = reduce_to_accuracy(reducer, setup, mode)
    elif request.order is not None:
        outcome = reduce_to_order(reducer, request.order, mode)
        if setup.change and mode != "none":
            from mor_cli.pipeline.signals import or_plain_truncation

            outcome = or_plain_truncation(outcome, reducer, setup.change, mode)
    elif target is None:
        outcome = reduce_to_band(reducer, mode)
    elif reducer.has_bound and not request.max_error:
        outcome = reduce_to_bound(reducer, target, mode)
    else:
        outcome = reduce_to_error(reducer, target, "sampled" if mode == "none" else mode)
    require_same_growth(outcome)
    # What a method or the judge remarks of a result that has met an accuracy is no reason to doubt it.
    remark = reducer.journal.note if reducer.job.goal.accuracy else reducer.journal.warn
    remark(*outcome.candidate.warnings, *outcome.certificate.warnings)
    shares = outcome.certificate.of_states
    if "free_response_in_band" in shares and (share := shares["free_response"].value) > (request.share or NOTICEABLE):
        reducer.journal.warn(
            f"with what lies outside the band, the response to the initial state is off by {percent(share)}"
        )
    if mode == "none":
        outcome = replace(outcome, certificate=replace(outcome.certificate, errors=None))
    return in_own_signals(setup, outcome, mode) if setup.change else with_use(outcome)


def _scale_of(reducer: Reducer) -> float:
    """What --rtol is relative to."""
    if reducer.objective:
        return reducer.objective.scale
    with reducer.journal.stage("norm", "measuring the model's peak gain"):
        return reducer.prepared.judge.scale(WHOLE_AXIS)


def in_own_signals(setup: Setup, outcome: Outcome, mode: str) -> Outcome:
    if not setup.change:
        return outcome
    from mor_cli.pipeline.signals import restated

    return restated(outcome, setup.change, mode)


def run_balance(prepared: Prepared, job: Job) -> Outcome:
    """Balanced truncation at the minimal order."""
    reducer = prepared.reducer(job)
    note_kept_states(reducer.prepared)
    outcome = first_sound(reducer, reducer.orders.listed[-1], job.settings.verify)
    job.journal.warn(*outcome.certificate.warnings)
    return with_use(outcome)


def bounds_by_order(prepared: Prepared, job: Job) -> list[tuple[Order, float, float]]:
    """Each order that balanced truncation can give, with the upper and the lower bound on its error."""
    note_kept_states(prepared)
    reducer = prepared.reducer(job)
    orders = reducer.orders.listed
    count = min(len(orders), max(2, _MOST_LISTED_ORDERS // (job.model.period or 1)))
    chosen = [orders[int(position)] for position in np.linspace(0, len(orders) - 1, count).round()]
    return [(order, reducer.bound(order), reducer.least_error(order)) for order in chosen]


def note_kept_states(prepared: Prepared) -> None:
    """Tell the user which poles every result keeps as they are."""
    full, journal = prepared.transfer, prepared.journal
    if full.kept_order:
        count = "1 pole is" if full.kept_order == 1 else f"{full.kept_order} poles are"
        kind = "inside the --offset margin" if full.is_stable else "unstable or marginal"
        rest = (
            "values, bounds and errors are those of the rest"
            if any(full.stable_orders)
            else "there is no stable part to reduce"
        )
        journal.note(f"{count} {kind} and kept exactly; {rest}")
    if full.hidden_order:
        journal.note(
            f"{full.hidden_order} of those are hidden: no input reaches them or no output sees them. "
            f"An --order below {fixed_orders(full)[0]} drops them"
        )
    if hint := prepared.hint():
        journal.note(hint)


def drawing_later(
    prepared: Prepared, reduced: dict[str, Transfer], objective: Objective | None, report: Report
) -> "Drawing":
    """What the plots of a result show. The code that computes it is imported only when a picture is asked for."""
    from mor_cli.pipeline.drawing import drawing_of

    return drawing_of(prepared, reduced, objective, report)
