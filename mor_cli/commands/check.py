"""`mor check`."""

import sys
from pathlib import Path
from typing import Any

import click

import mor_cli
from mor_cli.commands import parameters
from mor_cli.commands.console import is_quiet, progress, say, show
from mor_cli.commands.parameters import FILE
from mor_cli.errors import MorError


def _parse_band(context: click.Context, parameter: click.Parameter, text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = text.split(":")
        return float(low or 0), float(high or "inf")
    except ValueError:
        raise click.BadParameter(f"{text!r} is not LO:HI, such as 0.1:100 or 50:") from None


@click.command()
@parameters.model
@click.argument("reduced", type=FILE)
@click.option("--max-error", type=float, metavar="ABS", help="Limit on the peak error over frequency.")
@click.option("--max-rel-error", type=float, metavar="REL", help="The same, relative to the model's peak gain.")
@click.option("--max-dc-error", type=float, metavar="ABS", help="Limit on the error of the DC gain.")
@click.option("--require-stable", is_flag=True, help="Fail unless the reduced model is stable.")
@click.option("--band", callback=_parse_band, metavar="LO:HI", help="Judge the peak error in this range of rad/s only.")
@click.option("--junit", type=FILE, metavar="FILE", help="Write the verdicts as JUnit XML.")
@parameters.measuring
@parameters.splitting
@parameters.reading
@click.option("--reduced-var", multiple=True, metavar="NAME|ROLE=NAME", help="Like --var, for REDUCED.")
@parameters.views
def check(
    model: Path,
    reduced: Path,
    junit: Path | None,
    dt: float | None,
    var: tuple[str, ...],
    reduced_var: tuple[str, ...],
    report: Path | None,
    plot: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Measure a reduced model against the full one; exit 1 if it misses a limit.

    Only the two files are used, so any tool may have made REDUCED.

    \b
    Examples:
      mor check model.mat small.mat --max-rel-error 0.01 --require-stable
      mor check model.mat small.mat --max-error 1e-4 --band 0:50 --junit mor.xml
    """
    from mor_cli.reports.delivery import Delivery, Destinations
    from mor_cli.reports.junit import junit_for_error, junit_for_report

    files = Destinations(report=report, plot=plot, junit=junit)
    delivery = Delivery(files, [model, reduced])
    with progress(f"reading {model}") as note:
        try:
            models = mor_cli.load(model, dt=dt, var=var), mor_cli.load(reduced, dt=dt, var=reduced_var)
            result = mor_cli.check(*models, progress=note, **options)
        except MorError as refusal:
            delivery.write(junit=junit_for_error(str(reduced), str(refusal)))
            raise
        delivery.write(result.report, result._plot_source, junit=junit_for_report(str(reduced), result.report))
    show(result.report, as_json, files.paths)
    if as_json or is_quiet():
        for verdict in result.report["checks"]:
            if not verdict["passed"]:
                say("FAIL", verdict["message"])
    sys.exit(0 if result.passed else 1)
