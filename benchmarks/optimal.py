"""What --method hinf gains over the methods that it starts from: python -m benchmarks.optimal FOLDER."""

import time
from pathlib import Path

import click

import mor_cli

CASES = [("build", 8), ("build", 18), ("CDplayer", 8), ("CDplayer", 20), ("iss", 10), ("iss", 26)]


@click.command()
@click.argument("folder", envvar="MOR_TEST_MODELS", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder):
    """Print each method's peak error over σ_{r+1}, in Markdown. FOLDER holds the SLICOT benchmark collection."""
    click.echo("| model, order | bt | hankel | hinf | error of hinf | seconds |\n" + "| --- " * 6 + "|")
    for name, order in CASES:
        model, start = mor_cli.load(folder / f"{name}.mat"), time.perf_counter()
        best = mor_cli.reduce(model, order, method="hinf").report
        seconds = time.perf_counter() - start
        rows = [*mor_cli.analyze(model).compare(order, "bt,hankel").report["results"], best]
        ratios = " | ".join(f"{row['over_lower_bound']:.3f}" for row in rows)
        click.echo(f"| {name}, {order} | {ratios} | {best['errors']['hinf']:.4e} | {seconds:.1f} |")


if __name__ == "__main__":
    main()
