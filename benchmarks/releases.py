"""Every method and option on every small model, beside earlier releases: python -m benchmarks.releases CHECKOUT..."""

import gc
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click

ROOT = Path(__file__).parents[1]
INPUTS = ROOT / "tests" / "inputs"
COLLECTED = ("build", "pde", "CDplayer", "heat-cont", "actuator", "rlc200", "borehole", "ss_aircraft", "ss_quadcopter")
# Beyond this many states, the methods that optimize are left out, and beyond the second number the model is.
_SMALL, _LARGEST = 130, 700
# A run is listed if it takes so many times the CPU time and so many seconds more,
# or has so many times the error.
_SLOWER, _NOTICEABLE, _WORSE = 1.3, 0.5, 1.1


def requests(model):
    """The options for one model. An order and a band are taken from its own size and poles."""
    import numpy as np
    import scipy.linalg as la
    from scipy import sparse

    states = int(np.min(model.order))
    order = ["--order", str(min(12, states // 4 * 2 + 2) if states else 6)]
    found = [order, ["--rtol", "1e-3"], [*order, "--solver", "sparse"], [*order, "--verify", "none"]]
    found += [[*order, "--method", name] for name in ("bspa", "hankel", "modal", "bst", "prbt", "brbt", "ncf")]
    found += [[*order, "--method", name] for name in ("hinf", "h2") if states <= _SMALL]
    found += [[*order, "--second-order"], [*order, "--method", "craig-bampton"], [*order, "--passive"]]
    if not states or getattr(model, "period", None):
        return found
    poles = la.eigvals(*(each.toarray() if sparse.issparse(each) else each for each in (model.A, model.E)))
    speeds = np.abs(poles[np.isfinite(poles) & (poles != 0)])
    top = 1 / abs(model.dt) if model.dt else 1.1 * np.quantile(np.append(speeds, [] if speeds.size else 1), 0.15)
    band = ["--band", f"0:{top:.3g}"]
    found += [[*order, "--horizon", f"{20 / top:.3g}"], [*band, "--method", "modal"]]
    for solver in ("dense", "sparse"):
        for more in ([], ["--second-order"], ["--method", "modal", "--second-order"], ["--method", "craig-bampton"]):
            found.append([*order, *band, "--solver", solver, *more])
    return found


def jobs():
    import mor_cli

    paths = [*INPUTS.glob("*.*"), *(ROOT / "sample_models").glob("generated_*")]
    paths += [path for folder in ("hard", "poles", "structures") for path in (INPUTS / folder).glob("*.mat")]
    if collection := os.environ.get("MOR_TEST_MODELS"):
        paths += [Path(collection, f"{name}.mat") for name in COLLECTED]
    for path in sorted(paths):
        try:
            model = mor_cli.load(path)
        except mor_cli.MorError:
            continue
        if max(model.order if isinstance(model.order, list) else [model.order]) <= _LARGEST:
            yield from (["reduce", str(path), *options] for options in requests(model))


def work():
    """Run the jobs on standard input with whichever mor is on the path, and print a line for each."""
    from click.testing import CliRunner

    from mor_cli.commands import main

    # An earlier release can hang if the collector runs in the middle of a job.
    gc.disable()
    for arguments in json.load(sys.stdin):
        gc.collect(0)
        start = time.process_time()
        ran = CliRunner().invoke(main, [*arguments, "--json", "-o", "small.mat"])
        report = json.loads(ran.stdout) if ran.exit_code == 0 else {}
        error = (report.get("objective") or {}).get("error", (report.get("errors") or {}).get("hinf"))
        floor = 100 * report.get("rounding_floor", 0)
        print(json.dumps([ran.exit_code, time.process_time() - start, error, floor, ran.stderr.strip()[-300:]]))


def outcomes(checkout, wanted):
    environment = os.environ | {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1", "MOR_NO_CHOLMOD": "1"}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-P", "-c", f"import runpy; runpy.run_path({__file__!r})['work']()"]
        ran = subprocess.run(
            command,
            input=json.dumps(wanted),
            env=environment,
            cwd=folder,
            text=True,
            stdout=subprocess.PIPE,
            check=True,
        )
    return list(map(json.loads, ran.stdout.splitlines()))


def regression(now, then):
    (code, seconds, error, floor, message), (old_code, old_seconds, old_error, old_floor, _) = now, then
    if old_code:
        return None
    if code:
        return f"NEWLY REFUSED: {message}"
    if old_error is not None and (error is None or error > _WORSE * old_error + floor + old_floor):
        return f"error {error} against {old_error}"
    is_slower = seconds > max(_SLOWER * old_seconds, old_seconds + _NOTICEABLE)
    return f"slower: {seconds:.1f} s against {old_seconds:.1f} s" if is_slower else None


@click.command()
@click.argument("checkouts", nargs=-1, required=True, type=click.Path(exists=True, resolve_path=True))
@click.option("--only", default="", help="Only the runs whose command line holds this text.")
def main(checkouts, only):
    """Exit 1 if anything that one of the CHECKOUTS reduces is now refused."""
    warnings.simplefilter("ignore")
    wanted, refused = [job for job in jobs() if only in " ".join(job)], False
    with ThreadPoolExecutor(2) as pool:
        ours, *others = pool.map(lambda checkout: outcomes(checkout, wanted), [ROOT, *checkouts])
    for checkout, theirs in zip(checkouts, others):
        for (_, path, *options), finding in zip(wanted, map(regression, ours, theirs)):
            if finding:
                click.echo(f"{Path(path).name} {' '.join(options)}: {finding}")
                refused |= finding.startswith("NEWLY")
        counts = [sum(not outcome[0] for outcome in side) for side in (theirs, ours)]
        click.echo(f"of {len(wanted)} requests, {checkout} reduces {counts[0]} and this checkout {counts[1]}")
    raise SystemExit(refused)


if __name__ == "__main__":
    main()
