"""One model and the questions that can be put to it. The public API and the commands are both built on this."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np

from mor_cli.api.goals import goal_checksums, load_goal, recorded
from mor_cli.api.results import Check, Reduction, Result
from mor_cli.errors import InputError, ReductionError
from mor_cli.judge.goal import Goal
from mor_cli.kinds.base import Prepared
from mor_cli.kinds.table import kind_of
from mor_cli.linalg.arrays import Array
from mor_cli.linalg.dense.staircase import SingularPencil
from mor_cli.models.interop import as_model, like
from mor_cli.models.systems import MeasuredResponse, Model
from mor_cli.options import Comparison, GoalOptions, Limits, Request, Settings
from mor_cli.pipeline.advice import advice
from mor_cli.pipeline.check import require_comparable, run_check
from mor_cli.pipeline.compare import compared_plans, run_comparison
from mor_cli.pipeline.driver import bounds_by_order, run_balance, run_reduction, warn_of_kept_states
from mor_cli.pipeline.explore import run_exploration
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


class Session:
    """The model is split and balanced on first need, and again only if a request needs a finer surrogate."""

    def __init__(self, model: Any, settings: Settings, progress: Progress | None) -> None:
        self._given, self.model, self._settings, self._journal = model, as_model(model), settings, Journal(progress)
        self._prepared: list[Prepared] = []
        self._limits = ExitStack()
        if source := self.model.source:
            self._journal.timings["load"] = source.seconds

    def hsv(self) -> Array | list[Array]:
        with self._working():
            prepared = self._prepared_to(Accuracy())
            return prepared.by_step([values.copy() for values in prepared.values.by_step])

    def reduce(self, request: Request, destination: ModelFile | None = None) -> Reduction:
        """What the `destination` cannot hold is refused as soon as that is known."""
        if destination:
            destination.require_fit(self.model, request)
        with self._working(request.goal) as goal:
            prepared = self._prepared_for(goal, request)
            if destination:
                destination.require_proper(prepared.transfer)
            outcome = run_reduction(prepared, request, goal)
            self._journal.warn(*advice(prepared.judge, outcome.certificate, goal))
            report = _with_checksums(keys.reduction_report(prepared, outcome, recorded(request)), request.goal)
        candidate = outcome.candidate
        source = PlotSource(prepared, {report["method"]: outcome.transfer}, outcome.plan.objective)
        return Reduction(report, source, like(self._given, candidate.model), candidate.projection)

    def compare(self, comparison: Comparison) -> Result:
        with self._working(comparison.goal) as goal:
            results = run_comparison(partial(self._prepared_for, goal), comparison, goal)
            prepared = results[0][1].plan.prepared
            report = keys.comparison_report(prepared, [outcome for _, outcome in results], recorded(comparison))
        reduced = {f"{each.plan.method.name}, order {asked}": each.transfer for asked, each in results}
        objective = results[0][1].plan.objective if goal.kind else None
        return Result(_with_checksums(report, comparison.goal), PlotSource(prepared, reduced, objective))

    def explore(self, comparison: Comparison, command_for: Callable[[str, int], str]) -> Report:
        """The content of the page of `mor explore`."""
        from mor_cli.reports.explorer.content import page_content, room_for_results

        requests = comparison.requests(_EXPLORE_ACCURACY)
        with self._working(comparison.goal) as goal:
            plans = compared_plans(partial(self._prepared_for, goal), requests, comparison, goal)
            prepared, attempts = plans[0].prepared, run_exploration(plans, comparison, room_for_results(self.model))
            outcomes = [attempt.outcome for attempt in attempts if attempt.outcome]
            report = keys.comparison_report(prepared, outcomes, recorded(comparison))
            with prepared.journal.stage("draw", "drawing the curves"):
                return page_content(prepared, attempts, report, command_for)

    def check(self, reduced: Model, limits: Limits) -> Check:
        require_comparable(self.model, reduced)
        with self._working(limits.goal) as goal:
            prepared = self._prepared_for(goal, Request(int(np.max(reduced.order))), limits)
            judgement = run_check(prepared, reduced, limits, goal)
            report = _with_checksums(keys.check_report(prepared, judgement, recorded(limits)), limits.goal)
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
            warn_of_kept_states(prepared)
            return Result(keys.info_report(prepared), PlotSource(prepared, {}))

    def description(self, with_properties: bool) -> Report:
        """The report of `mor info`. A failure is only a warning: the description of the file is still of use."""
        regular, warnings = None, list(self.model.source.warnings if self.model.source else ())
        try:
            if with_properties:
                return self.info().report
        except ReductionError as failure:
            warnings.append(f"the model's properties were not computed: {failure}")
            regular = False if isinstance(failure, SingularPencil) else None
        self._journal.warnings = warnings
        return keys.bare_info_report(self.model, self._journal, {"regular": regular})

    def _require_states(self) -> None:
        if isinstance(self.model, MeasuredResponse):
            raise ReductionError("a measured response has no states; see `mor info`, or fit it with `mor reduce` first")

    def _prepared_for(self, goal: Goal, request: Request, limits: Limits | None = None) -> Prepared:
        return self._prepared_to(kind_of(self.model).accuracy_for(self.model, goal, request, limits))

    def _prepared_to(self, accuracy: Accuracy) -> Prepared:
        prepared = next((each for each in self._prepared if each.serves(accuracy)), None)
        if prepared is None:
            if self.model.is_discrete and self._settings.offset >= 1:
                raise InputError("--offset shrinks the unit circle of a discrete model, so it must be below 1")
            prepared = kind_of(self.model).prepare(self.model, self._settings, self._journal, accuracy)
            self._prepared = [prepared, *self._prepared[:_MOST_PREPARED]]
        self._journal.warn(*prepared.transfer.warnings)
        if prepared.transfer.surrogate:
            self._limits.enter_context(threads_for(prepared.working_order))
        return prepared

    @contextmanager
    def _working(self, options: GoalOptions | None = None) -> Iterator[Goal]:
        """The warnings and timings of one question do not carry over to the next."""
        self._journal.warnings = list(self.model.source.warnings if self.model.source else ())
        try:
            with guarded(int(np.max(self.model.order))), self._limits:
                yield load_goal(options or GoalOptions(), self.model, self._journal)
        finally:
            self._journal.timings = {}


def _with_checksums(report: Report, goal: GoalOptions) -> Report:
    if checksums := goal_checksums(goal):
        report["provenance"]["goal_sha256"] = checksums
    return report
