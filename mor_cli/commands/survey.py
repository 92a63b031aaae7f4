"""`mor hsv`, `mor compare` and `mor info`: commands that look at a model and write no other."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import mor_cli
from mor_cli.commands import parameters
from mor_cli.commands.console import progress, show
from mor_cli.options import Settings
from mor_cli.runtime.journal import Journal


@click.command()
@parameters.model
@parameters.splitting
@parameters.reading
@parameters.views
def hsv(**options: Any) -> None:
    """List the Hankel singular values, and the bound at each order.

    \b
    Example:
      mor hsv model.mat --plot values.png
    """
    from mor_cli.pipeline.hsv import bounds_by_order
    from mor_cli.reports.keys import PlotSource, hsv_report

    _survey(lambda reducer: (hsv_report(reducer, bounds_by_order(reducer)), PlotSource(reducer, {})), **options)


@click.command()
@parameters.model
@click.option(
    "--order", required=True, callback=parameters.parse_orders, metavar="R[,R...]", help="The orders to compare at."
)
@parameters.measuring
@parameters.splitting
@parameters.reading
@parameters.views
def compare(order: int | tuple[int, ...], **options: Any) -> None:
    """Tabulate the methods side by side.

    \b
    Example:
      mor compare model.mat --order 8,12,18
    """
    from mor_cli.pipeline.compare import run_comparison
    from mor_cli.pipeline.reducers.base import Reducer
    from mor_cli.reports.keys import PlotSource, Report, comparison_report

    orders = order if isinstance(order, tuple) else (order,)

    def work(reducer: Reducer) -> tuple[Report, PlotSource]:
        outcomes = run_comparison(reducer, orders)
        labels = [
            f"{each.method.name}, order {orders[k * len(orders) // len(outcomes)]}" for k, each in enumerate(outcomes)
        ]
        reduced = {label: outcome.candidate.parts for label, outcome in zip(labels, outcomes)}
        return comparison_report(reducer, outcomes, {"order": list(orders)}), PlotSource(reducer, reduced)

    _survey(work, **options)


def _survey(
    work: Callable[..., Any],
    model: Path,
    dt: float | None,
    var: tuple[str, ...],
    report: Path | None,
    plot: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    from mor_cli.pipeline.reducers.preparation import prepared
    from mor_cli.reports.delivery import Delivery, Destinations

    files = Destinations(report=report, plot=plot)
    delivery = Delivery(files, [model])
    with progress(f"reading {model}") as note:
        with prepared(mor_cli.load(model, dt=dt, var=var), Settings(**settings), Journal(note)) as reducer:
            findings, plot_source = work(reducer)
        delivery.write(findings, plot_source)
    show(findings, as_json, files.paths)


@click.command()
@parameters.model
@click.option("--no-analysis", is_flag=True, help="Only describe the file; skip stability, index and norms.")
@parameters.reading
@parameters.as_json
@parameters.quiet
def info(model: Path, no_analysis: bool, dt: float | None, var: tuple[str, ...], as_json: bool) -> None:
    """Say what a file holds, and the model's properties.

    \b
    Example:
      mor info workspace.mat --var plant
    """
    from mor_cli.pipeline.info import Properties, find_properties
    from mor_cli.reports.keys import info_report

    with progress(f"reading {model}") as note:
        loaded, journal = mor_cli.load(model, dt=dt, var=var), Journal(note)
        journal.warn(*(loaded.source.warnings if loaded.source else ()))
        properties = Properties() if no_analysis else find_properties(loaded, journal)
    show(info_report(loaded, properties, journal), as_json)
