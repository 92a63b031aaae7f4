"""`mor hsv`, `mor compare` and `mor info`: commands that look at a model and write no other."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mor_cli
from mor_cli.commands import parameters
from mor_cli.commands.console import progress, show
from mor_cli.options import Settings

if TYPE_CHECKING:
    from mor_cli.api.results import Result
    from mor_cli.api.session import Session


@parameters.command()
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
    _survey(lambda session, _: session.values(), **options)


@parameters.command()
@parameters.model
@parameters.method_option(
    "--order", required=True, callback=parameters.parse_orders, metavar="R[,R...]", help="The orders to compare at."
)
@parameters.methods
@parameters.second_order
@parameters.goals
@parameters.gain_limit
@parameters.promises
@parameters.measuring
@parameters.splitting
@parameters.reading
@parameters.views
def compare(order: int | tuple[int, ...], method: str | None, **options: Any) -> None:
    """Tabulate the methods side by side.

    \b
    Examples:
      mor compare model.mat --order 8,12,18
      mor compare model.mat --order 12 --method all
    """
    from mor_cli.api.analysis import comparison_of

    _survey(lambda session, rest: session.compare(comparison_of(order, method or (), rest)), **options)


def _survey(
    work: Callable[[Session, dict[str, Any]], Result],
    model: Path,
    report: Path | None,
    plot: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """The work gets the options that are left over."""
    from mor_cli.api.session import Session
    from mor_cli.reports.delivery import Delivery, Destinations

    files, reading, settings = (
        Destinations(report=report, plot=plot),
        parameters.take_reading(options),
        parameters.take_settings(options),
    )
    delivery = Delivery(files, parameters.input_paths(model, reading, options))
    with progress(f"reading {model}") as note:
        result = work(Session(mor_cli.load(model, **reading), settings, note), options)
        delivery.write(result.report, result.plot_source)
    show(result.report, as_json, files.paths)


@parameters.command()
@parameters.model
@parameters.solver_option(
    "--no-analysis", is_flag=True, help="Only describe the file; skip stability, index and norms."
)
@parameters.reading
@parameters.as_json
@parameters.quiet
def info(model: Path, no_analysis: bool, as_json: bool, **reading: Any) -> None:
    """Say what a file holds, and the model's properties.

    \b
    Example:
      mor info workspace.mat --var plant
    """
    from mor_cli.api.session import Session

    with progress(f"reading {model}") as note:
        report = Session(mor_cli.load(model, **reading), Settings(patient=False), note).description(not no_analysis)
    show(report, as_json)
