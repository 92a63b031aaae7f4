"""Reduce models of all kinds with no option, and tally the results: python -m benchmarks.defaults [--count N]."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import click
from threadpoolctl import threadpool_limits

from tests.trials import defaults, delays, layouts, periodic, states

# A refusal is no wrong result, but no more than this share of the trials may end in one.
MOST_REFUSED = 0.01
SUBJECTS = {"plain": defaults, "states": states, "delays": delays, "periodic": periodic, "layouts": layouts}


@click.command()
@click.option("--count", default=2000, show_default=True, help="How many models.")
@click.option("--first", default=0, help="The first seed.")
@click.option("--jobs", type=int, help="Processes.  [default: one for each core]")
@click.option(
    "--kind",
    "only",
    type=click.Choice([kind for each in SUBJECTS.values() for kind in each.KINDS]),
    help="Only this kind.",
)
@click.option("--subject", type=click.Choice(list(SUBJECTS)), default="plain", help="Which trials.")
def main(count, first, jobs, only, subject):
    """Exit 1 if a result is over its accuracy or fails its check, a run crashes, or too many are refused."""
    trials = SUBJECTS[subject]
    outcomes, verdicts = [], trials.VERDICTS
    with threadpool_limits(1), ProcessPoolExecutor(jobs) as pool:
        for each in pool.map(partial(trials.run_trial, kind=only), range(first, first + count)):
            outcomes.append(each)
            if each.verdict != "right":
                click.echo(f"{each.verdict}: seed {each.seed}, {each.kind}: {each.detail}", err=True)
    click.echo(f"| kind | {' | '.join(verdicts)} |\n" + "| --- " * (1 + len(verdicts)) + "|")
    for kind in (*dict.fromkeys(each.kind for each in outcomes), "all"):
        tally = Counter(each.verdict for each in outcomes if kind in (each.kind, "all"))
        click.echo(f"| {kind} | {' | '.join(str(tally[verdict]) for verdict in verdicts)} |")
    raise SystemExit(tally["right"] + tally["refused"] < count or tally["refused"] > MOST_REFUSED * count)


if __name__ == "__main__":
    main()
