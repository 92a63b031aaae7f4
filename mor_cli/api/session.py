"""One model and the questions that can be put to it. The public API and the commands are both built on this."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from typing import Any

import numpy as np

from mor_cli.api.goals import goal_checksums, load_goal, recorded
from mor_cli.api.parts import goal_of_network, goal_of_part, is_part
from mor_cli.api.results import Check, Reduction, Result, Simulation
from mor_cli.api.simulation import checked_on, simulation
from mor_cli.api.wiring import in_order_of
from mor_cli.errors import InputError, ReductionError
from mor_cli.judge.goal import Goal
from mor_cli.kinds.base import Origin, Prepared
from mor_cli.kinds.table import kind_of
from mor_cli.linalg.arrays import Array
from mor_cli.linalg.dense.staircase import SingularPencil
from mor_cli.models.base import Model, with_labels
from mor_cli.models.family import Family
from mor_cli.models.interop import as_model, like
from mor_cli.models.port_conversion import as_waves, with_ports
from mor_cli.models.systems import Response
from mor_cli.options import Comparison, GoalOptions, Limits, Request, Settings, Simulating
from mor_cli.pipeline.advice import advice
from mor_cli.pipeline.check import require_comparable, run_check
from mor_cli.pipeline.compare import compared_plans, run_comparison
from mor_cli.pipeline.driver import bounds_by_order, note_kept_states, run_balance, run_reduction
from mor_cli.pipeline.explore import run_exploration
from mor_cli.pipeline.signals import is_loaded_already, middle_load, other_signals
from mor_cli.reports import keys
from mor_cli.reports.keys import PlotSource, Report
from mor_cli.reports.model_file import ModelFile
from mor_cli.runtime.guard import guarded, threads_for
from mor_cli.runtime.journal import Journal
from mor_cli.surrogates.accuracy import Accuracy

Progress = Callable[[str], None]

# Shares of its gain to which a large model is resolved for `info`, and for `explore` where no order says how far to go.
_INFO_ACCURACY, _EXPLORE_ACCURACY = 1e-3, 1e-4
# Besides the latest, so many earlier surrogates are held.
_MOST_PREPARED = 2
# The order for which a large model is resolved where the request gives none in its own signals.
_ANY_ORDER = 30


class Session:
    """The model is split and balanced on first need, and again only if a request needs a finer surrogate."""

    def __init__(self, model: Any, settings: Settings, progress: Progress | None) -> None:
        self._given, self.model, self._settings, self._journal = model, as_model(model), settings, Journal(progress)
        self._prepared: list[Prepared] = []
        self._limits = ExitStack()
        self._with_other_signals = lru_cache(_MOST_PREPARED)(self._in_other_signals)
        if source := self.model.source:
            self._journal.timings["load"] = source.seconds

    def hsv(self) -> Array | list[Array]:
        if isinstance(self.model, Family):
            self._require_states()
        with self._working():
            prepared = self._prepared_to(Accuracy())
            return prepared.by_step([values.copy() for values in prepared.values.by_step])

    def reduce(self, request: Request, destination: ModelFile | None = None) -> Reduction:
        """What the `destination` cannot hold is refused as soon as that is known."""
        if destination:
            destination.require_fit(self.model, request)
        with self._working(request.goal) as goal:
            session, own_keys = self, {}
            if destination and destination.network:
                goal = goal_of_network(self.model, goal)
            elif destination and destination.is_circuit and not isinstance(self.model, Family) and is_part(self.model):
                goal, implied = goal_of_part(self.model, request, goal, self._journal)
                own_keys = {"implied_options": None if request.names_method else implied}
                session = self._of(with_ports(self.model, middle_load(goal))) if goal.loads else self
            prepared = session._suited_to(goal, request)
            if destination:
                destination.require_proper(prepared.as_read.transfer)
            outcome, prepared = run_reduction(prepared, request, goal), prepared.as_read
            self._journal.warn(*advice(prepared.judge, outcome.certificate, goal))
            report = _with_checksums(keys.reduction_report(prepared, outcome, recorded(request)), request.goal)
            report |= own_keys
        candidate = outcome.candidate
        source = PlotSource(prepared, {report["method"]: outcome.transfer}, outcome.plan.objective)
        return Reduction(report, source, like(self._given, candidate.model), candidate.projection)

    def compare(self, comparison: Comparison) -> Result:
        with self._working(comparison.goal) as goal:
            results = run_comparison(partial(self._suited_to, goal), comparison, goal)
            prepared = results[0][1].plan.prepared
            report = keys.comparison_report(prepared, [outcome for _, outcome in results], recorded(comparison))
        reduced = {f"{each.plan.method.name}, order {asked}": each.transfer for asked, each in results}
        objective = results[0][1].plan.objective if goal.kind else None
        return Result(_with_checksums(report, comparison.goal), PlotSource(prepared, reduced, objective))

    def explore(self, comparison: Comparison, command_for: Callable[[str, int], str]) -> Report:
        """The content of the page of `mor explore`."""
        from mor_cli.reports.explorer.content import page_content, room_for_results

        if isinstance(self.model, Family):
            raise self.model.needs_member("the page shows one model")
        requests = comparison.requests(_EXPLORE_ACCURACY)
        with self._working(comparison.goal) as goal:
            plans = compared_plans(partial(self._suited_to, goal), requests, comparison, goal)
            prepared = plans[0].prepared.as_read
            attempts = run_exploration(plans, comparison, room_for_results(self.model))
            outcomes = [attempt.outcome for attempt in attempts if attempt.outcome]
            report = keys.comparison_report(prepared, outcomes, recorded(comparison))
            with prepared.journal.stage("draw", "drawing the curves"):
                return page_content(prepared, attempts, report, command_for)

    def simulate(self, reduced: Model | None, signal: Any, options: Simulating) -> Simulation:
        for model in (self.model, reduced):
            if isinstance(model, Family):
                raise model.needs_member("a simulation runs one model")
        with self._working():
            return simulation(self.model, reduced, signal, options, self._settings.solver, self._journal)

    def check(self, reduced: Model, limits: Limits, signal: Any = None) -> Check:
        require_comparable(self.model, reduced)
        if signal is None and limits.max_signal_error is not None:
            raise InputError("--max-signal-error needs the signal; add --signal FILE")
        reduced = in_order_of(self.model, reduced)
        reduced = with_labels(reduced, ports=reduced.ports or self.model.ports)
        with self._working(limits.goal) as goal:
            in_time = (
                None
                if signal is None
                else checked_on(self.model, reduced, signal, limits, self._settings, self._journal)
            )
            if in_time is not None and limits.is_only_in_time:
                return in_time
            session, ports = self, self.model.ports
            if limits.is_under_load and ports:
                ports = goal.loads[len(goal.loads) // 2] if goal.loads else as_waves(ports)
                session = self._of(with_ports(self.model, ports))
            prepared = session._prepared_for(goal, Request(int(np.max(reduced.order))), limits)
            judgement = run_check(prepared, reduced, limits, goal)
            report = _with_checksums(keys.check_report(prepared, judgement, recorded(limits)), limits.goal)
        report = report if in_time is None else keys.joined_checks(report, in_time.report)
        return Check(
            report, PlotSource(prepared, {"reduced": judgement.reduced}, judgement.objective), report["passed"]
        )

    def values(self) -> Result:
        self._require_states()
        with self._working():
            prepared = self._prepared_to(Accuracy())
            return Result(keys.hsv_report(prepared, bounds_by_order(prepared)), PlotSource(prepared, {}))

    def balanced(self) -> tuple[Model, Report]:
        self._require_states()
        with self._working():
            prepared = self._prepared_to(Accuracy())
            outcome = run_balance(prepared)
            return outcome.candidate.model, keys.reduction_report(prepared, outcome, {}) | {"command": "balance"}

    def info(self) -> Result:
        with self._working():
            prepared = self._prepared_to(Accuracy(relative_error=_INFO_ACCURACY))
            note_kept_states(prepared)
            return Result(keys.info_report(prepared), PlotSource(prepared, {}))

    def description(self, with_properties: bool) -> Report:
        """The report of `mor info`. A failure is only a warning: the description of the file is still of use."""
        regular = None
        self._start_afresh()
        try:
            if with_properties:
                return self.info().report
        except ReductionError as failure:
            self._start_afresh()
            self._journal.warn(f"the model's properties were not computed: {failure}")
            regular = False if isinstance(failure, SingularPencil) else None
        return keys.bare_info_report(self.model, self._journal, {"regular": regular})

    def _require_states(self) -> None:
        if isinstance(self.model, Family):
            raise self.model.needs_member("Hankel singular values and balancing are those of one model")
        if isinstance(self.model, Response):
            raise ReductionError(
                f"a {self.model.description} has no states; see `mor info`, or fit it with `mor reduce` first"
            )

    def _prepared_for(self, goal: Goal, request: Request, limits: Limits | None = None) -> Prepared:
        accuracy = kind_of(self.model).accuracy_for(self.model, goal.unmet_by(self.model.ports), request, limits)
        return self._prepared_to(accuracy)

    def _suited_to(self, goal: Goal, request: Request) -> Prepared:
        """The model with the signals in which the goal is simplest."""
        has_other_signals = (goal.loads or goal.per_output or goal.parameters) and kind_of(self.model).changes_signals
        if not has_other_signals or is_loaded_already(self.model, goal):
            return self._prepared_for(goal, request)
        # The model as it was read only gives the sizes of its outputs, and the plain errors.
        order_only = Request(
            request.largest_order or _ANY_ORDER, method=request.method, second_order=request.second_order
        )
        as_read = self._prepared_for(Goal(band=goal.band), order_only)
        if not (found := self._with_other_signals(as_read, goal)):
            return self._prepared_for(goal, request)
        origin, session = found
        prepared = session._prepared_for(goal.unmet_by(None, origin.has_even_outputs), request)
        prepared.origin = origin
        return prepared

    def _in_other_signals(self, prepared: Prepared, goal: Goal) -> tuple[Origin, "Session"] | None:
        origin = other_signals(prepared, goal)
        return origin and (origin, self._of(origin.forward(self.model)))

    def _of(self, model: Model) -> "Session":
        """For another model, whose work is part of this session's."""
        if model is self.model:
            return self
        session = Session(model, self._settings, None)
        session._journal, session._limits = self._journal, self._limits
        return session

    def _prepared_to(self, accuracy: Accuracy) -> Prepared:
        prepared = next((each for each in self._prepared if each.serves(accuracy)), None)
        if prepared is None:
            if self.model.is_discrete and self._settings.offset >= 1:
                raise InputError("--offset shrinks the unit circle of a discrete model, so it must be below 1")
            prepared = kind_of(self.model).prepare(self.model, self._settings, self._journal, accuracy)
            self._prepared = [prepared, *self._prepared[:_MOST_PREPARED]]
        self._journal.note(*prepared.transfer.notes)
        self._journal.warn(*prepared.transfer.warnings)
        if prepared.transfer.surrogate:
            self._limits.enter_context(threads_for(prepared.working_order))
        return prepared

    def _start_afresh(self) -> None:
        self._journal.notes = list(self.model.source.notes if self.model.source else ())
        self._journal.warnings = []

    @contextmanager
    def _working(self, options: GoalOptions | None = None) -> Iterator[Goal]:
        """The notes, warnings and timings of one question do not carry over to the next."""
        self._start_afresh()
        try:
            with guarded(int(np.max(self.model.order))), self._limits:
                yield load_goal(options or GoalOptions(), self.model, self._journal)
        finally:
            self._journal.timings = {}


def _with_checksums(report: Report, goal: GoalOptions) -> Report:
    if checksums := goal_checksums(goal):
        report["provenance"]["goal_sha256"] = checksums
    return report
