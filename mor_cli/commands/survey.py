"""`mor hsv`, `mor compare` and `mor info`: commands that look at a model and write no other."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import mor_cli
from mor_cli.commands import parameters
from mor_cli.commands.console import progress, show
from mor_cli.journal import Journal
from mor_cli.options import Settings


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
    from mor_cli import surveys

    _survey(surveys.hankel_values, **options)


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
    from mor_cli import surveys

    orders = order if isinstance(order, tuple) else (order,)
    _survey(lambda model, *context: surveys.compare(model, orders, *context), **options)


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
    from mor_cli.delivery import Delivery, Destinations

    files = Destinations(report=report, plot=plot)
    delivery = Delivery(files, [model])
    with progress(f"reading {model}") as note:
        findings, evidence = work(mor_cli.load(model, dt=dt, var=var), Settings(**settings), Journal(note))
        delivery.write(findings, evidence)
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
    from mor_cli import surveys

    with progress(f"reading {model}") as note:
        report = surveys.info(mor_cli.load(model, dt=dt, var=var), not no_analysis, Journal(note))
    show(report, as_json)
