"""The three methods on the building, PDE and CD player models: python -m benchmarks.study FOLDER."""

from pathlib import Path

import click

import mor_cli
from mor_cli.options import Settings
from mor_cli.pipeline.compare import run_comparison
from mor_cli.pipeline.reducers.preparation import prepared
from mor_cli.reports.keys import comparison_report
from mor_cli.reports.wording import comparison_table
from mor_cli.runtime.journal import Journal

STUDY = {"build": 18, "pde": 4, "CDplayer": 8}


@click.command()
@click.argument("folder", envvar="MOR_TEST_MODELS", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder):
    """Print the table in Markdown. FOLDER holds the SLICOT benchmark collection."""
    for position, (name, order) in enumerate(STUDY.items()):
        model = mor_cli.load(folder / f"{name}.mat")
        with prepared(model, Settings(verify="exact"), Journal()) as reducer:
            heading, *rows = comparison_table(comparison_report(reducer, run_comparison(reducer, [order]), {}))
        if position == 0:
            click.echo(f"| model | {' | '.join(heading[1:])} |\n" + "| --- " * len(heading) + "|")
        for row in rows:
            click.echo(f"| {name}, {model.order} → {row[0]} | {' | '.join(row[1:])} |")


if __name__ == "__main__":
    main()
