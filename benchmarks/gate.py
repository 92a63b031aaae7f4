"""Spoil sound results, and tally what `mor check` lets through: python -m benchmarks.gate [--count N]."""

from concurrent.futures import ProcessPoolExecutor

import click
from threadpoolctl import threadpool_limits

from tests.trials.gate.trials import OVER, run_trial


@click.command()
@click.option(
    "--count", default=660, show_default=True, help="How many sound results. Each is spoiled about eight times."
)
@click.option("--first", default=0, help="The first seed.")
@click.option("--jobs", type=int, help="Processes.  [default: one for each core]")
def main(count, first, jobs):
    """Exit 1 if a wrong result passes, a sound one fails, or a check crashes."""
    outcomes = []
    with threadpool_limits(1), ProcessPoolExecutor(jobs) as pool:
        for found in pool.map(run_trial, range(first, first + count)):
            outcomes += found
            for each in found:
                if each.is_fault:
                    click.echo(each, err=True)
    click.echo("| kind | sound | failed | spoiled | over the limit | of those, passed |\n" + "| --- " * 6 + "|")
    for kind in (*dict.fromkeys(each.kind for each in outcomes), "all"):
        chosen = [each for each in outcomes if kind in (each.kind, "all")]
        sound = [each for each in chosen if each.way == "sound"]
        over = [each for each in chosen if each.excess > OVER]
        counts = [len(sound), sum(not each.passed for each in sound), len(chosen) - len(sound), len(over)]
        counts.append(sum(each.passed for each in over))
        click.echo(f"| {kind.replace('_', ' ')} | {' | '.join(map(str, counts))} |")
    raise SystemExit(any(each.is_fault for each in outcomes))


if __name__ == "__main__":
    main()
