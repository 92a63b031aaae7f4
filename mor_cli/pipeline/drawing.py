"""Computing what the plots of a result show."""

from dataclasses import replace

import numpy as np

from mor_cli.judge.base import Objective
from mor_cli.models.ports import is_scattering
from mor_cli.reducers.contract import Prepared
from mor_cli.reducers.lti.passivation import watch_frequencies
from mor_cli.reports import Report
from mor_cli.reports.drawings import Curves, Detail, Drawing, PassivityMargins, ResponseDrawing, Trace, Values
from mor_cli.reports.results import marked_frequencies
from mor_cli.reports.wording import option
from mor_cli.response.passivity import passivity_excess
from mor_cli.response.peaks import to_radians
from mor_cli.response.transfer import Transfer

_DETAIL = Detail(channels=3, frequencies=900, times=1200)


def drawing_of(
    prepared: Prepared, reduced: dict[str, Transfer], objective: Objective | None, report: Report
) -> Drawing:
    """The reduced models are given by their labels. The report says which frequencies must not be missed."""
    with np.errstate(all="ignore"):
        if drawing := prepared.own_drawing(reduced):
            return drawing
        values, curves, margins = None, None, None
        if hankel := prepared.hankel_values:
            values = Values(hankel.by_step, hankel.minimal, [each.stable_orders for each in reduced.values()])
        if reduced:
            detail = _DETAIL._replace(marks=marked_frequencies(report))
            curves = curves_of(prepared, list(reduced.values()), [objective] * len(reduced), detail)
        is_port_data = "data" in report and report["model"]["port_kind"]
        if reduced and (is_port_data or option(report, "passive")):
            margins = _passivity_margins(prepared.transfer, reduced)
        return ResponseDrawing(values, list(reduced), curves, margins)


def curves_of(
    prepared: Prepared, reduced: list[Transfer], objectives: list[Objective | None], detail: Detail
) -> Curves:
    """The responses of a model and its results, behind any delays that they share."""
    curves, model = prepared.curves(reduced, objectives, detail), prepared.transfer.model
    if not model.delays:
        return curves
    lags = np.array([model.delays.totals[each.output, each.input] for each in curves.channels]) * (abs(model.dt) or 1)
    if not curves.times.size:
        return replace(curves, lags=lags)
    edges = np.concatenate([[0.0], lags, np.nextafter(lags, 0), curves.times[-1] + lags])
    times = np.union1d(lags.min() + curves.times, edges)

    def delayed(trace: Trace) -> Trace:
        steps = [np.interp(times - lag, curves.times, step, left=0.0) for lag, step in zip(lags, trace.steps.T)]
        return replace(trace, steps=np.transpose(steps))

    return replace(
        curves, times=times, lags=lags, full=delayed(curves.full), reduced=list(map(delayed, curves.reduced))
    )


def _passivity_margins(full: Transfer, reduced: dict[str, Transfer]) -> PassivityMargins:
    """The margin of the data and of each reduced model.

    The grid reaches across all poles, since a fit loses passivity most often beyond its data.
    """
    scattering = is_scattering(full.model.ports)
    frequencies, values = full.samples
    lines = {"data": (frequencies, -passivity_excess(values, scattering))} if frequencies.size else {}
    for label, each in reduced.items():
        stable = each.parts.stable
        grid = np.union1d(watch_frequencies(stable.warped_poles, True, frequencies)[:-1], frequencies)[1:]
        lines[label] = to_radians(grid, full.model.dt), -passivity_excess(stable.response(grid), scattering)
    return PassivityMargins(lines, scattering)
