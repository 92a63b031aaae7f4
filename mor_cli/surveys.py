"""The work behind `mor hsv`, `compare`, `balance` and `info`."""

from collections.abc import Sequence

import numpy as np

from mor_cli.analysis.norms import h2_norm
from mor_cli.balancing.parts import Parts
from mor_cli.errors import ReductionError
from mor_cli.journal import Journal
from mor_cli.linalg.staircase import SingularPencil
from mor_cli.options import Request, Settings
from mor_cli.pipeline.preparation import prepared
from mor_cli.pipeline.reduction import run_reduction, verified, warn_of_kept_states
from mor_cli.reports import report as reports
from mor_cli.reports.report import Evidence, Report
from mor_cli.systems import Model, PeriodicSystem

# A long period has too many orders to list each with all its steps.
_MOST_LISTED_ORDERS = 50_000


def hankel_values(model: Model, settings: Settings, journal: Journal) -> tuple[Report, Evidence]:
    with prepared(model, settings, journal) as reducer:
        warn_of_kept_states(reducer)
        ladder, method = reducer.values.ladder(), reducer.method_for(Request(order=0))
        listed = min(len(ladder), max(2, _MOST_LISTED_ORDERS // len(reducer.fixed_orders)))
        cuts = [ladder[int(rung)] for rung in np.linspace(0, len(ladder) - 1, listed).round()]
        bounds = [reports.bound_keys(reducer, cut, reducer.a_priori_bound(method, cut)) for cut in cuts]
        keys = reports.value_keys(reducer) | {"stable": reducer.parts.is_stable, "bounds": bounds}
        return reports.finished("hsv", reducer, keys, {}), Evidence(reducer, {})


def compare(model: Model, orders: Sequence[int], settings: Settings, journal: Journal) -> tuple[Report, Evidence]:
    """One balancing serves every method and order."""
    methods = ("periodic-bt",) if isinstance(model, PeriodicSystem) else ("bt", "bspa", "hankel")
    requests = [Request(order=order, method=method) for order in orders for method in methods]
    rows, reduced = [], {}
    with prepared(model, settings, journal) as reducer:
        for request in requests:
            outcome = run_reduction(reducer, request)
            rows.append(reports.outcome_keys(reducer, outcome))
            reduced[f"{request.method}, order {request.order}"] = outcome.candidate.parts
        keys = reports.value_keys(reducer) | {"results": rows}
        return reports.finished("compare", reducer, keys, {"order": list(orders)}), Evidence(reducer, reduced)


def balance(model: Model, settings: Settings, journal: Journal) -> tuple[Model, Report]:
    """Balanced truncation at the minimal order."""
    with prepared(model, settings, journal) as reducer:
        warn_of_kept_states(reducer)
        method = reducer.method_for(Request(order=0))
        outcome = verified(reducer, method, reducer.reduce(method, reducer.values.minimal, False))
        return outcome.candidate.model, reports.reduction_report(reducer, outcome, {}) | {"command": "balance"}


def info(model: Model, analyze: bool, journal: Journal) -> Report:
    """What cannot be computed is null, with a warning: the description of the file is still of use."""
    properties: Report = dict.fromkeys(
        ("regular", "stable", "unstable_order", "index", "proper", "minimal_order", "hinf_norm", "h2_norm", "solver")
    )
    journal.warn(*(model.source.warnings if model.source else ()))
    try:
        if analyze:
            properties |= _properties(model, journal)
    except ReductionError as failure:
        journal.warn(f"the model's properties were not computed: {failure}")
        properties["regular"] = False if isinstance(failure, SingularPencil) else None
    return reports.assembled("info", model, journal, properties, {})


def _properties(model: Model, journal: Journal) -> Report:
    with prepared(model, Settings(quick=True), journal) as reducer:
        parts = reducer.parts
        warn_of_kept_states(reducer)
        found = {
            "regular": True,
            "stable": parts.is_stable,
            "unstable_order": reducer.kept_order,
            "index": parts.index,
            "minimal_order": reports.total_order(reducer, reducer.values.minimal),
            "hinf_norm": reducer.peak_gain,
            "solver": reports.solver_name(reducer),
        }
        if isinstance(parts, Parts):
            return found | {"proper": not parts.polynomial.order, "h2_norm": h2_norm(parts.stable)}
        return found | {"proper": not any(N.any() for N in parts.noncausal.minimal.N)}
