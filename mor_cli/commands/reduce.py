"""`mor reduce` and `mor balance`."""

from pathlib import Path
from typing import Any

import click

import mor_cli
from mor_cli.commands import parameters
from mor_cli.commands.console import progress, show
from mor_cli.commands.parameters import FILE
from mor_cli.errors import InputError
from mor_cli.methods import METHODS
from mor_cli.options import Settings, validate_reduction
from mor_cli.runtime.journal import Journal


@click.command()
@parameters.model
@parameters.reducing
@click.option(
    "-o", "--output", type=FILE, metavar="OUT", help="The result: .mat, .npz or .h5.  [default: <stem>_reduced.<ext>]"
)
@click.option("--save-projection", type=FILE, metavar="FILE", help="With bt: store the projection matrices W and V.")
@parameters.reading
@parameters.views
def reduce(
    model: Path,
    output: Path | None,
    save_projection: Path | None,
    dt: float | None,
    var: tuple[str, ...],
    report: Path | None,
    plot: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Reduce a model, and verify the result.

    Give one of --order, --tol, --rtol and --max-error.

    \b
    Examples:
      mor reduce model.mat --order 18
      mor reduce model.mat --rtol 1e-3 --method bspa -o small.h5
      mor reduce model.mat --max-error 1e-4 --report report.html
    """
    validate_reduction(options)
    if save_projection and not METHODS[options["method"]].is_projection:
        raise InputError(f"--save-projection needs --method bt, since {options['method']} is not a projection")

    from mor_cli.reports.delivery import Delivery, Destinations, default_output

    files = Destinations(output or default_output(model), save_projection, report, plot)
    delivery = Delivery(files, [model])
    with progress(f"reading {model}") as note:
        result = mor_cli.reduce(mor_cli.load(model, dt=dt, var=var), progress=note, **options)
        note("writing the results")
        projection = dict(zip("WV", result.projection())) if save_projection else None
        delivery.write(result.report, result._plot_source, model=result.model, projection=projection)
    show(result.report, as_json, files.paths)


@click.command()
@parameters.model
@click.option("-o", "--output", type=FILE, metavar="OUT", required=True, help="The result: .mat, .npz or .h5.")
@parameters.verify()
@parameters.splitting
@parameters.reading
@parameters.as_json
@parameters.quiet
def balance(model: Path, output: Path, dt: float | None, var: tuple[str, ...], as_json: bool, **settings: Any) -> None:
    """Write the minimal balanced realization.

    \b
    Example:
      mor balance model.mat -o balanced.mat
    """
    from mor_cli.pipeline.balance import run_balance
    from mor_cli.pipeline.reducers.preparation import prepared
    from mor_cli.reports.delivery import Delivery, Destinations
    from mor_cli.reports.keys import reduction_report

    delivery = Delivery(Destinations(output), [model])
    with progress(f"reading {model}") as note:
        with prepared(mor_cli.load(model, dt=dt, var=var), Settings(**settings), Journal(note)) as reducer:
            outcome = run_balance(reducer)
            report = reduction_report(reducer, outcome, {}) | {"command": "balance"}
        delivery.write(report, model=outcome.candidate.model)
    show(report, as_json, [output])
