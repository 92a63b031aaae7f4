"""Run the campaign of exports and print its tally: python -m benchmarks.exports [--count N]."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import click
import numpy as np
from threadpoolctl import threadpool_limits

from tests.trials.exports.trials import run_trial


@click.command()
@click.option("--count", default=1000, show_default=True, help="How many files.")
@click.option("--first", default=0, help="The first seed.")
def main(count, first):
    """Exit 1 if a tool contradicts a report."""
    trials = []
    with threadpool_limits(1), ProcessPoolExecutor() as pool:
        for trial in pool.map(run_trial, range(first, first + count)):
            trials += [trial] * (trial.verdict != "skipped")
            if trial.verdict in ("wrong", "refused"):
                click.echo(
                    f"{trial.verdict}: seed {trial.seed}, {trial.format}, {trial.family}, {trial.detail}", err=True
                )
    click.echo("| format | count | wrong | refused | median gap | largest gap |\n" + "| --- " * 6 + "|")
    for kind in (*sorted({trial.format for trial in trials}), "all"):
        chosen = [trial for trial in trials if kind in (trial.format, "all")]
        verdicts, gaps = Counter(trial.verdict for trial in chosen), [trial.gap for trial in chosen]
        cells = [
            kind,
            len(chosen),
            verdicts["wrong"],
            verdicts["refused"],
            f"{np.nanmedian(gaps):.0e}",
            f"{np.nanmax(gaps):.0e}",
        ]
        click.echo(f"| {' | '.join(map(str, cells))} |")
    raise SystemExit(any(trial.verdict == "wrong" for trial in trials))


if __name__ == "__main__":
    main()
