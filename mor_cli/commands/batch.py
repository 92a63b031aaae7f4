"""`mor batch`."""

import sys
from pathlib import Path
from typing import Any

import click

from mor_cli.commands import parameters
from mor_cli.commands.console import is_quiet, say
from mor_cli.commands.parameters import FILE
from mor_cli.options.commands import ExportOptions, Request
from mor_cli.options.methods import NODE_ELIMINATION
from mor_cli.options.reading import Reading
from mor_cli.reports.escaping import plain
from mor_cli.runtime.errors import InputError


@parameters.command()
@click.argument("models", metavar="MODEL...", nargs=-1, required=True, type=FILE)
@parameters.output_option(
    "--out-dir", required=True, type=FILE, metavar="DIR", help="Where results, reports and the summary go."
)
@parameters.output_option(
    "--format",
    "extension",
    metavar="EXT",
    help="The results' format, such as mat, h5, cir or fmu.  [default: each input's]",
)
@parameters.declared(Request, Reading, ExportOptions)
@click.option("--jobs", type=click.IntRange(min=1), metavar="N", help="Models at a time.  [default: one for each core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler instead of here.")
@parameters.as_json
@parameters.quiet
def batch(
    models: tuple[Path, ...],
    out_dir: Path,
    extension: str | None,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Reduce many models in parallel; exit 1 if any fails.

    A rerun skips the models whose input and options have not changed.

    \b
    Examples:
      mor batch models/*.mat --out-dir reduced
      mor batch models/*.mat --out-dir reduced --order 20 --scheduler tcp://127.0.0.1:8786
    """
    request, reading, export = Request.of(given), Reading.of(given), ExportOptions.of(given)

    from mor_cli.api.batch.jobs import plan
    from mor_cli.api.batch.summary import run_batch
    from mor_cli.formats.assembly.selection import Selection
    from mor_cli.pipeline.model_file import ModelFile
    from mor_cli.pipeline.session import reduction_call
    from mor_cli.pipeline.support import require_supported
    from mor_cli.reports import to_json

    Selection.parse(reading.var)
    if extension:
        extension = "." + extension.lstrip(".")
    result = ModelFile(out_dir / f"result{extension or '.mat'}", export)
    require_supported(reduction_call(request, result))
    if not scheduler:  # a cluster's workers have tools of their own
        result.require_tools()
    try:
        out_dir.mkdir(parents=True, exist_ok=True)
    except OSError as problem:
        raise InputError(f"cannot create the folder {out_dir}: {problem.strerror}; choose another --out-dir") from None
    summary = run_batch(plan(models, out_dir, extension, given), out_dir, jobs, scheduler, _announce)
    if as_json:
        click.echo(to_json(summary), nl=False)
    elif not is_quiet():
        counts = ", ".join(f"{count} {status}" for status, count in summary["counts"].items())
        click.echo(f"{counts}; see {plain(str(out_dir / 'summary.json'))} and .csv")
    sys.exit(1 if summary["counts"]["failed"] else 0)


def _announce(row: dict[str, Any]) -> None:
    """Say on standard error how one model's job ended."""
    from mor_cli.reports.wording import number
    from mor_cli.runtime.phrases import orders_text

    path = Path(row["model"])
    name = plain(str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path))
    if row["error"]:
        say("error", f"{name}: {row['error']}")
        return
    if not is_quiet():
        full = orders_text(row["full_order"]) if row["full_order"] else "data"
        unit = "inner nodes" if row["method"] == NODE_ELIMINATION else "states"
        orders = f"{full} → {orders_text(row['reduced_order'])} {unit}"
        goal = "" if row["objective_error"] is None else f", goal error {number(row['objective_error'])}"
        click.echo(f"{row['status']:8}{name}: {orders}, error {number(row['hinf'], 'not measured')}{goal}", err=True)
    for warning in row["warnings"]:
        say("warning", f"{name}: {warning}")
