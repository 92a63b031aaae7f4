"""One model and the questions that can be put to it. The public API and the commands are both built on this.

Every question takes the same steps: ask the support table, settle the goal, prepare the model, do the work, and gather
the report.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from mor_cli.formats.files import read_model
from mor_cli.formats.registry import is_netlist
from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Model, with_labels
from mor_cli.models.interop import as_model, in_library_of
from mor_cli.models.systems import MeasuredResponse, Response, StateSpace
from mor_cli.models.time_response import TimeResponse
from mor_cli.options import flag
from mor_cli.options.commands import (
    TARGETS,
    Comparison,
    DeadTimes,
    Limits,
    MethodOptions,
    Request,
    Settings,
    Simulating,
)
from mor_cli.options.goals import GoalOptions, Start, StartOptions, is_word
from mor_cli.options.methods import METHODS
from mor_cli.options.reading import Reading
from mor_cli.pipeline import Check, Reduction, Result, Simulation, goals
from mor_cli.pipeline.advice import advice, require_useful
from mor_cli.pipeline.driver import (
    Preparations,
    Setup,
    bounds_by_order,
    drawing_later,
    note_kept_states,
    run_balance,
    run_reduction,
)
from mor_cli.pipeline.model_file import ModelFile
from mor_cli.pipeline.report import bare_info_report, comparison_report, hsv_report, info_report, reduction_report
from mor_cli.pipeline.support import Call, Kind, kind_of, require_supported, stepping_of
from mor_cli.reducers.contract import Job, Prepared
from mor_cli.reports import Report
from mor_cli.runtime.errors import InputError, MorError, ReductionError, SingularPencil, UselessResult
from mor_cli.runtime.journal import Journal
from mor_cli.runtime.phrases import orders_text, percent
from mor_cli.runtime.resources import threads_for

if TYPE_CHECKING:
    from mor_cli.pipeline.compare import Contender

# Shares of its gain to which a large model is resolved for `info`, and for `explore` where no order says how far to go.
_INFO_ACCURACY, _EXPLORE_ACCURACY = 1e-3, 1e-4


class Session:
    """The work on the model is shared by all questions.

    If it is not patient, a large model takes no route that needs minutes.
    """

    def __init__(self, model: Any, settings: Settings, is_patient: bool = True) -> None:
        self._given = model
        self.model = self._as_given = as_model(model)
        self.settings = settings
        self._is_patient = is_patient
        self._journal = Journal(settings.progress)
        self._preparations = Preparations()
        # The models that have taken the place of the given one, and the notes on each.
        self._settled: dict[object, tuple[Model, list[str]]] = {}
        if source := self.model.source:
            self._journal.timings["load"] = source.seconds

    def reduce(
        self, request: Request, destination: ModelFile | None = None, saves_projection: bool = False
    ) -> Reduction:
        """What the `destination` cannot hold is refused as soon as that is known, and so is a useless result."""
        if route := self._own_route(reduction_call(request, destination, saves_projection)):
            if destination:
                destination.require_fit(self.model)
            with self._working():
                return route.reduce(self.model, request, self._journal)
        try:
            return self._reduce_if_need_be_without_delays(request, destination, saves_projection)
        except UselessResult as failure:
            raise UselessResult(f"{failure}. {self._way_to_a_useful_result(request, destination)}") from None

    def _reduce_if_need_be_without_delays(
        self, request: Request, destination: ModelFile | None, saves_projection: bool
    ) -> Reduction:
        """A dead time that was found in data is only a means. If it leads to no result, the fit does without."""
        try:
            return self._reduce(request, destination, saves_projection)
        except ReductionError:
            if not (isinstance(self.model, Response) and self.model.delays and request.delay in (None, DeadTimes.AUTO)):
                raise
        return self._reduce(replace(request, delay=DeadTimes.NONE), destination, saves_projection)

    def _reduce(self, request: Request, destination: ModelFile | None, saves_projection: bool) -> Reduction:
        call = self._start(request, reduction_call(request, destination, saves_projection))
        kind = self._supported(call)
        with self._working():
            self._settle_steps(request.steps, request.share)
            if destination:
                destination.require_fit(self.model, is_to_be_reduced=True)
                destination.require_tools()
            self._settle_delays(request, call)
            job, own_keys = self._settled_job(request, call, kind, destination)
            setup = self._preparations.setup(goals.with_implied_goal(job, kind), kind)
            if destination:
                destination.require_proper(setup.as_read.transfer)
            outcome, as_read, values = run_reduction(self._preparations, setup, request)
            require_useful(outcome, request)
            if not job.goal.accuracy:
                self._journal.warn(*advice(as_read.judge, outcome.certificate, job.goal))
            elif isinstance(self.model, StateSpace):
                own_keys["chosen"] = setup.job.goal.chosen_text
            elif setup.change:
                own_keys["chosen"] = setup.prepared.report_keys("reduce")["chosen"]
            report = reduction_report("reduce", as_read, outcome, values, request) | own_keys
        drawing = partial(drawing_later, as_read, {report["method"]: outcome.transfer}, outcome.objective, report)
        model = in_library_of(self._given, outcome.candidate.model)
        design = outcome.objective.design if outcome.objective else None
        return Reduction(report, drawing, model, outcome, design)

    def _settled_job(
        self, request: Request, call: Call, kind: Kind, destination: ModelFile | None
    ) -> tuple[Job, Report]:
        """The job with all that the request and the destination imply, and the report's keys on that."""
        goal = goals.stated_goal(request, self.model, self._journal)
        if request.rtol:
            goal = goals.with_units_apart(goal, self.model, call)
        job = self._reduction_job("reduce", request, kind, goal)
        if not (goal.accuracy or (destination and destination.is_circuit)):
            return job, {}
        from mor_cli.pipeline import choices

        if goal.accuracy:
            job = choices.for_an_accuracy(job, request, call)
        if destination and destination.network:
            return choices.for_a_network(job), {}
        if destination and destination.is_circuit and choices.is_circuit(self.model):
            job, implied = choices.for_a_subcircuit(job, request, call)
            return job, {"implied_options": implied}
        return job, {}

    def _way_to_a_useful_result(self, request: Request, destination: ModelFile | None) -> str:
        """A sentence with the order that the default accuracy takes for the same goal."""
        ways = [name for name in (*TARGETS, "method", "stepwise", "gain_limit") if name in request.given]
        if not ways:
            return "Say which --band matters"
        dropped = " and ".join(map(flag, ways))
        unasked = Request.of({name: value for name, value in vars(request).items() if name not in ways})
        try:
            report = self._reduce(unasked, destination, saves_projection=False).report
        except MorError:
            return "Raise --order, or say which --band matters"
        order, share = orders_text(report["reduced_order"]), percent(report["accuracy"]["limit"])
        return f"Without {dropped}, mor finds order {order}, which is right to {share}"

    def compare(self, comparison: Comparison) -> Result:
        """The report of `mor compare`."""
        from mor_cli.pipeline.compare import run_comparison

        if not comparison.order:
            raise InputError("a comparison needs orders; give them as in --order 8,12,18")
        with self._working():
            contenders = self._contenders("compare", comparison)
            results = run_comparison(contenders, comparison, self._journal)
            first = results[0][1]
            report = comparison_report(first.prepared, [outcome for _, outcome in results], comparison)
        reduced = {f"{each.job.method.name}, order {asked}": each.transfer for asked, each in results}
        objective = first.objective if first.job.goal.kind else None
        return Result(report, partial(drawing_later, first.prepared, reduced, objective, report))

    def explore(self, comparison: Comparison, command_for: Callable[[str, int], str]) -> Report:
        """The content of the page of `mor explore`. `command_for` gives the command for a method and an order."""
        from mor_cli.pipeline.compare import run_exploration
        from mor_cli.pipeline.drawing import curves_of
        from mor_cli.reports.explorer.content import Entry, detail_for, page_content, room_for_results

        with self._working():
            contenders = self._contenders("explore", comparison)
            as_read = contenders[0].setup.as_read
            attempts = run_exploration(contenders, comparison, room_for_results(self.model.inputs * self.model.outputs))
            outcomes = [attempt.outcome for attempt in attempts if attempt.outcome]
            report = comparison_report(as_read, outcomes, comparison)
            with self._journal.stage("draw", "drawing the curves"), np.errstate(all="ignore"):
                reduced, objectives = [each.transfer for each in outcomes], [each.objective for each in outcomes]
                curves = curves_of(as_read, reduced, objectives, detail_for(report))
        entries = [
            Entry(each.method, each.order, command_for(each.method, each.order), each.notes, each.outcome is not None)
            for each in attempts
        ]
        return page_content(report, entries, curves)

    def check(self, reduced: Model, limits: Limits) -> Check:
        from mor_cli.pipeline.agreement import comparable
        from mor_cli.pipeline.check import run_check

        if route := self._own_route(Call("check", limits.given)):
            with self._working():
                return route.check(self.model, reduced, limits, self._journal)
        if kind_of(reduced, Call("check")).route:
            raise InputError(f"a {reduced.description} is only compared with another; give two of them")
        kind = self._supported(self._start(limits, Call("check", limits.given)))
        limits = limits.or_default()
        with self._working():
            self._settle_delays(limits, Call("check"))
            reduced = self._in_steps_with(reduced, limits.accuracy)
            full, reduced = comparable(self.model, reduced, self._journal)
            if is_word(limits.initial, Start.REST):
                reduced = with_labels(reduced, initial_state=None)
            goal = replace(goals.stated_goal(limits, full, self._journal), states=None)
            if limits.max_rel_error is not None and limits.max_error is None:
                goal = goals.with_units_apart(goal, full, Call("check", limits.given))
            job = replace(self._job("check", goal), model=full, order=int(np.max(reduced.order)), limits=limits)
            return run_check(self._preparations, job, kind, reduced)

    def simulate(self, reduced: Model | None, options: Simulating) -> Simulation:
        from mor_cli.pipeline.agreement import comparable
        from mor_cli.pipeline.simulation_results import simulation

        self.model = self._as_given
        require_supported(Call("simulate", options.given), self.model)
        if reduced:
            require_supported(Call("simulate"), reduced)
        with self._working():
            reduced = self._in_steps_with(reduced, None)
            full, reduced = comparable(self.model, reduced, self._journal) if reduced else (self.model, None)
            return simulation(full, reduced, options, self._journal)

    def hsv(self) -> Array | list[Array]:
        """Of a record, they are those of its fit."""
        with self._working():
            prepared, _ = self._as_it_is("reduce" if isinstance(self.model, MeasuredResponse | TimeResponse) else "hsv")
            assert prepared.hankel_values is not None
            steps = [values.copy() for values in prepared.hankel_values.by_step]
            return steps if self.model.period else steps[0]

    def values(self) -> Result:
        with self._working():
            prepared, job = self._as_it_is("hsv")
            report = hsv_report(prepared, bounds_by_order(prepared, job), self.settings)
        return Result(report, partial(drawing_later, prepared, {}, None, report))

    def balanced(self, destination: ModelFile | None = None) -> tuple[Model, Report]:
        if destination:
            self._supported(destination.call("balance"))
        with self._working():
            prepared, job = self._as_it_is("balance")
            outcome = run_balance(prepared, job)
            return outcome.candidate.model, reduction_report("balance", prepared, outcome, None, self.settings)

    def info(self) -> Result:
        with self._working():
            given: Any = self._as_given
            if route := self._own_route(Call("info")):
                return route.info(given, self._journal)
            if hasattr(given, "terms"):
                from mor_cli.reducers.delays.stand_in import properties

                report = bare_info_report(given, self._journal, properties(given, self._journal))
                return Result(report, _no_drawing)
            prepared, _ = self._as_it_is("info", _INFO_ACCURACY)
            note_kept_states(prepared)
            report = info_report(prepared)
        return Result(report, partial(drawing_later, prepared, {}, None, report))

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
        return bare_info_report(self.model, self._journal, {"regular": regular})

    def _own_route(self, call: Call) -> Any:
        """The module that answers a supported call for the model's kind, if the kind has one."""
        if not (route := kind_of(self._as_given, Call("info")).route):
            return None
        self._supported(call)
        return import_module(route)

    def _start(self, options: StartOptions, call: Call) -> Call:
        """Give the model the initial state of the options, for this question. A start from rest asks for nothing."""
        self.model = self._as_given
        if options.initial is None:
            return call
        if is_word(options.initial, Start.REST):
            self.model = with_labels(self.model, initial_state=None)
            return replace(call, given=call.given - {"initial"})
        from mor_cli.pipeline.states import started

        require_supported(call, self.model)
        self.model = started(self.model, options.initial)
        return call

    def _settle_delays(self, options: GoalOptions, call: Call) -> None:
        """Further terms give way to a stand-in. A reduction looks for dead times, if its result can hold them."""
        model, has_terms = self.model, hasattr(self.model, "terms")
        may_gain = isinstance(model, Response) or (isinstance(model, StateSpace) and model.is_discrete)
        is_asked = isinstance(options, MethodOptions) and (
            options.delay or (may_gain and isinstance(self._given, Model))
        )
        if not (has_terms or is_asked):
            return
        from mor_cli.pipeline import delays

        key = (
            model,
            options.band,
            options.horizon,
            getattr(options, "delay", None),
            call.given - set(TARGETS),
            call.method,
            call.export,
        )
        if has_terms:
            self._settle(key, lambda: delays.rational_in_band(model, options, self._journal))
        elif isinstance(options, MethodOptions):
            self._settle(key, lambda: delays.with_found_delays(model, options, call, self._journal))

    def _settle_steps(self, steps: int | None, accuracy: float | None) -> None:
        """A periodic model in continuous time gives way to its steps."""
        model: Any = self.model
        if discretized := stepping_of(model):
            self._settle((model, steps, accuracy), lambda: discretized(model, steps, accuracy, self._journal))

    def _in_steps_with(self, reduced: Any, accuracy: float | None) -> Any:
        """The model takes the steps of the reduced one. If that is continuous too, it takes the model's."""
        self._settle_steps(getattr(self.model, "steps", None) or (reduced and reduced.period), accuracy)
        if not (discretized := reduced and stepping_of(reduced)):
            return reduced
        return discretized(reduced, self.model.period, accuracy, Journal())

    def _settle(self, key: object, change: Callable[[], Model]) -> None:
        """Work on another model in place of the given one. It is made once, and its notes go to every question."""
        if key not in self._settled:
            earlier = len(self._journal.notes)
            self._settled[key] = change(), self._journal.notes[earlier:]
        self.model, notes = self._settled[key]
        self._journal.note(*notes)

    def _supported(self, call: Call) -> Kind:
        require_supported(call, self.model)
        return kind_of(self.model, call)

    def _job(self, command: str, goal: Goal) -> Job:
        if self.model.is_discrete and self.settings.offset >= 1:
            raise InputError("--offset shrinks the unit circle of a discrete model, so it must be below 1")
        return Job(command, self.model, goal, self.settings, self._journal, is_patient=self._is_patient)

    def _reduction_job(self, command: str, request: Request, kind: Kind, goal: Goal) -> Job:
        name = kind.aliases.get(request.method, request.method)
        if request.method == "periodic-bt" and name == "bt":
            self._journal.note("the model is time-invariant, where periodic-bt is the same as bt")
        return replace(
            self._job(command, goal),
            method=METHODS[name],
            order=request.largest_order,
            error=request.tol or request.max_error,
            relative_error=request.rtol or goal.accuracy,
            stepwise=request.stepwise,
            second_order=request.second_order,
        )

    def _as_it_is(self, command: str, relative_error: float | None = None) -> tuple[Prepared, Job]:
        """For a command with no goal, whose method is the kind's first."""
        self.model = self._as_given
        kind = self._supported(Call(command, self.settings.given))
        self._settle_steps(None, None)
        job = replace(self._job(command, Goal()), method=METHODS[kind.methods[0]], relative_error=relative_error)
        job = goals.with_implied_goal(job, kind)
        return self._preparations.get(job, kind), job

    def _contenders(self, command: str, comparison: Comparison) -> "list[Contender]":
        from mor_cli.pipeline.compare import contenders_for, methods_to_compare

        call = self._start(comparison, Call(command, comparison.given))
        methods = methods_to_compare(comparison, call, self.model)
        self._settle_steps(comparison.steps, None)
        self._settle_delays(comparison, call.with_method("prbt") if "prbt" in methods else call)
        goal = goals.stated_goal(comparison, self.model, self._journal)
        target: dict[str, Any] = {"order": max(comparison.order)} if comparison.order else {"rtol": _EXPLORE_ACCURACY}

        def setup_for(method: str) -> Setup:
            kind = kind_of(self.model, call.with_method(method))
            job = self._reduction_job(command, comparison.request(method, **target), kind, goal)
            return self._preparations.setup(goals.with_implied_goal(job, kind), kind)

        return contenders_for(setup_for, methods, comparison, self._journal)

    def _start_afresh(self) -> None:
        self._journal.notes = list(self.model.source.notes if self.model.source else ())
        self._journal.warnings = []

    @contextmanager
    def _working(self) -> Iterator[None]:
        """The notes, warnings and timings of one question do not carry over to the next."""
        self._start_afresh()
        try:
            with _guarded(int(np.max(self.model.order))), self._preparations.thread_limits:
                yield
        finally:
            self._journal.timings = {}


