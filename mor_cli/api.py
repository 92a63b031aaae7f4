"""The public functions. The commands are built on them."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mor_cli.errors import InputError, ReductionError
from mor_cli.formats.assembly.model import variables_from_model
from mor_cli.formats.files import model_files, read_model, write_variables
from mor_cli.methods import METHODS
from mor_cli.models.interop import as_model, like
from mor_cli.models.systems import Model
from mor_cli.options import Request, Settings
from mor_cli.pipeline.check import Limits, require_comparable, run_check
from mor_cli.pipeline.reduce import run_reduction
from mor_cli.pipeline.reducers.preparation import demand_of, prepared
from mor_cli.reports.keys import PlotSource, Report, check_report, reduction_report
from mor_cli.runtime.atomic_files import Outputs
from mor_cli.runtime.journal import Journal
from mor_cli.splitting.demand import Demand

Progress = Callable[[str], None]


@dataclass(frozen=True)
class Reduction:
    """The reduced model, of the same kind as the one given, and the report that `mor reduce --json` prints."""

    model: Any
    report: Report = field(repr=False)
    _plot_source: PlotSource = field(repr=False)

    def projection(self) -> tuple[Any, Any]:
        """W and V of balanced truncation: x ≈ V x_r and x_r = Wᴴ E x. Lists by step for a periodic model."""
        if not METHODS[self.report["method"]].is_projection or self._plot_source.candidate is None:
            raise ReductionError(f"{self.report['method']} is not a projection; use the method bt")
        return self._plot_source.reducer.projection(self._plot_source.candidate)


@dataclass(frozen=True)
class Check:
    """Whether every limit was met, and the report that `mor check --json` prints. True if it passed."""

    passed: bool
    report: Report = field(repr=False)
    _plot_source: PlotSource = field(repr=False)

    def __bool__(self) -> bool:
        return self.passed


def load(path: str | os.PathLike[str], *, dt: float | None = None, var: str | Sequence[str] = ()) -> Model:
    """Read a model. `dt` and `var` are the options --dt and --var. What had to be assumed is a UserWarning."""
    model = read_model(Path(path), dt, [var] if isinstance(var, str) else var)
    for warning in model.source.warnings if model.source else ():
        warnings.warn(warning, stacklevel=2)
    return model


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a model atomically, in the format that the extension names, but never over the file it came from."""
    model, path = as_model(model), Path(path)
    with Outputs([path], model_files(Path(model.source.path)) if model.source else []) as outputs:
        write_variables(outputs, path, variables_from_model(model))


def reduce(
    model: Any,
    order: int | Sequence[int] | None = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    max_error: float | None = None,
    method: str = "bt",
    stepwise: bool = False,
    verify: str = "auto",
    solver: str = "auto",
    offset: float = 0.0,
    progress: Progress | None = None,
) -> Reduction:
    """Reduce a model and verify the result. The arguments are the options of `mor reduce`.

    Give exactly one of `order`, `tol`, `rtol` and `max_error`. Raises InputError for a bad argument, and
    ReductionError if the request cannot be met or the result cannot be trusted.
    """
    orders: Any = None if order is None else np.asarray(order).tolist()
    request = Request(tuple(orders) if isinstance(orders, list) else orders, tol, rtol, max_error, method, stepwise)
    settings = Settings(solver, verify, offset)
    with prepared(as_model(model), settings, Journal(progress), demand_of(request)) as reducer:
        outcome = run_reduction(reducer, request)
        report = reduction_report(reducer, outcome, asdict(request))
    candidate = outcome.candidate
    plot_source = PlotSource(reducer, {report["method"]: candidate.parts}, candidate)
    return Reduction(like(model, candidate.model), report, plot_source)


def check(
    model: Any,
    reduced: Any,
    *,
    max_error: float | None = None,
    max_rel_error: float | None = None,
    max_dc_error: float | None = None,
    require_stable: bool = False,
    band: tuple[float, float] | None = None,
    verify: str = "auto",
    solver: str = "auto",
    offset: float = 0.0,
    progress: Progress | None = None,
) -> Check:
    """Measure a reduced model against the full one. The arguments are the options of `mor check`.

    A missed limit is a result, not an exception. Raises InputError if the two cannot be compared.
    """
    if verify == "none":
        raise InputError("a check must measure; use --verify auto, exact or sampled")
    limits = Limits(max_error, max_rel_error, max_dc_error, require_stable, band)
    model, reduced = as_model(model), as_model(reduced)
    require_comparable(model, reduced, limits)
    with prepared(
        model, Settings(solver, verify, offset), Journal(progress), Demand(int(np.max(reduced.order)))
    ) as reducer:
        judgement = run_check(reducer, reduced, limits)
        report = check_report(reducer, judgement, asdict(limits))
    return Check(report["passed"], report, PlotSource(reducer, {"reduced": judgement.reduced}))
