"""Run the campaign of netlists and print its tally: python -m benchmarks.netlists [--count N]."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import click
from threadpoolctl import threadpool_limits

from tests.trials.netlists.trials import run_trial


@click.command()
@click.option("--count", default=2000, show_default=True, help="How many decks.")
@click.option("--first", default=0, help="The first seed.")
def main(count, first):
    """Exit 1 if a deck is read otherwise than ngspice reads it, or is refused with no need."""
    seeds, tally = range(first, first + count), Counter()
    with threadpool_limits(1), ProcessPoolExecutor() as pool:
        for seed, (verdict, detail) in zip(seeds, pool.map(run_trial, seeds, chunksize=8)):
            tally[verdict] += 1
            if detail:
                click.echo(f"{verdict}: seed {seed}, {detail}", err=True)
    click.echo(", ".join(f"{count} {verdict}" for verdict, count in tally.most_common()))
    raise SystemExit(bool(tally["wrong"] or tally["refused"]))


if __name__ == "__main__":
    main()
