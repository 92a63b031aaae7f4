"""The general methods on the building, PDE and CD player models: python -m benchmarks.study FOLDER."""

from pathlib import Path

import click

import mor_cli
from mor_cli.reports.surveys import comparison_table

METHODS = ("bt", "bspa", "hankel", "hinf", "h2", "modal")
STUDY = {"build": 18, "pde": 4, "CDplayer": 8}


@click.command()
@click.argument("folder", envvar="MOR_TEST_MODELS", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder):
    """Print the table in Markdown. FOLDER holds the SLICOT benchmark collection."""
    for position, (name, order) in enumerate(STUDY.items()):
        model = mor_cli.load(folder / f"{name}.mat")
        heading, *rows = comparison_table(mor_cli.analyze(model, verify="exact").compare(order, METHODS).report)
        if position == 0:
            click.echo(f"| model | {' | '.join(heading[1:])} |\n" + "| --- " * len(heading) + "|")
        for row in rows:
            click.echo(f"| {name}, {model.order} → {row[0]} | {' | '.join(row[1:])} |")


if __name__ == "__main__":
    main()
