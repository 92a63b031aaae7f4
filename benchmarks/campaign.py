"""Run the campaign and print its tally: python -m benchmarks.campaign [--count N]."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import click
from threadpoolctl import threadpool_limits

from tests.trials.campaign.trials import ALL_FAMILIES, run_trial


@click.command()
@click.option("--count", default=5000, show_default=True, help="How many models.")
@click.option("--first", default=0, help="The first seed.")
@click.option("--jobs", type=int, help="Processes.  [default: one for each core]")
@click.option("--slicot/--no-slicot", default=True, help="Also judge SLICOT on the models that it takes.")
@click.option("--family", "only", type=click.Choice(ALL_FAMILIES), help="Only this family.")
def main(count, first, jobs, slicot, only):
    """Exit 1 if any result is wrong or any run crashes."""
    trials = []
    with threadpool_limits(1), ProcessPoolExecutor(jobs) as pool:
        for trial in pool.map(
            partial(run_trial, with_slicot=slicot, family=only), range(first, first + count), chunksize=4
        ):
            trials.append(trial)
            if trial.verdict != "right":
                click.echo(
                    f"{trial.verdict}: seed {trial.seed}, {trial.family}, {trial.request}: {trial.detail}", err=True
                )
    click.echo("| family | models | wrong | crashed | refused | SLICOT took | wrong | refused |\n" + "| --- " * 8 + "|")
    for family in (only,) if only else (*ALL_FAMILIES, "all"):
        chosen = [trial for trial in trials if family in (trial.family, "all")]
        ours, peer = Counter(trial.verdict for trial in chosen), Counter(trial.slicot for trial in chosen)
        counts = [len(chosen), ours["wrong"], ours["crashed"], ours["refused"]]
        counts += [len(chosen) - peer[None], peer["wrong"], peer["refused"]]
        click.echo(f"| {family} | {' | '.join(map(str, counts))} |")
    raise SystemExit(any(trial.verdict in ("wrong", "crashed") for trial in trials))


if __name__ == "__main__":
    main()
