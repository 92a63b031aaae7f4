"""One model, split and balanced once, for any number of questions."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mor_cli.api.goals import goal_checksums, load_goal, recorded
from mor_cli.api.results import Check, Reduction, Result
from mor_cli.errors import ReductionError
from mor_cli.linalg.arrays import Array
from mor_cli.linalg.dense.staircase import SingularPencil
from mor_cli.models.interop import as_model, like
from mor_cli.models.systems import Model, PeriodicSystem
from mor_cli.options import Comparison, GoalOptions, Options, Request, Settings, built
from mor_cli.pipeline.balance import run_balance
from mor_cli.pipeline.check import Limits, require_comparable, run_check
from mor_cli.pipeline.compare import run_comparison
from mor_cli.pipeline.hsv import bounds_by_order
from mor_cli.pipeline.info import Properties, properties_of
from mor_cli.pipeline.reduce import run_reduction
from mor_cli.pipeline.reducers.base import Reducer
from mor_cli.pipeline.reducers.preparation import guarded, reducer_for
from mor_cli.reports.keys import (
    PlotSource,
    Report,
    check_report,
    comparison_report,
    hsv_report,
    info_report,
    reduction_report,
)
from mor_cli.runtime.journal import Journal
from mor_cli.splitting.demand import Demand

if TYPE_CHECKING:
    from mor_cli.reports.explorer.content import CommandFor

Progress = Callable[[str], None]


class Analysis:
    """What `analyze` returns. The work is done when it is first needed, and is shared by all that follows."""

    def __init__(self, model: Any, settings: Settings, progress: Progress | None, demand: Demand | None = None) -> None:
        self._given, self._model, self._settings = model, as_model(model), settings
        self._journal, self._demand = Journal(progress), demand or Demand()
        if source := self._model.source:
            self._journal.timings["load"] = source.seconds
            self._journal.warn(*source.warnings)

    @property
    def hsv(self) -> Array | list[Array]:
        """The Hankel singular values of the stable proper part, descending; by time step for a periodic model."""
        with self._working() as reducer:
            steps = [values.copy() for values in reducer.values.by_step]
        return steps if isinstance(self._model, PeriodicSystem) else steps[0]

    def reduce(self, order: int | Sequence[int] | None = None, **options: Any) -> Reduction:
        """Takes the arguments of `mor_cli.reduce`, apart from those that `analyze` has settled."""
        return self._reduce(request_from(Request, options | {"order": whole_numbers(order)}))

    def _reduce(self, request: Request) -> Reduction:
        goal = load_goal(request.goal, self._model, journal := Journal())
        with self._working(journal) as reducer:
            outcome = run_reduction(reducer, request, goal)
            report = _with_checksums(reduction_report(reducer, outcome, recorded(request)), request.goal)
        candidate = outcome.candidate
        source = PlotSource(reducer, {report["method"]: candidate.parts}, outcome.plan.objective)
        return Reduction(report, source, like(self._given, candidate.model), candidate.projection)

    def compare(self, order: int | Sequence[int], method: str | Sequence[str] = (), **options: Any) -> Result:
        """The methods side by side at each order. Its `report` is that of `mor compare --json`."""
        comparison = _comparison(order, method, options)
        goal = load_goal(comparison.goal, self._model, journal := Journal())
        with self._working(journal) as reducer:
            results = run_comparison(reducer, comparison, goal)
            report = comparison_report(reducer, [outcome for _, outcome in results], recorded(comparison))
        reduced = {f"{each.plan.method.name}, order {asked}": each.candidate.parts for asked, each in results}
        objective = results[0][1].plan.objective if goal.kind else None
        return Result(_with_checksums(report, comparison.goal), PlotSource(reducer, reduced, objective))

    def info(self) -> Result:
        """The model's properties. Its `report` is that of `mor info --json`."""
        with self._working() as reducer:
            return Result(info_report(self._model, properties_of(reducer), self._journal), PlotSource(reducer, {}))

    def _values(self) -> Result:
        with self._working() as reducer:
            return Result(hsv_report(reducer, bounds_by_order(reducer)), PlotSource(reducer, {}))

    def _exploration(
        self, orders: Sequence[int], method: str | Sequence[str], command_for: "CommandFor", options: dict[str, Any]
    ) -> Report:
        """The content of the page of `mor explore`."""
        from mor_cli.pipeline.explore import run_exploration
        from mor_cli.reports.explorer.content import page_content, room_for_results

        comparison = _comparison(orders, method, options)
        goal = load_goal(comparison.goal, self._model, journal := Journal())
        with self._working(journal) as reducer:
            attempts = run_exploration(reducer, comparison, goal, room_for_results(self._model))
            outcomes = [attempt.outcome for attempt in attempts if attempt.outcome]
            report = comparison_report(reducer, outcomes, recorded(comparison))
            with reducer.journal.stage("draw", "drawing the curves"):
                return page_content(reducer, attempts, report, command_for)

    def _balanced(self) -> tuple[Model, Report]:
        with self._working() as reducer:
            outcome = run_balance(reducer)
            return outcome.candidate.model, reduction_report(reducer, outcome, {}) | {"command": "balance"}

    def _check(self, reduced: Model, limits: Limits) -> Check:
        require_comparable(self._model, reduced)
        goal = load_goal(limits.goal, self._model, journal := Journal())
        with self._working(journal) as reducer:
            judgement = run_check(reducer, reduced, limits, goal)
            report = _with_checksums(check_report(reducer, judgement, recorded(limits)), limits.goal)
        return Check(report, PlotSource(reducer, {"reduced": judgement.reduced}, judgement.objective), report["passed"])

    def _description(self, with_properties: bool) -> Report:
        """The report of `mor info`. A failure is only a warning: the description of the file is still of use."""
        try:
            return self.info().report if with_properties else info_report(self._model, Properties(), self._journal)
        except ReductionError as failure:
            self._journal.warn(f"the model's properties were not computed: {failure}")
            regular = False if isinstance(failure, SingularPencil) else None
            return info_report(self._model, Properties(regular=regular), self._journal)

    def _repr_html_(self) -> str:
        return self.info()._repr_html_()

    @cached_property
    def _reducer(self) -> Reducer:
        return reducer_for(self._model, self._settings, self._journal, self._demand)

    @contextmanager
    def _working(self, notes: Journal | None = None) -> Iterator[Reducer]:
        """The warnings and timings of one question do not carry over to the next."""
        with guarded(self._model):
            reducer = self._reducer
            lasting = list(self._journal.warnings)
            self._journal.warn(*(notes.warnings if notes else ()))
            try:
                yield reducer
            finally:
                self._journal.warnings, self._journal.timings = lasting, {}


def whole_numbers(order: Any) -> Any:
    """NumPy's integers as Python's, and a sequence as a tuple."""
    orders = None if order is None else np.asarray(order).tolist()
    return tuple(orders) if isinstance(orders, list) else orders


def _comparison(order: int | Sequence[int], method: str | Sequence[str], options: dict[str, Any]) -> Comparison:
    orders, names = whole_numbers(order), tuple(method.split(",") if isinstance(method, str) else method)
    return request_from(
        Comparison, options | {"order": orders if isinstance(orders, tuple) else (orders,), "method": names}
    )


def request_from(kind: type[Options], options: Mapping[str, Any]) -> Options:
    known = {field.name for each in (kind, GoalOptions) for field in fields(each)} - {"goal"}
    if unknown := sorted(set(options) - known):
        raise TypeError(f"unexpected argument {unknown[0]!r}; solver, verify, offset and progress belong to analyze()")
    return built(kind, options)


def _with_checksums(report: Report, goal: GoalOptions) -> Report:
    if checksums := goal_checksums(goal):
        report["provenance"]["goal_sha256"] = checksums
    return report
