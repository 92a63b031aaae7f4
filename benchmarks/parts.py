"""Run the campaign of parts and print its tally: python -m benchmarks.parts [--count N]."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import click
import numpy as np
from threadpoolctl import threadpool_limits

from tests.trials.parts.trials import run_trial


@click.command()
@click.option("--count", default=600, show_default=True, help="How many parts.")
@click.option("--first", default=0, help="The first seed.")
def main(count, first):
    """Exit 1 if a bench contradicts a report."""
    trials = []
    with threadpool_limits(1), ProcessPoolExecutor() as pool:
        for trial in pool.map(run_trial, range(first, first + count)):
            trials.append(trial)
            if trial.verdict != "right":
                click.echo(f"{trial.verdict}: seed {trial.seed}, {trial.part}, {trial.detail}", err=True)
    click.echo("| part | count | wrong | refused | median error | worst error | most seconds |\n" + "| --- " * 7 + "|")
    for part in (*dict.fromkeys(trial.part for trial in trials), "all"):
        chosen = [trial for trial in trials if part in (trial.part, "all")]
        verdicts, costs = Counter(trial.verdict for trial in chosen), [trial.cost for trial in chosen]
        figures = [np.nanmedian(costs), np.nanmax(costs), max(trial.seconds for trial in chosen)]
        cells = [part, len(chosen), verdicts["wrong"], verdicts["refused"], *(f"{each:.1f}" for each in figures)]
        click.echo(f"| {' | '.join(map(str, cells))} |")
    raise SystemExit(any(trial.verdict == "wrong" for trial in trials))


if __name__ == "__main__":
    main()