def _no_drawing() -> NoReturn:
    raise InputError("a model with inner delays or lines has no Hankel singular values to draw; drop the picture")


def reduce_file(
    path: Path, reading: Reading, request: Request, destination: ModelFile, saves_projection: bool = False
) -> Reduction:
    """Read a model and reduce it. How a netlist is best read may depend on the request and the destination."""

    def as_model() -> Reduction:
        return Session(read_model(path, reading), request).reduce(request, destination, saves_projection)

    if saves_projection or not is_netlist(path):
        return as_model()
    from mor_cli.pipeline.layouts.routes import reduce_netlist

    return reduce_netlist(path, reading, request, destination, as_model)


def reduction_call(request: Request, destination: ModelFile | None, saves_projection: bool = False) -> Call:
    """What the support table is asked about a reduction, both before its model is read and after."""
    given = request.given | {"save_projection"} if saves_projection else request.given
    if is_word(request.initial, Start.REST):
        given -= {"initial"}
    return destination.call("reduce", given, request.method) if destination else Call("reduce", given, request.method)


@contextmanager
def _guarded(order: int) -> Iterator[None]:
    """Within the block, a numerical breakdown becomes a ReductionError."""
    try:
        with (
            threads_for(order),
            np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"),
        ):
            yield
    except MemoryError as failure:
        needed = f" ({failure})" if str(failure) else ""
        raise ReductionError(f"the job ran out of memory{needed}; free some, or try --solver sparse") from None
    except (np.linalg.LinAlgError, ArithmeticError) as failure:
        raise ReductionError(
            f"the computation broke down ({failure}); the model is too ill-conditioned, or its numbers too large or "
            "small, for double precision. Rescale its time, inputs and outputs"
        ) from failure
